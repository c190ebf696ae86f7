package main

// Each check of a lab runs in a process of its own, so that code which hangs or
// panics under one rule loses only that mark.

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	timeToStart = 10 * time.Second
	timeForLab  = 45 * time.Second
	slowCheck   = 2 * time.Second // after this, a check no longer keeps the next from starting
)

func (l *launcher) grade(ctx context.Context, source []byte) verdict {
	listing := l.listRules(ctx, source)
	if !listing.Passed {
		return l.gradeNonStarter(ctx, listing.Text)
	}
	if !l.job.Triples {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeForLab)
		defer cancel()
	}
	if smoke := l.run(ctx, smokeTestJob, 0); !smoke.Passed {
		return l.noMarks(listing.Checks, smoke.Text)
	}
	return l.report(listing.Checks, l.runChecks(ctx, len(listing.Checks)))
}

// listRules builds the checker with source, and asks it for the rules of the lab.
func (l *launcher) listRules(ctx context.Context, source []byte) verdict {
	if whyNot := l.build(ctx, source); whyNot != "" {
		return failure("%s", whyNot)
	}
	ctx, cancel := context.WithTimeout(ctx, timeToStart)
	defer cancel()
	v := l.run(ctx, listRulesJob, 0)
	if _, err := os.Stat(l.verdictFile(listRulesJob, 0)); err != nil {
		return failure("%s: it stops or hangs while its package variables are set.\n%s", doesNotStart, v.Text)
	}
	return v
}

// gradeNonStarter gives 0 to a hand-in that cannot even list the rules. The teacher's own fs.go can.
func (l *launcher) gradeNonStarter(ctx context.Context, reason string) verdict {
	own, err := os.ReadFile("fs.go")
	if err != nil || l.job.Handins == nil {
		return failure("%s", reason)
	}
	listing := l.listRules(ctx, own)
	if !listing.Passed {
		return listing // the fault is in the teacher's folder, so there is no mark
	}
	return l.noMarks(listing.Checks, reason)
}

func (l *launcher) runChecks(ctx context.Context, n int) []verdict {
	verdicts := make([]verdict, n)
	slots := make(chan struct{}, min(runtime.NumCPU(), 4))
	var wg sync.WaitGroup
	for i := range slices.Backward(verdicts) { // the long search is last in the list, so start there
		slots <- struct{}{}
		freeSlot := sync.OnceFunc(func() { <-slots })
		time.AfterFunc(slowCheck, freeSlot)
		wg.Add(1)
		go func() {
			defer wg.Done()
			defer freeSlot()
			verdicts[i] = l.run(ctx, checkJob, i)
		}()
	}
	wg.Wait()
	return verdicts
}

func (l *launcher) noMarks(checks [][]string, reason string) verdict {
	return l.marks(checks, make([]verdict, len(checks)), reason)
}

// report tells the first failure in full or, if there is none, what was tried.
func (l *launcher) report(checks [][]string, verdicts []verdict) verdict {
	details := fmt.Sprintf("The %s lab passes.", l.job.Labs[0])
	for i, v := range verdicts {
		for _, rule := range checks[i] {
			if !v.keeps(rule) {
				return l.marks(checks, verdicts, fmt.Sprintf("This rule is broken: %s.\n\n%s", rule, v.Text))
			}
		}
		if v.Text != "" {
			details += "\n" + v.Text
		}
	}
	return l.marks(checks, verdicts, details)
}

func (v verdict) keeps(rule string) bool { return v.Passed || slices.Contains(v.RulesKept, rule) }

// marks lists the rules, which fs_test.go turns into subtests. The mark is the last line.
func (l *launcher) marks(checks [][]string, verdicts []verdict, details string) verdict {
	list, earned, total := "", 0, 0
	for i, v := range verdicts {
		for _, rule := range checks[i] {
			total++
			if v.keeps(rule) {
				list += "ok    " + rule + "\n"
				earned++
			} else {
				list += "FAIL  " + rule + "\n"
			}
		}
	}
	mark := fmt.Sprintf("%s: %d of %d rules", l.job.Labs[0], earned, total)
	return verdict{Passed: earned == total, Text: list + "\n" + strings.TrimSpace(details) + "\n\n" + mark}
}
