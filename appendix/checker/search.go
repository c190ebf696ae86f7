//go:build checker

package main

// A race shows only when threads take their turns in an unlucky order, and a
// missing sync only when the power fails at an unlucky moment. A model checker
// leaves nothing to luck. This one runs a few requests on the real code of fs.go,
// and pauses each before every step: a disk I/O, taking a lock, or using a field
// that a student has added. A schedule, or interleaving, says whose turn it is at
// each step. The checker tries every schedule, and every crash along the way.
//
// What is right? Whatever the same code does when the requests run one at a time,
// in some order: see serial.go. So the search needs no description of a new request,
// but it cannot tell whether the request does what was meant. The labs add that.
//
// Two requests have millions of schedules, but these pass through only a few
// hundred states, so the search goes from state to state:
//
//	           A's step
//	     start --------> o      Both ways lead to the same state, which has
//	  B's  |             | B's  one future. It is explored only once.
//	  step v             v step
//	       o ----------> o
//	           A's step

import (
	"fmt"
	"slices"
	"strings"
)

var statesVisited int // in this job

// explore calls visit on every state that can follow from start. It goes no further
// from a state for which visit returns false. The search is breadth first, so the
// first counterexample that visit meets is a shortest one.
func explore(start func() *state, maxSteps int, visit func(*state) (goOn bool)) {
	pausedBeforeUnlock := pauseBeforeUnlock
	visited := map[uint64]bool{}
	queue := []*state{start()}
	queue[0].hashMemory()
	for len(queue) > 0 {
		from := queue[0]
		queue[0] = nil
		queue = queue[1:]

		runnable := from.runnable()
		for n, st := range from.copies(len(runnable), start) {
			st.step(runnable[n])
			hash := st.hash()
			if visited[hash] && st.harm == "" {
				st.close()
				continue
			}
			visited[hash] = true
			checkBounds(st, start, maxSteps)
			if visit(st) {
				queue = append(queue, st)
			} else {
				st.close()
			}
			if pauseBeforeUnlock != pausedBeforeUnlock { // steps have become smaller; see mutexes.go
				explore(start, maxSteps, visit)
				return
			}
		}
	}
}

// checkBounds gives up on a search that would take too long, or never end.
func checkBounds(st *state, start func() *state, maxSteps int) {
	maxStates := 400_000
	if asked.Triples {
		maxStates *= 100
	}
	statesVisited++
	if statesVisited > maxStates {
		cannotTell("there are too many states to try. The usual cause is a field that most steps use,\n"+
			"such as a cache. The last threads tried were\n%s", st.heading())
	}
	// A spin lock can make states faster than it makes schedules longer, so now and then look ahead.
	isSampled := statesVisited%256 == 0
	if len(st.schedule) > maxSteps || isSampled && st.hasSpinner(start, maxSteps) {
		st.failSpinner()
	}
}

func (st *state) failSpinner() {
	cannotTell("the schedules grow without end, as they do if a thread waits by trying again\n"+
		"(a spin lock). Have it wait in a sync.Mutex or a sync.Cond. The threads were\n%s", st.heading())
}

// hasSpinner says whether some thread, given every turn from here on, takes over maxSteps.
func (st *state) hasSpinner(start func() *state, maxSteps int) bool {
	for _, i := range st.runnable() {
		ahead := start()
		ahead.replay(slices.Concat(st.schedule, slices.Repeat([]int{i}, maxSteps)))
		if ahead.threads[i].canRun() {
			return true
		}
		ahead.close()
	}
	return false
}

// A search tries groups of requests, and looks for two kinds of harm. One needs no
// crash, such as a lost update, a deadlock or a leak, and we call all of that races.
type search struct {
	marksBoth bool // go on after a race, since a lab gives a mark for crashes too

	// These tell of the first counterexample of each kind.
	raceStory, crashStory string

	afterCrash  []*fixture // the disks that a crash in a single request has left
	groupsTried [4]int     // by the number of requests in the group
	disksTried  []string
}

// try explores a group of requests, and returns the states in which all have ended.
func (s *search) try(fx *fixture, requests []string) (ends []*state) {
	if s.raceStory != "" && s.crashStory != "" {
		return nil
	}
	serials := fx.serials(requests)
	start := func() *state { return fx.start(requests) }
	crashStory, hasRace := s.crashStory, false
	explore(start, 100+3*mostSteps(serials), func(st *state) bool {
		if hasRace {
			return false
		}
		if harm := harmOfSchedule(st, serials); harm != "" {
			s.foundRace(st, harm)
			hasRace = true
			return false
		}
		if st.hasMoreAtRisk && crashStory == "" {
			crashStory = s.tryCrashes(st, serials)
		}
		if st.hasEnded() && s.raceStory == "" {
			s.foundRace(st, st.latentHarm())
			ends = append(ends, st)
		}
		return true
	})
	if !hasRace { // a race spoils the crashes of its group too, and should cost only one mark
		s.crashStory = crashStory
	}
	return ends
}

// foundRace does nothing if harm is "".
func (s *search) foundRace(st *state, harm string) {
	if harm == "" || s.raceStory != "" {
		return
	}
	if !s.marksBoth {
		st.fail(harm)
	}
	s.raceStory = st.report(harm)
	firstFailure = s.raceStory
}

func harmOfSchedule(st *state, serials []serial) string {
	if st.harm != "" {
		return st.harm
	}
	if !st.hasEnded() {
		return st.deadlock()
	}
	if harm := st.forgottenLock(); harm != "" {
		return harm
	}
	got, harm := st.outcome()
	if harm == "" {
		harm = notSerializable(got, serials)
	}
	if harm == "" {
		return ""
	}
	return "At the end, " + harm
}

// failOnCrash tells of harm that needs a crash. That is left until last, as a race
// makes the simpler story.
func (s *search) failOnCrash() {
	if s.crashStory != "" {
		fail("%s", s.crashStory)
	}
}

// tryAll explores the workloads: all the single requests, then the pairs, then the triples.
func (s *search) tryAll(workloads []workload) {
	var fixtures []*fixture
	for _, w := range workloads {
		fx := newFixture(w)
		fixtures = append(fixtures, fx)
		s.disksTried = append(s.disksTried, fmt.Sprintf("%s with %d", fx.ed.name, fx.free))
	}
	for _, groupsOf := range []func(workload) [][]string{workload.singles, workload.pairs, workload.threes} {
		for i, w := range workloads {
			for _, group := range groupsOf(w) {
				s.try(fixtures[i], withSignedData(group...))
				s.groupsTried[len(group)]++
			}
		}
	}
}

// summary says what was tried, for a search that has found no harm.
func (s *search) summary() string {
	text := fmt.Sprintf("%d single requests, %d pairs and %d triples do no harm, in any of %d states.\n",
		s.groupsTried[1], s.groupsTried[2], s.groupsTried[3], statesVisited)
	text += fmt.Sprintf("They ran on %d disks: %s free blocks.", len(s.disksTried), strings.Join(s.disksTried, ", "))
	return text + replacementNotice()
}
