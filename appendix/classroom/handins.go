package main

// A hand-in is a Go file of any name, a folder with fs.go at any depth, or a zip of such
// a folder. Nothing is unpacked, so no name in a zip is ever used as a path.

import (
	"archive/zip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf16"
)

const (
	maxSourceMB = 1
	maxZipMB    = 50
	maxCopies   = 20 // of fs.go, in one hand-in
)

// A finder keeps the fs.go that it has found in a hand-in.
type finder struct {
	source, place string
	copies        int
}

var packageClause = regexp.MustCompile(`(?m)^\s*package\s+main\b`)

func readHandin(name string) (source string, err error) {
	info, err := os.Stat(name)
	if err != nil {
		return "", err
	}
	var f finder
	switch {
	case info.IsDir():
		err = f.searchFolder(name)
	case !info.Mode().IsRegular():
		return "", errors.New("it is neither a file nor a folder")
	case isZip(name):
		err = f.searchZip(name)
	default:
		err = f.read(filepath.Base(name), func() (io.ReadCloser, error) { return os.Open(name) })
		if err == nil && filepath.Ext(name) != ".go" && !packageClause.MatchString(f.source) {
			return "", errors.New("it holds no Go code, and so no fs.go")
		}
	}
	if err == nil && f.copies == 0 {
		err = errors.New("it has no fs.go")
	}
	return f.source, err
}

func isZip(name string) bool {
	file, err := os.Open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	var start [4]byte
	io.ReadFull(file, start[:]) // a shorter file is no zip
	return string(start[:]) == "PK\x03\x04" || string(start[:]) == "PK\x05\x06"
}

func isHidden(name string) bool {
	return name != "." && name != ".." && strings.HasPrefix(name, ".") || name == "__MACOSX"
}

// searchFolder follows no symbolic link, which could lead to another student's work.
func (f *finder) searchFolder(folder string) error {
	return fs.WalkDir(os.DirFS(folder), ".", func(place string, entry fs.DirEntry, err error) error {
		name := filepath.Join(folder, place)
		switch {
		case err != nil:
			return err
		case place != "." && isHidden(entry.Name()) && entry.IsDir():
			return fs.SkipDir
		case isHidden(entry.Name()) || !entry.Type().IsRegular():
		case strings.EqualFold(entry.Name(), "fs.go"):
			return f.read(place, func() (io.ReadCloser, error) { return os.Open(name) })
		case strings.EqualFold(path.Ext(place), ".zip") && isZip(name):
			return f.searchZip(name)
		}
		return nil
	})
}

func (f *finder) searchZip(name string) error {
	if info, err := os.Stat(name); err == nil && info.Size() > maxZipMB<<20 {
		return fmt.Errorf("it is too large: a zip may have %d MB", maxZipMB)
	}
	archive, err := zip.OpenReader(name)
	if err != nil {
		return fmt.Errorf("its zip cannot be read: %w", err)
	}
	defer archive.Close()
	for _, file := range archive.File {
		names := strings.Split(strings.ReplaceAll(file.Name, `\`, "/"), "/")
		if strings.EqualFold(names[len(names)-1], "fs.go") && file.Mode().IsRegular() && !slices.ContainsFunc(names, isHidden) {
			if err := f.read(file.Name, file.Open); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *finder) read(place string, open func() (io.ReadCloser, error)) error {
	var raw []byte
	file, err := open()
	if err == nil {
		defer file.Close()
		raw, err = io.ReadAll(io.LimitReader(file, maxSourceMB<<20+1))
	}
	source := decodeText(raw)
	switch f.copies++; {
	case err != nil:
		return fmt.Errorf("%q cannot be read: %w", place, err)
	case len(raw) > maxSourceMB<<20:
		return fmt.Errorf("it is too large: fs.go may have %d MB", maxSourceMB)
	case f.copies > maxCopies:
		return fmt.Errorf("it is too large: it has over %d copies of fs.go", maxCopies)
	case f.copies > 1 && source != f.source:
		return fmt.Errorf("it has two copies of fs.go that differ: %q and %q", f.place, place)
	}
	f.source, f.place = source, place
	return nil
}

// decodeText undoes what editors do to a text file: UTF-16, a byte-order mark, and CRLF.
func decodeText(raw []byte) string {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(raw) >= 2 && (order.Uint16(raw) == '\uFEFF' || order.Uint16(raw) < 0x80) { // Go code has no NUL
			units := make([]uint16, len(raw)/2)
			for i := range units {
				units[i] = order.Uint16(raw[2*i:])
			}
			raw = []byte(string(utf16.Decode(units)))
			break
		}
	}
	return strings.ReplaceAll(strings.TrimPrefix(string(raw), "\uFEFF"), "\r\n", "\n")
}
