//go:build checker

package main

// A student may give the inodes a lock of their own making. To follow it step by step
// multiplies the states, so most searches put Go's lock in its place. That is sound if
// the lock is right, which is checked apart.

import "reflect"

type readWriteLock interface {
	RLock()
	RUnlock()
	Lock()
	Unlock()
	TryRLock() bool
	TryLock() bool
}

// lockAt returns an element of locks, which may be a lock or lead to one. Otherwise it returns nil.
func (st *state) lockAt(n int) readWriteLock {
	locks := reflect.ValueOf(&st.server.fs.locks).Elem()
	if locks.Kind() != reflect.Array && locks.Kind() != reflect.Slice || n >= locks.Len() {
		return nil
	}
	element := locks.Index(n)
	if lock, ok := element.Addr().Interface().(readWriteLock); ok {
		return lock
	}
	if lock, ok := element.Interface().(readWriteLock); ok && !element.IsZero() {
		return lock
	}
	return nil
}

// GoLock begins each of the six methods of a type that has them all. It returns the
// lock to use in place of the receiver, or nil if the method has to run.
func GoLock(receiver any) *RWMutex {
	th := running
	if th == nil || th.st.server == nil || th.st.followsOwnLock {
		return nil
	}
	if th.st.ownLockType == nil {
		th.st.ownLockType = reflect.TypeOf(th.st.lockAt(0))
	}
	if reflect.TypeOf(receiver) != th.st.ownLockType {
		return nil
	}
	th.st.hasReplacedOwnLock = true
	return (*RWMutex)(reflect.ValueOf(receiver).UnsafePointer())
}

// Forgetting is deferred in the methods that have no result, and so can teach their caller nothing.
func Forgetting() func() {
	th := running
	if th == nil {
		return func() {}
	}
	before := th.seen
	return func() { th.forget(mix(before, 1)) }
}

// replacementNotice is a line for the end of a verdict, if one is needed.
func (fx *fixture) replacementNotice() string {
	if !fx.hasReplacedOwnLock {
		return ""
	}
	return "\nGo's lock stood in for the one in fs.go, which has a lab of its own."
}
