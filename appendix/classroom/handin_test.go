package main_test

// These tests mark hand-ins as a teacher would.

import (
	"io/fs"
	"maps"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestHandinFromWindowsPassesAndChangesNothing(t *testing.T) {
	t.Parallel()
	source := "\uFEFF" + strings.ReplaceAll(testCase{answer: "truncate"}.source(t), "\n", "\r\n")
	dir, handin := newProjectWithHandin(t, source)
	before := filesIn(t, dir)
	run{flags: []string{"-lab", "truncate", "-handin", handin}, outcome: passes, says: []string{"truncate: 8 of 8 rules"}}.check(t, dir)
	if !maps.Equal(before, filesIn(t, dir)) {
		t.Error("marking a hand-in added, removed or changed a file in the teacher's folder")
	}
}

func filesIn(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = readFile(t, dir+"/"+name)
		}
		return err
	}))
	return files
}

func TestHandinThatIsNotGo(t *testing.T) {
	t.Parallel()
	dir, handin := newProjectWithHandin(t, "Dear teacher,\n")
	says := []string{"fs.go does not compile: fs.go:1:", "truncate: 0 of 8 rules"}
	run{flags: []string{"-lab", "truncate", "-handin", handin}, outcome: fails, says: says}.check(t, dir)
}

func TestEachRuleIsASubtest(t *testing.T) {
	t.Parallel()
	dir, handin := newProjectWithHandin(t, testCase{answer: "truncate"}.source(t))
	output, status := execute(t, dir, "go", "test", "-json", "-lab", "truncate", "-handin", handin)
	passed := regexp.MustCompile(`"Action":"pass".*"Test":"TestSchedules/`).FindAllString(output, -1)
	if status != 0 || len(passed) != 8 {
		t.Errorf("go test -json should pass 8 subtests, but passes %d, with exit status %d:\n%s", len(passed), status, output)
	}
}

func TestManualsLoopMarksAClass(t *testing.T) {
	t.Parallel()
	answer, untouched := testCase{answer: "rename"}.source(t), readFile(t, top+"fs.go")
	dir := newProject(t, untouched)
	writeFile(t, dir+"/../handins/first.go", answer)
	writeFile(t, dir+"/../handins/second.go", untouched)
	if got, _ := execute(t, dir, "bash", "-c", block(t, "sh")); got != block(t, "text") {
		t.Errorf("the manual says that its loop prints\n%sbut it prints\n%s", block(t, "text"), got)
	}
}
