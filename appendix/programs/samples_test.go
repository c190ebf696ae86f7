package programs

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

const blockSize, imageSize = 512, 4096 * 512

type edition string

const flat, tree edition = "flat", "tree"

var editions = []edition{flat, tree}

var zeros = strings.Repeat("\x00", imageSize)

// noise is the same on every run.
var noise = func() string {
	raw := make([]byte, imageSize)
	rand.NewChaCha8([32]byte{}).Read(raw)
	return string(raw)
}()

// patched returns image with bytes in place of those at an offset in a block.
func patched(image string, block, offset int, bytes string) string {
	at := block*blockSize + offset
	return image[:at] + bytes + image[min(at+len(bytes), len(image)):]
}

// emptyImage has noise in the bytes with no meaning, as the course's images do. But the
// last four blocks are zeros, which the labs promise to an answer that keeps a log there.
func emptyImage(ed edition) string {
	image := patched(patched(noise, 4092, 0, zeros[:4*blockSize]), 0, 12, zeros[:4])
	if ed == tree {
		return patched(image, 0, 0, "d\x00")
	}
	return image
}

func serveEmpty(t testing.TB, ed edition, flags ...string) (s *server, image string) {
	image = tempFile(t, emptyImage(ed))
	return fs(t, image, append([]string{"-nosync"}, flags...)...).serve(), image
}

var blockOfA = strings.Repeat("a", blockSize)

// sampleImage has the root's data in block 2 and, with their inode and data blocks,
//
//	flat:  a (1; 3)   b (4)
//	tree:  /d (1; 4)   /d/a (3; 5)   /d/b (6)
func sampleImage(t testing.TB, ed edition) string {
	s, image := serveEmpty(t, ed)
	defer s.stop()
	if ed == flat {
		s.put("a", "hi\x00\x1b[H")
		s.put("b", "")
	} else {
		s.client("mkdir", "d").ok()
		s.put("d/a", blockOfA)
		s.put("d/b", "")
	}
	return readFile(t, image)
}

// sampleDump is that of the sample tree. Each _ stands for a space at the end of a line.
var sampleDump = strings.ReplaceAll(`/ (type d) (inode block 0)
	owner:_
	size: 1
	data disk blocks: 2_
	entry 0: d, inode block 1

/d (type d) (inode block 1)
	owner: user1
	size: 1
	data disk blocks: 4_
	entry 0: a, inode block 3
	entry 1: b, inode block 6

/d/a (type f) (inode block 3)
	owner: user1
	size: 1
	data disk blocks: 5_
`+blockOfA+`

/d/b (type f) (inode block 6)
	owner: user1
	size: 0
	data disk blocks:_


4089 disk blocks free
`, "_", " ")

// nestedDump is the dump of a chain of directories with names of these lengths.
func nestedDump(lengths ...int) string {
	dump, path := "/ (type d) (inode block 0)\n\towner: \n", ""
	for i, n := range lengths {
		name := strings.Repeat("n", n)
		path += "/" + name
		dump += fmt.Sprintf("\tsize: 1\n\tdata disk blocks: %d \n\tentry 0: %s, inode block %d\n\n", 2*i+1, name, 2*i+2)
		dump += fmt.Sprintf("%s (type d) (inode block %d)\n\towner: user1\n", path, 2*i+2)
	}
	return dump + fmt.Sprintf("\tsize: 0\n\tdata disk blocks: \n\n%d disk blocks free\n", 4095-2*len(lengths))
}

// deepestTree is one chain of 2,047 directories, whose paths add up to 125 MB.
func deepestTree() string {
	raw := make([]byte, imageSize)
	for at := 0; at < 4094; at += 2 {
		inode, entry := raw[at*blockSize:], raw[(at+1)*blockSize:]
		binary.LittleEndian.PutUint32(inode[12:], 1)
		binary.LittleEndian.PutUint32(inode[16:], uint32(at+1))
		copy(entry, strings.Repeat("n", 59))
		binary.LittleEndian.PutUint32(entry[60:], uint32(at+2))
		copy(raw[(at+2)*blockSize:], "duser1")
	}
	raw[0] = 'd'
	return string(raw)
}
