package main

// This file brings a folder of marks up to date. The file checksums says what we last wrote there, which
// is how a teacher's edits are known. The order of the changes keeps it true at every moment:
//
//  1. Feedback that is out of date moves to a subfolder.
//  2. The checksums become those of the new files, and of the old marks.csv too.
//  3. The feedback that is missing is written, and then marks.csv.
//  4. The checksum of the old marks.csv is dropped.

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
)

const marksFile, overridesFile, checksumsFile = "marks.csv", "overrides.csv", "checksums"

// readChecksums returns the checksums under each escaped name, and the lab's name under "lab".
func (f *outFolder) readChecksums() map[string][]string {
	text, _ := f.read(checksumsFile) // without it, any file may have been edited
	sums := map[string][]string{}
	for line := range strings.Lines(text) {
		name, values, _ := strings.Cut(line, "\t")
		sums[name] = strings.Fields(values)
	}
	return sums
}

// readMarks returns marks.csv, or "" if there is none. It fails if that is not ours to replace.
func (f *outFolder) readMarks(lab string) (string, error) {
	if !f.has(marksFile) {
		return "", nil
	}
	text, err := f.read(marksFile)
	sums := f.readChecksums()
	if earlier := strings.Join(sums["lab"], " "); earlier != "" && earlier != lab {
		return "", fmt.Errorf("%q is for the lab %s; name another folder", f.path(marksFile), earlier)
	} else if err == nil && !slices.Contains(sums[marksFile], digest(text)) {
		return "", fmt.Errorf("%q may have been edited, so it is left as it is.\nPut any marks of your own in %q, "+
			"move %s away, and run this again", f.path(marksFile), f.path(overridesFile), marksFile)
	}
	return text, err
}

// publish returns the marks.csv that it has replaced.
func (f *outFolder) publish(output io.Writer, lab, sheet string, results []result) (oldSheet string, err error) {
	head, feedback := "lab\t"+lab+"\n", map[string]string{} // the checksum of each file
	var lines strings.Builder
	for _, r := range results {
		feedback[r.feedbackFile()] = digest(r.feedback())
		fmt.Fprintf(&lines, "%s\t%s\n", escape(r.feedbackFile()), feedback[r.feedbackFile()])
	}
	writeChecksums := func(ofSheets string) error {
		return f.write(checksumsFile, head+lines.String()+marksFile+"\t"+ofSheets+"\n", 0o666)
	}
	if oldSheet, err = f.readMarks(lab); err != nil {
		return "", err
	} else if err := f.moveOldFiles(output, feedback); err != nil {
		return "", err
	}
	ofSheets, isReplaced := digest(sheet), oldSheet != "" && oldSheet != sheet
	if isReplaced {
		ofSheets += " " + digest(oldSheet)
	}
	err = writeChecksums(ofSheets)
	for _, r := range results {
		if err == nil && !f.has(r.feedbackFile()) {
			err = f.write(r.feedbackFile(), r.feedback(), 0o666)
		}
	}
	if err == nil && isReplaced {
		err = f.write(f.oldName(marksFile), oldSheet, 0o666)
	}
	if err != nil {
		return "", err
	} else if _, err := f.readMarks(lab); err != nil { // the teacher may have saved it meanwhile
		return "", err
	} else if err := f.write(marksFile, sheet, 0o666); err != nil {
		return "", err
	}
	return oldSheet, writeChecksums(digest(sheet))
}

// These know our files in a folder that has no checksums, such as one with numbered files.
var (
	numberedSheet   = regexp.MustCompile(`^(marks\.\d+|unfinished)\.csv$`)
	numberedText    = regexp.MustCompile(`\.\d+\.txt$`)
	startOfFeedback = regexp.MustCompile(`^(.+?)(: \d[\d.]* points|: no mark yet|\n\nThere is no mark)`)
)

// moveOldFiles leaves feedback whose verdict is the same, edited or not, and any file that was never ours.
func (f *outFolder) moveOldFiles(output io.Writer, feedback map[string]string) error {
	listing, err := os.ReadDir(f.Name())
	sums := f.readChecksums()
	for _, file := range listing {
		name, text := file.Name(), ""
		if strings.HasSuffix(name, ".txt") && file.Type().IsRegular() {
			text, _ = f.read(name) // what cannot be read may have been edited
		} else if feedback[name] == "" && !numberedSheet.MatchString(name) {
			continue
		}
		written, plain := strings.Join(sums[escape(name)], ""), numberedText.ReplaceAllString(name, ".txt")
		start := startOfFeedback.FindStringSubmatch(text)
		isOurs := written != "" || feedback[name] != "" || feedback[plain] != "" || numberedSheet.MatchString(name) ||
			start != nil && slices.Contains([]string{escape(name), escape(plain)}, start[1]+".txt")
		if !isOurs || digest(text) == feedback[name] {
			continue
		} else if written != "" && written == feedback[name] {
			fmt.Fprintf(output, "%s has been edited, and stays, since its verdict is the same.\n", escape(name))
			continue
		} else if err := f.move(name, f.oldName(name)); err != nil {
			return err
		}
		if digest(text) != written {
			fmt.Fprintf(output, "%s may hold words of yours, and has moved to %s.\n", escape(name), f.old)
		}
	}
	return err
}
