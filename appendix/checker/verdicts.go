//go:build checker

package main

// The checker does one job and exits, so any part of it can end the job by calling
// fail, and a job that dies harms no other. The command in ../classroom starts it, and
// reads its findings from a pipe. That command declares job and finding too.

import (
	"encoding/json"
	"fmt"
	"os"
)

type job struct {
	Kind  jobKind
	Lab   string
	Check int // which of the lab's checks to make

	// These come from the command line of go test.
	Requests, Arguments []string
	Free                int
	Triples             bool

	Homework json.RawMessage // see homework.go
}

type jobKind string

const (
	listRulesJob   jobKind = "list rules"
	smokeTestJob   jobKind = "smoke test"
	checkJob       jobKind = "check"
	schedulesJob   jobKind = "schedules"
	randomJob      jobKind = "random"
	parallelismJob jobKind = "parallelism"
)

// addedJobs holds the jobs of files that are not always built in.
var addedJobs = map[jobKind]func(){}

// addJob returns a value so that a file can call it in a declaration.
func addJob(kind jobKind, run func()) bool {
	addedJobs[kind] = run
	return true
}

var thisJob = func() (j job) {
	if err := json.Unmarshal([]byte(os.Args[1]), &j); err != nil {
		panic(err)
	}
	return j
}()

// A finding is what the checker has learned about one rule.
type finding struct {
	Rule   string // if it is empty, each rule of the job that has no finding yet
	Status status
	Text   string

	Slip       slipKind // of the findings with one kind of slip, only the first counts
	IsFallback bool     // it counts only if no script has found a fault
	Requests   int      // how many a script has made

	Points, Check int // for a rule that is listed
}

type status string

const (
	kept       status = "kept"
	broken     status = "broken"
	notDecided status = "not decided"
	listed     status = "listed"
	started    status = "started"  // the init functions of fs.go have returned
	finished   status = "finished" // the last finding of every job
)

// A slip is a fault that the checker can set right, so that it costs only one rule.
type slipKind string

const keptLock, leakedBlock slipKind = "kept lock", "leaked block"

var findingsPipe = os.NewFile(3, "findings")

func report(f finding) {
	if json.NewEncoder(findingsPipe).Encode(f) != nil {
		os.Exit(1) // nobody is listening
	}
}

func finish(f finding) {
	report(f)
	report(finding{Status: finished})
	os.Exit(0)
}

func pass(text string) { finish(finding{Status: kept, Text: text}) }

// fail ends the job with a counterexample.
func fail(format string, args ...any) {
	finish(finding{Status: broken, Text: fmt.Sprintf(format, args...)})
}

// cannotTell ends the job at code that the checker does not follow.
func cannotTell(format string, args ...any) { finish(undecided(fmt.Sprintf(format, args...))) }

func undecided(reason string) finding {
	return finding{Status: notDecided, Text: "The checker cannot tell: " + reason}
}

func labFault(format string, args ...any) {
	fail("The lab is at fault, and not fs.go: "+format, args...)
}
