//go:build checker

package main

// This file gives threads their turns. A paused thread cannot be copied, so a search has
// one execution at a time. To reach another state it starts afresh, and replays a schedule.

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unsafe"
)

// addThread gives st one more thread, which starts at its first turn.
func (st *state) addThread(task string, work func(*thread)) *thread {
	i := len(st.threads)
	th := &thread{st: st, index: i, name: threadName(i), task: task, role: uint64(i), work: work}
	st.threads = append(st.threads, th)
	return th
}

// run is the whole life of a thread.
func (th *thread) run() {
	defer func() {
		if cause := recover(); cause != nil && !th.isStopped {
			blameLabIfItPanics(cause)
			th.st.harm = fmt.Sprintf("%s panics%s: %v", th.name, linesOfServer(), cause)
		}
	}()
	th.watch = th.hear
	th.work(th)
	th.settle()
}

// hear is given each c.tell. What a thread sees inside fs.lock does not outlive that call.
func (th *thread) hear(s step) {
	wasInLock := th.isTakingLock()
	th.told = s
	switch s.verb {
	case wants:
		th.seenBeforeLock = mix(th.seen, uint64(s.at))
	case waits, gets:
		if wasInLock {
			th.forget(mix(th.seenBeforeLock, uint64(s.verb[0])))
		}
		th.noteStep(s)
	case releases, takes:
		th.noteStep(s)
	}
}

func takeCoroutine(idle *[]*coroutine) *coroutine {
	if n := len(*idle); n > 0 {
		co := (*idle)[n-1]
		*idle = (*idle)[:n-1]
		return co
	}
	co := &coroutine{}
	co.resume, _ = iter.Pull(func(yield func(struct{}) bool) {
		co.yield = yield
		for {
			co.thread.run()
			co.thread = nil
			*idle = append(*idle, co)
			yield(struct{}{})
		}
	})
	return co
}

func (th *thread) resume() {
	running = th
	startMeter()
	th.coroutine.resume()
	th.ticks += stepMeter.used()
	th.st.work += 1 + stepMeter.used()/firstTicks*firstTicks/64 // a short step counts as one
	running = nil
}

// step makes one move.
func (st *state) step(m move) {
	th := st.threads[m.thread]
	if th.coroutine == nil {
		th.coroutine = takeCoroutine(st.idle)
		th.coroutine.thread = th
	}
	th.wakes = int(m.wakes)
	st.hasMoreAtRisk = false
	st.schedule = append(st.schedule, m)
	th.resume()
	if !slices.ContainsFunc(st.threads, func(th *thread) bool { return th.isUnderWay() && !th.isBlocked() }) {
		for _, th := range st.threads {
			th.releaseKeptLock()
		}
	}
}

// runAhead lets th go on until it ends or has to wait.
func (th *thread) runAhead() {
	for th.canRun() {
		th.st.step(move{thread: uint8(th.index)})
	}
}

// runAlone does some work from start to end, while no other thread is under way.
func (st *state) runAlone(name string, work func(*thread)) *thread {
	th := &thread{st: st, index: -1, name: name, work: work}
	running = th
	startMeter()
	th.run()
	running = nil
	if st.harm == "" {
		th.result = cmp.Or(th.result, "ends")
	}
	return th
}

// track makes st a state that can be searched. It will go back to how it is now.
func (st *state) track() *state {
	st.memory = &memory{original: addressesFrom(st.server), newNames: map[unsafe.Pointer]uint64{}}
	st.races, st.cleanEnds = &raceDetector{}, map[uint64]bool{}
	st.firstDisk, st.firstWritten = st.disk.clone(), st.server.fs.disk.written.Load()
	return st
}

// begin starts a new execution, with the threads that addThreads makes.
func (st *state) begin() {
	for _, th := range st.threads {
		if th.coroutine != nil && th.coroutine.thread == th {
			th.isStopped = true
			th.resume()
		}
	}
	st.memory.rollBack()
	st.races.forgetAll()
	*st.disk = *st.firstDisk.clone()
	st.server.fs.disk.written.Store(st.firstWritten)
	st.execution = execution{threads: st.threads[:0], holds: st.holds[:0], schedule: st.schedule[:0]}
	st.addThreads()
}

// forgetExecution lets go of all that an execution has allocated, which may be a lot if it had no end.
func (st *state) forgetExecution() {
	st.begin()
	st.races, st.memory.undoLog, st.memory.cells = &raceDetector{}, nil, nil
	st.races.forgetAll()
}

// replay follows a schedule for as long as it can.
func (st *state) replay(schedule []move) {
	for _, m := range schedule {
		if !st.threads[m.thread].canRun() {
			return
		}
		st.step(m)
	}
}

// retell runs the execution again, and this time keeps its history.
func (st *state) retell() {
	schedule, race := slices.Clone(st.schedule), st.races.race
	st.begin()
	st.isRecorded, st.knownRace, st.looksForRaces = true, race, race != nil
	st.replay(schedule)
}

func (st *state) isDeadlocked() bool {
	return st.harm == "" && !st.hasEnded() && !slices.ContainsFunc(st.threads, (*thread).canRun)
}

// deadlock describes a state in which some threads have not ended, and none can run.
func (st *state) deadlock() string {
	if !st.isDeadlocked() {
		return ""
	}
	var stuck []string
	for _, th := range st.threads {
		if !th.hasEnded() {
			stuck = append(stuck, th.waiting())
		}
	}
	return "Deadlock: " + strings.Join(stuck, "; ") + "."
}
