package main

// A teacher's lab shares a package with the checker, which gains names in each release. So
// whatever a lab's file declares under a name that another file has too is renamed, in a copy.

import (
	"fmt"
	"go/ast"
	"go/token"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// renameInLabs writes the copies that are needed, and puts them in b.copies.
func (b *builder) renameInLabs(fset *token.FileSet, files map[string]*ast.File) error {
	for i, name := range b.files {
		if !strings.HasPrefix(filepath.Base(name), "lab_") {
			continue
		}
		own, others := map[string]bool{}, map[string]bool{}
		for otherName, file := range files {
			if otherName != name {
				addDeclaredNames(file, others)
			}
		}
		addDeclaredNames(&ast.File{Name: files[name].Name, Decls: slices.DeleteFunc(slices.Clone(files[name].Decls), isImport)}, own)
		maps.DeleteFunc(own, func(name string, isDeclared bool) bool { return !isDeclared || !others[name] || name == "init" })
		if len(own) == 0 {
			continue
		}
		text, err := os.ReadFile(name)
		if err != nil {
			return err
		}
		for _, ident := range slices.Backward(identsAmong(own, files[name])) {
			text = slices.Insert(text, fset.Position(ident.End()).Offset, fmt.Appendf(nil, "InLab%d", i)...)
		}
		b.copies[name] = filepath.Join(b.folder, filepath.Base(name))
		if err := os.WriteFile(b.copies[name], text, 0o600); err != nil {
			return err
		}
	}
	return nil
}

func isImport(d ast.Decl) bool { g, ok := d.(*ast.GenDecl); return ok && g.Tok == token.IMPORT }

// identsAmong returns, in order, each use of some names that is not that of a field or a method.
func identsAmong(names map[string]bool, file *ast.File) (idents []*ast.Ident) {
	isMember := map[ast.Expr]bool{}
	for n := range ast.Preorder(file) {
		switch n := n.(type) {
		case *ast.SelectorExpr:
			isMember[n.Sel] = true
		case *ast.FuncDecl:
			isMember[n.Name] = n.Recv != nil
		case *ast.StructType:
			for _, field := range n.Fields.List {
				for _, name := range field.Names {
					isMember[name] = true
				}
			}
		case *ast.CompositeLit:
			for _, element := range n.Elts {
				if pair, ok := element.(*ast.KeyValueExpr); ok {
					_, isMap := n.Type.(*ast.MapType)
					isMember[pair.Key] = !isMap
				}
			}
		case *ast.Ident:
			if names[n.Name] && !isMember[n] {
				idents = append(idents, n)
			}
		}
	}
	return idents
}

func addDeclaredNames(file *ast.File, names map[string]bool) {
	ast.Inspect(file, func(n ast.Node) (lookInside bool) {
		switch n := n.(type) {
		case *ast.File, *ast.GenDecl:
			return true
		case *ast.ImportSpec:
			names[path.Base(strings.TrimSuffix(strings.Trim(n.Path.Value, `"`), "/v2"))] = true
		case *ast.FuncDecl:
			names[n.Name.Name] = names[n.Name.Name] || n.Recv == nil
		case *ast.TypeSpec:
			names[n.Name.Name] = true
		case *ast.ValueSpec:
			for _, name := range n.Names {
				names[name.Name] = name.Name != "_"
			}
		}
		return false
	})
}
