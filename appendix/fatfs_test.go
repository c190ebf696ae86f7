//go:build ignore

// Tests for ECS150-FS.
//
//	go test appendix/fatfs.go appendix/fatfs_test.go
//
//	Harness    a disk in memory, and the program as a process
//	Calls      the bytes on disk, the limits, the order of writes
//	Mistakes   those that students have really made
//	Model      random calls, against a map of byte slices
//	Damage     bad superblocks, bad files, crashes; fuzzing
//	Program    run as a user runs it
package main

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"unsafe"
)

// ---- Harness ---------------------------------------------------------------

// TestMain lets this binary stand in for the program.
func TestMain(m *testing.M) {
	if os.Getenv("FATFS_TEST_MAIN") != "" {
		program = programs[os.Getenv("FATFS_TEST_PROGRAM")]
		main()
		return
	}
	// By default, Go stops fuzzing for up to a minute to shorten each input that reaches
	// new code, and so hardly searches at all. The command line overrides this.
	flag.Set("test.fuzzminimizetime", "10x")
	os.Exit(m.Run())
}

// Where things are in an image with one FAT block, worked out from the handout.
const (
	fatAt  = 1 * 4096
	rootAt = 2 * 4096
	dataAt = 3 * 4096
)

// A memory is a device that notes each block written, and each sync.
type memory struct {
	image  []byte
	events []string
	cut    func() // if set, called after each write, when a crash could come
}

func (m *memory) ReadAt(block []byte, offset int64) (int, error) {
	return copy(block, m.image[offset:offset+blockSize]), nil
}

func (m *memory) WriteAt(block []byte, offset int64) (int, error) {
	m.events = append(m.events, fmt.Sprint(offset/blockSize))
	copy(m.image[offset:offset+blockSize], block)
	if m.cut != nil {
		m.cut()
	}
	return len(block), nil
}

func (m *memory) Sync() error  { m.events = append(m.events, "sync"); return nil }
func (m *memory) Close() error { return nil }

// A rig is a file system in memory, with shorthands for calls that must succeed.
type rig struct {
	*fileSystem
	*memory
	t testing.TB
}

func mountImage(t testing.TB, image []byte) (*rig, error) {
	m := &memory{image: image}
	fs, err := mount(m, int64(len(image)))
	return &rig{fs, m, t}, err
}

func mounts(t testing.TB, image []byte) *rig {
	t.Helper()
	r, err := mountImage(t, image)
	r.ok(err)
	return r
}

func newRig(t testing.TB, dataBlocks int) *rig {
	t.Helper()
	return mounts(t, format(dataBlocks))
}

func (r *rig) ok(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) remount() {
	r.t.Helper()
	r.ok(r.umount())
	*r = *mounts(r.t, r.image)
}

// put writes data at an offset of a file, and returns how much was written.
func (r *rig) put(name string, offset int, data string) int {
	r.t.Helper()
	fd, err := r.open(name)
	r.ok(err)
	r.ok(r.lseek(fd, offset))
	n, err := r.write(fd, []byte(data))
	r.ok(err)
	r.ok(r.close(fd))
	return n
}

func (r *rig) add(name, data string) int {
	r.t.Helper()
	r.ok(r.create(name))
	return r.put(name, 0, data)
}

func (r *rig) get(name string) string {
	r.t.Helper()
	fd, err := r.open(name)
	r.ok(err)
	data, err := r.read(fd, 1<<30)
	r.ok(err)
	r.ok(r.close(fd))
	return string(data)
}

// text returns n bytes in which no two blocks, and no two seeds, look alike.
func text(seed string, n int) string {
	all := make([]byte, 0, n+32)
	for len(all) < n {
		all = append(strconv.AppendInt(append(all, seed...), int64(len(all)), 10), ' ')
	}
	return string(all[:n])
}

// holds checks that each of these files reads whole.
func (r *rig) holds(when string, files map[string]string) {
	r.t.Helper()
	for name, data := range files {
		if e, err := r.lookup(name); err != nil || r.damage(e) != nil {
			r.t.Fatalf("%s: %v", when, errorOf(r.open(name)))
		}
		same(r.t, when+": file "+name, r.get(name), data)
	}
}

func same[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %.400q, want %.400q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func contains(t testing.TB, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Fatalf("got %q, want it to hold %q", got, want)
	}
}

func refused(t testing.TB, err error, why string) {
	t.Helper()
	contains(t, fmt.Sprint(err), why)
}

func errorOf[T any](_ T, err error) error { return err }

// inFolder moves the test to a new folder that holds these files.
func inFolder(t *testing.T, files map[string]string) {
	t.Chdir(t.TempDir())
	for name, data := range files {
		check(os.WriteFile(name, []byte(data), 0o600))
	}
}

func hostFile(name string) string { return string(must(os.ReadFile(name))) }

func fatfs(args ...string) *exec.Cmd {
	cmd := exec.Command(must(os.Executable()), args...)
	cmd.Env = append(os.Environ(), "FATFS_TEST_MAIN=1", "GORACE=atexit_sleep_ms=0")
	return cmd
}

// expect runs cmd. Standard error must hold complaint, or be empty if that is.
func expect(t *testing.T, cmd *exec.Cmd, status int, output, complaint string) {
	t.Helper()
	var stdout, stderr strings.Builder
	if cmd.Stderr = &stderr; cmd.Stdout == nil {
		cmd.Stdout = &stdout
	}
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	if contains(t, stderr.String(), complaint); complaint == "" {
		same(t, "standard error", stderr.String(), "")
	}
	same(t, "standard output", stdout.String(), output)
	same(t, "exit status", cmd.ProcessState.ExitCode(), status)
}

func prints(t *testing.T, line, output string) {
	t.Helper()
	expect(t, fatfs(strings.Fields(line)...), 0, output, "")
}

// ---- Calls -----------------------------------------------------------------

func TestFreshImage(t *testing.T) {
	want := make([]byte, 303*4096)
	copy(want, "ECS150FS"+"\x2f\x01"+"\x02\x00"+"\x03\x00"+"\x2c\x01"+"\x01")
	copy(want[fatAt:], "\xff\xff")
	same(t, "image", string(format(300)), string(want))
}

func TestFirstFit(t *testing.T) {
	r := newRig(t, 7)
	r.add("a", text("a", 8192))
	r.add("b", "b")
	r.ok(r.delete("a"))
	data := text("c", 8193)
	r.add("c", data)
	same(t, "FAT", fmt.Sprintf("% x", r.image[fatAt:][:14]), "ff ff 02 00 04 00 ff ff ff ff 00 00 00 00")
	same(t, "first slot", r.root[0].name(), "c")
	same(t, "blocks 1 to 4", string(r.image[dataAt+4096:][:3*4096+1]), data[:8192]+"b"+string(make([]byte, 4095))+data[8192:])
}

// The reference program leaves scraps behind, and our images must equal its own.
func TestScrapsStay(t *testing.T) {
	image := format(4)
	image[100], image[fatAt+100], image[rootAt+31] = 's', 'f', 'r' // padding
	r := mounts(t, image)
	slot, padding := image[rootAt:][:32], "\x00\x00\x00\x00\x00\x00\x00\x00\x00r"
	r.add("fifteen-letters", "old data")
	same(t, "in use", string(slot), "fifteen-letters\x00"+"\x08\x00\x00\x00"+"\x01\x00"+padding)
	r.ok(r.delete("fifteen-letters"))
	same(t, "deleted", string(slot), "\x00ifteen-letters\x00"+"\x08\x00\x00\x00"+"\x00\x00"+padding)
	r.ok(r.create("ab"))
	same(t, "reused", string(slot), "ab\x00teen-letters\x00"+"\x00\x00\x00\x00"+"\xff\xff"+padding)
	r.ok(r.delete("ab"))
	same(t, "deleted when empty", string(slot), "\x00b\x00teen-letters\x00"+"\x00\x00\x00\x00"+"\xff\xff"+padding)
	r.ok(r.create("ab"))
	r.put("ab", 0, "new")
	same(t, "data block", string(image[dataAt+4096:][:8]), "new data")
	same(t, "file", r.get("ab"), "new")
	same(t, "padding", string([]byte{image[100], image[fatAt+100]}), "sf")
}

func TestLimits(t *testing.T) {
	r := newRig(t, 1)
	for i := range 128 {
		r.ok(r.create(fmt.Sprint(i)))
	}
	refused(t, r.create("more"), "128 files at most")
	for i := range 32 {
		same(t, "descriptor", must(r.open("127")), i)
	}
	refused(t, errorOf(r.open("0")), "all 32 descriptors")
	r.ok(r.close(9))
	same(t, "descriptor", must(r.open("0")), 9)
}

func TestOrderOfWrites(t *testing.T) {
	r := newRig(t, 4) // the FAT is block 1, the root is 2, and files start at 4
	wrote := func(want string) {
		t.Helper()
		same(t, "writes", strings.Join(r.events, " "), want)
		r.events = nil
	}
	r.ok(r.create("f"))
	wrote("2")
	r.put("f", 0, text("f", 5000))
	wrote("4 5 1 2")
	r.put("f", 10, "overwrite")
	wrote("4")
	r.ok(r.delete("f"))
	wrote("2 1")
	r.ok(r.umount())
	wrote("sync")
}

func TestEveryCallFailsAfterUmount(t *testing.T) {
	r := mounts(t, sample(t))
	r.ok(r.umount())
	for call, err := range map[string]error{
		"create": r.create("new"),
		"delete": r.delete("a"),
		"open":   errorOf(r.open("a")),
		"close":  r.close(0),
		"stat":   errorOf(r.stat(0)),
		"lseek":  r.lseek(0, 0),
		"read":   errorOf(r.read(0, 1)),
		"write":  errorOf(r.write(0, []byte("x"))),
		"umount": r.umount(),
	} {
		same(t, "error of "+call, fmt.Sprint(err), "the disk is not mounted")
	}
	same(t, "writes", len(r.events), 0)
}

// A program that ignores an error must not reach the file that has descriptor 0.
func TestFailedCallsReturnMinusOne(t *testing.T) {
	r := mounts(t, patch{at: fatAt + 4, bytes: "\x01\x00"}.image(t)) // a loops
	fails := func(n int, err error) {
		t.Helper()
		same(t, "the call fails", err != nil, true)
		same(t, fmt.Sprintf("the number returned with %q", err), n, -1)
	}
	for _, name := range []string{"absent", "", "a"} {
		fails(r.open(name))
	}
	for range maxOpen {
		r.ok(errorOf(r.open("b")))
	}
	fails(r.open("c"))
	fails(r.stat(-1))
	fails(r.write(-1, []byte("x")))
	for fd := range maxOpen {
		r.ok(r.close(fd))
	}
	r.ok(r.umount())
	fails(r.open("b"))
	same(t, "writes", len(r.events), 0)
}

// ---- Mistakes --------------------------------------------------------------

func TestPartialWriteKeepsItsNeighbours(t *testing.T) {
	old := text("old", 3*4096)
	for _, c := range []struct{ offset, n int }{{0, 1}, {0, 4095}, {1, 4095}, {7, 4096}, {4090, 12}, {4096, 4097}} {
		r, patch := newRig(t, 4), text("NEW", c.n)
		r.add("f", old)
		r.put("f", c.offset, patch)
		same(t, fmt.Sprint(c), r.get("f"), old[:c.offset]+patch+old[c.offset+c.n:])
	}
}

func TestFATBlocksAreRoundedUp(t *testing.T) {
	for dataBlocks, want := range map[int]uint8{1: 1, 2047: 1, 2048: 1, 2049: 2, 4097: 3, 8192: 4} {
		same(t, fmt.Sprint("FAT blocks for ", dataBlocks), layout(dataBlocks).FATBlocks, want)
	}
}

func TestSpareRoomInTheFATIsNotFree(t *testing.T) {
	r := newRig(t, 5)
	contains(t, r.info(), "fat_free_ratio=4/5\n")
	same(t, "written", r.add("f", text("f", 6*4096)), 4*4096)
	contains(t, r.info(), "fat_free_ratio=0/5\n")
}

func TestChainCrossesFATBlocks(t *testing.T) {
	r := newRig(t, 2051)
	r.add("filler", string(make([]byte, 2046*4096)))
	data := text("f", 3*4096)
	r.add("f", data)
	same(t, "links 2047 to 2050", fmt.Sprintf("% x", r.image[2*4096-2:][:8]), "00 08 01 08 ff ff 00 00")
	r.remount()
	same(t, "file", r.get("f"), data)
}

func TestNameLeavesRoomForItsNUL(t *testing.T) {
	r := newRig(t, 1)
	r.ok(r.create(strings.Repeat("n", 15)))
	for _, name := range []string{strings.Repeat("n", 16), strings.Repeat("é", 8), "", "a\x00b"} {
		refused(t, r.create(name), "not 1 to 15 bytes")
		refused(t, r.delete(name), "not 1 to 15 bytes")
		refused(t, errorOf(r.open(name)), "not 1 to 15 bytes")
	}
}

func TestFullDiskIsNoError(t *testing.T) {
	r := newRig(t, 2)
	same(t, "cut short", r.add("f", text("f", 5000)), 4096)
	same(t, "append", r.put("f", 4096, "x"), 0)
	same(t, "overwrite", r.put("f", 0, "over"), 4)
	same(t, "overwrite and append", r.put("f", 4094, "over"), 2)
	same(t, "another file", r.add("g", "x"), 0)
	same(t, "its first block", r.root[1].First, 0xFFFF)
}

func TestOpenFileStopsUmountAndDelete(t *testing.T) {
	r := newRig(t, 2)
	r.add("f", "kept")
	first, second := must(r.open("f")), must(r.open("f"))
	for _, fd := range []int{first, second} {
		refused(t, r.umount(), `"f" is open`)
		refused(t, r.delete("f"), `"f" is open`)
		r.ok(r.close(fd))
	}
	r.remount()
	same(t, "file", r.get("f"), "kept")
}

func TestDuplicatesAreWholeNames(t *testing.T) {
	r := newRig(t, 1)
	names := []string{"gone", "ax", "xb", "ab", "a", "abc", "ba", "AB"}
	for _, name := range names {
		r.ok(r.create(name))
	}
	r.ok(r.delete("gone")) // an unused slot must not end the search
	for _, name := range names[1:] {
		refused(t, r.create(name), "already exists")
	}
}

// ---- Model -----------------------------------------------------------------

// A model knows nothing of chains: it has the files' bytes and a budget of blocks.
type model struct {
	blocks int
	files  map[string]string
	open   map[int]*cursor
}

type cursor struct {
	name   string
	offset int
}

func (m *model) freeBlocks() int {
	n := m.blocks - 1
	for _, data := range m.files {
		n -= (len(data) + 4095) / 4096
	}
	return n
}

// amount favours the edges of blocks.
func amount(random *rand.Rand) int {
	if random.IntN(2) == 0 {
		return random.IntN(3)*4096 + random.IntN(3) - 1
	}
	return random.IntN(9000)
}

// callByName makes one call on both, which must agree on whether it succeeds.
func (m *model) callByName(r *rig, random *rand.Rand) {
	name := text("n", 1+2*random.IntN(8))
	_, exists := m.files[name]
	switch random.IntN(3) {
	case 0:
		same(r.t, "create succeeds", r.create(name) == nil, !exists)
		if !exists {
			m.files[name] = ""
		}
	case 1:
		isOpen := slices.ContainsFunc(slices.Collect(maps.Values(m.open)), func(c *cursor) bool { return c.name == name })
		same(r.t, "delete succeeds", r.delete(name) == nil, exists && !isOpen)
		if !isOpen {
			delete(m.files, name)
		}
	case 2:
		fd, err := r.open(name)
		same(r.t, "open succeeds", err == nil, exists && len(m.open) < 32)
		if err == nil {
			same(r.t, "owner of the new descriptor", m.open[fd], nil)
			m.open[fd] = &cursor{name: name}
		}
	}
}

func (m *model) callByDescriptor(r *rig, random *rand.Rand) {
	fd, n := []int{-1, 0, 0, 1, 1, 2, 3, 32}[random.IntN(8)], amount(random)
	c := m.open[fd]
	if c == nil {
		for _, err := range []error{r.close(fd), r.lseek(fd, 0), errorOf(r.stat(fd)), errorOf(r.read(fd, 1)), errorOf(r.write(fd, nil))} {
			refused(r.t, err, "not open")
		}
		return
	}
	old := m.files[c.name]
	same(r.t, "size", must(r.stat(fd)), len(old))
	switch random.IntN(8) {
	case 0:
		r.ok(r.close(fd))
		delete(m.open, fd)
	case 1, 2:
		inside := 0 <= n && n <= len(old)
		same(r.t, "lseek succeeds", r.lseek(fd, n) == nil, inside)
		if inside {
			c.offset = n
		}
	case 3, 4:
		want := old[c.offset:min(c.offset+max(n, 0), len(old))]
		same(r.t, "read", string(must(r.read(fd, n))), want)
		c.offset += len(want)
	default:
		data := text(fmt.Sprint(random.Uint64()), max(n, 0))
		fits := min(len(data), ((len(old)+4095)/4096+m.freeBlocks())*4096-c.offset)
		same(r.t, "written", must(r.write(fd, []byte(data))), fits)
		m.files[c.name] = old[:c.offset] + data[:fits] + old[min(c.offset+fits, len(old)):]
		c.offset += fits
	}
}

// compare mounts the image afresh, as if the program had died with files open.
func (m *model) compare(t *testing.T, image []byte) {
	r := mounts(t, image)
	for name, data := range m.files {
		same(t, "file "+name, r.get(name), data)
	}
	contains(t, r.info(), fmt.Sprintf("=%d/%d\nrdir_free_ratio=%d/128\n", m.freeBlocks(), m.blocks, 128-len(m.files)))
}

func TestAgainstModel(t *testing.T) {
	for seed, blocks := range []int{1, 2, 3, 5, 8, 13, 21, 100} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			random, r := rand.New(rand.NewPCG(uint64(seed), 0)), newRig(t, blocks)
			m := &model{blocks, map[string]string{}, map[int]*cursor{}}
			for range 10 {
				for range 60 {
					m.callByName(r, random)
					m.callByDescriptor(r, random)
					m.callByDescriptor(r, random)
				}
				m.compare(t, r.image)
				for fd := range m.open {
					r.ok(r.close(fd))
				}
				clear(m.open)
				r.remount()
			}
		})
	}
}

// ---- Damage ----------------------------------------------------------------

// sample has 6 data blocks. File a is in blocks 1 and 2, b is in 3, and c is empty.
func sample(t testing.TB) []byte {
	r := newRig(t, 6)
	r.add("a", text("a", 5000))
	r.add("b", "b")
	r.add("c", "")
	return r.image
}

// A patch is bytes to lay over the sample, and the complaint that they must draw.
type patch struct {
	at         int
	bytes, why string
}

func (p patch) image(t testing.TB) []byte {
	image := sample(t)
	copy(image[p.at:], p.bytes)
	return image
}

var badDisks = []patch{
	{7, "X", `the signature is "ECS150FX"`},
	{8, "\x0a", "says [10 blocks, 1 of FAT, root at 2, data from 3], but 6 data blocks need [9 blocks,"},
	{10, "\x01", "root at 1"},
	{12, "\x02", "data from 2"},
	{14, "\x07", "7 data blocks need [10 blocks"},
	{14, "\x05", "5 data blocks need [8 blocks"},
	{16, "\x00", "0 of FAT"},
	{8, "\x0a\x00\x02\x00\x03\x00\x07", "7 data blocks of 10, on a disk of 9"},
	{8, "\x02\x00\x01\x00\x02\x00\x00\x00\x00", "counts 0 data blocks"},
	{fatAt, "\x00\x00", "FAT entry 0"},
}

var badFiles = []patch{
	{fatAt + 2, "\x01\x00", `"a" is damaged: its chain loops`},
	{fatAt + 4, "\x01\x00", `"a" is damaged: its chain loops`},
	{fatAt + 2, "\x06\x00", `"a" is damaged: its chain leaves the disk, for data block 6`},
	{fatAt + 2, "\x00\x00", `"a" is damaged: its chain runs into a free block`},
	{fatAt + 4, "\x00\x00", `"a" is damaged: its chain runs into a free block`},
	{fatAt + 2, "\xff\xff", `"a" is damaged: its chain of 1 blocks is too short for its 5000 bytes`},
	{rootAt + 16, "\xff\xff\xff\xff", `"a" is damaged: its chain of 2 blocks is too short`},
	{rootAt + 20, "\xfe\xff", `"a" is damaged: its chain leaves the disk`},
	{rootAt + 20, "\x03\x00", `"a" is damaged: its chain of 1 blocks is too short`}, // and is b's
	{rootAt + 32 + 20, "\x01\x00", `"b" is damaged: it shares blocks with "a"`},
	{rootAt + 64 + 16, "\x01", `"c" is damaged: its chain of 0 blocks is too short`},
	{rootAt + 32 + 20, "\x00\x00", `"b" is damaged: its chain runs into a free block`}, // only an empty file may start at 0
	{rootAt + 64, "no-room-for-NUL!", `"no-room-for-NUL!" is damaged: its name has no NUL`},
}

// emptyAtZero gives c, which is empty, a first block of 0 in place of 0xFFFF.
var emptyAtZero = patch{at: rootAt + 64 + 20, bytes: "\x00\x00"}

func sampleFiles() map[string]string {
	return map[string]string{"a": text("a", 5000), "b": "b", "c": ""}
}

// fill takes every free block for a new file, and so overwrites any that was wrongly free.
func (r *rig) fill(name string) {
	r.t.Helper()
	r.add(name, strings.Repeat("#", (len(r.freeBlocks())+1)*4096))
}

func TestBadDiskIsRefused(t *testing.T) {
	for _, p := range badDisks {
		refused(t, errorOf(mountImage(t, p.image(t))), p.why)
	}
}

func TestOnlyTheDamagedFileIsRefused(t *testing.T) {
	for _, p := range badFiles {
		r, others := mounts(t, p.image(t)), sampleFiles()
		name := strings.Split(p.why, `"`)[1]
		delete(others, name)
		delete(others, "c") // empty, and renamed by one patch
		refused(t, errorOf(r.open(name)), p.why)
		r.holds(p.why, others)
		same(t, "writes made by reading", len(r.events), 0)

		r.fill("before")
		same(t, p.why+": data blocks 1 to 3", string(r.image[dataAt:][:4*4096]), string(sample(t)[dataAt:][:4*4096]))
		refused(t, errorOf(r.open(name)), p.why)
		r.ok(r.delete(name))
		r.remount()
		r.fill("after")
		r.holds(p.why+", and is deleted", others)
	}
}

func TestDeleteFreesADamagedChain(t *testing.T) {
	r := mounts(t, patch{at: fatAt + 4, bytes: "\x01\x00"}.image(t)) // a loops
	r.ok(r.delete("a"))
	r.remount()
	same(t, "free blocks", fmt.Sprint(r.freeBlocks()), "[1 2 4 5]")
}

// Here b starts at a's second block. Both chains fit their sizes exactly.
func TestTieLastsUntilOneIsDeleted(t *testing.T) {
	tie := patch{at: rootAt + 32 + 20, bytes: "\x02\x00"}
	r := mounts(t, tie.image(t))
	refused(t, errorOf(r.open("a")), `shares blocks with "b"`)
	refused(t, errorOf(r.open("b")), `shares blocks with "a"`)
	r.ok(r.delete("b"))
	r.fill("new")
	same(t, "a", r.get("a"), text("a", 5000))
}

// Here a's chain is b's one block. If a kept it, one more would make a fit as well as b.
func TestSoundFileGrowsAwayFromADamagedOne(t *testing.T) {
	r, more := mounts(t, patch{at: rootAt + 20, bytes: "\x03\x00"}.image(t)), text("more", 4096)
	r.cut = func() {
		crashed := mounts(t, bytes.Clone(r.image))
		refused(t, errorOf(crashed.open("a")), "damaged")
		same(t, "the start of b", crashed.get("b")[:1], "b")
	}
	r.put("b", 1, more)
	same(t, "b", r.get("b"), "b"+more)
}

// Here b starts at a's first block. It must not inherit a's bytes.
func TestDamageOutlivesTheSoundFile(t *testing.T) {
	r := mounts(t, patch{at: rootAt + 32 + 20, bytes: "\x01\x00"}.image(t))
	r.ok(r.delete("a"))
	r.remount()
	refused(t, errorOf(r.open("b")), "damaged")
	same(t, "free blocks", fmt.Sprint(r.freeBlocks()), "[1 2 4 5]")
}

func TestEmptyFileAtBlockZeroGrowsLikeAnyOther(t *testing.T) {
	r, usual, data := mounts(t, emptyAtZero.image(t)), mounts(t, sample(t)), text("c", 5000)
	r.holds("as found", sampleFiles())
	r.put("c", 0, "")
	same(t, "writes made by reading, and by writing nothing", len(r.events), 0)
	same(t, "written", r.put("c", 0, data), 5000)
	usual.put("c", 0, data)
	same(t, "FAT", fmt.Sprintf("% x", r.image[fatAt:][:12]), "ff ff 02 00 ff ff ff ff 05 00 ff ff")
	same(t, "the image equals that of a file that started at 0xFFFF", bytes.Equal(r.image, usual.image), true)

	r = mounts(t, emptyAtZero.image(t))
	r.fill("filler")
	same(t, "written to a full disk", r.put("c", 0, data), 0)
	r.remount() // which checks FAT entry 0
	r.holds("after a write to a full disk", sampleFiles())
}

// The handout's example has a chain that is a block longer than its file needs.
func TestSpareBlocksBelongToTheirFile(t *testing.T) {
	shrunk := patch{at: rootAt + 16, bytes: "\x0a\x00"} // a is 10 bytes, in two blocks
	r := mounts(t, shrunk.image(t))
	same(t, "a", r.get("a"), text("a", 10))
	same(t, "free blocks", fmt.Sprint(r.freeBlocks()), "[4 5]")
	r.put("a", 10, text("more", 9000))
	same(t, "chain after growing", fmt.Sprint(r.chain(&r.root[0]).blocks), "[1 2 4]")

	r = mounts(t, shrunk.image(t))
	r.ok(r.delete("a"))
	same(t, "free blocks after deleting", fmt.Sprint(r.freeBlocks()), "[1 2 4 5]")
}

// Here a's last link leads on to b. Both have all their bytes, and must keep them.
func TestSpareBlockThatIsAnothers(t *testing.T) {
	for _, name := range []string{"a", "b"} {
		for _, change := range []string{"growing", "deleting"} {
			r, files := mounts(t, patch{at: fatAt + 4, bytes: "\x03\x00"}.image(t)), sampleFiles()
			if more := text("more", 5000); change == "growing" {
				r.put(name, len(files[name]), more)
				files[name] += more
			} else {
				r.ok(r.delete(name))
				delete(files, name)
			}
			r.remount()
			r.fill("new")
			r.holds("after "+change+" "+name, files)
		}
	}
}

// Here a gives up its spare block, which is b's, and then finds no other to grow into.
func TestWriteToAFullDiskStoresItsChain(t *testing.T) {
	r := newRig(t, 3)
	r.add("a", text("a", 4096))
	r.add("b", "b")
	r.fat[1] = 2
	r.storeFAT()
	same(t, "written", r.put("a", 4096, "x"), 0)
	same(t, "the FAT on the disk", fmt.Sprint(mounts(t, r.image).fat), fmt.Sprint(r.fat))
}

// Here b's spare blocks are all of c, and a's spare block is the end of c.
func TestThreeChainsMeet(t *testing.T) {
	r, files := newRig(t, 7), map[string]string{"a": "a", "b": "b", "c": text("c", 5000)}
	for _, name := range []string{"a", "b", "c"} {
		r.add(name, files[name])
	}
	r.fat[1], r.fat[2] = 4, 3
	more := text("more", 4096)
	r.put("b", 1, more)
	files["b"] += more
	r.remount()
	r.holds("after growing b", files)
}

// The disk has two FAT blocks, and its free blocks lie in both, so a crash can
// store part of a chain. After each write of each step, a copy must hold the files
// as they were before the step or after it, and must go on working.
func TestCrashAfterEveryWrite(t *testing.T) {
	image := format(2054)
	copy(image[fatAt:], bytes.Repeat([]byte{0xff}, 2*2045)) // leaves blocks 2045 to 2053 free
	r, crashed := mounts(t, image), make([]byte, len(image))
	before, after, step, cuts := map[string]string{}, map[string]string{}, "", 0
	r.cut = func() {
		cuts++
		copy(crashed, image[:4*4096]) // the rest, up to the free blocks, is zeros in both
		copy(crashed[2045*4096:], image[2045*4096:])
		c, files, when := mounts(t, crashed), maps.Clone(before), fmt.Sprintf("crash in %q after writes %v", step, r.events)
		if slices.Contains(r.events, "3") { // the root, whose write commits
			files = maps.Clone(after)
		}
		same(t, when+": files", len(c.ls()), len(files))
		c.holds(when, files)
		c.fill("filler")
		c.holds(when+", then filling the disk", files)
		c.ok(c.delete("filler"))
		for _, name := range slices.Sorted(maps.Keys(files)) {
			more := text("more", 4097)
			files[name] += more[:c.put(name, len(files[name]), more)]
		}
		c.remount()
		c.holds(when+", then growing", files)
		for _, name := range slices.Sorted(maps.Keys(files)) {
			c.ok(c.delete(name))
			delete(files, name)
			c.fill("for " + name)
			c.holds(when+", then deleting "+name, files)
		}
	}
	for _, step = range []string{
		"create a", "append a 100", "create b", "append b 4096", "append a 12000", "append a 1", "append b 5000",
		"delete a", "append b 9000", "create c", "append c 20000", "delete b", "append c 9000", "delete c",
	} {
		words := strings.Fields(step)
		before, r.events = maps.Clone(after), nil
		switch name := words[1]; words[0] {
		case "create":
			after[name] = ""
			r.ok(r.create(name))
		case "delete":
			delete(after, name)
			r.ok(r.delete(name))
		case "append":
			room := (len(r.freeBlocks())+blocksFor(len(before[name])))*4096 - len(before[name])
			data := text(step, must(strconv.Atoi(words[2])))
			after[name] += data[:min(len(data), room)]
			r.put(name, len(before[name]), data)
		}
	}
	if cuts < 50 {
		t.Fatalf("only %d crashes were tried", cuts)
	}
}

// A crash in delete leaves blocks that are not free and belong to no file.
func TestWastedBlocksAreHarmless(t *testing.T) {
	image := sample(t)
	image[rootAt] = 0
	r := mounts(t, image)
	same(t, "room", r.add("d", text("d", 4*4096)), 2*4096)
	same(t, "b", r.get("b"), "b")
}

// FuzzMount varies the bytes that mount reads, and the length of the disk. An
// image that mounts must work: adding, growing and deleting harm no sound file.
func FuzzMount(f *testing.F) {
	good := sample(f)
	seed := func(image []byte) { f.Add(image[:17], image[fatAt:][:12], image[rootAt:][:96], uint8(8)) }
	seed(good)
	for _, p := range slices.Concat(badDisks, badFiles, []patch{emptyAtZero}) {
		seed(p.image(f))
	}
	f.Fuzz(func(t *testing.T, super, fat, root []byte, extraBlocks uint8) {
		image := make([]byte, 33*4096)
		copy(image[dataAt:], good[dataAt:])
		copy(image, super)
		copy(image[fatAt:], fat)
		copy(image[rootAt:], root)
		r, err := mountImage(t, image[:(1+int(extraBlocks%32))*4096])
		if err != nil {
			same(t, "writes to a refused disk", len(r.events), 0)
			return
		}
		files, damaged := map[string]string{}, []string{}
		for _, e := range r.ls() {
			if must(r.lookup(e.name())) != e {
				return // two of one name, which a map cannot hold
			} else if r.damage(e) != nil {
				damaged = append(damaged, e.name())
			} else {
				files[e.name()] = r.get(e.name())
				same(t, "size", len(files[e.name()]), int(e.Size))
			}
		}
		if r.create("new") == nil {
			files["new"] = ""
		}
		for _, name := range slices.Sorted(maps.Keys(files)) {
			more := text(name, 4096)
			files[name] += more[:r.put(name, len(files[name]), more)]
			r.holds("after growing "+name, files)
		}
		for _, name := range slices.Concat(damaged, slices.Sorted(maps.Keys(files))) {
			r.ok(r.delete(name))
			delete(files, name)
			r.remount()
			r.holds("after deleting "+name, files)
		}
	})
}

// ---- Program ---------------------------------------------------------------

func TestCommands(t *testing.T) {
	inFolder(t, map[string]string{"odd": "a\x00\x1b\xff%s", "none": "", "big": text("b", 30000)})
	prints(t, "make d 010", "Created virtual disk 'd' with '8' data blocks\n")
	prints(t, "make d 0x5", "Created virtual disk 'd' with '5' data blocks\n")
	prints(t, "add d ./odd", "Wrote file './odd' (6/6 bytes)\n")
	prints(t, "add d none", "Wrote file 'none' (0/0 bytes)\n")
	expect(t, fatfs("add", "d", "big"), 1, "Wrote file 'big' (12288/30000 bytes)\n", "the disk is full")
	prints(t, "cat d ./odd", "Read file './odd' (6/6 bytes)\nContent of the file:\na\x00\x1b\xff%s")
	prints(t, "cat d none", "Empty file\n")
	prints(t, "stat d none", "Empty file\n")
	prints(t, "stat d big", "Size of file 'big' is 12288 bytes\n")
	prints(t, "rm d ./odd", "Removed file './odd'\n")
	prints(t, "ls d", "FS Ls:\nfile: none, size: 0, data_blk: 65535\nfile: big, size: 12288, data_blk: 2\n")
	prints(t, "info d", "FS Info:\ntotal_blk_count=8\nfat_blk_count=1\nrdir_blk=2\ndata_blk=3\n"+
		"data_blk_count=5\nfat_free_ratio=1/5\nrdir_free_ratio=126/128\n")
}

func TestCommandsOnADamagedDisk(t *testing.T) {
	const complaint = `file "a" is damaged: its chain loops`
	inFolder(t, map[string]string{"d": string(patch{at: fatAt + 4, bytes: "\x01\x00"}.image(t))})
	expect(t, fatfs("ls", "d"), 0, "FS Ls:\nfile: a, size: 5000, data_blk: 1\n"+
		"file: b, size: 1, data_blk: 3\nfile: c, size: 0, data_blk: 65535\n", complaint)
	expect(t, fatfs("cat", "d", "a"), 1, "", complaint)
	prints(t, "cat d b", "Read file 'b' (1/1 bytes)\nContent of the file:\nb")
	prints(t, "rm d a", "Removed file 'a'\n")
}

func TestCommandsOnAnEmptyFileAtBlockZero(t *testing.T) {
	image := emptyAtZero.image(t)
	inFolder(t, map[string]string{"d": string(image)})
	prints(t, "ls d", "FS Ls:\nfile: a, size: 5000, data_blk: 1\n"+
		"file: b, size: 1, data_blk: 3\nfile: c, size: 0, data_blk: 0\n")
	prints(t, "cat d c", "Empty file\n")
	prints(t, "stat d c", "Empty file\n")
	prints(t, "rm d c", "Removed file 'c'\n")
	image[rootAt+64] = 0
	same(t, "only the first byte of the name has changed", hostFile("d") == string(image), true)
}

func TestTwoFilesOfOneNameComeInTurn(t *testing.T) {
	inFolder(t, map[string]string{"d": string(patch{at: rootAt + 32, bytes: "a"}.image(t))})
	expect(t, fatfs("ls", "d"), 0, "FS Ls:\nfile: a, size: 5000, data_blk: 1\n"+
		"file: a, size: 1, data_blk: 3\nfile: c, size: 0, data_blk: 65535\n", `file "a" is hidden`)
	prints(t, "stat d a", "Size of file 'a' is 5000 bytes\n")
	prints(t, "rm d a", "Removed file 'a'\n")
	prints(t, "cat d a", "Read file 'a' (1/1 bytes)\nContent of the file:\nb")
}

func TestRefusalsChangeNothing(t *testing.T) {
	image := string(sample(t))
	inFolder(t, map[string]string{"d": image, "a": "new", "ragged": image + "x", "empty": "", "short": image[:8192]})
	check(syscall.Mkfifo("pipe", 0o600))
	for line, why := range map[string]string{
		"":                   "usage:",
		"copy d":             `found ["copy" "d"]`,
		"run":                "usage:",
		"run d":              "no program to run",
		"ls d a":             "usage:",
		"rm d":               "usage:",
		"rm d a b":           "usage:",
		"make d 0":           "must be 1 to 8192",
		"make d 8193":        "must be 1 to 8192",
		"make d many":        `"many"`,
		"make no/d 5":        `"no/d": no such file`,
		"make pipe 5":        "not a regular file",
		"ls \x1b":            `"\x1b": no such file`,
		"ls pipe":            "not a regular file",
		"ls ragged":          "36865 bytes are not",
		"ls empty":           "0 bytes are not",
		"rm short a":         `"short": bad superblock`,
		"add d a":            `"a" already exists`,
		"add d .":            "not a regular file",
		"add d absent":       `"absent": no such file`,
		"rm d \x1b":          `no such file on the disk: "\x1b"`,
		"cat d z":            "no such file",
		"script d none":      `"none": no such file`,
		"script d .":         "is a directory",
		"script d /dev/zero": "over 64 MiB",
	} {
		expect(t, fatfs(strings.Fields(line)...), 1, "", why)
		same(t, "image after "+line, hostFile("d"), image)
	}
}

// withLittleRoom makes cmd fail if it writes past the first block of any file.
func withLittleRoom(cmd *exec.Cmd) *exec.Cmd {
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `ulimit -f 4; exec "$@"`, "sh"}, cmd.Args...)
	return cmd
}

func TestHostRunsOutOfRoom(t *testing.T) {
	image := string(sample(t))
	inFolder(t, map[string]string{"d": image})
	expect(t, withLittleRoom(fatfs("make", "d", "50")), 1, "", `cannot make "d": file too large`)
	expect(t, withLittleRoom(fatfs("rm", "d", "a")), 1, "", "cannot write block 2")
	same(t, "image", hostFile("d"), image)
	same(t, "files in the folder", len(must(filepath.Glob("*"))), 1)
}

func TestMakeErasesOnlyAnImage(t *testing.T) {
	image := string(format(5))
	for _, old := range []string{image[:100], image + "x", "X" + string(format(9))[1:], text("x", 4096) + image[4096:]} {
		inFolder(t, map[string]string{"d": old})
		prints(t, "make d 5", "Created virtual disk 'd' with '5' data blocks\n")
		same(t, "the damaged image is made anew", hostFile("d") == image, true)
	}
	zeros, ones := strings.Repeat("\x00", 2<<20), strings.Repeat("\xff", 1<<16)
	for _, other := range []string{"my thesis", text("x", len(image)), zeros, ones} {
		inFolder(t, map[string]string{"d": other})
		expect(t, fatfs("make", "d", "5"), 1, "", "not an ECS150-FS image")
		same(t, "the file is untouched", hostFile("d") == other, true)
	}
}

func TestMakeKeepsLinkAndPermissions(t *testing.T) {
	inFolder(t, map[string]string{"d": ""})
	check(os.Symlink("d", "link"))
	prints(t, "make link 2", "Created virtual disk 'link' with '2' data blocks\n")
	same(t, "image", hostFile("d"), string(format(2)))
	same(t, "mode", must(os.Stat("d")).Mode(), 0o600)
}

func TestReadersShareADiskAndWritersDoNot(t *testing.T) {
	inFolder(t, map[string]string{"d": string(sample(t))})
	fs := mountFile("d", readOnly)
	prints(t, "stat d c", "Empty file\n")
	expect(t, fatfs("rm", "d", "c"), 1, "", "in use")
	expect(t, fatfs("make", "d", "1"), 1, "", "in use")
	check(fs.umount())
	prints(t, "rm d c", "Removed file 'c'\n")
}

func TestScripts(t *testing.T) {
	const (
		start   = "MOUNT\nCREATE\tf\nOPEN\tf\n"
		started = "MOUNT successful.\nCREATE successful.\nOPEN successful.\n"
		abc     = start + "WRITE\tDATA\tabc\nSEEK\t0\n"
		atABC   = started + "Wrote 3 bytes to file.\nSEEK successful.\n"
		closed  = "CLOSE successful.\n"
	)
	for _, c := range []struct {
		name, script      string
		status            int
		output, complaint string
	}{
		{"host file", start + "WRITE\tFILE\th\nSEEK\t0\nREAD\t5000\tFILE\th\nCLOSE\nUMOUNT\nMOUNT\nDELETE\tf", 0,
			started + "Wrote 5000 bytes to file.\nSEEK successful.\nRead 5000 bytes from file. Compared 5000 correct.\n" +
				closed + "UMOUNT successful.\nMOUNT successful.\nDELETE successful.\n", ""},
		{"short read", abc + "READ\t\t2000000000\tDATA\tabc\nCLOSE\n", 0,
			atABC + "Read 3 bytes from file. Compared 3 correct.\n" + closed, ""},
		{"mismatches", abc + "READ\t3\tDATA\tab\nREAD\t1\tDATA\tx y\nCLOSE\n", 1,
			atABC + "Read unexpected data! abc read vs given ab\nRead unexpected data!  read vs given x y\n" + closed,
			"line 7: the READ found other data"},
		{"mismatch is shown up to a NUL", abc + "WRITE\tFILE\tnul\nSEEK\t0\nREAD\t2\tFILE\tnul\nCLOSE\n", 1,
			atABC + "Wrote 3 bytes to file.\nSEEK successful.\nRead unexpected data! a read vs given a\n" + closed,
			"line 8: the READ found other data"},
		{"full disk", start + "WRITE\tFILE\th\nWRITE\tFILE\th\nCLOSE\n", 1,
			started + "Wrote 5000 bytes to file.\nWrote 3192 bytes to file.\n" + closed, "line 5: the disk is full"},
		{"long line", start + "WRITE\tDATA\t" + strings.Repeat("x", 8000) + "\nCLOSE\n", 0,
			started + "Wrote 8000 bytes to file.\n" + closed, ""},
		{"unknown word", "WRTIE\nUMOUNT\n", 1, "UMOUNT successful.\n", `line 1: skipping the unknown word "WRTIE"`},
		{"tab in the data", start + "WRITE\tDATA\ta\tb\nCLOSE\n", 1,
			started + "Wrote 1 bytes to file.\n" + closed, `line 4: ignoring "b"`},
		{"spaces", "MOUNT\nCREATE f\nUMOUNT\n", 1, "MOUNT successful.\nUMOUNT successful.\n",
			`line 2: skipping "CREATE f": fields are separated by tabs`},
		{"indented", "  MOUNT\n", 1, "", "separated by tabs"},
		{"one space", start + "WRITE\tDATA x\n", 1, started, "separated by tabs"},
		{"CR alone", "MOUNT\rUMOUNT\r", 1, "", "lines by newlines"},
		{"UTF-16", "\xff\xfeM\x00O\x00", 1, "", "save it as UTF-8"},
		{"UTF-16 with no mark", "\x00M\x00O", 1, "", "save it as UTF-8"},
		{"Latin-1", "MOUNT\nCREATE\tcaf\xe9\n", 1, "", "save it as UTF-8"},
		{"calls after a blank line", "MOUNT\n\n\nMOUNT\n", 1, "MOUNT successful.\n", "line 4: skipping this line"},
		{"blanks that drop nothing", " \nMOUNT\n\n \n\t\n", 0, "MOUNT successful.\n", ""},
		{"mount twice", "MOUNT\nMOUNT\n", 1, "MOUNT successful.\n", "line 2: the disk is already mounted"},
		{"not mounted", "CREATE\tf\n", 1, "", "not mounted"},
		{"nothing open", "MOUNT\nWRITE\tDATA\tx\n", 1, "MOUNT successful.\n", "not open"},
		{"left open", start, 1, started, `end of script: cannot unmount: file "f" is open`},
		{"past the end", abc + "SEEK\t4\nCLOSE\n", 1, atABC, "offset 4 is outside"},
		{"bad count", start + "READ\t-1\tDATA\tx\n", 1, started, `"-1" is not a count`},
		{"bad source", start + "WRITE\tTEXT\tx\n", 1, started, `found "TEXT"`},
		{"too few fields", start + "READ\t1\tDATA\n", 1, started, "2 of its 3"},
	} {
		t.Run(c.name, func(t *testing.T) {
			inFolder(t, map[string]string{"d": string(format(3)), "s": c.script, "h": text("h", 5000), "nul": "a\x00b"})
			expect(t, fatfs("script", "d", "s"), c.status, c.output, c.complaint)
		})
	}
}

func TestScriptsSavedOnWindows(t *testing.T) {
	data := text("x", 1011)
	crlf := "MOUNT\r\nCREATE\té\r\nOPEN\té\r\nWRITE\tDATA\t" + data + "\r\nCLOSE\r\n\r\n"
	for form, script := range map[string]string{"CRLF": crlf, "byte-order mark": "\uFEFF" + crlf} {
		inFolder(t, map[string]string{"d": string(format(3)), "s": script})
		prints(t, "script d s", "MOUNT successful.\nCREATE successful.\nOPEN successful.\nWrote 1011 bytes to file.\nCLOSE successful.\n")
		mounts(t, []byte(hostFile("d"))).holds(form, map[string]string{"é": data})
	}
}

// programs stand in for a user's own file.
var programs = map[string]func(fs *fileSystem) error{
	"fails":       func(fs *fileSystem) error { return fs.create("a") },
	"leaves open": func(fs *fileSystem) error { return errorOf(fs.open("a")) },
	"unmounts":    func(fs *fileSystem) error { return errors.Join(fs.delete("a"), fs.umount()) },
	"echoes":      func(*fileSystem) error { return errorOf(fmt.Printf("%q", os.Args[3:])) },
	"lists too late": func(fs *fileSystem) error {
		check(fs.umount())
		return errorOf(fmt.Print(fs.ls(), fs.info()))
	},
}

func TestHowAProgramEnds(t *testing.T) {
	inFolder(t, map[string]string{"d": string(sample(t))})
	run := func(name string, status int, complaint string) {
		t.Helper()
		t.Setenv("FATFS_TEST_PROGRAM", name)
		expect(t, fatfs("run", "d"), status, "", complaint)
	}
	run("fails", 1, `"a" already exists`)
	run("leaves open", 1, `"a" is open`)
	run("unmounts", 0, "")
	same(t, "files left", len(mounts(t, []byte(hostFile("d"))).ls()), 2)
}

func TestProgramGetsItsArguments(t *testing.T) {
	inFolder(t, map[string]string{"d": string(sample(t))})
	t.Setenv("FATFS_TEST_PROGRAM", "echoes")
	prints(t, "run d", `[]`)
	prints(t, "run d one", `["one"]`)
	expect(t, fatfs("run", "d", "-x", "two words", ""), 0, `["-x" "two words" ""]`, "")
}

func TestLsAndInfoComplainAfterUmount(t *testing.T) {
	inFolder(t, map[string]string{"d": string(sample(t))})
	t.Setenv("FATFS_TEST_PROGRAM", "lists too late")
	expect(t, fatfs("run", "d"), 0, "[]", "fatfs: ls: the disk is not mounted\nfatfs: info: the disk is not mounted\n")
}

// An overlay shows the go command the example as mine.go, without writing it there.
func TestExampleInREADME(t *testing.T) {
	t.Parallel()
	_, section, _ := strings.Cut(hostFile("README.md"), "\n## ECS150-FS\n")
	section, _, _ = strings.Cut(section, "\n## ")
	_, example, found := strings.Cut(section, "```go\n")
	if !found {
		t.Fatal("the ECS150-FS section of README.md has no Go example")
	}
	example, _, _ = strings.Cut(example, "```")

	folder := t.TempDir()
	save := func(name string, data []byte) string {
		path := filepath.Join(folder, name)
		check(os.WriteFile(path, data, 0o600))
		return path
	}
	replace := map[string]string{must(filepath.Abs("mine.go")): save("mine.go", []byte(example))}
	overlay := save("overlay", must(json.Marshal(map[string]any{"Replace": replace})))
	image := save("d", format(3))
	expect(t, exec.Command("go", "run", "-overlay", overlay, "fatfs.go", "mine.go", "run", image), 0, "world\n", "")
	same(t, "the example's file", mounts(t, []byte(hostFile(image))).get("hello"), "hello, world\n")
}

// openTerminal returns the two ends of a new pseudo-terminal.
func openTerminal(t *testing.T) (screen, terminal *os.File) {
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil || runtime.GOOS != "linux" {
		t.Skip("needs a Linux pseudo-terminal")
	}
	t.Cleanup(func() { screen.Close() })
	const unlock, getNumber = 0x40045431, 0x80045430 // TIOCSPTLCK, TIOCGPTN
	var number [4]byte
	for _, request := range []uintptr{unlock, getNumber} {
		if _, _, errno := syscall.Syscall(syscall.SYS_IOCTL, screen.Fd(), request, uintptr(unsafe.Pointer(&number))); errno != 0 {
			t.Fatal(errno)
		}
	}
	path := fmt.Sprint("/dev/pts/", binary.NativeEndian.Uint32(number[:]))
	return screen, must(os.OpenFile(path, os.O_RDWR|syscall.O_NOCTTY, 0))
}

func TestTerminalGetsNoControlBytes(t *testing.T) {
	r := newRig(t, 2)
	r.add("a\n\x1b", "é\t\x1b[2J\u009b\xff\r\n")
	inFolder(t, map[string]string{"d": string(r.image)})
	screen, terminal := openTerminal(t)
	cmd := fatfs("cat", "d", "a\n\x1b")
	cmd.Stdout = terminal
	expect(t, cmd, 0, "", "")
	terminal.Close()
	shown, err := io.ReadAll(screen)
	if !errors.Is(err, syscall.EIO) { // how a terminal says that it has ended
		r.ok(err)
	}
	same(t, "screen", string(shown), "Read file 'a\\x0a\\x1b' (12/12 bytes)\r\nContent of the file:\r\n"+
		"é\t\\x1b[2J\\xc2\\x9b\\xff\\x0d\r\n")
}
