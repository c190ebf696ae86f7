package main

// classroom gradescope prints the results.json of one hand-in.

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"
	"strings"
)

type gradescopeResults struct {
	Output string           `json:"output"`
	Format string           `json:"output_format"` // unless this is "text", Gradescope takes a < for HTML
	Tests  []gradescopeTest `json:"tests,omitempty"`
}

type gradescopeTest struct {
	Name     string `json:"name"`
	Score    int    `json:"score"`
	MaxScore int    `json:"max_score"`
	Output   string `json:"output"`
	Format   string `json:"output_format"`
}

// printForGradescope tells a student of a hand-in that cannot be read. For a fault of the
// machine it prints nothing, so that Gradescope reports a failure and gives no score.
// It gives none for an answer in another encoding either, but prints the reason.
func printForGradescope(ctx context.Context, b *builder, args []string) error {
	if len(args) != 2 {
		return errUsage
	}
	g, err := newGrader(b, job{Lab: args[0]}, 2)
	if err != nil {
		return err
	}
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	var v *verdict
	var paragraphs []string
	a, err := findAnswer(ctx, args[1])
	if err == nil {
		v, err = g.grade(ctx, a.source)
		paragraphs = append(paragraphs, a.describe())
	} else if errors.Is(err, errNotUTF8) {
		encoder.Encode(gradescopeResults{Output: plainText(noMark(err)), Format: "text"}) // the run fails anyway
	} else if errors.As(err, new(noAnswer)) {
		why := "This hand-in cannot be marked, since " + err.Error() + ".\nHand in " + whatToHandIn + "."
		err = g.listRulesWithOwnCode(ctx)
		v = g.refuse(&refusal{status: notRun, text: why})
	}
	if err != nil {
		return err
	}

	results := gradescopeResults{Output: plainText(strings.Join(append(paragraphs, v.ending()), "\n\n")), Format: "text"}
	for _, r := range v.rules {
		output := cmp.Or(r.explanation(), r.line())
		results.Tests = append(results.Tests, gradescopeTest{r.name, r.earned(), r.points, plainText(output), "text"})
	}
	return encoder.Encode(results)
}
