package main

import (
	"fmt"
	"strings"
)

// This file says why an fs.go cannot be tried.

// A refusal says why a hand-in is not tried. Any other error is a fault of the machine,
// or of the teacher's folder, and gives no mark.
type refusal struct {
	status status
	brief  string // for the spreadsheet
	text   string
}

func (r *refusal) Error() string { return r.text }

func doesNotCompile(why string) error {
	if strings.Contains(why, "undefined") {
		why += "\nAll the code of an answer belongs in fs.go: the checker reads no second file."
	}
	return &refusal{notRun, "does not compile", "fs.go does not compile:\n" + why}
}

// isNotCompiled is for code that could reach a file or a program even as it compiles.
func isNotCompiled(line int, what string) error {
	return &refusal{notDecided, "not followed", fmt.Sprintf("The checker cannot tell: fs.go:%d %s.\n"+
		"The checker compiles only plain Go. Remove that.", line, what)}
}

// doesNotFit is for code that compiles as it is written, but not as it is rewritten.
func doesNotFit(why string) error {
	if strings.HasPrefix(why, "fs.go:") {
		return &refusal{notDecided, "not followed", "The checker cannot tell: fs.go compiles, but the checker " +
			"cannot follow the code at this place.\nWrite it in a plainer way.\n" + why}
	}
	return &refusal{notRun, "does not fit the checker", "fs.go compiles by itself, but not with the checker. Either a name or a " +
		"signature in fs.go\nhas changed, or a file in " + checkerFolder + " has a mistake:\n" + why}
}

// complaints are what Go says of code that is wrong.
type complaints string

func (c complaints) Error() string { return string(c) }
