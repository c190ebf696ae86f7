package main

// classroom gradescope prints the results.json of one hand-in.

import (
	"cmp"
	"context"
	"encoding/json"
	"os"
)

type gradescopeResults struct {
	Output string           `json:"output"`
	Tests  []gradescopeTest `json:"tests"`
}

type gradescopeTest struct {
	Name     string `json:"name"`
	Score    int    `json:"score"`
	MaxScore int    `json:"max_score"`
	Output   string `json:"output"`
}

// printForGradescope tells a student of a hand-in that cannot be read. For a fault of the
// machine it prints nothing, so that Gradescope reports a failure and gives no score.
func printForGradescope(ctx context.Context, b *builder, args []string) error {
	if len(args) != 2 {
		return errUsage
	}
	if _, err := os.Stat(args[1]); err != nil {
		return err
	}
	g := &grader{builder: b, job: job{Lab: args[0]}}
	var v *verdict
	source, err := readHandin(args[1])
	if err == nil {
		v, err = g.grade(ctx, source)
	} else {
		why := "This hand-in cannot be marked, since " + err.Error() + "."
		err = g.listRulesWithOwnCode(ctx)
		v = g.refuse(&refusal{status: notRun, text: why})
	}
	if err != nil {
		return err
	}

	results := gradescopeResults{Output: plainText(v.ending())}
	for _, r := range v.rules {
		output := cmp.Or(r.explanation(), "This rule is "+string(r.status)+".")
		results.Tests = append(results.Tests, gradescopeTest{r.name, r.earned(), r.points, plainText(output)})
	}
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(results)
}
