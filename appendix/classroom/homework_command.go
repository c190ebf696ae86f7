package main

// This is the subcommand that prints homework.

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
)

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
