//go:build checker

package main

// These functions stand in for the ways in which code ends the program. As in Go, no
// recover can undo that.

import (
	"fmt"
	"strings"
)

func Fatal(args ...any)                 { stopProgram(fmt.Sprint(args...)) }
func Fatalln(args ...any)               { stopProgram(strings.TrimSpace(fmt.Sprintln(args...))) }
func Fatalf(format string, args ...any) { stopProgram(fmt.Sprintf(format, args...)) }
func Exit(status int)                   { stopProgram(fmt.Sprintf("os.Exit(%d)", status)) }
