package main_test

// These tests try the laws in the checker's manual, on hand-ins that are generated from the
// model answers. Each tries a seeded sample of its cases. This tries them all:
//
//	go test ./appendix/classroom -run Law -all -timeout 2h

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
)

var allFlag = flag.Bool("all", false, "try every generated case of the laws, and not a sample")

func sample[T any](cases []T, n int) []T {
	if *allFlag {
		return cases
	}
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(cases), func(i, j int) { cases[i], cases[j] = cases[j], cases[i] })
	return cases[:min(n, len(cases))]
}

// A report is a verdict, as Gradescope is given it.
type report struct {
	Output string
	Tests  []struct {
		Name, Output string
		Score        int
		MaxScore     int `json:"max_score"`
	}
}

var reports sync.Map // by source, since many pairs share a mistake

// reportOn grades a hand-in for the lab of a model answer.
func reportOn(t *testing.T, answer, source string) (r report) {
	t.Helper()
	lab, _, _ := strings.Cut(answer, "-")
	output, isKnown := reports.Load(lab + source)
	if !isKnown {
		handin := t.TempDir() + "/fs.go"
		writeFile(t, handin, source)
		output, _ = classroom(t, top, "gradescope", lab, handin)
		reports.Store(lab+source, output)
	}
	if json.Unmarshal([]byte(output.(string)), &r) != nil {
		t.Fatalf("there is no verdict:\n%s", output)
	}
	return r
}

func (r report) score() (points int) {
	for _, rule := range r.Tests {
		points += rule.Score
	}
	return points
}

// broken returns the names of the rules that have a counterexample, as far as any colon.
func (r report) broken() (names []string) {
	for _, rule := range r.Tests {
		if name, _, _ := strings.Cut(rule.Name, ":"); strings.HasPrefix(rule.Output, "This rule is broken") {
			names = append(names, name)
		}
	}
	return names
}

func (r report) String() (text string) {
	for _, rule := range r.Tests {
		text += rule.Output + "\n"
	}
	return text + r.Output
}

// Law 1. These faults depend on the request alone, so no schedule and no crash has a part in them.
func TestLawOfSerialFaults(t *testing.T) {
	t.Parallel()
	var cases []testCase
	for answer, op := range map[string]string{"truncate": "TRUNCATE", "rename": "RENAME", "move": "MOVE", "quota": "DELETE"} {
		for _, when := range []string{`len(r.path) > 2`, `len(r.args[0]) > 20`, `strings.Contains(r.args[0], "ab")`, `len(r.path) > 1 && r.path[1] == "g"`} {
			for _, fault := range []string{`return nil, errRefused`, `panic("oh")`, `for {}`} {
				code := fmt.Sprintf(`if r.op == "FS_%s" && %s { %s }`, op, when, fault)
				cases = append(cases, testCase{title: code, answer: answer, edits: []edit{{"operate", "switch", code + "; switch"}}})
			}
		}
	}
	slices.SortFunc(cases, func(a, b testCase) int { return strings.Compare(a.title, b.title) })
	for _, c := range sample(cases, 6) {
		t.Run(c.title, func(t *testing.T) {
			t.Parallel()
			r := reportOn(t, c.answer, c.source(t))
			lost := slices.DeleteFunc(r.broken(), func(name string) bool { return strings.HasPrefix(name, "random") })
			if len(lost) > 1 || slices.Contains(lost, "races") || slices.Contains(lost, "crashes") {
				t.Errorf("one fault that needs no race or crash should cost one script at most, but costs %q:\n%v", lost, r)
			}
		})
	}
}

// Law 1. One at a time, and with the power on, neither a lock's mode nor a sync makes any difference.
func TestLawOfLocksAndSyncs(t *testing.T) {
	t.Parallel()
	needTeacher(t)
	type mutant struct{ answer, patch, line, rule string }
	var mutants []mutant
	for _, answer := range []string{"truncate", "rename", "move", "move-two-names"} {
		lines := strings.Split(readFile(t, teacher+"answers/"+answer+".patch"), "\n")
		for i, line := range lines {
			for _, m := range [][3]string{{", writing)", ", reading)", "races"}, {"fs.disk.sync(c)", "", "crashes"}} {
				if strings.HasPrefix(line, "+\t") && strings.Contains(line, m[0]) {
					changed := slices.Replace(slices.Clone(lines), i, i+1, strings.Replace(line, m[0], m[1], 1))
					mutants = append(mutants, mutant{answer, strings.Join(changed, "\n"), fmt.Sprint(answer, ".patch:", i+1), m[2]})
				}
			}
		}
	}
	for _, m := range sample(mutants, 5) {
		t.Run(m.line, func(t *testing.T) {
			t.Parallel()
			source, err := applyPatch(readFile(t, top+"fs.go"), m.patch)
			must(t, err)
			if r := reportOn(t, m.answer, source); r.score() < 100 && (r.score() != 75 || !slices.Equal(r.broken(), []string{m.rule})) {
				t.Errorf("this change can break only the rule on %s, but the verdict is:\n%v", m.rule, r)
			}
		})
	}
}

// pairsOfMistakes returns each two of the teacher's mistakes that can be made in one answer.
func pairsOfMistakes(t *testing.T) (pairs [][3]testCase) {
	needTeacher(t)
	for _, file := range filesLike(t, teacher+"mistakes/*.txt") {
		cases, err := parseTable(file, readFile(t, file))
		must(t, err)
		cases = slices.DeleteFunc(cases, func(c *testCase) bool {
			return c.answer == "" || c.isHandin || c.runs[0].outcome != fails || !slices.Contains(c.runs[0].flags, "-lab")
		})
		for i, a := range cases {
			for _, b := range cases[:i] {
				both := testCase{title: b.title + " + " + a.title, answer: a.answer, edits: slices.Concat(b.edits, a.edits)}
				isHidden := slices.Contains(a.hiddenBy, b.title) || slices.Contains(b.hiddenBy, a.title)
				if a.answer == b.answer && !isHidden && both.fits(t) {
					pairs = append(pairs, [3]testCase{*a, *b, both})
				}
			}
		}
	}
	return pairs
}

// Laws 2 and 3.
func TestLawOfSecondMistakes(t *testing.T) {
	t.Parallel()
	for _, pair := range sample(pairsOfMistakes(t), 10) {
		t.Run(pair[2].title, func(t *testing.T) {
			t.Parallel()
			both := reportOn(t, pair[2].answer, pair[2].source(t))
			for _, c := range pair[:2] {
				alone := reportOn(t, c.answer, c.source(t))
				if both.score() > alone.score() {
					t.Errorf("%q gets %d points, but %d with a second mistake:\n%v", c.title, alone.score(), both.score(), both)
				}
				for i, rule := range alone.Tests {
					if strings.HasPrefix(rule.Output, "This rule is broken") && strings.HasPrefix(both.Tests[i].Output, "ok ") {
						t.Errorf("%q breaks %q, but with a second mistake that has a plain ok", c.title, rule.Name)
					}
				}
			}
		})
	}
}
