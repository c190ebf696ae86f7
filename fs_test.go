// Tests of fs.go, in its own order: read a section there, and then its tests here.
// Most tests are conversations with a server s, whose disk starts empty:
//
//	s.ok(request, data, ios)     is answered with this data, after these disk I/Os
//	s.no(request, reason, ios)   is refused for this reason, after these disk I/Os
//	s.do(requests...)            are answered, and only set the scene
//	"FS_APPEND a 2|hi"           a request without its session and sequence number; | is the NUL
//	"r2 w3 sync"                 the server reads block 2, writes block 3, and syncs
//
// Students add to fs.go, which shares this package. So that their names cannot clash
// with ours, each helper here starts with "test", or with "want" if it is an assertion,
// and an import has an alias if its own name would suit a helper.
package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"os"
	osexec "os/exec"
	"path/filepath"
	"regexp"
	goruntime "runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// ---- Harness ---------------------------------------------------------------

const testHangLimit = 20 * time.Second // only a test that has already failed waits this long

func wantNoError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantEqual[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s:\n got %.600q\nwant %.600q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func wantContains(t testing.TB, what, text, words string) {
	t.Helper()
	if !strings.Contains(text, words) {
		t.Fatalf("%s should say %q, but says %.2000q", what, words, text)
	}
}

// A testLog is text that the server's threads write and a test reads.
type testLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *testLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

// take returns what has been written since the last take.
func (l *testLog) take() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.text.Reset()
	return strings.TrimSpace(l.text.String())
}

// A testImage is a device in memory, which notes each I/O.
type testImage struct {
	blocks [diskBlocks]string
	ios    testLog
}

func (m *testImage) ReadAt(block []byte, offset int64) (int, error) {
	fmt.Fprintf(&m.ios, "r%d ", offset/blockSize)
	return copy(block, m.blocks[offset/blockSize]), nil
}

func (m *testImage) WriteAt(block []byte, offset int64) (int, error) {
	fmt.Fprintf(&m.ios, "w%d ", offset/blockSize)
	m.blocks[offset/blockSize] = string(block)
	return len(block), nil
}

func (m *testImage) Sync() error {
	fmt.Fprint(&m.ios, "sync ")
	return nil
}

// put changes some bytes of a block, behind the server's back.
func (m *testImage) put(at blockNum, offset int, text string) {
	m.blocks[at] = m.blocks[at][:offset] + text + m.blocks[at][offset+len(text):]
}

func testBlock(letter string) string { return strings.Repeat(letter, blockSize) }

// testEmptyImage has "?" for garbage in each byte that has no meaning. But its last four
// blocks are zeros, which the labs promise to an answer that keeps a log there.
func testEmptyImage(ed *edition) *testImage {
	m := &testImage{}
	copy(m.blocks[:], slices.Repeat([]string{testBlock("?")}, diskBlocks))
	copy(m.blocks[diskBlocks-4:], slices.Repeat([]string{testBlock("\x00")}, 4))
	m.put(rootBlock, 12, "\x00\x00\x00\x00") // the root's size
	if ed == tree {
		m.put(rootBlock, 0, "d\x00")
	}
	return m
}

// A testServer is a server, as one user sees it from one session. It needs no network until Ciphers.
type testServer struct {
	*server
	t                      testing.TB
	image                  *testImage
	log                    *testLog
	address, user, session string
	sequence               int
}

// testMount returns a server for an image, with user1 in its first session.
func testMount(t testing.TB, image *testImage, cipherName string) *testServer {
	fs, err := mount(&caller{}, &disk{device: image})
	wantNoError(t, err)
	s := &testServer{t: t, image: image, log: &testLog{}}
	passwords := map[string]string{"user1": "password1", "user2": "password2", "longest-one": "password3"}
	s.server = newServer(fs, cipherName, passwords, &monitor{quiet: true, log: log.New(s.log, "", 0)})
	return s.login("user1")
}

func testStart(t testing.TB, ed *edition) *testServer { return testMount(t, testEmptyImage(ed), "AES") }

// login returns the same server, as seen from a new session.
func (s testServer) login(user string) *testServer {
	s.user, s.sequence = user, 0
	response, err := s.say("FS_SESSION 0 0\x00")
	wantNoError(s.t, err)
	s.session = strings.TrimSuffix(response, " 0\x00")
	return &s
}

// say hands the server a whole message, and returns the whole response.
func (s *testServer) say(message string) (string, error) {
	c := &caller{user: s.user, watch: func(now step) {
		if now.verb == waits {
			s.t.Fatalf("%.60q would wait for ever for lock %d, as no other request is running", message, now.at)
		}
	}}
	response, err := s.answer(c, s.accounts[s.user], []byte(message))
	return string(response), err
}

// next turns a request into a message, with the next sequence number.
func (s *testServer) next(request string) string {
	s.sequence++
	text, data, _ := strings.Cut(request, "|")
	op, _, _ := strings.Cut(text, " ")
	return fmt.Sprintf("%s %s %d%s\x00%s", op, s.session, s.sequence, text[len(op):], data)
}

// do returns the data of the last response.
func (s *testServer) do(requests ...string) (data string) {
	s.t.Helper()
	for _, request := range requests {
		response, err := s.say(s.next(request))
		if err != nil {
			s.t.Fatalf("%.60q is refused: %v", request, err)
		}
		_, data, _ = strings.Cut(response, "\x00")
	}
	return data
}

func (s *testServer) ok(request, data, ios string) {
	s.t.Helper()
	s.image.ios.take()
	wantEqual(s.t, fmt.Sprintf("the data for %.60q", request), s.do(request), data)
	wantEqual(s.t, fmt.Sprintf("the I/Os for %.60q", request), s.image.ios.take(), ios)
}

func (s *testServer) no(request, reason, ios string) {
	s.t.Helper()
	s.image.ios.take()
	_, err := s.say(s.next(request))
	if err == nil {
		s.t.Fatalf("%.60q is answered, but should be refused with %q", request, reason)
	}
	wantContains(s.t, fmt.Sprintf("the refusal of %.60q", request), err.Error(), reason)
	wantEqual(s.t, fmt.Sprintf("the I/Os for %.60q", request), s.image.ios.take(), ios)
}

// TestSchedules runs the model checker, by way of the last section of this file. It is
// the first test, and if it fails it is the last: its story says more than the others
// would. The other tests whose names start with TestSchedules need no checker.
func TestSchedules(t *testing.T) { wantSchedulesToPass(t) }

// ---- Disk ------------------------------------------------------------------

func TestSyncAtMountAndNosync(t *testing.T) {
	s := testStart(t, flat)
	wantEqual(t, "the first I/O of mount", strings.Fields(s.image.ios.take())[0], "sync")
	s.fs.disk.nosync = true
	s.ok("FS_CREATE a", "", "w1 w2 w0")
}

// Each of these faults ends the program, so a second copy of this program commits it.
func TestFaultsStopTheServer(t *testing.T) {
	closed, err := os.Open(os.DevNull)
	wantNoError(t, err)
	closed.Close() // so that every I/O fails
	d, fs, c := &disk{device: closed}, &fileSystem{}, &caller{}
	faults := map[string]func(){
		"cannot read block 1":      func() { d.readBlock(c, 1, "data") },
		"cannot write block 1":     func() { d.writeBlock(c, 1, "data", nil) },
		"an error":                 func() { check(errors.New("stopping: an error")) },
		"cannot sync":              func() { d.sync(c) },
		"block 7 is being freed":   func() { fs.free.release(c, []blockNum{7}) },
		"lock 7 is being released": func() { fs.unlock(c, 7) },
	}
	if reason := os.Getenv("FS_TEST_ROLE"); reason != "" { // we are the second copy
		faults[reason]()
		return
	}
	for reason := range faults {
		output, err := testSecondCopy(reason, "-test.run=TestFaultsStopTheServer").CombinedOutput()
		if err == nil {
			t.Errorf("the server goes on, but should stop with %q", reason)
		}
		wantContains(t, "the server", string(output), "stopping: "+reason)
	}
}

func testSecondCopy(role string, args ...string) *osexec.Cmd {
	program, err := os.Executable()
	check(err)
	cmd := osexec.Command(program, args...)
	cmd.Env = append(os.Environ(), "FS_TEST_ROLE="+role)
	return cmd
}

// ---- Free list -------------------------------------------------------------

func (s *testServer) freeBlocks() int {
	free := 0
	for _, used := range s.fs.free.used {
		if !used {
			free++
		}
	}
	return free
}

// wantNoLeak holds the free list against the one that a restart would build.
func (s *testServer) wantNoLeak() {
	s.t.Helper()
	restarted := testMount(s.t, &testImage{blocks: s.image.blocks}, "AES")
	for at, used := range s.fs.free.used {
		if used && !restarted.fs.free.used[at] {
			s.t.Fatalf("block %d has leaked: nothing leads to it, but it is not on the free list", at)
		}
		if !used && restarted.fs.free.used[at] {
			s.t.Fatalf("block %d is on the free list, but a file or a directory still has it", at)
		}
	}
}

func TestAllocateTakesAllOrNone(t *testing.T) {
	free, c := &freeList{}, &caller{}
	_, err := free.allocate(c, diskBlocks)
	wantNoError(t, err)
	free.release(c, []blockNum{4095, 9, 5})

	_, err = free.allocate(c, 4)
	wantContains(t, "a request for four blocks", fmt.Sprint(err), "4 blocks needed, 3 free")
	taken, _ := free.allocate(c, 2)
	wantEqual(t, "the two lowest blocks, which the refusal has left free", fmt.Sprint(taken), "[5 9]")
}

// Each refusal here comes before any write, and takes no block.
func TestFullDisk(t *testing.T) {
	s := testStart(t, flat)
	for i := range 32 { // these fill the root's one block of entries
		s.do(fmt.Sprint("FS_CREATE f", i))
	}
	s.do("FS_APPEND f0 511|" + testBlock("a")[:511])
	s.fs.free.allocate(&caller{}, s.freeBlocks()-1) // the last block of the disk is left

	s.no("FS_CREATE g", "2 blocks needed, 1 free", "r2")
	s.no("FS_APPEND f1 513|b"+testBlock("b"), "2 blocks needed, 1 free", "r2 r3")
	s.do("FS_APPEND f1 1|b")
	wantEqual(t, "the free blocks", s.freeBlocks(), 0)

	s.ok("FS_APPEND f0 1|a", "", "r2 r1 r34 w34 sync w1 sync") // it needs no new block
	s.no("FS_APPEND f0 1|a", "the disk is full", "r2 r1")
	s.do("FS_DELETE f2", "FS_APPEND f0 1|a") // which takes the block of f2's inode
	s.no("FS_CREATE g", "1 blocks needed, 0 free", "r2")
}

// ---- Inodes ----------------------------------------------------------------

// testNumber returns a number as the disk stores it.
func testNumber(n uint32) string { return string(binary.LittleEndian.AppendUint32(nil, n)) }

func TestLayout(t *testing.T) {
	s := testStart(t, flat).login("longest-one")
	s.do("FS_CREATE notes", "FS_APPEND notes 2|hi")
	wantEqual(t, "the inode", s.image.blocks[1][:20], "longest-one\x00"+testNumber(2)+testNumber(3))
	wantEqual(t, "the entry", s.image.blocks[2][:16], "notes\x00\x00\x00\x00\x00\x00\x00"+testNumber(1))
	wantEqual(t, "the data", s.image.blocks[3], "hi"+testBlock("\x00")[2:])
	s.wantNoLeak()
}

// This image is made by hand, with scattered blocks, and garbage after each name.
func TestExistingImage(t *testing.T) {
	image := testEmptyImage(flat)
	image.put(rootBlock, 12, testNumber(512)+testNumber(4091)) // the root has one block: 4091
	for i := range 32 {
		image.put(4091, 16*i+12, testNumber(0))
	}
	image.put(4091, 0, "ghost\x00") // entry 0 is unused, whatever its name
	image.put(4091, 16*3, "old\x00????????"+testNumber(2))
	image.put(2, 0, "user1\x00??????"+testNumber(514)+testNumber(900)+testNumber(1))
	image.put(900, 0, testBlock("a"))
	image.put(1, 0, "bb")

	s := testMount(t, image, "AES")
	s.no("FS_DELETE ghost", "does not exist", "r4091")
	s.ok("FS_APPEND old 512|"+testBlock("c"), "", "r4091 r2 r1 w1 w3 sync w2 sync")
	s.ok("FS_READALL old", testBlock("a")+"bb"+testBlock("c"), "r4091 r2 r900 r1 r3")
	s.ok("FS_CREATE ghost", "", "r4091 w4 sync w4091 sync")
	s.ok("FS_LIST /", "flat\nf 0 ghost\nf 1026 old\n", "r4091 r4 r2")
	s.wantNoLeak()
}

// ---- Directories -----------------------------------------------------------

func TestDirectoryGrowsAndShrinks(t *testing.T) {
	s := testStart(t, tree)
	for i := range 25 { // the root's blocks are 2, 11, 20 and 29
		s.do(fmt.Sprintf("FS_CREATE /f%d f", i))
	}
	s.ok("FS_DELETE /f17", "", "r0 r2 r11 r20 r21 w20 sync")
	s.ok("FS_DELETE /f5", "", "r0 r2 r7 w2 sync") // a search reads only as far as the name
	s.ok("FS_DELETE /f3", "", "r0 r2 r5 w2 sync")
	s.no("FS_CREATE /f24 f", "already exists", "r0 r2 r11 r20 r29") // it goes past the gaps
	s.ok("FS_CREATE /new f", "", "r0 r2 r11 r20 r29 w5 sync w2 sync")
	wantContains(t, "the listing", s.do("FS_LIST /"), "f 0 f2\nf 0 new\nf 0 f4\nf 0 f6\n") // the first gap is filled

	for i := 8; i < 15; i++ {
		s.do(fmt.Sprint("FS_DELETE /f", i))
	}
	s.ok("FS_DELETE /f15", "", "r0 r2 r11 r18 w0 sync")       // block 11 is now empty
	s.no("FS_DELETE /f15", "does not exist", "r0 r2 r20 r29") // and the others have moved up
	s.wantNoLeak()
}

func TestDifferentNamesAreDifferentFiles(t *testing.T) {
	s := testStart(t, flat)
	names := []string{"ab", "a", "A", "abc", "elevenbytes", "%s%n", ".", "..", "/a", "a/b", "é\u00a0\x85", "\x1b[2J"}
	for _, name := range names {
		s.do("FS_CREATE "+name, fmt.Sprintf("FS_APPEND %s %d|%s", name, len(name), name))
	}
	for _, name := range names {
		wantEqual(t, "a file that holds its own name", s.do("FS_READALL "+name), name)
	}
	s.wantNoLeak()
}

func TestFullDirectory(t *testing.T) {
	s := testStart(t, tree)
	for i := range 124 * 8 {
		s.do(fmt.Sprintf("FS_CREATE /%059d f", i))
	}
	_, err := s.say(s.next("FS_CREATE /a f"))
	wantContains(t, "the refusal of name 993", fmt.Sprint(err), "the directory is full")
	wantEqual(t, "whether a client has room for the listing", len(s.do("FS_LIST /"))+100 < maxResponse, true)
	s.do(fmt.Sprintf("FS_DELETE /%059d", 500), "FS_CREATE /a f")
	s.wantNoLeak()
}

// ---- Locks -----------------------------------------------------------------
//
// A race may need one thread to be held up at just the wrong step. These tests leave
// that neither to chance nor to a sleep. Each request has a real thread, whose
// caller.watch stops it at every step until the test lets it go on.

type testThread struct {
	t       testing.TB
	request string
	steps   chan step // the thread sends each step here, and then stops
	goOn    chan bool // until it receives from here

	isStopped, hasEnded bool
	data                string // of its response
}

// start returns a thread that has yet to take its first step.
func (s *testServer) start(request string) *testThread {
	th := &testThread{t: s.t, request: request, steps: make(chan step), goOn: make(chan bool), isStopped: true}
	watch := func(now step) {
		th.steps <- now
		<-th.goOn
	}
	message := []byte(s.next(request))
	go func() {
		<-th.goOn
		response, _ := s.answer(&caller{user: s.user, watch: watch}, s.accounts[s.user], message)
		_, th.data, _ = strings.Cut(string(response), "\x00")
		close(th.steps)
	}()
	return th
}

// runTo lets the thread go on to a step. It returns false if the thread ends first,
// or finds that it has to wait for a lock.
func (th *testThread) runTo(v verb, at blockNum) bool {
	th.t.Helper()
	for !th.hasEnded {
		if th.isStopped {
			th.goOn <- true
		}
		select {
		case now, isOpen := <-th.steps:
			th.isStopped, th.hasEnded = isOpen, !isOpen
			if now.verb == waits {
				return false
			}
			if isOpen && now.verb == v && now.at == at {
				return true
			}
		case <-time.After(testHangLimit):
			th.t.Fatalf("%.40q waits for ever for a lock", th.request)
		}
	}
	return false
}

// stopAt is runTo for a step that the thread must reach. A read, a write or a sync is yet to be done.
func (th *testThread) stopAt(v verb, at blockNum) *testThread {
	th.t.Helper()
	if !th.runTo(v, at) {
		th.t.Fatalf("%.40q never comes to the step \"%s %d\"", th.request, v, at)
	}
	return th
}

// finishes lets the thread go as far as it can. It returns false if the thread has to wait for a lock.
func (th *testThread) finishes() bool {
	th.t.Helper()
	th.runTo("no such step", 0)
	return th.hasEnded
}

// wantAllToFinish runs the threads to their ends, one after the other.
func wantAllToFinish(threads ...*testThread) {
	for _, th := range threads {
		th.t.Helper()
		if !th.finishes() {
			th.t.Fatalf("%.40q waits for a lock that should be free by now", th.request)
		}
	}
}

// queue runs the thread until it has to wait, and on until it is asleep in that lock's queue.
func (th *testThread) queue() *testThread {
	th.t.Helper()
	if th.finishes() {
		th.t.Fatalf("%.40q should wait for a lock, but goes ahead", th.request)
	}
	before := testSleepers()
	th.goOn <- true
	th.isStopped = false
	wantEventually(th.t, "a thread to sleep on a lock", func() bool { return testSleepers() > before })
	return th
}

// testSleepers returns how many threads are asleep on a lock, by Go's own list of them.
func testSleepers() int {
	stacks := make([]byte, 1<<20)
	stacks = stacks[:goruntime.Stack(stacks, true)]
	return len(regexp.MustCompile(`\[sync\.((RW)?Mutex\.R?Lock|Cond\.Wait)`).FindAll(stacks, -1))
}

func wantEventually(t testing.TB, what string, isDone func() bool) {
	t.Helper()
	for start := time.Now(); !isDone(); goruntime.Gosched() {
		if time.Since(start) > testHangLimit {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

// testSmallTree has the root's entries in block 2, and these:
//
//	/d     inode 1, entries in 4
//	/d/f   inode 3, data in 5
//	/g     inode 6, empty
func testSmallTree(t testing.TB) *testServer {
	s := testStart(t, tree)
	s.do("FS_CREATE /d d", "FS_CREATE /d/f f", "FS_WRITEBLOCK /d/f 0|"+testBlock("f"), "FS_CREATE /g f")
	return s
}

// Rule 1: lock for writing what you change.
func TestSchedulesOfTwoAppends(t *testing.T) {
	s := testSmallTree(t)
	a := s.start("FS_APPEND /g 512|"+testBlock("a")).stopAt(writes, 6) // its commit
	b := s.start("FS_APPEND /g 512|" + testBlock("b"))
	b.finishes() // or waits, as it should
	wantAllToFinish(a, b)
	if data := s.do("FS_READALL /g"); data != testBlock("a")+testBlock("b") {
		t.Fatalf("A and B both append from the old size, so B's data is lost: g has %d bytes, not 1024", len(data))
	}
}

// Rule 2: lock the child, and only then release its directory.
func TestSchedulesOfDeleteBetweenTwoLocks(t *testing.T) {
	s := testSmallTree(t)
	a := s.start("FS_READALL /d/f").stopAt(wants, 3) // it has found f, but has yet to lock it
	b := s.start("FS_DELETE /d/f")
	if b.finishes() {
		t.Fatal("B deletes f after A has found it and before A has locked it, so A reads block 3, which is free")
	}
	a.stopAt(releases, 3)
	wantAllToFinish(a, b)
	wantEqual(t, "what A reads", a.data, testBlock("f"))
}

// Rule 3: to delete a file, lock the file for writing, as well as its directory.
func TestSchedulesOfDeleteUnderReader(t *testing.T) {
	s := testSmallTree(t)
	a := s.start("FS_READALL /d/f").stopAt(reads, 3) // it has locked f, and has let /d go
	b := s.start("FS_DELETE /d/f")
	if b.finishes() {
		t.Fatal("B deletes f while A is using it, so A reads block 3, which is free")
	}
	wantAllToFinish(a, b)
	wantEqual(t, "what A reads", a.data, testBlock("f"))
}

// Lock ordering: whoever holds a lock waits only for one further down the tree.
func TestSchedulesOfWriterBehindReader(t *testing.T) {
	s := testSmallTree(t)
	a := s.start("FS_READALL /d/f").stopAt(gets, 0)
	b := s.start("FS_CREATE /h f").queue()
	if !a.runTo(releases, 0) {
		t.Fatal("Deadlock: B waits for lock 0, which A holds, and A waits for a lock behind B")
	}
	wantAllToFinish(a, b)
}

// No starvation: a new reader could share with A, but has to queue behind the writer.
func TestSchedulesOfReaderBehindWriter(t *testing.T) {
	s := testSmallTree(t)
	a := s.start("FS_READALL /d/f").stopAt(reads, 5)
	b := s.start("FS_WRITEBLOCK /d/f 0|" + testBlock("b")).queue()
	c := s.start("FS_READALL /d/f")
	if c.finishes() {
		t.Fatal("the reader C overtakes the writer B, so a stream of readers would starve B")
	}
	wantAllToFinish(a, b, c)
	wantEqual(t, "what C reads", c.data, testBlock("b"))
}

// One big lock would keep every rule. But a request should wait only if it has to.
func TestSchedulesInParallel(t *testing.T) {
	for _, pair := range []struct {
		a, b     string // A is stopped as it reads the inode of /d/f
		parallel bool
	}{
		{"FS_READALL /d/f", "FS_READALL /d/f", true},
		{"FS_READALL /d/f", "FS_LIST /d", true},
		{"FS_READALL /d/f", "FS_CREATE /d/h f", true},
		{"FS_READALL /d/f", "FS_WRITEBLOCK /d/f 0|" + testBlock("b"), false},
		{"FS_READALL /d/f", "FS_APPEND /d/f 512|" + testBlock("b"), false},
		{"FS_WRITEBLOCK /d/f 0|" + testBlock("a"), "FS_APPEND /g 512|" + testBlock("b"), true},
		{"FS_WRITEBLOCK /d/f 0|" + testBlock("a"), "FS_LIST /d", false},
		{"FS_DELETE /d/f", "FS_DELETE /g", true},
		{"FS_LIST /d", "FS_LIST /d", true},
		{"FS_LIST /d", "FS_CREATE /d/h f", false},
	} {
		s := testSmallTree(t)
		a := s.start(pair.a).stopAt(reads, 3)
		b := s.start(pair.b)
		if goesAhead := b.finishes(); goesAhead && !pair.parallel {
			t.Fatalf("%.20q races with %.20q, but should wait for it", pair.b, pair.a)
		} else if !goesAhead && pair.parallel {
			t.Fatalf("%.20q waits for %.20q, but could run beside it", pair.b, pair.a)
		}
		wantAllToFinish(a, b)
	}
}

// The code under a mutex has no steps to stop at. So here the test holds the mutex.
func TestSchedulesAtEachMutex(t *testing.T) {
	s := testSmallTree(t)
	acct, m := s.accounts["user1"], &monitor{out: io.Discard}
	wantToWait := func(mu sync.Locker, harm string, use func()) {
		done, before := make(chan bool, 1), testSleepers()
		mu.Lock()
		go func() {
			use()
			done <- true
		}()
		wantEventually(t, "a thread to wait or end", func() bool { return testSleepers() > before || len(done) > 0 })
		if len(done) > 0 {
			t.Error("a thread goes ahead while its mutex is held, so " + harm)
		}
		mu.Unlock()
		<-done
	}
	wantToWait(&s.fs.free.mu, "two files can get one block", func() { s.say(s.next("FS_CREATE /h f")) })
	wantToWait(&s.fs.free.mu, "a release can race with an allocate", func() { s.say(s.next("FS_DELETE /h")) })
	wantToWait(&acct.mu, "two copies of a request can both get through", func() { acct.spend(0, 99) })
	wantToWait(&acct.mu, "two threads can change one map", func() { acct.addSession(1, 0) })
	wantToWait(&m.mu, "the trace can be out of order", func() { m.trace("") })
}

// ---- Operations ------------------------------------------------------------

// testNoise returns n bytes in which no two blocks are alike.
func testNoise(n int) string {
	noise := make([]byte, n)
	rand.NewChaCha8([32]byte{}).Read(noise)
	return string(noise)
}

func TestFlatConversation(t *testing.T) {
	s := testStart(t, flat)
	// A create makes an empty file, if the name is not taken.
	s.ok("FS_CREATE a", "", "w1 w2 sync w0 sync") // inode, directory block, root
	s.ok("FS_CREATE b", "", "r2 w3 sync w2 sync") // the root inode is never read
	s.no("FS_CREATE a", "already exists", "r2")
	s.no("FS_READ a 0 1", "only 0 bytes", "r2 r1")
	s.ok("FS_READALL a", "", "r2 r1")
	s.no("FS_READ c 0 1", "does not exist", "r2")
	s.no("FS_APPEND c 1|x", "does not exist", "r2")

	// An append adds to the end of a file.
	all := testNoise(1537)
	s.ok("FS_APPEND a 3|"+all[:3], "", "r2 r1 w4 sync w1 sync")
	s.ok("FS_APPEND a 509|"+all[3:512], "", "r2 r1 r4 w4 sync w1 sync") // fills the block
	s.ok("FS_APPEND a 1|"+all[512:513], "", "r2 r1 w5 sync w1 sync")    // so none is read
	s.ok("FS_APPEND a 1024|"+all[513:], "", "r2 r1 r5 w5 w6 w7 sync w1 sync")

	// A read returns the bytes asked for, if all are in the file.
	s.ok("FS_READ a 0 1537", all, "r2 r1 r4 r5 r6 r7")
	s.ok("FS_READALL a", all, "r2 r1 r4 r5 r6 r7")
	s.ok("FS_READ a 511 2", all[511:513], "r2 r1 r4 r5")
	s.ok("FS_READ a 512 512", all[512:1024], "r2 r1 r5")
	s.no("FS_READ a 1536 2", "only 1537 bytes", "r2 r1")

	// A delete removes a file that exists, and no other.
	s.ok("FS_DELETE a", "", "r2 r1 w2 sync")
	s.no("FS_DELETE a", "does not exist", "r2")
	s.ok("FS_DELETE b", "", "r2 r3 w0 sync") // the directory shrinks
	s.no("FS_READ b 0 1", "does not exist", "")
	s.wantNoLeak()
}

func TestTreeConversation(t *testing.T) {
	s := testStart(t, tree)
	// A create needs a directory that exists, and a name that is not taken there.
	s.ok("FS_CREATE /d d", "", "r0 w1 w2 sync w0 sync")
	s.ok("FS_CREATE /d/f f", "", "r0 r2 r1 w3 w4 sync w1 sync")
	s.ok("FS_CREATE /d/g f", "", "r0 r2 r1 r4 w5 sync w4 sync")
	s.no("FS_CREATE /d/f d", "already exists", "r0 r2 r1 r4")
	s.no("FS_CREATE /e/f f", "does not exist", "r0 r2")

	// A write replaces a block of a file, or adds the next. A read returns a block that the file has.
	s.no("FS_WRITEBLOCK /d/h 0|"+testBlock("a"), "does not exist", "r0 r2 r1 r4")
	s.no("FS_WRITEBLOCK /d/f 1|"+testBlock("a"), "only 0 blocks", "r0 r2 r1 r4 r3")
	s.ok("FS_WRITEBLOCK /d/f 0|"+testBlock("a"), "", "r0 r2 r1 r4 r3 w6 sync w3 sync")
	s.ok("FS_WRITEBLOCK /d/f 1|"+testBlock("b"), "", "r0 r2 r1 r4 r3 w7 sync w3 sync")
	s.ok("FS_WRITEBLOCK /d/f 1|"+testBlock("c"), "", "r0 r2 r1 r4 r3 w7 sync")
	s.ok("FS_READBLOCK /d/f 0", testBlock("a"), "r0 r2 r1 r4 r3 r6")
	s.ok("FS_READBLOCK /d/f 1", testBlock("c"), "r0 r2 r1 r4 r3 r7")
	s.no("FS_READBLOCK /d/f 2", "only 1024 bytes", "r0 r2 r1 r4 r3")
	s.ok("FS_APPEND /d/f 1024|"+testBlock("d")+testBlock("e"), "", "r0 r2 r1 r4 r3 w8 w9 sync w3 sync")
	s.ok("FS_READ /d/f 512 1024", testBlock("c")+testBlock("d"), "r0 r2 r1 r4 r3 r7 r8")

	// Only a file can be read or written, and only a directory holds names.
	s.no("FS_READBLOCK /d 0", "is a directory", "r0 r2 r1")
	s.no("FS_WRITEBLOCK /d 0|"+testBlock("a"), "is a directory", "r0 r2 r1")
	s.no("FS_CREATE /d/f/x f", "not a directory", "r0 r2 r1 r4 r3")
	s.no("FS_DELETE /d/f/x", "not a directory", "r0 r2 r1 r4 r3")
	s.no("FS_READBLOCK /d/f/x/y 0", "not a directory", "r0 r2 r1 r4 r3")

	// A delete removes a file or an empty directory that exists, and nothing else.
	s.no("FS_DELETE /d/h", "does not exist", "r0 r2 r1 r4")
	s.no("FS_DELETE /d", "not empty", "r0 r2 r1")
	s.ok("FS_DELETE /d/f", "", "r0 r2 r1 r4 r3 w4 sync")
	s.ok("FS_DELETE /d/g", "", "r0 r2 r1 r4 r5 w1 sync")
	s.ok("FS_DELETE /d", "", "r0 r2 r1 w0 sync")
	s.no("FS_DELETE /d", "does not exist", "r0") // the root has no block left
	s.wantNoLeak()
}

func TestOwnership(t *testing.T) {
	s := testSmallTree(t)
	other := s.login("user2")
	other.no("FS_READALL /g", `"g" belongs to "user1"`, "r0 r2 r6")
	other.no("FS_WRITEBLOCK /g 0|"+testBlock("x"), `"g" belongs to "user1"`, "r0 r2 r6")
	other.no("FS_DELETE /g", `"g" belongs to "user1"`, "r0 r2 r6")
	other.no("FS_LIST /d", `"d" belongs to "user1"`, "r0 r2 r1")
	other.no("FS_CREATE /d/h f", `"d" belongs to "user1"`, "r0 r2 r1")
	other.no("FS_READALL /d/f", `"d" belongs to "user1"`, "r0 r2 r1") // it gets no further than /d

	// All users share the root, and so its names.
	other.no("FS_CREATE /g f", "already exists", "r0 r2")
	other.ok("FS_CREATE /h f", "", "r0 r2 w7 sync w2 sync")
	s.no("FS_DELETE /h", `"h" belongs to "user2"`, "r0 r2 r7")
}

func TestList(t *testing.T) {
	s := testSmallTree(t)
	s.login("user2").do("FS_CREATE /theirs f")
	s.ok("FS_LIST", "tree\n", "")
	s.ok("FS_LIST /", "tree\nd 512 d\nf 0 g\n", "r0 r2 r1 r6 r7")
	s.ok("FS_LIST /d", "tree\nf 512 f\n", "r0 r2 r1 r4 r3")
	s.ok("FS_LIST /d/f", "tree\nf 512 /d/f\n", "r0 r2 r1 r4 r3")
}

func TestFullFile(t *testing.T) {
	s, all := testStart(t, flat), testNoise(63488)
	s.do("FS_CREATE a", "FS_APPEND a 63487|"+all[:63487])
	s.no("FS_APPEND a 2|xy", "would pass 63488 bytes", "r2 r1")
	s.ok("FS_APPEND a 1|"+all[63487:], "", "r2 r1 r126 w126 sync w1 sync")
	wantEqual(t, "the full file", s.do("FS_READ a 0 63488"), all)
	s.wantNoLeak()
}

// A testCache is a device that can lose a write, as the kernel's cache can. Reads see
// every write, but only a sync makes sure that the earlier writes are stored.
type testCache struct {
	*testImage
	stored   [diskBlocks]string
	unsynced []testWrite
}

type testWrite struct {
	at    blockNum
	block string
}

func (c *testCache) WriteAt(block []byte, offset int64) (int, error) {
	c.unsynced = append(c.unsynced, testWrite{blockNum(offset / blockSize), string(block)})
	return c.testImage.WriteAt(block, offset)
}

func (c *testCache) Sync() error {
	c.stored, c.unsynced = c.blocks, nil
	return nil
}

func (s *testServer) addCache() *testCache {
	cache := &testCache{testImage: s.image, stored: s.image.blocks}
	s.fs.disk.device = cache
	return cache
}

// A testCrash is one way for the power to fail: the writes that it loses, and the files that it leaves.
type testCrash struct {
	lost  []blockNum
	files string
}

// crashes loses each subset of the writes that are not yet synced, and mounts what is left.
func (c *testCache) crashes() (all []testCrash) {
	for subset := range 1 << len(c.unsynced) { // bit i says whether write i is lost
		var lost []blockNum
		left := c.stored
		for i, write := range c.unsynced {
			if subset&(1<<i) != 0 {
				lost = append(lost, write.at)
			} else {
				left[write.at] = write.block
			}
		}
		all = append(all, testCrash{lost, testFiles(left)})
	}
	return all
}

// testFiles mounts a copy of an image, and puts its files into words: /d/f (1024 bytes of "ab").
func testFiles(blocks [diskBlocks]string) string {
	c := &caller{user: "user1"}
	fs, err := mount(c, &disk{device: &testImage{blocks: blocks}})
	if err != nil {
		return "an image that does not mount: " + err.Error()
	}
	words := "the root"
	var visit func(dir []string)
	visit = func(dir []string) {
		fs.list(&caller{user: "user1"}, dir, func(name string, node *inode) {
			path := append(slices.Clone(dir), name)
			words += ", /" + strings.Join(path, "/")
			if node.kind == kindDir {
				visit(path)
				return
			}
			data, _ := fs.read(c, path, 0, node.size)
			words += fmt.Sprintf(" (%d bytes of %q)", len(data), slices.Compact(data))
		})
	}
	visit(nil)
	return words
}

// Ordered writes: whenever the power fails, a request is done or it is not. Once it is answered, it is done.
func TestSchedulesOfPowerFailures(t *testing.T) {
	for ed, requests := range map[*edition][]string{
		flat: {"FS_CREATE a", "FS_APPEND a 2|hi", "FS_APPEND a 1024|" + testBlock("b") + testBlock("c"), "FS_DELETE a"},
		tree: {"FS_CREATE /d d", "FS_CREATE /d/f f", "FS_CREATE /d/g f", "FS_WRITEBLOCK /d/f 0|" + testBlock("a"),
			"FS_WRITEBLOCK /d/f 0|" + testBlock("b"), "FS_DELETE /d/f", "FS_DELETE /d/g"},
	} {
		s := testStart(t, ed)
		cache := s.addCache()
		for _, request := range requests {
			before := testFiles(s.image.blocks)
			var midway []testCrash
			for a := s.start(request); a.runTo(syncs, 0); { // before each sync, the most is at risk
				midway = append(midway, cache.crashes()...)
			}
			after := testFiles(s.image.blocks)
			if after == before {
				t.Fatalf("%.20q changes nothing: the disk still holds %s", request, before)
			}
			for _, crash := range midway {
				if crash.files != before && crash.files != after {
					t.Fatalf("%.20q is half done if a power failure loses blocks %v. That leaves %s",
						request, crash.lost, crash.files)
				}
			}
			for _, crash := range cache.crashes() {
				if crash.files != after {
					t.Fatalf("%.20q is answered, yet a power failure can lose blocks %v. That leaves %s",
						request, crash.lost, crash.files)
				}
			}
			s.wantNoLeak()
		}
	}
}

// A delete frees its blocks only once its commit is stored.
func TestSchedulesOfReuseBeforeSync(t *testing.T) {
	s := testSmallTree(t)
	cache := s.addCache()
	a := s.start("FS_DELETE /d/f").stopAt(syncs, 0)
	b := s.start("FS_APPEND /g 512|"+testBlock("b")).stopAt(syncs, 0)
	for _, crash := range cache.crashes() { // f may come back, but only as it was
		if strings.Contains(crash.files, "/d/f") && !strings.Contains(crash.files, `/d/f (512 bytes of "f")`) {
			t.Fatalf("B reuses a block of f before A's delete of f is stored. "+
				"A power failure that loses the writes of blocks %v leaves %s", crash.lost, crash.files)
		}
	}
	wantAllToFinish(a, b)
}

// ---- Mount -----------------------------------------------------------------

// testSmallFlat has the root's entries in block 2, and these:
//
//	a   inode 1, data in 3
//	b   inode 4, empty
func testSmallFlat(t testing.TB) *testServer {
	s := testStart(t, flat)
	s.do("FS_CREATE a", "FS_APPEND a 2|hi", "FS_CREATE b")
	return s
}

// Each case spoils a few bytes of a small image. Mount must say what is wrong, and where.
func TestDamagedImages(t *testing.T) {
	sound := map[*edition]*testImage{flat: testSmallFlat(t).image, tree: testSmallTree(t).image}
	for _, damage := range []struct {
		ed           *edition
		at           blockNum
		offset       int
		text         string
		place, fault string
	}{
		{flat, 0, 12, testNumber(513), `"/", inode block 0`, "bad size"},
		{flat, 0, 16, testNumber(0), `"/"`, "block 0 is used twice"},
		{flat, 1, 12, testNumber(63489), `"/a", inode block 1`, "bad size"},
		{flat, 1, 16, testNumber(4096), `"/a"`, "block 4096 is out of range"},
		{flat, 1, 0, "twelve-bytes", `"/a"`, "bad owner"},
		{flat, 2, 0, "twelve-bytes", `"/"`, `name "twelve-bytes"`},
		{flat, 2, 28, testNumber(1), `"/b", inode block 1`, "used twice"},
		{tree, 3, 0, "x", `"/d/f", inode block 3`, "bad type 'x'"},
		{tree, 3, 1, "\x00", `"/d/f"`, "bad owner"},
		{tree, 3, 2, "\n", `"/d/f"`, "bad owner"},
		{tree, 3, 12, testNumber(125), `"/d/f"`, "bad size"},
		{tree, 3, 12, testNumber(1<<23 + 1), `"/d/f"`, "bad size"}, // 512 times this wraps in 32 bits
		{tree, 3, 16, testNumber(2), `"/d/f"`, "block 2 is used twice"},
		{tree, 4, 60, testNumber(1), `"/d/f", inode block 1`, "cycle"},
		{tree, 4, 60, testNumber(4096), "4096", "out of range"},
		{tree, 4, 60, testNumber(1<<32 - 1), "4294967295", "out of range"},
		{tree, 4, 0, "\x00", `"/d"`, `name ""`},
		{tree, 4, 0, "\x1b/", `"/d"`, `name "\x1b/"`},
		{tree, 4, 0, "a b", `"/d"`, `name "a b"`},
		{tree, 2, 0, "g", `"/"`, `name "g" is there twice`},
	} {
		image := &testImage{blocks: sound[damage.ed].blocks}
		image.put(damage.at, damage.offset, damage.text)
		_, err := mount(&caller{}, &disk{device: image})
		wantContains(t, "mount", fmt.Sprint(err), damage.fault)
		wantContains(t, "mount", fmt.Sprint(err), damage.place)
		wantEqual(t, "whether mount writes to a damaged image", strings.Contains(image.ios.take(), "w"), false)
	}
}

// ---- Ciphers ---------------------------------------------------------------
//
// From here on, a test can also send bytes to the server on loopback, as an attacker would.

func (s *testServer) seal(message string) []byte {
	return s.accounts[s.user].key().seal([]byte(message), nil)
}

// testFrame puts a header before a sealed message.
func testFrame(user string, sealed []byte) string {
	return fmt.Sprintf("%s %d\x00%s", user, len(sealed), sealed)
}

// onWire returns the bytes that a client sends for a request.
func (s *testServer) onWire(request string) string { return testFrame(s.user, s.seal(s.next(request))) }

// dial opens a connection. At its first use, the server starts to listen.
func (s *testServer) dial() *net.TCPConn {
	if s.address == "" {
		listener, err := listen("127.0.0.1:0")
		wantNoError(s.t, err)
		s.t.Cleanup(func() { listener.Close() })
		s.address = listener.Addr().String()
		go s.serve(listener)
	}
	conn, err := net.Dial("tcp", s.address)
	wantNoError(s.t, err)
	conn.SetDeadline(time.Now().Add(testHangLimit))
	return conn.(*net.TCPConn)
}

// send sends bytes as they are, and returns all that comes back.
func (s *testServer) send(raw string) []byte {
	s.t.Helper()
	conn := s.dial()
	defer conn.Close()
	io.WriteString(conn, raw)
	conn.CloseWrite()
	got, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.t.Fatal("the server hangs: it neither answers nor closes the connection")
	}
	return got
}

// wantRefusal sends bytes that must get no response, and must leave a reason in the log.
func (s *testServer) wantRefusal(what, raw, reason string) {
	s.t.Helper()
	s.log.take()
	if len(s.send(raw)) > 0 {
		s.t.Fatalf("%s is answered, but should be refused with %q", what, reason)
	}
	logged := s.log.take()
	wantContains(s.t, "the refusal of "+what, logged, reason)
	if strings.ContainsFunc(logged, unprintable) || strings.Contains(logged, "password1") {
		s.t.Fatalf("the log should get one line of plain text with no password, but gets %.300q", logged)
	}
}

// The AES bytes come from OpenSSL, and the GCM key from Python's hashlib.
func TestKnownBytes(t *testing.T) {
	message := []byte("0 1\x00")
	wantEqual(t, "CLEAR", string(newClearKey("", "pä").seal(message, nil)), "NO_ENCRYPT[pä            ][0 1\x00]")
	wantEqual(t, "AES", fmt.Sprintf("%x", newAESKey("", "password1").seal(message, nil)),
		"4be135d26b37ce81b09c8a945c82938068c0a56802697b779d01dd5def4bafe5")

	var secret []byte
	fmt.Sscanf("106f1fb920a49c50b236ab6e94ec3ce69fa3d25199daf3d03777d85b5995caa7", "%x", &secret)
	block, err := aes.NewCipher(secret)
	wantNoError(t, err)
	gcm, err := cipher.NewGCM(block)
	wantNoError(t, err)
	sealed := newGCMKey("user1", "password1").seal(message, []byte("request"))
	opened, err := gcm.Open(nil, sealed[:12], sealed[12:], []byte("request"))
	wantNoError(t, err)
	wantEqual(t, "GCM", string(opened), string(message))
}

func TestOnlyTheRightKeyOpensOnlyTheWholeMessage(t *testing.T) {
	for name, newKey := range ciphers {
		right, wrong := newKey("user1", "fifteen-bytes-1"), newKey("user1", "fifteen-bytes-2")
		for size := range 50 {
			message := strings.Repeat("x", size)
			sealed := right.seal([]byte(message), nil)
			if opened, ok := right.open(sealed, nil); !ok || string(opened) != message {
				t.Fatalf("under %s, a message of %d bytes does not open as it was", name, size)
			}
			if _, ok := wrong.open(sealed, nil); ok {
				t.Fatalf("under %s, the wrong password opens a message", name)
			}
			padded := slices.Concat(sealed, make([]byte, 32))
			for n := range len(padded) {
				if _, ok := right.open(padded[:n], nil); ok && n != len(sealed) {
					t.Fatalf("under %s, %d bytes open, though %d were sealed", name, n, len(sealed))
				}
			}
		}
	}
}

func TestAESChecksWhatItDecrypts(t *testing.T) {
	k := newAESKey("", "password1").(aesKey)
	for plain, isRight := range map[string]bool{
		testNumber(10) + "ENCRYPTION CHECK0123456789\x00\x00":        true,
		testNumber(10) + "ENCRYPTION CHECk0123456789\x00\x00":        false,
		testNumber(10) + "ENCRYPTION CHECK0123456789\x00x":           false,
		testNumber(13) + "ENCRYPTION CHECK0123456789\x00\x00":        false,
		testNumber(1<<32-1) + "ENCRYPTION CHECK0123456789\x00\x00":   false,
		testNumber(12) + "ENCRYPTION CHECK" + testBlock("\x00")[:28]: false, // 16 bytes of padding
	} {
		sealed := []byte(plain)
		for piece := range slices.Chunk(sealed, 16) {
			k.ecb.Encrypt(piece, piece)
		}
		_, ok := k.open(sealed, nil)
		wantEqual(t, fmt.Sprintf("whether %q opens", plain), ok, isRight)
	}
}

// With -v, this shows what an eavesdropper sees of a message sent twice.
func TestPatterns(t *testing.T) {
	weak, strong := newAESKey("user1", "password1"), newGCMKey("user1", "password1")
	message := bytes.Repeat([]byte("x"), 60)
	inAES := slices.Concat(weak.seal(message, nil), weak.seal(message, nil))
	inGCM := slices.Concat(strong.seal(message, nil)[:80], strong.seal(message, nil)[:80])
	aesPieces, gcmPieces := map[string]bool{}, map[string]bool{}
	picture := fmt.Sprintf("%-34sGCM", "AES")
	for i := 0; i < len(inAES); i += 16 {
		aesPieces[string(inAES[i:i+16])] = true
		gcmPieces[string(inGCM[i:i+16])] = true
		picture += fmt.Sprintf("\n%x  %x", inAES[i:i+16], inGCM[i:i+16])
	}
	t.Log("\n" + picture)
	wantEqual(t, "different pieces under AES", len(aesPieces), 3)
	wantEqual(t, "different pieces under GCM", len(gcmPieces), 10)
}

// An attacker gives a request the last 16 bytes of a recorded one. AES does not notice, and GCM does.
func TestSplicing(t *testing.T) {
	for cipherName, works := range map[string]bool{"AES": true, "GCM": false} {
		s := testMount(t, testEmptyImage(tree), cipherName)
		s.do("FS_CREATE /draft-old f", "FS_CREATE /draft-new f")
		recorded := s.seal(s.next("FS_DELETE /draft-new"))
		inFlight := s.seal(s.next("FS_DELETE /draft-old"))
		copy(inFlight[len(inFlight)-16:], recorded[len(recorded)-16:])
		s.send(testFrame("user1", inFlight))
		isDeleted := !strings.Contains(s.do("FS_LIST /"), "new")
		wantEqual(t, "whether the splice deletes the wrong file, under "+cipherName, isDeleted, works)
	}
}

func TestGCMBindsResponseToRequest(t *testing.T) {
	s := testMount(t, testEmptyImage(flat), "GCM")
	k := s.accounts["user1"].key()
	first, second := s.seal("FS_SESSION 0 0\x00"), s.seal("FS_SESSION 0 0\x00")
	_, response, _ := bytes.Cut(s.send(testFrame("user1", first)), []byte{0})
	if _, ok := k.open(response, second); ok {
		t.Error("an old response passes for the answer to a new request with the same text")
	}
	s.wantRefusal("a response that is sent back as a request", testFrame("user1", response), "wrong password")
	for i := range response {
		response[i] ^= 1
		if _, ok := k.open(response, first); ok {
			t.Errorf("a change to byte %d of a response goes unnoticed", i)
		}
		response[i] ^= 1
	}
}

// ---- Sessions --------------------------------------------------------------

func TestSequenceNumbersMustRise(t *testing.T) {
	s := testStart(t, flat)
	for _, exchange := range []struct{ message, response, lesson string }{
		{"FS_SESSION 0 7\x00", "1 7\x00", "a session may start at any number"},
		{"FS_CREATE 1 7 a\x00", "", "FS_SESSION spends its own number"},
		{"FS_CREATE 1 10 a\x00", "1 10\x00", "numbers may be skipped"},
		{"FS_CREATE 1 10 b\x00", "", "a number is used only once"},
		{"FS_CREATE 1 8 b\x00", "", "a number that was skipped is too low as well"},
		{"FS_CREATE 1 9 b\x00", "", "a low number does not set the count back"},
		{"FS_CREATE 1 4294967295 b\x00", "1 4294967295\x00", "numbers have 32 bits, and no sign"},
		{"FS_CREATE 1 0 c\x00", "", "the count does not wrap around"},
		{"FS_CREATE 0 1 c\x00", "0 1\x00", "each session has a count of its own"},
		{"FS_CREATE 2 1 d\x00", "", "a session must be asked for first"},
	} {
		response, _ := s.say(exchange.message)
		wantEqual(t, exchange.lesson, response, exchange.response)
	}
}

// An eavesdropper records a delete, and sends it again once there is a file to lose.
func TestReplay(t *testing.T) {
	for _, name := range []string{"old", "new"} { // the delete of old works at first, and that of new fails
		s := testStart(t, flat)
		s.do("FS_CREATE old")
		recorded := s.onWire("FS_DELETE " + name)
		s.send(recorded)
		s.login("user1").do("FS_CREATE " + name)
		if len(s.send(recorded)) > 0 {
			t.Fatal("a recorded delete is accepted, and deletes a file that was made after it")
		}
	}
}

func TestReplayAfterRestart(t *testing.T) {
	for cipherName, shouldWork := range map[string]bool{"AES": true, "GCM": false} {
		s := testMount(t, testEmptyImage(flat), cipherName)
		recorded := s.onWire("FS_DELETE a")
		s.do("FS_CREATE a")

		restarted := testMount(t, s.image, cipherName) // and user1 gets its first session
		if works := len(restarted.send(recorded)) > 0; works != shouldWork {
			t.Errorf("under %s, a recording from before the restart deletes a newer file: %v", cipherName, works)
		}
	}
}

func TestMalformedRequestSpendsItsNumber(t *testing.T) {
	s := testStart(t, flat)
	for _, request := range []string{"FS_NONSENSE", "FS_CREATE", "FS_READ a 0 0"} {
		s.no(request, "", "")
		s.sequence--
		s.no("FS_CREATE a", "is not above", "")
	}
}

func TestStrangerSpendsNoNumber(t *testing.T) {
	s := testStart(t, flat)
	stranger := s.login("user2")
	sealed := stranger.seal("FS_CREATE 0 99 a\x00")
	s.wantRefusal("user2's request in user1's session", testFrame("user2", sealed), "session 0 is not this user's")
	s.wantRefusal("user2's request under user1's name", testFrame("user1", sealed), "wrong password")
	s.do("FS_CREATE a")
}

func TestSessionLimit(t *testing.T) {
	s := testStart(t, flat)
	acct := s.accounts["user1"]
	for range 1<<20 - 1 {
		acct.addSession(s.nextSession.Add(1)-1, 0)
	}
	wantEqual(t, "the sessions at the limit", len(acct.sessions), 1<<20)
	s.login("user1").do("FS_CREATE a") // a new session still works
	wantEqual(t, "the sessions past the limit", len(acct.sessions), 1<<20)
}

// ---- Parsing ---------------------------------------------------------------
//
// What is wrong on any disk is refused with no I/O.

func TestMalformedFlatRequests(t *testing.T) {
	s := testStart(t, flat)
	s.no("FS_CREATE twelve-bytes", "not 1 to 11 bytes", "")
	s.no("FS_CREATE ", "not 1 to 11 bytes", "")
	for _, space := range "\t\n\v\f\r" {
		s.no("FS_CREATE "+string(space)+"a", fmt.Sprintf("holds %q", space), "")
	}
	s.no("FS_CREATE a d", "want the arguments [path], but found 2; this is a flat image", "")
	s.no("FS_READ a  0 1", "but found 4", "")
	s.no("FS_READ a 0", "but found 2", "")
	for _, number := range []string{"", "-1", "+1", "01", "1x", "63489", "4294967297", "18446744073709551617"} {
		s.no("FS_READ a "+number+" 1", "offset is not a plain number from 0 to 63488", "")
		s.no("FS_READ a 0 "+number, "size is not a plain number from 0 to 63488", "")
	}
	s.no("FS_READ a 0 0", "size is 0", "")
	s.no("FS_READ a 63488 1", "no file is longer", "")
	s.no("FS_APPEND a 2|x", "want 2 bytes of data, but found 1", "")
	s.no("FS_APPEND a 2|xyz", "want 2 bytes of data, but found 3", "")
	s.no("FS_DELETE a|x", "want 0 bytes of data", "")
	s.no("FS_READBLOCK a 0", "that is a tree request", "")
	s.no("FS_SESSION|x", "want 0 bytes of data", "")
	s.wantRefusal("an attempt to forge a line of the log", s.onWire("\x1b[2J\n@@@ x"), "unknown request type")
	s.login("user1").no("FS_SESSION", "must name session 0", "")
}

func TestMalformedTreeRequests(t *testing.T) {
	s := testStart(t, tree)
	s.no("FS_CREATE a f", "does not start with /: that suits a flat image", "")
	s.no("FS_CREATE /a", "want the arguments [path type], but found 1; this is a tree image", "")
	s.no("FS_CREATE /a x", "type is not f or d", "")
	for _, path := range []string{"/", "/a/", "//a", "/" + strings.Repeat("a", 60)} {
		s.no("FS_DELETE "+path, "not 1 to 59 bytes", "")
	}
	s.no("FS_DELETE "+strings.Repeat("/a", 64), "does not exist", "r0") // 128 bytes get as far as the disk
	s.no("FS_DELETE "+strings.Repeat("/a", 64)+"a", "over 128 bytes", "")
	s.no("FS_READBLOCK /a 123", "does not exist", "r0")
	s.no("FS_READBLOCK /a 124", "block is not a plain number from 0 to 123", "")
	s.no("FS_READ /a 1 512", "only whole blocks", "")
	s.no("FS_APPEND /a 1|x", "only whole blocks", "")
}

func TestMalformedHeads(t *testing.T) {
	s := testStart(t, flat)
	for message, reason := range map[string]string{
		"":                         "want a request type",
		"FS_LIST 0\x00":            "want a request type",
		"FS_LIST 00 1\x00":         "session is not a plain number",
		"FS_LIST 0 4294967296\x00": "sequence is not a plain number",
		"FS_LIST 0 1":              "no NUL",
		"FS_SESSION 0 0 x\x00":     "want the arguments",
	} {
		s.wantRefusal(fmt.Sprintf("%q", message), testFrame("user1", s.seal(message)), reason)
	}
	wantEqual(t, "the next session, as those took no number", s.login("user1").session, "1")
}

// ---- Server ----------------------------------------------------------------

func TestKeyIsMadeOnceWhenNeeded(t *testing.T) {
	var made testLog
	ciphers["noted"] = func(name, password string) key {
		fmt.Fprintln(&made, name)
		return newAESKey(name, password)
	}
	defer delete(ciphers, "noted")
	s := testMount(t, testEmptyImage(flat), "noted")
	s.send(s.onWire("FS_CREATE a"))
	s.send(s.onWire("FS_DELETE a"))
	wantEqual(t, "the keys that are made for user1's two requests", made.take(), "user1")
}

// ---- Socket loop -----------------------------------------------------------

func TestBadHeaders(t *testing.T) {
	s := testStart(t, flat)
	for header, reason := range map[string]string{
		strings.Repeat("x", 32):            "no end in 32 bytes",
		"NO_ENCRYPT[password1      ][FS_S": "no end", // and the log must not show the password
		"password1 48\x00":                 "unknown user",
		"no\nbody\x1b 48\x00":              "unknown user",
		"\x00":                             "size is not",
		"user1 password1\x00":              "size is not",
		"user1  48\x00":                    "size is not",
		"user1 048\x00":                    "size is not",
		"user1 64001\x00":                  "size is not a plain number from 0 to 64000",
		"user1 0\x00":                      "a damaged request, or the client's FS_CRYPT is not AES",
		"FS_CREATE user1 /dir d\x00":       "later editions of the course",
		"FS_WRITEBLOCK user1 /dir/subdir/": "later editions of the course",
	} {
		s.wantRefusal(fmt.Sprintf("the header %q", header), header, reason)
	}
}

func TestLargestRequest(t *testing.T) {
	for cipherName := range ciphers {
		s := testMount(t, testEmptyImage(flat), cipherName).login("longest-one")
		s.sequence = 4e9
		s.do("FS_CREATE elevenbytes")
		if len(s.send(s.onWire("FS_APPEND elevenbytes 63488|"+testNoise(63488)))) == 0 {
			t.Errorf("under %s, a whole file does not fit in one request: %s", cipherName, s.log.take())
		}
	}
}

func TestHangUpAtEveryByte(t *testing.T) {
	s := testStart(t, flat)
	raw := s.onWire("FS_CREATE a")
	for n := range len(raw) {
		s.wantRefusal(fmt.Sprintf("a request that ends after %d bytes", n), raw[:n], "stops after")
	}
	s.ok("FS_LIST /", "flat\n", "")
}

// pipe connects to the server through a pipe. Unlike TCP, that has no buffer: a write
// returns once the server has read it, and a read gets one of the server's writes.
// The function hangUp closes the pipe, and waits for the server's thread to end.
func (s *testServer) pipe() (conn net.Conn, hangUp func()) {
	near, far := net.Pipe()
	near.SetDeadline(time.Now().Add(testHangLimit))
	done := make(chan bool)
	go func() {
		s.handle(far, 1)
		close(done)
	}()
	return near, func() {
		near.Close()
		<-done
	}
}

func TestStalledClientsBlockNobody(t *testing.T) {
	s := testStart(t, flat)
	silent := s.dial()
	defer silent.Close()
	deaf, hangUp := s.pipe()
	defer hangUp()
	io.WriteString(deaf, s.onWire("FS_CREATE a"))
	deaf.Read(make([]byte, 1)) // the response has begun, and is read no further
	wantEqual(t, "whether a third client is answered", len(s.send(s.onWire("FS_DELETE a"))) > 0, true)
}

func TestStalledClientsAreDropped(t *testing.T) {
	s := testMount(t, testEmptyImage(flat), "CLEAR")
	wantEqual(t, "the server's patience", s.patience, 30*time.Second)
	s.patience = 100 * time.Millisecond

	slow, hangUp := s.pipe()
	_, err := io.WriteString(slow, "user1 64000\x00")
	for err == nil { // each byte is in time, but the whole is not
		time.Sleep(time.Millisecond)
		_, err = io.WriteString(slow, "x")
	}
	hangUp()
	wantContains(t, "the log of a client that sends too slowly", s.log.take(), "timeout")

	deaf, hangUp := s.pipe()
	defer hangUp()
	io.WriteString(deaf, "user1 44\x00NO_ENCRYPT[password1      ][FS_SESSION 0 0\x00]")
	wantEventually(t, "the server to drop a client that never reads", func() bool {
		return strings.Contains(s.log.take(), "timeout")
	})
}

// A testStall is a client that sends nothing more. It notes how much room the server has made for the rest.
type testStall struct{ room int }

func (r *testStall) Read(buffer []byte) (int, error) {
	r.room = len(buffer)
	return 0, io.EOF
}

func TestSizeAloneTakesNoMemory(t *testing.T) {
	rest := &testStall{}
	_, _, err := testStart(t, flat).receive(io.MultiReader(strings.NewReader("user1 64000\x00"), rest))
	wantContains(t, "the refusal", fmt.Sprint(err), "stops after 0 of 64000 bytes")
	if rest.room > 1024 {
		t.Errorf("a header of 12 bytes makes the server set %d bytes aside", rest.room)
	}
}

func TestUnfinishedRequestsAreLimited(t *testing.T) {
	s := testSmallTree(t)
	sizes := append(slices.Repeat([]int{64000}, 524), 18432, 1024) // 32 MiB, and then a small request
	for range 2 {                                                  // the second round needs all that the first took
		var hangUps []func()
		for _, size := range sizes {
			conn, hangUp := s.pipe()
			hangUps = append(hangUps, hangUp)
			fmt.Fprintf(conn, "user1 %d\x00", size)
			if _, err := io.WriteString(conn, "x"); err != nil {
				t.Fatalf("a request within the limit is refused: %s", s.log.take())
			}
		}
		s.wantRefusal("one more large request", "user1 1025\x00", "unfinished requests may hold 32 MiB")
		small := s.onWire("FS_WRITEBLOCK /g 0|" + testBlock("a"))
		wantEqual(t, "whether a small request is still answered", len(s.send(small)) > 0, true)
		for _, hangUp := range hangUps {
			hangUp()
		}
	}
}

// ---- Monitor ---------------------------------------------------------------

func TestTrace(t *testing.T) {
	var trace testLog
	s := testMount(t, testEmptyImage(tree), "CLEAR")
	s.monitor.out, s.monitor.quiet = &trace, false
	s.send(s.onWire("FS_CREATE /a f"))
	s.send(s.onWire("FS_DELETE /"))
	wantEqual(t, "the trace", trace.take(), `connection 1 is "user1", asking "FS_CREATE 0 1 /a f"
@@@ #1 disk_readblock: block 0
@@@ #2 disk_writeblock: block 1
@@@ #3 disk_writeblock: block 2
@@@ #4 disk_writeblock: block 0
@@@ #5 send 1 3 "33\x00"
@@@ #6 send 1 33 "NO_ENCRYPT[***************][0 1\x00]"
@@@ #7 close 1
connection 2 is "user1", asking "FS_DELETE 0 2 /"
@@@ #8 close 2`)
}

func TestTraceLinesAreShortAndShowNoPassword(t *testing.T) {
	var trace testLog
	m, noise := &monitor{out: &trace, count: 1e9}, testNoise(1000)
	for _, k := range []key{newClearKey("", "password1"), newAESKey("", "password1")} {
		for n := range 100 {
			m.sending(1e9, k.seal([]byte(noise[n:10*n]), nil))
			if line := trace.take(); len(line) > 120 || strings.Contains(line, "password1") {
				t.Fatalf("a line of the trace should have at most 120 characters and no password, but is %s", line)
			}
		}
	}
}

func TestExplain(t *testing.T) {
	s := testSmallTree(t)
	s.monitor.explain = true
	explain := func(request string) string {
		s.send(s.onWire(request))
		return regexp.MustCompile(`connection \d+ `).ReplaceAllString(s.log.take(), "")
	}
	wantEqual(t, "the story of an append", explain("FS_APPEND /g 512|"+testBlock("a")),
		`is "user1", asking "FS_APPEND 0 5 /g 512"
gets lock 0 (reading)
reads block 0 (inode)
reads block 2 (entries)
gets lock 6 (writing)
releases lock 0 (reading)
reads block 6 (inode)
takes blocks [7]
writes block 7 (new data)
syncs
writes block 6 (inode): COMMIT
syncs
releases lock 6 (writing)
is answered "0 5", with 0 bytes of data`)
	wantContains(t, "a read", explain("FS_READALL /g"), `is answered "0 6", with 512 bytes of data`)
	wantContains(t, "a write", explain("FS_WRITEBLOCK /g 0|"+testBlock("b")), "(inode)\nwrites block 7 (data): COMMIT")
	wantContains(t, "a create", explain("FS_CREATE /h f"), "block 8 (inode)\nsyncs\nwrites block 2 (entries): COMMIT")
	wantContains(t, "a delete", explain("FS_DELETE /d/f"), "syncs\nreleases lock 3 (writing)\nfrees blocks [5 3 4]")
}

// ---- Host ------------------------------------------------------------------

func TestPasswordFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "zoë p#1\nelevenbytes fifteen-bytes-1\n"
	for habit, file := range map[string]string{
		"nothing odd":       clean,
		"CRLF":              strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                strings.ReplaceAll(clean, "\n", "\r"),
		"a byte-order mark": "\uFEFF" + clean,
		"tabs":              strings.ReplaceAll(clean, " ", "\t"),
		"no-break spaces":   strings.ReplaceAll(clean, " ", "\u00a0"),
		"blank lines":       "\n  " + strings.ReplaceAll(clean, "\n", " \n\n\t"),
		"comments":          "# the class\n  #old pw\n# caf\xe9\n" + clean,
		"no final newline":  strings.TrimSpace(clean),
	} {
		passwords, err := parsePasswords([]byte(file), flat)
		wantNoError(t, err)
		wantEqual(t, "a file with "+habit, fmt.Sprint(passwords), "map[elevenbytes:fifteen-bytes-1 zoë:p#1]")
	}
}

func TestBadPasswordFiles(t *testing.T) {
	for file, reason := range map[string]string{
		"# nobody\n\n":          "no users",
		"a b\r\n\r\nsecret\r\n": "line 3: want 2 fields",
		"a secret word\n":       "line 1: want 2 fields",
		"a secret\na secret2\n": "line 2: repeats",
		"a secret0123456789\n":  "line 1: the password is over 15 bytes",
		"secret01234 a\n":       "line 1: the user name is over 10 bytes",
		"a secret\xe9\n":        "as UTF-8",
		"a\x00 \x00s\x00\n\x00": "as UTF-8",
		"a b\nc secret\u200b\n": "line 2: holds a character that is not text",
	} {
		_, err := parsePasswords([]byte(file), tree)
		wantContains(t, fmt.Sprintf("the refusal of %q", file), fmt.Sprint(err), reason)
		wantEqual(t, "whether the error shows the password", strings.Contains(err.Error(), "secret"), false)
	}
}

// ---- Fuzzing ---------------------------------------------------------------
//
// A fuzz target states what must hold for any input. A plain go test tries the inputs
// given to f.Add. To have Go search for more, use go test -run '^$' -fuzz FuzzFrame.

// Whatever is accepted must be spelled exactly as a client would spell it.
func FuzzFrame(f *testing.F) {
	s := testStart(f, flat)
	keys := []key{newClearKey("", "password1"), newAESKey("", "password1")}
	for _, k := range keys {
		f.Add(testFrame("user1", k.seal([]byte("FS_SESSION 0 0\x00"), nil)))
	}
	f.Add("user1 01\x00x")
	f.Fuzz(func(t *testing.T, raw string) {
		acct, sealed, err := s.receive(strings.NewReader(raw))
		if err != nil {
			return
		}
		if !strings.HasPrefix(raw, testFrame(acct.name, sealed)) {
			t.Fatalf("the misspelled frame %q is accepted", raw)
		}
		for _, k := range keys {
			if opened, ok := k.open(sealed, nil); ok {
				wantEqual(t, "a message that is opened and sealed again", string(k.seal(opened, nil)), string(sealed))
			}
		}
	})
}

// A refused request writes nothing, and an answered one leaves a sound image.
func FuzzRequest(f *testing.F) {
	images := []*testImage{testSmallFlat(f).image, testSmallTree(f).image}
	for _, message := range []string{
		"FS_SESSION 0 0\x00", "FS_READ 0 1 a 1 1\x00", "FS_APPEND 0 1 a 2\x00hi", "FS_CREATE 0 1 c\x00",
		"FS_READBLOCK 0 1 /d/f 0\x00", "FS_WRITEBLOCK 0 1 /g 0\x00" + testBlock("x"), "FS_CREATE 0 1 /d/c d\x00",
		"FS_DELETE 0 1 a\x00", "FS_DELETE 0 1 /d/f\x00", "FS_LIST 0 1 /\x00", "FS_READ 0 1 a 4294967295 2\x00",
	} {
		f.Add([]byte(message))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		for _, image := range images {
			s := testMount(t, &testImage{blocks: image.blocks}, "AES")
			s.image.ios.take()
			_, err := s.say(string(message))
			if err != nil && strings.Contains(s.image.ios.take(), "w") {
				t.Fatalf("%q is refused, but writes to the disk", message)
			}
			if strings.ContainsFunc(fmt.Sprint(err), unprintable) {
				t.Fatalf("the reason %q is not plain text", err)
			}
			s.wantNoLeak()
		}
	})
}

// The input is the start of an image. If it mounts, all of it can be used, and then it still mounts.
func FuzzMount(f *testing.F) {
	f.Add(strings.Join(testSmallFlat(f).image.blocks[:5], ""))
	f.Add(strings.Join(testSmallTree(f).image.blocks[:7], ""))
	f.Add("d\x00??????????" + testNumber(1) + testNumber(0))
	f.Fuzz(func(t *testing.T, start string) {
		image := &testImage{}
		copy(image.blocks[:], slices.Repeat([]string{testBlock("\x00")}, diskBlocks))
		for at := 0; at < 64 && at*blockSize < len(start); at++ {
			image.put(blockNum(at), 0, start[at*blockSize:min(len(start), (at+1)*blockSize)])
		}
		if _, err := mount(&caller{}, &disk{device: image}); err != nil {
			wantEqual(t, "whether the error is plain text", !strings.ContainsFunc(err.Error(), unprintable), true)
			return
		}
		s, c := testMount(t, image, "AES"), &caller{user: "user1"}
		var useAll func(path []string, dir *inode)
		useAll = func(path []string, dir *inode) {
			for _, e := range s.fs.readDirectory(c, dir) {
				child := append(slices.Clone(path), e.name)
				if node := s.fs.readInode(c, e.inode); node.kind == kindDir {
					useAll(child, node)
				}
				s.fs.appendTo(c, child, []byte(testBlock("x")))
				s.fs.delete(c, child)
			}
		}
		useAll(nil, s.fs.readInode(c, rootBlock))
		s.fs.create(c, []string{"new"}, kindFile)
		s.wantNoLeak()
	})
}

// ---- Round trip ------------------------------------------------------------
//
// The three programs are built, and run as a user runs them. appendix/programs has many more such tests.

func TestRoundTrip(t *testing.T) {
	folder := t.TempDir()
	for _, source := range []string{"createfs.go", "fs.go", "showfs.go"} {
		os.Stat(source) // so that the cache of go test knows that this file matters
		if output, err := osexec.Command("go", "build", "-o", folder, source).CombinedOutput(); err != nil {
			t.Fatalf("%s does not build: %v\n%s", source, err, output)
		}
	}
	ctx, killAll := context.WithTimeout(t.Context(), testHangLimit)
	defer killAll()
	command := func(input, line string) *osexec.Cmd {
		words := strings.Fields(line)
		cmd := osexec.CommandContext(ctx, filepath.Join(folder, words[0]), words[1:]...)
		cmd.Dir, cmd.Stdin = folder, strings.NewReader(input)
		cmd.Env = []string{"FS_PASSWORD=password1", "USER=fs-round-trip"} // so that no fault can reach your own image
		return cmd
	}
	run := func(input, line string) string {
		output, err := command(input, line).CombinedOutput()
		if err != nil {
			t.Fatalf("%s fails: %v\n%s", line, err, output)
		}
		return string(output)
	}
	run("", "createfs -tree -disk image")

	server := command("user1 password1\n", "fs -disk image -quiet 127.0.0.1:0")
	output, err := server.StdoutPipe()
	wantNoError(t, errors.Join(err, server.Start()))
	var port string
	if _, err := fmt.Fscanf(bufio.NewReader(output), "\n@@@ port %s", &port); err != nil {
		t.Fatalf("the server does not tell its port: %v", err)
	}
	client := "fs client 127.0.0.1:" + port + " user1 "
	run("", client+"mkdir os")
	run("hello", client+"put os/hw")
	padded := "hello" + testBlock("\x00")[5:]
	wantEqual(t, "the file that comes back", run("", client+"get os/hw"), padded)
	server.Process.Kill()
	server.Wait()

	dump := run("", "showfs -disk image")
	wantContains(t, "showfs", dump, "/os/hw (type f) (inode block 3)")
	wantContains(t, "showfs", dump, padded)
}

// ---- Bridge to the appendix ------------------------------------------------
//
// A class can skip this section. The checker and the suite for any server are programs
// in appendix/, and this hands them the flags of go test.

var (
	testServerFlag   = testFlag("server", "test the server at `HOST:PORT`, and run nothing else")
	testLabFlag      = testFlag("lab", "grade the lab `NAME`, and run nothing else: "+testLabNames())
	testHandinFlag   = testFlag("handin", "with -lab, grade `FILE` in place of fs.go")
	testRequestsFlag = testFlag("requests", "tell what one to three `requests` can do; put ; between them")
	testFreeFlag     = flag.Int("free", diskBlocks, "with -requests, leave only this many blocks free")
	testTriplesFlag  = flag.Bool("triples", false, "have the checker try three requests at a time, which takes minutes")
	testLongFlag     = flag.Bool("long", false, "run all that a plain go test leaves out, which takes many minutes")
)

// testFlag keeps each value that a flag is given, so that none is dropped in silence.
func testFlag(name, usage string) *[]string {
	var values []string
	flag.Func(name, usage, func(value string) error {
		values = append(values, value)
		return nil
	})
	return &values
}

func testLabNames() string {
	var names []string
	files, _ := filepath.Glob("appendix/checker/*.go")
	addsLab := regexp.MustCompile(`(?m)^var _ = addLab\("([^"]+)"`)
	for _, file := range files {
		text, _ := os.ReadFile(file)
		if match := addsLab.FindSubmatch(text); match != nil {
			names = append(names, string(match[1]))
		}
	}
	return strings.Join(names, ", ")
}

// testGo prepares a go command that builds and runs a part of the appendix.
func testGo(args ...string) *osexec.Cmd {
	cmd := osexec.Command("go", args...)
	cmd.Env = append(os.Environ(), "GOFLAGS=-buildvcs=false") // in place of the user's, such as -cover
	return cmd
}

func TestMain(m *testing.M) {
	// Go stops fuzzing to shorten each input that reaches new code, by default for a minute.
	check(flag.Set("test.fuzzminimizetime", "10x"))
	flag.Parse()
	switch {
	case os.Getenv("FS_TEST_ROLE") == "start":
		fmt.Println("started")
		return
	case *testLabFlag != nil || *testHandinFlag != nil: // TestSchedules grades it, whatever other flags say
		settings := map[string]string{"run": "^TestSchedules$", "skip": "", "count": "1", "failfast": "false"}
		for name, value := range settings {
			check(flag.Set("test."+name, value))
		}
	case *testServerFlag != nil:
		suite := testGo("test", "-C", "appendix/suite", "-timeout=0", "-args")
		flag.Visit(func(f *flag.Flag) {
			if regexp.MustCompile(`^test\.(run|skip|timeout|v|failfast|short|count)$`).MatchString(f.Name) {
				suite.Args = append(suite.Args, "-"+f.Name+"="+f.Value.String())
			}
		})
		suite.Args = append(suite.Args, "-server="+strings.Join(*testServerFlag, " "))
		suite.Stdout, suite.Stderr = os.Stdout, os.Stderr
		if suite.Run() != nil {
			os.Exit(1)
		}
		return
	}
	m.Run()
}

// A testVerdict is the checker's answer. A lab has a subtest for each rule.
type testVerdict struct {
	Subtests             []struct{ Name, Text, Status string }
	Text                 string
	Passed, DoesNotStart bool
}

// testAskChecker runs appendix/classroom, which builds the checker around fs.go or the hand-in.
func testAskChecker(job string) (verdict testVerdict) {
	os.ReadDir("appendix/checker") // so that the cache of go test knows that these folders matter
	os.ReadDir("appendix/classroom")
	request, err := json.Marshal(map[string]any{
		"Kind": job, "Labs": *testLabFlag, "Handins": *testHandinFlag, "Requests": *testRequestsFlag,
		"Free": *testFreeFlag, "Triples": *testTriplesFlag || *testLongFlag && *testLabFlag == nil,
		"Arguments": flag.Args(), "Verbose": testing.Verbose(),
	})
	check(err)
	cmd := testGo("run", "./appendix/classroom", "go-test", string(request))
	_, err = cmd.StdinPipe() // it closes when we end, and then so does the checker
	check(err)
	complaints, err := os.CreateTemp("", "fs") // not a pipe, which would then kill go run before it has tidied up
	check(err)
	os.Remove(complaints.Name())
	cmd.Stderr = complaints
	if output, err := cmd.Output(); err != nil || json.Unmarshal(output, &verdict) != nil {
		text, _ := io.ReadAll(io.NewSectionReader(complaints, 0, 600))
		verdict.Text = fmt.Sprintf("There is no verdict, since go run ./appendix/classroom fails: %v\n%s", err, text)
	}
	return verdict
}

// wantChecker skips a test if appendix/ has been deleted, unless a flag asks for the checker.
func wantChecker(t *testing.T) {
	isAskedFor := *testLabFlag != nil || *testHandinFlag != nil || *testRequestsFlag != nil || *testTriplesFlag
	if _, err := os.Stat("appendix"); errors.Is(err, os.ErrNotExist) && !isAskedFor {
		fmt.Println(t.Name(), "is skipped: it needs the checker, and there is no folder appendix.")
		t.SkipNow()
	}
}

var testSchedulesVerdict = sync.OnceValue(func() testVerdict { return testAskChecker("schedules") })

func wantSchedulesToPass(t *testing.T) {
	wantChecker(t)
	verdict := testSchedulesVerdict()
	for _, subtest := range verdict.Subtests {
		t.Run(subtest.Name, func(t *testing.T) {
			fmt.Println(subtest.Text)
			if subtest.Status == "broken" {
				t.Fail()
			} else if subtest.Status != "kept" {
				t.SkipNow()
			}
		})
	}
	fmt.Println(verdict.Text)
	if !verdict.Passed {
		flag.Set("test.failfast", "true")
		t.Fail()
	}
}

func wantCheckerToPass(t *testing.T, job string) {
	wantChecker(t)
	if verdict := testAskChecker(job); !verdict.Passed {
		t.Fatal("\n" + verdict.Text)
	}
}

// The checker holds random requests against the labs' rules, and tries the whole table of who waits for whom.
func TestAgainstRules(t *testing.T)            { wantCheckerToPass(t, "random") }
func TestParallelIfAndOnlyIfSafe(t *testing.T) { wantCheckerToPass(t, "parallelism") }

// An init function in fs.go could end this program with status 0 before any test has run,
// which go test takes for a pass. Package variables are set earlier still. So a lab is
// graded from here, and otherwise a second copy has to show that it gets as far as TestMain.
var _ = testBeforeInit()

func testBeforeInit() bool {
	if os.Getenv("FS_TEST_ROLE") != "" {
		return true
	}
	if !slices.ContainsFunc(os.Args, regexp.MustCompile(`^--?lab(=|$)`).MatchString) {
		if output, _ := testSecondCopy("start").Output(); !bytes.Contains(output, []byte("started\n")) {
			log.Fatal("fs.go does not start: an init function ends the program before any test has run.")
		}
		return true
	}
	testing.Init()
	flag.Parse()
	limit := flag.Lookup("test.timeout").Value.(flag.Getter).Get().(time.Duration) // testing has yet to set its alarm
	giveUp := func() { log.Fatalf("test timed out after %v; the flag -timeout can allow longer", limit) }
	defer time.AfterFunc(cmp.Or(limit, 1<<62), giveUp).Stop()
	if verdict := testSchedulesVerdict(); *testHandinFlag == nil && verdict.DoesNotStart {
		for _, subtest := range verdict.Subtests {
			fmt.Println(subtest.Text)
		}
		fmt.Println(verdict.Text)
		os.Exit(1)
	}
	return true
}
