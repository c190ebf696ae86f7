//go:build checker

package main

import (
	"io"
	"log"
	"os"
	"runtime"
	"strings"
	"syscall"
)

// RunChecker is called by the function main that is added to the rewritten fs.go. It is
// given the init functions of fs.go, and a pointer to each of its package variables.
func RunChecker(inits []func(), packageVariables []any, sharesFunctions bool) {
	go exitWithParent()
	limitProcessorTime()
	if thisJob.Kind == listRulesJob {
		listRules()
		pass("")
	}

	defer runtime.KeepAlive(make([]byte, 32<<20)) // a larger heap is collected less often
	log.SetFlags(0)
	log.SetOutput(Output)
	startUp(inits)
	report(finding{Status: started})
	program.packageMemory, program.sharesFunctions = addressesFrom(packageVariables), sharesFunctions

	switch l := chosenLab(); thisJob.Kind {
	case smokeTestJob:
		l.runSmokeTest()
	case checkJob:
		l.checks()[thisJob.Check].run()
	case randomJob:
		l.tryRandomRequests()
	case parallelismJob:
		checkParallelism()
	case schedulesJob:
		checkSchedules()
	default:
		addedJobs[thisJob.Kind]()
	}
	pass("")
}

// exitWithParent reads a pipe that only the checker's parent holds open.
func exitWithParent() {
	io.Copy(io.Discard, os.NewFile(4, "lifeline"))
	os.Exit(1)
}

// limitProcessorTime is the last resort, for a loop in another package, whose work is not
// counted. The kernel then kills the checker, and the hand-in gets no mark.
func limitProcessorTime() {
	const seconds = 600
	if !thisJob.Triples {
		syscall.Setrlimit(syscall.RLIMIT_CPU, &syscall.Rlimit{Cur: seconds, Max: seconds}) // it fails if there is a lower limit
	}
}

func listRules() {
	if labs[thisJob.Lab] == nil || len(thisJob.Requests)+len(thisJob.Arguments) > 0 {
		fail("Give -lab one of these names, and no second lab or requests: %s.", strings.Join(labNames(), ", "))
	}
	chosenLab().validate()
	chosenLab().listRules()
}

func startUp(inits []func()) {
	defer func() {
		if cause := recover(); cause != nil {
			fail("An init function stops%s: %v", linesOfServer(), cause)
		}
	}()
	for _, f := range inits {
		f()
	}
}

const whatPassingMeans = `So the requests are serializable: side by side, they do what they do one at a time.
That does not show that the code does what was meant, which is the job of go test -lab NAME.`

// checkSchedules is go test -run Schedules.
func checkSchedules() {
	for _, name := range labNames() {
		if before := labs[name].beforeSchedules; before != nil {
			before()
		}
	}
	s, text := newSearch(&lab{}), ""
	if thisJob.Requests != nil {
		text = s.tellOutcomes()
	} else {
		s.tryAll(ordinaryWorkloads)
		s.tryAfterRecovery()
		text = s.summary()
	}
	if s.undecided != "" {
		cannotTell("%s", s.undecided)
	}
	pass(text + "\n" + whatPassingMeans)
}
