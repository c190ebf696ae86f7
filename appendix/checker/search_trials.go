//go:build checker

package main

// A trial is a group of requests on one disk. Its control is to run them one at a time.
// What goes wrong even then is a serial fault. What needs a power failure is a fault in a
// crash. We call all the rest races, such as a lost update or a deadlock.
//
// What is right? Whatever the same code does when the requests run one at a time, in
// some order. So a trial needs no description of a new request, but it cannot tell
// whether the request does what was meant. The scripts of a lab do that.

import (
	"cmp"
	"fmt"
	"slices"
)

type trial struct {
	group
	lab      *lab
	requests []string
	serials  []serial

	found func(fault faultName, story func() string) // is told of each fault

	skipsCrashes bool
	crashesTried map[uint64]bool
	afterCrash   []*fixture // the disks that a crash in a single request has left
	ends         [][]move   // a schedule for each state in which all have ended

	isLeftOut     bool         // a serial run goes so wrong that there is nothing to compare with
	serialLatents []latentHarm // what the serial runs leave for later
}

func newTrial(l *lab, st *state, requests []string) *trial {
	t := &trial{lab: l, requests: requests, crashesTried: map[uint64]bool{}}
	t.group = group{st: st, size: len(requests), addThreads: func() { st.addRequests(requests) }}
	return t
}

func (t *trial) tell(fault faultName, harm func() string) {
	t.found(fault, func() string { return t.st.report(harm) })
}

// runSerially runs the requests in the given order, and in every order that starts with it.
func (t *trial) runSerially(order ...int) {
	st, s := t.st, serial{}
	t.begin()
	for _, i := range order {
		th := st.threads[i]
		th.runAhead()
		s.order = append(s.order, th.name)
		if !th.hasEnded() || st.harm != "" {
			t.isDropped, t.isLeftOut = true, !st.isUndecided
			if t.isLeftOut {
				t.tell(serialFault, func() string {
					if st.harm != "" {
						return st.harm
					}
					return "Deadlock: " + st.threads[i].waiting() + "."
				})
			}
			return
		}
	}
	t.pausesEverywhere = t.pausesEverywhere || st.hasTried
	var r recovery
	if s.outcome, r = st.outcome(); r.harm != "" {
		t.isDropped, t.isLeftOut = true, true
		t.tell(serialFault, saying("At the end, "+r.harm))
		return
	}
	if t.size == 1 {
		s.disk = st.disk.settled()
	}
	t.serials = append(t.serials, s)
	if len(order) == t.size {
		t.probeSerialEnd(order)
	}
	for i := range t.size {
		if !slices.Contains(order, i) && !t.isDropped {
			t.runSerially(append(slices.Clone(order), i)...)
		}
	}
}

func (t *trial) probeSerialEnd(order []int) {
	latent := t.st.probeOnce()
	t.serialLatents = append(t.serialLatents, latent)
	if latent.leak != "" {
		if wrong := t.wrongAnswer(order); wrong != "" {
			t.tell(serialFault, saying(wrong)) // of which the leak is only a result
		} else {
			t.tell(leakedBlock, saying(latent.leak))
		}
	}
	if latent.harm != "" {
		t.tell(serialFault, saying(latent.harm))
	}
}

// wrongAnswer tells of a request in a serial run that the model of a lab would have refused.
func (t *trial) wrongAnswer(order []int) string {
	m := &model{t.st.ed, t.st.recoveries(t.st.fixture.disk)[0].files}
	for _, i := range order {
		if th := t.st.threads[i]; t.lab.workloads != nil && th.isAnswered() {
			if _, refusal := m.step(t.requests[i], nil); refusal != nil {
				return fmt.Sprintf("%s should be refused: %v.", th.name, refusal)
			}
		}
	}
	return ""
}

func (t *trial) visit() (goOn bool) {
	st := t.st
	if st.races.race != nil {
		t.tell(dataRaceFault, t.harm)
		st.ignoresRaces, st.races.race = true, nil
	}
	if t.harm() != "" {
		return t.foundRace(t.harm)
	}
	if st.keptLock != "" {
		t.tell(keptLock, func() string { return st.keptLock })
	}
	if st.hasMoreAtRisk && !t.skipsCrashes {
		t.tryCrashes()
	}
	if !st.hasEnded() {
		return true
	}
	t.ends = append(t.ends, slices.Clone(st.schedule))
	harm := t.beyondSerials(st.probeOnce())
	return harm == "" || t.foundRace(saying(harm))
}

// beyondSerials returns what is wrong with the end of a schedule, but with that of no serial run.
func (t *trial) beyondSerials(latent latentHarm) string {
	for _, serial := range t.serialLatents {
		if serial.leak != "" {
			latent.leak = ""
		}
		canBeToldApart := serial.results != "" && latent.results != "" && serial.results != latent.results
		if serial.harm != "" && !canBeToldApart {
			latent.harm = ""
		}
	}
	return cmp.Or(latent.leak, latent.harm)
}

func (t *trial) foundRace(harm func() string) (goOn bool) {
	t.isDropped = true
	t.tell(raceFault, harm)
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

// tryCrashes tries every power failure that could happen now. After one, the files must be what
// some of the requests leave, run one at a time, and those must include every request that was answered.
func (t *trial) tryCrashes() {
	st := t.st
	key := st.disk.hash() // many states have the same disk and answers, and so the same crashes
	for _, th := range st.threads {
		key = mix(key, hashOf(th.result))
	}
	if t.crashesTried[key] {
		return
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
			fault := crashFault
			if t.level > 0 {
				fault = crashInOverlap
			}
			t.skipsCrashes = true
			t.tell(fault, saying(powerFailure(dropped)+r.secondFailure+", and then "+harm+r.byMount))
			return
		}
		if t.size == 1 && st.prologue == "" && !st.crashesKept[crashed.hash()] {
			t.keepCrash(crashed, dropped)
		}
	}
}

// keepCrash keeps a disk that has mounted well, so that more requests can be tried on it.
func (t *trial) keepCrash(crashed *simulatedDisk, dropped []unsyncedWrite) {
	st := t.st
	st.crashesKept[crashed.hash()] = true
	if st.isAwkward && !st.recoveries(crashed)[0].changedDisk {
		return // the tame names will do, unless mount has had to handle them
	}
	st.retell()
	after := *st.fixture
	after.disk, after.withheld, after.interrupted = crashed, nil, st.threads[0].task
	after.prologue = st.story(pageLines()/2) + "\n" + powerFailure(dropped) + ". After the restart:\n\n"
	for _, s := range t.serials {
		if notSerializable(st.recoveries(crashed)[0].inWords, []serial{s}) == "" {
			after.control = s.disk
		}
	}
	t.afterCrash = append(t.afterCrash, &after)
}
