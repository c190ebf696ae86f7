//go:build ignore

// Showfs checks a disk image and prints what it holds.
//
//	go run showfs.go [-disk FILE] [-map]
//
// It shares no code with the server, so it is a second opinion on all that the
// server writes. It never changes or locks the image, so it can look at one that
// is being served.
//
//	Start-up   flags, and reading the image
//	Checking   from bytes to a tree of nodes, or to the first fault
//	Dump       the course's format, to the byte
//	Map        a character a block
package main

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"unicode"
	"unicode/utf8"
)

const (
	blockSize     = 512
	diskBlocks    = 4096
	maxFileBlocks = 124
	whitespace    = " \t\n\v\f\r"
)

// ---- Start-up --------------------------------------------------------------

func main() {
	log.SetFlags(0)
	log.SetPrefix("showfs: ")
	path := flag.String("disk", courseImage, "the image `FILE`")
	drawMap := flag.Bool("map", false, "draw the disk, a character a block, in place of the dump")
	flag.Parse()
	if flag.NArg() > 0 {
		log.Fatalf("unexpected argument %q\nusage: showfs [-disk FILE] [-map]", flag.Arg(0))
	}
	*path = findImage(*path)
	raw, err := readImage(*path)
	if err != nil {
		log.Fatal(err)
	}
	im := &image{raw: raw, isTree: string(raw[:2]) == "d\x00", uses: map[uint32]use{}}
	root := &node{}
	if err := im.load(root); err != nil {
		log.Fatalf("image %q is damaged: %v", *path, err)
	}

	stdout := bufio.NewWriter(os.Stdout) // it keeps its first error for Flush
	var out io.Writer = stdout
	if info, err := os.Stdout.Stat(); err == nil && info.Mode()&os.ModeCharDevice != 0 {
		out = terminal{stdout}
	}
	edition, free := "flat", diskBlocks-len(im.uses)
	if im.isTree {
		edition = "tree"
	}
	switch {
	case *drawMap:
		im.drawMap(out)
	case im.isTree:
		dumpTree(out, root)
		fmt.Fprintf(out, "%d disk blocks free\n", free)
	default:
		dumpFlat(out, root)
	}
	if err := stdout.Flush(); err != nil {
		log.Fatal(err)
	}
	log.Printf("%s edition, %d files, %d blocks free", edition, im.files, free)
}

const courseImage = "/tmp/fs_tmp.$USER.disk" // the name that the course's tools open

// findImage returns the name to open. Like the server, it makes the course's name a link to
// the image in the home folder, but only if there is such an image.
//
// We read any image that we are told to, such as a teacher's. But anyone could have planted
// a file or a link under the course's name, in a sticky /tmp, so that name must be ours.
func findImage(path string) string {
	login, home := os.Getenv("USER"), os.Getenv("HOME")
	if me, err := user.Current(); login == "" && err == nil {
		login = me.Username
	}
	name, lasting := strings.Replace(courseImage, "$USER", login, 1), home+"/fs."+login+".disk"
	if path != courseImage && path != name {
		return path
	}
	if _, err := os.Lstat(name); path == courseImage && errors.Is(err, os.ErrNotExist) {
		if !filepath.IsAbs(home) || syscall.Access(home+"/.", 2) != nil { // 2 is C's W_OK
			log.Fatalf("$HOME is %q, which is no home folder that can be written; name an image with -disk FILE", home)
		}
		if _, err := os.Stat(lasting); err != nil {
			return lasting // for readImage to say what is wrong
		}
		if err := os.Symlink(lasting, name); err != nil && !errors.Is(err, os.ErrExist) {
			log.Fatal(err)
		}
	}
	info, err := os.Lstat(name)
	if err != nil {
		log.Fatalf("cannot find the image: %v", err)
	}
	tmp, err := os.Stat("/tmp")
	if err == nil && tmp.Mode()&os.ModeSticky != 0 && int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
		log.Fatalf("image %q belongs to another user, in a folder where anyone can plant a file or a link", name)
	}
	return name
}

func readImage(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // or opening a named pipe would hang
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("image %q does not exist; createfs or the server makes one", path)
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("image %q is not a regular file", path)
	case info.Size() != diskBlocks*blockSize:
		return nil, fmt.Errorf("image %q has the wrong size: %d bytes, not %d", path, info.Size(), diskBlocks*blockSize)
	}
	return snapshot(file)
}

const maxPasses = 2000

// snapshot returns what the disk held at one moment, though a server may be writing to it.
//
// One pass over the disk is not enough. We could read a file's inode, and then, after the
// file is deleted and its block reused, another file's data. So we read until two passes
// in a row agree, which is called a double collect. A block that is the same in both passes
// held those bytes in between. So at the moment when one pass ended, all the blocks held
// them together. And the server orders its writes so that the disk makes sense at every
// moment: a snapshot is just what a server that was killed then would have left.
//
// The argument has one gap, the ABA problem: a block may change and change back. To mislead
// us, the writes would have to tear two passes in a row in exactly the same way.
func snapshot(file *os.File) ([]byte, error) {
	last, this := make([]byte, diskBlocks*blockSize), make([]byte, diskBlocks*blockSize)
	for pass := range maxPasses {
		if _, err := file.ReadAt(this, 0); err != nil {
			return nil, fmt.Errorf("cannot read the image: %w", err)
		}
		if pass > 0 && bytes.Equal(this, last) {
			return this, nil
		}
		last, this = this, last
	}
	return nil, fmt.Errorf("image %q is too busy: it changed in each of %d passes", file.Name(), maxPasses)
}

// ---- Checking --------------------------------------------------------------
//
// The Inodes and Directories sections of fs.go draw the layouts.

type image struct {
	raw    []byte
	isTree bool
	uses   map[uint32]use // for each block that the root leads to
	files  int
}

// A role says what a block is for, and is its character on the map.
type role byte

const (
	rootInode role = 'R'
	dirInode  role = 'D'
	dirData   role = 'd'
	fileInode role = 'F'
	fileData  role = 'f'
	freeBlock role = '.'
)

// A use is one block's role, and the file or directory that it serves.
type use struct {
	role role
	by   *node
}

// A node is a file or directory.
type node struct {
	// From its directory entry:
	parent *node // nil for the root
	name   string
	index  int
	at     uint32

	// From its inode:
	kind     byte // 'f' or 'd'
	owner    string
	size     int // as stored: blocks in a tree, bytes in a flat image
	blocks   []uint32
	data     []byte
	children []*node
}

// path is built when needed: kept in every node, the paths of a deep tree would
// take far more memory than the image.
func (n *node) path() string {
	var names []string
	for ; n.parent != nil; n = n.parent {
		names = append(names, n.name)
	}
	slices.Reverse(names)
	return "/" + strings.Join(names, "/")
}

func (n *node) fault(format string, args ...any) error {
	return fmt.Errorf("%q, inode block %d: %s", n.path(), n.at, fmt.Sprintf(format, args...))
}

// load fills in n, and everything below it, from the inode in block n.at.
func (im *image) load(n *node) error {
	inode, err := im.claim(n, n.at, fileInode) // until it proves to be a directory's
	if err != nil {
		return err
	}
	length, err := im.decodeInode(n, inode)
	if err != nil {
		return err
	}
	dataRole := fileData
	if n.kind == 'd' {
		im.uses[n.at], dataRole = use{dirInode, n}, dirData
	}
	for i := 0; len(n.data) < length; i++ {
		at := binary.LittleEndian.Uint32(inode[16+4*i:])
		block, err := im.claim(n, at, dataRole)
		if err != nil {
			return err
		}
		n.blocks, n.data = append(n.blocks, at), append(n.data, block...)
	}
	n.data = n.data[:length]
	if n.kind == 'd' {
		return im.loadChildren(n)
	}
	im.files++
	return nil
}

// claim records that n uses a block, and returns the block's bytes.
func (im *image) claim(n *node, at uint32, r role) ([]byte, error) {
	if at >= diskBlocks {
		return nil, n.fault("block %d is out of range", at)
	}
	if earlier, ok := im.uses[at]; ok {
		isAncestor := strings.HasPrefix(n.path(), earlier.by.path()+"/")
		if at == n.at && at == earlier.by.at && isAncestor {
			return nil, n.fault("block %d is used twice: a cycle back to %q", at, earlier.by.path())
		}
		return nil, n.fault("block %d is used twice, first by %q", at, earlier.by.path())
	}
	im.uses[at] = use{r, n}
	return im.raw[at*blockSize:][:blockSize], nil
}

// decodeInode sets n's kind, owner and size, and returns its length in bytes.
func (im *image) decodeInode(n *node, inode []byte) (length int, err error) {
	n.size = int(binary.LittleEndian.Uint32(inode[12:]))
	ownerField := inode[:12]
	switch {
	case im.isTree:
		n.kind, ownerField, length = inode[0], inode[1:12], n.size*blockSize
	case n.at == 0:
		n.kind, length = 'd', n.size
	default:
		n.kind, length = 'f', n.size
	}
	owner, ok := decodeName(ownerField, whitespace)
	n.owner = owner
	switch {
	case n.kind != 'f' && n.kind != 'd':
		return 0, n.fault("bad type %q", n.kind)
	case length > maxFileBlocks*blockSize || n.kind == 'd' && length%blockSize != 0:
		return 0, n.fault("bad size %d", n.size)
	case n.at != 0 && !ok: // the root has no owner
		return 0, n.fault("bad owner %q", owner)
	}
	return length, nil
}

func (im *image) loadChildren(dir *node) error {
	nameSize, forbidden := 12, whitespace
	if im.isTree {
		nameSize, forbidden = 60, whitespace+"/"
	}
	seen := map[string]bool{}
	for i := range len(dir.data) / (nameSize + 4) {
		entry := dir.data[i*(nameSize+4):]
		at := binary.LittleEndian.Uint32(entry[nameSize:])
		if at == 0 {
			continue
		}
		name, ok := decodeName(entry[:nameSize], forbidden)
		if !ok {
			return dir.fault("bad name %q in entry %d", name, i)
		}
		if seen[name] {
			return dir.fault("name %q is there twice", name)
		}
		seen[name] = true
		child := &node{parent: dir, name: name, index: i, at: at}
		if err := im.load(child); err != nil {
			return err
		}
		dir.children = append(dir.children, child)
	}
	return nil
}

// decodeName is ok if field holds a name, with no forbidden byte, then a NUL.
func decodeName(field []byte, forbidden string) (name string, ok bool) {
	name, _, ended := strings.Cut(string(field), "\x00")
	return name, ended && name != "" && !strings.ContainsAny(name, forbidden)
}

// ---- Dump ------------------------------------------------------------------

func dumpFlat(out io.Writer, root *node) {
	for _, n := range root.children {
		fmt.Fprintf(out, "entry %d: file %s, owner %s, size %d, inode block %d\n", n.index, n.name, n.owner, n.size, n.at)
		fmt.Fprintf(out, "data disk blocks: %s\n%s\n", blockList(n), n.data)
	}
}

func dumpTree(out io.Writer, n *node) {
	fmt.Fprintf(out, "%s (type %c) (inode block %d)\n", n.path(), n.kind, n.at)
	fmt.Fprintf(out, "\towner: %s\n\tsize: %d\n\tdata disk blocks: %s\n", n.owner, n.size, blockList(n))
	if n.kind == 'f' {
		fmt.Fprintf(out, "%s\n", n.data)
	}
	for _, child := range n.children {
		fmt.Fprintf(out, "\tentry %d: %s, inode block %d\n", child.index, child.name, child.at)
	}
	fmt.Fprintln(out)
	for _, child := range n.children {
		dumpTree(out, child)
	}
}

func blockList(n *node) (list string) {
	for _, at := range n.blocks {
		list += fmt.Sprint(at, " ")
	}
	return list
}

// A terminal escapes what is written to it. Every write here ends a line, so
// none splits a character or a run.
type terminal struct{ out io.Writer }

func (t terminal) Write(text []byte) (int, error) {
	if _, err := t.out.Write(escape(text)); err != nil {
		return 0, err
	}
	return len(text), nil
}

// escape spells a byte that a terminal might obey as \x1b, and a long run of
// one such byte, like the padding of a block, as \x00{499}.
func escape(text []byte) (out []byte) {
	for len(text) > 0 {
		c, n := utf8.DecodeRune(text)
		if c == '\n' || c == '\t' || unicode.IsGraphic(c) && c != utf8.RuneError {
			out, text = append(out, text[:n]...), text[n:]
			continue
		}
		out = fmt.Appendf(out, `\x%02x`, text[0])
		run := 1
		for run < len(text) && text[run] == text[0] {
			run++
		}
		if run < 4 {
			text = text[1:]
		} else {
			out, text = fmt.Appendf(out, "{%d}", run), text[run:]
		}
	}
	return out
}

// ---- Map -------------------------------------------------------------------

const rowBlocks = 64

func (im *image) drawMap(out io.Writer) {
	picture := bytes.Repeat([]byte{byte(freeBlock)}, diskBlocks)
	for at, u := range im.uses {
		picture[at] = byte(u.role)
	}
	picture[0] = byte(rootInode)

	for at := 0; at < diskBlocks; {
		nextUsed := at
		for nextUsed < diskBlocks && role(picture[nextUsed]) == freeBlock {
			nextUsed++
		}
		if freeRows := (nextUsed - at) / rowBlocks; freeRows > 1 {
			fmt.Fprintf(out, "%4d  (%d free rows)\n", at, freeRows)
			at += freeRows * rowBlocks
		} else {
			fmt.Fprintf(out, "%4d  %s\n", at, picture[at:at+rowBlocks])
			at += rowBlocks
		}
	}
	fmt.Fprintf(out, "%c root  %c directory inode  %c directory data  %c file inode  %c file data  %c free\n",
		rootInode, dirInode, dirData, fileInode, fileData, freeBlock)
}
