//go:build checker

package main

// Nothing here reads a clock. A thread that does not end is found by counting its work,
// in ticks. A call or a round of a loop is one tick, and so are a few bytes.

import (
	"fmt"
	"runtime"
	"runtime/metrics"
	"unsafe"
)

const (
	maxOperations = 20_000     // on locks, atomics and the disk, in one request
	maxAccesses   = 50_000     // to shared memory, in one request of a search
	maxTicks      = 30_000_000 // in one request
	maxDepth      = 10_000     // of calls
	maxAllocation = 64 << 20   // bytes, in one request
	maxValue      = 8 << 20    // bytes, in a slice or a string that is copied

	bytesInTick   = 16
	ticksOfAccess = 16 // to shared memory, which a search is slow to follow
	ticksOfPrint  = 200
	firstTicks    = 1 << 13 // most steps are shorter, and are never checked
)

const tooLarge = "The whole disk is only 2 MB. If that is a loop, it may have no end."

// A meter counts the work of one step. It has been granted some ticks, of which some are left.
type meter struct {
	granted, left   int
	allocatedBefore uint64
}

var stepMeter meter

func startMeter() { stepMeter = meter{granted: firstTicks, left: firstTicks} }

func (m *meter) used() int { return m.granted - m.left }

// Tick begins each function of the rewritten fs.go, and each round of a loop.
func Tick() {
	if stepMeter.left--; stepMeter.left < 0 {
		checkLongStep()
	}
}

func spendTicks(n int) {
	if stepMeter.left -= n; stepMeter.left < 0 {
		checkLongStep()
	}
}

// Weigh is given each slice that is copied, or that passes to or from another package.
func Weigh[S ~[]E, E any](s S) S {
	spendBytes(len(s) * int(unsafe.Sizeof(s[0])))
	return s
}

func WeighString[S ~string](s S) S {
	spendBytes(len(s))
	return s
}

// WeighTarget is given the left side of a += of strings.
func WeighTarget[S ~string](s *S) *S {
	spendBytes(len(*s))
	return s
}

func spendBytes(n int) {
	if n > maxValue {
		running.giveUp("it makes a slice or a string of over %d MB%s.\n%s", maxValue>>20, linesOfServer(), tooLarge)
	}
	spendTicks(1 + n/bytesInTick)
}

// checkLongStep runs each time that the ticks of a step have grown by a quarter.
func checkLongStep() {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	m, th, used := &stepMeter, running, stepMeter.used()
	if m.allocatedBefore == 0 {
		m.allocatedBefore = sample[0].Value.Uint64()
	}
	m.granted, m.left = used+used/4, used/4
	tickLimit := maxTicks
	if th != nil {
		if used += th.ticks; th.st.hasShortLimit {
			tickLimit /= 64
		}
	}
	switch {
	case th != nil && th.isStopped:
		m.granted, m.left = m.used(), 0 // so that no recover can keep it going
		panic(threadStopped{})
	case used > tickLimit:
		th.stopAsEndless(fmt.Sprintf("the work of %d rounds of a loop", tickLimit))
	case runtime.Callers(maxDepth, make([]uintptr, 1)) > 0:
		stopProgram(fmt.Sprintf("its calls are over %d deep, so a recursion seems to have no end", maxDepth))
	}
	checkAllocation(1, int(sample[0].Value.Uint64()-m.allocatedBefore))
}

// Allocating is given the size of each slice that fs.go makes, and returns n.
func Allocating(n, sizeOfEach int) int {
	checkAllocation(n, sizeOfEach)
	if th := running; th != nil { // a loop may spread its slices over many steps
		th.made += max(0, n) * sizeOfEach
		checkAllocation(1, th.made)
	}
	return n
}

func checkAllocation(n, sizeOfEach int) {
	if sizeOfEach > 0 && n > maxAllocation/sizeOfEach {
		running.giveUp("it allocates over %d MB in one request%s.\n%s", maxAllocation>>20, linesOfServer(), tooLarge)
	}
}

// stopAsEndless stops a thread that has done more work than any request needs.
func (th *thread) stopAsEndless(work string) {
	words := fmt.Sprintf("after %s it is still going%s", work, linesOfServer())
	switch {
	case th == nil:
		fail("It never ends: %s.", words)
	case th.hasCompany():
		th.giveUp("%s (%s) seems to wait by trying again, as a spin lock does:\n%s.\n"+
			"Have it wait in a sync.Mutex or a sync.Cond.", th.name, th.task, words)
	}
	th.st.isEndless = true
	th.abandon("%s never ends: %s.", th.name, words)
}
