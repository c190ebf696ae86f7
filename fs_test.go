// Tests for the server, the client, createfs and showfs. Part one is a lesson too:
//
//	Search          the checker: every schedule and every crash, and how it works
//	States          what makes two states the same
//	Threads         pausing a request at a lock, a field or the disk
//	Power failures  what a crash can leave, and what a restart must make of it
//	Scenes          the disks, and the requests that are tried on them
//	Verdicts        harm, told as a story
//	Commands        go test -run Schedules, and -requests
//	Labs            go test -lab NAME: the rules of each, and its trials
//	Rewriting       how the checker gets inside code that it has not seen
//
// Part two is the ordinary tests:
//
//	Harness         a server on loopback, whose disk I/Os are watched
//	Conversations   the protocol and the operations, rule by rule
//	Ciphers         known bytes, tampering and replay
//	Bad input       from the network, in the password file, in the image
//	Disk            syncing, failing, and random requests against the rules
//	Locks           in parallel if and only if safe
//	Programs        built, and run as a user runs them
//	Fuzzing         the parsers and mount
//	Benchmarks      ratios within one run
package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"hash/maphash"
	"io"
	"iter"
	"log"
	"maps"
	"math/big"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"
	"unsafe"
)

// ==== Part one: the checker and the labs ====================================

// ---- Search ----------------------------------------------------------------
//
// A race shows only when threads take their turns in an unlucky order, and a
// missing sync only when the power fails at an unlucky moment. The checker leaves
// nothing to luck. It runs two or three requests on the real code of fs.go, and
// pauses each before every step: a disk I/O, taking a lock, or using a field that
// a student has added. A schedule says whose turn it is at each step. The checker
// tries every schedule, and every power failure along the way.
//
// What is right? Whatever the same code does when the requests run one at a time,
// in some order. So the checker needs no description of a new request, but it
// cannot tell whether the request does what was meant. The labs add that.
//
// Two requests have millions of schedules, but these pass through only a few
// hundred states, so the search goes from state to state:
//
//	           A's step
//	     start --------> o      Both ways lead to the same state, which has
//	  B's  |             | B's  one future. It is explored only once.
//	  step v             v step
//	       o ----------> o
//	           A's step
//
// Below, a scene is a prepared disk, a world is a server paused in one state, and
// a wreck is a disk that a power failure has left. To convict is to stop with a
// failing verdict, if there is any harm.

// An inquiry is one run of the checker. Any harm that needs no crash ends it at
// once. That is the simpler story, so harm that needs a crash is kept until last.
type inquiry struct {
	states, allowance int
	schedules         big.Int
	crashVerdict      string
	sequels           []*scene // the disks that a crash in one request has left
}

// explore tries every schedule of requests, and returns the worlds in which they
// have all ended. It goes breadth first, so the first harm has the shortest story.
func (q *inquiry) explore(sc *scene, requests []string) (ends []*world) {
	serials, first := sc.serials(requests), sc.play(requests)
	first.ways.SetInt64(1)
	first.memory = first.hashMemory()
	for layer := []*world{first}; len(layer) > 0; {
		next, known := []*world(nil), map[uint64]*world{}
		for _, from := range layer {
			movable, ways := from.movable(), new(big.Int).Set(&from.ways)
			if movable == nil {
				ends = append(ends, from)
				q.schedules.Add(&q.schedules, ways)
			}
			for n, w := range from.copies(requests, len(movable)) {
				w.step(movable[n])
				state := w.hashState()
				if same := known[state]; same != nil {
					same.ways.Add(&same.ways, ways)
					w.close()
					continue
				}
				w.ways.Set(ways)
				q.judge(w, serials)
				known[state], next = w, append(next, w)
			}
		}
		layer = next
	}
	return ends
}

// judge looks for harm in a state that has just been reached.
func (q *inquiry) judge(w *world, serials []serial) {
	if q.states++; q.states > q.allowance {
		cannotTell("there are too many states to try. The usual cause is a field that most steps use, such\n"+
			"as a cache. The last requests tried were\n%s", w.heading())
	} else if len(w.schedule) > 100+3*slices.MaxFunc(serials, func(a, b serial) int { return a.steps - b.steps }).steps {
		cannotTell("the schedules grow without end, as they do if a request waits by trying again.\n"+
			"Have it wait in a sync.Mutex. The requests were\n%s", w.heading())
	}
	w.convict(w.deadlock())
	if w.movable() == nil {
		if harm := unlike(w.outcome(), serials); harm != "" {
			w.convict("At the end, " + harm)
		}
		w.convict(w.aftermath())
	} else if !w.riskGrew {
		return
	}
	if q.crashVerdict == "" {
		q.crashVerdict = q.crash(w, serials)
	}
}

// crash tries every power failure that could happen now. The disk must recover
// to what some of the requests leave, including all that have been answered.
func (q *inquiry) crash(w *world, serials []serial) (verdict string) {
	for wreck, dropped := range w.disk.wrecks() {
		for _, r := range w.recoveries(wreck) {
			failure := func() string { return "A power failure here " + droppedInWords(dropped) + r.secondFailure }
			if harm := cmp.Or(r.harm, unlike(w.withResults(r.facts, "is answered"), serials)); harm != "" {
				return w.report(failure() + ", and then " + harm)
			}
			if r.secondFailure == "" && len(w.threads) == 1 && w.prologue == "" && !w.hasSequel[wreck.hash()] {
				q.sequels = append(q.sequels, w.sequel(wreck, failure()))
			}
		}
	}
	return ""
}

// A serial is the outcome of running some of the requests one at a time.
type serial struct {
	order []string
	steps int
	facts factSheet
}

// serials returns order's outcome, and that of every order that starts with it.
func (sc *scene) serials(requests []string, order ...int) []serial {
	w := sc.play(requests)
	var s serial
	for _, i := range order {
		th := w.runAhead(i)
		w.convict(w.harm)
		if th.result == "" {
			w.convict("Deadlock: " + th.waiting() + ".")
		}
		s.order, s.steps = append(s.order, th.name), s.steps+th.steps
	}
	s.facts = w.outcome()
	all := []serial{s}
	for i := range requests {
		if !slices.Contains(order, i) {
			all = append(all, sc.serials(requests, append(slices.Clip(order), i)...)...)
		}
	}
	return all
}

// A factSheet says in words what each path holds, and how each request ended:
//
//	"/d/f": "holds 512 bytes of A's"     "request A": "is answered"
type factSheet map[string]string

const requestKey = "request " // no path holds a space

// differences returns, in order, the keys at which a and b differ.
func differences[M ~map[string]V, V comparable](a, b M) (keys []string) {
	for key := range a {
		if other, ok := b[key]; !ok || other != a[key] {
			keys = append(keys, key)
		}
	}
	for key := range b {
		if _, ok := a[key]; !ok {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// unlike returns "" if got is one of the serials, and otherwise how it differs
// from the nearest. A request that is absent from got may have run or not.
func unlike(got factSheet, serials []serial) string {
	var nearest serial
	var fewest []string
	isResult := func(key string) bool { return strings.HasPrefix(key, requestKey) }
	for _, s := range serials {
		missingFrom := func(facts factSheet) func(string) bool {
			return func(key string) bool { return isResult(key) && facts[key] == "" }
		}
		keys := slices.DeleteFunc(differences(got, s.facts), missingFrom(got))
		if len(keys) == 0 {
			return ""
		}
		if !slices.ContainsFunc(keys, missingFrom(s.facts)) && (fewest == nil || len(keys) < len(fewest)) {
			nearest, fewest = s, keys
		}
	}
	key, lost, when := fewest[max(slices.IndexFunc(fewest, isResult), 0)], "", "before any request" // a result says more than a file
	for _, name := range nearest.order {
		if got[requestKey+name] == "is answered" && strings.Contains(nearest.facts[key], name+"'s") && !strings.Contains(got[key], name+"'s") {
			lost = name + "'s data is lost: "
		}
		when = "after " + strings.Join(nearest.order, " then ")
	}
	return fmt.Sprintf("%s%s %s.\nNo serial order gives this outcome. The nearest is %s, when it %s.", lost, strings.TrimPrefix(key, requestKey),
		cmp.Or(got[key], "does not exist"), when, cmp.Or(nearest.facts[key], "does not exist"))
}

// ---- States ----------------------------------------------------------------
//
// Two states are the same if nothing that comes later could tell them apart. So
// they must agree on
//
//	the disk      each block, and which writes are not yet synced
//	the memory    the free list, and all else that the server leads to, found by
//	              reflection so that a student's new field counts too
//	each thread   its local variables, and its place in the code
//
// We cannot read a thread's variables, but they follow from what it has seen: the
// blocks that it has read, and the memory that it could reach at each step. So we
// compare that. States are compared by a 64-bit hash.

// A world is a server whose threads are part of the way through a schedule.
type world struct {
	*scene
	s        *server
	disk     *memory
	threads  []*thread
	schedule []int   // the first that was found to reach this state
	ways     big.Int // how many do
	history  []event
	memory   uint64    // its hash, after the last step
	riskGrew bool      // the last step wrote a block or ended a request
	mounting []*memory // the disk just before each of mount's syncs
	harm     string
}

var hashSeed = maphash.MakeSeed()

func hashOf[T comparable](v T) uint64 { return maphash.Comparable(hashSeed, v) }

func hashBoth(a, b uint64) uint64 { return hashOf([2]uint64{a, b}) }

func (w *world) hashState() uint64 {
	sum := hashOf([3]uint64{w.disk.hash(), w.memory, hashOf(w.s.fs.free.used)})
	for _, th := range w.threads {
		sum = hashBoth(sum, th.seen)
	}
	return sum
}

// step gives thread i a turn, and notes what it could have seen. That is always the
// flat root. It is the rest of the memory only from its first use of a new field,
// as it may then keep a pointer; and the free list only when it locks or uses that.
func (w *world) step(i int) {
	th, list := w.threads[i], any(&w.s.fs.free.mu)
	th.seen, th.read, w.riskGrew = hashBoth(th.seen, new(deepHasher).hash(reflect.ValueOf(w.s.fs.flatRoot))), "", false
	if th.next.field != nil || th.next.lock == list || th.holding(list) >= 0 {
		th.seen = hashBoth(th.seen, hashOf(w.s.fs.free.used))
	}
	th.advance()
	w.convict(w.harm)
	if th.seen = hashBoth(th.seen, hashOf(th.read)); th.hasUsedField {
		th.seen = hashBoth(th.seen, w.memory)
	}
	w.memory, w.schedule = w.hashMemory(), append(slices.Clip(w.schedule), i)
	checkPackageVariables()
}

// copies returns n worlds in w's state, the last of which is w. A paused thread
// cannot be copied, so each of the others is played again from the start.
func (w *world) copies(requests []string, n int) (all []*world) {
	for len(all) < n-1 {
		again := w.play(requests, w.schedule...)
		if !slices.EqualFunc(again.history, w.history, event.same) || again.hashMemory() != w.memory || again.disk.hash() != w.disk.hash() {
			cannotTell("the same schedule ran differently the second time. Does the code use the clock or random\n"+
				"numbers, or range over a map, whose order is random? The requests were\n%s", w.heading())
		}
		again.memory = w.memory
		for i, th := range w.threads {
			again.threads[i].seen = th.seen
		}
		all = append(all, again)
	}
	return append(all, w)[:n]
}

// ownFields are the shared fields of fs.go as it is handed out. Each never changes,
// or cannot affect the files, or is hashed above. Those marked true lead to more state.
var ownFields = map[string]bool{
	"server.fs": true, "server.accounts": true, "server.cipher": false, "server.nextSession": false, "server.patience": false, "server.monitor": false,
	"account.name": false, "account.key": false, "account.mu": false, "account.sessions": false,
	"fileSystem.disk": true, "fileSystem.flatRoot": true, "fileSystem.free": true, "fileSystem.edition": false, "fileSystem.locks": false,
	"disk.device": false, "disk.nosync": false, "disk.crashAfter": false, "disk.written": false,
	"freeList.mu": false, "freeList.used": false,
}

var hashedFields = map[reflect.Type][]int{} // remembered, as looking at a type is slow

func fieldsToHash(t reflect.Type) []int {
	fields, known := hashedFields[t]
	if known {
		return fields
	}
	for i := range t.NumField() {
		if leadsOn, own := ownFields[t.Name()+"."+t.Field(i).Name]; leadsOn || !own {
			fields = append(fields, i)
		}
	}
	hashedFields[t] = fields
	return fields
}

// A deepHasher hashes a value and all that it leads to.
type deepHasher struct {
	met    []unsafe.Pointer // pointers are known by the order in which they are met
	opaque reflect.Type     // a type that it could not look inside
}

func (h *deepHasher) hash(v reflect.Value) (sum uint64) {
	switch v.Kind() {
	case reflect.Pointer:
		if i := slices.Index(h.met, v.UnsafePointer()); i >= 0 {
			return uint64(i)
		}
		h.met = append(h.met, v.UnsafePointer())
		return hashBoth(1, h.hash(v.Elem()))
	case reflect.Interface:
		return hashBoth(1, h.hash(v.Elem()))
	case reflect.Struct:
		for _, i := range fieldsToHash(v.Type()) {
			sum = hashBoth(sum, h.hash(v.Field(i)))
		}
	case reflect.Slice, reflect.Array:
		if sum = uint64(v.Len()); v.Kind() == reflect.Slice {
			v = v.Slice(0, v.Cap()) // a thread may still have a longer window on it
		}
		if v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8 {
			return hashBoth(sum, maphash.Bytes(hashSeed, v.Bytes()))
		}
		for i := range v.Len() {
			if element := v.Index(i); !element.IsZero() {
				sum = hashBoth(sum+uint64(i), h.hash(element))
			}
		}
	case reflect.Map:
		keys := v.MapKeys()
		slices.SortFunc(keys, func(a, b reflect.Value) int { return cmp.Compare(new(deepHasher).hash(a), new(deepHasher).hash(b)) })
		for _, key := range keys {
			sum = hashOf([3]uint64{sum, h.hash(key), h.hash(v.MapIndex(key))})
		}
	case reflect.Func, reflect.Chan, reflect.UnsafePointer:
		if !v.IsNil() {
			h.opaque = v.Type()
		}
	case reflect.String:
		return hashOf(v.String())
	case reflect.Invalid: // what nil leads to
	default:
		switch {
		case v.CanInt():
			return uint64(v.Int())
		case v.CanUint():
			return v.Uint()
		}
		return hashOf(fmt.Sprint(v))
	}
	return sum
}

func (w *world) hashMemory() uint64 {
	var h deepHasher
	sum := h.hash(reflect.ValueOf(w.s))
	if h.opaque != nil {
		cannotTell("a new field holds a value of type %v, which the checker cannot look inside.\nUse plain data, and a sync.Mutex.", h.opaque)
	}
	return sum
}

// Each world has a server of its own, but all share the package's variables.
type packageVariable struct {
	name    string
	pointer any
	atStart uint64
}

var packageVariables []packageVariable // filled in by the rewritten fs.go

func watchVariable(name string, pointer any) {
	packageVariables = append(packageVariables, packageVariable{name, pointer, new(deepHasher).hash(reflect.ValueOf(pointer))})
}

func checkPackageVariables() {
	for _, v := range packageVariables {
		if new(deepHasher).hash(reflect.ValueOf(v.pointer)) != v.atStart {
			packageVariables = nil
			cannotTell("the package variable %s changes. The checker starts many servers in one program, and\n"+
				"they would all share it. Make it a field of fileSystem.", v.name)
		}
	}
}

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

// ---- Power failures --------------------------------------------------------

// A memory is a device that knows what a power failure would leave: the writes
// up to the last sync, and any subset of those since.
type memory struct {
	base     []byte // the image at the start; never changed
	synced   map[blockNum]string
	unsynced []volatileWrite
}

type volatileWrite struct {
	at             blockNum
	data, by, what string
}

func (m *memory) clone() *memory {
	return &memory{m.base, maps.Clone(m.synced), slices.Clone(m.unsynced)}
}

func (m *memory) block(at blockNum) string {
	for _, w := range slices.Backward(m.unsynced) {
		if w.at == at {
			return w.data
		}
	}
	if data, ok := m.synced[at]; ok {
		return data
	}
	return unsafe.String(&m.base[at*blockSize], blockSize)
}

func (m *memory) ReadAt(p []byte, offset int64) (int, error) {
	at := blockNum(offset / blockSize)
	if th := runningThread; th != nil {
		th.followedIO(reads, len(p), offset)
		th.read = m.block(at)
	}
	return copy(p, m.block(at)), nil
}

func (m *memory) WriteAt(p []byte, offset int64) (int, error) {
	w := volatileWrite{at: blockNum(offset / blockSize)}
	if th := runningThread; th != nil {
		th.followedIO(writes, len(p), offset)
		w.by, w.what = th.name, th.told.what
	}
	w.data = string(p)
	m.unsynced = append(m.unsynced, w)
	return len(p), nil
}

func (m *memory) Sync() error {
	if th := runningThread; th != nil {
		th.followedIO(syncs, blockSize, 0)
	}
	for _, w := range m.unsynced {
		if m.synced == nil {
			m.synced = map[blockNum]string{}
		}
		m.synced[w.at] = w.data
	}
	m.unsynced = nil
	return nil
}

// hash is a sum, so the order of writes to different blocks is not part of it.
func (m *memory) hash() (sum uint64) {
	for at, data := range m.synced {
		if data != string(m.base[at*blockSize:][:blockSize]) {
			sum += hashBoth(uint64(at), hashOf(data))
		}
	}
	for _, w := range m.unsynced {
		sum += hashOf([3]uint64{uint64(w.at), hashOf(w.data), hashOf(m.block(w.at))})
	}
	return sum
}

// settled returns the disk as a sync would leave it.
func (m *memory) settled() *memory {
	copied := m.clone()
	copied.Sync()
	return copied
}

// wrecks yields each disk that a power failure could leave, and the writes it drops.
func (m *memory) wrecks() iter.Seq2[*memory, []volatileWrite] {
	return func(yield func(*memory, []volatileWrite) bool) {
		for lost := 0; lost>>len(m.unsynced) == 0; lost++ { // bit i says whether write i is lost
			if lost == 1<<12 {
				cannotTell("%d writes are waiting for a sync, and each doubles the crashes to try.", len(m.unsynced))
			}
			wreck, dropped := &memory{base: m.base, synced: maps.Clone(m.synced)}, []volatileWrite(nil)
			for i, w := range m.unsynced {
				if lost>>i&1 == 1 {
					dropped = append(dropped, w)
				} else {
					wreck.unsynced = append(wreck.unsynced, w)
				}
			}
			if wreck.Sync(); !yield(wreck, dropped) {
				return
			}
		}
	}
}

// A storedFile is a file or directory as its user sees it.
type storedFile struct {
	owner, data string
	isDir       bool
}

type storedFiles map[string]storedFile // by path

// files decodes the image without the server's help. It also returns the blocks
// that the root leads to.
func (m *memory) files() (found storedFiles, reached *[diskBlocks]bool, err error) {
	found, reached = storedFiles{}, new([diskBlocks]bool)
	isTree, path := m.block(0)[:2] == "d\x00", ""
	word := func(s string) int { return int(binary.LittleEndian.Uint32([]byte(s[:4]))) }
	name := func(s string) string { return s[:strings.IndexByte(s+"\x00", 0)] }
	fetch := func(at int) string {
		if at >= diskBlocks || reached[at] {
			err = cmp.Or(err, fmt.Errorf("%q leads to block %d, which is out of range or used twice", path, at))
			return string(make([]byte, blockSize))
		}
		reached[at] = true
		return m.block(blockNum(at))
	}
	var visit func(here string, at int)
	visit = func(here string, at int) {
		path = here
		inode, data := fetch(at), []byte(nil)
		file, size, entrySize, slash := storedFile{owner: name(inode[:12]), isDir: at == 0}, word(inode[12:]), 16, ""
		if isTree {
			file, size, entrySize, slash = storedFile{owner: name(inode[1:12]), isDir: inode[0] == 'd'}, size*512, 64, "/"
		}
		for i := 0; i*512 < size && i < 124; i++ {
			data = append(data, fetch(word(inode[16+4*i:]))[:min(512, size-i*512)]...)
		}
		for rest := string(data); file.isDir && len(rest) >= entrySize; rest = rest[entrySize:] {
			if child := word(rest[entrySize-4:]); child != 0 {
				visit(here+slash+name(rest[:entrySize-4]), child)
			}
		}
		if _, twice := found[here]; twice {
			err = cmp.Or(err, fmt.Errorf("%q is there twice", here))
		} else if !file.isDir {
			file.data = string(data)
		}
		found[here] = file
	}
	visit("", 0)
	delete(found, "")
	return found, reached, err
}

// The last four blocks are for the move lab, to use as it likes.
const firstLabBlock = diskBlocks - 4

// freeListFault compares a free list with the blocks that the root leads to.
func freeListFault(used, reached *[diskBlocks]bool) string {
	if *used == *reached {
		return ""
	}
	for at := range diskBlocks {
		if used[at] && !reached[at] && at < firstLabBlock {
			return fmt.Sprintf("block %d has leaked: nothing leads to it, but it is not on the free list.", at)
		} else if !used[at] && reached[at] {
			return fmt.Sprintf("block %d is on the free list, but the root still leads to it.", at)
		}
	}
	return ""
}

// restart mounts a copy of disk, and returns the new server and its files.
func (sc *scene) restart(disk *memory) (*world, storedFiles) {
	w := sc.boot(disk.settled())
	if w.harm != "" {
		return w, nil
	}
	files, reached, err := w.disk.files()
	if err != nil {
		w.harm = fmt.Sprintf("the image mounts, but is damaged: %v.", err)
	} else if fault := freeListFault(&w.s.fs.free.used, reached); fault != "" {
		w.harm = "mount gets the free list wrong: " + fault
	}
	return w, files
}

// A restartResult is one way for a restart to turn out.
type restartResult struct {
	facts               factSheet
	harm, secondFailure string
	changedDisk         bool
}

// recoveries returns what a restart makes of a settled disk. Mount may write, so
// it goes on to each restart that follows a power failure in the middle of that.
func (sc *scene) recoveries(disk *memory) []restartResult {
	key := disk.hash()
	if sc.restarts[key] == nil {
		w, files := sc.restart(disk)
		all := []restartResult{{facts: files.facts(), harm: w.harm, changedDisk: w.disk.settled().hash() != key}}
		for _, moment := range append(w.mounting, w.disk) {
			for wreck, dropped := range moment.wrecks() {
				if wreck.hash() != key {
					again, files := sc.restart(wreck)
					all = append(all, restartResult{facts: files.facts(), harm: again.harm,
						secondFailure: ".\nA second one, while mount is recovering, " + droppedInWords(dropped)})
				}
			}
		}
		sc.restarts[key] = all
	}
	return sc.restarts[key]
}

// outcome is how the requests have ended, and what a restart would now find.
func (w *world) outcome() factSheet {
	r := w.recoveries(w.disk.settled())[0]
	if r.harm != "" {
		w.convict("At the end, " + r.harm)
	}
	return w.withResults(r.facts, "is")
}

// withResults adds to facts each thread's result, if that starts with prefix.
func (w *world) withResults(facts factSheet, prefix string) factSheet {
	facts = maps.Clone(facts)
	for _, th := range w.threads {
		if strings.HasPrefix(th.result, prefix) {
			facts[requestKey+th.name] = th.result
		}
	}
	return facts
}

// aftermath looks for harm that shows only later, when the server's memory is at
// odds with its disk. It makes more requests, and a restart must not change how
// they end. It goes round twice, so as to see what the first round did.
func (w *world) aftermath() string {
	later := &world{scene: w.scene, s: w.s, disk: w.disk}
	stopped := w.disk.clone()
	defer func() { w.disk = stopped }() // the later requests are no part of w
	for _, at := range w.withheld {
		w.s.fs.free.used[at] = false
	}
	for _, when := range []string{"At the end", "After a few more requests"} {
		restarted, files := w.restart(later.disk)
		if restarted.harm != "" {
			return fmt.Sprintf("%s, %s\n%s", when, restarted.harm, atOdds)
		}
		if fault := freeListFault(&later.s.fs.free.used, &restarted.s.fs.free.used); fault != "" {
			return when + ", " + fault
		}
		for _, request := range w.probes(files) {
			got, want := later.askAlone(request), restarted.askAlone(request)
			if harm := cmp.Or(later.harm, restarted.harm); harm != "" {
				return fmt.Sprintf("%s, one more request goes wrong: %s", when, harm)
			} else if got.result != want.result {
				return fmt.Sprintf("%s, %s %s.\nAfter a restart, it %s.\n%s", when, got.name, got.ending(), want.ending(), atOdds)
			}
		}
	}
	return ""
}

const atOdds = "What the server keeps in memory is at odds with what mount finds on the disk."

// probes are requests that add to each directory, and read the first few files.
func (sc *scene) probes(files storedFiles) []string {
	requests := []string{"FS_LIST /", createOf(sc.ed, "z")}
	for i, path := range slices.Sorted(maps.Keys(files)) {
		if as := files[path].owner + ": "; files[path].isDir {
			requests = append(requests, as+"FS_LIST "+path, as+"FS_CREATE "+path+"/z f")
		} else if i < 8 {
			requests = append(requests, as+"FS_READALL "+path)
		}
	}
	return append(requests, sc.moreProbes...)
}

// ---- Scenes ----------------------------------------------------------------
//
// A request is written as on the wire, less its two numbers. It is user1's unless
// it says otherwise, and any data follows a bar: "user2: FS_APPEND f 2|hi".

var checkerUsers = map[string]string{"user1": "", "user2": "", "guest": "", "guest2": ""}

func splitUser(request string) (user, rest string) {
	if first, rest, _ := strings.Cut(request, " "); strings.HasSuffix(first, ":") {
		return strings.TrimSuffix(first, ":"), rest
	}
	return "user1", request
}

func withoutData(request string) string {
	text, _, _ := strings.Cut(request, "|")
	return text
}

func message(request, session string, sequence int) string {
	text, data, _ := strings.Cut(request, "|")
	op, _, _ := strings.Cut(text, " ")
	return op + " " + session + " " + strconv.Itoa(sequence) + text[len(op):] + "\x00" + data
}

// pathOf and createOf spell a request for a file in the root, in either edition.
func pathOf(ed *edition, name string) string { return map[*edition]string{tree: "/"}[ed] + name }

func createOf(ed *edition, name string) string {
	return "FS_CREATE " + pathOf(ed, name) + map[*edition]string{tree: " f"}[ed]
}

func requestsIn(list string) (requests []string) {
	for _, request := range strings.Split(list, ";") {
		if request = strings.Join(strings.Fields(request), " "); request != "" {
			requests = append(requests, request)
		}
	}
	return requests
}

// dataSize is how many bytes a request needs, if it has been given none.
func dataSize(request string) (size int) {
	_, text := splitUser(request)
	if strings.HasPrefix(text, "FS_WRITEBLOCK") && !strings.Contains(text, "|") {
		return blockSize
	} else if strings.HasPrefix(text, "FS_APPEND") {
		size, _ = strconv.Atoi(text[strings.LastIndex(text, " ")+1:])
	}
	return size
}

// Each byte of data says who wrote it: request A, B or C, or a file's first writer.
const signed = 0x80

func signedBy(author byte, size int) string {
	return strings.Repeat(string([]byte{signed | author}), size)
}

// cast gives requests the data that they need, signed A, B and C in turn.
func cast(texts ...string) (requests []string) {
	for i, text := range texts {
		requests = append(requests, text+"|"+signedBy("ABC"[i], dataSize(text)))
	}
	return requests
}

// A scene is a prepared disk.
type scene struct {
	ed         *edition
	start      *memory
	free       int
	withheld   []blockNum      // kept off the free list, to make the disk nearly full
	prologue   string          // the story of the crash that left this disk, if one did
	cutShort   string          // and the request that it interrupted
	hasSequel  map[uint64]bool // by the wreck's hash
	moreProbes []string
	restarts   map[uint64][]restartResult // remembered, by the disk's hash
}

// unusedDisk is garbage, but for an empty root and the spare blocks.
var unusedDisk = sync.OnceValue(func() []byte {
	return append(bytes.Repeat([]byte("?"), firstLabBlock*blockSize), make([]byte, 4*blockSize)...)
})

// newScene makes a disk by a list of requests, and leaves at most free blocks free.
func newScene(ed *edition, preparation string, free int) *scene {
	root := map[*edition]string{flat: "\x00", tree: "d"}[ed] + string(make([]byte, blockSize-1))
	sc := &scene{ed: ed, start: &memory{base: unusedDisk(), synced: map[blockNum]string{0: root}}, restarts: map[uint64][]restartResult{}, hasSequel: map[uint64]bool{}}
	w := sc.play(nil)
	for _, request := range requestsIn(preparation) {
		author := request[max(strings.LastIndex(request, " ")-1, 0)] // the last letter of an append's path
		if th := w.askAlone(request + "|" + signedBy(author, dataSize(request))); w.harm != "" || th.reason != nil {
			announce(false, "While preparing a disk, one request at a time: "+cmp.Or(w.harm, th.name+" "+th.ending()+"."))
		}
	}
	if harm := w.aftermath(); harm != "" {
		announce(false, "Some files were made, one request at a time. "+harm)
	}
	image := bytes.Clone(unusedDisk())
	for at, data := range w.disk.settled().synced {
		copy(image[at*blockSize:], data)
	}
	sc.start = &memory{base: image}
	for at, used := range sc.play(nil).s.fs.free.used {
		if !used && sc.free < free {
			sc.free++
		} else if !used {
			sc.withheld = append(sc.withheld, blockNum(at))
		}
	}
	return sc
}

// sequel is the scene that a power failure in w has left.
func (w *world) sequel(wreck *memory, failure string) *scene {
	w.hasSequel[wreck.hash()] = true
	return &scene{ed: w.ed, start: wreck, free: w.free, moreProbes: w.moreProbes, restarts: w.restarts,
		cutShort: withoutData(w.threads[0].request), prologue: w.story(page/3) + "\n" + failure + ". After the restart:\n\n"}
}

// boot starts a server on disk.
func (sc *scene) boot(m *memory) *world {
	w := &world{scene: sc, disk: m, history: make([]event, 0, 48)}
	w.alone(&thread{name: "mount"}, func(th *thread) {
		fs, err := mount(&th.caller, &disk{device: m})
		if err != nil {
			th.fail("the image does not mount: %v.", err)
		}
		w.s = newServer(fs, "AES", checkerUsers, &monitor{quiet: true})
	})
	return w
}

// play gives requests to a fresh server, and follows schedule.
func (sc *scene) play(requests []string, schedule ...int) *world {
	w := sc.boot(sc.start.clone())
	if w.harm != "" {
		announce(false, "On a disk that has only been prepared, one request at a time: "+w.harm)
	}
	for _, at := range sc.withheld {
		w.s.fs.free.used[at] = true
	}
	for i, request := range requests {
		w.threads = append(w.threads, &thread{w: w, name: "ABC"[i : i+1], request: request})
	}
	for _, i := range schedule {
		if w.canMove(i) { // if not, copies will notice
			w.threads[i].advance()
		}
	}
	w.schedule = schedule
	return w
}

// A trial is a disk and the requests to try on it: each of the menu alone, each
// pair of them, each beside each of the others, and the triples.
type trial struct {
	ed           *edition
	preparation  string
	free         int
	menu, others string
	triples      []string
	moreProbes   string
}

const (
	roomyDisk = diskBlocks

	flatScene = "FS_CREATE f; FS_APPEND f 100; FS_CREATE g; FS_APPEND g 512;"
	treeScene = `FS_CREATE /d d; FS_CREATE /d/f f; FS_APPEND /d/f 512; FS_CREATE /d/g f; FS_APPEND /d/g 512;
		FS_CREATE /e d; FS_CREATE /s d; FS_CREATE /s/x f;`

	// The menus reach every commit and every lock.
	flatMenu = "FS_APPEND f 1; FS_APPEND f 1000; FS_APPEND g 1; FS_READALL f; FS_READALL g; FS_CREATE h; FS_DELETE f; FS_CREATE f; FS_LIST /;"
	treeMenu = `FS_APPEND /d/f 512; FS_WRITEBLOCK /d/f 1; FS_WRITEBLOCK /d/f 0; FS_READALL /d/f; FS_APPEND /d/g 1024; FS_CREATE /d/h f;
		FS_CREATE /e/h d; FS_DELETE /d/f; FS_DELETE /s/x; FS_DELETE /e; FS_CREATE /h f; FS_LIST /d;`
)

var ordinaryTrials = []trial{
	{ed: tree, preparation: treeScene, free: roomyDisk, menu: treeMenu, others: "FS_READBLOCK /d/g 0"},
	{ed: tree, preparation: treeScene, free: 2, menu: treeMenu},
	{ed: flat, preparation: flatScene, free: roomyDisk, menu: flatMenu},
	{ed: flat, preparation: flatScene, free: 2, menu: flatMenu},
	{ed: flat, preparation: "FS_CREATE f; FS_APPEND f 100", free: 1, menu: flatMenu}, // the directory shrinks and grows
	{ed: flat, free: 1, menu: "FS_CREATE f; FS_LIST /"},                              // it has no room to grow
}

func (tr trial) singles() (groups [][]string) {
	for _, a := range requestsIn(tr.menu) {
		groups = append(groups, []string{a})
	}
	return groups
}

func (tr trial) pairs() (groups [][]string) {
	menu := requestsIn(tr.menu)
	for i, a := range menu {
		for _, b := range slices.Concat(menu[i:], requestsIn(tr.others)) {
			groups = append(groups, []string{a, b})
		}
	}
	return groups
}

// threes returns the trial's own triples, after every three of its menu if -triples asks.
func (tr trial) threes() (groups [][]string) {
	if *triplesFlag {
		menu := requestsIn(tr.menu)
		for i, a := range menu {
			for j := i; j < len(menu); j++ {
				for _, c := range menu[j:] {
					groups = append(groups, []string{a, menu[j], c})
				}
			}
		}
	}
	for _, triple := range tr.triples {
		groups = append(groups, requestsIn(triple))
	}
	return groups
}

// tryAll explores the trials, simplest groups first.
func (q *inquiry) tryAll(trials []trial) {
	var scenes []*scene
	for i, tr := range trials {
		scenes = append(scenes, newScene(tr.ed, tr.preparation, tr.free))
		for _, probe := range requestsIn(tr.moreProbes) {
			scenes[i].moreProbes = append(scenes[i].moreProbes, cast(probe)...)
		}
	}
	for _, groupsOf := range []func(trial) [][]string{trial.singles, trial.pairs, trial.threes} {
		for i, tr := range trials {
			for _, group := range groupsOf(tr) {
				q.explore(scenes[i], cast(group...))
			}
		}
	}
}

// conclude tries requests on each disk that mount has had to mend: the mending
// must last. Then it gives the verdict that was kept back, if there is one.
func (q *inquiry) conclude() {
	for _, sc := range q.sequels {
		if q.crashVerdict != "" || !sc.recoveries(sc.start)[0].changedDisk {
			continue
		}
		_, files := sc.restart(sc.start)
		for _, path := range slices.Sorted(maps.Keys(files)) {
			as := files[path].owner + ": "
			q.explore(sc, cast(as+"FS_DELETE "+path))
			if strings.Contains(sc.cutShort, "FS_MOVE ") && !files[path].isDir {
				q.explore(sc, cast(as+"FS_MOVE "+path+" /z"))
			}
		}
	}
	if q.crashVerdict != "" {
		announce(false, q.crashVerdict)
	}
}

// ---- Verdicts --------------------------------------------------------------

const page = 42 // lines of story

// An event is a line of a story. One with no step and no words is a request's end.
type event struct {
	who *thread
	step
	words string
}

func (e event) same(other event) bool {
	return e.who.name == other.who.name && e.verb == other.verb && e.at == other.at && e.words == other.words
}

func (th *thread) note(s step, words string) {
	if th == runningThread && th.yield != nil {
		th.w.history = append(th.w.history, event{th, s, words})
	}
}

// noteMutex leaves out the locks that fs.go tells of in its own words.
func (th *thread) noteMutex(verb string, in upcomingStep) {
	if in.line > 0 && th.yield != nil && in.lock != any(&th.w.s.fs.free.mu) {
		th.note(step{}, verb+in.lockName())
	}
}

func (th *thread) ending() string {
	if th.reason != nil {
		return th.result + ": " + th.reason.Error()
	}
	return th.result
}

// inWords describes data, as in "512 bytes of f's and 1 of A's".
func inWords(data string) string {
	author := func(c byte) string {
		if c < signed+'A' || c > signed+'z' {
			return "garbage"
		}
		return string(rune(c-signed)) + "'s"
	}
	var runs []string
	for n := 0; data != ""; data, n = data[n:], 0 {
		for who := author(data[0]); n < len(data) && (data[n] == data[0] || author(data[n]) == who); {
			n++
		}
		runs = append(runs, strconv.Itoa(n)+" of "+author(data[0]))
	}
	return cmp.Or(strings.Replace(strings.Join(runs, " and "), " of ", " bytes of ", 1), "nothing")
}

func (files storedFiles) facts() factSheet {
	facts := factSheet{}
	for path, file := range files {
		if facts[path] = "is a directory"; !file.isDir {
			facts[path] = "holds " + inWords(file.data)
		}
		if file.owner != "user1" {
			facts[path] += ", and belongs to " + file.owner
		}
	}
	return facts
}

func droppedInWords(dropped []volatileWrite) string {
	var parts []string
	for _, w := range dropped {
		parts = append(parts, fmt.Sprintf("%s's write of block %d (%s)", w.by, w.at, w.what))
	}
	return "drops " + cmp.Or(strings.Join(parts, " and "), "no write")
}

// linesOfServer returns the innermost lines of fs.go in a stack trace.
func linesOfServer(stack string) string {
	lines := slices.Compact(regexp.MustCompile(`\bfs\.go:\d+`).FindAllString(stack, -1))
	if len(lines) == 0 {
		return ""
	}
	return " at " + strings.Join(lines[:min(len(lines), 3)], ", called from ")
}

func (w *world) heading() (head string) {
	for _, th := range w.threads {
		if th.name != withoutData(th.request) && th.request != "" {
			head += fmt.Sprintf("%-37s ", th.name+": "+withoutData(th.request))
		}
	}
	return strings.TrimSpace(head)
}

// story tells the history in the words of -explain, with a column for each thread.
// To fit in limit lines it leaves out early reads, then early locks for reading,
// and then the beginning.
func (w *world) story(limit int) string {
	var lines []string
	for brevity, note := range []string{"", "(leaving out early reads)\n", "(leaving out early reads, and locks for reading)\n"} {
		stories := map[*thread]*story{}
		lines = nil
		for i, e := range w.history {
			stories[e.who] = cmp.Or(stories[e.who], &story{})
			words := cmp.Or(e.words, stories[e.who].sentence(e.step))
			if e.verb == "" {
				words = cmp.Or(words, e.who.ending())
			} else if e.who.hasOwnCommit() {
				words = strings.TrimSuffix(words, ": COMMIT")
			}
			isMinor := brevity > 0 && e.verb == reads || brevity > 1 && e.what == string(reading)
			if words != "" && (!isMinor || i >= len(w.history)-5) {
				lines = append(lines, strings.Repeat(" ", 38*slices.Index(w.threads, e.who))+words+"\n")
			}
		}
		if len(lines) <= limit {
			return w.heading() + "\n" + note + strings.Join(lines, "")
		}
	}
	return fmt.Sprintf("%s\n(only the last %d steps, and few of the reads)\n%s", w.heading(), limit, strings.Join(lines[len(lines)-limit:], ""))
}

// hasOwnCommit says whether th may commit in some way that -explain cannot guess.
func (th *thread) hasOwnCommit() bool { return strings.Contains(th.request, "FS_MOVE ") }

// about describes the disk. Of a large one, it shows what the requests name.
func (w *world) about() string {
	fresh, files := w.restart(w.start)
	facts, about := files.facts(), fmt.Sprintf("On a %s disk with %d free blocks:\n", w.ed.name, w.free)
	for _, path := range slices.Sorted(maps.Keys(facts)) {
		named := strings.Contains(w.heading()+" ", " "+path+" ") || strings.Contains(w.heading(), " "+path+"/")
		if len(facts) > 8 && !named {
			continue
		}
		fresh.alone(&thread{caller: caller{user: files[path].owner}}, func(th *thread) {
			defer fresh.s.fs.unlockAll(&th.caller)
			if node, err := fresh.s.fs.walk(&th.caller, strings.Split(strings.TrimPrefix(path, "/"), "/"), reading); err == nil {
				about += fmt.Sprintf("  %-5s inode %-2d  blocks %-4s  %s\n", path, node.at, fmt.Sprint(node.blocks), facts[path])
			}
		})
	}
	if len(facts) > 8 {
		about += fmt.Sprintf("  (%d files and directories in all)\n", len(facts))
	}
	return about
}

func (w *world) report(harm string) string {
	if w.prologue != "" {
		return w.prologue + w.story(page/2) + "\n" + harm
	}
	return w.about() + "\n" + w.story(page) + "\n" + harm
}

// convict ends the run, if there is harm.
func (w *world) convict(harm string) {
	if harm != "" {
		announce(false, w.report(harm))
	}
}

func cannotTell(format string, args ...any) {
	announce(false, "The checker cannot tell: "+fmt.Sprintf(format, args...))
}

var verdictFile = os.Stdout

// announce prints the verdict, as plain text of modest width, and ends the run.
func announce(passed bool, verdict string) {
	checkPackageVariables() // one that has changed would explain anything
	for _, line := range strings.Split(strings.TrimSpace(verdict), "\n") {
		fmt.Fprintf(verdictFile, "%.400s\n", strings.Map(func(c rune) rune {
			if unprintable(c) {
				return '·'
			}
			return c
		}, line))
	}
	if !passed {
		os.Exit(1)
	}
	os.Exit(0)
}

// runWatchdog gives the verdict on a step that does not end, before it can eat the
// machine's memory. It counts its own naps, so a laptop that sleeps cannot fool it.
func runWatchdog() {
	memory := []metrics.Sample{{Name: "/memory/classes/total:bytes"}}
	for last, before, naps := int64(-1), uint64(0), 0; ; naps++ {
		time.Sleep(20 * time.Millisecond)
		metrics.Read(memory)
		if now := stepsTaken.Load(); now != last {
			last, before, naps = now, memory[0].Value.Uint64(), 0
		} else if naps > 100 || memory[0].Value.Uint64() > before+200<<20 {
			break
		}
	}
	stacks, who := make([]byte, 1<<24), "The server"
	if th := runningThread; th != nil {
		who = cmp.Or(withoutData(th.request), th.name)
		if th.yield != nil {
			who = th.w.story(page) + "\n" + th.name + " (" + who + ")"
		}
	}
	for _, stack := range strings.Split(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		state, _, _ := strings.Cut(stack, "\n")
		if lines := linesOfServer(stack); lines != "" && strings.Contains(state, "[runn") {
			announce(false, who+" never ends: it goes round and round"+lines+".\nIf it is waiting for another request, use a sync.Mutex, which the checker can follow.")
		} else if lines != "" && !strings.Contains(state, "[coroutine") {
			announce(false, who+" waits"+lines+".\nThe checker cannot tell whether that ends: it follows only sync.Mutex and sync.RWMutex.")
		}
	}
	announce(false, who+" never ends.")
}

// ---- Commands --------------------------------------------------------------

var (
	labFlag      = repeatableFlag("lab", "grade the lab `NAME`, and run nothing else: truncate, rename, quota or move")
	requestsFlag = repeatableFlag("requests", "have TestSchedules tell what one to three `requests` can do; put ; between them")
	freeFlag     = flag.Int("free", diskBlocks, "with -requests, leave only this many blocks free")
	triplesFlag  = flag.Bool("triples", false, "have TestSchedules try three requests at a time, which takes a few minutes")
)

// repeatableFlag keeps each value, so that none is dropped in silence.
func repeatableFlag(name, usage string) *[]string {
	var values []string
	flag.Func(name, usage, func(value string) error { values = append(values, value); return nil })
	return &values
}

// TestSchedules is the first test, and if it fails it is the last: its story says
// more than the others would, and they might hang on what it has found.
func TestSchedules(t *testing.T) {
	verdict, passed := askChecker("schedules")
	fmt.Print(verdict)
	if !passed {
		flag.Set("test.failfast", "true")
		t.Fail()
	}
}

const whatPassingMeans = "That shows that the code agrees with itself: side by side, requests do what they do one at a time.\n" +
	"It does not show that the code does what was meant: that is the job of go test -lab NAME."

// runChecker is main for the program that askChecker builds.
func runChecker(job string) {
	os.Stdout, _ = os.OpenFile(os.DevNull, os.O_WRONLY, 0) // a student's prints would come by the thousand
	log.SetOutput(io.Discard)
	defer runtime.KeepAlive(make([]byte, 32<<20)) // a larger heap is collected less often
	go runWatchdog()
	q := &inquiry{allowance: 300_000}
	if *triplesFlag {
		q.allowance *= 100
	}
	switch {
	case job == "parallel":
		checkParallelism()
		announce(true, "Requests run in parallel if and only if that is safe.")
	case job == "rules":
		gradedLab{}.examineAtRandom(tree, flat)
		announce(true, "Random requests keep the rules.")
	case *labFlag != nil:
		q.grade((*labFlag)[0])
	case *requestsFlag != nil:
		q.tellOutcomes(strings.Join(slices.Concat(*requestsFlag, flag.Args()), "; "))
	}
	q.tryAll(ordinaryTrials)
	q.conclude()
	announce(true, fmt.Sprintf("%d schedules, through %d states, do no harm.\n%s", &q.schedules, q.states, whatPassingMeans))
}

// mendRequests returns what was most likely meant, and what to change to get it.
func mendRequests(typed string) (meant string, advice []string) {
	mend := func(pattern, why string, replace func(parts []string) string) {
		re := regexp.MustCompile(pattern)
		if mended := re.ReplaceAllStringFunc(typed, func(s string) string { return replace(re.FindStringSubmatch(s)) }); mended != typed {
			typed, advice = mended, append(advice, why)
		}
	}
	if len(*requestsFlag)+flag.NArg() > 1 {
		advice = append(advice, "Give all the requests in one pair of quotes, after one -requests.")
		typed = regexp.MustCompile(`(?i); ((\w+: ?)?FS_|\w+:;)|;`).ReplaceAllStringFunc(typed, func(s string) string { return strings.TrimSuffix(s, ";") })
	}
	mend(`(?i)(\s*,\s*|\s*\n\s*)((\w+: *)?FS_)`, "Put a semicolon between requests.", func(p []string) string { return "; " + p[2] })
	mend(`(^|;)\s*(\w+) *: *`, "Write a user as in \"user2: FS_LIST /\".", func(p []string) string {
		if strings.HasSuffix(p[0], p[2]+": ") {
			return p[0]
		}
		return p[1] + p[2] + ": "
	})
	mend(`(?i)((?:^|;)\s*(?:\w+: +)?)(?:FS_)?([a-z]+)( |;|$)`, "Write a request's type in capitals, starting with FS_.", func(p []string) string {
		return p[1] + "FS_" + strings.ToUpper(p[2]) + p[3]
	})
	mend(`(FS_\w+) +\d+ +\d+( +[^\s;\d]| *;| *$)`, "Leave out the session and sequence numbers.", func(p []string) string { return p[1] + p[2] })
	mend(`\|[^;]*`, "Leave out the data: the checker supplies it.", func([]string) string { return "" })
	return strings.Join(requestsIn(typed), "; "), advice
}

// castTyped is cast for what a person has typed, which may be new to the checker.
func (sc *scene) castTyped(texts []string) (requests []string) {
	w := sc.play(nil)
	for i, text := range texts {
		w.alone(&thread{name: text}, func(th *thread) {
			user, request := splitUser(text)
			r, err := parseHead([]byte(message(request, "0", 1)))
			if err == nil {
				if r.parseArgs(sc.ed) != nil && carriesData(r.op) { // it has failed for want of r.size bytes, at least
					r.data = []byte(signedBy("ABC"[i], r.size))
				}
				err = r.parseArgs(sc.ed)
			}
			switch _, isUser := checkerUsers[user]; {
			case !isUser:
				th.fail("%q: the checker's users are user1, user2, guest and guest2.", text)
			case err != nil && strings.Count(text, "FS_") > 1:
				th.fail("%q is malformed. Put a semicolon between requests.", text)
			case err != nil:
				th.fail("%q is malformed: %v.", text, err)
			case len(r.data) > 2*blockSize:
				th.fail("%q writes over 1024 bytes, and each block doubles the crashes to try.", text)
			}
			requests = append(requests, text+"|"+string(r.data))
		})
		if w.harm != "" {
			announce(false, w.harm)
		}
	}
	return requests
}

// tellOutcomes shows the disk, and each distinct outcome with one way to reach it.
func (q *inquiry) tellOutcomes(typed string) {
	meant, advice := mendRequests(typed)
	if advice != nil {
		announce(false, strings.Join(advice, "\n")+"\nTry: -requests '"+meant+"'")
	} else if n := len(requestsIn(meant)); n < 1 || n > 3 || *freeFlag < 0 {
		announce(false, "Give one to three requests, and no fewer than 0 free blocks.")
	}
	ed, preparation := flat, flatScene
	if regexp.MustCompile(`\s/[^\s;]`).MatchString(meant) {
		ed, preparation = tree, treeScene
	}
	sc := newScene(ed, preparation, *freeFlag)
	ends := q.explore(sc, sc.castTyped(requestsIn(meant)))
	summary := fmt.Sprintf("%d schedules, through %d states, do no harm.", &q.schedules, q.states)
	q.conclude()

	before, examples, anyAnswered := sc.play(nil).outcome(), map[string]*world{}, false
	for _, w := range ends {
		key := fmt.Sprint(w.outcome())
		examples[key] = cmp.Or(examples[key], w)
		anyAnswered = anyAnswered || len(w.withResults(factSheet{}, "is answered")) > 0
	}
	verdict := fmt.Sprintf("%s\n%s Distinct outcomes: %d.\n", ends[0].about(), summary, len(examples))
	for i, key := range slices.Sorted(maps.Keys(examples)) {
		w := examples[key]
		verdict += fmt.Sprintf("\nOutcome %d:\n", i+1)
		after := w.outcome()
		for _, path := range differences(before, after) {
			if !strings.HasPrefix(path, requestKey) {
				verdict += fmt.Sprintf("  %s %s\n", path, cmp.Or(after[path], "does not exist"))
			}
		}
		for _, th := range w.threads {
			verdict += fmt.Sprintf("  %s %s\n", th.name, th.ending())
		}
		if len(examples) <= 2 { // there is room for stories
			verdict += "\n" + w.story(page*5/6/len(examples))
		}
	}
	if !anyAnswered {
		verdict += "\nEvery request is refused in every schedule, so this shows little. Are the paths right?"
	}
	announce(true, verdict+"\n"+whatPassingMeans)
}

// ---- Labs ------------------------------------------------------------------
//
// A lab is graded in two halves. First requests run one at a time, against the
// rules as refusalOf states them. Then the checker tries the lab's trials.

type gradedLab struct {
	op       string // the new request, if there is one
	hasQuota bool
	lessons  []labLesson
	wander   []string // requests to make at random: U is a user, P a path and N a name
	trials   []trial
}

// A labLesson is a list of requests that puts one rule to the test, on a new disk.
// It is written for a tree. If it suits both editions, the flat one leaves out
// the directory /d, the leading slashes and the types. Besides requests there are
//
//	restart        mount the disk again
//	fill 2         fill the disk, but for 2 blocks
//	litter         put the name x in the root's unused entries, which stay unused
//	add 8 /d/n     create the files /d/n0 to /d/n7
//	full: REQUEST  there is no room, so this must be refused
//	may: REQUEST   there may be no room, so this may be refused
type labLesson struct {
	only         *edition
	rule, script string
}

const gradedQuota = 4

// refusalOf returns the rule by which a request must be refused. If there is none,
// it changes files as the request should.
func (files storedFiles) refusalOf(ed *edition, request string, hasQuota bool) (rule string) {
	user, request := splitUser(request)
	text, data, _ := strings.Cut(request, "|")
	words := strings.Split(text, " ")
	op, arguments := words[0], map[string]int{"FS_DELETE": 1, "FS_READALL": 1, "FS_TRUNCATE": 1, "FS_CREATE": map[*edition]int{flat: 1}[ed]}
	if len(words)-1 != cmp.Or(arguments[op], 2) {
		return "it has the wrong number of arguments"
	}
	path, last := words[1], words[len(words)-1]
	if op == "FS_CREATE" {
		if rule = files.unfitForNew(ed, user, path); rule == "" {
			files[path] = storedFile{owner: user, isDir: ed == tree && last == "d"}
		}
		return rule
	}
	file, exists := files[path]
	switch {
	case !exists:
		return "the path must exist"
	case file.owner != user:
		return "the path is another user's"
	case file.isDir && op != "FS_DELETE" && op != "FS_RENAME":
		return "the path is a directory"
	}
	switch op {
	case "FS_APPEND", "FS_WRITEBLOCK":
		offset := len(file.data)
		if n, _ := strconv.Atoi(last); op == "FS_WRITEBLOCK" {
			offset = n * blockSize
		}
		if offset > len(file.data) || offset+len(data) > maxFileSize {
			return "that is past the end of the file, or of the largest file"
		}
		held, old := files.guestBlocks(), blocksFor(len(file.data))
		file.data = file.data[:offset] + data + file.data[min(len(file.data), offset+len(data)):]
		if more := blocksFor(len(file.data)) - old; hasQuota && user == "guest" && held+more > gradedQuota {
			return fmt.Sprintf("guest's files may hold %d data blocks, and they hold %d, and this needs %d more", gradedQuota, held, more)
		}
		files[path] = file
	case "FS_TRUNCATE":
		files[path] = storedFile{owner: user}
	case "FS_DELETE":
		if len(files.under(path)) > 1 && file.isDir {
			return "the directory is not empty"
		}
		delete(files, path)
	case "FS_RENAME", "FS_MOVE":
		if op == "FS_RENAME" && ed == tree {
			if strings.Contains(last, "/") {
				return "a name in a tree may not hold a slash"
			}
			last = path[:strings.LastIndex(path, "/")+1] + last
		}
		if rule = files.unfitForNew(ed, user, last); rule == "" {
			for _, old := range files.under(path) {
				files[last+old[len(path):]] = files[old]
				delete(files, old)
			}
		}
	}
	return rule
}

var legalPaths = map[*edition]*regexp.Regexp{flat: regexp.MustCompile(`^\S{1,11}$`), tree: regexp.MustCompile(`^(/[^/\s]{1,59})+$`)}

// unfitForNew returns the rule, if any, by which user cannot have a new file at path.
func (files storedFiles) unfitForNew(ed *edition, user, path string) (rule string) {
	if !legalPaths[ed].MatchString(path) || len(path) > maxPath {
		return "the new name or path is not legal"
	}
	if parent := path[:max(strings.LastIndex(path, "/"), 0)]; ed == tree && parent != "" {
		if !files[parent].isDir {
			return "the new path must be in a directory that exists"
		} else if files[parent].owner != user {
			return "the new path is in another user's directory"
		}
	}
	if _, taken := files[path]; taken {
		return "the new name is taken"
	}
	return ""
}

// under returns path and, if it is a directory, all that is in it.
func (files storedFiles) under(path string) (paths []string) {
	for other := range files {
		if other == path || files[path].isDir && strings.HasPrefix(other, path+"/") {
			paths = append(paths, other)
		}
	}
	return paths
}

func (files storedFiles) guestBlocks() (n int) {
	for _, file := range files {
		if file.owner == "guest" {
			n += blocksFor(len(file.data))
		}
	}
	return n
}

// crowd is a preparation that creates n files.
func crowd(ed *edition, n int, prefix string) (list string) {
	for i := range n {
		list += createOf(ed, prefix+strconv.Itoa(i)) + ";"
	}
	return list
}

func longName(n int) string { return strings.Repeat("n", n) }

var gradedLabs = map[string]gradedLab{
	"truncate": {
		op: "FS_TRUNCATE",
		lessons: []labLesson{
			{nil, "FS_TRUNCATE empties a file and frees its blocks", `FS_CREATE /d/f f; FS_APPEND /d/f 512; FS_TRUNCATE /d/f; FS_TRUNCATE /d/f;
				FS_APPEND /d/f 63488; FS_TRUNCATE /d/f; FS_APPEND /d/f 1024; restart; FS_TRUNCATE /d/f; FS_DELETE /d/f`},
			{flat, "a block that is partly full is freed too", "FS_CREATE f; FS_APPEND f 1; FS_TRUNCATE f; FS_APPEND f 700; FS_TRUNCATE f; FS_APPEND f 1"},
			{nil, "only the user's own file can be truncated", `FS_CREATE /f f; FS_APPEND /f 512; user2: FS_TRUNCATE /f; FS_TRUNCATE /g; FS_TRUNCATE /f/g;
				FS_TRUNCATE; FS_TRUNCATE /f 0; user2: FS_CREATE /g f; user2: FS_APPEND /g 512; FS_TRUNCATE /g; user2: FS_TRUNCATE /g`},
			{tree, "a directory is refused", "FS_TRUNCATE /d; FS_CREATE /d/f f; FS_TRUNCATE /d; FS_TRUNCATE /; user2: FS_TRUNCATE /d/f"},
			{nil, "truncating needs no free block", "add 40 /d/n; FS_APPEND /d/n39 1024; fill 0; FS_TRUNCATE /d/n39; FS_APPEND /d/n0 1024; full: FS_APPEND /d/n39 512"},
		},
		wander: []string{"U: FS_TRUNCATE P"},
		trials: []trial{
			{ed: tree, preparation: treeScene + "FS_APPEND /d/f 512", free: roomyDisk, menu: "FS_TRUNCATE /d/f; FS_TRUNCATE /d/g; FS_TRUNCATE /s/x", others: treeMenu,
				triples: []string{"FS_TRUNCATE /d/f; FS_READALL /d/f; FS_APPEND /d/g 512", "FS_TRUNCATE /d/f; FS_DELETE /d/f; FS_LIST /d"}},
			{ed: tree, preparation: treeScene, free: 0, menu: "FS_TRUNCATE /d/f", others: treeMenu},
			{ed: flat, preparation: flatScene + "FS_APPEND f 1000", free: roomyDisk, menu: "FS_TRUNCATE f; FS_TRUNCATE g", others: flatMenu},
			{ed: flat, preparation: flatScene, free: 0, menu: "FS_TRUNCATE f", others: flatMenu},
		},
	},
	"rename": {
		op: "FS_RENAME",
		lessons: []labLesson{
			{nil, "FS_RENAME changes a name and nothing else", `FS_CREATE /d/longname f; FS_APPEND /d/longname 1024; FS_RENAME /d/longname g; FS_READALL /d/longname;
				FS_APPEND /d/g 512; restart; FS_RENAME /d/g longer; FS_CREATE /d/g f; FS_RENAME /d/g d; FS_DELETE /d/longer`},
			{tree, "a directory can be renamed, with all that is in it", "FS_CREATE /d/c d; FS_CREATE /d/c/f f; FS_RENAME /d e; FS_RENAME /e/c e; FS_READALL /e/e/f"},
			{nil, "the name in an unused entry means nothing", "litter; FS_RENAME /x y; FS_RENAME /d x"},
			{nil, "a name is refused if it is taken, even by the file itself, and not if it is only alike", `FS_CREATE /f f; FS_CREATE /g f; FS_RENAME /f g; FS_RENAME /g f; FS_RENAME /f f;
				FS_RENAME /f d; user2: FS_CREATE /h f; FS_RENAME /f h; FS_RENAME /f G`},
			{nil, "only the user's own file or directory can be renamed", `FS_CREATE /f f; user2: FS_RENAME /f g; user2: FS_RENAME /d g; FS_CREATE /d/h f;
				user2: FS_RENAME /d/h g; FS_RENAME /no g; FS_RENAME /f/x g; FS_RENAME / g; user2: FS_CREATE /u f; user2: FS_RENAME /u v`},
			{nil, "an illegal name is refused, and any legal one is not", "FS_CREATE /f f; FS_RENAME /f; FS_RENAME /f EMPTY; FS_RENAME /f a b; FS_RENAME /f aTABb; FS_RENAME /f " +
				longName(60) + "; FS_RENAME /f ..; FS_RENAME /.. " + longName(11) + "; FS_RENAME /" + longName(11) + " " + longName(12)},
			{tree, "a name in a tree has up to 59 bytes, and no slash", "FS_CREATE /f f; FS_RENAME /f d/g; FS_RENAME /f /g; FS_RENAME /f g/; FS_RENAME /f " + longName(59)},
			{flat, "a flat name may hold a slash", "FS_CREATE f; FS_RENAME f a/b; FS_RENAME a/b /"},
			{nil, "a directory may have several blocks", `add 65 /d/n; FS_RENAME /d/n0 n64; FS_RENAME /d/n64 n0; FS_DELETE /d/n1; FS_RENAME /d/n2 n40; FS_RENAME /d/n40 a;
				FS_RENAME /d/n64 b; FS_RENAME /d/n3 c`},
			{nil, "renaming needs no free block", "add 32 /d/n; fill 0; FS_RENAME /d/n0 a; FS_RENAME /d/n31 b"},
			{tree, "renaming needs no free entry", "add 992 /d/n; FS_RENAME /d/n500 a"},
		},
		wander: []string{"U: FS_RENAME P N", "U: FS_RENAME P N"},
		trials: []trial{
			{ed: tree, preparation: treeScene, free: roomyDisk, menu: "FS_RENAME /d/f h; FS_RENAME /d/g h; FS_RENAME /d/g f; FS_RENAME /s/x y; FS_RENAME /d h; FS_RENAME /e h",
				others: treeMenu + "FS_DELETE /d", triples: []string{"FS_RENAME /d/f h; FS_READALL /d/f; FS_DELETE /d/h", "FS_RENAME /d/f h; FS_LIST /d; FS_CREATE /h f"}},
			{ed: flat, preparation: flatScene, free: roomyDisk, menu: "FS_RENAME f h; FS_RENAME g h; FS_RENAME g f", others: flatMenu},
			{ed: tree, preparation: crowd(tree, 9, "n") + "FS_DELETE /n1", free: roomyDisk, menu: "FS_RENAME /n8 h; FS_RENAME /n0 h", others: "FS_RENAME /n8 n0; FS_CREATE /n8 f"},
			{ed: tree, preparation: crowd(tree, 8, "n"), free: roomyDisk, menu: "FS_RENAME /n0 h"},
			{ed: flat, preparation: crowd(flat, 33, "n") + "FS_DELETE n1", free: roomyDisk, menu: "FS_RENAME n32 h; FS_RENAME n0 h", others: "FS_RENAME n32 n0"},
		},
	},
	"quota": {
		hasQuota: true,
		lessons: []labLesson{
			{nil, "guest's files may hold 4 data blocks", "guest: FS_CREATE /f f; guest: FS_APPEND /f 2560; guest: FS_APPEND /f 2048; guest: FS_APPEND /f 512"},
			{nil, "the count survives a restart", "guest: FS_CREATE /f f; guest: FS_APPEND /f 1536; restart; guest: FS_APPEND /f 1024; guest: FS_APPEND /f 512"},
			{nil, "the limit is for all of guest's files together, and a refusal costs nothing", `guest: FS_CREATE /f f; guest: FS_CREATE /g f; guest: FS_APPEND /f 1536;
				guest: FS_APPEND /g 1024; guest: FS_APPEND /f 63488; FS_APPEND /f 512; guest: FS_APPEND /g 512; guest: FS_APPEND /f 512`},
			{flat, "blocks count, and not bytes", `guest: FS_CREATE f; guest: FS_CREATE g; guest: FS_APPEND f 1; guest: FS_APPEND f 1; guest: FS_APPEND g 1025; guest: FS_APPEND f 511;
				guest: FS_APPEND f 510; restart; guest: FS_APPEND f 1; guest: FS_APPEND g 511; guest: FS_DELETE f; guest: FS_APPEND g 1; guest: FS_DELETE g;
				guest: FS_CREATE f; guest: FS_APPEND f 2049; guest: FS_APPEND f 2048`},
			{tree, "FS_WRITEBLOCK counts when it adds a block, and only then", `guest: FS_CREATE /f f; guest: FS_APPEND /f 1536; guest: FS_WRITEBLOCK /f 0; guest: FS_WRITEBLOCK /f 3;
				guest: FS_WRITEBLOCK /f 4; guest: FS_WRITEBLOCK /f 3`},
			{nil, "other users have no limit, and do not affect guest's", `FS_CREATE /u f; FS_APPEND /u 5120; guest: FS_CREATE /f f; restart; guest: FS_APPEND /f 2048;
				FS_APPEND /u 5120; guest2: FS_CREATE /v f; guest2: FS_APPEND /v 5120; FS_DELETE /u; FS_DELETE /f; guest: FS_DELETE /v; guest: FS_APPEND /f 512`},
			{nil, "a delete gives back the file's data blocks, and no more", `guest: FS_CREATE /f f; guest: FS_CREATE /g f; guest: FS_APPEND /f 1024; guest: FS_APPEND /g 1024;
				guest: FS_DELETE /f; guest: FS_APPEND /g 1536; guest: FS_APPEND /g 1024; guest: FS_CREATE /f f; guest: FS_DELETE /f; guest: FS_APPEND /g 512`},
			{tree, "inodes and directories are free, and a restart changes nothing", `guest: FS_CREATE /g d; guest: FS_CREATE /g/c d; guest: FS_CREATE /g/c/f f; guest: add 20 /g/n;
				guest: FS_APPEND /g/c/f 1536; restart; guest: FS_APPEND /g/n0 1024; guest: FS_APPEND /g/n0 512; guest: FS_CREATE /g/e d; guest: FS_CREATE /g/e/f f;
				guest: FS_DELETE /g/e; guest: FS_DELETE /g/e/f; guest: FS_DELETE /g/e; guest: FS_APPEND /g/n1 512; restart; guest: FS_DELETE /g/c/f; guest: FS_APPEND /g/n1 1536`},
			{nil, "a request that finds the disk full costs nothing", `guest: FS_CREATE /f f; FS_CREATE /u f; FS_APPEND /u 2560; fill 1; full: guest: FS_APPEND /f 1024; FS_DELETE /u;
				guest: FS_APPEND /f 2048; guest: FS_APPEND /f 512`},
		},
		wander: []string{"guest: FS_APPEND P 512", "guest: FS_DELETE P"},
		trials: []trial{
			quotaTrial(tree, 3, roomyDisk), quotaTrial(tree, 2, 1), quotaTrial(tree, 4, 1),
			quotaTrial(flat, 3, roomyDisk), quotaTrial(flat, 2, 1), quotaTrial(flat, 4, 1),
		},
	},
	"move": {
		op: "FS_MOVE",
		lessons: []labLesson{
			{tree, "FS_MOVE gives a file a new path, and changes nothing else", `FS_CREATE /e d; FS_CREATE /d/f f; FS_CREATE /d/g f; FS_APPEND /d/f 1024; FS_MOVE /d/f /e/h;
				FS_READALL /d/f; FS_APPEND /e/h 512; FS_MOVE /e/h /e/f; FS_MOVE /e/f /f; FS_DELETE /e; FS_CREATE /d/c d; FS_MOVE /f /d/c/f; restart; FS_MOVE /d/c/f /d/f;
				FS_MOVE /d/g /d/c/g; FS_MOVE /d/f /f; FS_MOVE /f /g; FS_DELETE /g; FS_CREATE /e d; FS_CREATE /e/c d; FS_MOVE /d/c/g /e/c/g; FS_DELETE /d/c; FS_DELETE /d`},
			{tree, "the new path must be legal, must not exist, and must be in a directory that does", `FS_CREATE /d/f f; FS_CREATE /d/g f; FS_CREATE /h f; FS_MOVE /d/f /d/g;
				FS_MOVE /d/f /h; FS_MOVE /h /d/f; FS_MOVE /d/f /d/f; FS_MOVE /h /d; FS_MOVE /d/f /no/f; FS_MOVE /d/f /h/f; FS_MOVE /d/f /d/f/x; FS_MOVE /d/f /d/g/x;
				FS_MOVE /h /h/x/y; FS_MOVE /h/x /h/y; FS_MOVE /h/x /x; FS_MOVE /no /x; FS_MOVE /no/f /x; FS_MOVE /h /; FS_MOVE /h x; FS_MOVE /h /d/; FS_MOVE /h /aTABb; FS_MOVE /h;
				FS_MOVE /h /x /y; FS_MOVE /h /` + longName(60) + "; FS_MOVE /h /d/" + longName(59)},
			{tree, "a directory is refused", "FS_CREATE /e d; FS_MOVE /e /d/e; FS_MOVE /e /f; FS_MOVE /d /d/d; FS_MOVE / /d/r; FS_CREATE /d/c d; FS_MOVE /d /d/c/d; FS_MOVE /d/c /c"},
			{tree, "the file and both directories must be the user's", `FS_CREATE /f f; FS_CREATE /d/g f; user2: FS_CREATE /u d; user2: FS_CREATE /u/c d; user2: FS_CREATE /v f;
				user2: FS_MOVE /f /g; user2: FS_MOVE /f /u/f; user2: FS_MOVE /d/g /u/g; FS_MOVE /f /u/f; FS_MOVE /d/g /u/c/g; FS_MOVE /f /v; user2: FS_MOVE /v /u/v`},
			{tree, "directories may have several blocks, and they grow and shrink", `FS_CREATE /e d; add 8 /e/n; add 17 /d/n; FS_MOVE /d/n16 /e/n7; FS_MOVE /d/n16 /e/a; FS_MOVE /d/n0 /d/a;
				FS_MOVE /e/a /d/b; FS_MOVE /e/n0 /e/b; FS_DELETE /d/n1; FS_MOVE /d/n2 /d/n15; FS_MOVE /d/b /d/c; FS_MOVE /d/n9 /d/e; add 6 /n; FS_MOVE /d/n3 /a; FS_MOVE /a /e/a`},
			{tree, "a block that holds a log is never given to a file", "FS_CREATE /d/f f; FS_CREATE /d/g f; FS_MOVE /d/f /f; restart; fill 0; FS_MOVE /f /d/f; restart; FS_MOVE /d/g /d/h"},
			{tree, "the name in an unused entry means nothing", "FS_CREATE /d/f f; litter; FS_MOVE /x /y; FS_MOVE /d/f /x"},
			{tree, "a move needs no free block, unless a directory has to grow", `FS_CREATE /e d; FS_CREATE /s d; FS_CREATE /s/x f; add 3 /d/n; fill 0; full: FS_MOVE /d/n0 /e/f;
				FS_MOVE /d/n0 /s/f; FS_MOVE /d/n1 /d/f; may: FS_MOVE /s/x /e/x; FS_DELETE /d/n2; FS_MOVE /s/f /e/f; restart; FS_MOVE /e/f /d/g`},
			{flat, "a flat image works as before, and refuses a move or renames", "FS_CREATE f; FS_APPEND f 700; may: FS_MOVE f g; restart; FS_CREATE h; FS_DELETE d"},
			{tree, "a full directory is refused, but only if it has no unused entry", "add 992 /d/n; FS_CREATE /f f; full: FS_MOVE /f /d/f; may: FS_MOVE /d/n0 /d/a; FS_MOVE /d/n1 /g; FS_MOVE /f /d/f"},
		},
		wander: []string{"U: FS_MOVE P P", "U: FS_MOVE P P", "U: FS_MOVE P P"},
		trials: []trial{
			{ed: tree, preparation: moveScene, free: roomyDisk,
				menu: `FS_MOVE /d/f /s/f; FS_MOVE /s/x /d/x; FS_MOVE /d/f /e/x; FS_MOVE /s/x /e/x; FS_MOVE /d/f /d/c/f; FS_MOVE /d/c/y /d/y;
					FS_MOVE /d/f /d/h; FS_MOVE /r /d/c/r; FS_MOVE /d/f /h`,
				others: `FS_APPEND /d/f 512; FS_CREATE /d/h f; FS_CREATE /e/x f; FS_CREATE /h f; FS_DELETE /d/f; FS_DELETE /s/x; FS_DELETE /s; FS_DELETE /e;
					FS_DELETE /d/c; FS_DELETE /d; FS_LIST /d`,
				triples: []string{"FS_MOVE /d/f /s/f; FS_LIST /d; FS_CREATE /h f", "FS_MOVE /s/x /d/x; FS_READALL /s/x; FS_READALL /d/x"}},
			{ed: tree, preparation: moveScene, free: 1, menu: "FS_MOVE /d/f /e/f", others: "FS_APPEND /d/f 512; FS_CREATE /s/h f"},
			{ed: tree, preparation: "FS_CREATE /d d; FS_CREATE /d/f f;" + crowd(tree, 7, "n"), free: roomyDisk, menu: "FS_MOVE /d/f /f; FS_MOVE /n0 /h"},
			{ed: tree, preparation: "FS_CREATE /d d;" + crowd(tree, 8, "n") + "FS_DELETE /n1", free: roomyDisk, menu: "FS_MOVE /n7 /d/f; FS_MOVE /n7 /h"},
			{ed: tree, preparation: "FS_CREATE /s d; FS_CREATE /d d; FS_CREATE /d/f f; FS_CREATE /d/g f; FS_APPEND /d/g 512; FS_CREATE /s/x f", free: roomyDisk,
				menu: "FS_MOVE /d/f /s/f", others: "FS_MOVE /d/g /d/f; FS_MOVE /s/x /d/f; FS_MOVE /s/f /d/f; FS_CREATE /d/f f; FS_DELETE /s/f"},
			{ed: tree, preparation: farScene, free: roomyDisk, menu: strings.ReplaceAll("FS_MOVE /La/Lf /Lb/Lg; FS_MOVE /Lb/Lx /La/Lx", "L", longName(58))},
		},
	},
}

// Here /d/c has a lower inode than /d, so locking in order of number can deadlock.
const moveScene = `FS_CREATE /r f; FS_CREATE /d d; FS_DELETE /r; FS_CREATE /d/c d; FS_CREATE /d/c/y f; FS_CREATE /d/f f; FS_APPEND /d/f 512;
	FS_CREATE /e d; FS_CREATE /s d; FS_CREATE /s/x f; FS_CREATE /r f`

// Here names are as long as can be, and block numbers do not fit in a byte.
var farScene = strings.ReplaceAll(`FS_CREATE /p f; FS_APPEND /p 63488; FS_CREATE /q f; FS_APPEND /q 63488; FS_CREATE /r f; FS_APPEND /r 63488;
	FS_CREATE /La d; FS_CREATE /Lb d; FS_CREATE /La/Lf f; FS_CREATE /La/g f; FS_CREATE /Lb/Lx f; FS_DELETE /p; FS_DELETE /q; FS_DELETE /r`, "/L", "/"+longName(58))

// quotaTrial starts with guest holding some blocks. Its probes find how many are left.
func quotaTrial(ed *edition, held, free int) trial {
	spell := func(list string) string { return spelledFor(ed, list) }
	tr := trial{
		ed: ed, free: free,
		preparation: spell(fmt.Sprint(`guest: FS_CREATE /d d; guest: FS_CREATE /d/f f; guest: FS_APPEND /d/f 512; guest: FS_CREATE /g f; guest: FS_CREATE /p f;
			FS_CREATE /u f; FS_APPEND /u 512; guest: FS_APPEND /g `, (held-1)*blockSize)),
		menu:       spell("guest: FS_APPEND /d/f 512; guest: FS_APPEND /g 512; guest: FS_APPEND /g 1024; guest: FS_DELETE /d/f; guest: FS_DELETE /g"),
		others:     spell("FS_APPEND /u 512; FS_DELETE /u; guest: FS_CREATE /d/h f; guest: FS_LIST /g"),
		moreProbes: spell(strings.Repeat("guest: FS_APPEND /p 512;", gradedQuota+1)),
	}
	if ed == tree {
		tr.menu += "; guest: FS_WRITEBLOCK /d/f 1"
	}
	return tr
}

// spelledFor turns requests for a tree into flat ones, if ed is flat.
func spelledFor(ed *edition, list string) string {
	if ed == tree {
		return list
	}
	list = regexp.MustCompile(`(FS_CREATE \S+) [fd]\b`).ReplaceAllString(list, "$1")
	return regexp.MustCompile(` (/d)?/([^\s;])`).ReplaceAllString(list, " $2")
}

// An examiner makes requests one at a time, and holds them against the rules.
type examiner struct {
	*world
	lab   gradedLab
	want  storedFiles
	rule  string
	asked []string
}

func (e *examiner) fail(format string, args ...any) {
	const recent = 15
	if len(e.asked) > recent {
		e.asked = append([]string{"..."}, e.asked[len(e.asked)-recent:]...)
	}
	announce(false, fmt.Sprintf("This rule is broken: %s.\n\n%sOn a %s disk, one request at a time:\n  %s\n\n%s",
		e.rule, e.prologue, e.ed.name, strings.Join(e.asked, "\n  "), fmt.Sprintf(format, args...)))
}

// ask makes a request. Room is "full" or "may", as in a labLesson, or else "".
func (e *examiner) ask(text, room string) {
	request := text + "|" + string(noise()[len(e.asked):][:dataSize(text)])
	th, rule := e.askAlone(request), "there is no room for it"
	e.asked = append(e.asked, strings.ReplaceAll(text, "\t", `\t`)+"  "+cmp.Or(strings.Split(th.ending(), " with ")[0], "does not finish"))
	if room == "" || room == "may" && th.reason == nil {
		rule = e.want.refusalOf(e.ed, request, e.lab.hasQuota)
	}
	isNew := e.lab.op != "" && strings.Contains(text, e.lab.op)
	switch _, inForms := forms[e.lab.op]; {
	case e.harm != "":
		e.fail("%s", e.harm)
	case isNew && rule == "" && th.reason != nil && !inForms:
		announce(false, "fs.go does not know "+e.lab.op+" yet. It needs a line in forms, a case in operate, and an operation.")
	case isNew && th.steps == 0 && th.reason == nil:
		announce(false, e.lab.op+" is answered, but does nothing yet. It needs a case in operate, and an operation.")
	case e.lab.hasQuota && th.reason == nil && rule != "" && e.rule == e.lab.lessons[0].rule:
		e.fail("There is no quota yet, or it has a hole. That should be refused: %s.", rule)
	case th.reason == nil && rule != "":
		e.fail("That should be refused: %s.", rule)
	case th.reason != nil && rule == "":
		e.fail("That should be answered.")
	}
}

// inspect checks the files that a restart would find, and the free list.
func (e *examiner) inspect() {
	restarted, got := e.restart(e.disk)
	if restarted.harm != "" {
		e.fail("After that, %s", restarted.harm)
	}
	describe := func(files storedFiles, path string) string {
		if file, ok := files[path]; !ok {
			return "nothing"
		} else if file.isDir {
			return file.owner + "'s directory"
		} else {
			return fmt.Sprintf("%s's file of %d bytes", file.owner, len(file.data))
		}
	}
	if wrong := differences(got, e.want); wrong != nil {
		should, is := describe(e.want, wrong[0]), describe(got, wrong[0])
		if is == should {
			is = "that long, but has other bytes, as if one of its blocks had been put to another use"
		}
		e.fail("After that and a restart, %q should be %s.\nIt is %s.", wrong[0], should, is)
	}
	if fault := freeListFault(&e.s.fs.free.used, &restarted.s.fs.free.used); fault != "" {
		e.fail("After that, %s", fault)
	}
}

// fill fills the disk with user1's files, until the server refuses. It counts no
// blocks, since a lab may keep some for itself.
func (e *examiner) fill(leave int) {
	try := func(request string) bool {
		th := e.askAlone(request)
		if e.harm != "" {
			e.fail("While filling the disk, %s", e.harm)
		}
		return th.reason == nil && e.want.refusalOf(e.ed, request, false) == ""
	}
	appendOf := func(name string, blocks int) string { return extendOf(e.ed, name, text(blocks*blockSize)) }
	for i := range 34 {
		try(createOf(e.ed, fmt.Sprint("fill", i)))
	}
	if leave > 0 {
		try(appendOf("fill33", leave-1))
	}
	for i := range 33 {
		for blocks := maxFileBlocks; blocks > 0; blocks /= 2 {
			for try(appendOf(fmt.Sprint("fill", i), blocks)) {
			}
		}
	}
	if _, reached, _ := e.disk.files(); slices.Contains(reached[:firstLabBlock], false) {
		e.fail("Then user1 tries to fill the disk, but is refused while blocks are free.")
	}
	if leave > 0 {
		try("FS_DELETE " + pathOf(e.ed, "fill33"))
	}
}

func (e *examiner) litter() {
	at, size := blockNum(binary.LittleEndian.Uint32([]byte(e.disk.block(rootBlock)[16:]))), e.ed.maxName+5
	block := []byte(e.disk.block(at))
	for entry := range slices.Chunk(block, size) {
		if binary.LittleEndian.Uint32(entry[size-4:]) == 0 {
			copy(entry, "x\x00")
		}
	}
	e.disk.WriteAt(block, int64(at)*blockSize)
	e.world, _ = e.restart(e.disk)
}

// follow carries out a labLesson's script.
func (e *examiner) follow(script string) {
	for _, line := range requestsIn(spelledFor(e.ed, script)) {
		user, command := splitUser(line)
		verb, n, prefix, asked := "", 0, "", e.asked
		fmt.Sscan(command, &verb, &n, &prefix)
		line = strings.NewReplacer("EMPTY", "", "TAB", "\t").Replace(line)
		switch {
		case user == "full" || user == "may":
			e.ask(command, user)
		case verb == "restart":
			e.world, _ = e.restart(e.disk)
			e.asked = append(asked, "(the server restarts)")
		case verb == "litter":
			e.litter()
			e.asked = append(asked, "(the name x is left in the root's unused entries, as a server in C might leave it)")
		case verb == "fill":
			e.fill(n)
			e.asked = append(asked, fmt.Sprintf("(user1 fills the disk, but for %d blocks)", n))
		case verb == "add":
			for _, request := range requestsIn(crowd(e.ed, n, strings.TrimPrefix(prefix, "/"))) {
				e.ask(user+": "+request, "")
			}
			e.asked = append(asked, fmt.Sprintf("(%s creates %s0 to %[2]s%d)", user, prefix, n-1))
		default:
			e.ask(line, "")
		}
		e.inspect()
	}
}

// wanderings is a script of random requests, on more names than fit in one block
// of a directory. Most paths are ones that earlier requests have made.
func wanderings(ed *edition, lab gradedLab, seed uint64) (script string) {
	rng, files := rand.New(rand.NewPCG(seed, 2)), storedFiles{}
	pick := func(choices ...string) string { return choices[rng.IntN(len(choices))] }
	name := func() string { return strconv.Itoa(rng.IntN(map[*edition]int{flat: 60, tree: 14}[ed])) }
	menu := append([]string{"U: FS_CREATE P f", "U: FS_CREATE P f", "U: FS_CREATE P f", "U: FS_DELETE P", "U: FS_APPEND P 512", "U: FS_APPEND P S"}, lab.wander...)
	if ed == tree {
		menu = append(menu, "U: FS_CREATE P d", "U: FS_WRITEBLOCK P 1")
	}
	other := map[bool]string{true: "guest", false: "user2"}[lab.hasQuota] // only that lab minds whether guest is limited
	for range 300 {
		words, user := strings.Fields(pick(menu...)), pick("user1", "user1", other)
		for i, word := range words {
			switch word {
			case "N":
				words[i] = name()
			case "S":
				words[i] = strconv.Itoa((1 + rng.IntN(1100/ed.sizeUnit)) * ed.sizeUnit)
			case "P":
				words[i] = "/" + name()
				if old := pick(append(slices.Sorted(maps.Keys(files)), "")...); old != "" && rng.IntN(4) > 0 {
					if words[1] != "FS_CREATE" && i == 2 {
						words[i] = "/" + strings.TrimPrefix(old, "/")
					} else if ed == tree && files[old].isDir {
						words[i] = old + words[i]
					}
					if i == 2 && rng.IntN(8) > 0 {
						user = files[old].owner
					}
				}
			}
		}
		request := strings.Replace(strings.Join(words, " "), "U:", user+":", 1)
		files.refusalOf(ed, spelledFor(ed, request), false)
		script += request + ";" + pick("restart;", "", "", "", "", "", "", "", "", "", "", "", "", "", "", "")
	}
	return script
}

func (lab gradedLab) examine(lesson labLesson) {
	for _, ed := range []*edition{tree, flat} {
		if cmp.Or(lesson.only, ed) == ed {
			e := &examiner{world: newScene(ed, "", roomyDisk).play(nil), lab: lab, want: storedFiles{}, rule: lesson.rule}
			e.follow("FS_CREATE /d d;" + lesson.script)
		}
	}
}

// examineSequel looks for what a crash has left behind, such as a log that is
// replayed again. It deletes everything, or first reuses the interrupted paths.
func (lab gradedLab) examineSequel(sc *scene) {
	user, request := splitUser(sc.cutShort)
	reuse := ""
	for _, path := range regexp.MustCompile(` /\S+`).FindAllString(request, -1) {
		reuse += user + ": FS_CREATE" + path + " f;"
	}
	for _, script := range slices.Compact([]string{"", reuse}) {
		w, files := sc.restart(sc.start)
		e := &examiner{world: w, lab: lab, want: files, rule: "after a crash and a mount, requests work as before"}
		e.follow(script)
		for _, path := range slices.Backward(slices.Sorted(maps.Keys(files))) {
			e.follow(files[path].owner + ": FS_DELETE " + path)
		}
	}
}

func (lab gradedLab) examineAtRandom(editions ...*edition) {
	for _, ed := range editions {
		for seed := range uint64(3) {
			lab.examine(labLesson{ed, "every request keeps the rules, whatever came before", wanderings(ed, lab, seed)})
		}
	}
}

func (q *inquiry) grade(name string) {
	lab, known := gradedLabs[name]
	if !known || len(*labFlag)+len(*requestsFlag)+flag.NArg() > 1 {
		announce(false, "Give -lab one of the names truncate, rename, quota and move, and nothing more.")
	}
	for _, lesson := range lab.lessons {
		lab.examine(lesson)
	}
	if lab.examineAtRandom(tree); name != "move" {
		lab.examineAtRandom(flat)
	}
	q.tryAll(lab.trials)
	q.conclude()
	for _, sc := range q.sequels {
		lab.examineSequel(sc)
	}
	announce(true, fmt.Sprintf("The %s lab passes. One at a time, requests keep its rules.\n"+
		"Side by side and with every crash, %d schedules, through %d states, do no harm.", name, &q.schedules, q.states))
}

// ---- Rewriting -------------------------------------------------------------
//
// The checker has to pause a thread at a mutex or a field that it has never heard
// of. So it runs in a second copy of this test program, built with a copy of fs.go
// in which, line for line,
//
//	sync.Mutex     becomes   followedMutex
//	fs.count++     becomes   (*followedField(&fs.count, ...))++
//	fs.quota.mu    becomes   (*followedStruct(&fs.quota)).mu
//	fs.n.Load()    becomes   followedLoad(...), as in fs.n.Store(fs.n.Load() + 1)
//	log.Fatal      becomes   log.Panic, which can be caught
//
// and each package variable is listed at the end. Being a program of its own, it
// can also be given up for lost when a loop never ends.

// newSharedFields returns the fields that the server leads to, other than its
// own. It counts the free list's bitmap, which new code may use without the mutex.
func newSharedFields(pkg *types.Package) map[types.Object]bool {
	fields, met := map[types.Object]bool{}, map[types.Type]bool{}
	var visit func(t types.Type)
	visit = func(t types.Type) {
		name := strings.TrimPrefix(t.String(), "main.")
		if met[t] || slices.Contains([]string{"inode", "entry", "caller", "edition", "monitor"}, name) {
			return
		}
		met[t] = true
		switch t := t.Underlying().(type) {
		case interface{ Elem() types.Type }:
			visit(t.Elem())
		case *types.Struct:
			for field := range t.Fields() {
				_, own := ownFields[name+"."+field.Name()]
				fields[field] = !own || name+"."+field.Name() == "freeList.used"
				visit(field.Type())
			}
		}
	}
	visit(pkg.Scope().Lookup("server").Type())
	return fields
}

func rewriteServer(source string) (string, error) {
	fset := token.NewFileSet()
	file, err := parser.ParseFile(fset, "fs.go", source, 0)
	if err != nil {
		return "", err
	}
	info := &types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Uses: map[*ast.Ident]types.Object{}}
	config := types.Config{Error: func(error) {}} // it is given no imports, as only fs.go's own types matter
	pkg, _ := config.Check("main", fset, []*ast.File{file}, info)
	shared, changed, wrapped := newSharedFields(pkg), map[ast.Expr]bool{}, map[ast.Expr]bool{}

	pieces := make([]string, len(source)) // one for each byte, so that an edit moves no other
	for i := range pieces {
		pieces[i] = source[i : i+1]
	}
	offset := func(pos token.Pos) int { return fset.Position(pos).Offset }
	replace := func(n ast.Node, with string) {
		clear(pieces[offset(n.Pos()):offset(n.End())])
		pieces[offset(n.Pos())] = with
	}
	opening, closing := map[int]string{}, map[int]string{} // outer wrappings come first
	var deferred []string                                  // so far, in this function
	follow := func(e, of ast.Expr) {                       // e is a field, or an element of one
		field, _ := of.(*ast.SelectorExpr)
		if field == nil || !shared[info.Uses[field.Sel]] || !info.Types[e].Addressable() || wrapped[of] {
			return
		}
		wrapped[of] = true
		_, hasFields := info.Types[e].Type.Underlying().(*types.Struct)
		isFreeList := strings.HasSuffix(info.Types[field.X].Type.String(), "main.freeList")
		isCovered := isFreeList && field.Sel.Name == "used" && slices.Contains(deferred, types.ExprString(field.X)+".mu.Unlock()")
		if hasFields {
			opening[offset(e.Pos())] += "(*followedStruct(&"
			closing[offset(e.End())-1] = "))" + closing[offset(e.End())-1]
		} else if !isCovered { // taking the mutex is step enough for the bitmap
			words := fmt.Sprintf("%s %s (fs.go:%d)", map[bool]string{true: "changes", false: "uses"}[changed[e]], field.Sel.Name, fset.Position(e.Pos()).Line)
			opening[offset(e.Pos())] += "(*followedField(&"
			closing[offset(e.End())-1] = fmt.Sprintf(", %d, %v, %q))", e.Pos(), changed[e], words) + closing[offset(e.End())-1]
		}
	}
	ast.Inspect(file, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.FuncDecl:
			deferred = nil
		case *ast.DeferStmt:
			deferred = append(deferred, types.ExprString(n.Call))
		case *ast.GoStmt:
			pieces[offset(n.Pos())] = fmt.Sprintf(`cannotTell("fs.go:%d starts a goroutine, which the checker cannot follow."); g`, fset.Position(n.Pos()).Line)
		case *ast.AssignStmt:
			for _, e := range n.Lhs {
				changed[e] = true
			}
		case *ast.IncDecStmt:
			changed[n.X] = true
		case *ast.CallExpr:
			if name := types.ExprString(n.Fun); name == "delete" || name == "clear" || name == "copy" {
				changed[n.Args[0]] = true
			} else if strings.HasPrefix(name, "atomic.Load") || strings.HasSuffix(name, ".Load") && len(n.Args) == 0 {
				opening[offset(n.Pos())] += "followedLoad("
				closing[offset(n.End())-1] = ")" + closing[offset(n.End())-1]
			}
		case *ast.IndexExpr:
			follow(n, n.X)
			changed[n.X] = changed[n]
		case *ast.SelectorExpr:
			follow(n, n)
			if with := standIns[types.ExprString(n)]; with != "" {
				replace(n, with)
			}
		}
		return true
	})
	for at := range pieces {
		pieces[at] = opening[at] + pieces[at] + closing[at]
	}
	listing := ""
	for _, name := range pkg.Scope().Names() {
		if _, isVariable := pkg.Scope().Lookup(name).(*types.Var); isVariable && name != "forms" && name != "ciphers" {
			listing += fmt.Sprintf("watchVariable(%q, &%[1]s);", name)
		}
	}
	return strings.Join(pieces, "") + "\nfunc init() {" + listing + "}\n", nil
}

var _ = []any{followedMutex{}, followedField[int], followedStruct[int], followedLoad[int], watchVariable} // used only by the copy

var standIns = map[string]string{
	"sync.Mutex": "followedMutex", "sync.RWMutex": "followedMutex",
	"log.Fatal": "log.Panic", "log.Fatalf": "log.Panicf", "log.Fatalln": "log.Panicln",
	"time.Sleep": "(func(time.Duration) {})", // every delay is tried anyway
}

// withoutTests gives each test the blank name, so that it is not compiled. That
// shortens the student's wait. TestMain, whose parameter is m, keeps its name.
func withoutTests(source string) string {
	return regexp.MustCompile(`(?m)^func (Test|Fuzz|Benchmark)\w+\(([tfb]) `).ReplaceAllString(source, "func _($2 ")
}

var buildChecker = sync.OnceValue(func() error {
	server, serverErr := os.ReadFile("fs.go")
	tests, testsErr := os.ReadFile("fs_test.go")
	rewritten, err := rewriteServer(string(server))
	if err := cmp.Or(serverErr, testsErr, err); err != nil {
		return err
	}
	write := func(name, text string) string {
		path := filepath.Join(programDir, name)
		err = cmp.Or(err, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	overlay := write("overlay.json", fmt.Sprintf(`{"Replace": {"fs.go": %q, "fs_test.go": %q}}`,
		write("server.txt", rewritten), write("tests.txt", withoutTests(string(tests)))))
	if err != nil {
		return err
	}
	build := exec.Command("go", "test", "-c", "-vet=off", "-gcflags=-dwarf=false", "-ldflags=-s -w", "-overlay", overlay,
		"-o", filepath.Join(programDir, "checker"), "fs.go", "fs_test.go")
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("%v\n%.1000s", err, out)
	}
	return nil
})

// askChecker runs the checker, with this program's flags, and returns its verdict.
func askChecker(job string) (verdict string, passed bool) {
	if err := buildChecker(); err != nil {
		return fmt.Sprintf("The checker cannot tell: its copy of fs.go does not build. Is all the code in fs.go?\n%v\n", err), false
	}
	var stdout, stderr strings.Builder
	cmd := withEnv(exec.Command(filepath.Join(programDir, "checker"), os.Args[1:]...), "FS_TEST_ROLE=checker "+job)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	if stdout.Len() == 0 {
		cause := regexp.MustCompile(`(?m)^(panic|fatal error): .*`).FindString(stderr.String())
		return fmt.Sprintf("The checker cannot tell: the program stopped%s: %.300q\n", linesOfServer(stderr.String()), cmp.Or(cause, fmt.Sprint(cmd.ProcessState))), false
	}
	return stdout.String(), err == nil
}

// ==== Part two: the ordinary tests ==========================================

// ---- Harness ---------------------------------------------------------------

const (
	passwords = "user1 password1\nuser2 password2\n"
	hang      = 20 * time.Second // only a test that has already failed waits this long
)

var programDir string // where the three programs are built

// TestMain lets this binary stand in for other programs, named by FS_TEST_ROLE.
func TestMain(m *testing.M) {
	flag.Parse()
	switch role, job, _ := strings.Cut(os.Getenv("FS_TEST_ROLE"), " "); role {
	case "checker":
		runChecker(job)
	case "floor":
		runFloor()
	case "failing":
		runFailingDisk(job)
		return
	}
	var err error
	programDir, err = os.MkdirTemp("", "fs-programs")
	check(err)
	defer os.RemoveAll(programDir)
	if *labFlag != nil { // TestSchedules grades it, whatever other flags say
		check(errors.Join(flag.Set("test.run", "^TestSchedules$"), flag.Set("test.skip", ""), flag.Set("test.count", "1")))
	}
	m.Run()
}

// passesInChecker runs a test that has to pause threads, or to outlive a loop.
func passesInChecker(t *testing.T, job string) {
	if verdict, passed := askChecker(job); !passed {
		t.Fatal("\n" + verdict)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s:\n got %.600q\nwant %.600q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("want %q in %.2000q", part, text)
		}
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(200 * time.Microsecond) {
		if time.Since(start) > hang {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func inBothEditions(t *testing.T, test func(*testing.T, *edition)) {
	for _, ed := range []*edition{flat, tree} {
		t.Run(ed.name, func(t *testing.T) { test(t, ed) })
	}
}

// A transcript is text that many goroutines write and a test reads.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (r *transcript) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(p)
}

func (r *transcript) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

// take returns what has been written since the last take.
func (r *transcript) take() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.text.Reset()
	return strings.TrimSpace(r.text.String())
}

// A spy is a device that notes each I/O as "r5", "w5" or "sync".
type spy struct {
	device
	ios transcript
}

func (s *spy) ReadAt(p []byte, offset int64) (int, error) {
	fmt.Fprint(&s.ios, "r", offset/blockSize, " ")
	return s.device.ReadAt(p, offset)
}

func (s *spy) WriteAt(p []byte, offset int64) (int, error) {
	fmt.Fprint(&s.ios, "w", offset/blockSize, " ")
	return s.device.WriteAt(p, offset)
}

// Sync is noted but not passed on: these images need not outlive the test.
func (s *spy) Sync() error {
	fmt.Fprint(&s.ios, "sync ")
	return nil
}

var noise = sync.OnceValue(func() []byte {
	rng, raw := rand.New(rand.NewPCG(1, 1)), []byte(nil)
	for len(raw) < diskBlocks*blockSize {
		raw = binary.LittleEndian.AppendUint64(raw, rng.Uint64())
	}
	return raw
})

// emptyImage has noise in every byte with no meaning, as the course's images do.
func emptyImage(ed *edition) []byte {
	image := bytes.Clone(noise())
	put32(image, 12, 0)
	if ed == tree {
		copy(image, "d\x00")
	}
	return image
}

func put32(image []byte, offset int, n uint32) { binary.LittleEndian.PutUint32(image[offset:], n) }

func tempFile(t testing.TB, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

func readFile(t testing.TB, path string) []byte {
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

// mounted returns a silent server that is not listening.
func mounted(t testing.TB, dev device, cipherName string) *server {
	fs, err := mount(&caller{}, &disk{device: dev})
	must(t, err)
	return newServer(fs, cipherName, map[string]string{"user1": "password1", "user2": "password2"}, &monitor{quiet: true})
}

// A loopback is a listening server, with its disk I/Os and its log in view.
type loopback struct {
	t              testing.TB
	s              *server
	image, address string
	spy            *spy
	log            transcript
}

func newLoopback(t testing.TB, image []byte, cipherName string, options ...func(*server)) *loopback {
	l := &loopback{t: t, image: tempFile(t, image)}
	file := openImage(l.image)
	l.spy = &spy{device: file}
	l.s = mounted(t, l.spy, cipherName)
	l.s.monitor.log = log.New(&l.log, "", 0)
	for _, option := range options {
		option(l.s)
	}
	listener, err := listen("127.0.0.1:0")
	must(t, err)
	l.address = listener.Addr().String()
	go l.s.serve(listener)
	t.Cleanup(func() { listener.Close(); file.Close() })
	return l
}

// start returns a server with an empty disk, and user1 in a session.
func start(t testing.TB, ed *edition, options ...func(*server)) (*loopback, *visitor) {
	l := newLoopback(t, emptyImage(ed), "AES", options...)
	return l, l.login("user1")
}

func frame(user string, sealed []byte) []byte {
	return fmt.Appendf(nil, "%s %d\x00%s", user, len(sealed), sealed)
}

func (l *loopback) frame(user, message string) []byte {
	return frame(user, l.s.accounts[user].key().seal([]byte(message), nil))
}

func dial(t testing.TB, address string) *net.TCPConn {
	conn, err := net.Dial("tcp", address)
	must(t, err)
	conn.SetDeadline(time.Now().Add(hang))
	t.Cleanup(func() { conn.Close() })
	return conn.(*net.TCPConn)
}

// roundTrip sends raw bytes and returns all that comes back. It leaves its own
// side open, so it returns only if the server closes the connection.
func roundTrip(t testing.TB, address string, raw []byte) []byte {
	conn := dial(t, address)
	defer conn.Close()
	conn.Write(raw)
	got, err := io.ReadAll(conn)
	equal(t, fmt.Sprintf("the server closes the connection after %.60q", raw), errors.Is(err, os.ErrDeadlineExceeded), false)
	return got
}

// say sends one literal message and returns the response, or "" if refused.
func (l *loopback) say(user, message string) string {
	k := l.s.accounts[user].key()
	request := k.seal([]byte(message), nil)
	got := roundTrip(l.t, l.address, frame(user, request))
	if len(got) == 0 {
		return ""
	}
	size, sealed, _ := bytes.Cut(got, []byte{0})
	response, ok := k.open(sealed, request)
	if !ok || string(size) != strconv.Itoa(len(sealed)) {
		l.t.Errorf("malformed response %.80q", got)
	}
	return string(response)
}

// refuses checks that raw gets no response, and one log line with the reason.
func (l *loopback) refuses(raw []byte, reason string) {
	l.t.Helper()
	l.log.take()
	equal(l.t, fmt.Sprintf("response to %.60q", raw), string(roundTrip(l.t, l.address, raw)), "")
	logged := l.log.take()
	contains(l.t, logged, "refused", reason)
	if strings.ContainsFunc(logged, unprintable) || strings.Contains(logged, "password1") {
		l.t.Fatalf("want one line of plain text with no password, but got %q", logged)
	}
}

// soundness checks that fs's image mounts, and that the free list in memory is
// the one that the image implies.
func soundness(fs *fileSystem) error {
	fresh, err := mount(&caller{}, &disk{device: fs.disk.device, nosync: true})
	if err != nil {
		return err
	}
	fs.free.mu.Lock()
	defer fs.free.mu.Unlock()
	if fs.free.used != fresh.free.used {
		return errors.New(cmp.Or(freeListFault(&fs.free.used, &fresh.free.used), "one of the last four blocks has leaked"))
	}
	return nil
}

func (l *loopback) remount() {
	l.t.Helper()
	must(l.t, soundness(l.s.fs))
}

// A visitor is a user in a session. Its requests are written without the two
// numbers, which it fills in, and with "|" for the NUL that comes before data.
type visitor struct {
	*loopback
	user, session string
	sequence      int
}

func (l *loopback) login(user string) *visitor {
	l.t.Helper()
	session, rest, _ := strings.Cut(l.say(user, "FS_SESSION 0 0\x00"), " ")
	equal(l.t, "the end of FS_SESSION's response", rest, "0\x00")
	return &visitor{loopback: l, user: user, session: session}
}

func (v *visitor) next(request string) string {
	v.sequence++
	return message(request, v.session, v.sequence)
}

// do makes requests that must be answered, and returns the last one's data.
func (v *visitor) do(requests ...string) (data string) {
	v.t.Helper()
	for _, request := range requests {
		response, answered := v.say(v.user, v.next(request)), false
		if data, answered = strings.CutPrefix(response, fmt.Sprintf("%s %d\x00", v.session, v.sequence)); !answered {
			v.t.Fatalf("%.60q gets the response %.60q: %s", request, response, v.log.take())
		}
	}
	return data
}

// ok checks a request's data, and its disk I/Os in order.
func (v *visitor) ok(request, wantData, wantIOs string) {
	v.t.Helper()
	v.spy.ios.take()
	equal(v.t, fmt.Sprintf("data for %.60q", request), v.do(request), wantData)
	equal(v.t, fmt.Sprintf("I/Os for %.60q", request), v.spy.ios.take(), wantIOs)
}

// no checks why a request is refused, and its disk I/Os in order.
func (v *visitor) no(request, reason, wantIOs string) {
	v.t.Helper()
	v.spy.ios.take()
	v.refuses(v.frame(v.user, v.next(request)), reason)
	equal(v.t, fmt.Sprintf("I/Os for %.60q", request), v.spy.ios.take(), wantIOs)
}

// text returns n bytes in which no two blocks are alike.
func text(n int) string { return string(noise()[1000:][:n]) }

func blockOf(c string) string { return strings.Repeat(c, blockSize) }

func extendOf(ed *edition, name, data string) string {
	return fmt.Sprintf("FS_APPEND %s %d|%s", pathOf(ed, name), len(data), data)
}

// direct makes a request of s with no socket, in a session of its own.
func direct(s *server, request string) ([]byte, error) {
	return s.answer(&caller{user: "user1"}, &account{sessions: map[uint64]uint32{0: 0}}, []byte(message(request, "0", 1)))
}

func freeBlocks(s *server) (n int) {
	s.fs.free.mu.Lock()
	defer s.fs.free.mu.Unlock()
	for _, used := range s.fs.free.used {
		if !used {
			n++
		}
	}
	return n
}

// fill makes files named fill0, fill1... until exactly leave blocks are free.
func fill(t testing.TB, s *server, leave int) {
	ed := s.fs.edition
	for i := 0; freeBlocks(s) > leave; i++ {
		name := fmt.Sprint("fill", i)
		_, err := direct(s, createOf(ed, name))
		if n := min(maxFileBlocks, freeBlocks(s)-leave); err == nil && n > 0 {
			_, err = direct(s, extendOf(ed, name, text(n*blockSize)))
		}
		must(t, err)
	}
	equal(t, "free blocks", freeBlocks(s), leave)
}

// ---- Conversations ---------------------------------------------------------

func TestFlatConversation(t *testing.T) {
	l, v := start(t, flat)
	v.ok("FS_CREATE a", "", "w1 w2 sync w0 sync") // inode, directory block, root
	v.ok("FS_CREATE b", "", "r2 w3 sync w2 sync") // the root inode is never read
	v.no("FS_CREATE a", "already exists", "r2")
	v.no("FS_READ a 0 1", "only 0 bytes", "r2 r1")
	v.no("FS_READ c 0 1", "does not exist", "r2")

	all := text(1537)
	v.ok("FS_APPEND a 3|"+all[:3], "", "r2 r1 w4 sync w1 sync")
	v.ok("FS_APPEND a 509|"+all[3:512], "", "r2 r1 r4 w4 sync w1 sync") // fills the block
	v.ok("FS_APPEND a 1|"+all[512:513], "", "r2 r1 w5 sync w1 sync")    // so none is read
	v.ok("FS_APPEND a 1024|"+all[513:], "", "r2 r1 r5 w5 w6 w7 sync w1 sync")
	v.ok("FS_READ a 0 1537", all, "r2 r1 r4 r5 r6 r7")
	v.ok("FS_READALL a", all, "r2 r1 r4 r5 r6 r7")
	v.ok("FS_READ a 511 2", all[511:513], "r2 r1 r4 r5")
	v.ok("FS_READ a 512 512", all[512:1024], "r2 r1 r5")
	v.no("FS_READ a 1536 2", "only 1537 bytes", "r2 r1")

	v.ok("FS_DELETE a", "", "r2 r1 w2 sync")
	v.no("FS_DELETE a", "does not exist", "r2")
	v.ok("FS_DELETE b", "", "r2 r3 w0 sync") // the directory shrinks
	v.no("FS_READ b 0 1", "does not exist", "")
	l.remount()
	equal(t, "free blocks", freeBlocks(l.s), 4095)
}

func TestTreeConversation(t *testing.T) {
	l, v := start(t, tree)
	v.ok("FS_CREATE /d d", "", "r0 w1 w2 sync w0 sync")
	v.ok("FS_CREATE /d/f f", "", "r0 r2 r1 w3 w4 sync w1 sync")
	v.ok("FS_CREATE /d/g f", "", "r0 r2 r1 r4 w5 sync w4 sync")
	v.no("FS_CREATE /d/f d", "already exists", "r0 r2 r1 r4")
	v.no("FS_CREATE /e/f f", "does not exist", "r0 r2")

	v.no("FS_WRITEBLOCK /d/f 1|"+blockOf("a"), "only 0 blocks", "r0 r2 r1 r4 r3")
	v.ok("FS_WRITEBLOCK /d/f 0|"+blockOf("a"), "", "r0 r2 r1 r4 r3 w6 sync w3 sync")
	v.ok("FS_WRITEBLOCK /d/f 1|"+blockOf("b"), "", "r0 r2 r1 r4 r3 w7 sync w3 sync")
	v.ok("FS_WRITEBLOCK /d/f 1|"+blockOf("c"), "", "r0 r2 r1 r4 r3 w7 sync")
	v.ok("FS_READBLOCK /d/f 0", blockOf("a"), "r0 r2 r1 r4 r3 r6")
	v.ok("FS_READBLOCK /d/f 1", blockOf("c"), "r0 r2 r1 r4 r3 r7")
	v.no("FS_READBLOCK /d/f 2", "only 1024 bytes", "r0 r2 r1 r4 r3")
	v.ok("FS_APPEND /d/f 1024|"+text(1024), "", "r0 r2 r1 r4 r3 w8 w9 sync w3 sync")
	v.ok("FS_READ /d/f 512 1024", blockOf("c")+text(512), "r0 r2 r1 r4 r3 r7 r8")

	v.no("FS_READBLOCK /d 0", "is a directory", "r0 r2 r1")
	v.no("FS_WRITEBLOCK /d 0|"+blockOf("a"), "is a directory", "r0 r2 r1")
	for _, request := range []string{"FS_CREATE /d/f/x f", "FS_DELETE /d/f/x", "FS_READBLOCK /d/f/x 0"} {
		v.no(request, "not a directory", "r0 r2 r1 r4 r3")
	}

	v.no("FS_DELETE /d", "not empty", "r0 r2 r1")
	v.ok("FS_DELETE /d/f", "", "r0 r2 r1 r4 r3 w4 sync")
	v.ok("FS_DELETE /d/g", "", "r0 r2 r1 r4 r5 w1 sync")
	v.ok("FS_DELETE /d", "", "r0 r2 r1 w0 sync")
	l.remount()
	equal(t, "free blocks", freeBlocks(l.s), 4095)
}

func TestSessions(t *testing.T) {
	l := newLoopback(t, emptyImage(flat), "CLEAR")
	for _, step := range []struct{ user, request, response, reason string }{
		{"user1", "FS_CREATE 0 1 a", "", "session 0 is not this user's"},
		{"user1", "FS_SESSION 0 7", "0 7", ""},
		{"user2", "FS_SESSION 0 0", "1 0", ""}, // numbers are shared by all users
		{"user1", "FS_SESSION 0 0", "2 0", ""},
		{"user1", "FS_CREATE 0 4 a", "", "sequence 4 is not above 7"},
		{"user1", "FS_CREATE 0 7 a", "", "sequence 7 is not above 7"},
		{"user2", "FS_CREATE 0 99 a", "", "session 0 is not this user's"},
		{"user1", "FS_CREATE 0 10 a", "0 10", ""}, // user2 spent nothing; gaps are fine
		{"user1", "FS_CREATE 2 1 b", "2 1", ""},   // each session counts alone
		{"user1", "FS_SESSION 2 2", "", "must name session 0"},
		{"user1", "FS_CREATE 0 011 c", "", "sequence is not a plain number"},
		{"user1", "FS_CREATE 00 11 c", "", "session is not a plain number"},
		{"user1", "FS_CREATE 0 4294967296 c", "", "sequence is not a plain number"},
		{"user1", "FS_CREATE 0", "", "want a request type"},
		{"user1", "FS_CREATE 0 4294967295 c", "0 4294967295", ""},
		{"user1", "FS_DELETE 0 0 c", "", "not above 4294967295"},
		{"user1", "FS_SESSION 0 0", "3 0", ""}, // the refused one took no number
	} {
		if step.reason != "" {
			l.refuses(l.frame(step.user, step.request+"\x00"), step.reason)
		} else {
			equal(t, step.request, l.say(step.user, step.request+"\x00"), step.response+"\x00")
		}
	}
}

// An eavesdropper records a delete, and sends it again once there is a file to lose.
func TestReplay(t *testing.T) {
	for _, recorded := range []string{"FS_DELETE 1 1 old\x00", "FS_DELETE 1 1 new\x00", "FS_DELETE 1 1 a b\x00", "FS_DELETE 1 1 a", "FS_NO 1 1\x00", "FS_SESSION 1 1\x00"} {
		l, v := start(t, flat)
		l.login("user1") // session 1
		v.do("FS_CREATE old")
		l.say("user1", recorded)
		v.do("FS_CREATE new")
		l.say("user1", v.next("FS_CREATE old"))
		if l.say("user1", recorded) != "" {
			t.Fatalf("a recording of %q is accepted, and deletes a file that was made after it", recorded)
		}
		l.refuses(l.frame("user1", "FS_CREATE 1 1 a\x00"), "sequence 1 is not above 1")
	}
}

// These spend nothing, so a good copy works later: once, and not after a later number.
func TestLateRequests(t *testing.T) {
	l := newLoopback(t, emptyImage(flat), "AES")
	late := l.frame("user1", "FS_CREATE 0 1 a\x00")
	l.refuses(late, "session 0 is not this user's")
	v := l.login("user1")
	l.refuses(append(slices.Clone(late[:len(late)-1]), ^late[len(late)-1]), "damaged")
	l.refuses([]byte("user1 64001\x00"), "size is not")
	roundTrip(t, l.address, late)
	l.refuses(late, "sequence 1 is not above 1")
	v.sequence = 2
	equal(t, "listing after the late create", v.do("FS_LIST /"), "flat\nf 0 a\n")
	l.refuses(l.frame("user1", "FS_DELETE 0 2 a\x00"), "sequence 2 is not above 3")
}

func TestSessionLimit(t *testing.T) {
	l, _ := start(t, flat)
	acct := l.s.accounts["user1"]
	for range 1<<20 - 1 {
		acct.addSession(l.s.nextSession.Add(1)-1, 0)
	}
	equal(t, "sessions at the limit", len(acct.sessions), 1<<20)
	v := l.login("user1")
	v.do("FS_CREATE a")
	equal(t, "the session past the limit", v.session, "1048576")
	equal(t, "sessions past the limit", len(acct.sessions), 1<<20)
}

func TestRefusedWithoutDisk(t *testing.T) {
	cases := map[*edition]map[string]string{
		flat: {
			"FS_READBLOCK a 0":                     "that is a tree request",
			"FS_CREATE ":                           "not 1 to 11 bytes",
			"FS_CREATE " + longName(12):            "not 1 to 11 bytes",
			"FS_CREATE /b d":                       "that is a tree request",
			"FS_DELETE  a":                         "want the arguments",
			"FS_CREATE":                            "want the arguments [path], but",
			"FS_READ a":                            "want the arguments",
			"FS_CREATE b|x":                        "want 0 bytes of data",
			"FS_READ a 0 0":                        "size is 0",
			"FS_READ a 0 1|x":                      "want 0 bytes of data",
			"FS_READ a -1 1":                       "offset is not a plain number",
			"FS_READ a 0 +1":                       "size is not a plain number",
			"FS_READ a 00 1":                       "offset is not a plain number",
			"FS_READ a 63488 1":                    "no file is longer",
			"FS_READ a 4294967295 2":               "offset is not a plain number",
			"FS_READ a 2 9223372036854775807":      "size is not a plain number",
			"FS_READ a 18446744073709551615 2":     "offset is not a plain number",
			"FS_APPEND a 0":                        "size is 0",
			"FS_APPEND a 2|x":                      "want 2 bytes of data",
			"FS_APPEND a 2|xyz":                    "want 2 bytes of data",
			"FS_APPEND a 63489|" + longName(63489): "size is not a plain number",
			"\x1b[2J\n@@@ x":                       "unknown request type",
		},
		tree: {
			"FS_READ /a 0 1":                      "only whole blocks",
			"FS_READ /a 1 512":                    "only whole blocks",
			"FS_APPEND /a 1|x":                    "only whole blocks",
			"FS_CREATE b f":                       "does not start with /: that suits a flat image",
			"FS_CREATE b":                         "that is a flat request",
			"FS_CREATE /b x":                      "type is not f or d",
			"FS_CREATE /b fd":                     "type is not f or d",
			"FS_CREATE /b/ d":                     "not 1 to 59 bytes",
			"FS_CREATE //b d":                     "not 1 to 59 bytes",
			"FS_CREATE / d":                       "not 1 to 59 bytes",
			"FS_DELETE /":                         "not 1 to 59 bytes",
			"FS_DELETE /" + longName(60):          "not 1 to 59 bytes",
			"FS_READBLOCK /a 124":                 "block is not a plain number from 0 to 123",
			"FS_WRITEBLOCK /a 0|" + longName(511): "want 512 bytes of data",
			"FS_WRITEBLOCK /a 0|" + longName(513): "want 512 bytes of data",
			"FS_DELETE /" + longName(59) + "/" + longName(59) + "/" + longName(8): "over 128 bytes",
		},
	}
	inBothEditions(t, func(t *testing.T, ed *edition) {
		_, v := start(t, ed)
		v.do(createOf(ed, "a"))
		for request, reason := range cases[ed] {
			v.no(request, reason, "")
		}
		v.refuses(v.frame("user1", strings.TrimSuffix(v.next(createOf(ed, "b")), "\x00")), "no NUL")
		for _, space := range "\t\n\v\f\r" {
			v.no(createOf(ed, "b"+string(space)), "holds", "")
			v.no(createOf(ed, string(space)+"b"), "holds", "")
		}
	})
}

func TestOddButLegalNames(t *testing.T) {
	inBothEditions(t, func(t *testing.T, ed *edition) {
		longest := strings.Repeat("u", ed.maxUser)
		l, _ := start(t, ed, func(s *server) {
			s.accounts[longest] = newServer(nil, "AES", map[string]string{longest: "pw"}, nil).accounts[longest]
		})
		v := l.login(longest)
		names := []string{".", "..", "%s%n", "é\u00a0\x85", "\x1b[2J", longName(ed.maxName)}
		if ed == flat {
			names = append(names, "/", "/a", "a/b")
		}
		want := ed.name + "\n"
		for _, name := range names {
			v.do(createOf(ed, name))
			want += "f 0 " + name + "\n"
		}
		equal(t, "listing", v.do("FS_LIST /"), want)
		l.remount()
	})
	_, v := start(t, tree)
	dir := "/" + longName(59)
	v.do("FS_CREATE "+dir+" d", "FS_CREATE "+dir+dir+" d", "FS_CREATE "+dir+dir+"/4567128 f") // 128 bytes
}

func TestOwnership(t *testing.T) {
	l, v := start(t, flat)
	v.do("FS_CREATE a", "FS_APPEND a 1|x")
	other := l.login("user2")
	for _, request := range []string{"FS_READ a 0 1", "FS_APPEND a 1|y", "FS_DELETE a", "FS_LIST a"} {
		other.no(request, `"a" belongs to "user1"`, "r2 r1")
	}
	other.no("FS_CREATE a", "already exists", "r2")

	l, v = start(t, tree)
	v.do("FS_CREATE /d d", "FS_CREATE /d/f f")
	other = l.login("user2")
	for _, request := range []string{
		"FS_READBLOCK /d/f 0", "FS_WRITEBLOCK /d/f 0|" + blockOf("y"),
		"FS_CREATE /d/g f", "FS_DELETE /d/f", "FS_DELETE /d", "FS_LIST /d",
	} {
		other.no(request, `"d" belongs to "user1"`, "r0 r2 r1")
	}
	other.do("FS_CREATE /mine f", "FS_DELETE /mine") // the root is everyone's
}

func TestList(t *testing.T) {
	l, v := start(t, flat)
	v.ok("FS_LIST /", "flat\n", "")
	v.do("FS_CREATE a", "FS_APPEND a 3|abc")
	l.login("user2").do("FS_CREATE b")
	v.ok("FS_LIST /", "flat\nf 3 a\n", "r2 r1 r4")
	v.ok("FS_LIST a", "flat\nf 3 a\n", "r2 r1")

	_, v = start(t, tree)
	v.do("FS_CREATE /d d", "FS_CREATE /d/f f", "FS_WRITEBLOCK /d/f 0|"+blockOf("a"))
	v.ok("FS_LIST", "tree\n", "")
	v.ok("FS_LIST /", "tree\nd 512 d\n", "r0 r2 r1")
	v.ok("FS_LIST /d", "tree\nf 512 f\n", "r0 r2 r1 r4 r3")
	v.ok("FS_LIST /d/f", "tree\nf 512 /d/f\n", "r0 r2 r1 r4 r3")
}

func TestLowestEntryAndShrinking(t *testing.T) {
	_, v := start(t, tree)
	for i := range 25 { // the root's blocks are 2, 11, 20 and 29
		v.do(fmt.Sprintf("FS_CREATE /f%d f", i))
	}
	v.ok("FS_DELETE /f17", "", "r0 r2 r11 r20 r21 w20 sync")
	v.ok("FS_DELETE /f5", "", "r0 r2 r7 w2 sync") // read only as far as the name
	v.ok("FS_DELETE /f3", "", "r0 r2 r5 w2 sync")
	v.no("FS_CREATE /f24 f", "already exists", "r0 r2 r11 r20 r29") // past the gaps
	v.ok("FS_CREATE /new f", "", "r0 r2 r11 r20 r29 w5 sync w2 sync")
	contains(t, v.do("FS_LIST /"), "f 0 f2\nf 0 new\nf 0 f4\nf 0 f6\n")

	for i := 8; i < 15; i++ {
		v.do(fmt.Sprint("FS_DELETE /f", i))
	}
	v.ok("FS_DELETE /f15", "", "r0 r2 r11 r18 w0 sync")
	v.no("FS_DELETE /f15", "does not exist", "r0 r2 r20 r29") // the rest moved up, in order
	v.remount()
}

func TestFullFile(t *testing.T) {
	all := text(63488)
	for _, name := range cipherNames { // this is also the largest request
		v := newLoopback(t, emptyImage(flat), name).login("user1")
		v.sequence = 4e9
		v.do("FS_CREATE elevenbytes", "FS_APPEND elevenbytes 63488|"+all)
		v.no("FS_APPEND elevenbytes 1|x", "would pass 63488 bytes", "r2 r1")
		equal(t, "contents", v.do("FS_READ elevenbytes 0 63488"), all)
		v.remount()
	}
	_, v := start(t, tree)
	v.do("FS_CREATE /a f")
	for n := range 124 {
		v.do(fmt.Sprintf("FS_WRITEBLOCK /a %d|%s", n, all[n*512:][:512]))
	}
	v.ok("FS_READBLOCK /a 123", all[123*512:], "r0 r2 r1 r126")
	v.remount()
}

func TestFullDirectory(t *testing.T) {
	t.Parallel()
	l, v := start(t, tree)
	for i := range 124 * 8 {
		_, err := direct(l.s, fmt.Sprintf("FS_CREATE /%059d f", i))
		must(t, err)
	}
	v.refuses(v.frame("user1", v.next("FS_CREATE /x f")), "the directory is full")
	v.do(fmt.Sprintf("FS_DELETE /%059d", 500), "FS_CREATE /x f")
	equal(t, "lines from ls", strings.Count(person{t, v.address, "AES"}.ok("", "ls"), "\n"), 992)
	v.remount()
}

func TestFullDisk(t *testing.T) {
	inBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := start(t, ed)
		v.do(createOf(ed, "a"))
		fill(t, l.s, 1)
		full := func(request string) {
			t.Helper()
			l.spy.ios.take()
			l.refuses(l.frame("user1", v.next(request)), "the disk is full")
			equal(t, "wrote before refusing", strings.Contains(l.spy.ios.take(), "w"), false)
			l.remount()
		}
		if ed == flat {
			full("FS_APPEND a 513|" + text(513)) // all or none
		} else {
			v.do("FS_DELETE /a", "FS_CREATE /a d")
			full("FS_CREATE /a/f f") // an inode and a directory block
			v.do("FS_DELETE /a", "FS_CREATE /a f")
		}
		v.do(extendOf(ed, "a", blockOf("a")))
		full(extendOf(ed, "a", blockOf("b")))
		full(createOf(ed, "b"))
		v.do("FS_DELETE "+pathOf(ed, "fill0"), createOf(ed, "b"))
		l.remount()
	})
}

// The image is made by hand, with scattered blocks and noise all round.
func TestExistingImage(t *testing.T) {
	image := emptyImage(flat)
	put32(image, 12, 512) // the root has one block: 4095
	put32(image, 16, 4095)
	for i := range 32 {
		put32(image, 4095*512+16*i+12, 0)
	}
	copy(image[4095*512:], "ghost\x00") // entry 0 is unused, whatever its name
	copy(image[4095*512+16*3:], "old\x00")
	put32(image, 4095*512+16*3+12, 2)
	copy(image[2*512:], "user1\x00")
	put32(image, 2*512+12, 514)
	put32(image, 2*512+16, 900)
	put32(image, 2*512+20, 1)
	old := string(image[900*512:][:512]) + string(image[512:][:2])

	v := newLoopback(t, image, "AES").login("user1")
	v.no("FS_DELETE ghost", "does not exist", "r4095")
	v.ok("FS_APPEND old 511|"+text(511), "", "r4095 r2 r1 w1 w3 sync w2 sync")
	v.ok("FS_READ old 0 1025", old+text(511), "r4095 r2 r900 r1 r3")
	v.ok("FS_CREATE ghost", "", "r4095 w4 sync w4095 sync")
	v.ok("FS_LIST /", "flat\nf 0 ghost\nf 1025 old\n", "r4095 r4 r2")
	v.remount()
}

func TestTrace(t *testing.T) {
	var trace transcript
	l := newLoopback(t, emptyImage(tree), "CLEAR", func(s *server) { s.monitor.out, s.monitor.quiet = &trace, false })
	v := l.login("user1")
	v.do("FS_CREATE /a f")
	v.say("user1", v.next("FS_DELETE /"))
	equal(t, "trace", trace.take(), `connection 1 is "user1", asking "FS_SESSION 0 0"
@@@ #1 send 1 3 "33\x00"
@@@ #2 send 1 33 "NO_ENCRYPT[***************][0 0\x00]"
@@@ #3 close 1
connection 2 is "user1", asking "FS_CREATE 0 1 /a f"
@@@ #4 disk_readblock: block 0
@@@ #5 disk_writeblock: block 1
@@@ #6 disk_writeblock: block 2
@@@ #7 disk_writeblock: block 0
@@@ #8 send 2 3 "33\x00"
@@@ #9 send 2 33 "NO_ENCRYPT[***************][0 1\x00]"
@@@ #10 close 2
connection 3 is "user1", asking "FS_DELETE 0 2 /"
@@@ #11 close 3`)

	l.s.monitor.count = 1e9
	for _, cipherName := range cipherNames[:2] {
		for n := range 100 {
			l.s.monitor.sending(1e9, ciphers[cipherName]("", "password1").seal([]byte(text(600 * n)[599*n:]+text(600*n)), nil))
			if line := trace.take(); len(line) > 120 || strings.Contains(line, "password1") {
				t.Fatalf("want at most 120 characters and no password, but got %s", line)
			}
		}
	}
}

func TestExplain(t *testing.T) {
	l, v := start(t, tree, func(s *server) { s.monitor.explain = true })
	v.do("FS_CREATE /d d", "FS_CREATE /d/f f")
	told := func(request string) string {
		l.log.take()
		v.say("user1", v.next(request))
		return strings.ReplaceAll(regexp.MustCompile(`connection \d+:? `).ReplaceAllString(l.log.take(), ""), "\n", "; ")
	}
	const walk = "gets lock 0 (reading); reads block 0 (inode); reads block 2 (entries); gets lock 1 (%s); releases lock 0 (reading); " +
		"reads block 1 (inode); reads block 4 (entries); gets lock 3 (writing); "
	equal(t, "an append", told("FS_APPEND /d/f 512|"+blockOf("s")), `is "user1", asking "FS_APPEND 0 3 /d/f 512"; `+fmt.Sprintf(walk, "reading")+
		"releases lock 1 (reading); reads block 3 (inode); takes blocks [5]; writes block 5 (new data); syncs; "+
		`writes block 3 (inode): COMMIT; syncs; releases lock 3 (writing); is answered "0 3", with 0 bytes of data`)
	contains(t, told("FS_WRITEBLOCK /d/f 0|"+blockOf("s")), "(inode); writes block 5 (data): COMMIT; syncs; releases")
	contains(t, told("FS_READALL /d/f"), `reads block 5 (data); releases lock 3 (reading); is answered "0 5", with 512 bytes of data`)
	equal(t, "a delete", told("FS_DELETE /d/f"), `is "user1", asking "FS_DELETE 0 6 /d/f"; `+fmt.Sprintf(walk, "writing")+
		"reads block 3 (inode); writes block 1 (inode): COMMIT; syncs; releases lock 3 (writing); frees blocks [5 3 4]; "+
		`releases lock 1 (writing); is answered "0 6", with 0 bytes of data`)
	contains(t, told("FS_CREATE /e f"), "takes blocks [3]; writes block 3 (inode); syncs; writes block 2 (entries): COMMIT; syncs")
	contains(t, told("FS_DELETE /x"), `releases lock 0 (writing); refused "user1" "FS_DELETE 0 8 /x": "x" does not exist`)
}

// Unlike TCP, a pipe never joins two writes, so each read here is one send.
func TestByteAtATimeThenTwoSends(t *testing.T) {
	near, far := net.Pipe()
	go newLoopback(t, emptyImage(flat), "CLEAR").s.handle(far, 1)
	io.Copy(near, iotest.OneByteReader(strings.NewReader("user1 44\x00NO_ENCRYPT[password1      ][FS_SESSION 0 5\x00]")))
	for _, want := range []string{"33\x00", "NO_ENCRYPT[password1      ][0 5\x00]", ""} {
		buf := make([]byte, 100)
		n, _ := near.Read(buf)
		equal(t, "send", string(buf[:n]), want)
	}
}

// ---- Ciphers ---------------------------------------------------------------

var cipherNames = []string{"CLEAR", "AES", "GCM"}

// The AES bytes come from OpenSSL, and the GCM key from Python's hashlib.
func TestKnownBytes(t *testing.T) {
	message := []byte("0 1\x00")
	equal(t, "CLEAR", string(newClearKey("", "pässword").seal(message, nil)), "NO_ENCRYPT[pässword      ][0 1\x00]")
	equal(t, "AES", hex.EncodeToString(newAESKey("", "password1").seal(message, nil)),
		"4be135d26b37ce81b09c8a945c82938068c0a56802697b779d01dd5def4bafe5")

	secret, _ := hex.DecodeString("106f1fb920a49c50b236ab6e94ec3ce69fa3d25199daf3d03777d85b5995caa7")
	block, err := aes.NewCipher(secret)
	must(t, err)
	gcm, err := cipher.NewGCM(block)
	must(t, err)
	sealed := newGCMKey("user1", "password1").seal(message, []byte("request"))
	opened, err := gcm.Open(nil, sealed[:12], sealed[12:], []byte("request"))
	must(t, err)
	equal(t, "GCM", string(opened), string(message))
}

func TestSealAndOpen(t *testing.T) {
	for _, name := range cipherNames {
		k, wrong := ciphers[name]("user1", "fifteen-bytes-1"), ciphers[name]("user1", "fifteen-bytes-2")
		for n := range 50 {
			sealed := k.seal([]byte(text(n)), nil)
			opened, ok := k.open(sealed, nil)
			equal(t, fmt.Sprintf("%s: %d bytes open as they were", name, n), ok && string(opened) == text(n), true)
			_, ok = wrong.open(sealed, nil)
			equal(t, name+": opens under the wrong password", ok, false)
			for i := 0; name == "GCM" && i < len(sealed); i++ {
				_, ok = k.open(slices.Concat(sealed[:i], []byte{sealed[i] ^ 1}, sealed[i+1:]), nil)
				equal(t, fmt.Sprintf("GCM: opens with byte %d changed", i), ok, false)
			}
		}
	}
}

// This is the weakness that the comment on aesKey claims, and GCM's answer to it.
func TestSplicing(t *testing.T) {
	for name, wantDeleted := range map[string]bool{"AES": true, "GCM": false} {
		l := newLoopback(t, emptyImage(tree), name)
		v := l.login("user1")
		v.do("FS_CREATE /draft-old f", "FS_CREATE /draft-new f")
		k := l.s.accounts["user1"].key()
		recorded := k.seal([]byte(message("FS_DELETE /draft-new", strings.Repeat("7", len(v.session)), 3)), nil)
		inFlight := k.seal([]byte(message("FS_DELETE /draft-old", v.session, 3)), nil)
		copy(inFlight[len(inFlight)-16:], recorded[len(recorded)-16:])
		roundTrip(t, l.address, frame("user1", inFlight))
		equal(t, name+": the splice deleted draft-new", !strings.Contains(l.login("user1").do("FS_LIST /"), "new"), wantDeleted)
	}
}

// With -v, this shows what an eavesdropper sees of a message sent twice.
func TestPatterns(t *testing.T) {
	weak, strong := newAESKey("user1", "password1"), newGCMKey("user1", "password1")
	message := bytes.Repeat([]byte("x"), 60)
	inAES := slices.Concat(weak.seal(message, nil), weak.seal(message, nil))
	inGCM := slices.Concat(strong.seal(message, nil)[:80], strong.seal(message, nil)[:80])
	aesPieces, gcmPieces, picture := map[string]bool{}, map[string]bool{}, fmt.Sprintf("%-34sGCM", "AES")
	for i := 0; i < len(inAES); i += 16 {
		aesPieces[string(inAES[i:i+16])], gcmPieces[string(inGCM[i:i+16])] = true, true
		picture += fmt.Sprintf("\n%x  %x", inAES[i:i+16], inGCM[i:i+16])
	}
	t.Log("\n" + picture)
	equal(t, "different pieces under AES", len(aesPieces), 3)
	equal(t, "different pieces under GCM", len(gcmPieces), 10)
}

func TestResponseIsBoundToRequest(t *testing.T) {
	l := newLoopback(t, emptyImage(flat), "GCM")
	k := l.s.accounts["user1"].key()
	first, second := k.seal([]byte("FS_SESSION 0 0\x00"), nil), k.seal([]byte("FS_SESSION 0 0\x00"), nil)
	_, response, _ := bytes.Cut(roundTrip(t, l.address, frame("user1", first)), []byte{0})
	_, ok := k.open(response, first)
	equal(t, "opens for its own request", ok, true)
	_, ok = k.open(response, second)
	equal(t, "opens for another request with the same text", ok, false)
	l.refuses(frame("user1", response), "wrong password") // nor is it a request
}

func TestReplayAfterRestart(t *testing.T) {
	for name, wantWorks := range map[string]bool{"AES": true, "GCM": false} {
		l := newLoopback(t, emptyImage(flat), name)
		v := l.login("user1")
		hello, remove := l.frame("user1", "FS_SESSION 0 0\x00"), l.frame("user1", v.next("FS_DELETE a"))
		v.do("FS_CREATE a")
		l = newLoopback(t, readFile(t, l.image), name)
		roundTrip(t, l.address, hello)
		if works := len(roundTrip(t, l.address, remove)) > 0; works != wantWorks {
			t.Errorf("under %s, a recording from before the restart deletes a newer file: %v", name, works)
		}
	}
}

func TestKeyIsMadeOnceWhenNeeded(t *testing.T) {
	var made atomic.Int32
	ciphers["counted"] = func(name, password string) key { made.Add(1); return newAESKey(name, password) }
	defer delete(ciphers, "counted")
	l := newLoopback(t, emptyImage(flat), "counted")
	equal(t, "keys made at start-up", made.Load(), 0)
	l.login("user1").do("FS_CREATE a")
	equal(t, "keys made after two requests", made.Load(), 1)
}

// ---- Bad input -------------------------------------------------------------

func TestBadHeaders(t *testing.T) {
	l, v := start(t, flat)
	for header, reason := range map[string]string{
		strings.Repeat("x", 32):            "no end",
		"NO_ENCRYPT[password1      ][FS_S": "no end",
		"\x00":                             "size is not",
		"user1\x00":                        "size is not",
		"user1 password1\x00":              "size is not",
		"user1  48\x00":                    "size is not",
		"user1 +48\x00":                    "size is not",
		"user1 -48\x00":                    "size is not",
		"user1 048\x00":                    "size is not",
		"user1 64001\x00":                  "size is not a plain number from 0 to 64000",
		"user1 18446744073709551664\x00":   "size is not",
		"user1 0\x00":                      "damaged",
		"no\nbody\x1b 48\x00":              "unknown user",
		"password1 48\x00":                 "unknown user",
		"FS_CREATE user1 /dir d\x00":       "later editions of the course",
		"FS_WRITEBLOCK user1 /dir/subdir/": "later editions of the course",
	} {
		l.refuses([]byte(header), reason)
	}
	v.do("FS_CREATE a")
}

func TestBadCiphertext(t *testing.T) {
	for _, name := range cipherNames {
		l := newLoopback(t, emptyImage(flat), name)
		sealed := l.s.accounts["user1"].key().seal([]byte("FS_SESSION 0 0\x00"), nil)
		for n := range len(sealed) {
			l.refuses(frame("user1", sealed[:n]), "damaged")
		}
		for _, k := range []key{newClearKey("", "password2"), newAESKey("", "password2")} {
			l.refuses(frame("user1", k.seal([]byte("FS_SESSION 0 0\x00"), nil)), "wrong password, a damaged request, or the client's FS_CRYPT is not "+name)
		}
		l.refuses(frame("user1", append(sealed, 0)), "damaged")
		l.refuses(frame("user1", append(sealed, sealed[:16]...)), "damaged")
	}

	l, _ := start(t, flat)
	ecb := l.s.accounts["user1"].key().(aesKey).ecb
	forge := func(length uint32, rest string, size int) []byte {
		plain := make([]byte, size)
		put32(plain, 0, length)
		copy(plain[4:], rest)
		for piece := range slices.Chunk(plain, 16) {
			ecb.Encrypt(piece, piece)
		}
		return frame("user1", plain)
	}
	const good = "ENCRYPTION CHECKFS_SESSION 0 0\x00"
	equal(t, "the honest one is answered", len(roundTrip(t, l.address, forge(15, good, 48))), 35)
	for _, raw := range [][]byte{
		forge(29, good, 48), forge(1<<32-1, good, 48), forge(15, good, 64),
		forge(15, good+"x", 48), forge(15, "e"+good[1:], 48),
	} {
		l.refuses(raw, "damaged")
	}
}

func TestHangUpAtEveryByte(t *testing.T) {
	l, v := start(t, flat)
	raw := l.frame("user1", v.next("FS_CREATE a"))
	for n := range len(raw) {
		conn := dial(t, l.address)
		conn.Write(raw[:n])
		conn.CloseWrite()
		got, err := io.ReadAll(conn)
		must(t, err)
		equal(t, "response", string(got), "")
		contains(t, l.log.take(), "stops after")
	}
	equal(t, "listing", v.do("FS_LIST /"), "flat\n")
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestSizeAloneAllocatesNothing(t *testing.T) {
	l, _ := start(t, flat)
	_, _, err := l.s.receive(io.MultiReader(strings.NewReader("user1 64000\x00"), readerFunc(func(p []byte) (int, error) {
		equal(t, "a large buffer waits for bytes that never come", len(p) > 1024, false)
		return 0, io.EOF
	})))
	contains(t, fmt.Sprint(err), "stops after 0 of 64000 bytes")
}

func TestStalledClientsBlockNobody(t *testing.T) {
	l, v := start(t, flat)
	equal(t, "patience", l.s.patience, 30*time.Second)
	for range 100 {
		dial(t, l.address).Write([]byte("user1 64000\x00abc"))
	}
	near, far := net.Pipe() // it has no buffer, so the server's send blocks
	defer near.Close()
	go l.s.handle(far, 1)
	near.Write(l.frame("user1", v.next("FS_CREATE a")))
	near.Read(make([]byte, 1)) // the response has begun, and is read no further
	v.do("FS_DELETE a")
}

func TestStalledClientsAreDropped(t *testing.T) {
	t.Parallel()
	l := newLoopback(t, emptyImage(flat), "AES", func(s *server) { s.patience = 500 * time.Millisecond })
	l.refuses([]byte("user1"), "timeout")

	conn := dial(t, l.address) // each byte is in time, but the whole is not
	_, err := conn.Write([]byte("user1 64000\x00"))
	for ; err == nil; time.Sleep(5 * time.Millisecond) {
		_, err = conn.Write([]byte{0})
	}
	contains(t, l.log.take(), "of 64000 bytes", "timeout")

	near, far := net.Pipe()
	go l.s.handle(far, 1)
	near.Write(l.frame("user1", "FS_SESSION 0 0\x00"))
	eventually(t, "the send to time out", func() bool { return strings.Contains(l.log.String(), "timeout") })
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func TestPasswordFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "zoë p#1\nelevenbytes fifteen-bytes-1\n"
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for name, file := range map[string]string{
		"clean":            clean,
		"CRLF":             crlf,
		"CR":               strings.ReplaceAll(clean, "\n", "\r"),
		"byte-order mark":  "\uFEFF" + clean,
		"UTF-16 LE":        inUTF16("\uFEFF"+crlf, binary.LittleEndian),
		"UTF-16 BE":        inUTF16("\uFEFF"+crlf, binary.BigEndian),
		"tabs":             strings.ReplaceAll(clean, " ", "\t"),
		"no-break spaces":  strings.ReplaceAll(clean, " ", "\u00a0"),
		"spaces, blanks":   "\n  " + strings.ReplaceAll(clean, "\n", " \n\n\t"),
		"comments":         "# the class\n  #old pw\n# caf\xe9\n" + clean,
		"no final newline": strings.TrimSpace(clean),
	} {
		got, err := parsePasswords([]byte(file), flat)
		must(t, err)
		equal(t, name, fmt.Sprint(got), "map[elevenbytes:fifteen-bytes-1 zoë:p#1]")
	}
}

func TestBadPasswordFiles(t *testing.T) {
	for file, want := range map[string]string{
		"":                         "no users",
		"# nobody\n\n":             "no users",
		"a b\r\n\r\nsecret\r\n":    "line 3: want 2 fields",
		"a secret word\n":          "line 1: want 2 fields",
		"a secret\na secret2\n":    "line 2: repeats",
		"a secret0123456789\n":     "line 1: the password is over 15 bytes",
		"secret01234 a\n":          "line 1: the user name is over 10 bytes",
		"a secret\xe9\n":           "line 1: holds a character that is not text",
		"a\x00 \x00s\x00\n\x00":    "line 1: holds a character that is not text",
		"a b\nc secret\u200b\n":    "line 2: holds a character that is not text",
		"\xff\xfea\x00 \x00b\x00c": "line 1: holds a character that is not text",
	} {
		_, err := parsePasswords([]byte(file), tree)
		contains(t, fmt.Sprint(err), want)
		equal(t, "the error shows the password", strings.Contains(err.Error(), "secret"), false)
	}
}

// sampleImage has the root's data in block 2 and, with their inode and data blocks,
//
//	flat:  a (1; 3)   b (4)
//	tree:  /d (1; 4)   /d/a (3; 5)   /d/b (6)
func sampleImage(t testing.TB, ed *edition) []byte {
	l, v := start(t, ed)
	if ed == flat {
		v.do("FS_CREATE a", "FS_APPEND a 6|hi\x00\x1b[H", "FS_CREATE b")
	} else {
		v.do("FS_CREATE /d d", "FS_CREATE /d/a f", "FS_WRITEBLOCK /d/a 0|"+blockOf("a"), "FS_CREATE /d/b f")
	}
	return readFile(t, l.image)
}

// deepestTree is one chain of 2,047 directories, whose paths add up to 125 MB.
func deepestTree() []byte {
	raw := make([]byte, diskBlocks*blockSize)
	for at := 0; at < 4094; at += 2 {
		copy(raw[at*512:], []string{"d", "duser1"}[min(at, 1)])
		put32(raw, at*512+12, 1)
		put32(raw, at*512+16, uint32(at+1))
		copy(raw[(at+1)*512:], longName(59))
		put32(raw, (at+1)*512+60, uint32(at+2))
	}
	copy(raw[4094*512:], "duser1")
	return raw
}

func TestDeepestTree(t *testing.T) {
	equal(t, "free blocks", freeBlocks(mounted(t, &memory{base: deepestTree()}, "AES")), 1)
}

func TestDamagedImages(t *testing.T) {
	samples := map[*edition][]byte{flat: sampleImage(t, flat), tree: sampleImage(t, tree)}
	for _, c := range []struct {
		ed            *edition
		block, offset int
		bytes         string
		want          []string
	}{
		{flat, 0, 12, "\x01\x02", []string{`"/", inode block 0`, "bad size"}},
		{flat, 0, 16, "\x00", []string{`"/"`, "block 0 is used twice"}},
		{flat, 1, 12, "\x01\xf8", []string{`"/a", inode block 1`, "bad size"}},
		{flat, 1, 16, "\x00\x10", []string{`"/a"`, "block 4096 is out of range"}},
		{flat, 1, 0, "twelve-bytes", []string{`"/a"`, "bad owner"}},
		{flat, 2, 0, "twelve-bytes", []string{`"/"`, `name "twelve-bytes"`}},
		{flat, 2, 28, "\x01", []string{`"/b", inode block 1`, "used twice"}},
		{tree, 3, 0, "x", []string{`"/d/a", inode block 3`, "bad type 'x'"}},
		{tree, 3, 1, "\x00", []string{`"/d/a"`, "bad owner"}},
		{tree, 3, 2, "\n", []string{`"/d/a"`, "bad owner"}},
		{tree, 3, 12, "\x7d", []string{`"/d/a"`, "bad size"}},
		{tree, 3, 12, "\x01\x00\x80", []string{`"/d/a"`, "bad size"}}, // 512 times this wraps in 32 bits
		{tree, 3, 16, "\x02", []string{`"/d/a"`, "block 2 is used twice"}},
		{tree, 4, 60, "\x01", []string{`"/d/a", inode block 1`, "cycle"}},
		{tree, 4, 60, "\xff\xff\xff\xff", []string{`"/d`, "4294967295", "out of range"}},
		{tree, 4, 60, "\x00\x10", []string{`"/d`, "4096", "out of range"}},
		{tree, 4, 0, "\x00", []string{`"/d"`, `name ""`}},
		{tree, 4, 0, "\x1b/", []string{`"/d"`, `name "\x1b/"`}},
		{tree, 4, 0, "a b", []string{`"/d"`, `name "a b"`}},
		{tree, 4, 0, "b", []string{`"/d"`, `name "b" is there twice`}},
		{tree, 4096, 0, "x", []string{"wrong size: 2097153 bytes"}},
	} {
		at := c.block*blockSize + c.offset
		sample := samples[c.ed]
		damaged := slices.Concat(sample[:at], []byte(c.bytes), sample[min(at+len(c.bytes), len(sample)):])
		path := tempFile(t, damaged)
		contains(t, fails(t, command(t, passwords, "fs", "-disk", path, "127.0.0.1:0")), c.want...)
		contains(t, fails(t, command(t, "", "showfs", "-disk", path)), c.want...)
		equal(t, "the image is untouched", bytes.Equal(readFile(t, path), damaged), true)
	}
}

// ---- Disk ------------------------------------------------------------------

// The labs' rules, held against the ordinary requests alone.
func TestAgainstRules(t *testing.T) { passesInChecker(t, "rules") }

func TestSyncAtMountAndNosync(t *testing.T) {
	l, v := start(t, tree, func(s *server) { s.fs.disk.nosync = true })
	equal(t, "I/Os to mount", l.spy.ios.take(), "sync r0")
	v.ok("FS_CREATE /a f", "", "r0 w1 w2 w0")
}

// Opened for reading, /dev/null can be neither read nor written; closed, not synced.
func runFailingDisk(op string) {
	file, err := os.Open(os.DevNull)
	check(err)
	d, c := &disk{device: file}, &caller{}
	map[string]func(){
		"read block 1":  func() { d.readBlock(c, 1, "data") },
		"write block 1": func() { d.writeBlock(c, 1, "data", nil) },
		"sync":          func() { file.Close(); d.sync(c) },
	}[op]()
}

func TestDiskFailureStopsTheServer(t *testing.T) {
	for _, op := range []string{"read block 1", "write block 1", "sync"} {
		contains(t, fails(t, withEnv(exec.Command(os.Args[0]), "FS_TEST_ROLE=failing "+op)), "stopping: cannot "+op)
	}
}

// ---- Locks -----------------------------------------------------------------

func TestParallelIfAndOnlyIfSafe(t *testing.T) { passesInChecker(t, "parallel") }

// The row's request is paused in its last disk I/O while the column's runs. P
// means that they run in parallel, and w that the second waits. The tables
// follow section 6.3 of each handout.
func checkParallelism() {
	type row struct{ cells, request string }
	tables := map[*edition][]row{
		flat: {
			{"PwPPwwP", "FS_READ f 0 1"},
			{"wwPPwww", "FS_APPEND f 1"},
			{"PPPwwwP", "FS_READ g 0 1"},
			{"PPwwwww", "FS_APPEND g 1"},
			{"wwwwwww", "FS_CREATE h"},
			{"wwwwwww", "FS_DELETE f"},
			{"PPPwwwP", "FS_LIST /"}, // paused while it reads g's inode
		},
		tree: {
			{"PwwPPwPPP", "FS_READBLOCK /d/f 0"},
			{"wwwPPwPPw", "FS_WRITEBLOCK /d/f 0"},
			{"wwwPPwPPw", "FS_WRITEBLOCK /d/f 1"},
			{"PPPwPPPPw", "FS_WRITEBLOCK /d/g 0"},
			{"wwwwwwPPw", "FS_CREATE /d/h f"},
			{"wwwwwwPPw", "FS_DELETE /d/f"},
			{"PPPPPPwPP", "FS_CREATE /e/h f"},
			{"wwwwwwwww", "FS_CREATE /h f"},
			{"PPPwwwPPP", "FS_LIST /d"}, // paused while it reads g's inode
		},
	}
	for ed, preparation := range map[*edition]string{flat: flatScene, tree: treeScene} {
		sc := newScene(ed, preparation, roomyDisk)
		for _, first := range tables[ed] {
			var schedule, toLastIO []int
			for alone := sc.play(cast(first.request)); alone.canMove(0); schedule = append(schedule, 0) {
				if v := alone.threads[0].told.verb; v == reads || v == syncs {
					toLastIO = schedule
				}
				alone.threads[0].advance()
			}
			for i, second := range tables[ed] {
				w := sc.play(cast(first.request, second.request), toLastIO...)
				th := w.runAhead(1)
				if parallel := first.cells[i] == 'P'; parallel && !strings.HasPrefix(th.result, "is answered") {
					w.convict("B should run in parallel with A, but " + cmp.Or(th.ending(), "waits") + ".")
				} else if !parallel && th.result != "" {
					w.convict("B should wait for A, but runs in parallel with it.")
				}
				w.close()
			}
		}
	}
}

// queued returns how many goroutines are asleep on a lock.
func queued() int {
	stacks := make([]byte, 1<<20)
	return len(regexp.MustCompile(`\[sync\.(RW)?Mutex\.R?Lock`).FindAll(stacks[:runtime.Stack(stacks, true)], -1))
}

// While a lock is held, a writer and then a reader queue for it, on real threads.
func TestLockGoesByTurns(t *testing.T) {
	for held, want := range map[lockMode]string{reading: "writing reading", writing: "reading writing"} {
		fs, first, order := &fileSystem{}, &caller{}, &transcript{}
		fs.lock(first, 1, held)
		for i, mode := range []lockMode{writing, reading} {
			go func() {
				c := &caller{}
				fs.lock(c, 1, mode)
				fmt.Fprint(order, mode, " ")
				fs.unlock(c, 1)
			}()
			eventually(t, "a caller to queue for "+string(mode), func() bool { return queued() > i })
		}
		fs.unlock(first, 1)
		eventually(t, "both to get the lock", func() bool { return len(order.String()) > len(want) })
		equal(t, "turns after a lock held for "+string(held), order.take(), want)
	}
}

// The races in these are too short to hit reliably, so check directly that each
// waits for its mutex.
func TestMutexesAreTaken(t *testing.T) {
	s, acct, m := mounted(t, &memory{base: emptyImage(flat)}, "AES"), &account{sessions: map[uint64]uint32{}}, &monitor{out: io.Discard}
	waitsFor := func(mu sync.Locker, name string, use func()) {
		done := make(chan bool, 1)
		mu.Lock()
		go func() { use(); done <- true }()
		eventually(t, name+" to wait or end", func() bool { return queued()+len(done) > 0 })
		equal(t, name+" runs while its mutex is held", len(done) > 0, false)
		mu.Unlock()
		<-done
	}
	waitsFor(&s.fs.free.mu, "allocate", func() { direct(s, "FS_CREATE a") })
	waitsFor(&s.fs.free.mu, "release", func() { direct(s, "FS_DELETE a") })
	waitsFor(&acct.mu, "spend", func() { acct.spend(0, 1) })
	waitsFor(&acct.mu, "addSession", func() { acct.addSession(0, 0) })
	waitsFor(&m.mu, "trace", func() { m.trace("") })
}

// ---- Programs --------------------------------------------------------------

var buildPrograms = sync.OnceValue(func() error {
	for _, name := range []string{"fs", "createfs", "showfs"} {
		os.Stat(name + ".go") // so that go test's cache knows that it matters
		if out, err := exec.Command("go", "build", "-o", programDir, name+".go").CombinedOutput(); err != nil {
			return fmt.Errorf("building %s: %v\n%s", name, err, out)
		}
	}
	return nil
})

// command prepares a program to run in an empty folder, with FS_CRYPT=AES.
func command(t testing.TB, stdin, name string, args ...string) *exec.Cmd {
	must(t, buildPrograms())
	ctx, cancel := context.WithTimeout(context.Background(), hang)
	if _, isBenchmark := t.(*testing.B); isBenchmark {
		ctx = context.WithoutCancel(ctx)
	}
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, filepath.Join(programDir, name), args...)
	cmd.Dir, cmd.Stdin, cmd.Env = t.TempDir(), strings.NewReader(stdin), []string{"FS_CRYPT=AES"}
	return cmd
}

func withEnv(cmd *exec.Cmd, settings ...string) *exec.Cmd {
	cmd.Env = append(cmd.Env, settings...)
	return cmd
}

// after makes the shell run setup first, such as a ulimit.
func after(setup string, cmd *exec.Cmd) *exec.Cmd {
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", setup + ` && exec "$@"`, "sh"}, cmd.Args...)
	return cmd
}

func run(t testing.TB, cmd *exec.Cmd, wantStatus int) (stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != wantStatus {
		t.Fatalf("%q: %v, but want exit status %d\n%s", cmd.Args[1:], err, wantStatus, errs.String())
	}
	return out.String(), errs.String()
}

// succeeds returns standard output, and fails returns standard error.
func succeeds(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	stdout, _ := run(t, cmd, 0)
	return stdout
}

func fails(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	_, stderr := run(t, cmd, 1)
	return stderr
}

// A daemon is a server process. Its standard output goes to a file.
type daemon struct {
	*exec.Cmd
	address, stdout string
	stderr          transcript
}

func launch(t testing.TB, cmd *exec.Cmd) *daemon {
	t.Helper()
	d := &daemon{Cmd: cmd, stdout: tempFile(t, nil)}
	out, err := os.Create(d.stdout)
	must(t, err)
	defer out.Close()
	cmd.Stdout, cmd.Stderr = out, &d.stderr
	must(t, cmd.Start())
	t.Cleanup(d.stop)
	portLine := regexp.MustCompile(`\n@@@ port (\d+)\n`)
	eventually(t, "the port line", func() bool {
		if port := portLine.FindSubmatch(readFile(t, d.stdout)); port != nil {
			d.address = "127.0.0.1:" + string(port[1])
		}
		return d.address != ""
	})
	return d
}

func (d *daemon) stop() {
	d.Process.Kill()
	d.Wait()
}

func serverCommand(t testing.TB, image string, flags ...string) *exec.Cmd {
	return command(t, passwords, "fs", slices.Concat([]string{"-disk", image}, flags, []string{"127.0.0.1:0"})...)
}

// A person runs the client as user1.
type person struct {
	t                   testing.TB
	address, cipherName string
}

func (p person) command(stdin string, args ...string) *exec.Cmd {
	cmd := command(p.t, stdin, "fs", append([]string{"client", p.address, "user1"}, args...)...)
	return withEnv(cmd, "FS_PASSWORD=password1", "FS_CRYPT="+p.cipherName)
}

func (p person) ok(stdin string, args ...string) string {
	p.t.Helper()
	return succeeds(p.t, p.command(stdin, args...))
}

func (p person) fails(stdin string, args ...string) string {
	p.t.Helper()
	return fails(p.t, p.command(stdin, args...))
}

// spareLogin returns a setting of USER, and the default image that goes with it.
func spareLogin(t *testing.T) (setting, image string) {
	login := fmt.Sprintf("test%d%s", os.Getpid(), t.Name())
	image = "/tmp/fs_tmp." + login + ".disk"
	t.Cleanup(func() { os.Remove(image) })
	return "USER=" + login, image
}

func TestFirstRun(t *testing.T) {
	login, image := spareLogin(t)
	contains(t, fails(t, withEnv(command(t, "", "showfs"), login)), "does not exist")
	cmd := command(t, string(readFile(t, "passwords.example")), "fs", "127.0.0.1:0")
	cmd.Env = []string{login}
	d := launch(t, cmd)
	p := person{t, strings.TrimPrefix(d.address, "127.0.0.1:"), ""}
	p.ok("hello\n", "put", "notes")
	equal(t, "get", p.ok("", "get", "notes"), "hello\n")
	d.stop()
	equal(t, "log", d.stderr.take(),
		fmt.Sprintf("fs: created an empty flat image at %q\nfs: serving %[1]q: flat edition, GCM cipher", image))
	info, err := os.Stat(image)
	must(t, err)
	equal(t, "mode", info.Mode(), 0o600)

	stdout, stderr := run(t, withEnv(exec.Command("go", "run", "showfs.go"), append(os.Environ(), login)...), 0)
	equal(t, "dump", stdout, "entry 0: file notes, owner user1, size 6, inode block 1\ndata disk blocks: 3 \nhello\n\n")
	contains(t, stderr, "showfs: flat edition, 1 files, 4092 blocks free\n")
	succeeds(t, withEnv(command(t, "", "createfs"), login))
	equal(t, "dump after createfs", succeeds(t, withEnv(command(t, "", "showfs"), login)), "")
}

func TestBadStarts(t *testing.T) {
	image := tempFile(t, emptyImage(flat))
	contains(t, fails(t, withEnv(serverCommand(t, image), "FS_CRYPT=aes")), `FS_CRYPT is "aes", but must be`)
	contains(t, fails(t, command(t, "", "fs", "-disk", image, "127.0.0.1:0")), "no users")
	contains(t, fails(t, command(t, passwords, "fs", "127.0.0.1:0", "-quiet")), "flags go before the port")
	equal(t, "the addresses of a bare port, and of none", withHost("", "8000")+" "+withHost("", ""), ":8000 :")
	contains(t, fails(t, command(t, passwords, "fs", "-disk", image, "99999")), "address 99999: invalid port")
	contains(t, fails(t, after("exec </dev/zero", serverCommand(t, image))), "the password file may have at most 1048576 bytes")
	contains(t, fails(t, serverCommand(t, tempFile(t, nil))), "wrong size: 0 bytes")
	contains(t, fails(t, serverCommand(t, filepath.Join(t.TempDir(), "no", "image"))), "cannot create the image")
}

func TestImageGuards(t *testing.T) {
	login, image := spareLogin(t)
	sample := sampleImage(t, tree)
	refusedBy := func(reason string, programs ...string) {
		t.Helper()
		for _, name := range programs {
			cmd := withEnv(command(t, passwords, name), login)
			if name == "fs" {
				cmd.Args = append(cmd.Args, "127.0.0.1:0")
			}
			contains(t, fails(t, cmd), reason)
		}
		equal(t, "the image is untouched", bytes.Equal(readFile(t, image), sample), true)
	}
	must(t, os.Symlink(tempFile(t, sample), image))
	refusedBy("is a symbolic link", "fs", "createfs", "showfs")

	must(t, os.Remove(image))
	must(t, os.WriteFile(image, sample, 0o600))
	d := launch(t, serverCommand(t, image))
	refusedBy("in use", "fs", "createfs")
	succeeds(t, withEnv(command(t, "", "showfs"), login))
	d.stop()

	link, foreign := filepath.Join(t.TempDir(), "link"), tempFile(t, sample) // these folders are not sticky
	must(t, os.Symlink(foreign, link))
	os.Chown(foreign, os.Geteuid()+1, -1) // only root can
	launch(t, serverCommand(t, link))
	if runtime.GOOS == "linux" {
		syncFolder("/proc") // like a shared folder, it cannot be synced
	}

	if os.Chown(image, os.Geteuid()+1, -1) != nil {
		t.Skip("only root can make another user's file")
	}
	refusedBy("belongs to another user", "fs", "createfs", "showfs")
}

func TestOutOfDescriptors(t *testing.T) {
	d := launch(t, after("ulimit -n 20", serverCommand(t, tempFile(t, emptyImage(flat)))))
	began, stalled := time.Now(), []net.Conn(nil)
	for range 30 {
		stalled = append(stalled, dial(t, d.address))
	}
	eventually(t, "three pauses", func() bool { return strings.Count(d.stderr.String(), "too many open files") >= 3 })
	equal(t, "it pauses between accepts", time.Since(began) >= 200*time.Millisecond, true) // a slow machine cannot fail this
	for _, conn := range stalled {
		conn.Close()
	}
	equal(t, "the next request", person{t, d.address, "AES"}.ok("", "send", "FS_SESSION 0 0"), "0 0\n")
}

func TestClosedOutput(t *testing.T) {
	cmd := serverCommand(t, tempFile(t, emptyImage(flat)), "-explain")
	out, err := cmd.StdoutPipe()
	cmd.Stderr = cmd.Stdout
	must(t, errors.Join(err, cmd.Start()))
	port := ""
	for err == nil && port != "port" {
		_, err = fmt.Fscan(out, &port)
	}
	fmt.Fscan(out, &port)
	out.Close()
	person{t, "127.0.0.1:" + port, "AES"}.ok("hello", "put", "a")
}

func TestQuietAndLocksFlags(t *testing.T) {
	d := launch(t, serverCommand(t, tempFile(t, emptyImage(flat)), "-quiet", "-locks", "-nosync"))
	person{t, d.address, "AES"}.ok("", "ls")
	d.stop()
	equal(t, "output", string(readFile(t, d.stdout)), "\n@@@ port "+strings.TrimPrefix(d.address, "127.0.0.1:")+"\n")
	contains(t, d.stderr.take(), "fs: connection 2 gets lock 0 (reading)\nfs: connection 2 releases lock 0 (reading)")
}

func TestSyncingIsTheDefault(t *testing.T) {
	for flags, want := range map[string]int{"-explain": 2, "-explain -nosync": 0} {
		d := launch(t, serverCommand(t, tempFile(t, emptyImage(tree)), strings.Fields(flags)...))
		person{t, d.address, "AES"}.ok("", "mkdir", "d")
		d.stop()
		equal(t, "syncs in a create, with "+flags, strings.Count(d.stderr.take(), " syncs\n"), want)
	}
}

// With I/Os of an hour each: mounting is not slowed, and two I/Os overlap.
func TestSlowFlag(t *testing.T) {
	d := launch(t, serverCommand(t, tempFile(t, emptyImage(tree)), "-slow", "1h"))
	p, k := person{t, d.address, "AES"}, newAESKey("", "password1")
	for session := range 2 {
		p.ok("", "send", "FS_SESSION 0 0")
		dial(t, d.address).Write(frame("user1", k.seal(fmt.Appendf(nil, "FS_LIST %d 1 /\x00", session), nil)))
	}
	count := func(event string) int {
		_, afterMount, _ := strings.Cut(string(readFile(t, d.stdout)), "@@@ port")
		return strings.Count(afterMount, event)
	}
	eventually(t, "both reads to begin", func() bool { return count("disk_readblock") == 2 })
	equal(t, "connections closed", count("close"), 2)
}

func TestCrashFlag(t *testing.T) {
	for writes, want := range map[string]string{"1": "0 files", "2": "0 files", "3": "1 files"} {
		image := tempFile(t, emptyImage(flat))
		d := launch(t, serverCommand(t, image, "-crash", writes))
		person{t, d.address, "AES"}.fails("", "put", "a")
		d.Wait()
		contains(t, d.stderr.take(), "crashing after disk write "+writes)
		equal(t, "writes", fmt.Sprint(strings.Count(string(readFile(t, d.stdout)), "disk_writeblock")), writes)
		_, summary := run(t, command(t, "", "showfs", "-disk", image), 0)
		contains(t, summary, want)
	}
}

func TestClientOnFlat(t *testing.T) {
	l, v := start(t, flat)
	p := person{t, l.address, "AES"}
	p.ok(text(1000), "put", "/a")
	p.ok("more", "append", "a")
	p.ok("", "put", "empty")
	l.spy.ios.take()
	contains(t, p.fails(text(63489), "put", "big"), "at most 63488 bytes")
	equal(t, "I/Os for a put that is too large", l.spy.ios.take(), "")
	contains(t, p.fails("other", "put", "a"), "already exists (put never overwrites)")
	contains(t, p.fails(text(62485), "append", "a"), "no room to grow")
	contains(t, p.fails("", "mkdir", "d"), "a flat image has no directories")
	contains(t, p.fails("", "put", "a b"), `name "a b" holds ' '`)
	for _, command := range []string{"get", "ls", "append", "rm"} {
		contains(t, p.fails("", command, "missing"), "it does not exist", "another user's", "or the server stopped")
	}
	equal(t, "get", p.ok("", "get", "/a"), text(1000)+"more")
	equal(t, "get", p.ok("", "get", "empty"), "")
	equal(t, "ls", p.ok("", "ls"), "f 1004 a\nf 0 empty\n")

	v.do("FS_CREATE /a", "FS_APPEND /a 5|slash", "FS_CREATE /", "FS_APPEND / 4|root") // now the slash matters
	equal(t, "get", p.ok("", "get", "/a")+p.ok("", "get", "/"), "slashroot")
	p.ok("", "rm", "/a")
	equal(t, "ls", p.ok("", "ls", "a"), "f 1004 a\n")
	v.do("FS_CREATE /x")
	contains(t, p.fails("new", "put", "/x"), "already exists")
	equal(t, "ls after put /x is refused", p.ok("", "ls"), "f 1004 a\nf 0 empty\nf 0 /x\nf 4 /\n")
}

// Each command makes at most five requests, reads no stranger's inode, and appends whole.
func TestClientsShareAFile(t *testing.T) {
	inBothEditions(t, func(t *testing.T, ed *edition) {
		l, _ := start(t, ed, func(s *server) { s.monitor.explain = true })
		l.login("user2").do(createOf(ed, "theirs"))
		p, appends := person{t, l.address, "AES"}, []*exec.Cmd(nil)
		for _, command := range []string{"put", "append", "get", "ls", "rm", "put"} {
			l.log.take()
			p.ok(text(1024), command, "/f")
			told := l.log.take()
			equal(t, command+" makes over five requests, or reads the stranger's inode", strings.Count(told, "asking") > 5 || strings.Contains(told, "block 1 "), false)
		}
		for _, letter := range "abcd" {
			appends = append(appends, p.command(strings.Repeat(string(letter), 8192), "append", "f"))
			must(t, appends[len(appends)-1].Start())
		}
		must(t, errors.Join(appends[0].Wait(), appends[1].Wait(), appends[2].Wait(), appends[3].Wait()))
		contains(t, p.ok("", "get", "f"), strings.Repeat("a", 8192), strings.Repeat("b", 8192), strings.Repeat("c", 8192), strings.Repeat("d", 8192))
	})
}

func TestClientOnTree(t *testing.T) {
	l, _ := start(t, tree)
	p := person{t, l.address, "AES"}
	p.ok("", "mkdir", "d/")
	p.ok("", "put", "d/d")
	contains(t, p.fails("", "get", "d"), "is a directory")
	_, stderr := run(t, p.command(text(1024), "put", "d/f"), 0)
	equal(t, "notice for whole blocks", stderr, "")
	_, stderr = run(t, p.command("end", "append", "/d/f"), 0)
	contains(t, stderr, "padded with 509 zero bytes")
	equal(t, "get", p.ok("", "get", "d/f"), text(1024)+"end"+strings.Repeat("\x00", 509))
	contains(t, p.fails("", "rm", "d"), "not empty")

	fill(t, l.s, 3)
	contains(t, p.fails(text(2000), "put", "d/g"), "the disk is full", "removed the unfinished file")
	equal(t, "ls", p.ok("", "ls", "/d"), "f 0 d\nf 1536 f\n")
}

func TestClientSend(t *testing.T) {
	p := person{t, newLoopback(t, emptyImage(flat), "CLEAR").address, "CLEAR"}
	equal(t, "session", p.ok("", "send", "FS_SESSION 0 0"), "0 0\n")
	equal(t, "create", p.ok("ignored", "send", "FS_CREATE 0 1 a"), "0 1\n")
	equal(t, "append", p.ok("a\x00c", "send", "FS_APPEND 0 2 a 3"), "0 2\n")
	equal(t, "read", p.ok("", "send", "FS_READ 0 3 a 0 3"), "0 3\na\x00c")
	contains(t, p.fails("", "send", "FS_READ 0 3 a 0 3"), "refused")
}

func TestClientFailures(t *testing.T) {
	l, _ := start(t, flat)
	p := person{t, l.address, "AES"}
	contains(t, fails(t, withEnv(p.command("", "ls"), "FS_PASSWORD=guess")), "the user or password is wrong", "FS_CRYPT is not AES", "or the server stopped")
	_, help := run(t, command(t, "", "fs", "client", "-h"), 0)
	contains(t, help, "usage:")
	d := launch(t, serverCommand(t, tempFile(t, emptyImage(flat)), "-crash", "4"))
	contains(t, person{t, d.address, "AES"}.fails("data", "put", "a"), "the file may still be there")
	contains(t, fails(t, withEnv(p.command("", "ls"), "FS_PASSWORD=")), "set FS_PASSWORD")
	contains(t, p.fails("", "cat", "a"), "usage:")
	contains(t, p.fails("", "get"), "usage:")

	impostor, err := listen("127.0.0.1:0")
	must(t, err)
	p.address = impostor.Addr().String()
	for response, want := range map[string]string{
		"3\x00abc":        "damaged or forged",
		"99999999999\x00": "cut short",
		"32\x00" + string(newAESKey("", "password1").seal([]byte("0 9\x00"), nil)): "answers some other request",
	} {
		go func() {
			if conn, err := impostor.Accept(); err == nil {
				l.s.receive(conn)
				conn.Write([]byte(response))
				conn.Close()
			}
		}()
		contains(t, p.fails("", "ls"), want)
	}
	impostor.Close()
	contains(t, p.fails("", "ls"), "cannot reach a server")
}

// terminal opens a pseudo-terminal: a program gets tty, and the test reads screen.
func terminal(t *testing.T) (screen, tty *os.File) {
	if runtime.GOOS != "linux" {
		t.Skip("opens a terminal the Linux way")
	}
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	const unlock, getNumber = 0x40045431, 0x80045430 // TIOCSPTLCK, TIOCGPTN
	var n uint32
	syscall.Syscall(syscall.SYS_IOCTL, screen.Fd(), unlock, uintptr(unsafe.Pointer(&n)))
	syscall.Syscall(syscall.SYS_IOCTL, screen.Fd(), getNumber, uintptr(unsafe.Pointer(&n)))
	tty, err = os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	t.Cleanup(func() { screen.Close(); tty.Close() })
	return screen, tty
}

func TestOnATerminal(t *testing.T) {
	shown := func(cmd *exec.Cmd) string {
		screen, tty := terminal(t)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = tty, tty, tty
		screen.WriteString("\x04") // Ctrl-D
		must(t, cmd.Run())
		tty.Close()
		out, _ := io.ReadAll(screen)
		return strings.ReplaceAll(string(out), "\r\n", "\n")
	}
	l, v := start(t, flat)
	v.do("FS_CREATE é\x1b[H", "FS_APPEND é\x1b[H 11|\t\u009b\xff\n\x00\x00\x00\x00\x00z")
	p := person{t, l.address, "AES"}
	equal(t, "ls", shown(p.command("", "ls")), "f 11 é·[H\n")
	equal(t, "get", shown(p.command("", "get", "é\x1b[H")), "\t··\n·····z")
	contains(t, shown(command(t, "", "showfs", "-disk", l.image)), `file é\x1b[H,`, "\t"+`\xc2\x9b\xff`+"\n"+`\x00{5}z`)

	l, _ = start(t, tree)
	p.address = l.address
	p.ok("hel", "put", "a")
	p.ok("lo", "append", "a")
	equal(t, "get from a tree", shown(p.command("", "get", "a")), "hello\n(left out 1019 zero bytes of padding: a tree file holds whole blocks)\n")
	contains(t, shown(p.command("", "put", "b")), "reading a file's data from standard input until Ctrl-D")
	equal(t, "put from /dev/null", shown(after("exec </dev/null", p.command("", "put", "c"))), "")
}

var sampleDump = strings.ReplaceAll(`/ (type d) (inode block 0)
	owner:_
	size: 1
	data disk blocks: 2_
	entry 0: d, inode block 1

/d (type d) (inode block 1)
	owner: user1
	size: 1
	data disk blocks: 4_
	entry 0: a, inode block 3
	entry 1: b, inode block 6

/d/a (type f) (inode block 3)
	owner: user1
	size: 1
	data disk blocks: 5_
`+blockOf("a")+`

/d/b (type f) (inode block 6)
	owner: user1
	size: 0
	data disk blocks:_


4089 disk blocks free
`, "_", " ")

func TestShowfs(t *testing.T) {
	image := tempFile(t, sampleImage(t, flat))
	equal(t, "flat dump", succeeds(t, command(t, "", "showfs", "-disk", image)),
		"entry 0: file a, owner user1, size 6, inode block 1\ndata disk blocks: 3 \nhi\x00\x1b[H\n"+
			"entry 1: file b, owner user1, size 0, inode block 4\ndata disk blocks: \n\n")

	raw := sampleImage(t, tree)
	equal(t, "tree dump", succeeds(t, command(t, "", "showfs", "-disk", tempFile(t, raw))), sampleDump)
	put32(raw, 3*512+16, 130) // move /d/a's data
	dots := func(n int) string { return strings.Repeat(".", n) }
	equal(t, "map", succeeds(t, command(t, "", "showfs", "-map", "-disk", tempFile(t, raw))),
		"   0  RDdFd.F"+dots(57)+"\n  64  "+dots(64)+"\n 128  ..f"+dots(61)+"\n 192  (61 free rows)\n"+
			"R root  D directory inode  d directory data  F file inode  f file data  . free\n")
}

func TestCreatefs(t *testing.T) {
	image := filepath.Join(t.TempDir(), "image")
	succeeds(t, command(t, "", "createfs", "-disk", image, "-tree"))
	equal(t, "empty tree", succeeds(t, command(t, "", "showfs", "-disk", image)),
		"/ (type d) (inode block 0)\n\towner: \n\tsize: 0\n\tdata disk blocks: \n\n4095 disk blocks free\n")
	info, err := os.Stat(image)
	must(t, err)
	equal(t, "mode", info.Mode(), 0o600)

	for _, ed := range []*edition{flat, tree} {
		old := tempFile(t, sampleImage(t, ed))
		succeeds(t, command(t, "", "createfs", "-disk", old))
		equal(t, "after replacing", newLoopback(t, readFile(t, old), "AES").login("user1").do("FS_LIST /"), "flat\n")
	}
	for _, precious := range [][]byte{[]byte("my thesis"), noise()} {
		path := tempFile(t, precious)
		contains(t, fails(t, command(t, "", "createfs", "-disk", path)), "not an image")
		equal(t, "the file is untouched", bytes.Equal(readFile(t, path), precious), true)
	}

	missing, old := filepath.Join(t.TempDir(), "image"), tempFile(t, emptyImage(tree))
	for _, path := range []string{missing, tempFile(t, nil), old} {
		before, errBefore := os.ReadFile(path)
		contains(t, fails(t, after("ulimit -f 1000", command(t, "", "createfs", "-disk", path))), "file too large")
		now, errNow := os.ReadFile(path)
		equal(t, "running out of space changes nothing", bytes.Equal(now, before) && (errNow == nil) == (errBefore == nil), true)
	}

	link := filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(image, link))
	os.Chown(image, os.Geteuid()+1, -1) // only root can
	succeeds(t, command(t, "", "createfs", "-disk", link))
	equal(t, "the link's target is now flat", readFile(t, image)[0], 0)
	must(t, os.Symlink(link, missing))
	must(t, os.Chmod(filepath.Dir(link), 0o700|os.ModeSticky))
	contains(t, fails(t, command(t, "", "createfs", "-disk", missing)), `link": it is a symbolic link`)
}

func TestDumpRoundTrip(t *testing.T) {
	l, v := start(t, tree)
	for i := range 20 {
		v.do(fmt.Sprintf("FS_CREATE /%d,\xff\x1b(é) f", i))
	}
	v.do("FS_DELETE /3,\xff\x1b(é)", "FS_CREATE /d d", "FS_CREATE /d/dump f", "FS_DELETE /9,\xff\x1b(é)",
		extendOf(tree, "d/dump", sampleDump[:512]), extendOf(tree, "d/dump", "\r\n"+text(508)+"\n\r"))
	dump := succeeds(t, command(t, "", "showfs", "-disk", l.image))

	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(sampleDump) }
	spaced := edit(blockOf("a"), " \t"+text(508)+"\n ")
	for _, c := range []struct{ given, want string }{
		{dump, dump},
		{"$ showfs\r\n\n~$ " + dump + "showfs: 4 blocks free\n$ ", dump},
		{edit("\t", "", " ", " \t ", "\n\n", " \n \n\n  "), sampleDump},
		{edit("\t", "\u00a0   ", ": ", ":", "\n\n\n", "\n", "\n\n", "\n"), sampleDump},
		{strings.ReplaceAll(spaced, "\n\n/", "\n \n\n /"), spaced},
		{nestedDump(59, 59, 7), nestedDump(59, 59, 7)},
		{"\uFEFF" + strings.ReplaceAll(sampleDump, "\n", "\r\n"), sampleDump}, // its data has no line ends
		{strings.TrimSpace(strings.ReplaceAll(sampleDump, " \n", "\n")), sampleDump},
	} {
		image := filepath.Join(t.TempDir(), "image")
		succeeds(t, command(t, "", "createfs", "-disk", image, tempFile(t, []byte(c.given))))
		equal(t, "dump", succeeds(t, command(t, "", "showfs", "-disk", image)), c.want)
		newLoopback(t, readFile(t, image), "AES").login("user1").do("FS_CREATE /new f")
	}
	_, stderr := run(t, command(t, "", "createfs", "-disk", tempFile(t, nil), tempFile(t, []byte(edit("a\n", "a\n\n")))), 0)
	contains(t, stderr, `"/d/a": ignoring extra white space after its 512 bytes`)
}

func TestDumpOnStandardInput(t *testing.T) {
	const empty, restored = "4095 blocks free", "4089 blocks free"
	for _, c := range []struct{ script, input, want, stdout, stderr string }{
		{`"$@" < input`, sampleDump, restored, "", "created a tree image"},
		{`"$@" -tree < input`, "$ showfs\n" + sampleDump, restored, "", "created a tree image"},
		{`cat input | "$@" -`, sampleDump, restored, "", "created a tree image"},
		{`cat input | { "$@"; cat; }`, sampleDump, empty, sampleDump, "add the argument -"},
		{`{ "$@"; cat; } < input`, "the script's\n", empty, "the script's\n", "an empty flat image"},
		{`{ read line; "$@"; cat; } < input`, "a line\n" + sampleDump, empty, sampleDump, "an empty flat image"},
		{`mkfifo idle && "$@" <> idle`, "", empty, "", "an empty flat image"},
		{`"$@" <&-`, "", empty, "", "an empty flat image"},
		{`"$@" && ! "$@" < input`, sampleDump[:400], empty, "", "standard input, line 18: want 512 bytes"},
		{`"$@" && ! "$@" < input`, inUTF16("\uFEFF"+sampleDump, binary.LittleEndian), empty, "", "converted to UTF-16"},
		{`"$@" && ! "$@" < input`, "entry 0: file a, owner user1, size 0", empty, "", "this is a flat dump"},
	} {
		image := tempFile(t, nil)
		cmd := after(c.script+"; exit; :", command(t, "", "createfs", "-disk", image))
		must(t, os.WriteFile(filepath.Join(cmd.Dir, "input"), []byte(c.input), 0o600))
		stdout, stderr := run(t, cmd, 0)
		equal(t, "the input that is left by "+c.script, stdout, c.stdout)
		_, summary := run(t, command(t, "", "showfs", "-disk", image), 0)
		contains(t, c.script+": "+stderr+summary, c.stderr, c.want)
	}
}

// nestedDump is the dump of a chain of directories with names of these lengths.
func nestedDump(lengths ...int) string {
	dump, path := "/ (type d) (inode block 0)\n\towner: \n", ""
	for i, n := range lengths {
		name := longName(n)
		path += "/" + name
		dump += fmt.Sprintf("\tsize: 1\n\tdata disk blocks: %d \n\tentry 0: %s, inode block %d\n\n", 2*i+1, name, 2*i+2)
		dump += fmt.Sprintf("%s (type d) (inode block %d)\n\towner: user1\n", path, 2*i+2)
	}
	return dump + fmt.Sprintf("\tsize: 0\n\tdata disk blocks: \n\n%d disk blocks free\n", 4095-2*len(lengths))
}

func TestMalformedDumps(t *testing.T) {
	old := sampleImage(t, flat)
	image := tempFile(t, old)
	edit := func(from, to string) string { return strings.Replace(sampleDump, from, to, 1) }
	for dump, want := range map[string]string{
		"":                                                    "line 1: want",
		"entry 0: file a, owner user1":                        "line 1: this is a flat dump",
		"\xff\xfe/\x00":                                       "line 1: the dump was converted to UTF-16",
		edit("type d", "type f"):                              "line 1: the root must be a directory",
		edit("owner: \n", "owner: me\n"):                      "line 2: the root has no owner",
		edit("size: 1", "size: 125"):                          "line 3: 125 is out of range",
		edit("size: 1", "size: 2"):                            "line 4: the size is 2, but 1 blocks",
		edit("blocks: 2", "blocks: 4096"):                     "line 4: 4096 is out of range",
		edit("entry 0: d", "entry 8: d"):                      "line 5: entry 8 is beyond",
		edit(": d,", ": d/e,"):                                "line 5: want",
		edit(": d,", ": "+blockOf("d")+","):                   "line 5: the name is over 59",
		edit("(inode block 1)", "(inode 1)"):                  "line 7: want",
		edit("/d (", "/e ("):                                  `line 7: want "/d", inode block 1`,
		edit("user1", "elevenbytes"):                          "line 8: the owner must be",
		edit("a, inode block 3", "a, inode block 1"):          "line 11: block 1 is used twice",
		edit("entry 1: b", "entry 0: b"):                      "line 12: entry 0 is out of order",
		edit("entry 1: b", "entry 1: a"):                      `line 12: name "a" is there twice`,
		edit("aaa", "aa"):                                     "line 18: want 512 bytes of data",
		sampleDump[:400]:                                      "line 18: want 512 bytes of data",
		edit("4089", "4088"):                                  "line 26: the dump leaves 4089 blocks free",
		sampleDump + "$\n" + sampleDump:                       "line 28: more of a dump follows",
		"$\n" + edit("(type", "(typo") + sampleDump:           "line 2: want",
		"$\n" + edit("/ (", "(") + sampleDump:                 "line 2: want",
		edit("aaa", "aaaa"):                                   "line 18: want 512 bytes of data",
		edit("a\n", "  \n"):                                   "line 18: want 512 bytes of data",
		nestedDump(59, 59, 8):                                 "line 19: the path is over 128 bytes",
		strings.ReplaceAll(edit("aaa", "a\na"), "\n", "\r\n"): "line 18: the dump's line ends were converted",
	} {
		contains(t, fails(t, command(t, "", "createfs", "-disk", image, tempFile(t, []byte(dump)))), want)
	}
	contains(t, fails(t, command(t, "", "createfs", "-disk", image, "/dev/zero")), `"/dev/zero" is over 16 MiB`)
	equal(t, "the old image is untouched", bytes.Equal(readFile(t, image), old), true)
}

// The appendix's programs are outside the package, so their tests are run by name.
func TestAppendix(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"fatfs", "yfs"} {
		files := []string{"appendix/" + name + ".go", "appendix/" + name + "_test.go", "appendix/README.md"}
		for _, file := range files {
			readFile(t, file) // so that go test's cache knows that it matters
		}
		if out, err := exec.Command("go", "test", files[0], files[1]).CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", name, err, out)
		}
	}
}

// ---- Fuzzing ---------------------------------------------------------------
//
// A plain go test runs the seeds. To search, use go test -run '^$' -fuzz FuzzFrame.

// Whatever is accepted must be spelled exactly as a client would spell it.
func FuzzFrame(f *testing.F) {
	l, _ := start(f, flat)
	keys := []key{newClearKey("", "password1"), newAESKey("", "password1")}
	for _, k := range keys {
		f.Add(frame("user1", k.seal([]byte("FS_SESSION 0 0\x00"), nil)))
	}
	for _, seed := range []string{"", "user1 0\x00", "user1 01\x00x", "user1 64000\x00x", "user1 -1\x00", " \x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		acct, sealed, err := l.s.receive(bytes.NewReader(raw))
		if err != nil {
			return
		}
		equal(t, "the frame is spelled exactly", bytes.HasPrefix(raw, frame(acct.name, sealed)), true)
		for _, k := range keys {
			if opened, ok := k.open(sealed, nil); ok {
				equal(t, "sealed again", string(k.seal(opened, nil)), string(sealed))
			}
		}
	})
}

// A refused request writes nothing, and an answered one leaves a sound image.
func FuzzRequest(f *testing.F) {
	starts := [][]byte{sampleImage(f, flat), sampleImage(f, tree)}
	for _, seed := range []string{
		"FS_SESSION 0 0\x00", "FS_READ 0 1 a 1 5\x00", "FS_APPEND 0 1 a 2\x00hi", "FS_CREATE 0 1 c\x00", "FS_DELETE 0 1 a\x00",
		"FS_READBLOCK 0 1 /d/a 0\x00", "FS_WRITEBLOCK 0 1 /d/b 0\x00" + blockOf("x"), "FS_CREATE 0 1 /d/c d\x00",
		"FS_DELETE 0 1 /d/a\x00", "FS_LIST 0 1 /\x00", "FS_READ 0 1 a 4294967295 2\x00", "FS_LIST 0 1 //", "\x00",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		for _, start := range starts {
			s := mounted(t, &memory{base: start}, "AES")
			wrote := false
			c := &caller{user: "user1", watch: func(s step) { wrote = wrote || s.verb == writes }}
			_, err := s.answer(c, &account{sessions: map[uint64]uint32{0: 0}}, message)
			if err != nil && (wrote || strings.ContainsFunc(err.Error(), unprintable)) {
				t.Fatalf("refused with %q; wrote to the disk: %v", err, wrote)
			}
			must(t, soundness(s.fs))
		}
	})
}

// The input is the start of an image. If it mounts, it can be served.
func FuzzMount(f *testing.F) {
	for _, ed := range []*edition{flat, tree} {
		f.Add(sampleImage(f, ed)[:7*blockSize])
	}
	f.Add([]byte("d\x00..........\x01\x00\x00\x00\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, head []byte) {
		m := &memory{base: make([]byte, diskBlocks*blockSize)}
		copy(m.base, head)
		if _, err := mount(&caller{}, &disk{device: m}); err != nil {
			equal(t, "the error is plain text", strings.ContainsFunc(err.Error(), unprintable), false)
			return
		}
		s := mounted(t, m, "AES")
		ed := s.fs.edition
		files, _, err := m.files()
		must(t, err)
		for path := range files {
			name := strings.TrimPrefix(path, "/")
			direct(s, extendOf(ed, name, blockOf("x")))
			direct(s, "FS_DELETE "+pathOf(ed, name))
		}
		direct(s, createOf(ed, "new"))
		must(t, soundness(s.fs))
	})
}

// ---- Benchmarks ------------------------------------------------------------
//
// Each compares two things in turns within one run, and reports their ratio.

// runFloor is the least that any server must do: accept, read, send twice, close.
// Its two responses, to a read and to a write, are sealed beforehand.
func runFloor() {
	k := newAESKey("", "password1")
	toRead, toWrite := k.seal([]byte("0 1000\x00"+blockOf("x")), nil), k.seal([]byte("0 1000\x00"), nil)
	listener, err := listen("127.0.0.1:0")
	check(err)
	fmt.Printf("\n@@@ port %d\n", listener.Addr().(*net.TCPAddr).Port)
	for {
		conn, err := listener.Accept()
		check(err)
		go func() {
			defer conn.Close()
			response := toRead
			if n, _ := conn.Read(make([]byte, 1024)); n > blockSize {
				response = toWrite
			}
			conn.Write([]byte(strconv.Itoa(len(response)) + "\x00"))
			conn.Write(response)
		}()
	}
}

// A load is clients that each make three block reads to one write, on one of
// eight files, two levels deep.
type load struct {
	b       *testing.B
	server  *daemon
	clients []*client
}

func newLoad(b *testing.B, cipherName string, clients int, flags ...string) load {
	d := launch(b, withEnv(serverCommand(b, tempFile(b, emptyImage(tree)), flags...), "FS_CRYPT="+cipherName))
	l, k := load{b: b, server: d}, ciphers[cipherName]("user1", "password1")
	for range clients {
		c := &client{address: d.address, user: "user1", key: k}
		_, err := c.try("FS_SESSION", "", nil, "")
		must(b, err)
		l.clients = append(l.clients, c)
	}
	for i, c := range l.clients[:8] {
		l.send(c, fmt.Sprintf("FS_CREATE /d%d d", i))
		l.send(c, fmt.Sprintf("FS_CREATE /d%d/f f", i))
		l.send(c, fmt.Sprintf("FS_WRITEBLOCK /d%d/f 0|%s", i, blockOf("x")))
	}
	return l
}

func floorLoad(b *testing.B) load {
	l := load{b: b, server: launch(b, withEnv(exec.Command(os.Args[0]), "FS_TEST_ROLE=floor"))}
	for range 8 {
		l.clients = append(l.clients, &client{address: l.server.address, user: "user1", key: newAESKey("", "password1")})
	}
	return l
}

func (l load) send(c *client, request string) {
	c.sequence++
	if _, err := c.exchange([]byte(message(request, fmt.Sprint(c.session), int(c.sequence)))); err != nil {
		l.b.Error(err)
	}
}

// turn makes 640 requests, shared among the clients.
func (l load) turn() {
	var wg sync.WaitGroup
	for i, c := range l.clients {
		wg.Add(1)
		go func() {
			defer wg.Done()
			read := fmt.Sprintf("FS_READBLOCK /d%d/f 0", i%8)
			write := fmt.Sprintf("FS_WRITEBLOCK /d%d/f 0|%s", i%8, blockOf("y"))
			for range 640 / 4 / len(l.clients) {
				for _, request := range []string{read, read, read, write} {
					l.send(c, request)
				}
			}
		}()
	}
	wg.Wait()
}

// compare reports how fast subject is, as a fraction of base: the median turn.
func compare(b *testing.B, base, subject func()) {
	var ratios []float64
	for b.Loop() {
		begin := time.Now()
		base()
		middle := time.Now()
		subject()
		ratios = append(ratios, float64(middle.Sub(begin))/float64(time.Since(middle)))
	}
	slices.Sort(ratios)
	b.ReportMetric(ratios[len(ratios)/2], "ratio")
	b.ReportMetric(0, "ns/op") // hides it
}

func BenchmarkAgainstFloor(b *testing.B) {
	for _, c := range []struct{ name, cipherName, flags string }{
		{"quiet", "AES", "-quiet -nosync"},
		{"traced", "AES", "-nosync"},
		{"GCM", "GCM", "-quiet -nosync"},
		{"synced", "AES", "-quiet"},
	} {
		b.Run(c.name, func(b *testing.B) {
			compare(b, floorLoad(b).turn, newLoad(b, c.cipherName, 8, strings.Fields(c.flags)...).turn)
		})
	}
}

func BenchmarkEightyClientsAgainstEight(b *testing.B) {
	compare(b, newLoad(b, "AES", 8, "-quiet", "-nosync").turn, newLoad(b, "AES", 80, "-quiet", "-nosync").turn)
}

// The slowest disk to mount is all inodes and directories. The base reads every
// block and does nothing else.
func BenchmarkMountAgainstReading(b *testing.B) {
	l, _ := start(b, tree)
	for i := 0; freeBlocks(l.s) > 1; i++ {
		direct(l.s, fmt.Sprintf("FS_CREATE /d%d d", i/64))
		direct(l.s, fmt.Sprintf("FS_CREATE /d%d/f%d f", i/64, i))
	}
	l.s.fs.disk.device, l.s.fs.disk.nosync = l.spy.device, true
	compare(b, func() {
		for at := range blockNum(diskBlocks) {
			l.s.fs.disk.readBlock(&caller{}, at, "data")
		}
	}, func() {
		_, err := mount(&caller{}, l.s.fs.disk)
		must(b, err)
	})
}

// Each stalled connection has promised the largest request and sent one byte.
func BenchmarkWith5000Stalled(b *testing.B) {
	base := newLoad(b, "AES", 8, "-quiet", "-nosync")
	burdened := newLoad(b, "AES", 8, "-quiet", "-nosync")
	for range 5000 {
		dial(b, burdened.server.address).Write([]byte("user1 64000\x00x"))
	}
	compare(b, base.turn, burdened.turn)
	equal(b, "the run outlasted the stalled connections", strings.Contains(burdened.server.stderr.String(), "timeout"), false)
	b.ReportMetric(residentMB(b, burdened.server.Cmd), "MB")
	b.ReportMetric(residentMB(b, burdened.server.Cmd)/residentMB(b, base.server.Cmd), "memory-ratio")
}

// The base is a server with an empty tree.
func BenchmarkDeepestTreeMemory(b *testing.B) {
	raw := deepestTree()
	base, showfs := residentMB(b, launch(b, serverCommand(b, tempFile(b, emptyImage(tree)))).Cmd), command(b, "", "showfs", "-disk", tempFile(b, raw))
	out, err := showfs.StdoutPipe()
	must(b, errors.Join(err, showfs.Start()))
	_, err = io.CopyN(io.Discard, out, 125e6) // nearly all, so showfs is still there to measure
	must(b, err)
	b.ReportMetric(residentMB(b, showfs)/base, "showfs-ratio")
	b.ReportMetric(residentMB(b, launch(b, serverCommand(b, tempFile(b, raw))).Cmd)/base, "server-ratio")
	b.ReportMetric(base, "base-MB")
	out.Close()
}

func residentMB(b *testing.B, cmd *exec.Cmd) float64 {
	kilobytes, err := strconv.Atoi(strings.TrimSpace(succeeds(b, exec.Command("ps", "-o", "rss=", "-p", fmt.Sprint(cmd.Process.Pid)))))
	must(b, err)
	return float64(kilobytes) * 1024 / 1e6
}
