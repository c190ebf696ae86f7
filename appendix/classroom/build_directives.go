package main

// Some comments, and import "C", are orders to Go's tools. With them a hand-in could read a
// file as it compiles, call into the checker, or pass its lines off as another file's.

import (
	"fmt"
	"go/scanner"
	"go/token"
	"regexp"
	"strings"
)

var (
	directive         = regexp.MustCompile(`(?s)^(//go:[a-z]\w*)|^(/[/*]line) .*:\d+(\*/)?$`)
	harmlessDirective = regexp.MustCompile(`^//go:(build|generate|noinline)$`) // fs.go means the same without these
)

// withoutDirectives returns source with every comment made a plain one, by a space in place of
// its first letter. It refuses a directive without which fs.go might mean something else.
func withoutDirectives(source string) (string, error) {
	// Go's parser drops a carriage return from a raw string or a comment, and may then misplace its end.
	text := []byte(strings.NewReplacer("\r\n", "\n", "\r", " ").Replace(source))
	file := token.NewFileSet().AddFile("fs.go", -1, len(text))
	var s scanner.Scanner
	s.Init(file, text, nil, scanner.ScanComments) // the parser will report any error
	for pos, kind, words := s.Scan(); kind != token.EOF; pos, kind, words = s.Scan() {
		if kind != token.COMMENT {
			continue
		}
		if m := directive.FindStringSubmatch(words); m != nil && !harmlessDirective.MatchString(m[1]) {
			return "", isNotCompiled(file.PositionFor(pos, false).Line, fmt.Sprintf("has the directive %.40s", m[1]+m[2]))
		}
		if len(words) > 2 && 'a' <= words[2] && words[2] <= 'z' {
			text[file.Offset(pos)+2] = ' '
		}
	}
	return string(text), nil
}
