package main

// The checker has to see what fs.go does with locks, memory and time. So it is built
// with a copy of fs.go in which, line for line,
//
//	sync.Mutex       becomes  Mutex, the checker's stand-in; see rewrite_library.go
//	os.Remove        becomes  os_Remove, a stub that stops the check; see rewrite_stubs.go
//	fs.count++       becomes  (*Use(&fs.count, Reads|Writes, ...))++; see rewrite_accesses.go
//	for ... {        becomes  for ... { Tick();
//	type thread      becomes  type thread_, as the checker has that name too
//
// and to which a new function main is added. Every other name that is put in is an exported
// one that the checker declares. So one rule avoids all clashes: whatever fs.go calls main,
// or by a name that the checker declares, is renamed.

import (
	"fmt"
	"go/ast"
	"go/types"
	"slices"
	"strings"
)

// rewrite returns an error only for a fault of its own, which must not stop the marking of a class.
func rewrite(p *program, checkerNames map[string]bool) (_ string, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the checker has a fault, and cannot rewrite this fs.go: %v", cause)
		}
	}()
	n, uses := len(p.source), findUses(p)
	r := &rewriter{
		program: p, sharing: findSharing(p), uses: uses, startUp: findStartUp(p, uses),
		library:      library{imports: map[string]string{}, stubs: map[types.Object]string{}},
		checkerNames: checkerNames, isSpelled: map[string]bool{}, newNames: map[string]string{},
		before: make([]string, n), after: make([]string, n),
		isListed: map[ast.Node]bool{}, isDone: map[ast.Node]bool{},
	}
	for i := range n {
		r.pieces = append(r.pieces, p.source[i:i+1])
	}
	r.avoidNames()
	ast.Inspect(p.file, r.visit)
	r.addImports()

	var out strings.Builder
	for i, piece := range r.pieces {
		out.WriteString(r.before[i] + piece + r.after[i])
	}
	fmt.Fprintf(&out, "\n//line generated.go:1\n%sfunc main() { RunChecker([]PackageVariable{%s}, %v) }\n",
		strings.Join(r.declarations, ""), strings.Join(r.packageVariables(), ", "), r.sharing.isEverything)
	return out.String(), nil
}

func (r *rewriter) visit(n ast.Node) (lookInside bool) {
	if n == nil {
		r.path = r.path[:len(r.path)-1]
		return false
	}
	r.path = append(r.path, n)
	var list []ast.Stmt
	switch n := n.(type) {
	case *ast.BlockStmt:
		list = n.List
	case *ast.CaseClause:
		list = n.Body
	case *ast.CommClause:
		list = n.Body
	case *ast.FuncDecl:
		r.deferInit(n)
		r.offerGoLock(n)
	}
	for _, statement := range list {
		r.isListed[statement] = true
	}
	r.followStartUp(n)
	r.followMemory(n)
	r.countWork(n)
	r.stopAtChannels(n)
	r.replaceLibrary(n)
	return true
}

// avoidNames renames whatever fs.go declares under a name of the checker's, or of Go's.
// It goes by spelling, so every scope keeps its meaning.
func (r *rewriter) avoidNames() {
	var idents []*ast.Ident
	for n := range ast.Preorder(r.file) {
		if ident, ok := n.(*ast.Ident); ok && ident != r.file.Name {
			r.isSpelled[ident.Name], idents = true, append(idents, ident)
		}
	}
	for _, ident := range idents {
		if r.isTaken(ident.Name) && r.mayRename(ident) {
			if r.newNames[ident.Name] == "" {
				r.newNames[ident.Name] = r.unusedName(ident.Name)
			}
			r.pieces[r.offset(ident.End())-1] += strings.TrimPrefix(r.newNames[ident.Name], ident.Name)
		}
	}
}

// mayRename says whether ident names something that fs.go declares, other than a field or a method.
func (r *rewriter) mayRename(ident *ast.Ident) bool {
	switch object := r.info.ObjectOf(ident).(type) {
	case nil: // the variable of a type switch
	case *types.Var:
		if object.IsField() {
			return embeddedType(object) != nil && embeddedType(object).Pkg() == r.pkg
		}
		return object.Pkg() == r.pkg
	case *types.Func:
		return object.Pkg() == r.pkg && object.Signature().Recv() == nil
	default:
		return object.Pkg() == r.pkg
	}
	return ident.Name != "_"
}

// deferInit has the checker call an init function, once it is ready to tell how that ends.
func (r *rewriter) deferInit(f *ast.FuncDecl) {
	if f.Recv == nil && f.Name.Name == "init" {
		r.wrap(f.Body, "{ PutOffInit(func() ", ") }")
	}
}

func (r *rewriter) packageVariables() (literals []string) {
	for _, name := range r.pkg.Scope().Names() {
		if v, ok := r.pkg.Scope().Lookup(name).(*types.Var); ok {
			line := r.fset.PositionFor(v.Pos(), false).Line
			literals = append(literals, fmt.Sprintf("{%q, %d, &%s}", name, line, r.nameInCopy(name)))
		}
	}
	return literals
}

var lockMethods = []string{"RLock", "RUnlock", "Lock", "Unlock", "TryRLock", "TryLock"}

// offerGoLock lets the checker put Go's lock in place of a type that declares all six of its methods.
func (r *rewriter) offerGoLock(f *ast.FuncDecl) {
	name, receiver := f.Name.Name, r.info.Defs[f.Name].(*types.Func).Signature().Recv()
	if receiver == nil || !slices.Contains(lockMethods, name) || !r.declaresLockMethods(receiver.Type()) {
		return
	}
	const prelude = "if GoLock := GoLock(%s); GoLock != nil { %s }%s"
	if self := r.nameInCopy(receiver.Name()); strings.HasPrefix(name, "Try") {
		r.putFirst(f.Body, fmt.Sprintf(prelude, self, "return GoLock."+name+"()", ""))
	} else {
		r.putFirst(f.Body, fmt.Sprintf(prelude, self, "GoLock."+name+"(); return", "; defer Forgetting()()"))
	}
}

func (r *rewriter) declaresLockMethods(t types.Type) bool {
	return !slices.ContainsFunc(lockMethods, func(name string) bool {
		object, index, _ := types.LookupFieldOrMethod(t, true, r.pkg, name)
		method, ok := object.(*types.Func)
		if !ok || len(index) > 1 {
			return true
		}
		signature := method.Signature()
		_, isPointer := signature.Recv().Type().(*types.Pointer)
		isNamed := signature.Recv().Name() != "" && signature.Recv().Name() != "_"
		return !isPointer || !isNamed || signature.Results().Len() != strings.Count(name, "Try")
	})
}
