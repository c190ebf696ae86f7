package main

// What is not allowed must still compile, since fs.go has a network and a client that the
// checker never runs. So this file declares a stub of each such name, with the same type:
//
//	func os_Remove(string) error { panic(NotAllowed("os.Remove")) }
//
// The stub of a type has its exported fields, and a stub of each method. The real code is not
// in the copy at all, so no variable, interface or goto can lead to it.

import (
	"fmt"
	"go/types"
	"regexp"
	"slices"
	"strings"
)

// The functions of package unsafe are built in, and have no type.
var unsafeSignatures = map[string]string{
	"Add":        "[P, N any](P, N) P",
	"Slice":      "[T, N any](*T, N) []T",
	"SliceData":  "[T any]([]T) *T",
	"String":     "[N any](*byte, N) string",
	"StringData": "(string) *byte",
}

// The checker declares File, with these methods, as a way to print.
var methodsOfFile = []string{"Write", "WriteString", "Name", "Sync", "Close"}

// nameFor returns what the copy has in place of something that a package of the library declares.
func (r *rewriter) nameFor(object types.Object) string {
	path, name := object.Pkg().Path(), object.Name()
	_, isFunction := object.(*types.Func)
	switch standIn := standInFor(object); {
	case standIn != "":
		if path == "os" {
			r.stubFor(object.Pkg().Scope().Lookup("File")) // which most of these lead to
		}
		return standIn
	case isAllowed(object):
		return r.importOf(path) + "." + name
	case isFunction && (path == "math/rand" || path == "math/rand/v2") && name != "N":
		return r.importOf(path) + ".New(Chance{})." + name
	}
	return r.stubFor(object)
}

// stubFor declares a stub, once, and returns its name.
func (r *rewriter) stubFor(object types.Object) string {
	if name := r.stubs[object]; name != "" {
		return name
	}
	realName := object.Pkg().Name() + "." + object.Name()
	if object.Pkg().Path() == "os" && object.Name() == "File" {
		r.stubs[object] = "File"
		r.declareMethods(object.Type(), "File", realName, methodsOfFile...)
		return "File"
	}
	name, t := r.unusedName(object.Pkg().Name()+"_"+object.Name()), object.Type()
	r.stubs[object] = name
	switch object := object.(type) {
	case *types.Const:
		if basic, ok := t.(*types.Basic); ok && basic.Info()&types.IsUntyped != 0 {
			r.declare("const %s = %s", name, object.Val().ExactString())
		} else {
			r.declare("const %s %s = %s", name, r.spell(t), object.Val().ExactString())
		}
	case *types.Var:
		r.declareFunction(name, "() *"+r.spell(t), realName)
	case *types.Func:
		r.declareFunction(name, r.spellSignature(t), realName)
	case *types.Builtin:
		r.declareFunction(name, unsafeSignatures[object.Name()], realName)
	case *types.TypeName:
		if object.IsAlias() {
			r.declare("type %s = %s", name, r.spell(types.Unalias(t)))
		} else {
			r.declare("type %s %s", r.spell(t), r.spellExportedPart(t))
			r.declareMethods(t, name, realName)
		}
	}
	return name
}

func (r *rewriter) declare(format string, args ...any) {
	r.declarations = append(r.declarations, fmt.Sprintf(format+"\n", args...))
}

func (r *rewriter) declareFunction(head, signature, realName string) {
	r.declare("func %s%s { panic(NotAllowed(%q)) }", head, signature, realName)
}

// declareMethods includes those that t gets from the fields that it embeds.
func (r *rewriter) declareMethods(t types.Type, name, realName string, except ...string) {
	ofValue := types.NewMethodSet(t)
	for selection := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		method, receiver := selection.Obj().(*types.Func), name
		if !method.Exported() || slices.Contains(except, method.Name()) {
			continue
		}
		if method.Signature().RecvTypeParams() != nil && len(selection.Index()) == 1 {
			receiver = r.spell(method.Signature().Recv().Type())
		} else if ofValue.Lookup(nil, method.Name()) == nil {
			receiver = "*" + name
		}
		r.declareFunction("("+receiver+") "+method.Name(), r.spellSignature(method.Type()), realName+"."+method.Name())
	}
}

func (r *rewriter) spellExportedPart(named types.Type) string {
	var parts []string
	switch t := named.Underlying().(type) {
	case *types.Struct:
		for _, field := range fieldsWithin(t, map[*types.Struct]bool{}) {
			if found, _, _ := types.LookupFieldOrMethod(named, true, nil, field.Name()); found == field && field.Exported() {
				parts = append(parts, field.Name()+" "+r.spell(field.Type()))
			}
		}
		return "struct{ " + strings.Join(parts, "; ") + " }"
	case *types.Interface:
		for method := range t.Methods() {
			if method.Exported() {
				parts = append(parts, method.Name()+r.spellSignature(method.Type()))
			}
		}
		if t.IsMethodSet() { // and not a constraint
			return "interface{ " + strings.Join(parts, "; ") + " }"
		}
	case *types.Basic:
		if t.Kind() == types.UnsafePointer {
			return "*struct{}"
		}
	}
	return r.spell(named.Underlying())
}

// fieldsWithin returns the fields of s, and of each struct that it embeds.
func fieldsWithin(s *types.Struct, isMet map[*types.Struct]bool) (fields []*types.Var) {
	isMet[s] = true
	for field := range s.Fields() {
		fields = append(fields, field)
		if inner, ok := pointee(field.Type()).Underlying().(*types.Struct); ok && field.Embedded() && !isMet[inner] {
			fields = append(fields, fieldsWithin(inner, isMet)...)
		}
	}
	return fields
}

// spellSignature leaves out the names of parameters and results, some of which the compiler has made up.
func (r *rewriter) spellSignature(t types.Type) string {
	signature, typeParameters := t.(*types.Signature), ""
	for parameter := range signature.TypeParams().TypeParams() {
		typeParameters += parameter.Obj().Name() + " " + r.spell(parameter.Constraint()) + ","
	}
	if typeParameters != "" {
		typeParameters = "[" + typeParameters + "]"
	}
	unnamed := func(tuple *types.Tuple) *types.Tuple {
		var variables []*types.Var
		for v := range tuple.Variables() {
			variables = append(variables, types.NewParam(v.Pos(), nil, "", v.Type()))
		}
		return types.NewTuple(variables...)
	}
	bare := types.NewSignatureType(nil, nil, nil, unnamed(signature.Params()), unnamed(signature.Results()), signature.Variadic())
	return typeParameters + strings.TrimPrefix(r.spell(bare), "func")
}

var markedName = regexp.MustCompile(`«(.+?)»\.(\w+)`)

// spell writes a type of the library's in the names of the copy, and so declares the stubs that it needs.
func (r *rewriter) spell(t types.Type) string {
	packages := map[string]*types.Package{}
	marked := types.TypeString(t, func(pkg *types.Package) string {
		packages[pkg.Path()] = pkg
		return "«" + pkg.Path() + "»"
	})
	return markedName.ReplaceAllStringFunc(marked, func(name string) string {
		parts := markedName.FindStringSubmatch(name)
		return r.nameFor(packages[parts[1]].Scope().Lookup(parts[2]))
	})
}
