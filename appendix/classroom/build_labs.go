package main

// A teacher's lab shares a package with the checker, which gains names in each release. So
// whatever a lab's file declares under a name that another file has too is renamed, in a copy
// of each file of that lab. The copy also says where each error is made; see the checker's model_refusals.go.

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// copyLabs writes the copies, and puts them in b.copies.
func (b *builder) copyLabs(fset *token.FileSet, files map[string]*ast.File) error {
	uses, declarers := map[string]int{}, map[string][]string{} // by name: the files that have it, and the labs' that declare it
	for _, name := range b.files {
		all, own := map[string]bool{}, map[string]bool{}
		addDeclaredNames(files[name], all)
		addDeclaredNames(&ast.File{Name: files[name].Name, Decls: slices.DeleteFunc(slices.Clone(files[name].Decls), isImport)}, own)
		for declared := range all {
			if all[declared] {
				uses[declared]++
			}
			if own[declared] && declared != "init" && isOfALab(name) {
				declarers[declared] = append(declarers[declared], name)
			}
		}
	}
	maps.DeleteFunc(declarers, func(name string, _ []string) bool { return uses[name] < 2 })
	for _, name := range slices.DeleteFunc(slices.Clone(b.files), func(name string) bool { return !isOfALab(name) }) {
		text, err := os.ReadFile(name)
		if err != nil {
			return err
		}
		insertions := locationsOfErrors(files[name])
		for _, ident := range identsAmong(declarers, files[name]) {
			seen := slices.DeleteFunc(slices.Clone(declarers[ident.Name]), func(other string) bool { return !shareNames(name, other, files) })
			if slices.Contains(seen, name) {
				seen = []string{name}
			}
			if len(seen) == 1 {
				insertions[ident.End()] = fmt.Sprint("InLab", slices.Index(b.files, seen[0]))
			} else if len(seen) > 1 {
				insertions[ident.End()] = "OfTwoLabs" // which the compiler refuses, unless this is a local name
			}
		}
		for _, at := range slices.Backward(slices.Sorted(maps.Keys(insertions))) {
			text = slices.Insert(text, fset.Position(at).Offset, []byte(insertions[at])...)
		}
		b.copies[name] = filepath.Join(b.folder, filepath.Base(name))
		if err := os.WriteFile(b.copies[name], append([]byte("//line "+filepath.Base(name)+":1:1\n"), text...), 0o600); err != nil {
			return err
		}
	}
	return nil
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

func isOfALab(file string) bool { return strings.HasPrefix(filepath.Base(file), "lab_") }

var projectsLab = regexp.MustCompile(`/lab_(lock|truncate|rename|quota|move)\.go$`)

// shareNames says whether two files are of one lab. If lab_a.go adds a lab, then lab_a_more.go is
// part of that. Any other file that adds no lab is part of every lab of the teacher's own.
func shareNames(a, b string, files map[string]*ast.File) bool {
	labOf := func(file string) (lab string) {
		for other := range files {
			if (file == other || strings.HasPrefix(file, strings.TrimSuffix(other, ".go")+"_")) && len(other) > len(lab) &&
				identsAmong(map[string][]string{"addLab": {}}, files[other]) != nil {
				lab = other
			}
		}
		return lab
	}
	a, b = labOf(a), labOf(b)
	return a == b || (a == "" || b == "") && !projectsLab.MatchString(a+b)
}

func isImport(d ast.Decl) bool { g, ok := d.(*ast.GenDecl); return ok && g.Tok == token.IMPORT }

// identsAmong returns, in order, each use of some names that is not that of a field or a method.
func identsAmong(names map[string][]string, file *ast.File) (idents []*ast.Ident) {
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
			if names[n.Name] != nil && !isMember[n] {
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
