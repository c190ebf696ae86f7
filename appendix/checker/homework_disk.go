//go:build checker

package main

// These are the questions about one request, which runs alone and to its end.

import (
	"fmt"
	"strings"
)

// A course is one way through the operations. We know it by the request and its last write.
type course struct{ ops, commit, reason string }

var changingCourses = []course{
	{"FS_CREATE", "entries", "The directory has an unused entry, so the create takes one block, for the inode. " +
		"The write of the entry commits. Read the function createInSlot."},
	{"FS_CREATE", "inode", "The directory has no unused entry, so the create takes a block for the inode and then one for entries. " +
		"The write of the directory's inode commits. Read the function createInNewBlock."},
	{"FS_DELETE", "entries", "The victim's entry shares its block with another, so that block stays, and its write commits. " +
		"Only the victim's blocks are freed. Read the functions delete and vacate."},
	{"FS_DELETE", "inode", "The victim's entry is the only one in its block, so the directory gives that block up. " +
		"The write of the directory's inode commits. Read the functions delete and vacate."},
	{"FS_APPEND FS_WRITEBLOCK", "inode", "The file grows, into the lowest free blocks. " +
		"The new data counts only once the inode is written, so that write commits. Read the function grow."},
	{"FS_WRITEBLOCK", "data", "The file has that block already, so it is overwritten in place. " +
		"That one write commits, and the inode does not change. Read the function write."},
}

var refusedCourse = course{"FS_CREATE FS_DELETE FS_APPEND FS_WRITEBLOCK", "",
	"An operation makes all of its checks before it changes anything, so there is no write and no commit. " +
		"Read the operation as far as its refusal, and then the function unlockAll."}

func (c course) isTakenBy(p performance) bool {
	lastWrite := ""
	for _, s := range p.stepsThat(writes) {
		lastWrite = s.what
	}
	return strings.Contains(c.ops, parseCall(p.name).op) && lastWrite == c.commit && p.isAnswered() == (c != refusedCourse)
}

func askWhichRequest(s *setter) question {
	c := oneOf(s, changingCourses...)
	for {
		d := s.nextDisk()
		p := d.start(nil).perform(s.nextRequest(d), 'A')
		after := d.picture(p.st.disk)
		if !c.isTakenBy(p) || d.countRequestsThatLeave(after) != 1 {
			continue
		}
		text := d.picture(d.disk) + "One request turns the disk above into the disk below.\n\n" + after +
			"Which request is it? Give its user and its arguments."
		if parseCall(p.name).op == "FS_APPEND" {
			c.reason = "Only an append can add two blocks at once. " + c.reason
		}
		return question{text, p.name, c.reason}
	}
}

// countRequestsThatLeave tries each user's every request. It finds two, for example, if a
// file has grown by one block, since FS_APPEND and FS_WRITEBLOCK can both do that.
func (d *smallDisk) countRequestsThatLeave(picture string) (count int) {
	for _, n := range d.inodes {
		for _, request := range n.requests() {
			for _, user := range homeworkUsers {
				if p := d.start(nil).perform(user+": "+request, 'A'); d.picture(p.st.disk) == picture {
					count++
				}
			}
		}
	}
	return count
}

const howToListSteps = `List its steps in order, mark the write that commits, if any, and say how it ends. ` +
	`A step gets or releases an inode's lock (say in which mode), reads or writes a block, syncs, or takes or frees blocks. ` +
	`The free list's mutex does not count, and nor does a failure to take blocks.`

func askForSteps(s *setter) question {
	const fewest, most = 11, 20 // steps, so that all sheets are about as hard
	c := oneOf(s, append([]course{refusedCourse}, changingCourses...)...)
	for {
		d := s.nextDisk()
		p := d.start(nil).perform(s.nextRequest(d), 'A')
		var teller story
		var lines []string
		for _, next := range p.steps {
			if words := teller.sentence(next); words != "" {
				lines = append(lines, words)
			}
		}
		if !c.isTakenBy(p) || len(lines) < fewest || len(lines) > most {
			continue
		}
		text := d.picture(d.disk) + fmt.Sprintf("This request runs alone:\n    %s\n%s", p.name, howToListSteps)
		return question{text, strings.Join(lines, "\n") + "\nIt " + p.ending() + ".", c.reason}
	}
}
