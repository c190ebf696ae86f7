package main_test

// These tests mark a class as a teacher would.

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"encoding/csv"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
)

func classroom(t *testing.T, dir string, args ...string) (output string, status int) {
	t.Helper()
	return execute(t, dir, append([]string{classroomProgram}, args...)...)
}

func zipOf(t *testing.T, files map[string]string) string {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		file, err := w.Create(name)
		must(t, err)
		_, err = file.Write([]byte(files[name]))
		must(t, err)
	}
	must(t, w.Close())
	return archive.String()
}

func inUTF16(text string) string {
	encoded, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\uFEFF"+text)))
	return string(encoded)
}

func TestMarkingAClass(t *testing.T) {
	t.Parallel()
	right, untouched := testCase{answer: "truncate"}.source(t), readFile(t, top+"fs.go")
	with := func(e edit) string { return testCase{answer: "truncate", edits: []edit{e}}.source(t) }
	handins := []struct{ path, content, row, feedback string }{
		{"=1+1_late_fs-1.go", right, "'=1+1_late_fs-1.go|100|marked", "Score: 100 of 100 points"},
		{"Zoë's files/a/b/fs.go", inUTF16(strings.ReplaceAll(right, "\n", "\r\n")), "Zoë's files|100|marked", "passes"},
		{"mac.zip", zipOf(t, map[string]string{"../../lab/fs.go": right, "__MACOSX/lab/fs.go": "x", "../out.txt": "x"}), "mac.zip|100|marked", "passes"},
		{"unsynced.go", with(edit{"truncate", "fs.disk.sync(c)", ""}), "unsynced.go|75|marked", "A power failure here"},
		{"thread.go", with(edit{"truncate", "fs.disk.sync(c)", "go fs.disk.sync(c)"}), "thread.go|0|read this one", "starts a goroutine"},
		{"untouched.go", untouched, "untouched.go|0|fails at its simplest use", "(not run)"},
		{"broken.go", right + "}\x1b[2J", "broken.go|0|does not compile", "fs.go does not compile"},
		{"half.go", right[:strings.Index(right, "func main()")], "half.go|0|does not compile", "cut off"},
		{"essay.pdf", "%PDF-1.4", "essay.pdf||no mark: it holds no Go code", "There is no mark"},
		{"empty/notes.txt", "", "empty||no mark: it has no fs.go", "There is no mark"},
		{"two.zip", zipOf(t, map[string]string{"a/fs.go": right, "b/fs.go": untouched}), "two.zip||no mark: it has two copies of fs.go that differ", "b/fs.go"},
		{"bomb.zip", zipOf(t, map[string]string{"fs.go": strings.Repeat(" ", 50<<20)}), "bomb.zip||no mark: it is too large", "1 MB"},
		{"cut.zip", "PK\x03\x04", "cut.zip||no mark: its zip cannot be read", "There is no mark"},
	}
	dir, class := newProject(t, untouched), t.TempDir()
	writeFile(t, class+"/in/.DS_Store", "")
	for _, h := range handins {
		writeFile(t, class+"/in/"+h.path, h.content)
	}
	before := filesIn(t, class)
	output, status := classroom(t, dir, "mark", "truncate", class+"/in", class+"/out")
	const summary = "With no mark: 5. With a rule that is not decided, for you to read: 1. Points: lowest 0, median 37.5, highest 100. " +
		"The rules most often lost, and by how many: 1 crashes:"
	if status != 0 || !strings.Contains(squeeze(output), summary) {
		t.Fatalf("marking should end with %q, but has exit status %d and says:\n%s", summary, status, output)
	}

	after := filesIn(t, class)
	text, hasMark := strings.CutPrefix(after["out/marks.csv"], "\uFEFF")
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if !hasMark || err != nil || len(rows) != 1+len(handins) || !slices.Equal(rows[0][:3], []string{"handin", "points", "status"}) {
		t.Fatalf("marks.csv should have a byte-order mark, a heading and %d rows, but is (error: %v):\n%s", len(handins), err, text)
	}
	for _, h := range handins {
		if !slices.ContainsFunc(rows, func(row []string) bool { return strings.HasPrefix(strings.Join(row, "|"), h.row) }) {
			t.Errorf("marks.csv should have a row that starts %q, but is:\n%s", h.row, text)
		}
		name, _, _ := strings.Cut(h.path, "/")
		if feedback := after["out/"+name+".txt"]; !strings.Contains(feedback, h.feedback) || strings.Contains(feedback, "\x1b") {
			t.Errorf("the feedback for %s should say %q, in plain text, but is:\n%s", name, h.feedback, feedback)
		}
	}
	if added := len(after) - len(before); added != 1+len(handins) {
		t.Errorf("marking should add marks.csv and %d files of feedback, but adds %d files", len(handins), added)
	}

	writeFile(t, class+"/out/marks.csv", "edited")
	output, status = classroom(t, dir, "mark", "truncate", class+"/in", class+"/out")
	if status == 0 || !strings.Contains(output, "you may have edited it") || readFile(t, class+"/out/marks.csv") != "edited" {
		t.Errorf("marking again should leave marks.csv alone and say why, but has exit status %d:\n%s", status, output)
	}
}

func TestSlipsInMarking(t *testing.T) {
	t.Parallel()
	dir, class := newProject(t, readFile(t, top+"fs.go")), t.TempDir()
	writeFile(t, class+"/in/a.go", "")
	for words, args := range map[string][]string{
		"usage:":                 {"mark", "rename"},
		"one of these names":     {"mark", "nonsense", class + "/in", class + "/out"},
		"have to be in a folder": {"mark", "rename", class + "/in/a.go", class + "/out"},
		"a folder of their own":  {"mark", "rename", class + "/in", class + "/in"},
		"no such file":           {"gradescope", "rename", class + "/missing"},
	} {
		if output, status := classroom(t, dir, args...); status == 0 || !strings.Contains(output, words) {
			t.Errorf("classroom %q should fail with %q, but has exit status %d:\n%s", args, words, status, output)
		}
	}
	if files := filesIn(t, class); len(files) != 1 {
		t.Errorf("a command that fails should write nothing, but the files are %v", slices.Collect(maps.Keys(files)))
	}
}

func TestGradescopeHasEachRulesPointsAndReason(t *testing.T) {
	t.Parallel()
	dir, handin := newProjectWithHandin(t, testCase{answer: "truncate", edits: []edit{{"truncate", "fs.disk.sync(c)", ""}}}.source(t))
	output, _ := classroom(t, dir, "gradescope", "truncate", handin)
	var results struct {
		Tests []struct {
			Name, Output string
			Score        int
			MaxScore     int `json:"max_score"`
		}
	}
	if err := json.Unmarshal([]byte(output), &results); err != nil {
		t.Fatalf("the output should be JSON (%v):\n%s", err, output)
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
