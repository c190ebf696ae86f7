package main_test

// This file works a question of the kind bug, on a real server that has the bug.

import (
	"cmp"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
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
	head := fmt.Sprintf("Rule %d is broken. Any one of these stops will do. Below each run of stops is each harm that follows.", plantedBugs[function].rule)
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
			harm = cmp.Or(harm, fmt.Sprintf("%c %s block %d, which is free: any other request may take it.", "AB"[i], verb, blocks[0]))
		}
	}
	var endings [2]string
	endings[i], endings[1-i] = rest.ending, other.ending
	after := e.show(s.image())
	got, cause := e.outcome(after, endings), regexp.MustCompile(`refused: .*?( B is|$)`) // the cause of a refusal is no part of an outcome
	if !slices.ContainsFunc(serialOutcomes, func(s string) bool { return cause.ReplaceAllString(s, "$1") == cause.ReplaceAllString(got, "$1") }) {
		harm += " Neither serial order gives this outcome: " + got
	}
	unreached := numbersIn(strings.Trim(after.free(d), "[]"))
	if leaked := slices.DeleteFunc(unreached, func(at int) bool { return slices.Contains(free, at) }); len(leaked) > 0 {
		harm += fmt.Sprintf(" Blocks %v leak.", leaked)
	}
	return harm
}

// wantReasonToSuitPair works out from the two requests whether they are what the reason says that harm needs.
func (q printedQuestion) wantReasonToSuitPair(t *testing.T) {
	requests, reason := printedRequest.FindAllString(q.text, -1), squeeze(q.reason)
	a, b := strings.Fields(requests[0]), strings.Fields(requests[1]) // the user, the type, the path and the rest
	image := picturedDisks(q.text)[0].image
	grows := func(r []string) bool {
		return r[1] == "FS_APPEND" || r[1] == "FS_WRITEBLOCK" && numberIn(r[3]) == int(inodeAt(image, r[2])[12])
	}
	deletesWhatIsUsed := func(r, other []string) bool { return r[1] == "FS_DELETE" && strings.HasPrefix(other[2]+"/", r[2]+"/") }
	isExposed := deletesWhatIsUsed(a, b) || deletesWhatIsUsed(b, a)
	if strings.Contains(reason, "function walkToFile") {
		isExposed = grows(a) && grows(b) && a[2] == b[2]
	} else if strings.Contains(reason, "function create") {
		isExposed = a[1] == "FS_CREATE" && b[1] == "FS_CREATE" && path.Dir(a[2]) == path.Dir(b[2])
	}
	if saysNotExposed := strings.HasPrefix(reason, "Harm needs"); isExposed == saysNotExposed {
		t.Errorf("this reason contradicts its pair:\n%s\n%s", q.text, q.reason)
	}
}

// inodeAt follows a path, whose names have one letter each.
func inodeAt(image []byte, path string) []byte {
	node := blockOf(image, 0)
	for _, name := range strings.Split(path, "/")[1:] {
		dir := node
		for i := range int(dir[12]) {
			for entry := range slices.Chunk(blockOf(image, int(dir[16+4*i])), 64) {
				if entry[0] == name[0] {
					node = blockOf(image, int(entry[60]))
				}
			}
		}
	}
	return node
}
