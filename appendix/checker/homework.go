//go:build checker

package main

// Homework is set by trial and error. A seed makes a small disk and some requests, fs.go
// runs them, and if that makes a poor question, the seed makes others. The files named
// homework*.go are compiled only for this job, so that no verdict has to wait for them.

import (
	"fmt"
	"strings"
)

// Each function first chooses the lesson of its question, and only then looks for a disk
// that teaches it. So a rare case, such as a directory that shrinks, is set as often as any.
var questionKinds = []struct {
	name string
	set  func(*setter) question
}{
	{"request", askWhichRequest},
	{"steps", askForSteps},
	{"wait", askWhoWaits},
	{"race", askForOutcomes},
	{"crash", askAboutCrash},
	{"damage", askAboutDamage},
}

const homeworkFacts = `Work on paper, with Part one of fs.go. Each question has a disk of its own, in the tree edition.

- A picture has a row for each inode, by its block number. A size counts blocks.
- "2 = a:1 - c:5 ..." shows the 8 entries in block 2. The name a leads to inode 1, and - is unused.
- "6 = ccc" shows that data block 6 holds 512 bytes of c's.
- The disks are tiny: the row "free" lists every free block. Each byte of a free block is a "?".
- The lowest free block is taken first. A create takes its directory's first unused entry.
- A request follows the name of its user, and is shown without its session and sequence number.
- The data that a request writes is all A's, except that a request called B writes B's.
`

// setHomework is the whole job. See RunChecker for why it is a method.
func (j job) setHomework() {
	var names []string
	questions := ""
	for i, k := range questionKinds {
		names = append(names, k.name)
		if j.Question != "" && j.Question != k.name {
			continue
		}
		q := k.set(&setter{seed: j.Seed, kind: k.name})
		questions += fmt.Sprintf("\nQuestion %d (%s)\n\n%s\n", i+1, k.name, q.text)
		if j.Answers {
			questions += fmt.Sprintf("\nAnswer:\n%s\nWhy: %s\n", indented(q.answer), q.reason)
		}
	}
	if questions == "" {
		finish(finding{Status: listed, Text: strings.Join(names, ", ")})
	}
	title := "Homework"
	if j.Answers {
		title += fmt.Sprintf(", with the answers for the seed %.60q", j.Seed)
	}
	pass(folded(title + "\n\n" + homeworkFacts + questions))
}

// folded breaks each line that is too wide, at a space, and keeps its indentation.
func folded(text string) (result string) {
	const width = 100
	for line := range strings.Lines(text) {
		margin := line[:len(line)-len(strings.TrimLeft(line, " "))]
		for len(line) > width+len("\n") {
			cut := strings.LastIndex(line[:width+1], " ")
			if cut <= len(margin) {
				break
			}
			result += line[:cut] + "\n"
			line = margin + line[cut+1:]
		}
		result += line
	}
	return result
}
