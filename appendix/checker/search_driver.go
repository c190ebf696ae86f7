//go:build checker

package main

// A race shows only when threads take their turns in an unlucky order, and a
// missing sync only when the power fails at an unlucky moment. A model checker
// leaves nothing to luck. This one runs a few requests on the real code of fs.go.
// A schedule, or interleaving, says whose turn it is at each step. The checker tries
// every schedule that its budget allows, and every crash along the way.

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// stepsForRequests is the budget of a search. It is enough for every schedule of the model answers.
const stepsForRequests = 2_000_000

// A search runs the trials of some workloads, and tells of the first fault of each name.
type search struct {
	explorer
	lab     *lab
	onFault func(fault faultName, story string)

	followsOwnLock, skipsCrashes bool

	stories    map[faultName]string
	trials     []*trial
	fixtures   []*fixture
	afterCrash []*fixture
	unprepared []*trial // whose disk fs.go could not make
}

// newSearch returns a search that ends the job at any fault. It leaves the harm of a
// crash to failAtCrash, since a race makes the simpler story.
func newSearch(l *lab) *search {
	s := &search{lab: l, explorer: explorer{budget: stepsForRequests}, stories: map[faultName]string{}}
	s.onFault = func(fault faultName, story string) {
		if fault != crashFault && fault != crashInOverlap {
			fail("%s", story)
		}
	}
	if thisJob.Triples {
		s.budget = math.MaxInt
	}
	return s
}

func (s *search) has(fault faultName) bool { return s.stories[fault] != "" }

func (s *search) hasRace() bool { return s.has(raceFault) || s.has(dataRaceFault) }

// crashStory leaves out a crash that a race may explain.
func (s *search) crashStory() string {
	if s.hasRace() {
		return s.stories[crashFault]
	}
	return cmp.Or(s.stories[crashFault], s.stories[crashInOverlap])
}

func (s *search) found(fault faultName, story func() string) {
	if !s.has(fault) {
		s.stories[fault] = story()
		s.onFault(fault, s.stories[fault])
	}
}

// tryAll explores the single requests of some workloads, and then their pairs and triples.
func (s *search) tryAll(workloads []workload) {
	var singles, pairs, triples []*trial
	for _, w := range workloads {
		st := s.prepare(w)
		singles = append(singles, s.newTrials(st, w.singles())...)
		pairs = append(pairs, s.newTrials(st, w.pairs())...)
		triples = append(triples, s.newTrials(st, w.threes())...)
	}
	s.run(singles...)
	if !thisJob.Triples {
		s.run(slices.Concat(pairs, triples)...)
		return
	}
	for _, t := range slices.Concat(pairs, triples) { // with no budget to share, so that only one at a time takes memory
		s.run(t)
	}
}

// prepare returns a server on the disk of a workload, or nil.
func (s *search) prepare(w workload) *state {
	st := w.prepare(s.followsOwnLock, func(fault faultName, story string) { s.found(fault, saying(story)) })
	if st == nil {
		return nil
	}
	s.fixtures = append(s.fixtures, st.fixture)
	return st.track()
}

func (s *search) newTrials(st *state, groups [][]string) (trials []*trial) {
	for _, requests := range groups {
		if t := newTrial(s.lab, st, withSignedData(requests...)); st != nil {
			trials = append(trials, t)
		} else {
			t.isLeftOut, s.unprepared = true, append(s.unprepared, t)
		}
	}
	return trials
}

func (s *search) run(trials ...*trial) {
	s.trials = append(s.trials, trials...)
	var groups []*group
	for _, t := range trials {
		t.found, t.group.visit = s.found, func() bool { return s.visit(t) }
		s.runSerially(t)
		groups = append(groups, &t.group)
	}
	s.explore(groups...)
	for _, t := range trials {
		s.afterCrash = append(s.afterCrash, t.afterCrash...)
		s.undecided = cmp.Or(s.undecided, t.st.undecided)
	}
}

// visit spares a trial what can teach nothing new. After a race, that is all but the crashes of serial runs.
func (s *search) visit(t *trial) (goOn bool) {
	overlaps := t.level > 0 || t.comparesOrder
	t.skipsCrashes = t.skipsCrashes || s.skipsCrashes || s.has(crashFault) || overlaps && s.has(crashInOverlap)
	if s.hasRace() && !s.skipsCrashes && (overlaps || t.skipsCrashes) {
		t.isDropped = true
		return false
	}
	return t.visit()
}

func (s *search) runSerially(t *trial) {
	if s.budget <= 0 && (s.undecided != "" || s.has(serialFault)) { // it has gone on endless loops
		t.isDropped, t.isLeftOut = true, s.undecided == ""
		return
	}
	before := t.st.work
	t.runSerially()
	s.budget -= t.st.work - before
	if t.st.isUndecided {
		s.undecided = cmp.Or(s.undecided, t.st.harm)
	}
	if t.isDropped {
		t.st.forgetExecution()
	}
}

// leftOut counts the groups of up to size requests that could not be tried, for a serial fault.
func (s *search) leftOut(size int) (n, of int) {
	for _, t := range slices.Concat(s.trials, s.unprepared) {
		if t.size > size {
			continue
		}
		of++
		if t.isLeftOut {
			n++
		}
	}
	return n, of
}

// summary says what was tried, for a search that has found no race.
func (s *search) summary() string {
	var tried [4]int
	for _, t := range s.trials {
		if !t.isLeftOut {
			tried[t.size]++
		}
	}
	result := "do no harm"
	if len(s.stories) > 0 {
		result = "do no other harm"
	}
	notice, leastFree := "", diskBlocks
	for _, fx := range s.fixtures {
		leastFree = min(leastFree, fx.free)
		notice = cmp.Or(notice, fx.replacementNotice())
	}
	if n, _ := s.leftOut(maxThreads); n > 0 {
		notice += fmt.Sprintf("\nThis leaves out %s whose requests go wrong even one at a time.", countOf(n, "more group"))
	}
	var groups []string
	for i, noun := range []string{"single request", "pair", "triple"} {
		if n := tried[1+i]; n > 0 || i == 0 {
			groups = append(groups, countOf(n, noun))
		}
	}
	return fmt.Sprintf("%s %s, in any of %s. %s\n", listInWords(groups), result, countOf(s.states, "state"), s.coverage()) +
		fmt.Sprintf("They ran on %s, of which the fullest has %s.", countOf(len(s.fixtures), "disk"), countOf(leastFree, "free block")) + notice
}
