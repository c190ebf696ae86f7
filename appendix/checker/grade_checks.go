//go:build checker

package main

// These are the checks that labs are given. Each says which rule a fault breaks, and which
// other rules could not be judged apart from it. ../classroom then charges each fault once.

import (
	"cmp"
	"fmt"
	"slices"
)

func (l *lab) runFor(r rule, ed *edition) scriptRun {
	run := scriptRun{fx: emptyFixture(ed), invariant: r.invariant}
	if run.invariant == nil {
		run.invariant = l.invariant
	}
	return run
}

func (l *lab) smokeTestScript() script { return l.smokeTest.scripts()[0] }

func (l *lab) runSmokeTest() {
	if l.smokeTest.check != nil {
		l.smokeTest.check()
		return
	}
	s := l.smokeTestScript()
	run := l.runFor(l.smokeTest, s.ed)
	run.isSmokeTest = true
	if f := run.follow(s.lines).ending(); f != nil {
		fail("%s", f.story)
	}
}

// checkScripts tries a rule's scripts as they are written, and then with awkward names. After
// a failure it leaves that line out and goes on, as a second fault may lie behind the first.
func (l *lab) checkScripts(r rule) {
	const maxFailures = 12
	requests, failures, reported := 0, 0, leakSet{}
	for _, how := range spellings {
		for _, s := range r.scripts() {
			if !how.suits(s.ed) || how != asWritten && (s.countsOnRoom() || s.isLong()) {
				continue
			}
			run, lines := l.runFor(r, s.ed), s.spelledWith(how).lines
			for failures < maxFailures {
				finished := run.follow(lines)
				requests += finished.requests
				l.reportFailures(r, run, finished.failures, reported)
				f := finished.ending()
				if f == nil {
					break
				}
				if failures++; f.symptom == neverEnds {
					failures = maxFailures // it is slow to meet again
				}
				if s.countsOnRoom() || len(f.lines) == 0 {
					break
				}
				lines = slices.Concat(lines[:len(f.lines)-1], lines[len(f.lines):])
			}
		}
	}
	finish(finding{Status: kept, Requests: requests})
}

// checkRandomRequests charges a fault even if a script has: one that chance runs into is no rare case.
func (l *lab) checkRandomRequests() {
	requests, r, reported := 0, l.given(randomRule), leakSet{}
	for _, s := range l.randomScripts() {
		run := l.runFor(r, s.ed)
		finished := run.follow(s.lines)
		requests += finished.requests
		l.reportFailures(r, run, finished.failures, reported)
		if finished.ending() != nil {
			break
		}
	}
	finish(finding{Status: kept, Requests: requests})
}

// A leakSet holds the kinds of leak that a check has reported. One story of each is enough.
type leakSet map[symptom]bool

func (l *lab) reportFailures(r rule, run scriptRun, failures []failure, reported leakSet) {
	for _, f := range failures {
		if reported[f.symptom] {
			continue
		}
		f = run.shrink(f)
		f.story = run.withPlainestNames(f)
		found := finding{Rule: r.name, Status: broken, Text: f.story, Fault: f.fault(), Covers: []faultName{f.symptom, serialFault}}
		if slices.Contains(leaks, f.symptom) {
			reported[f.symptom] = true
			found.Rule, found.Covers = l.ruleFor(f.symptom, r), nil
			found.IsFallback = found.Rule != r.name
		} else if r.name == randomRule {
			found.Fault = ""
		}
		report(found)
		if found.IsFallback {
			report(finding{Rule: r.name, Status: partlyTried, Fault: found.Fault})
		}
	}
}

// checkWorkloads marks both races and crashes, as one search serves for the two.
func (l *lab) checkWorkloads() {
	workloads := l.workloads
	if l.fitWorkloads != nil {
		workloads = l.fitWorkloads()
	}
	workloads = withAwkwardNames(workloads)
	s := newSearch(l)
	s.onFault = func(fault faultName, story string) {
		found := finding{Status: broken, Fault: fault}
		switch fault {
		case serialFault: // the scripts have nearly always found it first
			found.Rule = l.ruleForSerialFault()
		case keptLock, leakedBlock:
			found.Rule, found.IsFallback = l.ruleFor(fault, rule{}), true
		case raceFault, dataRaceFault:
			found.Rule, found.Fault, found.Covers = raceRule, "", []faultName{raceFault}
		default:
			return
		}
		found.Text = l.withPlainestNames(story, workloads, func(s *search) string { return s.stories[fault] })
		report(found)
	}
	s.tryAll(workloads)
	s.tryAfterCrashes()
	if story := s.crashStory(); story != "" {
		report(finding{Rule: crashRule, Status: broken, Text: l.withPlainestNames(story, workloads, (*search).crashStory)})
	}
	s.reportLimits()
}

// withPlainestNames shrinks the long names in a story, by a short search of the workloads that have them.
func (l *lab) withPlainestNames(story string, workloads []workload, storyOf func(*search) string) string {
	workloads = slices.DeleteFunc(slices.Clone(workloads), func(w workload) bool { return w.spelling != longNames })
	return withPlainestNames(story, func(p plainerFiller) string {
		for i := range workloads {
			workloads[i].filler = p
		}
		s := newSearch(l)
		s.budget, s.onFault = stepsForRequests/20, func(faultName, string) {}
		s.tryAll(workloads)
		s.tryAfterCrashes()
		return storyOf(s)
	})
}

// ruleForSerialFault falls back on the lab's first rule, and then on the only other that could apply.
func (l *lab) ruleForSerialFault() string {
	if l.random != "" {
		return randomRule
	}
	if i := slices.IndexFunc(l.rules, func(r rule) bool { return !r.isGiven() }); i >= 0 {
		return l.rules[i].name
	}
	return raceRule
}

// reportLimits says how far races and crashes were tried. It changes nothing for a rule that is broken.
func (s *search) reportLimits() {
	if s.has(dataRaceFault) { // a lock may be kept in a schedule that was not tried
		report(finding{Rule: lockRule, Status: partlyTried, Fault: raceFault})
	}
	for _, name := range []string{raceRule, crashRule} {
		leftOut, all := s.leftOut(maxThreads)
		if name == crashRule {
			leftOut, all = s.leftOut(1) // a crash needs only one request
		}
		f := finding{Status: kept}
		switch {
		case s.undecided != "":
			f = undecided(s.undecided)
		case 2*leftOut > all:
			f.Status, f.Text = notRun, fmt.Sprintf("%d of the %d groups of requests go wrong even one at a time, so there is\n"+
				"little to compare with. Mend the other rules first.", leftOut, all)
		case s.hasRace():
			f.Status, f.Fault = partlyTried, raceFault
			f.Text = "Crashes were judged only in requests that do not overlap, since the race could spoil any others."
		case s.has(serialFault):
			f.Status, f.Fault = partlyTried, serialFault
		}
		f.Rule, f.Text = name, cmp.Or(f.Text, s.summary())
		report(f)
	}
}
