package main_test

// These tests read homework as it is printed. homework_answers_test.go checks its answers.

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var kindsOfQuestion = []string{"request", "steps", "wait", "race", "crash", "damage", "bug"}

func buildProgram(t *testing.T, source string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "program")
	if output, status := execute(t, ".", "go", "build", "-o", program, source); status != 0 {
		t.Fatalf("%s does not build:\n%s", source, output)
	}
	return program
}

// homework returns the sheets that the command prints for the project's own fs.go.
func homework(t *testing.T, args ...string) []string {
	t.Helper()
	output, status := execute(t, top, append([]string{classroomProgram, "homework"}, args...)...)
	if status != 0 {
		t.Fatalf("homework %q has exit status %d:\n%s", args, status, output)
	}
	return strings.Split(output, "\f")
}

type printedQuestion struct{ kind, text, answer, reason string }

var questionHead = regexp.MustCompile(`\nQuestion \d \((\w+)\)\n`)

func questionsOn(sheet string) (questions []printedQuestion) {
	bodies := questionHead.Split(sheet, -1)[1:]
	for i, head := range questionHead.FindAllStringSubmatch(sheet, -1) {
		text, rest, _ := strings.Cut(bodies[i], "\nAnswer:\n")
		answer, reason, _ := strings.Cut(rest, "Why: ")
		questions = append(questions, printedQuestion{head[1], text, answer, reason})
	}
	return questions
}

func TestHomeworkForManySeeds(t *testing.T) {
	t.Parallel()
	classSize, students, withBugWorked := 60, 200, 14 // those have each bug, both safe and not; each stop takes a server
	if !isLong() {
		classSize, students, withBugWorked = 2, 6, 2
	}
	seeds := []string{"r5", "tundra"} // the one is safe only on a full disk, and the other has two harms at one stop
	for i := range students {
		seeds = append(seeds, fmt.Sprint("student", i))
	}
	sheets := homework(t, append([]string{"-answers"}, seeds[:classSize]...)...)
	quickKinds := strings.Join(kindsOfQuestion[:len(kindsOfQuestion)-1], ",")
	sheets = append(sheets, homework(t, append([]string{"-answers", "-kind", quickKinds}, seeds[classSize:]...)...)...)
	if len(sheets) != len(seeds) {
		t.Fatalf("%d seeds give %d sheets", len(seeds), len(sheets))
	}

	t.Run("the answers are those of a real server", func(t *testing.T) {
		programs := buildWitnesses(t, strings.Join(sheets, ""))
		for i, sheet := range sheets {
			questions := questionsOn(sheet)
			if i < classSize && len(questions) != len(kindsOfQuestion) {
				t.Fatalf("the sheet for %s should have one question of each kind:\n%s", seeds[i], sheet)
			}
			for _, q := range questions {
				if q.kind == "bug" {
					if q.wantReasonToSuitPair(t); i >= withBugWorked {
						continue
					}
				}
				t.Run(seeds[i]+" "+q.kind, func(t *testing.T) {
					t.Parallel()
					programs.confirm(t, q)
				})
			}
		}
	})

	t.Run("no two students have the same answers, even with other names", func(t *testing.T) {
		names := regexp.MustCompile(`/[a-z]\b|\b[a-z]'s|name [a-z]\b|"[a-z]"|user\d`)
		seedOf := map[string]string{}
		for i, sheet := range sheets {
			answers := ""
			for _, q := range questionsOn(sheet) {
				answers += names.ReplaceAllString(q.answer, "")
			}
			if other := seedOf[answers]; other != "" {
				t.Errorf("%s and %s have the same answers, but for names", other, seeds[i])
			}
			seedOf[answers] = seeds[i]
		}
	})

	t.Run("a class meets every case", func(t *testing.T) {
		needLong(t)
		class := squeeze(strings.Join(sheets[:classSize], ""))
		for _, words := range []string{
			"function createInSlot", "function createInNewBlock", "gives that block up", "so that block stays", "function grow", "function write",
			"It is refused", "the disk is full", "is not empty", "B waits", "B does not wait", "One outcome", "Two outcomes",
			"of garbage", "bad type", "before its first sync", "before its second sync", "after the request is answered",
			"is in both", "Both /", "which is free", "is twice", "Deadlock", "The free list decides",
			"Rule 1 is broken", "Rule 2 is broken", "Rule 3 is broken", "This pair is safe:", "too few for both",
		} {
			if !strings.Contains(class, words) {
				t.Errorf("none of %d sheets says %q", classSize, words)
			}
		}
	})

	t.Run("a sheet fits on four pages, and gives nothing away", func(t *testing.T) {
		for i, sheet := range homework(t, seeds[:classSize]...) {
			if lines := strings.Count(sheet, "\n"); lines > 4*pageLines {
				t.Errorf("the sheet for %s has %d lines, which is over four pages", seeds[i], lines)
			}
			if strings.Contains(sheet, "student") || !strings.Contains(sheets[i], seeds[i]) {
				t.Errorf("the seed %s should be shown with the answers, and only with them", seeds[i])
			}
			solved := questionsOn(sheets[i])
			for n, q := range questionsOn(sheet) {
				if want := (printedQuestion{kind: solved[n].kind, text: solved[n].text}); q != want {
					t.Errorf("without -answers, %s should have only this question:\n%s\nbut has:\n%s", seeds[i], want.text, q)
				}
			}
		}
		for line := range strings.SplitSeq(strings.Join(sheets, ""), "\n") {
			if len(line) > 100 {
				t.Errorf("this line has %d columns, which is over 100:\n%s", len(line), line)
			}
		}
	})
}

// A teacher who has handed out sheets needs the same ones again, for their answers.
func TestHomeworkNeverChanges(t *testing.T) {
	t.Parallel()
	needLong(t)
	const want = "8609734baf7b4870"
	sheets := homework(t, "-answers", "alice", "bob", "20260114", "Zoë")
	if got := fmt.Sprintf("%.8x", sha256.Sum256([]byte(strings.Join(sheets, "")))); got != want {
		t.Errorf("the sheets of four seeds have changed: their hash is %s, not %s. If that is meant, record the new hash.", got, want)
	}
}

func TestHomeworkOfOneKind(t *testing.T) {
	t.Parallel()
	needLong(t)
	for _, want := range questionsOn(homework(t, "-answers", "alice")[0]) {
		sheet := homework(t, "-kind", want.kind, "alice", "-answers")[0]
		if strings.Contains(want.text, "outcome") && strings.Count(sheet, "An outcome says") != 1 {
			t.Errorf("-kind %s should say once what an outcome is:\n%s", want.kind, sheet)
		}
		if got := questionsOn(sheet); len(got) != 1 || got[0] != want {
			t.Errorf("-kind %s should give just that question of the whole sheet:\n%s\nbut gives:\n%s", want.kind, want.text, sheet)
		}
	}
}

func TestHomeworkRefusesASeedThatLooksLikeAnother(t *testing.T) {
	t.Parallel()
	for _, seed := range []string{"al\r", "\uFEFFal", " al", "al ", "al\t", "a\u00A0l", "a\u200Bl", "al\uFE0F", "al\u3164", "al\u2800", "Zo\xEB", "\x1b[2J"} {
		output, status := execute(t, top, classroomProgram, "homework", "bob", seed)
		if named := fmt.Sprintf("the seed %+q", seed); status == 0 || !strings.Contains(output, named) || strings.Contains(output, "Question") {
			t.Errorf("homework should print no sheet, and should refuse %s by name, but has exit status %d:\n%q", named, status, output)
		}
	}
}

func TestHomeworkForAClassList(t *testing.T) {
	t.Parallel()
	needTeacher(t)
	dir := t.TempDir()
	for list, says := range map[string]string{"A\na": "line 2", "../a": "line 1", "a,7": "line 1", "\x00": "UTF-8"} {
		writeFile(t, dir+"/list", list)
		if output, _ := classroom(t, top, "homework", "-class", dir+"/list", dir); !strings.Contains(output, says) {
			t.Errorf("the list %q should be refused with %q, but gives:\n%s", list, says, output)
		}
	}
	needLong(t)
	writeFile(t, dir+"/list", "\uFEFF1042\r\n\r\n \r\n Zoë Li ")
	homework(t, "-class", dir+"/list", dir+"/out")
	first := filesIn(t, dir+"/out")
	if homework(t, "-class", dir+"/list", dir+"/out"); len(first) != 5 || !maps.Equal(filesIn(t, dir+"/out"), first) {
		t.Fatalf("there should be a secret, two sheets and two keys, even after two runs, but there are %q", first)
	}
	secret, sheet, key := strings.TrimSpace(first["secret"]), first["sheets/Zoë Li.txt"], first["keys/Zoë Li.txt"]
	if !slices.Equal(questionsOn(sheet), questionsOn(homework(t, secret+"-Zoë Li")[0])) ||
		!strings.Contains(sheet, ", for Zoë Li\n") || strings.Contains(sheet+key, secret) {
		t.Errorf("a sheet should be that of its seed, with its id, and no secret even in its key:\n%s%s", sheet, key)
	}
	for _, q := range questionsOn(key) {
		marks, _, _ := strings.Cut(strings.TrimPrefix(q.text, "Part marks, out of 4:\n"), ".\n\n")
		if q.answer == "" || !strings.Contains(readFile(t, teacher+"homework.md"), "| "+squeeze(marks)+" |") {
			t.Errorf("the key to %s should have an answer, and the part marks in homework.md, but is:\n%s", q.kind, q)
		}
	}
	writeFile(t, dir+"/list", "1042")
	if output, _ := classroom(t, top, "homework", "-class", dir+"/list", dir+"/out"); !strings.Contains(output, "Zoë Li is not in") {
		t.Errorf("a student who has a sheet but has left the list should be named, but the output is:\n%s", output)
	}
	homework(t, "-class", dir+"/list", dir+"/other", "-kind", "wait,race", "-kind", "crash")
	other := filesIn(t, dir+"/other")
	if len(questionsOn(other["keys/1042.txt"])) != 3 || other["secret"] == first["secret"] {
		t.Errorf("another folder should have another secret, and three kinds three questions, but it has %q", other)
	}
}

func TestHomeworkErrors(t *testing.T) {
	t.Parallel()
	const unfit = "no homework can be set from this fs.go"
	for _, c := range sampleOfTable([]struct {
		name, args string
		edits      []edit
		says       []string
	}{
		{"no seed", "-answers", nil, []string{"a seed is missing", "usage:", strings.Join(kindsOfQuestion, ", ")}},
		{"an unknown flag", "x -answer", nil, []string{"not defined: -answer", "usage:"}},
		{"-kind with no name", "x -kind", nil, []string{"needs an argument: -kind"}},
		{"an unknown kind", "-kind locks x", nil, []string{`"locks"`, strings.Join(kindsOfQuestion, ", ")}},
		{"fs.go does not compile", "x", []edit{{new: "func"}}, []string{"fs.go does not compile"}},
		{"a create never ends", "x", []edit{{"create", "defer fs.unlockAll(c)", "for len(path) > 0 {}"}}, []string{unfit, "never ends"}},
		{"nothing is synced", "-kind crash x", []edit{{"sync", "d.nosync", "!d.nosync"}}, []string{unfit, `the kind "crash"`}},
		{"a bug has no place", "-kind bug 3", []edit{{"delete", "unlock(c, victim.at)", "unlockAll(c)"}}, []string{unfit, "the function delete"}},
		{"writers race", "-kind race 1 2 3 4 5 6 7 8 9 10 11 12", []edit{{"walkToFile", "c, path, mode", "c, path, reading"}}, []string{unfit, "No serial order"}},
	}, 2) {
		t.Run(c.name, func(t *testing.T) {
			dir := newProject(t, testCase{edits: c.edits}.source(t))
			output, status := execute(t, dir, append([]string{classroomProgram, "homework"}, strings.Fields(c.args)...)...)
			for _, words := range c.says {
				if status == 0 || !strings.Contains(output, words) {
					t.Errorf("homework %s should fail and say %q, but has exit status %d:\n%s", c.args, words, status, output)
				}
			}
		})
	}
}

// The model answer for move keeps blocks of its own, for a log.
func TestHomeworkFromAModelAnswer(t *testing.T) {
	t.Parallel()
	needLong(t)
	dir := newProject(t, testCase{answer: "move"}.source(t))
	output, status := classroom(t, dir, "homework", "-answers", "alice")
	if status != 0 || len(questionsOn(output)) != len(kindsOfQuestion) || strings.Count(output, "fs.go has been changed") != 2 {
		t.Errorf("an fs.go that has move should give a whole key, and a warning both before it and in it, but gives:\n%s", output)
	}
}

// If a verdict compiled the files for homework, every student would wait for them.
func TestHomeworkIsLeftOutOfAVerdict(t *testing.T) {
	t.Parallel()
	needLong(t)
	dir := newProject(t, readFile(t, top+"fs.go"))
	writeFile(t, dir+"/appendix/checker/homework_sheet.go", "This is not Go.")
	const mark = "truncate: 0 of"
	if output, _ := execute(t, dir, testProgram, "-lab", "truncate"); !strings.Contains(output, mark) {
		t.Errorf("a verdict should not read homework_sheet.go, and should say %q:\n%s", mark, output)
	}
}
