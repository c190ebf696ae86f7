package main

// This part of the rewriter stops the check at a goroutine or a channel, which the checker
// cannot follow. Each stop is inside what it stops, so no goto can pass over it.

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
)

func (r *rewriter) stopAtChannels(n ast.Node) {
	var operand ast.Expr
	switch n := n.(type) {
	case *ast.GoStmt:
		r.precede(n, fmt.Sprintf(`NotFollowed("fs.go:%d starts a goroutine")`, r.line(n)))
	case *ast.SelectStmt:
		if n.Body.List == nil { // any other stops at its first channel
			r.precede(n, fmt.Sprintf(`NotFollowed("fs.go:%d uses a channel, or a select")`, r.line(n)))
		}
	case *ast.SendStmt:
		operand = n.Chan
	case *ast.UnaryExpr:
		if n.Op == token.ARROW {
			operand = n.X
		}
	case *ast.RangeStmt:
		operand = n.X
	case *ast.CallExpr:
		if name := r.builtin(n); name == "close" || name == "len" {
			operand = n.Args[0]
		}
	}
	if operand != nil && is[*types.Chan](r.coreOf(operand)) {
		r.wrap(operand, fmt.Sprintf(`NotFollowedValue("fs.go:%d uses a channel", `, r.line(n)), ")")
	}
}
