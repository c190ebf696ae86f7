package main

// This part of the rewriter takes all its imports away from fs.go, and replaces each name
// from the library. The copy imports packages only under names that fs.go does not spell. So
// a use that was missed here would fail to compile, and could not reach the real thing.

import (
	"fmt"
	"go/ast"
	"go/types"
	"maps"
	"slices"
	"strings"
)

func (r *rewriter) replaceLibrary(n ast.Node) {
	switch n := n.(type) {
	case *ast.ImportSpec:
		r.replace(n, `_ "errors"`) // an import that does nothing
	case *ast.Field:
		isWritten := len(n.Names) == 1 && r.info.Defs[n.Names[0]] == r.sharing.member("disk", "written")
		if path, name := r.imported(n.Type); isWritten && path == "sync/atomic" && name == "Uint64" {
			r.replace(n.Type, r.importOf(path)+"."+name) // it only counts writes, which is not worth a step
		}
	case *ast.SelectorExpr:
		if _, isQualified := r.objectOf(n.X).(*types.PkgName); isQualified {
			r.replaceName(n)
			r.isDone[n.Sel] = true
		} else if path, name := r.imported(n); path == "log" && strings.HasPrefix(name, "Logger.Fatal") {
			r.wrap(n, `NotAllowedValue("log.`+name+`", `, ")") // it would end the checker, and not just the server
		}
	case *ast.Ident:
		r.replaceName(n)
	case *ast.CallExpr:
		if name := r.builtin(n); name == "print" || name == "println" {
			r.replace(n.Fun, "Println")
		} else if r.info.Types[n.Fun].IsType() && (r.isUnsafePointer(n) || r.isUnsafePointer(n.Args[0])) {
			r.wrap(n.Fun, "ConvertUnsafely[", "]") // as the stub of unsafe.Pointer converts to nothing
		}
	}
}

func (r *rewriter) isUnsafePointer(e ast.Expr) bool {
	return r.coreOf(e) == types.Typ[types.UnsafePointer]
}

// replaceName deals with os.Exit, with Exit after a dot import, and with the File of a struct that embeds os.File.
func (r *rewriter) replaceName(e ast.Expr) {
	object := r.objectOf(e)
	v, isVariable := object.(*types.Var)
	switch {
	case object == nil || object.Pkg() == nil || r.isDone[e]:
	case object.Pkg() == r.pkg:
		if isVariable && v.Embedded() {
			r.replace(e, r.fieldInCopy(v))
		}
	case object.Parent() != object.Pkg().Scope(): // a field or a method
	case isVariable && (isAllowed(v) || standInFor(v) != ""):
		r.replace(e, "(*CopyOf("+r.nameFor(v)+"))") // the checker uses the library too, so nothing may change it
	case isVariable:
		r.replace(e, "(*"+r.nameFor(v)+"())")
	default:
		r.replace(e, r.nameFor(object))
	}
}

// fieldInCopy returns the name of a field of fs.go. One that is embedded is named after its type.
func (r *rewriter) fieldInCopy(field *types.Var) string {
	switch named := embeddedType(field); {
	case named == nil || named.Pkg() == nil:
		return field.Name()
	case named.Pkg() == r.pkg:
		return r.nameInCopy(field.Name())
	default:
		name := r.nameFor(named)
		return name[strings.LastIndex(name, ".")+1:]
	}
}

// addImports puts them on the line of the package clause, so that no line moves.
func (r *rewriter) addImports() {
	for _, path := range slices.Sorted(maps.Keys(r.imports)) {
		r.after[r.offset(r.file.Name.End())-1] += fmt.Sprintf("; import %s %q", r.imports[path], path)
	}
}
