package main

// classroom mark grades a folder of hand-ins, and writes a spreadsheet and feedback.
// Those depend only on the hand-ins, the lab and overrides.csv, and never on an earlier run.

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A marking is one run of classroom mark.
type marking struct {
	*grader
	gradeSource func(context.Context, string) (*verdict, error) // grade, but for tests
	output      io.Writer
	checksum    string   // of the checker, as it was at the start
	results     []result // one for each hand-in
	gradings    sync.Map // a *grading under each key of the cache

	mu     sync.Mutex // protects the fields below, and the output
	folder *outFolder
	done   int
}

func markClass(ctx context.Context, b *builder, given []string) error {
	var n naming
	flags := flag.NewFlagSet("mark", flag.ContinueOnError)
	flags.BoolVar(&n.isCanvas, "canvas", false, "")
	flags.Func("id", "", func(pattern string) (err error) {
		if n.idPattern, err = regexp.Compile("(?s)" + pattern); err == nil && n.idPattern.NumSubexp() != 1 {
			err = errors.New("it needs just one group in parentheses, around the id; write any other as (?:...)")
		}
		return err
	})
	args, err := parseArguments(flags, given)
	if err != nil {
		return err
	} else if n.isCanvas && n.idPattern != nil {
		return fmt.Errorf("mark: give -canvas or -id, and not both\n\n%w", errUsage)
	} else if len(args) != 3 {
		return errUsage
	}
	m := &marking{output: os.Stdout, checksum: checksumOfChecker(b.files)}
	if m.grader, err = newGrader(b, job{Lab: args[0]}, 1); err != nil {
		return err
	}
	d, err := readDownload(ctx, args[1], args[2], n)
	if err != nil {
		return err
	} else if err := d.askForNaming(args); err != nil {
		return err
	} else if err := m.listRulesWithOwnCode(ctx); err != nil {
		return err
	}
	m.gradeSource = m.grade
	return m.run(ctx, d, args[2])
}

var plainWord = regexp.MustCompile(`^[\w./-]+$`) // which a shell takes as it is

// askForNaming fails if the teacher has not said how to read names that may be Canvas's.
func (d *download) askForNaming(args []string) error {
	names := slices.DeleteFunc(slices.Clone(d.unread), func(name string) bool { return canvasReadings(name) == nil })
	if d.naming != (naming{}) || len(names) < 2 {
		return nil
	}
	command := "go run ./appendix/classroom mark"
	for _, arg := range args {
		if !plainWord.MatchString(arg) {
			arg = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
		}
		command += " " + arg
	}
	return fmt.Errorf("%d names have the shape of Canvas's, such as %s.\nIf this is a download from Canvas, run:\n"+
		"    %s -canvas\nFor a row for each entry, run:\n    %[3]s -id '(.*)'", len(names), escape(names[0]), command)
}

func (m *marking) run(ctx context.Context, d *download, out string) (err error) {
	if m.folder, err = openOutFolder(out); err != nil {
		return err
	}
	defer m.folder.Close()
	if !m.folder.has(overridesFile) {
		err = m.folder.write(overridesFile, byteOrderMark+csvLine("student", "points", "note"), 0o666)
	}
	text, readErr := m.folder.read(overridesFile)
	_, marksErr := m.folder.readMarks(m.job.Lab)
	if err = cmp.Or(err, readErr, marksErr); err != nil {
		return err
	}
	fmt.Fprintln(m.output, d.assumptions())
	overrides, err := parseOverrides(text, d.handins)
	if err != nil {
		return fmt.Errorf("%s: %w", m.folder.path(overridesFile), err)
	}
	for i, h := range d.handins {
		m.results = append(m.results, result{handin: h, override: overrides[i]})
	}

	var sheet, oldSheet string
	faults, err := m.markAll(ctx)
	if fmt.Fprintln(m.output); err == nil {
		sheet = sheetOf(m.rules, m.results)
		oldSheet, err = m.folder.publish(m.output, m.job.Lab, sheet, m.results)
	}
	if err != nil {
		fmt.Fprintln(m.output, "The results are not up to date. To go on, run the same command again.")
		return fmt.Errorf("the marking has stopped: %w", err)
	}
	fmt.Fprintf(m.output, "%s\n%sThe marks are in %s, with feedback for each hand-in beside them.\n",
		summary(m.rules, m.results), changes(oldSheet, sheet), plainLine(m.folder.path(marksFile)))
	if m.folder.old != "" {
		fmt.Fprintf(m.output, "What was out of date is kept in %s.\n", plainLine(m.folder.path(m.folder.old)))
	}
	if faults != nil {
		return fmt.Errorf("a fault of the machine gives these no mark; mend it and run again: %s", listOf(faults))
	}
	return nil
}

// markAll fills in the results, and names those to which another run might give a mark.
func (m *marking) markAll(ctx context.Context) (faults []string, err error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	inParallel(runtime.GOMAXPROCS(0), slices.All(m.results), func(i int, r result) {
		if ctx.Err() != nil {
			return
		}
		slow := fmt.Sprintf("Still marking %s, after 10 seconds.\n", escape(r.name()))
		defer time.AfterFunc(10*time.Second, func() { fmt.Fprint(m.output, slow) }).Stop()
		g := &grading{}
		if r.answer, r.err = r.findAnswer(ctx); r.err == nil {
			g = m.gradeOnce(ctx, stop, r.answer.source)
			r.mark, r.err, r.answer.source = g.mark, g.err, ""
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.results[i] = r; ctx.Err() != nil {
			return
		}
		remark, total := g.remark, strconv.Itoa(len(m.results))
		if r.err == nil && r.answer.notMarked != "" {
			remark += " (not marked: " + r.answer.notMarked + ")"
		} else if r.err != nil && r.override == nil && !r.isStudentsToMend() && !g.isStuck {
			faults = append(faults, r.name())
		}
		m.done++
		fmt.Fprintf(m.output, "%*d of %s  %3s  %s: %s%s\n",
			len(total), m.done, total, r.points(), escape(r.name()), r.status(), remark)
	})
	return faults, context.Cause(ctx)
}
