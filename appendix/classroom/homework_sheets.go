package main

// This is the subcommand that prints homework. The checker sets it, from the fs.go in this folder.

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode"
)

const homeworkJob jobKind = "homework"

const unfitForHomework = "no homework can be set from this fs.go; if it has been changed, try the original."

const changedNotice = "The code of fs.go has been changed, and this homework comes from the changed code. Its questions\n" +
	"and answers may differ from those of the untouched fs.go. For work that counts, put that back.\n"

// printHomework prints a sheet for each seed, with a form feed between two sheets.
func printHomework(ctx context.Context, b *builder, args []string) error {
	var j homeworkRequest
	flags := flag.NewFlagSet("homework", flag.ContinueOnError)
	list := flags.String("class", "", "")
	flags.BoolVar(&j.Answers, "answers", false, "")
	flags.Func("kind", "", func(names string) error {
		j.Questions = append(j.Questions, strings.Split(names, ",")...)
		return nil
	})
	seeds, err := parseArguments(flags, args)
	switch {
	case err != nil:
		return err
	case *list != "" && (len(seeds) != 1 || j.Answers):
		return fmt.Errorf("homework: -class takes a list and a folder, and no seed or -answers\n\n%w", errUsage)
	case seeds == nil || slices.Contains(seeds, ""):
		return fmt.Errorf("homework: a seed is missing; it may be any word\n\n%w", errUsage)
	}
	for _, seed := range seeds {
		if err := checkWord("seed", seed); err != nil && *list == "" {
			return fmt.Errorf("homework: %w", err)
		}
	}
	s := &setter{builder: b, checkers: map[*lockingBug]string{}}
	if s.source, err = readHandin("fs.go"); err != nil {
		return fmt.Errorf("homework needs fs.go: %w", err)
	}
	if s.isChanged = !slices.Contains(untouchedCodes, fingerprint(s.source)); s.isChanged {
		fmt.Fprint(os.Stderr, "classroom: ", changedNotice)
	}
	if *list != "" {
		return s.writeForClass(ctx, j, *list, seeds[0])
	}
	var sheets []string
	for _, j.Seed = range seeds {
		sheet, err := s.sheet(ctx, j)
		if err != nil {
			return err
		}
		sheets = append(sheets, sheet)
	}
	_, err = fmt.Print(strings.Join(sheets, "\f"))
	return err
}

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
