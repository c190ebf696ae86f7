//go:build checker

package main

// The rewritten fs.go calls the exported functions here, at each use of memory that
// threads may share. Each returns its first argument. What, as in "count (fs.go:12)",
// is for a story.

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"reflect"
	"slices"
	"strings"
	"unsafe"
)

func Use[T any](p *T, mode accessMode, what string) *T {
	if running.caresFor(mode) && p != nil {
		running.use(regionAt(unsafe.Pointer(p), reflect.TypeFor[T](), 1), mode, what, nil)
	}
	return p
}

func UseSlice[S ~[]E, E any](s S, mode accessMode, what string) S {
	if running.caresFor(mode) {
		running.use(regionAt(unsafe.Pointer(unsafe.SliceData(s)), reflect.TypeFor[E](), len(s)), mode, what, nil)
	}
	return s
}

// UseMap treats a map as one variable, as Go does. A write depends on what was there.
func UseMap[M ~map[K]V, K comparable, V any](m M, mode accessMode, what string) M {
	if running.caresFor(mode) && m != nil {
		running.use(regionOfMap(reflect.ValueOf(m)), mode|Reads, what, func() func() {
			old := maps.Clone(m)
			return func() { clear(m); maps.Copy(m, old) }
		})
	}
	return m
}

// UseReceiver comes before a call, through an interface, of a method that may copy a T.
func UseReceiver[T, I any](receiver I, what string) I {
	if p, ok := any(receiver).(*T); ok {
		Use(p, Reads, what)
	}
	return receiver
}

// Copy stands in for copy.
func Copy[E any](whatTo, whatFrom string, to, from []E) int {
	n := min(len(to), len(from))
	return copy(UseSlice(to[:n], Writes, whatTo), UseSlice(from[:n], Reads, whatFrom))
}

// Assigned follows an assignment that has n writes of mode Later. Their addresses are
// worked out before the calls on its right side, which may take locks.
func Assigned(n int) {
	if th := running; th != nil {
		first := max(0, len(th.laterWrites)-n)
		for _, write := range th.laterWrites[first:] {
			write()
		}
		th.laterWrites = th.laterWrites[:first]
	}
}

// Postponed is deferred just after a call that has accesses of mode Deferred, and so runs just before it.
func Postponed() func() {
	var accesses []func()
	if th := running; th != nil {
		accesses, th.postponed = th.postponed, nil
	}
	return func() {
		for _, access := range accesses {
			access()
		}
	}
}

// caresFor says whether an access matters. A thread that runs alone cannot race.
func (th *thread) caresFor(mode accessMode) bool {
	return th != nil && (!th.isAlone() || mode&Writes != 0)
}

// use records an access. If r cannot be copied as it is, save does that.
func (th *thread) use(r region, mode accessMode, what string, save func() (restore func())) {
	m := th.st.memory
	if mode&Deferred != 0 {
		th.postponed = append(th.postponed, func() { th.use(r, mode&^Deferred, what, save) })
		return
	}
	if mode&Later != 0 && !th.isAlone() {
		th.logUndo(r, save)
		var then uint64
		if mode&Reads != 0 {
			then = m.hashOfRead(r)
		}
		th.laterWrites = append(th.laterWrites, func() { th.observe(then); th.use(r, mode&^Later, what, save) })
		return
	}
	if r.size == 0 {
		return
	}
	if mode&Writes != 0 && !th.isStopped && program.packageMemory.has(r.start) {
		th.refusePackageVariable(r)
	}
	if kind := r.of.Kind(); kind == reflect.Struct || kind == reflect.Array {
		th.checkUseOfWhole(r.span, mode, what)
	}
	if th.isAlone() {
		th.logUndo(r, save)
		return
	}
	if mode&Reads != 0 {
		th.observe(m.hashOfRead(r))
	}
	if mode&Writes != 0 {
		th.observe(0) // so that each new cell gets a name of its own
		if m.noteWrite(r, th.tag()) {
			th.logUndo(r, save)
		}
	}
	th.ticks += ticksOfAccess
	th.st.work += len(m.cells) / 256 // so many are slow to look through
	th.logAccess(r.span, mode, what)
}

func (th *thread) refusePackageVariable(r region) {
	const advice = "The checker starts many servers in one program, and they would all share it.\nRemove it, or make it a field of fileSystem."
	for _, v := range program.variables {
		if addressesOfVariables(v).has(r.start) {
			th.giveUp("%v changes the package variable %s, which %v declares.\n%s", callSite(), v.name, v.line, advice)
		}
	}
	th.giveUp("%v changes what a package variable has led to.\n%s", callSite(), advice)
}

// checkUseOfWhole looks at a struct or an array that is copied or assigned. Go keeps the state of
// a mutex or a Cond in its own bytes, but the checker keeps that elsewhere.
func (th *thread) checkUseOfWhole(whole span, mode accessMode, what string) {
	for _, h := range th.st.holds {
		switch {
		case !whole.overlaps(span{h.lock, 1}):
		case mode&Writes != 0:
			th.abandon("%s assigns to %s, and so overwrites a mutex that %s has locked.\n"+
				"Go then forgets who holds it and who waits for it.", th.name, what, h.by.name)
		default:
			th.lockedCopy = what
		}
	}
	for _, sleeper := range th.st.threads {
		if mode&Writes != 0 && whole.overlaps(span{sleeper.sleepsOn, 1}) {
			th.abandon("%s assigns to %s, and so overwrites the Cond on which %s sleeps.\n"+
				"Go then forgets the sleeper, and nothing can wake it.", th.name, what, sleeper.name)
		}
	}
}

func (th *thread) logUndo(r region, save func() (restore func())) {
	switch m := th.st.memory; {
	case m == nil || r.size == 0 || !m.mayLast(r.start):
	case save != nil:
		m.undoLog = append(m.undoLog, save())
	default:
		_, restore := r.save()
		m.undoLog = append(m.undoLog, restore)
	}
}

func (th *thread) logAccess(s span, mode accessMode, what string) {
	st, a := th.st, access{span: s, mode: mode, thread: th.index, what: what}
	a.guards = st.races.guards[th.index]
	if th.isStopped {
		return
	}
	if th.isRecorded() {
		if mode&atomically != 0 {
			a.what = fmt.Sprintf("%s (%v)", what, callSite())
		}
		th.noteAccess(a)
	}
	if st.looksForRaces && st.races.race == nil {
		st.races.lookForRace(a)
		if st.races.race != nil {
			th.note(event{isRacing: true})
		}
	}
	if st.races.record(a) > maxAccesses {
		th.giveUp("one request uses over %d places in shared memory%s.\nIf that is a loop, it may have no end.",
			maxAccesses, linesOfServer())
	}
}

// noteAccess tells of an access if it looks like one of a data race, if it is a write inside a lock,
// or if it is what a mutex of the student's own is there to guard.
func (th *thread) noteAccess(a access) {
	isLike := func(b access) bool {
		return a.thread == b.thread && a.mode == b.mode && (a.what == b.what || a.mode&atomically != 0 && a.span == b.span)
	}
	if race := th.st.knownRace; race != nil && (isLike(race.first) || isLike(race.second)) {
		th.note(event{words: a.String()})
	} else if th.st.isLockTest && a.mode&Writes != 0 && a.mode&atomically == 0 {
		th.note(event{words: a.String(), isMinor: true})
	} else if !th.st.isLockTest && a.mode&atomically == 0 && th.isUnderOwnMutex() {
		guarded := a
		th.note(event{words: a.String(), guarded: &guarded})
	}
}

// isUnderOwnMutex looks at the last lock that th has taken. The inside of an inode's lock does not count.
// It allocates only the first thousand times, or an endless loop would be blamed for filling the memory.
func (th *thread) isUnderOwnMutex() bool {
	for i := len(th.st.holds) - 1; i >= 0; i-- {
		if h := &th.st.holds[i]; h.by == th && h.site == 0 {
			return false
		} else if h.by == th {
			th.st.guardedUses++
			return th.st.guardedUses <= 1000 && !isInsideInodeLock()
		}
	}
	return false
}

// Lend comes before another package, or append, is given a slice or a pointer. We cannot
// see what that code does. So it counts as reading all of it, and as writing what changes.
func Lend[T any](lent T, mode accessMode, what string) T {
	if th, v := running, reflect.ValueOf(lent); th != nil && mode&Deferred != 0 {
		th.postponed = append(th.postponed, func() { th.lend(v, what) })
	} else if th != nil {
		th.lend(v, what)
	}
	return lent
}

func (th *thread) lend(v reflect.Value, what string) {
	if th.st.memory == nil && !program.packageMemory.has(v.UnsafePointer()) {
		return
	}
	var regions []region
	if v.Kind() == reflect.Slice {
		regions = []region{regionAt(v.UnsafePointer(), v.Type().Elem(), v.Cap())}
	} else {
		regions = regionsFrom(v.Interface(), true)
	}
	for _, r := range regions {
		if r.size == 0 {
			continue
		}
		spendBytes(int(r.size))
		old, restore := r.save()
		th.loans = append(th.loans, loan{r, old, what})
		if m := th.st.memory; m != nil {
			m.undoLog = append(m.undoLog, restore)
		}
		if v.Kind() == reflect.Slice {
			r = regionAt(r.start, r.of, v.Len())
		}
		if !th.isAlone() {
			th.use(r, Reads, what, nil)
		}
	}
	if len(th.loans) > 64 {
		th.loans = th.loans[:copy(th.loans, th.loans[1:])] // a loop must not fill the memory
	}
}

// settle completes the record of what th has written. It comes before th synchronizes.
func (th *thread) settle() {
	loans := th.loans
	th.loans = loans[:0]
	for _, l := range loans {
		now, each := l.bytes(), int(l.of.Size())
		for at := 0; at < len(now); at += each {
			first := at
			for at < len(now) && string(now[at:at+each]) != string(l.old[at:at+each]) {
				at += each
			}
			if at > first {
				th.use(regionAt(unsafe.Pointer(&now[first]), l.of, (at-first)/each), Writes, l.what, nil)
			}
		}
	}
	if !th.isAlone() {
		th.st.memory.tagWrites(th.tag())
	}
}

// InOrder stands in for a map in a range, as a verdict must not depend on chance.
func InOrder[M ~map[K]V, K comparable, V any](m M) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		names := map[K]string{}
		for key := range m {
			names[key] = fmt.Sprintf("%#v", []any{key}) // in a slice, a pointer is shown as an address
			if len(m) > 1 && strings.Contains(names[key], ")(0x") {
				running.giveUp("%v depends on the order of a map whose keys are pointers, which the checker does not follow.\n"+
					"Use numbers or strings for its keys, or keep a slice.", callSite())
			}
		}
		for _, key := range slices.SortedFunc(maps.Keys(m), func(a, b K) int { return cmp.Compare(names[a], names[b]) }) {
			if value, ok := m[key]; ok && !yield(key, value) {
				return
			}
		}
	}
}

// KeysInOrder stands in for maps.Keys.
func KeysInOrder[M ~map[K]V, K comparable, V any](m M) iter.Seq[K] {
	return func(yield func(K) bool) { InOrder(m)(func(key K, _ V) bool { return yield(key) }) }
}

// ValuesInOrder stands in for maps.Values.
func ValuesInOrder[M ~map[K]V, K comparable, V any](m M) iter.Seq[V] {
	return func(yield func(V) bool) { InOrder(m)(func(_ K, value V) bool { return yield(value) }) }
}
