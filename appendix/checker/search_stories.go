//go:build checker

package main

// A story tells a counterexample in the words of -explain, with a column for each thread.

import (
	"fmt"
	"slices"
	"strings"
)

// pageLines returns how many steps a story should have. A lab's report also lists its rules.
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

// A brevity is a kind of early event that is left out of a story that is too long. None is
// a step that could be at fault, so a story may stay longer than it should be.
type brevity struct {
	words     string
	leavesOut func(st *state, i int) bool
}

var brevities = []brevity{
	{"minor steps", func(st *state, i int) bool { return st.history[i].isMinor }},
	{"early reads of blocks that no other request writes", (*state).isQuietRead},
	{"locks that are only passed through, hand over hand", (*state).isPassedThrough},
}

func (st *state) isQuietRead(i int) bool {
	e := st.history[i]
	return e.step.verb == reads && !slices.ContainsFunc(st.history, func(other event) bool {
		return other.who != e.who && other.step.verb == writes && other.step.at == e.step.at
	})
}

// isPassedThrough picks the steps that get and release a lock for reading, if the thread only reads under
// it, releases it as soon as it has the next lock, and never takes it again.
func (st *state) isPassedThrough(i int) bool {
	e := st.history[i]
	if e.step.verb != gets && e.step.verb != releases || e.step.what != string(reading) {
		return false
	}
	var steps []step // of this thread
	var own []int    // the indexes of those that get or release this lock
	for _, other := range st.history {
		if other.who != e.who || other.isMinor {
			continue
		}
		if (other.step.verb == gets || other.step.verb == releases) && other.step.at == e.step.at {
			own = append(own, len(steps))
		}
		steps = append(steps, other.step)
	}
	if len(own) != 2 || own[1] < own[0]+2 {
		return false
	}
	between, last := steps[own[0]+1:own[1]-1], steps[own[1]-1]
	return last.verb == gets && !slices.ContainsFunc(between, func(s step) bool { return s.verb != reads && s.verb != releases })
}

// isUncontested picks a guarded use of memory that has no bearing on any other thread.
func (st *state) isUncontested(e event) bool {
	return e.guarded != nil && !slices.ContainsFunc(st.history, func(other event) bool {
		return other.who != e.who && other.guarded != nil && other.guarded.overlaps(e.guarded.span) && (other.guarded.mode|e.guarded.mode)&Writes != 0
	})
}

// story tells the history of st, in about limit steps.
func (st *state) story(limit int) string {
	const maxLines = 100 // which only a long loop can reach
	head := st.heading() + "\n"
	if st.prints > maxPrintsShown {
		head += fmt.Sprintf("(showing only the last %d of the first %d prints)\n", maxPrintsShown, st.prints)
	}
	st.history = slices.DeleteFunc(slices.Clone(st.history), st.isUncontested)
	lines, leftOut := st.storyLines(nil), []string(nil)
	for i := 0; i < len(brevities) && len(lines) > limit && len(st.history) <= 10*maxLines; i++ {
		if fewer := st.storyLines(brevities[:i+1]); len(fewer) < len(lines) {
			lines, leftOut = fewer, append(leftOut, brevities[i].words)
		}
	}
	if leftOut != nil {
		head += "(leaving out " + strings.Join(leftOut, ",\nand ") + ")\n"
	}
	if n := len(lines); n > maxLines {
		lines = slices.Concat(lines[:limit/2], []string{fmt.Sprintf("(and %d more steps)\n", n-limit/2*2)}, lines[n-limit/2:])
	}
	return head + strings.Join(lines, "")
}

func (st *state) storyLines(leftOut []brevity) (lines []string) {
	tellers := make([]story, len(st.threads))
	printsLeft := st.prints
	for i, e := range st.history {
		column := slices.Index(st.threads, e.who)
		words := e.sentence(&tellers[column])
		isEarly := i < len(st.history)-5 && e.step.verb != waits
		if e.isPrint {
			printsLeft--
		}
		isLeftOut := isEarly && slices.ContainsFunc(leftOut, func(b brevity) bool { return b.leavesOut(st, i) })
		if words == "" || isLeftOut || e.isPrint && printsLeft >= maxPrintsShown {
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
	} else if st.isDeadlocked() || st.isLockTest {
		st.noteWaits()
	}
	switch {
	case st.isLockTest:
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
	text := fmt.Sprintf("On a %s disk with %s:\n", st.ed.name, countOf(st.free, "free block"))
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
