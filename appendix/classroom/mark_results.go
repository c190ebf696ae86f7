package main

// This file puts the results of a marking into words: for each student, and for the class.

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A mark is as much of a verdict as is kept from one run to the next.
type mark struct {
	Points, NotDecided int
	Status, Text       string
	Earned             []int // under each rule
	Broken             []int // the numbers of those rules, from 1
}

func markOf(v *verdict) *mark {
	m := &mark{Points: v.score(), NotDecided: v.pointsNotDecided(), Status: "marked", Text: plainText(v.feedback())}
	if m.NotDecided > 0 {
		m.Status = fmt.Sprintf("read this one: %d points are not decided", m.NotDecided)
	} else if v.refusal != nil {
		m.Status = v.refusal.brief
	}
	for i, rule := range v.rules {
		if m.Earned = append(m.Earned, rule.earned()); rule.status == broken {
			m.Broken = append(m.Broken, i+1)
		}
	}
	return m
}

// A result is what one hand-in has earned, or else why it has no mark.
type result struct {
	handin
	answer answer
	mark   *mark
	err    error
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

func (r result) points() string {
	if r.err != nil {
		return ""
	}
	return fmt.Sprint(r.mark.Points)
}

func (r result) status() string {
	if r.err == nil {
		return r.mark.Status
	}
	text := "no mark: " + strings.ReplaceAll(plainText(r.err.Error()), "\n", " ")
	if r.isStudentsToMend() {
		text += ". Ask the student for " + whatToHandIn
	}
	return text
}

func (r result) feedback() string {
	if r.err != nil {
		text := escape(r.name()) + "\n\n" + plainText(noMark(r.err)) + "\n"
		if r.isStudentsToMend() {
			text += "Hand in " + whatToHandIn + ".\n"
		}
		if r.answer.notMarked != nil {
			text += r.answer.describe() + "\n"
		}
		return text
	}
	head := fmt.Sprintf("%s: %d points", escape(r.name()), r.mark.Points)
	if r.mark.NotDecided > 0 {
		head += fmt.Sprintf(", and %d points are not decided", r.mark.NotDecided)
	}
	return fmt.Sprintf("%s\n%s\n\n%s\n", head, r.answer.describe(), r.mark.Text)
}

// summary gives the spread of the points, and the rules to go over in the next class.
func summary(rules []finding, results []result) string {
	var scores []int
	losses, toRead, inDoubt := map[string]int{}, 0, 0
	for _, r := range results {
		inDoubt += min(1, len(r.answer.notMarked))
		if r.err == nil {
			scores, toRead = append(scores, r.mark.Points), toRead+min(1, r.mark.NotDecided)
			for _, n := range r.mark.Broken {
				losses[rules[n-1].Rule]++
			}
		}
	}
	text := fmt.Sprintf("Hand-ins: %d. With no mark: %d. With a rule that is not decided, for you to read: %d.\n",
		len(results), len(results)-len(scores), toRead)
	if n := len(scores); n > 0 {
		slices.Sort(scores)
		text += fmt.Sprintf("Points: lowest %d, median %g, highest %d.\n", scores[0], float64(scores[(n-1)/2]+scores[n/2])/2, scores[n-1])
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
		text += fmt.Sprintf("With a file that might be the answer, but was not marked: %d. The last column names the files.\n", inDoubt)
	}
	return text
}
