//go:build checker

package main

// This is the question about a bug in the locking. The fs.go that is built in has that bug.

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A lockingBug is the change that ../classroom has made. That command explains the fields.
type lockingBug struct {
	Function, Change string
	Rule             int
	Ops              []string
	Harmful, Safe    string
}

const howToFindHarm = `Let either request run first, and stop it just before one of its steps: getting or releasing an inode's lock, ` +
	`a read, a write, a sync, or taking or freeing blocks. The other then runs until it ends or has to wait. ` +
	`After that the stopped one runs to its end, and then the other does. The power does not fail.
Three things count as harm: a read or a write of a block that is free at that moment; a leak, which is a block ` +
	`that is not free at the end although nothing leads to it; and an outcome that neither serial order of A and B gives.
Give one place to stop that leads to harm, say what the harm is, and say which of the three rules in Locks is broken. ` +
	`Or else say that this pair is safe in every schedule, and why.`

func askAboutBug(s *setter) question {
	bug, shouldBeSafe := s.bug, s.roll(3) == 0
	for {
		d, a, b := s.nextPairForBug()
		p := newBuggyPair(d, a, b)
		if p.isSafe() != shouldBeSafe {
			continue
		}
		text := d.picture(d.disk) + pairInWords(a, b) + fmt.Sprintf("Suppose that fs.go is changed. In %s, %s.\n", bug.Function, bug.Change)
		toRead := fmt.Sprintf(" Read rule %d in Locks, and the function %s.", bug.Rule, bug.Function)
		if shouldBeSafe {
			reason := bug.Safe
			if !newBuggyPair(d.enlarged(), a, b).isSafe() {
				reason = "With more free blocks, this pair could do harm. Here there are too few for both, " +
					"so the second to ask for blocks is refused before it writes anything."
			}
			return question{text + howToFindHarm, "This pair is safe: no schedule does harm.", reason + toRead}
		}
		if stops := p.harmfulStops(0) + p.harmfulStops(1); stops != "" { // harm that needs two stops is too hard to find on paper
			answer := fmt.Sprintf("Rule %d is broken. Any one of these stops will do. Below each run of stops is each harm that follows.\n", bug.Rule)
			return question{text + howToFindHarm, answer + stops, bug.Harmful + toRead}
		}
	}
}

// nextPairForBug returns two requests that the bug bears on, and whose outcome the free list does
// not decide. Few pairs will do, so it tries many on each disk. A new name may be z or zz.
func (s *setter) nextPairForBug() (d *smallDisk, a, b performance) {
	for {
		d = s.nextDisk()
		var earlier []performance
		for range 12 {
			b = d.start(nil).perform(strings.Replace(s.nextRequest(d), "/z ", oneOf(s, "/z ", "/zz "), 1), 'B')
			if !b.isAnswered() || isListing(b) {
				continue
			}
			for _, a = range earlier {
				if a.name != b.name && (s.bug.isTestedBy(a, b) || s.bug.isTestedBy(b, a)) && !d.isTooFullFor(a, b) {
					return d, a, b
				}
			}
			earlier = append(earlier, b)
		}
	}
}

// isTestedBy passes over pairs that are plainly safe: p has to write a block that other reads.
func (bug *lockingBug) isTestedBy(p, other performance) bool {
	return slices.Contains(bug.Ops, parseCall(p.name).op) && slices.ContainsFunc(p.stepsThat(writes), func(write step) bool {
		return slices.ContainsFunc(other.stepsThat(reads), func(read step) bool { return read.at == write.at })
	})
}

// A buggyPair is two requests on a small disk. Its state is used again for each schedule.
type buggyPair struct {
	*smallDisk
	st             *state
	aFirst, bFirst outcome
}

func newBuggyPair(d *smallDisk, a, b performance) buggyPair {
	p := buggyPair{smallDisk: d, st: d.sideBySide(a, b)}
	p.aFirst, _ = p.st.inOrder(0, 1).outcome()
	p.bFirst, _ = p.st.inOrder(1, 0).outcome()
	return p
}

// harm says what has gone wrong so far, or returns "".
func (p buggyPair) harm() (harm string) {
	st := p.st
	if st.harm != "" || !st.hasEnded() {
		return cmp.Or(st.harm, st.deadlock())
	}
	if got, _ := st.outcome(); !maps.Equal(got, p.aFirst) && !maps.Equal(got, p.bFirst) {
		harm = "Neither serial order gives this outcome:\n" + p.outcomeOf(st)
	}
	isFree := func(at blockNum) bool { return !st.server.fs.free.used[at] }
	if leaked := slices.DeleteFunc(p.freeIn(st.disk), isFree); len(leaked) > 0 {
		harm += fmt.Sprintf("Blocks %v leak.", leaked)
	}
	return harm
}

// isSafe tries every schedule.
func (p buggyPair) isSafe() bool {
	g := &group{st: p.st, size: 2, addThreads: p.st.addThreads}
	g.visit = func() (goOn bool) {
		g.isDropped = p.harm() != ""
		return !g.isDropped
	}
	e := explorer{budget: stepsForRequests}
	if e.explore(g); e.undecided != "" || !g.isOver() {
		cannotTell("%s", cmp.Or(e.undecided, tooManySchedules))
	}
	return !g.isDropped
}

// A stop is a place just before one step of a request, which a thread reaches in so many moves.
type stop struct {
	step  string
	moves int
}

// stopsOf returns a stop for each step that thread i takes when it runs first.
func (p buggyPair) stopsOf(i int) (stops []stop) {
	p.st.pausesEverywhere = true // so that each step is a move of its own
	p.st.begin()
	var teller story
	th := p.st.threads[i]
	work := th.work
	th.work = func(*thread) {
		th.watch = func(s step) {
			th.hear(s)
			moves := len(p.st.schedule)
			if s.verb == gets || s.verb == takes { // fs.go tells of these afterwards, and of the others beforehand
				moves--
			}
			if words := teller.sentence(s); words != "" {
				stops = append(stops, stop{words, moves})
			}
		}
		work(th)
	}
	th.runAhead()
	return stops
}

// harmfulStops tries each stop of thread i. Neighbours that lead to the same harm are told together.
func (p buggyPair) harmfulStops(i int) (text string) {
	stops := p.stopsOf(i)
	p.st.allowsFreeBlocks = true
	harms := make([]string, len(stops)+1)
	for n, stop := range stops {
		p.st.begin()
		p.st.replay(slices.Repeat([]move{{thread: uint8(i)}}, stop.moves))
		for _, next := range []int{1 - i, i, 1 - i} {
			p.st.threads[next].runAhead()
		}
		harms[n] = strings.TrimSpace(p.st.useOfFreeBlock + "\n" + p.harm())
	}
	for n, stop := range stops {
		if harms[n] != "" {
			text += fmt.Sprintf("Stop %s before its step %d: %s\n", p.st.threads[i].name, n+1, stop.step)
			if harms[n] != harms[n+1] {
				text += indented(harms[n]) + "\n"
			}
		}
	}
	return text
}
