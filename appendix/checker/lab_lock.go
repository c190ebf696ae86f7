//go:build checker

package main

// In this lab the student writes the reader-writer lock. Most rules judge one or two
// locks by themselves, with a few threads that take them and release them: see
// grade_locks.go. They judge only what a user of the lock could see, so any design that
// keeps the rules passes.

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

const (
	ownLockRule  = "the lock is your own, with no sync.RWMutex inside"
	aloneRule    = "a writer is alone"
	shareRule    = "readers share"
	sleepRule    = "nobody sleeps for ever"
	queueRule    = "a new reader queues behind a waiting writer"
	lockRaceRule = "the lock's fields have no data race"
)

var _ = addLab("lock", lab{
	smokeTest: rule{check: checkThatThereIsALock},
	rules: []rule{
		{name: ownLockRule, points: 5},
		{name: aloneRule, points: 30},
		{name: shareRule, points: 15},
		{name: sleepRule, points: 15},
		{name: queueRule, points: 15},
		{name: lockRaceRule, points: 10},
		{name: "the server is still right with this lock", points: 10, check: checkServerRule},
	},
	sharedCheck:     checkLockByItself,
	beforeSchedules: checkBeforeReplacing,
})

// ---- The rules -------------------------------------------------------------
//
// Each of these is given every state, and returns the harm in it, if there is any.

type lockJudge struct {
	rule     string
	harmIn   func(*lockTest) string
	isFatal  bool // what follows such harm says nothing of the other rules
	isUnsafe bool // Go's lock cannot stand in for a lock that does such harm
}

var lockJudges = []lockJudge{
	{rule: lockRaceRule, harmIn: dataRaceInLock, isUnsafe: true},
	{rule: ownLockRule, harmIn: useOfRWMutex},
	{rule: aloneRule, harmIn: writerWithCompany, isFatal: true, isUnsafe: true},
	{rule: shareRule, harmIn: readerKeptOut},
	{rule: sleepRule, harmIn: callThatNeverReturns, isFatal: true, isUnsafe: true},
	{rule: sleepRule, harmIn: writerTurnedAway},
	{rule: queueRule, harmIn: readerThatOvertakes},
}

// fatalLockFault is harm that would break the server too.
const fatalLockFault faultName = "a lock that lets two in, or nobody"

func dataRaceInLock(t *lockTest) string {
	if race := t.st.races.race; race != nil {
		return race.String()
	}
	return ""
}

func useOfRWMutex(t *lockTest) string {
	if t.st.hasUsedRWMutex {
		return "The lock has a sync.RWMutex inside. Build it from sync.Mutex and sync.Cond."
	}
	return ""
}

func writerWithCompany(t *lockTest) string {
	for _, writer := range t.uses {
		if writer.phase != holding || !writer.isWriter() {
			continue
		}
		if other := t.beside(writer, func(u *lockUse) bool { return u.phase == holding }); other != nil {
			return fmt.Sprintf("%s holds the lock for writing while %s holds it for %s.\n"+
				"So %[2]s could see, or overwrite, a change that is half made.", writer.name, other.name, other.mode())
		}
	}
	return ""
}

func readerKeptOut(t *lockTest) string {
	if u := t.find(func(u *lockUse) bool { return u.isRefusedForNothing && !u.isWriter() }); u != nil {
		return u.name + "'s TryRLock returns false, although no writer holds the lock or wants it."
	}
	reader := t.waiter(func(reader *lockUse) bool {
		return reader.phase == entering && !reader.isWriter() &&
			t.beside(reader, func(u *lockUse) bool { return u.phase == holding }) != nil &&
			t.beside(reader, func(u *lockUse) bool { return u.isWriter() && (u.isInMethod() || u.phase == holding) }) == nil
	})
	if reader == nil {
		return ""
	}
	return reader.waiting() + ".\nNo writer holds the lock or wants it, so this reader should be let in."
}

func writerTurnedAway(t *lockTest) string {
	if u := t.find(func(u *lockUse) bool { return u.isRefusedForNothing && u.isWriter() }); u != nil {
		return u.name + "'s TryLock returns false, although the lock is free. A caller that keeps trying never gets it."
	}
	return ""
}

// callThatNeverReturns counts a panic too.
func callThatNeverReturns(t *lockTest) string {
	if t.st.harm != "" {
		return t.st.harm
	}
	if u := t.waiter(func(u *lockUse) bool { return u.phase == entering && u.isTry() }); u != nil {
		return fmt.Sprintf("%s.\nBut %s must return false in place of waiting.", u.waiting(), u.method)
	}
	sleeper := t.waiter(func(sleeper *lockUse) bool {
		return t.beside(sleeper, func(u *lockUse) bool { return u.phase == holding }) == nil
	})
	if sleeper == nil {
		return ""
	}
	return "Deadlock: " + sleeper.waiting() + ".\nNobody holds the lock that it wants, so no unlock of that will come to end the wait."
}

func readerThatOvertakes(t *lockTest) string {
	u := t.find(func(u *lockUse) bool { return u.hasOvertaken })
	if u == nil {
		return ""
	}
	return fmt.Sprintf("%s came to read while %s was waiting to write, and has got the lock first.\n"+
		"A stream of such readers would starve the writer.", u.name, u.writerAhead.name)
}

// ---- The checks ------------------------------------------------------------

// The budgets, in steps.
const stepsForLock, stepsForServerWithLock = 1_500_000, 150_000

// exploreLock tries groups of up to maxSize threads, and calls found once for each judge that finds harm.
func exploreLock(maxSize int, found func(j lockJudge, story string)) *explorer {
	t, hasFound := newLockTest(), make([]bool, len(lockJudges))
	visit := func() (goOn bool) {
		for i, j := range lockJudges {
			if hasFound[i] && !j.isFatal || j.harmIn(t) == "" {
				continue
			}
			if !hasFound[i] {
				hasFound[i] = true
				found(j, t.story(func() string { return j.harmIn(t) }))
				t.st.ignoresRaces, t.st.races.race = t.st.ignoresRaces || j.rule == lockRaceRule, nil
			}
			if j.isFatal {
				return false
			}
		}
		return true
	}
	var groups []*group
	for _, plans := range lockGroups() {
		if len(plans) <= maxSize {
			groups = append(groups, &group{st: t.st, size: len(plans), addThreads: func() { t.addUsers(plans) }, visit: visit})
		}
	}
	e := &explorer{budget: stepsForLock}
	e.explore(groups...)
	return e
}

// lockGroups returns what each thread of each group does, the smallest groups first.
func lockGroups() (groups [][]lockPlan) {
	for size := 1; size <= 5; size++ {
		for _, methods := range combinations([]string{"Lock", "RLock", "TryLock", "TryRLock"}, size) {
			if tries := strings.Count(strings.Join(methods, " "), "Try"); size <= 3 || size+tries <= 5 {
				var plans []lockPlan
				for _, method := range methods {
					plans = append(plans, lockPlan{{method, 0}})
				}
				groups = append(groups, plans)
			}
		}
	}
	for bits := range 1 << 4 { // one thread goes hand over hand, and meets another at each lock
		call := func(bit, lock int) lockCall { return lockCall{[]string{"Lock", "RLock"}[bits>>bit&1], lock} }
		groups = append(groups, []lockPlan{{call(0, 0), call(1, 1)}, {call(2, 0)}, {call(3, 1)}})
	}
	slices.SortStableFunc(groups, func(a, b []lockPlan) int { return len(a) - len(b) })
	return groups
}

func (t *lockTest) story(harm func() string) string {
	story := t.st.report(harm)
	if lock := reflect.TypeOf(t.st.lockAt(0)); lock.Kind() == reflect.Pointer && lock.Elem().NumMethod() > 0 {
		story += "\nA method of the lock has a receiver with no *, so it works on a copy of the lock."
	}
	if t.hasTwoLocks {
		return "On two locks, by themselves:\n\n" + story
	}
	return "On one lock, by itself:\n\n" + story
}

func checkLockByItself() {
	isCutShort := false
	e := exploreLock(5, func(j lockJudge, story string) {
		f := finding{Rule: j.rule, Status: broken, Text: story}
		if j.isFatal {
			f.Covers, isCutShort = []faultName{fatalLockFault}, true
		} else if j.rule == lockRaceRule {
			f.Covers = []faultName{dataRaceFault}
		}
		report(f)
	})
	f := finding{Status: kept, Text: fmt.Sprintf("The lock was tried in %d groups of up to 5 threads, on one lock and on two, in %d states.\n%s",
		len(e.groups), e.states, e.coverage())}
	if e.undecided != "" {
		finish(undecided(e.undecided))
	}
	if isCutShort {
		f.Status, f.Fault = partlyTried, fatalLockFault
		f.Text += " None was followed past a thread that is stuck, or a writer that is not alone."
	}
	report(finding{Rule: ownLockRule, Status: kept})
	report(f)
	finish(afterDataRace)
}

var afterDataRace = finding{Status: partlyTried, Fault: dataRaceFault,
	Caveat: "Threads were switched only at locks and atomics. With a data race there are more schedules, and those were not tried."}

// checkServerRule has a control: what goes wrong with Go's lock too is the fault of the server.
func checkServerRule() {
	s := newSearch(&lab{})
	s.followsOwnLock = true
	s.onFault = func(fault faultName, story string) {
		newSearch(&lab{}).tryServerWithLock()
		if fault != dataRaceFault {
			finish(finding{Status: broken, Text: story, Fault: fatalLockFault})
		}
		report(finding{Rule: lockRaceRule, Status: broken, Text: story, Fault: fatalLockFault, Covers: []faultName{dataRaceFault}, IsFallback: true})
	}
	s.tryServerWithLock()
	report(finding{Status: partlyTried, Fault: fatalLockFault, Text: "In the server, " + s.summary()})
	finish(afterDataRace)
}

func (s *search) tryServerWithLock() {
	s.budget, s.skipsCrashes = stepsForServerWithLock, true
	s.tryAll([]workload{
		{
			ed:     tree,
			setup:  "FS_CREATE /f f; FS_APPEND /f 512",
			menu:   "FS_APPEND /f 512; FS_DELETE /f",
			others: "FS_READALL /f",
		},
		{ed: flat, setup: flatSetup, menu: "FS_APPEND f 1", others: "FS_LIST /; FS_CREATE h"},
	})
	if s.undecided != "" {
		cannotTell("%s", s.undecided)
	}
}

// checkBeforeReplacing makes sure that an own lock is safe, since Go's is to stand in for it.
func checkBeforeReplacing() {
	st := emptyFixture(tree).start(nil)
	if st.askAlone("FS_LIST /"); !st.hasReplacedOwnLock {
		return
	}
	e := exploreLock(3, func(j lockJudge, story string) {
		if j.isUnsafe {
			fail("%s", story)
		}
	})
	if e.undecided != "" {
		cannotTell("%s", e.undecided)
	}
	s := newSearch(&lab{})
	s.followsOwnLock = true
	s.tryServerWithLock()
}

// checkThatThereIsALock wants a lock of the student's own, which at its simplest
// keeps a second writer out and lets a second reader in.
func checkThatThereIsALock() {
	t := newLockTest()
	st := t.st
	for _, method := range []string{"Lock", "RLock"} {
		st.addThreads = func() { t.addUsers([]lockPlan{{{method, 0}}, {{method, 0}}}) }
		st.begin()
		uses := t.uses
		for _, u := range uses {
			for u.canRun() && u.phase != holding {
				st.step(move{thread: uint8(u.index)})
			}
		}
		harm := ""
		switch {
		case st.isUndecided:
			cannotTell("%s", st.harm)
		case slices.ContainsFunc(st.holds, func(h hold) bool { return h.isRWMutex && h.mode == reading }):
			fail("fs.go has no lock of its own yet: the elements of locks are sync.RWMutex, or only wrap one.")
		case st.harm != "":
		case uses[0].phase != holding:
			harm = "The lock does not work yet: the first caller cannot get it."
		case method == "Lock" && uses[1].phase == holding:
			harm = "The lock does nothing yet: two writers hold it at once."
		case method == "RLock" && uses[1].phase != holding:
			harm = "This is a mutex, and not yet a reader-writer lock: a second reader cannot share it."
		}
		if st.harm != "" || harm != "" {
			fail("%s", t.story(func() string { return cmp.Or(st.harm, harm) }))
		}
	}
}
