package main

// This file runs a checker that has been built. It holds none of the student's code, so it
// can report on code that dies.

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
)

// runChecker has a checker do one job, in a process of its own. An error is no fault of fs.go.
func runChecker(ctx context.Context, checker string, j job) (findings []finding, err error) {
	fromChecker, toUs, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer fromChecker.Close()
	defer toUs.Close()
	lifeline, ourEnd, err := os.Pipe() // the checker exits if this closes
	if err != nil {
		return nil, err
	}
	defer lifeline.Close()
	defer ourEnd.Close()

	argument, _ := json.Marshal(j) // a job holds nothing that could make this fail
	var stderr boundedBuffer
	cmd := newCommand(ctx, checker, string(argument))
	cmd.Dir, cmd.Stderr = filepath.Dir(checker), &stderr
	cmd.Env = []string{"GOMAXPROCS=1", "TZ=UTC"} // and no more, so that no setting changes a verdict, or leaks
	cmd.ExtraFiles = []*os.File{toUs, lifeline}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("a program cannot be run from the temporary folder; TMPDIR can name another: %w", err)
	}
	toUs.Close()
	for decoder := json.NewDecoder(fromChecker); ; {
		var f finding
		if decoder.Decode(&f) != nil {
			break
		}
		if f.Status == finished {
			cmd.Wait()
			return findings, nil
		}
		if f.Status == labIsWrong {
			cmd.Wait()
			return nil, labError(f.Text)
		}
		findings = append(findings, f)
	}
	fromChecker.Close()
	last, err := causeOfDeath(cmd.Wait(), stderr.text)
	return append(findings, last), err
}

var (
	lastWords  = regexp.MustCompile(`(?m)^(panic|fatal error|runtime): .*`)
	ownFault   = regexp.MustCompile(`(?m)^(panic: |fatal error: (stack overflow|all goroutines are asleep))`)
	lineOfCode = regexp.MustCompile(`\b(fs|lab_\w+)\.go:\d+`)
)

// causeOfDeath explains a checker that has not finished. It blames fs.go only if that is sure.
func causeOfDeath(exit error, stderr []byte) (finding, error) {
	cause := cmp.Or(string(lastWords.Find(stderr)), fmt.Sprint(cmp.Or(exit, errors.New("exit status 0"))))
	_, stack, _ := bytes.Cut(stderr, []byte("\ngoroutine ")) // and not the words of a panic, which fs.go chooses
	line := lineOfCode.FindSubmatch(stack)
	if line != nil {
		cause += ", at " + string(line[0])
	}
	if ownFault.Match(stderr) && line != nil && string(line[1]) == "fs" || cause == "exit status 1" {
		return finding{Status: broken, Text: fmt.Sprintf("It stops the program: %.300s.", cause)}, nil
	}
	return finding{}, fmt.Errorf("the checker has stopped, as it may if the machine limits its memory or time: %.300s", cause)
}

// A boundedBuffer keeps the start of what is written to it.
type boundedBuffer struct{ text []byte }

func (b *boundedBuffer) Write(p []byte) (int, error) {
	if len(b.text) < 1<<20 {
		b.text = append(b.text, p...)
	}
	return len(p), nil
}

// A labError is a whole message from the checker about the lab that was asked for.
type labError string

func (e labError) Error() string { return string(e) }
