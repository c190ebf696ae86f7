//go:build checker

package main

// A story tells a counterexample in the words of -explain, with a column for each thread.

import (
	"fmt"
	"slices"
	"strings"
)

// pageLines returns how many steps a story may have. A lab's report also lists its rules.
func pageLines() int {
	if thisJob.Lab != "" {
		return 22
	}
	return 42
}

// sentence puts e into words. The teller has been given the earlier steps of its thread.
func (e *event) sentence(teller *story) string {
	words := e.words
	switch {
	case e.isEnd:
		return e.who.ending()
	case words != "" || e.isRacing:
	case e.step.verb == writes && operationOf(e.who.task).hasOwnCommit:
		words = strings.TrimSuffix(teller.sentence(e.step), ": COMMIT")
	default:
		words = teller.sentence(e.step)
	}
	if e.site != 0 {
		words += fmt.Sprintf(" (%v)", e.site)
	}
	return words
}

// A brevity is a choice of early events to leave out of a story that is too long.
type brevity struct {
	notice    string
	leavesOut func(*event) bool
}

var brevities = []brevity{
	{"", func(*event) bool { return false }},
	{"(leaving out early reads and minor steps)\n", func(e *event) bool {
		return e.isMinor || e.step.verb == reads
	}},
	{"(leaving out early reads and minor steps, and locks for reading)\n", func(e *event) bool {
		return e.isMinor || e.step.verb == reads || e.step.what == string(reading)
	}},
}

// story tells the history of st in at most limit steps.
func (st *state) story(limit int) string {
	head := st.heading() + "\n"
	if st.prints > maxPrintsShown {
		head += fmt.Sprintf("(showing only the last %d of the first %d prints)\n", maxPrintsShown, st.prints)
	}
	var lines []string
	for _, b := range brevities {
		lines = st.storyLines(b)
		if len(lines) <= limit {
			return head + b.notice + strings.Join(lines, "")
		}
	}
	head += fmt.Sprintf("(only the last %d steps, and few of the reads)\n", limit)
	return head + strings.Join(lastOf(lines, limit), "")
}

func (st *state) storyLines(b brevity) (lines []string) {
	tellers := make([]story, len(st.threads))
	printsLeft := st.prints
	for i, e := range st.history {
		column := slices.Index(st.threads, e.who)
		words := e.sentence(&tellers[column])
		isEarly := i < len(st.history)-5 && e.step.verb != waits
		if e.isPrint {
			printsLeft--
		}
		if words == "" || isEarly && b.leavesOut(&e) || e.isPrint && printsLeft >= maxPrintsShown {
			continue
		}
		line := strings.Repeat(" ", column*st.columnWidth()) + words + "\n"
		if e.words == "" || e.isPrint || !slices.Equal(lastOf(lines, 1), []string{line}) {
			lines = append(lines, line)
		}
	}
	return lines
}

func (st *state) columnWidth() int {
	if len(st.threads) > 3 {
		return 28
	}
	return 38
}

func (st *state) heading() (head string) {
	for _, th := range st.threads {
		head += fmt.Sprintf("%-*s ", st.columnWidth()-1, th.name+": "+th.task)
	}
	return strings.TrimSpace(head)
}

// report is the whole counterexample: the disk, the story and the harm. It runs the
// execution again, and only then asks for the harm, whose words may need that too.
func (st *state) report(harm func() string) string {
	st.retell()
	words := harm()
	if i := slices.IndexFunc(st.history, func(e event) bool { return e.isRacing }); i >= 0 {
		st.history = st.history[:i]
	} else if st.isDeadlocked() || st.labData != nil {
		st.noteWaits()
	}
	switch {
	case st.labData != nil:
		return st.story(pageLines()) + "\n" + words
	case st.prologue != "":
		return st.prologue + st.story(pageLines()/2) + "\n" + words
	}
	return st.diskInWords() + "\n" + st.story(pageLines()) + "\n" + words + st.replacementNotice()
}

func saying(harm string) func() string { return func() string { return harm } }

// noteWaits ends the column of each thread that waits for a lock with that wait.
func (st *state) noteWaits() {
	for _, th := range st.threads {
		if th.isUnderWay() && th.isBlocked() && !th.isAsleep() && th.told.verb != waits {
			th.note(event{words: "waits for " + th.next.want.lockLabel.String()})
		}
	}
}

// diskInWords describes the disk at the start. Of a large one, it shows what the requests name.
func (st *state) diskInWords() string {
	const maxShown = 8
	text := fmt.Sprintf("On a %s disk with %d free blocks:\n", st.ed.name, st.free)
	image, heading := readImage(st.fixture.disk), st.heading()+" "
	contents := image.files.inWords()
	for _, path := range image.files.paths() {
		isNamed := strings.Contains(heading, " "+path+" ") || strings.Contains(heading, " "+path+"/")
		if isNamed || len(contents) <= maxShown {
			blocks := image.blocks[path]
			text += fmt.Sprintf("  %-5s inode %-2d  blocks %-4s  %s\n",
				path, blocks[0], fmt.Sprint(blocks[1:]), contents[path])
		}
	}
	if len(contents) > maxShown {
		text += fmt.Sprintf("  (%d files and directories in all)\n", len(contents))
	}
	return text
}
