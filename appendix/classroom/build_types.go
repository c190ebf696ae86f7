package main

// The rewriter needs the types of fs.go, and so those of the packages that it imports.

import (
	"context"
	"errors"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// checkTypes makes sure that source is right as it is written, since only a copy will be compiled.
func (b *builder) checkTypes(ctx context.Context, source string) (*program, error) {
	p := &program{source: source, fset: token.NewFileSet(), info: &types.Info{
		Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{}, Uses: map[*ast.Ident]types.Object{},
		Selections: map[*ast.SelectorExpr]*types.Selection{}, Instances: map[*ast.Ident]types.Instance{},
		Implicits: map[ast.Node]types.Object{},
	}}
	var err error
	if p.file, err = parser.ParseFile(p.fset, "fs.go", source, parser.SkipObjectResolution); err != nil {
		return nil, doesNotCompile(err.Error())
	}
	isMain := func(d ast.Decl) bool { f, ok := d.(*ast.FuncDecl); return ok && f.Recv == nil && f.Name.Name == "main" }
	if p.file.Name.Name != "main" || !slices.ContainsFunc(p.file.Decls, isMain) {
		return nil, doesNotCompile("It has to be package main, with a function main. Is this the whole of fs.go, or was it cut off?")
	}
	paths, err := b.importsOf(p)
	if err != nil {
		return nil, err
	}
	if err := b.findExports(ctx, paths); err != nil {
		return nil, err
	}
	config := types.Config{
		Importer: importer.ForCompiler(p.fset, "gc", b.openExport), Sizes: types.SizesFor("gc", "amd64"), GoVersion: b.goVersion,
	}
	if p.pkg, err = config.Check("main", p.fset, []*ast.File{p.file}, p.info); err != nil {
		return nil, complaints(err.Error())
	}
	return p, nil
}

var (
	goLine    = regexp.MustCompile(`(?m)^go (\S+)`)
	plainPath = regexp.MustCompile(`^[a-z][a-z0-9]*(/[a-z0-9]+)*$`)
	goOwnPath = regexp.MustCompile(`\b(cmd|internal|vendor)\b`) // which no program may import
)

// importsOf refuses any package but the standard library's, since the go command would compile that as it stands.
func (b *builder) importsOf(p *program) (paths []string, err error) {
	for _, spec := range p.file.Imports {
		path, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
		line := p.fset.Position(spec.Pos()).Line
		if path == "C" {
			return nil, isNotCompiled(line, `imports "C", and so uses cgo`)
		}
		_, err := os.Stat(filepath.Join(b.goRoot, "src", path))
		if !plainPath.MatchString(path) || goOwnPath.MatchString(path) || errors.Is(err, os.ErrNotExist) {
			return nil, doesNotCompile(fmt.Sprintf("fs.go:%d: package %q is not in Go's standard library", line, path))
		}
		paths = append(paths, path)
	}
	return paths, nil
}

// findExports asks the go command where the types of some packages are.
func (b *builder) findExports(ctx context.Context, paths []string) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	missing := slices.DeleteFunc(paths, func(path string) bool { return b.exports[path] != "" || path == "unsafe" })
	if len(missing) == 0 {
		return nil
	}
	out, err := askGo(ctx, b.folder, append([]string{"list", "-e", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, missing...)...)
	if err != nil {
		return err
	}
	for line := range strings.Lines(out) {
		path, export, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		b.exports[path] = export
	}
	return nil
}

func (b *builder) openExport(path string) (io.ReadCloser, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return os.Open(b.exports[path])
}
