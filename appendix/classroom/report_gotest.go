package main

// This is the subcommand that fs_test.go runs. The two exchange JSON.

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
)

type testRequest struct {
	job
	Labs, Handins []string
	Verbose       bool
}

type testReport struct {
	Subtests     []subtest
	Text         string
	Passed       bool
	DoesNotStart bool
}

type subtest struct {
	Name, Text string
	Status     status
}

func runForGoTest(ctx context.Context, b *builder, args []string) error {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		io.Copy(io.Discard, os.Stdin) // a pipe that closes when go test ends, for whatever reason
		cancel()
	}()
	var request testRequest
	if len(args) != 1 || json.Unmarshal([]byte(args[0]), &request) != nil {
		return errors.New("this subcommand is for fs_test.go; run go test")
	}
	report, err := request.carryOut(ctx, b)
	if ctx.Err() != nil {
		return ctx.Err()
	} else if err != nil {
		report = testReport{Text: noMark(err)}
	}
	report.Text = plainText(report.Text)
	return json.NewEncoder(os.Stdout).Encode(report)
}

func (t testRequest) carryOut(ctx context.Context, b *builder) (testReport, error) {
	path := "fs.go"
	if t.Handins != nil {
		if len(t.Handins) > 1 || t.Labs == nil {
			return testReport{Text: "Give -handin one file, and name its lab with -lab."}, nil
		}
		path = t.Handins[0]
	}
	a, err := findAnswer(ctx, path)
	if err != nil {
		return testReport{Text: fmt.Sprintf("There is nothing to check: %v.", err)}, nil
	}
	if t.Labs == nil {
		return t.runOneJob(ctx, b, a.source)
	}
	if len(t.Labs) == 1 { // otherwise the checker asks for one name
		t.Lab = t.Labs[0]
	}
	g, err := newGrader(b, t.job, 2)
	if err != nil {
		return testReport{}, err
	}
	v, err := g.grade(ctx, a.source)
	if err != nil {
		return testReport{}, err
	}
	return t.reportOn(v), nil
}

func (t testRequest) runOneJob(ctx context.Context, b *builder, source string) (testReport, error) {
	checker, err := b.build(ctx, source)
	if r := (*refusal)(nil); errors.As(err, &r) {
		return testReport{Text: r.text}, nil
	} else if err != nil {
		return testReport{}, err
	}
	findings, err := runChecker(ctx, checker, t.job)
	if err != nil {
		return testReport{}, err
	}
	last := findings[len(findings)-1]
	return testReport{Text: last.Text, Passed: last.Status == kept}, nil
}

// reportOn explains each lost rule in its own subtest if go test has -v or -json, and otherwise only the first.
func (t testRequest) reportOn(v *verdict) testReport {
	report := testReport{Passed: v.passes(), DoesNotStart: v.doesNotStart}
	for _, r := range v.rules {
		text := r.line()
		if t.Verbose && r.explanation() != "" {
			text += "\n\n" + r.explanation() + "\n"
		}
		report.Subtests = append(report.Subtests, subtest{r.name, plainText(text), r.status})
	}
	var explanations []string
	if lost := v.lost(); len(lost) > 0 && !t.Verbose {
		explanations = append(explanations, lost[0].explanation())
		if len(lost) > 1 {
			explanations = append(explanations, fmt.Sprintf("To have all %d lost rules explained, add -v.", len(lost)))
		}
	}
	report.Text = "\n" + v.ending(explanations...)
	return report
}
