//go:build checker

package main

// The checker does one job, writes its verdict to a file, and exits. So any part
// of it can end the job by calling fail, and a job that hangs or dies harms no other.

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"
	"runtime"
	"runtime/debug"
)

var asked job

// fs_test.go asks for these.
const (
	schedulesJob   jobKind = "schedules"
	randomJob      jobKind = "random"
	parallelismJob jobKind = "parallelism"
)

// The rewritten fs.go has the function main, so the checker cannot be built with
// code that was not rewritten. Its main calls runChecker, and startUp runs the
// init functions of fs.go.
func runChecker(startUp func()) {
	if err := json.Unmarshal([]byte(os.Args[1]), &asked); err != nil {
		log.Fatal(err)
	}
	go exitWithLauncher()
	if asked.Kind == listRulesJob {
		chosenLab().validate()
		finish(verdict{Passed: true, Checks: chosenLab().ruleNames()})
	}

	defer runtime.KeepAlive(make([]byte, 32<<20)) // a larger heap is collected less often
	log.SetFlags(0)
	log.SetOutput(followedOutput)
	go runWatchdog()
	startSafely(startUp)

	switch asked.Kind {
	case smokeTestJob:
		chosenLab().runSmokeTest()
	case checkJob:
		chosenLab().checks()[asked.Check].run()
	case randomJob:
		new(lab).tryRandomRequests()
	case parallelismJob:
		checkParallelism()
	case schedulesJob:
		pass(checkSchedules())
	}
	pass("")
}

var _ = runChecker // only the rewritten fs.go uses it

// exitWithLauncher reads a pipe that only the launcher holds open.
func exitWithLauncher() {
	io.Copy(io.Discard, os.Stdin)
	os.Exit(1)
}

func startSafely(startUp func()) {
	defer func() {
		if cause := recover(); cause != nil {
			fail("%s: it stops%s: %v", doesNotStart, linesOfServer(debug.Stack()), cause)
		}
	}()
	writeVerdict(verdict{Text: doesNotStart + ": it exits."}) // in case it does
	startUp()
	os.Remove(asked.VerdictFile)
	hasStarted.Store(true)
}

const whatPassingMeans = `So the requests are serializable: side by side, they do what they do one at a time.
That does not show that the code does what was meant, which is the job of go test -lab NAME.`

// checkSchedules is go test -run Schedules. It returns the words for a pass.
func checkSchedules() string {
	for _, l := range labs {
		if l.beforeSchedules != nil {
			l.beforeSchedules()
		}
	}
	s := &search{}
	if asked.Requests != nil {
		return s.tellOutcomes() + "\n" + whatPassingMeans
	}
	s.tryAll(ordinaryWorkloads)
	s.tryAfterRecovery()
	return s.summary() + "\n" + whatPassingMeans
}

// A job that marks two rules uses these, so that a later fail does not hide what it has found.
var (
	firstFailure string
	rulesKept    []string
)

func pass(text string) { finish(verdict{Passed: true, Text: text}) }

func fail(format string, args ...any) {
	checkPackageVariables() // one that has changed would explain any harm
	finish(verdict{Text: cmp.Or(firstFailure, fmt.Sprintf(format, args...)), RulesKept: rulesKept})
}

func cannotTell(format string, args ...any) {
	fail("The checker cannot tell: "+format, args...)
}

func finish(v verdict) {
	writeVerdict(v)
	os.Exit(0)
}

func writeVerdict(v verdict) {
	text, err := json.Marshal(v)
	if err == nil {
		err = os.WriteFile(asked.VerdictFile, text, 0o600)
	}
	if err != nil {
		panic(err)
	}
}
