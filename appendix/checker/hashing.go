//go:build checker

package main

// This file hashes memory that the checker has never heard of, by reflection.

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"reflect"
	"slices"
	"unsafe"
)

var hashSeed = maphash.MakeSeed()

func hashOf[T comparable](v T) uint64 { return maphash.Comparable(hashSeed, v) }

// mix hashes a pair. It is called several times at every step, so it has to be cheap.
func mix(a, b uint64) uint64 { return scramble(scramble(a) + b) }

// scramble is the output function of the SplitMix64 generator. No two inputs give one result.
func scramble(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// deepHash hashes a value and all that it leads to.
func deepHash(value any) uint64 { return new(deepHasher).hash(reflect.ValueOf(value)) }

// hashShared is deepHash for memory that the search has to see all of.
func hashShared(value any) uint64 {
	var h deepHasher
	sum := h.hash(reflect.ValueOf(value))
	if h.opaque != nil {
		cannotTell("a new field holds a value of type %v, which the checker cannot look inside.\n"+
			"Use plain data, with a sync.Mutex or a sync.Cond.", h.opaque)
	}
	return sum
}

type deepHasher struct {
	met    []typedPointer // addresses vary, so a pointer is known by its place in this list
	opaque reflect.Type   // a type that it could not look inside
}

type typedPointer struct {
	address unsafe.Pointer
	to      reflect.Type // a struct and its first field have the same address
}

func (h *deepHasher) hash(v reflect.Value) uint64 {
	switch kind := v.Kind(); {
	case kind == reflect.Invalid: // what nil leads to
		return 0
	case kind == reflect.Pointer:
		return h.hashPointer(v)
	case kind == reflect.Interface:
		return mix(1, h.hash(v.Elem()))
	case kind == reflect.Struct:
		return h.hashStruct(v)
	case kind == reflect.Array:
		return h.hashElements(v)
	case kind == reflect.Slice: // up to its capacity, as a thread may have a longer window on it
		return mix(uint64(v.Len()), h.hashElements(v.Slice(0, v.Cap())))
	case kind == reflect.Map:
		return h.hashMap(v)
	case kind == reflect.Func || kind == reflect.Chan || kind == reflect.UnsafePointer:
		if !v.IsNil() {
			h.opaque = v.Type()
		}
		return 0
	case kind == reflect.String:
		return hashOf(v.String())
	case kind == reflect.Bool:
		return hashOf(v.Bool())
	case v.CanInt():
		return uint64(v.Int())
	case v.CanUint():
		return v.Uint()
	}
	return hashOf(fmt.Sprint(v))
}

func (h *deepHasher) hashPointer(v reflect.Value) uint64 {
	pointer := typedPointer{v.UnsafePointer(), v.Type()}
	if i := slices.Index(h.met, pointer); i >= 0 {
		return uint64(i)
	}
	h.met = append(h.met, pointer)
	return mix(1, h.hash(v.Elem()))
}

func (h *deepHasher) hashStruct(v reflect.Value) (sum uint64) {
	for _, i := range fieldsToHash(v.Type()) {
		sum = mix(sum, h.hash(v.Field(i)))
	}
	return sum
}

func (h *deepHasher) hashElements(v reflect.Value) (sum uint64) {
	if v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8 {
		return maphash.Bytes(hashSeed, v.Bytes())
	}
	for i := range v.Len() {
		if element := v.Index(i); !element.IsZero() {
			sum = mix(sum+uint64(i), h.hash(element))
		}
	}
	return sum
}

func (h *deepHasher) hashMap(v reflect.Value) (sum uint64) {
	type pair struct {
		order      uint64
		key, value reflect.Value
	}
	pairs := make([]pair, 0, v.Len())
	for i := v.MapRange(); i.Next(); {
		key := i.Key()
		pairs = append(pairs, pair{new(deepHasher).hash(key), key, i.Value()})
	}
	slices.SortFunc(pairs, func(a, b pair) int { return cmp.Compare(a.order, b.order) })
	for _, p := range pairs {
		sum = hashOf([3]uint64{sum, h.hash(p.key), h.hash(p.value)})
	}
	return sum
}

func init() {
	// A map is slow to hash, and the accounts are worth it only if they have a new field.
	ownFields["server.accounts"] = fieldsToHash(reflect.TypeFor[account]()) != nil
}

var hashedFields = map[reflect.Type][]int{} // a cache, as looking at a type is slow

func fieldsToHash(t reflect.Type) []int {
	fields, known := hashedFields[t]
	if known {
		return fields
	}
	for i := range t.NumField() {
		field := t.Field(i)
		leadsOn, isOwn := ownFields[t.Name()+"."+field.Name]
		if (leadsOn || !isOwn) && field.Tag != `checker:"not hashed"` {
			fields = append(fields, i)
		}
	}
	hashedFields[t] = fields
	return fields
}

// Each state has a server of its own, but all share the package's variables.
type packageVariable struct {
	name    string
	pointer any
	atStart uint64
}

var packageVariables []packageVariable

func watchVariable(name string, pointer any) {
	packageVariables = append(packageVariables, packageVariable{name, pointer, deepHash(pointer)})
}

var _ = watchVariable // only the rewritten fs.go uses it

func checkPackageVariables() {
	for _, v := range packageVariables {
		if deepHash(v.pointer) != v.atStart {
			packageVariables = nil // since cannotTell comes back here
			cannotTell("the package variable %s changes. The checker starts many servers in one program, and\n"+
				"they would all share it. Make it a field of fileSystem.", v.name)
		}
	}
}
