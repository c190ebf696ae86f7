//go:build checker

package main

import (
	"fmt"
	"iter"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

// A site is a line of fs.go, or 0 for none.
type site int

func (s site) String() string {
	if s == 0 {
		return "fs.go"
	}
	return fmt.Sprint("fs.go:", int(s))
}

// serverFrames yields the calls in fs.go that have led here, the innermost first.
func serverFrames() iter.Seq[runtime.Frame] {
	return func(yield func(runtime.Frame) bool) {
		var stack [48]uintptr
		frames := runtime.CallersFrames(stack[:runtime.Callers(1, stack[:])])
		for more := true; more; {
			var frame runtime.Frame
			frame, more = frames.Next()
			if filepath.Base(frame.File) == "fs.go" && frame.Line > 0 && !yield(frame) {
				return
			}
		}
	}
}

// callSite returns the line of fs.go that has called into the checker.
func callSite() site {
	for frame := range serverFrames() {
		return site(frame.Line)
	}
	return 0
}

var buildingBlock = regexp.MustCompile(`\.(tell|write(Block|Inode|Entries)|lock|handOverHand|walk|walkToFile)$`)

// operationSite returns the line of an operation that has asked for a write or a lock.
func operationSite() site {
	for frame := range serverFrames() {
		if !buildingBlock.MatchString(frame.Function) {
			return site(frame.Line)
		}
	}
	return 0
}

// linesOfServer returns the innermost lines of fs.go on the stack, to follow a verb.
func linesOfServer() string {
	var lines []string
	for frame := range serverFrames() {
		lines = append(lines, site(frame.Line).String())
	}
	if lines = slices.Compact(lines); len(lines) == 0 {
		return ""
	}
	return " at " + strings.Join(lines[:min(len(lines), 3)], ", called from ")
}

// isInsideInodeLock says whether fs.lock or fs.unlock has led here.
func isInsideInodeLock() bool {
	for frame := range serverFrames() {
		if strings.HasSuffix(frame.Function, "fileSystem).lock") || strings.HasSuffix(frame.Function, "fileSystem).unlock") {
			return true
		}
	}
	return false
}
