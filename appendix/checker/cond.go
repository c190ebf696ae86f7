//go:build checker

package main

// These types stand in for sync.Cond and sync.Once. As in Go, Wait returns only
// after a Signal or a Broadcast, and Signal wakes the thread that has slept longest.

import (
	"cmp"
	"slices"
	"strings"
	"sync"
)

type Cond struct {
	standIn
	L    sync.Locker
	self *Cond `checker:"not hashed"` // set at first use, to detect a copy
}

func NewCond(l sync.Locker) *Cond { return &Cond{L: l} }

var _ = NewCond // only the rewritten fs.go uses it

func (c *Cond) Wait() {
	th := running
	if th == nil {
		panic(threadStopped{}) // to return would leave the caller's loop going round
	}
	c.use(th)
	here := callSite()
	th.st.sleepers = append(th.st.sleepers, th) // before the unlock, so that no signal is missed
	th.sleepsOn = c
	th.note(event{words: "sleeps in Wait", site: here})
	c.L.Unlock()
	th.pause(nextStep{sleepsAt: here})
	locker := *followedField(&c.L, -1, false, "uses L (in Wait)")
	locker.Lock()
	th.note(event{words: "returns from Wait", site: here})
}

func (c *Cond) Signal() { c.wake("Signal", 1) }

func (c *Cond) Broadcast() { c.wake("Broadcast", -1) }

// wake wakes up to limit sleepers, or all of them if limit is negative.
func (c *Cond) wake(method string, limit int) {
	th := running
	if th == nil {
		return
	}
	c.use(th)
	var woken []string
	th.st.sleepers = slices.DeleteFunc(th.st.sleepers, func(sleeper *thread) bool {
		if sleeper.sleepsOn != c || len(woken) == limit {
			return false
		}
		woken = append(woken, sleeper.name)
		return true
	})
	whom := cmp.Or(strings.Join(woken, ", "), "nobody")
	th.note(event{words: method + " wakes " + whom, site: callSite()})
}

// use begins each method. It pauses, since the caller need not hold c.L to signal.
func (c *Cond) use(th *thread) {
	if c.self == nil {
		c.self = c
	}
	if c.self != c {
		panic("sync.Cond is copied")
	}
	th.pause(nextStep{})
}

type Once struct {
	standIn
	mu   Mutex
	done bool
}

// Do makes a second caller wait until the first has finished f.
func (o *Once) Do(f func()) {
	if o.done {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if !loadShared(&o.done) {
		defer func() { o.done = true }()
		f()
	}
}
