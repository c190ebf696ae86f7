//go:build checker

package main

// A lab is a list of rules, each worth one mark. Each lab_*.go file describes one
// lab, and README.md tells how to write another.

import (
	"maps"
	"slices"
	"strings"
)

type lab struct {
	operations []operation // the new requests, if there are any

	// The smoke test only looks for a sign that the feature is there. Without that no
	// rule counts, since code that knows nothing of a request passes every test of a refusal.
	smokeTest rule
	rules     []rule

	// One more rule makes 300 random requests, mixing these with the usual ones. In
	// them PATH, NAME and SIZE stand for random arguments.
	random string

	// Two more rules explore these: one for races, and one for crashes.
	workloads []workload

	// The rest are optional.
	invariant       func(fileTable) error // a request whose result would break it must be refused
	randomOnly      *edition              // random requests suit only this edition
	randomUser      string                // makes some of the random requests, in place of user2
	beforeSchedules func()                // a check that go test -run Schedules makes first

	hasTwin bool // another file has added a lab of the same name
}

// A rule has a script (see scripts.go), or else a check that calls fail if the rule is broken.
type rule struct {
	name   string
	only   *edition // if nil, the script runs on both editions
	script string
	check  func()
}

var labs = map[string]*lab{}

// addLab returns a value so that a file can call it in a declaration: var _ = addLab(...).
func addLab(name string, l lab) bool {
	l.hasTwin = labs[name] != nil
	labs[name] = &l
	return true
}

func labNames() []string { return slices.Sorted(maps.Keys(labs)) }

func chosenLab() *lab {
	l := labs[asked.Labs[0]]
	if l == nil || len(asked.Labs)+len(asked.Requests)+len(asked.Arguments) > 1 {
		fail("Give -lab one of these names, and no second lab or requests: %s.", strings.Join(labNames(), ", "))
	}
	return l
}

// operationOf looks for a request's type in the chosen lab, in fs.go as it is handed
// out, and then in every lab. If it is in none, the result is the zero operation.
func operationOf(request string) operation {
	name := parseCall(request).op
	var known []operation
	if asked.Labs != nil {
		known = chosenLab().operations
	}
	if op, found := findOperation(slices.Concat(known, baseOperations), name); found {
		return op
	}
	for _, labName := range labNames() {
		if op, found := findOperation(labs[labName].operations, name); found {
			return op
		}
	}
	return operation{}
}

func findOperation(operations []operation, name string) (_ operation, found bool) {
	for _, op := range operations {
		if op.name() == name {
			return op, true
		}
	}
	return operation{}, false
}

// A labCheck is one job for the checker. Most mark one rule.
type labCheck struct {
	rules []string
	run   func()
}

const (
	randomRule = "random requests keep the rules"
	raceRule   = "races: requests side by side do what they do one at a time"
	crashRule  = "crashes: a power failure leaves each request done or not done"
)

func (l *lab) checks() (all []labCheck) {
	for _, r := range l.rules {
		run := r.check
		if run == nil {
			run = func() { l.runScript(r.only, r.script) }
		}
		all = append(all, labCheck{[]string{r.name}, run})
	}
	if l.random != "" {
		all = append(all, labCheck{[]string{randomRule}, l.tryRandomRequests})
	}
	if l.workloads != nil {
		all = append(all, labCheck{[]string{raceRule, crashRule}, l.checkWorkloads})
	}
	return all
}

func (l *lab) ruleNames() (names [][]string) {
	for _, c := range l.checks() {
		names = append(names, c.rules)
	}
	return names
}

func (l *lab) runSmokeTest() {
	if l.smokeTest.check != nil {
		l.smokeTest.check()
		return
	}
	run := l.newScriptRun(emptyFixture(editionsFor(l.smokeTest.only)[0]))
	run.isSmokeTest = true
	run.follow(scriptPreamble + l.smokeTest.script)
}

// checkWorkloads marks both races and crashes, as one search serves for the two.
func (l *lab) checkWorkloads() {
	s := &search{marksBoth: true}
	s.tryAll(l.workloads)
	summary := s.summary()
	if s.raceStory == "" {
		rulesKept = []string{raceRule}
	}
	s.tryAfterRecovery()
	for _, fx := range s.afterCrash {
		l.runScriptsAfterCrash(fx)
	}
	if s.raceStory != "" {
		rulesKept = []string{crashRule}
		fail("%s", s.raceStory)
	}
	pass(summary)
}
