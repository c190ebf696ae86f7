package main

// To follow every use of memory would be right, but slow. Two threads can share only what
// the server or a package variable leads to, so this file finds the types that those can
// lead to. Memory of any other type belongs to one thread.

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"
)

// handedOut lists what the handed-out fs.go shares, but no request can change in a way
// that matters to the files. Some lead to functions, and so would lead to everything.
var handedOut = []string{
	"forms", "ciphers", "disk.device", "caller.watch", "account.key", "account.sessions",
	"server.monitor", "server.unfinished", "server.connections",
}

type sharing struct {
	*program
	ignored map[types.Object]bool

	// A function can hold any variable, so if one is shared then anything may be.
	isEverything bool

	// These hold underlying types, by name.
	met, pointedTo, inSlices map[string]bool
	fields                   map[*types.Var]bool
	names                    map[types.Type]string

	inInterfaces []types.Type // each type that fs.go could get back out of an interface
	asserted     []types.Type
}

func findSharing(p *program) *sharing {
	s := &sharing{
		program: p, ignored: map[types.Object]bool{}, fields: map[*types.Var]bool{}, names: map[types.Type]string{},
		met: map[string]bool{}, pointedTo: map[string]bool{}, inSlices: map[string]bool{},
	}
	for _, name := range handedOut {
		owner, field, _ := strings.Cut(name, ".")
		s.ignored[s.member(owner, field)] = true
	}
	delete(s.ignored, nil)
	s.findDynamicTypes()
	for _, name := range p.pkg.Scope().Names() {
		object := p.pkg.Scope().Lookup(name)
		if _, isVariable := object.(*types.Var); isVariable && !s.ignored[object] || name == "server" {
			s.add(object.Type())
		}
	}
	return s
}

// member returns a field of a type in fs.go or, with no field, whatever has that name. It may be nil.
func (s *sharing) member(name, field string) types.Object {
	object := s.pkg.Scope().Lookup(name)
	if object != nil && field != "" {
		object, _, _ = types.LookupFieldOrMethod(object.Type(), true, s.pkg, field)
	}
	return object
}

func (s *sharing) findDynamicTypes() {
	ast.Inspect(s.file, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.TypeAssertExpr:
			if n.Type != nil {
				s.asserted = append(s.asserted, s.info.TypeOf(n.Type))
			}
		case *ast.CaseClause:
			for _, e := range n.List {
				if s.info.Types[e].IsType() {
					s.asserted = append(s.asserted, s.info.TypeOf(e))
				}
			}
		case *ast.TypeSpec:
			if n.TypeParams == nil {
				s.inInterfaces = append(s.inInterfaces, s.info.Defs[n.Name].Type())
			}
		case *ast.Ident:
			if named, ok := s.info.Instances[n].Type.(*types.Named); ok {
				s.inInterfaces = append(s.inInterfaces, named)
			}
		}
		return true
	})
}

func (s *sharing) nameOf(t types.Type) string {
	if s.names[t] == "" {
		if basic, ok := t.Underlying().(*types.Basic); ok {
			return types.Typ[basic.Kind()].Name() // byte is uint8
		}
		s.names[t] = t.Underlying().String()
	}
	return s.names[t]
}

func (s *sharing) add(t types.Type) {
	if s.hasStub(t) || s.met[s.nameOf(t)+" "+t.String()] {
		return
	}
	s.met[s.nameOf(t)], s.met[s.nameOf(t)+" "+t.String()] = true, true
	s.isEverything = s.isEverything || is[*types.TypeParam](t) || is[*types.Signature](t.Underlying())
	switch t := t.Underlying().(type) {
	case *types.Pointer:
		s.pointedTo[s.nameOf(t.Elem())] = true
		s.add(t.Elem())
	case *types.Slice:
		s.inSlices[s.nameOf(t.Elem())] = true
		s.add(t.Elem())
	case *types.Array:
		s.inSlices[s.nameOf(t.Elem())] = true
		s.add(t.Elem())
	case *types.Map:
		s.add(t.Key())
		s.add(t.Elem())
	case *types.Struct:
		for field := range t.Fields() {
			if !s.ignored[field] {
				s.fields[field.Origin()] = true
				s.add(field.Type())
			}
		}
	case *types.Interface:
		s.addWhatFits(t)
	}
}

// addWhatFits adds the types that fs.go could use through an interface: by an assertion, or by a method.
func (s *sharing) addWhatFits(in *types.Interface) {
	candidates := slices.Clone(s.asserted)
	for _, t := range s.inInterfaces {
		if in.NumMethods() > 0 {
			candidates = append(candidates, t, types.NewPointer(t))
		}
	}
	for _, t := range candidates {
		if types.Implements(t, in) || in.NumMethods() == 0 || slices.Contains(s.asserted, t) && types.IsInterface(t) {
			s.add(t)
		}
	}
}

// mayBeTarget says whether shared memory could lead to a variable of type t, wherever that is.
func (s *sharing) mayBeTarget(t types.Type) bool {
	array, isArray := t.Underlying().(*types.Array)
	return s.isEverything || s.pointedTo[s.nameOf(t)] || isArray && s.inSlices[s.nameOf(array.Elem())]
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
