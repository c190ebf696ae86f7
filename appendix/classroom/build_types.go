package main

// The rewriter needs the types of fs.go, and so those of the packages that it imports.

import (
	"context"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"regexp"
	"slices"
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
	if err := b.findExports(ctx, p.file); err != nil {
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
	goLine          = regexp.MustCompile(`(?m)^go (\S+)`)
	standardPackage = regexp.MustCompile(`^[a-z][a-z0-9/]*$`)
)

// findExports asks the go command where the types of the packages that file imports are.
func (b *builder) findExports(ctx context.Context, file *ast.File) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	var missing []string
	for _, spec := range file.Imports {
		path := strings.Trim(spec.Path.Value, "\"`")
		isPattern := slices.Contains([]string{"all", "std", "cmd", "tool", "work"}, path)
		if _, known := b.exports[path]; !known && standardPackage.MatchString(path) && !isPattern {
			missing = append(missing, path)
		}
	}
	if missing == nil {
		return nil
	}
	const format = "{{.ImportPath}} {{if .Standard}}{{.Export}}{{end}}"
	var stderr strings.Builder
	cmd := goCommand(ctx, b.folder, append([]string{"list", "-e", "-export", "-f", format}, missing...)...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return goFailure(stderr.String(), err)
	}
	for line := range strings.Lines(string(out)) {
		path, export, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		if export != "" || path == "unsafe" {
			b.exports[path] = export
		}
	}
	return nil
}

func (b *builder) openExport(path string) (io.ReadCloser, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return os.Open(b.exports[path])
}
