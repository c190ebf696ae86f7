//go:build checker

package main

// The rewritten fs.go calls these functions at each use of a shared field that a
// student has added. Two threads that are both about to use one field, and not
// both only to read it, are a data race.

import (
	"slices"
	"unsafe"
)

// followedField pauses before the use of a field, and returns the field. The place
// says which use in fs.go this is: a loop pauses only the first time round.
func followedField[T any](field *T, place int, changes bool, words string) *T {
	th := running
	if th == nil || th.isAlone() {
		return field
	}
	if _, hasOwnSteps := any(field).(interface{ isStandIn() }); hasOwnSteps {
		return field
	}
	if th.ownLock == nil || pauseAtOwnLockFields {
		if !slices.Contains(th.placesUsed, place) {
			th.pause(nextStep{field: field, changes: changes, words: words})
			th.placesUsed = append(th.placesUsed, place)
			th.note(event{words: words, isMinor: th.ownLock != nil && !changes})
		}
		th.checkForRace(field, uintptr(unsafe.Pointer(field)), changes, words)
	}
	th.observeShared(field)
	return field
}

// followedStruct needs no pause, as each field within the struct has its own.
func followedStruct[T any](field *T) *T {
	if th := running; th != nil && !th.isAlone() {
		th.observeShared(field)
	}
	return field
}

var _ = followedStruct[int] // only the rewritten fs.go uses it

// loadShared reads a variable inside a stand-in.
func loadShared[T any](address *T) T { return *followedStruct(address) }

// observeShared records that th has read through pointer. Most code counts as seeing
// all the memory from then on. A lock changes too often for that; see ownlock.go.
func (th *thread) observeShared(pointer any) {
	if th.ownLock != nil {
		th.observe(deepHash(pointer))
	} else {
		th.hasUsedField = true
	}
}

func (th *thread) checkForRace(field any, address uintptr, changes bool, words string) {
	list := &th.st.server.fs.free
	isInBitmap := address-uintptr(unsafe.Pointer(&list.used)) < diskBlocks
	for _, other := range th.st.threads {
		if other.next.field == field && (changes || other.next.changes) {
			th.fail("Data race: %s %s just as %s %s. No lock keeps them apart.",
				th.name, words, other.name, other.next.words)
		}
		if isInBitmap && other.next.want.lock == any(&list.mu) && !th.isHolding(&list.mu) {
			th.fail("Data race: %s %s without the free list's mutex, just as %s takes it.", th.name, words, other.name)
		}
	}
}
