//go:build checker

package main

// Each operation on a lock, an atomic or the disk begins with one of these methods,
// which pauses if the step must end there. The rule is in thread_steps.go.

import (
	"fmt"
	"unsafe"
)

func (th *thread) beforeAcquire(next nextStep) {
	th.next = next
	th.beginOperation(th.hasMoved || th.isBlocked(), next)
	th.next = nextStep{}
}

func (th *thread) beforeAction() {
	th.beginOperation(th.hasActed || th.hasMoved && th.st.pausesEverywhere, nextStep{})
	th.hasActed = true
}

func (th *thread) beforeRelease() {
	th.beginOperation(th.hasMoved && th.st.pausesEverywhere, nextStep{})
	th.hasActed = true
}

func (th *thread) beginOperation(pauses bool, next nextStep) {
	th.settle()
	if th.operations++; th.operations > maxOperations && th.st.server != nil { // mount may set up thousands of locks
		th.stopAsEndless(fmt.Sprint(maxOperations, " steps"))
	}
	if pauses || th.isStopped {
		th.pause(next)
	}
	th.hasMoved = true
	th.observe(next.want.id)
}

// touch records the use of a lock or the like, which races with a plain copy of it.
func (th *thread) touch(object unsafe.Pointer, what string) {
	if !th.isAlone() {
		th.logAccess(span{object, 1}, Writes|atomically, what)
	}
}

// forget replaces what th has seen, at a place where its variables can hold only so much.
// Schedules that differ only in what it has forgotten then lead to the same state.
func (th *thread) forget(remembered uint64) {
	th.settle()
	th.seen = remembered
}
