package main

// This is the subcommand that prints homework. The checker sets it, from the fs.go in this folder.

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
)

const homeworkJob jobKind = "homework"

const unfitForHomework = "no homework can be set from this fs.go; if it has been changed, try the original."

// printHomework prints a sheet for each seed, with a form feed between two sheets.
func printHomework(ctx context.Context, b *builder, args []string) error {
	j, seeds, err := parseHomeworkArguments(args)
	if err != nil {
		return fmt.Errorf("homework: %s\n\n%w", plainLine(err.Error()), errUsage)
	}
	for _, seed := range seeds {
		if err := checkSeed(seed); err != nil {
			return fmt.Errorf("homework: %w", err)
		}
	}
	source, err := readHandin("fs.go")
	if err != nil {
		return fmt.Errorf("homework needs fs.go: %w", err)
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

// parseHomeworkArguments takes flags before, between and after the seeds.
func parseHomeworkArguments(args []string) (j homeworkRequest, seeds []string, err error) {
	flags := flag.NewFlagSet("homework", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.BoolVar(&j.Answers, "answers", false, "")
	flags.Func("kind", "", func(names string) error {
		j.Questions = append(j.Questions, strings.Split(names, ",")...)
		return nil
	})
	for err = flags.Parse(args); err == nil && flags.NArg() > 0; err = flags.Parse(flags.Args()[1:]) {
		seeds = append(seeds, flags.Arg(0))
	}
	if err == nil && (seeds == nil || slices.Contains(seeds, "")) {
		err = errors.New("a seed is missing; it may be any word, such as a student's id")
	}
	return j, seeds, err
}
