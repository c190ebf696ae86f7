//go:build checker

package main

// A thread is a coroutine: it runs only when it is resumed, and only as far as its next
// pause. The checker supplies the disk, the locks and the atomics, so it can pause in them.
//
// Fewer pauses make fewer schedules, and many can be left out (Lipton's reduction). No
// thread can tell if another takes a lock later than it might have, or releases one
// sooner. So a step may take one lock, then do one action that others could see, such as
// a disk I/O, and then release any locks. Only a try can tell, so threads that make one
// pause at every chance.
//
// Nothing here reads a clock. A thread that does not end is found by counting its work.

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/metrics"
	"slices"
)

const (
	maxOperations = 20_000     // on locks, atomics and the disk, in one request
	maxAccesses   = 50_000     // to shared memory, in one request of a search
	maxTicks      = 30_000_000 // loop rounds and calls, in one step
	maxDepth      = 10_000     // of calls
	maxAllocation = 64 << 20   // bytes, in one step

	costOfGivingUp = 100_000 // steps, since to reach one of those limits is slow
)

var running *thread // nil between turns

// threadStopped is the panic that unwinds a thread that is no longer wanted.
type threadStopped struct{}

// abandon stops a thread that has done harm.
func (th *thread) abandon(format string, args ...any) {
	if !th.isStopped {
		th.st.harm, th.isStopped = fmt.Sprintf(format, args...), true
	}
	panic(threadStopped{})
}

// giveUp stops at something that the checker does not follow. A search may go on elsewhere.
func (th *thread) giveUp(format string, args ...any) {
	if th == nil || th.isAlone() && !th.st.isProbed {
		cannotTell(format, args...)
	}
	th.st.work += costOfGivingUp
	th.st.isUndecided = th.st.isUndecided || !th.isStopped
	th.abandon(format, args...)
}

// isEndless stops a thread that has done more work than any request needs.
func (th *thread) isEndless(count int, of string) {
	words := fmt.Sprintf("after %d %s it is still going%s", count, of, linesOfServer())
	switch {
	case th == nil:
		panic("it never ends: " + words)
	case th.hasCompany():
		th.giveUp("%s (%s) seems to wait by trying again, as a spin lock does:\n%s.\n"+
			"Have it wait in a sync.Mutex or a sync.Cond.", th.name, th.task, words)
	}
	th.abandon("%s never ends: %s.", th.name, words)
}

// pause ends the turn of th, and returns when it is given the next.
func (th *thread) pause(next nextStep) {
	th.next = next
	if th.isAlone() {
		if th.releaseKeptLock(); th.isBlocked() {
			th.abandon("Deadlock: %s.", th.waiting())
		}
	}
	if !th.isAlone() && !th.isStopped {
		th.coroutine.yield(struct{}{})
	}
	if th.isStopped {
		panic(threadStopped{})
	}
	th.next, th.hasMoved, th.hasActed = nextStep{}, false, false
}

// releaseKeptLock is called when no thread can run. If th waits for what an ended thread has
// left locked, it sets that slip right. Until someone waits, a locked mutex is no fault: it
// may serve as a semaphore.
func (th *thread) releaseKeptLock() {
	st := th.st
	if st.labData != nil || th.isAsleep() {
		return
	}
	st.holds = slices.DeleteFunc(st.holds, func(h hold) bool {
		isKept := h.lock == th.next.want.lock && h.mode == th.next.behind && h.by.hasEnded()
		if isKept {
			slip := fmt.Sprintf("%s ends without releasing %v, and %s then waits for that.", h.by.name, h.lockLabel, th.name)
			st.keptLock = cmp.Or(st.keptLock, slip)
			h.by.release(h.lock, h.mode)
		}
		return isKept
	})
}

// A meter counts the work of one step.
type meter struct {
	left, used      int // ticks
	allocatedBefore uint64
}

var stepMeter meter

func startMeter() { stepMeter = meter{left: 1 << 13} }

// Tick begins each function of the rewritten fs.go, and each round of a loop.
func Tick() {
	if stepMeter.left--; stepMeter.left < 0 {
		checkLongStep()
	}
}

// checkLongStep runs each time that the ticks of a step have doubled.
func checkLongStep() {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	m, th := &stepMeter, running
	if m.used == 0 {
		m.used, m.allocatedBefore = 1<<13, sample[0].Value.Uint64()
	} else {
		m.used *= 2
	}
	m.left = m.used
	switch {
	case th != nil && th.isStopped:
		m.left, m.used = 0, 0 // so that no recover can keep it going
		panic(threadStopped{})
	case m.used > maxTicks:
		th.isEndless(maxTicks, "calls and rounds of loops")
	case runtime.Callers(maxDepth, make([]uintptr, 1)) > 0:
		panic(fmt.Sprintf("its calls are over %d deep, so a recursion seems to have no end", maxDepth))
	}
	Allocating(1, int(sample[0].Value.Uint64()-m.allocatedBefore))
}

// Allocating is given the size of each slice that fs.go makes, and returns n.
func Allocating(n, sizeOfEach int) int {
	if sizeOfEach > 0 && n > maxAllocation/sizeOfEach {
		running.giveUp("it allocates over %d MB in one step%s.\nThe whole disk is only 2 MB. If that is a loop, it may have no end.",
			maxAllocation>>20, linesOfServer())
	}
	return n
}

// NotFollowed comes before each statement that does something that the checker cannot follow.
func NotFollowed(what string) {
	running.giveUp("%s, which the checker does not follow.\n"+
		"Use plain data, with sync.Mutex, sync.RWMutex, sync.Cond, sync.Once or sync/atomic.", what)
}
