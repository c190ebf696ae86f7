//go:build checker

package main

// These types and functions stand in for package sync/atomic. Each call is one step.

type integer interface {
	~int32 | ~int64 | ~uint32 | ~uint64 | ~uintptr
}

// followedLoad pauses, and then reads. The other functions begin with it.
func followedLoad[T any](address *T) T {
	if th := running; th != nil {
		th.pause(nextStep{})
		th.note(event{words: "uses an atomic", site: callSite()})
	}
	return loadShared(address)
}

func followedStore[T any](address *T, value T) { followedSwap(address, value) }

func followedSwap[T any](address *T, value T) (old T) {
	old = followedLoad(address)
	*address = value
	return old
}

func followedCompareAndSwap[T comparable](address *T, old, value T) (swapped bool) {
	if followedLoad(address) != old {
		return false
	}
	*address = value
	return true
}

func followedAdd[T integer](address *T, delta T) (sum T) {
	sum = followedLoad(address) + delta
	*address = sum
	return sum
}

func followedAnd[T integer](address *T, mask T) (old T) {
	old = followedLoad(address)
	*address = old & mask
	return old
}

func followedOr[T integer](address *T, mask T) (old T) {
	old = followedLoad(address)
	*address = old | mask
	return old
}

type atomicValue[T comparable] struct {
	standIn
	v T
}

func (a *atomicValue[T]) Load() T                      { return followedLoad(&a.v) }
func (a *atomicValue[T]) Store(v T)                    { followedStore(&a.v, v) }
func (a *atomicValue[T]) Swap(v T) T                   { return followedSwap(&a.v, v) }
func (a *atomicValue[T]) CompareAndSwap(old, v T) bool { return followedCompareAndSwap(&a.v, old, v) }

type atomicInteger[T integer] struct{ atomicValue[T] }

func (a *atomicInteger[T]) Add(delta T) T { return followedAdd(&a.v, delta) }
func (a *atomicInteger[T]) And(mask T) T  { return followedAnd(&a.v, mask) }
func (a *atomicInteger[T]) Or(mask T) T   { return followedOr(&a.v, mask) }

type (
	Bool           struct{ atomicValue[bool] }
	Value          struct{ atomicValue[any] }
	Pointer[T any] struct{ atomicValue[*T] }
	Int32          struct{ atomicInteger[int32] }
	Int64          struct{ atomicInteger[int64] }
	Uint32         struct{ atomicInteger[uint32] }
	Uint64         struct{ atomicInteger[uint64] }
	Uintptr        struct{ atomicInteger[uintptr] }
)
