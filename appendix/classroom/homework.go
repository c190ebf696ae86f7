package main

// This is the subcommand that prints homework. The checker sets it, from the fs.go in this folder.

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
)

const homeworkJob jobKind = "homework"

type homeworkRequest struct {
	Seed      string
	Questions []string
	Answers   bool
}

// isForHomework picks the files of the checker that no other job needs.
func isForHomework(file string) bool { return strings.HasPrefix(filepath.Base(file), "homework") }

// printHomework prints a sheet for each seed, with a form feed between two sheets.
func printHomework(ctx context.Context, b *builder, args []string) error {
	j, seeds, err := parseHomeworkArguments(args)
	if err != nil {
		return fmt.Errorf("homework: %s\n\n%w", plainLine(err.Error()), errUsage)
	}
	source, err := readHandin("fs.go")
	if err != nil {
		return fmt.Errorf("homework needs fs.go: %w", err)
	}
	checker, err := b.build(ctx, source)
	if err != nil {
		return err
	}
	var sheets []string
	for _, j.Seed = range seeds {
		findings, err := runChecker(ctx, checker, job{Kind: homeworkJob, Homework: j})
		if err != nil {
			return err
		}
		switch last := findings[len(findings)-1]; last.Status {
		case kept:
			sheets = append(sheets, plainText(last.Text))
		case listed:
			return errors.New(last.Text)
		default:
			return fmt.Errorf("no homework can be set from this fs.go; if it has been changed, try the original.\n%s", last.Text)
		}
	}
	_, err = fmt.Print(strings.Join(sheets, "\f"))
	return err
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
