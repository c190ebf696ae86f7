//go:build checker

package main

// A script that fails is shrunk, until no line can be dropped. What is left makes a short
// story. It also tells one fault from another: two failures count as one fault if they have
// the same symptom, and need the same kinds of line.

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// shrink uses delta debugging (Zeller and Hildebrandt, 2002). It drops runs of lines, ever shorter.
func (r scriptRun) shrink(f failure) failure {
	failsToo := func(lines []string) bool {
		shorter := r.follow(lines).failureWith(f.symptom)
		if shorter != nil {
			f = *shorter
		}
		return shorter != nil
	}
	if f.countsOnRoom() && !failsToo(slices.DeleteFunc(slices.Clone(f.lines), isAboutRoom)) {
		return f
	}
	whole, usual := f, r.fx
	if f.symptom == neverEnds {
		short := *usual
		short.hasShortLimit = true // or each try would be slow
		r.fx = &short
	}
	for size := max(1, len(f.lines)/2); size > 0; {
		before := len(f.lines)
		for at := 0; at+size <= len(f.lines); {
			if !failsToo(slices.Concat(f.lines[:at], f.lines[at+size:])) {
				at += size
			}
		}
		if size > 1 || len(f.lines) == before {
			size /= 2
		}
	}
	failsToo(byOneUser(f.lines))
	r.fx = usual
	if f.symptom == neverEnds && !failsToo(f.lines) {
		return whole
	}
	return f
}

func (r scriptRun) withPlainestNames(f failure) string {
	return withPlainestNames(f.story, func(p plainerFiller) string {
		var lines []string
		for _, line := range f.lines {
			lines = append(lines, p.applyTo(line))
		}
		if plainer := r.follow(lines).failureWith(f.symptom); plainer != nil {
			return plainer.story
		}
		return ""
	})
}

// byOneUser gives each request to the user of the last, as a second user may have no part in the fault.
func byOneUser(lines []string) (changed []string) {
	user := ""
	for _, line := range slices.Backward(lines) {
		request, _ := cutExpectation(line)
		if c := parseCall(request); c.hasUser() {
			user = cmp.Or(user, c.user)
			c.user = user
			line = strings.TrimSuffix(line, request) + c.String()
		}
		changed = slices.Insert(changed, 0, line)
	}
	return changed
}

func (c call) hasUser() bool { return directiveOf(c) == "" || c.op == "add" }

// fault names the fault behind a failure that has been shrunk. Creates and appends do
// not count, as nearly every script needs some to set the scene. Where the lines say little,
// as when they could not be shrunk, any fault with that symptom may be the cause.
func (f failure) fault() faultName {
	if slices.Contains(leaks, f.symptom) || f.symptom == neverEnds || f.countsOnRoom() {
		return f.symptom
	}
	kinds, users := map[string]bool{}, map[string]bool{}
	for _, line := range f.lines {
		request, _ := cutExpectation(line)
		c := parseCall(request)
		if c.op != "FS_CREATE" && c.op != "add" && c.op != "FS_APPEND" {
			kinds[c.op] = true
		}
		if c.hasUser() {
			users[c.user] = true
		}
	}
	return faultName(fmt.Sprint(f.symptom, slices.Sorted(maps.Keys(kinds)), len(users) > 1))
}
