package main

// A folder of marks has a record of all that has been done in it. A run adds a line for each thing
// that it does, and does nothing that the record already has. So to go on after Ctrl-C, to add a
// late hand-in and to mark one again are all the same run. A line that is lost is only work to do again.

import (
	"bytes"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
)

type record struct {
	folder string
	file   *os.File

	marks      map[string]*mark        // by the checksum of the answer, the lab and the checker
	feedback   map[string]feedbackFile // the latest, by the name of the hand-in
	sheets     sheets
	unfinished string // a digest of unfinished.csv, as we last wrote it
}

// A recordLine tells of one hand-in, of the spreadsheets, or of unfinished.csv.
type recordLine struct {
	Handin, Checksum string       `json:",omitempty"`
	Mark             *mark        `json:",omitempty"`
	Feedback         feedbackFile `json:",omitzero"`
	Sheets           *sheets      `json:",omitempty"`
	Unfinished       string       `json:",omitempty"`
}

type feedbackFile struct {
	Number      int    // see numbered
	Digest      string // of its text, as we wrote it
	IsTemporary bool   // it tells only of a fault of the machine
}

// sheets says what the teacher has been given, in marks.csv and the spreadsheets after it.
type sheets struct {
	Lab   string
	Count int
	Rows  []row // the latest of each student
}

// A row is what is needed to tell whether a later row replaces it, and whether that is any different.
type row struct {
	Handin, Student string // Student is "" if there is no id
	Cells           string
	Answer          string // a digest, or "" if that is not known
}

//go:embed *.go
var ownSource embed.FS

// checksumOfChecker stands for all that a verdict depends on but the hand-in: Go, this command, the checker and its labs.
func checksumOfChecker(files []string) string {
	texts := []string{runtime.Version()}
	own, _ := ownSource.ReadDir(".") // it is in memory
	for _, file := range own {
		if text, _ := ownSource.ReadFile(file.Name()); !strings.HasSuffix(file.Name(), "_test.go") {
			texts = append(texts, string(text))
		}
	}
	for _, name := range append([]string{"go.mod"}, files...) {
		text, _ := os.ReadFile(name) // to lose a file is a change too
		texts = append(texts, string(text))
	}
	return digest(texts...)
}

// openRecord keeps other runs out of the folder, until the record's file is closed.
func openRecord(folder string) (*record, error) {
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(filepath.Join(folder, recordFile), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == syscall.EWOULDBLOCK {
		return nil, errors.Join(fmt.Errorf("another run is marking into %q; wait for it, or name another folder", folder), file.Close())
	} else if err != nil {
		fmt.Printf("%q has no file locks, so it is assumed that no other run is marking into it.\n", folder)
	}
	r := &record{folder: folder, file: file, marks: map[string]*mark{}, feedback: map[string]feedbackFile{}}
	text, err := io.ReadAll(file)
	for raw := range bytes.Lines(text) {
		var line recordLine
		if json.Unmarshal(raw, &line) == nil {
			r.apply(line)
		}
	}
	return r, err
}

func (r *record) apply(line recordLine) {
	switch {
	case line.Sheets != nil:
		r.sheets = *line.Sheets
	case line.Unfinished != "":
		r.unfinished = line.Unfinished
	default:
		if r.feedback[line.Handin] = line.Feedback; line.Mark != nil {
			r.marks[line.Checksum] = line.Mark
		}
	}
}

// add puts the line end first, in case a full disk has cut the line before.
func (r *record) add(line recordLine) error {
	raw, _ := json.Marshal(line) // a line holds nothing that could make this fail
	r.apply(line)
	_, err := r.file.Write(append([]byte("\n"), raw...))
	return err
}

// keep sees that a result has its feedback, and its line in the record. It returns the name of the feedback.
func (r *record) keep(res result, checksum string) (file string, isNew bool, err error) {
	name := res.name()
	if len(name) > 240 { // with its ending, that could be too long for a file
		name = strings.ToValidUTF8(name[:230], "") + "-" + digest(name)[:8]
	}
	old := r.feedback[escape(name)]
	now, err := writeFeedback(filepath.Join(r.folder, name+".txt"), res, old)
	isNew = now != old || res.mark != nil && r.marks[checksum] == nil
	if err == nil && isNew {
		err = r.add(recordLine{Handin: escape(name), Checksum: checksum, Mark: res.mark, Feedback: now})
	}
	return numbered(name+".txt", now.Number), isNew, err
}

// writeFeedback writes nothing if the old file was written with the same words, and is still there.
func writeFeedback(path string, res result, old feedbackFile) (feedbackFile, error) {
	text := res.feedback()
	now := feedbackFile{Number: 1, Digest: digest(text), IsTemporary: res.err != nil && !res.isStudentsToMend()}
	if oldText, err := os.ReadFile(numbered(path, old.Number)); err == nil && old.Number > 0 {
		now.Number = old.Number
		if now == old {
			return old, nil
		}
		if old.IsTemporary && digest(string(oldText)) == old.Digest {
			os.Remove(numbered(path, old.Number)) // if this fails, the new feedback goes beside it
		}
	}
	for ; ; now.Number++ { // a file that holds other words may hold the teacher's
		if err := writeNewFile(numbered(path, now.Number), text); !errors.Is(err, fs.ErrExist) {
			return now, err
		}
		if there, _ := os.ReadFile(numbered(path, now.Number)); string(there) == text {
			return now, nil
		}
	}
}

// numbered returns marks.csv for 1, marks.2.csv for 2, and so on.
func numbered(name string, n int) string {
	if n <= 1 {
		return name
	}
	return fmt.Sprint(strings.TrimSuffix(name, filepath.Ext(name)), ".", n, filepath.Ext(name))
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
