//go:build checker

package main

// These types and functions stand in for package sync/atomic. Each call is one action.

import (
	"cmp"
	"fmt"
	"reflect"
	"strings"
	"unsafe"
)

type integer interface {
	~int32 | ~int64 | ~uint32 | ~uint64 | ~uintptr
}

// beforeAtomic begins an action. In a story, each _ of the verb becomes an operand.
func beforeAtomic[T any](address *T, verb string, operands ...T) {
	th := running
	if th == nil {
		return
	}
	if th.beforeAction(); !th.isRecorded() {
		return
	}
	name := cmp.Or(fieldAt(reflect.ValueOf(th.st.server), unsafe.Pointer(address), 5), "a variable")
	isNumber := isScalar(reflect.TypeFor[T]())
	for _, operand := range operands {
		shown := "a value"
		if isNumber {
			shown = fmt.Sprint(operand)
		}
		verb = strings.Replace(verb, "_", shown, 1)
	}
	if isNumber && address != nil {
		name += fmt.Sprint(", which was ", *address)
	}
	th.note(event{words: "atomically " + verb + " " + name, site: callSite()})
}

// fieldAt returns the name of the field of fs.go that holds an address, among those that v leads to by a few pointers.
func fieldAt(v reflect.Value, address unsafe.Pointer, pointers int) string {
	if v.Kind() == reflect.Pointer && pointers > 0 {
		return fieldAt(v.Elem(), address, pointers-1)
	}
	if (v.Kind() == reflect.Array || v.Kind() == reflect.Slice) && v.Len() > 0 && v.Type().Elem().Size() > 0 {
		if i := (uintptr(address) - v.Index(0).UnsafeAddr()) / v.Type().Elem().Size(); i < uintptr(v.Len()) {
			return fieldAt(v.Index(int(i)), address, pointers)
		}
	}
	for i := 0; v.Kind() == reflect.Struct && i < v.NumField(); i++ {
		field, name := v.Field(i), v.Type().Field(i).Name
		if inner := fieldAt(field, address, pointers); inner != "" {
			return inner
		}
		isStandIn := name == "v" || v.Type().Field(i).Anonymous
		if !isStandIn && regionAt(field.Addr().UnsafePointer(), field.Type(), 1).overlaps(span{address, 1}) {
			return name
		}
	}
	return ""
}

func storeAtomically[T any](address *T, value T) {
	*Use(address, Writes|atomically, "a variable") = value
	if th := running; th != nil {
		th.release(unsafe.Pointer(address), writing)
	}
}

func AtomicLoad[T any](address *T) T { return loadAtomically(address, "loads") }

// loadAtomically begins an action, which happens after the stores that came before it.
func loadAtomically[T any](address *T, verb string, operands ...T) T {
	beforeAtomic(address, verb, operands...)
	if th := running; th != nil {
		th.acquire(unsafe.Pointer(address), writing)
	}
	return *Use(address, Reads|atomically, "a variable")
}

func AtomicStore[T any](address *T, value T) {
	beforeAtomic(address, "stores _ in", value)
	storeAtomically(address, value)
}

func AtomicSwap[T any](address *T, value T) (old T) {
	old = loadAtomically(address, "swaps _ into", value)
	storeAtomically(address, value)
	return old
}

func AtomicCompareAndSwap[T comparable](address *T, old, value T) (swapped bool) {
	if loadAtomically(address, "tries to swap _ for _ in", old, value) != old {
		return false
	}
	storeAtomically(address, value)
	return true
}

func AtomicAdd[T integer](address *T, delta T) (sum T) {
	sum = loadAtomically(address, "adds _ to", delta) + delta
	storeAtomically(address, sum)
	return sum
}

func AtomicAnd[T integer](address *T, mask T) (old T) {
	old = loadAtomically(address, "ANDs _ into", mask)
	storeAtomically(address, old&mask)
	return old
}

func AtomicOr[T integer](address *T, mask T) (old T) {
	old = loadAtomically(address, "ORs _ into", mask)
	storeAtomically(address, old|mask)
	return old
}

type atomicValue[T comparable] struct{ v T }

func (a *atomicValue[T]) Load() T                      { return AtomicLoad(&a.v) }
func (a *atomicValue[T]) Store(v T)                    { AtomicStore(&a.v, v) }
func (a *atomicValue[T]) Swap(v T) T                   { return AtomicSwap(&a.v, v) }
func (a *atomicValue[T]) CompareAndSwap(old, v T) bool { return AtomicCompareAndSwap(&a.v, old, v) }

type atomicInteger[T integer] struct{ atomicValue[T] }

func (a *atomicInteger[T]) Add(delta T) T { return AtomicAdd(&a.v, delta) }
func (a *atomicInteger[T]) And(mask T) T  { return AtomicAnd(&a.v, mask) }
func (a *atomicInteger[T]) Or(mask T) T   { return AtomicOr(&a.v, mask) }

type (
	Bool           struct{ atomicValue[bool] }
	Pointer[T any] struct{ atomicValue[*T] }
	Int32          struct{ atomicInteger[int32] }
	Int64          struct{ atomicInteger[int64] }
	Uint32         struct{ atomicInteger[uint32] }
	Uint64         struct{ atomicInteger[uint64] }
	Uintptr        struct{ atomicInteger[uintptr] }
)

// A Value never holds nil, and keeps the type that it is first given.
type Value struct{ v any }

func (a *Value) Load() any { return AtomicLoad(&a.v) }

// Store is not Swap, which would happen after the stores before it.
func (a *Value) Store(v any) {
	beforeAtomic(&a.v, "stores _ in", v)
	checkTypeOfValue(*Use(&a.v, Reads|atomically, "a variable"), v)
	storeAtomically(&a.v, v)
}

func (a *Value) Swap(v any) (old any) {
	old = loadAtomically(&a.v, "swaps _ into", v)
	checkTypeOfValue(old, v)
	storeAtomically(&a.v, v)
	return old
}

func (a *Value) CompareAndSwap(old, v any) bool {
	now := loadAtomically(&a.v, "tries to swap _ for _ in", old, v)
	checkTypeOfValue(old, v)
	checkTypeOfValue(now, v)
	if now != old {
		return false
	}
	storeAtomically(&a.v, v)
	return true
}

func checkTypeOfValue(old, v any) {
	if v == nil || old != nil && reflect.TypeOf(old) != reflect.TypeOf(v) {
		panic("sync/atomic: a Value is given nil, or values of two types")
	}
}
