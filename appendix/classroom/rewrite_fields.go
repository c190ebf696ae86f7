package main

// This part of the rewriter finds each use of a shared field that a student has added:
//
//	fs.count++   becomes  (*followedField(&fs.count, ...))++
//	fs.quota.mu  becomes  (*followedField(&(*followedStruct(&fs.quota)).mu, ...))

import (
	"fmt"
	"go/ast"
	"go/types"
	"regexp"
	"slices"
	"strings"
)

type fieldFollower struct {
	*rewriter
	shared   map[types.Object]bool
	changed  map[ast.Expr]bool // the expressions that are assigned to
	done     map[ast.Expr]bool // arrays, of which only the element is followed
	deferred []string          // the calls that this function has deferred so far
}

func (r *rewriter) followFields() {
	f := &fieldFollower{
		rewriter: r,
		shared:   map[types.Object]bool{},
		changed:  map[ast.Expr]bool{},
		done:     map[ast.Expr]bool{},
	}
	if server := r.pkg.Scope().Lookup("server"); server != nil {
		f.findShared(server.Type(), map[types.Type]bool{})
	}
	ast.Inspect(r.file, f.visit)
}

// Threads do not share values of these types, or the checker watches them in another way.
var unsharedTypes = []string{"inode", "entry", "caller", "edition", "monitor"}

// findShared collects the new fields that t leads to. It counts the bitmap of the free
// list too, which new code may use without the mutex.
func (f *fieldFollower) findShared(t types.Type, met map[types.Type]bool) {
	typeName := strings.TrimPrefix(t.String(), "main.")
	if met[t] || slices.Contains(unsharedTypes, typeName) {
		return
	}
	met[t] = true
	switch t := t.Underlying().(type) {
	case interface{ Elem() types.Type }:
		f.findShared(t.Elem(), met)
	case *types.Struct:
		for field := range t.Fields() {
			fullName := typeName + "." + field.Name()
			_, isOwn := ownFields[fullName]
			f.shared[field] = !isOwn || fullName == "freeList.used"
			f.findShared(field.Type(), met)
		}
	}
}

// We cannot see inside another package, but students often keep a queue in a list.List.
var changesList = regexp.MustCompile(`^((Push|Insert|Move)(To)?(Front|Back|Before|After)(List)?|Remove|Init)$`)

// visit meets a statement before the expressions in it, and so knows which are changed.
func (f *fieldFollower) visit(n ast.Node) (lookInside bool) {
	switch n := n.(type) {
	case *ast.FuncDecl:
		f.deferred = nil
	case *ast.DeferStmt:
		f.deferred = append(f.deferred, types.ExprString(n.Call))
	case *ast.AssignStmt:
		for _, e := range n.Lhs {
			f.changed[e] = true
		}
	case *ast.IncDecStmt:
		f.changed[n.X] = true
	case *ast.CallExpr:
		name := types.ExprString(n.Fun)
		if (name == "delete" || name == "clear" || name == "copy") && len(n.Args) > 0 {
			f.changed[n.Args[0]] = true
		}
		if method, ok := n.Fun.(*ast.SelectorExpr); ok && f.info.Uses[method.Sel] == nil {
			f.changed[method.X] = changesList.MatchString(method.Sel.Name)
		}
	case *ast.IndexExpr:
		f.visitIndex(n)
	case *ast.SelectorExpr:
		if f.isShared(n) && !f.done[n] {
			f.follow(n, n)
		}
	}
	return true
}

func (f *fieldFollower) visitIndex(e *ast.IndexExpr) {
	field, ok := e.X.(*ast.SelectorExpr)
	if !ok || !f.isShared(field) {
		return
	}
	if !f.info.Types[e].Addressable() { // as in a map, where to change an element is to change the whole
		f.changed[field] = f.changed[e]
		return
	}
	_, isSlice := f.info.Types[field].Type.Underlying().(*types.Slice)
	f.done[field] = !isSlice // the element of a slice is found through the field
	f.follow(e, field)
}

func (f *fieldFollower) isShared(field *ast.SelectorExpr) bool {
	object := f.info.Uses[field.Sel]
	if object == nil { // it is in a type from another package, of which we know only sync.Cond
		return field.Sel.Name == "L" && f.imported(field) == ""
	}
	return f.shared[object] && f.info.Types[field].Addressable()
}

// follow wraps e, which is field or an element of it.
func (f *fieldFollower) follow(e ast.Expr, field *ast.SelectorExpr) {
	if t := f.info.Types[e].Type; t != nil {
		if _, isStruct := t.Underlying().(*types.Struct); isStruct {
			f.wrap(e, "(*followedStruct(&", "))")
			return
		}
	}
	isBitmap := f.info.Uses[field.Sel] == f.fieldOf("freeList", "used")
	if isBitmap && slices.Contains(f.deferred, types.ExprString(field.X)+".mu.Unlock()") {
		return // taking the mutex was step enough
	}
	verb := "uses"
	if f.changed[e] {
		verb = "changes"
	}
	words := fmt.Sprintf("%s %s (fs.go:%d)", verb, field.Sel.Name, f.fset.Position(e.Pos()).Line)
	f.wrap(e, "(*followedField(&", fmt.Sprintf(", %d, %v, %q))", e.End(), f.changed[e], words))
}
