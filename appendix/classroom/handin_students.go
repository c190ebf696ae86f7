package main

// This file sorts the entries of a download into hand-ins, one for each student. A teacher can see
// a row too many, but not one that is missing. So in any doubt an entry is a student by itself.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A reading is what the name of an entry says. Each field is "" if the name does not say.
type reading struct{ student, id, late, ownName string }

var (
	// Moodle has NAME_ID_assignsubmission_KIND, which is a folder, or stands before _FILE.
	moodleEntry = regexp.MustCompile(`(?s)^(.*?)_(\d+)_assignsubmission_[a-z]+_?(.*)$`)

	// Canvas has NAME_LATE_ID_FILEID_FILE, in which LATE is there only if it is so. Typed text and links have no
	// file id. Under anonymous marking there is no name, and the id starts with anon_.
	canvasTail = regexp.MustCompile(`(?s)^(LATE_|late_)?(\d+|anon_[[:alnum:]]+)_(?:\d+_(.+)|text\.html|link\.html)$`)
	notAName   = regexp.MustCompile(`_\d+_|(^|_)(LATE|late)$`) // Canvas takes a number out of the middle of a name
)

// canvasReadings returns each way in which Canvas could have made a name. There can be two,
// since a group's name may end in a number, and a file's may start with one.
func canvasReadings(name string) (readings []reading) {
	for i := range len(name) {
		student, isAfterName := strings.CutSuffix(name[:i], "_")
		m := canvasTail.FindStringSubmatch(name[i:])
		if m != nil && !notAName.MatchString(student) && (isAfterName || i == 0 && strings.HasPrefix(m[2], "anon_")) {
			r := reading{student: student, id: m[2], late: "no", ownName: m[3]}
			if m[1] != "" {
				r.late = "yes"
			}
			readings = append(readings, r)
		}
	}
	return readings
}

// A naming is what the teacher has said of the names. If that is nothing, only Moodle's are read,
// since a name such as lab_3_1001_ann.go has Canvas's shape by chance.
type naming struct {
	isCanvas  bool
	idPattern *regexp.Regexp
}

func (n naming) read(name string) (r reading, isRead bool) {
	if n.idPattern != nil {
		if m := n.idPattern.FindStringSubmatch(name); m != nil && m[1] != "" {
			return reading{id: m[1], ownName: name[strings.LastIndex(name, "_")+1:]}, true
		}
	} else if n.isCanvas {
		if readings := canvasReadings(name); len(readings) == 1 {
			return readings[0], true
		}
	} else if m := moodleEntry.FindStringSubmatch(name); m != nil {
		return reading{student: m[1], id: m[2], ownName: m[3]}, true
	}
	return reading{ownName: "fs.go"}, false
}

// A download is a folder of hand-ins, with all that has been assumed of its entries.
type download struct {
	naming
	handins                       []handin
	entries                       int
	unread, sideFiles, passedOver []string // names of entries
}

func readDownload(ctx context.Context, folder, out string, n naming) (*download, error) {
	listing, err := os.ReadDir(folder)
	if err != nil {
		return nil, fmt.Errorf("the hand-ins have to be in a folder, so unzip a download first: %w", err)
	} else if isSameFile(folder, out) {
		return nil, errors.New("the marks need a folder of their own, apart from the hand-ins")
	} else if isFolderOfMarks(folder) && !slices.ContainsFunc(listing, func(e os.DirEntry) bool { return e.IsDir() || suitsAnswer(e.Name()) }) {
		return nil, fmt.Errorf("%q is a folder of marks; name the hand-ins first, and then the folder for the results", folder)
	}
	d, isFolder := &download{naming: n}, map[string]bool{}
	for _, e := range listing {
		if isClutter(ctx, filepath.Join(folder, e.Name()), out) {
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
	indexOf := map[reading]int{}
	for _, name := range names {
		r, isRead := n.read(name)
		student := reading{student: r.student, id: r.id}
		if !isRead {
			d.unread = append(d.unread, name)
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

var startOfMarks = regexp.MustCompile(`^\x{FEFF}?"?(handin\W+points\W+status|student\W+points\W+note)\b`)

func isFolderOfMarks(path string) bool {
	return slices.ContainsFunc([]string{marksFile, overridesFile, "unfinished.csv"}, func(name string) bool {
		if info, err := os.Lstat(filepath.Join(path, name)); err != nil || !info.Mode().IsRegular() {
			return false
		}
		file, _ := os.Open(filepath.Join(path, name)) // a nil file reads as nothing
		defer file.Close()
		start, _ := io.ReadAll(io.LimitReader(file, 100))
		return startOfMarks.Match(start)
	})
}

// isClutter picks an entry that is hidden or is a folder of marks, unless it holds an answer.
func isClutter(ctx context.Context, path, out string) bool {
	name := filepath.Base(path)
	isNamedByPlatform := moodleEntry.MatchString(name) || canvasReadings(name) != nil // a student's name may start with a dot
	isHiddenFile := isHidden(name) && !isNamedByPlatform || strings.HasPrefix(name, "._")
	if !isHiddenFile && !isSameFile(path, out) && !isFolderOfMarks(path) {
		return false
	}
	f := finder{ctx: ctx}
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
	case d.idPattern != nil:
		text += "by -id as " + students + ".\n"
	case d.isCanvas:
		text += "as a Canvas download of " + students + ".\n"
	case len(unread)+len(d.sideFiles) < d.entries:
		text += "as a Moodle download of " + students + ".\n"
	default:
		text, unread = text+"as "+students+".\n", nil
	}
	list := func(words string, names []string) {
		if names != nil {
			text += "Each of these " + words + ": " + listOf(names) + ".\n"
		}
	}
	list("does not fit that in just one way, so it has a row of its own, with no id", unread)
	list("is a side file, and goes with the entry whose name it has", d.sideFiles)
	list("is passed over, as it is hidden or is a folder of marks", d.passedOver)
	return text + "If that is wrong, stop with Ctrl-C, and pick out each student's id with -id PATTERN.\n"
}
