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

import (
	"cmp"
	"fmt"
	"slices"
)

const costOfGivingUp = 100_000 // steps, since to reach a limit in thread_meter.go is slow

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
// left locked, it releases that. Until someone waits, a locked mutex is no fault: it
// may serve as a semaphore.
func (th *thread) releaseKeptLock() {
	st := th.st
	if st.isLockTest || th.isAsleep() {
		return
	}
	st.holds = slices.DeleteFunc(st.holds, func(h hold) bool {
		isKept := h.lock == th.next.want.lock && h.mode == th.next.behind && h.by.hasEnded()
		if isKept {
			leak := fmt.Sprintf("%s ends without releasing %v, and %s then waits for that.", h.by.name, h.lockLabel, th.name)
			st.keptLock = cmp.Or(st.keptLock, leak)
			h.by.release(h.lock, h.mode)
		}
		return isKept
	})
}

func stopProgram(cause string) {
	if running == nil {
		fail("It stops the program%s: %s", linesOfServer(), cause)
	}
	running.abandon("%s stops the server%s: %s", running.name, linesOfServer(), cause)
}
