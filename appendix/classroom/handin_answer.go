package main

// This file picks the answer from among the files of a hand-in.

import (
	"cmp"
	"context"
	"errors"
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
type noAnswer struct{ error }

func (why noAnswer) Unwrap() error { return why.error }

// whatToHandIn mends any noAnswer.
const whatToHandIn = "the whole of fs.go, once, as a plain file"

// readHandin returns the answer in one file, folder or archive. Ctrl-C does not stop it.
func readHandin(name string) (source string, err error) {
	a, err := findAnswer(context.Background(), name)
	return a.source, err
}

func findAnswer(ctx context.Context, name string) (answer, error) {
	if name == "fs.go" { // the project's own, which needs no search
		raw, err := os.ReadFile(name)
		text, notText := decodeText(string(raw))
		return answer{source: text, claim: claim{place: name, rank: changed}}, cmp.Or(err, notText)
	}
	return handin{entries: []entry{{path: name, name: "fs.go"}}}.findAnswer(ctx)
}

// findAnswer fills in notMarked even if there is no answer.
func (h handin) findAnswer(ctx context.Context) (answer, error) {
	f := finder{ctx: ctx}
	for _, e := range slices.SortedStableFunc(slices.Values(h.entries), onTimeFirst) { // of two equal files, the first is marked
		if err := f.searchEntry(e); err != nil {
			return answer{}, err
		}
	}
	var equals []string
	differ := false
	for _, c := range f.claims {
		if c.rank == f.best.rank {
			equals, differ = append(equals, c.place), differ || c.code != f.best.code
		}
	}
	a, err := answer{}, error(nil)
	switch {
	case f.best.rank < changed && cmp.Or(f.obstacle, f.doubt) != nil:
		err = noAnswer{cmp.Or(f.obstacle, f.doubt)}
	case f.best.rank == noClaim:
		err = noAnswer{errors.New("it has no fs.go, under that name or another")}
	case differ && f.best.rank > untouched:
		places := shortList(equals, func(place string) string { return "\n\"" + escape(place) + `"` })
		err = noAnswer{errors.New("it has copies of fs.go that differ:" + strings.ReplaceAll(places, " \n", "\n"))}
	default:
		a = f.best
	}
	var others []string
	for _, c := range f.claims {
		if c.rank > starter && c.code != a.code {
			others = append(others, c.place)
		}
	}
	if others = append(others, f.unreadable...); f.best.rank < changed {
		others = append(others, f.scraps...)
	}
	a.notMarked = listOf(others)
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
	if a.notMarked != "" {
		lines = append(lines, "Not marked, though it might be the answer: "+a.notMarked+".")
	}
	return strings.Join(lines, "\n")
}
