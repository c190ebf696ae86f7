package main_test

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A row of a sheet's table of rules starts with the rule and its points.
var rowOfRule = regexp.MustCompile(`(?m)^\| [^|]+ \| \d+ \|`)

// A student plans by the sheet, so it must list the rules and points that the checker gives.
func TestSheetsListTheRules(t *testing.T) {
	t.Parallel()
	for _, sheet := range sampleOfTable(filesLike(t, top+"appendix/labs/[a-z]*.md"), 1) {
		lab := strings.TrimSuffix(filepath.Base(sheet), ".md")
		t.Run(lab, func(t *testing.T) {
			t.Parallel()
			got, want := rowOfRule.FindAllString(readFile(t, sheet), -1), rowsOfRules(t, lab)
			if !slices.Equal(got, want) {
				t.Errorf("the table in %s should be\n%s\nbut is\n%s", sheet, strings.Join(want, "\n"), strings.Join(got, "\n"))
			}
		})
	}
}

// rowsOfRules asks the checker for the rules of a lab, and writes them as a sheet does.
func rowsOfRules(t *testing.T, lab string) (rows []string) {
	t.Helper()
	for _, rule := range rulesForGradescope(t, lab, readFile(t, top+"fs.go")) {
		rows = append(rows, fmt.Sprintf("| %s | %d |", rule.Name, rule.MaxScore))
	}
	return rows
}
