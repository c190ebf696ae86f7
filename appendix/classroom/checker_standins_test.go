package main_test

// Law 4: a stand-in does what Go's own does, or the rule is not decided. Go itself is the judge.

import (
	"fmt"
	"testing"
)

var usesOfStandIns = []string{
	`log.Fatal("no")`,
	`log.New(os.Stderr, "", 0).Fatalf("no")`,
	`os.Exit(3)`,
	`var f func() int; f = func() int { return f() + 1 }; f()`,
	`p.mu.Unlock()`,
	`p.mu.Lock(); *p = probe{}; p.mu.Unlock()`,
	`*p = probe{}; p.mu.Lock(); p.mu.Unlock()`,
	`p.mu.Lock(); copied := *p; p.mu.Unlock(); copied.mu.Lock()`,
	`p.mu.Lock(); copied := *p; p.mu.Unlock(); _ = copied.value.Load()`,
	`p.value.Store(1); p.value.Store("one")`,
	`p.value.Store(nil)`,
	`p.value.Store(1); p.value.CompareAndSwap("one", 2)`,
	`p.value.CompareAndSwap(nil, 1); p.value.Swap(2); _ = p.value.Load().(int)`,
	`f := sync.OnceFunc(func() { panic("once") }); func() { defer func() { recover() }(); f() }(); f()`,
	`r, _ := io.Pipe(); r.Read(make([]byte, 1))`,
	`start := time.Now(); time.Sleep(time.Millisecond); if time.Since(start) < time.Millisecond { panic("early") }`,
}

const probeProgram = `package main

import ("io"; "log"; "os"; "runtime/debug"; "sync"; "sync/atomic"; "time")

var _, _, _, _ = io.Pipe, log.Fatal, os.Exit, time.Now

func main() { debug.SetMaxStack(1 << 20); new(probe).use() }
`

func TestLawOfStandIns(t *testing.T) {
	t.Parallel()
	var bodies []string
	for _, use := range usesOfStandIns {
		bodies = append(bodies, use, "defer func() { recover() }(); "+use)
	}
	for _, body := range sampleOfLaw(bodies, 12) {
		t.Run(body, func(t *testing.T) {
			t.Parallel()
			code := fmt.Sprintf("type probe struct { mu sync.Mutex; value atomic.Value }\nfunc (p *probe) use() { %s }\n", body)
			dir := newProject(t, testCase{edits: []edit{
				{"fileSystem", "free freeList", "free freeList; probe probe"},
				{"read", "var data", `if len(path) == 1 && path[0] == "g" && size == 7 { fs.probe.use() }; var data`},
				{new: code},
			}}.source(t))
			writeFile(t, dir+"/../probe.go", probeProgram+code)
			inGo, goStatus := execute(t, dir, "go", "run", "../probe.go")
			if v := verdictIn(t, dir, "-requests", "FS_READ g 0 7"); (v.status == 0) != (goStatus == 0) {
				t.Errorf("Go ends with status %d:\n%.500s\nBut the checker ends with status %d:\n%s", goStatus, inGo, v.status, v.text)
			}
		})
	}
}
