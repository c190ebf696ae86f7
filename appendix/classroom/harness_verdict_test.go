package main_test

// This file gets a verdict from the checker, and compares it with what a run wants.

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"
)

const pageLines = 100

var (
	keptRule      = regexp.MustCompile(`(?m)^ok .*`)
	goroutineDump = regexp.MustCompile(`goroutine \d+ .*\[`)
)

type verdict struct {
	text   string
	status int
}

// verdictIn runs the checker in the project dir.
func verdictIn(t *testing.T, dir string, flags ...string) verdict {
	t.Helper()
	text, status := execute(t, dir, append([]string{testProgram, "-test.run", "Schedules"}, flags...)...)
	return verdict{text, status}
}

var verdicts sync.Map // by flags and source, since the laws and the tables want many of the same

// verdictOn runs the checker on source, unless another test has done so.
func verdictOn(t *testing.T, source string, flags ...string) verdict {
	t.Helper()
	key := fmt.Sprintf("%q%s", flags, source)
	v, isKnown := verdicts.Load(key)
	if !isKnown {
		dir := copyProject(t, source)
		defer removeProject(t, dir) // at once, so that the test's next copy has the same path
		v = verdictIn(t, dir, flags...)
		verdicts.Store(key, v)
	}
	return v.(verdict)
}

type ruleForGradescope struct {
	Name, Output string
	Score        int
	MaxScore     int `json:"max_score"`
}

func rulesForGradescope(t *testing.T, lab, source string) []ruleForGradescope {
	t.Helper()
	handin := t.TempDir() + "/fs.go"
	writeFile(t, handin, source)
	output, _ := classroom(t, top, "gradescope", lab, handin)
	var results struct{ Tests []ruleForGradescope }
	if json.Unmarshal([]byte(output), &results) != nil {
		t.Fatalf("there is no verdict:\n%s", output)
	}
	return results.Tests
}

func (r run) check(t *testing.T, dir string) {
	t.Helper()
	r.compare(t, verdictIn(t, dir, r.flags...))
}

// compare reports each way in which a verdict is not as wanted.
func (r run) compare(t *testing.T, v verdict) {
	t.Helper()
	if faults := r.faults(v.text, v.status); faults != nil {
		t.Errorf("with the flags %q, the verdict\n%s\nIt is:\n%s", r.flags, strings.Join(faults, "\n"), v.text)
	}
}

func (r run) faults(verdict string, status int) (faults []string) {
	if want := map[string]int{passes: 0, fails: 1}[r.outcome]; status != want {
		faults = append(faults, fmt.Sprintf("should have exit status %d, but has %d", want, status))
	}
	text := squeeze(keptRule.ReplaceAllString(verdict, ""))
	for _, words := range r.says {
		if !strings.Contains(text, squeeze(words)) {
			faults = append(faults, "should say: "+words)
		}
	}
	for _, words := range r.neverSays {
		if strings.Contains(text, squeeze(words)) {
			faults = append(faults, "should never say: "+words)
		}
	}
	if n := strings.Count(strings.TrimRight(verdict, "\n"), "\n") + 1; n > pageLines {
		faults = append(faults, fmt.Sprintf("should fit in %d lines, but has %d", pageLines, n))
	}
	if goroutineDump.MatchString(verdict) {
		faults = append(faults, "should have no goroutine dump")
	}
	return faults
}

func squeeze(text string) string { return strings.Join(strings.Fields(text), " ") }

// If the comparison let everything through, every case would pass.
func TestWrongVerdictsAreNoticed(t *testing.T) {
	cases, err := parseTable("t", "== a\nrun\nfails\nsays a race\nnever says cannot tell")
	must(t, err)
	for _, test := range []struct {
		verdict string
		status  int
		want    string
	}{
		{"a\n  race\n", 1, ""},
		{"a race\n", 0, "should have exit status 1, but has 0"},
		{"ok    a race\n", 1, "should say: a race"},
		{"a race? cannot tell\n", 1, "should never say: cannot tell"},
		{strings.Repeat("a race\n", 101), 1, "should fit in 100 lines, but has 101"},
		{"a race\ngoroutine 1 [running]:\n", 1, "should have no goroutine dump"},
	} {
		if got := strings.Join(cases[0].runs[0].faults(test.verdict, test.status), "; "); got != test.want {
			t.Errorf("the faults of the verdict %q should be %q, but are %q", test.verdict, test.want, got)
		}
	}
}
