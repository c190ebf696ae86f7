package main

// classroom mark grades a folder of hand-ins, and writes a spreadsheet and feedback.

import (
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
	"sync"
	"time"
)

// A marking is one run of classroom mark.
type marking struct {
	*grader
	markAnswer func(context.Context, answer) (*mark, error)
	output     io.Writer
	checksum   string // of the checker, as it was at the start

	mu      sync.Mutex // protects the fields below, and the output
	record  *record
	results []result // one for each hand-in
	done    int
}

func markClass(ctx context.Context, b *builder, args []string) error {
	var idPattern *regexp.Regexp
	flags := flag.NewFlagSet("mark", flag.ContinueOnError)
	flags.Func("id", "", func(pattern string) (err error) {
		if idPattern, err = regexp.Compile(pattern); err == nil && idPattern.NumSubexp() != 1 {
			err = errors.New("it needs just one group in parentheses, around the id; write any other as (?:...)")
		}
		return err
	})
	args, err := parseArguments(flags, args)
	if err != nil {
		return err
	} else if len(args) != 3 {
		return errUsage
	}
	m := &marking{output: os.Stdout, checksum: checksumOfChecker(b.files)}
	if m.grader, err = newGrader(b, job{Lab: args[0]}, 1); err != nil {
		return err
	}
	d, err := readDownload(args[1], args[2], idPattern)
	if err != nil {
		return err
	}
	if err := m.listRulesWithOwnCode(ctx); err != nil {
		return err
	}
	m.markAnswer = func(ctx context.Context, a answer) (*mark, error) {
		v, err := m.grade(ctx, a.source)
		if err != nil {
			return nil, err
		}
		return markOf(v), nil
	}
	return m.run(ctx, d, args[2])
}

func (m *marking) run(ctx context.Context, d *download, out string) (err error) {
	if m.record, err = openRecord(out); err != nil {
		return fmt.Errorf("the marks cannot be written: %w", err)
	}
	defer m.record.file.Close()
	if earlier := m.record.sheets.Lab; m.record.hasSheet(1) && earlier != "" && earlier != m.job.Lab {
		return fmt.Errorf("%q is for the lab %s; move it away, or name another folder", m.record.sheet(1), earlier)
	}
	fmt.Fprintln(m.output, d.assumptions())
	if m.record.hasSheet(1) && m.record.sheets.Count == 0 {
		fmt.Fprintf(m.output, "There is no record of how %s was made. So each row is compared with that file as it is now.\n\n", plainLine(m.record.sheet(1)))
	}

	message, err := "", m.markAll(ctx, d.handins)
	if err == nil {
		message, err = m.record.writeSheet(m.job.Lab, m.rules, m.results)
	}
	if err != nil {
		fmt.Fprintf(m.output, "\nAny marks above are kept in %s, with their feedback.\nTo go on, run the same command again.\n", plainLine(out))
		return fmt.Errorf("the marking has stopped: %w", err)
	}
	fmt.Fprintf(m.output, "\n%s\n%s%s", summary(m.rules, m.results), message, m.record.removeUnfinished(m.rules, m.results))
	return nil
}

// markAll stops at the first result that it cannot keep.
func (m *marking) markAll(ctx context.Context, handins []handin) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	m.results = make([]result, len(handins))
	inParallel(runtime.GOMAXPROCS(0), slices.All(handins), func(i int, h handin) {
		if ctx.Err() != nil {
			return
		}
		r := result{handin: h}
		defer m.nameIfSlow(r.name())()
		r.answer, r.err = h.findAnswer()
		checksum := digest(m.checksum, m.job.Lab, r.answer.place, r.answer.source)
		m.mu.Lock()
		r.mark = m.record.marks[checksum]
		m.mu.Unlock()

		remark := ""
		if r.mark != nil {
			remark = " (from the earlier run)"
		} else if r.err == nil {
			r.mark, r.err = m.markAnswer(ctx, r.answer)
			if m.checksum != checksumOfChecker(m.files) {
				stop(errors.New("a file in " + checkerFolder + " has changed during the run"))
			}
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.results[i] = r; ctx.Err() == nil {
			if err := m.report(r, checksum, remark); err != nil {
				stop(err)
			}
		}
	})
	return context.Cause(ctx)
}

// report prints a result only once it is kept. The caller holds mu.
func (m *marking) report(r result, checksum, remark string) error {
	feedback, isNew, err := m.record.keep(r, checksum)
	if err == nil && isNew {
		err = m.record.addUnfinished(m.rules, r, checksum)
	}
	if err != nil {
		return fmt.Errorf("the result of %s cannot be written: %w", escape(r.name()), err)
	}
	if feedback != r.name()+".txt" {
		remark += " (its feedback is in " + escape(feedback) + ")"
	}
	if r.answer.notMarked != nil && r.err == nil {
		remark += " (not marked: " + listOf(r.answer.notMarked) + ")"
	}
	m.done++
	total := strconv.Itoa(len(m.results))
	fmt.Fprintf(m.output, "%*d of %s  %3s  %s: %s%s\n", len(total), m.done, total, r.points(), escape(r.name()), r.status(), remark)
	return nil
}

// nameIfSlow names a hand-in after 10 seconds, and each time that its age doubles, until stop is called.
func (m *marking) nameIfSlow(name string) (stop func()) {
	start, ended := time.Now(), make(chan struct{})
	go func() {
		for age := 10 * time.Second; ; age *= 2 {
			select {
			case <-ended:
				return
			case <-time.After(time.Until(start.Add(age))):
				fmt.Fprintf(m.output, "Still marking %s, after %v.\n", escape(name), age)
			}
		}
	}()
	return func() { close(ended) }
}
