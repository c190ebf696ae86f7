package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
)

// This file puts one student's result into words.

// A result is what one hand-in has earned, or else why it has no mark.
type result struct {
	handin
	answer  answer
	verdict *verdict
	err     error
}

// name is that of the entry which holds the answer, or else of the first entry.
func (r result) name() string {
	holder, _, _ := strings.Cut(r.answer.place, "/")
	return cmp.Or(holder, filepath.Base(r.entries[0].path))
}

// needsReading starts the status of a hand-in that has a rule which is not decided.
const needsReading = "read this one"

func (r result) status() string {
	if r.err != nil {
		text := "no mark: " + strings.ReplaceAll(plainText(r.err.Error()), "\n", " ")
		if errors.As(r.err, new(noAnswer)) {
			text += ". Ask the student for " + whatToHandIn
		}
		return text
	}
	if n := r.verdict.pointsNotDecided(); n > 0 {
		return fmt.Sprintf("%s: %d points are not decided", needsReading, n)
	}
	if r.verdict.refusal != nil {
		return r.verdict.refusal.brief
	}
	return "marked"
}

func (r result) feedback() string {
	if r.err != nil {
		text := escape(r.name()) + "\n\n" + plainText(noMark(r.err)) + "\n"
		if errors.As(r.err, new(noAnswer)) {
			text += "Hand in " + whatToHandIn + ".\n"
		}
		return text
	}
	head := fmt.Sprintf("%s: %d points", escape(r.name()), r.verdict.score())
	if n := r.verdict.pointsNotDecided(); n > 0 {
		head += fmt.Sprintf(", and %d points are not decided", n)
	}
	return fmt.Sprintf("%s\n%s\n\n%s\n", head, r.answer.describe(), plainText(r.verdict.feedback()))
}
