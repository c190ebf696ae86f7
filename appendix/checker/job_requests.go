//go:build checker

package main

// go test -run Schedules -requests '...' explores the requests that a person has
// typed, and tells each distinct outcome with one way to reach it.

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

const howToType = `Give one to three requests in one pair of quotes, with a semicolon between them.
Leave out the session, the sequence number and any data. For example:
  -requests 'FS_DELETE /d/f; user2: FS_READBLOCK /d/f 0'`

var treePath = regexp.MustCompile(`\s/[^\s;]`)

func (s *search) tellOutcomes() string {
	typed := thisJob.Requests[0]
	texts := requestsIn(typed)
	if len(thisJob.Requests)+len(thisJob.Arguments) > 1 || len(texts) < 1 || len(texts) > 3 {
		fail(howToType)
	}
	if thisJob.Free < 0 {
		fail("-free cannot be less than 0.")
	}
	w := workload{ed: flat, setup: flatSetup, free: thisJob.Free}
	if treePath.MatchString(typed) {
		w.ed, w.setup = tree, treeSetup
	}
	if thisJob.Free == 0 {
		w.free = noBlocks
	}
	s.followsOwnLock = true
	st := s.prepare(w)
	var requests []string
	for i, text := range texts {
		requests = append(requests, withData(text, st.dataForTyped(text, threadName(i)[0])))
	}

	t := newTrial(s.lab, st, requests)
	s.run(t)
	s.failAtCrash()
	if s.undecided != "" {
		return ""
	}
	return s.outcomesInWords(t)
}

// dataForTyped asks the parser of fs.go about a request, which may be new to the checker.
func (fx *fixture) dataForTyped(text string, author byte) (data string) {
	c := parseCall(text)
	if _, isUser := checkerUsers[c.user]; !isUser {
		fail("%q: the checker's users are user1, user2, guest and guest2.", text)
	}
	if strings.Contains(text, "|") {
		fail("%q has data.\n%s", text, howToType)
	}
	st := fx.start(nil)
	var err error
	st.runAlone(text, func(*thread) {
		var r *request
		r, err = parseHead(c.message(0))
		if err != nil {
			return
		}
		err = r.parseArgs(fx.ed)
		if err != nil && carriesData(r.op) { // it has failed for want of r.size bytes, at least
			data = signedBy(author, r.size)
			r.data = []byte(data)
			err = r.parseArgs(fx.ed)
		}
	})
	switch {
	case st.harm != "":
		fail("%s", st.harm)
	case err != nil:
		fail("%q is malformed: %v.\n%s", text, err, howToType)
	case len(data) > 2*blockSize:
		fail("%q writes over 1024 bytes, and each block doubles the crashes to try.", text)
	}
	return data
}

func (s *search) outcomesInWords(t *trial) string {
	st, examples, anyAnswered := t.st, map[string][]move{}, false
	for _, schedule := range slices.Backward(t.ends) { // so that the first of each outcome is kept
		t.begin()
		st.replay(schedule)
		got, _ := st.outcome()
		examples[fmt.Sprint(got)] = schedule
		anyAnswered = anyAnswered || slices.ContainsFunc(st.threads, (*thread).isAnswered)
	}
	text := st.diskInWords()
	text += fmt.Sprintf("\nThese requests do no harm, in any of %s.", countOf(s.states, "state"))
	text += fmt.Sprintf(" Distinct outcomes: %d.\n", len(examples))
	if !t.isOver() {
		text += s.coverage() + "\n"
	}
	for i, key := range slices.Sorted(maps.Keys(examples)) {
		t.begin()
		st.replay(examples[key])
		st.retell()
		for i, e := range st.history { // with no harm to explain, mutexes and what they guard may be left out
			st.history[i].isMinor = e.words != "" && !e.isPrint
		}
		text += fmt.Sprintf("\nOutcome %d:\n%s", i+1, st.changesInWords())
		if len(examples) <= 2 { // there is room for stories
			text += "\n" + st.story(pageLines()*5/6/len(examples))
		}
	}
	if !anyAnswered {
		text += "\nEvery request is refused in every schedule, so this shows little. Are the paths right?"
	}
	return text
}

// changesInWords lists the files that have changed, and how each request has ended.
func (st *state) changesInWords() (text string) {
	before, _ := st.start(nil).outcome()
	after, _ := st.outcome()
	for _, path := range differences(before, after) {
		if !isResult(path) {
			text += fmt.Sprintf("  %s %s\n", path, after.says(path))
		}
	}
	for _, th := range st.threads {
		text += fmt.Sprintf("  %s %s\n", th.name, th.ending())
	}
	return text
}
