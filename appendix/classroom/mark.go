package main

// classroom mark grades a folder of hand-ins, and writes a spreadsheet and feedback.

import (
	"cmp"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// A result is what one hand-in has earned, or else why it has no mark.
type result struct {
	name    string
	verdict *verdict
	err     error
}

func (g *grader) gradeHandin(ctx context.Context, path string) result {
	r := result{name: filepath.Base(path)}
	var source string
	if source, r.err = readHandin(path); r.err == nil {
		r.verdict, r.err = g.grade(ctx, source)
	}
	return r
}

func (r result) status() string {
	if r.err != nil {
		return "no mark: " + strings.Join(strings.Fields(r.err.Error()), " ")
	}
	if n := len(r.verdict.with(notDecided)); n > 0 {
		return fmt.Sprintf("read this one: %d of its rules are not decided", n)
	}
	if r.verdict.refusal != nil {
		return r.verdict.refusal.brief
	}
	return "marked"
}

func (r result) feedback() string {
	if r.err != nil {
		return plainLine(r.name) + "\n\n" + plainText(noMark(r.err))
	}
	return fmt.Sprintf("%s: %s points\n\n%s", plainLine(r.name), r.points(), plainText(r.verdict.feedback()))
}

func markClass(ctx context.Context, b *builder, args []string) error {
	if len(args) != 3 {
		return errUsage
	}
	g, handins, out := &grader{builder: b, job: job{Lab: args[0]}}, args[1], args[2]
	sheet := filepath.Join(out, "marks.csv")
	if _, err := os.Lstat(sheet); err == nil {
		return fmt.Errorf("%q exists, and you may have edited it; move it away, or name another folder", sheet)
	}
	paths, err := handinsIn(handins, out)
	if err != nil {
		return err
	}
	if err := g.listRulesWithOwnCode(ctx); err != nil {
		return err
	}
	if err := os.MkdirAll(out, 0o777); err != nil {
		return err
	}

	results := g.gradeAll(ctx, paths)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	var errs []error
	for i, r := range results {
		errs = append(errs, os.WriteFile(filepath.Join(out, feedbackName(r.name, i)), []byte(r.feedback()+"\n"), 0o666))
	}
	if err := writeSheet(sheet, g.rules, results); err != nil {
		return err
	}
	fmt.Printf("\n%s\nThe marks are in %s, with feedback for each hand-in beside them.\n", summary(results), plainLine(sheet))
	return errors.Join(errs...)
}

// handinsIn returns the entries of a folder, but for the hidden ones and the folder out.
func handinsIn(folder, out string) (paths []string, err error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, fmt.Errorf("the hand-ins have to be in a folder, so unzip a download first: %w", err)
	}
	outInfo, _ := os.Stat(out) // it need not exist yet
	isOut := func(path string) bool {
		info, err := os.Stat(path)
		return err == nil && outInfo != nil && os.SameFile(info, outInfo)
	}
	if isOut(folder) {
		return nil, errors.New("the marks need a folder of their own, apart from the hand-ins")
	}
	for _, entry := range entries {
		if path := filepath.Join(folder, entry.Name()); !isHidden(entry.Name()) && !isOut(path) {
			paths = append(paths, path)
		}
	}
	if paths == nil {
		return nil, fmt.Errorf("%q holds no hand-in", folder)
	}
	return paths, nil
}

func (g *grader) gradeAll(ctx context.Context, paths []string) []result {
	results, done := make([]result, len(paths)), 0
	workers := make(chan struct{}, runtime.GOMAXPROCS(0))
	var mu sync.Mutex
	inParallel(workers, slices.All(paths), func(i int, path string) {
		r := g.gradeHandin(ctx, path)
		mu.Lock()
		defer mu.Unlock()
		if results[i], done = r, done+1; ctx.Err() == nil {
			width := len(strconv.Itoa(len(paths)))
			fmt.Printf("%*d of %d  %3s  %s\n", width, done, len(paths), r.points(), plainLine(r.name+": "+r.status()))
		}
	})
	return results
}

func (r result) points() string {
	if r.err != nil {
		return ""
	}
	return strconv.Itoa(r.verdict.score())
}

// feedbackName shortens a name that would be too long for a file with .txt after it.
func feedbackName(handin string, row int) string {
	if len(handin) > 250 {
		return fmt.Sprintf("%s-%d.txt", strings.ToValidUTF8(handin[:240], ""), row+1)
	}
	return handin + ".txt"
}

func writeSheet(path string, rules []finding, results []result) error {
	rows := [][]string{{"handin", "points", "status"}}
	for _, rule := range rules {
		rows[0] = append(rows[0], textCell(rule.Rule))
	}
	for _, r := range results {
		row := append([]string{textCell(r.name), r.points(), textCell(r.status())}, make([]string, len(rules))...)
		if r.err == nil {
			for i, rule := range r.verdict.rules {
				row[3+i] = strconv.Itoa(rule.earned())
			}
		}
		rows = append(rows, row)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = file.WriteString("\uFEFF") // without a byte-order mark, Excel does not read it as UTF-8
	w := csv.NewWriter(file)
	w.UseCRLF = true
	if err = errors.Join(err, w.WriteAll(rows), file.Close()); err != nil {
		os.Remove(path)
	}
	return err
}

// textCell keeps a spreadsheet from taking text for a formula. In some countries Excel
// splits a line at semicolons, so those could start a cell too.
func textCell(text string) string {
	parts := strings.Split(plainLine(text), ";")
	for i, part := range parts {
		if strings.IndexAny(strings.TrimLeft(part, ` "`), "=+-@") == 0 {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}

// summary gives the spread of the points, and the rules to go over in the next class.
func summary(results []result) string {
	var scores []int
	var lost []ruling
	losses, toRead := map[string]int{}, 0
	for _, r := range results {
		if r.err != nil {
			continue
		}
		scores = append(scores, r.verdict.score())
		toRead += min(1, len(r.verdict.with(notDecided)))
		for _, rule := range r.verdict.with(broken) {
			if losses[rule.name]++; losses[rule.name] == 1 {
				lost = append(lost, rule)
			}
		}
	}
	text := fmt.Sprintf("Hand-ins: %d. With no mark: %d. With a rule that is not decided, for you to read: %d.\n",
		len(results), len(results)-len(scores), toRead)
	if n := len(scores); n > 0 {
		slices.Sort(scores)
		text += fmt.Sprintf("Points: lowest %d, median %g, highest %d.\n", scores[0], float64(scores[(n-1)/2]+scores[n/2])/2, scores[n-1])
	}
	slices.SortStableFunc(lost, func(a, b ruling) int { return cmp.Or(losses[b.name]-losses[a.name], b.points-a.points) })
	for i, rule := range lost[:min(len(lost), 5)] {
		if i == 0 {
			text += "The rules most often lost, and by how many:\n"
		}
		text += fmt.Sprintf("%4d  %s\n", losses[rule.name], rule.name)
	}
	return text
}
