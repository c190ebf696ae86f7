package main

// This file writes marks.csv, and keeps its rows in unfinished.csv until it has them all.

import (
	"crypto/sha256"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	handinColumn = iota
	pointsColumn
	statusColumn
	firstRuleColumn
)

const byteOrderMark = "\uFEFF" // without it, Excel does not read a CSV file as UTF-8

type row struct {
	cells    []string // those of marks.csv
	broken   []string // the numbers of the rules that are broken, from 1
	checksum string   // "" if there is no mark
}

func heading(rules []finding) []string {
	cells := []string{"handin", "points", "status"}
	for _, rule := range rules {
		cells = append(cells, plainLine(rule.Rule))
	}
	return append(cells, "student", "id", "late")
}

func newRow(r result, rules int) row {
	made := row{cells: append(make([]string, firstRuleColumn+rules), escape(r.student), r.id, r.late)}
	made.cells[handinColumn], made.cells[statusColumn] = escape(r.name()), r.status()
	if r.err != nil {
		return made
	}
	made.cells[pointsColumn], made.checksum = strconv.Itoa(r.verdict.score()), checksum(r)
	for i, rule := range r.verdict.rules {
		made.cells[firstRuleColumn+i] = strconv.Itoa(rule.earned())
		if rule.status == broken {
			made.broken = append(made.broken, strconv.Itoa(i+1))
		}
	}
	return made
}

// checksum ties a row to one student's answer, so that an answer that changes is marked again.
func checksum(r result) string {
	return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(r.answer.place+"\x00"+r.late+"\x00"+r.answer.source)))
}

func writeSheet(path string, rules []finding, rows []row) error {
	text := byteOrderMark + csvLine(heading(rules)...)
	for _, r := range rows {
		text += csvLine(r.cells...)
	}
	return writeNewFile(path, text)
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

// An unfinishedSheet gains a row as each hand-in ends, so that a run which is stopped in any way can go on.
type unfinishedSheet struct {
	*os.File
	rows map[string]row // from earlier runs, by checksum
}

func openUnfinishedSheet(folder string, rules []finding) (*unfinishedSheet, error) {
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return nil, fmt.Errorf("the marks cannot be written: %w", err)
	}
	file, err := os.OpenFile(filepath.Join(folder, "unfinished.csv"), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return nil, fmt.Errorf("the marks cannot be written: %w", err)
	}
	sheet := &unfinishedSheet{file, map[string]row{}}
	if err := sheet.load(append(heading(rules), "broken rules", "checksum")); err != nil {
		file.Close()
		return nil, err
	}
	return sheet, nil
}

func (s *unfinishedSheet) load(heading []string) error {
	text, err := io.ReadAll(s)
	if err != nil {
		return err
	}
	head := byteOrderMark + csvLine(heading...)
	if len(text) == 0 {
		_, err := s.WriteString(head)
		return err
	}
	body, hasHead := strings.CutPrefix(string(text), head)
	reader := csv.NewReader(strings.NewReader(body))
	reader.FieldsPerRecord = len(heading)
	records, err := reader.ReadAll()
	if !hasHead || err != nil {
		return fmt.Errorf("%q is for another lab, or has been edited; move it away, or name another folder", s.Name())
	}
	for _, cells := range records {
		n := len(cells) - 2
		s.rows[cells[n+1]] = row{cells[:n], strings.Fields(cells[n]), cells[n+1]}
	}
	return nil
}

// add may be called by several threads at once, since it appends with one write.
func (s *unfinishedSheet) add(r row) error {
	_, err := s.WriteString(csvLine(append(slices.Clone(r.cells), strings.Join(r.broken, " "), r.checksum)...))
	return err
}

// writeFeedback writes name.txt. If that holds other words, which may be the teacher's, it tries name.2.txt, and so on.
func writeFeedback(folder, name, text string) (written string, err error) {
	written = name + ".txt"
	for n := 2; ; n++ {
		path := filepath.Join(folder, written)
		if err := writeNewFile(path, text); !errors.Is(err, fs.ErrExist) {
			return written, err
		}
		if old, _ := os.ReadFile(path); string(old) == text {
			return written, nil
		}
		written = fmt.Sprintf("%s.%d.txt", name, n)
	}
}

// writeNewFile overwrites no file, and leaves none half written.
func writeNewFile(path, text string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err = errors.Join(err, file.Close()); err != nil {
		os.Remove(path)
	}
	return err
}
