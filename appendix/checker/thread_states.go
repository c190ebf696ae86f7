//go:build checker

package main

// These are the types that the layers above work on: a server, its threads, and what they hold.

import (
	"fmt"
	"reflect"
	"slices"
	"time"
	"unsafe"
)

// A fixture is a prepared disk, from which a search starts.
type fixture struct {
	ed       *edition
	disk     *simulatedDisk
	free     int
	withheld []blockNum // kept off the free list, to make the disk nearly full
	probes   []string   // see workload

	hasShortLimit bool // a request that seems endless is stopped early; see script_shrinker.go
	isAwkward     bool // see rules_spellings.go

	followsOwnLock, hasReplacedOwnLock bool // see standin_ownlock.go

	idle *[]*coroutine

	undecided string // what probe could not follow

	prologue    string         // the story of the crash that left this disk, if one did
	interrupted string         // the request that the crash interrupted
	control     *simulatedDisk // holds the same files, and was left by no crash

	// These are caches, by the hash of a disk.
	knownRecoveries map[uint64][]recovery
	crashesKept     map[uint64]bool
}

// A recovery is one way for a restart to turn out.
type recovery struct {
	files         fileTable
	inWords       map[string]string
	harm          string
	secondFailure string // the power failure in the middle of mount, if there was one
	byMount       string // what mount has written and printed, for the end of a story
	changedDisk   bool
}

// A state is a server whose threads are paused part of the way through a schedule.
type state struct {
	*fixture
	server      *server // nil until mount has returned
	disk        *simulatedDisk
	mountSyncs  []*simulatedDisk // the disk just before each of mount's syncs
	mountPrints string
	mountHolds  map[unsafe.Pointer]hold // see setAsideHold
	ownLockType reflect.Type

	// A state that is searched has these too.
	memory           *memory
	races            *raceDetector
	firstDisk        *simulatedDisk
	firstWritten     uint64
	addThreads       func()          // begins each execution
	cleanEnds        map[uint64]bool // see probeOnce
	work             int             // done so far, in steps
	pausesEverywhere bool            // threads pause at every chance; see thread_steps.go
	ignoresRaces     bool
	allowsFreeBlocks bool // a thread goes on after it uses one, as on a real server
	isLockTest       bool // its threads make no requests, but use a lock by itself; see grade_locks.go
	comparesOrder    bool // states differ if what happens before what does; see search_explorer.go

	execution
}

// An execution is all that starts afresh with each schedule.
type execution struct {
	threads   []*thread
	holds     []hold
	takenOver []unsafe.Pointer // from mountHolds
	schedule  []move
	clock     time.Duration // see standin_clock.go

	harm           string // set by a thread that cannot go on
	isUndecided    bool   // that harm is only a limit of the checker
	isEndless      bool   // that harm is that the thread never ends
	isProbed       bool   // see server_probes.go
	keptLock       string // a leak of a lock, which has been set right
	useOfFreeBlock string // the first, if those are allowed
	hasMoreAtRisk  bool   // the last step wrote a block or ended a request
	hasTried       bool   // a try has been made that needs pausesEverywhere
	looksForRaces  bool
	hasUsedRWMutex bool

	// Only an execution that is run again for its story has these.
	isRecorded  bool
	history     []event
	prints      int       // how many of the events are prints
	guardedUses int       // see isUnderOwnMutex
	knownRace   *dataRace // so that its first access can be told too
}

// A move gives a thread one step. If that is a Signal, the move says whom it wakes.
type move struct{ thread, wakes uint8 }

type thread struct {
	caller
	st    *state
	index int    // in st.threads, or -1 if it runs alone
	name  string // A, B or C
	task  string // what it does, for the head of a story
	role  uint64 // threads with one role are interchangeable
	work  func(*thread)

	coroutine          *coroutine // nil before its first turn, and if it runs alone
	next               nextStep
	sleepsOn           unsafe.Pointer // a Cond
	isEnteringWait     bool           // it counts as a sleeper, but has yet to unlock
	wakes              int            // see move
	operations         int            // on locks, atomics and the disk
	ios, ticks         int
	made               int // bytes, in slices
	slept              time.Duration
	lockedCopy         string // what it has copied that held a locked mutex
	hasMoved, hasActed bool   // in this step; see thread_steps.go
	hasWritten         bool   // to the disk
	isStopped          bool   // it is being unwound
	told               step   // its last c.tell, which gives a name to its next step
	sessionMutex       unsafe.Pointer

	// We cannot read a thread's variables, but they follow from all that it has seen.
	seen, seenBeforeLock   uint64
	laterWrites, postponed []func()
	loans                  []loan

	result      string   // empty until it ends
	hasResponse bool     // it has ended, and is not refused
	data        string   // of its response
	reason      error    // for a refusal; no client sees it, so no verdict depends on it
	prints      []string // the last few, if it runs alone
}

// A coroutine runs one thread after another, so that its stack has to grow only once.
type coroutine struct {
	thread *thread
	resume func() (struct{}, bool)
	yield  func(struct{}) bool
}

// A nextStep is what a thread is paused before. The zero value can always be taken.
type nextStep struct {
	want   hold     // a lock that it wants,
	behind lockMode // and cannot have while anyone holds it in this mode

	cond     uint64         // the name of the Cond in whose Wait it is,
	sleepsAt site           // and the line of that
	signals  unsafe.Pointer // a Cond that has several sleepers for it to choose from
	isYield  bool           // to run another thread now is no preemption
}

// A hold is one thread's hold on a lock. A writer has one from the moment that it
// keeps new readers out.
type hold struct {
	lock unsafe.Pointer
	id   uint64 // see memory.nameOf
	by   *thread
	lockLabel
	isRWMutex bool
}

// A lockLabel is the name of a hold in a story.
type lockLabel struct {
	mode    lockMode
	name    string   // for a mutex that fs.go was handed out with
	isInode bool     // for the lock of an inode,
	at      blockNum // which is this one
	site    site     // for any other mutex: where it was locked
}

func (l lockLabel) String() string {
	switch {
	case l.name != "":
		return l.name
	case l.isInode:
		return fmt.Sprintf("lock %d (%s)", l.at, l.mode)
	}
	return fmt.Sprintf("a mutex (%v)", l.site)
}

// A loan is memory that another package has been given, with a copy of what it held.
type loan struct {
	region
	old  []byte
	what string
}

// An event is one line of a story.
type event struct {
	who   *thread
	step  step   // one that fs.go has words for, or else
	words string // ours
	site  site   // a line of fs.go, to follow either

	guarded *access // a use of memory under a mutex of the student's own

	isEnd, isPrint, isMinor, isRacing bool
}

func (th *thread) note(e event) {
	if th.isRecorded() {
		e.who = th
		th.st.history = append(th.st.history, e)
	}
}

func (th *thread) isRecorded() bool { return th.st.isRecorded && !th.isAlone() && !th.isStopped }

// site returns the line of fs.go that th is at, if anyone will read it. It is slow to find.
func (th *thread) site() site {
	if th.isRecorded() || th.isAlone() {
		return callSite()
	}
	return 0
}

// observe records that th has learned something, which its later steps may depend on.
func (th *thread) observe(hash uint64) { th.seen = mix(th.seen, hash) }

func (th *thread) tag() uint64 { return mix(th.seen, uint64(th.index)) }

func (th *thread) nameOf(object unsafe.Pointer) uint64 {
	if th.isAlone() {
		return 0
	}
	return th.st.memory.nameOf(object, th.tag())
}

func (th *thread) hash() uint64 {
	if th.hasEnded() {
		return mix(th.role, mix(th.seen, 1))
	}
	next := &th.next
	flags := [4]bool{th.coroutine != nil, th.sleepsOn != nil, next.signals != nil, next.behind == reading}
	return mix(mix(th.role, th.seen), mix(next.want.id+next.cond, hashOf(flags)))
}

// hash adds up the threads, so that two with the same role may change places.
func (st *state) hash() uint64 {
	sum := mix(st.disk.hash(), st.memory.hash())
	for _, th := range st.threads {
		sum += th.hash()
	}
	for i := range st.holds {
		sum += mix(st.holds[i].id, uint64(st.holds[i].mode[0]))
	}
	for _, lock := range st.takenOver {
		sum += scramble(uint64(uintptr(lock)))
	}
	if st.comparesOrder {
		sum += st.races.hashOfOrder()
	}
	return sum
}

// findHold returns an index into st.holds, or -1. If by is nil, any thread will do.
func (st *state) findHold(lock unsafe.Pointer, mode lockMode, by *thread) int {
	for i := range st.holds {
		if h := &st.holds[i]; h.lock == lock && h.mode == mode && (by == nil || h.by == by) {
			return i
		}
	}
	return -1
}

// holder returns a thread that holds lock in mode, if there is one.
func (st *state) holder(lock unsafe.Pointer, mode lockMode) *thread {
	if i := st.findHold(lock, mode, nil); i >= 0 {
		return st.holds[i].by
	}
	return nil
}

func (th *thread) isAlone() bool { return th.index < 0 }

func (th *thread) hasEnded() bool { return th.result != "" }

func (th *thread) isUnderWay() bool { return th.coroutine != nil && !th.hasEnded() }

func (th *thread) canRun() bool { return th.st.harm == "" && !th.hasEnded() && !th.isBlocked() }

// isTakingLock says whether th is inside fs.lock, and has yet to get the inode's lock.
func (th *thread) isTakingLock() bool { return th.told.verb == wants || th.told.verb == waits }

func (th *thread) isAsleep() bool { return th.sleepsOn != nil && !th.isEnteringWait }

func (th *thread) isBlocked() bool {
	return th.isAsleep() || th.next.want.lock != nil && th.st.holder(th.next.want.lock, th.next.behind) != nil
}

// hasCompany says whether another thread is under way, for which th could be waiting.
func (th *thread) hasCompany() bool {
	return slices.ContainsFunc(th.st.threads, func(other *thread) bool { return other != th && other.isUnderWay() })
}

func (st *state) hasEnded() bool {
	return !slices.ContainsFunc(st.threads, func(th *thread) bool { return !th.hasEnded() })
}

// waiting says what a blocked thread waits for.
func (th *thread) waiting() string {
	if th.isAsleep() {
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

// acquire makes what th does next happen after each release of object.
func (th *thread) acquire(object unsafe.Pointer, mode lockMode) {
	if !th.isAlone() {
		th.st.races.acquire(th.index, object, mode)
	}
}

func (th *thread) setGuard(h hold, isHeld bool) {
	if !th.isAlone() {
		th.st.races.setGuard(th.index, h.lock, h.mode, isHeld)
	}
}

func (th *thread) release(object unsafe.Pointer, mode lockMode) {
	if !th.isAlone() {
		th.st.races.release(th.index, object, mode)
	}
}
