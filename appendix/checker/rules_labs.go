//go:build checker

package main

// A lab is a list of rules. Each lab_*.go file describes one lab, and the teacher's
// folder tells how to write another.

import (
	"fmt"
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

	// One more rule makes random requests, mixing these with the usual ones. In
	// them PATH, NAME and SIZE stand for random arguments.
	random string

	// Two more rules explore these: one for races, and one for crashes.
	workloads []workload

	// The rest are optional.
	invariant       func(fileTable) error // a request whose result would break it must be refused
	randomOnly      *edition              // random requests suit only this edition
	randomUser      string                // makes some of the random requests, in place of user2
	fitWorkloads    func() []workload     // returns the workloads, fitted to the server that is graded
	beforeSchedules func()                // a check that go test -run Schedules makes first
	sharedCheck     func()                // reports on each rule that has no script and no check

	hasTwin bool // another file has added a lab of the same name
}

// A rule has a script (see script_runner.go), or else a check that calls fail if the rule is broken.
type rule struct {
	name   string
	only   *edition // if nil, the script runs on both editions
	script string
	check  func()

	// A rule that sets no points gets an equal share of those that are left. A rule that
	// has only points, and the name of a rule that labs are given, sets that one's.
	points int

	// The rest are optional.
	flatScript   string                // a second script, for the flat edition alone
	invariant    func(fileTable) error // in place of the lab's
	isAboutLeaks bool                  // a block that leaks breaks this rule, and the lab has no leakRule
}

var labs = map[string]*lab{}

// addLab returns a value so that a file can call it in a declaration: var _ = addLab(...).
func addLab(name string, l lab) bool {
	l.hasTwin = labs[name] != nil
	labs[name] = &l
	return true
}

func labNames() []string { return slices.Sorted(maps.Keys(labs)) }

// These rules are given to each lab that they suit.
const (
	randomRule = "random requests keep the rules"
	lockRule   = "a request releases every lock that it takes"
	leakRule   = "no block leaks"
	raceRule   = "races: requests side by side do what they do one at a time"
	crashRule  = "crashes: a power failure leaves each request done or not done"
)

var defaultPoints = map[string]int{lockRule: 5, leakRule: 5, raceRule: 25, crashRule: 25}

// isGiven says whether r only sets the points of a rule that labs are given.
func (r rule) isGiven() bool {
	return r.script == "" && r.check == nil && (r.name == randomRule || defaultPoints[r.name] > 0)
}

func (l *lab) given(name string) rule {
	if i := slices.IndexFunc(l.rules, func(r rule) bool { return r.name == name && r.isGiven() }); i >= 0 {
		return l.rules[i]
	}
	return rule{name: name, points: defaultPoints[name]}
}

// chosenLab returns the lab that is being graded, or else an empty one.
func chosenLab() *lab {
	if l := labs[thisJob.Lab]; l != nil {
		return l
	}
	return &lab{}
}

// makesRequests says whether a lab has scripts or workloads, and so rules about leaks.
func (l *lab) makesRequests() bool {
	hasScript := slices.ContainsFunc(l.rules, func(r rule) bool { return r.script != "" })
	return hasScript || l.random != "" || l.workloads != nil
}

// ruleFor returns the rule that a leak breaks, if it is met while some other rule is tried.
func (l *lab) ruleFor(leak faultName, during rule) string {
	if leak == keptLock {
		return lockRule
	}
	for _, r := range append([]rule{during}, l.rules...) {
		if r.isAboutLeaks {
			return r.name
		}
	}
	return leakRule
}

// A workload is a disk, and the groups of requests to interleave on it. Each list of
// requests is spelled for the workload's edition.
type workload struct {
	ed      *edition
	setup   string   // the requests that make the disk
	free    int      // how many blocks are left free: 0 means plenty, and noBlocks means none
	menu    string   // each of these is tried alone, and beside each of these
	others  string   // and beside each of these
	triples []string // lists of three requests
	probes  string   // made at the end, to see whether a restart would change how they end

	spelling spelling      // is set by withAwkwardNames
	filler   plainerFiller // is set to shrink those names
}

const noBlocks = -1

func (w workload) freeBlocks() int {
	switch w.free {
	case 0:
		return diskBlocks
	case noBlocks:
		return 0
	}
	return w.free
}

// operationOf looks for a request's type in the chosen lab, in fs.go as it is handed
// out, and then in every lab. If it is in none, the result is the zero operation.
func operationOf(request string) operation {
	name := parseCall(request).op
	for _, known := range [][]operation{chosenLab().operations, baseOperations} {
		if op, found := findOperation(known, name); found {
			return op
		}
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

// dataSize returns how many bytes of data a request needs.
func dataSize(request string) int {
	op, args := operationOf(request), parseCall(request).args
	if op.dataSize == nil || len(args) < 2 {
		return 0
	}
	return max(0, op.dataSize(args))
}

// withSignedData gives requests the data that they need, signed A, B and C in turn.
func withSignedData(texts ...string) (requests []string) {
	for i, text := range texts {
		requests = append(requests, withData(text, signedBy(threadName(i)[0], dataSize(text))))
	}
	return requests
}

// step makes one request of the model. If invariant is not nil, it may forbid the new files.
func (m *model) step(request string, invariant func(fileTable) error) (data string, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			blameLabIfItPanics(fmt.Sprintf("%v, on %s", cause, withoutData(request)))
			panic(cause)
		}
	}()
	c, op := parseCall(request), operationOf(request)
	if op.apply == nil {
		labFault("%q is neither a directive, such as restart, nor a request with an operation.", withoutData(request))
	}
	arguments := len(strings.Fields(op.usage)) - 1
	if c.op == "FS_CREATE" && m.ed == flat {
		arguments-- // there is no type
	}
	if len(c.args) != arguments {
		return "", errArguments
	}

	next := &model{m.ed, maps.Clone(m.files)}
	data, err = op.apply(next, c)
	if err == nil && invariant != nil && invariant(m.files) == nil {
		if err = invariant(next.files); err != nil {
			err = fmt.Errorf("otherwise %w", err)
		}
	}
	if err != nil {
		return "", err
	}
	for path, file := range next.files {
		if old, wasThere := m.files[path]; file.owner == "" && (!wasThere || old.owner != "") {
			labFault("after %s, its model gives %q no owner.", withoutData(request), path)
		}
	}
	m.files = next.files
	return data, nil
}
