package main

// The results are a function of the inputs. These tests have a grader of their own, which takes no time.

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
)

// A term is a teacher's folders over many runs. An answer's points are its length plus that of the file lab.
// They are not decided if it has a "?", and a "!" is a fault of the machine.
type term struct {
	*testing.T
	dir    string
	graded atomic.Int32
}

func (t *term) write(name, text string) { files{name: text}.writeIn(t.T, t.dir) }

func (t *term) read(name string) string {
	text, _ := os.ReadFile(t.dir + "/" + name) // a missing file is an empty one
	return string(text)
}

func (t *term) glob(pattern string) files {
	all := files{}
	names, _ := fs.Glob(os.DirFS(t.dir), pattern)
	for _, name := range names {
		all[name] = t.read(name)
	}
	return all
}

func (t *term) mark(out string) (output string, err error) {
	var said strings.Builder
	b := &builder{files: []string{t.dir + "/lab"}}
	g := &grader{builder: b, job: job{Lab: "lab"}, rules: []finding{{Rule: "rule"}}, timeLimit: 1 << 60}
	m := &marking{grader: g, output: &said, checksum: checksumOfChecker(b.files)}
	t.graded.Store(0)
	m.gradeSource = func(_ context.Context, source string) (*verdict, error) {
		rule := ruling{name: "rule", points: len(source + t.read("lab")), status: kept}
		if t.graded.Add(1); strings.Contains(source, "!") {
			return nil, errors.New("the machine is faulty")
		} else if strings.Contains(source, "?") {
			rule.status = notDecided
		}
		return &verdict{rules: []ruling{rule}}, nil
	}
	d, err := readDownload(t.Context(), t.dir+"/in", t.dir+"/"+out, naming{isCanvas: true})
	if err == nil {
		err = m.run(t.Context(), d, t.dir+"/"+out)
	}
	return said.String(), err
}

func TestLawOfRunningAgain(test *testing.T) {
	defer func() { rename = os.Rename }()
	for seed := range uint64(10) {
		t, random := &term{T: test, dir: files{"in/z_9_1_fs.go": ""}.folder(test)}, rand.New(rand.NewPCG(seed, 2))
		edits := files{} // under the teacher's words is the feedback that they have replaced, for as long as it holds
		for step := range 25 {
			handin, other := fmt.Sprint("in/s", random.IntN(4), ".go"), fmt.Sprint("in/s", random.IntN(4), ".go")
			feedback, words := "out/"+handin[3:]+".txt", fmt.Sprint("edit ", step)
			switch random.IntN(10) {
			case 0, 1, 2:
				t.write(handin, []string{"", "a", "bb", "?"}[random.IntN(4)])
			case 3:
				os.Rename(t.dir+"/"+handin, t.dir+"/"+[]string{other, "removed"}[random.IntN(2)])
			case 4:
				t.write("lab", strings.Repeat(" ", random.IntN(3)))
			case 5:
				t.write("out/overrides.csv", fmt.Sprint("student,points,note\n9,", step))
			case 6:
				for name, text := range t.glob("out/.cache/*") {
					t.write(name, strings.Replace(text, `"Points":`, `"Points":1`, 1))
				}
			case 7:
				os.RemoveAll(t.dir + "/out/" + []string{".cache", marksFile}[random.IntN(2)])
			default:
				if old := t.read(feedback); old != "" && !strings.HasPrefix(old, "edit") {
					t.write(feedback, words)
					edits[words] = old
				}
			}
			for random.IntN(2) == 0 { // a kill or a full disk lets only some changes take effect
				left := random.IntN(8)
				rename = func(from, to string) error {
					if left--; left < 0 {
						return syscall.ENOSPC
					}
					return os.Rename(from, to)
				}
				t.mark("out")
				t.write("out/"+partialFile, "half")
			}
			rename = os.Rename
			said, err := t.mark("out")
			os.RemoveAll(t.dir + "/first")
			t.write("first/overrides.csv", t.read("out/overrides.csv"))
			t.mark("first")
			got, want := t.glob("out/[^o]*"), files{}
			for name, text := range t.glob("first/[^o]*") {
				name = "out" + strings.TrimPrefix(name, "first")
				want[name] = text
				for words, replaced := range edits {
					if replaced == text {
						want[name] = words
					}
				}
			}
			delete(got, "out/.cache")
			if delete(want, "out/.cache"); err != nil || !maps.Equal(got, want) {
				t.Fatalf("seed %d, step %d: want the files\n%q, but got\n%q, %v\n%s", seed, step, want, got, err, said)
			}
			for words := range edits {
				if slices.Contains(slices.Collect(maps.Values(t.glob("out/old/*/*"))), words) {
					delete(edits, words)
				} else if !slices.Contains(slices.Collect(maps.Values(got)), words) {
					t.Fatalf("seed %d, step %d: the teacher's %q is lost:\n%s", seed, step, words, said)
				}
			}
		}
	}
}

func TestWhatEachRunGradesAndSays(test *testing.T) {
	t := &term{T: test, dir: test.TempDir()}
	files{"in/a_1_5_fs.go": "1", "in/b_2_5_fs.go": "1", "in/=c.go": "?", "in/2": ""}.writeIn(test, t.dir)
	const overrides, head = "out/overrides.csv", "student,points,note\n"
	for _, c := range []struct {
		file, text string
		graded     int32
		says       string
	}{
		{overrides, head + "\nnobody,1", 0, `line 3: "nobody" fits 0 students`},
		{overrides, head + "2,1", 0, `line 2: "2" fits 2 students`},
		{overrides, head + "1,NaN", 0, `line 2: the points are "NaN"`},
		{overrides, head + "1,5\na_1_5_fs.go,6", 0, "line 3 is for the same student as line 2"},
		{overrides, head + "1,5,late, twice", 0, "line 2 seems to split a cell"},
		{overrides, head + "1,87,5", 0, "line 2 seems to split a cell"},
		{overrides, "1,5,late", 0, "line 1 has to be the heading"},
		{overrides, head + "1,5,Zo\xeb", 0, "save it as UTF-8"},
		{overrides, head, 2, "=c.go,,\"read this one: 1 points are not decided, so there is no mark"},
		{overrides, "\uFEFF;;\r\nPoints;Student;Note\r\n 87,5 ;'=c.go;\"a; b\"", 0, "this mark. a; b"},
		{overrides, head + "=c.go,\"80,5\"", 0, "Changed row: '=c.go, from 87.5 to 80.5."},
		{"in/a_1_5_fs.go", "22", 1, "Changed row: a_1_5_fs.go, from 1 to 2.\nThe marks"},
		{overrides, head + "=c.go,80.5", 0, "=c.go has 80.5, and the grader gives 0, with 1 not decided."},
		{"in/=c.go", "22", 0, "Changed row: '=c.go keeps 80.5, though the grader's points go from 0 to 2."},
		{"in/d.go", "22", 0, "New row: d.go, with 2.\nThe marks"},
		{"in/d.go", "!", 1, "no mark; mend it and run again: d.go"},
		{"out/marks.csv", "edited", 0, "move marks.csv away"},
	} {
		t.write(c.file, c.text)
		said, err := t.mark("out")
		said += fmt.Sprintln(err) + t.read("out/marks.csv") + t.read("out/=c.go.txt")
		if !strings.Contains(said, c.says) || t.graded.Load() != c.graded || t.read(c.file) != c.text {
			t.Errorf("with %q in %s, a run should leave that, grade %d and say %q, but grades %d:\n%s",
				c.text, c.file, c.graded, c.says, t.graded.Load(), said)
		}
	}
	other, _ := openOutFolder(t.dir + "/out")
	defer other.Close()
	if _, err := t.mark("out"); !strings.Contains(fmt.Sprint(err), "another run") {
		t.Errorf("a second run at the same time should be refused, but the error is %v", err)
	}
}

func TestFolderWithNumberedFilesLosesNothing(test *testing.T) {
	const sheet = "\uFEFFhandin,points,status,rule,student,id,late,not marked\r\na.go,95,marked,0,,,,\r\n"
	stay := files{"out/.record": "\n" + `{"Handin":"a.go"}`, "out/notes.txt": "mine", "out/mine.csv": sheet}
	move := files{"marks.2.csv": sheet, "unfinished.csv": sheet, "a.go.txt": "edited", "a.go.2.txt": "edited too",
		"gone.go.2.txt": "gone.go: 75 points\n", "gone.pdf.txt": "gone.pdf\n\nThere is no mark"}
	t := &term{T: test, dir: files{"in/a.go": "", "out/marks.csv": sheet}.folder(test)}
	stay.writeIn(test, t.dir)
	move.writeIn(test, t.dir+"/out")
	if _, err := t.mark("out"); err == nil || t.read("out/marks.csv") != sheet {
		t.Fatal("a marks.csv that has no checksum should stop the run, and stay")
	}
	os.Remove(t.dir + "/out/marks.csv")
	said, err := t.mark("out")
	for name, text := range move {
		stay["out/old/*/"+name] = text
	}
	for pattern, text := range stay {
		if got := slices.Collect(maps.Values(t.glob(pattern))); !slices.Equal(got, []string{text}) {
			t.Errorf("%s should hold %q, but holds %q (error: %v):\n%s", pattern, text, got, err, said)
		}
	}
}
