//go:build ignore

// Createfs makes a disk image: an empty one, or the tree that a dump describes.
//
//	go run createfs.go [-disk FILE] [-tree] [DUMP]
//
// The whole image is built in memory first, so a bad dump changes nothing.
//
//	Start-up   flags, and the empty image
//	Dumps      from the output of showfs back to blocks
//	Saving     replacing an old file only if it looks like an image
package main

import (
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
)

// The Layout section of fs.go draws the inode and the directory entry.
const (
	blockSize       = 512
	diskBlocks      = 4096
	maxFileBlocks   = 124
	maxUser         = 10
	maxName         = 59
	entrySize       = maxName + 1 + 4
	entriesPerBlock = blockSize / entrySize
)

// ---- Start-up --------------------------------------------------------------

const usage = "usage: createfs [-disk FILE] [-tree] [DUMP]"

func main() {
	log.SetFlags(0)
	log.SetPrefix("createfs: ")
	path := flag.String("disk", defaultImage(), "the image `FILE`")
	tree := flag.Bool("tree", false, "make a tree image, not a flat one")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, usage+"\nDUMP is a file holding what showfs printed for a tree image.")
		flag.PrintDefaults()
	}
	flag.Parse()

	// All zeros is an empty flat image: a root inode whose size is 0.
	image, what := make([]byte, diskBlocks*blockSize), "an empty flat image"
	switch {
	case flag.NArg() > 1:
		log.Fatalf("unexpected argument %q: flags go first\n%s", flag.Arg(1), usage)
	case flag.NArg() == 1:
		what = "a tree image"
		if err := restore(image, flag.Arg(0)); err != nil {
			log.Fatal(err)
		}
	case *tree:
		image[0], what = 'd', "an empty tree image"
	}
	if err := save(image, *path); err != nil {
		log.Fatal(err)
	}
	log.Printf("created %s at %q", what, *path)
}

func defaultImage() string {
	login := os.Getenv("USER")
	if login == "" {
		if me, err := user.Current(); err == nil {
			login = me.Username
		}
	}
	return "/tmp/fs_tmp." + login + ".disk"
}

// ---- Dumps -----------------------------------------------------------------
//
// A dump has a paragraph for each inode, a directory's before its children's:
//
//	/ (type d) (inode block 0)
//		owner:
//		size: 1
//		data disk blocks: 2
//		entry 0: notes, inode block 1
//
//	/notes (type f) (inode block 1)
//		owner: user1
//		size: 1
//		data disk blocks: 3
//	(512 bytes of data, and a newline)
//
//	4092 disk blocks free
//
// Data can hold anything, even text like this, so it is counted, never parsed.

// A parser reads a dump into an image. It keeps its first error, and after that
// reads nothing more, so that its callers need not check every step.
type parser struct {
	text      string
	pos, mark int  // where the next line starts, and where the last one did
	converted bool // the dump came with CRLF line ends
	image     []byte
	used      map[int]bool
	err       error
}

// A pattern is one kind of line, with an example of it for error messages.
type pattern struct {
	example string
	regexp  *regexp.Regexp
}

func newPattern(example, expr string) pattern {
	return pattern{example, regexp.MustCompile("^" + expr + " *$")}
}

var (
	inodeLine  = newPattern("PATH (type f or d) (inode block N)", `(\S+) \(type ([fd])\) \(inode block (\d+)\)`)
	ownerLine  = newPattern("\towner: USER", `\towner: ?([^\s\v\x00]*)`)
	sizeLine   = newPattern("\tsize: N", `\tsize: (\d+)`)
	blocksLine = newPattern("\tdata disk blocks: N N ...", `\tdata disk blocks:((?: \d+)*)`)
	entryLine  = newPattern("\tentry N: NAME, inode block N", `\tentry (\d+): ([^\s\v\x00/]+), inode block (\d+)`)
	emptyLine  = newPattern("", ``)
	freeLine   = newPattern("N disk blocks free", `(\d+) disk blocks free`)
)

// require records an error against the last line read, unless ok.
func (p *parser) require(ok bool, format string, args ...any) {
	if !ok && p.err == nil {
		p.err = fmt.Errorf("line %d: %s", 1+strings.Count(p.text[:p.mark], "\n"), fmt.Sprintf(format, args...))
	}
}

// line reads a line that must match want, and returns the parts in parentheses.
func (p *parser) line(want pattern) []string {
	if p.err == nil {
		text, rest, _ := strings.Cut(p.text[p.pos:], "\n")
		p.mark, p.pos = p.pos, len(p.text)-len(rest)
		if parts := want.regexp.FindStringSubmatch(text); parts != nil {
			return parts[1:]
		}
		p.require(false, "want %q, but found %.60q", want.example, text)
	}
	return make([]string, want.regexp.NumSubexp())
}

func (p *parser) number(text string, limit int) int {
	n, err := strconv.Atoi(text)
	p.require(err == nil && n <= limit, "%.20s is out of range: the most is %d", text, limit)
	return n
}

// claim reads a block number that nothing else may use.
func (p *parser) claim(text string) int {
	at := p.number(text, diskBlocks-1)
	p.require(!p.used[at], "block %d is used twice", at)
	p.used[at] = true
	return at
}

// restore fills image from a dump.
func restore(image []byte, dumpPath string) error {
	raw, err := os.ReadFile(dumpPath)
	if err != nil {
		return err
	}
	p := &parser{text: strings.TrimPrefix(string(raw), "\uFEFF"), image: image, used: map[int]bool{0: true}}
	if first, _, _ := strings.Cut(p.text, "\n"); strings.HasSuffix(first, "\r") {
		p.text, p.converted = strings.ReplaceAll(p.text, "\r\n", "\n"), true
	}
	p.require(!strings.HasPrefix(p.text, "entry "), "this is a flat dump; only a tree can be rebuilt")
	p.require(!strings.HasPrefix(p.text, "\xff\xfe") && !strings.HasPrefix(p.text, "\xfe\xff"),
		"the dump was converted to UTF-16; save it exactly as showfs prints it")
	p.paragraph("/", 0)
	free := p.number(p.line(freeLine)[0], diskBlocks)
	p.require(free == diskBlocks-len(p.used), "the dump leaves %d blocks free, not %d", diskBlocks-len(p.used), free)
	p.require(strings.TrimSpace(p.text[p.pos:]) == "", "this should be the last line")
	if p.err != nil {
		return fmt.Errorf("%q, %w", dumpPath, p.err)
	}
	return nil
}

// paragraph reads the inode that path's entry promised, and all below it.
func (p *parser) paragraph(path string, at int) {
	head := p.line(inodeLine)
	gotPath, kind, gotAt := head[0], head[1], head[2]
	p.require(gotPath == path && gotAt == strconv.Itoa(at), "want %q, inode block %d, here", path, at)
	p.require(kind == "d" || path != "/", "the root must be a directory")
	owner := p.line(ownerLine)[0]
	if path == "/" {
		p.require(owner == "", "the root has no owner")
	} else {
		p.require(owner != "" && len(owner) <= maxUser, "the owner must be 1 to %d bytes long", maxUser)
	}
	size := p.number(p.line(sizeLine)[0], maxFileBlocks)
	var blocks []int
	for _, text := range strings.Fields(p.line(blocksLine)[0]) {
		blocks = append(blocks, p.claim(text))
	}
	p.require(len(blocks) == size, "the size is %d, but %d blocks are listed", size, len(blocks))
	if p.err != nil {
		return
	}

	inode := p.image[at*blockSize:]
	copy(inode, kind+owner)
	binary.LittleEndian.PutUint32(inode[12:], uint32(size))
	for i, block := range blocks {
		binary.LittleEndian.PutUint32(inode[16+4*i:], uint32(block))
	}
	if kind == "f" {
		p.fileData(blocks)
	} else {
		p.directory(path, blocks)
	}
}

func (p *parser) fileData(blocks []int) {
	p.mark = p.pos
	rest, size := p.text[p.pos:], len(blocks)*blockSize
	p.require(len(rest) >= size && strings.HasPrefix(rest[size:], "\n\n"),
		"want %d bytes of data, then an empty line; was the data edited, or were its line ends converted?", size)
	if p.err != nil {
		return
	}
	// A line end in converted data might have been a CR, an LF or both.
	p.require(!p.converted || !strings.ContainsAny(rest[:size], "\r\n"),
		"the dump's line ends were converted to CRLF, so this data cannot be read for certain")
	for i, block := range blocks {
		copy(p.image[block*blockSize:][:blockSize], rest[i*blockSize:])
	}
	p.pos += size + len("\n\n")
}

func (p *parser) directory(path string, blocks []int) {
	var names []string
	inodes, last := map[string]int{}, -1
	for p.err == nil && strings.HasPrefix(p.text[p.pos:], "\t") {
		fields := p.line(entryLine)
		index := p.number(fields[0], maxFileBlocks*entriesPerBlock)
		name, at := fields[1], p.claim(fields[2])
		p.require(index > last, "entry %d is out of order", index)
		p.require(index < len(blocks)*entriesPerBlock, "entry %d is beyond the directory's blocks", index)
		p.require(len(name) <= maxName, "the name is over %d bytes", maxName)
		p.require(inodes[name] == 0, "name %q is there twice", name)
		if p.err != nil {
			return
		}
		block := p.image[blocks[index/entriesPerBlock]*blockSize:]
		entry := block[index%entriesPerBlock*entrySize:]
		copy(entry, name)
		binary.LittleEndian.PutUint32(entry[maxName+1:], uint32(at))
		names = append(names, name)
		inodes[name], last = at, index
	}
	p.line(emptyLine)
	for _, name := range names {
		p.paragraph(strings.TrimSuffix(path, "/")+"/"+name, inodes[name])
	}
}

// ---- Saving ----------------------------------------------------------------

// save writes in place, not to a new file that is then renamed, because the
// lock that keeps servers out belongs to the file and not to its name.
func save(image []byte, path string) error {
	path, sticky := followLinks(path)
	_, err := os.Lstat(path)
	isNew := errors.Is(err, os.ErrNotExist)
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|syscall.O_NOFOLLOW, 0o600)
	if sticky && errors.Is(err, syscall.ELOOP) {
		return fmt.Errorf("will not replace %q: it is a symbolic link, in a folder where anyone could have planted it", path)
	} else if err != nil {
		return err
	}
	defer file.Close()
	old, err := lockIfReplaceable(file, sticky)
	if err != nil {
		return fmt.Errorf("will not replace %q: %w", path, err)
	}
	if err := file.Chmod(0o600); err != nil { // only its owner may
		log.Printf("%q keeps its permissions: %v", path, errors.Unwrap(err))
	}
	// An old image may have holes, which take no space until they are written.
	// Writing it over itself first finds a lack of space while that does no harm.
	if err := store(file, old); err != nil {
		return err
	}
	if err := store(file, image); err != nil {
		if isNew && len(old) == 0 {
			return errors.Join(err, os.Remove(path))
		}
		return errors.Join(err, file.Truncate(int64(len(old))), store(file, old))
	}
	return syncFolder(path)
}

// followLinks returns the name that path leads to, and whether its folder has
// the sticky bit. It follows no link out of such a folder: there, as in /tmp,
// anyone could have planted a link or a file.
func followLinks(path string) (_ string, sticky bool) {
	for range 40 { // links can form a loop
		folder, _ := filepath.Split(path)
		if info, err := os.Stat(folder + "."); err == nil && info.Mode()&os.ModeSticky != 0 {
			return path, true
		}
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if path = target; !filepath.IsAbs(target) {
			path = folder + target
		}
	}
	return path, false
}

// lockIfReplaceable accepts an empty file or an image that is not in use, and
// returns its bytes. The format has no signature, so an image is a file of the
// right size whose first block makes sense as a root inode.
func lockIfReplaceable(file *os.File, mustBeOurs bool) ([]byte, error) {
	info, err := file.Stat()
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file")
	case mustBeOurs && int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid():
		return nil, errors.New("it belongs to another user, in a folder where anyone could have planted it")
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return nil, fmt.Errorf("it is in use, or cannot be locked: %w", err)
	}
	switch {
	case info.Size() == 0:
		return nil, nil
	case info.Size() != diskBlocks*blockSize:
		return nil, fmt.Errorf("it is not an image: it has %d bytes, not %d", info.Size(), diskBlocks*blockSize)
	}
	old := make([]byte, diskBlocks*blockSize)
	if _, err := io.ReadFull(file, old); err != nil {
		return nil, err
	}
	size := int(binary.LittleEndian.Uint32(old[12:]))
	if string(old[:2]) == "d\x00" {
		size *= blockSize
	}
	if size%blockSize != 0 || size > maxFileBlocks*blockSize {
		return nil, errors.New("it is not an image: its first block is not a root inode")
	}
	return old, nil
}

func store(file *os.File, content []byte) error {
	if _, err := file.WriteAt(content, 0); err != nil {
		return err
	}
	return file.Sync()
}

// syncFolder makes a new name survive a power failure, where that can be done:
// a folder shared with a virtual machine may not support it.
func syncFolder(path string) error {
	name, _ := filepath.Split(path)
	folder, err := os.Open(name + ".")
	if err != nil {
		return err
	}
	defer folder.Close()
	err = folder.Sync()
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
