//go:build checker

package main

// Two states are the same if nothing that comes later could tell them apart. So
// they must agree on
//
//	the disk      each block, and which writes are not yet synced
//	the memory    the free list, and all else that the server leads to, found by
//	              reflection so that a student's new field counts too
//	the locks     which are held, and who sleeps on a condition variable
//	each thread   its local variables, and its place in the code
//
// We cannot read a thread's variables, but they follow from what it has seen: the
// blocks that it has read, and the memory that it could reach at each step. So we
// compare that. States are compared by a 64-bit hash.

import "slices"

// A state is a server whose threads are paused part of the way through a schedule.
type state struct {
	*fixture
	server   *server // nil until mount has returned
	disk     *simulatedDisk
	threads  []*thread
	holds    []hold    // every lock that is held
	sleepers []*thread // in Cond.Wait, oldest first
	ownLocks []ownLock // those that have been used; see ownlock.go
	labData  any       // for a lab that makes its own threads

	schedule      []int // the first that was found to reach this state
	history       []event
	prints        int    // how many of the events are prints
	harm          string // set by a thread that cannot go on
	hasMoreAtRisk bool   // the last step wrote a block or ended a request

	serverHash, ownLocksHash uint64 // of the memory, after the last step

	mountSyncs  []*simulatedDisk // the disk just before each of mount's syncs
	mountPrints string
}

// hash adds up the threads, so that two with the same role may change places.
func (st *state) hash() uint64 {
	sum := mix(st.disk.hash(), st.serverHash)
	sum = mix(sum, st.ownLocksHash)
	sum = mix(sum, hashOf(st.server.fs.free.used))
	for _, th := range st.threads {
		placeInQueue := uint64(slices.Index(st.sleepers, th))
		sum += hashOf([5]uint64{hashOf(th.role), th.seen, th.seenInOwnLock, th.couldSee, placeInQueue})
	}
	for _, h := range st.holds {
		sum += hashOf(h.lockLabel)
	}
	return sum
}

func (st *state) hashMemory() {
	st.serverHash = hashShared(st.server)
	st.ownLocksHash = 0
	for _, own := range st.ownLocks {
		st.ownLocksHash += mix(uint64(own.at), hashShared(own.lock))
	}
}

// step gives thread i a turn, and notes the memory that it could have seen. That is
// always the flat root. It is the free list only when the thread locks or uses it.
// It is the rest only from the first use of a new field, as it may then keep a pointer.
func (st *state) step(i int) {
	th, fs := st.threads[i], st.server.fs
	visible := deepHash(fs.flatRoot)
	if th.next.field != nil || th.next.want.lock == any(&fs.free.mu) || th.isHolding(&fs.free.mu) {
		visible = mix(visible, hashOf(fs.free.used))
	}

	progress.Add(1)
	st.hasMoreAtRisk = false
	th.ranOutsideOwnLock = th.ownLock == nil
	th.advance()

	if th.hasUsedField {
		visible = mix(visible, st.serverHash)
	}
	if th.ranOutsideOwnLock {
		th.couldSee = mix(th.couldSee, visible)
	}
	st.schedule = append(slices.Clip(st.schedule), i)
	st.hashMemory()
	checkPackageVariables()
}

// copies returns n states that are the same as st, and the last of them is st. A
// paused thread cannot be copied, so each of the others is replayed from the start.
func (st *state) copies(n int, start func() *state) (all []*state) {
	if n == 0 {
		st.close()
		return nil
	}
	for range n - 1 {
		again := start()
		again.replay(st.schedule)
		again.hashMemory()
		for i, th := range st.threads {
			again.threads[i].couldSee = th.couldSee
		}
		if again.hash() != st.hash() {
			cannotTell("the same schedule ran differently the second time, so the code depends on more than the\n"+
				"schedule. The clock, random numbers and the order of a map can do that. The threads were\n%s",
				st.heading())
		}
		all = append(all, again)
	}
	return append(all, st)
}

// replay follows a schedule, but skips the turns of a thread that cannot run.
func (st *state) replay(schedule []int) {
	for _, i := range schedule {
		if st.threads[i].canRun() {
			st.threads[i].advance()
		}
	}
	st.schedule = schedule
}

// runnable returns the indexes of the threads that are worth giving a turn.
func (st *state) runnable() (indexes []int) {
	var putOff []int
	for i, th := range st.threads {
		switch {
		case !th.canRun():
		case th.wouldOnlyQueue():
			putOff = append(putOff, i)
		default:
			indexes = append(indexes, i)
		}
	}
	if indexes == nil {
		return putOff
	}
	return indexes
}

func (st *state) hasEnded() bool {
	return !slices.ContainsFunc(st.threads, func(th *thread) bool { return !th.hasEnded() })
}

// close unwinds the threads of a state that is no longer wanted.
func (st *state) close() {
	for _, th := range st.threads {
		th.stop()
	}
}
