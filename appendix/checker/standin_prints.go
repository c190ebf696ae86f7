//go:build checker

package main

// These functions stand in for the ways in which code prints. The search runs a print
// thousands of times, so it is shown only in the story of a schedule.

import (
	"fmt"
	"log"
	"os"
	"regexp"
	"strings"
)

const (
	maxPrintsKept  = 1000 // in one schedule
	maxPrintsShown = 8
)

type printRecorder struct{}

// Output stands in for standard output, standard error and the log.
var Output printRecorder

// The log is captured before any package variable of fs.go is set.
var _ = func() bool {
	log.SetFlags(0)
	log.SetOutput(Output)
	return true
}()

// timestamp matches what log and log/slog put before a message. A story leaves that out, to be the same every time.
var timestamp = regexp.MustCompile(`\d{4}/\d\d/\d\d |\d\d:\d\d:\d\d(\.\d+)? |^time=\S+ |"time":"[^"]*",`)

func (p printRecorder) Write(text []byte) (int, error) { return p.WriteString(string(text)) }

func (printRecorder) WriteString(text string) (int, error) {
	spendTicks(ticksOfPrint + len(text))
	th := running
	if th == nil || !th.isAlone() && !th.isRecorded() {
		return len(text), nil
	}
	shown := text[:min(len(text), 400)]
	if strings.ContainsAny(shown, "/:") { // a pattern is too slow to try on every print of an endless loop
		shown = timestamp.ReplaceAllString(shown, "")
	}
	words := fmt.Sprintf("prints %.80q", strings.TrimSuffix(shown, "\n"))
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

func Stack() []byte                     { return []byte("the stack" + linesOfServer() + "\n") }
func StackInto(text []byte, _ bool) int { return copy(text, Stack()) }
func PrintStack()                       { Output.Write(Stack()) }

// A File is one more way to print, and opens nothing. The other methods of os.File stop the check.
type File struct{ name string }

var Stdout, Stderr = &File{"/dev/stdout"}, &File{"/dev/stderr"}

func (*File) Write(text []byte) (int, error)       { return Output.Write(text) }
func (*File) WriteString(text string) (int, error) { return Output.WriteString(text) }
func (f *File) Name() string                       { return f.name }
func (*File) Sync() error                          { return nil }
func (*File) Close() error                         { return nil }

func Create(name string) (*File, error)        { return &File{name}, nil }
func CreateTemp(_, name string) (*File, error) { return Create(name) }

func OpenFile(name string, flags int, _ os.FileMode) (*File, error) {
	if flags&(os.O_WRONLY|os.O_RDWR) == 0 {
		NotAllowed("os.OpenFile to read a file")
	}
	return Create(name)
}

func WriteFile(_ string, text []byte, _ os.FileMode) error {
	_, err := Output.Write(text)
	return err
}

func lastOf(lines []string, n int) []string { return lines[max(0, len(lines)-n):] }
