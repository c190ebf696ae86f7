package main

// The checker has to pause a thread at a mutex or a field that it has never heard
// of. So it is built with a copy of fs.go in which, line for line,
//
//	sync.Mutex       becomes  Mutex, the checker's stand-in; so does the rest of sync
//	atomic.AddInt32  becomes  followedAdd
//	fmt.Println      becomes  followedPrintln; so do other prints, exits and sleeps
//	fs.count++       becomes  (*followedField(&fs.count, ...))++; see rewrite_fields.go
//	type thread      becomes  type thread_, as the checker has that name too
//
// and to which a new function main is added.

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"regexp"
	"slices"
	"strings"
)

type rewriter struct {
	fset         *token.FileSet
	file         *ast.File
	pkg          *types.Package
	info         *types.Info
	checkerNames map[string]bool

	// Each byte of the source is a piece, so that an edit moves no other.
	pieces        []string
	before, after []string // what is wrapped around the pieces
	startUp       string   // the statements that run before any job
	appended      string   // declarations for the end of the file
}

func rewrite(source string, checkerNames map[string]bool) (string, error) {
	r := &rewriter{fset: token.NewFileSet(), checkerNames: checkerNames}
	file, err := parser.ParseFile(r.fset, "fs.go", source, parser.SkipObjectResolution)
	if err != nil {
		return "", err
	}
	r.file = file
	r.findTypes()
	r.before, r.after = make([]string, len(source)), make([]string, len(source))
	for i := range len(source) {
		r.pieces = append(r.pieces, source[i:i+1])
	}

	r.avoidCheckerNames()
	r.followFields()
	r.useStandIns()
	r.followOwnLock()
	r.deferStartUp()

	var out strings.Builder
	for i, piece := range r.pieces {
		out.WriteString(r.before[i] + piece + r.after[i])
	}
	fmt.Fprintf(&out, "\n//line generated.go:1\n%s\nfunc main() { runChecker(func() {\n%s}) }\n", r.appended, r.startUp)
	return out.String(), nil
}

// findTypes loads no imports, which would be slow. Only the types of fs.go itself
// matter, so it ignores errors, and leaves the real ones to the compiler.
func (r *rewriter) findTypes() {
	r.info = &types.Info{
		Types: map[ast.Expr]types.TypeAndValue{},
		Defs:  map[*ast.Ident]types.Object{},
		Uses:  map[*ast.Ident]types.Object{},
	}
	config := types.Config{Error: func(error) {}}
	r.pkg, _ = config.Check("main", r.fset, []*ast.File{r.file}, r.info)
}

func (r *rewriter) offset(pos token.Pos) int { return r.fset.File(pos).Offset(pos) }

func (r *rewriter) replace(n ast.Node, with string) {
	first, end := r.offset(n.Pos()), r.offset(n.End())
	for i := first; i < end; i++ {
		if r.pieces[i] != "\n" {
			r.pieces[i] = ""
		}
	}
	r.pieces[first] = with
}

// wrap puts text around a node. An outer node has to be wrapped before an inner one.
func (r *rewriter) wrap(n ast.Node, before, after string) {
	first, last := r.offset(n.Pos()), r.offset(n.End())-1
	r.before[first] += before
	r.after[last] = after + r.after[last]
}

// nameInCopy returns what a name that fs.go declares at the top level is called in the copy.
func (r *rewriter) nameInCopy(name string) string {
	if r.checkerNames[name] || types.Universe.Lookup(name) != nil {
		return name + "_"
	}
	return name
}

// avoidCheckerNames renames, so that a student may use any name that the checker uses.
func (r *rewriter) avoidCheckerNames() {
	for _, objects := range []map[*ast.Ident]types.Object{r.info.Defs, r.info.Uses} {
		for ident, object := range objects {
			topLevel := r.pkg.Scope().Lookup(ident.Name)
			field, isVariable := object.(*types.Var)
			isNamedAfterIt := isVariable && field.Embedded() && topLevel != nil && r.isLocalType(field.Type())
			if topLevel != nil && object == topLevel || isNamedAfterIt {
				r.replace(ident, r.nameInCopy(ident.Name))
			}
		}
	}
}

// isLocalType says whether t, or what it points to, is declared in fs.go.
func (r *rewriter) isLocalType(t types.Type) bool {
	if pointer, ok := t.(*types.Pointer); ok {
		t = pointer.Elem()
	}
	return t != types.Typ[types.Invalid]
}

// imported returns the full name of something from another package, such as "sync/atomic.Bool".
func (r *rewriter) imported(e ast.Expr) string {
	if selector, ok := e.(*ast.SelectorExpr); ok {
		ident, _ := selector.X.(*ast.Ident)
		if pkg, ok := r.info.Uses[ident].(*types.PkgName); ok {
			return pkg.Imported().Path() + "." + selector.Sel.Name
		}
	}
	return ""
}

var (
	atomicFunction = regexp.MustCompile(`^sync/atomic\.(Load|Store|Swap|CompareAndSwap|Add|And|Or)[IUP]\w+$`)
	printExitSleep = regexp.MustCompile(`^(?:fmt\.(Print\w*)|log\.(Fatal\w*)|os\.(Exit)|time\.(Sleep))$`)
	takesWriter    = regexp.MustCompile(`^(fmt\.Fprint\w*|log\.New|io\.WriteString)$`)
)

// standIn returns the checker's stand-in for something imported, or "" if it has none.
func (r *rewriter) standIn(imported string) string {
	pkg, name, _ := strings.Cut(imported, ".")
	switch {
	case atomicFunction.MatchString(imported):
		return atomicFunction.ReplaceAllString(imported, "followed$1")
	case printExitSleep.MatchString(imported):
		return printExitSleep.ReplaceAllString(imported, "followed$1$2$3$4")
	case (pkg == "sync" || pkg == "sync/atomic") && r.checkerNames[name]:
		return name
	}
	return ""
}

func (r *rewriter) useStandIns() {
	ast.Inspect(r.file, func(n ast.Node) (lookInside bool) {
		switch n := n.(type) {
		case *ast.Field:
			return !r.isOwnCounter(n)
		case *ast.GoStmt:
			r.wrap(n, "followedGo(); ", "")
		case *ast.IfStmt:
			if try := tryThatWaits(n); try != nil {
				r.wrap(try, "(followedTryThatWaits() && ", ")")
			}
		case *ast.CallExpr:
			r.followPrint(n)
		case *ast.SelectorExpr:
			if with := r.standIn(r.imported(n)); with != "" {
				r.replace(n, with)
			}
		}
		return true
	})
	r.keepImportsInUse()
}

// isOwnCounter finds the two atomics that fs.go is handed out with, which are not worth a step.
func (r *rewriter) isOwnCounter(field *ast.Field) bool {
	isCounter := r.imported(field.Type) == "sync/atomic.Uint64" && len(field.Names) == 1
	if !isCounter {
		return false
	}
	object := r.info.Defs[field.Names[0]]
	return object == r.fieldOf("disk", "written") || object == r.fieldOf("server", "nextSession")
}

// fieldOf returns a field of a type in fs.go, or nil if there is none.
func (r *rewriter) fieldOf(typeName, fieldName string) types.Object {
	named := r.pkg.Scope().Lookup(typeName)
	if named == nil {
		return nil
	}
	field, _, _ := types.LookupFieldOrMethod(named.Type(), true, r.pkg, fieldName)
	return field
}

// followPrint catches the prints that a change of name alone would miss.
func (r *rewriter) followPrint(call *ast.CallExpr) {
	var writer ast.Expr
	switch fun := call.Fun.(type) {
	case *ast.Ident:
		_, isBuiltin := r.info.Uses[fun].(*types.Builtin)
		if isBuiltin && (fun.Name == "print" || fun.Name == "println") {
			r.replace(fun, "followedPrintln")
		}
	case *ast.SelectorExpr:
		if takesWriter.MatchString(r.imported(fun)) && len(call.Args) > 0 {
			writer = call.Args[0]
		} else if fun.Sel.Name == "Write" || fun.Sel.Name == "WriteString" {
			writer = fun.X
		}
	}
	if name := r.imported(writer); name == "os.Stdout" || name == "os.Stderr" {
		r.replace(writer, "followedOutput")
	}
}

// keepImportsInUse mentions each package whose last use a stand-in may have replaced.
func (r *rewriter) keepImportsInUse() {
	members := map[string]string{
		"sync": "NewCond", "sync/atomic": "AddInt32", "fmt": "Print", "log": "Print", "os": "Exit", "time": "Sleep",
	}
	for _, spec := range r.file.Imports {
		path := strings.Trim(spec.Path.Value, `"`)
		name := strings.TrimPrefix(path, "sync/")
		if spec.Name != nil {
			name = spec.Name.Name
		}
		if members[path] != "" && name != "_" { // a dot import fails here, as we could not follow it
			r.appended += fmt.Sprintf("var _ = %s.%s\n", name, members[path])
		}
	}
}

// tryThatWaits returns the try in a statement of just this shape, as in fs.lock:
//
//	if ... && !m.TryLock() {
//		c.tell(...)
//		m.Lock()
//	}
func tryThatWaits(s *ast.IfStmt) ast.Expr {
	condition := s.Cond
	if and, ok := condition.(*ast.BinaryExpr); ok && and.Op == token.LAND {
		condition = and.Y
	}
	not, ok := condition.(*ast.UnaryExpr)
	if !ok || not.Op != token.NOT || s.Else != nil || len(s.Body.List) != 2 {
		return nil
	}
	try := types.ExprString(not.X)
	plain := strings.NewReplacer(".TryLock()", ".Lock()", ".TryRLock()", ".RLock()").Replace(try)
	if plain == try || !strings.HasPrefix(statementText(s.Body.List[0]), "c.tell(") {
		return nil
	}
	if statementText(s.Body.List[1]) != plain {
		return nil
	}
	return not.X
}

func statementText(s ast.Stmt) string {
	if expression, ok := s.(*ast.ExprStmt); ok {
		return types.ExprString(expression.X)
	}
	return ""
}

// followOwnLock sends the methods of a student's lock through followedOwnLock. It
// renames each one, and adds a method of the old name that calls it.
func (r *rewriter) followOwnLock() {
	locks := r.fieldOf("fileSystem", "locks")
	if locks == nil {
		return
	}
	array, ok := locks.Type().Underlying().(interface{ Elem() types.Type })
	if !ok {
		return
	}
	found := 0
	for _, name := range []string{"RLock", "RUnlock", "Lock", "Unlock", "TryRLock", "TryLock"} {
		method, _, _ := types.LookupFieldOrMethod(array.Elem(), true, r.pkg, name)
		for _, decl := range r.file.Decls {
			if f, ok := decl.(*ast.FuncDecl); ok && method != nil && r.info.Defs[f.Name] == method {
				r.wrapLockMethod(f)
				found++
			}
		}
	}
	r.startUp += fmt.Sprintf("ownLockIsComplete = %v\n", found == 6)
}

func (r *rewriter) wrapLockMethod(f *ast.FuncDecl) {
	const plain = "func (l *%s) %s() { followedOwnLock(l, %[2]q, func() bool { l.%[2]s_(); return true }) }\n"
	const try = "func (l *%s) %s() bool { return followedOwnLock(l, %[2]q, l.%[2]s_) }\n"
	name := f.Name.Name
	receiver := r.nameInCopy(strings.TrimPrefix(types.ExprString(f.Recv.List[0].Type), "*"))
	r.replace(f.Name, name+"_")
	if strings.HasPrefix(name, "Try") {
		r.appended += fmt.Sprintf(try, receiver, name)
	} else {
		r.appended += fmt.Sprintf(plain, receiver, name)
	}
}

// deferStartUp has the checker call the init functions, once its watchdog is running.
// After them, no package variable may change.
func (r *rewriter) deferStartUp() {
	for i, decl := range r.file.Decls {
		if f, ok := decl.(*ast.FuncDecl); ok && f.Recv == nil && f.Name.Name == "init" {
			r.replace(f.Name, fmt.Sprint("init_", i))
			r.startUp += fmt.Sprintf("init_%d()\n", i)
		}
	}
	tooBigToWatch := []string{"forms", "ciphers"} // each variable is hashed after every step
	for _, name := range r.pkg.Scope().Names() {
		_, isVariable := r.pkg.Scope().Lookup(name).(*types.Var)
		if isVariable && !slices.Contains(tooBigToWatch, name) {
			r.startUp += fmt.Sprintf("watchVariable(%q, &%s)\n", name, r.nameInCopy(name))
		}
	}
}
