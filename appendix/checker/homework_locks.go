//go:build checker

package main

// These are the questions about two requests, A and B.

import (
	"cmp"
	"fmt"
	"strings"
)

// nextPair returns two different requests, as each runs alone on a new disk. Neither is refused.
func (s *setter) nextPair() (d *smallDisk, a, b performance) {
	for {
		d = s.nextDisk()
		a = d.start(nil).perform(s.nextRequest(d), 'A')
		b = d.start(nil).perform(s.nextRequest(d), 'B')
		if a.isAnswered() && b.isAnswered() && a.name != b.name {
			return d, a, b
		}
	}
}

// conflict returns the first lock that both p and other need, and one of them for writing, or "".
func (p performance) conflict(other performance) string {
	for _, ours := range p.stepsThat(gets) {
		for _, theirs := range other.stepsThat(gets) {
			if ours.at == theirs.at && (ours.what == string(writing) || theirs.what == string(writing)) {
				return fmt.Sprint("lock ", ours.at)
			}
		}
	}
	return ""
}

// sideBySide returns a server that has a thread for each of two requests. Neither has begun.
func (d *smallDisk) sideBySide(a, b performance) *state {
	st := d.start(nil).track()
	st.addThreads = func() { st.addRequests(withSignedData(a.name, b.name)) }
	st.pausesEverywhere = true
	st.begin()
	return st
}

func pairInWords(a, b performance) string {
	return fmt.Sprintf("    A is %s\n    B is %s\n", a.name, b.name)
}

func askWhoWaits(s *setter) question {
	shouldWait := s.roll(3) > 0
	for {
		d, a, b := s.nextPair()
		stops := a.stepsThat(reads, writes)
		if a.conflict(b) == "" || len(stops) < 2 {
			continue
		}
		stop := oneOf(s, stops[1:]...) // the first is always the read of the root's inode
		st := d.sideBySide(a, b)
		first, second := st.threads[0], st.threads[1]
		for first.canRun() && (first.told.verb != stop.verb || first.told.at != stop.at) {
			st.step(move{})
		}
		second.runAhead()
		if st.harm != "" {
			fail("%s", st.report(saying(st.harm)))
		}
		if second.isBlocked() != shouldWait {
			continue
		}
		q := question{answer: "A holds " + locksInWords(first.held) + ".\n"}
		q.text = d.picture(d.disk) + pairInWords(a, b) + fmt.Sprintf("A runs first, and is stopped just before it %s block %d. "+
			"Which locks does it hold, and in which modes? Now B runs as far as it can. Does it wait? "+
			"If so, for which lock, and which does it hold meanwhile?", stop.verb, stop.at)
		if shouldWait {
			q.answer += fmt.Sprintf("B waits for %v, and holds %s.", second.next.want.lockLabel, locksInWords(second.held))
			q.reason = fmt.Sprintf("A still holds lock %d, and only readers can share a lock.", second.next.want.at)
		} else {
			q.answer += "B does not wait."
			q.reason = "Both need " + a.conflict(b) + ", in modes that conflict, but A does not hold it at this step."
		}
		q.reason += " Read the two operations, and the function walk."
		return q
	}
}

func locksInWords(held []heldLock) string {
	if len(held) == 0 {
		return "no lock"
	}
	var words []string
	for _, l := range held {
		words = append(words, fmt.Sprintf("lock %d (%s)", l.at, l.mode))
	}
	return strings.Join(words, " and ")
}

const howToListOutcomes = `They run side by side, in any schedule. Which outcomes are possible? ` + whatAnOutcomeIs

const whatAnOutcomeIs = `An outcome says which paths have changed, who owns them and what they hold, whether each request is answered, and what a read returns. ` +
	`It does not say which blocks or entries are used.`

func askForOutcomes(s *setter) question {
	orderMatters := s.roll(6) > 0
	for {
		d, a, b := s.nextPair()
		if isListing(a) || isListing(b) {
			continue
		}
		aFirst, bFirst := d.serialOutcomes(d.sideBySide(a, b))
		if (aFirst != bFirst) != orderMatters || !orderMatters && a.conflict(b) == "" {
			continue
		}
		d.requireSerializable(a, b)
		q := question{text: d.picture(d.disk) + pairInWords(a, b) + howToListOutcomes}
		q.answer = "Two outcomes. As if A ran first:\n" + aFirst + "As if B ran first:\n" + bFirst
		if !orderMatters {
			q.answer = "One outcome, whichever runs first:\n" + aFirst
		}
		q.reason = d.whatDecides(a, b, orderMatters) +
			" Every schedule ends as one of the two serial orders does. Read the rules in Locks, and the two operations."
		return q
	}
}

// isListing finds a request whose response is tedious to write out.
func isListing(p performance) bool { return parseCall(p.name).op == "FS_LIST" }

// whatDecides says why the outcomes are as they are. If the order would not matter on a large disk, the free list is the cause.
func (d *smallDisk) whatDecides(a, b performance, orderMatters bool) string {
	turns := "Both need " + a.conflict(b) + ", in modes that conflict, so they take turns at it"
	aFirst, bFirst := d.serialOutcomes(d.enlarged().sideBySide(a, b))
	switch {
	case !orderMatters:
		return turns + ", but either order ends in the same way."
	case aFirst == bFirst:
		return "The free list decides. It is too short for both, so the first to take its blocks is answered, in the function allocate."
	case d.isTooFullFor(a, b):
		return turns + ". The first to get it leaves too few free blocks for the other."
	}
	return turns + ". The first to get it goes first, though their other steps may overlap."
}

// enlarged returns d with no block withheld.
func (d *smallDisk) enlarged() *smallDisk {
	large, fx := *d, *d.fixture
	large.fixture, large.end, fx.withheld = &fx, d.end+8, nil // no two requests take more than eight
	return &large
}

// isTooFullFor says whether more free blocks would change the outcome of a serial order.
func (d *smallDisk) isTooFullFor(a, b performance) bool {
	aFirst, bFirst := d.serialOutcomes(d.sideBySide(a, b))
	aFirstIfLarge, bFirstIfLarge := d.serialOutcomes(d.enlarged().sideBySide(a, b))
	return aFirst != aFirstIfLarge || bFirst != bFirstIfLarge
}

func (d *smallDisk) serialOutcomes(st *state) (aFirst, bFirst string) {
	aFirst = d.outcomeOf(st.inOrder(0, 1))
	return aFirst, d.outcomeOf(st.inOrder(1, 0))
}

// inOrder starts st afresh, and runs its threads one at a time.
func (st *state) inOrder(order ...int) *state {
	st.begin()
	for _, i := range order {
		st.threads[i].runAhead()
	}
	return st
}

func (d *smallDisk) outcomeOf(st *state) string {
	return d.changesIn(st.disk) + fmt.Sprintf("  A %s\n  B %s\n", st.threads[0].ending(), st.threads[1].ending())
}

const tooManySchedules = "two requests have too many schedules to try."

// requireSerializable tries every schedule, and ends the job if one has some other outcome.
func (d *smallDisk) requireSerializable(a, b performance) {
	s := newSearch(&lab{})
	t := newTrial(s.lab, d.start(nil).track(), withSignedData(a.name, b.name))
	s.skipsCrashes = true
	s.run(t)
	if s.undecided != "" || !t.isOver() {
		cannotTell("%s", cmp.Or(s.undecided, tooManySchedules))
	}
}
