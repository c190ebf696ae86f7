package main

// This file ranks the files of a hand-in, by their claim to be the answer. It goes by what a
// file holds, since students and their tools give fs.go all kinds of names.

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"go/scanner"
	"go/token"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// untouchedCodes has the fingerprint of each fs.go that has been released, since a class may have started from any.
// They are not taken from the project's fs.go, in which a student or a teacher may have written an answer.
var untouchedCodes = []string{"a6a049d4014b986e46a861c10093222a", "c08b06289488e9231f4e0ec21621e709"}

// projectFiles has the digest of each of the project's text files, and the fingerprint of its fs.go.
// It leaves out the rest of the top folder, where a teacher may have put a hand-in.
var projectFiles = sync.OnceValue(func() map[string]bool {
	isOwn := map[string]bool{}
	for _, pattern := range []string{"fs.go", "fs_test.go", "appendix/*", "appendix/*/*", "appendix/*/*/*"} {
		names, _ := filepath.Glob(pattern) // it is well formed
		for _, name := range names {
			raw, _ := os.ReadFile(name) // a folder holds no text
			text, err := decodeText(string(raw))
			if isOwn[digest(text)] = text != "" && err == nil; name == "fs.go" {
				isOwn[fingerprint(text)] = true
			}
		}
	}
	return isOwn
})

// A rank says how good a claim a file has to be the answer. Only the highest rank counts.
type rank int

const (
	noClaim     rank = iota
	untouched        // the server, with no change to its code
	starter          // the server as the project has it, with the teacher's changes
	backup           // a changed server, under a name such as fs.go~
	inNameAlone      // not the server, but handed in as if it were
	changed          // the server, with a change
)

// A claim is a file that could be the answer.
type claim struct {
	place string // its path, from the folder that holds the hand-in
	rank  rank
	code  string // its fingerprint
}

type answer struct {
	claim
	source    string
	notMarked string // a list of each other file that might have been the answer
}

// A finder keeps the best answer among the files that it has seen.
type finder struct {
	ctx        context.Context
	best       answer
	claims     []claim
	unreadable []string // the places of files that may hold an answer, but cannot be read
	obstacle   error    // why one of those cannot
	scraps     []string // the places of links, patches and second files, which matter if there is no answer
	doubt      error    // why the first scrap that is not text cannot be read
	fault      error    // which ends the search
	members    int      // of its archives, so far

	unpacked [maxDepth + 1]int64 // the bytes so far at each depth of the outermost archive
}

var (
	// No other program of the project declares these. The match is on text, so a syntax error does not hide it.
	serverType   = regexp.MustCompile(`(?m)^\s*type\s+(caller|freeList)\s+struct\b`)
	serverMethod = regexp.MustCompile(`func \(\w+ \*fileSystem\)`)
	pastedCode   = regexp.MustCompile(`(?s)package(\W|nbsp)+main.*type(\W|nbsp)+freeList(\W|nbsp)+struct`)
	document     = regexp.MustCompile(`(?i)^\s*(<[!?]?[a-z]|\{\\rtf|%PDF)`) // a web page, rich text or a PDF

	serverName  = regexp.MustCompile(`(?i)^fs[-( \d)]*\.go$`)
	backupName  = regexp.MustCompile(`(?i)(~|#|\.bak|\.old|\.orig|\.save)$`)
	textName    = regexp.MustCompile(`(?i)(^|/)[^./]*$|\.go[^/]*$|\.te?xt$`)
	webPageName = regexp.MustCompile(`(?i)\.html?$`)
	archiveName = regexp.MustCompile(`(?i)\.(zipx?|tar|7z|rar|t?(gz|bz2|xz|zst))$`)
)

func suitsAnswer(name string) bool {
	return strings.EqualFold(path.Ext(name), ".go") || archiveName.MatchString(name)
}

// consider ranks a file that is no archive. Its name is the one under which it was handed in.
func (f *finder) consider(place, name string, raw []byte) error {
	text, notText := decodeText(string(raw))
	isGo := strings.EqualFold(path.Ext(place), ".go") && !document.MatchString(text) ||
		startsWithPackage(text) && !webPageName.MatchString(place)
	isClaim := isGo && (serverType.MatchString(text) || serverName.MatchString(name))
	switch {
	case isClaim && len(raw) > maxSourceMB<<20:
		return fmt.Errorf("it is too large: fs.go may have %d MB", maxSourceMB)
	case !isClaim && projectFiles()[digest(text)]:
		return nil
	case isGo && notText != nil:
		return notText
	case !isGo && archiveName.MatchString(place):
		return errors.New("it is damaged, or is an archive of an unknown kind")
	case !isGo && pastedCode.MatchString(text):
		return errors.New("it is a document with code pasted into it, and not a Go file")
	case notText != nil && textName.MatchString(place):
		f.scraps = append(f.scraps, place)
		f.doubt = cmp.Or(f.doubt, fmt.Errorf(`"%s" may be the answer, but %w`, escape(place), notText))
		return nil
	case !isClaim:
		if serverMethod.MatchString(text) {
			f.scraps = append(f.scraps, place)
		}
		return nil
	}
	c := claim{place, changed, fingerprint(text)}
	switch {
	case slices.Contains(untouchedCodes, c.code):
		c.rank = untouched
	case projectFiles()[c.code]:
		c.rank = starter
	case !serverType.MatchString(text):
		c.rank = inNameAlone
	case backupName.MatchString(place):
		c.rank = backup
	}
	if f.claims = append(f.claims, c); c.rank > f.best.rank {
		f.best = answer{claim: c, source: text}
	}
	return nil
}

func newScanner(text string) *scanner.Scanner {
	var s scanner.Scanner
	s.Init(token.NewFileSet().AddFile("", -1, len(text)), []byte(text), nil, 0)
	return &s
}

func startsWithPackage(text string) bool {
	_, first, _ := newScanner(text).Scan()
	return first == token.PACKAGE
}

// fingerprint is the same for two files that differ only in their comments and spacing.
func fingerprint(text string) string {
	s, hash := newScanner(text), sha256.New()
	for _, kind, literal := s.Scan(); kind != token.EOF; _, kind, literal = s.Scan() {
		if kind == token.SEMICOLON {
			literal = "" // it may be written as a line end
		}
		fmt.Fprintf(hash, "%s %q\n", kind, literal)
	}
	fmt.Fprint(hash, s.ErrorCount) // even a comment can hold a byte that Go refuses
	return fmt.Sprintf("%.16x", hash.Sum(nil))
}
