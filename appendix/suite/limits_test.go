package suite

// These parts fill a file, a directory or the disk.

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
)

func fullFile(v *visitor) {
	v.rule = "A file holds up to 124 blocks, which is 63,488 bytes. A write that does not fit adds nothing."
	all := noise[:maxFileSize]
	v.do(create("a"))
	v.grow("a", 0, all)
	v.cannot(write("a", len(all), noise[:ed.unit]))
	v.holds("a", all)
	if ed == tree {
		v.do("FS_WRITEBLOCK /a 123|" + block("z"))
		v.gets("FS_READBLOCK /a 123", block("z"))
		return
	}
	v.do("FS_CREATE b")
	v.refuses(v.next(write("b", 0, all+"x")))
	v.grow("b", 0, all[:63487])
	v.cannot("FS_APPEND b 2|xy")
	v.holds("b", all[:63487])
	v.grow("b", 63487, all[63487:])
	v.holds("b", all)
}

func fullDirectory(v *visitor) {
	v.skipIf(testing.Short())
	perBlock, last := ed.entriesPerBlock, 124*ed.entriesPerBlock-1
	name := func(i int) string { return fmt.Sprintf("%0*d", ed.maxName, i) }
	each := func(request func(string) string, from, to int) {
		for i := from; i <= to; i++ {
			v.do(request(name(i)))
		}
	}
	v.rule = fmt.Sprintf("A directory holds %d names, all different. A delete makes room for one more.", last+1)
	each(create, 0, last-100)
	v.isNearlyFull = true
	each(create, last-99, last)
	v.isNearlyFull = false
	v.grow(name(last), 0, block("x"))
	v.probe = read(name(last), 0)
	v.cannot(create("a"))
	v.do(remove(name(500)))
	v.cannot(create(name(last))) // which is past the gap
	v.do(create(name(500)))

	v.rule = "A directory gives up a block that has no names left, and keeps all its other names."
	each(remove, 3*perBlock, 4*perBlock-1)
	each(create, 3*perBlock, 4*perBlock-1)
	v.cannot(create("a"))
	each(remove, 0, last)
}

// fill makes the files fill0 to fill63, which leave the root no unused entry and the disk only
// a few free blocks. It returns the part of data that each holds. The last thirty hold none.
func (v *visitor) fill(leave int, data string) (files []string) {
	v.skipIf(testing.Short())
	v.rule = "An empty image has 4,095 free blocks. A delete frees all of a file's blocks, " +
		"and any directory block that it empties. No refusal or race leaks one."
	data = data[:(4095-leave-64-64/ed.entriesPerBlock)*blockSize]
	for i := range 64 {
		name, share := fmt.Sprint("fill", i), data[:min(len(data), maxFileSize)]
		v.isNearlyFull = len(data) < 4*maxFileSize
		v.do(create(name))
		v.grow(name, 0, share)
		files, data = append(files, share), data[len(share):]
	}
	v.probe = read("fill0", 0)
	return files
}

// wantNoLeak checks that an empty image has room for as much as ever, and no more.
func (v *visitor) wantNoLeak() {
	v.fill(0, noise)
	v.cannot(write("fill63", 0, block("x")))
	target.hasHadRoom = true
}

func leakedBlocks(v *visitor) {
	v.skipIf(target.hasFailed) // an earlier fault may have leaked some
	v.wantNoLeak()
}

func fullDisk(v *visitor) {
	files := v.fill(2, noise[1000:])
	v.rule = "Two blocks are free, and the root has no unused entry. A create takes both, and its delete frees both."
	v.do(create("a"), remove("a"))
	v.grow("fill60", 0, block("a")[:max(511, ed.unit)])

	v.rule = "One block is free. A request that needs two is refused and changes nothing, " +
		"and one that needs one succeeds."
	v.cannot(create("a"))
	if ed == flat {
		v.cannot(write("fill61", 0, noise[:513]), write("fill60", 511, noise[:514]))
		v.holds("fill61", "")
	}
	v.do(remove("fill63"), write("fill61", 0, block("b")))
	v.do(create("a"), remove("a"), write("fill62", 0, block("c")))

	v.rule = "A full disk refuses only the requests that need a new block, and keeps what it holds."
	v.do(write("fill60", 0, block("a")[:ed.unit])) // the last byte of its block, or all of it again
	v.cannot(write("fill60", blockSize, noise[:ed.unit]), create("a"))
	for i, data := range append(files[:60], block("a"), block("b"), block("c")) {
		v.holds(fmt.Sprint("fill", i), data)
	}
	for i := range 63 {
		v.do(remove(fmt.Sprint("fill", i)))
	}
	v.wantNoLeak()
}

// Four requests race for one free block. They use different files and, in a tree,
// different directories, so that no lock on an inode need keep them apart.
func lastFreeBlock(v *visitor) {
	v.fill(flatOrTree(0, 9), noise)
	v.do(remove("fill60"), remove("fill61"), remove("fill62"), remove("fill63")) // which leaves unused entries
	newNames := flatOrTree([]string{"a", "b", "c", "d"}, []string{"a/new", "b/new", "c/new", "d/new"})
	if ed == flat {
		v.grow("fill50", 0, noise[:3*blockSize])
	} else {
		for _, dir := range []string{"a", "b", "c", "d"} { // each takes three blocks, and has unused entries
			v.do("FS_CREATE /"+dir+" d", create(dir+"/old"))
		}
	}
	racers := []*visitor{v.login("user1"), v.login("user1"), v.login("user1"), v.login("user1")}
	v.isNearlyFull = false
	v.rule = "One block is free. Of requests that arrive together and each need one block, exactly one succeeds."
	for round := range 600 {
		creates := []int{0, 2, 4}[round%3] // the rest are writes to the empty files fill56 to fill59
		var all []sent
		for i, racer := range racers {
			if i < creates {
				all = append(all, racer.next(create(newNames[i])))
			} else {
				all = append(all, racer.next(write(fmt.Sprint("fill", 56+i), 0, noise[round+i:][:blockSize])))
			}
		}
		responses := v.together(all...)
		winner := slices.IndexFunc(responses, func(response string) bool { return response != "" })
		if winner < 0 || strings.Join(responses, "") != racers[winner].head() {
			v.failTogether(all, responses, "the response to one of the four, and none to the others")
		}
		if name := fmt.Sprint("fill", 56+winner); winner < creates {
			v.do(remove(newNames[winner]))
		} else {
			v.holds(name, noise[round+winner:][:blockSize])
			v.do(remove(name), create(name))
		}
	}
}

// We cannot know where a server puts an inode. So nearly every block is given data that would
// pass for an inode of user1's, and one file's data would pass for entries that lead to them.
func pathThroughFile(v *visitor) {
	inodes, entries := make([]byte, 2*blockSize), make([]byte, 2*blockSize)
	copy(inodes, "fuser1\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x08") // a file, whose one block is 2048
	copy(inodes[blockSize:], "duser1")                                     // an empty directory
	for i := range 16 {
		copy(entries[64*i:], fmt.Sprint(i))
		binary.LittleEndian.PutUint32(entries[64*i+60:], uint32(500+i/2*400+i%2))
	}
	v.fill(8, strings.Repeat(string(inodes), 2048))
	v.grow("fill63", 0, string(entries))
	v.rule = "A path cannot go through a file, even if the file's data looks like a directory."
	for i := range 16 {
		name := fmt.Sprint("fill63/", i)
		v.cannot(read(name, 0), create(name+"/a"), write(name, 0, block("a")), remove(name))
	}
}
