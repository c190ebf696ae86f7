//go:build checker

package main

// A script is a list of requests that tests one rule. They are made one at a time, of
// both fs.go and the model, which must agree on each response and on the files.
//
// A script is written for a tree, and starts with the empty directory /d. For a flat
// disk it is respelled: /d/f and /f both become f. Besides requests, it may hold directives:
//
//	restart        mount the disk again
//	add 8 /d/n     create the files /d/n0 to /d/n7
//	fill 2         fill the disk, but for 2 blocks
//	stale x        put the name x in the root's unused entries, which stay unused
//	full: REQUEST  there is no room, so this must be refused
//	may: REQUEST   this may be refused, as when there may be no room
//
// In a request, <60> is a name of 60 bytes, <0> is an empty name, and <x0b> is the byte 0x0b.
// Lines that stand together and hold <byte> are repeated for each byte but a NUL and a space,
// which would end the name. With <tab>, they are repeated for a tab and the other white space.

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const scriptPreamble = "FS_CREATE /d d;"

func editionsFor(only *edition) []*edition {
	if only != nil {
		return []*edition{only}
	}
	return []*edition{tree, flat}
}

// A script is a list of lines that are spelled for one edition.
type script struct {
	ed    *edition
	lines []string
}

func newScript(ed *edition, text string) script {
	var everyByte []byte
	for b := range 256 {
		if b != 0 && b != ' ' {
			everyByte = append(everyByte, byte(b))
		}
	}
	lines := repeatedFor("<byte>", everyByte, requestsIn(spelledFor(ed, scriptPreamble+text)))
	return script{ed, repeatedFor("<tab>", []byte("\t\n\v\f\r"), lines)}
}

func repeatedFor(mark string, each []byte, lines []string) (repeated []string) {
	for len(lines) > 0 {
		n := 0
		for n < len(lines) && strings.Contains(lines[n], mark) {
			n++
		}
		if n == 0 {
			n, repeated = 1, append(repeated, lines[0])
		} else {
			for _, b := range each {
				for _, line := range lines[:n] {
					repeated = append(repeated, strings.ReplaceAll(line, mark, fmt.Sprintf("<x%02x>", b)))
				}
			}
		}
		lines = lines[n:]
	}
	return repeated
}

func (r rule) scripts() (all []script) {
	for _, ed := range editionsFor(r.only) {
		all = append(all, newScript(ed, r.script))
	}
	if r.flatScript != "" {
		all = append(all, newScript(flat, r.flatScript))
	}
	return all
}

// isAboutRoom says whether a line leaves too little room, or counts on that. The model does
// not count blocks, so it can judge a script that has such a line only as that is written.
func isAboutRoom(line string) bool {
	_, expect := cutExpectation(line)
	return expect == mustBeRefused || directiveOf(parseCall(line)) == "fill"
}

// isLong says whether a script adds more files than two digits can number.
func (s script) isLong() bool {
	return slices.ContainsFunc(s.lines, func(line string) bool {
		c := parseCall(line)
		return directiveOf(c) == "add" && lastNumber(c.args[:1]) > 100
	})
}

func (s script) countsOnRoom() bool { return slices.ContainsFunc(s.lines, isAboutRoom) }

// directiveOf returns the first word of a line that is a directive, and "" for a request.
func directiveOf(c call) string {
	arguments, isDirective := directiveArguments[c.op]
	if isDirective && len(c.args) == arguments {
		return c.op
	}
	return ""
}

var directiveArguments = map[string]int{"restart": 0, "add": 2, "fill": 1, "stale": 1}

type expectation int

const (
	asModelSays expectation = iota
	mayBeRefused
	mustBeRefused
)

func cutExpectation(line string) (request string, _ expectation) {
	if request, ok := strings.CutPrefix(line, "full: "); ok {
		return request, mustBeRefused
	}
	if request, ok := strings.CutPrefix(line, "may: "); ok {
		return request, mayBeRefused
	}
	return line, asModelSays
}

var markInName = regexp.MustCompile(`<(\d+|x[0-9a-f]{2})>`)

// spelledOut replaces <60> and <x0b> with what they stand for.
func spelledOut(text string) string {
	return markInName.ReplaceAllStringFunc(text, func(mark string) string {
		if digits, isByte := strings.CutPrefix(mark, "<x"); isByte {
			b, _ := strconv.ParseUint(digits[:2], 16, 8)
			return string([]byte{byte(b)})
		}
		n, _ := strconv.Atoi(strings.Trim(mark, "<>"))
		return strings.Repeat("n", n)
	})
}

func requestsToAdd(ed *edition, add call) (requests []string) {
	n, prefix := lastNumber(add.args[:1]), strings.TrimPrefix(add.args[1], "/")
	for i := range n {
		requests = append(requests, add.user+": "+createRequest(ed, prefix+strconv.Itoa(i)))
	}
	return requests
}
