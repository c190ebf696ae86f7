package programs

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestShowfs(t *testing.T) {
	wantEqual(t, "flat dump", showfs(t, tempFile(t, sampleImage(t, flat))).ok(),
		"entry 0: file a, owner user1, size 6, inode block 1\ndata disk blocks: 3 \nhi\x00\x1b[H\n"+
			"entry 1: file b, owner user1, size 0, inode block 4\ndata disk blocks: \n\n")
	sample := sampleImage(t, tree)
	wantEqual(t, "tree dump", showfs(t, tempFile(t, sample)).ok(), sampleDump)
	moved := patched(sample, 3, 16, "\x82") // the data of /d/a, to block 130
	dots := func(n int) string { return strings.Repeat(".", n) }
	wantEqual(t, "map", showfs(t, tempFile(t, moved), "-map").ok(),
		"   0  RDdFd.F"+dots(57)+"\n  64  "+dots(64)+"\n 128  ..f"+dots(61)+"\n 192  (61 free rows)\n"+
			"R root  D directory inode  d directory data  F file inode  f file data  . free\n")
}

// The writer acts as a server does: it fills a free block, and then commits the inode. Each version of /d/a
// has its number as its owner and in its data, which is far from the inode, so that one pass is easily torn.
func TestShowfsShowsADiskThatWas(t *testing.T) {
	image := tempFile(t, sampleImage(t, tree))
	file, err := os.OpenFile(image, os.O_WRONLY, 0)
	must(t, err)
	defer file.Close()
	commit := func(version int) {
		at := 4000 + version%2
		file.WriteAt(fmt.Appendf(nil, "version %011d", version), int64(at)*blockSize)
		inode := fmt.Appendf(nil, "f%010d\x00\x01\x00\x00\x00", version)
		file.WriteAt(binary.LittleEndian.AppendUint32(inode, uint32(at)), 3*blockSize)
	}
	commit(0)
	go func() {
		for version := 1; t.Context().Err() == nil; version++ {
			if commit(version); version%2000 == 0 {
				time.Sleep(5 * time.Millisecond) // time for two passes
			}
		}
	}()
	for range 40 {
		versions := regexp.MustCompile(`(?s)owner: (\d+).*version 0(\d{10})`).FindStringSubmatch(showfs(t, image).ok())
		wantEqual(t, "the version of the data, beside that of the inode", versions[2], versions[1])
	}
}

// Strace logs each pass into the image's free blocks, so the image changes between any two passes.
func TestShowfsGivesUpOnABusyImage(t *testing.T) {
	image := tempFile(t, zeros)
	file, err := os.OpenFile(image, os.O_WRONLY, 0)
	must(t, err)
	defer file.Close()
	file.Seek(blockSize, io.SeekStart)
	p := showfs(t, image).after("exec 2>&1").traced("-s0", "-e", "trace=pread64")
	p.Stderr = file
	told, _ := p.Output()
	wantContains(t, string(told), "is too busy")
	wantEqual(t, "exit status", p.ProcessState.ExitCode(), 1)
}
