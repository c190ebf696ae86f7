package main

// This part of the rewriter finds each use of memory that threads may share, however it is
// spelled, and has it call the checker first. To take an address is no use of memory.

import (
	"fmt"
	"go/ast"
	"go/types"
	"slices"
	"strings"
)

// isFollowed says whether a use of e itself calls the checker.
func (r *rewriter) isFollowed(e ast.Expr) bool {
	if index, ok := e.(*ast.IndexExpr); ok && is[*types.Map](r.coreOf(index.X)) {
		return r.leadsToShared(index.X)
	}
	mode := r.uses.modeOf(e)
	if ident, ok := e.(*ast.Ident); ok { // go/types records nothing of one that is assigned to
		return mode != addressed && mode != passed && r.info.Uses[ident] != nil && r.isShared(e, false)
	}
	return mode != addressed && mode != passed && r.info.Types[e].Addressable() && r.isShared(e, false)
}

func (r *rewriter) followMemory(n ast.Node) {
	if e, ok := n.(ast.Expr); ok && (r.info.Types[e].Value != nil || r.info.Types[e].IsType()) {
		r.skipUntil = max(r.skipUntil, e.End()) // len(array) reads nothing, and nor does the type set[T]
	}
	if n.Pos() < r.skipUntil {
		return
	}
	switch n := n.(type) {
	case *ast.AssignStmt:
		r.putOffWrites(n)
	case *ast.DeferStmt:
		if path, _ := r.imported(n.Call.Fun); isOpaque(path) || r.builtin(n.Call) != "" {
			r.deferred = n.Call
			r.wrap(n, "", "; defer Postponed()()")
		}
	case *ast.RangeStmt:
		if is[*types.Map](r.coreOf(n.X)) {
			r.wrap(n.X, "InOrder(", ")")
			r.useContents(n.X, read)
		} else if hasValue(n) && is[*types.Pointer](r.coreOf(n.X)) { // to an array
			r.wrap(n.X, "Use(", fmt.Sprintf(", Reads, %s)", r.what(n.X)))
		} else if hasValue(n) {
			r.useContents(n.X, read)
		}
	case *ast.CallExpr:
		r.followCall(n)
	case *ast.Ident, *ast.StarExpr, *ast.IndexExpr, *ast.SelectorExpr:
		e := n.(ast.Expr)
		if index, ok := e.(*ast.IndexExpr); ok && is[*types.Map](r.coreOf(index.X)) {
			if mode := r.uses.modeOf(e); mode == addressed || mode == passed {
				r.useContents(index.X, read)
			} else {
				r.useContents(index.X, mode)
			}
		} else if r.isFollowed(e) {
			r.wrap(e, "(*Use(&", fmt.Sprintf(", %s, %s))", r.uses.modeOf(e), r.what(e)))
		} else if method, ok := e.(*ast.SelectorExpr); ok {
			r.followReceiver(method)
		}
	}
}

// what names the memory that e uses, for a story.
func (r *rewriter) what(e ast.Expr) string {
	name := "a value"
	for part := e; part != nil; {
		switch inner := ast.Unparen(part).(type) {
		case *ast.Ident:
			name, part = inner.Name, nil
		case *ast.SelectorExpr:
			part = inner.Sel
		case *ast.IndexExpr:
			part = inner.X
		case *ast.SliceExpr:
			part = inner.X
		case *ast.UnaryExpr:
			part = inner.X
		case *ast.StarExpr:
			name, part = types.ExprString(inner), nil
		default:
			part = nil
		}
	}
	return fmt.Sprintf("%q", fmt.Sprintf("%.40s (fs.go:%d)", name, r.line(e)))
}

// useContents follows the use of all that is in a slice or a map.
func (r *rewriter) useContents(e ast.Expr, mode useMode) {
	hook := "UseSlice("
	if is[*types.Map](r.coreOf(e)) {
		hook = "UseMap("
	} else if !is[*types.Slice](r.coreOf(e)) {
		return
	}
	if r.leadsToShared(e) {
		r.wrap(e, hook, fmt.Sprintf(", %s, %s)", r.allowingForDefer(mode), r.what(e)))
	}
}

// allowingForDefer marks an access by the call that is being visited, if that is deferred.
func (r *rewriter) allowingForDefer(mode useMode) useMode {
	if n := r.path[len(r.path)-1]; r.deferred != nil && (n == ast.Node(r.deferred) || n == ast.Node(r.deferred.Fun)) {
		return mode + "|Deferred"
	}
	return mode
}

// putOffWrites deals with x = f(), in which x is found before the call but written after it.
func (r *rewriter) putOffWrites(s *ast.AssignStmt) {
	hasCall, writes := false, 0
	for _, e := range s.Rhs {
		for n := range ast.Preorder(e) {
			call, ok := n.(*ast.CallExpr)
			hasCall = hasCall || ok && r.builtin(call) == "" && !r.info.Types[call.Fun].IsType()
		}
	}
	for _, e := range s.Lhs {
		if e = ast.Unparen(e); hasCall && r.isListed[s] && r.isFollowed(e) {
			r.uses.modes[e] += "|Later"
			writes++
		}
	}
	if writes > 0 {
		r.wrap(s, "", fmt.Sprintf("; Assigned(%d)", writes))
	}
}

func (r *rewriter) followCall(call *ast.CallExpr) {
	args := call.Args
	if len(args) == 0 || is[*types.Tuple](r.info.TypeOf(args[0])) {
		return
	}
	switch path, name := r.imported(call.Fun); r.builtin(call) {
	case "len":
		if is[*types.Map](r.coreOf(args[0])) {
			r.useContents(args[0], read)
		}
	case "delete", "clear":
		r.useContents(args[0], write)
	case "append":
		r.lend(args[0])
		if call.Ellipsis.IsValid() {
			r.useContents(args[1], read)
		}
	case "copy":
		if r.leadsToShared(args[0]) {
			r.replace(call.Fun, "Copy")
			r.wrap(args[0], r.what(args[0])+", "+r.what(args[1])+", ", "")
			if is[*types.Basic](r.coreOf(args[1])) {
				r.wrap(args[1], "[]byte(", ")")
			}
		}
	case "":
		if r.info.Types[call.Fun].IsType() {
			if !is[*types.Slice](r.coreOf(call)) && !types.IsInterface(r.info.TypeOf(call)) { // as in string(bytes)
				r.useContents(args[0], read)
			}
		} else if isOpaque(path) {
			for i, arg := range args {
				if !is[*types.Map](r.coreOf(arg)) {
					r.lend(arg)
				} else if i == 0 && path == "maps" && slices.Contains([]string{"Copy", "DeleteFunc", "Insert"}, name) {
					r.useContents(arg, write)
				} else {
					r.useContents(arg, read)
				}
			}
		}
	}
}

// isOpaque says whether the checker is blind to what the code of a package does.
func isOpaque(path string) bool { return path != "" && !strings.HasPrefix(path, "sync") }

// lend follows a slice or a pointer that another package is given. That package can use
// one of the types of fs.go only through its methods, which are followed already.
func (r *rewriter) lend(e ast.Expr) {
	named, _ := types.Unalias(pointee(r.info.TypeOf(e))).(*types.Named)
	if is[*types.Pointer](r.coreOf(e)) && named != nil && named.Obj().Pkg() != nil {
		if pkg := named.Obj().Pkg(); pkg == r.pkg || !isOpaque(pkg.Path()) || r.hasStub(named) {
			return
		}
	}
	if r.leadsToShared(e) {
		r.wrap(e, "Lend(", fmt.Sprintf(", %s, %s)", r.allowingForDefer(read), r.what(e)))
	}
}

// followReceiver follows the copy that a value receiver makes, and what a method of another package is given.
func (r *rewriter) followReceiver(e *ast.SelectorExpr) {
	method := r.info.Selections[e]
	if method == nil || method.Kind() != types.MethodVal {
		return
	}
	t, embedded := method.Recv(), ""
	for _, i := range method.Index()[:len(method.Index())-1] {
		field := coreType(pointee(t)).(*types.Struct).Field(i)
		if field.Pkg() != r.pkg {
			break
		}
		t, embedded = field.Type(), embedded+"."+r.fieldInCopy(field)
	}
	if types.IsInterface(t) {
		r.followDynamicReceiver(e, embedded)
		return
	}
	pointer, s := "", r.sharing
	if !is[*types.Pointer](coreType(t)) {
		if embedded == "" && !hasPointerReceiver(method) || !r.info.Types[e.X].Addressable() && !method.Indirect() {
			return // it is read as any other value is
		}
		pointer = "&"
	}
	switch path, _ := r.imported(e); {
	case !s.met[s.nameOf(pointee(t))] && !s.isEverything && !r.isInGeneric():
	case !hasPointerReceiver(method):
		r.wrap(e.X, "Use("+pointer, fmt.Sprintf("%s, Reads, %s)", embedded, r.copyOf(e)))
	case isOpaque(path) && !r.hasStub(pointee(t)):
		r.wrap(e.X, "Lend("+pointer, fmt.Sprintf("%s, %s, %s)", embedded, r.allowingForDefer(read), r.what(e.X)))
	}
}

func (r *rewriter) copyOf(method *ast.SelectorExpr) string {
	return fmt.Sprintf(`"the whole receiver of %s (fs.go:%d)"`, method.Sel.Name, r.line(method.Sel))
}

// followDynamicReceiver allows for each type whose method of that name has a value receiver.
func (r *rewriter) followDynamicReceiver(e *ast.SelectorExpr, embedded string) {
	before, after := "", ""
	for _, name := range r.pkg.Scope().Names() {
		named, ok := r.pkg.Scope().Lookup(name).Type().(*types.Named)
		if !ok || named.Obj().Name() != name || named.TypeParams() != nil || !r.sharing.met[r.sharing.nameOf(types.NewPointer(named))] {
			continue
		}
		for method := range named.Methods() {
			if method.Name() == e.Sel.Name && !is[*types.Pointer](method.Signature().Recv().Type()) {
				before, after = before+"UseReceiver["+r.nameInCopy(name)+"](", after+", "+r.copyOf(e)+")"
			}
		}
	}
	if before != "" {
		r.wrap(e.X, before, embedded+after)
	}
}
