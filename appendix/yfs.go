//go:build ignore

// The Yalnix file system: a small Unix file system, served by one process from
// write-back caches to clients that keep their own descriptors.
//
//	go run appendix/yfs.go mkyfs|serve|sh|run|check [-disk FILE] ...
//
// Each section uses only those above it. First the file system, from the disk up:
//
//	Definitions   sizes, inodes, handles, and the reasons to refuse a call
//	Disk          read a sector, write a sector; the layout in bytes
//	Caches        write-back and least recently used, for inodes and for blocks
//	Files         direct blocks, the indirect block, and holes
//	Directories   arrays of entries; link counts
//	Pathnames     one name at a time, recursing for a symbolic link
//	Operations    what the server does for each request
//	Mounting      finding the free inodes and blocks
//
// Then the way to it from another process:
//
//	Messages      32 bytes each way
//	Server        one request at a time, until Shutdown
//	Library       the sixteen calls; descriptors and the current directory
//
// The lesson ends there. Shell, Checking, Host and Commands (with main) make it a program.
package main

import (
	"bufio"
	"bytes"
	"cmp"
	"container/list"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"net"
	"os"
	"os/exec"
	"os/signal"
	hostuser "os/user"       // these two leave the names user and filepath
	hostpath "path/filepath" // free for a student's file
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
	"unicode/utf8"
)

// ---- Definitions -----------------------------------------------------------

const (
	blockSize     = 512 // a block is one sector
	diskBlocks    = 1426
	inodeSize     = 64
	entrySize     = 32
	numDirect     = 12
	maxFileSize   = (numDirect + blockSize/4) * blockSize
	defaultInodes = 47
	maxInodes     = (diskBlocks-2)*blockSize/inodeSize - 1 // leaves the root one block

	maxName      = 30
	maxPath      = 255 // or 256 with the NUL that ends a C string
	maxSymlinks  = 20  // traversals for one pathname
	maxOpenFiles = 16  // for each client

	blockCacheSize = 32
	inodeCacheSize = 16
)

type (
	block    [blockSize]byte
	blockNum int32
	inodeNum int32
)

const (
	hole      blockNum = 0 // no file owns the boot block, so its number means "none"
	unused    inodeNum = 0 // likewise: the header stands where inode 0 would
	rootInode inodeNum = 1
)

type kind int16

const (
	kindFree kind = iota
	kindDir
	kindRegular
	kindSymlink
)

// An inode describes one file of any kind.
type inode struct {
	num      inodeNum // not stored: it is the inode's position on the disk
	kind     kind
	nlink    int   // the directory entries that lead here, "." and ".." too
	reuse    int32 // how many times this inode has been allocated
	size     int   // in bytes
	direct   [numDirect]blockNum
	indirect blockNum // a block that holds the numbers of the later blocks
}

// A handle is how a client remembers an open file or its current directory.
// The server does not know who holds one, so it may delete the file and give
// its inode to another. The reuse count tells the new file from the old.
type handle struct {
	inum  inodeNum
	reuse int32
}

func (ino inode) handle() handle { return handle{ino.num, ino.reuse} }

// A refusal is why a call fails, which a result of -1 alone would not say. It is
// plain text, so it is still the same error after crossing the socket.
type refusal string

func (r refusal) Error() string { return string(r) }

const (
	errBadPath    refusal = "pathname is empty or holds a NUL"
	errLongPath   refusal = "pathname is longer than 255 bytes"
	errLongName   refusal = "name is longer than 30 bytes"
	errSymlinks   refusal = "more than 20 symbolic links"
	errNotFound   refusal = "no such file or directory"
	errExists     refusal = "name already exists"
	errIsDir      refusal = "is a directory"
	errNotDir     refusal = "not a directory"
	errNotRegular refusal = "not a regular file"
	errNotSymlink refusal = "not a symbolic link"
	errNotEmpty   refusal = "directory is not empty"
	errDots       refusal = `cannot remove the root, "." or ".." (a final slash means ".")`
	errStale      refusal = "the open file or current directory no longer exists"
	errTooBig     refusal = "file or directory would be larger than 71680 bytes"
	errNoBlocks   refusal = "not enough free blocks"
	errNoInodes   refusal = "no free inode"
	errBadFD      refusal = "descriptor is not open"
	errNoFD       refusal = "all 16 descriptors are in use"
	errRange      refusal = "position or count is out of range"
	errWhence     refusal = "whence is not SEEK_SET, SEEK_CUR or SEEK_END"
	errBadOp      refusal = "unknown request"
)

// checkPath says why path cannot be a pathname, if it cannot.
func checkPath(path string) error {
	if path == "" || strings.Contains(path, "\x00") {
		return errBadPath
	}
	if len(path) > maxPath {
		return errLongPath
	}
	return nil
}

// blocksFor returns how many blocks it takes to hold size bytes.
func blocksFor(size int) int {
	return (size + blockSize - 1) / blockSize
}

// ---- Disk ------------------------------------------------------------------
//
//	block 0   block 1 ...                         firstData ... numBlocks-1
//	boot    | header, inode 1, inode 2, ...     | data and indirect blocks
//
//	header    0: numBlocks (4 bytes) | 4: numInodes (4) | 8: padding (56)
//	inode     0: type (2) | 2: nlink (2) | 4: reuse (4) | 8: size (4) |
//	          12: direct (12 x 4) | 60: indirect (4)
//
// Numbers are signed and little-endian.

var le = binary.LittleEndian

const headerBlock blockNum = 1

type header struct{ numBlocks, numInodes int }

// firstData is the first whole block after the header and the inodes.
func (h header) firstData() blockNum {
	return headerBlock + blockNum(blocksFor((1+h.numInodes)*inodeSize))
}

func (h header) isData(n blockNum) bool  { return n >= h.firstData() && int(n) < h.numBlocks }
func (h header) isInode(n inodeNum) bool { return n >= rootInode && int(n) <= h.numInodes }

func decodeHeader(b block) header {
	return header{int(int32(le.Uint32(b[0:]))), int(int32(le.Uint32(b[4:])))}
}

// inodePosition needs no table, because the header takes the place of inode 0.
func inodePosition(n inodeNum) (home blockNum, offset int) {
	at := int(n) * inodeSize
	return headerBlock + blockNum(at/blockSize), at % blockSize
}

func decodeInode(n inodeNum, b []byte) inode {
	ino := inode{
		num:      n,
		kind:     kind(le.Uint16(b[0:])),
		nlink:    int(int16(le.Uint16(b[2:]))),
		reuse:    int32(le.Uint32(b[4:])),
		size:     int(int32(le.Uint32(b[8:]))),
		indirect: blockNum(le.Uint32(b[60:])),
	}
	for i := range ino.direct {
		ino.direct[i] = blockNum(le.Uint32(b[12+4*i:]))
	}
	return ino
}

func (ino inode) encode() []byte {
	b := make([]byte, inodeSize)
	le.PutUint16(b[0:], uint16(ino.kind))
	le.PutUint16(b[2:], uint16(ino.nlink))
	le.PutUint32(b[4:], uint32(ino.reuse))
	le.PutUint32(b[8:], uint32(ino.size))
	for i, n := range ino.direct {
		le.PutUint32(b[12+4*i:], uint32(n))
	}
	le.PutUint32(b[60:], uint32(ino.indirect))
	return b
}

// A device holds the image: a file, or a copy of it in memory.
type device interface {
	io.ReaderAt
	io.WriterAt
	Sync() error
}

// The Yalnix disk never fails. If the host's does, the program ends.
type disk struct {
	device        device
	reads, writes int
}

func (d *disk) readSector(n blockNum) (b block) {
	d.reads++
	if _, err := d.device.ReadAt(b[:], int64(n)*blockSize); err != nil {
		log.Fatalf("cannot read sector %d: %q", n, err)
	}
	return b
}

func (d *disk) writeSector(n blockNum, b block) {
	d.writes++
	if _, err := d.device.WriteAt(b[:], int64(n)*blockSize); err != nil {
		log.Fatalf("cannot write sector %d: %q", n, err)
	}
}

func (d *disk) sync() {
	if err := d.device.Sync(); err != nil {
		log.Fatalf("cannot sync: %q", err)
	}
}

// ---- Caches ----------------------------------------------------------------
//
//	inode cache (16)  <-->  block cache (32)  <-->  disk
//
// A change goes no further right until it is evicted or synced. The caches
// hand out copies, so an eviction cannot pull an inode or a block from under
// an operation; the price is that every change must be put back.

// A cache keeps the values used most recently. A hash table finds one by its
// key, and a list keeps them in order of use.
type cache[K comparable, V any] struct {
	capacity     int
	load         func(K) V
	store        func(K, V)
	table        map[K]*list.Element
	order        list.List // of *cached, the most recent at the front
	hits, misses int       // of get
}

type cached[K comparable, V any] struct {
	key   K
	value V
	dirty bool
}

func newCache[K comparable, V any](capacity int, load func(K) V, store func(K, V)) *cache[K, V] {
	return &cache[K, V]{capacity: capacity, load: load, store: store, table: map[K]*list.Element{}}
}

func (c *cache[K, V]) get(key K) V {
	item, found := c.use(key)
	if found {
		c.hits++
	} else {
		c.misses++
		item.value = c.load(key)
	}
	return item.value
}

// put need not load the old value, since it replaces the whole of it.
func (c *cache[K, V]) put(key K, value V) {
	item, _ := c.use(key)
	item.value, item.dirty = value, true
}

// use moves key's item to the front, or makes an empty one there.
func (c *cache[K, V]) use(key K) (item *cached[K, V], found bool) {
	if e := c.table[key]; e != nil {
		c.order.MoveToFront(e)
		return e.Value.(*cached[K, V]), true
	}
	if c.order.Len() == c.capacity {
		oldest := c.order.Remove(c.order.Back()).(*cached[K, V])
		c.writeBack(oldest)
		delete(c.table, oldest.key)
	}
	item = &cached[K, V]{key: key}
	c.table[key] = c.order.PushFront(item)
	return item, false
}

func (c *cache[K, V]) writeBack(item *cached[K, V]) {
	if item.dirty {
		c.store(item.key, item.value)
		item.dirty = false
	}
}

// flush writes back what is dirty. Everything stays cached, in the same order.
func (c *cache[K, V]) flush() {
	for e := c.order.Back(); e != nil; e = e.Prev() {
		c.writeBack(e.Value.(*cached[K, V]))
	}
}

// A fileSystem is all that the server keeps in memory.
type fileSystem struct {
	header
	freeInodes []inodeNum // in both lists, the last to be freed is the first to be taken
	freeBlocks []blockNum
	inodes     *cache[inodeNum, inode]
	blocks     *cache[blockNum, block]
	disk       *disk
}

func newFileSystem(dev device) *fileSystem {
	fs := &fileSystem{disk: &disk{device: dev}}
	fs.inodes = newCache(inodeCacheSize, fs.loadInode, fs.storeInode)
	fs.blocks = newCache(blockCacheSize, fs.disk.readSector, fs.disk.writeSector)
	return fs
}

// sync flushes the inodes first, because doing so dirties blocks.
func (fs *fileSystem) sync() {
	fs.inodes.flush()
	fs.blocks.flush()
	fs.disk.sync()
}

func (fs *fileSystem) loadInode(n inodeNum) inode {
	home, offset := inodePosition(n)
	b := fs.blocks.get(home)
	return decodeInode(n, b[offset:])
}

// storeInode writes to the block cache, not the disk. Eight inodes share a
// block, so changes to all of them may cost a single write.
func (fs *fileSystem) storeInode(n inodeNum, ino inode) {
	home, offset := inodePosition(n)
	fs.patch(home, offset, ino.encode())
}

// patch changes part of a block. If that is all of it, nothing need be read.
func (fs *fileSystem) patch(n blockNum, offset int, data []byte) {
	var b block
	if len(data) < blockSize {
		b = fs.blocks.get(n)
	}
	copy(b[offset:], data)
	fs.blocks.put(n, b)
}

func (fs *fileSystem) wipeFrom(n blockNum, offset int) {
	fs.patch(n, offset, make([]byte, blockSize-offset))
}

// ---- Files -----------------------------------------------------------------
//
//	block of the file    0 ... 11        12 ... 139
//	its number is in     the inode       the indirect block, 4 bytes each
//
// Any of these numbers may be a hole, which reads as zeros, and so may the
// indirect block's own. Only the size says how many of them count: beyond it,
// a disk from another server may hold anything, in numbers and in data.
//
// A function here that takes a *inode changes it and puts it back in the cache.

const theIndirect = -1 // in place of a block of the file: its indirect block

func (ino inode) hasIndirect() bool {
	return blocksFor(ino.size) > numDirect && ino.indirect != hole
}

// blockAt returns the number of block i of a file.
func (fs *fileSystem) blockAt(ino inode, i int) blockNum {
	switch {
	case i >= blocksFor(ino.size):
		return hole
	case i < numDirect:
		return ino.direct[i]
	case !ino.hasIndirect():
		return hole
	}
	numbers := fs.blocks.get(ino.indirect)
	return blockNum(le.Uint32(numbers[4*(i-numDirect):]))
}

// setBlock makes n block i of a file, which must have a place for the number.
func (fs *fileSystem) setBlock(ino *inode, i int, n blockNum) {
	switch {
	case i == theIndirect:
		ino.indirect = n
	case i < numDirect:
		ino.direct[i] = n
	default:
		fs.patch(ino.indirect, 4*(i-numDirect), le.AppendUint32(nil, uint32(n)))
	}
	fs.inodes.put(ino.num, *ino)
}

// readAt returns count bytes, or as many as there are before the end.
func (fs *fileSystem) readAt(ino inode, offset, count int) []byte {
	data := make([]byte, max(0, min(count, ino.size-offset)))
	for done := 0; done < len(data); {
		at := offset + done
		var b block
		if n := fs.blockAt(ino, at/blockSize); n != hole {
			b = fs.blocks.get(n)
		}
		done += copy(data[done:], b[at%blockSize:])
	}
	return data
}

func (fs *fileSystem) readAll(ino inode) []byte { return fs.readAt(ino, 0, ino.size) }

// checkRoom says whether count bytes, at least one, can be written at offset
// with spare blocks left over.
func (fs *fileSystem) checkRoom(ino inode, offset, count, spare int) error {
	if offset > maxFileSize-count {
		return errTooBig
	}
	need, end := spare, blocksFor(offset+count)
	for i := offset / blockSize; i < end; i++ {
		if fs.blockAt(ino, i) == hole {
			need++
		}
	}
	if end > numDirect && !ino.hasIndirect() {
		need++ // the indirect block itself
	}
	if need > len(fs.freeBlocks) {
		return errNoBlocks
	}
	return nil
}

// writeAt cannot fail: its caller has been through checkRoom.
func (fs *fileSystem) writeAt(ino *inode, offset int, data []byte) {
	if end := offset + len(data); end > ino.size {
		fs.grow(ino, end)
	}
	for len(data) > 0 {
		i := offset / blockSize
		if i >= numDirect && ino.indirect == hole {
			fs.setBlock(ino, theIndirect, fs.allocBlock())
		}
		n := fs.blockAt(*ino, i)
		if n == hole {
			n = fs.allocBlock()
			fs.setBlock(ino, i, n)
		}
		count := min(len(data), blockSize-offset%blockSize)
		fs.patch(n, offset%blockSize, data[:count])
		offset, data = offset+count, data[count:]
	}
}

// grow adds a hole to the end of a file. Whatever lay beyond the old size is
// about to count, so it is wiped: the last block's tail, and the later numbers.
func (fs *fileSystem) grow(ino *inode, size int) {
	if last := fs.blockAt(*ino, ino.size/blockSize); last != hole {
		fs.wipeFrom(last, ino.size%blockSize)
	}
	if used := blocksFor(ino.size); used <= numDirect {
		clear(ino.direct[used:])
		ino.indirect = hole
	} else if ino.hasIndirect() && blocksFor(size) > used {
		fs.wipeFrom(ino.indirect, 4*(used-numDirect))
	}
	ino.size = size
	fs.inodes.put(ino.num, *ino)
}

// truncate frees all of a file's blocks.
func (fs *fileSystem) truncate(ino *inode) {
	for i := range blocksFor(ino.size) {
		if n := fs.blockAt(*ino, i); n != hole {
			fs.freeBlocks = slices.Insert(fs.freeBlocks, 0, n)
		}
	}
	if ino.hasIndirect() {
		fs.freeBlocks = slices.Insert(fs.freeBlocks, 0, ino.indirect)
	}
	ino.size, ino.direct, ino.indirect = 0, [numDirect]blockNum{}, hole
	fs.inodes.put(ino.num, *ino)
}

// allocBlock zeros the block, or a deleted file would show through the new one.
func (fs *fileSystem) allocBlock() blockNum {
	n := fs.freeBlocks[0]
	fs.freeBlocks = fs.freeBlocks[1:]
	fs.blocks.put(n, block{})
	return n
}

// allocInode keeps nothing of the inode's last life but the count of its lives.
func (fs *fileSystem) allocInode(k kind) inode {
	n := fs.freeInodes[0]
	fs.freeInodes = fs.freeInodes[1:]
	return inode{num: n, kind: k, reuse: fs.inodes.get(n).reuse + 1}
}

// freeInode leaves the reuse count in the free inode, for its next life.
func (fs *fileSystem) freeInode(ino *inode) {
	ino.kind = kindFree
	fs.truncate(ino)
	fs.freeInodes = slices.Insert(fs.freeInodes, 0, ino.num)
}

// ---- Directories -----------------------------------------------------------
//
// A directory is a file of entries. It never shrinks: a removed entry stays,
// marked unused, until a new name takes it.
//
//	0: inode number (2 bytes) | 2: name (30), padded with NULs if it is shorter

type entry struct {
	inum inodeNum
	name string
}

func (e entry) inUse() bool { return e.inum != unused }

// decodeEntry ends a name at its first NUL. Another server may have left anything after it.
func decodeEntry(b []byte) entry {
	name, _, _ := bytes.Cut(b[2:entrySize], []byte{0})
	return entry{inodeNum(int16(le.Uint16(b))), string(name)}
}

func (e entry) encode() []byte {
	b := make([]byte, entrySize)
	le.PutUint16(b, uint16(e.inum))
	copy(b[2:], e.name)
	return b
}

// entries returns the slots, used or not, in count bytes of a directory.
func (fs *fileSystem) entries(dir inode, offset, count int) []entry {
	data := fs.readAt(dir, offset, count)
	entries := make([]entry, len(data)/entrySize)
	for i := range entries {
		entries[i] = decodeEntry(data[i*entrySize:])
	}
	return entries
}

func (fs *fileSystem) writeEntry(dir *inode, slot int, e entry) {
	fs.writeAt(dir, slot*entrySize, e.encode())
}

// search finds name or else the first unused slot, which may be a new last one.
// It reads a block at a time, and none after the one that holds the name.
func (fs *fileSystem) search(dir inode, name string) (slot int, inum inodeNum) {
	free := dir.size / entrySize
	for offset := 0; offset < dir.size; offset += blockSize {
		for _, e := range fs.entries(dir, offset, blockSize) {
			if !e.inUse() {
				free = min(free, slot)
			} else if e.name == name {
				return slot, e.inum
			}
			slot++
		}
	}
	return free, unused
}

// An operation changes nlink only through addEntry and removeEntry, so it is
// always the number of entries. For ".", dir and ino must be the same pointer.
// The count cannot overflow its 16 bits: the disk has no room for so many.
func (fs *fileSystem) addEntry(dir *inode, slot int, name string, ino *inode) {
	fs.writeEntry(dir, slot, entry{ino.num, name})
	ino.nlink++
	fs.inodes.put(ino.num, *ino)
}

func (fs *fileSystem) removeEntry(dir *inode, slot int, ino *inode) {
	fs.writeEntry(dir, slot, entry{inum: unused})
	ino.nlink--
	fs.inodes.put(ino.num, *ino)
	if ino.nlink == 0 {
		fs.freeInode(ino)
	}
}

// A place is where a name stands in a directory, or where it would be put.
type place struct {
	dir  inode
	slot int
	name string
	file inode // of kindFree if the name is not there
}

// newFile makes an empty file at a vacant place, once it is sure that the
// caller will find room to write size bytes to it.
func (fs *fileSystem) newFile(p *place, k kind, size int) error {
	if len(fs.freeInodes) == 0 {
		return errNoInodes
	}
	if err := fs.checkRoom(p.dir, p.slot*entrySize, entrySize, blocksFor(size)); err != nil {
		return err
	}
	p.file = fs.allocInode(k)
	fs.addEntry(&p.dir, p.slot, p.name, &p.file)
	return nil
}

// ---- Pathnames -------------------------------------------------------------
//
// A symbolic link is followed wherever it stands in a pathname, except at the
// end: there only Open, ChDir and Create follow it. One count of traversals is
// shared by all the recursion for a pathname, which is what ends a loop.
//
// If b is a link to x/y, then opening /a/b/c goes:
//
//	walk /a/b/c from the root    finds a, then b, a link
//	    walk x/y from a          finds x, then y
//	                             and the outer walk finds c in y
//
// "." and ".." need no code here: they are entries like any other.

// A rule says what is asked of a name. An operation chooses the rule for the last.
type rule int

const (
	followed rule = iota // it must exist, and a link is followed: as for every earlier name
	existing             // it must exist, and a link is not followed
	vacant               // it must not exist
	optional             // vacant or else followed, so unlike in Unix a dangling link is an error
)

// inodeOf checks a handle, which is only a client's word. The root is never
// freed, so it needs no reuse count, and a new client can start there.
func (fs *fileSystem) inodeOf(h handle) (inode, error) {
	if !fs.isInode(h.inum) {
		return inode{}, errStale
	}
	ino := fs.inodes.get(h.inum)
	if ino.kind == kindFree || (ino.reuse != h.reuse && h.inum != rootInode) {
		return inode{}, errStale
	}
	return ino, nil
}

// splitPath returns the names in a pathname; there is always at least one.
//
//	a/b       [a b]
//	//a//b/   [a b .]
//	/         [.]
func splitPath(path string) []string {
	if strings.HasSuffix(path, "/") {
		path += "."
	}
	return strings.FieldsFunc(path, func(c rune) bool { return c == '/' })
}

// walk returns the place that a pathname leads to.
func (fs *fileSystem) walk(start handle, path string, last rule, traversals *int) (place, error) {
	if err := checkPath(path); err != nil {
		return place{}, err
	}
	if path[0] == '/' {
		start = handle{inum: rootInode}
	}
	dir, err := fs.inodeOf(start)
	if err != nil {
		return place{}, err
	}
	names := splitPath(path)
	for ; len(names) > 1; names = names[1:] {
		p, err := fs.step(dir, names[0], followed, traversals)
		if err != nil {
			return place{}, err
		}
		dir = p.file
	}
	return fs.step(dir, names[0], last, traversals)
}

// step looks up one name. A link's relative target starts in the link's own directory.
func (fs *fileSystem) step(dir inode, name string, want rule, traversals *int) (place, error) {
	if dir.kind != kindDir {
		return place{}, errNotDir
	}
	if len(name) > maxName {
		return place{}, errLongName
	}
	slot, inum := fs.search(dir, name)
	switch {
	case inum == unused && (want == vacant || want == optional):
		return place{dir, slot, name, inode{}}, nil
	case inum == unused:
		return place{}, errNotFound
	case want == vacant:
		return place{}, errExists
	}
	file := fs.inodes.get(inum)
	if file.kind != kindSymlink || want == existing {
		return place{dir, slot, name, file}, nil
	}
	*traversals++
	if *traversals > maxSymlinks {
		return place{}, errSymlinks
	}
	return fs.walk(dir.handle(), string(fs.readAll(file)), followed, traversals)
}

// locate begins a walk, with no links traversed yet.
func (fs *fileSystem) locate(start handle, path string, last rule) (place, error) {
	return fs.walk(start, path, last, new(int))
}

// ---- Operations ------------------------------------------------------------
//
// Each operation finishes refusing before it changes anything, and counts the
// blocks that it will need among its checks. So a failed call leaks nothing,
// and nothing is ever undone. No write commits, though: changes reach the disk
// in whatever order the caches evict them, and only a Sync makes it consistent.

// An op is the number of a kind of request. There are fewer of them than calls:
// Close needs none, ChDir is an Open, and Seek at most a Read of nothing.
type op int32

type request struct {
	op            op
	at            handle // the file to read or write; otherwise the current directory
	offset, count int
	path          string
	oldPath       string // for Link and SymLink
	data          []byte // for Write
}

type reply struct {
	file inode  // the one that the request was about; a client is not sent its blocks
	data []byte // for Read and ReadLink
}

type handler func(fs *fileSystem, r request) (reply, error)

var handlers = map[op]handler{}

// operation enters a handler in the table, under the number that a client sends.
func operation(number op, h handler) op {
	handlers[number] = h
	return number
}

// perform carries out one request. Every number in it is checked before use.
func (fs *fileSystem) perform(r request) (reply, error) {
	if h := handlers[r.op]; h != nil {
		return h(fs, r)
	}
	return reply{}, errBadOp
}

var opOpen = operation(1, func(fs *fileSystem, r request) (reply, error) {
	p, err := fs.locate(r.at, r.path, followed)
	return reply{file: p.file}, err
})

// Create keeps an existing file's inode and reuse count, so its other names and
// its open descriptors all see the emptied file.
var opCreate = operation(2, func(fs *fileSystem, r request) (reply, error) {
	p, err := fs.locate(r.at, r.path, optional)
	if err != nil {
		return reply{}, err
	}
	switch p.file.kind {
	case kindDir:
		return reply{}, errIsDir
	case kindFree:
		err = fs.newFile(&p, kindRegular, 0)
	default:
		fs.truncate(&p.file)
	}
	return reply{file: p.file}, err
})

// Read accepts a directory too: reading its entries is how a client lists it.
var opRead = operation(3, func(fs *fileSystem, r request) (reply, error) {
	ino, err := fs.inodeOf(r.at)
	if err != nil {
		return reply{}, err
	}
	if r.offset < 0 || r.count < 0 {
		return reply{}, errRange
	}
	return reply{ino, fs.readAt(ino, r.offset, r.count)}, nil
})

// Write is for regular files only, since the server believes what the others hold.
var opWrite = operation(4, func(fs *fileSystem, r request) (reply, error) {
	ino, err := fs.inodeOf(r.at)
	switch {
	case err != nil:
		return reply{}, err
	case ino.kind != kindRegular:
		return reply{}, errNotRegular
	case r.offset < 0:
		return reply{}, errRange
	case len(r.data) == 0: // even beyond the end, this leaves the size alone
		return reply{file: ino}, nil
	}
	if err := fs.checkRoom(ino, r.offset, len(r.data), 0); err != nil {
		return reply{}, err
	}
	fs.writeAt(&ino, r.offset, r.data)
	return reply{file: ino}, nil
})

// Link gives a file another name. If oldPath is a symbolic link, the link gets it.
var opLink = operation(5, func(fs *fileSystem, r request) (reply, error) {
	old, err := fs.locate(r.at, r.oldPath, existing)
	if err != nil {
		return reply{}, err
	}
	if old.file.kind == kindDir { // with two names, it could be its own ancestor
		return reply{}, errIsDir
	}
	p, err := fs.locate(r.at, r.path, vacant)
	if err != nil {
		return reply{}, err
	}
	if err := fs.checkRoom(p.dir, p.slot*entrySize, entrySize, 0); err != nil {
		return reply{}, err
	}
	fs.addEntry(&p.dir, p.slot, p.name, &old.file)
	return reply{}, nil
})

// Unlink cannot put off freeing a file until it is closed, as Unix does, for the
// server does not know that it is open. Its holders find out at their next call.
var opUnlink = operation(6, func(fs *fileSystem, r request) (reply, error) {
	p, err := fs.locate(r.at, r.path, existing)
	if err != nil {
		return reply{}, err
	}
	if p.file.kind == kindDir {
		return reply{}, errIsDir
	}
	fs.removeEntry(&p.dir, p.slot, &p.file)
	return reply{}, nil
})

// SymLink stores the target as the link's data. It need not exist until it is used.
var opSymLink = operation(7, func(fs *fileSystem, r request) (reply, error) {
	if err := checkPath(r.oldPath); err != nil {
		return reply{}, err
	}
	p, err := fs.locate(r.at, r.path, vacant)
	if err != nil {
		return reply{}, err
	}
	if err := fs.newFile(&p, kindSymlink, len(r.oldPath)); err != nil {
		return reply{}, err
	}
	fs.writeAt(&p.file, 0, []byte(r.oldPath))
	return reply{}, nil
})

var opReadLink = operation(8, func(fs *fileSystem, r request) (reply, error) {
	p, err := fs.locate(r.at, r.path, existing)
	if err != nil {
		return reply{}, err
	}
	if p.file.kind != kindSymlink {
		return reply{}, errNotSymlink
	}
	return reply{p.file, fs.readAll(p.file)}, nil
})

// MkDir makes three entries, and each is a link:
//
//	the name, in the parent   the new directory's nlink becomes 1
//	"."                       and then 2
//	".."                      the parent's nlink goes up by 1
var opMkDir = operation(9, func(fs *fileSystem, r request) (reply, error) {
	p, err := fs.locate(r.at, r.path, vacant)
	if err != nil {
		return reply{}, err
	}
	if err := fs.newFile(&p, kindDir, 2*entrySize); err != nil {
		return reply{}, err
	}
	fs.addEntry(&p.file, 0, ".", &p.file)
	fs.addEntry(&p.file, 1, "..", &p.dir)
	return reply{}, nil
})

// RmDir removes the same three entries. The last of them frees the directory.
var opRmDir = operation(10, func(fs *fileSystem, r request) (reply, error) {
	p, err := fs.locate(r.at, r.path, existing)
	switch {
	case err != nil:
		return reply{}, err
	case p.file.kind != kindDir:
		return reply{}, errNotDir
	case p.name == "." || p.name == "..": // the root has no other names
		return reply{}, errDots
	case slices.ContainsFunc(fs.entries(p.file, 2*entrySize, p.file.size), entry.inUse): // after the dots
		return reply{}, errNotEmpty
	}
	fs.removeEntry(&p.file, 1, &p.dir)
	fs.removeEntry(&p.file, 0, &p.file)
	fs.removeEntry(&p.dir, p.slot, &p.file)
	return reply{}, nil
})

var opStat = operation(11, func(fs *fileSystem, r request) (reply, error) {
	p, err := fs.locate(r.at, r.path, existing)
	return reply{file: p.file}, err
})

// Sync returns when every change so far, by any client, is on the disk.
var opSync = operation(12, func(fs *fileSystem, _ request) (reply, error) {
	fs.sync()
	return reply{}, nil
})

// To the file system, Shutdown is a Sync. The server does the rest.
var opShutdown = operation(13, handlers[opSync])

// ---- Mounting --------------------------------------------------------------
//
// The disk holds no free lists: what no inode claims is free. The server believes
// every number that it reads, so it is given only a disk that has passed Checking.

func mount(dev device) *fileSystem {
	fs := newFileSystem(dev)
	fs.header = decodeHeader(fs.blocks.get(headerBlock))
	claimed := map[blockNum]bool{}
	for n := rootInode; fs.isInode(n); n++ {
		ino := fs.inodes.get(n)
		if ino.kind == kindFree {
			fs.freeInodes = append(fs.freeInodes, n)
			continue
		}
		for i := range blocksFor(ino.size) {
			claimed[fs.blockAt(ino, i)] = true
		}
		if ino.hasIndirect() {
			claimed[ino.indirect] = true
		}
	}
	for n := fs.firstData(); fs.isData(n); n++ {
		if !claimed[n] {
			fs.freeBlocks = append(fs.freeBlocks, n)
		}
	}
	return fs
}

// ---- Messages --------------------------------------------------------------
//
// Under the Yalnix kernel, a client sends a message of 32 bytes and waits for a
// reply of the same size. Anything longer goes by pointer, and the server asks the
// kernel to copy it from or to the client's memory. Here a connection carries one
// request and its reply, each eight little-endian numbers. The last three are
// lengths in place of pointers, and the bytes that they count come next.
//
//	request   op    inum   reuse  offset  count | path     oldPath  data
//	reply     inum  reuse  type   size    nlink | refusal  (empty)  data

type message struct {
	numbers [5]int32
	parts   [3][]byte
}

func (m message) writeTo(w io.Writer) error {
	head := m.numbers[:]
	for _, part := range m.parts {
		head = append(head, int32(len(part)))
	}
	b, _ := binary.Append(nil, le, head) // which can encode any []int32
	_, err := w.Write(append(b, slices.Concat(m.parts[:]...)...))
	return err
}

// readMessage returns a bare io.EOF only if nothing at all was sent.
func readMessage(r io.Reader) (message, error) {
	var head [8]int32
	if err := binary.Read(r, le, &head); err != nil {
		return message{}, err
	}
	m := message{numbers: [5]int32(head[:5])}
	for i, length := range head[5:] {
		if length < 0 || length > maxFileSize {
			return message{}, fmt.Errorf("length %d is not 0 to %d", length, maxFileSize)
		}
		m.parts[i] = make([]byte, length)
		if n, err := io.ReadFull(r, m.parts[i]); err != nil {
			return message{}, fmt.Errorf("only %d of %d bytes came: %w", n, length, err)
		}
	}
	return m, nil
}

// dial gives one answer for a missing socket and for a stale one.
func dial(socket string) (net.Conn, error) {
	conn, err := net.Dial("unix", socket)
	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ECONNREFUSED) {
		return nil, errors.New("no server is running; start one with yfs serve")
	}
	return conn, err
}

// send is the client's side: it blocks until the server has replied.
func send(socket string, r request) (reply, error) {
	if len(r.path) > maxPath || len(r.oldPath) > maxPath {
		return reply{}, errLongPath
	}
	if len(r.data) > maxFileSize {
		return reply{}, errTooBig
	}
	conn, err := dial(socket)
	if err != nil {
		return reply{}, err
	}
	defer conn.Close()
	m := message{
		[5]int32{int32(r.op), int32(r.at.inum), r.at.reuse, int32(r.offset), int32(r.count)},
		[3][]byte{[]byte(r.path), []byte(r.oldPath), r.data},
	}
	if err := m.writeTo(conn); err != nil {
		return reply{}, fmt.Errorf("the server did not take the request: %w", err)
	}
	if m, err = readMessage(conn); err != nil {
		return reply{}, fmt.Errorf("the server did not reply: %w", err)
	}
	if len(m.parts[0]) > 0 {
		return reply{}, refusal(m.parts[0])
	}
	n := m.numbers
	file := inode{num: inodeNum(n[0]), reuse: n[1], kind: kind(n[2]), size: int(n[3]), nlink: int(n[4])}
	return reply{file, m.parts[2]}, nil
}

// answer is the server's side: it turns a request's message into its reply's.
func (fs *fileSystem) answer(m message) message {
	n := m.numbers
	r, err := fs.perform(request{
		op: op(n[0]), at: handle{inodeNum(n[1]), n[2]}, offset: int(n[3]), count: int(n[4]),
		path: string(m.parts[0]), oldPath: string(m.parts[1]), data: m.parts[2],
	})
	if err != nil {
		return message{parts: [3][]byte{0: []byte(err.Error())}}
	}
	f := r.file
	return message{[5]int32{int32(f.num), f.reuse, int32(f.kind), int32(f.size), int32(f.nlink)}, [3][]byte{2: r.data}}
}

// ---- Server ----------------------------------------------------------------
//
// The server finishes one request before it takes the next, which is why nothing
// above has a lock. A goroutine for each connection does the Yalnix kernel's part,
// the waiting, so a client that stalls or hangs up delays no other.

const patience = 5 * time.Second // how long a client may take to send, and to receive

type server struct {
	turn     sync.Mutex // held through each request, and for good once stopped
	fs       *fileSystem
	image    io.Closer
	listener net.Listener
	replies  sync.WaitGroup // those still on their way
}

// serve returns when the server has stopped and its last replies have gone.
func (s *server) serve() {
	for {
		conn, err := s.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			s.replies.Wait()
			return
		case err != nil: // out of descriptors, most likely; deadlines will free some
			log.Printf("pausing: %v", err)
			time.Sleep(100 * time.Millisecond)
		default:
			go s.receive(conn)
		}
	}
}

// receive takes its turn only when the whole request has come, so a client that
// dies in the middle of a Write has written nothing.
func (s *server) receive(conn net.Conn) {
	defer conn.Close()
	conn.SetReadDeadline(time.Now().Add(patience))
	m, err := readMessage(conn)
	if err != nil {
		if err != io.EOF {
			log.Printf("request dropped: %v", err)
		}
		return
	}
	s.turn.Lock()
	s.replies.Add(1)
	defer s.replies.Done()
	answer := s.fs.answer(m)
	if op(m.numbers[0]) == opShutdown {
		s.stop("Shutdown") // before the reply, so that the caller finds the image free
	} else {
		s.turn.Unlock()
	}
	conn.SetWriteDeadline(time.Now().Add(patience))
	if err := answer.writeTo(conn); err != nil { // the call stands all the same
		log.Printf("reply not delivered: %v", err)
	}
}

// stop needs the turn, and a synced disk. It gives up the socket and only then the
// image's lock: in the other order it could remove the socket of the next server.
func (s *server) stop(why string) {
	log.Printf("shutting down (%s)", why)
	log.Printf("inode cache: %d hits, %d misses", s.fs.inodes.hits, s.fs.inodes.misses)
	log.Printf("block cache: %d hits, %d misses", s.fs.blocks.hits, s.fs.blocks.misses)
	log.Printf("disk: %d reads, %d writes", s.fs.disk.reads, s.fs.disk.writes)
	s.listener.Close()
	s.image.Close()
}

// ---- Library ---------------------------------------------------------------
//
// All that is known about a client is kept here, in its own process, and each
// request carries the part that it needs. So a client may vanish without a
// word, and the server may even be restarted between two of its calls.
//
// A call that returns a number returns -1 with its error, as in Unix. So a program
// that overlooks a failed Open holds no descriptor, where 0 may be another file's.

// A client is one process's copy of the library.
type client struct {
	send  func(request) (reply, error)
	cwd   handle
	files [maxOpenFiles]*openFile // by descriptor; nil if not open
}

// Each descriptor has its own position, even if another is open on the same file.
type openFile struct {
	handle   handle
	position int
}

type stat struct {
	inum        inodeNum
	kind        kind
	size, nlink int
}

func newClient(send func(request) (reply, error)) *client {
	return &client{send: send, cwd: handle{inum: rootInode}}
}

// ask sends a request about a pathname.
func (c *client) ask(op op, path string) (reply, error) {
	return c.send(request{op: op, at: c.cwd, path: path})
}

// tell sends a request whose reply says only whether it was refused.
func (c *client) tell(op op, path, oldPath string) error {
	_, err := c.send(request{op: op, at: c.cwd, path: path, oldPath: oldPath})
	return err
}

func (c *client) file(fd int) (*openFile, error) {
	if fd < 0 || fd >= maxOpenFiles || c.files[fd] == nil {
		return nil, errBadFD
	}
	return c.files[fd], nil
}

// Open returns the lowest free descriptor, open on a file or directory.
func (c *client) Open(path string) (int, error) { return c.open(opOpen, path) }

// Create is like Open, but first makes the file, or empties it if it exists.
func (c *client) Create(path string) (int, error) { return c.open(opCreate, path) }

// open finds the descriptor first, so that a Create that fails empties nothing.
func (c *client) open(op op, path string) (int, error) {
	fd := slices.Index(c.files[:], nil)
	if fd < 0 {
		return -1, errNoFD
	}
	answer, err := c.ask(op, path)
	if err != nil {
		return -1, err
	}
	c.files[fd] = &openFile{handle: answer.file.handle()}
	return fd, nil
}

// Close sends nothing: the server never knew that the file was open.
func (c *client) Close(fd int) error {
	if _, err := c.file(fd); err != nil {
		return err
	}
	c.files[fd] = nil
	return nil
}

// Read fills buf, or as much as the file has left; at the end it returns 0.
func (c *client) Read(fd int, buf []byte) (int, error) {
	f, err := c.file(fd)
	if err != nil {
		return -1, err
	}
	answer, err := c.send(request{op: opRead, at: f.handle, offset: f.position, count: min(len(buf), maxFileSize)})
	if err != nil {
		return -1, err
	}
	n := copy(buf, answer.data)
	f.position += n
	return n, nil
}

// Write writes all of data or, if it fails, none.
func (c *client) Write(fd int, data []byte) (int, error) {
	f, err := c.file(fd)
	if err != nil {
		return -1, err
	}
	if _, err := c.send(request{op: opWrite, at: f.handle, offset: f.position, data: data}); err != nil {
		return -1, err
	}
	f.position += len(data)
	return len(data), nil
}

// Seek returns the new position, which may lie beyond the end of the file.
func (c *client) Seek(fd, offset, whence int) (int, error) {
	f, err := c.file(fd)
	if err != nil {
		return -1, err
	}
	var from int
	switch whence {
	case io.SeekStart:
		from = 0
	case io.SeekCurrent:
		from = f.position
	case io.SeekEnd: // another client may have moved the end; any reply gives the size
		answer, err := c.send(request{op: opRead, at: f.handle, count: 0})
		if err != nil {
			return -1, err
		}
		from = answer.file.size
	default:
		return -1, errWhence
	}
	if offset < -from || offset > math.MaxInt32-from { // a message holds 32-bit numbers
		return -1, errRange
	}
	f.position = from + offset
	return f.position, nil
}

// ReadLink copies as much of a symbolic link's target as fits in buf.
func (c *client) ReadLink(path string, buf []byte) (int, error) {
	answer, err := c.ask(opReadLink, path)
	if err != nil {
		return -1, err
	}
	return copy(buf, answer.data), nil
}

// ChDir sets where relative pathnames start. To the server it is an Open.
func (c *client) ChDir(path string) error {
	answer, err := c.ask(opOpen, path)
	if err != nil {
		return err
	}
	if answer.file.kind != kindDir {
		return errNotDir
	}
	c.cwd = answer.file.handle()
	return nil
}

// Stat describes a file; for a symbolic link, the link itself.
func (c *client) Stat(path string) (stat, error) {
	answer, err := c.ask(opStat, path)
	return stat{answer.file.num, answer.file.kind, answer.file.size, answer.file.nlink}, err
}

// The rest keep nothing in the client. Operations says what each one does.

func (c *client) Link(oldPath, path string) error    { return c.tell(opLink, path, oldPath) }
func (c *client) SymLink(oldPath, path string) error { return c.tell(opSymLink, path, oldPath) }
func (c *client) Unlink(path string) error           { return c.tell(opUnlink, path, "") }
func (c *client) MkDir(path string) error            { return c.tell(opMkDir, path, "") }
func (c *client) RmDir(path string) error            { return c.tell(opRmDir, path, "") }
func (c *client) Sync() error                        { return c.tell(opSync, "", "") }
func (c *client) Shutdown() error                    { return c.tell(opShutdown, "", "") }

// ---- Shell -----------------------------------------------------------------
//
// Each call prints a number, which is -1 if it failed, then anything that it fetched:
//
//	Create "my notes"       0
//	Write 0 "hi\n"          3
//	Seek 0 -2 SEEK_END      1
//	Read 0 100              2 "i\n"
//	Stat /nothing           -1 no such file or directory

// args has room for the arguments of any call.
type args struct {
	path, oldPath      string
	fd, offset, whence int
	buf                []byte // DATA to write, or COUNT bytes to read into
}

// set takes word as the value of one parameter of a form.
func (a *args) set(param, word string) (err error) {
	switch param {
	case "PATH", "NEW":
		a.path = word
	case "OLD":
		a.oldPath = word
	case "DATA":
		a.buf = []byte(word)
	case "FD":
		a.fd, err = parseNumber(param, word)
	case "OFFSET":
		a.offset, err = parseNumber(param, word)
	case "COUNT":
		var count int
		if count, err = parseNumber(param, word); count < 0 {
			return errRange
		}
		a.buf = make([]byte, min(count, maxFileSize))
	case "WHENCE":
		a.whence = slices.Index([]string{"SEEK_SET", "SEEK_CUR", "SEEK_END"}, strings.ToUpper(word))
		if a.whence < 0 {
			a.whence, err = parseNumber(param, word)
		}
	}
	return err
}

func parseNumber(param, word string) (int, error) {
	n, err := strconv.ParseInt(word, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%s %.40q is not a 32-bit number", param, word)
	}
	return int(n), nil
}

// show gives the result of a call that read n bytes into buf.
func (a args) show(n int, err error) (any, error) {
	return fmt.Sprintf("%d %q", n, a.buf[:max(n, 0)]), err
}

func showStat(c *client, a args) (any, error) {
	st, err := c.Stat(a.path)
	return fmt.Sprintf("0 inum=%d type=%d size=%d nlink=%d", st.inum, st.kind, st.size, st.nlink), err
}

// calls gives each call's form, which is also its grammar and its line of usage.
var calls = []struct {
	form string
	run  func(c *client, a args) (any, error)
}{
	{"Open PATH", func(c *client, a args) (any, error) { return c.Open(a.path) }},
	{"Create PATH", func(c *client, a args) (any, error) { return c.Create(a.path) }},
	{"Close FD", func(c *client, a args) (any, error) { return 0, c.Close(a.fd) }},
	{"Read FD COUNT", func(c *client, a args) (any, error) { return a.show(c.Read(a.fd, a.buf)) }},
	{"Write FD DATA", func(c *client, a args) (any, error) { return c.Write(a.fd, a.buf) }},
	{"Seek FD OFFSET WHENCE", func(c *client, a args) (any, error) { return c.Seek(a.fd, a.offset, a.whence) }},
	{"Link OLD NEW", func(c *client, a args) (any, error) { return 0, c.Link(a.oldPath, a.path) }},
	{"Unlink PATH", func(c *client, a args) (any, error) { return 0, c.Unlink(a.path) }},
	{"SymLink OLD NEW", func(c *client, a args) (any, error) { return 0, c.SymLink(a.oldPath, a.path) }},
	{"ReadLink PATH COUNT", func(c *client, a args) (any, error) { return a.show(c.ReadLink(a.path, a.buf)) }},
	{"MkDir PATH", func(c *client, a args) (any, error) { return 0, c.MkDir(a.path) }},
	{"RmDir PATH", func(c *client, a args) (any, error) { return 0, c.RmDir(a.path) }},
	{"ChDir PATH", func(c *client, a args) (any, error) { return 0, c.ChDir(a.path) }},
	{"Stat PATH", showStat},
	{"Sync", func(c *client, _ args) (any, error) { return 0, c.Sync() }},
	{"Shutdown", func(c *client, _ args) (any, error) { return 0, c.Shutdown() }},
}

// splitWords cuts a line at the blanks that are not between double quotes.
func splitWords(line string) (words []string, err error) {
	for line != "" {
		end := strings.IndexAny(line+" ", " \t")
		word := line[:end]
		if line[0] == '"' {
			quoted, err := strconv.QuotedPrefix(line)
			if err != nil || !utf8.ValidString(quoted) {
				return nil, fmt.Errorf("%.40q is not a valid Go string", line)
			}
			end = len(quoted)
			word, _ = strconv.Unquote(quoted)
		}
		words = append(words, word)
		line = strings.TrimLeft(line[end:], " \t")
	}
	return words, nil
}

// runLine makes the call on a line that is not blank, and returns what to print.
func runLine(c *client, line string) (string, error) {
	words, err := splitWords(line)
	if err != nil {
		return "", err
	}
	for _, call := range calls {
		params := strings.Fields(call.form)
		if !strings.EqualFold(params[0], words[0]) {
			continue
		}
		if len(words) != len(params) {
			return "", fmt.Errorf("wrong number of arguments; the form is %s", call.form)
		}
		var a args
		for i := 1; i < len(words); i++ {
			if err := a.set(params[i], words[i]); err != nil {
				return "", err
			}
		}
		result, err := call.run(c, a)
		return fmt.Sprint(result), err
	}
	if !utf8.ValidString(line) || strings.Contains(line, "\x00") {
		return "", errors.New("the script holds bytes that are not text: save it as UTF-8")
	}
	return "", fmt.Errorf("unknown call %.40q; yfs help lists the calls", words[0])
}

// shell runs each line of in. A refusal is a result like any other, but a line
// that makes no sense, or reaches no server, makes the shell fail at the end.
func shell(c *client, in io.Reader, out io.Writer) error {
	var failure error
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, 1<<20) // room for the largest file, every byte escaped
	for n := 1; lines.Scan(); n++ {
		line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\uFEFF")) // a byte-order mark
		if line == "" || line[0] == '#' {
			continue
		}
		result, err := runLine(c, line)
		switch err.(type) {
		case nil:
			fmt.Fprintln(out, result)
		case refusal:
			fmt.Fprintln(out, -1, err)
		default:
			log.Printf("line %d: %v", n, err)
			failure = errors.New("some lines could not be run")
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("cannot read the next line: %w", err)
	}
	return failure
}

// ---- Checking --------------------------------------------------------------
//
// A server killed between Syncs leaves some blocks new and others old. An inode
// may be there without its entry, or an entry without its inode; a block may hold
// what its last owner wrote. Like Unix's fsck, the checker works in passes. It
// either only looks, or mends each fault at once, so that a pass can trust the last.

// A memory is a copy of an image. A sector that it does not have reads as zeros.
type memory []byte

func (m memory) ReadAt(b []byte, at int64) (int, error) {
	clear(b)
	bytes.NewReader(m).ReadAt(b, at) // which fills what it can
	return len(b), nil
}

func (m memory) WriteAt(b []byte, at int64) (int, error) { return copy(m[at:][:len(b)], b), nil }
func (m memory) Sync() error                             { return nil }

type problem struct{ fault, remedy string }

type checker struct {
	*fileSystem
	original, image memory // the file system is on image, a copy of the original
	mending         bool
	stuck           error // why the image cannot be mended
	problems        []problem
	notes           []problem             // faults that do no harm
	paths           []string              // all that were reached from the root, which is ""
	inumAt          map[string]inodeNum   // for each path visited
	parent          map[inodeNum]inodeNum // for each inode visited
	doubtful        []func()              // visits that are put off
}

func (m memory) check(mending bool) *checker {
	c := &checker{original: m, image: slices.Clone(m), mending: mending}
	c.fileSystem = newFileSystem(c.image)
	c.inumAt, c.parent = map[string]inodeNum{}, map[inodeNum]inodeNum{}
	if c.checkHeader(); len(c.problems) > 0 {
		c.giveUp("nothing can be found without the header")
		return c
	}
	c.checkInodes()
	c.sync()
	c.fileSystem = mount(c.image) // for the free lists
	c.checkBlocks()
	c.checkTargets()
	c.checkTree("", rootInode, rootInode)
	c.checkOrphans()
	c.checkDots()
	c.checkLinks()
	c.sync()
	return c
}

// fault records a fault, and says whether to mend it.
func (c *checker) fault(format string, args ...any) bool {
	c.problems = append(c.problems, problem{fault: fmt.Sprintf(format, args...)})
	return c.mending
}

// remedy says what was done about the latest fault.
func (c *checker) remedy(format string, args ...any) {
	c.problems[len(c.problems)-1].remedy = fmt.Sprintf(format, args...)
}

// giveUp says why nothing can be done about the latest fault, and mends no more.
func (c *checker) giveUp(why string) {
	c.mending, c.stuck = false, fmt.Errorf("%s, and %s", c.problems[len(c.problems)-1].fault, why)
}

// files returns the inodes in use: all of them, or those of the given kinds.
func (c *checker) files(kinds ...kind) (files []inode) {
	for n := rootInode; c.isInode(n); n++ {
		if ino := c.inodes.get(n); kinds == nil && ino.kind != kindFree || slices.Contains(kinds, ino.kind) {
			files = append(files, ino)
		}
	}
	return files
}

// beginsDirectory says whether block n starts with the "." of a given directory.
func (c *checker) beginsDirectory(n blockNum, inum inodeNum) bool {
	b := c.blocks.get(n)
	return n > headerBlock && decodeEntry(b[:]) == entry{inum, "."}
}

// checkHeader comes first, because every other position is worked out from it.
func (c *checker) checkHeader() {
	c.header = decodeHeader(c.blocks.get(headerBlock))
	if limit := len(c.image) / blockSize; c.numBlocks < 1 || c.numBlocks > limit {
		c.fault("the header says %d blocks, but the disk has %d", c.numBlocks, limit)
	} else if c.numInodes < 1 || c.numInodes > maxInodes || !c.isData(c.firstData()) {
		c.fault("the header says %d inodes, which cannot be right for %d blocks", c.numInodes, c.numBlocks)
	} else if n := c.inodes.get(rootInode).direct[0]; n < c.firstData() && c.beginsDirectory(n, rootInode) {
		c.fault("the header says %d inodes, which would cover the root's block %d", c.numInodes, n)
	}
}

// checkInodes guesses a lost type from the data, and a lost size from the blocks.
func (c *checker) checkInodes() {
	for n := rootInode; c.isInode(n); n++ {
		ino := c.inodes.get(n)
		astray := n == rootInode && !c.beginsDirectory(ino.direct[0], n) && c.beginsDirectory(c.firstData(), n)
		if astray && c.fault("the root's entries are not in block %d", ino.direct[0]) {
			ino.direct[0] = c.firstData() // where mkyfs put them
			c.remedy("gave it block %d", ino.direct[0])
		}
		badType := ino.kind < kindFree || ino.kind > kindSymlink || n == rootInode && ino.kind != kindDir
		if badType && c.fault("inode %d has impossible type %d", n, ino.kind) {
			ino.kind = kindRegular
			if n == rootInode || c.beginsDirectory(ino.direct[0], n) {
				ino.kind = kindDir
			}
			c.remedy("set the type to %d", ino.kind)
		}
		badSize := ino.size < 0 || ino.size > maxFileSize ||
			ino.kind == kindDir && (ino.size < 2*entrySize || ino.size%entrySize != 0)
		if ino.kind != kindFree && badSize && c.fault("inode %d has impossible size %d", n, ino.size) {
			ino.size = maxFileSize
			for ino.size > 0 && !c.isData(c.blockAt(ino, ino.size/blockSize-1)) {
				ino.size -= blockSize
			}
			c.remedy("set the size to %d, the end of its last block", ino.size)
		}
		if ino.kind != kindFree && ino.size > maxFileSize { // only when looking: later passes must not read it
			ino.size = 0
		}
		c.inodes.put(n, ino)
	}
}

// checkBlocks gives each block one owner, or a write to one file would change another.
func (c *checker) checkBlocks() {
	owner := map[blockNum]inodeNum{}
	claim := func(ino *inode, i int, n blockNum) {
		switch {
		case n == hole:
		case c.isData(n) && owner[n] == unused:
			owner[n] = ino.num
		case c.isData(n) && c.fault("inode %d uses block %d, which inode %d already uses", ino.num, n, owner[n]),
			!c.isData(n) && c.fault("inode %d uses block %d, which is not a data block", ino.num, n):
			c.replaceBlock(ino, i, n)
		}
	}
	for _, ino := range c.files() {
		if ino.hasIndirect() { // first, since mending the others may write to it
			claim(&ino, theIndirect, ino.indirect)
		}
		for i := range blocksFor(ino.size) {
			claim(&ino, i, c.blockAt(ino, i))
		}
	}
}

// replaceBlock cannot tell whose bytes block n holds, so it leaves the file reading as it did.
func (c *checker) replaceBlock(ino *inode, i int, n blockNum) {
	switch {
	case n < 0 || int(n) >= blocksFor(len(c.original)):
		c.setBlock(ino, i, hole)
		c.remedy("left a hole in its place")
	case len(c.freeBlocks) == 0:
		c.giveUp("no block is free for a copy")
	default:
		fresh := c.allocBlock()
		c.blocks.put(fresh, newFileSystem(c.original).blocks.get(n))
		c.setBlock(ino, i, fresh)
		c.remedy("gave it a copy, in block %d", fresh)
	}
}

func (c *checker) checkTargets() {
	for _, link := range c.files(kindSymlink) {
		target := string(c.readAll(link))
		if err := checkPath(target); err != nil && c.fault("symbolic link %d has a bad target: %v", link.num, err) {
			if trimmed := strings.TrimRight(target, "\x00"); checkPath(trimmed) == nil {
				link.size = len(trimmed)
				c.remedy("cut the NULs off its end")
			} else {
				link.kind = kindRegular
				c.remedy("made it a regular file")
			}
			c.inodes.put(link.num, link)
		}
	}
}

func (e entry) isDots() bool { return e.name == "." || e.name == ".." }

func (c *checker) dotDot(dir inodeNum) inodeNum {
	_, up := c.search(c.inodes.get(dir), "..")
	return up
}

// entryFault says why an entry cannot be followed, if it cannot.
func (c *checker) entryFault(e entry, repeated bool) string {
	switch {
	case e.name == "" || strings.Contains(e.name, "/"):
		return "is empty or holds a slash"
	case repeated || e.isDots():
		return "appears twice, or in the wrong slot"
	case !c.isInode(e.inum):
		return fmt.Sprintf("leads to inode %d, which does not exist", e.inum)
	case c.inodes.get(e.inum).kind == kindFree:
		return fmt.Sprintf("leads to inode %d, which is free", e.inum)
	case c.inodes.get(e.inum).kind == kindDir && c.parent[e.inum] != unused:
		return fmt.Sprintf("is a second name for directory %d", e.inum) // so no loop is followed
	}
	return ""
}

// checkTree visits a file and all that is below it. A directory keeps the first of
// its names to be followed, so a name that its ".." does not bear out is put off.
func (c *checker) checkTree(path string, n, parent inodeNum) {
	c.visit(path, n, parent)
	for ; len(c.doubtful) > 0; c.doubtful = c.doubtful[1:] {
		c.doubtful[0]()
	}
}

func (c *checker) visit(path string, n, parent inodeNum) {
	c.inumAt[path], c.parent[n] = n, parent
	if !strings.HasPrefix(path, "orphan") { // so it starts at the root
		c.paths = append(c.paths, path)
	}
	dir, seen := c.inodes.get(n), map[string]bool{}
	if dir.kind != kindDir {
		return
	}
	for slot, e := range c.entries(dir, 0, dir.size) {
		c.checkPadding(dir, slot, e)
		if !e.inUse() || slot < 2 && e.isDots() {
			continue
		}
		repeated, usable := seen[e.name], c.entryFault(e, false) == ""
		seen[e.name] = repeated || usable
		if usable && c.inodes.get(e.inum).kind == kindDir && c.dotDot(e.inum) != n {
			c.doubtful = append(c.doubtful, func() { c.follow(path, slot, e, repeated) })
		} else {
			c.follow(path, slot, e, repeated)
		}
	}
}

func (c *checker) checkPadding(dir inode, slot int, e entry) {
	if e.inUse() && !bytes.Equal(c.readAt(dir, slot*entrySize, entrySize), e.encode()) {
		note := fmt.Sprintf("directory %d: name %q is not padded with zeros", dir.num, e.name)
		c.notes = append(c.notes, problem{note, "padded it"})
		if c.mending {
			c.writeEntry(&dir, slot, e)
		}
	}
}

// follow visits the file that an entry leads to, or else removes the entry.
func (c *checker) follow(dirPath string, slot int, e entry, repeated bool) {
	dir := c.inodes.get(c.inumAt[dirPath])
	home, _ := inodePosition(e.inum)
	root := c.inodes.get(rootInode).direct[0] // mkyfs puts it straight after the inodes
	uncounted := int(e.inum) > c.numInodes && home < root && c.beginsDirectory(root, rootInode)
	switch fault := c.entryFault(e, repeated); {
	case fault == "":
		c.visit(dirPath+"/"+e.name, e.inum, dir.num)
	case !c.fault("directory %d: name %q %s", dir.num, e.name, fault): // only looking
	case uncounted && c.inodes.get(e.inum).kind != kindFree:
		c.giveUp("the header may count too few inodes")
	default:
		c.writeEntry(&dir, slot, entry{inum: unused})
		c.remedy("removed the name")
	}
}

// checkOrphans starts at the top of a lost subtree, so that the files below keep their names.
func (c *checker) checkOrphans() {
	tops := slices.DeleteFunc(c.files(kindDir), func(dir inode) bool { return c.parent[c.dotDot(dir.num)] == unused })
	usable := func(e entry) bool { return c.entryFault(e, false) == "" }
	for _, ino := range slices.Concat(tops, c.files(kindDir), c.files()) {
		switch {
		case c.parent[ino.num] != unused || c.inodes.get(ino.num).kind == kindFree: // visited, or just freed
		case !c.fault("inode %d is in use, but no name leads to it", ino.num): // only looking
			c.checkTree("orphan", ino.num, cmp.Or(c.dotDot(ino.num), rootInode))
		case ino.size == 0 || ino.kind == kindDir && !slices.ContainsFunc(c.entries(ino, 0, ino.size), usable):
			c.freeInode(&ino)
			c.remedy("freed it, as it is empty")
		default:
			c.adopt(ino.num)
		}
	}
}

// adopt names an orphan for its number, in /lost+found or else wherever there is room.
func (c *checker) adopt(n inodeNum) {
	if _, err := c.perform(request{op: opMkDir, path: "/lost+found"}); err == nil {
		_, made := c.search(c.inodes.get(rootInode), "lost+found")
		c.visit("/lost+found", made, rootInode)
	}
	for _, home := range slices.Concat([]string{"/lost+found"}, c.paths) {
		dir, name := c.inumAt[home], fmt.Sprint("#", n)
		for c.inumAt[home+"/"+name] != unused { // from an earlier repair
			name += "+"
		}
		if dir != unused && c.insert(dir, entry{n, name}) {
			c.remedy("named it %q", home+"/"+name)
			c.checkTree(home+"/"+name, n, dir)
			return
		}
	}
	c.giveUp("no directory has room for a name")
}

// insert puts an entry in a directory, if it can. It leaves nlink to checkLinks.
func (c *checker) insert(dir inodeNum, e entry) bool {
	p, err := c.step(c.inodes.get(dir), e.name, vacant, new(int))
	if err != nil || c.checkRoom(p.dir, p.slot*entrySize, entrySize, 0) != nil {
		return false
	}
	c.writeEntry(&p.dir, p.slot, e)
	return true
}

func (c *checker) checkDots() {
	const fault = `directory %d does not begin with "." for itself and ".." for its parent`
	for _, dir := range c.files(kindDir) {
		found, want := c.entries(dir, 0, 2*entrySize), []entry{{dir.num, "."}, {c.parent[dir.num], ".."}}
		if slices.Equal(found, want) || !c.fault(fault, dir.num) {
			continue
		}
		room := c.checkRoom(dir, 0, 2*entrySize, 0) == nil
		if room {
			c.writeAt(&dir, 0, append(want[0].encode(), want[1].encode()...))
			c.remedy("wrote them, and moved any names that stood there")
		}
		for _, e := range found {
			room = room && (!e.inUse() || e.isDots() || c.insert(dir.num, e))
		}
		if !room {
			c.giveUp("it has no room for them")
		}
	}
}

// checkLinks comes last, because other remedies add and remove entries.
func (c *checker) checkLinks() {
	links := map[inodeNum]int{}
	for _, dir := range c.files(kindDir) {
		for _, e := range c.entries(dir, 0, dir.size) {
			links[e.inum]++
		}
	}
	for _, ino := range c.files() {
		n, want := ino.num, links[ino.num]
		if ino.nlink != want && c.fault("inode %d has nlink %d, but the entries for it number %d", n, ino.nlink, want) {
			ino.nlink = want
			c.inodes.put(n, ino)
			c.remedy("set nlink to %d", want)
		}
	}
}

// repair returns a mended copy of an image, and what it did. It does not take the
// remedies on trust. The copy must be sound, so that every file in it has a name;
// each path must lead where it did; and each file, orphan or not, must read as it did.
func repair(image memory) (memory, []problem, error) {
	mender := image.check(true)
	if mender.stuck != nil {
		return nil, nil, mender.stuck
	}
	before, after := image.check(false), mender.image.check(false)
	if len(after.problems) > 0 {
		return nil, nil, fmt.Errorf("a fault would remain: %s", after.problems[0].fault)
	}
	for _, path := range before.paths {
		if after.inumAt[path] != before.inumAt[path] {
			return nil, nil, fmt.Errorf("%q would be lost", path)
		}
	}
	for _, ino := range before.files(kindRegular, kindSymlink) {
		was, is := newFileSystem(image).readAll(ino), after.readAll(after.inodes.get(ino.num))
		if after.inodes.get(ino.num).kind == kindSymlink {
			was = bytes.TrimRight(was, "\x00") // which are no part of the target
		}
		if len(was) > 0 && ino.num != rootInode && !bytes.Equal(was, is) {
			return nil, nil, fmt.Errorf("the bytes of inode %d would change", ino.num)
		}
	}
	return mender.image, append(mender.problems, mender.notes...), nil
}

// ---- Host ------------------------------------------------------------------

// openImage opens an image and reads it. It is locked until it is closed or we are
// killed. A reader that cannot have the lock is only warned, and so may look at a
// disk that is being served, which is the way to see what the caches have not written.
func openImage(path string, flags int) (*os.File, memory, error) {
	file, err := os.OpenFile(path, flags|syscall.O_NONBLOCK, 0o600) // in case of a pipe
	if err != nil {
		return nil, nil, fmt.Errorf("cannot open image %q: %w", path, errors.Unwrap(err))
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil, nil, fmt.Errorf("image %q is not a regular file", path)
	}
	how := syscall.LOCK_EX
	if flags == os.O_RDONLY {
		how = syscall.LOCK_SH
	}
	if err := syscall.Flock(int(file.Fd()), how|syscall.LOCK_NB); err != nil {
		if err == syscall.EWOULDBLOCK {
			err = errors.New("it is in use by another yfs")
		}
		if flags != os.O_RDONLY {
			return nil, nil, fmt.Errorf("cannot lock image %q: %w", path, err)
		}
		log.Printf("warning: image %q: %v; changes since the last Sync may be missing, or look like damage", path, err)
	}
	if now, err := os.Stat(path); err != nil || !os.SameFile(info, now) { // as by a repair
		return nil, nil, fmt.Errorf("image %q was replaced while it was being opened", path)
	}
	image := make(memory, min(info.Size(), diskBlocks*blockSize))
	_, err = file.ReadAt(image, 0)
	return file, image, err
}

func saveImage(file *os.File, image memory) error {
	_, err := file.WriteAt(image, 0)
	return cmp.Or(err, file.Sync())
}

// replaceImage is all or nothing: it writes a draft beside a locked image, and commits it.
// It returns the original's new name, and a line for a change of owner or of group.
// An error comes with a name only if the image was replaced and could not be put back.
func (m memory) replaceImage(file *os.File) (kept string, news []string, err error) {
	path, err := hostpath.EvalSymlinks(file.Name()) // a link to the image stays a link
	if err != nil {
		return "", nil, err
	}
	signal.Ignore(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP) // they would leave the draft behind
	draftPath := path + ".repair-draft"
	os.Remove(draftPath) // an earlier kill -9 may have left one
	defer removeOrWarn(draftPath)
	draft, _, err := openImage(draftPath, os.O_RDWR|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return "", nil, err
	}
	defer draft.Close() // until then, its lock keeps servers off an image that may yet be put back
	news, err = copyImageAccess(draft, file)
	if err != nil {
		return "", nil, err
	}
	if _, err := io.Copy(draft, file); err != nil { // the file may go on after the disk
		return "", nil, err
	}
	if err := saveImage(draft, m); err != nil {
		return "", nil, err
	}
	kept, err = commitDraft(draftPath, path, file)
	return kept, news, err
}

// copyImageAccess gives a draft the original's group, owner and mode, and describes what it could
// not keep. It fails if that would cost anyone access, or if the draft could not be committed.
func copyImageAccess(draft, original *os.File) (news []string, err error) {
	var was, now, folder syscall.Stat_t
	if err := syscall.Fstat(int(original.Fd()), &was); err != nil {
		return nil, err
	}
	draft.Chown(-1, int(was.Gid)) // any member of the group may do this,
	draft.Chown(int(was.Uid), -1) // but only root may give a file away
	if err := syscall.Fstat(int(draft.Fd()), &now); err != nil {
		return nil, err
	}
	if err := syscall.Stat(hostpath.Dir(draft.Name()), &folder); err != nil {
		return nil, err
	}
	const readWrite = 0o6
	owner, group, others := was.Mode>>6&readWrite, was.Mode>>3&readWrite, was.Mode&readWrite
	if now.Gid != was.Gid {
		if group != others {
			return nil, fmt.Errorf("you cannot keep its group, %d, whose rights would change; repair a copy", was.Gid)
		}
		news = append(news, fmt.Sprintf("the image's group changed from %d to %d", was.Gid, now.Gid))
	}
	if now.Uid != was.Uid {
		// Refuse before the original has a second name: the sticky bit would forbid removing that too.
		if folder.Mode&syscall.S_ISVTX != 0 && folder.Uid != now.Uid {
			return nil, errors.New("it is another user's file in a sticky folder; ask its owner, or repair a copy")
		}
		if owner != group || owner != others && isOutsider(was.Uid, now.Gid) {
			return nil, fmt.Errorf("you cannot keep its owner, %d, whose rights would change; repair a copy", was.Uid)
		}
		news = append(news, fmt.Sprintf("the image's owner changed from user %d to user %d", was.Uid, now.Uid))
	}
	return news, syscall.Fchmod(int(draft.Fd()), uint32(was.Mode&0o7777))
}

// isOutsider reports whether the host knows that a user is neither root nor in a group.
func isOutsider(uid, gid uint32) bool {
	account, err := hostuser.LookupId(fmt.Sprint(uid))
	if err != nil || uid == 0 {
		return false
	}
	groups, err := account.GroupIds()
	return err == nil && !slices.Contains(groups, fmt.Sprint(gid))
}

// commitDraft gives the original a second name, which it returns, and renames the draft
// to the first. If a step fails, it undoes those before it.
func commitDraft(draftPath, path string, original *os.File) (kept string, err error) {
	for n := 1; n == 1 || errors.Is(err, os.ErrExist); n++ {
		kept = fmt.Sprint(path, ".before-repair-", n)
		err = os.Link(path, kept)
	}
	if err != nil {
		return "", err
	}
	err = original.Sync() // a killed server's last writes may be only in the host's cache
	if err == nil {
		err = syncImageFolder(path) // the second name must be safe before the first is taken
	}
	if err == nil {
		err = os.Rename(draftPath, path) // the step that commits
	}
	if err != nil {
		removeOrWarn(kept)
		return "", err
	}
	if err := syncImageFolder(path); err != nil { // a power cut could undo the rename
		if undoErr := os.Rename(kept, path); undoErr != nil {
			return kept, fmt.Errorf("%w; %w", err, undoErr)
		}
		return "", err
	}
	return kept, nil
}

// syncImageFolder makes the names in a file's folder survive a power cut, where that can be
// done: the folder may be unreadable, or on a file system that cannot sync one.
func syncImageFolder(path string) error {
	folder, err := os.Open(hostpath.Dir(path))
	if err == nil {
		defer folder.Close()
		err = folder.Sync()
	}
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, os.ErrPermission) {
		return nil
	}
	return err
}

func removeOrWarn(path string) {
	if err := os.Remove(path); err != nil && !errors.Is(err, os.ErrNotExist) {
		log.Print("warning: ", printable(err.Error()))
	}
}

// socketPath tells clients where the server is. (Under the Yalnix kernel, a
// server registers a well-known number, and clients send to that.)
// A socket's path may have only about 100 bytes, so it cannot lie beside an
// image in a deep folder. It is named for the image's identity on the host,
// which is short, and the same by whatever path the image is reached.
func socketPath(image string) (string, error) {
	var st syscall.Stat_t
	if err := syscall.Stat(image, &st); err != nil {
		return "", fmt.Errorf("cannot find image %q: %w", image, err)
	}
	dir := fmt.Sprintf("/tmp/yfs-%d", os.Geteuid())
	return fmt.Sprintf("%s/%d-%d.sock", dir, st.Dev, st.Ino), makePrivateDir(dir)
}

// makePrivateDir distrusts a folder that is already there: anyone can plant one.
func makePrivateDir(dir string) error {
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, os.ErrExist) {
		return err
	}
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	owner := int(info.Sys().(*syscall.Stat_t).Uid)
	if !info.IsDir() || info.Mode().Perm() != 0o700 || owner != os.Geteuid() {
		return fmt.Errorf("%q, where sockets go, must be a folder of your own with mode 0700", dir)
	}
	return nil
}

// listen needs the image's lock, which proves that a socket already there was
// left by a server that was killed.
func listen(image string) (net.Listener, error) {
	socket, err := socketPath(image)
	if err != nil {
		return nil, err
	}
	os.Remove(socket)
	listener, err := net.Listen("unix", socket)
	if err != nil {
		return nil, err
	}
	return listener, os.Chmod(socket, 0o600)
}

// asClient gives a new client to use. It tries the socket first, so that nobody
// types to a server that is not there.
func asClient(path string, use func(*client) error) error {
	socket, err := socketPath(path)
	if err != nil {
		return err
	}
	conn, err := dial(socket)
	if err != nil {
		return fmt.Errorf("image %q: %w", path, err)
	}
	conn.Close()
	return use(newClient(func(r request) (reply, error) { return send(socket, r) }))
}

// catchSignals keeps the usual signals from ending us with the caches dirty.
// SIGPIPE, which a closed log would bring, goes to a channel that nobody reads.
func (s *server) catchSignals() {
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	interrupt := make(chan os.Signal, 1)
	signal.Notify(interrupt, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signal.Notify(interrupt, syscall.SIGHUP)
	}
	go func() {
		sig := <-interrupt
		s.turn.Lock()
		s.fs.sync()
		s.stop(sig.String())
	}()
}

// serveProgram serves, with a program as the first client, and fails if that does.
// Its end does not stop the server, as it may have started other clients.
func (s *server) serveProgram(words []string, image string) error {
	if here, err := os.Getwd(); err == nil && image[0] != '/' {
		image = here + "/" + image // the program may change folder
	}
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), "YFS_DISK="+image)
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("cannot start the first client: %w", err)
	}
	ended := make(chan error, 1)
	go func() {
		ended <- cmd.Wait()
		s.turn.Lock() // so that a server that has stopped says nothing
		defer s.turn.Unlock()
		log.Printf("%q has ended (%v); serving until Shutdown or Ctrl-C", words[0], cmd.ProcessState)
	}()
	s.serve()
	select {
	case err := <-ended: // the Ctrl-C that stops us stops it too, which is no failure
		if err != nil && cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() != syscall.SIGINT {
			return fmt.Errorf("%q failed: %w", words[0], err)
		}
	case <-time.After(time.Second):
		log.Printf("%q is still running", words[0])
	}
	return nil
}

// printable quotes a message if a name in it could drive the terminal.
func printable(text string) string {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(c rune) bool { return !strconv.IsPrint(c) }) {
		return strconv.Quote(text)
	}
	return text
}

// ---- Commands --------------------------------------------------------------

const usage = `usage: yfs mkyfs [-disk FILE] [num_inodes]      make or erase an image (47 inodes)
       yfs serve [-disk FILE] [PROGRAM ARG...]  serve until Shutdown or Ctrl-C
       yfs sh    [-disk FILE]                   call the server, one call a line
       yfs run   [-disk FILE] [ARG...]          call it from your own Go file
       yfs check [-disk FILE] [-repair]         list the tree; find or mend damage
FILE is $YFS_DISK, which serve sets for PROGRAM, or else DISK.
In sh, an argument is a word or a "Go string\n", and WHENCE is SEEK_SET, SEEK_CUR
or SEEK_END (0, 1 or 2). The calls:`

// program is what run calls. A file named beside this one on the go run line
// sets it, in an init function; README.md has an example.
var program func(c *client, args []string) error

// format makes an image that holds only the root, which is its own parent.
func format(numInodes int) memory {
	image := make(memory, diskBlocks*blockSize)
	le.PutUint32(image[headerBlock*blockSize:], diskBlocks)
	le.PutUint32(image[headerBlock*blockSize+4:], uint32(numInodes))
	fs := mount(image)
	root := fs.allocInode(kindDir)
	fs.addEntry(&root, 0, ".", &root)
	fs.addEntry(&root, 1, "..", &root)
	fs.sync()
	return image
}

// runMkyfs changes nothing until its argument is good and it holds the lock.
// It erases only an image, though that may be damaged.
func runMkyfs(path string, words []string) (err error) {
	numInodes := defaultInodes
	if len(words) == 1 {
		numInodes, err = strconv.Atoi(words[0])
		if err != nil || numInodes < 1 || numInodes > maxInodes {
			return fmt.Errorf("num_inodes is %q, but must be a number from 1 to %d", words[0], maxInodes)
		}
	}
	file, old, err := openImage(path, os.O_RDWR|os.O_CREATE)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	var header [4]byte // its count of blocks is the nearest thing to a signature
	old.ReadAt(header[:], int64(headerBlock)*blockSize)
	const usual = diskBlocks * blockSize
	size, claimed := info.Size(), int64(le.Uint32(header[:]))*blockSize
	if size != claimed && size != usual && claimed != usual { // an empty file claims 0
		return fmt.Errorf("%q is not a Yalnix image; to replace it, remove it first", path)
	}
	if err := file.Truncate(diskBlocks * blockSize); err != nil {
		return err
	}
	return saveImage(file, format(numInodes))
}

// runServe listens before it starts the first client, whose call may come at once.
func runServe(path string, words []string) error {
	file, image, err := openImage(path, os.O_RDWR)
	if err != nil {
		return err
	}
	if c := image.check(false); len(c.problems) > 0 {
		return fmt.Errorf("image %q is damaged (check lists it all; try check -repair): %s", path, c.problems[0].fault)
	}
	listener, err := listen(path)
	if err != nil {
		return err
	}
	defer listener.Close()
	s := &server{fs: mount(file), image: file, listener: listener}
	s.catchSignals()
	log.Printf("serving %q on %s", path, listener.Addr())
	if len(words) > 0 {
		return s.serveProgram(words, path)
	}
	s.serve()
	return nil
}

// runRepair writes nothing until the whole copy is mended.
func runRepair(path string) error {
	file, image, err := openImage(path, os.O_RDWR)
	if err != nil {
		return err
	}
	mended, changes, err := repair(image)
	var kept string
	var news []string
	if len(changes) > 0 {
		kept, news, err = mended.replaceImage(file)
	}
	if err != nil && kept == "" {
		return fmt.Errorf("cannot repair image %q, which is unchanged: %w", path, err)
	}
	for _, p := range changes {
		fmt.Printf("repaired: %s; %s\n", p.fault, p.remedy)
	}
	if kept != "" {
		fmt.Printf("the original is kept as %q, and under any other hard link that it had\n", kept)
	}
	for _, line := range news {
		fmt.Println(line)
	}
	if err != nil {
		return fmt.Errorf("image %q was replaced, but a power cut may undo that: %w", path, err)
	}
	file.Close()
	return runCheck(path)
}

func runCheck(path string) error {
	_, image, err := openImage(path, os.O_RDONLY)
	if err != nil {
		return err
	}
	c := image.check(false)
	fmt.Println(" inum type nlink reuse  size path")
	for _, path := range c.paths {
		ino := newFileSystem(image).loadInode(c.inumAt[path]) // with the size that it claims
		fmt.Printf("%5d %4d %5d %5d %5d %q", ino.num, ino.kind, ino.nlink, ino.reuse, ino.size, cmp.Or(path, "/"))
		if ino.kind == kindSymlink {
			fmt.Printf(" -> %.255q", c.readAll(c.inodes.get(ino.num)))
		}
		fmt.Println()
	}
	for _, p := range c.notes {
		fmt.Println("note:", p.fault)
	}
	for _, p := range c.problems {
		fmt.Println("problem:", p.fault)
	}
	if _, changes, err := repair(image); err != nil {
		fmt.Println("check -repair would refuse:", err)
	} else if len(changes) > 0 {
		fmt.Println("check -repair would do what a trial on a copy did:")
		for _, p := range changes {
			fmt.Printf("    %s; %s\n", p.fault, p.remedy)
		}
	}
	if len(c.problems) > 0 {
		return fmt.Errorf("image %q is damaged", path)
	}
	fmt.Printf("no problems; %d of %d inodes and %d of %d blocks are free\n",
		len(c.freeInodes), c.numInodes, len(c.freeBlocks), c.numBlocks)
	return nil
}

func runCommand(words []string) error {
	command, rest := "", words
	if len(words) > 0 {
		command, rest = words[0], words[1:]
	}
	flags := flag.NewFlagSet("yfs", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	path := flags.String("disk", cmp.Or(os.Getenv("YFS_DISK"), "DISK"), "")
	mend := flags.Bool("repair", false, "")
	err := flags.Parse(rest)
	switch rest = flags.Args(); {
	case err == flag.ErrHelp || slices.Contains([]string{"help", "-h", "-help", "--help"}, command):
		err = nil
	case err != nil: // reported below the usage
	case command == "":
		err = errors.New("no command given")
	case command == "check" && len(rest) == 0 && *mend:
		return runRepair(*path)
	case command == "check" && len(rest) == 0:
		return runCheck(*path)
	case command != "check" && *mend:
		err = errors.New("-repair is only for check")
	case command == "mkyfs" && len(rest) <= 1:
		return runMkyfs(*path, rest)
	case command == "serve":
		return runServe(*path, rest)
	case command == "sh" && len(rest) == 0:
		return asClient(*path, func(c *client) error { return shell(c, os.Stdin, os.Stdout) })
	case command == "run" && program == nil:
		return errors.New("no program to run; name yours too: go run appendix/yfs.go appendix/mine.go run")
	case command == "run":
		return asClient(*path, func(c *client) error { return program(c, rest) })
	default:
		err = fmt.Errorf("unknown command or extra arguments in %q", words)
	}
	fmt.Fprintln(os.Stderr, usage)
	for _, call := range calls {
		fmt.Fprintln(os.Stderr, "      ", call.form)
	}
	return err
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("yfs: ")
	if err := runCommand(os.Args[1:]); err != nil {
		log.Print(printable(err.Error()))
		var failed *exec.ExitError
		if errors.As(err, &failed) && failed.Exited() {
			os.Exit(failed.ExitCode()) // serve passes on its first client's status
		}
		os.Exit(1)
	}
}
