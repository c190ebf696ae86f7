package main

// The checker is compiled from copies of its files. A copy goes by its bare name, so that a
// stack trace does not show fs.go where the project is kept. The copy of a lab also says
// where each error is made; see the checker's model_refusals.go.

import (
	"go/ast"
	"go/token"
	"go/types"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// copyFile writes one copy, and puts it in b.copies.
func (b *builder) copyFile(fset *token.FileSet, file *ast.File, text []byte) error {
	name := fset.File(file.Pos()).Name()
	base := filepath.Base(name)
	if strings.HasPrefix(base, "lab_") {
		insertions := locationsOfErrors(file)
		for _, at := range slices.Backward(slices.Sorted(maps.Keys(insertions))) {
			text = slices.Insert(text, fset.Position(at).Offset, []byte(insertions[at])...)
		}
	}
	b.copies[name] = filepath.Join(b.folder, base)
	return os.WriteFile(b.copies[name], append([]byte("//line "+base+":1:1\n"), text...), 0o600)
}

// locationsOfErrors returns the text to insert so that each error in a lab knows the line that has made it.
// If its words are not written there, that may be a helper, and the line before it on the stack counts too.
func locationsOfErrors(file *ast.File) map[token.Pos]string {
	insertions := map[token.Pos]string{}
	for n := range ast.Preorder(file) {
		if call, ok := n.(*ast.CallExpr); ok && len(call.Args) > 0 && slices.Contains([]string{"errors.New", "fmt.Errorf"}, types.ExprString(call.Fun)) {
			insertions[call.Pos()], insertions[call.End()] = "Located(2, ", ")"
			if _, isLiteral := call.Args[0].(*ast.BasicLit); isLiteral {
				insertions[call.Pos()] = "Located(1, "
			}
		}
	}
	return insertions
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
