//go:build checker

package main

// These types stand in for sync.Mutex and sync.RWMutex in the rewritten fs.go. They
// follow the source of package sync:
//
//   - Any thread may unlock, and to unlock what is not locked stops the program.
//   - A writer first waits until there is no other writer. From then on it keeps
//     new readers out, while it waits for the old readers to leave.
//   - A try fails just when the plain call would have to wait.
//
// Go also promises some waiters their turn, as when a writer that leaves lets in the
// readers who queued. We need no queue, since those readers might have come later.
//
// A mutex is only an address. What is held is kept in the state, so that a mutex in
// a package variable, which all states share, works as well as one in a field.

import (
	"fmt"
	"slices"
	"sync"
)

// A standIn has steps of its own, so the use of a field that holds one is not a step.
type standIn struct{ _ byte } // the byte gives each an address of its own

func (*standIn) isStandIn() {}

type Mutex struct{ standIn }

func (m *Mutex) Lock()         { running.lock(m, writing) }
func (m *Mutex) TryLock() bool { return running.tryLock(m, writing) }
func (m *Mutex) Unlock()       { running.unlock(m, writing) }

type RWMutex struct{ standIn }

func (m *RWMutex) Lock()                { running.lock(m, writing) }
func (m *RWMutex) TryLock() bool        { return running.tryLock(m, writing) }
func (m *RWMutex) Unlock()              { running.unlock(m, writing) }
func (m *RWMutex) RLock()               { running.lock(m, reading) }
func (m *RWMutex) TryRLock() bool       { return running.tryLock(m, reading) }
func (m *RWMutex) RUnlock()             { running.unlock(m, reading) }
func (m *RWMutex) RLocker() sync.Locker { return (*readLocker)(m) }

type readLocker RWMutex

func (r *readLocker) Lock()   { (*RWMutex)(r).RLock() }
func (r *readLocker) Unlock() { (*RWMutex)(r).RUnlock() }

// A hold is one thread's hold on a lock. A writer has one from the moment that it
// keeps new readers out.
type hold struct {
	lock any // a pointer to it
	by   *thread
	lockLabel
}

// A lockLabel is the name of a hold in a story.
type lockLabel struct {
	mode lockMode
	name string   // for a mutex that fs.go was handed out with
	at   blockNum // for the lock of an inode, or a mutex inside that
	site site     // for any other mutex: where it was locked
}

func (l lockLabel) String() string {
	switch {
	case l.name != "":
		return l.name
	case l.site != 0:
		return fmt.Sprintf("a mutex (%v)", l.site)
	}
	return fmt.Sprintf("lock %d (%s)", l.at, l.mode)
}

func (th *thread) newHold(lock any, mode lockMode) hold {
	h := hold{lock: lock, by: th, lockLabel: lockLabel{mode: mode}}
	_, isMutex := lock.(*Mutex)
	switch {
	case lock == th.sessionMutex:
		h.name = "the account's mutex"
	case th.isFreeListMutex(lock):
		h.name = "the free list's mutex"
	case th.ownLock != nil:
		h.at, h.site = th.told.at, callSite()
	case !isMutex && (th.told.verb == wants || th.told.verb == waits):
		h.at = th.told.at
	default:
		h.site = callSite()
	}
	return h
}

func (th *thread) isFreeListMutex(lock any) bool {
	return th.st.server != nil && lock == any(&th.st.server.fs.free.mu)
}

// The methods below do nothing if no thread is running, as when one is being unwound.

func (th *thread) lock(lock any, mode lockMode) {
	if th == nil {
		return
	}
	st, want := th.st, th.newHold(lock, mode)
	if !th.isOnlySpending(lock) || st.holder(lock, writing) != nil {
		th.pause(nextStep{want: want, behind: writing})
	}
	st.holds = append(st.holds, want)
	if mode == writing && st.holder(lock, reading) != nil {
		th.pause(nextStep{want: want, behind: reading})
	}
	th.noteMutex("gets", want.lockLabel)
	if th.told.verb == frees && th.isFreeListMutex(lock) {
		th.noteStep(th.told) // fs.go tells of this before it has the mutex
		th.told = step{}
	}
}

// wouldOnlyQueue says whether th is a writer whose next step is to start waiting for
// readers, at a time when nobody could notice. Such a step can be put off until another
// thread is about to lock for reading, which saves a quarter of the states of -triples.
func (th *thread) wouldOnlyQueue() bool {
	want := th.next.want
	if want.mode != writing || pauseBeforeUnlock || th.st.holder(want.lock, reading) == nil {
		return false
	}
	return !slices.ContainsFunc(th.st.threads, func(other *thread) bool {
		return other.next.want.lock == want.lock && other.next.want.mode == reading
	})
}

// Every request starts by spending a sequence number. That is not worth a step.
func (th *thread) isOnlySpending(lock any) bool {
	return th.steps == 0 && lock == th.sessionMutex && !pauseBeforeUnlock
}

// Only a try can tell that a mutex is held for a moment. Until the code makes one,
// an unlock needs no pause before it, as unlocking sooner only allows others more.
// The first try sets pauseBeforeUnlock, and explore then starts its group again.
var pauseBeforeUnlock bool

func (th *thread) tryLock(lock any, mode lockMode) bool {
	if th == nil {
		return true
	}
	if th.nextTryWaits {
		th.nextTryWaits = false
		th.lock(lock, mode)
		return true
	}
	pauseBeforeUnlock = true
	st, want := th.st, th.newHold(lock, mode)
	th.pause(nextStep{})
	if st.holder(lock, writing) != nil || mode == writing && st.holder(lock, reading) != nil {
		th.observe(1)
		th.note(event{words: "fails to get", label: want.lockLabel})
		return false
	}
	st.holds = append(st.holds, want)
	th.noteMutex("gets", want.lockLabel)
	return true
}

// followedTryThatWaits comes before a try whose failure leads only to a c.tell and
// the plain call, as in fs.lock. The two calls then count as the plain one alone.
func followedTryThatWaits() bool {
	if running != nil {
		running.nextTryWaits = true
	}
	return true
}

var _ = followedTryThatWaits // only the rewritten fs.go uses it

func (th *thread) unlock(lock any, mode lockMode) {
	if th == nil {
		return
	}
	if pauseBeforeUnlock {
		th.pause(nextStep{})
	}
	st := th.st
	i := st.findHold(lock, mode, th)
	if i < 0 {
		i = st.findHold(lock, mode, nil)
	}
	if i < 0 {
		th.fail("%s unlocks a mutex that is not locked for %s (%v). Go stops the program.\n"+
			"If it seems to be locked, it may be a copy of the one that is: go vet finds those.",
			th.name, mode, callSite())
	}
	label := st.holds[i].lockLabel
	st.holds = slices.Delete(st.holds, i, i+1)
	th.noteMutex("releases", label)

	// A pause after the last unlock shows up any use of what the locks had protected.
	if !th.isHolding(nil) && !th.isOnlySpending(lock) && !th.isSleeper() && th.ownLock == nil {
		th.pause(nextStep{})
	}
}

// findHold returns an index into st.holds, or -1. If by is nil, any thread will do.
func (st *state) findHold(lock any, mode lockMode, by *thread) int {
	for i := range st.holds {
		if h := &st.holds[i]; h.lock == lock && h.mode == mode && (by == nil || h.by == by) {
			return i
		}
	}
	return -1
}

// holder returns a thread that holds lock in mode, if there is one.
func (st *state) holder(lock any, mode lockMode) *thread {
	if i := st.findHold(lock, mode, nil); i >= 0 {
		return st.holds[i].by
	}
	return nil
}

// isHolding says whether th holds lock or, if that is nil, any lock.
func (th *thread) isHolding(lock any) bool {
	for i := range th.st.holds {
		if h := &th.st.holds[i]; h.by == th && (lock == nil || h.lock == lock) {
			return true
		}
	}
	return false
}

// forgottenLock describes a lock that is still held, when no thread is under way.
func (st *state) forgottenLock() string {
	if len(st.holds) == 0 {
		return ""
	}
	return fmt.Sprintf("%s ends without releasing %v.", st.holds[0].by.name, st.holds[0].lockLabel)
}
