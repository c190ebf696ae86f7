package main

// This part of the rewriter deals with other packages. It puts the checker's stand-ins in
// place of some, and marks each statement that does what the checker cannot follow.

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"regexp"
	"strings"
)

// standIns holds patterns for imported names, and the checker's names for the same.
var standIns = []struct {
	imported *regexp.Regexp
	with     string
}{
	{regexp.MustCompile(`^sync (Mutex|RWMutex|Cond|NewCond|Once(Func|Values?)?)$`), "$1"},
	{regexp.MustCompile(`^sync/atomic (Bool|Value|Pointer|Int\d+|Uint\d+|Uintptr)$`), "$1"},
	{regexp.MustCompile(`^sync/atomic (Load|Store|Swap|CompareAndSwap|Add|And|Or)I(\w+)$`), "Atomic$1[i$2]"},
	{regexp.MustCompile(`^sync/atomic (Load|Store|Swap|CompareAndSwap|Add|And|Or)U(\w+)$`), "Atomic$1[u$2]"},
	{regexp.MustCompile(`^(?:fmt (Print\w*)|log (Fatal\w*)|(?:os|syscall) (Exit)|time (Sleep|Now|Since|Until))$`), "$1$2$3$4"},
	{regexp.MustCompile(`^maps (Keys|Values)$`), "${1}InOrder"},
	{regexp.MustCompile(`^maps All$`), "InOrder"},
}

var (
	// These start threads or wait for them, depend on chance or on the machine, or hide what they do.
	unfollowedPackage = regexp.MustCompile(`^(os|net|syscall|context|reflect|unsafe|weak|crypto/rand)(/|$)`)
	unfollowedName    = regexp.MustCompile(`^(sync (WaitGroup|Map|Pool)\.|sync/atomic \w+Pointer$|math/rand/v2 N$|io Pipe$|log Logger\.Fatal|` +
		`time (After|AfterFunc|NewTimer|NewTicker|Tick)$|runtime (Goexit|SetFinalizer|AddCleanup|NumCPU|GOMAXPROCS)$)`)
	harmlessName = regexp.MustCompile(`^(os (Getenv|LookupEnv|Is\w+)|reflect DeepEqual|unsafe (Sizeof|Alignof|Offsetof))$`)

	randomFunction = regexp.MustCompile(`^math/rand(/v2)? \w\w+$`)
	takesWriter    = regexp.MustCompile(`^(fmt Fprint\w*|log (New|SetOutput)|io WriteString)$`)
)

func (r *rewriter) useStandIns(n ast.Node) {
	switch n := n.(type) {
	case *ast.Field:
		if len(n.Names) == 1 && r.info.Defs[n.Names[0]] == r.sharing.member("disk", "written") {
			r.isDone[n.Type] = true // it only counts writes, which is not worth a step
		}
	case *ast.SelectorExpr:
		r.useStandIn(n)
		r.isDone[n.Sel] = true
	case *ast.Ident: // after a dot import
		r.useStandIn(n)
	case *ast.CallExpr:
		r.followPrint(n)
		if name := r.builtin(n); name == "close" || name == "len" && is[*types.Chan](r.coreOf(n.Args[0])) {
			r.notFollowed(n, "uses a channel")
		}
	case *ast.GoStmt:
		r.notFollowed(n, "starts a goroutine")
	case *ast.SendStmt, *ast.SelectStmt:
		r.notFollowed(n, "uses a channel")
	case *ast.UnaryExpr:
		if n.Op == token.ARROW {
			r.notFollowed(n, "uses a channel")
		}
	case *ast.RangeStmt:
		if is[*types.Chan](r.coreOf(n.X)) {
			r.notFollowed(n, "uses a channel")
		}
	}
}

func (r *rewriter) notFollowed(n ast.Node, what string) {
	r.putBefore(fmt.Sprintf("NotFollowed(%q)", fmt.Sprintf("fs.go:%d %s", r.line(n), what)))
}

func (r *rewriter) useStandIn(e ast.Expr) {
	path, name := r.imported(e)
	if path == "" || r.isDone[e] {
		return
	}
	imported, object := path+" "+name, r.objectOf(e)
	if _, isVariable := object.(*types.Var); isVariable {
		return
	}
	for _, s := range standIns {
		if s.imported.MatchString(imported) {
			r.replace(e, s.imported.ReplaceAllString(imported, s.with))
			return
		}
	}
	_, isFunction := object.(*types.Func)
	if isFunction && randomFunction.MatchString(imported) && !strings.HasPrefix(name, "New") {
		if selector, ok := e.(*ast.SelectorExpr); ok {
			e = selector.Sel
		}
		r.wrap(e, "New(Chance{}).", "")
	}
	isUsed := isFunction || path == "unsafe"
	if isUsed && (unfollowedPackage.MatchString(path) || unfollowedName.MatchString(imported)) && !harmlessName.MatchString(imported) {
		r.notFollowed(e, "uses "+object.Pkg().Name()+"."+strings.Split(name, ".")[0])
	}
}

// followPrint catches the prints that a change of name alone would miss.
func (r *rewriter) followPrint(call *ast.CallExpr) {
	if name := r.builtin(call); name == "print" || name == "println" {
		r.replace(call.Fun, "Println")
	}
	var writer ast.Expr
	path, name := r.imported(call.Fun)
	method, isMethod := call.Fun.(*ast.SelectorExpr)
	if takesWriter.MatchString(path + " " + name) {
		writer = call.Args[0]
	} else if isMethod && (name == "File.Write" || name == "File.WriteString") {
		writer = method.X
	}
	if path, name := r.imported(writer); path == "os" && (name == "Stdout" || name == "Stderr") {
		r.replace(writer, "Output")
		r.isDone[call.Fun] = true
	}
}

// usesOfImports mentions each package whose last use a stand-in may have replaced.
func (r *rewriter) usesOfImports() (declarations string) {
	members := map[string]string{
		"sync": "NewCond", "sync/atomic": "AddInt32", "fmt": "Print", "log": "Print",
		"os": "Exit", "syscall": "Exit", "time": "Sleep", "maps": "Clone[map[int]int]",
	}
	for _, spec := range r.file.Imports {
		imported := r.info.PkgNameOf(spec)
		if member := members[imported.Imported().Path()]; member != "" && imported.Name() != "_" {
			name := r.nameInCopy(imported.Name())
			if name == "." {
				name = r.dotImports[imported.Imported()]
			}
			declarations += "var _ = " + name + "." + member + "\n"
		}
	}
	return declarations
}
