//go:build checker

package main

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"regexp"
	"runtime"
	"runtime/metrics"
	"slices"
	"strconv"
	"strings"
	"time"
)

// ---- Verdicts --------------------------------------------------------------

const page = 42 // lines of story

// An event is a line of a story. One with no step and no words is a request's end.
type event struct {
	who *thread
	step
	words string
}

func (e event) same(other event) bool {
	return e.who.name == other.who.name && e.verb == other.verb && e.at == other.at && e.words == other.words
}

func (th *thread) note(s step, words string) {
	if th == runningThread && th.yield != nil {
		th.w.history = append(th.w.history, event{th, s, words})
	}
}

// noteMutex leaves out the locks that fs.go tells of in its own words.
func (th *thread) noteMutex(verb string, in upcomingStep) {
	if in.line > 0 && th.yield != nil && in.lock != any(&th.w.s.fs.free.mu) {
		th.note(step{}, verb+in.lockName())
	}
}

func (th *thread) ending() string {
	if th.reason != nil {
		return th.result + ": " + th.reason.Error()
	}
	return th.result
}

// inWords describes data, as in "512 bytes of f's and 1 of A's".
func inWords(data string) string {
	author := func(c byte) string {
		if c < signed+'A' || c > signed+'z' {
			return "garbage"
		}
		return string(rune(c-signed)) + "'s"
	}
	var runs []string
	for n := 0; data != ""; data, n = data[n:], 0 {
		for who := author(data[0]); n < len(data) && (data[n] == data[0] || author(data[n]) == who); {
			n++
		}
		runs = append(runs, strconv.Itoa(n)+" of "+author(data[0]))
	}
	return cmp.Or(strings.Replace(strings.Join(runs, " and "), " of ", " bytes of ", 1), "nothing")
}

func (files storedFiles) facts() factSheet {
	facts := factSheet{}
	for path, file := range files {
		if facts[path] = "is a directory"; !file.isDir {
			facts[path] = "holds " + inWords(file.data)
		}
		if file.owner != "user1" {
			facts[path] += ", and belongs to " + file.owner
		}
	}
	return facts
}

func droppedInWords(dropped []volatileWrite) string {
	var parts []string
	for _, w := range dropped {
		parts = append(parts, fmt.Sprintf("%s's write of block %d (%s)", w.by, w.at, w.what))
	}
	return "drops " + cmp.Or(strings.Join(parts, " and "), "no write")
}

// linesOfServer returns the innermost lines of fs.go in a stack trace.
func linesOfServer(stack string) string {
	lines := slices.Compact(regexp.MustCompile(`\bfs\.go:\d+`).FindAllString(stack, -1))
	if len(lines) == 0 {
		return ""
	}
	return " at " + strings.Join(lines[:min(len(lines), 3)], ", called from ")
}

func (w *world) heading() (head string) {
	for _, th := range w.threads {
		if th.name != withoutData(th.request) && th.request != "" {
			head += fmt.Sprintf("%-37s ", th.name+": "+withoutData(th.request))
		}
	}
	return strings.TrimSpace(head)
}

// story tells the history in the words of -explain, with a column for each thread.
// To fit in limit lines it leaves out early reads, then early locks for reading,
// and then the beginning.
func (w *world) story(limit int) string {
	var lines []string
	for brevity, note := range []string{"", "(leaving out early reads)\n", "(leaving out early reads, and locks for reading)\n"} {
		stories := map[*thread]*story{}
		lines = nil
		for i, e := range w.history {
			stories[e.who] = cmp.Or(stories[e.who], &story{})
			words := cmp.Or(e.words, stories[e.who].sentence(e.step))
			if e.verb == "" {
				words = cmp.Or(words, e.who.ending())
			} else if e.who.hasOwnCommit() {
				words = strings.TrimSuffix(words, ": COMMIT")
			}
			isMinor := brevity > 0 && e.verb == reads || brevity > 1 && e.what == string(reading)
			if words != "" && (!isMinor || i >= len(w.history)-5) {
				lines = append(lines, strings.Repeat(" ", 38*slices.Index(w.threads, e.who))+words+"\n")
			}
		}
		if len(lines) <= limit {
			return w.heading() + "\n" + note + strings.Join(lines, "")
		}
	}
	return fmt.Sprintf("%s\n(only the last %d steps, and few of the reads)\n%s", w.heading(), limit, strings.Join(lines[len(lines)-limit:], ""))
}

// hasOwnCommit says whether th may commit in some way that -explain cannot guess.
func (th *thread) hasOwnCommit() bool { return strings.Contains(th.request, "FS_MOVE ") }

// about describes the disk. Of a large one, it shows what the requests name.
func (w *world) about() string {
	fresh, files := w.restart(w.start)
	facts, about := files.facts(), fmt.Sprintf("On a %s disk with %d free blocks:\n", w.ed.name, w.free)
	for _, path := range slices.Sorted(maps.Keys(facts)) {
		named := strings.Contains(w.heading()+" ", " "+path+" ") || strings.Contains(w.heading(), " "+path+"/")
		if len(facts) > 8 && !named {
			continue
		}
		fresh.alone(&thread{caller: caller{user: files[path].owner}}, func(th *thread) {
			defer fresh.s.fs.unlockAll(&th.caller)
			if node, err := fresh.s.fs.walk(&th.caller, strings.Split(strings.TrimPrefix(path, "/"), "/"), reading); err == nil {
				about += fmt.Sprintf("  %-5s inode %-2d  blocks %-4s  %s\n", path, node.at, fmt.Sprint(node.blocks), facts[path])
			}
		})
	}
	if len(facts) > 8 {
		about += fmt.Sprintf("  (%d files and directories in all)\n", len(facts))
	}
	return about
}

func (w *world) report(harm string) string {
	if w.prologue != "" {
		return w.prologue + w.story(page/2) + "\n" + harm
	}
	return w.about() + "\n" + w.story(page) + "\n" + harm
}

// convict ends the run, if there is harm.
func (w *world) convict(harm string) {
	if harm != "" {
		announce(false, w.report(harm))
	}
}

func cannotTell(format string, args ...any) {
	announce(false, "The checker cannot tell: "+fmt.Sprintf(format, args...))
}

var verdictFile = os.Stdout

// announce prints the verdict, as plain text of modest width, and ends the run.
func announce(passed bool, verdict string) {
	checkPackageVariables() // one that has changed would explain anything
	for _, line := range strings.Split(strings.TrimSpace(verdict), "\n") {
		fmt.Fprintf(verdictFile, "%.400s\n", strings.Map(func(c rune) rune {
			if unprintable(c) {
				return '·'
			}
			return c
		}, line))
	}
	if !passed {
		os.Exit(1)
	}
	os.Exit(0)
}

// runWatchdog gives the verdict on a step that does not end, before it can eat the
// machine's memory. It counts its own naps, so a laptop that sleeps cannot fool it.
func runWatchdog() {
	memory := []metrics.Sample{{Name: "/memory/classes/total:bytes"}}
	for last, before, naps := int64(-1), uint64(0), 0; ; naps++ {
		time.Sleep(20 * time.Millisecond)
		metrics.Read(memory)
		if now := stepsTaken.Load(); now != last {
			last, before, naps = now, memory[0].Value.Uint64(), 0
		} else if naps > 100 || memory[0].Value.Uint64() > before+200<<20 {
			break
		}
	}
	stacks, who := make([]byte, 1<<24), "The server"
	if th := runningThread; th != nil {
		who = cmp.Or(withoutData(th.request), th.name)
		if th.yield != nil {
			who = th.w.story(page) + "\n" + th.name + " (" + who + ")"
		}
	}
	for _, stack := range strings.Split(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		state, _, _ := strings.Cut(stack, "\n")
		if lines := linesOfServer(stack); lines != "" && strings.Contains(state, "[runn") {
			announce(false, who+" never ends: it goes round and round"+lines+".\nIf it is waiting for another request, use a sync.Mutex, which the checker can follow.")
		} else if lines != "" && !strings.Contains(state, "[coroutine") {
			announce(false, who+" waits"+lines+".\nThe checker cannot tell whether that ends: it follows only sync.Mutex and sync.RWMutex.")
		}
	}
	announce(false, who+" never ends.")
}
