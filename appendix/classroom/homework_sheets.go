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

func parseHomeworkArguments(args []string) (j homeworkRequest, seeds []string, err error) {
	flags := flag.NewFlagSet("homework", flag.ContinueOnError)
	flags.BoolVar(&j.Answers, "answers", false, "")
	flags.Func("kind", "", func(names string) error {
		j.Questions = append(j.Questions, strings.Split(names, ",")...)
		return nil
	})
	if seeds, err = parseArguments(flags, args); err != nil {
		return j, nil, err
	} else if seeds == nil || slices.Contains(seeds, "") {
		return j, nil, fmt.Errorf("homework: a seed is missing; it may be any word, such as a student's id\n\n%w", errUsage)
	}
	for _, seed := range seeds {
		if err := checkSeed(seed); err != nil {
			return j, nil, fmt.Errorf("homework: %w", err)
		}
	}
	return j, seeds, nil
}

// printHomework prints a sheet for each seed, with a form feed between two sheets.
func printHomework(ctx context.Context, b *builder, args []string) error {
	j, seeds, err := parseHomeworkArguments(args)
	if err != nil {
		return err
	}
	source, err := readHandin("fs.go")
	if err != nil {
		return fmt.Errorf("homework needs fs.go: %w", err)
	}
	isChanged := fingerprint(source) != untouchedCode
	if isChanged {
		fmt.Fprint(os.Stderr, "classroom: ", changedNotice)
	}
	checkers := map[*lockingBug]string{} // each is built when it is first needed
	var sheets []string
	for _, j.Seed = range seeds {
		sheet, bugs := "", []*lockingBug{nil} // the other kinds need fs.go as it is
		if j.Questions == nil || slices.Contains(j.Questions, "bug") {
			bugs = append(bugs, bugFor(j.Seed))
		}
		for _, j.Bug = range bugs {
			if checkers[j.Bug] == "" {
				if checkers[j.Bug], err = b.buildWithBug(ctx, source, j.Bug); err != nil {
					return err
				}
			}
			text, err := setHomework(ctx, checkers[j.Bug], j)
			if err != nil {
				return err
			}
			sheet += text
		}
		if isChanged && j.Answers {
			sheet = strings.Replace(sheet, "\n", "\n\n"+changedNotice, 1)
		}
		sheets = append(sheets, sheet)
	}
	_, err = fmt.Print(strings.Join(sheets, "\f"))
	return err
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

// checkSeed refuses a seed that looks like another, since it would give another sheet.
func checkSeed(seed string) error {
	for _, c := range seed {
		if !unicode.IsPrint(c) || c == unicode.ReplacementChar || c == '\u2800' || // that is a blank of Braille
			unicode.In(c, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point) {
			return fmt.Errorf("the seed %+.60q holds %U, which is invisible or is not UTF-8 text", seed, c)
		}
	}
	if strings.TrimSpace(seed) != seed {
		return fmt.Errorf("the seed %.60q starts or ends with a space", seed)
	}
	return nil
}
