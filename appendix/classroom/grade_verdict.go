package main

// This file puts a verdict into words.

import (
	"fmt"
	"slices"
	"strings"
)

type verdict struct {
	lab          string
	rules        []ruling
	refusal      *refusal // if no rule was tried
	doesNotStart bool
	requests     int // that the scripts made
}

type ruling struct {
	name   string
	points int // that it is worth
	status status
	text   string // the counterexample, what to change, or what was tried

	apartFrom string // for a rule that is kept: one whose fault it has met, and is not charged for
}

func (r ruling) earned() int {
	if r.status == kept {
		return r.points
	}
	return 0
}

func (v *verdict) score() (points int) {
	for _, r := range v.rules {
		points += r.earned()
	}
	return points
}

// pointsNotDecided counts the points that a teacher may yet give, after reading the code.
func (v *verdict) pointsNotDecided() (points int) {
	for _, r := range v.with(notDecided) {
		points += r.points
	}
	return points
}

func (v *verdict) with(s status) (rules []ruling) {
	return slices.DeleteFunc(slices.Clone(v.rules), func(r ruling) bool { return r.status != s })
}

func (v *verdict) passes() bool { return len(v.with(kept)) == len(v.rules) }

// lost returns the rules that earn nothing, each for a reason of its own. A counterexample comes first.
func (v *verdict) lost() []ruling {
	if v.refusal != nil {
		return nil
	}
	return slices.Concat(v.with(broken), v.with(notDecided), v.with(notRun))
}

func (r ruling) line() string {
	switch {
	case r.status == kept && r.apartFrom != "":
		return fmt.Sprintf("ok*   %s (not judged apart from the fault under %q)", r.name, startOf(r.apartFrom))
	case r.status == kept:
		return "ok    " + r.name
	case r.status == broken:
		return "FAIL  " + r.name
	}
	return fmt.Sprintf("skip  %s (%s)", r.name, r.status)
}

// startOf shortens the name of a rule.
func startOf(name string) string {
	name, _, _ = strings.Cut(name, ": ")
	if words := strings.Fields(name); len(words) > 8 {
		return strings.Join(words[:6], " ") + " ..."
	}
	return name
}

// explanation is "" for a rule that is kept, or was not tried.
func (r ruling) explanation() string {
	if r.status == kept || r.text == "" {
		return ""
	}
	return fmt.Sprintf("This rule is %s: %s. It is worth %d points.\n\n%s", r.status, r.name, r.points, strings.TrimSpace(r.text))
}

// tried says what lies behind the rules that are kept.
func (v *verdict) tried() string {
	lines, isTold := []string(nil), map[string]bool{}
	if v.passes() {
		lines = append(lines, fmt.Sprintf("The %s lab passes.", v.lab))
		if v.requests > 0 {
			lines[0] += fmt.Sprintf(" Its scripts made %d requests, one at a time.", v.requests)
		}
	}
	if slices.ContainsFunc(v.with(kept), func(r ruling) bool { return r.apartFrom != "" }) {
		lines = append(lines, "A rule with ok* earns its points, though another rule's fault kept it from being fully tried. Once that is mended, it may fail.")
	}
	for _, r := range v.with(kept) {
		for line := range strings.SplitSeq(r.text, "\n") {
			if isPartOfList := strings.HasPrefix(line, " "); line != "" && (!slices.Contains(lines, line) || isPartOfList && !isTold[r.text]) {
				lines = append(lines, line)
			}
		}
		isTold[r.text] = true
	}
	return strings.Join(lines, "\n")
}

// ending follows the list of rules. It gives the explanations that it is handed, and the mark last.
func (v *verdict) ending(explanations ...string) string {
	if v.refusal != nil {
		explanations = []string{v.refusal.text}
	}
	mark := fmt.Sprintf("Score: %d of 100 points\n%s: %d of %d rules", v.score(), v.lab, len(v.with(kept)), len(v.rules))
	if n := v.pointsNotDecided(); n > 0 {
		mark = fmt.Sprintf("%d points are not decided. The score leaves them out, though the code may be right.\n%s", n, mark)
	}
	parts := slices.DeleteFunc(append(explanations, v.tried(), mark), func(part string) bool { return part == "" })
	return strings.Join(parts, "\n\n")
}

// feedback is the whole verdict, with every lost rule explained.
func (v *verdict) feedback() string {
	text := ""
	for _, r := range v.rules {
		text += fmt.Sprintf("%2d of %2d  %s\n", r.earned(), r.points, r.line())
	}
	var explanations []string
	isTold := map[string]bool{}
	for _, r := range v.lost() {
		if isTold[r.text] {
			r.text = "The reason is given above."
		} else {
			isTold[r.text] = true
		}
		explanations = append(explanations, r.explanation())
	}
	return text + "\n" + v.ending(explanations...)
}
