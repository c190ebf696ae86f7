package main

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
)

// These are the edits from which each part of the rewriter makes its changes.

type rewriter struct {
	*program
	sharing    *sharing
	uses       *uses
	newNames   map[string]string
	dotImports map[*types.Package]string

	// Each byte of the source is a piece, so that an edit moves no other.
	pieces        []string
	before, after []string // what is wrapped around the pieces
	statements    []string // and what comes before that

	path     []ast.Node        // from the file down to the node that is being visited
	isListed map[ast.Node]bool // the statements before which another may go
	isDone   map[ast.Node]bool

	endOfConstant token.Pos
	deferred      *ast.CallExpr // that of the last defer statement
}

func (r *rewriter) offset(pos token.Pos) int { return r.fset.File(pos).Offset(pos) }

func (r *rewriter) line(n ast.Node) int { return r.fset.PositionFor(n.Pos(), false).Line }

func (r *rewriter) replace(n ast.Node, with string) {
	first, end := r.offset(n.Pos()), r.offset(n.End())
	for i := first; i < end; i++ {
		r.pieces[i] = ""
	}
	r.pieces[first] = with
	r.isDone[n] = true
}

// wrap puts text around a node. An outer node has to be wrapped before an inner one.
func (r *rewriter) wrap(n ast.Node, before, after string) {
	first, last := r.offset(n.Pos()), r.offset(n.End())-1
	r.before[first] += before
	r.after[last] = after + r.after[last]
}

// putFirst puts a statement at the start of a block.
func (r *rewriter) putFirst(block *ast.BlockStmt, statement string) {
	r.after[r.offset(block.Lbrace)] += statement + "; "
}

// putBefore puts a statement before the one that is being visited.
func (r *rewriter) putBefore(statement string) {
	for _, n := range slices.Backward(r.path) {
		if r.isListed[n] {
			r.statements[r.offset(n.Pos())] += statement + "; "
			return
		}
	}
}

func (r *rewriter) isInGeneric() bool {
	f, ok := r.path[1].(*ast.FuncDecl)
	if !ok {
		return false
	}
	signature := r.info.Defs[f.Name].Type().(*types.Signature)
	return signature.TypeParams() != nil || signature.RecvTypeParams() != nil
}

func (r *rewriter) isNamedAfterOwnType(field *types.Var) bool {
	t := field.Type()
	if pointer, ok := t.(*types.Pointer); ok {
		t = pointer.Elem()
	}
	named, ok := t.(interface{ Obj() *types.TypeName })
	return field.Embedded() && ok && named.Obj().Pkg() == r.pkg
}

// nameInCopy returns what something that fs.go declares is called after avoidNames.
func (r *rewriter) nameInCopy(name string) string {
	if newName := r.newNames[name]; newName != "" {
		return newName
	}
	return name
}
