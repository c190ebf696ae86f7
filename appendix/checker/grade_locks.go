//go:build checker

package main

// These are the threads of the lock lab. They note what its rules will ask about.

import (
	"fmt"
	"slices"
	"strings"
)

// A lockPlan is what one thread does. It takes each lock, and only then releases the one before.
type lockPlan []lockCall

type lockCall struct {
	method string // one of the four that take a lock
	number int    // of the lock
}

// A lockUse is one call that takes a lock, and the call that releases it.
type lockUse struct {
	*thread
	lockCall
	phase lockPhase

	// These are set as it makes its call.
	progressAtCall int      // set only for a try that must succeed, unless another thread moves meanwhile
	writerAhead    *lockUse // one that it has to queue behind
	writersBefore  int      // how many had had the lock by then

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
)

func (u *lockUse) isWriter() bool { return u.method == "Lock" || u.method == "TryLock" }

func (u *lockUse) isTry() bool { return strings.HasPrefix(u.method, "Try") }

func (u *lockUse) isInMethod() bool { return u.phase == entering || u.phase == leaving }

func (u *lockUse) mode() lockMode {
	if u.isWriter() {
		return writing
	}
	return reading
}

// A lockTest is a server whose first two locks are tried, and the uses of them in this execution.
type lockTest struct {
	st          *state
	uses        []*lockUse
	hasTwoLocks bool
}

func newLockTest() *lockTest {
	fx := emptyFixture(tree)
	fx.followsOwnLock = true
	st := fx.start(nil).track()
	if st.lockAt(0) == nil || st.lockAt(1) == nil {
		fail("After mount, an element of locks is not yet a lock.\n" +
			"It needs RLock, RUnlock, Lock, Unlock, TryRLock and TryLock, and may not be nil.")
	}
	st.isLockTest = true
	return &lockTest{st: st}
}

func (t *lockTest) addUsers(plans []lockPlan) {
	t.uses, t.hasTwoLocks = nil, len(plans[0]) > 1
	for _, plan := range plans {
		uses := make([]lockUse, len(plan))
		th := t.st.addThread(plan[0].method, func(*thread) { t.follow(uses) })
		for i, call := range plan {
			uses[i] = lockUse{thread: th, lockCall: call}
			t.uses = append(t.uses, &uses[i])
		}
		if !t.hasTwoLocks {
			th.role = hashOf(th.task)
		} else if th.task += t.which(&uses[0]); len(plan) > 1 {
			th.task += ", " + plan[1].method + t.which(&uses[1])
		}
	}
}

func (t *lockTest) which(u *lockUse) string {
	if t.hasTwoLocks {
		return [...]string{" 1", " 2"}[u.number]
	}
	return ""
}

func (t *lockTest) follow(uses []lockUse) {
	th := uses[0].thread
	for i := range uses {
		if !t.take(&uses[i]) {
			break
		}
		th.pause(nextStep{isYield: true})
		if i > 0 {
			t.leave(&uses[i-1])
			th.pause(nextStep{isYield: true})
		}
		if i == len(uses)-1 {
			t.leave(&uses[i])
		}
	}
	th.result = "ends"
}

func (t *lockTest) take(u *lockUse) (isTaken bool) {
	t.beforeCall(u)
	t.tell(u, "calls %s%s", u.method)
	lock := t.st.lockAt(u.number)
	switch isTaken = true; u.method {
	case "TryRLock":
		isTaken = lock.TryRLock()
	case "TryLock":
		isTaken = lock.TryLock()
	case "RLock":
		lock.RLock()
	case "Lock":
		lock.Lock()
	}
	if !isTaken {
		u.isRefusedForNothing = t.progress() == u.progressAtCall
		u.enter(turnedAway)
		t.tell(u, "%s%s returns false", u.method)
		return false
	}
	u.hasOvertaken = u.writerAhead != nil && t.writersSoFar(u) == u.writersBefore
	u.enter(holding)
	if t.hasTwoLocks {
		t.tell(u, "HOLDS lock%[2]s for %[1]s", string(u.mode()))
	} else {
		t.tell(u, "HOLDS the lock%[2]s for %[1]s", string(u.mode()))
	}
	return true
}

func (t *lockTest) leave(u *lockUse) {
	u.enter(leaving)
	if lock := t.st.lockAt(u.number); u.isWriter() {
		t.tell(u, "calls %s%s", "Unlock")
		lock.Unlock()
	} else {
		t.tell(u, "calls %s%s", "RUnlock")
		lock.RUnlock()
	}
	u.enter(hasLeft)
	t.tell(u, "%s%s", "has left")
}

// tell adds a line to the story. Its format is given a word, and the number of the lock if there are two.
func (t *lockTest) tell(u *lockUse, format, word string) {
	if u.isRecorded() {
		u.note(event{words: fmt.Sprintf(format, word, t.which(u))})
	}
}

// enter starts a phase. Of the earlier ones, the state keeps only what a rule will ask.
func (u *lockUse) enter(phase lockPhase) {
	u.phase = phase
	u.forget(mix(uint64(phase)<<1+uint64(u.number), hashOf([2]bool{u.hasOvertaken, u.isRefusedForNothing})))
}

// beforeCall notes what the call of u will be held to.
func (t *lockTest) beforeCall(u *lockUse) {
	isBusy := t.beside(u, func(other *lockUse) bool {
		return other.isInMethod() || other.phase == holding && (u.isWriter() || other.isWriter())
	}) != nil
	reader := t.beside(u, func(other *lockUse) bool { return other.phase == holding && !other.isWriter() })
	writer := t.beside(u, func(other *lockUse) bool { return other.phase == entering && other.isWriter() })
	if !u.isWriter() && reader != nil && writer != nil && t.isQuiescent() {
		u.writerAhead, u.writersBefore = writer, t.writersSoFar(u)
		u.observe(uint64(1 + u.writersBefore))
	}
	u.phase = entering
	if u.isTry() && !isBusy {
		u.progressAtCall = t.progress()
	}
	u.observe(uint64(u.progressAtCall))
}

func (t *lockTest) find(is func(*lockUse) bool) *lockUse {
	if i := slices.IndexFunc(t.uses, is); i >= 0 {
		return t.uses[i]
	}
	return nil
}

// beside is like find, but looks only at the other uses of the lock of u.
func (t *lockTest) beside(u *lockUse, is func(*lockUse) bool) *lockUse {
	return t.find(func(other *lockUse) bool { return other != u && other.number == u.number && is(other) })
}

// progress grows whenever a thread enters a new phase.
func (t *lockTest) progress() (sum int) {
	for _, u := range t.uses {
		sum += int(u.phase)
	}
	return sum
}

// writersSoFar counts the writers that have had the lock of u.
func (t *lockTest) writersSoFar(u *lockUse) (n int) {
	for _, other := range t.uses {
		if other.number == u.number && other.isWriter() && other.phase >= holding && other.phase != turnedAway {
			n++
		}
	}
	return n
}

// isQuiescent says whether every thread inside a method is blocked. Only then is a
// thread really waiting for the lock, and not just passing through its mutex.
func (t *lockTest) isQuiescent() bool {
	return t.find(func(u *lockUse) bool { return u.isInMethod() && !u.isBlocked() }) == nil
}

// waiter returns a use of some kind that is blocked in a quiescent state, if there is one.
func (t *lockTest) waiter(is func(*lockUse) bool) *lockUse {
	if !t.isQuiescent() {
		return nil
	}
	return t.find(func(u *lockUse) bool { return u.isInMethod() && is(u) })
}
