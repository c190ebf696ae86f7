package main

// The launcher is what go test runs. It builds the checker with a rewritten fs.go,
// runs it, and prints the verdict. It holds none of the student's code, so it can
// report on code that does not compile, hangs or exits.

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"unicode"
)

func main() {
	v := launch()
	for line := range strings.Lines(strings.TrimSpace(v.Text)) {
		fmt.Printf("%.400s\n", strings.Map(plainText, strings.TrimSuffix(line, "\n")))
	}
	if !v.Passed {
		os.Exit(1)
	}
}

// plainText keeps the words of a student's code from being taken for commands to a terminal.
func plainText(c rune) rune {
	if !unicode.IsGraphic(c) || c == unicode.ReplacementChar {
		return '·'
	}
	return c
}

func failure(format string, args ...any) verdict { return verdict{Text: fmt.Sprintf(format, args...)} }

// A launcher has a temporary folder, which it removes however the job ends.
type launcher struct {
	job    job
	folder string
}

func launch() verdict {
	signals := []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT}
	ctx, cancel := signal.NotifyContext(context.Background(), signals...)
	defer cancel()
	go func() {
		io.Copy(io.Discard, os.Stdin) // a pipe that closes when go test ends, for whatever reason
		cancel()
	}()

	var l launcher
	if len(os.Args) != 2 || json.Unmarshal([]byte(os.Args[1]), &l.job) != nil {
		return failure("The checker is run by go test, from the top of the project.")
	}
	folder, err := os.MkdirTemp("", "fs-checker")
	if err != nil {
		return failure("The checker needs a temporary folder: %v", err)
	}
	defer os.RemoveAll(folder)
	l.folder, _ = filepath.Abs(folder)

	v := l.doJob(ctx)
	if ctx.Err() != nil {
		return failure("The checker was interrupted.")
	}
	return v
}

func (l *launcher) doJob(ctx context.Context) verdict {
	path := "fs.go"
	if l.job.Handins != nil {
		if len(l.job.Handins) > 1 || l.job.Labs == nil {
			return failure("Give -handin one file, and name its lab with -lab.")
		}
		path = l.job.Handins[0]
	}
	source, err := os.ReadFile(path)
	if err != nil {
		return failure("There is nothing to check: %v.", err)
	}
	if l.job.Labs != nil {
		return l.grade(ctx, source)
	}
	if whyNot := l.build(ctx, source); whyNot != "" {
		return failure("%s", whyNot)
	}
	return l.run(ctx, l.job.Kind, 0)
}

func (l *launcher) verdictFile(kind jobKind, check int) string {
	return filepath.Join(l.folder, fmt.Sprint(kind, " ", check))
}

// run has the checker do one job, in a process of its own.
func (l *launcher) run(ctx context.Context, kind jobKind, check int) verdict {
	j := l.job
	j.Kind, j.Check = kind, check
	j.VerdictFile = l.verdictFile(kind, check)
	argument, _ := json.Marshal(j) // a job holds nothing that could make this fail
	os.Remove(j.VerdictFile)

	var stderr boundedBuffer
	cmd := exec.CommandContext(ctx, l.program(), string(argument))
	cmd.Dir = l.folder
	cmd.Env = []string{} // so that no setting changes a verdict
	cmd.Stderr = &stderr
	cmd.WaitDelay = waitForOutput
	_, pipeErr := cmd.StdinPipe() // the checker exits if this closes
	runErr := errors.Join(pipeErr, cmd.Run())

	var v verdict
	text, err := os.ReadFile(j.VerdictFile)
	switch {
	case err == nil && json.Unmarshal(text, &v) == nil:
		return v
	case ctx.Err() != nil:
		return failure("The checker cannot tell: it ran out of time.")
	}
	cause := cmp.Or(string(fatalError.Find(stderr.text)), fmt.Sprint(cmp.Or(runErr, errors.New("exit status 0"))))
	if line := lineOfCode.Find(stderr.text); line != nil {
		cause += ", at " + string(line)
	}
	return failure("The program stopped with no verdict: %.300s.", cause)
}

var (
	fatalError = regexp.MustCompile(`(?m)^(panic|fatal error): .*`)
	lineOfCode = regexp.MustCompile(`\b(fs|lab_\w+)\.go:\d+`)
)

// A boundedBuffer keeps the start of what is written to it.
type boundedBuffer struct{ text []byte }

func (b *boundedBuffer) Write(p []byte) (int, error) {
	if len(b.text) < 1<<20 {
		b.text = append(b.text, p...)
	}
	return len(p), nil
}
