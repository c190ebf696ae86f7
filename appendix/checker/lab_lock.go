//go:build checker

package main

// In this lab the student writes the reader-writer lock. Most rules explore one lock
// by itself, with up to five threads that each take it once and release it. They judge
// only what a user of the lock could see, so any design that keeps the rules passes.

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

var _ = addLab("lock", lab{
	smokeTest: rule{check: checkThatThereIsALock},
	rules: []rule{
		{name: "the lock is your own, with no sync.RWMutex inside", check: checkNoRWMutex},
		{name: "a writer is alone", check: func() { exploreLock(4, writerIsAlone) }},
		{name: "readers share", check: func() { exploreLock(4, readersShare) }},
		{name: "nobody sleeps for ever", check: func() { exploreLock(4, nobodySleepsForEver) }},
		{name: "a new reader queues behind a waiting writer", check: func() { exploreLock(5, readerQueues) }},
		{name: "the lock's fields have no data race", check: checkLockFields},
		{name: "the server is still right with this lock", check: checkServerWithLock},
	},
	beforeSchedules: checkBeforeReplacing,
})

// checkBeforeReplacing makes sure that an own lock is safe, since Go's is to stand in for it.
func checkBeforeReplacing() {
	if !ownLockIsComplete {
		return
	}
	checkLockFields()
	exploreLock(3, func(t *lockTest) string { return cmp.Or(writerIsAlone(t), t.st.deadlock()) })
	checkServerWithLock()
	followOwnLock, pauseBeforeUnlock, statesVisited = false, false, 0
}

// ---- The threads -----------------------------------------------------------

type readWriteLock interface {
	RLock()
	RUnlock()
	Lock()
	Unlock()
	TryRLock() bool
	TryLock() bool
}

// A lockUser is a thread that calls one of the four methods that take the lock.
type lockUser struct {
	*thread
	phase lockPhase

	// These are set as it makes its call.
	progressAtCall int       // set only for a try that must succeed, unless another thread moves meanwhile
	writerAhead    *lockUser // one that it has to queue behind
	writersBefore  int       // how many had had the lock by then

	// These are set as the call returns.
	hasOvertaken, isRefusedForNothing bool
}

type lockPhase byte

const (
	notStarted lockPhase = iota
	entering
	holding
	leaving
	hasLeft
	turnedAway // by a try
	tooEarly   // see lockTest.isPaced
)

func (u *lockUser) isWriter() bool { return u.task == "Lock" || u.task == "TryLock" }

func (u *lockUser) isTry() bool { return strings.HasPrefix(u.task, "Try") }

func (u *lockUser) isInMethod() bool { return u.phase == entering || u.phase == leaving }

func (u *lockUser) mode() lockMode {
	if u.isWriter() {
		return writing
	}
	return reading
}

// A lockTest is one lock and its users. It is the labData of a state.
type lockTest struct {
	st    *state
	lock  readWriteLock
	users []*lockUser

	// A large group has too many schedules. Its threads start and leave only when every
	// other call has returned or is blocked, which still reaches each queue of waiters.
	isPaced bool
}

func (t *lockTest) use(u *lockUser) {
	if t.isPaced && !t.isQuiescent() {
		u.enter(tooEarly, "starts too early")
		return
	}
	t.beforeCall(u)
	u.note(event{words: "calls " + u.task})
	if !t.take(u) {
		u.isRefusedForNothing = t.progress() == u.progressAtCall
		u.enter(turnedAway, u.task+" returns false")
		return
	}
	u.hasOvertaken = u.writerAhead != nil && t.writersSoFar() == u.writersBefore
	u.enter(holding, "HOLDS the lock for "+string(u.mode()))
	u.pause(nextStep{})

	if t.isPaced && !t.isQuiescent() {
		u.enter(tooEarly, "leaves too early")
		return
	}
	if u.isWriter() {
		u.enter(leaving, "calls Unlock")
		t.lock.Unlock()
	} else {
		u.enter(leaving, "calls RUnlock")
		t.lock.RUnlock()
	}
	u.enter(hasLeft, "has left")
}

func (t *lockTest) take(u *lockUser) bool {
	switch u.task {
	case "TryRLock":
		return t.lock.TryRLock()
	case "TryLock":
		return t.lock.TryLock()
	case "RLock":
		t.lock.RLock()
	case "Lock":
		t.lock.Lock()
	}
	return true
}

// enter starts a phase. Of the earlier ones, the state keeps only what a rule will ask.
func (u *lockUser) enter(phase lockPhase, words string) {
	u.phase = phase
	u.seen = mix(uint64(phase), hashOf([2]bool{u.hasOvertaken, u.isRefusedForNothing}))
	u.note(event{words: words})
	if phase >= hasLeft {
		u.result = words
	}
}

// beforeCall notes what the call of u will be held to.
func (t *lockTest) beforeCall(u *lockUser) {
	isBusy := t.find(func(other *lockUser) bool {
		return other.isInMethod() || other.phase == holding && (u.isWriter() || other.isWriter())
	}) != nil
	reader := t.find(func(other *lockUser) bool { return other.phase == holding && !other.isWriter() })
	writer := t.find(func(other *lockUser) bool { return other.phase == entering && other.isWriter() })
	if !u.isWriter() && reader != nil && writer != nil && t.isQuiescent() {
		u.writerAhead, u.writersBefore = writer, t.writersSoFar()
		u.observe(uint64(1 + u.writersBefore))
	}
	u.phase = entering
	if u.isTry() && !isBusy {
		u.progressAtCall = t.progress()
	}
	u.observe(uint64(u.progressAtCall))
}

func (t *lockTest) find(is func(*lockUser) bool) *lockUser {
	if i := slices.IndexFunc(t.users, is); i >= 0 {
		return t.users[i]
	}
	return nil
}

// progress grows whenever a thread enters a new phase.
func (t *lockTest) progress() (sum int) {
	for _, u := range t.users {
		sum += int(u.phase)
	}
	return sum
}

func (t *lockTest) writersSoFar() (n int) {
	for _, u := range t.users {
		if u.isWriter() && u.phase >= holding && u.phase != turnedAway {
			n++
		}
	}
	return n
}

// isQuiescent says whether every thread inside a method is blocked. Only then is a
// thread really waiting for the lock, and not just passing through its mutex.
func (t *lockTest) isQuiescent() bool {
	return t.find(func(u *lockUser) bool { return u.isInMethod() && !u.isBlocked() }) == nil
}

// waiter returns a thread of some kind that is blocked in a quiescent state, if there is one.
func (t *lockTest) waiter(is func(*lockUser) bool) *lockUser {
	if !t.isQuiescent() {
		return nil
	}
	return t.find(func(u *lockUser) bool { return u.isInMethod() && is(u) })
}

// ---- The rules -------------------------------------------------------------
//
// Each of these is given every state, and returns the harm in it, if there is any.

func writerIsAlone(t *lockTest) string {
	writer := t.find(func(u *lockUser) bool { return u.phase == holding && u.isWriter() })
	other := t.find(func(u *lockUser) bool { return u.phase == holding && u != writer })
	if writer == nil || other == nil {
		return ""
	}
	return fmt.Sprintf("%s holds the lock for writing while %s holds it for %s.\n"+
		"So %s could see, or overwrite, a change that is half made.", writer.name, other.name, other.mode(), other.name)
}

func readersShare(t *lockTest) string {
	if u := t.find(func(u *lockUser) bool { return u.isRefusedForNothing && !u.isWriter() }); u != nil {
		return u.name + "'s TryRLock returns false, although no writer holds the lock or wants it."
	}
	writer := t.find(func(u *lockUser) bool { return u.isWriter() && (u.isInMethod() || u.phase == holding) })
	reader := t.waiter(func(u *lockUser) bool { return u.phase == entering })
	if writer != nil || reader == nil {
		return ""
	}
	return reader.waiting() + ".\nNo writer holds the lock or wants it, so this reader should be let in."
}

func nobodySleepsForEver(t *lockTest) string {
	if u := t.find(func(u *lockUser) bool { return u.isRefusedForNothing && u.isWriter() }); u != nil {
		return u.name + "'s TryLock returns false, although the lock is free. A caller that keeps trying never gets it."
	}
	if u := t.waiter(func(u *lockUser) bool { return u.phase == entering && u.isTry() }); u != nil {
		return fmt.Sprintf("%s.\nBut %s must return false in place of waiting.", u.waiting(), u.task)
	}
	if t.st.hasEnded() {
		return t.st.forgottenLock()
	}
	holder := t.find(func(u *lockUser) bool { return u.phase == holding })
	sleeper := t.waiter(func(*lockUser) bool { return true })
	if holder != nil || sleeper == nil {
		return ""
	}
	return "Deadlock: " + sleeper.waiting() + ".\nNobody holds the lock, so no unlock will come to end that wait."
}

func readerQueues(t *lockTest) string {
	u := t.find(func(u *lockUser) bool { return u.hasOvertaken })
	if u == nil {
		return ""
	}
	return fmt.Sprintf("%s came to read while %s was waiting to write, and has got the lock first.\n"+
		"A stream of such readers would starve the writer.", u.name, u.writerAhead.name)
}

func checkLockFields() {
	pauseAtOwnLockFields = true // a thread that finds a race reports it itself
	exploreLock(3, func(*lockTest) string { return "" })
	pauseAtOwnLockFields = false
}

func checkServerWithLock() {
	followOwnLock = true
	new(search).tryAll([]workload{
		{
			ed:     tree,
			setup:  "FS_CREATE /f f; FS_APPEND /f 512",
			menu:   "FS_APPEND /f 512; FS_DELETE /f",
			others: "FS_READALL /f",
		},
		{ed: flat, setup: flatSetup, menu: "FS_APPEND f 1", others: "FS_LIST /; FS_CREATE h"},
	})
}

func checkNoRWMutex() {
	st, _ := freshLock()
	if lockHolds[RWMutex](st) {
		fail("The lock has a sync.RWMutex inside. Build it from sync.Mutex and sync.Cond.")
	}
}

// checkThatThereIsALock wants a type of the student's own, which makes a second writer wait.
func checkThatThereIsALock() {
	st, _ := freshLock()
	if lockHolds[RWMutex](st) && !lockHolds[Cond](st) {
		fail("fs.go has no lock of its own yet: the elements of locks are sync.RWMutex, or only wrap one.")
	}
	followOwnLock = true
	st = startLockTest([]string{"Lock", "Lock"}, false)
	t := st.labData.(*lockTest)
	for _, u := range t.users {
		for u.canRun() && u.phase != holding {
			u.advance()
			progress.Add(1)
		}
	}
	switch {
	case st.harm != "":
		t.fail(st.harm)
	case t.users[0].phase != holding:
		t.fail("The lock does not work yet: the first writer cannot get it.")
	case t.users[1].phase == holding:
		t.fail("The lock does nothing yet: two writers hold it at once.")
	}
}

// lockHolds says whether a lock has a T inside, at any depth.
func lockHolds[T any](st *state) bool {
	met := map[reflect.Type]bool{reflect.TypeFor[fileSystem](): true} // a lock may point back to that
	var holds func(reflect.Type) bool
	holds = func(t reflect.Type) bool {
		if t == reflect.TypeFor[T]() {
			return true
		}
		if met[t] {
			return false
		}
		met[t] = true
		switch t.Kind() {
		case reflect.Pointer, reflect.Array, reflect.Slice, reflect.Map:
			return holds(t.Elem())
		case reflect.Struct:
			for i := range t.NumField() {
				if holds(t.Field(i).Type) {
					return true
				}
			}
		}
		return false
	}
	return holds(reflect.TypeOf(&st.server.fs.locks[0]))
}

// ---- The search ------------------------------------------------------------

// exploreLock tries groups of up to maxThreads calls, the smallest groups first.
func exploreLock(maxThreads int, harmIn func(*lockTest) string) {
	followOwnLock = true
	for n := 1; n <= maxThreads; n++ {
		for _, calls := range combinations([]string{"Lock", "RLock", "TryLock", "TryRLock"}, n) {
			tries := strings.Count(strings.Join(calls, " "), "Try")
			switch {
			case n <= 3 || n == 4 && tries == 0:
				exploreCalls(calls, false, harmIn)
			case n == 4 && tries == 1 || tries == 0:
				exploreCalls(calls, true, harmIn)
			}
		}
	}
}

func exploreCalls(calls []string, isPaced bool, harmIn func(*lockTest) string) {
	pauseBeforeUnlock = false // it is needed only in a group that makes a try
	start := func() *state { return startLockTest(calls, isPaced) }
	explore(start, 150*len(calls), func(st *state) bool {
		t := st.labData.(*lockTest)
		if t.find(func(u *lockUser) bool { return u.phase == tooEarly }) != nil {
			return false
		}
		if st.harm != "" {
			t.fail(st.harm)
		}
		if harm := harmIn(t); harm != "" {
			t.fail(harm)
		}
		return true
	})
}

func startLockTest(calls []string, isPaced bool) *state {
	mounted, lock := freshLock()
	st := &state{fixture: mounted.fixture, server: mounted.server, disk: mounted.disk}
	t := &lockTest{st: st, lock: lock, isPaced: isPaced}
	st.labData = t
	for _, method := range calls {
		u := &lockUser{}
		u.thread = st.addThread(method, func(*thread) { t.use(u) })
		u.role = method
		t.users = append(t.users, u)
	}
	return st
}

func (t *lockTest) fail(harm string) {
	if reflect.TypeOf(t.lock).Elem().NumMethod() > 0 {
		harm += "\nA method of the lock has a receiver with no *, so it works on a copy of the lock."
	}
	fail("On one lock, by itself:\n\n%s\n%s", t.st.story(pageLines()), harm)
}

// A mount sets up thousands of locks, and each test needs only one.
var lockSupply struct {
	mounted *state
	used    int
	hash    uint64 // of a lock that has not been used
}

func freshLock() (mounted *state, lock readWriteLock) {
	supply := &lockSupply
	isEmpty := supply.mounted == nil || supply.used == diskBlocks
	if isEmpty || deepHash(supply.mounted.lockAt(supply.used)) != supply.hash { // every replay needs an equal lock
		supply.mounted = emptyFixture(tree).start(nil)
		supply.used = 0
		supply.hash = deepHash(supply.mounted.lockAt(0))
	}
	supply.used++
	return supply.mounted, supply.mounted.lockAt(supply.used - 1)
}

// lockAt returns an element of locks, which may be a lock or a pointer to one.
func (st *state) lockAt(n int) readWriteLock {
	element := reflect.ValueOf(&st.server.fs.locks[n])
	if kind := element.Elem().Kind(); kind == reflect.Pointer || kind == reflect.Interface {
		element = element.Elem()
	}
	if element.Kind() == reflect.Interface {
		element = element.Elem()
	}
	isSet := element.Kind() == reflect.Pointer && !element.IsNil()
	if !isSet || !element.Type().Implements(reflect.TypeFor[readWriteLock]()) {
		fail("After mount, an element of locks is not yet a lock.\n" +
			"It needs RLock, RUnlock, Lock, Unlock, TryRLock and TryLock, and may not be nil.")
	}
	return element.Interface().(readWriteLock)
}
