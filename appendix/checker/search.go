//go:build checker

package main

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"
	"strings"
)

// ---- Search ----------------------------------------------------------------
//
// A race shows only when threads take their turns in an unlucky order, and a
// missing sync only when the power fails at an unlucky moment. The checker leaves
// nothing to luck. It runs two or three requests on the real code of fs.go, and
// pauses each before every step: a disk I/O, taking a lock, or using a field that
// a student has added. A schedule says whose turn it is at each step. The checker
// tries every schedule, and every power failure along the way.
//
// What is right? Whatever the same code does when the requests run one at a time,
// in some order. So the checker needs no description of a new request, but it
// cannot tell whether the request does what was meant. The labs add that.
//
// Two requests have millions of schedules, but these pass through only a few
// hundred states, so the search goes from state to state:
//
//	           A's step
//	     start --------> o      Both ways lead to the same state, which has
//	  B's  |             | B's  one future. It is explored only once.
//	  step v             v step
//	       o ----------> o
//	           A's step
//
// Below, a scene is a prepared disk, a world is a server paused in one state, and
// a wreck is a disk that a power failure has left. To convict is to stop with a
// failing verdict, if there is any harm.

// An inquiry is one run of the checker. Any harm that needs no crash ends it at
// once. That is the simpler story, so harm that needs a crash is kept until last.
type inquiry struct {
	states, allowance int
	schedules         big.Int
	crashVerdict      string
	sequels           []*scene // the disks that a crash in one request has left
}

// explore tries every schedule of requests, and returns the worlds in which they
// have all ended. It goes breadth first, so the first harm has the shortest story.
func (q *inquiry) explore(sc *scene, requests []string) (ends []*world) {
	serials, first := sc.serials(requests), sc.play(requests)
	first.ways.SetInt64(1)
	first.memory = first.hashMemory()
	for layer := []*world{first}; len(layer) > 0; {
		next, known := []*world(nil), map[uint64]*world{}
		for _, from := range layer {
			movable, ways := from.movable(), new(big.Int).Set(&from.ways)
			if movable == nil {
				ends = append(ends, from)
				q.schedules.Add(&q.schedules, ways)
			}
			for n, w := range from.copies(requests, len(movable)) {
				w.step(movable[n])
				state := w.hashState()
				if same := known[state]; same != nil {
					same.ways.Add(&same.ways, ways)
					w.close()
					continue
				}
				w.ways.Set(ways)
				q.judge(w, serials)
				known[state], next = w, append(next, w)
			}
		}
		layer = next
	}
	return ends
}

// judge looks for harm in a state that has just been reached.
func (q *inquiry) judge(w *world, serials []serial) {
	if q.states++; q.states > q.allowance {
		cannotTell("there are too many states to try. The usual cause is a field that most steps use, such\n"+
			"as a cache. The last requests tried were\n%s", w.heading())
	} else if len(w.schedule) > 100+3*slices.MaxFunc(serials, func(a, b serial) int { return a.steps - b.steps }).steps {
		cannotTell("the schedules grow without end, as they do if a request waits by trying again.\n"+
			"Have it wait in a sync.Mutex. The requests were\n%s", w.heading())
	}
	w.convict(w.deadlock())
	if w.movable() == nil {
		if harm := unlike(w.outcome(), serials); harm != "" {
			w.convict("At the end, " + harm)
		}
		w.convict(w.aftermath())
	} else if !w.riskGrew {
		return
	}
	if q.crashVerdict == "" {
		q.crashVerdict = q.crash(w, serials)
	}
}

// crash tries every power failure that could happen now. The disk must recover
// to what some of the requests leave, including all that have been answered.
func (q *inquiry) crash(w *world, serials []serial) (verdict string) {
	for wreck, dropped := range w.disk.wrecks() {
		for _, r := range w.recoveries(wreck) {
			failure := func() string { return "A power failure here " + droppedInWords(dropped) + r.secondFailure }
			if harm := cmp.Or(r.harm, unlike(w.withResults(r.facts, "is answered"), serials)); harm != "" {
				return w.report(failure() + ", and then " + harm)
			}
			if r.secondFailure == "" && len(w.threads) == 1 && w.prologue == "" && !w.hasSequel[wreck.hash()] {
				q.sequels = append(q.sequels, w.sequel(wreck, failure()))
			}
		}
	}
	return ""
}

// A serial is the outcome of running some of the requests one at a time.
type serial struct {
	order []string
	steps int
	facts factSheet
}

// serials returns order's outcome, and that of every order that starts with it.
func (sc *scene) serials(requests []string, order ...int) []serial {
	w := sc.play(requests)
	var s serial
	for _, i := range order {
		th := w.runAhead(i)
		w.convict(w.harm)
		if th.result == "" {
			w.convict("Deadlock: " + th.waiting() + ".")
		}
		s.order, s.steps = append(s.order, th.name), s.steps+th.steps
	}
	s.facts = w.outcome()
	all := []serial{s}
	for i := range requests {
		if !slices.Contains(order, i) {
			all = append(all, sc.serials(requests, append(slices.Clip(order), i)...)...)
		}
	}
	return all
}

// A factSheet says in words what each path holds, and how each request ended:
//
//	"/d/f": "holds 512 bytes of A's"     "request A": "is answered"
type factSheet map[string]string

const requestKey = "request " // no path holds a space

// differences returns, in order, the keys at which a and b differ.
func differences[M ~map[string]V, V comparable](a, b M) (keys []string) {
	for key := range a {
		if other, ok := b[key]; !ok || other != a[key] {
			keys = append(keys, key)
		}
	}
	for key := range b {
		if _, ok := a[key]; !ok {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// unlike returns "" if got is one of the serials, and otherwise how it differs
// from the nearest. A request that is absent from got may have run or not.
func unlike(got factSheet, serials []serial) string {
	var nearest serial
	var fewest []string
	isResult := func(key string) bool { return strings.HasPrefix(key, requestKey) }
	for _, s := range serials {
		missingFrom := func(facts factSheet) func(string) bool {
			return func(key string) bool { return isResult(key) && facts[key] == "" }
		}
		keys := slices.DeleteFunc(differences(got, s.facts), missingFrom(got))
		if len(keys) == 0 {
			return ""
		}
		if !slices.ContainsFunc(keys, missingFrom(s.facts)) && (fewest == nil || len(keys) < len(fewest)) {
			nearest, fewest = s, keys
		}
	}
	key, lost, when := fewest[max(slices.IndexFunc(fewest, isResult), 0)], "", "before any request" // a result says more than a file
	for _, name := range nearest.order {
		if got[requestKey+name] == "is answered" && strings.Contains(nearest.facts[key], name+"'s") && !strings.Contains(got[key], name+"'s") {
			lost = name + "'s data is lost: "
		}
		when = "after " + strings.Join(nearest.order, " then ")
	}
	return fmt.Sprintf("%s%s %s.\nNo serial order gives this outcome. The nearest is %s, when it %s.", lost, strings.TrimPrefix(key, requestKey),
		cmp.Or(got[key], "does not exist"), when, cmp.Or(nearest.facts[key], "does not exist"))
}
