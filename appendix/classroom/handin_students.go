package main

// This file sorts the entries of a download into hand-ins, one for each student.

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// A handin is all that one student has handed in.
type handin struct {
	entries           []entry
	student, id, late string // each is "" if the download does not say
}

// An entry is a file or a folder of the download.
type entry struct {
	path string
	name string // as the student gave it; "fs.go" if the entry is the whole hand-in
}

var (
	// Moodle has NAME_ID_assignsubmission_KIND, which is a folder, or stands before _FILE.
	moodleEntry = regexp.MustCompile(`(?s)^(.*?)_(\d+)_assignsubmission_[a-z]+_?(.*)$`)
	// Canvas has NAME_LATE_ID_, and then FILEID_FILE, text.html or link.html. LATE is there
	// only if it is so. Under anonymous marking there is no name, and the id starts with anon_.
	canvasEntry = regexp.MustCompile(`(?s)^(?:(.*?)_)??(LATE_|late_)?(\d+|anon_[[:alnum:]]+)_(?:\d+_(.+)|text\.html|link\.html)$`)
	// A name such as lab_2025_10_31_ann.go only looks like one of Canvas's.
	datedEntry = regexp.MustCompile(`^\D*20\d\d_\d\d_\d\d\D`)
)

// handinOf returns the hand-in that one entry would be by itself.
func handinOf(path string) handin {
	name := filepath.Base(path)
	if m := moodleEntry.FindStringSubmatch(name); m != nil {
		return handin{[]entry{{path, m[3]}}, m[1], m[2], ""}
	}
	if m := canvasEntry.FindStringSubmatch(name); m != nil && !datedEntry.MatchString(name) {
		h := handin{[]entry{{path, m[4]}}, m[1], m[3], "no"}
		if m[2] != "" {
			h.late = "yes"
		}
		return h
	}
	return handin{entries: []entry{{path, "fs.go"}}}
}

// handinsIn groups the entries of a folder, but for the hidden ones and the folder out.
func handinsIn(folder, out string) (handins []handin, err error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, fmt.Errorf("the hand-ins have to be in a folder, so unzip a download first: %w", err)
	}
	outInfo, _ := os.Stat(out) // it need not exist yet
	isOut := func(path string) bool {
		info, err := os.Stat(path)
		return err == nil && outInfo != nil && os.SameFile(info, outInfo)
	}
	if isOut(folder) {
		return nil, errors.New("the marks need a folder of their own, apart from the hand-ins")
	}
	indexOf := map[string]int{} // for each id
	for _, e := range entries {
		path := filepath.Join(folder, e.Name())
		h := handinOf(path)
		i, isKnown := indexOf[h.id]
		switch {
		case isOut(path) || isHidden(e.Name()) && h.id == "" || strings.HasPrefix(e.Name(), "._"): // a student's name may start with a dot
		case isKnown && h.id != "":
			handins[i].entries = append(handins[i].entries, h.entries...)
			handins[i].late = max(handins[i].late, h.late) // "yes" if any entry is late
		default:
			indexOf[h.id] = len(handins)
			handins = append(handins, h)
		}
	}
	if handins == nil {
		return nil, fmt.Errorf("%q holds no hand-in", folder)
	}
	return handins, nil
}
