//go:build checker

package main

// A trial is a group of requests on one disk. It looks for two kinds of harm. One needs
// no crash, such as a lost update or a deadlock, and we call all of that races.
//
// What is right? Whatever the same code does when the requests run one at a time, in
// some order. So a trial needs no description of a new request, but it cannot tell
// whether the request does what was meant. The scripts of a lab do that.

import (
	"cmp"
	"slices"
)

type trial struct {
	group
	lab     *lab
	serials []serial

	// These tell of the first counterexample of each kind.
	serialStory, raceStory, crashStory string
	dirtyReadStory                     string // of a crash that undoes only what a request has read
	slipStories                        map[slipKind]string

	skipsCrashes bool
	crashesTried map[uint64]bool
	dataRaces    func(story string) // if it is set, a data race goes there and the trial goes on
	afterCrash   []*fixture         // the disks that a crash in a single request has left
	ends         [][]move           // a schedule for each state in which all have ended

	// A fault that shows even in a serial run is no race.
	isAtOddsSerially bool
}

func newTrial(l *lab, st *state, requests []string) *trial {
	t := &trial{lab: l, slipStories: map[slipKind]string{}, crashesTried: map[uint64]bool{}}
	t.group = group{st: st, size: len(requests), addThreads: func() { st.addRequests(requests) }}
	return t
}

// runSerially runs the requests in the given order, and in every order that starts with it.
// It drops the trial if one of them goes so wrong that there is nothing to compare with.
func (t *trial) runSerially(order ...int) {
	st, s := t.st, serial{}
	t.begin()
	for _, i := range order {
		th := st.threads[i]
		th.runAhead()
		s.order = append(s.order, th.name)
		if !th.hasEnded() {
			t.isDropped = true
			if !st.isUndecided {
				t.serialStory = st.report(func() string {
					if st.harm != "" {
						return st.harm
					}
					return "Deadlock: " + st.threads[i].waiting() + "."
				})
			}
			return
		}
	}
	t.isFine = t.isFine || st.hasTried
	var r recovery
	if s.outcome, r = st.outcome(); r.harm != "" {
		t.isDropped, t.serialStory = true, st.report(saying("At the end, "+r.harm))
		return
	}
	t.serials = append(t.serials, s)
	if len(order) == t.size {
		t.probeSerialEnd()
	}
	for i := range t.size {
		if !slices.Contains(order, i) && !t.isDropped {
			t.runSerially(append(slices.Clone(order), i)...)
		}
	}
}

func (t *trial) probeSerialEnd() {
	harm, leak := t.st.latentHarmOnce()
	if leak != "" {
		t.noteSlip(leakedBlock, saying(leak))
	}
	if harm != "" && !t.isAtOddsSerially {
		t.isAtOddsSerially, t.serialStory = true, t.st.report(saying(harm))
	}
}

// latentHarmOnce saves time, as many schedules and groups leave the same disk and memory.
func (st *state) latentHarmOnce() (harm, leak string) {
	key := mix(st.disk.hash(), st.memory.hashOfLasting())
	if !st.cleanEnds[key] {
		harm, leak = st.latentHarm()
		st.cleanEnds[key] = harm == "" && leak == ""
	}
	return harm, leak
}

func (t *trial) noteSlip(slip slipKind, harm func() string) {
	if t.slipStories[slip] == "" {
		t.slipStories[slip] = t.st.report(harm)
	}
}

func (t *trial) visit() (goOn bool) {
	st := t.st
	if st.races.race != nil && t.dataRaces != nil {
		t.dataRaces(st.report(t.harm))
		st.ignoresRaces, st.races.race = true, nil
	}
	if t.harm() != "" {
		return t.foundRace(t.harm)
	}
	if st.keptLock != "" {
		t.noteSlip(keptLock, func() string { return st.keptLock })
	}
	if st.hasMoreAtRisk && t.crashStory == "" && !t.skipsCrashes {
		t.crashStory = t.tryCrashes()
	}
	if !st.hasEnded() {
		return true
	}
	t.ends = append(t.ends, slices.Clone(st.schedule))
	if t.isAtOddsSerially {
		return true
	}
	harm, leak := st.latentHarmOnce()
	if leaksSerially := t.slipStories[leakedBlock] != ""; !leaksSerially {
		harm = cmp.Or(leak, harm)
	}
	return harm == "" || t.foundRace(saying(harm))
}

// foundRace ends the trial. A race spoils the crashes of its group too, and should cost only one rule.
func (t *trial) foundRace(harm func() string) (goOn bool) {
	t.isDropped, t.raceStory, t.crashStory = true, t.st.report(harm), ""
	return false
}

// harm says what has gone wrong in the present state, if anything has.
func (t *trial) harm() string {
	st := t.st
	switch {
	case st.races.race != nil:
		return st.races.race.String()
	case st.harm != "":
		return st.harm
	case !st.hasEnded():
		return st.deadlock()
	}
	got, r := st.outcome()
	if harm := t.harmIn(r, got); harm != "" {
		return "At the end, " + harm
	}
	return ""
}

// harmIn compares an outcome with the serial ones, and says the harm in the lab's terms if it can.
func (t *trial) harmIn(r recovery, got outcome) string {
	if r.harm != "" {
		return r.harm
	}
	harm := notSerializable(got, t.serials)
	if harm != "" && t.lab.invariant != nil {
		if err := t.lab.invariant(r.files); err != nil {
			harm += "\nSo " + err.Error() + "."
		}
	}
	return harm
}

// tryCrashes tries every power failure that could happen now, and returns the story of the
// first that does harm. After one, the files must be what some of the requests leave, run
// one at a time, and those must include every request that was answered.
func (t *trial) tryCrashes() string {
	st := t.st
	key := st.disk.hash() // many states have the same disk and answers, and so the same crashes
	for _, th := range st.threads {
		key = mix(key, hashOf(th.result))
	}
	if t.crashesTried[key] {
		return ""
	}
	t.crashesTried[key] = true
	for crashed, dropped := range st.disk.clone().crashStates() {
		for _, r := range st.recoveries(crashed) {
			// To a client, a refusal looks just like a crash, so only an answer promises anything.
			harm := t.harmIn(r, st.withResults(r.inWords, (*thread).isAnswered))
			if harm == "" {
				continue
			}
			if t.harmIn(r, r.inWords) == "" {
				harm += "\nSo the crash undoes what a client has been told. That has to be synced before the answer."
			}
			tell := saying(powerFailure(dropped) + r.secondFailure + ", and then " + harm + r.prints)
			isAnsweredWriter := func(th *thread) bool { return th.isAnswered() && th.hasWritten }
			if t.size == 1 || t.harmIn(r, st.withResults(r.inWords, isAnsweredWriter)) != "" {
				return st.report(tell)
			}
			if t.dirtyReadStory == "" {
				t.dirtyReadStory = st.report(tell)
			}
		}
		if t.size == 1 && st.prologue == "" && !st.crashesKept[crashed.hash()] {
			st.crashesKept[crashed.hash()] = true
			st.retell()
			after := *st.fixture
			after.disk, after.withheld, after.interrupted = crashed, nil, st.threads[0].task
			after.prologue = st.story(pageLines()/3) + "\n" + powerFailure(dropped) + ". After the restart:\n\n"
			t.afterCrash = append(t.afterCrash, &after)
		}
	}
	return ""
}
