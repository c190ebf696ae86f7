//go:build checker

package main

// These functions stand in for the ways in which code prints, exits, and gets the time
// or a random number. The search runs a print thousands of times, so it is shown only in
// the story of a schedule.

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

// Output stands in for standard output, standard error and the log.
var Output printRecorder

func (p printRecorder) Write(text []byte) (int, error) { return p.WriteString(string(text)) }

func (printRecorder) WriteString(text string) (int, error) {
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

// A panic can be caught, and told as a story.
func Fatal(args ...any)                 { panic(fmt.Sprint(args...)) }
func Fatalln(args ...any)               { panic(strings.TrimSpace(fmt.Sprintln(args...))) }
func Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
func Exit(status int)                   { panic(fmt.Sprintf("os.Exit(%d)", status)) }

func Sleep(time.Duration) {} // the search tries every delay anyway

// Now returns a time that depends only on the schedule.
func Now() time.Time {
	now := time.Unix(1e9, 0).UTC()
	if th := running; th != nil {
		th.st.clock++
		now = now.Add(time.Duration(th.st.clock) * time.Microsecond)
	}
	return now
}

func Since(t time.Time) time.Duration { return Now().Sub(t) }
func Until(t time.Time) time.Duration { return t.Sub(Now()) }

func lastOf(lines []string, n int) []string { return lines[max(0, len(lines)-n):] }

// Chance is the source of random numbers. They too depend only on the schedule.
type Chance struct{}

func (Chance) Uint64() uint64 {
	if running == nil {
		NotFollowed(callSite().String() + " uses a random number at start-up")
	}
	number := scramble(uint64(Now().UnixMicro()))
	running.observe(number)
	return number
}

func (c Chance) Int63() int64 { return int64(c.Uint64() >> 1) }
func (Chance) Seed(int64)     {}
