package main_test

// A verdict depends on the hand-in alone. A fault of the machine gives no mark.

import (
	"os"
	"strings"
	"testing"
)

func TestShortagesGiveFullMarksOrNone(t *testing.T) {
	t.Parallel()
	for _, limit := range sampleOfTable([]string{"ulimit -d 150000", "ulimit -v 1000000", "ulimit -f 2000", "ulimit -n 12", "ulimit -t 1", "export TMPDIR=/dev/null"}, 1) {
		t.Run(limit, func(t *testing.T) {
			t.Parallel()
			dir, handin := newProjectWithHandin(t, testCase{answer: "truncate"}.source(t))
			output, status := execute(t, dir, "sh", "-c", limit+`; exec "$0" gradescope truncate "$1"`, classroomProgram, handin)
			hasMark := strings.Contains(output, "Score:")
			if hasMark && !strings.Contains(output, "Score: 100 of") || !hasMark && (status == 0 || output == "") {
				t.Errorf("a right answer should get full marks, or no mark and a cause, but gets:\n%s", output)
			}
		})
	}
}

func TestVerdictIsTheSameOnOneProcessorWithNoHome(t *testing.T) {
	t.Parallel()
	needLong(t)
	dir, handin := newProjectWithHandin(t, testCase{answer: "lock", edits: []edit{{"Lock", "for ", "if "}}}.source(t))
	cache, _ := execute(t, dir, "go", "env", "GOCACHE")
	want, _ := classroom(t, dir, "gradescope", "lock", handin)
	got, _ := execute(t, dir, "env", "-i", "PATH="+os.Getenv("PATH"), "GOCACHE="+strings.TrimSpace(cache), "GOMAXPROCS=1",
		classroomProgram, "gradescope", "lock", handin)
	if got != want || !strings.Contains(got, "This rule is broken") {
		t.Errorf("the two verdicts should be the same, and tell a story, but are\n%s\nand\n%s", want, got)
	}
}

func TestTheLessonStandsWithoutItsAppendix(t *testing.T) {
	t.Parallel()
	needLong(t)
	dir := newProject(t, readFile(t, top+"fs.go"))
	must(t, os.RemoveAll(dir+"/appendix"))
	if output, status := execute(t, dir, "go", "test"); status != 0 || !strings.Contains(output, "TestSchedules is skipped") {
		t.Errorf("go test should pass, and say what it skips, but has exit status %d:\n%s", status, output)
	}
}
