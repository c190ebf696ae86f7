package main

// Each check of a lab runs in a process of its own, so that code which goes wrong
// under one rule loses only that rule.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// A grader grades hand-ins for the lab that its job names.
type grader struct {
	*builder
	job   job
	rules []finding // as the checker lists them; nil until they are known

	// Of one hand-in. More than two would take more memory, and save little time. No two hand-ins
	// share a limit, so one that is stuck cannot use up the time of another.
	jobsAtOnce int
	timeLimit  time.Duration
}

func newGrader(b *builder, j job, jobsAtOnce int) (*grader, error) {
	setting := cmp.Or(os.Getenv("FS_TIME_LIMIT"), "5m")
	limit, err := time.ParseDuration(setting)
	if err != nil || limit <= 0 {
		return nil, fmt.Errorf("FS_TIME_LIMIT is %q, but has to be a time with its unit, such as 20m", setting)
	}
	return &grader{builder: b, job: j, jobsAtOnce: jobsAtOnce, timeLimit: limit}, nil
}

func (g *grader) run(ctx context.Context, checker string, kind jobKind, check int) ([]finding, error) {
	j := g.job
	j.Kind, j.Check = kind, check
	return runChecker(ctx, checker, j)
}

func (g *grader) listRules(ctx context.Context, checker string) error {
	findings, err := g.run(ctx, checker, listRulesJob, 0)
	if err != nil {
		return err
	}
	last := len(findings) - 1
	if findings[last].Status != kept {
		return labError(findings[last].Text)
	}
	g.rules = findings[:last]
	return nil
}

// listRulesWithOwnCode uses the teacher's fs.go. If that fails, no hand-in is to blame.
func (g *grader) listRulesWithOwnCode(ctx context.Context) error {
	source, err := readHandin("fs.go")
	if err != nil {
		return err
	}
	checker, err := g.build(ctx, source)
	if r := (*refusal)(nil); errors.As(err, &r) {
		return labError("In the project's own folder, " + r.text)
	} else if err != nil {
		return err
	}
	return g.listRules(ctx, checker)
}

// grade returns an error only if there can be no mark. The checker counts the work of fs.go,
// but not that inside another package. So a clock is the last resort, and gives no mark.
func (g *grader) grade(ctx context.Context, source string) (*verdict, error) {
	limited, cancel := context.WithTimeout(ctx, g.timeLimit)
	defer cancel()
	v, err := g.gradeWithin(limited, source)
	if limited.Err() != nil && ctx.Err() == nil {
		return nil, fmt.Errorf("the grading has not ended in %s. Either fs.go is stuck inside another package, "+
			"or this machine is very slow. FS_TIME_LIMIT=20m would allow longer; go test then needs -timeout 25m too", g.timeLimit)
	}
	return v, err
}

func (g *grader) gradeWithin(ctx context.Context, source string) (*verdict, error) {
	checker, err := g.build(ctx, source)
	var r *refusal
	if err != nil && !errors.As(err, &r) {
		return nil, err
	}
	if r == nil {
		defer os.RemoveAll(filepath.Dir(checker))
	}
	if g.rules == nil && (r != nil || g.listRules(ctx, checker) != nil) {
		if err := g.listRulesWithOwnCode(ctx); err != nil {
			return nil, err
		}
	}
	if r != nil {
		return g.refuse(r), nil
	}

	smoke, err := g.run(ctx, checker, smokeTestJob, 0)
	if err != nil {
		return nil, err
	}
	sign := smoke[len(smoke)-1]
	if smoke[0].Status != started {
		v := g.refuse(&refusal{notRun, "does not start", "fs.go does not start. " + sign.Text})
		if v.doesNotStart = true; sign.Status == notDecided {
			v.rules, v.refusal.text = g.newVerdict(notDecided).rules, sign.Text
		}
		return v, nil
	}
	if sign.Status == broken {
		return g.refuse(&refusal{notRun, "fails at its simplest use",
			"No rule is run, since fs.go does not have this lab's feature yet, or fails at its simplest use.\n\n" + sign.Text}), nil
	}
	findings, err := g.runChecks(ctx, checker)
	if err != nil {
		return nil, err
	}
	v := g.judge(findings)
	for i, rule := range v.rules {
		if sign.Status == notDecided && rule.status == kept { // we cannot even tell that the feature is there
			v.rules[i] = ruling{name: rule.name, points: rule.points, status: notDecided, text: sign.Text}
		}
	}
	return v, nil
}

func (g *grader) refuse(r *refusal) *verdict {
	v := g.newVerdict(r.status)
	v.refusal = r
	return v
}

func (g *grader) runChecks(ctx context.Context, checker string) ([][]finding, error) {
	n := g.rules[len(g.rules)-1].Check + 1
	findings, errs := make([][]finding, n), make([]error, n)
	inParallel(g.jobsAtOnce, slices.Backward(findings), func(i int, _ []finding) { // the long search is last, so start there
		if slices.ContainsFunc(g.rules, func(r finding) bool { return r.Check == i && r.HasCheck }) {
			findings[i], errs[i] = g.run(ctx, checker, checkJob, i)
		}
	})
	return findings, cmp.Or(errs...)
}

// noMark words an error for the person who asked.
func noMark(err error) string {
	if said := labError(""); errors.As(err, &said) {
		return string(said)
	}
	return fmt.Sprintf("There is no mark, since %v.", err)
}
