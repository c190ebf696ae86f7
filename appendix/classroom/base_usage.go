package main

// This file reads the command line.

import (
	"errors"
	"flag"
	"fmt"
	"io"
)

var errUsage = errors.New(`usage: go run ./appendix/classroom COMMAND

  mark LAB HANDINS OUT    mark each student in the folder HANDINS; write OUT/marks.csv and feedback
      -canvas             read the names as those of a download from Canvas
      -id PATTERN         a regular expression, whose one group picks the student's id out of a name
  gradescope LAB HANDIN   print Gradescope's results.json for one hand-in
  homework SEED...        print a sheet of questions for each SEED, which may be any word
      -answers            add the answers
  homework -class LIST OUT
                          write OUT/sheets/ID.txt and OUT/keys/ID.txt for each id in the file LIST
      -kind NAME,NAME     in either form, set only some of: request, steps, wait, race, crash, damage, bug`)

// parseArguments takes flags before, between and after the other arguments, which it returns.
func parseArguments(flags *flag.FlagSet, args []string) (others []string, err error) {
	flags.SetOutput(io.Discard)
	for err = flags.Parse(args); err == nil && flags.NArg() > 0; err = flags.Parse(flags.Args()[1:]) {
		others = append(others, flags.Arg(0))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %s\n\n%w", flags.Name(), plainLine(err.Error()), errUsage)
	}
	return others, nil
}
