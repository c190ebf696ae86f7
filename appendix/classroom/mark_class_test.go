package main_test

// These tests mark a class as a teacher would.

import (
	"encoding/csv"
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// readSheet returns the rows of a spreadsheet, with each cell under its heading.
func readSheet(t *testing.T, name string) (rows []map[string]string) {
	t.Helper()
	text, hasMark := strings.CutPrefix(readFile(t, name), "\uFEFF")
	lines, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if !hasMark || err != nil || !strings.HasPrefix(text, "handin,points,status,") {
		t.Fatalf("%s should have a byte-order mark and a heading, but is (error: %v):\n%s", name, err, text)
	}
	for _, line := range lines[1:] {
		row := map[string]string{}
		for i, cell := range line {
			row[lines[0][i]] = cell
		}
		rows = append(rows, row)
	}
	return rows
}

func TestMarkingAClass(t *testing.T) {
	t.Parallel()
	right, untouched := testCase{answer: "truncate"}.source(t), readFile(t, top+"fs.go")
	with := func(e edit) string { return testCase{answer: "truncate", edits: []edit{e}}.source(t) }
	handins := []struct{ path, content, row, feedback string }{
		{"=1+1_LATE_7_550_fs-1.go", right, "'=1+1|7|yes|'=1+1_LATE_7_550_fs-1.go|100|marked", "Score: 100 of 100 points"},
		{"zoë_8_9_work/a/fs (1).go", with(edit{"truncate", "fs.disk.sync(c)", ""}),
			"zoë|8|no|zoë_8_9_work|75|marked", `marked is "zoë_8_9_work/a/fs (1).go"`},
		{"rob_2_21_fs.go", untouched + "}", "rob|2|no|rob_2_21_fs.go|0|does not compile|rob_LATE_2_22_fixed.tar.xz", "the answer: rob_LATE_2_22_fixed.tar.xz"},
		{"thread.go", with(edit{"truncate", "fs.disk.sync(c)", "go fs.disk.sync(c)"}),
			"|||thread.go||read this one: 100 points are not decided", "thread.go: no mark yet"},
		{"clone/fs.go", untouched, "|||clone|0|fails at its simplest use", "that of the untouched fs.go.\n\n"},
		{"broken.go", right + "}\x1b[2J", "|||broken.go|0|does not compile", "fs.go does not compile"},
		{"half.go", right[:strings.Index(right, "func main()")], "|||half.go|0|does not compile", "cut off"},
		{"essay.pdf", "%PDF-1.4", "|||essay.pdf||no mark: it has no fs.go", "There is no mark"},
		{"cut.zip", "PK\x03\x04", `|||cut.zip||no mark: "cut.zip" cannot be read: zip: not a valid zip file. Ask the student for`, "Hand in the whole"},
	}
	starter := untouched + "func (fs *fileSystem) hint() {}\n"
	dir, class := newProject(t, starter), t.TempDir()
	writeFile(t, class+"/in/zoë_8_9_work/fs.go", starter)
	for _, folder := range []string{dir, class + "/in/clone"} {
		writeFile(t, folder+"/appendix/yfs.go", readFile(t, top+"appendix/yfs.go"))
	}
	for _, stray := range []string{".DS_Store", "rob_LATE_2_22_fixed.tar.xz", "=1+1_7_5_a.pdf", "zoë_8_text.html"} {
		writeFile(t, class+"/in/"+stray, "")
	}
	for _, h := range handins {
		writeFile(t, class+"/in/"+h.path, h.content)
	}
	output, status := classroom(t, dir, "mark", "truncate", class+"/in", class+"/out", "-canvas")
	const summary = "With no mark: 2. With points left empty, for you to read and decide: 1. " +
		"Points: lowest 0, median 0, highest 100. The rules most often lost, and by how many: " +
		`1 crashes: a power failure leaves each request done or not done With a file that might be the answer`
	if status != 0 || !strings.Contains(squeeze(output), summary) {
		t.Fatalf("marking should end with %q, but has exit status %d and says:\n%s", summary, status, output)
	}

	after := filesIn(t, class)
	var rows []string
	for _, r := range readSheet(t, class+"/out/marks.csv") {
		rows = append(rows, strings.Join([]string{r["student"], r["id"], r["late"], r["handin"], r["points"], r["status"], r["not marked"]}, "|"))
	}
	for _, h := range handins {
		if len(rows) != len(handins) || !slices.ContainsFunc(rows, func(row string) bool { return strings.HasPrefix(row, h.row) }) {
			t.Errorf("marks.csv should have %d rows, one of which starts %q, but has:\n%s", len(handins), h.row, strings.Join(rows, "\n"))
		}
		name, _, _ := strings.Cut(h.path, "/")
		if feedback := after["out/"+name+".txt"]; !strings.Contains(feedback, h.feedback) || strings.Contains(feedback, "\x1b") {
			t.Errorf("the feedback for %s should say %q, in plain text, but is:\n%s", name, h.feedback, feedback)
		}
	}
}

func TestSlipsInMarking(t *testing.T) {
	t.Parallel()
	dir, class := newProject(t, readFile(t, top+"fs.go")), t.TempDir()
	writeFile(t, class+"/in/a.go", "\xff\xfep\x00")
	writeFile(t, class+"/old/marks.csv", "handin,points,status,")
	for words, args := range map[string][]string{
		"usage:":                 {"mark", "rename"},
		"one of these names":     {"mark", "nonsense", class + "/in", class + "/out"},
		"have to be in a folder": {"mark", "rename", class + "/in/a.go", class + "/out"},
		"a folder of their own":  {"mark", "rename", class + "/in", class + "/in"},
		"cannot be written":      {"mark", "rename", class + "/in", class + "/in/a.go/out"},
		"is a folder of marks":   {"mark", "rename", class + "/old", class + "/in"},
		"just one group":         {"mark", "rename", class + "/in", class + "/out", "-id", "(a)(b)"},
		"save it as UTF-8":       {"gradescope", "rename", class + "/in"},
		"no such file":           {"gradescope", "rename", class + "/missing"},
	} {
		if output, status := classroom(t, dir, args...); status == 0 || !strings.Contains(output, words) {
			t.Errorf("classroom %q should fail with %q, but has exit status %d:\n%s", args, words, status, output)
		}
	}
	output, status := execute(t, dir, "env", "FS_TIME_LIMIT=20", classroomProgram, "mark", "rename", class+"/in", class+"/out")
	if status == 0 || strings.Count(output, "FS_TIME_LIMIT") != 1 {
		t.Errorf("a limit with no unit should give one error, but gives exit status %d:\n%s", status, output)
	}
	if files := filesIn(t, class); len(files) != 2 {
		t.Errorf("a command that fails should write nothing, but the files are %v", slices.Collect(maps.Keys(files)))
	}
}

func TestGradescopeHasEachRulesPointsAndReason(t *testing.T) {
	t.Parallel()
	dir, submission := newProject(t, readFile(t, top+"fs.go")), t.TempDir()
	writeFile(t, submission+"/fs-1.go", testCase{answer: "truncate", edits: []edit{{"truncate", "fs.disk.sync(c)", ""}}}.source(t))
	output, _ := classroom(t, dir, "gradescope", "truncate", submission)
	var results struct {
		Format string `json:"output_format"`
		Tests  []ruleForGradescope
	}
	if err := json.Unmarshal([]byte(output), &results); err != nil || results.Format != "text" {
		t.Fatalf("the output should be JSON, with the output_format text (error: %v):\n%s", err, output)
	}
	score, most := 0, 0
	for _, test := range results.Tests {
		score, most = score+test.Score, most+test.MaxScore
		if test.Score < test.MaxScore && !strings.Contains(test.Output, "A power failure here") {
			t.Errorf("the rule %q is lost, so it should have its story, but has:\n%s", test.Name, test.Output)
		}
	}
	if score != 75 || most != 100 {
		t.Errorf("a missing sync should get 75 of 100 points, but gets %d of %d", score, most)
	}
}

func TestInterruptedMarkingGoesOn(t *testing.T) {
	t.Parallel()
	needLong(t)
	untouched := readFile(t, top+"fs.go")
	dir, class := newProject(t, untouched), t.TempDir()
	writeFile(t, class+"/in/a.go", "package main\n")
	writeFile(t, class+"/in/b.go", "package other\n")
	writeFile(t, class+"/in/slow.go", untouched+"const slowToBuild = 1\n")
	// This go command sleeps when it is to build slow.go.
	goCommand, err := exec.LookPath("go")
	must(t, err)
	script := "#!/bin/sh\ngrep -qs slowToBuild \"$GOTMPDIR/fs.go\" && exec sleep 300\nexec '" + goCommand + "' \"$@\"\n"
	must(t, os.WriteFile(class+"/go", []byte(script), 0o700))
	log, err := os.Create(class + "/log")
	must(t, err)
	defer log.Close()

	args := []string{"mark", "truncate", class + "/in", class + "/out"}
	cmd := exec.CommandContext(t.Context(), "nohup", append([]string{classroomProgram}, args...)...)
	cmd.Dir, cmd.Stdout, cmd.Env = dir, log, append(os.Environ(), "PATH="+class+":"+os.Getenv("PATH"))
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	must(t, cmd.Start())
	waitUntil(t, "two hand-ins are marked", func() bool { return strings.Contains(readFile(t, log.Name()), "2 of 3") })
	must(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGHUP)) // which must not stop it
	waitUntil(t, "the slow one is named", func() bool { return strings.Contains(readFile(t, log.Name()), "Still marking slow.go") })
	must(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGINT))
	err = cmd.Wait()
	if said := readFile(t, log.Name()); err == nil || !strings.Contains(said, "run the same command again") {
		t.Fatalf("Ctrl-C should fail the run, and say how to go on, but it says:\n%s", said)
	}

	writeFile(t, class+"/in/b.go", "package changed\n")
	output, status := classroom(t, dir, args...)
	if status != 0 || strings.Count(output, "earlier run") != 1 || !strings.Contains(output, "a.go: does not compile (from the earlier run)") ||
		len(readSheet(t, class+"/out/marks.csv")) != 3 {
		t.Errorf("going on should give three rows, and reuse only that of a.go, but has exit status %d:\n%s", status, output)
	}
}
