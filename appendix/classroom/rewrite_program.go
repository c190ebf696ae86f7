package main

import (
	"go/ast"
	"go/token"
	"go/types"
)

// A program is an fs.go that has been parsed, and whose types are right.
type program struct {
	source string
	fset   *token.FileSet
	file   *ast.File
	pkg    *types.Package
	info   *types.Info
}

// coreOf returns the underlying type of e. For a type parameter, it looks at the constraint.
func (p *program) coreOf(e ast.Expr) types.Type { return coreType(p.info.TypeOf(e)) }

func coreType(t types.Type) types.Type {
	if t == nil {
		return nil
	}
	parameter, ok := types.Unalias(t).(*types.TypeParam)
	if !ok {
		return t.Underlying()
	}
	for t = parameter.Underlying(); ; {
		switch constraint := t.(type) {
		case *types.Union:
			t = constraint.Term(0).Type().Underlying()
		case *types.Interface:
			if constraint.NumEmbeddeds() == 0 {
				return t
			}
			t = constraint.EmbeddedType(0).Underlying()
		default:
			return t
		}
	}
}

func is[T types.Type](t types.Type) bool {
	_, ok := t.(T)
	return ok
}

// objectOf returns what e names, as in f, pkg.F, x.f or f[int]. Otherwise it returns nil.
func (p *program) objectOf(e ast.Expr) types.Object {
	switch e := ast.Unparen(e).(type) {
	case *ast.Ident:
		return p.info.Uses[e]
	case *ast.SelectorExpr:
		return p.info.Uses[e.Sel]
	case *ast.IndexExpr:
		if f, ok := p.objectOf(e.X).(*types.Func); ok {
			return f
		}
	}
	return nil
}

// builtin returns the name of the built-in function that is called, or "".
func (p *program) builtin(call *ast.CallExpr) string {
	if b, ok := p.objectOf(call.Fun).(*types.Builtin); ok {
		return b.Name()
	}
	return ""
}

// imported returns the package and name of something from another package. The name of
// a method starts with that of its type, as in "Mutex.Lock".
func (p *program) imported(e ast.Expr) (path, name string) {
	object := p.objectOf(e)
	if object == nil || object.Pkg() == nil || object.Pkg() == p.pkg {
		return "", ""
	}
	name = object.Name()
	if f, ok := object.(*types.Func); ok && f.Signature().Recv() != nil {
		name = "." + name
		if named, ok := types.Unalias(pointee(f.Signature().Recv().Type())).(*types.Named); ok {
			name = named.Obj().Name() + name
		}
	}
	return object.Pkg().Path(), name
}

// pointee returns what t points to, or t if it is no pointer.
func pointee(t types.Type) types.Type {
	if pointer, ok := coreType(t).(*types.Pointer); ok {
		return pointer.Elem()
	}
	return t
}
