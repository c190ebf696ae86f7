//go:build checker

package main

// A script states no results, so a request with a typing mistake would be refused by
// both fs.go and the model, and would test nothing. Before any mark is given, this
// file runs the lab on the model alone, and looks for such mistakes.

import (
	"errors"
	"slices"
	"strings"
)

func (l *lab) validate() {
	if l.hasTwin {
		labFault("two files add a lab of this name.")
	}
	if l.checks() == nil || slices.ContainsFunc(l.rules, func(r rule) bool { return r.name == "" }) {
		labFault("it needs at least one rule, and each rule needs a name.")
	}
	l.validateSmokeTest()
	for _, r := range l.rules {
		if r.isGiven() || r.script == "" && l.sharedCheck != nil {
			continue
		}
		r.wantScriptOrCheck()
		for _, s := range r.scripts() {
			s.dryRun()
		}
	}
	l.validateRandom()
	for _, w := range l.workloads {
		w.validate()
	}
}

func (l *lab) validateSmokeTest() {
	l.smokeTest.wantScriptOrCheck()
	answeredOps := l.smokeTestScript().dryRun()
	isAnswered := func(op operation) bool { return answeredOps[op.name()] }
	if l.operations != nil && l.smokeTest.check == nil && !slices.ContainsFunc(l.operations, isAnswered) {
		labFault("the model answers none of the new requests in the smoke test. Do they match their usage?")
	}
}

func (r rule) wantScriptOrCheck() {
	if r.check == nil && requestsIn(r.script) == nil {
		labFault("its smokeTest and each of its rules need a script or a check.")
	}
}

// dryRun follows a script on the model, and returns the types of request that are answered.
func (s script) dryRun() (answeredOps map[string]bool) {
	m := &model{s.ed, fileTable{}}
	answeredOps = map[string]bool{}
	for _, line := range s.lines {
		request, _ := cutExpectation(line)
		for _, request := range requestsOfLine(s.ed, request) {
			if m.dryStep(request) == nil {
				answeredOps[parseCall(request).op] = true
			}
		}
	}
	return answeredOps
}

// requestsOfLine returns those requests of a script's line that matter to later lines.
func requestsOfLine(ed *edition, line string) []string {
	switch c := parseCall(line); directiveOf(c) {
	case "":
		return []string{line}
	case "add":
		return requestsToAdd(ed, c)
	}
	return nil
}

// dryStep makes a request of the model. Only a lab's own requests may be malformed on purpose.
func (m *model) dryStep(text string) (refusal error) {
	c := parseCall(text)
	if _, isUser := checkerUsers[c.user]; !isUser {
		labFault("%q is not a user. The users are user1, user2, guest and guest2.", c.user)
	}
	if slices.ContainsFunc(c.args, func(arg string) bool { return strings.HasPrefix(arg, "FS_") }) {
		labFault("%q lacks a semicolon.", text)
	}
	_, refusal = m.step(withData(spelledOut(text), strings.Repeat("x", dataSize(text))), nil)
	_, isBase := findOperation(baseOperations, c.op)
	if isBase && (errors.Is(refusal, errArguments) || errors.Is(refusal, errRange)) {
		labFault("%q is malformed on a %s disk: %v.", text, m.ed.name, refusal)
	}
	return refusal
}

func (l *lab) validateRandom() {
	for _, template := range requestsIn(l.random) {
		alone := lab{random: template, randomUser: l.randomUser}
		ed := editionsFor(l.randomOnly)[0]
		isAnswered := func(seed uint64) bool {
			return newScript(ed, alone.randomScript(ed, seed)).dryRun()[parseCall(template).op]
		}
		if !isAnswered(0) && !isAnswered(1) {
			labFault("the model never answers the random request %q. Only PATH, NAME and SIZE are filled in.", template)
		}
	}
}

// validate wants each request of the menu to be answered, alone or after one other.
func (w workload) validate() {
	if w.ed == nil {
		labFault("a workload needs an edition: ed is flat or tree.")
	}
	prepared := &model{w.ed, fileTable{}}
	for _, request := range requestsIn(w.setup) {
		if refusal := prepared.dryStep(request); refusal != nil {
			labFault("the setup of a %s workload fails at %q: %v.", w.ed.name, request, refusal)
		}
	}
	refusalAfter := func(first, request string) error {
		m := *prepared // a step replaces the files, and never changes the old ones
		m.dryStep(first)
		return m.dryStep(request)
	}
	partners := requestsIn("FS_LIST /;" + w.menu + ";" + w.others) // the first changes nothing
	for _, request := range requestsIn(w.menu) {
		if !slices.ContainsFunc(partners, func(first string) bool { return refusalAfter(first, request) == nil }) {
			labFault("%q, in the menu of a %s workload, is always refused: %v.",
				request, w.ed.name, refusalAfter(partners[0], request))
		}
	}
	for _, request := range slices.Concat(partners, slices.Concat(w.threes()...), requestsIn(w.probes)) {
		refusalAfter(partners[0], request) // these may be refused, but not malformed
	}
}
