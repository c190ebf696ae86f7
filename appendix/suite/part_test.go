package suite

// A part starts and ends with an empty image. This file runs one, and recovers from its failures.

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"
)

// A part is the state of one part of the suite while it runs.
type part struct {
	t                 *testing.T
	rule              string    // what the handout says of the requests that are now being made
	probe             string    // a request that would succeed now, where a create would not
	stopAt            time.Time // see deadline
	isNearlyFull      bool      // so a file that was there before us could cause a refusal
	ruleIsAboutStalls bool      // so it is the one that a hang breaks
	hasSampleFiles    bool      // see prepare
	pieces, piecesRun int

	reported    map[string]*testing.T // where each kind of failure was last reported
	lastFailure sent
	isMuted     bool // whether failures go unreported
	isStuck     bool // whether the server has hung or died
	isSkipped   bool
}

func newPart(t *testing.T) *part {
	return &part{t: t, stopAt: target.stopAt, reported: map[string]*testing.T{}}
}

// effort returns how many times to try something: n, or under -short a twentieth of that.
func effort(n int) int {
	if testing.Short() {
		return n / 20
	}
	return n
}

// start returns user1 in a new session.
func (p *part) start() *visitor {
	target.first.part = p
	return p.login("user1")
}

// run runs a part, cleans up, and prints a line. It returns false if the part has proved nothing.
func (p *part) run(name string, test func(*part)) (isRun bool) {
	isWhole := p.attempt(func() { test(p) })
	isRun = !p.isSkipped && target.stop != timeIsUp && (p.pieces == 0 || p.piecesRun > 0)
	if !p.isSkipped {
		cleanUp(p.t)
	}
	if isWhole && p.piecesRun < p.pieces {
		name += fmt.Sprintf(" (%d of its %d pieces)", p.piecesRun, p.pieces)
	}
	if p.t.Failed() {
		fmt.Println("FAIL ", name)
	} else if isRun {
		fmt.Println("ok   ", name)
	}
	return isRun
}

// abandon leaves the innermost attempt.
func (p *part) abandon() { panic(p) }

func (p *part) skipIf(condition bool) {
	if p.isSkipped = condition; condition {
		p.abandon()
	}
}

// attempt says whether a conversation has run to its end.
func (p *part) attempt(conversation func()) (isWhole bool) {
	defer func() {
		if cause := recover(); cause != nil && cause != any(p) {
			panic(cause)
		}
	}()
	conversation()
	return true
}

func (p *part) isOver() bool {
	return p.isStuck || target.stop != "" || target.hasFailed && testFlag("failfast") == "true"
}

// try holds a conversation. If that fails, the part goes on with an empty image.
func (p *part) try(conversation func()) {
	if !p.attempt(conversation) && !p.isOver() {
		p.hasSampleFiles = false
		cleanUp(p.t)
	}
	if p.isOver() {
		p.abandon()
	}
}

// piece is try for a conversation with a name, by which -run and -skip can choose it.
func (p *part) piece(name string, conversation func()) {
	whole := p.t
	p.pieces++
	whole.Run(name, func(t *testing.T) {
		p.t = t
		p.piecesRun++
		p.attempt(func() { p.try(conversation) })
		if target.stop == timeIsUp {
			t.SkipNow()
		} else if p.isOver() {
			target.fatalPieces = append(target.fatalPieces, strings.TrimPrefix(t.Name(), "TestAnyServer")+"$")
		}
	})
	if p.t = whole; p.isOver() {
		p.abandon()
	}
}

// survey finds out the edition, and that no name is taken which a part might use without creating it first.
func survey(p *part) {
	first := p.login("user1")
	p.rule = "A user may ask for any number of sessions. " + zeroIsUnused
	p.login("user2")
	v := p.login("user1")
	p.rule = "A create makes an empty file, if the name is not taken."
	if v.tries("FS_CREATE edition") { // each edition refuses the other's create
		ed = flat
	} else if v.tries("FS_CREATE /edition f") {
		ed = tree
	} else {
		p.t.Error(`The server refuses both "FS_CREATE edition" and "FS_CREATE /edition f". ` + nameMayBeTaken)
		return
	}
	fmt.Printf("%s serves the %s edition.\n", target.address, ed.name)
	for _, name := range []string{"a", "b", "c", "d", "e", "spent"} {
		v.do(create(name))
	}
	// An earlier run has left session 0 to user1, and used fewer than 1<<16 more of its numbers.
	target.first = first
	for runs := 1; runs < 1000 && target.first.session != "0" && target.cipher != "GCM"; runs++ {
		if zero := (&visitor{p, "user1", "0", runs << 16}); zero.tries(remove("spent")) {
			target.first = zero
		}
	}
}

type userPath struct{ user, path string }

// cleanUp deletes all that the suite has made, and nothing else, and sees that the server
// still works. After a fault it is no test, and accuses the server of nothing.
func cleanUp(t *testing.T) {
	if target.stop != "" && target.stop != timeIsUp || ed == nil {
		return
	}
	p := newPart(t)
	p.rule = "A user can delete what that user has made, and then make more."
	p.isMuted, p.stopAt = target.hasFailed || target.stop != "", target.cleanUntil
	isClean := p.attempt(func() {
		visitors := map[string]*visitor{"user1": p.login("user1"), "user2": p.login("user2")}
		childrenFirst := func(a, b userPath) int { return cmp.Compare(b.path, a.path) }
		for _, made := range slices.SortedFunc(maps.Keys(target.made), childrenFirst) {
			if target.made[made] <= 0 {
				continue
			}
			v := visitors[made.user]
			request := v.next("FS_DELETE " + made.path)
			if p.say(request) != "" {
				continue
			}
			p.report(request, "no response", excerpt(v.head()))
			p.isMuted = true
			if name := strings.TrimPrefix(made.path, path("")); ed.isLegal(name) { // later parts may need this name
				v.do(create(name), remove(name))
			}
		}
		visitors["user1"].do(create("spent"), remove("spent"))
		clear(target.made)
	})
	if !isClean && target.stop != timeIsUp && (p.isMuted || target.stop == "") {
		target.stop = fmt.Sprintf("the clean-up has failed at %v, most likely because of a fault above", p.lastFailure)
	}
}
