package main

// classroom mark grades a folder of hand-ins, and writes a spreadsheet and feedback.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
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
	out        string
	unfinished *unfinishedSheet

	mu   sync.Mutex // protects the fields below, and the output
	rows []row      // one for each hand-in
	done int
	errs []error // from writing in out
}

func markClass(ctx context.Context, b *builder, args []string) error {
	if len(args) != 3 {
		return errUsage
	}
	m := &marking{grader: &grader{builder: b, job: job{Lab: args[0]}, jobsAtOnce: 1}, out: args[2]}
	sheet := filepath.Join(m.out, "marks.csv")
	if _, err := os.Lstat(sheet); err == nil {
		return fmt.Errorf("%q exists, and you may have edited it; move it away, or name another folder", sheet)
	}
	handins, err := handinsIn(args[1], m.out)
	if err != nil {
		return err
	}
	if err := m.listRulesWithOwnCode(ctx); err != nil {
		return err
	}
	if m.unfinished, err = openUnfinishedSheet(m.out, m.rules); err != nil {
		return err
	}
	defer m.unfinished.Close()

	m.markAll(ctx, handins)
	if ctx.Err() != nil {
		fmt.Printf("\nThe marks so far are in %s, with their feedback beside them.\nTo go on, run the same command again.\n", plainLine(m.unfinished.Name()))
		return ctx.Err()
	}
	if err := writeSheet(sheet, m.rules, m.rows); err != nil {
		return err
	}
	fmt.Printf("\n%s\nThe marks are in %s, with feedback for each hand-in beside them.\n", summary(m.rules, m.rows), plainLine(sheet))
	return errors.Join(append(m.errs, os.Remove(m.unfinished.Name()))...)
}

func (m *marking) markAll(ctx context.Context, handins []handin) {
	m.rows = make([]row, len(handins))
	inParallel(runtime.GOMAXPROCS(0), slices.All(handins), func(i int, h handin) {
		if ctx.Err() != nil {
			return
		}
		r := result{handin: h}
		defer m.nameIfSlow(r.name())()
		if r.answer, r.err = h.findAnswer(); r.err != nil {
			m.record(i, r)
		} else if earlier, found := m.unfinished.rows[checksum(r)]; found {
			m.report(i, earlier, " (from the earlier run)", nil)
		} else if r.verdict, r.err = m.grade(ctx, r.answer.source); ctx.Err() == nil {
			m.record(i, r)
		}
	})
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
				fmt.Printf("Still marking %s, after %v.\n", escape(name), age)
			}
		}
	}()
	return func() { close(ended) }
}

// record stores the feedback and the row of hand-in i.
func (m *marking) record(i int, r result) {
	name := r.name()
	if len(name) > 240 { // with its ending, that could be too long for a file
		name = fmt.Sprintf("%s-%d", strings.ToValidUTF8(name[:230], ""), i+1)
	}
	written, err := writeFeedback(m.out, name, r.feedback())
	row, remark := newRow(r, len(m.rules)), ""
	if err == nil {
		err = m.unfinished.add(row)
	}
	if written != name+".txt" {
		remark = " (the older feedback is kept, and the new is in " + escape(written) + ")"
	}
	m.report(i, row, remark, err)
}

func (m *marking) report(i int, r row, remark string, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.rows[i], m.done, m.errs = r, m.done+1, append(m.errs, err)
	total := strconv.Itoa(len(m.rows))
	fmt.Printf("%*d of %s  %3s  %s: %s%s\n", len(total), m.done, total, r.cells[pointsColumn], r.cells[handinColumn], r.cells[statusColumn], remark)
}

// summary gives the spread of the points, and the rules to go over in the next class.
func summary(rules []finding, rows []row) string {
	var scores []int
	losses, toRead := map[string]int{}, 0
	for _, r := range rows {
		if score, err := strconv.Atoi(r.cells[pointsColumn]); err == nil {
			scores = append(scores, score)
		}
		if strings.HasPrefix(r.cells[statusColumn], needsReading) {
			toRead++
		}
		for i, rule := range rules {
			if slices.Contains(r.broken, strconv.Itoa(i+1)) {
				losses[rule.Rule]++
			}
		}
	}
	text := fmt.Sprintf("Hand-ins: %d. With no mark: %d. With a rule that is not decided, for you to read: %d.\n",
		len(rows), len(rows)-len(scores), toRead)
	if n := len(scores); n > 0 {
		slices.Sort(scores)
		text += fmt.Sprintf("Points: lowest %d, median %g, highest %d.\n", scores[0], float64(scores[(n-1)/2]+scores[n/2])/2, scores[n-1])
	}
	lost := slices.Clone(rules)
	slices.SortStableFunc(lost, func(a, b finding) int { return cmp.Or(losses[b.Rule]-losses[a.Rule], b.Points-a.Points) })
	for i, rule := range lost[:min(len(losses), 5)] {
		if i == 0 {
			text += "The rules most often lost, and by how many:\n"
		}
		text += fmt.Sprintf("%4d  %s\n", losses[rule.Rule], rule.Rule)
	}
	return text
}
