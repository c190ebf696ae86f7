package main

// The first run that ends writes marks.csv. The teacher may edit that, so each later run
// puts the rows that are new or have changed in a spreadsheet of its own.

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
)

func (r *record) sheet(n int) string { return filepath.Join(r.folder, numbered(marksFile, n)) }

func (r *record) hasSheet(n int) bool {
	_, err := os.Lstat(r.sheet(n))
	return err == nil
}

// give adds a row in place of the student's earlier ones, and returns those.
func (s *sheets) give(now row) (earlier []row) {
	s.Rows = slices.DeleteFunc(slices.Clone(s.Rows), func(old row) bool {
		isReplaced := old.Handin == now.Handin || old.Student == now.Student && old.Student != ""
		if isReplaced {
			earlier = append(earlier, old)
		}
		return isReplaced
	})
	s.Rows = append(s.Rows, now)
	return earlier
}

// writeSheet ends a run, and says where its marks are.
func (r *record) writeSheet(lab string, rules []finding, results []result) (message string, err error) {
	given, isWhole := r.sheets, !r.hasSheet(1)
	for given.Lab = lab; given.Count == 0 || r.hasSheet(given.Count+1); given.Count++ { // these are not in the record
		text, _ := os.ReadFile(r.sheet(given.Count + 1)) // if it cannot be read, its rows are given again
		for _, old := range rowsIn(string(text)) {
			given.give(old)
		}
	}
	if isWhole {
		given.Rows = nil
	}
	head, body, added, changed := byteOrderMark+csvLine(heading(rules)...), "", 0, 0
	for _, res := range results {
		line := csvLine(res.cells(rules)...)
		now := rowsIn(head + line)[0]
		now.Answer = digest(res.answer.source)
		switch old := given.give(now); {
		case old == nil:
			body, added = body+line, added+1
		case len(old) > 1 || old[0].Cells != now.Cells || old[0].Answer != now.Answer && old[0].Answer != "":
			body, changed = body+line, changed+1
		}
	}

	const beside = "with feedback for each hand-in beside them.\n"
	switch first := plainLine(r.sheet(1)); {
	case isWhole:
		err, message = writeNewFile(r.sheet(1), head+body), "The marks are in "+first+", "+beside
		if r.hasSheet(given.Count) && given.Count > 1 {
			message += fmt.Sprintf("That has every row. The spreadsheets up to %s are older.\n", numbered(marksFile, given.Count))
		}
	case body == "":
		message = "Nothing is new, so no spreadsheet is written, and " + first + " is untouched.\n"
	default:
		given.Count++
		err = writeNewFile(r.sheet(given.Count), head+body)
		message = fmt.Sprintf("%s is untouched. Rows that are new: %d. Rows that replace a student's earlier row: %d.\nThose rows are in %s, %s",
			first, added, changed, plainLine(r.sheet(given.Count)), beside)
	}
	if n := len(given.Rows) - len(results); n > 0 { // give has put this run's rows last
		message += fmt.Sprintf("Earlier rows that match no student of this run: %d, such as that of %s.\n", n, given.Rows[0].Handin)
	}
	if err == nil && !reflect.DeepEqual(given, r.sheets) {
		err = r.add(recordLine{Sheets: &given})
	}
	return message, err
}

// Until a run ends, unfinished.csv shows the teacher the marks that it has made. No mark is read from there.

func unfinishedHead(rules []finding) string {
	cells := heading(rules)
	return byteOrderMark + csvLine(append(cells[:len(cells)-1], "broken rules", "checksum")...)
}

func (r *record) addUnfinished(rules []finding, res result, checksum string) error {
	path, head, cells := filepath.Join(r.folder, unfinishedFile), unfinishedHead(rules), res.cells(rules)
	if cells = cells[:len(cells)-1]; res.err == nil {
		cells = append(cells, strings.Trim(fmt.Sprint(res.mark.Broken), "[]"), "sha256:"+checksum)
	} else {
		cells = append(cells, "", "")
	}
	old, _ := os.ReadFile(path) // it need not exist
	text := csvLine(cells...)
	if rest, isPartOfHead := strings.CutPrefix(head, string(old)); isPartOfHead {
		text = rest + text
	} else if !strings.HasPrefix(string(old), head) {
		return nil // it is for another lab, or the teacher has saved it
	} else if old[len(old)-1] != '\n' {
		text = "\r\n" + text
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	return errors.Join(err, file.Close())
}

// removeUnfinished leaves the file if it has the row of a hand-in that no spreadsheet covers, and then says so.
func (r *record) removeUnfinished(rules []finding, results []result) (message string) {
	path, isCovered := filepath.Join(r.folder, unfinishedFile), map[string]bool{}
	for _, given := range r.sheets.Rows {
		isCovered[given.Handin] = true
	}
	for _, res := range results {
		for _, e := range res.entries {
			isCovered[textCell(escape(e.base()))] = true
		}
	}
	text, err := os.ReadFile(path)
	isNeeded := !strings.HasPrefix(string(text), unfinishedHead(rules)) ||
		slices.ContainsFunc(rowsIn(string(text)), func(old row) bool { return !isCovered[old.Handin] })
	if err != nil || !isNeeded && os.Remove(path) == nil {
		return ""
	}
	return plainLine(path) + " is left as it is, since it has rows of some other marking.\n"
}
