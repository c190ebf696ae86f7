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
	st.isFine = true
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
		q.reason += " Read the two operations, and walk."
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

const howToListOutcomes = `They run side by side, in any schedule. Which outcomes are possible? ` +
	`An outcome says which paths differ at the end and what they hold, whether each request is answered, and what a read returns. ` +
	`It does not say which blocks or entries are used.`

func askForOutcomes(s *setter) question {
	orderMatters := s.roll(6) > 0
	for {
		d, a, b := s.nextPair()
		if strings.Contains(a.name+b.name, "FS_LIST") { // a listing is tedious to write out
			continue
		}
		aFirst, bFirst := d.serialOutcome(a, b, 0, 1), d.serialOutcome(a, b, 1, 0)
		if (aFirst != bFirst) != orderMatters || !orderMatters && a.conflict(b) == "" {
			continue
		}
		d.requireSerializable(a, b)
		q := question{text: d.picture(d.disk) + pairInWords(a, b) + howToListOutcomes}
		q.answer = "Two outcomes. As if A ran first:\n" + aFirst + "As if B ran first:\n" + bFirst
		if !orderMatters {
			q.answer = "One outcome, whichever runs first:\n" + aFirst
		}
		q.reason = "Both need " + a.conflict(b) + ", in modes that conflict, so they take turns at it, though their other steps may overlap."
		if a.conflict(b) == "" {
			q.reason = "The two never wait for each other, but they share a free list that is too short for both. Read allocate."
		}
		q.reason += " Every schedule ends as one of the two serial orders does. Read the rules in Locks, and the two operations."
		return q
	}
}

// serialOutcome runs the threads of a and b one at a time, in the given order.
func (d *smallDisk) serialOutcome(a, b performance, order ...int) string {
	st := d.sideBySide(a, b)
	for _, i := range order {
		st.threads[i].runAhead()
	}
	return st.changesInWords()
}

// requireSerializable tries every schedule, and ends the job if one has some other outcome.
func (d *smallDisk) requireSerializable(a, b performance) {
	s := newSearch(&lab{})
	t := newTrial(s.lab, d.start(nil).track(), withSignedData(a.name, b.name))
	t.skipsCrashes = true
	s.run(t)
	if s.undecided != "" || !t.isOver() {
		cannotTell("%s", cmp.Or(s.undecided, "two requests have too many schedules to try."))
	}
}
