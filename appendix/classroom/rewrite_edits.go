package main

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
)

// These are the edits from which each part of the rewriter makes its changes.

type rewriter struct {
	*program
	library
	sharing *sharing
	uses    *uses
	startUp *startUp

	checkerNames, isSpelled map[string]bool
	newNames                map[string]string

	// Each byte of the source is a piece, so that an edit moves no other.
	pieces        []string
	before, after []string // what is wrapped around the pieces

	path     []ast.Node        // from the file down to the node that is being visited
	isListed map[ast.Node]bool // the statements after which another may go
	isDone   map[ast.Node]bool

	skipUntil token.Pos     // the end of the last constant or type, in which no memory is used
	deferred  *ast.CallExpr // that of the last defer statement
}

// A library holds what the copy of fs.go has in place of its imports.
type library struct {
	imports      map[string]string // the name for each path
	stubs        map[types.Object]string
	declarations []string // of the stubs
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

// precede puts a statement before another, in a block that takes over any label of that.
func (r *rewriter) precede(n ast.Stmt, statement string) { r.wrap(n, "{ "+statement+"; ", " }") }

func (r *rewriter) isInGeneric() bool {
	f, ok := r.path[1].(*ast.FuncDecl)
	if !ok {
		return false
	}
	signature := r.info.Defs[f.Name].Type().(*types.Signature)
	return signature.TypeParams() != nil || signature.RecvTypeParams() != nil
}

// embeddedType returns the type after which a field is named, or nil if the field has a name of its own.
func embeddedType(field *types.Var) *types.TypeName {
	t := field.Type()
	if pointer, ok := t.(*types.Pointer); ok {
		t = pointer.Elem()
	}
	if named, ok := t.(interface{ Obj() *types.TypeName }); ok && field.Embedded() {
		return named.Obj()
	}
	return nil
}

// nameInCopy returns what something that fs.go declares is called after avoidNames.
func (r *rewriter) nameInCopy(name string) string {
	if newName := r.newNames[name]; newName != "" {
		return newName
	}
	return name
}

func (r *rewriter) isTaken(name string) bool {
	return r.checkerNames[name] || types.Universe.Lookup(name) != nil
}

// unusedName adds underscores to a name until neither fs.go nor the checker has it.
func (r *rewriter) unusedName(name string) string {
	for r.isTaken(name) || r.isSpelled[name] {
		name += "_"
	}
	r.isSpelled[name] = true
	return name
}

func (r *rewriter) importOf(path string) string {
	if r.imports[path] == "" {
		r.imports[path] = r.unusedName(fmt.Sprint("import", len(r.imports)))
	}
	return r.imports[path]
}
