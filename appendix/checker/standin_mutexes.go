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
	"slices"
	"sync"
	"unsafe"
)

type Mutex struct{ _ byte } // the byte gives each an address of its own

func (m *Mutex) Lock() { running.lock(running.newHold(unsafe.Pointer(m), writing, false)) }
func (m *Mutex) TryLock() bool {
	return running.tryLock(running.newHold(unsafe.Pointer(m), writing, false))
}
func (m *Mutex) Unlock() { running.unlock(unsafe.Pointer(m), writing) }

type RWMutex struct{ _ byte }

func (m *RWMutex) Lock()                { running.lock(m.hold(writing)) }
func (m *RWMutex) TryLock() bool        { return running.tryLock(m.hold(writing)) }
func (m *RWMutex) Unlock()              { running.unlock(unsafe.Pointer(m), writing) }
func (m *RWMutex) RLock()               { running.lock(m.hold(reading)) }
func (m *RWMutex) TryRLock() bool       { return running.tryLock(m.hold(reading)) }
func (m *RWMutex) RUnlock()             { running.unlock(unsafe.Pointer(m), reading) }
func (m *RWMutex) RLocker() sync.Locker { return (*readLocker)(m) }

func (m *RWMutex) hold(mode lockMode) hold { return running.newHold(unsafe.Pointer(m), mode, true) }

type readLocker RWMutex

func (r *readLocker) Lock()   { (*RWMutex)(r).RLock() }
func (r *readLocker) Unlock() { (*RWMutex)(r).RUnlock() }

// The methods below do nothing if no thread is running, as in an init function.

func (th *thread) newHold(lock unsafe.Pointer, mode lockMode, isRWMutex bool) hold {
	if lock == nil {
		panic("runtime error: invalid memory address or nil pointer dereference")
	}
	if th == nil {
		return hold{}
	}
	if th.lockedCopy != "" && !th.st.memory.isOriginal(lock) {
		th.giveUp("it copies %s while a mutex in that is locked, and %v may lock the copy.\n"+
			"In Go such a copy stays locked for ever. Use a pointer.", th.lockedCopy, callSite())
	}
	th.st.takeOverHold(lock)
	h := hold{lock: lock, id: th.nameOf(lock), by: th, isRWMutex: isRWMutex, lockLabel: lockLabel{mode: mode}}
	switch {
	case lock == th.sessionMutex:
		h.name = "the account's mutex"
	case th.isFreeListMutex(lock):
		h.name = "the free list's mutex"
	case isRWMutex && th.isTakingLock():
		h.isInode, h.at = true, th.told.at
	default:
		h.site = th.site()
	}
	return h
}

// setAsideHold moves the newest hold to mountHolds. Mount may lock a mutex in each of thousands
// of locks, to serve as a semaphore. So that no search has to look through them all,
// takeOverHold moves each back to the holds at its first use.
func (st *state) setAsideHold() {
	last := st.holds[len(st.holds)-1]
	last.id = uint64(uintptr(last.lock))
	if st.mountHolds == nil {
		st.mountHolds = map[unsafe.Pointer]hold{}
	}
	st.holds, st.mountHolds[last.lock] = st.holds[:len(st.holds)-1], last
}

func (st *state) takeOverHold(lock unsafe.Pointer) {
	h, isSetAside := st.mountHolds[lock]
	if !isSetAside || slices.Contains(st.takenOver, lock) {
		return
	}
	st.holds = append(st.holds, h)
	if st.server == nil {
		delete(st.mountHolds, lock)
	} else {
		st.takenOver = append(st.takenOver, lock)
	}
}

func (th *thread) isFreeListMutex(lock unsafe.Pointer) bool {
	return th.st.server != nil && lock == unsafe.Pointer(&th.st.server.fs.free.mu)
}

func (th *thread) lock(want hold) {
	if th == nil {
		return
	}
	st := th.st
	th.beforeAcquire(nextStep{want: want, behind: writing})
	st.holds = append(st.holds, want)
	if want.mode == writing && st.holder(want.lock, reading) != nil {
		th.pause(nextStep{want: want, behind: reading})
		th.hasMoved = true
	}
	th.hasGot(want)
	if st.server == nil && want.mode == writing {
		st.setAsideHold()
	}
	if th.told.verb == frees && th.isFreeListMutex(want.lock) {
		th.note(event{step: th.told}) // fs.go tells of this before it has the mutex
		th.told = step{}
	}
}

func (th *thread) hasGot(h hold) {
	th.touch(h.lock, "a mutex")
	th.acquire(h.lock, h.mode)
	th.setGuard(h, true)
	th.st.hasUsedRWMutex = th.st.hasUsedRWMutex || h.isRWMutex
	th.noteMutex("gets", h.lockLabel)
}

// noteMutex leaves out the locks that fs.go tells of in its own words.
func (th *thread) noteMutex(verb string, label lockLabel) {
	if label.site != 0 && th.isRecorded() {
		th.note(event{words: verb + " " + label.String(), isMinor: th.st.isLockTest || isInsideInodeLock()})
	}
}

// tryLock asks for fine steps, unless this is the try in fs.lock, which serves only the log.
func (th *thread) tryLock(want hold) bool {
	if th == nil {
		return true
	}
	st := th.st
	st.hasTried = st.hasTried || !want.isInode
	th.beforeAcquire(nextStep{})
	if st.holder(want.lock, writing) != nil || want.mode == writing && st.holder(want.lock, reading) != nil {
		th.observe(1)
		th.hasMoved = !want.isInode
		th.noteMutex("fails to get", want.lockLabel)
		return false
	}
	st.holds = append(st.holds, want)
	th.hasGot(want)
	return true
}

func (th *thread) unlock(lock unsafe.Pointer, mode lockMode) {
	if th == nil || th.isStopped {
		return
	}
	th.beforeRelease()
	st := th.st
	st.takeOverHold(lock)
	i := st.findHold(lock, mode, th)
	if i < 0 {
		i = st.findHold(lock, mode, nil)
	}
	if i < 0 {
		th.abandon("%s unlocks a mutex that is not locked for %s (%v). Go stops the program.\n"+
			"If it seems to be locked, it may be a copy of the one that is: go vet finds those.",
			th.name, mode, callSite())
	}
	label := st.holds[i].lockLabel
	st.holds[i].by.setGuard(st.holds[i], false)
	st.holds = slices.Delete(st.holds, i, i+1)
	th.touch(lock, "a mutex")
	th.release(lock, mode)
	if label.site != 0 {
		label.site = th.site()
		th.noteMutex("releases", label)
	}
	if lock == th.sessionMutex && th.operations == 2 && !st.pausesEverywhere {
		th.hasMoved, th.hasActed = false, false // to spend a sequence number is not worth a step
	}
}
