package main

// These work on text. Most make the words of students, and their names, safe to print.

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const byteOrderMark = "\uFEFF" // without it, Excel does not read a CSV file as UTF-8

var errNotUTF8 = errors.New("it is not UTF-8 text; save it as UTF-8")

// decodeText drops a byte-order mark, and turns CRLF into LF. Text holds no NUL.
func decodeText(raw string) (text string, err error) {
	if !utf8.ValidString(raw) || strings.Contains(raw, "\x00") {
		err = errNotUTF8
	}
	return strings.ReplaceAll(strings.TrimPrefix(raw, byteOrderMark), "\r\n", "\n"), err
}

// plainText keeps the words of a student's code from being taken for commands to a terminal.
func plainText(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = plainLine(line)
	}
	return strings.Join(lines, "\n")
}

func plainLine(line string) string {
	return fmt.Sprintf("%.400s", strings.Map(func(c rune) rune {
		if !unicode.IsGraphic(c) || c == unicode.ReplacementChar {
			return '·'
		}
		return c
	}, line))
}

// escape makes a name printable, and keeps any two names distinct. A byte that is not UTF-8 becomes \xe9 or the like.
func escape(name string) string {
	quoted := strconv.QuoteToGraphic(name)
	return strings.NewReplacer(`\\`, `\\`, `\"`, `"`, "\uFFFD", `\ufffd`).Replace(quoted[1 : len(quoted)-1])
}

func listOf(names []string) string { return shortList(names, escape) }

// shortList shows the first twenty names, and counts the rest.
func shortList(names []string, show func(string) string) string {
	const most = 20
	var shown []string
	for _, name := range names[:min(len(names), most)] {
		shown = append(shown, show(name))
	}
	if len(names) > most {
		shown = append(shown, fmt.Sprintf("and %d more", len(names)-most))
	}
	return strings.Join(shown, ", ")
}

func counted(n int, one, several string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprint(n, " ", several)
}

func digest(texts ...string) string {
	hash := sha256.New()
	for _, text := range texts {
		fmt.Fprint(hash, len(text), ":", text)
	}
	return fmt.Sprintf("%x", hash.Sum(nil))
}
