//go:build checker

package main

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"math/big"
	"reflect"
	"slices"
	"unsafe"
)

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
