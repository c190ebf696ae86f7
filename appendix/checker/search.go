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
	"strings"
)

// stepsForRequests is the budget of a search. It is enough for every schedule of the model answers.
const stepsForRequests = 2_000_000

// A search runs the trials of some workloads, and reports what they find.
type search struct {
	explorer
	lab *lab

	// Each kind of harm breaks one of these rules. If it has none, it ends the job.
	raceRule, crashRule string
	dataRaceRule        string // if it has none, a data race is a race like any other
	followsOwnLock      bool
	skipsCrashes        bool

	trials                  []*trial
	fixtures                []*fixture
	afterCrash              []*fixture
	hasRace, hasSerialFault bool
	crashStory              string
	slips                   []slipKind // those that have been charged
	skipped                 int        // trials that went wrong even one at a time
}

func newSearch(l *lab) *search {
	s := &search{lab: l, explorer: explorer{budget: stepsForRequests}}
	if thisJob.Triples {
		s.budget = math.MaxInt
	}
	return s
}

// tryAll explores the single requests of some workloads, and then their pairs and triples.
func (s *search) tryAll(workloads []workload) {
	var states []*state
	for _, w := range workloads {
		states = append(states, s.prepare(w))
	}
	var singles, others []*trial
	for i, w := range workloads {
		singles = append(singles, s.newTrials(states[i], w.singles())...)
		others = append(others, s.newTrials(states[i], w.pairs())...)
	}
	for i, w := range workloads {
		others = append(others, s.newTrials(states[i], w.threes())...)
	}
	s.run(singles...)
	if !thisJob.Triples {
		s.run(others...)
		return
	}
	for _, t := range others { // with no budget to share, so that only one at a time takes memory
		s.run(t)
	}
}

// prepare returns a server on the disk of a workload.
func (s *search) prepare(w workload) *state {
	fx, harm := newFixture(w, s.followsOwnLock)
	s.foundSerialFault(harm)
	s.fixtures = append(s.fixtures, fx)
	return fx.start(nil).track()
}

func (s *search) newTrials(st *state, groups [][]string) (trials []*trial) {
	for _, requests := range groups {
		t := newTrial(s.lab, st, withSignedData(requests...))
		if s.dataRaceRule != "" {
			t.dataRaces = func(story string) { report(finding{Rule: s.dataRaceRule, Status: broken, Text: story}) }
		}
		trials = append(trials, t)
	}
	return trials
}

func (s *search) run(trials ...*trial) {
	s.trials = append(s.trials, trials...)
	var groups []*group
	for _, t := range trials {
		if s.hasRace && s.hasCrash() {
			return
		}
		s.runSerially(t)
		t.skipsCrashes = s.skipsCrashes || s.hasCrash()
		t.group.visit = func() bool {
			goOn := t.visit()
			s.reportOn(t)
			return goOn
		}
		groups = append(groups, &t.group)
	}
	s.explore(groups...)
	for _, t := range trials {
		s.afterCrash = append(s.afterCrash, t.afterCrash...)
		s.undecided = cmp.Or(s.undecided, t.st.undecided)
		s.foundCrash(t.crashStory)
	}
	for _, t := range trials {
		if !s.hasRace { // a missing lock lets in dirty reads too, and should cost only one rule
			s.foundCrash(t.dirtyReadStory)
		}
	}
}

func (s *search) hasCrash() bool { return s.crashStory != "" }

func (s *search) foundCrash(story string) {
	if story == "" || s.hasCrash() {
		return
	}
	s.crashStory = story
	if s.crashRule != "" {
		report(finding{Rule: s.crashRule, Status: broken, Text: story})
	}
}

func (s *search) runSerially(t *trial) {
	before := t.st.work
	t.isDropped = s.budget <= 0 && (s.undecided != "" || s.hasSerialFault) // it has gone on endless loops
	if !t.isDropped {
		t.runSerially()
	}
	s.budget -= t.st.work - before
	if t.st.isUndecided {
		s.undecided = cmp.Or(s.undecided, t.st.harm)
	} else if t.isDropped {
		s.skipped++
	}
	s.foundSerialFault(t.serialStory)
	s.reportOn(t)
}

// foundSerialFault is given harm that needs no race. A lab's scripts should have found
// it too, and then it is not charged again.
func (s *search) foundSerialFault(story string) {
	if story == "" || s.hasSerialFault {
		return
	}
	if s.raceRule == "" {
		fail("%s", story)
	}
	s.hasSerialFault = true
	report(finding{Rule: s.raceRule, Status: broken, Text: story, IsFallback: true})
}

// reportOn reports the first race, and the first slip of each kind.
func (s *search) reportOn(t *trial) {
	for _, slip := range []slipKind{keptLock, leakedBlock} {
		if t.slipStories[slip] != "" && !slices.Contains(s.slips, slip) {
			s.slips = append(s.slips, slip)
			s.lab.chargeSlip(slip, rule{}, t.slipStories[slip])
		}
	}
	if t.raceStory == "" || s.hasRace {
		return
	}
	if s.raceRule == "" {
		fail("%s", t.raceStory)
	}
	s.hasRace = true
	report(finding{Rule: s.raceRule, Status: broken, Text: t.raceStory})
	if s.hasCrash() {
		s.budget = 0
	}
}

// tooManySkipped says why a search proves little, if most of its trials could not be made.
func (s *search) tooManySkipped() string {
	if 2*s.skipped <= len(s.trials) {
		return ""
	}
	return fmt.Sprintf("%d of the %d groups of requests go wrong even one at a time. Mend the other rules first.",
		s.skipped, len(s.trials))
}

// tryAfterRecovery tries requests on each disk that mount has had to mend, since the
// mending must last. Any harm there is the harm of a crash, and ends the job. Such harm
// is left until last, as a race makes the simpler story.
func (s *search) tryAfterRecovery() {
	after := newSearch(s.lab)
	after.slips = s.slips
	for _, fx := range s.afterCrash {
		if s.hasCrash() || !fx.recoveries(fx.disk)[0].changedDisk {
			continue
		}
		_, files := fx.restart(fx.disk)
		again := operationOf(fx.interrupted).afterRecovery
		var groups [][]string
		for _, path := range files.paths() {
			as := files[path].owner + ": "
			groups = append(groups, []string{as + "FS_DELETE " + path})
			if again != "" && !files[path].isDir {
				groups = append(groups, []string{as + strings.ReplaceAll(again, "PATH", path)})
			}
		}
		after.run(after.newTrials(fx.start(nil).track(), groups)...)
		after.trials, after.groups = nil, nil // they hold a whole server
	}
	if story := cmp.Or(s.crashStory, after.crashStory); story != "" {
		fail("%s", story)
	}
	s.undecided = cmp.Or(s.undecided, after.undecided)
}

// summary says what was tried, for a search that has found no harm.
func (s *search) summary() string {
	var tried [4]int
	for _, t := range s.trials {
		tried[t.size]++
	}
	result := "do no harm"
	if s.hasCrash() {
		result = "do no harm unless the power fails"
	}
	notice, leastFree := "", diskBlocks
	for _, fx := range s.fixtures {
		leastFree = min(leastFree, fx.free)
		notice = cmp.Or(notice, fx.replacementNotice())
	}
	if s.skipped > 0 {
		notice += fmt.Sprintf("\n%d groups were left out, as they go wrong even one at a time.", s.skipped)
	}
	return fmt.Sprintf("%d single requests, %d pairs and %d triples %s, in any of %d states. %s\n",
		tried[1], tried[2], tried[3], result, s.states, s.coverage()) +
		fmt.Sprintf("They ran on %d disks, of which the fullest has %d free blocks.", len(s.fixtures), leastFree) + notice
}
