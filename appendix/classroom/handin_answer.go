package main

// This file picks the answer from among the files of a hand-in.

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A handin is all that one student has handed in.
type handin struct {
	entries     []entry
	student, id string // each is "" if the download does not say
}

// An entry is a file or a folder of the download.
type entry struct {
	path string
	name string // as the student gave it; "fs.go" if the entry is the whole hand-in
	late string // "yes" or "no", if the download says
}

func (e entry) base() string { return filepath.Base(e.path) }

func onTimeFirst(a, b entry) int { return strings.Compare(a.late, b.late) }

// A noAnswer says why a hand-in has no one answer. The student can mend that.
type noAnswer string

func (why noAnswer) Error() string { return string(why) }

// whatToHandIn mends any noAnswer.
const whatToHandIn = "the whole of fs.go, once, as a plain file"

// readHandin returns the answer in one file, folder or archive.
func readHandin(name string) (source string, err error) {
	a, err := findAnswer(name)
	return a.source, err
}

func findAnswer(name string) (answer, error) {
	if name == "fs.go" { // the project's own, which needs no search
		raw, err := os.ReadFile(name)
		return answer{source: decodeText(raw), claim: claim{place: name, rank: changed}}, err
	}
	return handin{entries: []entry{{path: name, name: "fs.go"}}}.findAnswer()
}

// findAnswer fills in notMarked even if there is no answer.
func (h handin) findAnswer() (answer, error) {
	var f finder
	for _, e := range slices.SortedStableFunc(slices.Values(h.entries), onTimeFirst) { // of two equal files, the first is marked
		if err := f.searchEntry(e); err != nil {
			return answer{}, err
		}
	}
	var equals []string
	differ := false
	for _, c := range f.claims {
		if c.rank == f.best.rank {
			equals, differ = append(equals, `"`+escape(c.place)+`"`), differ || c.code != f.best.code
		}
	}
	a, err := answer{}, error(nil)
	switch {
	case f.best.rank < changed && f.obstacle != nil:
		err = noAnswer(f.obstacle.Error())
	case f.best.rank == noClaim:
		err = noAnswer("it has no fs.go, under that name or another")
	case differ:
		err = noAnswer("it has copies of fs.go that differ:\n" + strings.Join(equals, ",\n"))
	default:
		a = f.best
	}
	for _, c := range f.claims {
		if c.rank > untouched && c.code != a.code {
			a.notMarked = append(a.notMarked, c.place)
		}
	}
	if a.notMarked = append(a.notMarked, f.unreadable...); f.best.rank < changed {
		a.notMarked = append(a.notMarked, f.scraps...)
	}
	return a, err
}

// describe tells a student which file was marked, and which were not.
func (a answer) describe() string {
	var lines []string
	if a.rank != noClaim {
		lines = append(lines, `The file that was marked is "`+escape(a.place)+`".`)
	}
	if a.rank == untouched {
		lines[0] += " Its code is that of the untouched fs.go."
	}
	if a.notMarked != nil {
		lines = append(lines, "Not marked, though it might be the answer: "+listOf(a.notMarked)+".")
	}
	return strings.Join(lines, "\n")
}
