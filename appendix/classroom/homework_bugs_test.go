package main_test

// This file works a question of the kind bug, on a real server that has the bug.

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
)

// plantedBugs makes the changes that the sheets describe, by the function that they name.
var plantedBugs = map[string]struct {
	rule  int
	edits []edit
}{
	"walkToFile": {1, []edit{{"walkToFile", "path, mode)", "path, reading)"}}},
	"create":     {1, []edit{{"create", "writing", "reading"}}},
	"handOverHand": {2, []edit{
		{"handOverHand", "fs.leaveDirectory(c, dir)", ""}, {"handOverHand", "sl.entry()", "sl.entry(); fs.leaveDirectory(c, dir)"},
	}},
	"delete": {3, []edit{{"delete", "fs.lock(", "// "}, {"delete", "fs.unlock(", "// "}}},
}

// bug tries every single stop. That a safe pair survives several stops too is the checker's word.
func (e examinee) bug() {
	function := regexp.MustCompile(`is changed\. In (\w+),`).FindStringSubmatch(squeeze(e.q.text))[1]
	e.server = e.buggyServers[function]
	aFirst, bFirst := e.serialOutcome(0, 1), e.serialOutcome(1, 0)
	want := ""
	for i, request := range e.requests {
		steps := e.serve(e.disks[0]).ask(request, "AB"[i]).steps
		harms := make([]string, len(steps)+1)
		for n := range steps {
			harms[n] = e.harmOfStop(i, n+1, aFirst, bFirst)
		}
		for n, step := range steps {
			if harms[n] != "" {
				want += fmt.Sprintf("\nStop %c before its step %d: %s", "AB"[i], n+1, step)
			}
			if harms[n] != harms[n+1] {
				want += "\n" + harms[n]
			}
		}
	}
	head := fmt.Sprintf("Rule %d is broken. Any one of these stops will do. Below each run of stops is its harm.", plantedBugs[function].rule)
	if want == "" {
		head = "This pair is safe: no schedule does harm."
	}
	e.same("the harmful stops", e.q.answer, head+want)
}

// harmOfStop stops request i before its step n. It takes it that a request that waits does no harm.
func (e examinee) harmOfStop(i, n int, serialOutcomes ...string) (harm string) {
	d := e.disks[0]
	s := e.serve(d, fmt.Sprint("STOP_AT=", n))
	defer s.process.Kill()
	s.stop = "stops"
	stopped := s.ask(e.requests[i], "AB"[i])
	s.stop = "waits for"
	other := s.ask(e.requests[1-i], "AB"[1-i])
	if other.ending == "" {
		return ""
	}
	must(e.T, s.process.Signal(syscall.SIGUSR1))
	s.stop = ""
	rest := s.follow(stopped)

	free := slices.Clone(d.free)
	for _, step := range slices.Concat(stopped.steps, other.steps, rest.steps) {
		blocks := numbersIn(strings.Join(regexp.MustCompile(`\d+`).FindAllString(step, -1), " "))
		switch verb, _, _ := strings.Cut(step, " "); {
		case verb == "takes":
			free = slices.DeleteFunc(free, func(at int) bool { return slices.Contains(blocks, at) })
		case verb == "frees":
			free = append(free, blocks...)
		case (verb == "reads" || verb == "writes") && slices.Contains(free, blocks[0]):
			return fmt.Sprintf("%c %s block %d, which is free: any other request may take it.", "AB"[i], verb, blocks[0])
		}
	}
	var endings [2]string
	endings[i], endings[1-i] = rest.ending, other.ending
	after := e.show(s.image())
	if got := e.outcome(after, endings); !slices.Contains(serialOutcomes, got) {
		harm = "Neither serial order gives this outcome: " + got
	}
	unreached := numbersIn(strings.Trim(after.free(d), "[]"))
	if leaked := slices.DeleteFunc(unreached, func(at int) bool { return slices.Contains(free, at) }); len(leaked) > 0 {
		harm += fmt.Sprintf(" Blocks %v leak.", leaked)
	}
	return harm
}
