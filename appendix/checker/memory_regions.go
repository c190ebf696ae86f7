//go:build checker

package main

// This file finds, copies and compares memory whose types the checker has never heard of.

import (
	"cmp"
	"hash/maphash"
	"reflect"
	"slices"
	"unsafe"
)

// A span is a range of addresses. Its pointer keeps the memory from being reused.
type span struct {
	start unsafe.Pointer
	size  uintptr
}

func (s span) end() uintptr { return uintptr(s.start) + s.size }

func (s span) overlaps(other span) bool {
	return uintptr(s.start) < other.end() && uintptr(other.start) < s.end()
}

func (s span) bytes() []byte { return unsafe.Slice((*byte)(s.start), s.size) }

func (s span) hash() uint64 {
	switch s.size {
	case 1:
		return uint64(*(*byte)(s.start))
	case 8:
		return *(*uint64)(s.start)
	}
	return maphash.Bytes(hashSeed, s.bytes())
}

// A region is a span that holds one or more values of one type.
type region struct {
	span
	of reflect.Type
}

func regionAt(start unsafe.Pointer, of reflect.Type, n int) region {
	return region{span{start, of.Size() * uintptr(n)}, of}
}

// regionOfMap stands for all that is in a map. Only its address may be used.
func regionOfMap(m reflect.Value) region { return region{span{m.UnsafePointer(), 1}, m.Type()} }

// isScalar says whether values of t are numbers or booleans.
func isScalar(t reflect.Type) bool { return t.Kind() <= reflect.Complex128 }

// save returns a copy of r, and a function that puts the copy back.
func (r region) save() (old []byte, restore func()) {
	if isScalar(r.of) {
		old = slices.Clone(r.bytes())
		return old, func() { copy(r.bytes(), old) }
	}
	n := int(r.size / r.of.Size())
	live := reflect.SliceAt(r.of, r.start, n)
	saved := reflect.MakeSlice(live.Type(), n, n) // typed, so that the garbage collector sees its pointers
	reflect.Copy(saved, live)
	return span{saved.UnsafePointer(), r.size}.bytes(), func() { reflect.Copy(live, saved) }
}

// A regionFinder collects the regions that a value leads to.
type regionFinder struct {
	isShallow bool // it does not look inside interfaces and maps
	met       map[region]bool
	found     []region
}

func regionsFrom(root any, isShallow bool) []region {
	f := regionFinder{isShallow: isShallow, met: map[region]bool{}}
	f.visit(reflect.ValueOf(root))
	return f.found
}

func (f *regionFinder) isNew(r region) bool {
	if r.start == nil || r.size == 0 || f.met[r] {
		return false
	}
	f.met[r] = true
	f.found = append(f.found, r)
	return true
}

func (f *regionFinder) visit(v reflect.Value) {
	switch kind := v.Kind(); {
	case kind == reflect.Pointer && f.isNew(regionAt(v.UnsafePointer(), v.Type().Elem(), 1)):
		f.visit(v.Elem())
	case kind == reflect.Slice && f.isNew(regionAt(v.UnsafePointer(), v.Type().Elem(), v.Cap())):
		f.visitElements(v.Slice(0, v.Cap()))
	case kind == reflect.Array:
		f.visitElements(v)
	case kind == reflect.Struct:
		for i := range v.NumField() {
			f.visit(v.Field(i))
		}
	case f.isShallow:
	case kind == reflect.Interface:
		f.visit(v.Elem())
	case kind == reflect.Map && f.isNew(regionOfMap(v)):
		for entry := v.MapRange(); entry.Next(); {
			f.visit(entry.Key())
			f.visit(entry.Value())
		}
	}
}

func (f *regionFinder) visitElements(v reflect.Value) {
	if !isScalar(v.Type().Elem()) {
		for i := range v.Len() {
			f.visit(v.Index(i))
		}
	}
}

// An addressSet is a sorted list of spans that do not overlap.
type addressSet []span

func addressesFrom(root any) (set addressSet) {
	regions := regionsFrom(root, false)
	slices.SortFunc(regions, func(a, b region) int { return cmp.Compare(uintptr(a.start), uintptr(b.start)) })
	for _, r := range regions {
		if last := len(set) - 1; last >= 0 && set[last].overlaps(r.span) {
			set[last].size = max(set[last].end(), r.end()) - uintptr(set[last].start)
		} else {
			set = append(set, r.span)
		}
	}
	return set
}

func (set addressSet) has(p unsafe.Pointer) bool {
	for len(set) > 0 { // a binary search, written out since it runs at every write
		middle := len(set) / 2
		if offset := uintptr(p) - uintptr(set[middle].start); offset < set[middle].size {
			return true
		} else if uintptr(p) < uintptr(set[middle].start) {
			set = set[:middle]
		} else {
			set = set[middle+1:]
		}
	}
	return false
}
