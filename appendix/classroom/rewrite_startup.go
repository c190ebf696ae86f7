package main

// The checker mounts a disk and makes a server itself, and never runs main. So a variable that main
// sets is still zero there. This part of the rewriter tells the checker of each read of one.

import (
	"fmt"
	"go/ast"
	"go/types"
	"slices"
)

// A startUp is the code that a real server runs before it serves, but the checker does not.
type startUp struct {
	*program
	uses       *uses
	bodies     map[types.Object]*ast.BlockStmt // of the functions that have yet to be read
	hasMounted bool

	// sets holds each package variable and field that this code sets. The value says that it
	// does so on every start, and before mount.
	sets map[types.Object]bool
}

func findStartUp(p *program, u *uses) *startUp {
	s := &startUp{program: p, uses: u, bodies: map[types.Object]*ast.BlockStmt{}, sets: map[types.Object]bool{}}
	notStartUp := []string{"mount", "newServer", "serve", "watcher", "runClient"}
	for _, d := range p.file.Decls {
		if f, ok := d.(*ast.FuncDecl); ok && !slices.Contains(notStartUp, f.Name.Name) {
			s.bodies[p.info.Defs[f.Name]] = f.Body
		}
	}
	s.read(p.pkg.Scope().Lookup("main"), true)
	return s
}

// read goes through a function, and those that it calls. IsSure says that every start gets there.
func (s *startUp) read(function types.Object, isSure bool) {
	body := s.bodies[function]
	if body == nil {
		return
	}
	delete(s.bodies, function)
	for _, statement := range body.List {
		_, isAssignment := statement.(*ast.AssignStmt)
		_, isCall := statement.(*ast.ExprStmt)
		isPlain := isAssignment || isCall
		for n := range ast.Preorder(statement) {
			switch n := n.(type) {
			case *ast.ReturnStmt:
				isSure = false
			case *ast.FuncLit:
				isPlain = false
			case *ast.KeyValueExpr:
				if field, ok := s.objectOf(n.Key).(*types.Var); ok && field.IsField() {
					s.sets[field] = false // it may be set in only some values of its type
				}
			case ast.Expr:
				s.readName(n, isSure && isPlain)
			}
		}
	}
}

func (s *startUp) readName(e ast.Expr, isSure bool) {
	switch object := s.objectOf(e).(type) {
	case *types.Func:
		s.hasMounted = s.hasMounted || object.Name() == "mount"
		s.read(object, isSure || object.Name() == "runServer")
	case *types.Var:
		isLasting := object.Pkg() == s.pkg && (object.IsField() || object.Parent() == s.pkg.Scope())
		if mode := s.uses.modeOf(e); isLasting && mode != read && mode != passed {
			s.sets[object] = isSure && !s.hasMounted && !object.IsField() && mode == write
		}
	}
}

// loggers holds, for the types that do nothing but print, a package whose Default will do as well.
var loggers = map[string]string{"*log.Logger": "log", "*log/slog.Logger": "log/slog"}

func (r *rewriter) followStartUp(n ast.Node) {
	e, _ := n.(ast.Expr)
	v, _ := r.objectOf(e).(*types.Var)
	isSure, isSet := r.startUp.sets[v]
	_, isSelector := n.(*ast.SelectorExpr)
	if !isSet || isSelector != v.IsField() || r.uses.modeOf(e) != read || !r.missesStartUp(v) {
		return
	}
	if test, ok := r.path[len(r.path)-2].(*ast.BinaryExpr); ok && r.info.Types[test.Y].IsNil() {
		return // the code is ready for nil
	}
	if path := loggers[v.Type().String()]; isSure && path != "" {
		r.wrap(e, "LoggerFromMain(", ", "+r.importOf(path)+".Default())")
	} else {
		r.wrap(e, "SetByMain(", fmt.Sprintf(`, "fs.go:%d reads %s")`, r.line(n), v.Name()))
	}
}

// missesStartUp says whether it may matter that v is zero. A switch, such as -nosync, is just off.
func (r *rewriter) missesStartUp(v *types.Var) bool {
	switch t := v.Type().Underlying(); {
	case r.sharing.ignored[v] || v == r.sharing.member("disk", "crashAfter"):
		return false
	case is[*types.Struct](t) || is[*types.Array](t) || r.hasStub(pointee(t)):
		return false
	default:
		return t != types.Typ[types.Bool]
	}
}
