package main

// The checker has to see what fs.go does with locks, memory and time. So it is built
// with a copy of fs.go in which, line for line,
//
//	sync.Mutex       becomes  Mutex, the checker's stand-in; see standins.go
//	fs.count++       becomes  (*Use(&fs.count, Reads|Writes, ...))++; see accesses.go
//	for ... {        becomes  for ... { Tick();
//	type thread      becomes  type thread_, as the checker has that name too
//
// and to which a new function main is added. Every other name that is put in is an exported
// one that the checker declares. So one rule avoids all clashes: whatever fs.go calls main,
// or by a name that the checker declares, is renamed.

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"
)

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

// rewrite returns an error only for a fault of its own, which must not stop the marking of a class.
func rewrite(p *program, checkerNames map[string]bool) (_ string, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the checker has a fault, and cannot rewrite this fs.go: %v", cause)
		}
	}()
	n := len(p.source)
	r := &rewriter{
		program: p, sharing: findSharing(p), uses: findUses(p), newNames: map[string]string{}, dotImports: map[*types.Package]string{},
		before: make([]string, n), after: make([]string, n), statements: make([]string, n),
		isListed: map[ast.Node]bool{}, isDone: map[ast.Node]bool{},
	}
	for i := range n {
		r.pieces = append(r.pieces, p.source[i:i+1])
	}
	r.avoidNames(checkerNames)
	ast.Inspect(p.file, r.visit)

	var out strings.Builder
	for i, piece := range r.pieces {
		out.WriteString(r.statements[i] + r.before[i] + piece + r.after[i])
	}
	fmt.Fprintf(&out, "\n//line generated.go:1\n%sfunc main() { RunChecker([]PackageVariable{%s}, %v) }\n",
		r.usesOfImports(), strings.Join(r.packageVariables(), ", "), r.sharing.isEverything)
	return out.String(), nil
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
		list, r.isListed[n] = n.Body, false
	case *ast.CommClause:
		list, r.isListed[n] = n.Body, false
	case *ast.FuncDecl:
		r.deferInit(n)
		r.offerGoLock(n)
	}
	for _, statement := range list {
		r.isListed[statement] = true
	}
	r.followMemory(n)
	r.countWork(n)
	r.useStandIns(n)
	return true
}

func (r *rewriter) isInGeneric() bool {
	f, ok := r.path[1].(*ast.FuncDecl)
	if !ok {
		return false
	}
	signature := r.info.Defs[f.Name].Type().(*types.Signature)
	return signature.TypeParams() != nil || signature.RecvTypeParams() != nil
}

// avoidNames renames whatever fs.go declares under a name of the checker's, or of Go's.
// It goes by spelling, so every scope keeps its meaning.
func (r *rewriter) avoidNames(checkerNames map[string]bool) {
	isSpelled, isSelected := map[string]bool{}, map[*ast.Ident]bool{}
	var idents []*ast.Ident
	ast.Inspect(r.file, func(n ast.Node) bool {
		if ident, ok := n.(*ast.Ident); ok && ident != r.file.Name {
			isSpelled[ident.Name], idents = true, append(idents, ident)
		} else if selector, ok := n.(*ast.SelectorExpr); ok {
			isSelected[selector.Sel] = true
		}
		return true
	})
	rename := func(name string) string {
		if r.newNames[name] == "" {
			newName := name
			for checkerNames[newName] || types.Universe.Lookup(newName) != nil || newName != name && isSpelled[newName] {
				newName += "_"
			}
			r.newNames[name], isSpelled[newName] = newName, true
		}
		return r.newNames[name]
	}
	for _, spec := range r.file.Imports {
		if name := r.info.PkgNameOf(spec).Name(); spec.Name == nil {
			r.wrap(spec, rename(name)+" ", "")
		} else if name == "." { // its names could clash with the checker's, so it gets a name
			imported := r.info.PkgNameOf(spec).Imported()
			r.dotImports[imported] = rename("dotImportOf" + imported.Name())
			r.replace(spec.Name, r.dotImports[imported]+" ")
		}
	}
	for _, ident := range idents {
		object := r.info.Uses[ident]
		if object != nil && r.dotImports[object.Pkg()] != "" && object.Parent() != nil && !isSelected[ident] {
			r.pieces[r.offset(ident.Pos())] = r.dotImports[object.Pkg()] + "." + ident.Name[:1]
		} else if r.mayRename(ident) {
			r.pieces[r.offset(ident.End())-1] += strings.TrimPrefix(rename(ident.Name), ident.Name)
		}
	}
}

// mayRename says whether ident names something that fs.go declares, other than a field or a method.
func (r *rewriter) mayRename(ident *ast.Ident) bool {
	switch object := r.info.ObjectOf(ident).(type) {
	case nil: // the variable of a type switch
	case *types.Var:
		if object.IsField() {
			return r.isNamedAfterOwnType(object)
		}
		return object.Pkg() == r.pkg
	case *types.Func:
		return object.Pkg() == r.pkg && object.Signature().Recv() == nil
	default:
		return object.Pkg() == r.pkg
	}
	return ident.Name != "_"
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
