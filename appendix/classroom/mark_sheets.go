package main

// The first run that ends writes marks.csv. The teacher may edit that, so each later run
// puts the rows that are new or have changed in a spreadsheet of its own.

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
)

func (r *record) sheet(n int) string { return filepath.Join(r.folder, numbered(marksFile, n)) }

func (r *record) hasSheet(n int) bool {
	_, err := os.Lstat(r.sheet(n))
	return err == nil
}

// give adds a row in place of the student's earlier ones, and returns those.
func (s *sheets) give(now row) (earlier []row) {
	s.Rows = slices.DeleteFunc(s.Rows, func(old row) bool {
		isReplaced := old.Handin == now.Handin || old.Student == now.Student && old.Student != ""
		if isReplaced {
			earlier = append(earlier, old)
		}
		return isReplaced
	})
	s.Rows = append(s.Rows, now)
	return earlier
}

// givenSoFar returns a copy of what the record says, with the rows of any spreadsheets that it does not know.
func (r *record) givenSoFar(lab string) sheets {
	given := sheets{Lab: lab, Count: r.sheets.Count, Rows: slices.Clone(r.sheets.Rows)}
	for ; given.Count == 0 || r.hasSheet(given.Count+1); given.Count++ {
		text, _ := os.ReadFile(r.sheet(given.Count + 1)) // if it cannot be read, its rows are given again
		for _, old := range rowsIn(string(text)) {
			given.give(old)
		}
	}
	return given
}

// giveAll gives each result's row, and returns a spreadsheet of those that are new or have changed.
func (s *sheets) giveAll(rules []finding, results []result) (text string, added, changed int) {
	head, body := byteOrderMark+csvLine(heading(rules)...), ""
	for _, res := range results {
		line := csvLine(res.cells(rules)...)
		now := rowsIn(head + line)[0]
		now.Answer = digest(res.answer.source)
		switch old := s.give(now); {
		case old == nil:
			body, added = body+line, added+1
		case len(old) > 1 || old[0].Cells != now.Cells || old[0].Answer != now.Answer && old[0].Answer != "":
			body, changed = body+line, changed+1
		}
	}
	return head + body, added, changed
}

// writeSheet ends a run, and says where its marks are.
func (r *record) writeSheet(lab string, rules []finding, results []result) (message string, err error) {
	given, isWhole := r.givenSoFar(lab), !r.hasSheet(1)
	if isWhole {
		given.Rows = nil
	}
	text, added, changed := given.giveAll(rules, results)

	const beside = "with feedback for each hand-in beside them.\n"
	switch first := plainLine(r.sheet(1)); {
	case isWhole:
		err, message = writeNewFile(r.sheet(1), text), "The marks are in "+first+", "+beside
		if r.hasSheet(given.Count) && given.Count > 1 {
			message += fmt.Sprintf("That has a row for each student of this run. The spreadsheets up to %s are older.\n", numbered(marksFile, given.Count))
		}
	case added+changed == 0:
		message = "Nothing is new, so no spreadsheet is written, and " + first + " is untouched.\n"
		if given.Count > 1 {
			message += "Later rows went to the spreadsheets up to " + numbered(marksFile, given.Count) + ". For a whole new one, move " + marksFile + " away.\n"
		}
	default:
		given.Count++
		err = writeNewFile(r.sheet(given.Count), text)
		message = fmt.Sprintf("%s is untouched. Rows that are new: %d. Rows that replace a student's earlier row: %d.\nThose rows are in %s, %s",
			first, added, changed, plainLine(r.sheet(given.Count)), beside)
	}
	var gone []string                                                       // a row's name is escaped already
	for _, old := range given.Rows[:max(0, len(given.Rows)-len(results))] { // give has put this run's rows last
		gone = append(gone, old.Handin)
	}
	if gone != nil {
		message += "These earlier rows are of no student in this run, so check that they still hold: " + shortList(gone, plainLine) + ".\n"
	}
	if err == nil && !reflect.DeepEqual(given, r.sheets) {
		err = r.add(recordLine{Sheets: &given})
	}
	return message, err
}
