//go:build ignore

// Tests of the Yalnix file system. From the project's root:
//
//	go test appendix/yfs.go appendix/yfs_test.go
//	go test appendix/yfs.go appendix/yfs_test.go -run '^$' -fuzz Image
//
//	Rig         a file system in memory, and conversations with it
//	Calls       the rules of the sixteen calls, and of pathnames
//	Mistakes    what real implementations got wrong
//	Space       running out of blocks and inodes
//	Caches      what reaches the disk, and when
//	Images      formatting, damage, and fuzzing
//	Repair      orphans and full disks; nothing lost, after a kill or random damage
//	Model       random calls, compared with a tree of Go values
//	Processes   the commands, short sample programs, and awkward clients
//	README      its program and its demonstration, run as they are printed
package main

import (
	"bufio"
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"maps"
	"math"
	"math/rand"
	"net"
	"os"
	"os/exec"
	hostuser "os/user"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// ---- Rig -------------------------------------------------------------------

// faults returns what check would say is wrong with an image.
func (m memory) faults() (faults []string) {
	for _, p := range m.check(false).problems {
		faults = append(faults, p.fault)
	}
	return faults
}

// Offsets in an image of 47 inodes, written out so as not to depend on yfs.go.
func inodeByte(n int) int   { return 512 + 64*n }
func rootSlot(slot int) int { return 7*512 + 32*slot }

func (m memory) set16(at, n int) { le.PutUint16(m[at:], uint16(n)) }
func (m memory) set32(at, n int) { le.PutUint32(m[at:], uint32(n)) }

// A rig joins the library straight to the operations, with no socket.
type rig struct {
	*client
	t     testing.TB
	image memory
	fs    *fileSystem
}

func newRig(t testing.TB) *rig { return newSmallRig(t, 47, 1418) }

func newSmallRig(t testing.TB, inodes, freeBlocks int) *rig {
	image := format(inodes)
	blocks := 1 + (inodes+8)/8 + 1 + freeBlocks
	image.set32(512, blocks)
	return rigOn(t, slices.Clip(image[:blocks*blockSize]))
}

func rigOn(t testing.TB, image memory) *rig {
	r := &rig{t: t, image: image}
	r.client = newClient(func(q request) (reply, error) { return r.fs.perform(q) })
	r.mount()
	return r
}

func (r *rig) mount() {
	r.t.Helper()
	if faults := r.image.faults(); len(faults) > 0 {
		r.t.Fatalf("the image is damaged: %q", faults)
	}
	r.fs = mount(r.image)
}

// remount restarts the server, and fails if the old one had leaked anything.
func (r *rig) remount() {
	r.t.Helper()
	r.Sync()
	before := r.free()
	if r.mount(); r.free() != before {
		r.t.Fatalf("free inodes and blocks were %v, but the disk has %v", before, r.free())
	}
}

func (r *rig) free() [2]int { return [2]int{len(r.fs.freeInodes), len(r.fs.freeBlocks)} }

// converse holds a conversation: lines of "call => result", where a missing
// result is 0, and a refusal is written as -1 and any part of its reason.
func converse(t testing.TB, text string, answer func(call string) string) {
	t.Helper()
	for line := range strings.Lines(strings.TrimSpace(text)) {
		call, want, found := strings.Cut(line, "=>")
		call, want = strings.TrimSpace(call), strings.TrimSpace(want)
		if !found {
			want = "0"
		}
		got := answer(call)
		reason, refused := strings.CutPrefix(want, "-1 ")
		if got != want && !(refused && strings.HasPrefix(got, "-1 ") && strings.Contains(got, reason)) {
			t.Fatalf("%.300s\n got %.300s\nwant %.300s", call, got, want)
		}
	}
}

func (c *client) line(call string) string {
	result, err := runLine(c, call)
	if err != nil {
		return "-1 " + err.Error()
	}
	return result
}

// talk holds a conversation, and then checks the disk.
func (r *rig) talk(format string, args ...any) {
	r.t.Helper()
	converse(r.t, fmt.Sprintf(format, args...), r.line)
	r.remount()
}

func xs(n int) string    { return strings.Repeat("x", n) }
func zeros(n int) string { return strings.Repeat(`\x00`, n) }

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("want %q in:\n%s", part, got)
		}
	}
}

// ---- Calls -----------------------------------------------------------------

func TestDescriptors(t *testing.T) {
	r := newRig(t)
	r.talk(`
		Create f
		Write 0 abcdef     => 6
		Open f             => 1
		Read 1 2           => 2 "ab"
		Seek 0 0 SEEK_CUR  => 6
		Close 0
		Close 0            => -1 not open
		Read 16 1          => -1 not open
		Write -1 x         => -1 not open
		Open f             => 0`)
	for fd := 2; fd < 16; fd++ {
		r.talk("Open f => %d", fd)
	}
	r.talk(`
		Open f             => -1 all 16
		Create f           => -1 all 16
		Create g           => -1 all 16
		Stat g             => -1 no such
		Read 1 9           => 4 "cdef"`)
}

func TestFailedCallsReturnMinusOne(t *testing.T) {
	r := newRig(t)
	r.talk("Create kept\nWrite 0 abc => 3\nCreate gone => 1\nUnlink gone")
	fails := func(call string) func(int, error) {
		return func(n int, err error) {
			if n != -1 || err == nil {
				t.Errorf("%s returned %d and error %v, want -1 and an error", call, n, err)
			}
		}
	}
	buf := make([]byte, 9)
	fails("Open of a missing file")(r.Open("missing"))
	fails("Create of a directory")(r.Create("/"))
	fails("ReadLink of a regular file")(r.ReadLink("kept", buf))
	fails("Seek to before the start")(r.Seek(0, -1, io.SeekStart))
	fails("Seek with a bad whence")(r.Seek(0, 0, 3))
	overlooked, _ := r.Open("missing")
	for what, fd := range map[string]int{"a deleted file": 1, "the result of a failed Open": overlooked} {
		fails("Read of " + what)(r.Read(fd, buf))
		fails("Write to " + what)(r.Write(fd, buf))
		fails("Seek in " + what)(r.Seek(fd, 0, io.SeekEnd))
	}
	for range 14 {
		r.Open("kept")
	}
	fails("Open with no free descriptor")(r.Open("kept"))
	r.talk("Seek 0 0 0\nRead 0 99 => 3 \"abc\"")
}

func TestSeekAndHoles(t *testing.T) {
	r := newRig(t)
	r.talk(`
		Create f
		Seek 0 -1 SEEK_SET          => -1 out of range
		Seek 0 0 3                  => -1 whence
		Seek 0 2147483647 SEEK_SET  => 2147483647
		Seek 0 1 SEEK_CUR           => -1 out of range
		Write 0 x                   => -1 larger than
		Write 0 ""
		Read 0 5                    => 0 ""
		Read 0 -5                   => -1 out of range
		Seek 0 0 SEEK_END
		Seek 0 71679 SEEK_SET       => 71679
		Write 0 yz                  => -1 larger than
		Write 0 z                   => 1
		Seek 0 -71680 SEEK_END
		Read 0 99999                => 71680 "%sz"`, zeros(71679))
	if used := 1418 - len(r.fs.freeBlocks); used != 2 {
		t.Errorf("the file takes %d blocks, want one for data and the indirect block", used)
	}
}

func TestPathnames(t *testing.T) {
	newRig(t).talk(`
		MkDir a
		MkDir a/b/         => -1 no such
		MkDir //a///b
		Create a/b/../f
		Stat /../../a/./f  => 0 inum=4 type=2 size=0 nlink=1
		Stat a/b//         => 0 inum=3 type=1 size=64 nlink=2
		Stat a/f/          => -1 not a directory
		Stat ""            => -1 empty
		Create "a\x00b"    => -1 NUL
		Create " \n\b\xff" => 1
		Open " \n\b\xff"   => 2
		ChDir a/f          => -1 not a directory
		ChDir a/b
		Open ../f          => 3
		Open a             => -1 no such
		Open /a            => 4`)
}

func TestDirectories(t *testing.T) {
	newRig(t).talk(`
		MkDir d
		MkDir d       => -1 exists
		MkDir /       => -1 exists
		Create d      => -1 is a directory
		Link d e      => -1 is a directory
		Unlink d      => -1 is a directory
		Create d/f
		RmDir d/f     => -1 not a directory
		RmDir d       => -1 not empty
		Link d/f d/g
		Link d/f d/h
		Unlink d/f
		Unlink d/g
		Link d/h d/i
		Open d        => 1
		Write 1 x     => -1 not a regular
		Seek 1 64 0   => 64
		Read 1 3      => 3 "\x03\x00i"
		Seek 1 0 2    => 160
		Unlink d/h
		Unlink d/i
		RmDir d/      => -1 cannot remove
		RmDir d/..    => -1 cannot remove
		RmDir /       => -1 cannot remove
		RmDir d`)
}

func TestSymbolicLinks(t *testing.T) {
	newRig(t).talk(`
		MkDir a
		MkDir a/d
		MkDir far
		SymLink d/e a/b
		SymLink /far a/d/e
		SymLink j far/c
		Open a/b/c          => -1 no such
		Create a/b/c        => -1 no such
		MkDir a/b/c         => -1 exists
		Create far/j
		Write 0 hello       => 5
		Open a/b/c          => 1
		Read 1 9            => 5 "hello"
		Stat a/b/c          => 0 inum=7 type=3 size=1 nlink=1
		Stat a/b/           => 0 inum=4 type=1 size=128 nlink=2
		ReadLink a/b 2      => 2 "d/"
		ReadLink a 9        => -1 not a symbolic link
		SymLink "" e        => -1 empty
		RmDir a/b           => -1 not a directory
		Link a/b hard
		ReadLink hard 9     => 3 "d/e"
		Create a/b/c        => 2
		ChDir a/b
		Unlink c
		Stat j              => 0 inum=8 type=2 size=0 nlink=1`)
}

func TestTwentyTraversalsForEachPathname(t *testing.T) {
	newRig(t).talk(`
		SymLink . s
		SymLink loop loop
		SymLink s/s/f three
		Create %[1]sf
		Create %[1]ss/f  => -1 more than 20
		Link %[1]sf %[1]sg
		Open loop        => -1 more than 20
		Open %[2]sthree  => 1
		Open %[2]ss/three   => -1 more than 20
		Create %[2]ss/three => -1 more than 20`, strings.Repeat("s/", 20), strings.Repeat("s/", 17))
}

func TestServerTrustsNoNumber(t *testing.T) {
	r := newRig(t)
	r.talk("Create f\nWrite 0 abc => 3\nSymLink f s")
	file, link := handle{2, 1}, handle{3, 1}
	before := slices.Clone(r.image)
	for _, c := range []struct {
		request request
		want    error
	}{
		{request{op: 0}, errBadOp},
		{request{op: opRead, at: handle{0, 0}}, errStale},
		{request{op: opRead, at: handle{-1, 0}}, errStale},
		{request{op: opRead, at: handle{47, 0}}, errStale},
		{request{op: opRead, at: handle{48, 0}}, errStale},
		{request{op: opRead, at: handle{math.MaxInt32, 0}}, errStale},
		{request{op: opRead, at: file, offset: -1}, errRange},
		{request{op: opRead, at: file, count: -1}, errRange},
		{request{op: opRead, at: file, offset: math.MaxInt32, count: math.MaxInt32}, nil},
		{request{op: opWrite, at: file, offset: -1, data: []byte("x")}, errRange},
		{request{op: opWrite, at: link, data: []byte("x")}, errNotRegular},
		{request{op: opMkDir, at: file, path: "d"}, errNotDir},
		{request{op: opSymLink, path: "/l", oldPath: xs(256)}, errLongPath},
	} {
		if _, err := r.fs.perform(c.request); err != c.want {
			t.Errorf("%+v: got %v, want %v", c.request, err, c.want)
		}
	}
	if r.remount(); !bytes.Equal(r.image, before) {
		t.Error("the image changed")
	}
}

// ---- Mistakes --------------------------------------------------------------

func TestDotsCountAsLinks(t *testing.T) {
	newRig(t).talk(`
		MkDir a
		MkDir a/b
		Stat /     => 0 inum=1 type=1 size=96 nlink=3
		Stat a     => 0 inum=2 type=1 size=96 nlink=3
		Stat a/b   => 0 inum=3 type=1 size=64 nlink=2
		RmDir a/b
		Stat a     => 0 inum=2 type=1 size=96 nlink=2`)
}

func TestNamesArePaddedWithZeros(t *testing.T) {
	r := newRig(t)
	r.talk("Create %s\nUnlink %[1]s", xs(30))
	copy(r.image[rootSlot(2)+2:], xs(30)) // an unused entry may hold anything
	r.mount()
	r.talk(`
		Create ab    => 1
		Open /       => 2
		Seek 2 64 0  => 64
		Read 2 99    => 32 "\x02\x00ab%s"`, zeros(28))
}

func TestEveryNameIsCounted(t *testing.T) {
	newRig(t).talk(`
		Create a
		Link a b
		Link a b   => -1 exists
		Stat a     => 0 inum=2 type=2 size=0 nlink=2
		Unlink a
		Write 0 x  => 1
		Stat b     => 0 inum=2 type=2 size=1 nlink=1`)
}

func TestInodesAndDirectoriesAgreeOnDisk(t *testing.T) {
	r := newRig(t)
	for _, step := range []struct {
		call string
		free int
	}{{"MkDir", 0}, {"RmDir", 46}} {
		for i := range 46 { // more than either cache holds
			converse(t, fmt.Sprint(step.call, " d", i), r.line)
		}
		if r.remount(); len(r.fs.freeInodes) != step.free {
			t.Errorf("after %s, %d inodes are free", step.call, len(r.fs.freeInodes))
		}
	}
}

func TestHeaderAndBootBlockSurvive(t *testing.T) {
	r := newSmallRig(t, 7, 20)
	copy(r.image, xs(512))
	before := slices.Clone(r.image[:inodeByte(1)])
	for fd := range 6 {
		r.talk("Create f%d => %[1]d\nSeek %[1]d 9000 0 => 9000\nWrite %[1]d x => 1", fd)
	}
	r.talk("Create more => -1 no free inode\nUnlink f0\nSeek 1 0 0\nRead 1 1 => 1 \"\\x00\"")
	if !bytes.HasPrefix(r.image, before) {
		t.Error("the boot block or the header changed")
	}
}

func TestReuseCountsAreCompared(t *testing.T) {
	newRig(t).talk(`
		Create old
		Create old   => 1
		Write 0 x    => 1
		Unlink old
		Read 0 1     => -1 no longer exists
		MkDir d
		Stat d       => 0 inum=2 type=1 size=64 nlink=2
		Read 0 1     => -1 no longer exists
		ChDir d
		RmDir /d
		MkDir /e
		Create f     => -1 no longer exists
		RmDir /e
		Create /new  => 2
		Stat /new    => 0 inum=2 type=2 size=0 nlink=1
		Write 0 x    => -1 no longer exists
		Seek 0 0 2   => -1 no longer exists`)
}

func TestTransfersCrossSectors(t *testing.T) {
	text := strings.Repeat("0123456789abc", 1000)
	r := newRig(t)
	r.talk("Create f\nWrite 0 %s => 13000\nSeek 0 500 0 => 500\nWrite 0 %s => 6000", text, xs(6000))
	r.talk("Seek 0 7 0 => 7\nRead 0 20000 => 12993 %q", text[7:500]+xs(6000)+text[6500:])
}

func TestPathsMayBeLongerThanNames(t *testing.T) {
	newRig(t).talk(`
		MkDir %[1]s
		Create %[1]s/%[1]s
		Create %[1]sy        => -1 longer than 30
		Open %[1]sy          => -1 longer than 30
		SymLink %[2]s%[1]s s
		Open %[2]s%[1]s      => 1
		Open /%[2]s%[1]s     => -1 longer than 255
		Open %[3]ss/%[1]s    => 2`, xs(30), strings.Repeat("/", 225), strings.Repeat("/", 200))
}

func TestSizeGrowsWithinABlock(t *testing.T) {
	r := newRig(t)
	r.talk("Create f\nWrite 0 abc => 3")
	r.talk("Write 0 de => 2")
	r.talk("Seek 0 0 0\nWrite 0 A => 1\nStat f => 0 inum=2 type=2 size=5 nlink=1")
}

// ---- Space -----------------------------------------------------------------

// Each call is tried with one block too few, and then with just enough.
func TestFailureLeaksNothing(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		call        string
		names, need int // 14 names fill the root's first block; 190, its direct blocks
	}{
		{"Create n => 1", 14, 1},
		{"Link f n", 14, 1},
		{"MkDir n", 14, 2},
		{"SymLink f n", 14, 2},
		{"Link f n", 190, 2},
		{"MkDir n", 190, 3},
		{"Write 0 " + xs(6144) + " => 6144", 1, 12},
		{"Write 0 " + xs(6145) + " => 6145", 1, 14},
	} {
		prepare := func(free int) *rig {
			r := newSmallRig(t, 7, (c.names+1)/16+free)
			script := "Create f"
			for i := 1; i < c.names; i++ {
				script += fmt.Sprint("\nLink f ", i)
			}
			r.talk("%s", script)
			return r
		}
		r := prepare(c.need - 1)
		before := slices.Clone(r.image)
		call, _, _ := strings.Cut(c.call, "=>")
		if r.talk("%s => -1 not enough free blocks", call); !bytes.Equal(r.image, before) {
			t.Errorf("%.20s failed, but changed the image", call)
		}
		prepare(c.need).talk("%s", c.call)
	}
}

func TestLargestDirectory(t *testing.T) {
	r := newRig(t)
	r.talk("Create f")
	root, file := r.fs.inodes.get(1), r.fs.inodes.get(2)
	for slot := 3; slot < 2239; slot++ {
		r.fs.addEntry(&root, slot, fmt.Sprint(slot), &file)
	}
	r.talk(`
		Link f last
		Link f more  => -1 larger than
		MkDir more   => -1 larger than
		Unlink 1000
		MkDir more
		Stat /       => 0 inum=1 type=1 size=71680 nlink=3`)
}

// Another server may leave anything beyond a file's size, and in free inodes.
func TestLeftoversNeverShow(t *testing.T) {
	for _, size := range []int{0, 3, 6144, 6147} {
		r := newRig(t)
		r.talk("Create f\nWrite 0 %s => 9000", xs(9000))
		r.image.set32(inodeByte(2)+8, size)
		copy(r.image[inodeByte(3)+2:], xs(62))
		r.mount()
		r.talk(`
			Seek 0 9999 0  => 9999
			Write 0 z      => 1
			Seek 0 0 0
			Read 0 10000   => 10000 "%s%sz"
			Create g       => 1
			Stat g         => 0 inum=3 type=2 size=0 nlink=1`, xs(size), zeros(9999-size))
	}
}

// ---- Caches ----------------------------------------------------------------

func TestCacheIsWriteBackLRU(t *testing.T) {
	var events []string
	c := newCache(2,
		func(k string) int { events = append(events, "load "+k); return 0 },
		func(k string, v int) { events = append(events, fmt.Sprint("store ", k, v)) })
	c.put("a", 1)
	c.get("b")
	c.put("a", 2)
	c.get("c") // evicts b, which is clean
	c.get("a")
	c.put("d", 3) // evicts c
	c.get("b")    // evicts a
	c.flush()
	c.flush()
	want := []string{"load b", "load c", "store a2", "load b", "store d3"}
	if !slices.Equal(events, want) || c.hits != 1 || c.misses != 3 {
		t.Errorf("got %q, %d hits, %d misses; want %q, 1, 3", events, c.hits, c.misses, want)
	}
}

func TestWritesWaitForSyncOrEviction(t *testing.T) {
	r := newRig(t)
	converse(t, "Create f\nWrite 0 abc => 3\nWrite 0 def => 3", r.line)
	if r.fs.disk.writes != 0 {
		t.Errorf("%d writes before Sync", r.fs.disk.writes)
	}
	if converse(t, "Sync\nSync", r.line); r.fs.disk.writes != 3 {
		t.Errorf("%d writes, want the inodes' block, the root's and the file's", r.fs.disk.writes)
	}
	converse(t, "Write 0 "+xs(30000)+" => 30000", r.line)
	if inodes, blocks := len(r.fs.inodes.table), len(r.fs.blocks.table); inodes != 16 || blocks != 32 {
		t.Errorf("the caches hold %d inodes and %d blocks", inodes, blocks)
	}
}

func TestLookupStopsAtTheName(t *testing.T) {
	r := newRig(t)
	r.talk("Create f")
	root, file := r.fs.inodes.get(1), r.fs.inodes.get(2)
	for slot := 3; slot < 603; slot++ { // more blocks than the cache holds
		r.fs.addEntry(&root, slot, fmt.Sprint(slot), &file)
	}
	r.remount()
	before := r.fs.disk.reads
	converse(t, strings.Repeat("Stat 20 => 0 inum=2 type=2 size=0 nlink=601\n", 100), r.line)
	if reads := r.fs.disk.reads - before; reads > 2 {
		t.Errorf("100 lookups of a name in the second block cost %d reads, want 2 at most", reads)
	}
}

// ---- Images ----------------------------------------------------------------

func freshImage(inodes, rootBlock int) memory {
	m := make(memory, 730112)
	m.set32(512, 1426)
	m.set32(516, inodes)
	copy(m[576:], []byte{1, 0, 2, 0, 1, 0, 0, 0, 64})
	m.set32(588, rootBlock)
	copy(m[rootBlock*512:], "\x01\x00.")
	copy(m[rootBlock*512+32:], "\x01\x00..")
	return m
}

func TestFormat(t *testing.T) {
	for inodes, rootBlock := range map[int]int{1: 2, 7: 2, 8: 3, 47: 7, 100: 14, 11391: 1425} {
		image := format(inodes)
		if !bytes.Equal(image, freshImage(inodes, rootBlock)) {
			t.Errorf("%d inodes: wrong bytes", inodes)
		}
		if got, want := rigOn(t, image).free(), [2]int{inodes - 1, 1425 - rootBlock}; got != want {
			t.Errorf("%d inodes: %v free, want %v", inodes, got, want)
		}
	}
}

// sampleImage has d (inode 2, block 8), f (3; 9, indirect 10, 11) and s (4; 12).
func sampleImage(t testing.TB) memory {
	r := newSmallRig(t, 47, 10)
	r.talk("MkDir d\nCreate f\nWrite 0 a => 1\nSeek 0 7000 0 => 7000\nWrite 0 b => 1\nSymLink d s")
	return r.image
}

// Each damage sets two bytes of sampleImage. One with no remedy is beyond repair.
var damages = []struct {
	at, value     int
	fault, remedy string
	after         string // a conversation with the repaired image
}{
	{512, 19, "says 19 blocks", "", ""},
	{512, 11, "block 11, which is not a data block", "", ""},
	{514, -1, "blocks, but the disk has", "", ""},
	{516, 0, "says 0 inodes", "", ""},
	{516, 63, "would cover the root's block 7", "", ""},
	{516, 3, "inode 4, which does not exist", "", ""},
	{516, 200, "says 200 inodes", "", ""},
	{518, 0x7fff, "inodes, which cannot be", "", ""},
	{inodeByte(1), 0, "inode 1 has impossible type 0", "type to 1", wholeF},
	{inodeByte(1), 2, "inode 1 has impossible type 2", "type to 1", wholeF},
	{inodeByte(1) + 8, 0, "impossible size 0", "size to 512", wholeF},
	{inodeByte(1) + 12, 9, "root's entries are not in block 9", "gave it block 7", wholeF},
	{inodeByte(2), 9, "impossible type 9", "type to 1", "ChDir d"},
	{inodeByte(2) + 2, 1, "inode 2 has nlink 1", "nlink to 2", "RmDir d"},
	{inodeByte(2) + 8, 65, "impossible size 65", "size to 512", "RmDir d"},
	{inodeByte(2) + 8, 32, "impossible size 32", "size to 512", "RmDir d"},
	{inodeByte(2) + 12, 0, "directory 2 does not begin", "wrote them", "RmDir d"},
	{inodeByte(2) + 12, 9, "inode 2 already uses", "a copy", wholeF},
	{inodeByte(2) + 12, 10, "inode 2 already uses", "a copy", wholeF},
	{inodeByte(2) + 12, 11, "inode 2 already uses", "a copy", wholeF},
	{inodeByte(3), 4, "impossible type 4", "type to 2", wholeF},
	{inodeByte(3), 3, "bad target", "a regular file", wholeF},
	{inodeByte(3), 0, "inode 3, which is free", "removed the name", "Stat f => -1 no such"},
	{inodeByte(3) + 2, 2, "inode 3 has nlink 2", "nlink to 1", wholeF},
	{inodeByte(3) + 10, 2, "impossible size", "size to 7168", wholeF},
	{inodeByte(3) + 10, -1, "impossible size", "size to 7168", wholeF},
	{inodeByte(3) + 12, 1, "block 1, which is not a data block", "a copy", "Open f\nRead 0 1 => 1 \"\\x12\""},
	{inodeByte(3) + 14, -1, "which is not a data block", "a hole", "Open f\nRead 0 1 => 1 \"\\x00\""},
	{inodeByte(3) + 12, 8, "inode 2 already uses", "a copy", "RmDir d"},
	{inodeByte(3) + 60, 18, "block 18, which is not a data block", "a hole", "Open f\nRead 0 1 => 1 \"a\""},
	{10*512 + 4, 10, "inode 3 already uses", "a copy", "Open f\nRead 0 1 => 1 \"a\""},
	{inodeByte(4) + 8, 0, "bad target", "a regular file", "Stat s => 0 inum=4 type=2 size=0 nlink=1"},
	{inodeByte(4) + 8, 2, "bad target", "cut the NULs", "ChDir s"},
	{inodeByte(47), 2, "inode 47 is in use, but no name", "as it is empty", "Stat lost+found => -1 no such"},
	{8 * 512, 1, "directory 2 does not begin", "wrote them", "Stat d/. => 0 inum=2 type=1 size=64 nlink=2"},
	{8*512 + 32, 2, "directory 2 does not begin", "wrote them", "Stat d/../f => 0 inum=3 type=2 size=7001 nlink=1"},
	{rootSlot(2), 0, "inode 2 is in use, but no name", "as it is empty", "Stat / => 0 inum=1 type=1 size=160 nlink=2"},
	{rootSlot(3), 0, "inode 3 is in use, but no name", `named it "/lost+found/#3"`, foundF},
	{rootSlot(3), 48, "does not exist", "removed the name", foundF},
	{rootSlot(3), -1, "does not exist", "removed the name", foundF},
	{rootSlot(3), 1, "second name for directory 1", "removed the name", foundF},
	{rootSlot(3) + 2, 0, "is empty", "removed the name", foundF},
	{rootSlot(3) + 2, '/', "holds a slash", "removed the name", foundF},
	{rootSlot(3) + 2, 'd', "appears twice", "removed the name", foundF},
	{rootSlot(3) + 2, '.', "appears twice", "removed the name", foundF},
}

var (
	wholeF = "Open f\nRead 0 7001 => 7001 \"a" + zeros(6999) + `b"`
	foundF = strings.Replace(wholeF, "f", "lost+found/#3", 1)
)

// mend repairs an image, and returns a rig on the result and all that the repair said.
func mend(t testing.TB, image memory) (*rig, string) {
	t.Helper()
	mended, changes, err := repair(image)
	if err != nil {
		t.Fatalf("the repair was refused: %v", err)
	}
	if loss := lost(image, mended); loss != "" {
		t.Fatalf("%s. The repair did this: %q", loss, changes)
	}
	return rigOn(t, mended), fmt.Sprint(changes)
}

func wantRefusal(t *testing.T, image memory, why ...string) {
	t.Helper()
	if _, changes, err := repair(image); err == nil {
		t.Errorf("the repair should have been refused, but did this: %q", changes)
	} else {
		wantText(t, err.Error(), why...)
	}
}

func TestDamageIsNamedAndMended(t *testing.T) {
	sample := sampleImage(t)
	for _, d := range damages {
		t.Run(fmt.Sprint(d.value, " at byte ", d.at), func(t *testing.T) {
			image := slices.Clip(slices.Clone(sample))
			image.set16(d.at, d.value)
			wantText(t, strings.Join(image.faults(), "\n"), d.fault)
			if d.remedy == "" {
				wantRefusal(t, image)
				return
			}
			r, said := mend(t, image)
			wantText(t, said, d.fault, d.remedy)
			r.talk("%s", d.after)
		})
	}
}

// FuzzImage wants any image to be beyond repair, or else to be mended with
// nothing lost, and to stay sound while in use.
func FuzzImage(f *testing.F) {
	sample := sampleImage(f)
	f.Add([]byte(sample))
	f.Add([]byte(sample[:1023]))
	ragged := append(slices.Clone(sample), 'x') // f is given a last sector that has one byte
	ragged.set16(inodeByte(3)+12, 18)
	f.Add([]byte(ragged))
	leftover := slices.Clone(sample) // a free inode may hold anything
	copy(leftover[inodeByte(9)+2:], xs(62))
	f.Add([]byte(leftover))
	for _, d := range damages {
		image := slices.Clone(sample)
		image.set16(d.at, d.value)
		f.Add([]byte(image))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, _, err := repair(data); err != nil {
			return
		}
		r, said := mend(t, data)
		if said == "[]" && !bytes.Equal(r.image, data) {
			t.Fatal("the repair changed the image, and did not say so")
		}
		for _, call := range []string{
			"Open f", "Read 0 9999", "Seek 0 9000 0", "Write 0 more", "MkDir s/new", "Link f d/g",
			"RmDir d/new", "Create d/g", "Unlink d/g", "Unlink f", "Unlink s", "RmDir d", "SymLink a b",
		} {
			r.line(call) // any of them may be refused
		}
		r.remount()
	})
}

// ---- Repair ----------------------------------------------------------------

// A rawDisk reads an image, however damaged, with no help from yfs.go.
type rawDisk []byte

func (d rawDisk) sector(n int) []byte {
	b := make([]byte, 512)
	if n >= 0 && 512*n < len(d) {
		copy(b, d[512*n:])
	}
	return b
}

func int16At(b []byte, at int) int { return int(b[at]) | int(int8(b[at+1]))<<8 }
func int32At(b []byte, at int) int { return int16At(b, at)&0xffff | int16At(b, at+2)<<16 }

func (d rawDisk) inodes() int { return int32At(d.sector(1), 4) }

// A rawFile has type 0 if it is free or does not exist.
type rawFile struct {
	inum, kind int
	readable   bool
	data       string // of a symbolic link, without final NULs
}

func (d rawDisk) file(n int) rawFile {
	if n < 1 || n > d.inodes() {
		return rawFile{}
	}
	ino := d.sector(1 + n/8)[64*(n%8):]
	f, size := rawFile{inum: n, kind: int16At(ino, 0)}, int32At(ino, 8)
	if f.readable = f.kind >= 1 && f.kind <= 3 && size >= 0 && size <= 71680; !f.readable {
		return f
	}
	data := make([]byte, size)
	for i := 0; 512*i < size; i++ {
		number := 0
		if i < 12 {
			number = int32At(ino, 12+4*i)
		} else if list := int32At(ino, 60); list != 0 {
			number = int32At(d.sector(list), 4*(i-12))
		}
		if number != 0 {
			copy(data[512*i:], d.sector(number))
		}
	}
	if f.data = string(data); f.kind == 3 {
		f.data = strings.TrimRight(f.data, "\x00")
	}
	return f
}

// walk meets every path that passes through no directory twice, and has no "." or
// "..". Any slot may hold a name, and of two that are the same the first counts.
func (d rawDisk) walk(path string, above []int, dir rawFile, meet func(path, place string, f rawFile)) {
	seen := map[string]bool{"": true, ".": true, "..": true}
	above = append(above, dir.inum)
	for slots := []byte(dir.data); dir.kind == 1 && len(slots) >= 32; slots = slots[32:] {
		name, _, _ := strings.Cut(string(slots[2:32]), "\x00")
		f := d.file(int16At(slots, 0))
		if f.kind == 0 || seen[name] || strings.Contains(name, "/") {
			continue
		}
		if seen[name] = true; f.kind == 1 && !slices.Contains(above, f.inum) {
			d.walk(path+"/"+name, above, f, meet)
		} else if f.kind != 1 && f.readable {
			meet(path+"/"+name, fmt.Sprint(dir.inum, "/", name), f)
		}
	}
}

// lost states the rule of a repair, and says how it was broken, if it was. A file that
// could be read by a path has the same bytes at that path, or at one of them if a
// directory above it had two names. An orphan that holds data gets a name.
func lost(before, after []byte) string {
	same := func(was, is rawFile) bool {
		return is.readable && (was.data == is.data || was.kind == 3 && was.data == strings.TrimRight(is.data, "\x00"))
	}
	atPath, named := map[string]rawFile{}, map[int]rawFile{}
	rawDisk(after).walk("", nil, rawDisk(after).file(1), func(path, _ string, f rawFile) {
		atPath[path], named[f.inum] = f, f
	})
	paths, kept := map[string][]string{}, map[string]bool{} // for each name in each directory
	rawDisk(before).walk("", nil, rawDisk(before).file(1), func(path, place string, f rawFile) {
		paths[place] = append(paths[place], path)
		kept[place] = kept[place] || same(f, atPath[path])
	})
	for _, place := range slices.Sorted(maps.Keys(paths)) {
		if !kept[place] {
			return fmt.Sprintf("the file at %q could be read before the repair, and is now gone or changed", paths[place])
		}
	}
	for n := 2; n <= rawDisk(before).inodes(); n++ {
		if f := rawDisk(before).file(n); f.kind != 1 && f.data != "" && !same(f, named[n]) {
			return fmt.Sprintf("inode %d held data before the repair, and now has no name or other bytes", n)
		}
	}
	return ""
}

func TestTheRuleSeesALoss(t *testing.T) {
	sample := sampleImage(t)
	for harm, at := range map[string]int{"a changed name": rootSlot(3) + 2, "a changed byte": 9 * 512} {
		after := slices.Clone(sample)
		if after[at]++; lost(sample, after) == "" {
			t.Errorf("the tests' own reader overlooks %s", harm)
		}
	}
	if sample.set16(rootSlot(3), 0); lost(sample, sample) == "" {
		t.Error("the tests' own reader overlooks an orphan that is left without a name")
	}
}

func TestNamesInThePlaceOfDotsAreMoved(t *testing.T) {
	for _, names := range []int{5, 16} { // 16 fill the root's block, and the disk has no other
		r := newSmallRig(t, 47, 2)
		r.talk("Create f\nWrite 0 abc => 3\nMkDir d\nLink f d/g")
		for i := 4; i < names; i++ {
			r.talk("Link f %d", i)
		}
		copy(r.image[rootSlot(0):], r.image[rootSlot(2):rootSlot(4)])
		r.image[rootSlot(2)+2], r.image[rootSlot(3)] = 'h', 2 // f and d now stand first
		if r.image[rootSlot(3)+2] = 'i'; names == 16 {
			wantRefusal(t, r.image, "directory 1 does not begin", "no room")
			continue
		}
		r, said := mend(t, r.image)
		wantText(t, said, "moved")
		r.talk(`
			Stat /      => 0 inum=1 type=1 size=224 nlink=3
			Open ./d/g
			Read 0 9    => 3 "abc"
			Stat d/../f => 0 inum=2 type=2 size=3 nlink=5`)
	}
}

// The only path to f is /false/f, until a remedy mends the size of /a. The name
// that ".." agrees with would then win.
func TestRepairKeepsThePathThatWorked(t *testing.T) {
	r := newRig(t)
	r.talk("Create false\nMkDir a\nMkDir a/true\nCreate a/true/f => 1")
	r.image.set16(rootSlot(2), 4)
	r.image.set32(inodeByte(3)+8, 99999)
	wantRefusal(t, r.image, `"/false" would be lost`)
}

// The root is given d's block, so /g can be read. The remedy, its old block, would lose that.
func TestRepairChecksItsOwnWork(t *testing.T) {
	r := newRig(t)
	r.talk("MkDir d\nCreate d/g")
	r.image.set16(inodeByte(1)+12, 8)
	wantRefusal(t, r.image, `"/g" would be lost`)
}

func TestBytesAfterANameDoNoHarm(t *testing.T) {
	sample := sampleImage(t)
	image := slices.Clone(sample)
	for slot := range 5 {
		copy(image[rootSlot(slot)+5:], "junk")
	}
	before := slices.Clone(image)
	rigOn(t, image).talk("%s\nMkDir ./d/../d => -1 exists", wholeF)
	if !bytes.Equal(image, before) {
		t.Error("serving changed the image")
	}
	if r, said := mend(t, image); strings.Count(said, "not padded") != 5 || !bytes.Equal(r.image, sample) {
		t.Errorf("the repair should pad five names and change nothing else, but said %s", said)
	}
}

func TestLostSubtreeKeepsItsNames(t *testing.T) {
	for _, loop := range []bool{false, true} {
		r := newRig(t)
		r.talk("MkDir x\nMkDir y\nMkDir top\nRmDir x\nRmDir y") // so that the top is inode 4, the last
		r.talk("MkDir top/sub\nCreate top/sub/f\nWrite 0 abc => 3\nLink top/sub/f top/sub/back")
		r.image.set16(rootSlot(4), 0)
		if loop {
			r.image.set16(int(r.fs.inodes.get(3).direct[0])*512+3*32, 4)
		}
		r, _ = mend(t, r.image)
		r.talk(`
			Open lost+found/#4/sub/f
			Read 0 9               => 3 "abc"
			Stat lost+found/#4/..  => 0 inum=5 type=1 size=96 nlink=3`)
	}
}

func TestDirectoryKeepsItsTrueName(t *testing.T) {
	r := newRig(t)
	r.talk("Create false\nMkDir a\nMkDir a/true")
	r.image.set16(rootSlot(2), 4)
	r, _ = mend(t, r.image)
	r.talk("Stat false => -1 no such\nChDir a/true")
}

func TestDirectoryKeepsItsOnlyPath(t *testing.T) {
	r := newRig(t)
	r.talk("Create false\nMkDir a\nMkDir a/true\nCreate a/true/f => 1")
	r.image.set16(rootSlot(2), 4)
	r.image.set16(rootSlot(3), 0) // the parent that ".." names is lost
	r, _ = mend(t, r.image)
	r.talk("Open false/f")
}

func TestOrphanWithNowhereToGo(t *testing.T) {
	for name, c := range map[string]struct {
		inodes, blocks int
		setUp, want    string
	}{
		"no inode":           {2, 9, "Sync", `named it "/#2"`},
		"no block":           {7, 1, "Sync", `named it "/#2"`},
		"a file is in place": {7, 9, "Create lost+found => 1", `named it "/#2"`},
		"its name is taken":  {7, 9, "MkDir lost+found\nMkDir lost+found/#2", `named it "/lost+found/#2+"`},
	} {
		r := newSmallRig(t, c.inodes, c.blocks)
		r.talk("Create f\nWrite 0 abc => 3\n%s", c.setUp)
		r.image.set16(int(r.fs.firstData())*512+2*32, 0)
		r, said := mend(t, r.image)
		if !strings.Contains(said, c.want) {
			t.Fatalf("%s: the repair should have %s, but said %s", name, c.want, said)
		}
		r.talk("Open %s\nRead 0 9 => 3 \"abc\"", strings.TrimPrefix(c.want, "named it "))
	}
}

func TestRepairOfAFullDisk(t *testing.T) {
	r := newSmallRig(t, 47, 2)
	r.talk("MkDir d\nCreate d/f\nWrite 0 abc => 3\nCreate g => 1\nMkDir none => -1 not enough")
	for i := range 12 { // which fills the root's block
		r.talk("Link g %d", i)
	}
	image := slices.Clone(r.image)
	image.set16(inodeByte(4)+8, 3)
	image.set16(inodeByte(4)+12, 9) // g claims f's block
	wantRefusal(t, image, "inode 4 uses block 9, which inode 3 already uses", "no block is free for a copy")

	image = slices.Clone(r.image)
	image.set16(inodeByte(4), 1) // g is a directory, with no block for its dots
	wantRefusal(t, image, "directory 4 does not begin", "no room")

	image = slices.Clone(r.image)
	image.set16(8*512+2*32, 0) // f is lost, and only d has a free slot
	mended, _ := mend(t, image)
	mended.talk("Open d/#3\nRead 0 9 => 3 \"abc\"")

	r.image.set16(rootSlot(2), 4) // d is lost, and its slot is taken
	wantRefusal(t, r.image, "inode 2 is in use, but no name", "no directory has room")
}

// A workload makes random calls, and knows which files a repair must keep whole.
type workload struct {
	*rig
	random        *rand.Rand
	dirs          []string
	files, synced map[string][]byte // synced: those not touched since the last Sync
}

func newWorkload(t testing.TB, seed, inodes, blocks int) *workload {
	random := rand.New(rand.NewSource(int64(seed)))
	return &workload{newSmallRig(t, inodes, blocks), random, []string{""}, map[string][]byte{}, nil}
}

// step makes a call or a few. Any of them may be refused.
func (w *workload) step() {
	path := fmt.Sprint(w.dirs[w.random.Intn(len(w.dirs))], "/", w.random.Intn(12))
	switch n := w.random.Intn(20); {
	case n < 1:
		w.Sync()
		w.synced = maps.Clone(w.files)
	case n < 3:
		if w.MkDir(path) == nil {
			w.dirs = append(w.dirs, path)
		}
	case n < 5:
		w.RmDir(w.dirs[w.random.Intn(len(w.dirs))])
	case n < 6:
		w.SymLink("nowhere", path+"s")
		w.Link(path+"s", path+"h")
	case n < 11:
		delete(w.synced, path)
		delete(w.files, path)
		w.Unlink(path)
		w.Unlink(path + "s")
	default:
		delete(w.synced, path)
		w.rewrite(path)
	}
}

// rewrite fills a file with small numbers, which in a stale block pass for block
// numbers, or for entries.
func (w *workload) rewrite(path string) {
	fd, err := w.Create(path)
	if err != nil {
		return
	}
	defer w.Close(fd)
	var data []byte
	named := uint32(w.random.Intn(2))
	for range w.random.Intn([]int{2, 200, 3000}[w.random.Intn(3)]) {
		data = le.AppendUint32(data, uint32(w.random.Intn(w.fs.numBlocks))|named*'n'<<16)
	}
	if _, err := w.Write(fd, data); err != nil {
		data = nil
	}
	w.files[path] = data
}

func (r *rig) wantWhole(when string, files map[string][]byte) {
	r.t.Helper()
	for path, want := range files {
		p, err := r.fs.locate(handle{}, path, followed)
		if err != nil || !bytes.Equal(r.fs.readAll(p.file), want) {
			r.t.Fatalf("%s: %s is not whole (error: %v)", when, path, err)
		}
	}
}

// A watched image calls a function after each write.
type watched struct {
	memory
	afterWrite func()
}

func (w watched) WriteAt(b []byte, at int64) (int, error) {
	defer w.afterWrite()
	return w.memory.WriteAt(b, at)
}

// The image after a write is just what a server killed then would leave. Only a disk
// that is nearly full may be refused, and only for want of room.
func TestKillAfterEveryWrite(t *testing.T) {
	t.Parallel()
	for seed, size := range [][2]int{{47, 700}, {47, 250}, {30, 120}, {20, 60}} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			killAfterEveryWrite(t, newWorkload(t, seed, size[0], size[1]), size[1] >= 700)
		})
	}
}

func killAfterEveryWrite(t *testing.T, w *workload, roomy bool) {
	kills, kept := 0, 0
	w.fs.disk.device = watched{w.image, func() {
		kills++
		when := fmt.Sprint("killed after write ", kills)
		mended, changes, err := repair(w.image)
		if err != nil {
			if roomy || !regexp.MustCompile("no block is free|room").MatchString(err.Error()) {
				t.Fatalf("%s: the repair was refused: %v", when, err)
			}
			return
		}
		if len(changes) > 0 {
			kept += len(w.synced)
			if loss := lost(w.image, mended); loss != "" {
				t.Fatalf("%s: %s. The repair did this: %q", when, loss, changes)
			}
		}
		(&rig{t: t, fs: mount(mended)}).wantWhole(when, w.synced)
	}}
	for range 120 {
		w.step()
	}
	if kept == 0 {
		t.Errorf("of %d kills, none left both damage and a synced file, so nothing was tested", kills)
	}
}

// scribble damages a copy of the image in a few inodes, entries or indirect blocks.
func (w *workload) scribble() memory {
	image := slices.Clone(w.image)
	for range 1 + w.random.Intn(5) {
		ino := w.fs.inodes.get(inodeNum(1 + w.random.Intn(w.fs.numInodes)))
		if w.random.Intn(4) == 0 {
			ino = w.fs.inodes.get(rootInode)
		}
		at := inodeByte(int(ino.num)) + []int{0, 2, 8, 10, 12, 12, 16, 60}[w.random.Intn(8)]
		value := w.random.Intn([]int{4, w.fs.numInodes, w.fs.numBlocks, 65536}[w.random.Intn(4)])
		switch slots, how := 512*int(ino.direct[0]), w.random.Intn(6); {
		case ino.kind == kindDir && how == 0: // one entry lands on another
			copy(image[slots+32*w.random.Intn(4):][:32], image[slots+32*w.random.Intn(8):])
			continue
		case ino.kind == kindDir && how < 5:
			at = slots + 32*w.random.Intn(8) + 2*(how/4)
		case ino.hasIndirect() && how < 3:
			at = 512*int(ino.indirect) + 4*w.random.Intn(8)
		}
		image.set16(at, value)
	}
	return image
}

// A repair that always refused would lose nothing, so most must go through.
func TestRandomDamageLosesNothing(t *testing.T) {
	t.Parallel()
	for seed, c := range []struct {
		full    bool
		percent int
	}{{false, 90}, {false, 90}, {true, 75}, {true, 75}} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			w := newWorkload(t, seed, 24, 150)
			for range 100 {
				w.step()
			}
			if c.full {
				w.fill()
			}
			w.Sync()
			damaged, repaired := 0, 0
			for trial := range 250 {
				image := w.scribble()
				if len(image.faults()) == 0 {
					continue
				}
				damaged++
				original := slices.Clone(image)
				mended, changes, err := repair(image)
				if !bytes.Equal(image, original) {
					t.Fatalf("trial %d: the repair changed the original", trial)
				}
				if err != nil {
					continue
				}
				if loss := lost(image, mended); loss != "" {
					t.Fatalf("trial %d: %s. The repair did this: %q", trial, loss, changes)
				}
				rigOn(t, mended)
				repaired++
			}
			t.Logf("%d of %d damaged images were repaired", repaired, damaged)
			if damaged < 100 || repaired*100 < damaged*c.percent {
				t.Errorf("want 100 damaged images or more, and %d%% of them repaired", c.percent)
			}
		})
	}
}

// fill uses up the free blocks, by adding to the files that there are.
func (w *workload) fill() {
	for _, path := range slices.Sorted(maps.Keys(w.files)) {
		fd, err := w.Open(path)
		for w.Seek(fd, 0, io.SeekEnd); err == nil; {
			_, err = w.Write(fd, []byte(xs(512)))
		}
		w.Close(fd)
	}
	if len(w.fs.freeBlocks) > 0 {
		w.t.Fatalf("the disk should be full, but has %d free blocks", len(w.fs.freeBlocks))
	}
}

// ---- Model -----------------------------------------------------------------
//
// The model has no inode numbers, block numbers or caches. It finds what space
// is left by adding up its files, and follows a link by rewriting the pathname.

type node struct {
	kind    kind
	data    []byte
	names   []string // of a directory, by slot; "" if unused
	child   map[string]*node
	written map[int]bool // the blocks that are not holes
}

type modelFile struct {
	*node
	position int
}

type model struct {
	root           *node
	live           map[*node]bool
	inodes, blocks int
}

// A user is one client of the model.
type user struct {
	*model
	cwd   *node
	files [16]*modelFile
}

func newNode(k kind) *node {
	return &node{kind: k, child: map[string]*node{}, written: map[int]bool{}}
}

func (n *node) size() int { return len(n.data) + 32*len(n.names) }

// cost returns the blocks that n would take after a write to [from, to).
func (n *node) cost(from, to int) int {
	total, indirect := len(n.written), max(n.size(), to) > 12*512
	for i := from / 512; i*512 < to; i++ {
		if !n.written[i] {
			total++
		}
	}
	if indirect {
		total++
	}
	return total
}

func (m *model) freeBlocks() int {
	free := m.blocks
	for n := range m.live {
		free -= n.cost(0, 0)
	}
	return free
}

func (m *model) fits(n *node, from, to, extra int) bool {
	return to <= 71680 && n.cost(from, to)-n.cost(0, 0)+extra <= m.freeBlocks()
}

func (m *model) nlink(n *node) (count int) {
	for dir := range m.live {
		for _, child := range dir.child {
			if child == n {
				count++
			}
		}
	}
	return count
}

func (n *node) nextSlot() int { return slices.Index(append(slices.Clone(n.names), ""), "") }

func (n *node) add(name string, child *node) {
	slot := n.nextSlot()
	if slot == len(n.names) {
		n.names = append(n.names, "")
	}
	n.names[slot], n.child[name], n.written[slot/16] = name, child, true
}

// walk returns the last directory (nil on failure), name, and file (or nil).
func (u *user) walk(path string, followLast bool) (*node, string, *node) {
	dir, links := u.cwd, 0
	for {
		if path[0] == '/' {
			dir = u.root
		}
		name, rest, more := strings.Cut(strings.TrimLeft(path, "/"), "/")
		if name == "" {
			name = "."
		}
		if !u.live[dir] || dir.kind != kindDir || len(name) > 30 {
			return nil, "", nil
		}
		switch n := dir.child[name]; {
		case n != nil && n.kind == kindSymlink && (more || followLast):
			if links++; links > 20 {
				return nil, "", nil
			}
			if path = string(n.data); more {
				path += "/" + rest
			}
		case !more:
			return dir, name, n
		default:
			dir, path = n, strings.TrimLeft(rest, "/")
			if path == "" {
				path = "."
			}
		}
	}
}

// name puts n, which may be new, at path.
func (u *user) name(path string, n *node) bool {
	dir, name, old := u.walk(path, false)
	if dir == nil || old != nil {
		return false
	}
	extra := 0
	if !u.live[n] {
		if len(u.live) == u.inodes {
			return false
		}
		extra = len(n.written)
	}
	if at := 32 * dir.nextSlot(); !u.fits(dir, at, at+32, extra) {
		return false
	}
	dir.add(name, n)
	if u.live[n] = true; n.kind == kindDir {
		n.add("..", dir)
	}
	return true
}

func (u *user) remove(path string, wantDir bool) bool {
	dir, name, n := u.walk(path, false)
	if n == nil || (n.kind == kindDir) != wantDir || len(n.child) > 2 || name == "." || name == ".." {
		return false
	}
	dir.names[slices.Index(dir.names, name)] = ""
	delete(dir.child, name)
	if wantDir || u.nlink(n) == 0 {
		delete(u.live, n)
	}
	return true
}

func (u *user) open(path string, create bool) (int, bool) {
	fd := slices.Index(u.files[:], nil)
	_, _, n := u.walk(path, true)
	switch {
	case fd < 0, !create && n == nil, create && n != nil && n.kind == kindDir:
		return 0, false
	case n == nil:
		if n = newNode(kindRegular); !u.name(path, n) {
			return 0, false
		}
	case create:
		n.data, n.written = nil, map[int]bool{}
	}
	u.files[fd] = &modelFile{node: n}
	return fd, true
}

func (u *user) write(f *modelFile, data []byte) bool {
	from, to := f.position, f.position+len(data)
	if !u.live[f.node] || f.kind != kindRegular || !u.fits(f.node, from, to, 0) {
		return false
	}
	f.data = append(f.data, make([]byte, max(0, to-len(f.data)))...)
	f.position += copy(f.data[from:], data)
	for i := from / 512; i*512 < to; i++ {
		f.written[i] = true
	}
	return true
}

func randomPath(random *rand.Rand) string {
	names := []string{"a", "a", "b", "b", "c", "d", ".", "..", "", xs(30), fmt.Sprint(random.Intn(40)), fmt.Sprint(random.Intn(40))}
	path := []string{"", "", "/"}[random.Intn(3)] + "./"
	for range random.Intn(5) / 2 {
		path += names[random.Intn(len(names))] + "/"
	}
	return path + names[random.Intn(len(names))]
}

// pathCall makes one random call about pathnames to both sides.
func (u *user) pathCall(c *client, random *rand.Rand) (call string, ok, same bool, err error) {
	path, other := randomPath(random), randomPath(random)
	_, _, n := u.walk(path, false)
	calls := strings.Fields("Open Create Create MkDir RmDir RmDir Link SymLink Unlink Unlink Unlink ChDir Stat ReadLink")
	switch call = calls[random.Intn(len(calls))]; call {
	case "Open", "Create":
		want, ok := u.open(path, call == "Create")
		fd, err := map[string]func(string) (int, error){"Open": c.Open, "Create": c.Create}[call](path)
		return call, ok, fd == want, err
	case "MkDir":
		dir := newNode(kindDir)
		dir.add(".", dir)
		return call, u.name(path, dir), true, c.MkDir(path)
	case "RmDir":
		return call, u.remove(path, true), true, c.RmDir(path)
	case "Unlink":
		return call, u.remove(path, false), true, c.Unlink(path)
	case "Link":
		return call, n != nil && n.kind != kindDir && u.name(other, n), true, c.Link(path, other)
	case "SymLink":
		link := &node{kind: kindSymlink, data: []byte(other), written: map[int]bool{0: true}}
		return call, u.name(path, link), true, c.SymLink(other, path)
	case "ChDir":
		_, _, n = u.walk(path, true)
		if ok = n != nil && n.kind == kindDir; ok {
			u.cwd = n
		}
		return call, ok, true, c.ChDir(path)
	case "Stat":
		st, err := c.Stat(path)
		return call, n != nil, n != nil && st == stat{st.inum, n.kind, n.size(), u.nlink(n)}, err
	default:
		buf := make([]byte, 255)
		count, err := c.ReadLink(path, buf)
		return call, n != nil && n.kind == kindSymlink, n != nil && err == nil && bytes.Equal(buf[:count], n.data), err
	}
}

// fileCall makes one random call about an open descriptor to both sides.
func (u *user) fileCall(c *client, random *rand.Rand, fd int) (call string, ok, same bool, err error) {
	f := u.files[fd]
	amount := 1 + random.Intn([]int{9, 600, 9000, 74000}[random.Intn(4)])
	switch random.Intn(7) {
	case 0:
		u.files[fd] = nil
		return "Close", true, true, c.Close(fd)
	case 1, 2:
		whence, offset := random.Intn(3), amount*(random.Intn(3)-1)
		want := []int{0, f.position, f.size()}[whence] + offset
		if ok = want >= 0 && (whence != 2 || u.live[f.node]); ok {
			f.position = want
		}
		got, err := c.Seek(fd, offset, whence)
		return "Seek", ok, got == want, err
	case 3, 4:
		buf, from := make([]byte, amount), min(f.position, f.size())
		got, err := c.Read(fd, buf)
		got = max(got, 0)
		f.position += got
		same = got == min(amount, f.size()-from) && (f.kind == kindDir || bytes.HasPrefix(f.data[from:], buf[:got]))
		return "Read", u.live[f.node], same, err
	default:
		data := bytes.Repeat(fmt.Append(nil, random.Int()), amount/8+1)
		data = data[:min(amount, len(data))]
		got, err := c.Write(fd, data)
		return "Write", u.write(f, data), got == len(data), err
	}
}

// compare holds a whole tree against the model's.
func (m *model) compare(t *testing.T, fs *fileSystem, ino inode, n *node) {
	if ino.kind != n.kind || ino.size != n.size() || ino.nlink != m.nlink(n) {
		t.Fatalf("inode %+v, want type %d, size %d, nlink %d", ino, n.kind, n.size(), m.nlink(n))
	}
	if n.kind != kindDir {
		if !bytes.Equal(fs.readAll(ino), n.data) {
			t.Fatalf("inode %d has the wrong data", ino.num)
		}
		return
	}
	for slot, e := range fs.entries(ino, 0, ino.size) {
		if name := n.names[slot]; e.inUse() != (name != "") || e.inUse() && e.name != name {
			t.Fatalf("directory %d, slot %d: %q, want %q", ino.num, slot, e.name, name)
		} else if e.inUse() && slot >= 2 {
			m.compare(t, fs, fs.inodes.get(e.inum), n.child[name])
		}
	}
}

func TestAgainstModel(t *testing.T) {
	t.Parallel()
	for seed, size := range [][2]int{{47, 1418}, {100, 300}, {47, 40}, {9, 160}, {30, 12}} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			runModel(t, rand.New(rand.NewSource(int64(seed))), size[0], size[1])
		})
	}
}

func runModel(t *testing.T, random *rand.Rand, inodes, freeBlocks int) {
	r, root := newSmallRig(t, inodes, freeBlocks), newNode(kindDir)
	root.add(".", root)
	root.add("..", root)
	m := &model{root, map[*node]bool{root: true}, inodes, 1 + freeBlocks}
	users := []*user{{model: m, cwd: root}, {model: m, cwd: root}}
	clients := []*client{r.client, newClient(r.send)}
	succeeded := map[string]bool{}
	for step := range 4000 {
		who, fd := random.Intn(2), random.Intn(24)
		u, c := users[who], clients[who]
		call, ok, same, err := "", false, false, error(nil)
		if fd < 16 && u.files[fd] != nil {
			call, ok, same, err = u.fileCall(c, random, fd)
		} else {
			call, ok, same, err = u.pathCall(c, random)
		}
		if ok != (err == nil) || ok && !same {
			t.Fatalf("step %d, %s: error %v; the model succeeds: %v; results agree: %v", step, call, err, ok, same)
		}
		if want := [2]int{inodes - len(m.live), m.freeBlocks()}; r.free() != want {
			t.Fatalf("step %d, %s: %v free, want %v", step, call, r.free(), want)
		}
		if ok {
			succeeded[call] = true
		}
		if step%200 == 199 {
			r.remount()
			m.compare(t, r.fs, r.fs.inodes.get(rootInode), root)
		}
	}
	if len(succeeded) != 14 {
		t.Errorf("only these calls ever succeeded: %v", succeeded)
	}
}

// ---- Processes -------------------------------------------------------------

// TestMain lets the test binary stand in for yfs.
func TestMain(m *testing.M) {
	if os.Getenv("YFS_TEST_MAIN") != "" {
		runtime.LockOSThread() // strace counts each thread's system calls separately
		main()
		return
	}
	debug.SetGCPercent(800) // the tests throw away many images
	// By default, Go stops fuzzing for up to a minute to shorten each input that reaches
	// new code, and so hardly searches at all. The command line overrides this.
	flag.Set("test.fuzzminimizetime", "10x")
	os.Exit(m.Run())
}

// A site is a temporary folder with a formatted DISK, where commands run.
type site struct {
	t        *testing.T
	dir, yfs string
}

func newSite(t *testing.T) *site {
	t.Parallel()
	self, err := os.Executable()
	must(t, err)
	s := &site{t, filepath.Join(t.TempDir(), xs(150)), self} // too deep to hold a socket
	must(t, os.Mkdir(s.dir, 0o700))
	must(t, os.WriteFile(s.disk(), format(47), 0o600))
	socket := s.socket()
	t.Cleanup(func() { os.Remove(socket) })
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (s *site) disk() string { return filepath.Join(s.dir, "DISK") }

func (s *site) image() memory {
	data, err := os.ReadFile(s.disk())
	must(s.t, err)
	return data
}

func (s *site) socket() string {
	socket, err := socketPath(s.disk())
	must(s.t, err)
	return socket
}

// client returns a client in this process, which calls through the socket.
func (s *site) client() *client {
	socket := s.socket()
	return newClient(func(r request) (reply, error) { return send(socket, r) })
}

// command's deadline only keeps a broken program from outliving the tests.
func (s *site) command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	cmd := exec.CommandContext(ctx, s.yfs, args...)
	cmd.Dir, cmd.WaitDelay = s.dir, time.Second
	cmd.Env = append(os.Environ(), "YFS_TEST_MAIN=1", "YFS_DISK=", "GORACE=atexit_sleep_ms=0")
	s.t.Cleanup(func() { cancel(); cmd.Wait() })
	return cmd
}

// run runs a command to its end, and returns all that it printed.
func (s *site) run(status int, input string, args ...string) string {
	s.t.Helper()
	cmd := s.command(args...)
	cmd.Stdin = strings.NewReader(input)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status {
		s.t.Fatalf("%q: %v, want status %d\n%s", args, err, status, out)
	}
	return string(out)
}

// serve returns once the server is listening, with the rest of its log.
func (s *site) serve(args ...string) (*exec.Cmd, *bufio.Reader) {
	s.t.Helper()
	cmd := s.command(append([]string{"serve"}, args...)...)
	stderr, err := cmd.StderrPipe()
	must(s.t, err)
	must(s.t, cmd.Start())
	log := bufio.NewReader(stderr)
	awaitLine(s.t, log, "serving")
	return cmd, log
}

func awaitLine(t *testing.T, log *bufio.Reader, want string) {
	t.Helper()
	if line, _ := log.ReadString('\n'); !strings.Contains(line, want) {
		t.Fatalf("the server logged %q, want %q", line, want)
	}
}

// talk holds a conversation as a new client.
func (s *site) talk(format string, args ...any) {
	s.t.Helper()
	converse(s.t, fmt.Sprintf(format, args...), s.client().line)
}

// sample serves a fresh disk to a test, and checks the disk afterwards.
func sample(t *testing.T, name string, test func(s *site), listing ...string) {
	t.Run(name, func(t *testing.T) {
		s := newSite(t)
		server, _ := s.serve()
		test(s)
		s.talk("Shutdown")
		wantText(t, s.run(0, "", "check"), listing...)
		must(t, server.Wait())
	})
}

func TestSamplesThatFillDirectories(t *testing.T) {
	t.Parallel()
	sample(t, "list a directory with a free slot", func(s *site) {
		script := ""
		for _, path := range []string{"a", "b", "c", "dir/x", "dir/y", "dir/z"} {
			if path == "dir/x" {
				script += "MkDir dir\n"
			}
			script += fmt.Sprintf("Create %s\nWrite 0 %s => 16\nClose 0\n", path, strings.Repeat(path[len(path)-1:], 16))
		}
		s.talk("%s", script)
		s.talk(`
			Unlink dir/y
			ChDir dir
			Open .
			Read 0 32  => 32 "\x05\x00.%[1]s"
			Stat .     => 0 inum=5 type=1 size=160 nlink=2
			Read 0 32  => 32 "\x01\x00..%[2]s"
			Stat ..    => 0 inum=1 type=1 size=192 nlink=3
			Read 0 32  => 32 "\x06\x00x%[1]s"
			Stat x     => 0 inum=6 type=2 size=16 nlink=1
			Read 0 32  => 32 "\x00\x00\x00%[1]s"
			Read 0 32  => 32 "\b\x00z%[1]s"
			Stat z     => 0 inum=8 type=2 size=16 nlink=1
			Read 0 32  => 0 ""`, zeros(29), zeros(28))
	}, `192 "/"`, `160 "/dir"`, `16 "/dir/z"`)

	sample(t, "grow the root to three blocks", func(s *site) {
		script := ""
		for i := range 32 {
			script += fmt.Sprintf("Create file%02d\nClose 0\n", i)
		}
		s.talk("%s", script)
	}, `1088 "/"`, `"/file31"`, "1416 of 1426 blocks")
}

func TestSamplesThatNameFiles(t *testing.T) {
	t.Parallel()
	sample(t, "create and sync", func(s *site) {
		s.talk("Create /foo\nSync")
		wantText(s.t, s.run(0, "", "check"), `"/foo"`, "warning", "in use")
	})
	sample(t, "create, open and unlink", func(s *site) {
		s.talk("Open /foo => -1 no such\nOpen /bar => -1 no such\nOpen /foo => -1 no such\nOpen /foo/zzz => -1 no such")
		for _, call := range []string{"Create", "Open"} {
			s.talk("%s /foo\n%[1]s /bar => 1\n%[1]s /foo => 2\n%[1]s /foo/zzz => -1 not a directory", call)
		}
		s.talk("Unlink /bar\nUnlink /bar => -1 no such\nUnlink /foo/abc => -1 not a directory\nUnlink /foo")
	}, "46 of 47 inodes")
	sample(t, "hard link", func(s *site) {
		s.talk("Create /a\nLink /a /b\nStat /b => 0 inum=2 type=2 size=0 nlink=2")
	}, `"/a"`, `"/b"`)
}

func TestSamplesThatReadAndWrite(t *testing.T) {
	t.Parallel()
	const letters, digits = "abcdefghijklmnopqrstuvwxyz", "0123456789"
	sample(t, "through a symbolic link", func(s *site) {
		s.talk(`
			Create /a
			SymLink /a /b
			ReadLink /b 99  => 2 "/a"
			Stat /a         => 0 inum=2 type=2 size=0 nlink=1
			Stat /b         => 0 inum=3 type=3 size=2 nlink=1
			SymLink /gone /c
			SymLink gone/too /d
			Open /a         => 1
			Open b          => 2
			Write 1 %[1]q   => 27
			Read 2 99       => 27 %[1]q`, letters+"\n")
	}, `"/b" -> "/a"`)
	sample(t, "a byte at a time", func(s *site) {
		reads := ""
		for _, c := range letters + digits {
			reads += fmt.Sprintf("Read 0 1 => 1 \"%c\"\n", c)
		}
		s.talk("Create /xxxxxx\nWrite 0 %s => 26\nWrite 0 %s => 10\nClose 0\nOpen /xxxxxx\n%sRead 0 1 => 0 \"\"",
			letters, digits, reads)
	}, `36 "/xxxxxx"`)
}

func TestLargestMessages(t *testing.T) {
	t.Parallel()
	sample(t, "socket", func(s *site) {
		s.talk(`
			Create "\x1b[2J"
			Write 0 %[1]sx  => -1 larger than
			Open %[1]sx     => -1 longer than 255
			Write 0 "%[2]s" => 71680
			Seek 0 0 0
			Read 0 2000000000 => 71680 "%[2]s"`, xs(71680), zeros(71680))
		wantText(s.t, s.run(0, "Create f\nWrite 0 \""+zeros(71680)+`"`, "sh"), "0\n71680\n")
	}, `71680 "/\x1b[2J"`)
}

func TestFirstClient(t *testing.T) {
	s := newSite(t)
	must(t, os.Rename(s.disk(), s.disk()+"2"))
	out := s.run(0, "# a comment\n\nmkdir d\r\nStat d\nShutdown\n", "serve", "-disk", "DISK2", s.yfs, "sh")
	wantText(t, out, "inum=2 type=1", "shutting down (Shutdown)", "inode cache: ", "block cache: ", "disk: 7 reads, 3 writes")
	wantText(t, s.run(1, "", "serve", "-disk", "DISK2", "./missing"), "cannot start", "./missing")

	server, log := s.serve("-disk", "DISK2", s.yfs, "sh")
	awaitLine(t, log, "has ended")
	s.run(0, "Shutdown", "sh", "-disk", s.disk()+"2")
	must(t, server.Wait())
}

func TestServeFailsIfItsProgramDoes(t *testing.T) {
	s := newSite(t)
	wantText(t, s.run(1, "Frob\nShutdown\n", "serve", s.yfs, "sh"), "failed: exit status 1")
	for script, want := range map[string]int{"exit 3": 3, "kill -KILL $$": 1, "exit 0": 0} {
		server, log := s.serve("sh", "-c", script)
		awaitLine(t, log, "has ended")
		must(t, s.client().Shutdown())
		if server.Wait(); server.ProcessState.ExitCode() != want {
			t.Errorf("after its program's %q, serve ended with %v, want status %d", script, server.ProcessState, want)
		}
	}
	s.run(0, "", "serve", "sh", "-c", "kill -INT $PPID $$") // as Ctrl-C does
}

func TestSignalsSync(t *testing.T) {
	s := newSite(t)
	for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		server, log := s.serve()
		s.talk("Create f%d", sig)
		must(t, server.Process.Signal(sig))
		awaitLine(t, log, "shutting down")
		must(t, server.Wait())
		wantText(t, s.run(0, "", "check"), fmt.Sprintf(`"/f%d"`, sig))
	}
}

func TestKilledServer(t *testing.T) {
	s := newSite(t)
	wantText(t, s.run(1, "", "sh"), "no server is running")
	server, _ := s.serve()
	c := s.client()
	converse(t, "Create kept\nWrite 0 ab => 2\nSync\nMkDir lost", c.line)
	must(t, server.Process.Kill())
	server.Wait()
	if info, err := os.Stat(s.socket()); err != nil || info.Mode() != os.ModeSocket|0o600 {
		t.Fatalf("want a stale socket with mode 0600, got %v, %v", info, err)
	}
	wantText(t, s.run(1, "", "sh"), "no server is running")
	s.serve()
	converse(t, "Seek 0 0 0\nRead 0 9 => 2 \"ab\"\nStat lost => -1 no such\nShutdown", c.line)
	if _, err := os.Stat(s.socket()); err == nil {
		t.Error("Shutdown left the socket behind")
	}
}

func TestDiskInUse(t *testing.T) {
	t.Parallel()
	sample(t, "by any path", func(s *site) {
		s.talk("Create kept\nSync")
		must(s.t, os.Symlink("DISK", filepath.Join(s.dir, "alias")))
		wantText(s.t, s.run(1, "", "serve", "-disk", "alias"), "in use")
		wantText(s.t, s.run(1, "", "mkyfs"), "in use")
		wantText(s.t, s.run(1, "", "check", "-repair"), "in use")
		wantText(s.t, s.run(0, "Stat kept", "sh", "-disk", "alias"), "inum=2")
	}, `"/kept"`)
}

func TestAwkwardClients(t *testing.T) {
	s := newSite(t)
	server, log := s.serve()
	s.talk("Create f\nWrite 0 %s => 71680", xs(71680))
	connect := func(tail string, head ...int32) net.Conn {
		conn, err := dial(s.socket())
		must(t, err)
		var b []byte
		for _, n := range head {
			b = le.AppendUint32(b, uint32(n))
		}
		_, err = conn.Write(append(b, tail...))
		must(t, err)
		return conn
	}
	connect("half", int32(opWrite), 2, 1, 0, 0, 0, 0, 8).Close()
	awaitLine(t, log, "only 4 of 8 bytes")
	for _, length := range []int32{-1, math.MaxInt32} {
		connect("", int32(opWrite), 2, 1, 0, 0, 0, 0, length).Close()
		awaitLine(t, log, "is not 0 to 71680")
	}
	connect("", int32(opRead), 2, 1, 0, 71680, 0, 0, 0).Close()

	// A client that stalls is overtaken by another, and then still answered.
	stalled := connect("/", int32(opStat), 1, 0, 0, 0, 2, 0, 0)
	defer stalled.Close()
	converse(t, "Open f\nRead 0 4 => 4 \"xxxx\"\nMkDir d", s.client().line)
	io.WriteString(stalled, "d")
	got, err := io.ReadAll(stalled)
	if err != nil || len(got) != 32 || got[0] != 3 {
		t.Errorf("got %v, %v; want 32 bytes about inode 3", got, err)
	}
	s.talk("Shutdown")
	must(t, server.Wait())
}

func TestBadLinesInShell(t *testing.T) {
	t.Parallel()
	sample(t, "the rest still run", func(s *site) {
		out := s.run(1, "Frob\x1b\nOpen\nClose x\nOpen \"a\nClose 4294967296\nS\x00y\x00\nMkDir d\n", "sh")
		wantText(s.t, out, `line 1: unknown call "Frob\x1b"`, "line 2: wrong number of arguments; the form is Open PATH",
			`line 3: FD "x" is not`, "line 4: ", "not a valid Go string", "line 5: FD", "save it as UTF-8")
	}, `"/d"`)
}

func TestShellSkipsAByteOrderMark(t *testing.T) {
	for _, script := range []string{"\uFEFFCreate a\r\n", "\uFEFF# a comment\nCreate a\n"} {
		var out strings.Builder
		if err := shell(newRig(t).client, strings.NewReader(script), &out); err != nil || out.String() != "0\n" {
			t.Errorf("%q printed %q, %v; want it to create a", script, out.String(), err)
		}
	}
}

func TestBadCommandsLoseNothing(t *testing.T) {
	s := newSite(t)
	image := sampleImage(t)
	image.set16(inodeByte(3)+2, 9)
	must(t, os.WriteFile(s.disk(), image, 0o600))
	for args, want := range map[string]string{
		"":                  "ReadLink PATH COUNT",
		"frob":              `"frob"`,
		"check -\x1b":       `-\x1b`,
		"mkyfs abc":         `num_inodes is "abc"`,
		"mkyfs 0":           "from 1 to 11391",
		"mkyfs 11392":       "from 1 to 11391",
		"mkyfs 9 -disk new": "extra arguments",
		"serve -disk none":  `cannot open image "none": no such file`,
		"sh -disk none":     `cannot find image "none"`,
		"run":               "no program to run",
		"mkyfs -repair":     "only for check",
		"check -disk .":     "not a regular file",
		"check":             "problem: inode 3 has nlink 9",
		"serve":             "is damaged (check lists it all; try check -repair): inode 3 has nlink 9",
	} {
		wantText(t, s.run(1, "", strings.Fields(args)...), want)
	}
	if !bytes.Equal(s.image(), image) {
		t.Error("the image changed")
	}
}

func TestMkyfsErasesOnlyAnImage(t *testing.T) {
	s, image := newSite(t), format(47)
	noHeader := slices.Concat(make(memory, 1024), image[1024:])
	for _, old := range []memory{nil, sampleImage(t), image[:2000], slices.Concat(image, image), noHeader} {
		must(t, os.WriteFile(s.disk(), old, 0o600))
		if out := s.run(0, "", "mkyfs", "100"); out != "" || !bytes.Equal(s.image(), freshImage(100, 14)) {
			t.Errorf("on an image of %d bytes, mkyfs printed %q, or wrote the wrong bytes", len(old), out)
		}
	}
	for _, other := range []memory{memory("my thesis"), memory(xs(800000)), noHeader[:2000]} {
		must(t, os.WriteFile(s.disk(), other, 0o600))
		wantText(t, s.run(1, "", "mkyfs"), "not a Yalnix image")
		s.wantFiles("a refused mkyfs", map[string]memory{"DISK": other})
	}
}

func TestRepairCommand(t *testing.T) {
	s := newSite(t)
	image := sampleImage(t)
	image[rootSlot(3)+30] = 'x'
	must(t, os.WriteFile(s.disk(), image, 0o600))
	wantText(t, s.run(0, "", "check"), `note: directory 1: name "f" is not padded`, "no problems")

	image.set16(inodeByte(3)+2, 9)
	image.set16(516, 3)
	must(t, os.WriteFile(s.disk(), image, 0o600))
	wantText(t, s.run(1, "", "check"), "check -repair would refuse: ", "header")
	wantText(t, s.run(1, "", "check", "-repair"), "cannot repair", "unchanged", "header")
	s.wantFiles("a refused repair", map[string]memory{"DISK": image})

	image.set16(516, 47)
	must(t, os.WriteFile(s.disk(), image, 0o600))
	wantText(t, s.run(0, "", "check", "-repair"), "repaired: inode 3 has nlink 9", "; set nlink to 1\n", "padded it", "no problems")
	want := map[string]memory{"DISK": sampleImage(t), "DISK.before-repair-1": image}
	s.wantFiles("a repair", want)
	s.run(0, "", "check", "-repair")
	s.wantFiles("the repair of a sound image", want)

	want["DISK.before-repair-2"] = s.damage(nil)
	wantText(t, s.run(0, "", "check", "-repair"), `the original is kept as "DISK.before-repair-2"`)
	s.wantFiles("a second repair", want)
}

// damage makes DISK a sampleImage with a wrong link count, followed by tail.
func (s *site) damage(tail []byte) memory {
	image := append(sampleImage(s.t), tail...)
	image.set16(inodeByte(3)+2, 7)
	must(s.t, os.WriteFile(s.disk(), image, 0o600))
	return image
}

// wantFiles wants the folder to hold these files, and no others.
func (s *site) wantFiles(after string, want map[string]memory) {
	s.t.Helper()
	files, err := os.ReadDir(s.dir)
	must(s.t, err)
	for _, f := range files {
		if want[f.Name()] == nil {
			s.t.Errorf("%s left a stray file, %s", after, f.Name())
		}
	}
	for name, image := range want {
		if got, err := os.ReadFile(filepath.Join(s.dir, name)); !bytes.Equal(got, image) {
			s.t.Errorf("after %s, %s is missing or has the wrong bytes (error: %v)", after, name, err)
		}
	}
}

func TestCheckDescribesTheImageAsItIs(t *testing.T) {
	s, image := newSite(t), sampleImage(t)
	image.set16(inodeByte(3), 9)
	image.set32(inodeByte(3)+8, 99999)
	image.set16(rootSlot(2), 3) // d loses its name to f, but its ".." still leads to the root
	must(t, os.WriteFile(s.disk(), image, 0o600))
	found, plan, _ := strings.Cut(s.run(1, "", "check"), "check -repair would do")
	wantText(t, found, `    3    9     1     1 99999 "/f"`, "problem: inode 2 is in use, but no name")
	if strings.Contains(found, "inode 1 has nlink") {
		t.Errorf("the root's nlink is right until a repair frees d, but check says:\n%s", found)
	}
	wantText(t, plan, "set the type to 2", "freed it", "inode 1 has nlink 3")
	s.wantFiles("check", map[string]memory{"DISK": image})
}

func TestRepairThatCannotWriteChangesNothing(t *testing.T) {
	s := newSite(t)
	want := map[string]memory{"DISK": s.damage(nil)}
	limited := &site{t, s.dir, "sh"}
	wantText(t, limited.run(1, "", "-c", `ulimit -f 4; exec "$0" check -repair`, s.yfs), "unchanged", "too large")
	s.wantFiles("a repair that ran out of space", want)
	if os.Geteuid() != 0 { // root may write anywhere
		must(t, os.Chmod(s.dir, 0o500))
		defer os.Chmod(s.dir, 0o700)
		wantText(t, s.run(1, "", "check", "-repair"), "unchanged", "permission denied")
		s.wantFiles("a repair in a read-only folder", want)
	}
}

func TestRepairKeepsWhatTheHostKnows(t *testing.T) {
	s := newSite(t)
	tail := []byte(xs(800000)) // goes beyond the largest disk
	image, mended := s.damage(tail), append(sampleImage(t), tail...)
	must(t, os.Chmod(s.disk(), 0o664))
	must(t, os.Symlink("DISK", filepath.Join(s.dir, "soft")))
	must(t, os.Link(s.disk(), filepath.Join(s.dir, "hard")))
	must(t, os.WriteFile(s.disk()+".repair-draft", []byte("left by a kill"), 0o600))
	wantText(t, s.run(0, "", "check", "-repair", "-disk", "soft"), `"DISK.before-repair-1"`, "hard link")
	s.wantFiles("a repair through a symbolic link", map[string]memory{
		"DISK": mended, "soft": mended, "hard": image, "DISK.before-repair-1": image,
	})
	info, err := os.Stat(s.disk())
	if must(t, err); info.Mode() != 0o664 {
		t.Errorf("the repair changed the image's mode from 0664 to %#o", info.Mode())
	}
}

// These users and groups are only numbers, and need no accounts.
const (
	colleagueID = 54001
	repairerID  = 54002 // a user, and that user's own group
	teamID      = 54003 // the repairer's other group
	strangersID = 54004 // a group without the repairer
)

// An access is a file's owner, group and mode.
type access struct {
	uid, gid uint32
	mode     os.FileMode
}

func (a access) String() string {
	return fmt.Sprintf("owner %d, group %d and mode %#o", a.uid, a.gid, a.mode.Perm())
}

func (s *site) setAccess(path string, a access) {
	must(s.t, os.Chown(path, int(a.uid), int(a.gid)))
	must(s.t, os.Chmod(path, a.mode))
}

func (s *site) wantAccess(want access) {
	s.t.Helper()
	info, err := os.Stat(s.disk())
	must(s.t, err)
	st := info.Sys().(*syscall.Stat_t)
	if got := (access{st.Uid, st.Gid, info.Mode()}); got != want {
		s.t.Errorf("the image has %v, want %v", got, want)
	}
}

// sharedProgram returns a copy of the test binary that any user may run.
func sharedProgram(t *testing.T) string {
	if os.Geteuid() != 0 {
		t.Skip("only root can act as other users")
	}
	self, err := os.Executable()
	must(t, err)
	program, err := os.ReadFile(self)
	must(t, err)
	dir, err := os.MkdirTemp("/tmp", "yfs-test-") // $TMPDIR may be private
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	if err := os.Chown(dir, colleagueID, teamID); err != nil {
		t.Skip("this root cannot give files away:", err)
	}
	must(t, os.Chmod(dir, 0o755))
	path := filepath.Join(dir, "yfs")
	must(t, os.WriteFile(path, program, 0o700))
	must(t, os.Chmod(path, 0o755))
	return path
}

func TestRepairOfASharedImage(t *testing.T) {
	yfs := sharedProgram(t) // before any parallel test forks, and so holds the copy open for writing
	const newOwner, newGroup = "owner changed from user ", "group changed from "
	open := access{0, 0, 0o777}
	sticky := access{0, 0, os.ModeSticky | 0o777}
	shared := access{colleagueID, teamID, 0o660}
	taken := access{repairerID, teamID, 0o660}
	type trial struct {
		name           string
		by             uint32
		folder, before access
		after          access // none, if the repair must refuse
		says           string
	}
	trials := []trial{
		{"a colleague's", repairerID, open, shared, taken, newOwner + "54001 to user 54002"},
		{"root's", repairerID, open, access{0, teamID, 0o660}, taken, newOwner + "0 to user 54002"},
		{"one's own", repairerID, open, taken, taken, ""},
		{"by root", 0, open, shared, shared, ""},
		{"everyone's", repairerID, open, access{colleagueID, strangersID, 0o666},
			access{repairerID, repairerID, 0o666}, newGroup + "54004 to 54002"},
		{"a group with no rights of its own", repairerID, open, access{repairerID, strangersID, 0o644},
			access{repairerID, repairerID, 0o644}, newGroup + "54004 to 54002"},
		{"a group that would be locked out", repairerID, open, access{repairerID, strangersID, 0o660},
			access{}, "cannot keep its group"},
		{"an owner with other rights than the group", repairerID, open, access{colleagueID, teamID, 0o460},
			access{}, "cannot keep its owner"},
		{"a colleague's in a sticky folder", repairerID, sticky, shared, access{}, "sticky"},
		{"one's own in a sticky folder", repairerID, sticky, taken, taken, ""},
		{"by root in a sticky folder", 0, access{strangersID, 0, sticky.mode}, shared, shared, ""},
		{"in one's own sticky folder", repairerID, access{repairerID, 0, sticky.mode}, shared, taken, newOwner},
		{"in a folder that cannot be read", repairerID, access{0, 0, 0o733}, taken, taken, ""},
	}
	const nobodyID = 65534
	if _, err := hostuser.LookupId(fmt.Sprint(nobodyID)); err == nil {
		trials = append(trials, trial{"an owner outside the group", repairerID, open, access{nobodyID, teamID, 0o660},
			access{}, "cannot keep its owner"})
	}
	for _, c := range trials {
		t.Run(c.name, func(t *testing.T) {
			dir, err := os.MkdirTemp(filepath.Dir(yfs), "")
			must(t, err)
			s := &site{t, dir, yfs}
			image := s.damage(nil)
			s.setAccess(s.disk(), c.before)
			s.setAccess(dir, c.folder)
			cmd := s.command("check", "-repair")
			who := &syscall.Credential{Uid: c.by, Gid: c.by, Groups: []uint32{teamID}}
			cmd.SysProcAttr = &syscall.SysProcAttr{Credential: who}
			output, err := cmd.CombinedOutput()
			out := string(output)
			wantText(t, out, c.says)
			if c.after == (access{}) {
				if err == nil {
					t.Error("the repair should have refused, but exited 0")
				}
				s.wantFiles("a refused repair", map[string]memory{"DISK": image})
				s.wantAccess(c.before)
				return
			}
			if err != nil {
				t.Fatalf("the repair failed: %v\n%s", err, out)
			}
			s.wantFiles("a repair", map[string]memory{"DISK": sampleImage(t), "DISK.before-repair-1": image})
			s.wantAccess(c.after)
			if strings.Contains(out, newOwner) != (c.after.uid != c.before.uid) ||
				strings.Contains(out, newGroup) != (c.after.gid != c.before.gid) {
				t.Errorf("the image went from %v to %v, but the repair said:\n%s", c.before, c.after, out)
			}
		})
	}
}

// tracedRepair runs check -repair under strace, with faults such as "fsync:error=EIO:when=2",
// which fails the second fsync. It returns the output and the trace.
func (s *site) tracedRepair(status int, faults ...string) (out, trace string) {
	s.t.Helper()
	if err := exec.Command("strace", "-e", "inject=fsync:error=EIO", "true").Run(); err != nil {
		s.t.Skip("needs strace, to make system calls fail:", err)
	}
	traceFile := filepath.Join(s.t.TempDir(), "trace")
	args := []string{"-f", "-y", "-o", traceFile}
	for _, fault := range faults {
		args = append(args, "-e", "inject="+fault)
	}
	out = (&site{s.t, s.dir, "strace"}).run(status, "", append(args, s.yfs, "check", "-repair")...)
	text, err := os.ReadFile(traceFile)
	must(s.t, err)
	return out, string(text)
}

func TestRepairSyncsAroundItsRename(t *testing.T) {
	s := newSite(t)
	s.damage(nil)
	_, trace := s.tracedRepair(0)
	var steps []string
	pattern := regexp.MustCompile(` (link|rename)at2?\(| fsync\(\d+<(.*?)>`)
	for _, call := range pattern.FindAllStringSubmatch(trace, -1) {
		if call[1] != "" {
			steps = append(steps, call[1])
		} else {
			steps = append(steps, "sync "+strings.Replace(filepath.Base(call[2]), filepath.Base(s.dir), "folder", 1))
		}
	}
	want := "sync DISK.repair-draft, link, sync DISK, sync folder, rename, sync folder"
	if got := strings.Join(steps, ", "); got != want {
		t.Errorf("a power cut could lose the original or the repair: the steps are\n%s\nwant\n%s", got, want)
	}
}

func TestFailedRepairLeavesTheFolderAsItWas(t *testing.T) {
	t.Parallel()
	for step, fault := range map[string]string{
		"lock the draft":            "flock:error=EIO:when=2",
		"set the mode":              "fchmod:error=EIO",
		"write the draft":           "pwrite64:error=EIO",
		"sync the draft":            "fsync:error=EIO:when=1",
		"link the original":         "linkat:error=EIO",
		"sync the original":         "fsync:error=EIO:when=2",
		"sync the folder":           "fsync:error=EIO:when=3",
		"rename the draft":          "/^rename:error=EIO",
		"sync the folder once more": "fsync:error=EIO:when=4",
	} {
		t.Run(step, func(t *testing.T) {
			s := newSite(t)
			image := s.damage(nil)
			out, _ := s.tracedRepair(1, fault)
			wantText(t, out, "unchanged", "input/output error")
			s.wantFiles("a failure to "+step, map[string]memory{"DISK": image})
		})
	}
}

func TestRepairSaysWhatItCannotUndo(t *testing.T) {
	s := newSite(t)
	image := s.damage(nil)
	out, _ := s.tracedRepair(1, "fsync:error=EIO:when=4", "/^rename:error=EROFS:when=2")
	wantText(t, out, "a power cut may undo", `the original is kept as "DISK.before-repair-1"`)
	if strings.Contains(out, "unchanged") {
		t.Errorf("the image was replaced, but the repair said:\n%s", out)
	}
	s.wantFiles("a failure to undo", map[string]memory{"DISK": sampleImage(t), "DISK.before-repair-1": image})

	s.damage(nil)
	out, _ = s.tracedRepair(1, "/^rename:error=EIO", "unlinkat:error=EROFS")
	wantText(t, out, "unchanged", "remove DISK.before-repair-2: read-only", "remove DISK.repair-draft: read-only")
}

func TestRepairInAFolderThatCannotBeSynced(t *testing.T) {
	s := newSite(t)
	want := map[string]memory{"DISK": sampleImage(t)}
	for i, errno := range []string{"EINVAL", "EOPNOTSUPP", "EACCES"} {
		want[fmt.Sprint("DISK.before-repair-", i+1)] = s.damage(nil)
		s.tracedRepair(0, "fsync:error="+errno+":when=3+")
		s.wantFiles("a repair whose folder answers "+errno, want)
	}
}

func TestSocketFolderMustBePrivate(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "sockets")
	must(t, makePrivateDir(dir))
	must(t, os.Symlink(dir, dir+"-link"))
	if makePrivateDir(dir+"-link") == nil {
		t.Error("accepted a symbolic link")
	}
	must(t, os.Chmod(dir, 0o777))
	if makePrivateDir(dir) == nil {
		t.Error("accepted a folder that others can write")
	}
}

// ---- README ----------------------------------------------------------------

// fenced returns the text of each fenced block under a heading of README.md.
func fenced(t *testing.T, heading string, want int) (blocks []string) {
	readme, err := os.ReadFile("README.md")
	must(t, err)
	_, section, _ := strings.Cut(string(readme), "\n### "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n##")
	for _, match := range regexp.MustCompile("(?s)```\\w*\n(.*?)```").FindAllStringSubmatch(section, -1) {
		blocks = append(blocks, match[1])
	}
	if len(blocks) != want {
		t.Fatalf("README.md has %d blocks under %q, want %d", len(blocks), heading, want)
	}
	return blocks
}

// paste gives a script to bash in a folder, and compares what it prints.
func paste(t *testing.T, dir, script, want string, env ...string) {
	t.Helper()
	cmd := (&site{t, dir, "bash"}).command("-c", script)
	var log strings.Builder
	cmd.Env, cmd.Stderr = append(cmd.Env, env...), &log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // so that the deadline ends its servers too
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	if got, _ := cmd.Output(); string(got) != want {
		t.Fatalf("the README's commands printed\n%s\nwant\n%s\nThey logged:\n%s", got, want, &log)
	}
}

// An overlay shows the go command appendix/mine.go without putting it there. The
// test binary stands in for the server, which saves a build.
func TestReadmeProgram(t *testing.T) {
	s, blocks := newSite(t), fenced(t, "Your own Yalnix program", 2)
	mine, overlay := filepath.Join(s.dir, "mine.go"), filepath.Join(s.dir, "overlay.json")
	must(t, os.WriteFile(mine, []byte(blocks[0]), 0o600))
	must(t, os.WriteFile(overlay, fmt.Appendf(nil, `{"Replace": {"appendix/mine.go": %q}}`, mine), 0o600))
	script := strings.Replace(strings.TrimSpace(blocks[1]), "go run appendix/yfs.go serve", `"$YFS" serve`, 1)
	paste(t, "..", script+" && echo ok", "ok\n", "YFS="+s.yfs, "GOFLAGS='-overlay="+overlay+"'", "YFS_DISK="+s.disk())
	rigOn(t, s.image()).talk("Open hello\nRead 0 99 => 13 %q", "hello, world\n")
}

// In place of the first block's builds, which are slow, yfs is the test binary and
// fs is copied from the cache that go run keeps.
func TestReadmeDemonstration(t *testing.T) {
	s, blocks := newSite(t), fenced(t, "What no fsck can see", 5)
	must(t, os.Symlink(s.yfs, filepath.Join(s.dir, "yfs")))
	paste(t, "..", `go run -exec cp fs.go "$TO" && echo ok`, "ok\n", "TO="+filepath.Join(s.dir, "fs"))
	paste(t, s.dir, blocks[1]+blocks[3], blocks[2]+blocks[4])
}
