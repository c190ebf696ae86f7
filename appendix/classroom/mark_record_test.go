package main

// The same command is always safe to run again. These tests have a grader of their own, which takes no time.

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

// A term is a teacher's folders over many runs. An answer's points are its length plus that of the file lab.
type term struct {
	*testing.T
	dir      string
	graded   atomic.Int32
	isFaulty bool // the machine gives no mark
}

func (t *term) write(name, text string) { files{name: text}.writeIn(t.T, t.dir) }

func (t *term) read(name string) string {
	text, _ := os.ReadFile(t.dir + name) // a missing file is an empty one
	return string(text)
}

func (t *term) results() files {
	all := files{}
	listing, _ := os.ReadDir(t.dir + "/out")
	for _, file := range listing {
		if file.Name() != recordFile && file.Name() != unfinishedFile {
			all[file.Name()] = t.read("/out/" + file.Name())
		}
	}
	return all
}

// mark is interrupted in the grading that follows the first few.
func (t *term) mark(folder string, few int32) (output string, err error) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var said strings.Builder
	b := &builder{files: []string{t.dir + "/lab"}}
	m := &marking{grader: &grader{builder: b, job: job{Lab: "lab"}, rules: []finding{{Rule: "rule"}}}, output: &said, checksum: checksumOfChecker(b.files)}
	t.graded.Store(0)
	m.markAnswer = func(_ context.Context, a answer) (*mark, error) {
		if t.graded.Add(1) > few {
			interrupt()
		} else if t.isFaulty {
			return nil, errors.New("the machine is faulty")
		}
		points := len(a.source) + len(t.read("/lab"))
		return &mark{Points: points, Status: "marked", Earned: []int{points}}, nil
	}
	d, err := readDownload(t.dir+folder, t.dir+"/out", nil)
	if err == nil {
		err = m.run(ctx, d, t.dir+"/out")
	}
	return said.String(), err
}

func TestLawOfRunningAgain(test *testing.T) {
	for seed := range uint64(30) {
		t, random, story := &term{T: test, dir: test.TempDir()}, rand.New(rand.NewPCG(seed, 2)), ""
		inGradebook, isEdited := map[string]string{}, map[string]bool{} // the teacher copies each new row there
		t.write("/a/a0.go", "")
		t.write("/b/b0.go", "")
		for range 25 {
			folder, few, before := []string{"a", "a", "b"}[random.IntN(3)], int32(99), t.results()
			switch step := random.IntN(9); step {
			case 0, 1, 2:
				t.write(fmt.Sprint("/", folder, "/", folder, random.IntN(5), ".go"), strings.Repeat(" ", random.IntN(3)))
				story += "a hand-in arrives; "
			case 3:
				t.write("/lab", strings.Repeat(" ", 10*random.IntN(2)))
				story += "a weight is set; "
			case 4:
				t.write("/out/"+recordFile, t.read("/out/"+recordFile)+"\n"+`{"Handin":"a0.go","Mark":{"Points":1}`[:random.IntN(38)])
				story += "a full disk cuts a line; "
			default:
				if names := slices.Sorted(maps.Keys(before)); names != nil {
					name := names[random.IntN(len(names))]
					if isEdited[name] = step%2 == 0; isEdited[name] {
						t.write("/out/"+name, "edited")
					} else {
						os.Remove(t.dir + "/out/" + name)
					}
					story += fmt.Sprint(name, " is edited: ", isEdited[name], "; ")
				}
			}
			if before = t.results(); random.IntN(4) == 0 {
				few = random.Int32N(2)
			}
			said, err := t.mark("/"+folder, few)
			story += fmt.Sprintf("then %s is marked:\n%s\n", folder, said)
			after := t.results()
			for name, text := range before {
				if after[name] != text {
					t.Fatalf("%s has been overwritten or removed. The story is:\n%s", name, story)
				}
			}
			if (err != nil) != (t.graded.Load() > few) {
				t.Fatalf("a run should fail just if it is interrupted, but its error is %v. The story is:\n%s", err, story)
			} else if err != nil {
				continue
			}
			for name, text := range after {
				if _, isOld := before[name]; !isOld && strings.HasSuffix(name, ".csv") {
					if name == marksFile {
						clear(inGradebook)
					}
					for _, r := range rowsIn(text) {
						if inGradebook[r.Handin] == r.Cells && !strings.Contains(story, "weight") {
							t.Fatalf("%s repeats the row of %s. The story is:\n%s", name, r.Handin, story)
						}
						inGradebook[r.Handin] = r.Cells
					}
				}
			}
			handins, _ := os.ReadDir(t.dir + "/" + folder)
			for _, h := range handins {
				points, hasFeedback := len(t.read("/"+folder+"/"+h.Name()))+len(t.read("/lab")), false
				for name, text := range after {
					hasFeedback = hasFeedback || strings.HasPrefix(name, h.Name()) && isEdited[name] || strings.HasPrefix(text, fmt.Sprint(h.Name(), ": ", points, " points"))
				}
				if !hasFeedback || !strings.HasPrefix(inGradebook[h.Name()], fmt.Sprint(h.Name(), "\t", points, "\t")) {
					t.Fatalf("%s should have %d points, in its latest row and its feedback. The story is:\n%s", h.Name(), points, story)
				}
			}
			if said, _ := t.mark("/"+folder, 99); t.graded.Load() > 0 || !maps.Equal(t.results(), after) || !strings.Contains(said, "Nothing is new") {
				t.Fatalf("at once the same command should do nothing, but says:\n%s\nThe story is:\n%s", said, story)
			}
		}
	}
}

// These files are as the release with no record wrote them.
func TestFoldersOfAnEarlierRelease(test *testing.T) {
	const head = "\uFEFFhandin,points,status,rule,student,id,late"
	const unfinished = head + ",broken rules,checksum\r\na.go,7,marked,7,,,,1,sha256:0\r\n"
	for _, c := range []struct{ file, text, wantSheet, wantRows, wantLeft string }{
		{marksFile, head + "\r\na.go,0,marked,0,,,\r\n", "marks.2.csv", "[b.go]", ""},
		{unfinishedFile, unfinished + `"b.g`, marksFile, "[a.go b.go]", ""},
		{unfinishedFile, unfinished + "other.go,7,marked,7,,,,1,sha256:0\r\n", marksFile, "[a.go b.go]", "other.go,7"},
	} {
		t := &term{T: test, dir: files{"in/a.go": "", "in/b.go": "", "out/" + c.file: c.text}.folder(test)}
		said, err := t.mark("/in", 99)
		var rows []string
		for _, r := range rowsIn(t.read("/out/" + c.wantSheet)) {
			rows = append(rows, r.Handin)
		}
		if left := t.read("/out/" + unfinishedFile); err != nil || fmt.Sprint(rows) != c.wantRows || !strings.Contains(left, c.wantLeft) || (left == "") != (c.wantLeft == "") {
			t.Errorf("after %q, %s should have %s, but has %s, and %s holds %q (error: %v):\n%s", c.text, c.wantSheet, c.wantRows, rows, unfinishedFile, left, err, said)
		}
	}
}

// The record knows nothing of the edited files.
func TestMarkingAgainOverwritesNothing(test *testing.T) {
	t := &term{T: test, dir: files{"in/a.go": "", "in/b.go": "", "out/a.go.txt": "edited", "out/" + marksFile: "edited"}.folder(test)}
	for range 2 {
		said, err := t.mark("/in", 99)
		all := t.results()
		if err != nil || !strings.Contains(said, "its feedback is in a.go.2.txt") || len(all) != 5 || all["a.go.txt"] != "edited" || all[marksFile] != "edited" {
			t.Fatalf("the edits should be kept, with one new spreadsheet and one new file of feedback for each hand-in, but the files are %q (error: %v):\n%s", all, err, said)
		}
	}
}

func TestEarlierRowsAreNamedAsInTheirSpreadsheet(test *testing.T) {
	t := &term{T: test, dir: files{"in/a.go": "", "out/" + marksFile: "handin,student,id,late\nb\\xe9.go,,,\nc\x1b.go,,,\n"}.folder(test)}
	if said, err := t.mark("/in", 99); err != nil || !strings.Contains(said, `still hold: b\xe9.go, c·.go.`) {
		t.Errorf("the rows of no student should be named as they stand, but with no control character (error: %v):\n%s", err, said)
	}
}

func TestFaultsOfTheMachineInMarking(test *testing.T) {
	t := &term{T: test, dir: files{"in/a.go": "", "out/" + unfinishedFile + ".new/x": ""}.folder(test), isFaulty: true}
	if said, err := t.mark("/in", 99); err == nil || strings.Contains(said, "1 of 1") {
		t.Errorf("a row that cannot be written should stop the run, and not be printed, but the error is %v:\n%s", err, said)
	}
	t.isFaulty = false
	os.RemoveAll(t.dir + "/out/" + unfinishedFile + ".new")
	if said, _ := t.mark("/in", 99); !strings.HasPrefix(t.read("/out/a.go.txt"), "a.go: 0 points") {
		t.Errorf("the feedback should no longer tell of a fault that has passed, but is %q:\n%s", t.read("/out/a.go.txt"), said)
	}
	other, err := openRecord(t.dir + "/out")
	if _, refusal := t.mark("/in", 99); err != nil || !strings.Contains(fmt.Sprint(refusal), "another run") {
		t.Fatalf("a second run at the same time should be refused, but the errors are %v and %v", err, refusal)
	}
	defer other.file.Close()

	results := []result{{handin: handin{entries: []entry{{path: "a.go"}}}, mark: &mark{Points: 75}}}
	other.addUnfinished(nil, results[0], "")
	t.write("/out/"+unfinishedFile, strings.Replace(t.read("/out/"+unfinishedFile), "75", "80", 1))
	if other.removeUnfinished(nil, results); !strings.Contains(t.read("/out/"+unfinishedFile), "a.go,80") {
		t.Errorf("%s should be left, since the teacher has edited it", unfinishedFile)
	}
}
