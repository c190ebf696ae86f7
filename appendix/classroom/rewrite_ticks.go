package main

// This part of the rewriter has fs.go count its own work: its calls, its rounds of loops,
// and the bytes that it copies.

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
)

// countWork lets the checker find an endless loop, or a huge slice, with no clock.
func (r *rewriter) countWork(n ast.Node) {
	var body *ast.BlockStmt
	switch n := n.(type) {
	case *ast.FuncDecl:
		body = n.Body
	case *ast.FuncLit:
		body = n.Body
	case *ast.ForStmt:
		body = n.Body
	case *ast.RangeStmt:
		body = n.Body
	case *ast.BranchStmt:
		if n.Tok == token.GOTO {
			r.precede(n, "Tick()")
		}
	case *ast.AssignStmt:
		if n.Tok == token.ADD_ASSIGN && r.isString(n.Lhs[0]) {
			r.weigh(n.Rhs[0])
			if index, ok := ast.Unparen(n.Lhs[0]).(*ast.IndexExpr); !ok || !is[*types.Map](r.coreOf(index.X)) {
				r.wrap(n.Lhs[0], "*WeighTarget(&", ")")
			}
		}
	case *ast.BinaryExpr:
		if n.Op == token.ADD {
			r.weigh(n)
		}
	case *ast.CallExpr:
		r.weighCall(n)
		if slice, ok := r.coreOf(n).(*types.Slice); ok && r.builtin(n) == "make" {
			size := int64(8)
			if !r.isInGeneric() {
				size = types.SizesFor("gc", "amd64").Sizeof(slice.Elem())
			}
			r.wrap(n.Args[len(n.Args)-1], "Allocating(int(", fmt.Sprintf("), %d)", size))
		}
	}
	if body != nil {
		r.putFirst(body, "Tick()")
	}
}

// weighCall counts the bytes that are handled by code that does not count its own work.
func (r *rewriter) weighCall(call *ast.CallExpr) {
	switch path, _ := r.imported(call.Fun); {
	case r.builtin(call) == "copy" || r.builtin(call) == "clear" || r.builtin(call) == "append" && call.Ellipsis.IsValid():
		r.weigh(call.Args[len(call.Args)-1])
	case isOpaque(path):
		switch r.path[len(r.path)-2].(type) {
		case *ast.DeferStmt, *ast.GoStmt: // which have to make this very call
		default:
			r.weigh(call)
		}
		for _, arg := range call.Args {
			r.weigh(arg)
		}
	}
}

// weigh counts the bytes of e, if it is a slice, or a string that is no constant.
func (r *rewriter) weigh(e ast.Expr) {
	switch t := r.info.Types[e]; {
	case t.Value != nil || t.IsNil() || t.Type == nil:
	case is[*types.Slice](t.Type.Underlying()):
		r.wrap(e, "Weigh(", ")")
	case r.isString(e):
		r.wrap(e, "WeighString(", ")")
	}
}

func (r *rewriter) isString(e ast.Expr) bool {
	basic, ok := r.info.TypeOf(e).Underlying().(*types.Basic)
	return ok && basic.Kind() == types.String
}
