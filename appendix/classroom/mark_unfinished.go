package main

// Until a run ends, unfinished.csv shows the teacher the marks that it has made. No mark is read from there.

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

func unfinishedHead(rules []finding) string {
	cells := heading(rules)
	return byteOrderMark + csvLine(append(cells[:len(cells)-1], "broken rules", "checksum")...)
}

// readUnfinished also says whether the file is ours to change: it is for this lab, and has not been edited since we wrote it.
func (r *record) readUnfinished(rules []finding) (path, text string, isOurs bool) {
	path = filepath.Join(r.folder, unfinishedFile)
	raw, err := os.ReadFile(path)
	text, head := string(raw), unfinishedHead(rules)
	if err != nil {
		return path, "", errors.Is(err, fs.ErrNotExist)
	}
	return path, text, strings.HasPrefix(head, text) || strings.HasPrefix(text, head) && (r.unfinished == "" || r.unfinished == digest(text))
}

func (r *record) addUnfinished(rules []finding, res result, checksum string) error {
	cells := res.cells(rules)
	if cells = cells[:len(cells)-1]; res.err == nil {
		cells = append(cells, strings.Trim(fmt.Sprint(res.mark.Broken), "[]"), "sha256:"+checksum)
	} else {
		cells = append(cells, "", "")
	}
	path, old, isOurs := r.readUnfinished(rules)
	if !isOurs {
		return nil
	}
	text := cmp.Or(old[:strings.LastIndex(old, "\n")+1], unfinishedHead(rules)) + csvLine(cells...) // without any line that was cut short
	err := os.WriteFile(path+".new", []byte(text), 0o666)
	if err == nil {
		err = r.add(recordLine{Unfinished: digest(text)})
	}
	if err == nil {
		err = os.Rename(path+".new", path)
	}
	os.Remove(path + ".new") // if it is still there
	return err
}

// removeUnfinished leaves the file if it holds anything that no spreadsheet does, and then says so.
func (r *record) removeUnfinished(rules []finding, results []result) (message string) {
	isCovered := map[string]bool{}
	for _, given := range r.sheets.Rows {
		isCovered[given.Handin] = true
	}
	for _, res := range results {
		for _, e := range res.entries {
			isCovered[textCell(escape(e.base()))] = true
		}
	}
	path, text, isOurs := r.readUnfinished(rules)
	if !isOurs || slices.ContainsFunc(rowsIn(text), func(old row) bool { return !isCovered[old.Handin] }) {
		return plainLine(path) + " is left as it is, since it has been edited or has rows of another marking. No mark is taken from it.\n"
	}
	os.Remove(path)
	return ""
}
