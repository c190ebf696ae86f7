package main

// These tests read the library of whatever Go runs them, and hold it against the list in rewrite_allowed.go.

import (
	"go/importer"
	"go/token"
	"go/types"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// allowedObjects returns what fs.go gets the real thing of.
func allowedObjects(t *testing.T) (objects []types.Object) {
	b, paths := &builder{folder: t.TempDir(), exports: map[string]string{}}, slices.Sorted(maps.Keys(allowed))
	if err := b.findExports(t.Context(), slices.Clone(paths)); err != nil {
		t.Fatal(err)
	}
	library := importer.ForCompiler(token.NewFileSet(), "gc", b.openExport)
	for _, path := range paths {
		pkg, err := library.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); isAllowed(object) && standInFor(object) == "" {
				objects = append(objects, object)
			}
		}
	}
	return objects
}

// withMembers returns an object, and the exported methods and fields of its type.
func withMembers(object types.Object) []types.Object {
	all := []types.Object{object}
	for _, t := range []types.Type{object.Type(), types.NewPointer(object.Type())} {
		for method := range types.NewMethodSet(t).Methods() {
			all = append(all, method.Obj())
		}
	}
	if fields, ok := object.Type().Underlying().(*types.Struct); ok {
		for field := range fields.Fields() {
			all = append(all, field)
		}
	}
	return slices.DeleteFunc(all, func(member types.Object) bool { return !member.Exported() })
}

// Only code can do harm, so testdata/allowed has a line for each package, with the names of its functions and methods.
func TestAllowedNames(t *testing.T) {
	text, err := os.ReadFile("testdata/allowed")
	if err != nil {
		t.Fatal(err)
	}
	known, unknown := map[string][]string{}, map[string][]string{}
	for line := range strings.Lines(string(text)) {
		path, names, _ := strings.Cut(line, ":")
		known[path] = append(known[path], strings.Fields(names)...)
	}
	for _, object := range allowedObjects(t) {
		path := object.Pkg().Path()
		for _, member := range withMembers(object) {
			if is[*types.Signature](member.Type().Underlying()) && !slices.Contains(known[path], member.Name()) {
				unknown[path] = append(unknown[path], member.Name())
			}
		}
	}
	for path, names := range unknown {
		slices.Sort(names)
		t.Errorf("a hand-in can call these too. Read each, and add it to testdata/allowed if it only computes:\n%s: %s",
			path, strings.Join(slices.Compact(names), " "))
	}
}

// A function that returned an *os.File, or a field that held a reflect.Value, would hand over the real thing.
func TestAllowedNamesLeadOnlyToAllowedTypes(t *testing.T) {
	objects, isListed := allowedObjects(t), map[string]bool{}
	for _, object := range objects {
		isListed[object.Pkg().Path()+"."+object.Name()] = true
	}
	// The unexported types have no code but what is checked here. Package gob takes a reflect.Value, but never gives one.
	harmless := regexp.MustCompile(`^(unicode\.d|encoding/binary\.\w+Endian|encoding/gob\.\w+ reflect\.Value)$`)
	qualifiedName := regexp.MustCompile(`\w[\w/]*\.\w+`)
	for _, object := range objects {
		for _, member := range withMembers(object) {
			spelled := types.Unalias(member.Type()).String()
			if !is[*types.Struct](member.Type().Underlying()) {
				spelled += " " + member.Type().Underlying().String()
			}
			for _, name := range qualifiedName.FindAllString(spelled, -1) {
				from := object.Pkg().Path() + "." + object.Name()
				if !isListed[name] && !harmless.MatchString(name) && !harmless.MatchString(from+" "+name) {
					t.Errorf("%s is allowed, but its %s leads to %s, which is not", from, member.Name(), name)
				}
			}
		}
	}
}
