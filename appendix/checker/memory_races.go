//go:build checker

package main

// A data race is two uses of the same bytes by different threads, of which one is a
// write and one is not atomic, and neither happens before the other. As in Go's race
// detector, vector clocks say what happens before what. So a race is found even in a
// schedule that runs its two uses far apart, and threads need not pause at memory.
//
// Two uses that hold a common lock can race in no schedule. Two that hold none, and are
// ordered here, may race in another; the explorer then looks harder. This is the lockset
// test of Eraser (Savage and others, SOSP 1997).

import (
	"fmt"
	"slices"
	"unsafe"
)

const maxThreads = 6

func threadName(i int) string { return "ABCDEF"[i : i+1] }

// A vectorClock says how much of each thread's past is known to have happened.
type vectorClock [maxThreads]int32

func (c *vectorClock) join(other *vectorClock) {
	for i := range c {
		c[i] = max(c[i], other[i])
	}
}

type accessMode uint8

const (
	Reads accessMode = 1 << iota
	Writes
	Later    // the write is made when its statement ends; see Assigned
	Deferred // the access is made by a deferred call; see Postponed
	atomically
)

type access struct {
	span
	mode   accessMode
	thread int
	time   int32   // on that thread's own clock
	guards lockset // that the thread holds
	what   string  // as in "count (fs.go:12)"
}

// A lockset has a bit for each of the first 64 locks that an execution takes.
type lockset struct{ held, heldForWriting uint64 }

func (s lockset) excludes(other lockset) bool {
	return s.held&other.heldForWriting != 0 || s.heldForWriting&other.held != 0
}

func (a access) String() string {
	verb := "reads "
	if a.mode&Writes != 0 {
		verb = "changes "
	}
	if a.mode&atomically != 0 {
		verb = "atomically " + verb
	}
	return verb + a.what
}

type dataRace struct{ first, second access }

func (r *dataRace) String() string {
	return fmt.Sprintf("Data race: %s %v, and %s %v.\nNo lock keeps them apart.",
		threadName(r.first.thread), r.first, threadName(r.second.thread), r.second)
}

type raceDetector struct {
	clocks        [maxThreads]vectorClock
	reads, writes [maxThreads][]access
	releases      []releaseClock
	keptAlive     []unsafe.Pointer // an entry may cover several objects, and none may be reused
	race          *dataRace        // the first

	guards    [maxThreads]lockset
	locks     []unsafe.Pointer // by their bits in a lockset
	unguarded string           // a variable of which two uses are ordered, but hold no common lock
}

// A releaseClock is what a lock or an atomic hands on to the next thread that acquires it.
type releaseClock struct {
	object unsafe.Pointer
	mode   lockMode
	clock  vectorClock
}

func (d *raceDetector) forgetAll() {
	for i := range maxThreads {
		d.clocks[i] = vectorClock{}
		d.clocks[i][i] = 1
		d.reads[i], d.writes[i] = d.reads[i][:0], d.writes[i][:0]
	}
	d.releases, d.keptAlive, d.race = d.releases[:0], d.keptAlive[:0], nil
	d.guards, d.locks, d.unguarded = [maxThreads]lockset{}, d.locks[:0], ""
}

func (d *raceDetector) setGuard(thread int, lock unsafe.Pointer, mode lockMode, isHeld bool) {
	i := slices.Index(d.locks, lock)
	if i < 0 {
		i, d.locks = len(d.locks), append(d.locks, lock)
	}
	set, bit := &d.guards[thread], uint64(1)<<i
	set.held &^= bit
	set.heldForWriting &^= bit
	if isHeld {
		set.held |= bit
	}
	if isHeld && mode == writing {
		set.heldForWriting |= bit
	}
}

// hashOfOrder stands for what happens before what.
func (d *raceDetector) hashOfOrder() uint64 {
	sum := hashOf(d.clocks)
	for i := range d.releases {
		sum += hashOf(d.releases[i].clock)
	}
	return sum
}

func (d *raceDetector) release(thread int, object unsafe.Pointer, mode lockMode) {
	d.releases = append(d.releases, releaseClock{object, mode, d.clocks[thread]})
	d.clocks[thread][thread]++
}

// acquire orders a thread after the releases of object. One reader is not ordered after another.
func (d *raceDetector) acquire(thread int, object unsafe.Pointer, mode lockMode) {
	for i := range d.releases {
		if r := &d.releases[i]; r.object == object && (mode == writing || r.mode == writing) {
			d.clocks[thread].join(&r.clock)
		}
	}
}

// record logs an access, and returns how many of its kind the thread has logged.
func (d *raceDetector) record(a access) int {
	a.time = d.clocks[a.thread][a.thread]
	log := &d.reads[a.thread]
	if a.mode&Writes != 0 {
		log = &d.writes[a.thread]
	}
	for n, i := len(*log), len(*log)-1; i >= max(0, n-8); i-- { // so that a loop makes few entries
		e := &(*log)[i]
		if e.time < a.time {
			break
		}
		if touches := uintptr(a.start)-uintptr(e.start) <= e.size; touches && e.mode == a.mode && e.what == a.what {
			if a.end() > e.end() {
				e.size, d.keptAlive = a.end()-uintptr(e.start), append(d.keptAlive, a.start)
			}
			return n
		}
	}
	*log = append(*log, a)
	return len(*log)
}

func (d *raceDetector) lookForRace(a access) {
	for other := range maxThreads {
		if other != a.thread {
			d.lookAmong(d.writes[other], &a)
			if a.mode&Writes != 0 {
				d.lookAmong(d.reads[other], &a)
			}
		}
	}
}

func (d *raceDetector) lookAmong(earlier []access, a *access) {
	for i := len(earlier) - 1; i >= 0 && d.race == nil; i-- {
		e := &earlier[i]
		overlaps := uintptr(a.start)-uintptr(e.start) < e.size || uintptr(e.start)-uintptr(a.start) < a.size // written out, for speed
		if !overlaps || e.mode&a.mode&atomically != 0 {
			continue
		}
		if e.time > d.clocks[a.thread][e.thread] {
			d.race = &dataRace{*e, *a}
		}
		if d.unguarded == "" && !e.guards.excludes(a.guards) {
			if d.unguarded = e.what; e.mode&atomically != 0 { // only a plain use has the variable's name
				d.unguarded = a.what
			}
		}
	}
}
