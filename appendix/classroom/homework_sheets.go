package main

// This file has the checker set one sheet of homework, from the fs.go in this folder.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

const homeworkJob jobKind = "homework"

const unfitForHomework = "no homework can be set from this fs.go; if it has been changed, try the original."

const changedNotice = "The code of fs.go has been changed, and this homework comes from the changed code. Its questions\n" +
	"and answers may differ from those of the untouched fs.go. For work that counts, put that back.\n"

// A setter sets homework from one fs.go.
type setter struct {
	*builder
	source    string
	isChanged bool
	checkers  map[*lockingBug]string // each is built when it is first needed
}

func (s *setter) sheet(ctx context.Context, j homeworkRequest) (sheet string, err error) {
	bugs := []*lockingBug{nil} // the other kinds need fs.go as it is
	if j.Questions == nil || slices.Contains(j.Questions, "bug") {
		bugs = append(bugs, bugFor(j.Seed))
	}
	for _, j.Bug = range bugs {
		if s.checkers[j.Bug] == "" {
			if s.checkers[j.Bug], err = s.buildWithBug(ctx, s.source, j.Bug); err != nil {
				return "", err
			}
		}
		text, err := setHomework(ctx, s.checkers[j.Bug], j)
		if err != nil {
			return "", err
		}
		sheet += text
	}
	if s.isChanged && j.Answers {
		sheet = strings.Replace(sheet, "\n", "\n\n"+changedNotice, 1)
	}
	return sheet, nil
}

func setHomework(ctx context.Context, checker string, j homeworkRequest) (string, error) {
	findings, err := runChecker(ctx, checker, job{Kind: homeworkJob, Homework: j})
	if err != nil {
		return "", err
	}
	switch last := findings[len(findings)-1]; last.Status {
	case kept:
		return plainText(last.Text), nil
	case listed:
		return "", errors.New(last.Text)
	default:
		return "", fmt.Errorf("%s\n%s", unfitForHomework, last.Text)
	}
}

// checkWord refuses a seed or an id that looks like another, since it would give another sheet.
func checkWord(kind, word string) error {
	for _, c := range word {
		if !unicode.IsPrint(c) || c == unicode.ReplacementChar || c == '\u2800' || // that is a blank of Braille
			unicode.In(c, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point) {
			return fmt.Errorf("the %s %+.60q holds %U, which is invisible or is not UTF-8 text", kind, word, c)
		}
	}
	if strings.TrimSpace(word) != word {
		return fmt.Errorf("the %s %.60q starts or ends with a space", kind, word)
	}
	return nil
}
