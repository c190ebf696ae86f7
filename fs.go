// A secure, multi-threaded network file server, written to be read in class.
//
//	go run fs.go [flags] [port | host:port] < passwords
//
// Here is the life of one request, "add these bytes to /os/hw". A client
// encrypts it with its user's password and connects. The server starts a thread,
// which decrypts the request, makes sure that it is not a replay of an old one,
// and parses it. The thread follows the path, locking as it goes. It takes a free
// block and writes the data, in an order that a power failure cannot spoil. Then
// it unlocks, answers and hangs up. The flag -explain shows each step.
//
// On the disk, each file or directory has an inode: a record of its owner, its size
// and the blocks that hold its data. A directory's data is a list of entries, and
// an entry is a name and the number of the block that holds that name's inode.
//
// The request goes down through these layers. We build them from the bottom up:
//
//	Part two   +-------------+
//	           | Socket loop |  a thread for each connection
//	           | Server      |  from a request to an operation, and back
//	           | Parsing     |  from text to a request
//	           | Sessions    |  why a recorded request cannot be used again
//	           | Ciphers     |  who sent this message?
//	Part one   +-------------+  ---- a user, a path and some bytes ----
//	           | Mount       |  only at start-up: does the disk make sense?
//	           | Operations  |  read, append, write, create, delete, list
//	           | Locks       |  one for each inode, taken hand over hand
//	           | Directories |  entries as bytes, and finding a name
//	           | Inodes      |  a file's owner, size and blocks, as bytes
//	           | Free list   |  which blocks are in use
//	           +-------------+  ---- a block number and 512 bytes ----
//	           | Disk        |  read a block, write a block, sync
//	           +-------------+
//	           | Callers     |  one thread's state, passed down through Part one
//	           +-------------+
//
// Part one is the file system, and Part two puts it on the network. Part three
// holds the log, the host's files and a client, and a class can skip it. The log is
// the messages that the server prints. It is not a journal: this file system has none.
//
// For a reader who comes from C, this is the Go that Part one uses:
//
//	var n int            the name comes before the type: f(a, b int) takes two ints
//	type T uint32        a new type; T(x) is a cast
//	T{a: 1}, T{1, 2}     a struct, by name or by position; what is left out is zero
//	p := &T{}            declares p; the T lives as long as it is used; p.a is p->a
//	a, b = x, y          assigns x to a and y to b; _ in place of a name discards
//	v, err := f()        f has two results, and err is nil unless it failed
//	nil                  C's NULL; a nil slice is an empty one
//	func f() (n int)     a result with a name is a variable, and starts as zero
//	func (d *disk) f()   a method: its first argument is d, and d.f() calls it
//	if v := f(); v > 0   a statement, then the test
//	switch { case }      an if-else chain; no case falls through
//	for n > 0            a while loop
//	for i, v := range x  a loop over x, in which v is a copy of x[i]
//	make([]T, n)         a slice (pointer and length) of n zeros; [n]T is C's array
//	x[a:b], x[a:]        a window on x, not a copy; copy(to, from) copies what fits
//	append(x, y...)      returns x with y's elements added; may reuse x's memory
//	map[K]V              a hash table; m[k] is zero if k is absent
//	func(n int) { }      a function as a value; it shares the variables around it
//	interface { f() }    any type with a method f, like a table of function pointers
//	defer f()            calls f when this function returns, by whatever return
//	fmt.Errorf           makes an error as sprintf would; %q quotes, %w adds an error
package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/pbkdf2"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"os/signal"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unicode"
	"unsafe"
)

// ==== Part one: the file system =============================================

// ---- Definitions -----------------------------------------------------------
//
// The disk is an array of blocks, kept in an ordinary file: the image. The disk
// below holds one file, "hw", of 600 bytes. Blocks are handed out lowest first.
// Creating hw took block 1 for its inode, and then block 2 for its entry in the
// root directory, which is why block 2 points back to block 1.
//
//	block 0           block 2         block 1           blocks 3 and 4
//	root inode        entries         file inode        data
//	blocks: [2] ----> "hw": 1 ------> blocks: [3 4] --> 512 bytes, then 88

const (
	blockSize     = 512
	diskBlocks    = 4096
	maxFileBlocks = 124 // as many block numbers as fit in an inode
	maxFileSize   = maxFileBlocks * blockSize
)

type blockNum uint32

// rootBlock holds the root directory's inode. Every path starts there.
const rootBlock blockNum = 0

// An inode describes one file or directory. It fills a block, and that block's
// number is its inode number. Only the owner may use a file or a directory,
// except for the root directory, which all users share.
type inode struct {
	at     blockNum // where the inode itself is stored
	kind   kind
	owner  string
	size   int        // in bytes
	blocks []blockNum // where the data is stored
}

type kind byte

const kindFile, kindDir kind = 'f', 'd'

// A directory's data is an array of entries.
type entry struct {
	name  string
	inode blockNum
}

// unused marks an empty entry. No entry leads to the root, so 0 can mean "none".
const unused blockNum = 0

func (e entry) inUse() bool { return e.inode != unused }

// An image has one of two formats, called editions after two editions of a project
// in the course EECS 482. In the tree edition, directories nest and files hold whole
// blocks. The flat edition, which is the default, has only the root directory, and
// files of any size, such as hw. The same code serves both. Our examples of blocks
// and bytes are flat, which is simpler, and our examples of locks are trees.
type edition struct {
	name             string
	maxUser, maxName int    // in bytes
	notInNames       string // bytes that a name may not hold
	sizeUnit         int    // on disk, a size counts bytes (1) or blocks (512)
}

var (
	flat = &edition{name: "flat", maxUser: 11, maxName: 11, notInNames: whitespace, sizeUnit: 1}
	tree = &edition{name: "tree", maxUser: 10, maxName: 59, notInNames: whitespace + "/", sizeUnit: blockSize}
)

const whitespace = " \t\n\v\f\r"

// checkName says why name cannot stand in a directory entry, if it cannot.
func (ed *edition) checkName(name string) error {
	if name == "" || len(name) > ed.maxName {
		return fmt.Errorf("name %q is not 1 to %d bytes long", name, ed.maxName)
	}
	if i := strings.IndexAny(name, ed.notInNames); i >= 0 {
		return fmt.Errorf("name %q holds %q", name, name[i])
	}
	return nil
}

// blocksFor returns how many blocks it takes to hold size bytes.
func blocksFor(size int) int { return (size + blockSize - 1) / blockSize }

// check ends the program if err is an error.
func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// ---- Callers ---------------------------------------------------------------
//
// Read the type caller, and skim the rest, which serves only to trace requests.

// A caller holds the state of one thread inside the file system. It is passed from
// function to function as c. No other thread uses it, so it needs no lock itself.
type caller struct {
	user  string
	held  []heldLock // the locks that it holds now; see Locks
	watch func(step) // nil if nobody is watching
}

// A step is one thing that a caller does, such as "reads block 4 (entries)".
type step struct {
	verb   verb       // "reads"
	at     blockNum   // 4
	what   string     // "entries"
	blocks []blockNum // in place of at, for a step that concerns several
}

type verb string

// tell shows a step to whoever is watching, such as the flag -explain. Read each
// call as a print statement: the file system would work the same without it.
func (c *caller) tell(s step) {
	if c.watch != nil {
		c.watch(s)
	}
}

// ---- Disk ------------------------------------------------------------------
//
// Each I/O names its own offset (pread and pwrite, in C). Threads share no file
// position, so the disk needs no lock, and many I/Os can be under way at once.
//
// If an I/O fails we no longer know what the disk holds, so the program stops.

const reads, writes, syncs verb = "reads", "writes", "syncs"

// A disk knows only blocks: nothing of inodes, names or users.
type disk struct {
	device     device
	nosync     bool          // for the flag -nosync
	crashAfter uint64        // for the flag -crash; 0 means never
	written    atomic.Uint64 // counts writes; Add is one indivisible step, and returns the new count
}

// A device is the open image. Tests supply one that can lose a write.
type device interface {
	ReadAt(block []byte, offset int64) (int, error)
	WriteAt(block []byte, offset int64) (int, error)
	Sync() error
}

// readBlock returns a block. The label what, such as "inode", is only for c.tell.
func (d *disk) readBlock(c *caller, at blockNum, what string) []byte {
	c.tell(step{verb: reads, at: at, what: what})
	block := make([]byte, blockSize)
	if _, err := d.device.ReadAt(block, int64(at)*blockSize); err != nil {
		log.Fatalf("stopping: cannot read block %d of the image: %v", at, err)
	}
	return block
}

// writeBlock writes the first blockSize bytes of data, padded with zeros. The
// kernel may keep them in its cache for a while, and store blocks in any order.
func (d *disk) writeBlock(c *caller, at blockNum, what string, data []byte) {
	c.tell(step{verb: writes, at: at, what: what})
	block := make([]byte, blockSize)
	copy(block, data)
	if _, err := d.device.WriteAt(block, int64(at)*blockSize); err != nil {
		log.Fatalf("stopping: cannot write block %d of the image: %v", at, err)
	}
	if d.written.Add(1) == d.crashAfter {
		log.Fatalf("crashing after disk write %d, as -crash asked", d.crashAfter)
	}
}

// sync (fsync, in C) returns once every write so far would survive a power failure.
func (d *disk) sync(c *caller) {
	if d.nosync {
		return
	}
	c.tell(step{verb: syncs})
	if err := d.device.Sync(); err != nil {
		log.Fatalf("stopping: cannot sync the image: %v", err)
	}
}

// ---- Free list -------------------------------------------------------------
//
// The disk does not record which blocks are free: a block is free if the root
// does not lead to it. So no crash can leak a block, and there is no second
// record to keep in step. The price is a scan of every inode at start-up.

const takes, frees verb = "takes", "frees"

// Go's locks come from its package sync, which has nothing to do with disk.sync.
type freeList struct {
	mu   sync.Mutex       // protects used: a thread must hold mu to read or change it
	used [diskBlocks]bool // a bitmap, though tradition calls it a list
}

// allocate takes the n lowest free blocks, or none at all, so that a caller who
// is refused has nothing to give back. Lowest first makes runs repeatable.
func (f *freeList) allocate(c *caller, n int) ([]blockNum, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var found []blockNum
	for at := blockNum(0); at < diskBlocks && len(found) < n; at++ {
		if !f.used[at] {
			found = append(found, at)
		}
	}
	if len(found) < n {
		return nil, fmt.Errorf("the disk is full: %d blocks needed, %d free", n, len(found))
	}
	for _, at := range found {
		f.used[at] = true
	}
	c.tell(step{verb: takes, blocks: found})
	return found, nil
}

// release puts blocks back on the free list.
func (f *freeList) release(c *caller, blocks []blockNum) {
	c.tell(step{verb: frees, blocks: blocks})
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, at := range blocks {
		if !f.used[at] {
			log.Fatalf("stopping: block %d is being freed, but it is already free", at)
		}
		f.used[at] = false
	}
}

// ---- File system -----------------------------------------------------------

// A fileSystem is a disk, and the little that is kept in memory about it. The
// rest of Part one is its methods. The flat edition caches the root inode here,
// to save a read in every operation. No other block is cached.
type fileSystem struct {
	disk     *disk
	edition  *edition
	flatRoot *inode // protected by the root's lock
	free     freeList
	locks    [diskBlocks]sync.RWMutex // locks[n] is for the inode in block n
}

// ---- Inodes ----------------------------------------------------------------
//
// Numbers are 32 bits, little-endian. A string ends at its first NUL. Bytes
// that have no meaning, such as those after that NUL, may hold anything.
//
//	             0      1           12               16             512
//	flat inode   | owner            | size in bytes  | blocks[124]  |
//	tree inode   | type | owner     | size in blocks | blocks[124]  |
//
// Nothing here or in Directories takes a lock. If another thread could reach the
// inode, the caller already holds its lock, by the rules that follow in Locks.

func cString(field []byte) string {
	text, _, _ := bytes.Cut(field, []byte{0})
	return string(text)
}

// decodeInode turns a block into an inode. The size says how many block numbers are
// in use. A damaged size may call for too many: we stop at 124, and mount reports it.
func (fs *fileSystem) decodeInode(at blockNum, block []byte) *inode {
	node := &inode{at: at}
	if fs.edition == tree {
		node.kind, node.owner = kind(block[0]), cString(block[1:12])
	} else {
		node.kind, node.owner = kindFile, cString(block[:12])
	}
	node.size = int(binary.LittleEndian.Uint32(block[12:])) * fs.edition.sizeUnit
	node.blocks = make([]blockNum, min(blocksFor(node.size), maxFileBlocks))
	for i := range node.blocks {
		node.blocks[i] = blockNum(binary.LittleEndian.Uint32(block[16+4*i:]))
	}
	return node
}

func (fs *fileSystem) readInode(c *caller, at blockNum) *inode {
	if fs.edition == flat && at == rootBlock {
		return fs.flatRoot // not a copy: create and delete update it in place
	}
	return fs.decodeInode(at, fs.disk.readBlock(c, at, "inode"))
}

func (fs *fileSystem) writeInode(c *caller, node *inode) {
	block := make([]byte, blockSize)
	if fs.edition == tree {
		block[0] = byte(node.kind)
		copy(block[1:], node.owner)
	} else {
		copy(block, node.owner)
	}
	binary.LittleEndian.PutUint32(block[12:], uint32(node.size/fs.edition.sizeUnit))
	for i, at := range node.blocks {
		binary.LittleEndian.PutUint32(block[16+4*i:], uint32(at))
	}
	fs.disk.writeBlock(c, node.at, "inode", block)
}

// ---- Directories -----------------------------------------------------------
//
//	flat entry   | name: 12 bytes | inode block |    32 to a block
//	tree entry   | name: 60 bytes | inode block |     8 to a block
//
// The name takes maxName+1 bytes, to leave room for its NUL, and the block number 4.

// readEntries returns all the entries in one block of a directory.
func (fs *fileSystem) readEntries(c *caller, at blockNum) []entry {
	block, nameSize := fs.disk.readBlock(c, at, "entries"), fs.edition.maxName+1
	entries := make([]entry, blockSize/(nameSize+4))
	for i := range entries {
		raw := block[i*(nameSize+4):]
		entries[i] = entry{cString(raw[:nameSize]), blockNum(binary.LittleEndian.Uint32(raw[nameSize:]))}
	}
	return entries
}

// writeEntries writes one block of a directory. Entries not given are unused.
func (fs *fileSystem) writeEntries(c *caller, at blockNum, entries []entry) {
	block, nameSize := make([]byte, blockSize), fs.edition.maxName+1
	for i, e := range entries {
		raw := block[i*(nameSize+4):]
		copy(raw, e.name)
		binary.LittleEndian.PutUint32(raw[nameSize:], uint32(e.inode))
	}
	fs.disk.writeBlock(c, at, "entries", block)
}

// readDirectory returns the entries of dir that are in use.
func (fs *fileSystem) readDirectory(c *caller, dir *inode) (inUse []entry) {
	for _, at := range dir.blocks {
		for _, e := range fs.readEntries(c, at) {
			if e.inUse() {
				inUse = append(inUse, e)
			}
		}
	}
	return inUse
}

// A slot is the place of one entry. It carries the whole directory block, so
// that the entry can be changed without reading that block again.
type slot struct {
	at      blockNum
	entries []entry
	index   int
}

func (sl *slot) entry() entry { return sl.entries[sl.index] }

// search finds where name is in dir, or else where a create would put it. It does
// both in one pass, so that a create reads each block only once. It returns:
//
//	the match, true              if name is there
//	the first vacancy, false     if it is not
//	nil, false                   if it is not, and every slot is in use
func (fs *fileSystem) search(c *caller, dir *inode, name string) (matchOrVacancy *slot, found bool) {
	var vacant *slot
	for _, at := range dir.blocks {
		entries := fs.readEntries(c, at)
		for i, e := range entries {
			if e.inUse() && e.name == name {
				return &slot{at, entries, i}, true
			}
			if !e.inUse() && vacant == nil {
				vacant = &slot{at, entries, i}
			}
		}
	}
	return vacant, false
}

var errNotDirectory = errors.New("the path goes through a file, not a directory")

// lookup is like search, but a name that is not there is an error.
func (fs *fileSystem) lookup(c *caller, dir *inode, name string) (*slot, error) {
	if dir.kind != kindDir {
		return nil, errNotDirectory
	}
	match, found := fs.search(c, dir, name)
	if !found {
		return nil, fmt.Errorf("%q does not exist", name)
	}
	return match, nil
}

// ---- Locks -----------------------------------------------------------------
//
// Each inode has a reader-writer lock, which protects the inode and its data
// blocks. Any number of callers may hold it for reading, or one for writing.
//
// 1. Lock for writing what you change, and for reading what you only look at.
//    Otherwise: A and B both append to f. Both read its old size, and the
//    second write of the inode wipes out the first. This is a lost update.
//
// 2. Lock the child, and only then release its directory. This is called going
//    hand over hand, or lock coupling.
//    Otherwise: A finds f in block 9 and lets the directory go. B deletes f,
//    and block 9 is reused. A locks block 9 and writes to some other file.
//
// 3. To delete a file, lock the file for writing, as well as its directory.
//    Otherwise: A is writing to f and, by rule 2, has let the directory go. B
//    deletes f and frees its blocks. A goes on writing to free blocks.
//
// Here B follows A down a path. Time runs to the right. A lock is held for
// reading (r), held for writing (w), or waited for (.). B could overtake A at
// the root, which both hold for reading. It cannot once A holds the lock of /d.
//
//	A reads /d/f     lock of /      rrrrrr
//	                 lock of /d         rrrrrrrr
//	                 lock of /d/f             rrrrrrrrrrrrrr
//	B deletes /d/f   lock of /        rrrrrrrrrrrr
//	                 lock of /d           ......wwwwwwwwwwwwwwwwwwww
//	                 lock of /d/f                     ......wwwwww
//
// No deadlock can form. A caller waits for the root's lock while it holds no other,
// or for a child's lock while it holds only the parent's. It may have to queue behind
// others that want the same lock, but the queue waits for those that hold the lock,
// and they can be waiting only further down the tree. So waits cannot form a cycle.
// To take locks in one agreed order, here parent before child, is called lock ordering.
// The free list's mutex comes last in that order: whoever holds it takes no inode's lock.
//
// If new readers could always join old ones, a writer might wait for ever, which
// is starvation. Go's lock takes turns instead. Say that A is reading and B waits
// to write. A new reader, C, could share with A, but has to queue behind B. When B
// is done, readers have a turn before the next writer does.
//
// Lock 9 belongs to whatever inode is in block 9, and blocks are reused. Say that f,
// in block 9, is deleted. Could a caller still be waiting for lock 9, expecting f?
// No: by rule 2 it would hold the lock of f's directory, which the delete needs.

const wants, waits, gets, releases verb = "wants", "waits for", "gets", "releases"

type lockMode string

const reading, writing lockMode = "reading", "writing"

type heldLock struct {
	at   blockNum
	mode lockMode
}

// lock takes an inode's lock: RLock is for reading, and Lock for writing. We first
// call the Try form, which takes the lock only if that needs no waiting, and says
// whether it did. It is here only so that we can log a wait.
func (fs *fileSystem) lock(c *caller, at blockNum, mode lockMode) {
	c.tell(step{verb: wants, at: at, what: string(mode)})
	if mode == reading {
		if gotIt := fs.locks[at].TryRLock(); !gotIt {
			c.tell(step{verb: waits, at: at, what: string(mode)})
			fs.locks[at].RLock()
		}
	} else {
		if gotIt := fs.locks[at].TryLock(); !gotIt {
			c.tell(step{verb: waits, at: at, what: string(mode)})
			fs.locks[at].Lock()
		}
	}
	c.held = append(c.held, heldLock{at, mode})
	c.tell(step{verb: gets, at: at, what: string(mode)})
}

// unlock releases one of the locks that c holds. It logs the release before it
// unlocks, or the log could show the next holder getting the lock too early.
func (fs *fileSystem) unlock(c *caller, at blockNum) {
	i := slices.IndexFunc(c.held, func(l heldLock) bool { return l.at == at })
	if i < 0 {
		log.Fatalf("stopping: lock %d is being released by a caller that does not hold it", at)
	}
	c.tell(step{verb: releases, at: at, what: string(c.held[i].mode)})
	if c.held[i].mode == reading {
		fs.locks[at].RUnlock()
	} else {
		fs.locks[at].Unlock()
	}
	c.held = slices.Delete(c.held, i, i+1)
}

// unlockAll releases every lock that c holds. Each operation defers a call of it,
// so an early return cannot leave a lock held.
func (fs *fileSystem) unlockAll(c *caller) {
	for len(c.held) > 0 {
		fs.unlock(c, c.held[len(c.held)-1].at)
	}
}

// readOwned reads the inode that e leads to, which must be the user's.
// The caller holds the lock of that inode.
func (fs *fileSystem) readOwned(c *caller, e entry) (*inode, error) {
	node := fs.readInode(c, e.inode)
	if node.owner != c.user {
		return nil, fmt.Errorf("%q belongs to %q", e.name, node.owner)
	}
	return node, nil
}

// leaveDirectory releases a directory's lock on the way down a tree. A flat image has
// only the root, and a request keeps that lock until it finishes. That is the simplest
// safe rule, but a create or a delete must wait for every other request that is using
// the disk, whatever its file.
func (fs *fileSystem) leaveDirectory(c *caller, dir *inode) {
	if fs.edition == tree {
		fs.unlock(c, dir.at)
	}
}

// handOverHand goes down one level, from dir to its child of that name, by rule 2.
// It is named for what it does in a tree: in a flat image, the upper hand never lets go.
// The caller holds the lock of dir. On return it holds the lock of the child, in
// the given mode, and in a tree it no longer holds the lock of dir.
func (fs *fileSystem) handOverHand(c *caller, dir *inode, name string, mode lockMode) (*inode, error) {
	sl, err := fs.lookup(c, dir, name)
	if err != nil {
		return nil, err
	}
	child := sl.entry()
	fs.lock(c, child.inode, mode) // take the child,
	fs.leaveDirectory(c, dir)     // and only then, in a tree, let its directory go
	return fs.readOwned(c, child)
}

func splitLast(path []string) (parent []string, name string) {
	return path[:len(path)-1], path[len(path)-1]
}

// walk follows a path, such as [os hw], and returns the inode at its end.
// The caller holds no lock. On return it holds the lock of that inode, in the given
// mode, and in flat the root's lock too. After an error, unlockAll has to clean up.
func (fs *fileSystem) walk(c *caller, path []string, mode lockMode) (*inode, error) {
	if len(path) == 0 { // the root itself, which everyone may use
		fs.lock(c, rootBlock, mode)
		return fs.readInode(c, rootBlock), nil
	}
	parent, last := splitLast(path)
	fs.lock(c, rootBlock, reading) // a directory on the way is only looked at
	dir := fs.readInode(c, rootBlock)
	for _, name := range parent {
		child, err := fs.handOverHand(c, dir, name, reading)
		if err != nil {
			return nil, err
		}
		dir = child
	}
	return fs.handOverHand(c, dir, last, mode)
}

// ---- Operations ------------------------------------------------------------
//
// Each operation first walks to an inode. It makes all of its checks before it changes
// anything, and it holds no lock once it has returned. It trusts Parsing, in Part two,
// to have refused what is wrong on any disk, such as a name that is not legal.
//
// The power may fail between any two writes, and the disk must still make sense.
// This is the problem of crash consistency, and we solve it with ordered writes.
// We rely on sync, and on the write of one block being atomic: a crash leaves all of
// it or none. (Go's package atomic means the word in another sense: no other thread
// can see the step half done.) A change may need several writes, but only the last,
// marked COMMIT below, makes it visible. So the whole change is atomic too. The order is:
//
//	1. Write the new data where it does not yet count as part of any file.
//	2. Sync: wait until it is really stored. Without this the operating system
//	   may store step 3 first, and leave a pointer to garbage.
//	3. COMMIT: write the one block that makes the new data count.
//	4. Sync, so that what the user is told is done stays done.

func (fs *fileSystem) walkToFile(c *caller, path []string, mode lockMode) (*inode, error) {
	file, err := fs.walk(c, path, mode)
	if err == nil && file.kind != kindFile {
		return nil, errors.New("it is a directory")
	}
	return file, err
}

const wholeFile = 0 // in place of a size, to read from offset 0 to the end

// read returns size bytes of a file, from offset on.
func (fs *fileSystem) read(c *caller, path []string, offset, size int) ([]byte, error) {
	defer fs.unlockAll(c)
	file, err := fs.walkToFile(c, path, reading)
	if err != nil {
		return nil, err
	}
	if size == wholeFile {
		size = file.size
	}
	end := offset + size
	if end > file.size {
		return nil, fmt.Errorf("the file has only %d bytes", file.size)
	}
	var data []byte
	for _, at := range file.blocks[offset/blockSize : blocksFor(end)] {
		data = append(data, fs.disk.readBlock(c, at, "data")...)
	}
	skip := offset % blockSize // data holds whole blocks, so cut off both of its ends
	return data[skip : skip+size], nil
}

const newData = "new data" // a label for c.tell: data that is not yet part of its file

// grow adds data to the end of file. Say that hw, with its 600 bytes in blocks 3
// and 4, is given 500 more:
//
//	what grow does            what a crash at this point would leave
//	fills up block 4          the old file: its size stops short of the new bytes
//	writes the rest to 5      the old file: nothing leads to block 5, so it is free
//	syncs                     the old file
//	writes the inode: COMMIT  the old file or the new: the write may yet be lost
//	syncs                     the new file
//
// The caller holds the file's lock, for writing.
func (fs *fileSystem) grow(c *caller, file *inode, data []byte) error {
	newSize := file.size + len(data)
	if newSize > maxFileSize {
		return fmt.Errorf("the file would pass %d bytes", maxFileSize)
	}
	needed := blocksFor(newSize) - len(file.blocks)
	fresh, err := fs.free.allocate(c, needed)
	if err != nil {
		return err
	}

	file.blocks = append(file.blocks, fresh...) // only in memory, until the commit
	for len(data) > 0 {
		at := file.blocks[file.size/blockSize] // the block where the next byte goes
		kept := file.size % blockSize          // the bytes that it holds already
		block := make([]byte, blockSize)
		if kept > 0 {
			old := fs.disk.readBlock(c, at, "data")
			copy(block, old[:kept])
		}
		copied := copy(block[kept:], data)
		fs.disk.writeBlock(c, at, newData, block)
		file.size += copied
		data = data[copied:]
	}
	fs.disk.sync(c)
	fs.writeInode(c, file) // COMMIT: the new size and the new blocks, together
	fs.disk.sync(c)
	return nil
}

// appendTo adds data to the end of a file. In a tree, data is always whole blocks.
func (fs *fileSystem) appendTo(c *caller, path []string, data []byte) error {
	defer fs.unlockAll(c)
	file, err := fs.walkToFile(c, path, writing)
	if err != nil {
		return err
	}
	return fs.grow(c, file, data)
}

// write (tree only) overwrites block n of a file, or appends if n is just past the end.
func (fs *fileSystem) write(c *caller, path []string, n int, block []byte) error {
	defer fs.unlockAll(c)
	file, err := fs.walkToFile(c, path, writing)
	switch {
	case err != nil:
		return err
	case n > len(file.blocks):
		return fmt.Errorf("the file has only %d blocks", len(file.blocks))
	case n == len(file.blocks):
		return fs.grow(c, file, block)
	}
	fs.disk.writeBlock(c, file.blocks[n], "data", block) // COMMIT: one block is safe to overwrite
	fs.disk.sync(c)
	return nil
}

// create makes an empty file or directory. The new inode needs no lock, since
// the only way to it is through the directory, whose lock we hold.
func (fs *fileSystem) create(c *caller, path []string, k kind) error {
	defer fs.unlockAll(c)
	parent, name := splitLast(path)
	dir, err := fs.walk(c, parent, writing)
	if err != nil {
		return err
	}
	if dir.kind != kindDir {
		return errNotDirectory
	}
	vacant, found := fs.search(c, dir, name)
	if found {
		return fmt.Errorf("%q already exists", name)
	}
	node := &inode{kind: k, owner: c.user}
	if vacant == nil {
		return fs.createInNewBlock(c, dir, name, node)
	}
	return fs.createInSlot(c, vacant, name, node)
}

// createInSlot is create for a directory that has an unused entry.
// The caller holds the directory's lock, for writing.
func (fs *fileSystem) createInSlot(c *caller, sl *slot, name string, node *inode) error {
	fresh, err := fs.free.allocate(c, 1) // for the inode
	if err != nil {
		return err
	}

	node.at = fresh[0]
	sl.entries[sl.index] = entry{name, node.at}
	fs.writeInode(c, node)
	fs.disk.sync(c)
	fs.writeEntries(c, sl.at, sl.entries) // COMMIT
	fs.disk.sync(c)
	return nil
}

// createInNewBlock is create for a directory that has to grow.
// The caller holds the directory's lock, for writing.
func (fs *fileSystem) createInNewBlock(c *caller, dir *inode, name string, node *inode) error {
	if len(dir.blocks) == maxFileBlocks {
		return errors.New("the directory is full")
	}
	fresh, err := fs.free.allocate(c, 2) // for the inode, and for its entry
	if err != nil {
		return err
	}

	node.at = fresh[0]
	dir.blocks = append(dir.blocks, fresh[1])
	dir.size += blockSize
	fs.writeInode(c, node)
	fs.writeEntries(c, fresh[1], []entry{{name, node.at}})
	fs.disk.sync(c)
	fs.writeInode(c, dir) // COMMIT
	fs.disk.sync(c)
	return nil
}

// vacate removes sl's entry from dir, in one write. If that leaves a block with
// no entries, dir gives the block up, and vacate returns it for the caller to free.
// The caller holds the directory's lock, for writing.
func (fs *fileSystem) vacate(c *caller, dir *inode, sl *slot) []blockNum {
	sl.entries[sl.index] = entry{inode: unused}
	for _, e := range sl.entries {
		if e.inUse() {
			fs.writeEntries(c, sl.at, sl.entries) // COMMIT, if the block is still needed
			return nil
		}
	}
	i := slices.Index(dir.blocks, sl.at)
	dir.blocks = slices.Delete(dir.blocks, i, i+1)
	dir.size -= blockSize
	fs.writeInode(c, dir) // COMMIT, if it is not: the entry goes with its block
	return []blockNum{sl.at}
}

// delete removes a file or an empty directory: the victim. It takes two locks.
// The lock of the directory keeps new callers from reaching the victim. The lock of
// the victim makes us wait for callers that reached it earlier, and are using it.
func (fs *fileSystem) delete(c *caller, path []string) error {
	defer fs.unlockAll(c)
	parent, name := splitLast(path)
	dir, err := fs.walk(c, parent, writing) // the first lock
	if err != nil {
		return err
	}
	sl, err := fs.lookup(c, dir, name)
	if err != nil {
		return err
	}
	fs.lock(c, sl.entry().inode, writing) // the second
	victim, err := fs.readOwned(c, sl.entry())
	if err != nil {
		return err
	}
	if victim.kind == kindDir && victim.size > 0 { // an empty directory has no blocks
		return errors.New("the directory is not empty")
	}

	// The victim gives up its data blocks, and the block that its inode fills.
	freed := append(victim.blocks, victim.at)
	emptied := fs.vacate(c, dir, sl) // which commits
	freed = append(freed, emptied...)
	fs.disk.sync(c)

	fs.unlock(c, victim.at) // only so that the next inode in its block need not wait for us
	// Free the blocks last. If another caller reused one before the sync, a
	// crash could bring the victim back with a stranger's data in it.
	fs.free.release(c, freed)
	return nil
}

// list calls report for each thing that the user owns in a directory. Given a
// file, it reports that alone, with no name.
func (fs *fileSystem) list(c *caller, path []string, report func(name string, node *inode)) error {
	defer fs.unlockAll(c)
	node, err := fs.walk(c, path, reading)
	if err != nil {
		return err
	}
	if node.kind == kindFile {
		report("", node)
		return nil
	}
	for _, e := range fs.readDirectory(c, node) {
		fs.lock(c, e.inode, reading)
		child := fs.readInode(c, e.inode)
		fs.unlock(c, e.inode)
		if child.owner == c.user {
			report(e.name, child)
		}
	}
	return nil
}

// ---- Mount -----------------------------------------------------------------
//
// Mounting builds the free list and, like fsck, checks the disk. No other thread runs
// yet, so it takes no locks. The code above relies on these invariants of the file
// system, and preserves them as long as it is given legal names and users:
//
//   - Each inode has a legal size, and each but the root has a legal type and owner.
//   - The names in a directory are legal, and no two are the same.
//   - No block is reachable from the root twice, and no block number is out of range.
//
// Mount checks those three, but not a fourth: an empty directory has no blocks. If one
// had, delete would refuse it as not empty.

func checkEntries(ed *edition, entries []entry) error {
	seen := map[string]bool{}
	for _, e := range entries {
		if err := ed.checkName(e.name); err != nil {
			return err
		}
		if seen[e.name] {
			return fmt.Errorf("name %q is there twice", e.name)
		}
		if e.inode >= diskBlocks {
			return fmt.Errorf("%q leads to block %d, which is out of range", e.name, e.inode)
		}
		seen[e.name] = true
	}
	return nil
}

// claim checks one inode, marks its blocks as used, and returns its entries if it is
// a directory. Say that /a/b leads back to /a. The second visit to /a finds its block
// already marked and fails, so a cycle cannot trap us. Nor can two files share a block.
func (fs *fileSystem) claim(c *caller, node *inode) ([]entry, error) {
	ed := fs.edition
	badOwner := node.owner == "" || len(node.owner) > ed.maxUser || strings.ContainsAny(node.owner, whitespace)
	switch {
	case node.kind != kindFile && node.kind != kindDir:
		return nil, fmt.Errorf("bad type %q", node.kind)
	case node.size > maxFileSize || node.kind == kindDir && node.size%blockSize != 0:
		// A file of 600 bytes is fine, but a directory has only whole blocks.
		return nil, fmt.Errorf("bad size of %d bytes", node.size)
	case node.at != rootBlock && badOwner: // such as "" or "a b"; the root needs no owner
		return nil, fmt.Errorf("bad owner %q", node.owner)
	}
	for _, at := range append([]blockNum{node.at}, node.blocks...) { // the inode's own block, then its data
		if at >= diskBlocks {
			return nil, fmt.Errorf("data block %d is out of range", at)
		}
		if fs.free.used[at] {
			return nil, fmt.Errorf("block %d is used twice: it is shared, or part of a cycle", at)
		}
		fs.free.used[at] = true
	}
	if node.kind == kindFile {
		return nil, nil
	}
	children := fs.readDirectory(c, node)
	return children, checkEntries(ed, children)
}

// scan checks and claims an inode and everything below it.
func (fs *fileSystem) scan(c *caller, path []string, node *inode) error {
	children, err := fs.claim(c, node)
	if err != nil {
		return fmt.Errorf("%q, inode block %d: %w", "/"+strings.Join(path, "/"), node.at, err)
	}
	for _, e := range children {
		if err := fs.scan(c, append(path, e.name), fs.readInode(c, e.inode)); err != nil {
			return err
		}
	}
	return nil
}

// mount returns the file system that is on d, or the first fault in it.
func mount(c *caller, d *disk) (*fileSystem, error) {
	d.sync(c) // a server that was killed may have left writes in the kernel's cache
	fs := &fileSystem{disk: d, edition: flat}
	block := d.readBlock(c, rootBlock, "inode")
	if string(block[:2]) == "d\x00" { // a tree's root has type d and an empty owner
		fs.edition = tree
	}
	root := fs.decodeInode(rootBlock, block)
	if fs.edition == flat {
		root.kind, fs.flatRoot = kindDir, root // a flat inode has no type, so it was decoded as a file
	}
	return fs, fs.scan(c, nil, root)
}

// ==== Part two: the network =================================================
//
// A client names an operation and its arguments in a message, and the server runs
// it and sends back the result. This is a remote procedure call (RPC).

// ---- Ciphers ---------------------------------------------------------------
//
// A cipher uses a secret key, here made from a password, to seal (encrypt) a message
// and to open (decrypt and check) it. There is no login. With a sound cipher, if a
// user's key opens a message, then whoever sealed it knew that user's password.

// A key seals and opens one user's messages. For a response, inReplyTo is the sealed
// request that it answers, and for a request it is nil. Only our third cipher uses it.
type key interface {
	seal(message, inReplyTo []byte) []byte
	open(sealed, inReplyTo []byte) (message []byte, ok bool)
}

const maxPassword = 15

// sameSecret compares in constant time. An ordinary comparison stops at the
// first difference, so its speed would tell how much of a guess was right.
func sameSecret(a, b []byte) bool { return subtle.ConstantTimeCompare(a, b) == 1 }

// CLEAR hides nothing, not even the password. It is for watching the protocol.
//
//	NO_ENCRYPT[password1      ][message]
type clearKey struct{ prefix []byte } // all that comes before the message

const clearMark = "NO_ENCRYPT["

func newClearKey(_, password string) key {
	padding := strings.Repeat(" ", maxPassword-len(password))
	return clearKey{[]byte(clearMark + password + padding + "][")}
}

func (k clearKey) seal(message, _ []byte) []byte {
	return slices.Concat(k.prefix, message, []byte("]"))
}

func (k clearKey) open(sealed, _ []byte) ([]byte, bool) {
	n := len(k.prefix)
	if len(sealed) < n || !sameSecret(sealed[:n], k.prefix) {
		return nil, false
	}
	return bytes.CutSuffix(sealed[n:], []byte("]"))
}

// AES is the course's cipher: AES-128 with the password as its key, applied to
// each 16 bytes separately (ECB mode) of
//
//	length: 4 bytes | ENCRYPTION CHECK | message | NULs up to a multiple of 16
//
// Do not imitate it. Equal pieces encrypt alike, so patterns show, and pieces
// can be moved from one message to another without the check noticing.
type aesKey struct{ ecb cipher.Block }

const (
	aesCheck  = "ENCRYPTION CHECK"
	aesPrefix = 4 + len(aesCheck)
)

func newAESKey(_, password string) key {
	padded := make([]byte, 16)
	copy(padded, password)
	ecb, err := aes.NewCipher(padded)
	check(err)
	return aesKey{ecb}
}

func (k aesKey) seal(message, _ []byte) []byte {
	buf := make([]byte, (aesPrefix+len(message)+15)/16*16)
	binary.LittleEndian.PutUint32(buf, uint32(len(message)))
	copy(buf[4:], aesCheck)
	copy(buf[aesPrefix:], message)
	for i := 0; i < len(buf); i += 16 {
		k.ecb.Encrypt(buf[i:], buf[i:])
	}
	return buf
}

func (k aesKey) open(sealed, _ []byte) ([]byte, bool) {
	if len(sealed) < aesPrefix || len(sealed)%16 != 0 {
		return nil, false
	}
	buf := make([]byte, len(sealed))
	for i := 0; i < len(buf); i += 16 {
		k.ecb.Decrypt(buf[i:], sealed[i:])
	}
	length, rest := int(binary.LittleEndian.Uint32(buf)), buf[aesPrefix:]
	padding := len(rest) - length
	if !sameSecret(buf[4:aesPrefix], []byte(aesCheck)) || padding < 0 || padding >= 16 {
		return nil, false
	}
	return rest[:length], sameSecret(rest[length:], make([]byte, padding))
}

// GCM is the safe cipher, and the default: AES-256-GCM. It both hides a message
// and detects any change to it, which is called authenticated encryption.
//
//	random nonce: 12 bytes | encrypted message | tag: 16 bytes
//
// The nonce, a number used once, makes equal messages look different. The tag is
// a checksum that only a holder of the key can compute. It depends on inReplyTo
// too, so a response opens only as the answer to its own request.
//
// A repeated nonce would let an attacker forge messages. Ours are random, so to
// keep a repeat unlikely, one key should seal at most 2^32 messages. We do not
// count them, and a key outlives a restart: only a new password changes it.
type gcmKey struct{ gcm cipher.AEAD }

// newGCMKey hashes the password in 600,000 rounds, so that guessing is slow. It mixes
// in the user's name, so that a guess tests only one user. Such an addition is called
// a salt. A salt should be random, and ours is not: one table of guesses for "user1"
// would serve against every server. A better salt would need a new protocol.
func newGCMKey(name, password string) key {
	secret, err := pbkdf2.Key(sha256.New, password, []byte(name), 600_000, 32)
	check(err)
	block, err := aes.NewCipher(secret)
	check(err)
	gcm, err := cipher.NewGCMWithRandomNonce(block)
	check(err)
	return gcmKey{gcm}
}

func (k gcmKey) seal(message, inReplyTo []byte) []byte {
	return k.gcm.Seal(nil, nil, message, inReplyTo) // this picks the nonce
}

func (k gcmKey) open(sealed, inReplyTo []byte) ([]byte, bool) {
	message, err := k.gcm.Open(nil, nil, sealed, inReplyTo)
	return message, err == nil
}

// ciphers holds, for each value of $FS_CRYPT, the function that makes a key.
var ciphers = map[string]func(name, password string) key{
	"CLEAR": newClearKey,
	"AES":   newAESKey,
	"GCM":   newGCMKey,
}

// ---- Sessions --------------------------------------------------------------
//
// An eavesdropper need not open a request to do harm: sending the same bytes
// again will do. This is a replay attack. To stop it, a client first asks for a
// session. Each request names the session and a sequence number, which must rise.
//
// With a sound cipher, and while the server runs, a request is never accepted twice
// (RPC calls this at-most-once semantics), nor after a later one of its session.
// But it may come late. If an attacker holds back request 5, the server will
// accept it at any time until it sees a higher number.
//
// An accepted request spends (uses up) its sequence number, even if it then fails.
// Suppose "delete notes" failed, as there was no such file, and spent nothing.
// The user creates notes in another session. Now the recorded delete would work.
//
// The one exception is the request for a session. It spends its number only in the
// session that it starts, so it can be replayed. Each copy starts another session. A
// user may have only so many, so enough copies evict sessions that are in use.

// An account is what the server knows of one user.
type account struct {
	name     string
	key      func() key        // returns the user's key, making it on first use
	mu       sync.Mutex        // protects sessions
	sessions map[uint64]uint32 // the last sequence number used in each
}

// maxSessions bounds the memory that a user can take, as no client ends a session.
const maxSessions = 1 << 20

// addSession records a new session. If the table is full, it forgets some other
// session, whose client must then ask for a new one. If it refused instead, an
// attacker could fill the table by replays, and lock the user out for good.
func (acct *account) addSession(session uint64, sequence uint32) {
	acct.mu.Lock()
	defer acct.mu.Unlock()
	if len(acct.sessions) >= maxSessions {
		for other := range acct.sessions { // any key of the map will do
			delete(acct.sessions, other) // Go's built-in delete, and not the file system's
			break
		}
	}
	acct.sessions[session] = sequence
}

// spend checks and uses up a sequence number in one step, so that of two
// copies that arrive together only one gets through. Each account has its own
// table, so nobody can spend another user's numbers.
func (acct *account) spend(session uint64, sequence uint32) error {
	acct.mu.Lock()
	defer acct.mu.Unlock()
	last, ok := acct.sessions[session] // ok says whether the key is in the map
	if !ok {
		return fmt.Errorf("session %d is not this user's", session)
	}
	if sequence <= last {
		return fmt.Errorf("sequence %d is not above %d", sequence, last)
	}
	acct.sessions[session] = sequence
	return nil
}

// firstSession is 0 under CLEAR and AES, as the course's clients expect. But a
// restarted server then reuses session numbers, so a recorded request can be
// replayed. Under GCM each run starts at a random number, with room to count up.
func firstSession(cipherName string) uint64 {
	if cipherName != "GCM" {
		return 0
	}
	return rand.Uint64N(1 << 62)
}

// ---- Parsing ---------------------------------------------------------------
//
// An opened request is a line of text, a NUL, and any data to be written:
//
//	op SPACE session SPACE sequence [SPACE argument]... NUL [data]
//
// Both editions parse to the same fields, so the same operations serve both:
//
//	FS_READ 0 7 notes 10 5       path [notes], offset 10, size 5
//	FS_READBLOCK 0 7 /os/hw 2    path [os hw], offset 1024, size 512
//	FS_CREATE 0 8 /os d          path [os], kind d
//	FS_CREATE 0 9 /os/ d         refused: an empty name

type request struct {
	op           string
	session      uint64
	sequence     uint32
	args         []string // as they were sent
	path         []string // names, from the root down; empty for the root
	offset, size int      // in bytes
	kind         kind     // what to create
	hasNUL       bool
	data         []byte // what follows the NUL
}

// forms gives the arguments of each request.
var forms = map[string][]string{
	"FS_SESSION":    {},
	"FS_READ":       {"path", "offset", "size"},
	"FS_READALL":    {"path"},
	"FS_READBLOCK":  {"path", "block"},
	"FS_APPEND":     {"path", "size"},  // and size bytes of data
	"FS_WRITEBLOCK": {"path", "block"}, // and a block of data
	"FS_CREATE":     {"path", "type"},
	"FS_DELETE":     {"path"},
	"FS_LIST":       {"path"}, // or none, to learn only the edition
}

func carriesData(op string) bool { return op == "FS_APPEND" || op == "FS_WRITEBLOCK" }

// parseNumber accepts one spelling of a number: "7", but not "07" or "+7".
func parseNumber(text string, limit uint64) (uint64, error) {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n > limit || len(text) > 1 && text[0] == '0' {
		return 0, fmt.Errorf("is not a plain number from 0 to %d", limit)
	}
	return n, nil
}

const maxPath = 128

// parsePath splits a path into names. In the tree "/os/hw" is [os hw], while
// "os", "/os/" and "/" are errors. A flat path is one name, slashes and all.
func parsePath(ed *edition, path string) ([]string, error) {
	if len(path) > maxPath {
		return nil, fmt.Errorf("is over %d bytes", maxPath)
	}
	names := []string{path}
	if ed == tree {
		if !strings.HasPrefix(path, "/") {
			return nil, errors.New("does not start with /: that suits a flat image, but this is a tree")
		}
		names = strings.Split(path[1:], "/")
	}
	for _, name := range names {
		if err := ed.checkName(name); err != nil {
			return nil, fmt.Errorf("is bad: %w", err)
		}
	}
	return names, nil
}

// parseHead reads as far as the sequence number, which is enough to spend it.
func parseHead(message []byte) (*request, error) {
	text, data, hasNUL := bytes.Cut(message, []byte{0})
	fields := strings.Split(string(text), " ")
	if len(fields) < 3 {
		return nil, errors.New("want a request type, a session and a sequence")
	}
	session, err := parseNumber(fields[1], math.MaxUint64)
	if err != nil {
		return nil, fmt.Errorf("session %w", err)
	}
	sequence, err := parseNumber(fields[2], math.MaxUint32)
	if err != nil {
		return nil, fmt.Errorf("sequence %w", err)
	}
	return &request{
		op: fields[0], session: session, sequence: uint32(sequence),
		args: fields[3:], kind: kindFile, hasNUL: hasNUL, data: data,
	}, nil
}

// parseArg stores one argument in r.
func (r *request) parseArg(ed *edition, meaning, text string) (err error) {
	var n uint64
	switch meaning { // as in C, but no case falls through
	case "path":
		if r.op != "FS_LIST" || text != "/" { // only FS_LIST may name the root
			r.path, err = parsePath(ed, text)
		}
	case "offset":
		n, err = parseNumber(text, maxFileSize)
		r.offset = int(n)
	case "size":
		if text == "0" { // a request moves at least one byte
			return errors.New("is 0")
		}
		n, err = parseNumber(text, maxFileSize)
		r.size = int(n)
	case "block":
		n, err = parseNumber(text, maxFileBlocks-1)
		r.offset, r.size = int(n)*blockSize, blockSize
	case "type":
		if text != "f" && text != "d" {
			return errors.New("is not f or d")
		}
		r.kind = kind(text[0])
	}
	return err
}

// expectedForm returns the arguments that r should have in this edition. Only in a
// tree may a request name a type or a block:
//
//	                  in a tree       in a flat image
//	FS_DELETE         [path]          [path]
//	FS_CREATE         [path type]     [path]
//	FS_READBLOCK      [path block]    refused
func (r *request) expectedForm(ed *edition) ([]string, error) {
	form, known := forms[r.op]
	switch {
	case !known:
		return nil, errors.New("unknown request type")
	case r.op == "FS_LIST" && len(r.args) == 0: // it asks only for the edition
		return nil, nil
	case ed == flat && r.op == "FS_CREATE": // a flat image holds only files, so there is no type
		return []string{"path"}, nil
	case ed == flat && slices.Contains(form, "block"):
		return nil, errors.New("that is a tree request, but this is a flat image")
	}
	return form, nil
}

// parseArgs reads the rest, and refuses all that can be refused without the disk.
func (r *request) parseArgs(ed *edition) error {
	form, err := r.expectedForm(ed)
	if err != nil {
		return err
	}
	if len(r.args) != len(form) {
		return fmt.Errorf("want the arguments %v, but found %d; this is a %s image", form, len(r.args), ed.name)
	}
	for i, text := range r.args {
		if err := r.parseArg(ed, form[i], text); err != nil {
			return fmt.Errorf("%s %w", form[i], err)
		}
	}
	wantData := 0
	if carriesData(r.op) {
		wantData = r.size
	}
	switch {
	case !r.hasNUL:
		return errors.New("the request has no NUL")
	case len(r.data) != wantData:
		return fmt.Errorf("want %d bytes of data, but found %d", wantData, len(r.data))
	case r.offset+r.size > maxFileSize: // cannot overflow: parseArg bounds both
		return fmt.Errorf("no file is longer than %d bytes", maxFileSize)
	case r.offset%ed.sizeUnit != 0 || r.size%ed.sizeUnit != 0:
		return errors.New("a tree image takes only whole blocks")
	}
	return nil
}

// ---- Server ----------------------------------------------------------------

// A server is the state that all connections share. A field that changes while
// requests run is atomic or has a lock. The others are set once, at start-up.
type server struct {
	fs          *fileSystem
	cipher      string              // CLEAR, AES or GCM
	accounts    map[string]*account // by user name
	nextSession atomic.Uint64       // one count for all users
	connections atomic.Int64        // how many are open
	unfinished  atomic.Int64        // bytes in the large requests that are still arriving
	patience    time.Duration       // how long a client may take to send, and to receive
	monitor     *monitor            // prints what happens
}

// newServer puts off making the users' keys, since a GCM key is slow to make.
// OnceValue makes each key at the first call of key(), and then remembers it.
func newServer(fs *fileSystem, cipherName string, passwords map[string]string, m *monitor) *server {
	s := &server{fs: fs, cipher: cipherName, accounts: map[string]*account{}, patience: 30 * time.Second, monitor: m}
	s.nextSession.Store(firstSession(cipherName))
	for name, password := range passwords {
		makeKey := func() key { return ciphers[cipherName](name, password) }
		s.accounts[name] = &account{name: name, key: sync.OnceValue(makeKey), sessions: map[uint64]uint32{}}
	}
	return s
}

// listing is the answer to FS_LIST: the edition's name on a line, and then a
// "type size name" line for each thing. For a file, the name is the path sent.
func (s *server) listing(c *caller, r *request) ([]byte, error) {
	out := []byte(s.fs.edition.name + "\n")
	if len(r.args) == 0 {
		return out, nil
	}
	err := s.fs.list(c, r.path, func(name string, node *inode) {
		name = cmp.Or(name, r.args[0]) // the first that is not empty
		out = fmt.Appendf(out, "%c %d %s\n", node.kind, node.size, name)
	})
	return out, err
}

// operate makes the one call that a request stands for, and returns the data for
// the response.
func (s *server) operate(c *caller, r *request) ([]byte, error) {
	switch r.op {
	case "FS_READ", "FS_READBLOCK":
		return s.fs.read(c, r.path, r.offset, r.size)
	case "FS_READALL":
		return s.fs.read(c, r.path, 0, wholeFile)
	case "FS_APPEND":
		return nil, s.fs.appendTo(c, r.path, r.data)
	case "FS_WRITEBLOCK":
		return nil, s.fs.write(c, r.path, r.offset/blockSize, r.data)
	case "FS_CREATE":
		return nil, s.fs.create(c, r.path, r.kind)
	case "FS_DELETE":
		return nil, s.fs.delete(c, r.path)
	case "FS_LIST":
		return s.listing(c, r)
	}
	return nil, nil // FS_SESSION asks nothing of the file system
}

// answer carries out an opened request. It returns the response, not yet sealed:
//
//	session SPACE sequence NUL [data]
func (s *server) answer(c *caller, acct *account, message []byte) ([]byte, error) {
	r, err := parseHead(message)
	if err != nil {
		return nil, err
	}
	// Spend the number before parsing the rest, so that no failure leaves it unspent.
	wantsSession := r.op == "FS_SESSION" && r.session == 0
	if !wantsSession {
		if err := acct.spend(r.session, r.sequence); err != nil {
			return nil, err
		}
		if r.op == "FS_SESSION" {
			return nil, errors.New("FS_SESSION must name session 0")
		}
	}
	if err := r.parseArgs(s.fs.edition); err != nil {
		return nil, err
	}
	if wantsSession {
		r.session = s.nextSession.Add(1) - 1
		acct.addSession(r.session, r.sequence)
	}
	data, err := s.operate(c, r)
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(nil, "%d %d\x00%s", r.session, r.sequence, data), nil
}

// ---- Socket loop -----------------------------------------------------------
//
// A connection carries one request and at most one response. Each is a header
// in the clear, then a message sealed with the user's key:
//
//	request    user SPACE size NUL | size sealed bytes
//	response              size NUL | size sealed bytes
//
// A request that is refused, for whatever reason, gets no response at all. The reason
// goes to the log, where %q quotes a client's bytes so that they cannot forge a line.

const (
	maxHeader  = 32
	maxRequest = maxFileSize + blockSize // the largest append, with its text and seal
)

// A request is kept in memory as it arrives, before we can tell who sent it. So anyone
// could fill the memory, by starting many large requests and finishing none. This is
// denial of service. We limit their total size, and go on serving small requests.
const (
	smallRequest  = 2 * blockSize // enough for any request with at most one block of data
	maxUnfinished = 32 << 20      // 32 MiB, or over 500 of the largest requests
)

// readHeader reads up to a NUL. TCP is a stream, so the header may come a byte
// at a time or joined to the message. A bufio.Reader keeps whatever comes early.
func readHeader(in *bufio.Reader) (string, error) {
	var header []byte
	for range maxHeader { // that many times
		b, err := in.ReadByte()
		if err != nil {
			return string(header), fmt.Errorf("the header stops after %d bytes: %w", len(header), err)
		}
		if b == 0 {
			return string(header), nil
		}
		header = append(header, b)
	}
	return string(header), fmt.Errorf("the header has no end in %d bytes", maxHeader)
}

// readSealed reads size bytes. The sender may have lied about the size, so the
// buffer grows only as bytes really arrive.
func readSealed(in io.Reader, size uint64) ([]byte, error) {
	sealed, err := io.ReadAll(io.LimitReader(in, int64(size)))
	if uint64(len(sealed)) < size {
		return nil, fmt.Errorf("the message stops after %d of %d bytes: %w", len(sealed), size, cmp.Or(err, io.EOF))
	}
	return sealed, nil
}

// receive reads a request, and finds the account of the user that its header names.
// Errors never quote the header, where a confused client may have put a password.
func (s *server) receive(conn io.Reader) (*account, []byte, error) {
	in := bufio.NewReaderSize(conn, 2*blockSize)
	header, headerErr := readHeader(in)
	name, sizeText, _ := strings.Cut(header, " ")
	size, sizeErr := parseNumber(sizeText, maxRequest)
	acct := s.accounts[name]
	switch {
	case acct == nil && strings.HasPrefix(name, "FS_"):
		return nil, nil, errors.New("a request with no header: later editions of the course, without sessions or ciphers, are not served")
	case headerErr != nil:
		return nil, nil, headerErr
	case sizeErr != nil:
		return nil, nil, fmt.Errorf("the header's size %w", sizeErr)
	case acct == nil:
		return nil, nil, errors.New("unknown user: the name is not in the password file")
	}
	if size > smallRequest {
		total := s.unfinished.Add(int64(size))
		defer s.unfinished.Add(-int64(size))
		if total > maxUnfinished {
			return nil, nil, fmt.Errorf("no room for %d bytes: unfinished requests may hold %d MiB in all", size, maxUnfinished>>20)
		}
	}
	sealed, err := readSealed(in, size)
	return acct, sealed, err
}

// converse receives a request and sends the response. Locks are taken and
// released inside answer, so none is held while we wait on the network.
func (s *server) converse(conn net.Conn, id int) error {
	conn.SetReadDeadline(time.Now().Add(s.patience))
	acct, sealedRequest, err := s.receive(conn)
	if err != nil {
		return fmt.Errorf("refused: %w", err)
	}
	message, ok := acct.key().open(sealedRequest, nil)
	if !ok {
		return fmt.Errorf("refused %q: wrong password, a damaged request, or the client's FS_CRYPT is not %s", acct.name, s.cipher)
	}
	text, _, _ := bytes.Cut(message, []byte{0})
	s.monitor.asked(id, acct.name, text)
	response, err := s.answer(&caller{user: acct.name, watch: s.monitor.watcher(id)}, acct, message)
	if err != nil {
		return fmt.Errorf("refused %q %.200q: %w", acct.name, text, err)
	}
	s.monitor.answered(id, response)

	sealed := acct.key().seal(response, sealedRequest)
	header := fmt.Appendf(nil, "%d\x00", len(sealed))
	conn.SetWriteDeadline(time.Now().Add(s.patience))
	for _, part := range [][]byte{header, sealed} {
		s.monitor.sending(id, part)
		if _, err := conn.Write(part); err != nil {
			return fmt.Errorf("done, but the response was not delivered: %w", err)
		}
	}
	return nil
}

// handle serves one connection, and closes it whether or not it was answered.
func (s *server) handle(conn net.Conn, id int) {
	if err := s.converse(conn, id); err != nil {
		s.monitor.log.Printf("connection %d: %v", id, err)
	}
	s.monitor.trace("close %d", id)
	s.connections.Add(-1)
	conn.Close()
}

// Each connection takes memory, so we limit their number too. Each also takes a file descriptor,
// so the limit is lower if the process may have too few, after some to spare for its other files.
const maxConnections, spareDescriptors = 10_000, 16

// serve gives each connection a thread. Past the limit it accepts a connection only to
// close it, since a client that is not accepted waits in the kernel's queue, and learns nothing.
func (s *server) serve(listener net.Listener) {
	var descriptors syscall.Rlimit
	check(syscall.Getrlimit(syscall.RLIMIT_NOFILE, &descriptors))
	limit := min(maxConnections, max(1, int(descriptors.Cur)-spareDescriptors))
	for id := 1; ; id++ {
		conn, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of descriptors even so, most likely; deadlines will free some
			s.monitor.log.Printf("pausing: %v", err)
			time.Sleep(100 * time.Millisecond)
		case s.connections.Load() >= int64(limit):
			s.monitor.log.Printf("connection %d: refused: too many connections; the limit is %d at once", id, limit)
			conn.Close()
		default:
			s.connections.Add(1)
			go s.handle(conn, id) // in a new goroutine, Go's cheap thread
		}
	}
}

// ---- Start-up --------------------------------------------------------------

// withHost puts host before an address that is only a port, or is empty.
func withHost(host, address string) string {
	if strings.Contains(address, ":") {
		return address
	}
	return host + ":" + address
}

// listen opens the server's socket. If address has no host, it listens on every
// network interface. If address has no port, the kernel picks a free one.
func listen(address string) (net.Listener, error) {
	config := net.ListenConfig{KeepAlive: -1} // off: deadlines end idle connections
	return config.Listen(context.Background(), "tcp", withHost("", address))
}

const usage = `usage: fs [flags] [port | host:port] < passwords
       FS_PASSWORD=... fs client [host:]port USER COMMAND
Commands: ls [PATH], get PATH, put PATH, append PATH, mkdir PATH, rm PATH, send 'REQUEST'
FS_CRYPT chooses the cipher: GCM (the default), AES or CLEAR.`

// runServer learns the users, listens, mounts the disk, and serves until killed.
func runServer(cipherName string) {
	image := flag.String("disk", courseImage, "the image `FILE`")
	quiet := flag.Bool("quiet", false, "print neither the requests nor the numbered trace")
	explain := flag.Bool("explain", false, "log each step of each request, locks included")
	locks := flag.Bool("locks", false, "log each lock wait, grant and release")
	slow := flag.Duration("slow", 0, "make each disk I/O of a request take this long, such as 500ms")
	crash := flag.Uint64("crash", 0, "exit straight after disk write number `N`")
	nosync := flag.Bool("nosync", false, "never sync: fast, but a power failure can damage the image")
	flag.Parse()
	if flag.NArg() > 1 {
		log.Fatalf("unexpected argument %q: flags go before the port\n%s", flag.Arg(1), usage)
	}
	signal.Ignore(syscall.SIGPIPE) // keep serving if whoever reads our output goes away

	// The image comes last, so that a bad password file or a busy port creates none.
	passwordFile := readInput("the password file", maxPasswordFile)
	_, err := parsePasswords(passwordFile, flat) // the edition of a new image
	check(err)
	listener, err := listen(flag.Arg(0))
	check(err)

	if *image == courseImage {
		*image = defaultImage()
	}
	d := &disk{device: namedImage{openImage(*image)}, nosync: *nosync, crashAfter: *crash}
	m := &monitor{out: os.Stdout, log: log.Default(), quiet: *quiet}
	fs, err := mount(&caller{watch: m.watcher(0)}, d)
	if err != nil {
		log.Fatalf("image %q is damaged: %v", *image, err)
	}
	m.explain, m.locks, m.slow = *explain, *locks, *slow // only now: they are for requests

	passwords, err := parsePasswords(passwordFile, fs.edition) // a tree's user names are shorter
	check(err)
	log.Printf("serving %q: %s edition, %s cipher", *image, fs.edition.name, cipherName)
	fmt.Printf("\n@@@ port %d\n", listener.Addr().(*net.TCPAddr).Port) // the course's scripts look for @@@
	newServer(fs, cipherName, passwords, m).serve(listener)
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("fs: ")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, usage)
		flag.PrintDefaults()
	}
	cipherName := cmp.Or(os.Getenv("FS_CRYPT"), "GCM")
	if ciphers[cipherName] == nil {
		log.Fatalf("FS_CRYPT is %q, but must be GCM, AES or CLEAR", cipherName)
	}
	if len(os.Args) > 1 && os.Args[1] == "client" {
		runClient(cipherName)
	} else {
		runServer(cipherName)
	}
}

// ==== Part three: not the lesson ============================================

// ---- Monitor ---------------------------------------------------------------

// A monitor prints what the server does, but never a password.
type monitor struct {
	quiet, locks, explain bool
	slow                  time.Duration
	log                   *log.Logger // for refusals, -locks and -explain
	out                   io.Writer   // for each request, and the course's numbered trace
	mu                    sync.Mutex  // protects count, and keeps its lines in order
	count                 int
}

func (m *monitor) trace(format string, args ...any) {
	if m.quiet {
		return
	}
	line := fmt.Sprintf(format, args...)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.count++
	fmt.Fprintf(m.out, "@@@ #%d %s\n", m.count, line)
}

// sending traces the start of part, in at most 80 characters so that lines fit in 120.
func (m *monitor) sending(id int, part []byte) {
	shown := part[:min(len(part), 16)] // enough, of ciphertext
	if rest, ok := bytes.CutPrefix(part, []byte(clearMark)); ok {
		shown = fmt.Appendf(nil, "%s%s%.50s", clearMark, strings.Repeat("*", maxPassword), rest[maxPassword:])
		for len(strconv.QuoteToASCII(string(shown))) > 80 {
			shown = shown[:len(shown)-1]
		}
	}
	m.trace("send %d %d %+q", id, len(part), shown)
}

func (m *monitor) asked(id int, user string, text []byte) {
	const format = "connection %d is %q, asking %.200q\n"
	if !m.quiet {
		fmt.Fprintf(m.out, format, id, user, text)
	}
	if m.explain {
		m.log.Printf(format, id, user, text)
	}
}

func (m *monitor) answered(id int, response []byte) {
	if m.explain {
		text, data, _ := bytes.Cut(response, []byte{0})
		m.log.Printf("connection %d is answered %q, with %d bytes of data", id, text, len(data))
	}
}

// A story puts one caller's steps into words.
type story struct{ taken []blockNum }

// sentence returns "" for a step that is not worth telling. An append's write of
// new data does not commit, nor does a create's write of a block that it has just
// taken, as neither is part of a file yet. Any other write does.
func (st *story) sentence(s step) string {
	switch s.verb {
	case waits, gets, releases:
		return fmt.Sprintf("%s lock %d (%s)", s.verb, s.at, s.what)
	case reads, writes:
		if s.verb == reads || s.what == newData || slices.Contains(st.taken, s.at) {
			return fmt.Sprintf("%s block %d (%s)", s.verb, s.at, s.what)
		}
		return fmt.Sprintf("writes block %d (%s): COMMIT", s.at, s.what)
	case syncs:
		return "syncs"
	case takes:
		st.taken = append(st.taken, s.blocks...)
	}
	if len(s.blocks) == 0 {
		return ""
	}
	return fmt.Sprintf("%s blocks %v", s.verb, s.blocks)
}

// watcher returns the function that watches connection id's caller.
func (m *monitor) watcher(id int) func(step) {
	var st story
	return func(s step) {
		if m.explain || m.locks && (s.verb == waits || s.verb == gets || s.verb == releases) {
			if words := st.sentence(s); words != "" {
				m.log.Printf("connection %d %s", id, words)
			}
		}
		if s.verb == reads || s.verb == writes { // as disk_readblock or disk_writeblock
			m.trace("disk_%sblock: block %d", strings.TrimSuffix(string(s.verb), "s"), s.at)
			time.Sleep(m.slow)
		}
	}
}

// ---- Host ------------------------------------------------------------------

// folderOf returns path without its last name. Unlike filepath.Dir, it keeps each "..".
func folderOf(path string) string { return path[:strings.LastIndex(path, "/")+1] }

// mayBePlanted is true of a name that is not ours, in a folder with the sticky bit, such as
// /tmp. Anyone can make a name there, but only the folder's owner can switch one of ours.
func mayBePlanted(path string) bool {
	folder, err := os.Stat(folderOf(path) + ".")
	isSticky := err == nil && folder.Mode()&os.ModeSticky != 0
	info, err := os.Lstat(path)
	return isSticky && (err != nil || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid())
}

// followLinks follows path while its last name is a symbolic link that nobody has planted.
func followLinks(path string) string {
	for links := 0; links < 40 && !mayBePlanted(path); links++ { // links can form a loop
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = folderOf(path) + target
		}
		path = target
	}
	return path
}

// syncFolder makes a new file's name survive a power failure, where it can: some
// folders that a virtual machine shares with its host cannot be synced.
func syncFolder(name string) {
	folder, err := os.Open(name)
	err = cmp.Or(err, folder.Sync(), folder.Close()) // the first error; a nil file is safe to use
	if !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, os.ErrPermission) {
		check(err)
	}
}

// createIfMissing makes a file of zeros, which is an empty flat file system.
func createIfMissing(path string) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return
	} else if err != nil {
		log.Fatalf("cannot create the image: %v; -disk FILE puts it elsewhere", err)
	}
	defer file.Close()
	if err := file.Truncate(diskBlocks * blockSize); err != nil {
		os.Remove(path)
		log.Fatalf("cannot create the image: %v", err)
	}
	log.Printf("created an empty flat image at %q", path)
	syncFolder(folderOf(path) + ".")
}

const courseImage = "/tmp/fs_tmp.$USER.disk" // the name that the course's tools open

// defaultImage returns the course's name. Many systems clear /tmp at each boot, so if
// that name is free, it first becomes a symbolic link to an image in the home folder.
func defaultImage() string {
	login, home := os.Getenv("USER"), os.Getenv("HOME")
	if me, err := user.Current(); login == "" && err == nil {
		login = me.Username
	}
	name, lasting := strings.Replace(courseImage, "$USER", login, 1), home+"/fs."+login+".disk"
	if _, err := os.Lstat(name); errors.Is(err, os.ErrNotExist) {
		if !filepath.IsAbs(home) || syscall.Access(home+"/.", 2) != nil { // 2 is C's W_OK
			log.Fatalf("$HOME is %q, which is no home folder that can be written; name an image with -disk FILE", home)
		}
		createIfMissing(lasting)
		if err := os.Symlink(lasting, name); !errors.Is(err, os.ErrExist) { // openImage checks whose it is
			check(err)
		}
	}
	return name
}

// openImage opens the image and locks other servers out.
func openImage(path string) *os.File {
	path = followLinks(path)
	createIfMissing(path)
	if mayBePlanted(path) {
		log.Fatalf("image %q belongs to another user, in a folder where anyone can plant a file or a link", path)
	}
	file, err := os.OpenFile(path, os.O_RDWR|syscall.O_NOFOLLOW, 0)
	check(err)
	info, err := file.Stat()
	check(err)
	if info.Size() != diskBlocks*blockSize {
		log.Fatalf("image %q has the wrong size: %d bytes, not %d", path, info.Size(), diskBlocks*blockSize)
	} else if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		log.Fatalf("image %q is in use, or cannot be locked: %v", path, err)
	}
	return file
}

// An open file outlives its name, and writes to it still succeed, but the next start would not
// find them. A namedImage is a device on which a write or a sync fails once the name has gone.
type namedImage struct{ *os.File }

func (f namedImage) checkName() error {
	opened, _ := f.Stat() // if either of these fails, SameFile is false
	if named, _ := os.Stat(f.Name()); !os.SameFile(opened, named) {
		return fmt.Errorf("%q has been removed, renamed or replaced", f.Name())
	}
	return nil
}

func (f namedImage) WriteAt(block []byte, offset int64) (int, error) {
	n, err := f.File.WriteAt(block, offset)
	return n, cmp.Or(err, f.checkName())
}

func (f namedImage) Sync() error { return cmp.Or(f.File.Sync(), f.checkName()) }

// isTerminal asks for the size of f's window, which only a terminal has.
func isTerminal(f *os.File) bool {
	var size [4]uint16
	_, _, errno := syscall.Syscall(syscall.SYS_IOCTL, f.Fd(), syscall.TIOCGWINSZ, uintptr(unsafe.Pointer(&size)))
	return errno == 0
}

// readInput returns all of standard input, which should hold what.
func readInput(what string, limit int) []byte {
	if isTerminal(os.Stdin) {
		log.Printf(`reading %s from standard input until Ctrl-D; did you mean to add "< FILE"?`, what)
	}
	data, err := io.ReadAll(io.LimitReader(os.Stdin, int64(limit)+1))
	check(err)
	if len(data) > limit {
		log.Fatalf("standard input is too large: %s may have at most %d bytes", what, limit)
	}
	return data
}

func unprintable(c rune) bool { return !unicode.IsGraphic(c) || c == unicode.ReplacementChar }

const maxPasswordFile = 1 << 20

// parsePasswords returns each user's password, from "user password" lines. Its
// errors quote nothing: on a bad line, any field could be the password.
func parsePasswords(raw []byte, ed *edition) (passwords map[string]string, err error) {
	passwords = map[string]string{}
	text := strings.NewReplacer("\uFEFF", "", "\r\n", "\n", "\r", "\n").Replace(string(raw)) // as editors save it
	for i, line := range strings.Split(text, "\n") {
		switch fields := strings.Fields(line); {
		case len(fields) == 0 || strings.HasPrefix(fields[0], "#"): // skip it
		case strings.ContainsFunc(strings.Join(fields, ""), unprintable):
			err = errors.New("holds a character that is not text; open the file, and save it as UTF-8")
		case len(fields) != 2:
			err = fmt.Errorf("want 2 fields, a user name and a password, but found %d", len(fields))
		case len(fields[0]) > ed.maxUser:
			err = fmt.Errorf("the user name is over %d bytes; a flat image allows %d, and a tree %d", ed.maxUser, flat.maxUser, tree.maxUser)
		case len(fields[1]) > maxPassword:
			err = fmt.Errorf("the password is over %d bytes", maxPassword)
		case passwords[fields[0]] != "":
			err = errors.New("repeats the user of an earlier line")
		default:
			passwords[fields[0]] = fields[1]
		}
		if err != nil {
			return nil, fmt.Errorf("passwords, line %d: %w", i+1, err)
		}
	}
	if len(passwords) == 0 {
		return nil, errors.New(`no users: give "user password" lines on standard input, as in passwords.example`)
	}
	return passwords, nil
}

// ---- Client ----------------------------------------------------------------
//
// A separate program that shares the server's framing, ciphers and parsing.

type client struct {
	address, user string
	key           key
	session       uint64
	sequence      uint32
	isTree        bool
}

const maxResponse = 1 << 17 // room for the listing of a full directory

// A refusal and a crash look alike from here: the connection just closes.
var errRefused = errors.New("refused, or the server stopped; its log says why")

// exchange is the client's side of converse. It waits as long as the server
// takes, since under -slow, or behind a lock, no time is too long to be right.
func (c *client) exchange(message []byte) ([]byte, error) {
	conn, err := net.DialTimeout("tcp", c.address, 30*time.Second)
	if err != nil {
		return nil, fmt.Errorf("cannot reach a server at %q: %w", c.address, err)
	}
	defer conn.Close()
	sealedRequest := c.key.seal(message, nil)
	fmt.Fprintf(conn, "%s %d\x00%s", c.user, len(sealedRequest), sealedRequest) // if this fails, so does the read

	in := bufio.NewReader(conn)
	header, err := readHeader(in)
	if err != nil {
		return nil, errRefused
	}
	size, _ := parseNumber(header, maxResponse) // if either of these fails, so does open
	sealed, _ := readSealed(in, size)
	response, ok := c.key.open(sealed, sealedRequest)
	if !ok {
		return nil, errors.New("the response is cut short, damaged or forged")
	}
	in.ReadByte() // wait for the close, so that requests do not overlap in the trace
	return response, nil
}

// try makes the next request of the session and returns the response's data.
// The server gives no reason for a refusal, so the caller supplies the likely ones.
func (c *client) try(op, args string, data []byte, causes string) ([]byte, error) {
	c.sequence++
	text := strings.TrimSuffix(fmt.Sprintf("%s %d %d %s", op, c.session, c.sequence, args), " ")
	response, err := c.exchange(append([]byte(text+"\x00"), data...))
	if errors.Is(err, errRefused) {
		return nil, fmt.Errorf("most likely %s (%w)", causes, err)
	} else if err != nil {
		return nil, err
	}
	if op == "FS_SESSION" {
		fmt.Sscan(string(response), &c.session) // if this fails, so does the check below
	}
	data, ok := bytes.CutPrefix(response, fmt.Appendf(nil, "%d %d\x00", c.session, c.sequence))
	if !ok {
		return nil, errors.New("the response answers some other request")
	}
	return data, nil
}

// call is try for a request that has no data and must succeed.
func (c *client) call(op, args, causes string) []byte {
	data, err := c.try(op, args, nil, causes)
	check(err)
	return data
}

const noListing = "the server has no FS_LIST: the course's servers have none, so use send with them"

// spell learns the edition, and returns path as that edition spells it. The flat
// edition loses a leading slash, unless the user has a file of that very name.
func (c *client) spell(path string) string {
	c.isTree = string(c.call("FS_LIST", "", noListing)) == "tree\n"
	ed, name := flat, strings.TrimPrefix(path, "/")
	if c.isTree {
		ed, name = tree, "/"+strings.Trim(path, "/")
	} else if name != path {
		listing, err := c.try("FS_LIST", path, nil, "")
		if !errors.Is(err, errRefused) {
			check(err)
		}
		if strings.Contains(string(listing), " "+path+"\n") {
			name = path
		}
	}
	if _, err := parsePath(ed, name); err != nil {
		log.Fatalf("path %v", err)
	}
	return name
}

func readData() []byte { return readInput("a file's data", maxFileSize) }

// show prints data exactly, except that a terminal gets a dot in place of
// anything that it might take for a command.
func show(data []byte) {
	if isTerminal(os.Stdout) {
		data = bytes.Map(func(c rune) rune {
			if unprintable(c) && c != '\n' && c != '\t' {
				return '·'
			}
			return c
		}, data)
	}
	_, err := os.Stdout.Write(data)
	check(err)
}

const missing = "it does not exist, is another user's, "

func (c *client) get(path string) {
	data := c.call("FS_READALL", path, missing+"or is a directory")
	if !c.isTree || !isTerminal(os.Stdout) {
		show(data)
		return
	}
	var text []byte
	for block := range slices.Chunk(data, blockSize) { // each append was padded
		text = append(text, bytes.TrimRight(block, "\x00")...)
	}
	show(text)
	if len(text) < len(data) {
		fmt.Fprintf(os.Stderr, "\n(left out %d zero bytes of padding: a tree file holds whole blocks)\n", len(data)-len(text))
	}
}

// store adds data to the end of a file, all or nothing.
func (c *client) store(path string, data []byte, causes string) error {
	padding := 0
	if c.isTree {
		padding = blocksFor(len(data))*blockSize - len(data)
	}
	data = append(data, make([]byte, padding)...)
	op, args := "FS_APPEND", fmt.Sprintf("%s %d", path, len(data))
	if len(data) == 0 { // nothing to add, so only see that there is such a file
		op, args = "FS_READALL", path
	}
	_, err := c.try(op, args, data, causes)
	if err == nil && padding > 0 {
		log.Printf("padded with %d zero bytes: a tree file holds whole blocks", padding)
	}
	return err
}

func (c *client) create(path string, k kind) {
	if c.isTree {
		path += " " + string(k)
	} else if k == kindDir {
		log.Fatal("a flat image has no directories; createfs -tree makes an image that has")
	}
	c.call("FS_CREATE", path, "it already exists (put never overwrites), its directory is missing or another user's, or there is no room")
}

// put takes data that has all been read, so that too much of it creates nothing.
func (c *client) put(path string, data []byte) {
	c.create(path, kindFile)
	if err := c.store(path, data, "the disk is full"); err != nil {
		log.Print(err)
		if _, err := c.try("FS_DELETE", path, nil, ""); err != nil {
			log.Fatal("the file may still be there, either whole or empty")
		}
		log.Fatal("removed the unfinished file")
	}
}

// send sends text as it stands, then a NUL and, for a request that carries
// data, standard input. It prints the response with a newline for its NUL.
func (c *client) send(text string) {
	message := []byte(text + "\x00")
	if op, _, _ := strings.Cut(text, " "); carriesData(op) {
		message = append(message, readData()...)
	}
	response, err := c.exchange(message)
	check(err)
	show(bytes.Replace(response, []byte{0}, []byte("\n"), 1))
}

func (c *client) run(command, path string) {
	whyNotListed := noListing // the root is always there
	if command != "ls" || path != "/" {
		path, whyNotListed = c.spell(path), "it does not exist, or is another user's"
	}
	switch command {
	case "ls":
		_, lines, _ := bytes.Cut(c.call("FS_LIST", path, whyNotListed), []byte("\n"))
		show(lines)
	case "get":
		c.get(path)
	case "put":
		c.put(path, readData())
	case "append":
		check(c.store(path, readData(), missing+"is a directory, or has no room to grow"))
	case "mkdir":
		c.create(path, kindDir)
	case "rm":
		c.call("FS_DELETE", path, missing+"or is a directory that is not empty")
	}
}

func runClient(cipherName string) {
	flag.CommandLine.Parse(os.Args[2:]) // for -h, the only flag
	args := flag.Args()
	if len(args) == 3 && args[2] == "ls" {
		args = append(args, "/")
	}
	if len(args) != 4 || !slices.Contains([]string{"ls", "get", "put", "append", "mkdir", "rm", "send"}, args[2]) {
		log.Fatalf("want an address, a user, and one of these commands\n%s", usage)
	}
	address, name, command, operand := withHost("localhost", args[0]), args[1], args[2], args[3]
	password := os.Getenv("FS_PASSWORD")
	if password == "" || len(password) > maxPassword {
		log.Fatalf("set FS_PASSWORD to the user's password, 1 to %d bytes", maxPassword)
	}
	c := &client{address: address, user: name, key: ciphers[cipherName](name, password)}
	if command == "send" {
		c.send(operand)
		return
	}
	c.call("FS_SESSION", "", "the user or password is wrong, the server is full, or its FS_CRYPT is not "+cipherName)
	log.SetPrefix(fmt.Sprintf("fs: %s %q: ", command, operand))
	c.run(command, operand)
}
