package main_test

// These tests try the flags and settings with which go test grades a lab.

import (
	"maps"
	"regexp"
	"strings"
	"testing"
)

func TestErrorsInFlags(t *testing.T) {
	t.Parallel()
	needLong(t)
	dir, handin := newProjectWithHandin(t, readFile(t, top+"fs.go"))
	for words, flags := range map[string][]string{
		"There is nothing to check":    {"-lab", "truncate", "-handin", handin + ".missing"},
		"name its lab with -lab":       {"-handin", handin},
		"Give -lab one of these names": {"-lab", "nonsense"},
	} {
		run{flags: flags, outcome: fails, says: []string{words}}.check(t, dir)
	}
}

func TestGoflagsChangeNoVerdict(t *testing.T) {
	t.Parallel()
	needLong(t)
	dir := newProject(t, testCase{answer: "quota"}.source(t))
	const mark = "quota: 14 of 14 rules"
	if output, status := execute(t, dir, "env", "GOFLAGS=-cover", "go", "test", "-lab", "quota"); status != 0 || !strings.Contains(output, mark) {
		t.Errorf("under GOFLAGS=-cover, the model answer should pass with %q, but has exit status %d:\n%s", mark, status, output)
	}
}

// Here the test program is itself built from the fs.go that exits.
func TestExitAtStartUpIsNoPass(t *testing.T) {
	t.Parallel()
	needLong(t)
	dir := newProject(t, testCase{answer: "truncate", edits: []edit{{new: "func init() { os.Exit(0) }\n"}}}.source(t))
	const mark = "truncate: 0 of 9 rules"
	if output, status := execute(t, dir, "go", "test", "-lab", "truncate"); status == 0 || !strings.Contains(output, mark) {
		t.Errorf("an fs.go that exits in init should fail with %q, but has exit status %d:\n%s", mark, status, output)
	}
}

func TestHandinFromWindowsPassesAndChangesNothing(t *testing.T) {
	t.Parallel()
	needLong(t)
	source := "\uFEFF" + strings.ReplaceAll(testCase{answer: "truncate"}.source(t), "\n", "\r\n")
	dir, handin := newProjectWithHandin(t, source)
	before := filesIn(t, dir)
	run{flags: []string{"-lab", "truncate", "-handin", handin}, outcome: passes, says: []string{"truncate: 9 of 9 rules"}}.check(t, dir)
	if !maps.Equal(before, filesIn(t, dir)) {
		t.Error("marking a hand-in added, removed or changed a file in the teacher's folder")
	}
}

func TestHandinThatIsNotGo(t *testing.T) {
	t.Parallel()
	needLong(t)
	dir, handin := newProjectWithHandin(t, "package main\n\nDear teacher,\n")
	says := []string{"fs.go does not compile: fs.go:3:", "truncate: 0 of 9 rules"}
	run{flags: []string{"-lab", "truncate", "-handin", handin}, outcome: fails, says: says}.check(t, dir)
}

func TestEachRuleIsASubtest(t *testing.T) {
	t.Parallel()
	needLong(t)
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
	needLong(t)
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
