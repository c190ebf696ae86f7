package main

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// This file makes the words of students, and their names, safe to print.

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
