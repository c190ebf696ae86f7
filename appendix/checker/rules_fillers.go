//go:build checker

package main

// A long name is a run of odd bytes, the filler, and then a letter and perhaps digits. If such
// names show a fault, the filler is shrunk to the bytes or the length that the fault needs.

import (
	"fmt"
	"regexp"
	"slices"
	"sort"
	"strings"
)

const (
	punctuation = ",:|\";=\\%\u00a0\xff'.*-#<>&?!$(){}[]+@^_`~" // with a space that is not ASCII, and a byte that is not UTF-8
	filler      = punctuation + punctuation
)

// A plainerFiller holds, for each byte of the filler, what takes its place: that byte, an n, or nothing.
type plainerFiller []string

var longName = regexp.MustCompile(regexp.QuoteMeta(filler[:3]) + `[^ /a-z]*`)

func (p plainerFiller) applyTo(line string) string {
	if p == nil {
		return line
	}
	return longName.ReplaceAllStringFunc(line, func(start string) string { return strings.Join(p[:len(start)], "") })
}

// withPlainestNames returns a story with the plainest filler that still has one, and says what matters
// in it. StoryWith makes the same requests again, and returns "" if they do not go wrong in the same way.
func withPlainestNames(story string, storyWith func(plainerFiller) string) string {
	if !longName.MatchString(story) {
		return story
	}
	var p plainerFiller
	for i := range len(filler) {
		p = append(p, filler[i:i+1])
	}
	stillFails := func(plainer plainerFiller) bool {
		told := storyWith(plainer)
		if told != "" {
			story = told
		}
		return told != ""
	}
	if !stillFails(p) {
		return story
	}
	for size := len(p); size > 0; size /= 2 {
		for at := 0; at < len(p); at += size {
			end := min(at+size, len(p))
			plainer := slices.Concat(p[:at], slices.Repeat(plainerFiller{"n"}, end-at), p[end:])
			if !slices.Equal(plainer, p) && stillFails(plainer) {
				p = plainer
			}
		}
	}
	oddBytes := strings.ReplaceAll(strings.Join(p, ""), "n", "")
	plainBytes := len(p) - len(oddBytes)
	dropped := sort.Search(plainBytes, func(n int) bool { return !stillFails(p.withFewer(n + 1)) })
	if oddBytes != "" {
		story += fmt.Sprintf("\nThis needs %+q in a name, which is legal. With a letter in its place, it does not happen.", oddBytes)
	}
	if dropped < plainBytes {
		story += "\nThis needs names so long. If each is one byte shorter, it does not happen."
	}
	return story
}

// withFewer drops the first n of the letters.
func (p plainerFiller) withFewer(n int) plainerFiller {
	p = slices.Clone(p)
	for range n {
		p[slices.Index(p, "n")] = ""
	}
	return p
}
