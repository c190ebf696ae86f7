package main

// This file turns results into rows of CSV, and reads such rows back.

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
)

const byteOrderMark = "\uFEFF" // without it, Excel does not read a CSV file as UTF-8

func heading(rules []finding) []string {
	cells := []string{"handin", "points", "status"}
	for _, rule := range rules {
		cells = append(cells, plainLine(rule.Rule))
	}
	return append(cells, "student", "id", "late", "not marked")
}

func (r result) cells(rules []finding) []string {
	earned := make([]string, len(rules))
	for i := 0; i < len(rules) && r.err == nil; i++ {
		earned[i] = fmt.Sprint(r.mark.Earned[i])
	}
	return slices.Concat([]string{escape(r.name()), r.points(), r.status()}, earned,
		[]string{escape(r.student), escape(r.id), r.holder().late, listOf(r.answer.notMarked)})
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

// rowsIn reads a spreadsheet of ours. It leaves out any line that has been cut short, or is not as we write it.
func rowsIn(sheet string) (rows []row) {
	id := 0 // the number of that column
	for line := range strings.Lines(strings.TrimPrefix(sheet, byteOrderMark)) {
		cells, err := csv.NewReader(strings.NewReader(line)).Read()
		if id <= 0 {
			id = slices.Index(cells, "id")
		} else if err == nil && len(cells) > id+1 {
			r := row{Handin: cells[0], Cells: strings.TrimRight(strings.Join(cells, "\t"), "\t")} // an empty last column is no change
			if cells[id] != "" {
				r.Student = cells[id-1] + "\t" + cells[id]
			}
			rows = append(rows, r)
		}
	}
	return rows
}
