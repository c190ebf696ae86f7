//go:build checker

package main

// The checker does not follow the rest of package sync. These stand-ins say so, by
// name, when they are used. Code that the checker never runs may use them freely.

func notFollowed(what string) {
	cannotTell("%v uses %s, which the checker does not follow.\n"+
		"It follows sync.Mutex, sync.RWMutex, sync.Cond, sync.Once and sync/atomic.", callSite(), what)
}

// neverReturns is notFollowed for a method that has a result.
func neverReturns[T any](what string) (result T) {
	notFollowed(what)
	return result
}

type WaitGroup struct{ standIn }

func (*WaitGroup) Add(int)   { notFollowed("sync.WaitGroup") }
func (*WaitGroup) Done()     { notFollowed("sync.WaitGroup") }
func (*WaitGroup) Go(func()) { notFollowed("sync.WaitGroup") }
func (*WaitGroup) Wait()     { notFollowed("sync.WaitGroup") }

type Pool struct {
	standIn
	New func() any `checker:"not hashed"`
}

func (*Pool) Get() any { return neverReturns[any]("sync.Pool") }
func (*Pool) Put(any)  { notFollowed("sync.Pool") }

type Map struct{ standIn }

func (*Map) Clear()                           { notFollowed("sync.Map") }
func (*Map) Delete(any)                       { notFollowed("sync.Map") }
func (*Map) Store(_, _ any)                   { notFollowed("sync.Map") }
func (*Map) Range(func(_, _ any) bool)        { notFollowed("sync.Map") }
func (*Map) CompareAndDelete(_, _ any) bool   { return neverReturns[bool]("sync.Map") }
func (*Map) CompareAndSwap(_, _, _ any) bool  { return neverReturns[bool]("sync.Map") }
func (*Map) Load(any) (any, bool)             { return nil, neverReturns[bool]("sync.Map") }
func (*Map) LoadAndDelete(any) (any, bool)    { return nil, neverReturns[bool]("sync.Map") }
func (*Map) LoadOrStore(_, _ any) (any, bool) { return nil, neverReturns[bool]("sync.Map") }
func (*Map) Swap(_, _ any) (any, bool)        { return nil, neverReturns[bool]("sync.Map") }

func OnceFunc(func()) func() {
	return func() { notFollowed("sync.OnceFunc") }
}

func OnceValue[T any](func() T) func() T {
	return func() T { return neverReturns[T]("sync.OnceValue") }
}

func OnceValues[A, B any](func() (A, B)) func() (A, B) {
	return func() (a A, _ B) { return a, neverReturns[B]("sync.OnceValues") }
}

// followedGo comes before each go statement.
func followedGo() {
	cannotTell("%v starts a goroutine, which the checker does not follow.", callSite())
}

var _ = []any{OnceFunc, OnceValue[int], OnceValues[int, int], followedGo} // only the rewritten fs.go uses them
