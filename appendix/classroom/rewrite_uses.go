package main

// This file works out whether each expression is read, written, or only has its address taken.

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
)

// A useMode says how an expression is used. Most are the checker's names for that.
type useMode string

const (
	read      useMode = "Reads"
	write     useMode = "Writes"
	update    useMode = "Reads|Writes"
	addressed useMode = "address"
	passed    useMode = "passed" // only on the way to a part of it, or not at all
)

// uses holds how each expression is used, if not by reading, and the variables that
// code outside their own function may reach.
type uses struct {
	modes   map[ast.Expr]useMode
	escapes map[types.Object]bool
}

func (u *uses) modeOf(e ast.Expr) useMode {
	if mode := u.modes[e]; mode != "" {
		return mode
	}
	return read
}

// findUses meets each node before those in it, and so can tell them how they are used.
func findUses(p *program) *uses {
	u := &uses{modes: map[ast.Expr]useMode{}, escapes: map[types.Object]bool{}}
	partOf := func(whole, part ast.Expr) {
		if u.modes[whole] = passed; u.modes[part] == addressed {
			u.modes[whole] = addressed
		}
	}
	var literals []*ast.FuncLit
	ast.Inspect(p.file, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.AssignStmt:
			for _, e := range n.Lhs {
				u.modes[e] = modeOfAssignment(n.Tok)
			}
		case *ast.IncDecStmt:
			u.modes[n.X] = update
		case *ast.RangeStmt:
			u.modes[n.Key], u.modes[n.Value] = modeOfAssignment(n.Tok), modeOfAssignment(n.Tok)
			if !hasValue(n) && is[*types.Array](p.coreOf(n.X)) {
				u.modes[n.X] = passed
			}
		case *ast.ParenExpr:
			u.modes[n.X], u.modes[n] = u.modes[n], passed
		case *ast.UnaryExpr:
			if n.Op == token.AND {
				u.modes[n.X] = addressed
			}
		case *ast.SliceExpr:
			if is[*types.Array](p.coreOf(n.X)) {
				u.modes[n.X] = addressed
			}
		case *ast.IndexExpr:
			if is[*types.Array](p.coreOf(n.X)) {
				partOf(n.X, n)
			}
		case *ast.SelectorExpr:
			s := p.info.Selections[n]
			switch {
			case s == nil || s.Kind() == types.MethodExpr || is[*types.Pointer](p.coreOf(n.X)):
			case s.Kind() == types.FieldVal:
				partOf(n.X, n)
			case hasPointerReceiver(s) || len(s.Index()) > 1:
				u.modes[n.X] = addressed
			}
		case *ast.FuncLit:
			literals = append(literals, n)
		case *ast.Ident:
			object := p.info.Uses[n]
			isCapturedBy := func(f *ast.FuncLit) bool { return n.Pos() < f.End() && object.Pos() < f.Pos() }
			if object != nil && (u.modes[n] == addressed || slices.ContainsFunc(literals, isCapturedBy)) {
				u.escapes[object] = true
			}
		}
		return true
	})
	return u
}

func modeOfAssignment(operator token.Token) useMode {
	switch operator {
	case token.DEFINE:
		return passed
	case token.ASSIGN:
		return write
	}
	return update
}

func hasValue(loop *ast.RangeStmt) bool {
	return loop.Value != nil && types.ExprString(loop.Value) != "_"
}

func hasPointerReceiver(method *types.Selection) bool {
	return is[*types.Pointer](method.Obj().(*types.Func).Signature().Recv().Type())
}
