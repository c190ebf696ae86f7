package main_test

// A table is a text file of cases. A case changes fs.go as a student might, and says
// what the checker's verdict must be. Blank lines, and lines that start with #, are
// skipped. The changes come first, and are made in order:
//
//	== TITLE          starts a case, and names its subtest
//	from NAME         starts from the model answer appendix/teacher/answers/NAME.patch
//	in NAME           starts one edit of a function, struct or variable, or of import
//	- OLD             is the text to replace, where it first occurs; any white space matches any other
//	+ NEW             takes its place; with no such line, OLD is removed
//	field FIELDS      adds fields to the struct fileSystem
//	add               adds the lines that follow, each indented by a tab, to the end of fs.go
//	handin            gives the result to -handin, and leaves fs.go as it is
//	hidden by TITLE   says that this mistake can no longer show once that one is made too
//	partly hidden by TITLE   says that it still shows then, but that a rule which it breaks alone holds again
//
// Several - lines, or several + lines, make one text of several lines. Then come one
// or more runs:
//
//	run FLAGS         runs go test -run Schedules FLAGS; 'single quotes' make one argument
//	passes            wants exit status 0
//	fails             wants exit status 1
//	says WORDS        wants these words in the verdict
//	never says WORDS  wants them not to be there
//
// In WORDS, {line of TEXT} stands for the number of the line of fs.go that holds TEXT.
// Line breaks and indents in a verdict count as one space, and the lines that name the
// rules that are kept do not count at all. For example:
//
//	== grow never syncs its data
//	in grow
//	- fs.disk.sync(c)
//	run
//	fails
//	says A power failure here

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
)

type testCase struct {
	title, place string // place is the file and line, for messages
	answer       string
	edits        []edit
	isHandin     bool
	hiddenBy     map[string]hiding // by title
	runs         []run
}

type hiding string

const whollyHidden, partlyHidden hiding = "hidden by ", "partly hidden by "

// An edit replaces old with new in the declaration of name. With no name, it appends new.
type edit struct{ name, old, new string }

// A run is the flags for one verdict, and what is wanted of that verdict.
type run struct {
	flags           []string
	outcome         string // passes or fails
	says, neverSays []string
}

const passes, fails = "passes", "fails"

func parseTable(file, text string) ([]*testCase, error) {
	var cases []*testCase
	for i, line := range strings.Split(text, "\n") {
		place := fmt.Sprintf("%s:%d", file, i+1)
		if title, ok := strings.CutPrefix(line, "== "); ok {
			cases = append(cases, &testCase{title: title, place: place, hiddenBy: map[string]hiding{}})
		} else if strings.TrimSpace(line) == "" || line[0] == '#' {
			continue
		} else if len(cases) == 0 {
			return nil, fmt.Errorf("%s: a case must start with == and a title", place)
		} else if err := cases[len(cases)-1].parseLine(line); err != nil {
			return nil, fmt.Errorf("%s: %q %w", place, line, err)
		}
	}
	for _, c := range cases {
		if len(c.runs) == 0 {
			return nil, fmt.Errorf("%s: the case has no run", c.place)
		}
		for _, r := range c.runs {
			if r.outcome == "" || len(r.says) == 0 {
				return nil, fmt.Errorf("%s: each run needs passes or fails, and says", c.place)
			}
		}
	}
	return cases, nil
}

var argument = regexp.MustCompile(`'([^']*)'|(\S+)`)

func (c *testCase) parseLine(line string) error {
	word, rest, _ := strings.Cut(line, " ")
	if word == "run" {
		var flags []string
		for _, match := range argument.FindAllStringSubmatch(rest, -1) {
			flags = append(flags, match[1]+match[2])
		}
		c.runs = append(c.runs, run{flags: flags})
		return nil
	}
	if len(c.runs) > 0 {
		return c.runs[len(c.runs)-1].parseLine(line)
	}

	var last *edit
	if len(c.edits) > 0 {
		last = &c.edits[len(c.edits)-1]
	}
	switch {
	case word == "from" && c.answer == "" && last == nil:
		c.answer = rest
	case word == "in" && rest != "":
		c.edits = append(c.edits, edit{name: rest})
	case word == "-" && last != nil && last.name != "" && last.new == "":
		last.old += rest + "\n"
	case word == "+" && last != nil && last.old != "":
		last.new += rest + "\n"
	case word == "field":
		c.edits = append(c.edits, edit{"fileSystem", "free freeList", "free freeList; " + rest})
	case line == "add":
		c.edits = append(c.edits, edit{})
	case line[0] == '\t' && last != nil && last.name == "":
		last.new += line[1:] + "\n"
	case strings.HasPrefix(line, string(whollyHidden)) || strings.HasPrefix(line, string(partlyHidden)):
		how, title, _ := strings.Cut(line, " by ")
		c.hiddenBy[title] = hiding(how + " by ")
	case line == "handin":
		c.isHandin = true
	default:
		return errors.New("is not a change that can stand here")
	}
	return nil
}

func (r *run) parseLine(line string) error {
	line = strings.TrimSpace(line)
	if words, ok := strings.CutPrefix(line, "says "); ok {
		r.says = append(r.says, words)
	} else if words, ok := strings.CutPrefix(line, "never says "); ok {
		r.neverSays = append(r.neverSays, words)
	} else if (line == passes || line == fails) && r.outcome == "" {
		r.outcome = line
	} else {
		return errors.New("cannot follow run")
	}
	return nil
}

// A mistake in a table must not turn into a case that checks less than it seems to.
func TestErrorsInTables(t *testing.T) {
	for table, want := range map[string]string{
		"run":                                 "t:1: a case must start",
		"== a\nin grow\n- x":                  "t:1: the case has no run",
		"== a\npartly hiden by b":             `t:2: "partly hiden by b" is not a change`,
		"== a\nrun\nsays x":                   "t:1: each run needs",
		"== a\nrun\nfails":                    "t:1: each run needs",
		"== a\nrun\nfails\nsay x":             `t:4: "say x" cannot follow run`,
		"== a\nrun\nfails\nsays x\nin grow":   `t:5: "in grow" cannot follow run`,
		"== a\nin grow\n- x\n+ y\n- z\nrun\n": `t:5: "- z" is not a change`,
	} {
		if _, err := parseTable("t", table); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the table %q should be refused with %q, but the error is %v", table, want, err)
		}
	}
}
