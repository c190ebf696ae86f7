package main

// This file turns results into marks.csv, and says how that has changed.

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
)

func sheetOf(rules []finding, results []result) string {
	var names []string
	for _, rule := range rules {
		names = append(names, plainLine(rule.Rule))
	}
	lines := []string{csvLine(slices.Concat([]string{"handin", "points", "status"}, names,
		[]string{"student", "id", "late", "not marked", "grader's points"})...)}
	for _, r := range results {
		earned := make([]string, len(rules))
		if r.err == nil {
			earned = r.mark.Earned
		}
		lines = append(lines, csvLine(slices.Concat([]string{escape(r.name()), r.points(), r.status()}, earned,
			[]string{escape(r.student), escape(r.id), r.holder().late, r.answer.notMarked, r.gradersPoints()})...))
	}
	return byteOrderMark + strings.Join(lines, "")
}

func csvLine(cells ...string) string {
	var line strings.Builder
	w := csv.NewWriter(&line)
	w.UseCRLF = true
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = textCell(cell)
	}
	w.WriteAll([][]string{safe}) // a strings.Builder never fails
	return line.String()
}

// textCell keeps a spreadsheet from taking text for a formula. In some countries Excel
// splits a line at semicolons, so those could start a cell too.
func textCell(text string) string {
	parts := strings.Split(text, ";")
	for i, part := range parts {
		if strings.IndexAny(strings.TrimLeft(part, ` "`), "=+-@") == 0 {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}

// changes names each row that is new, has changed or is gone. Both sheets are as we wrote them.
func changes(oldSheet, sheet string) string {
	if oldSheet == "" {
		return "Every row is new.\n"
	}
	old, now, lines := rowsIn(oldSheet), rowsIn(sheet), []string(nil)
	points := func(row []string) string { return cmp.Or(row[1], "no mark") }
	for student, row := range now {
		if before := old[student]; before == nil {
			lines = append(lines, fmt.Sprintf("New row: %s, with %s.\n", row[0], points(row)))
		} else if points(before) != points(row) {
			lines = append(lines, fmt.Sprintf("Changed row: %s, from %s to %s.\n", row[0], points(before), points(row)))
		} else if was, is := before[len(before)-1], row[len(row)-1]; was != is {
			lines = append(lines, fmt.Sprintf("Changed row: %s keeps %s, though the grader's points go from %s to %s.\n",
				row[0], points(row), cmp.Or(was, "none"), cmp.Or(is, "none")))
		} else if !slices.Equal(before, row) {
			lines = append(lines, fmt.Sprintf("Changed row: %s keeps %s, and differs in other columns.\n", row[0], points(row)))
		}
		delete(old, student)
	}
	for _, row := range old {
		lines = append(lines, fmt.Sprintf("Removed row: %s, which had %s.\n", row[0], points(row)))
	}
	slices.Sort(lines)
	return cmp.Or(strings.Join(lines, ""), "No row is new or has changed.\n")
}

// rowsIn returns each row under its student and id, or under its handin if it has no id.
func rowsIn(sheet string) map[[2]string][]string {
	lines, _ := csv.NewReader(strings.NewReader(sheet)).ReadAll()
	rows := map[[2]string][]string{}
	for _, row := range lines[1:] {
		if id := len(row) - 4; row[id] != "" {
			rows[[2]string{row[id-1], row[id]}] = row
		} else {
			rows[[2]string{row[0]}] = row
		}
	}
	return rows
}
