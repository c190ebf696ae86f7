//go:build checker

package main

// Homework is set by trial and error. A seed makes a small disk and some requests, fs.go
// runs them, and if that makes a poor question, the seed makes others. The files named
// homework*.go are compiled only for this job, so that no verdict has to wait for them.

import (
	"encoding/json"
	"fmt"
	"slices"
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
	{"bug", askAboutBug},
}

const homeworkFacts = `Work on paper, with Part one of fs.go. Each question has a disk of its own, in the tree edition.

- A picture has a row for each inode, by its block number. Its type is d for a directory or f for a
  file, its size counts blocks, and its blocks are in order. The root, inode 0, has no owner.
- "2 = a:1 - c:5 ..." shows the 8 entries in block 2. The name a leads to inode 1, and - is unused.
- "6 = ccc" shows that data block 6 holds the letter c, 512 times. That is "512 bytes of c's".
- The disks are tiny: the row "free" lists every free block. A free block holds garbage, all "?".
- The lowest free block is taken first. A create takes its directory's first unused entry.
- "user1: FS_DELETE /a" is a request that user1 makes. The others are FS_LIST PATH, FS_READALL PATH,
  FS_CREATE PATH TYPE, FS_APPEND PATH SIZE and FS_WRITEBLOCK PATH N. SIZE is the number of bytes
  to add, and N counts blocks from 0.
- A request is answered if it succeeds, and otherwise is refused. On a damaged disk it may deadlock.
- Every byte of data that a request writes is the letter A, but a request called B writes B.
- Blocks that are taken, freed or free may be listed in any order. If a request is refused, or a
  disk does not mount, give the cause in your own words.
`

// A homeworkRequest comes from the command in ../classroom, which declares this type too.
type homeworkRequest struct {
	Seed      string
	Questions []string // their kinds; nil means one of each
	Answers   bool
	Bug       *lockingBug // if fs.go has been given one, the job is only the question about it
}

var _ = addJob("homework", setHomework)

// setHomework is the whole job. If a kind is unknown, the job ends with the kinds listed.
func setHomework() {
	var j homeworkRequest
	check(json.Unmarshal(thisJob.Homework, &j))
	var names []string
	for _, k := range questionKinds {
		names = append(names, k.name)
	}
	for _, name := range j.Questions {
		if !slices.Contains(names, name) {
			text := fmt.Sprintf("there is no kind of question called %q; the kinds are %s", name, strings.Join(names, ", "))
			finish(finding{Status: listed, Text: text})
		}
	}
	questions := ""
	for i, k := range questionKinds {
		if j.Questions != nil && !slices.Contains(j.Questions, k.name) || (k.name == "bug") != (j.Bug != nil) {
			continue
		}
		q := k.set(&setter{seed: j.Seed, kind: k.name, bug: j.Bug})
		questions += fmt.Sprintf("\nQuestion %d (%s)\n\n%s\n", i+1, k.name, q.text)
		if j.Answers {
			questions += fmt.Sprintf("\nAnswer:\n%s\nWhy: %s\n", indented(q.answer), q.reason)
		}
	}
	if j.Bug != nil {
		pass(folded(questions))
	}
	title := fmt.Sprintf("Homework, sheet %06d", (&setter{seed: j.Seed, kind: "title"}).roll(1_000_000)) // pairs it with its answers
	if j.Answers {
		title += fmt.Sprintf(", with the answers for the seed %.60q", j.Seed)
	}
	facts := homeworkFacts
	if slices.Contains(j.Questions, "bug") && !slices.Contains(j.Questions, "race") {
		facts += "- " + strings.ReplaceAll(folded(whatAnOutcomeIs), "\n", "\n  ") + "\n"
	}
	pass(title + "\n\n" + facts + folded(questions)) // a seed stays on the first line, which is easy to cut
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
