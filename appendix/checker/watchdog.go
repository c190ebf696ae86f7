//go:build checker

package main

// A thread that loops or waits without reaching a pause never gives the search its
// turn back. The watchdog then gives the verdict.

import (
	"bytes"
	"runtime"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

var (
	progress   atomic.Int64 // counts the steps of the search, and the requests that ran alone
	hasStarted atomic.Bool  // the init functions of fs.go have returned
)

// runWatchdog waits until one step has taken 2 seconds or 200 MB. It counts its own
// naps and does not read the clock, so a laptop that is suspended cannot fool it.
func runWatchdog() {
	const nap, maxNaps, maxGrowth = 20 * time.Millisecond, 100, 200 << 20
	for {
		last, memoryBefore := progress.Load(), memoryInUse()
		for naps := 0; progress.Load() == last; naps++ {
			if naps > maxNaps || memoryInUse() > memoryBefore+maxGrowth {
				reportHang()
			}
			time.Sleep(nap)
		}
		time.Sleep(nap)
	}
}

func memoryInUse() uint64 {
	sample := []metrics.Sample{{Name: "/memory/classes/total:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func reportHang() {
	lines, isLooping := findHang()
	th := running
	if !hasStarted.Load() {
		fail("%s: it hangs%s.", doesNotStart, lines)
	}
	if th == nil {
		cannotTell("it has stopped making progress, outside any request%s.", lines)
	}

	who := th.name
	if !th.isAlone() {
		who = th.st.story(pageLines()) + "\n" + th.name + " (" + th.task + ")"
	}
	switch {
	case !isLooping:
		fail("%s waits%s.\nThe checker cannot tell whether that ends, as it does not follow channels or I/O.\n"+
			"Wait in a sync.Mutex or a sync.Cond.%s", who, lines, th.printed())
	case th.hasCompany():
		fail("%s goes round and round%s.\nThe checker cannot tell whether another thread would end that loop.\n"+
			"If it is a spin lock, have it wait in a sync.Mutex or a sync.Cond.", who, lines)
	}
	fail("%s never ends: it goes round and round%s.%s", who, lines, th.printed())
}

// findHang looks for the goroutine that is in fs.go, and is not paused by the checker.
func findHang() (lines string, isLooping bool) {
	stacks := make([]byte, 1<<24)
	stacks = stacks[:runtime.Stack(stacks, true)]
	for stack := range bytes.SplitSeq(stacks, []byte("\n\n")) {
		status, _, _ := bytes.Cut(stack, []byte("\n"))
		lines = linesOfServer(stack)
		if lines != "" && !bytes.Contains(status, []byte("[coroutine")) {
			return lines, bytes.Contains(status, []byte("[runn")) // running or runnable
		}
	}
	return "", true
}
