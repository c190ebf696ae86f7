package main

// This file sorts the entries of a download into hand-ins, one for each student. A teacher can see
// a row too many, but not one that is missing. So in any doubt an entry is a student by itself.

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A reading is what the name of an entry says. Each field is "" if the name does not say.
type reading struct{ platform, student, id, late, fileID, ownName string }

// Moodle has NAME_ID_assignsubmission_KIND, which is a folder, or stands before _FILE.
var moodleEntry = regexp.MustCompile(`(?s)^(.*?)_(\d+)_assignsubmission_[a-z]+_?(.*)$`)

// readNames goes by the teacher's pattern if there is one, and otherwise by the platforms that it knows.
func readNames(names []string, idPattern *regexp.Regexp) map[string]reading {
	readings, others := map[string]reading{}, []string(nil)
	for _, name := range names {
		if idPattern != nil {
			if m := idPattern.FindStringSubmatch(name); m != nil && m[1] != "" {
				readings[name] = reading{id: m[1], ownName: name[strings.LastIndex(name, "_")+1:]}
			}
		} else if m := moodleEntry.FindStringSubmatch(name); m != nil {
			readings[name] = reading{platform: "Moodle", student: m[1], id: m[2], ownName: m[3]}
		} else {
			others = append(others, name)
		}
	}
	maps.Copy(readings, readAsCanvas(others))
	return readings
}

// A download is a folder of hand-ins, with all that has been assumed of its entries.
type download struct {
	handins                       []handin
	hasPattern                    bool
	entries                       int
	platforms                     []string
	unread, sideFiles, passedOver []string // names of entries
}

func readDownload(folder, out string, idPattern *regexp.Regexp) (*download, error) {
	listing, err := os.ReadDir(folder)
	if err != nil {
		return nil, fmt.Errorf("the hand-ins have to be in a folder, so unzip a download first: %w", err)
	} else if isSameFile(folder, out) {
		return nil, errors.New("the marks need a folder of their own, apart from the hand-ins")
	} else if isFolderOfMarks(folder) && !slices.ContainsFunc(listing, func(e os.DirEntry) bool { return e.IsDir() || suitsAnswer(e.Name()) }) {
		return nil, fmt.Errorf("%q is a folder of marks; name the hand-ins first, and then the folder for the results", folder)
	}
	d, isFolder := &download{hasPattern: idPattern != nil}, map[string]bool{}
	for _, e := range listing {
		if isClutter(filepath.Join(folder, e.Name()), out) {
			d.passedOver = append(d.passedOver, e.Name())
		} else {
			isFolder[e.Name()] = e.IsDir()
		}
	}
	names, beside := []string(nil), map[string][]entry{}
	for _, name := range slices.Sorted(maps.Keys(isFolder)) {
		if main := mainFileOf(name, isFolder); main == name {
			names = append(names, name)
		} else {
			d.sideFiles, beside[main] = append(d.sideFiles, name), append(beside[main], entry{path: filepath.Join(folder, name)})
		}
	}
	readings, indexOf := readNames(names, idPattern), map[reading]int{}
	for _, name := range names {
		r, isRead := readings[name]
		student := reading{platform: r.platform, student: r.student, id: r.id}
		if !isRead {
			r.ownName, d.unread = "fs.go", append(d.unread, name)
		} else if !slices.Contains(d.platforms, r.platform) {
			d.platforms = append(d.platforms, r.platform)
		}
		if _, isKnown := indexOf[student]; !isKnown || !isRead {
			indexOf[student], d.handins = len(d.handins), append(d.handins, handin{student: r.student, id: r.id})
		}
		h := &d.handins[indexOf[student]]
		h.entries = append(h.entries, entry{filepath.Join(folder, name), r.ownName, r.late})
		for _, side := range beside[name] {
			side.late = r.late
			h.entries = append(h.entries, side)
		}
	}
	if d.entries = len(isFolder); d.entries == 0 {
		return nil, fmt.Errorf("%q holds no hand-in", folder)
	}
	return d, nil
}

func isSameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// A folder of marks is known by these files.
const marksFile, unfinishedFile, recordFile = "marks.csv", "unfinished.csv", ".record"

var startOfMarks = regexp.MustCompile(`^(\x{FEFF}?"?handin\W+points\W+status\W|\n\{"Handin":)`)

func isFolderOfMarks(path string) bool {
	return slices.ContainsFunc([]string{marksFile, unfinishedFile, recordFile}, func(file string) bool {
		if info, err := os.Lstat(filepath.Join(path, file)); err != nil || !info.Mode().IsRegular() || info.Size() > 64<<20 {
			return false
		}
		text, _ := os.ReadFile(filepath.Join(path, file))
		return startOfMarks.Match(text)
	})
}

// isClutter picks an entry that is hidden or is a folder of marks, unless it holds an answer.
func isClutter(path, out string) bool {
	name := filepath.Base(path)
	isNamedByPlatform := moodleEntry.MatchString(name) || canvasReadings(name) != nil // a student's name may start with a dot
	isHiddenFile := isHidden(name) && !isNamedByPlatform || strings.HasPrefix(name, "._")
	if !isHiddenFile && !isSameFile(path, out) && !isFolderOfMarks(path) {
		return false
	}
	var f finder
	f.searchEntry(entry{path: path}) // what cannot be read is passed over, and is named as such
	return f.best.rank < changed
}

// mainFileOf returns ann.go for a side file such as ann.go.orig, ann.go~, .ann.go.swp or ann.go:Zone.Identifier,
// if ann.go is there too. For any other name it returns that name. Windows stores a colon as U+F03A.
func mainFileOf(name string, isFolder map[string]bool) string {
	for end := len(name); end > 0 && !isFolder[name] && !suitsAnswer(name); {
		end = max(0, strings.LastIndexAny(name[:end], ".~#:\uF03A"))
		for _, main := range []string{name[:end], strings.TrimLeft(name[:end], ".#")} {
			if _, exists := isFolder[main]; exists && (name[end] != '.' || suitsAnswer(main) && !isFolder[main]) {
				return mainFileOf(main, isFolder)
			}
		}
	}
	return name
}

// assumptions tells the teacher how the folder has been read.
func (d *download) assumptions() string {
	students := counted(len(d.handins), "student", "students")
	text, unread := counted(d.entries, "entry", "entries")+", read ", d.unread
	switch {
	case d.hasPattern:
		text += "by -id as " + students + ".\n"
	case d.platforms != nil:
		text += "as a " + strings.Join(d.platforms, " and ") + " download of " + students + ".\n"
	default:
		text, unread = text+"as "+students+", since the names are not those of a Canvas or Moodle download.\n", nil
	}
	for _, list := range []struct {
		words string
		names []string
	}{
		{"Each of these does not fit that, and is a student by itself", unread},
		{"Each of these is a side file, and goes with the entry whose name it has", d.sideFiles},
		{"Each of these is passed over, as it is hidden or is a folder of marks", d.passedOver},
	} {
		if list.names != nil {
			text += list.words + ": " + listOf(list.names) + ".\n"
		}
	}
	return text + "If that is wrong, stop with Ctrl-C, and pick out each student's id with -id PATTERN.\n"
}
