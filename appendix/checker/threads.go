//go:build checker

package main

import (
	"fmt"
	"iter"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"unsafe"
)

// ---- Threads ---------------------------------------------------------------
//
// A thread is a coroutine: it runs only when it is resumed, and only as far as its
// next pause. The checker supplies the disk and the mutexes, so it pauses in them.

type thread struct {
	caller
	w             *world
	name, request string // the name is A, B or C
	resume        func() (struct{}, bool)
	stop          func()
	yield         func(struct{}) bool // nil if it runs alone, with no pauses
	next          upcomingStep        // what it is paused before
	told          step                // its last c.tell, which gives a name to the next step
	holds         []upcomingStep
	sessionMutex  any
	used          []int // where in fs.go it has used fields since its last other step
	hasUsedField  bool
	steps         int
	read          string // the block that it read in this step
	seen          uint64 // see States
	result        string // empty until it ends
	reason        error  // for a refusal; no client sees it, so no verdict depends on it
}

// An upcomingStep takes a lock, uses a field, or does neither.
type upcomingStep struct {
	lock    any // a pointer to it
	mode    lockMode
	at      blockNum // for an inode's lock
	line    int      // for any other
	field   any      // a pointer to it
	changes bool
	words   string
}

func (in upcomingStep) lockName() string {
	switch in.line {
	case 0:
		return fmt.Sprintf("lock %d (%s)", in.at, in.mode)
	case -1:
		return "the account's mutex"
	}
	return fmt.Sprintf("a mutex (fs.go:%d)", in.line)
}

var (
	runningThread *thread      // nil between turns
	stepsTaken    atomic.Int64 // by all threads, for the watchdog
)

// A threadStopped is the panic that unwinds a thread that is no longer wanted.
type threadStopped struct{}

func (th *thread) fail(format string, args ...any) {
	th.w.harm, runningThread = fmt.Sprintf(format, args...), nil
	panic(threadStopped{})
}

// run is a thread's whole life.
func (th *thread) run(work func(*thread)) {
	defer func() {
		if cause := recover(); cause != nil && runningThread == th {
			th.w.harm = fmt.Sprintf("%s panics%s: %v", th.name, linesOfServer(string(debug.Stack())), cause)
		}
	}()
	th.watch = func(s step) {
		if th.told = s; s.verb == gets || s.verb == releases || s.verb == takes {
			th.note(s, "")
		}
	}
	work(th)
	if len(th.holds) > 0 {
		th.fail("%s ends without releasing %s.", th.name, th.holds[0].lockName())
	}
}

// ask is the work of making a request, in a session of the thread's own.
func (th *thread) ask() {
	user, request := splitUser(th.request)
	acct, session := th.w.s.accounts[user], slices.Index(th.w.threads, th)
	th.user, th.sessionMutex, acct.sessions[uint64(session)] = user, &acct.mu, 0
	response, err := th.w.s.answer(&th.caller, acct, []byte(message(request, strconv.Itoa(session), 1)))
	_, data, _ := strings.Cut(string(response), "\x00")
	switch {
	case err != nil:
		th.result, th.reason = "is refused", err
	case strings.HasPrefix(request, "FS_READ"):
		th.result = "is answered with " + inWords(data)
	case data != "":
		th.result = "is answered with " + strconv.Quote(data)
	default:
		th.result = "is answered"
	}
	th.w.riskGrew = true
	th.note(step{}, "")
}

// advance lets th take one step. It starts only now, if this is its first.
func (th *thread) advance() {
	if th.resume == nil {
		th.resume, th.stop = iter.Pull(func(yield func(struct{}) bool) {
			th.yield = yield
			th.run((*thread).ask)
		})
	}
	runningThread = th
	th.resume()
	runningThread = nil
}

// pause ends th's turn, and returns when it is given the next.
func (th *thread) pause(next upcomingStep) {
	const endless = 20000
	stepsTaken.Add(1)
	if th.steps++; th.steps > endless {
		th.fail("%s never ends: after %d steps it is still going%s.", th.name, endless, linesOfServer(string(debug.Stack())))
	}
	if th.next = next; next.field == nil {
		th.used = th.used[:0]
	}
	if th.yield == nil && th.blocker(false) != nil {
		th.fail("Deadlock: %s.", th.waiting())
	} else if th.yield != nil && !th.yield(struct{}{}) {
		panic(threadStopped{})
	}
	th.next = upcomingStep{}
}

// alone does some work from start to end, while no other thread is under way.
func (w *world) alone(th *thread, work func(*thread)) {
	th.w, runningThread, w.threads = w, th, append(w.threads, th)
	stepsTaken.Add(1)
	th.run(work)
	runningThread, w.threads = nil, w.threads[:len(w.threads)-1]
}

func (w *world) askAlone(request string) *thread {
	th := &thread{name: withoutData(request), request: request}
	w.alone(th, (*thread).ask)
	return th
}

// runAhead lets thread i go on until it ends or has to wait.
func (w *world) runAhead(i int) *thread {
	for w.canMove(i) {
		w.threads[i].advance()
	}
	return w.threads[i]
}

func (w *world) canMove(i int) bool {
	return w.harm == "" && w.threads[i].result == "" && w.threads[i].blocker(false) == nil
}

func (w *world) movable() (indexes []int) {
	for i := range w.threads {
		if w.canMove(i) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

func (w *world) close() {
	for _, th := range w.threads {
		if th.stop != nil {
			th.stop()
		}
	}
}

// A followedMutex stands in for each sync.Mutex and sync.RWMutex of fs.go. It has
// no state, since each thread lists what it holds: only an address of its own.
type followedMutex struct{ _ byte }

func (m *followedMutex) Lock()          { runningThread.take(m, writing, true) }
func (m *followedMutex) RLock()         { runningThread.take(m, reading, true) }
func (m *followedMutex) TryLock() bool  { return runningThread.take(m, writing, false) }
func (m *followedMutex) TryRLock() bool { return runningThread.take(m, reading, false) }
func (m *followedMutex) Unlock()        { runningThread.give(m, writing) }
func (m *followedMutex) RUnlock()       { runningThread.give(m, reading) }

func (th *thread) take(lock *followedMutex, mode lockMode, wait bool) bool {
	if th == nil {
		return true
	}
	want, told := upcomingStep{lock: lock, mode: mode, at: th.told.at}, th.told
	if th.isOnlySpending(lock) && th.w.holder(want) == nil {
		want.line = -1
		th.holds = append(th.holds, want)
		return true
	}
	if told.verb == wants || told.verb == frees { // it was about this lock, and no later one
		th.told = step{}
	}
	if told.verb == wants && (th.w.s == nil || want.lock == any(&th.w.s.fs.locks[told.at])) {
		wait = true // fs.lock only tries in order to report a wait
	} else {
		_, _, want.line, _ = runtime.Caller(2)
	}
	if wait {
		th.pause(want)
	} else if th.pause(upcomingStep{}); th.w.holder(want) != nil {
		th.read = "the lock is busy"
		return false
	}
	th.holds = append(th.holds, want)
	if told.verb == frees {
		th.note(told, "")
	}
	th.noteMutex("gets ", want)
	return true
}

// give needs no pause before it, as unlocking sooner only allows others more. The
// pause after the last unlock shows up any use of what the locks had covered.
func (th *thread) give(lock *followedMutex, mode lockMode) {
	if th == nil {
		return
	}
	i := th.holding(lock)
	if i < 0 || th.holds[i].mode != mode {
		panic("it unlocks a mutex that it does not hold in that mode")
	}
	th.noteMutex("releases ", th.holds[i])
	if th.holds = slices.Delete(th.holds, i, i+1); len(th.holds) == 0 && !th.isOnlySpending(lock) {
		th.pause(upcomingStep{})
	}
}

// Every request starts by spending a sequence number. That is not worth a step.
func (th *thread) isOnlySpending(lock any) bool { return th.steps == 0 && lock == th.sessionMutex }

func (th *thread) holding(lock any) int {
	return slices.IndexFunc(th.holds, func(held upcomingStep) bool { return held.lock == lock })
}

// holder returns a thread that holds the wanted lock, and cannot share it.
func (w *world) holder(want upcomingStep) *thread {
	for _, th := range w.threads {
		if i := th.holding(want.lock); i >= 0 && (want.mode == writing || th.holds[i].mode == writing) {
			return th
		}
	}
	return nil
}

// blocker returns a thread that keeps th from its next step, if any. With queues,
// a writer that has to wait keeps readers out too, as Go's lock does.
func (th *thread) blocker(queues bool) *thread {
	if th.next.lock == nil {
		return nil
	}
	for _, other := range th.w.threads {
		if queues && th.next.mode == reading && other.next.mode == writing && other.next.lock == th.next.lock && th.w.holder(th.next) == nil && other.blocker(false) != nil {
			return other
		}
	}
	return th.w.holder(th.next)
}

func (th *thread) waiting() string {
	if other := th.blocker(true); other != th {
		return fmt.Sprintf("%s waits for %s, behind %s", th.name, th.next.lockName(), other.name)
	}
	return fmt.Sprintf("%s waits for %s, which it holds itself", th.name, th.next.lockName())
}

func (w *world) deadlock() string {
	if slices.ContainsFunc(w.threads, func(th *thread) bool { return th.result == "" && th.blocker(true) == nil }) {
		return ""
	}
	var stuck []string
	for _, th := range w.threads {
		if th.result == "" {
			stuck = append(stuck, th.waiting())
		}
	}
	if stuck == nil {
		return ""
	}
	return "Deadlock: " + strings.Join(stuck, "; ") + "."
}

// followedField comes before each use of a new shared field. A loop over such a
// field pauses only the first time round.
func followedField[T any](field *T, place int, changes bool, words string) *T {
	th := runningThread
	if _, isMutex := any(field).(*followedMutex); isMutex || th == nil || th.yield == nil {
		return field
	}
	if th.hasUsedField = true; !slices.Contains(th.used, place) {
		th.pause(upcomingStep{field: field, changes: changes, words: words})
		th.used = append(th.used, place)
		th.note(step{}, words)
	}
	list := &th.w.s.fs.free
	inBitmap := uintptr(unsafe.Pointer(field))-uintptr(unsafe.Pointer(&list.used)) < diskBlocks
	for _, other := range th.w.threads {
		if other.next.field == any(field) && (changes || other.next.changes) {
			th.fail("Data race: %s %s just as %s %s. No lock keeps them apart.", th.name, words, other.name, other.next.words)
		} else if inBitmap && other.next.lock == any(&list.mu) && th.holding(&list.mu) < 0 {
			th.fail("Data race: %s %s without the free list's mutex, just as %s takes it.", th.name, words, other.name)
		}
	}
	return field
}

// followedStruct needs no pause, as each field within has its own.
func followedStruct[T any](field *T) *T {
	if th := runningThread; th != nil {
		th.hasUsedField = true
	}
	return field
}

// followedLoad comes after an atomic load, which may be out of date at once.
func followedLoad[T any](loaded T) T {
	if th := runningThread; th != nil {
		th.pause(upcomingStep{})
	}
	return loaded
}

// followedIO comes before each use of the disk.
func (th *thread) followedIO(v verb, size int, offset int64) {
	w, s := th.w, step{verb: v, at: blockNum(offset / blockSize), what: "no label"}
	if th.told.verb == v && th.told.at == s.at {
		s.what = th.told.what
	}
	th.pause(upcomingStep{})
	th.note(s, "")
	switch {
	case size != blockSize || offset%blockSize != 0:
		cannotTell("%s %s part of a block, or several at once. Use readBlock and writeBlock.", th.name, v)
	case s.at >= diskBlocks:
		th.fail("%s %s block %d, which is past the end of the disk%s.", th.name, v, s.at, linesOfServer(string(debug.Stack())))
	case w.s == nil && v == syncs && len(w.disk.unsynced) > 0:
		w.mounting = append(w.mounting, w.disk.clone())
	case w.s != nil && v != syncs && s.at < firstLabBlock && !w.s.fs.free.used[s.at]:
		th.fail("%s %s block %d, which is free: any other request may take it.", th.name, v, s.at)
	}
	w.riskGrew = w.riskGrew || v == writes
}

var _ = []any{followedMutex{}, followedField[int], followedStruct[int], followedLoad[int], watchVariable, runChecker} // used only by the copy
