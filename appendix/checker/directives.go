//go:build checker

package main

// These are the lines of a script that are not requests; see notation.go.

import (
	"fmt"
	"slices"
)

func (r *scriptRun) restart() {
	r.mountAgain()
	r.st, r.second = r.second, nil
}

func (r *scriptRun) addFiles(add call) {
	lines := len(r.transcript)
	for i, request := range requestsToAdd(r.model.ed, add) {
		r.ask(request, asModelSays)
		r.transcript = r.transcript[:lines]
		r.log("(%s creates %s0 to %[2]s%d)", add.user, add.args[1], i)
	}
}

// fill has user1 append to files until the server refuses. It counts no blocks, since
// an answer may keep the spare ones for itself.
func (r *scriptRun) fill(leave int) {
	const bigFiles = diskBlocks / maxFileBlocks // their inodes and data would overfill the disk
	ed := r.model.ed
	r.log("(user1 fills the disk, but for %d blocks)", leave)
	grow := func(name string, blocks int) bool {
		return r.tryWhileFilling(fmt.Sprintf("FS_APPEND %s %d", rootPath(ed, name), blocks*blockSize))
	}
	for i := range bigFiles {
		r.tryWhileFilling(createRequest(ed, fmt.Sprint("fill", i)))
	}
	r.tryWhileFilling(createRequest(ed, "reserve"))
	if leave > 1 {
		grow("reserve", leave-1) // its inode is one more
	}
	for i := range bigFiles {
		for blocks := maxFileBlocks; blocks > 0; {
			if !grow(fmt.Sprint("fill", i), blocks) {
				blocks /= 2
			}
		}
	}
	if slices.Contains(readImage(r.st.disk).reached[:firstSpareBlock], false) {
		r.reject(wronglyRefused, "While filling the disk, user1 is refused although blocks are free.")
	}
	if leave > 0 {
		r.tryWhileFilling("FS_DELETE " + rootPath(ed, "reserve"))
	}
}

func (r *scriptRun) tryWhileFilling(text string) (isDone bool) {
	request, th := r.send(text)
	r.rejectAnyHarm("While filling the disk, ")
	if !th.isAnswered() {
		return false
	}
	_, refusal := r.model.step(request, nil)
	return refusal == nil
}

func (r *scriptRun) leaveStaleNames(name string) {
	r.log("(the name %s is left in the root's unused entries, as a server in C might leave it)", name)
	if len(r.model.files) == 0 {
		return // the root has no block of entries
	}
	at := numberAt(r.st.disk.block(rootBlock)[16:])
	block := []byte(r.st.disk.block(at))
	nameSize := r.model.ed.maxName + 1
	for raw := range slices.Chunk(block, nameSize+4) {
		if numberAt(string(raw[nameSize:])) == unused {
			copy(raw[:nameSize], name+"\x00")
		}
	}
	r.st.disk.WriteAt(block, int64(at)*blockSize)
	r.second = nil
	r.restart()
}
