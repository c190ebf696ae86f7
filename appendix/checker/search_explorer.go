//go:build checker

package main

// Two requests have millions of schedules, but these pass through only a few hundred
// states, so the explorer goes from state to state:
//
//	           A's step
//	     start --------> o      Both ways lead to the same state, which has
//	  B's  |             | B's  one future. It is explored only once.
//	  step v             v step
//	       o ----------> o
//	           A's step
//
// Some code has too many states even so. The explorer therefore has a budget of steps,
// and spends it first where faults are most often found: on few threads, and on few
// preemptions, which are switches away from a thread that could have gone on. This is
// the iterative context bounding of CHESS (Musuvathi and Qadeer, PLDI 2007).
//
// The two ways may differ in what happens before what, so that a data race lies ahead of
// only one. That takes a variable that no one lock guards. A group that has one is explored
// a second time, with such states told apart.

import (
	"cmp"
	"fmt"
	"slices"
)

const stepsForOrder = 300_000 // the most of a budget that goes on exploring groups again

// A group is a few threads, whose schedules are to be tried.
type group struct {
	st               *state
	size             int
	addThreads       func()
	visit            func() (goOn bool) // is called in each state, and says whether to go on from it
	pausesEverywhere bool
	isDropped        bool // nothing more is to be learned from it

	unguarded     string // see raceDetector
	comparesOrder bool   // it is being explored again, with states told apart by what happens before what

	level   int            // every schedule with fewer preemptions has been tried
	queues  [2][]*edge     // for this level and the next
	queued  map[uint64]int // the lowest level at which each edge has been queued, or -1 once it is taken
	visited map[uint64]bool
}

// An edge is a move from a state, and the way to that state.
type edge struct {
	move
	from, key uint64 // hashes of the state, and of the state with the move
	before    *edge
}

// begin starts an execution of g.
func (g *group) begin() {
	g.st.addThreads, g.st.pausesEverywhere, g.st.comparesOrder = g.addThreads, g.pausesEverywhere, g.comparesOrder
	g.st.begin()
}

func (g *group) startOver() {
	g.level, g.queues = 0, [2][]*edge{{nil}}
	g.queued, g.visited = map[uint64]int{}, map[uint64]bool{}
}

func (g *group) isOver() bool { return g.isDropped || len(g.queues[0])+len(g.queues[1]) == 0 }

type explorer struct {
	budget    int // steps that are left
	states    int
	undecided string // the first thing that could not be followed
	groups    []*group
}

func (e *explorer) explore(groups ...*group) {
	e.groups = append(e.groups, groups...)
	e.tryByRank(groups)
	var again []*group
	for _, g := range groups {
		if g.unguarded != "" && g.isOver() && !g.isDropped && !g.st.ignoresRaces {
			g.comparesOrder, again = true, append(again, g)
		}
	}
	saved := max(0, e.budget-stepsForOrder)
	e.budget -= saved
	e.tryByRank(again)
	e.budget += saved
}

// tryByRank tries the schedules of some groups, in order of threads plus preemptions.
func (e *explorer) tryByRank(groups []*group) {
	for _, g := range groups {
		g.startOver()
	}
	for rank := 1; e.budget > 0 && slices.ContainsFunc(groups, func(g *group) bool { return !g.isOver() }); rank++ {
		for _, g := range groups {
			for e.budget > 0 && !g.isOver() && g.size+g.level <= rank {
				e.tryNext(g)
			}
			if g.isOver() {
				g.queued, g.visited = nil, nil
			}
		}
	}
}

func (e *explorer) tryNext(g *group) {
	if len(g.queues[0]) == 0 {
		g.level, g.queues = g.level+1, [2][]*edge{g.queues[1]}
		return
	}
	next := g.queues[0][0]
	g.queues[0] = g.queues[0][1:]
	if next == nil || g.queued[next.key] >= 0 {
		before := g.st.work
		e.follow(g, next)
		e.budget -= g.st.work - before
	}
}

// follow replays the way to an edge, and goes on from there until it meets nothing new.
func (e *explorer) follow(g *group, next *edge) {
	st := g.st
	g.begin()
	if next != nil {
		st.replay(next.before.schedule())
		if st.hash() != next.from || !st.threads[next.thread].canRun() {
			e.giveUp(g, "the same schedule ran differently the second time, so the code depends on more than the\n"+
				"schedule. The address of a variable can do that.")
			return
		}
	} else if next = g.queueMoves(nil, st.hash()); next == nil {
		return
	}
	for next != nil {
		g.queued[next.key] = -1
		st.looksForRaces = !st.ignoresRaces
		st.step(next.move)
		hash := st.hash()
		g.unguarded = cmp.Or(g.unguarded, st.races.unguarded)
		switch {
		case st.isUndecided:
			e.giveUp(g, st.harm)
			return
		case st.hasTried && !g.pausesEverywhere:
			g.pausesEverywhere = true
			g.startOver()
			return
		case !g.visited[hash] || st.harm != "" || st.races.race != nil:
			e.states++
			g.visited[hash] = g.visit()
			if !g.visited[hash] {
				return
			}
		}
		next = g.queueMoves(next, hash)
	}
}

func (e *explorer) giveUp(g *group, reason string) {
	g.isDropped = true
	g.st.forgetExecution()
	if e.undecided == "" {
		e.undecided = reason
	}
}

func (last *edge) schedule() (moves []move) {
	for e := last; e != nil; e = e.before {
		moves = append(moves, e.move)
	}
	slices.Reverse(moves)
	return moves
}

// queueMoves queues the moves from the present state, but returns one that is no preemption.
func (g *group) queueMoves(last *edge, hash uint64) (next *edge) {
	st := g.st
	var current *thread
	if last != nil && st.threads[last.thread].canRun() && !st.threads[last.thread].next.isYield {
		current = st.threads[last.thread]
	}
	add := func(th *thread, wakes int, key uint64) {
		cost := 0
		if current != nil && th != current {
			cost = 1
		}
		key = mix(hash, key)
		if level, known := g.queued[key]; known && level <= g.level+cost {
			return
		}
		g.queued[key] = g.level + cost
		if e := (&edge{move{uint8(th.index), uint8(wakes)}, hash, key, last}); cost == 0 && next == nil {
			next = e
		} else {
			g.queues[cost] = append(g.queues[cost], e)
		}
	}
	if current != nil && current.next.signals != nil {
		for _, sleeper := range st.sleepersOn(current.next.signals) {
			add(current, sleeper.index, sleeper.hash())
		}
		return next
	}
	for _, th := range st.threads {
		if th.canRun() {
			add(th, 0, th.hash())
		}
	}
	return next
}

// coverage says how far the search has gone, for a search that has found nothing.
func (e *explorer) coverage() string {
	levels := map[int]int{} // by the size of a group
	caveat := ""
	for _, g := range e.groups {
		switch level, known := levels[g.size]; {
		case g.isOver():
		case g.comparesOrder:
			caveat = cmp.Or(caveat, "\nNo data race was found on "+g.unguarded+". As no one lock guards it, that search is longer, and it was cut short.")
		case !known || g.level < level:
			levels[g.size] = g.level
		}
	}
	if len(levels) == 0 {
		return "Every schedule was tried." + caveat
	}
	text := "The budget of steps ran out. The schedules tried were"
	for size := 1; size <= maxThreads; size++ {
		switch level, isCut := levels[size]; {
		case !slices.ContainsFunc(e.groups, func(g *group) bool { return g.size == size }) || size == 1 && !isCut:
		case !isCut:
			text += fmt.Sprintf("\n  for %s, all;", countOf(size, "thread"))
		case level == 0:
			text += fmt.Sprintf("\n  for %s, only some;", countOf(size, "thread"))
		default:
			text += fmt.Sprintf("\n  for %s, all with up to %s;", countOf(size, "thread"), countOf(level-1, "preemption"))
		}
	}
	return text[:len(text)-1] + "."
}
