package main_test

// Each case in a table is a subtest, named by its file and its title:
//
//	go test ./appendix/classroom -run 'Cases/state/goes_stale'
//	go test ./appendix/classroom -run 'Mistakes/rename'

import (
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// The checker must be right about a change to fs.go, or say that it cannot tell.
func TestCases(t *testing.T) {
	t.Parallel()
	runTables(t, "testdata")
}

// Each model answer must pass its lab, and each plausible mistake in it must fail.
func TestMistakes(t *testing.T) {
	t.Parallel()
	needTeacher(t)
	runTables(t, teacher+"mistakes")
}

func runTables(t *testing.T, folder string) {
	for _, file := range sampleOfTable(filesLike(t, folder+"/*.txt"), 2) {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			t.Parallel()
			cases, err := parseTable(file, readFile(t, file))
			must(t, err)
			for _, c := range sampleOfTable(cases, 1) {
				t.Run(c.title, c.test)
			}
		})
	}
}

func (c testCase) test(t *testing.T) {
	t.Parallel()
	t.Log("the case is at", c.place)
	if c.answer != "" && !strings.HasPrefix(c.place, teacher) {
		t.Fatal("a case that starts from a model answer belongs in appendix/teacher/mistakes, where students do not see it")
	}
	source := c.source(t)
	for _, r := range c.runs {
		r.says, r.neverSays = withLineNumbers(t, r.says, source), withLineNumbers(t, r.neverSays, source)
		if c.isHandin {
			dir, handin := newProjectWithHandin(t, source)
			r.flags = append([]string{"-handin", handin}, r.flags...)
			r.check(t, dir)
		} else {
			r.compare(t, verdictOn(t, source, r.flags...))
		}
	}
}

var lineOf = regexp.MustCompile(`\{line of (.+?)\}`)

// withLineNumbers fills in each {line of TEXT}.
func withLineNumbers(t *testing.T, phrases []string, source string) (filled []string) {
	for _, words := range phrases {
		for _, match := range lineOf.FindAllStringSubmatch(words, -1) {
			if n := strings.Count(source, match[1]); n != 1 {
				t.Fatalf("fs.go should hold %q once, but holds it %d times", match[1], n)
			}
			before, _, _ := strings.Cut(source, match[1])
			words = strings.Replace(words, match[0], strconv.Itoa(strings.Count(before, "\n")+1), 1)
		}
		filled = append(filled, words)
	}
	return filled
}
