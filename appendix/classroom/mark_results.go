package main

// This file puts the results of a marking into words: for each student, and for the class.

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A mark is as much of a verdict as is kept from one run to the next.
type mark struct {
	Points, NotDecided int
	Status, Text       string
	Earned             []string // under each rule; "" if that is not decided
	Broken             []int    // the numbers of those rules, from 1
}

func markOf(v *verdict) *mark {
	m := &mark{Points: v.score(), NotDecided: v.pointsNotDecided(), Status: "marked", Text: plainText(v.feedback())}
	if m.NotDecided > 0 {
		m.Status = fmt.Sprintf("read this one: %d points are not decided", m.NotDecided)
	} else if v.refusal != nil {
		m.Status = v.refusal.brief
	}
	for i, rule := range v.rules {
		if m.Earned = append(m.Earned, fmt.Sprint(rule.earned())); rule.status == broken {
			m.Broken = append(m.Broken, i+1)
		} else if rule.status == notDecided {
			m.Earned[i] = ""
		}
	}
	return m
}

// A result is what one hand-in has earned, or else why it has no mark.
type result struct {
	handin
	answer   answer // without its source
	override *override
	mark     *mark
	err      error
}

// holder is the entry that holds the answer. If there is no answer, it is the first of the latest.
func (r result) holder() entry {
	name, _, _ := strings.Cut(r.answer.place, "/")
	if i := slices.IndexFunc(r.entries, func(e entry) bool { return e.base() == name }); i >= 0 {
		return r.entries[i]
	}
	return slices.MaxFunc(r.entries, onTimeFirst)
}

func (r result) name() string { return r.holder().base() }

func (r result) isStudentsToMend() bool { return errors.As(r.err, new(noAnswer)) }

func (r result) isNotDecided() bool { return r.err == nil && r.mark.NotDecided > 0 }

// points are those for the gradebook, or "" if there is no mark.
func (r result) points() string {
	if r.override != nil {
		return r.override.points
	} else if r.isNotDecided() {
		return ""
	}
	return r.gradersPoints()
}

func (r result) gradersPoints() string {
	if r.err != nil {
		return ""
	}
	return fmt.Sprint(r.mark.Points)
}

func (r result) status() (text string) {
	if r.err == nil {
		text = r.mark.Status
	} else {
		text = "no mark: " + strings.ReplaceAll(plainText(r.err.Error()), "\n", " ")
	}
	switch {
	case r.override != nil:
		text = strings.TrimPrefix(text, "read this one: ") + " (overridden)"
	case r.isStudentsToMend():
		text += ". Ask the student for " + whatToHandIn
	case r.isNotDecided():
		text += ", so there is no mark until you put one in " + overridesFile
	}
	return text
}

func (r result) feedbackFile() string {
	name := r.name()
	if len(name) > 240 { // with its ending, that could be too long for a file
		name = strings.ToValidUTF8(name[:230], "") + "-" + digest(name)[:8]
	}
	return name + ".txt"
}

func (r result) feedback() string {
	text := escape(r.name())
	if r.override != nil {
		text += ": " + r.points() + " points\n" + strings.TrimSpace("Your teacher has set this mark. "+r.override.note)
		text += "\n\nThe rest is from the grader, and your teacher's mark replaces its result."
	} else if r.isNotDecided() {
		text += fmt.Sprintf(": no mark yet, since %d points are not decided", r.mark.NotDecided)
	} else if r.err == nil {
		text += ": " + r.points() + " points"
	}
	if r.err == nil {
		return fmt.Sprintf("%s\n%s\n\n%s\n", text, r.answer.describe(), r.mark.Text)
	}
	if text += "\n\n" + plainText(noMark(r.err)) + "\n"; r.isStudentsToMend() {
		text += "Hand in " + whatToHandIn + ".\n"
	}
	if r.answer.notMarked != "" {
		text += r.answer.describe() + "\n"
	}
	return text
}

// summary gives the spread of the points, the rules to go over in the next class, and the overrides.
func summary(rules []finding, results []result) string {
	scores, overrides := []float64(nil), []string(nil)
	losses, toRead, inDoubt := map[string]int{}, 0, 0
	for _, r := range results {
		inDoubt += min(1, len(r.answer.notMarked))
		if points, err := strconv.ParseFloat(r.points(), 64); err == nil {
			scores = append(scores, points)
		} else if r.err == nil {
			toRead++
		}
		for _, n := range cmp.Or(r.mark, &mark{}).Broken {
			losses[rules[n-1].Rule]++
		}
		if r.override != nil {
			given := cmp.Or(r.gradersPoints(), "no mark")
			if r.isNotDecided() {
				given += fmt.Sprintf(", with %d not decided", r.mark.NotDecided)
			}
			overrides = append(overrides, fmt.Sprintf("Override: %s has %s, and the grader gives %s.\n",
				escape(r.name()), r.points(), given))
		}
	}
	text := fmt.Sprintf("Hand-ins: %d. With no mark: %d. With points left empty, for you to read and decide: %d.\n",
		len(results), len(results)-len(scores)-toRead, toRead)
	if n := len(scores); n > 0 {
		slices.Sort(scores)
		median := (scores[(n-1)/2] + scores[n/2]) / 2
		text += fmt.Sprintf("Points: lowest %g, median %.6g, highest %g.\n", scores[0], median, scores[n-1])
	}
	lost := slices.Clone(rules)
	slices.SortStableFunc(lost, func(a, b finding) int { return cmp.Or(losses[b.Rule]-losses[a.Rule], b.Points-a.Points) })
	for i, rule := range lost[:min(len(losses), 5)] {
		if i == 0 {
			text += "The rules most often lost, and by how many:\n"
		}
		text += fmt.Sprintf("%4d  %s\n", losses[rule.Rule], rule.Rule)
	}
	if inDoubt > 0 {
		text += fmt.Sprintf("With a file that might be the answer, in the column \"not marked\": %d.\n", inDoubt)
	}
	return text + strings.Join(overrides, "")
}
