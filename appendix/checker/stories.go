//go:build checker

package main

// A story tells a counterexample in the words of -explain, with a column for each thread.

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

// pageLines returns how many steps a story may have. A lab's report also lists its rules.
func pageLines() int {
	if asked.Labs != nil {
		return 26
	}
	return 42
}

// An event is one line of a story. Few are ever told, so words are put together late.
type event struct {
	who   *thread
	step  step      // one that fs.go has words for, or else
	words string    // ours, followed by
	label lockLabel // a lock, or
	site  site      // a line of fs.go

	isEnd, isPrint, isMinor bool
}

func (th *thread) note(e event) {
	if th.isAlone() {
		return
	}
	if th.st.history == nil {
		th.st.history = make([]event, 0, 40)
	}
	e.who = th
	th.st.history = append(th.st.history, e)
}

func (th *thread) noteStep(s step) {
	th.observe(uint64(s.at))
	th.note(event{step: s})
}

// noteMutex leaves out the locks that fs.go tells of in its own words.
func (th *thread) noteMutex(verb string, label lockLabel) {
	if label.site != 0 {
		th.note(event{words: verb, label: label, isMinor: th.ownLock != nil})
	}
}

// A site is a line of fs.go. It is 0 for none, and -1 for one that could not be found.
type site int

func (s site) String() string {
	if s < 0 {
		return "fs.go"
	}
	return fmt.Sprint("fs.go:", int(s))
}

var knownSites = map[[6]uintptr]site{} // a cache, by the top of the call stack

// callSite returns the line of fs.go that has called into the checker.
func callSite() site {
	var stack [6]uintptr
	runtime.Callers(3, stack[:]) // skips Callers, callSite and its caller
	if knownSites[stack] == 0 {
		knownSites[stack] = findSite(stack)
	}
	return knownSites[stack]
}

func findSite(stack [6]uintptr) site {
	frames := runtime.CallersFrames(stack[:])
	for {
		frame, more := frames.Next()
		if filepath.Base(frame.File) == "fs.go" {
			return site(frame.Line)
		}
		if !more {
			return -1
		}
	}
}

var lineOfServer = regexp.MustCompile(`\bfs\.go:\d+`)

// linesOfServer returns the innermost lines of fs.go in a stack trace.
func linesOfServer(stack []byte) string {
	lines := slices.Compact(lineOfServer.FindAllString(string(stack), -1))
	if len(lines) == 0 {
		return ""
	}
	return " at " + strings.Join(lines[:min(len(lines), 3)], ", called from ")
}

// sentence puts e into words. The teller has been given the earlier steps of its thread.
func (e *event) sentence(teller *story) string {
	switch {
	case e.isEnd:
		return e.who.ending()
	case e.label != lockLabel{}:
		return fmt.Sprintf("%s %v", e.words, e.label)
	case e.site != 0:
		return fmt.Sprintf("%s (%v)", e.words, e.site)
	case e.words != "":
		return e.words
	case e.step.verb == writes && operationOf(e.who.task).hasOwnCommit:
		return strings.TrimSuffix(teller.sentence(e.step), ": COMMIT")
	}
	return teller.sentence(e.step)
}

func (th *thread) ending() string {
	if th.reason != nil {
		return th.result + ": " + strings.ReplaceAll(th.reason.Error(), "\n", " ")
	}
	return th.result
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
		isEarly := i < len(st.history)-5
		if e.isPrint {
			printsLeft--
		}
		if words == "" || isEarly && b.leavesOut(&e) || e.isPrint && printsLeft >= maxPrintsShown {
			continue
		}
		lines = append(lines, strings.Repeat(" ", column*st.columnWidth())+words+"\n")
	}
	return lines
}

func lastOf(lines []string, n int) []string { return lines[max(0, len(lines)-n):] }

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

// report is the whole counterexample: the disk, the story and the harm.
func (st *state) report(harm string) string {
	if st.prologue != "" {
		return st.prologue + st.story(pageLines()/2) + "\n" + harm
	}
	return st.diskInWords() + "\n" + st.story(pageLines()) + "\n" + harm + replacementNotice()
}

func (st *state) fail(harm string) { fail("%s", st.report(harm)) }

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

func (files fileTable) inWords() outcome {
	words := outcome{}
	for path, file := range files {
		if file.isDir {
			words[path] = "is a directory"
		} else {
			words[path] = "holds " + dataInWords(file.data)
		}
		if file.owner != "user1" {
			words[path] += ", and belongs to " + file.owner
		}
	}
	return words
}

// dataInWords describes signed data, as in "512 bytes of f's and 1 of A's".
func dataInWords(data string) string {
	var runs []string
	for data != "" {
		author, n := authorInWords(data[0]), 1
		for n < len(data) && (data[n] == data[0] || authorInWords(data[n]) == author) {
			n++
		}
		if runs == nil {
			runs = append(runs, fmt.Sprintf("%d bytes of %s", n, author))
		} else {
			runs = append(runs, fmt.Sprintf("%d of %s", n, author))
		}
		data = data[n:]
	}
	return cmp.Or(strings.Join(runs, " and "), "nothing")
}

func authorInWords(c byte) string {
	if c < signatureBit+'A' || c > signatureBit+'z' {
		return "garbage"
	}
	return string(rune(c-signatureBit)) + "'s"
}

func powerFailure(dropped []unsyncedWrite) string {
	return "A power failure here " + droppedInWords(dropped)
}

func droppedInWords(dropped []unsyncedWrite) string {
	var parts []string
	for _, w := range dropped {
		parts = append(parts, fmt.Sprintf("%s's write of block %d (%s)", w.by, w.at, w.what))
	}
	return "drops " + cmp.Or(strings.Join(parts, " and "), "no write")
}
