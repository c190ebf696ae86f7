//go:build checker

package main

// A student may give the inodes a lock of their own making. The rewriter then sends
// each call of its six methods through followedOwnLock.
//
// Following such a lock step by step multiplies the states, so most searches put Go's
// lock in its place. That is sound if the lock is right, which can be checked apart.
//
// Where the lock is followed, a thread that returns from one of its methods can
// remember only the result. So what it saw inside is kept apart, and then forgotten,
// and schedules that differ only inside the lock lead to the same state.

import (
	"slices"
	"strings"
)

var (
	followOwnLock        bool // if not, Go's lock stands in for it
	pauseAtOwnLockFields bool // needed only to find a data race inside it
	hasReplacedOwnLock   bool

	ownLockIsComplete bool // the rewriter has found all six methods; if not, it cannot be replaced
)

type ownLock struct {
	lock any // a pointer to it
	at   blockNum
}

// followedOwnLock calls a method of a student's lock. One with no result returns true.
func followedOwnLock(lock any, method string, call func() bool) bool {
	th := running
	switch {
	case th == nil:
		return true
	case th.ownLock != nil: // one method is calling another
		return call()
	case ownLockIsComplete && !followOwnLock:
		hasReplacedOwnLock = true
		return th.callGosLock(lock, method)
	}
	st := th.st
	if !slices.ContainsFunc(st.ownLocks, func(own ownLock) bool { return own.lock == lock }) {
		st.ownLocks = append(st.ownLocks, ownLock{lock, th.told.at})
	}

	th.nextTryWaits = false // the student's try has to be run, to see whether it is right
	th.ownLock = lock
	result := call()
	th.ownLock = nil
	th.seenInOwnLock = 0
	th.ranOutsideOwnLock = true
	th.observe(hashOf(result))

	if strings.HasSuffix(method, "Unlock") && len(th.held) == 1 {
		th.pause(nextStep{}) // as after the last unlock of a mutex
	}
	return result
}

var _ = followedOwnLock // only the rewritten fs.go uses it

// replacementNotice is a line for the end of a verdict, if one is needed.
func replacementNotice() string {
	if !hasReplacedOwnLock {
		return ""
	}
	return "\nGo's lock stood in for the one in fs.go, which has a lab of its own."
}

func (th *thread) callGosLock(lock any, method string) bool {
	switch method {
	case "RLock":
		th.lock(lock, reading)
	case "Lock":
		th.lock(lock, writing)
	case "RUnlock":
		th.unlock(lock, reading)
	case "Unlock":
		th.unlock(lock, writing)
	case "TryRLock":
		return th.tryLock(lock, reading)
	case "TryLock":
		return th.tryLock(lock, writing)
	}
	return true
}
