package main_test

// These tests try the flags and settings with which go test grades a lab.

import (
	"strings"
	"testing"
)

func TestErrorsInFlags(t *testing.T) {
	t.Parallel()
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
	dir := newProject(t, testCase{answer: "quota"}.source(t))
	const mark = "quota: 14 of 14 rules"
	if output, status := execute(t, dir, "env", "GOFLAGS=-cover", "go", "test", "-lab", "quota"); status != 0 || !strings.Contains(output, mark) {
		t.Errorf("under GOFLAGS=-cover, the model answer should pass with %q, but has exit status %d:\n%s", mark, status, output)
	}
}

// Here the test program is itself built from the fs.go that exits.
func TestExitAtStartUpIsNoPass(t *testing.T) {
	t.Parallel()
	dir := newProject(t, testCase{answer: "truncate", edits: []edit{{new: "func init() { os.Exit(0) }\n"}}}.source(t))
	const mark = "truncate: 0 of 9 rules"
	if output, status := execute(t, dir, "go", "test", "-lab", "truncate"); status == 0 || !strings.Contains(output, mark) {
		t.Errorf("an fs.go that exits in init should fail with %q, but has exit status %d:\n%s", mark, status, output)
	}
}
