package suite

// These spell the course's requests in the edition that is served. A request is written
// without its session and sequence number, and with | for the NUL that comes before data.

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

const (
	blockSize   = 512
	maxFileSize = 124 * blockSize
	hello       = "FS_SESSION 0 0\x00"
)

type edition struct {
	name            string
	maxName         int
	unit            int // the fewest bytes that a request can read or write
	entriesPerBlock int
}

var (
	flat = &edition{name: "flat", maxName: 11, unit: 1, entriesPerBlock: 32}
	tree = &edition{name: "tree", maxName: 59, unit: blockSize, entriesPerBlock: 8}
	ed   *edition // the one that is served
)

func flatOrTree[T any](inFlat, inTree T) T {
	if ed == flat {
		return inFlat
	}
	return inTree
}

func (e *edition) isLegal(name string) bool {
	return name != "" && len(name) <= e.maxName && !strings.ContainsAny(name, " \t\n\v\f\r"+flatOrTree("", "/"))
}

func path(name string) string { return flatOrTree("", "/") + name }

func create(name string) string { return "FS_CREATE " + path(name) + flatOrTree("", " f") }

func remove(name string) string { return "FS_DELETE " + path(name) }

// read asks for the byte, or in a tree the block, at offset.
func read(name string, offset int) string {
	if ed == tree {
		return fmt.Sprintf("FS_READBLOCK /%s %d", name, offset/blockSize)
	}
	return fmt.Sprintf("FS_READ %s %d 1", name, offset)
}

// write adds data to a flat file, or writes the block at offset in a tree.
func write(name string, offset int, data string) string {
	if ed == tree {
		return fmt.Sprintf("FS_WRITEBLOCK /%s %d|%s", name, offset/blockSize, data)
	}
	return fmt.Sprintf("FS_APPEND %s %d|%s", name, len(data), data)
}

// numbered turns a request into a message.
func numbered(request, session string, sequence int) string {
	text, data, _ := strings.Cut(request, "|")
	op, _, _ := strings.Cut(text, " ")
	return fmt.Sprintf("%s %s %d%s\x00%s", op, session, sequence, text[len(op):], data)
}

func block(letter string) string { return strings.Repeat(letter, blockSize) }

// noise is a whole disk of bytes, in which no two blocks are alike.
var noise = func() string {
	bytes := make([]byte, 4096*blockSize)
	rand.NewChaCha8([32]byte{1}).Read(bytes)
	return string(bytes)
}()
