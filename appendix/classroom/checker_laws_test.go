package main_test

// These tests try the laws in the checker's manual, on hand-ins that are generated from the
// model answers. Even -long tries only a sample of them. This tries them all:
//
//	go test ./appendix/classroom -run Law -all -timeout 2h

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// A report is the verdict on a lab, taken apart.
type report struct {
	text  string
	rules []string // the line of each
	score int
}

var (
	ruleLine  = regexp.MustCompile(`(?m)^(ok  |ok\* |FAIL|skip)  .*`)
	scoreLine = regexp.MustCompile(`(?m)^Score: (\d+) of`)
)

// reportOn grades source for the lab of a model answer.
func reportOn(t *testing.T, answer, source string) report {
	t.Helper()
	lab, _, _ := strings.Cut(answer, "-")
	text := verdictOn(t, source, "-lab", lab).text
	rules, match := ruleLine.FindAllString(text, -1), scoreLine.FindStringSubmatch(text)
	if rules == nil || match == nil {
		t.Fatalf("there is no verdict:\n%s", text)
	}
	score, err := strconv.Atoi(match[1])
	must(t, err)
	return report{text, rules, score}
}

func (r report) compiles() bool { return !strings.Contains(r.text, "fs.go does not compile") }

// broken returns the names of the rules that have a counterexample, as far as any colon.
func (r report) broken() (names []string) {
	for _, line := range r.rules {
		if name, isBroken := strings.CutPrefix(line, "FAIL  "); isBroken {
			name, _, _ = strings.Cut(name, ":")
			names = append(names, name)
		}
	}
	return names
}

func (r report) String() string { return r.text }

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
	for _, c := range sampleOfLaw(cases, 6) {
		t.Run(c.title, func(t *testing.T) {
			t.Parallel()
			r := reportOn(t, c.answer, c.source(t))
			if !r.compiles() {
				t.Fatalf("the mutant should compile:\n%v", r)
			}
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
	for _, m := range sampleOfLaw(mutants, 5) {
		t.Run(m.line, func(t *testing.T) {
			t.Parallel()
			source, err := applyPatch(readFile(t, top+"fs.go"), m.patch)
			must(t, err)
			if r := reportOn(t, m.answer, source); r.score < 100 && (r.score != 75 || !slices.Equal(r.broken(), []string{m.rule})) {
				t.Errorf("this change can break only the rule on %s, but the verdict is:\n%v", m.rule, r)
			}
		})
	}
}

type pairOfMistakes struct{ a, b, both testCase }

// isClaimed says whether the tables say that either mistake hides the other.
func (p pairOfMistakes) isClaimed() bool {
	return p.a.hiddenBy[p.b.title] != "" || p.b.hiddenBy[p.a.title] != ""
}

// pairsOfMistakes returns each two of the teacher's mistakes that can be made in one answer: those
// of which the tables say that one hides the other, and the rest.
func pairsOfMistakes(t *testing.T) (claimed, others []pairOfMistakes) {
	needTeacher(t)
	claims := 0
	for _, file := range filesLike(t, teacher+"mistakes/*.txt") {
		cases, err := parseTable(file, readFile(t, file))
		must(t, err)
		cases = slices.DeleteFunc(cases, func(c *testCase) bool {
			return c.answer == "" || c.isHandin || c.runs[0].outcome != fails || !slices.Contains(c.runs[0].flags, "-lab")
		})
		for i, a := range cases {
			claims += len(a.hiddenBy)
			for _, b := range cases[:i] {
				pair := pairOfMistakes{*a, *b, testCase{title: b.title + " + " + a.title, answer: a.answer, edits: slices.Concat(b.edits, a.edits)}}
				if a.answer == b.answer && !pair.isClaimed() {
					others = append(others, pair)
				} else if a.answer == b.answer && pair.both.fits(t) {
					claimed = append(claimed, pair)
				}
			}
		}
	}
	if claims != len(claimed) {
		t.Fatalf("the tables say %d times that a mistake is hidden, but only %d of those name one that can be made with it", claims, len(claimed))
	}
	return claimed, others
}

// Laws 2 and 3.
func TestLawOfSecondMistakes(t *testing.T) {
	t.Parallel()
	claimed, others := pairsOfMistakes(t)
	for _, pair := range slices.Concat(sampleOfTable(claimed, 0), sampleOfLaw(others, 14)) {
		t.Run(pair.both.title, func(t *testing.T) {
			t.Parallel()
			if !pair.both.fits(t) {
				t.Skip("both change the same text")
			}
			both := reportOn(t, pair.both.answer, pair.both.source(t))
			if !both.compiles() && !pair.isClaimed() {
				t.Skip("the two do not compile together")
			}
			both.wantMistake(t, pair.a, pair.b)
			both.wantMistake(t, pair.b, pair.a)
		})
	}
}

// wantMistake holds the verdict on two mistakes against that on c alone. If the tables say that
// the other hides c, it tests that claim: the verdict must then be the one on the other alone.
func (both report) wantMistake(t *testing.T, c, other testCase) {
	alone, otherAlone := reportOn(t, c.answer, c.source(t)), reportOn(t, other.answer, other.source(t))
	var mended []string
	for i, line := range alone.rules {
		if name, isBroken := strings.CutPrefix(line, "FAIL  "); isBroken && strings.HasPrefix(both.rules[i], "ok ") {
			mended = append(mended, name)
		}
	}
	stillShows := both.score != otherAlone.score || !slices.Equal(both.broken(), otherAlone.broken())
	switch claim := c.hiddenBy[other.title]; {
	case claim == whollyHidden && stillShows:
		t.Errorf("%q is said to be hidden by %q, but changes its verdict:\n%v", c.title, other.title, both)
	case claim == whollyHidden:
	case both.score > alone.score:
		t.Errorf("%q gets %d points, but %d with a second mistake:\n%v", c.title, alone.score, both.score, both)
	case claim == partlyHidden && (mended == nil || !stillShows):
		t.Errorf("%q is said to be partly hidden by %q, but is hidden wholly or not at all:\n%v", c.title, other.title, both)
	case claim != partlyHidden && mended != nil:
		t.Errorf("%q breaks %q, but with a second mistake that has a plain ok", c.title, mended)
	}
}
