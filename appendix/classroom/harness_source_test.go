package main_test

// This file turns a case into the text of an fs.go.

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

const (
	top     = "../../"
	teacher = top + "appendix/teacher/"
)

// needTeacher skips a test in the students' copy of the project.
func needTeacher(t testing.TB) {
	t.Helper()
	if _, err := os.Stat(teacher); errors.Is(err, os.ErrNotExist) {
		t.Skip("this needs the model answers in appendix/teacher, which the students' copy leaves out")
	}
}

// source returns fs.go with the case's model answer and edits.
func (c testCase) source(t testing.TB) string {
	t.Helper()
	text := readFile(t, top+"fs.go")
	var err error
	if c.answer != "" {
		needTeacher(t)
		if text, err = applyPatch(text, readFile(t, teacher+"answers/"+c.answer+".patch")); err != nil {
			t.Fatalf("%s.patch does not apply: %v", c.answer, err)
		}
	}
	for _, e := range c.edits {
		if text, err = e.apply(text); err != nil {
			t.Fatalf("the case does not fit fs.go: %v", err)
		}
	}
	return text
}

// fits says whether each edit still finds its text, after those before it.
func (c testCase) fits(t *testing.T) bool {
	text := testCase{answer: c.answer}.source(t)
	var err error
	for _, e := range c.edits {
		if text, err = e.apply(text); err != nil {
			return false
		}
	}
	return true
}

func (e edit) apply(text string) (string, error) {
	if e.name == "" {
		return text + e.new, nil
	}
	// A declaration runs to the next line that starts with a closing bracket.
	const pattern = `(?ms)^(func (\([^)]*\) )?%[1]s\(|type %[1]s struct|var %[1]s |%[1]s \($).*?^[})]`
	span := regexp.MustCompile(fmt.Sprintf(pattern, regexp.QuoteMeta(e.name))).FindStringIndex(text)
	if span == nil {
		return "", fmt.Errorf("there is no declaration of %s", e.name)
	}
	old := strings.Join(strings.Fields(regexp.QuoteMeta(e.old)), `\s+`)
	at := regexp.MustCompile(old).FindStringIndex(text[span[0]:span[1]])
	if old == "" || at == nil {
		return "", fmt.Errorf("%s does not hold %q", e.name, strings.TrimSpace(e.old))
	}
	return text[:span[0]+at[0]] + strings.TrimSpace(e.new) + text[span[0]+at[1]:], nil
}

// applyPatch applies a unified diff of one file. It ignores line numbers, so the old
// lines of each hunk must occur exactly once after the hunk before it.
func applyPatch(text, patch string) (string, error) {
	hunks := strings.Split(strings.TrimSuffix(patch, "\n"), "\n@@")[1:]
	if len(hunks) == 0 {
		return "", errors.New("it has no hunks")
	}
	done, rest := "", "\n"+text
	for _, hunk := range hunks {
		before, after := "\n", ""
		for _, line := range strings.Split(hunk, "\n")[1:] {
			if !strings.HasPrefix(line, "+") {
				before += line[min(1, len(line)):] + "\n"
			}
			if !strings.HasPrefix(line, "-") {
				after += "\n" + line[min(1, len(line)):]
			}
		}
		if n := strings.Count(rest, before); n != 1 {
			return "", fmt.Errorf("these lines should occur once, but occur %d times:%s", n, before)
		}
		head, tail, _ := strings.Cut(rest, before)
		done, rest = done+head+after, "\n"+tail
	}
	return (done + rest)[1:], nil
}
