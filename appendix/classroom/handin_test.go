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
	run{flags: []string{"-lab", "truncate", "-handin", handin}, outcome: passes, says: []string{"truncate: 9 of 9 rules"}}.check(t, dir)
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
	dir, handin := newProjectWithHandin(t, "package main\n\nDear teacher,\n")
	says := []string{"fs.go does not compile: fs.go:3:", "truncate: 0 of 9 rules"}
	run{flags: []string{"-lab", "truncate", "-handin", handin}, outcome: fails, says: says}.check(t, dir)
}

func TestEachRuleIsASubtest(t *testing.T) {
	t.Parallel()
	dir, handin := newProjectWithHandin(t, testCase{answer: "truncate"}.source(t))
	output, status := execute(t, dir, "go", "test", "-json", "-lab", "truncate", "-handin", handin)
	passed := regexp.MustCompile(`"Action":"pass".*"Test":"TestSchedules/`).FindAllString(output, -1)
	if status != 0 || len(passed) != 9 {
		t.Errorf("go test -json should pass 9 subtests, but passes %d, with exit status %d:\n%s", len(passed), status, output)
	}
}

// Under -json, the story of each lost rule is in that rule's own subtest.
func TestEachLostRuleIsExplained(t *testing.T) {
	t.Parallel()
	mistakes := []edit{{"truncate", "fs.disk.sync(c)", ""}, {"truncate", "defer fs.unlockAll(c)", ""}}
	dir, handin := newProjectWithHandin(t, testCase{answer: "truncate", edits: mistakes}.source(t))
	says := []string{"ends without releasing", "To have all 2 lost rules explained, add -v.", "Score: 70 of 100 points truncate: 7 of 9 rules"}
	run{flags: []string{"-lab", "truncate", "-handin", handin}, outcome: fails, says: says, neverSays: []string{"A power failure"}}.check(t, dir)

	output, _ := execute(t, dir, "go", "test", "-json", "-lab", "truncate", "-handin", handin)
	for _, want := range []string{`"TestSchedules/crashes:[^"]*","Output":"A power failure here`, `"TestSchedules/a_request_releases[^"]*","Output":".*ends without releasing`} {
		if !regexp.MustCompile(want).MatchString(output) {
			t.Errorf("the output of go test -json should match %s, but is:\n%s", want, output)
		}
	}
}
