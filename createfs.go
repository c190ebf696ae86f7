//go:build ignore

// Createfs makes a disk image: an empty one, or the tree that a dump describes.
//
//	go run createfs.go [-disk FILE] [-tree] [DUMP]
//
// The whole image is built in memory first, so a bad dump changes nothing. An old
// image that holds anything is first copied to FILE.before-createfs.
//
//	Start-up   flags, standard input, and the empty image
//	Dumps      from the output of showfs back to blocks
//	Saving     replacing an old file only if it looks like an image, and keeping a copy
package main

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"unicode"
	"unicode/utf8"
)

// The Inodes and Directories sections of fs.go draw the layouts.
const (
	blockSize       = 512
	diskBlocks      = 4096
	maxFileBlocks   = 124
	maxUser         = 10
	maxName         = 59
	maxPath         = 128
	entrySize       = maxName + 1 + 4
	entriesPerBlock = blockSize / entrySize
)

// ---- Start-up --------------------------------------------------------------

const usage = `usage: createfs [-disk FILE] [-tree] [DUMP]
DUMP is a file holding what showfs printed for a tree image; < DUMP works too.
A pipe is read only if DUMP is -, as in: showfs | createfs -disk copy.disk -`

func main() {
	log.SetFlags(0)
	log.SetPrefix("createfs: ")
	path := flag.String("disk", courseImage, "the image `FILE`")
	tree := flag.Bool("tree", false, "make a tree image, not a flat one")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, usage)
		flag.PrintDefaults()
	}
	flag.Parse()

	if flag.NArg() > 1 {
		log.Fatalf("unexpected argument %q: flags go first\n%s", flag.Arg(1), usage)
	}

	// All zeros is an empty flat image: a root inode whose size is 0.
	image, what := make([]byte, diskBlocks*blockSize), "an empty flat image"
	dump, name := chooseDump()
	switch {
	case dump != nil:
		what = "a tree image"
		if err := restore(image, dump, name); err != nil {
			log.Fatal(err)
		}
	case *tree:
		image[0], what = 'd', "an empty tree image"
	}
	signal.Ignore(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT) // to stop now could leave half of each image
	link := ""
	if *path == courseImage {
		*path, link = defaultImage()
	}
	if err := save(image, *path); err != nil {
		log.Fatal(err)
	}
	if link != "" {
		if err := os.Symlink(*path, link); err != nil && !errors.Is(err, os.ErrExist) {
			log.Fatal(err)
		}
	}
	log.Printf("created %s at %q", what, *path)
}

// chooseDump returns the dump to restore and its name, or nil if there is none.
//
// Unless it is asked for, standard input may be meant for the script that called
// us. So we never wait for a pipe or a terminal, and we look at a file only if
// nobody has begun to read it, with ReadAt, which leaves its position alone.
func chooseDump() (dump io.Reader, name string) {
	if flag.Arg(0) == "-" {
		return os.Stdin, "standard input"
	}
	if flag.NArg() == 1 {
		file, err := os.Open(flag.Arg(0))
		if err != nil {
			log.Fatal(err)
		}
		return file, strconv.Quote(flag.Arg(0))
	}
	info, err := os.Stdin.Stat()
	if err != nil {
		log.Fatalf("cannot read standard input: %v", err)
	}
	if info.Mode()&os.ModeCharDevice != 0 { // a terminal, or /dev/null
		return nil, ""
	}
	if position, err := os.Stdin.Seek(0, io.SeekCurrent); err == nil && position == 0 { // a pipe cannot seek
		text, err := io.ReadAll(io.NewSectionReader(os.Stdin, 0, maxDump+1))
		if err != nil {
			log.Fatalf("cannot read standard input, which may hold a dump: %v", err)
		}
		if signOfDump.Match(text) || !isText(text) { // what we cannot read may be a dump, so restore refuses it
			return bytes.NewReader(text), "standard input"
		}
	}
	log.Print("ignoring standard input, which is not a file that holds a dump; to read a pipe, add the argument -")
	return nil, ""
}

func isText(raw []byte) bool { return utf8.Valid(raw) && !bytes.Contains(raw, []byte{0}) }

const courseImage = "/tmp/fs_tmp.$USER.disk" // the name that the course's tools open

// defaultImage returns the course's name, if that is taken. Otherwise, since many systems
// clear /tmp, it returns a path in the home folder, and the course's name as a link to make.
func defaultImage() (path, link string) {
	login, home := os.Getenv("USER"), os.Getenv("HOME")
	if me, err := user.Current(); login == "" && err == nil {
		login = me.Username
	}
	name := strings.Replace(courseImage, "$USER", login, 1)
	if _, err := os.Lstat(name); !errors.Is(err, os.ErrNotExist) {
		return name, ""
	}
	if !filepath.IsAbs(home) || syscall.Access(home+"/.", 2) != nil { // 2 is C's W_OK
		log.Fatalf("$HOME is %q, which is no home folder that can be written; name an image with -disk FILE", home)
	}
	return home + "/fs." + login + ".disk", name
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
// Elsewhere white space does not matter, since dumps get pasted from terminals.

const (
	maxDump    = 16 << 20 // a full disk's dump is under 3 MiB
	whitespace = " \t\n\v\f\r"
)

// A parser reads a dump into an image. It keeps its first error, and after that
// reads nothing more, so that its callers need not check every step.
type parser struct {
	text      string
	pos, mark int // where the next line starts, and where the last one did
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
	return pattern{example, loosely("^" + expr + " $")}
}

// loosely compiles expr so that a space stands for any white space within a
// line, or none.
func loosely(expr string) *regexp.Regexp {
	return regexp.MustCompile(strings.ReplaceAll(expr, " ", `[ \t\v\f\r]*`))
}

var (
	inodeLine  = newPattern("PATH (type f or d) (inode block N)", `([^\s\v]+) \( type ([fd]) \) \( inode block (\d+) \)`)
	ownerLine  = newPattern("owner: USER", `owner : ([^\s\v\x00]*)`)
	sizeLine   = newPattern("size: N", `size : (\d+)`)
	blocksLine = newPattern("data disk blocks: N N ...", `data disk blocks :((?: \d+)*)`)
	entryLine  = newPattern("entry N: NAME, inode block N", `entry (\d+) : ([^\s\v\x00/]+) , inode block (\d+)`)
	freeLine   = newPattern("N disk blocks free", `(\d+) disk blocks free.*`)

	// Text around the dump, such as a prompt, is ignored unless it has one of
	// these signs. A paragraph has several, so a typo cannot hide it.
	signOfDump = loosely(`(?m)\S* \( type [fd] \) \(|^ /.*inode block \d|^ data disk blocks :|^ entry \d+ :`)
	flatEntry  = loosely(`^entry \d+ : file \S+ , owner`)
)

// require records an error against the last line read, unless ok.
func (p *parser) require(ok bool, format string, args ...any) {
	if !ok && p.err == nil {
		p.err = fmt.Errorf("line %d: %s", 1+strings.Count(p.text[:p.mark], "\n"), fmt.Sprintf(format, args...))
	}
}

// skipSpace skips blank lines and an indent, and returns all that is still unread.
func (p *parser) skipSpace() string {
	rest := strings.TrimLeftFunc(p.text[p.pos:], unicode.IsSpace)
	p.pos = len(p.text) - len(rest)
	return rest
}

// line reads a line that must match want, and returns the parts in parentheses.
func (p *parser) line(want pattern) []string {
	if p.err == nil {
		text, rest, _ := strings.Cut(p.skipSpace(), "\n")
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
func restore(image []byte, dump io.Reader, name string) error {
	raw, err := io.ReadAll(io.LimitReader(dump, maxDump+1))
	if err != nil {
		return err
	} else if len(raw) > maxDump {
		return fmt.Errorf("%s is over %d MiB, too big to be a dump", name, maxDump>>20)
	}
	p := &parser{text: strings.TrimPrefix(string(raw), "\uFEFF"), image: image, used: map[int]bool{0: true}}
	p.require(p.findDump() || isText(raw), "this is neither a dump nor text; if it is meant as a dump, save it as UTF-8")
	p.require(!flatEntry.MatchString(p.skipSpace()), "this is a flat dump; only a tree can be rebuilt")
	p.paragraph("/", 0)
	free := p.number(p.line(freeLine)[0], diskBlocks)
	p.require(free == diskBlocks-len(p.used), "the dump leaves %d blocks free, not %d", diskBlocks-len(p.used), free)
	p.require(!p.findDump(), "more of a dump follows the free count; keep only one dump in the file")
	if p.err != nil {
		return fmt.Errorf("%s, %w", name, p.err)
	}
	return nil
}

// findDump moves to the next sign of a dump, if there is one.
func (p *parser) findDump() bool {
	found := signOfDump.FindStringIndex(p.text[p.pos:])
	if found != nil {
		p.pos += found[0]
		p.mark = p.pos
	}
	return found != nil
}

// paragraph reads the inode that path's entry promised, and all below it.
func (p *parser) paragraph(path string, at int) {
	head := p.line(inodeLine)
	gotPath, kind, gotAt := head[0], head[1], head[2]
	p.require(gotPath == path && gotAt == strconv.Itoa(at), "want %q, inode block %d, here", path, at)
	p.require(len(path) <= maxPath, "the path is over %d bytes, so no request could name it", maxPath)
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
	if kind == "d" {
		p.directory(path, blocks)
	} else if size > 0 {
		p.fileData(path, blocks)
	}
}

// fileData counts out a file's bytes, and checks the gap of white space that
// follows. Showfs prints "\n\n" there, and any other gap could hide a wrong length:
//
//	data      gap
//	"...x"    "\n"      fine
//	"...\n"   "\n"      refused: the data may be a byte short
//	"... "    " \n\n"   refused: the data may be a byte too long
//	"...x"    "\n\n\n"  fine, with a warning: one line end may have been data
func (p *parser) fileData(path string, blocks []int) {
	size, converted := len(blocks)*blockSize, strings.HasSuffix(p.text[:p.pos], "\r\n")
	end := min(p.pos+size, len(p.text))
	data := p.text[p.pos:end]
	p.mark, p.pos = p.pos, end
	p.skipSpace()
	gap := p.text[end:p.pos]
	tail := data[len(strings.TrimRight(data, whitespace)):]
	lineEnds, padded := strings.Count(gap, "\n"), strings.IndexAny(gap, "\r\n") > 0

	// A line end in converted data might have been a CR, an LF or both.
	p.require(!converted || !strings.ContainsAny(data, "\r\n"),
		"the dump's line ends were converted to CRLF, and one is within these %d bytes, so they cannot be read for certain", size)
	tooShort := lineEnds == 1 && strings.Contains(tail, "\n")
	tooLong := padded && tail != ""
	p.require(lineEnds > 0 && !tooShort && !tooLong,
		"want %d bytes of data, then an empty line; was the data edited, indented or copied from a screen?", size)
	if p.err != nil {
		return
	}
	if padded || lineEnds > 2 || gap[0] == '\r' && !converted {
		log.Printf("%q: ignoring extra white space after its %d bytes of data", path, size)
	}
	for i, block := range blocks {
		copy(p.image[block*blockSize:][:blockSize], data[i*blockSize:])
	}
}

func (p *parser) directory(path string, blocks []int) {
	var names []string
	inodes, last := map[string]int{}, -1
	for p.err == nil && strings.HasPrefix(p.skipSpace(), "entry") {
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
	for _, name := range names {
		p.paragraph(strings.TrimSuffix(path, "/")+"/"+name, inodes[name])
	}
}

// ---- Saving ----------------------------------------------------------------

// save writes in place, not to a new file that is then renamed, because the
// lock that keeps servers out belongs to the file and not to its name. If the
// old file holds something, and is about to change, save first keeps a copy.
func save(image []byte, path string) error {
	path = followLinks(path)
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	isNew := err == nil
	if errors.Is(err, os.ErrExist) {
		file, err = openExisting(path)
	}
	if err != nil {
		cause := cmp.Or(errors.Unwrap(err), err) // without the path, unquoted, that package os adds
		return fmt.Errorf("cannot write %q: %w; -disk FILE puts the image elsewhere", path, cause)
	}
	defer file.Close()
	old, err := lockIfReplaceable(file)
	if err != nil && isNew && !errors.Is(err, syscall.EWOULDBLOCK) { // the folder has no file locks
		return errors.Join(fmt.Errorf("cannot create %q: %w", path, err), os.Remove(path))
	} else if err != nil {
		return fmt.Errorf("will not replace %q: %w", path, err)
	}
	if holdsSomething(old) && !bytes.Equal(old, image) {
		name := path + ".before-createfs"
		if err := keepCopy(old, name); err != nil {
			return fmt.Errorf("will not replace %q (remove it to discard it), as no copy can be kept as %q: %w",
				path, name, err)
		}
	}
	if err := file.Chmod(0o600); err != nil { // in a shared folder, it may not be ours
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

// holdsSomething is false only of an empty file, and of the empty images that we make.
// A root with no files proves nothing: other file systems start with a block of zeros too.
func holdsSomething(old []byte) bool {
	return len(bytes.Trim(bytes.TrimPrefix(old, []byte("d")), "\x00")) > 0
}

// keepCopy gives name to a copy of old, if name is free or holds an earlier copy.
// It renames a new file, and so never writes through a link to some other file.
func keepCopy(old []byte, name string) error {
	replacing := ""
	if info, err := os.Lstat(name); err == nil {
		if !info.Mode().IsRegular() {
			return errors.New("it is not a regular file")
		}
		earlier, err := openExisting(name)
		if err != nil {
			return err
		}
		defer earlier.Close()
		if _, err := lockIfReplaceable(earlier); err != nil {
			return err
		}
		replacing = ", in place of the earlier copy"
	}
	fresh, err := os.CreateTemp(folderOf(name)+".", "image.before-createfs-") // a new name, with mode 0600
	if err != nil {
		return err
	}
	defer fresh.Close()
	if err = store(fresh, old); err == nil {
		err = os.Rename(fresh.Name(), name)
	}
	if err != nil {
		return errors.Join(err, os.Remove(fresh.Name()))
	}
	log.Printf("kept the old image as %q%s", name, replacing)
	return syncFolder(name)
}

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

func openExisting(path string) (*os.File, error) {
	if mayBePlanted(path) {
		return nil, errors.New("it belongs to another user, in a folder where anyone can plant a file or a link")
	}
	return os.OpenFile(path, os.O_RDWR|syscall.O_NOFOLLOW, 0)
}

// lockIfReplaceable accepts an empty file or an image that is not in use, and
// returns its bytes. The format has no signature, so an image is a file of the
// right size whose first block makes sense as a root inode.
func lockIfReplaceable(file *os.File) ([]byte, error) {
	info, err := file.Stat()
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file")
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
	folder, err := os.Open(folderOf(path) + ".")
	if err == nil {
		defer folder.Close()
		err = folder.Sync()
	}
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, os.ErrPermission) {
		return nil
	}
	return err
}
