package main_test

// Go's race detector is the judge of what a data race is.

import (
	"strings"
	"testing"
)

const forEachProbe = `
var _, _, _, _, _, _ = list.New, maps.Clone[map[int]int], slices.Sort[[]int], bytes.Cut, sync.NewCond, atomic.AddInt32

//go:noinline
func sink[T any](T) {}
`

// A fresh probe is run in both orders, many times, as the detector sees only what happens.
const raceHarness = `package probe

import ("bytes"; "container/list"; "maps"; "slices"; "sync"; "sync/atomic"; "testing")

func Test(*testing.T) {
	for i := range 200 {
		p, done := new(probe), make(chan bool)
		p.setUp()
		both := []func(){p.a, p.b}
		go func() { both[i%2](); done <- true }()
		go func() { both[1-i%2](); done <- true }()
		<-done
		<-done
	}
}
`

func TestRacesAreThoseOfGo(t *testing.T) {
	t.Parallel()
	for _, text := range sampleOfTable(strings.Split(readFile(t, "testdata/probes"), "\n== ")[1:], 1) {
		title, code, _ := strings.Cut(text, "\n")
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			hasRace, dir := strings.HasPrefix(title, "race:"), t.TempDir()
			if isLong() { // go test -race needs a C compiler
				writeFile(t, dir+"/probe_test.go", raceHarness+forEachProbe+code)
				output, status := execute(t, dir, "go", "test", "-race", "-vet=off", "probe_test.go")
				if strings.Contains(output, "DATA RACE") != hasRace || !hasRace && status != 0 {
					t.Errorf("go test -race does not agree with the title of this case:\n%s", output)
				}
			}

			r := run{flags: []string{"-requests", "FS_READALL f; FS_READALL g"}, outcome: passes, says: []string{"do no harm"}}
			if hasRace {
				r.outcome, r.says = fails, []string{"Data race"}
			}
			r.check(t, newProject(t, testCase{edits: []edit{
				{"import", `"cmp"`, `"cmp"; "container/list"; "maps"`},
				{"fileSystem", "free freeList", "free freeList; probe probe"},
				{"mount", "block :=", "fs.probe.setUp(); block :="},
				{"read", "var data", `if path[0] == "f" { fs.probe.a() } else { fs.probe.b() }; var data`},
				{new: forEachProbe + code},
			}}.source(t)))
		})
	}
}
