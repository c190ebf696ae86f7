package main_test

import (
	"strings"
	"testing"
)

func TestSpellingOfLockDoesNotChangeTheSearch(t *testing.T) {
	t.Parallel()
	needLong(t)
	verdict := func(edits ...edit) string {
		output, _ := execute(t, newProject(t, testCase{edits: edits}.source(t)), testProgram, "-test.run", "Schedules")
		return output
	}
	want := verdict()
	got := verdict(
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
