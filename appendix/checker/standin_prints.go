//go:build checker

package main

// These functions stand in for the ways in which code prints. The search runs a print
// thousands of times, so it is shown only in the story of a schedule.

import (
	"fmt"
	"strings"
)

const (
	maxPrintsKept  = 1000 // in one schedule
	maxPrintsShown = 8
)

type printRecorder struct{}

// Output stands in for standard output, standard error and the log.
var Output printRecorder

func (p printRecorder) Write(text []byte) (int, error) { return p.WriteString(string(text)) }

func (printRecorder) WriteString(text string) (int, error) {
	spendTicks(ticksOfPrint + len(text))
	th := running
	if th == nil || !th.isAlone() && !th.isRecorded() {
		return len(text), nil
	}
	words := fmt.Sprintf("prints %.80q", strings.TrimSuffix(text, "\n"))
	if th.isAlone() {
		th.prints = lastOf(append(th.prints, words), maxPrintsShown)
	} else if th.st.prints < maxPrintsKept {
		th.st.prints++
		th.note(event{words: words, isPrint: true})
	}
	return len(text), nil
}

// printed returns the prints of a thread that ran alone, each after a line end.
func (th *thread) printed() (text string) {
	for _, words := range th.prints {
		text += "\n" + th.name + " " + words
	}
	return text
}

func Print(args ...any) (int, error)   { return fmt.Fprint(Output, args...) }
func Println(args ...any) (int, error) { return fmt.Fprintln(Output, args...) }

func Printf(format string, args ...any) (int, error) {
	return fmt.Fprintf(Output, format, args...)
}

func lastOf(lines []string, n int) []string { return lines[max(0, len(lines)-n):] }
