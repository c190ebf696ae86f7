package main

// This file picks the answer from among the files of a hand-in.

import (
	"os"
	"strings"
)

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
		return answer{decodeText(raw), name, changed}, err
	}
	return handin{entries: []entry{{name, "fs.go"}}}.findAnswer()
}

func (h handin) findAnswer() (answer, error) {
	var f finder
	for _, e := range h.entries {
		if err := f.searchEntry(e); err != nil {
			return answer{}, err
		}
	}
	switch {
	case f.best.rank < changed && f.obstacle != nil:
		return answer{}, noAnswer(f.obstacle.Error())
	case f.best.rank == noClaim:
		return answer{}, noAnswer("it has no fs.go, under that name or another")
	case f.differ:
		return answer{}, noAnswer("it has copies of fs.go that differ:\n" + strings.Join(f.places, ",\n"))
	}
	return f.best, nil
}

// describe tells a student which file was marked.
func (a answer) describe() string {
	text := `The file that was marked is "` + escape(a.place) + `".`
	if a.rank == untouched {
		text += " Its code is that of the untouched fs.go."
	}
	return text
}
