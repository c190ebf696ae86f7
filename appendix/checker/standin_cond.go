//go:build checker

package main

// These types stand in for sync.Cond and sync.Once. As in Go, Wait returns only after
// a Signal or a Broadcast, and Signal may wake any sleeper: the search tries each.

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"sync"
	"unsafe"
)

type Cond struct {
	self *Cond // set at first use, to detect a copy
	L    sync.Locker
}

func NewCond(l sync.Locker) *Cond { return &Cond{L: l} }

func (c *Cond) Wait() {
	th := running
	if th == nil {
		panic("it sleeps in Wait, and there is no other thread to wake it")
	}
	if c.L == nil {
		panic("runtime error: nil pointer dereference, as the L of this Cond has never been set")
	}
	c.use(th)
	next := nextStep{cond: th.nameOf(unsafe.Pointer(c)), sleepsAt: th.site()}
	th.note(event{words: "sleeps in Wait", site: next.sleepsAt})
	wakeUp := unsafe.Pointer(th)
	th.sleepsOn = unsafe.Pointer(c) // before the unlock, so that no signal is missed
	th.isEnteringWait = true
	c.L.Unlock()
	th.isEnteringWait = false
	if m, ok := c.L.(*Mutex); ok { // to be woken and then to wait for the mutex is one wait
		next.want, next.behind = th.newHold(unsafe.Pointer(m), writing, false), writing
	}
	th.settle()
	th.pause(next)
	th.acquire(wakeUp, writing)
	c.L.Lock()
	th.note(event{words: "returns from Wait", site: next.sleepsAt})
}

func (c *Cond) Signal() {
	th := running
	if th == nil || th.isStopped {
		return
	}
	c.use(th)
	sleepers := th.st.sleepersOn(unsafe.Pointer(c))
	if len(sleepers) > 1 {
		th.pause(nextStep{signals: unsafe.Pointer(c)})
		th.hasMoved, th.hasActed = true, true
		chosen := max(0, slices.Index(sleepers, th.st.threads[th.wakes]))
		sleepers = sleepers[chosen : chosen+1]
	}
	th.wake("Signal", sleepers)
}

func (c *Cond) Broadcast() {
	if th := running; th != nil && !th.isStopped {
		c.use(th)
		th.wake("Broadcast", th.st.sleepersOn(unsafe.Pointer(c)))
	}
}

// use begins each method. Each is an action, since the caller need not hold c.L to signal.
func (c *Cond) use(th *thread) {
	if c.self == nil {
		th.logUndo(regionAt(unsafe.Pointer(&c.self), reflect.TypeOf(c), 1), nil)
		c.self = c
	}
	if c.self != c {
		panic("sync.Cond is copied")
	}
	th.beforeAction()
	th.touch(unsafe.Pointer(c), "a condition variable")
}

func (st *state) sleepersOn(cond unsafe.Pointer) (sleepers []*thread) {
	for _, th := range st.threads {
		if th.sleepsOn == cond {
			sleepers = append(sleepers, th)
		}
	}
	return sleepers
}

func (th *thread) wake(method string, sleepers []*thread) {
	var names []string
	for _, sleeper := range sleepers {
		sleeper.sleepsOn = nil
		th.release(unsafe.Pointer(sleeper), writing)
		names = append(names, sleeper.name)
	}
	if th.isRecorded() {
		th.note(event{words: method + " wakes " + cmp.Or(strings.Join(names, ", "), "nobody"), site: callSite()})
	}
}

type Once struct {
	mu   Mutex
	done bool
}

// Do makes a second caller wait until the first has finished f.
func (o *Once) Do(f func()) {
	if o.done { // it never changes again, so this needs no step
		if th := running; th != nil {
			th.settle()
			th.acquire(unsafe.Pointer(&o.done), writing)
		}
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.done {
		defer AtomicStore(&o.done, true)
		f()
	}
}

// OnceFunc returns a function that panics at every call, if f has panicked at the first.
func OnceFunc(f func()) func() {
	var once Once
	var cause any
	return func() {
		once.Do(func() {
			defer func() { cause = recover() }()
			f()
		})
		if cause != nil {
			panic(cause)
		}
	}
}

func OnceValue[T any](f func() T) func() T {
	var result T
	do := OnceFunc(func() { result = f() })
	return func() T { do(); return result }
}

func OnceValues[A, B any](f func() (A, B)) func() (A, B) {
	var a A
	var b B
	do := OnceFunc(func() { a, b = f() })
	return func() (A, B) { do(); return a, b }
}
