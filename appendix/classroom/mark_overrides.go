package main

// This file reads overrides.csv, which holds the marks that the teacher has decided.

import (
	"encoding/csv"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

type override struct {
	points, note string
	line         int
}

var pointsCell = regexp.MustCompile(`^\d{1,3}([.,]\d+)?$`)

// parseOverrides returns the override of each hand-in, or nil for one that has none.
func parseOverrides(raw string, handins []handin) ([]*override, error) {
	text, err := decodeText(raw)
	if err != nil {
		return nil, err
	}
	reader := csv.NewReader(strings.NewReader(strings.ReplaceAll(text, "\r", "\n")))
	if i := strings.IndexAny(text, ",;\t"); i >= 0 {
		reader.Comma = rune(text[i])
	}
	reader.FieldsPerRecord, reader.TrimLeadingSpace = -1, reader.Comma != '\t'
	overrides, fits, heading := make([]*override, len(handins)), indexByName(handins), []string{""}
	for {
		cells, err := reader.Read()
		if err == io.EOF {
			return overrides, nil
		} else if err != nil {
			return nil, err
		}
		line, _ := reader.FieldPos(0)
		row := map[string]string{} // heading ends with "", under which any further cells are joined
		for i, cell := range cells {
			row[heading[min(i, len(heading)-1)]] += strings.TrimSpace(cell)
		}
		switch students := fits[row["student"]]; {
		case strings.TrimSpace(strings.Join(cells, "")) == "":
		case len(heading) == 1:
			for _, cell := range slices.Backward(cells) {
				heading = slices.Insert(heading, 0, strings.ToLower(strings.TrimSpace(cell)))
			}
			for _, name := range []string{"student", "points", "note"} {
				if i := slices.Index(heading, name); i < 0 || slices.Contains(heading[i+1:], name) {
					return nil, fmt.Errorf("line %d has to be the heading, student,points,note", line)
				}
			}
		case row[""] != "" || reader.Comma == ',' && row["note"] != "" && strings.Trim(row["note"], "0123456789") == "":
			return nil, fmt.Errorf("line %d seems to split a cell; one that holds %q needs quotes", line, reader.Comma)
		case len(students) != 1:
			return nil, fmt.Errorf("line %d: %q fits %d students; give the id or the handin of one row of %s",
				line, row["student"], len(students), marksFile)
		case !pointsCell.MatchString(row["points"]):
			return nil, fmt.Errorf("line %d: the points are %q, but have to be the whole mark, such as 87.5",
				line, row["points"])
		case overrides[students[0]] != nil:
			return nil, fmt.Errorf("line %d is for the same student as line %d", line, overrides[students[0]].line)
		default:
			overrides[students[0]] = &override{strings.Replace(row["points"], ",", ".", 1), row["note"], line}
		}
	}
}

// indexByName finds hand-ins by their id, or by any of their entries, as typed or as marks.csv shows them.
func indexByName(handins []handin) map[string][]int {
	fits := map[string][]int{}
	for i, h := range handins {
		names := []string{h.id}
		for _, e := range h.entries {
			names = append(names, e.base())
		}
		for _, name := range names {
			for _, form := range []string{name, escape(name), textCell(escape(name))} {
				if form = strings.TrimSpace(form); form != "" && !slices.Contains(fits[form], i) {
					fits[form] = append(fits[form], i)
				}
			}
		}
	}
	return fits
}
