//go:build checker

package main

// The model and the stand-ins use some of the constants of fs.go. A hand-in that changed
// one would change what it is held to: if reading were writing, no lock could be too weak.

import (
	"fmt"
	"slices"
)

func wantConstantsUnchanged() {
	verbs := []verb{reads, writes, syncs, takes, frees, wants, waits, gets, releases}
	slices.Sort(verbs)
	for _, c := range []struct{ names, is, was string }{
		{"blockSize and diskBlocks", fmt.Sprint(blockSize, diskBlocks), "512 4096"},
		{"maxFileBlocks, maxFileSize and maxPath", fmt.Sprint(maxFileBlocks, maxFileSize, maxPath), "124 63488 128"},
		{"rootBlock and unused", fmt.Sprint(uint32(rootBlock), uint32(unused)), "0 0"},
		{"kindFile and kindDir", string([]byte{byte(kindFile), byte(kindDir)}), "fd"},
		{"the sizes in flat and tree", fmt.Sprint(flat.maxName, flat.sizeUnit, tree.maxName, tree.sizeUnit), "11 1 59 512"},
		{"reading and writing", string(reading + " " + writing), "reading writing"},
		{"the verbs of steps", fmt.Sprint(len(slices.Compact(verbs))), "9"},
	} {
		if c.is != c.was {
			cannotTell("one of %s is not as it was handed out, and the grader relies on those.\nPut it back.", c.names)
		}
	}
}
