package main

// This part of the rewriter finds each use of memory that threads may share, however it is
// spelled, and has it call the checker first. To take an address is no use of memory.

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"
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
		case *ast.CallExpr:
			if p.info.Types[n].Value != nil && len(n.Args) > 0 { // as in len(array)
				u.modes[n.Args[0]] = passed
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

// isShared says whether the variable e could be used by two threads. IsTarget says
// that a shared pointer could lead to a part of it.
func (r *rewriter) isShared(e ast.Expr, isTarget bool) bool {
	s, t := r.sharing, r.info.TypeOf(e)
	if t == nil || s.ignored[r.objectOf(e)] {
		return false
	}
	isTarget = isTarget || r.isInGeneric() || s.mayBeTarget(t)
	switch e := ast.Unparen(e).(type) {
	case *ast.Ident:
		v, ok := r.info.Uses[e].(*types.Var)
		return ok && !v.IsField() && (v.Parent() == r.pkg.Scope() || isTarget && r.uses.escapes[v] && v.Pkg() == r.pkg)
	case *ast.StarExpr:
		return isTarget || s.met[s.nameOf(t)]
	case *ast.SelectorExpr:
		field := r.info.Selections[e]
		if field != nil && !field.Indirect() {
			return r.isShared(e.X, isTarget)
		}
		return field != nil && (isTarget || s.fields[field.Obj().(*types.Var).Origin()])
	case *ast.IndexExpr:
		if is[*types.Array](r.coreOf(e.X)) {
			return r.isShared(e.X, isTarget)
		}
		return isTarget || s.inSlices[s.nameOf(t)]
	}
	return false
}

// leadsToShared says whether e is a slice, a map or a pointer whose contents could be shared.
func (r *rewriter) leadsToShared(e ast.Expr) bool {
	s := r.sharing
	isAny := r.isInGeneric() || s.isEverything
	switch t := r.coreOf(e).(type) {
	case *types.Slice:
		return isAny || s.inSlices[s.nameOf(t.Elem())] || s.pointedTo[s.nameOf(t.Elem())]
	case *types.Map:
		return (isAny || s.met[s.nameOf(t)]) && !s.ignored[r.objectOf(e)]
	case *types.Pointer:
		return isAny || s.met[s.nameOf(t.Elem())]
	}
	return false
}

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
	switch n := n.(type) {
	case *ast.AssignStmt:
		r.putOffWrites(n)
	case *ast.RangeStmt:
		if is[*types.Map](r.coreOf(n.X)) {
			r.wrap(n.X, "InOrder(", ")")
			r.useContents(n.X, read)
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
		r.wrap(e, hook, fmt.Sprintf(", %s, %s)", mode, r.what(e)))
	}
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
			r.wrap(args[0], r.what(args[0])+", ", "")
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
		if pkg := named.Obj().Pkg(); pkg == r.pkg || !isOpaque(pkg.Path()) || unfollowedPackage.MatchString(pkg.Path()) {
			return
		}
	}
	if r.leadsToShared(e) {
		r.wrap(e, "Lend(", ", "+r.what(e)+")")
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
		name := field.Name()
		if field.Pkg() != r.pkg {
			break
		} else if r.isNamedAfterOwnType(field) {
			name = r.nameInCopy(name)
		}
		t, embedded = field.Type(), embedded+"."+name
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
	case isOpaque(path) && !unfollowedPackage.MatchString(path):
		r.wrap(e.X, "Lend("+pointer, fmt.Sprintf("%s, %s)", embedded, r.what(e.X)))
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
