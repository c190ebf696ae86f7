//go:build launcher

package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"log"
	"os"
	"slices"
	"strings"
)

// ---- Rewriting -------------------------------------------------------------
//
// The checker has to pause a thread at a mutex or a field that it has never heard
// of. So it runs in a second copy of this test program, built with a copy of fs.go
// in which, line for line,
//
//	sync.Mutex     becomes   followedMutex
//	fs.count++     becomes   (*followedField(&fs.count, ...))++
//	fs.quota.mu    becomes   (*followedStruct(&fs.quota)).mu
//	fs.n.Load()    becomes   followedLoad(...), as in fs.n.Store(fs.n.Load() + 1)
//	log.Fatal      becomes   log.Panic, which can be caught
//
// and each package variable is listed at the end. Being a program of its own, it
// can also be given up for lost when a loop never ends.

// newSharedFields returns the fields that the server leads to, other than its
// own. It counts the free list's bitmap, which new code may use without the mutex.
func newSharedFields(pkg *types.Package) map[types.Object]bool {
	fields, met := map[types.Object]bool{}, map[types.Type]bool{}
	var visit func(t types.Type)
	visit = func(t types.Type) {
		name := strings.TrimPrefix(t.String(), "main.")
		if met[t] || slices.Contains([]string{"inode", "entry", "caller", "edition", "monitor"}, name) {
			return
		}
		met[t] = true
		switch t := t.Underlying().(type) {
		case interface{ Elem() types.Type }:
			visit(t.Elem())
		case *types.Struct:
			for field := range t.Fields() {
				_, own := ownFields[name+"."+field.Name()]
				fields[field] = !own || name+"."+field.Name() == "freeList.used"
				visit(field.Type())
			}
		}
	}
	visit(pkg.Scope().Lookup("server").Type())
	return fields
}

func rewriteServer(source string) (string, error) {
	fset := token.NewFileSet()
	file, err := parser.ParseFile(fset, "fs.go", source, 0)
	if err != nil {
		return "", err
	}
	info := &types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Uses: map[*ast.Ident]types.Object{}}
	config := types.Config{Error: func(error) {}} // it is given no imports, as only fs.go's own types matter
	pkg, _ := config.Check("main", fset, []*ast.File{file}, info)
	shared, changed, wrapped := newSharedFields(pkg), map[ast.Expr]bool{}, map[ast.Expr]bool{}

	pieces := make([]string, len(source)) // one for each byte, so that an edit moves no other
	for i := range pieces {
		pieces[i] = source[i : i+1]
	}
	offset := func(pos token.Pos) int { return fset.Position(pos).Offset }
	replace := func(n ast.Node, with string) {
		clear(pieces[offset(n.Pos()):offset(n.End())])
		pieces[offset(n.Pos())] = with
	}
	opening, closing := map[int]string{}, map[int]string{} // outer wrappings come first
	var deferred []string                                  // so far, in this function
	follow := func(e, of ast.Expr) {                       // e is a field, or an element of one
		field, _ := of.(*ast.SelectorExpr)
		if field == nil || !shared[info.Uses[field.Sel]] || !info.Types[e].Addressable() || wrapped[of] {
			return
		}
		wrapped[of] = true
		_, hasFields := info.Types[e].Type.Underlying().(*types.Struct)
		isFreeList := strings.HasSuffix(info.Types[field.X].Type.String(), "main.freeList")
		isCovered := isFreeList && field.Sel.Name == "used" && slices.Contains(deferred, types.ExprString(field.X)+".mu.Unlock()")
		if hasFields {
			opening[offset(e.Pos())] += "(*followedStruct(&"
			closing[offset(e.End())-1] = "))" + closing[offset(e.End())-1]
		} else if !isCovered { // taking the mutex is step enough for the bitmap
			words := fmt.Sprintf("%s %s (fs.go:%d)", map[bool]string{true: "changes", false: "uses"}[changed[e]], field.Sel.Name, fset.Position(e.Pos()).Line)
			opening[offset(e.Pos())] += "(*followedField(&"
			closing[offset(e.End())-1] = fmt.Sprintf(", %d, %v, %q))", e.Pos(), changed[e], words) + closing[offset(e.End())-1]
		}
	}
	ast.Inspect(file, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.FuncDecl:
			deferred = nil
			if n.Name.Name == "main" {
				replace(n.Name, "_")
			}
		case *ast.DeferStmt:
			deferred = append(deferred, types.ExprString(n.Call))
		case *ast.GoStmt:
			pieces[offset(n.Pos())] = fmt.Sprintf(`cannotTell("fs.go:%d starts a goroutine, which the checker cannot follow."); g`, fset.Position(n.Pos()).Line)
		case *ast.AssignStmt:
			for _, e := range n.Lhs {
				changed[e] = true
			}
		case *ast.IncDecStmt:
			changed[n.X] = true
		case *ast.CallExpr:
			if name := types.ExprString(n.Fun); name == "delete" || name == "clear" || name == "copy" {
				changed[n.Args[0]] = true
			} else if strings.HasPrefix(name, "atomic.Load") || strings.HasSuffix(name, ".Load") && len(n.Args) == 0 {
				opening[offset(n.Pos())] += "followedLoad("
				closing[offset(n.End())-1] = ")" + closing[offset(n.End())-1]
			}
		case *ast.IndexExpr:
			follow(n, n.X)
			changed[n.X] = changed[n]
		case *ast.SelectorExpr:
			follow(n, n)
			if with := standIns[types.ExprString(n)]; with != "" {
				replace(n, with)
			}
		}
		return true
	})
	for at := range pieces {
		pieces[at] = opening[at] + pieces[at] + closing[at]
	}
	listing := ""
	for _, name := range pkg.Scope().Names() {
		if _, isVariable := pkg.Scope().Lookup(name).(*types.Var); isVariable && name != "forms" && name != "ciphers" {
			listing += fmt.Sprintf("watchVariable(%q, &%[1]s);", name)
		}
	}
	return strings.Join(pieces, "") + "\nfunc init() {" + listing + "}\nfunc main() { flag.Parse(); runChecker(os.Getenv(\"FS_JOB\")) }\n", nil
}

var standIns = map[string]string{
	"sync.Mutex": "followedMutex", "sync.RWMutex": "followedMutex",
	"log.Fatal": "log.Panic", "log.Fatalf": "log.Panicf", "log.Fatalln": "log.Panicln",
	"time.Sleep": "(func(time.Duration) {})", // every delay is tried anyway
}

// main prints the rewritten fs.go.
func main() {
	source, err := os.ReadFile("fs.go")
	if err != nil {
		log.Fatal(err)
	}
	rewritten, err := rewriteServer(string(source))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print("//line fs.go:1:1\n" + rewritten)
}
