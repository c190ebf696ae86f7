//go:build checker

package main

// The checker does one job and exits, so any part of it can end the job by calling
// fail, and a job that dies harms no other. The command in ../classroom starts it, and
// reads its findings from a pipe. That command declares job and finding too.

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"runtime/debug"
	"strings"
)

type job struct {
	Kind  jobKind
	Lab   string
	Check int // which of the lab's checks to make

	// These come from the command line of go test.
	Requests, Arguments []string
	Free                int
	Triples             bool

	Homework json.RawMessage // see homework_sheet.go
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

	// A fault is charged once: under the first rule that it breaks. Fault says which one this
	// is, if other rules may meet it too. To charge it is also to charge the wider faults in Covers.
	Fault      faultName
	Covers     []faultName
	IsFallback bool   // it says nothing of its rule, unless no other rule is charged with Fault
	Caveat     string // for partlyTried: if Fault is charged, this takes the place of what was tried
	Requests   int    // how many a script has made

	// These are for a rule that is listed.
	Points, Check int
	HasCheck      bool
}

type status string

const (
	kept        status = "kept"
	partlyTried status = "partly tried" // kept, but Fault was in the way, if any rule is charged with that
	broken      status = "broken"
	notDecided  status = "not decided"
	notRun      status = "not run"
	labIsWrong  status = "lab is wrong"
	listed      status = "listed"
	started     status = "started"  // the init functions of fs.go have returned
	finished    status = "finished" // the last finding of every job
)

type faultName string

const (
	serialFault    faultName = "anything that goes wrong one request at a time"
	raceFault      faultName = "any race"
	dataRaceFault  faultName = "a data race"
	crashFault     faultName = "harm from a power failure"
	crashInOverlap faultName = "the same, while requests overlap" // a race may be the cause

	// The checker sets these two leaks right and goes on, so that each costs only one rule.
	keptLock, leakedBlock faultName = "kept lock", "leaked block"
)

var leaks = []faultName{keptLock, leakedBlock}

var findingsPipe = os.NewFile(3, "findings")

// unsetByMain tells of the first read of a variable that is zero only because main has not run.
var unsetByMain string

func report(f finding) {
	if unsetByMain != "" && (f.Status == broken || f.Status == notRun || f.Status == partlyTried) {
		reason := unsetByMain + ", which main sets, but the checker never runs main.\nSet it in mount, or where it is declared."
		if f.Status == broken {
			reason += " While it is zero, this happens:\n\n" + f.Text
		}
		f = finding{Rule: f.Rule, Status: notDecided, Text: undecided(reason).Text}
	}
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

// labFault ends the job, and the grading: there can be no mark.
func labFault(format string, args ...any) {
	finish(finding{Status: labIsWrong, Text: "The lab is at fault, and not fs.go: " + fmt.Sprintf(format, args...)})
}

var lineOfLabOrServer = regexp.MustCompile(`\b(lab_\w+|fs)\.go:\d+`)

// blameLabIfItPanics is called on recovering. It returns if fs.go is nearer the panic than any lab is.
func blameLabIfItPanics(cause any) {
	if line := string(lineOfLabOrServer.Find(debug.Stack())); strings.HasPrefix(line, "lab_") {
		labFault("it panics at %s: %v", line, cause)
	}
}
