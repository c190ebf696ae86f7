//go:build checker

package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"strings"
)

var initFunctions []func()

// PutOffInit is given the body of each init function of fs.go, to run once we can tell how it ends.
func PutOffInit(f func()) { initFunctions = append(initFunctions, f) }

// RunChecker is called by the function main that is added to the rewritten fs.go.
func RunChecker(variables []PackageVariable, sharesFunctions bool) {
	go exitWithParent()
	defer func() {
		cause := recover()
		blameLabIfItPanics(cause)
		panic(cause)
	}()
	if thisJob.Kind == listRulesJob {
		listRules()
		pass("")
	}

	defer runtime.KeepAlive(make([]byte, 32<<20)) // a larger heap is collected less often
	if thisJob.Lab != "" {
		debug.SetMemoryLimit(160 << 20) // but often, once it nears this
	}
	startUp()
	if thisJob.Lab != "" {
		wantConstantsUnchanged()
	}
	report(finding{Status: started})
	program.variables, program.sharesFunctions = variables, sharesFunctions
	program.packageMemory = addressesOfVariables(variables...)

	switch l := chosenLab(); thisJob.Kind {
	case smokeTestJob:
		l.runSmokeTest()
	case checkJob:
		l.checks()[thisJob.Check].run()
	case randomJob:
		checkRandomRequestsAlone()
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
	os.NewFile(4, "lifeline").Read(make([]byte, 1))
	os.Exit(1)
}

// checkRandomRequestsAlone is a test of the fs.go that is handed out.
func checkRandomRequestsAlone() {
	l := &lab{}
	for _, s := range l.randomScripts() {
		run := l.runFor(rule{}, s.ed)
		for _, f := range run.follow(s.lines).failures {
			fail("%s", run.shrink(f).story)
		}
	}
}

func listRules() {
	if labs[thisJob.Lab] == nil || len(thisJob.Requests)+len(thisJob.Arguments) > 0 {
		fail("Give -lab one of these names, and no second lab or requests: %s.", strings.Join(labNames(), ", "))
	}
	chosenLab().validate()
	chosenLab().listRules()
}

func startUp() {
	defer func() {
		if cause := recover(); cause != nil {
			fail("An init function stops%s: %v", linesOfServer(), cause)
		}
	}()
	for _, f := range initFunctions {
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
		s.failAtCrash()
		text = s.summary()
	}
	if s.undecided != "" {
		cannotTell("%s", s.undecided)
	}
	pass(text + "\n" + whatPassingMeans)
}
