//go:build checker

package main

// A thread is a coroutine: it runs only when it is resumed, and only as far as its
// next pause. The checker supplies the disk and the locks, so it can pause in them.

import (
	"fmt"
	"iter"
	"runtime/debug"
	"slices"
	"strings"
)

type thread struct {
	caller
	st   *state
	name string // A, B or C
	task string // what it does, for the head of a story
	role string // its name, unless it is interchangeable with other threads
	work func(*thread)

	coroutine *coroutine // nil before its first turn, and if it runs alone
	next      nextStep
	steps     int
	told      step // its last c.tell, which gives a name to its next step

	// These hashes stand for its local variables. See states.go and ownlock.go.
	seen, couldSee, seenInOwnLock uint64

	hasUsedField      bool
	placesUsed        []int // where in fs.go it has used fields since its last other step
	sessionMutex      any
	nextTryWaits      bool
	sleepsOn          *Cond
	ownLock           any // the student's lock that it is inside a method of, if any
	ranOutsideOwnLock bool

	result string   // empty until it ends
	data   string   // of its response
	reason error    // for a refusal; no client sees it, so no verdict depends on it
	prints []string // the last few, if it runs alone
}

// A nextStep is what a thread is paused before. The zero value is a step that
// can always be taken, such as a disk I/O.
type nextStep struct {
	want   hold     // a lock that it wants,
	behind lockMode // and cannot have while anyone holds it in this mode

	sleepsAt site // the line of a Wait, from which it has to be woken

	field   any // a pointer to a field that it will use
	changes bool
	words   string
}

var running *thread // nil between turns

// threadStopped is the panic that unwinds a thread that is no longer wanted.
type threadStopped struct{}

// addThread gives st one more thread, which starts at its first turn.
func (st *state) addThread(task string, work func(*thread)) *thread {
	name := threadName(len(st.threads))
	th := &thread{st: st, name: name, task: task, role: name, work: work}
	st.threads = append(st.threads, th)
	return th
}

func threadName(i int) string { return "ABCDEF"[i : i+1] }

// run is the whole life of a thread.
func (th *thread) run() {
	defer func() {
		if cause := recover(); cause != nil && running == th {
			th.st.harm = fmt.Sprintf("%s panics%s: %v", th.name, linesOfServer(debug.Stack()), cause)
		}
	}()
	th.watch = func(s step) {
		th.told = s
		if s.verb == waits || s.verb == gets || s.verb == releases || s.verb == takes {
			th.noteStep(s)
		}
	}
	th.work(th)
}

// fail stops a thread that has done harm.
func (th *thread) fail(format string, args ...any) {
	th.st.harm = fmt.Sprintf(format, args...)
	running = nil
	panic(threadStopped{})
}

// A coroutine runs one thread after another. A new one for each thread would be
// simpler, but a seventh of the time would then go in growing their stacks.
type coroutine struct {
	thread *thread
	resume func() (struct{}, bool)
	yield  func(struct{}) bool
}

var idleCoroutines []*coroutine

func takeCoroutine() *coroutine {
	if n := len(idleCoroutines); n > 0 {
		co := idleCoroutines[n-1]
		idleCoroutines = idleCoroutines[:n-1]
		return co
	}
	co := &coroutine{}
	co.resume, _ = iter.Pull(func(yield func(struct{}) bool) {
		co.yield = yield
		for {
			co.thread.run()
			co.thread = nil
			idleCoroutines = append(idleCoroutines, co)
			yield(struct{}{})
		}
	})
	return co
}

// advance lets th take one step.
func (th *thread) advance() {
	if th.coroutine == nil {
		th.coroutine = takeCoroutine()
		th.coroutine.thread = th
	}
	running = th
	th.coroutine.resume()
	running = nil
}

// stop unwinds a thread that is paused, by resuming it when it is not its turn.
func (th *thread) stop() {
	if th.coroutine != nil && th.coroutine.thread == th {
		th.coroutine.resume()
	}
}

// pause ends the turn of th, and returns when it is given the next.
func (th *thread) pause(next nextStep) {
	const endless = 20_000
	th.steps++
	if th.steps > endless && th.hasCompany() {
		th.st.failSpinner()
	}
	if th.steps > endless {
		th.fail("%s never ends: after %d steps it is still going%s.", th.name, endless, linesOfServer(debug.Stack()))
	}
	th.observe(0) // so that each step leads to a new state
	if next.field == nil {
		th.placesUsed = th.placesUsed[:0]
	}
	th.next = next
	if th.isAlone() && th.isBlocked() {
		th.fail("Deadlock: %s.", th.waiting())
	}
	if !th.isAlone() {
		th.coroutine.yield(struct{}{})
	}
	if running != th {
		panic(threadStopped{})
	}
	th.next = nextStep{}
}

// observe records that th has learned something, which its later steps may depend on.
func (th *thread) observe(hash uint64) {
	if th.ownLock != nil {
		th.seenInOwnLock = mix(th.seenInOwnLock, hash)
	} else {
		th.seen = mix(th.seen, hash)
	}
}

// runAhead lets th go on until it ends or has to wait.
func (th *thread) runAhead() {
	for th.canRun() {
		th.advance()
	}
	progress.Add(1)
}

// runAlone does some work from start to end, while no other thread is under way.
func (st *state) runAlone(name string, work func(*thread)) *thread {
	th := &thread{st: st, name: name, work: work}
	running = th
	th.run()
	running = nil
	progress.Add(1)
	if st.harm == "" {
		st.harm = st.forgottenLock()
	}
	return th
}

func (th *thread) isAlone() bool { return th.coroutine == nil }

// hasCompany says whether another thread is under way, for which th could be waiting.
func (th *thread) hasCompany() bool {
	return slices.ContainsFunc(th.st.threads, func(other *thread) bool {
		return other != th && other.steps > 0 && !other.hasEnded()
	})
}

func (th *thread) hasEnded() bool { return th.result != "" }

func (th *thread) canRun() bool { return th.st.harm == "" && !th.hasEnded() && !th.isBlocked() }

func (th *thread) isBlocked() bool {
	if th.next.sleepsAt != 0 {
		return th.isSleeper()
	}
	return th.next.want.lock != nil && th.st.holder(th.next.want.lock, th.next.behind) != nil
}

func (th *thread) isSleeper() bool { return slices.Contains(th.st.sleepers, th) }

// waiting says what a blocked thread waits for.
func (th *thread) waiting() string {
	if th.next.sleepsAt != 0 {
		return fmt.Sprintf("%s sleeps in Wait (%v), and nobody wakes it", th.name, th.next.sleepsAt)
	}
	words := fmt.Sprintf("%s waits for %v", th.name, th.next.want.lockLabel)
	switch holder := th.st.holder(th.next.want.lock, th.next.behind); {
	case holder == th:
		return words + ", which it holds itself"
	case holder.hasEnded():
		return words + ", which " + holder.name + " has left locked"
	default:
		return words + ", behind " + holder.name
	}
}

// deadlock describes a state in which some threads have not ended, and none can run.
func (st *state) deadlock() string {
	if st.hasEnded() || slices.ContainsFunc(st.threads, (*thread).canRun) {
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
