//go:build checker

package main

// These functions stand in for the ways in which code prints, sleeps and exits. The
// search runs a print thousands of times, so each is kept with its own schedule, and
// is shown only if that schedule is the one whose story is told.

import (
	"fmt"
	"strings"
	"time"
)

const (
	maxPrintsKept  = 1000 // in one schedule
	maxPrintsShown = 8
)

type printRecorder struct{}

// followedOutput stands in for standard output, standard error and the log.
var followedOutput printRecorder

func (p printRecorder) Write(text []byte) (int, error) { return p.WriteString(string(text)) }

func (printRecorder) WriteString(text string) (int, error) {
	th := running
	if th == nil {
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

func followedPrint(args ...any) (int, error)   { return fmt.Fprint(followedOutput, args...) }
func followedPrintln(args ...any) (int, error) { return fmt.Fprintln(followedOutput, args...) }

func followedPrintf(format string, args ...any) (int, error) {
	return fmt.Fprintf(followedOutput, format, args...)
}

// A panic can be caught, and told as a story.
func followedFatal(args ...any)                 { panic(fmt.Sprint(args...)) }
func followedFatalln(args ...any)               { panic(strings.TrimSpace(fmt.Sprintln(args...))) }
func followedFatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
func followedExit(status int)                   { panic(fmt.Sprintf("os.Exit(%d)", status)) }

func followedSleep(time.Duration) {} // the search tries every delay anyway

var _ = []any{ // only the rewritten fs.go uses them
	followedPrint, followedPrintln, followedPrintf,
	followedFatal, followedFatalln, followedFatalf,
	followedExit, followedSleep,
}
