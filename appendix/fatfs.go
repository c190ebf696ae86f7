//go:build ignore

// ECS150-FS: a file system with one directory and a file allocation table (FAT).
//
//	go run appendix/fatfs.go make|info|ls|add|rm|cat|stat|script DISK ...
//	go run appendix/fatfs.go appendix/mine.go run DISK [ARG...]
//
// The server in fs.go lists a file's blocks in its inode. Here there are no
// inodes: one table for the whole disk says which block follows which.
//
// First comes the file system, from the disk up. A section uses only those above it.
//
//	Disk          read a block, write a block
//	Layout        the superblock, the FAT and the root directory
//	Mounting      the file system's state; format, mount, umount, ls
//	Chains        finding a file's blocks, and adding to them
//	Damage        keeping one bad chain from harming the others
//	Directory     create, delete, info
//	Descriptors   open, close, stat, lseek
//	Data          read and write
//
// The lesson ends there. Commands, Scripts and Host (with main) make it a program.
package main

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unicode/utf8"
)

// ---- Disk ------------------------------------------------------------------
//
// The disk is an array of blocks, kept in an ordinary file: the image. If an I/O
// fails the program stops, as the server does: it no longer knows what is there.

const blockSize = 4096

// blocksFor returns how many blocks it takes to hold size bytes.
func blocksFor(size int) int {
	return (size + blockSize - 1) / blockSize
}

// A device is an *os.File. Tests keep one in memory, and watch its writes.
type device interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
}

type disk struct {
	device device
	dirty  bool // written to, so close must sync
}

func (d *disk) readBlock(at int) []byte {
	block := make([]byte, blockSize)
	_, err := d.device.ReadAt(block, int64(at)*blockSize)
	checkIO(err, "cannot read block %d of the image", at)
	return block
}

func (d *disk) writeBlock(at int, block []byte) {
	d.dirty = true
	_, err := d.device.WriteAt(block, int64(at)*blockSize)
	checkIO(err, "cannot write block %d of the image", at)
}

// load fills v (the superblock, the FAT or the root) from block at and onward.
func (d *disk) load(at int, v any) {
	var raw []byte
	for i := range blocksFor(binary.Size(v)) {
		raw = append(raw, d.readBlock(at+i)...)
	}
	must(binary.Decode(raw, binary.LittleEndian, v))
}

// store is the reverse of load, for a v that fills whole blocks.
func (d *disk) store(at int, v any) {
	raw := must(binary.Append(nil, binary.LittleEndian, v))
	for i := range len(raw) / blockSize {
		d.writeBlock(at+i, raw[i*blockSize:(i+1)*blockSize])
	}
}

func (d *disk) close() {
	if d.dirty {
		checkIO(d.device.Sync(), "cannot sync the image")
	}
	checkIO(d.device.Close(), "cannot close the image")
}

// check ends the program if err is an error.
func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// must is check for a call that also has a result: fd := must(fs.open(name)).
func must[T any](result T, err error) T {
	check(err)
	return result
}

// checkIO is check for package os, whose errors hold a path, unquoted. It leaves that out.
func checkIO(err error, format string, args ...any) {
	if err != nil {
		log.Fatalf("%s: %v", fmt.Sprintf(format, args...), cmp.Or(errors.Unwrap(err), err))
	}
}

// ---- Layout ----------------------------------------------------------------
//
//	block   0            1         Root             DataStart     Total
//	        | superblock | FAT ... | root directory | data ...    |
//
// The structs below are the bytes on disk, field for field, little-endian.

const (
	maxDataBlocks = 8192
	maxFiles      = 128 // as many entries as fit in a block
	maxOpen       = 32  // descriptors
	maxName       = 15  // and a NUL
	linkSize      = 2
	fatStart      = 1 // the block after the superblock
	signature     = "ECS150FS"
)

// A superblock says where the other parts are. It never changes.
type superblock struct {
	Signature  [8]byte
	Total      uint16 // how many blocks the disk has
	Root       uint16 // a block number
	DataStart  uint16 // a block number
	DataBlocks uint16 // a count
	FATBlocks  uint8  // a count
}

func (sb superblock) String() string {
	return fmt.Sprintf("[%d blocks, %d of FAT, root at %d, data from %d]", sb.Total, sb.FATBlocks, sb.Root, sb.DataStart)
}

// layout returns the one right superblock for this many data blocks.
func layout(dataBlocks int) superblock {
	fatBlocks := blocksFor(dataBlocks * linkSize)
	root := fatStart + fatBlocks
	return superblock{
		Signature:  [8]byte([]byte(signature)),
		Total:      uint16(root + 1 + dataBlocks),
		Root:       uint16(root),
		DataStart:  uint16(root + 1),
		DataBlocks: uint16(dataBlocks),
		FATBlocks:  uint8(fatBlocks),
	}
}

// A link names a data block, counting from DataStart. The FAT holds a link for
// each data block, to the next block of the same file, so a file is a chain.
// Here one file has blocks 1, 2 and 5, and another has block 3:
//
//	index   0     1   2   3     4      5     6
//	FAT     end   2   5   end   free   end   free
//
// Since 0 means free, nothing can link to data block 0, and it is never used.
type link uint16

const (
	free       link = 0
	endOfChain link = 0xFFFF
)

// An entry is one slot of the root directory.
type entry struct {
	Name    [maxName + 1]byte // ends at a NUL; empty in an unused slot
	Size    uint32            // in bytes
	First   link              // for an empty file, endOfChain; on some images, 0
	Padding [10]byte
}

func (e *entry) name() string { return string(beforeNUL(e.Name[:])) }
func (e *entry) inUse() bool  { return e.Name[0] != 0 }

func beforeNUL(data []byte) []byte {
	text, _, _ := bytes.Cut(data, []byte{0})
	return text
}

// ---- Mounting --------------------------------------------------------------

// A fileSystem is a mounted disk. The FAT and the root stay in memory, and a
// call that changes them writes them out before it returns. A call that returns
// an error has changed nothing, and any number that it returns is -1, as in C.
// A fileSystem is for one goroutine, and takes no locks.
type fileSystem struct {
	disk  *disk // nil after umount
	super superblock
	fat   []link // one for each data block; its capacity fills whole blocks
	root  [maxFiles]entry
	fds   [maxOpen]*descriptor // nil where closed
}

type descriptor struct {
	file   *entry // in the root, not a copy, so it shows writes by other descriptors
	offset int    // never past the end, so a file has no holes
}

// format returns the image of an empty file system.
func format(dataBlocks int) []byte {
	sb := layout(dataBlocks)
	image := make([]byte, int(sb.Total)*blockSize)
	must(binary.Encode(image, binary.LittleEndian, sb))
	binary.LittleEndian.PutUint16(image[fatStart*blockSize:], uint16(endOfChain))
	return image
}

// mount does not judge the files. That is left to open, so one cannot lock away the rest.
func mount(dev device, size int64) (*fileSystem, error) {
	if size == 0 || size%blockSize != 0 {
		return nil, fmt.Errorf("its %d bytes are not one or more whole blocks of %d", size, blockSize)
	}
	d, blocks := &disk{device: dev}, int(size/blockSize)
	fs := &fileSystem{disk: d}
	d.load(0, &fs.super)
	switch sb, want := fs.super, layout(int(fs.super.DataBlocks)); {
	case sb.Signature != want.Signature:
		return nil, fmt.Errorf("bad superblock: the signature is %q, not %q", sb.Signature, signature)
	case sb != want:
		return nil, fmt.Errorf("bad superblock: it says %v, but %d data blocks need %v", sb, sb.DataBlocks, want)
	case sb.DataBlocks == 0 || int(sb.DataStart)+int(sb.DataBlocks) != blocks:
		return nil, fmt.Errorf("bad superblock: it counts %d data blocks of %d, on a disk of %d",
			sb.DataBlocks, sb.Total, blocks)
	}
	// The FAT's last block may have room left over. Those zeros are not free blocks.
	table := make([]link, int(fs.super.FATBlocks)*blockSize/linkSize)
	d.load(fatStart, table)
	fs.fat = table[:fs.super.DataBlocks]
	if fs.fat[0] != endOfChain {
		return nil, fmt.Errorf("FAT entry 0 is %#x, not %#x", fs.fat[0], endOfChain)
	}
	d.load(int(fs.super.Root), &fs.root)
	return fs, nil
}

func (fs *fileSystem) storeFAT()  { fs.disk.store(fatStart, fs.fat[:cap(fs.fat)]) }
func (fs *fileSystem) storeRoot() { fs.disk.store(int(fs.super.Root), &fs.root) }

// requireMounted is the first check of every call, most often by way of lookup or descriptor.
func (fs *fileSystem) requireMounted() error {
	if fs.disk == nil {
		return errors.New("the disk is not mounted")
	}
	return nil
}

// umount has nothing left to write. Once it succeeds, every call fails.
func (fs *fileSystem) umount() error {
	if err := fs.requireMounted(); err != nil {
		return err
	}
	for _, d := range fs.fds {
		if d != nil {
			return fmt.Errorf("cannot unmount: file %q is open", d.file.name())
		}
	}
	fs.disk.close()
	fs.disk = nil
	return nil
}

// ls returns the entries in use. It has no error result, so it logs a failure, as info does.
func (fs *fileSystem) ls() (files []*entry) {
	if err := fs.requireMounted(); err != nil {
		log.Printf("ls: %v", err)
		return nil
	}
	for i := range fs.root {
		if e := &fs.root[i]; e.inUse() {
			files = append(files, e)
		}
	}
	return files
}

// ---- Chains ----------------------------------------------------------------
//
// A file's length is told twice, by its chain and by its size, in different
// blocks, so a crash can leave them at odds. (An inode holds both at once.) Since
// write stores the FAT first, the chain is the longer, and the size is believed.
// The blocks beyond it are spare. If only part of the FAT was stored, the last
// of them may still be marked free. All this assumes that the host keeps the order
// of writes, as it does if the program dies, but need not if the power fails.

type chain struct {
	blocks []link // as far as the links can be followed
	spare  int    // how many of them the size does not need
	fault  error  // nil if the chain, seen alone, is sound
}

// chain lists a file's blocks. The only way to the last is through all the
// others, which is the price of a FAT, and the reason to keep it in memory.
func (fs *fileSystem) chain(e *entry) chain {
	if e.Size == 0 && e.First == 0 {
		return chain{} // an empty file: data block 0 is never part of a chain
	}
	c, at := chain{}, e.First
	for at != free && int(at) < len(fs.fat) { // endOfChain is beyond every FAT
		if len(c.blocks) == len(fs.fat) { // so some block has come twice
			c.fault = errors.New("its chain loops")
			return c
		}
		c.blocks, at = append(c.blocks, at), fs.fat[at]
	}
	c.spare = len(c.blocks) - blocksFor(int(e.Size))
	switch {
	case at == free && c.spare <= 0:
		c.fault = errors.New("its chain runs into a free block")
	case at != free && at != endOfChain:
		c.fault = fmt.Errorf("its chain leaves the disk, for data block %d", at)
	case c.spare < 0:
		c.fault = fmt.Errorf("its chain of %d blocks is too short for its %d bytes", len(c.blocks), e.Size)
	}
	return c
}

// held says of each block whether it is in some file's chain, sound or not.
func (fs *fileSystem) held() []bool {
	held := make([]bool, len(fs.fat))
	for _, e := range fs.ls() {
		for _, at := range fs.chain(e).blocks {
			held[at] = true
		}
	}
	return held
}

// freeBlocks lists, lowest first, the blocks that are marked free and that no file holds.
func (fs *fileSystem) freeBlocks() (blocks []link) {
	for at, held := range fs.held() {
		if fs.fat[at] == free && !held {
			blocks = append(blocks, link(at))
		}
	}
	return blocks
}

// setChain makes blocks the whole of a file's chain, in memory.
func (fs *fileSystem) setChain(e *entry, blocks []link) {
	next := endOfChain
	for _, at := range slices.Backward(blocks) {
		fs.fat[at], next = next, at
	}
	e.First = next
}

// grow lengthens a chain, first fit, until it can hold size bytes or the disk is full.
func (fs *fileSystem) grow(e *entry, size int) {
	blocks := fs.chain(e).blocks
	for _, at := range fs.freeBlocks() {
		if len(blocks) < blocksFor(size) {
			blocks = append(blocks, at)
		}
	}
	fs.setChain(e, blocks)
}

// ---- Damage ----------------------------------------------------------------
//
// One wrong link can lead a chain into another file's. The FAT does not say which
// link is wrong, so we trust the chain that fits its size better, and in a tie
// neither. If a and b both need 3 blocks, b is the damaged one here:
//
//	a        1 -> 2 -> 3 -> end
//	              ^
//	b   4 -> 5 ---+

// shared counts the blocks that two chains have in common. A block has only one
// link, so chains that meet never part, and those blocks are the last of both.
func shared(a, b []link) (n int) {
	for n < min(len(a), len(b)) && a[len(a)-1-n] == b[len(b)-1-n] {
		n++
	}
	return n
}

// damage returns the reason not to trust a file, or nil if it is sound.
func (fs *fileSystem) damage(e *entry) error {
	mine := fs.chain(e)
	if mine.fault != nil {
		return mine.fault
	}
	for _, other := range fs.ls() {
		theirs := fs.chain(other)
		isRival := other != e && theirs.fault == nil && theirs.spare <= mine.spare
		if isRival && shared(mine.blocks, theirs.blocks) > mine.spare {
			return fmt.Errorf("it shares blocks with %q", other.name())
		}
	}
	if len(e.name()) > maxName {
		return errors.New("its name has no NUL")
	}
	return nil
}

// untangle parts a sound file's chain from any that meet it. It comes before the
// file grows or goes, which could otherwise make the wrong chain the better fit.
func (fs *fileSystem) untangle(e *entry) {
	mine, givenUp := fs.chain(e), 0
	for _, other := range fs.ls() {
		if other == e {
			continue
		}
		theirs := fs.chain(other).blocks
		if n := shared(mine.blocks, theirs); n <= mine.spare {
			givenUp = max(givenUp, n) // e can do without them
		} else {
			fs.setChain(other, theirs[:len(theirs)-n])
			fs.storeFAT() // now, so that no crash finds e changed and still tangled
			fs.storeRoot()
		}
	}
	fs.setChain(e, mine.blocks[:len(mine.blocks)-givenUp])
}

// ---- Directory -------------------------------------------------------------
//
// Create and delete change just the bytes that the reference program changes,
// so that the images are equal. Scraps of old names and data stay behind.

var errNoFile = errors.New("no such file")

// lookup finds even a name that is too long, so that its file can be deleted.
func (fs *fileSystem) lookup(name string) (*entry, error) {
	if err := fs.requireMounted(); err != nil {
		return nil, err
	}
	for _, e := range fs.ls() {
		if e.name() == name {
			return e, nil
		}
	}
	if name == "" || len(name) > maxName || strings.Contains(name, "\x00") {
		return nil, fmt.Errorf("name %q is not 1 to %d bytes without a NUL", name, maxName)
	}
	return nil, fmt.Errorf("%w on the disk: %q", errNoFile, name)
}

func (fs *fileSystem) create(name string) error {
	if _, err := fs.lookup(name); err == nil {
		return fmt.Errorf("file %q already exists", name)
	} else if !errors.Is(err, errNoFile) {
		return err
	}
	for i := range fs.root {
		if e := &fs.root[i]; !e.inUse() {
			copy(e.Name[:], name+"\x00")
			e.Size, e.First = 0, endOfChain
			fs.storeRoot() // commits
			return nil
		}
	}
	return fmt.Errorf("no room for %q: the directory holds %d files at most", name, maxFiles)
}

func (fs *fileSystem) delete(name string) error {
	e, err := fs.lookup(name)
	if err != nil {
		return err
	}
	for _, d := range fs.fds {
		if d != nil && d.file == e {
			return fmt.Errorf("cannot delete: file %q is open", name)
		}
	}
	first := e.First // which untangle may change
	if fs.damage(e) == nil {
		fs.untangle(e)
	}
	blocks := fs.chain(e).blocks
	e.Name[0] = 0
	if first != endOfChain {
		e.First = 0
	}
	fs.storeRoot() // commits: to stop after this would only waste the blocks
	held := fs.held()
	for _, at := range blocks {
		if !held[at] { // a damaged chain may have another file's blocks
			fs.fat[at] = free
		}
	}
	fs.storeFAT()
	return nil
}

const infoFormat = `FS Info:
total_blk_count=%d
fat_blk_count=%d
rdir_blk=%d
data_blk=%d
data_blk_count=%d
fat_free_ratio=%d/%d
rdir_free_ratio=%d/%d
`

// info counts what is free, since the disk keeps no count that could go wrong.
func (fs *fileSystem) info() string {
	if err := fs.requireMounted(); err != nil {
		log.Printf("info: %v", err)
		return ""
	}
	sb := fs.super
	return fmt.Sprintf(infoFormat, sb.Total, sb.FATBlocks, sb.Root, sb.DataStart, sb.DataBlocks,
		len(fs.freeBlocks()), sb.DataBlocks, maxFiles-len(fs.ls()), maxFiles)
}

// ---- Descriptors -----------------------------------------------------------
//
// A descriptor is known by its index in fds; open takes the lowest. It lives only
// in memory, and keeps its file from being deleted and the disk from unmounting.
// Only a sound file can be opened, so read and write need not distrust a chain.

func (fs *fileSystem) descriptor(fd int) (*descriptor, error) {
	if err := fs.requireMounted(); err != nil {
		return nil, err
	}
	if fd < 0 || fd >= maxOpen || fs.fds[fd] == nil {
		return nil, fmt.Errorf("descriptor %d is not open", fd)
	}
	return fs.fds[fd], nil
}

func (fs *fileSystem) open(name string) (fd int, err error) {
	e, err := fs.lookup(name)
	if err != nil {
		return -1, err
	}
	if err := fs.damage(e); err != nil {
		return -1, fmt.Errorf("file %q is damaged: %w", name, err)
	}
	fd = slices.Index(fs.fds[:], nil)
	if fd < 0 {
		return -1, fmt.Errorf("cannot open %q: all %d descriptors are in use", name, maxOpen)
	}
	fs.fds[fd] = &descriptor{file: e}
	return fd, nil
}

func (fs *fileSystem) close(fd int) error {
	if _, err := fs.descriptor(fd); err != nil {
		return err
	}
	fs.fds[fd] = nil
	return nil
}

func (fs *fileSystem) stat(fd int) (size int, err error) {
	d, err := fs.descriptor(fd)
	if err != nil {
		return -1, err
	}
	return int(d.file.Size), nil
}

func (fs *fileSystem) lseek(fd, offset int) error {
	size, err := fs.stat(fd)
	if err != nil {
		return err
	}
	if offset < 0 || offset > size {
		return fmt.Errorf("offset %d is outside the file's %d bytes", offset, size)
	}
	fs.fds[fd].offset = offset
	return nil
}

// ---- Data ------------------------------------------------------------------
//
// The disk moves only whole blocks, so data passes through a bounce buffer, a
// block at a time. Here 5000 bytes from offset 4000 take three turns:
//
//	|           96|      4096      |808          |
//	0             4096             8192

// locate returns the disk block that holds a file's byte at offset.
func (fs *fileSystem) locate(blocks []link, offset int) int {
	return int(fs.super.DataStart) + int(blocks[offset/blockSize])
}

// read returns the next count bytes, or fewer if the file ends first.
func (fs *fileSystem) read(fd, count int) ([]byte, error) {
	d, err := fs.descriptor(fd)
	if err != nil {
		return nil, err
	}
	blocks := fs.chain(d.file).blocks
	data := make([]byte, min(max(count, 0), int(d.file.Size)-d.offset))
	for rest := data; len(rest) > 0; {
		bounce := fs.disk.readBlock(fs.locate(blocks, d.offset))
		n := copy(rest, bounce[d.offset%blockSize:])
		rest, d.offset = rest[n:], d.offset+n
	}
	return data, nil
}

// write writes as much of data as fits. A full disk is a short count, not an error.
func (fs *fileSystem) write(fd int, data []byte) (int, error) {
	d, err := fs.descriptor(fd)
	if err != nil {
		return -1, err
	}
	end := d.offset + len(data)
	if blocksFor(end) > blocksFor(int(d.file.Size)) {
		fs.untangle(d.file)
		fs.grow(d.file, end)
	}
	blocks := fs.chain(d.file).blocks
	count := min(len(data), len(blocks)*blockSize-d.offset)
	for rest := data[:count]; len(rest) > 0; {
		at, bounce := fs.locate(blocks, d.offset), make([]byte, blockSize)
		if d.offset%blockSize != 0 || len(rest) < blockSize {
			bounce = fs.disk.readBlock(at) // part of a block: keep the bytes around it
		}
		n := copy(bounce[d.offset%blockSize:], rest)
		fs.disk.writeBlock(at, bounce)
		rest, d.offset = rest[n:], d.offset+n
	}
	if end > int(d.file.Size) { // even if nothing fitted, untangle may have changed the chain
		d.file.Size = uint32(d.offset)
		fs.storeFAT()  // to stop after this would only leave spare blocks
		fs.storeRoot() // commits
	}
	return count, nil
}

// ---- Commands --------------------------------------------------------------
//
// Each prints what the course's reference program prints. The file system
// returns its refusals as errors; here the first one ends the program.

// statusAtExit is 0 only if all that was asked for has been done.
var statusAtExit = 0

// failAtExit reports what has not been done, in a case where the reference program goes on.
func failAtExit(format string, args ...any) {
	log.Printf(format, args...)
	statusAtExit = 1
}

func runInfo(fs *fileSystem, _ string) { must(fmt.Print(fs.info())) }

func runLs(fs *fileSystem, _ string) {
	show("FS Ls:\n")
	for _, e := range fs.ls() {
		show("file: %s, size: %d, data_blk: %d\n", e.name(), e.Size, e.First)
		if must(fs.lookup(e.name())) != e {
			log.Printf("file %q is hidden until the earlier file of that name is removed", e.name())
		} else if err := fs.damage(e); err != nil {
			log.Printf("file %q is damaged: %v", e.name(), err)
		}
	}
}

func runAdd(fs *fileSystem, name string) {
	data, size := readHostFile(name)
	check(fs.create(name))
	fd := must(fs.open(name))
	show("Wrote file '%s' (%d/%d bytes)\n", name, writeWhatFits(fs, fd, data), size)
	check(fs.close(fd))
}

func writeWhatFits(fs *fileSystem, fd int, data []byte) int {
	n := must(fs.write(fd, data))
	if n < len(data) {
		failAtExit("the disk is full: the write stopped after %d bytes", n)
	}
	return n
}

func runRm(fs *fileSystem, name string) {
	check(fs.delete(name))
	show("Removed file '%s'\n", name)
}

func runStat(fs *fileSystem, name string) {
	fd := must(fs.open(name))
	if size := must(fs.stat(fd)); size == 0 {
		show("Empty file\n")
	} else {
		show("Size of file '%s' is %d bytes\n", name, size)
	}
	check(fs.close(fd))
}

func runCat(fs *fileSystem, name string) {
	fd := must(fs.open(name))
	if size := must(fs.stat(fd)); size == 0 {
		show("Empty file\n")
	} else {
		data := must(fs.read(fd, size))
		show("Read file '%s' (%d/%d bytes)\nContent of the file:\n%s", name, len(data), size, data)
	}
	check(fs.close(fd))
}

// program is your own. A second file on the go run line sets it, in a func init.
// Its arguments, the words after "run DISK", are os.Args[3:].
var program func(fs *fileSystem) error

func runProgram(fs *fileSystem, _ string) {
	if program == nil {
		log.Fatal("no program to run: name a file that sets one after fatfs.go, as appendix/README.md shows")
	}
	check(program(fs))
}

func runMake(path, count string) {
	n, err := strconv.ParseInt(count, 0, 0) // as in C, 0x10 is 16 and 010 is 8
	if err != nil || n < 1 || n > maxDataBlocks {
		log.Fatalf("the count of data blocks is %q, but must be 1 to %d", count, maxDataBlocks)
	}
	checkIO(replaceFile(path, format(int(n))), "cannot make %q", path)
	show("Created virtual disk '%s' with '%d' data blocks\n", path, n)
}

// ---- Scripts ---------------------------------------------------------------
//
// Tabs separate the fields of a line, and a blank line ends the script. A call
// that fails stops it. After a line that is skipped, a WRITE that fills the disk or a READ
// that finds other data, it goes on as in the reference program, and fails only at the end.
//
//	MOUNT     CREATE name    OPEN name    SEEK offset    WRITE source
//	UMOUNT    DELETE name    CLOSE                       READ count source
//
// A source is two fields: DATA and some text, or FILE and a path on the host.

type script struct {
	diskPath string
	fs       *fileSystem // nil unless mounted
	fd       int         // the last one opened
}

func parseCount(text string) int {
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || n < 0 {
		log.Fatalf("%q is not a count of bytes", text)
	}
	return n
}

func readSource(kind, source string) []byte {
	if kind == "DATA" {
		return []byte(source)
	}
	if kind != "FILE" {
		log.Fatalf("want DATA or FILE, but found %q", kind)
	}
	data, _ := readHostFile(source)
	return data
}

func (s *script) umount() {
	if s.fs != nil {
		check(s.fs.umount())
		s.fs = nil
	}
}

func (s *script) write(args []string) {
	show("Wrote %d bytes to file.\n", writeWhatFits(s.fs, s.fd, readSource(args[0], args[1])))
}

func (s *script) read(args []string) {
	got, want := must(s.fs.read(s.fd, parseCount(args[0]))), readSource(args[1], args[2])
	if bytes.Equal(got, want) {
		show("Read %d bytes from file. Compared %d correct.\n", len(got), len(want))
	} else {
		show("Read unexpected data! %s read vs given %s\n", beforeNUL(got), beforeNUL(want))
		failAtExit("the READ found other data")
	}
}

// calls holds each call: how many fields must follow its word, and what it does.
var calls = map[string]struct {
	operands int
	run      func(s *script, args []string)
}{
	"MOUNT":  {0, func(s *script, _ []string) { s.fs = mountFile(s.diskPath, readWrite) }},
	"UMOUNT": {0, func(s *script, _ []string) { s.umount() }},
	"CREATE": {1, func(s *script, args []string) { check(s.fs.create(args[0])) }},
	"DELETE": {1, func(s *script, args []string) { check(s.fs.delete(args[0])) }},
	"OPEN":   {1, func(s *script, args []string) { s.fd = must(s.fs.open(args[0])) }},
	"CLOSE":  {0, func(s *script, _ []string) { check(s.fs.close(s.fd)) }},
	"SEEK":   {1, func(s *script, args []string) { check(s.fs.lseek(s.fd, parseCount(args[0]))) }},
	"WRITE":  {2, (*script).write},
	"READ":   {3, (*script).read},
}

// step skips a word that is not a call. A call that cannot be made ends the script.
func (s *script) step(word string, args []string) {
	call, known := calls[word]
	var first string
	fmt.Sscan(word, &first) // without the spaces before it, and up to the next
	_, meantAsCall := calls[first]
	if known && len(args) > call.operands {
		failAtExit("ignoring %.40q: a tab ends the last field of %s", args[call.operands], word)
	}
	switch {
	case first == "": // only spaces, which ask for nothing
	case !known && meantAsCall:
		failAtExit("skipping %.40q: fields are separated by tabs, not spaces, and lines by newlines", word)
	case !known:
		failAtExit("skipping the unknown word %.40q", word)
	case len(args) < call.operands:
		log.Fatalf("%s has %d of its %d operands: fields are separated by tabs", word, len(args), call.operands)
	case s.fs != nil && word == "MOUNT":
		log.Fatal("the disk is already mounted")
	case s.fs == nil && word != "MOUNT" && word != "UMOUNT":
		log.Fatal("the disk is not mounted")
	case word == "WRITE" || word == "READ": // which print their own results
		call.run(s, args)
	default:
		call.run(s, args)
		show("%s successful.\n", word)
	}
}

func runScript(diskPath, path string) {
	s, number, hasEnded := &script{diskPath: diskPath}, 0, false
	for line := range strings.Lines(readScript(path)) {
		number++
		log.SetPrefix(fmt.Sprintf("fatfs: script line %d: ", number))
		line = strings.TrimPrefix(line, "\uFEFF") // a byte-order mark
		fields := strings.FieldsFunc(line, func(c rune) bool { return c == '\t' || c == '\n' })
		if len(fields) == 0 {
			hasEnded = true
		} else if !hasEnded {
			s.step(fields[0], fields[1:])
		} else if strings.TrimSpace(line) != "" {
			failAtExit("skipping this line and the rest: a blank line has ended the script")
			break
		}
	}
	log.SetPrefix("fatfs: end of script: ")
	s.umount()
}

// ---- Host ------------------------------------------------------------------

// An access is a way to open and lock a file. Each program has its own copy of
// the FAT, so two that wrote at once would give the same block to two files.
type access struct{ flag, lock int }

var (
	readOnly  = access{os.O_RDONLY, syscall.LOCK_SH}
	readWrite = access{os.O_RDWR, syscall.LOCK_EX}
)

// openLocked opens a regular file in order to mount, read or make it, as verb says.
// Without O_NONBLOCK, a named pipe would hang it.
func openLocked(verb, path string, mode access) (*os.File, os.FileInfo) {
	file, err := os.OpenFile(path, mode.flag|syscall.O_NONBLOCK, 0)
	checkIO(err, "cannot %s %q", verb, path)
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = errors.New("not a regular file")
	} else if syscall.Flock(int(file.Fd()), mode.lock|syscall.LOCK_NB) == syscall.EWOULDBLOCK {
		err = errors.New("it is in use as a mounted disk")
	}
	checkIO(err, "cannot %s %q", verb, path)
	return file, info
}

func mountFile(path string, mode access) *fileSystem {
	file, info := openLocked("mount", path, mode)
	fs, err := mount(file, info.Size())
	checkIO(err, "cannot mount %q", path)
	return fs
}

// readHostFile stops at more bytes than any disk holds, but gives the true size.
func readHostFile(path string) (data []byte, size int64) {
	file, info := openLocked("read", path, readOnly)
	defer file.Close()
	data = make([]byte, min(info.Size(), int64(endOfChain)*blockSize))
	_, err := io.ReadFull(file, data)
	checkIO(err, "cannot read %q", path)
	return data, info.Size()
}

const maxScript = 64 << 20 // about twice the largest file

// readScript returns a script's text, with LF for each CRLF.
func readScript(path string) string {
	file, err := os.Open(path)
	checkIO(err, "cannot read %q", path)
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxScript+1))
	checkIO(err, "cannot read %q", path)
	if len(raw) > maxScript {
		log.Fatalf("script %q is over %d MiB", path, maxScript>>20)
	} else if !utf8.Valid(raw) || bytes.Contains(raw, []byte{0}) {
		log.Fatalf("script %q holds bytes that are not text: save it as UTF-8", path)
	}
	return strings.ReplaceAll(string(raw)+"\n", "\r\n", "\n")
}

// looksLikeImage is true of an image, even a damaged one, that still has its signature or its
// size. Many files are whole blocks, so a size counts only if the file's content bears it out:
// the superblock gives that size, or the new image has it too, and both FATs start alike.
func looksLikeImage(file *os.File, size int64, newImage []byte) bool {
	head := make([]byte, fatStart*blockSize+linkSize)
	file.ReadAt(head, 0) // what cannot be read stays zero
	var sb superblock
	must(binary.Decode(head, binary.LittleEndian, &sb))
	return string(sb.Signature[:]) == signature ||
		size == int64(sb.Total)*blockSize && sb.Total == layout(int(sb.DataBlocks)).Total ||
		size == int64(len(newImage)) && bytes.HasPrefix(newImage[fatStart*blockSize:], head[fatStart*blockSize:])
}

// replaceFile writes beside path and then renames, so a failure keeps the old file.
func replaceFile(path string, data []byte) error {
	permissions := os.FileMode(0o666)
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		old, info := openLocked("make", path, readWrite)
		defer old.Close()
		if info.Size() > 0 && !looksLikeImage(old, info.Size(), data) {
			return errors.New("it is not an ECS150-FS image; to replace it, remove it first")
		}
		path, permissions = must(filepath.EvalSymlinks(path)), info.Mode().Perm()
	}
	temp := filepath.Join(filepath.Dir(path), ".fatfs-"+rand.Text())
	file, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, permissions)
	if err != nil {
		return err
	}
	defer os.Remove(temp) // nothing is left to remove if the rename succeeds
	_, err = file.Write(data)
	if err := cmp.Or(err, file.Sync(), file.Close()); err != nil { // the first error
		return err
	}
	return os.Rename(temp, path)
}

// show prints exact bytes, except to a terminal, which might take some of them
// for commands. There a name (a string) keeps to one line; data keeps its lines.
func show(format string, args ...any) {
	if info, err := os.Stdout.Stat(); err == nil && info.Mode()&os.ModeCharDevice != 0 {
		for i, arg := range args {
			switch arg := arg.(type) {
			case string:
				args[i] = escape(arg, "")
			case []byte:
				args[i] = escape(string(arg), "\n\t")
			}
		}
	}
	must(fmt.Printf(format, args...))
}

// escape writes as \xNN each byte that is neither visible text nor in keep.
func escape(text, keep string) string {
	var safe []byte
	for text != "" {
		c, n := utf8.DecodeRuneInString(text)
		if (c != utf8.RuneError && strconv.IsGraphic(c)) || strings.ContainsRune(keep, c) {
			safe, text = append(safe, text[:n]...), text[n:]
		} else {
			safe, text = fmt.Appendf(safe, `\x%02x`, text[0]), text[1:]
		}
	}
	return string(safe)
}

const usage = `usage: fatfs make DISK BLOCKS
       fatfs info|ls DISK
       fatfs add|rm|cat|stat DISK FILE
       fatfs script DISK SCRIPT
       fatfs run DISK [ARG...]`

// commands holds each command: how many operands it takes, and what it does.
var commands = map[string]struct {
	operands int
	run      func(path, operand string)
}{
	"make":   {2, runMake},
	"info":   {1, mounted(readOnly, runInfo)},
	"ls":     {1, mounted(readOnly, runLs)},
	"add":    {2, mounted(readWrite, runAdd)},
	"rm":     {2, mounted(readWrite, runRm)},
	"cat":    {2, mounted(readOnly, runCat)},
	"stat":   {2, mounted(readOnly, runStat)},
	"run":    {1, mounted(readWrite, runProgram)},
	"script": {2, runScript},
}

// mounted returns a command that calls run between a mount and an unmount.
func mounted(mode access, run func(fs *fileSystem, name string)) func(path, name string) {
	return func(path, name string) {
		fs := mountFile(path, mode)
		run(fs, name)
		if fs.disk != nil { // a program of your own may have unmounted it
			check(fs.umount())
		}
	}
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("fatfs: ")
	args := slices.Clone(os.Args[1:]) // so that the append below leaves os.Args alone
	if len(args) > 2 && args[0] == "run" {
		args = args[:2] // the rest are the program's
	}
	if len(args) < 2 || commands[args[0]].operands != len(args)-1 {
		log.Fatalf("want a command and its operands, but found %q\n%s", args, usage)
	}
	args = append(args, "") // for a command whose only operand is the disk
	commands[args[0]].run(args[1], args[2])
	os.Exit(statusAtExit)
}
