package main_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"regexp"
	"strings"
	"testing"
)

func TestSpellingOfLockDoesNotChangeTheSearch(t *testing.T) {
	t.Parallel()
	needLong(t)
	verdictAfter := func(edits ...edit) string { return verdictOn(t, testCase{edits: edits}.source(t)).text }
	want := verdictAfter()
	got := verdictAfter(
		edit{"lock", "c *caller, at blockNum, mode lockMode) {", "who *caller, at blockNum, mode lockMode) { c := who"},
		edit{"lock", "fs.locks[at].Lock()", `fmt.Println("waiting for", at); lock := &fs.locks[at]; lock.Lock()`},
	)
	if got != want || !strings.Contains(got, "states") {
		t.Errorf("a print and a new name in lock should leave the verdict\n%s\nas it is, but make it\n%s", want, got)
	}
}

// Here the test program is itself built from the student's fs.go.
func TestLikelyNamesAreFreeInPlace(t *testing.T) {
	t.Parallel()
	needLong(t)
	helpers := ""
	for _, name := range strings.Fields("contains equal must fail model pass exec hex thread state min") {
		helpers += "func " + name + "(a, b int) int { if a < b { return a }; return b }\n"
	}
	dir := newProject(t, testCase{answer: "truncate", edits: []edit{{new: helpers}}}.source(t))
	if output, status := execute(t, dir, "go", "test", "-lab", "truncate"); status != 0 {
		t.Errorf("a right answer with helpers of likely names should pass, but gets:\n%s", output)
	}
}

// The tests share a package with fs.go.
func TestNamesAreLeftForStudents(t *testing.T) {
	file, err := parser.ParseFile(token.NewFileSet(), top+"fs_test.go", nil, parser.SkipObjectResolution)
	must(t, err)
	reserved := regexp.MustCompile(`^((test|want|Test|Fuzz|Benchmark)[A-Z]|_$)`)
	wantReserved := func(names ...*ast.Ident) {
		for _, name := range names {
			if !reserved.MatchString(name.Name) {
				t.Errorf(`fs_test.go declares %s, which a student may need in fs.go; start it with "test" or "want"`, name)
			}
		}
	}
	ast.Inspect(file, func(node ast.Node) (descend bool) {
		switch node := node.(type) {
		case *ast.File, *ast.GenDecl:
			return true
		case *ast.FuncDecl:
			if node.Recv == nil {
				wantReserved(node.Name)
			}
		case *ast.TypeSpec:
			wantReserved(node.Name)
		case *ast.ValueSpec:
			wantReserved(node.Names...)
		}
		return false
	})
}
