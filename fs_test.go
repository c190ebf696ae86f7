// Tests for the server, the client, createfs and showfs:
//
//	Checker         asking the program in appendix/checker for a verdict
//	Harness         a server on loopback, whose disk I/Os are watched
//	Conversations   the protocol and the operations, rule by rule
//	Ciphers         known bytes, tampering and replay
//	Bad input       from the network, in the password file, in the image
//	Disk            syncing, failing, and random requests against the rules
//	Locks           in parallel if and only if safe
//	Programs        built, and run as a user runs them
//	Fuzzing         the parsers and mount
//	Benchmarks      ratios within one run
//
// Students add to fs.go, which shares this package. So that their names cannot clash
// with ours, each helper here starts with "test", or with "want" if it is an assertion,
// and an import has an alias if its own name would suit a helper.
package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	hexcode "encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	goast "go/ast"
	goparser "go/parser"
	gotoken "go/token"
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
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"
	"unsafe"
)

// ---- Checker ---------------------------------------------------------------

var (
	testLabFlag      = testRepeatableFlag("lab", "grade the lab `NAME`, and run nothing else: "+testLabsInChecker())
	testHandinFlag   = testRepeatableFlag("handin", "with -lab, grade `FILE` in place of fs.go")
	testRequestsFlag = testRepeatableFlag("requests", "have TestSchedules tell what one to three `requests` can do; put ; between them")
	testFreeFlag     = flag.Int("free", diskBlocks, "with -requests, leave only this many blocks free")
	testTriplesFlag  = flag.Bool("triples", false, "have TestSchedules try three requests at a time, which takes a few minutes")
)

// testRepeatableFlag keeps each value, so that none is dropped in silence.
func testRepeatableFlag(name, usage string) *[]string {
	var values []string
	flag.Func(name, usage, func(value string) error { values = append(values, value); return nil })
	return &values
}

// testSearchChecker returns the checker's files that match a pattern, and each match's
// first group. As it reads the files, the cache of go test knows that they matter.
func testSearchChecker(pattern string) (files, groups []string) {
	all, _ := filepath.Glob("appendix/checker/*.go")
	wanted := regexp.MustCompile(pattern)
	for _, name := range all {
		text, _ := os.ReadFile(name)
		if match := wanted.FindSubmatch(text); match != nil {
			files, groups = append(files, name), append(groups, string(match[1]))
		}
	}
	return files, groups
}

func testLabsInChecker() string {
	_, names := testSearchChecker(`addLab\("([^"]+)"`)
	return strings.Join(names, ", ")
}

// testAskChecker runs appendix/classroom, with this program's flags, and returns its verdict.
func testAskChecker(kind string) (verdict string, passed bool) {
	job, err := json.Marshal(map[string]any{
		"Kind": kind, "Labs": *testLabFlag, "Handins": *testHandinFlag, "Requests": *testRequestsFlag,
		"Arguments": flag.Args(), "Free": *testFreeFlag, "Triples": *testTriplesFlag,
	})
	check(err)
	cmd := osexec.Command("go", "run", "./appendix/classroom", string(job))
	cmd.Env = append(os.Environ(), "GOFLAGS=-buildvcs=false") // in place of the user's, such as -cover
	_, err = cmd.StdinPipe()                                  // it closes when we end, and then so does the checker
	check(err)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil && len(stdout) == 0 {
		return fmt.Sprintf("The checker in appendix/checker cannot be run: %v\n%s", err, &stderr), false
	}
	return string(stdout), err == nil
}

var testSchedulesVerdict = sync.OnceValues(func() (string, bool) { return testAskChecker("schedules") })

// An init function in fs.go could end this program with status 0 before any test has
// run. Package variables are set earlier still, so a lab is graded from here.
var _ = func() bool {
	if slices.ContainsFunc(os.Args, regexp.MustCompile(`^--?lab(=|$)`).MatchString) {
		testing.Init()
		flag.Parse()
		limit := flag.Lookup("test.timeout").Value.(flag.Getter).Get().(time.Duration) // testing has yet to set its alarm
		defer time.AfterFunc(cmp.Or(limit, 1<<62), func() { log.Fatalf("test timed out after %v", limit) }).Stop()
		if verdict, _ := testSchedulesVerdict(); *testHandinFlag == nil && strings.Contains(verdict, "\nfs.go does not start") {
			fmt.Print(verdict)
			os.Exit(1)
		}
	}
	return true
}()

// TestSchedules is the first test, and if it fails it is the last: its story says
// more than the others would, and they might hang on what it has found. A lab's
// verdict starts with a line for each rule, and each of those becomes a subtest.
func TestSchedules(t *testing.T) {
	verdict, passed := testSchedulesVerdict()
	for strings.HasPrefix(verdict, "ok    ") || strings.HasPrefix(verdict, "FAIL  ") {
		line, rest, _ := strings.Cut(verdict, "\n")
		t.Run(line[len("FAIL  "):], func(t *testing.T) {
			fmt.Println(line)
			if !strings.HasPrefix(line, "ok") {
				t.Fail()
			}
		})
		verdict = rest
	}
	fmt.Print(verdict)
	if !passed {
		flag.Set("test.failfast", "true")
		t.Fail()
	}
}

// ---- Harness ---------------------------------------------------------------

const (
	testPasswords = "user1 password1\nuser2 password2\n"
	testHangLimit = 20 * time.Second // only a test that has already failed waits this long
)

var testProgramDir string // where the three programs are built

// TestMain lets this binary stand in for other programs, named by FS_TEST_ROLE.
func TestMain(m *testing.M) {
	flag.Parse()
	switch role, job, _ := strings.Cut(os.Getenv("FS_TEST_ROLE"), " "); role {
	case "floor":
		testRunFloor()
	case "failing":
		testRunFailingDisk(job)
		return
	}
	if *testLabFlag != nil || *testHandinFlag != nil { // TestSchedules grades it, whatever other flags say
		for name, value := range map[string]string{"run": "^TestSchedules$", "skip": "", "count": "1", "failfast": "false"} {
			check(flag.Set("test."+name, value))
		}
	}
	defer testUseTemporaryFolder()()
	m.Run()
}

// testUseTemporaryFolder puts every temporary file in testProgramDir. A shell removes that
// folder when its input closes, which it does even on Ctrl-C or a timeout.
func testUseTemporaryFolder() (remove func()) {
	var err error
	testProgramDir, err = os.MkdirTemp("", "fs-programs")
	check(err)
	check(errors.Join(os.Setenv("TMPDIR", testProgramDir), os.Setenv("GOTMPDIR", testProgramDir)))
	const script = `read line; for try in 1 2 3; do rm -rf "$0" && exit; sleep 1; done`
	cleaner := osexec.Command("/bin/sh", "-c", script, testProgramDir)
	cleaner.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // out of the reach of Ctrl-C
	input, err := cleaner.StdinPipe()
	check(errors.Join(err, cleaner.Start()))
	return func() { input.Close(); cleaner.Wait() }
}

// wantCheckerToPass runs a test that has to pause threads, or to outlive a loop.
func wantCheckerToPass(t *testing.T, job string) {
	if verdict, passed := testAskChecker(job); !passed {
		t.Fatal("\n" + verdict)
	}
}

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

func wantContains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("want %q in %.2000q", part, text)
		}
	}
}

func wantEventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(200 * time.Microsecond) {
		if time.Since(start) > testHangLimit {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func testBothEditions(t *testing.T, test func(*testing.T, *edition)) {
	for _, ed := range []*edition{flat, tree} {
		t.Run(ed.name, func(t *testing.T) { test(t, ed) })
	}
}

// A testTranscript is text that many goroutines write and a test reads.
type testTranscript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (r *testTranscript) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(p)
}

func (r *testTranscript) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

// take returns what has been written since the last take.
func (r *testTranscript) take() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.text.Reset()
	return strings.TrimSpace(r.text.String())
}

// A testSpy is a device that notes each I/O as "r5", "w5" or "sync".
type testSpy struct {
	device
	ios testTranscript
}

func (s *testSpy) ReadAt(p []byte, offset int64) (int, error) {
	fmt.Fprint(&s.ios, "r", offset/blockSize, " ")
	return s.device.ReadAt(p, offset)
}

func (s *testSpy) WriteAt(p []byte, offset int64) (int, error) {
	fmt.Fprint(&s.ios, "w", offset/blockSize, " ")
	return s.device.WriteAt(p, offset)
}

// Sync is noted but not passed on: these images need not outlive the test.
func (s *testSpy) Sync() error {
	fmt.Fprint(&s.ios, "sync ")
	return nil
}

var testNoise = sync.OnceValue(func() []byte {
	rng, raw := rand.New(rand.NewPCG(1, 1)), []byte(nil)
	for len(raw) < diskBlocks*blockSize {
		raw = binary.LittleEndian.AppendUint64(raw, rng.Uint64())
	}
	return raw
})

// testEmptyImage has noise in every byte with no meaning, as the course's images do.
func testEmptyImage(ed *edition) []byte {
	image := bytes.Clone(testNoise())
	testPut32(image, 12, 0)
	if ed == tree {
		copy(image, "d\x00")
	}
	return image
}

func testPut32(image []byte, offset int, n uint32) { binary.LittleEndian.PutUint32(image[offset:], n) }

func testTempFile(t testing.TB, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	wantNoError(t, os.WriteFile(path, content, 0o600))
	return path
}

func testReadFile(t testing.TB, path string) []byte {
	content, err := os.ReadFile(path)
	wantNoError(t, err)
	return content
}

// testMount returns a silent server that is not listening.
func testMount(t testing.TB, dev device, cipherName string) *server {
	fs, err := mount(&caller{}, &disk{device: dev})
	wantNoError(t, err)
	return newServer(fs, cipherName, map[string]string{"user1": "password1", "user2": "password2"}, &monitor{quiet: true})
}

// A testServer is a listening server, with its disk I/Os and its log in view.
type testServer struct {
	t              testing.TB
	s              *server
	image, address string
	spy            *testSpy
	log            testTranscript
}

func testServe(t testing.TB, image []byte, cipherName string, options ...func(*server)) *testServer {
	l := &testServer{t: t, image: testTempFile(t, image)}
	file := openImage(l.image)
	l.spy = &testSpy{device: file}
	l.s = testMount(t, l.spy, cipherName)
	l.s.monitor.log = log.New(&l.log, "", 0)
	for _, option := range options {
		option(l.s)
	}
	listener, err := listen("127.0.0.1:0")
	wantNoError(t, err)
	l.address = listener.Addr().String()
	go l.s.serve(listener)
	t.Cleanup(func() { listener.Close(); file.Close() })
	return l
}

// testStart returns a server with an empty disk, and user1 in a session.
func testStart(t testing.TB, ed *edition, options ...func(*server)) (*testServer, *testVisitor) {
	l := testServe(t, testEmptyImage(ed), "AES", options...)
	return l, l.login("user1")
}

func testFrame(user string, sealed []byte) []byte {
	return fmt.Appendf(nil, "%s %d\x00%s", user, len(sealed), sealed)
}

func (l *testServer) frame(user, message string) []byte {
	return testFrame(user, l.s.accounts[user].key().seal([]byte(message), nil))
}

func testDial(t testing.TB, address string) *net.TCPConn {
	conn, err := net.Dial("tcp", address)
	wantNoError(t, err)
	conn.SetDeadline(time.Now().Add(testHangLimit))
	t.Cleanup(func() { conn.Close() })
	return conn.(*net.TCPConn)
}

// testRoundTrip sends raw bytes and returns all that comes back. It leaves its own
// side open, so it returns only if the server closes the connection.
func testRoundTrip(t testing.TB, address string, raw []byte) []byte {
	conn := testDial(t, address)
	defer conn.Close()
	conn.Write(raw)
	got, err := io.ReadAll(conn)
	wantEqual(t, fmt.Sprintf("the server closes the connection after %.60q", raw), errors.Is(err, os.ErrDeadlineExceeded), false)
	return got
}

// say sends one literal message and returns the response, or "" if refused.
func (l *testServer) say(user, message string) string {
	k := l.s.accounts[user].key()
	request := k.seal([]byte(message), nil)
	got := testRoundTrip(l.t, l.address, testFrame(user, request))
	if len(got) == 0 {
		return ""
	}
	size, sealed, _ := bytes.Cut(got, []byte{0})
	response, ok := k.open(sealed, request)
	if !ok || string(size) != strconv.Itoa(len(sealed)) {
		l.t.Errorf("malformed response %.80q", got)
	}
	return string(response)
}

// refuses checks that raw gets no response, and one log line with the reason.
func (l *testServer) refuses(raw []byte, reason string) {
	l.t.Helper()
	l.log.take()
	wantEqual(l.t, fmt.Sprintf("response to %.60q", raw), string(testRoundTrip(l.t, l.address, raw)), "")
	logged := l.log.take()
	wantContains(l.t, logged, "refused", reason)
	if strings.ContainsFunc(logged, unprintable) || strings.Contains(logged, "password1") {
		l.t.Fatalf("want one line of plain text with no password, but got %q", logged)
	}
}

// testSoundness checks that fs's image mounts, and that the free list in memory is
// the one that the image implies.
func testSoundness(fs *fileSystem) error {
	fresh, err := mount(&caller{}, &disk{device: fs.disk.device, nosync: true})
	if err != nil {
		return err
	}
	fs.free.mu.Lock()
	defer fs.free.mu.Unlock()
	for at, used := range fs.free.used {
		if used != fresh.free.used[at] {
			return fmt.Errorf("the free list says of block %d that used is %v, but a new mount disagrees", at, used)
		}
	}
	return nil
}

func (l *testServer) remount() {
	l.t.Helper()
	wantNoError(l.t, testSoundness(l.s.fs))
}

// A testVisitor is a user in a session. Its requests are written without the two
// numbers, which it fills in, and with "|" for the NUL that comes before data.
type testVisitor struct {
	*testServer
	user, session string
	sequence      int
}

func (l *testServer) login(user string) *testVisitor {
	l.t.Helper()
	session, rest, _ := strings.Cut(l.say(user, "FS_SESSION 0 0\x00"), " ")
	wantEqual(l.t, "the end of FS_SESSION's response", rest, "0\x00")
	return &testVisitor{testServer: l, user: user, session: session}
}

func (v *testVisitor) next(request string) string {
	v.sequence++
	return testMessage(request, v.session, v.sequence)
}

// do makes requests that must be answered, and returns the last one's data.
func (v *testVisitor) do(requests ...string) (data string) {
	v.t.Helper()
	for _, request := range requests {
		response, answered := v.say(v.user, v.next(request)), false
		if data, answered = strings.CutPrefix(response, fmt.Sprintf("%s %d\x00", v.session, v.sequence)); !answered {
			v.t.Fatalf("%.60q gets the response %.60q: %s", request, response, v.log.take())
		}
	}
	return data
}

// ok checks a request's data, and its disk I/Os in order.
func (v *testVisitor) ok(request, wantData, wantIOs string) {
	v.t.Helper()
	v.spy.ios.take()
	wantEqual(v.t, fmt.Sprintf("data for %.60q", request), v.do(request), wantData)
	wantEqual(v.t, fmt.Sprintf("I/Os for %.60q", request), v.spy.ios.take(), wantIOs)
}

// no checks why a request is refused, and its disk I/Os in order.
func (v *testVisitor) no(request, reason, wantIOs string) {
	v.t.Helper()
	v.spy.ios.take()
	v.refuses(v.frame(v.user, v.next(request)), reason)
	wantEqual(v.t, fmt.Sprintf("I/Os for %.60q", request), v.spy.ios.take(), wantIOs)
}

func testMessage(request, session string, sequence int) string {
	text, data, _ := strings.Cut(request, "|")
	op, _, _ := strings.Cut(text, " ")
	return op + " " + session + " " + strconv.Itoa(sequence) + text[len(op):] + "\x00" + data
}

// testPath and testCreate spell a request for a file in the root, in either edition.
func testPath(ed *edition, name string) string { return map[*edition]string{tree: "/"}[ed] + name }

func testCreate(ed *edition, name string) string {
	return "FS_CREATE " + testPath(ed, name) + map[*edition]string{tree: " f"}[ed]
}

func testLongName(n int) string { return strings.Repeat("n", n) }

// A testMemory is a device that is kept in RAM.
type testMemory []byte

func (m testMemory) ReadAt(p []byte, offset int64) (int, error)  { return copy(p, m[offset:]), nil }
func (m testMemory) WriteAt(p []byte, offset int64) (int, error) { return copy(m[offset:], p), nil }
func (m testMemory) Sync() error                                 { return nil }

// testText returns n bytes in which no two blocks are alike.
func testText(n int) string { return string(testNoise()[1000:][:n]) }

func testBlock(c string) string { return strings.Repeat(c, blockSize) }

func testAppend(ed *edition, name, data string) string {
	return fmt.Sprintf("FS_APPEND %s %d|%s", testPath(ed, name), len(data), data)
}

// testDirect makes a request of s with no socket, in a session of its own.
func testDirect(s *server, request string) ([]byte, error) {
	return s.answer(&caller{user: "user1"}, &account{sessions: map[uint64]uint32{0: 0}}, []byte(testMessage(request, "0", 1)))
}

func testFreeBlocks(s *server) (n int) {
	s.fs.free.mu.Lock()
	defer s.fs.free.mu.Unlock()
	for _, used := range s.fs.free.used {
		if !used {
			n++
		}
	}
	return n
}

// testFill makes files named fill0, fill1... until exactly leave blocks are free.
func testFill(t testing.TB, s *server, leave int) {
	ed := s.fs.edition
	for i := 0; testFreeBlocks(s) > leave; i++ {
		name := fmt.Sprint("fill", i)
		_, err := testDirect(s, testCreate(ed, name))
		if n := min(maxFileBlocks, testFreeBlocks(s)-leave); err == nil && n > 0 {
			_, err = testDirect(s, testAppend(ed, name, testText(n*blockSize)))
		}
		wantNoError(t, err)
	}
	wantEqual(t, "free blocks", testFreeBlocks(s), leave)
}

func TestNamesAreLeftForStudents(t *testing.T) {
	file, err := goparser.ParseFile(gotoken.NewFileSet(), "fs_test.go", nil, goparser.SkipObjectResolution)
	wantNoError(t, err)
	reserved := regexp.MustCompile(`^((test|want|Test|Fuzz|Benchmark)[A-Z]|_$)`)
	wantReserved := func(names ...*goast.Ident) {
		for _, name := range names {
			if !reserved.MatchString(name.Name) {
				t.Errorf(`fs_test.go declares %s, which a student may need in fs.go; start it with "test" or "want"`, name)
			}
		}
	}
	goast.Inspect(file, func(node goast.Node) (descend bool) {
		switch node := node.(type) {
		case *goast.File, *goast.GenDecl:
			return true
		case *goast.FuncDecl:
			if node.Recv == nil {
				wantReserved(node.Name)
			}
		case *goast.TypeSpec:
			wantReserved(node.Name)
		case *goast.ValueSpec:
			wantReserved(node.Names...)
		}
		return false
	})
}

// ---- Conversations ---------------------------------------------------------

func TestFlatConversation(t *testing.T) {
	l, v := testStart(t, flat)
	v.ok("FS_CREATE a", "", "w1 w2 sync w0 sync") // inode, directory block, root
	v.ok("FS_CREATE b", "", "r2 w3 sync w2 sync") // the root inode is never read
	v.no("FS_CREATE a", "already exists", "r2")
	v.no("FS_READ a 0 1", "only 0 bytes", "r2 r1")
	v.no("FS_READ c 0 1", "does not exist", "r2")

	all := testText(1537)
	v.ok("FS_APPEND a 3|"+all[:3], "", "r2 r1 w4 sync w1 sync")
	v.ok("FS_APPEND a 509|"+all[3:512], "", "r2 r1 r4 w4 sync w1 sync") // fills the block
	v.ok("FS_APPEND a 1|"+all[512:513], "", "r2 r1 w5 sync w1 sync")    // so none is read
	v.ok("FS_APPEND a 1024|"+all[513:], "", "r2 r1 r5 w5 w6 w7 sync w1 sync")
	v.ok("FS_READ a 0 1537", all, "r2 r1 r4 r5 r6 r7")
	v.ok("FS_READALL a", all, "r2 r1 r4 r5 r6 r7")
	v.ok("FS_READ a 511 2", all[511:513], "r2 r1 r4 r5")
	v.ok("FS_READ a 512 512", all[512:1024], "r2 r1 r5")
	v.no("FS_READ a 1536 2", "only 1537 bytes", "r2 r1")

	v.ok("FS_DELETE a", "", "r2 r1 w2 sync")
	v.no("FS_DELETE a", "does not exist", "r2")
	v.ok("FS_DELETE b", "", "r2 r3 w0 sync") // the directory shrinks
	v.no("FS_READ b 0 1", "does not exist", "")
	l.remount()
	wantEqual(t, "free blocks", testFreeBlocks(l.s), 4095)
}

func TestTreeConversation(t *testing.T) {
	l, v := testStart(t, tree)
	v.ok("FS_CREATE /d d", "", "r0 w1 w2 sync w0 sync")
	v.ok("FS_CREATE /d/f f", "", "r0 r2 r1 w3 w4 sync w1 sync")
	v.ok("FS_CREATE /d/g f", "", "r0 r2 r1 r4 w5 sync w4 sync")
	v.no("FS_CREATE /d/f d", "already exists", "r0 r2 r1 r4")
	v.no("FS_CREATE /e/f f", "does not exist", "r0 r2")

	v.no("FS_WRITEBLOCK /d/f 1|"+testBlock("a"), "only 0 blocks", "r0 r2 r1 r4 r3")
	v.ok("FS_WRITEBLOCK /d/f 0|"+testBlock("a"), "", "r0 r2 r1 r4 r3 w6 sync w3 sync")
	v.ok("FS_WRITEBLOCK /d/f 1|"+testBlock("b"), "", "r0 r2 r1 r4 r3 w7 sync w3 sync")
	v.ok("FS_WRITEBLOCK /d/f 1|"+testBlock("c"), "", "r0 r2 r1 r4 r3 w7 sync")
	v.ok("FS_READBLOCK /d/f 0", testBlock("a"), "r0 r2 r1 r4 r3 r6")
	v.ok("FS_READBLOCK /d/f 1", testBlock("c"), "r0 r2 r1 r4 r3 r7")
	v.no("FS_READBLOCK /d/f 2", "only 1024 bytes", "r0 r2 r1 r4 r3")
	v.ok("FS_APPEND /d/f 1024|"+testText(1024), "", "r0 r2 r1 r4 r3 w8 w9 sync w3 sync")
	v.ok("FS_READ /d/f 512 1024", testBlock("c")+testText(512), "r0 r2 r1 r4 r3 r7 r8")

	v.no("FS_READBLOCK /d 0", "is a directory", "r0 r2 r1")
	v.no("FS_WRITEBLOCK /d 0|"+testBlock("a"), "is a directory", "r0 r2 r1")
	for _, request := range []string{"FS_CREATE /d/f/x f", "FS_DELETE /d/f/x", "FS_READBLOCK /d/f/x 0"} {
		v.no(request, "not a directory", "r0 r2 r1 r4 r3")
	}

	v.no("FS_DELETE /d", "not empty", "r0 r2 r1")
	v.ok("FS_DELETE /d/f", "", "r0 r2 r1 r4 r3 w4 sync")
	v.ok("FS_DELETE /d/g", "", "r0 r2 r1 r4 r5 w1 sync")
	v.ok("FS_DELETE /d", "", "r0 r2 r1 w0 sync")
	l.remount()
	wantEqual(t, "free blocks", testFreeBlocks(l.s), 4095)
}

func TestSessions(t *testing.T) {
	l := testServe(t, testEmptyImage(flat), "CLEAR")
	for _, step := range []struct{ user, request, response, reason string }{
		{"user1", "FS_CREATE 0 1 a", "", "session 0 is not this user's"},
		{"user1", "FS_SESSION 0 7", "0 7", ""},
		{"user2", "FS_SESSION 0 0", "1 0", ""}, // numbers are shared by all users
		{"user1", "FS_SESSION 0 0", "2 0", ""},
		{"user1", "FS_CREATE 0 4 a", "", "sequence 4 is not above 7"},
		{"user1", "FS_CREATE 0 7 a", "", "sequence 7 is not above 7"},
		{"user2", "FS_CREATE 0 99 a", "", "session 0 is not this user's"},
		{"user1", "FS_CREATE 0 10 a", "0 10", ""}, // user2 spent nothing; gaps are fine
		{"user1", "FS_CREATE 2 1 b", "2 1", ""},   // each session counts alone
		{"user1", "FS_SESSION 2 2", "", "must name session 0"},
		{"user1", "FS_CREATE 0 011 c", "", "sequence is not a plain number"},
		{"user1", "FS_CREATE 00 11 c", "", "session is not a plain number"},
		{"user1", "FS_CREATE 0 4294967296 c", "", "sequence is not a plain number"},
		{"user1", "FS_CREATE 0", "", "want a request type"},
		{"user1", "FS_CREATE 0 4294967295 c", "0 4294967295", ""},
		{"user1", "FS_DELETE 0 0 c", "", "not above 4294967295"},
		{"user1", "FS_SESSION 0 0", "3 0", ""}, // the refused one took no number
	} {
		if step.reason != "" {
			l.refuses(l.frame(step.user, step.request+"\x00"), step.reason)
		} else {
			wantEqual(t, step.request, l.say(step.user, step.request+"\x00"), step.response+"\x00")
		}
	}
}

// An eavesdropper records a delete, and sends it again once there is a file to lose.
func TestReplay(t *testing.T) {
	for _, recorded := range []string{"FS_DELETE 1 1 old\x00", "FS_DELETE 1 1 new\x00", "FS_DELETE 1 1 a b\x00", "FS_DELETE 1 1 a", "FS_NO 1 1\x00", "FS_SESSION 1 1\x00"} {
		l, v := testStart(t, flat)
		l.login("user1") // session 1
		v.do("FS_CREATE old")
		l.say("user1", recorded)
		v.do("FS_CREATE new")
		l.say("user1", v.next("FS_CREATE old"))
		if l.say("user1", recorded) != "" {
			t.Fatalf("a recording of %q is accepted, and deletes a file that was made after it", recorded)
		}
		l.refuses(l.frame("user1", "FS_CREATE 1 1 a\x00"), "sequence 1 is not above 1")
	}
}

// These spend nothing, so a good copy works later: once, and not after a later number.
func TestLateRequests(t *testing.T) {
	l := testServe(t, testEmptyImage(flat), "AES")
	late := l.frame("user1", "FS_CREATE 0 1 a\x00")
	l.refuses(late, "session 0 is not this user's")
	v := l.login("user1")
	l.refuses(append(slices.Clone(late[:len(late)-1]), ^late[len(late)-1]), "damaged")
	l.refuses([]byte("user1 64001\x00"), "size is not")
	testRoundTrip(t, l.address, late)
	l.refuses(late, "sequence 1 is not above 1")
	v.sequence = 2
	wantEqual(t, "listing after the late create", v.do("FS_LIST /"), "flat\nf 0 a\n")
	l.refuses(l.frame("user1", "FS_DELETE 0 2 a\x00"), "sequence 2 is not above 3")
}

func TestSessionLimit(t *testing.T) {
	l, _ := testStart(t, flat)
	acct := l.s.accounts["user1"]
	for range 1<<20 - 1 {
		acct.addSession(l.s.nextSession.Add(1)-1, 0)
	}
	wantEqual(t, "sessions at the limit", len(acct.sessions), 1<<20)
	v := l.login("user1")
	v.do("FS_CREATE a")
	wantEqual(t, "the session past the limit", v.session, "1048576")
	wantEqual(t, "sessions past the limit", len(acct.sessions), 1<<20)
}

func TestRefusedWithoutDisk(t *testing.T) {
	cases := map[*edition]map[string]string{
		flat: {
			"FS_READBLOCK a 0":                         "that is a tree request",
			"FS_CREATE ":                               "not 1 to 11 bytes",
			"FS_CREATE " + testLongName(12):            "not 1 to 11 bytes",
			"FS_CREATE /b d":                           "want the arguments [path], but found 2; this is a flat image",
			"FS_DELETE  a":                             "want the arguments",
			"FS_CREATE":                                "want the arguments [path], but",
			"FS_READ a":                                "want the arguments",
			"FS_CREATE b|x":                            "want 0 bytes of data",
			"FS_READ a 0 0":                            "size is 0",
			"FS_READ a 0 1|x":                          "want 0 bytes of data",
			"FS_READ a -1 1":                           "offset is not a plain number",
			"FS_READ a 0 +1":                           "size is not a plain number",
			"FS_READ a 00 1":                           "offset is not a plain number",
			"FS_READ a 63488 1":                        "no file is longer",
			"FS_READ a 4294967295 2":                   "offset is not a plain number",
			"FS_READ a 2 9223372036854775807":          "size is not a plain number",
			"FS_READ a 18446744073709551615 2":         "offset is not a plain number",
			"FS_APPEND a 0":                            "size is 0",
			"FS_APPEND a 2|x":                          "want 2 bytes of data",
			"FS_APPEND a 2|xyz":                        "want 2 bytes of data",
			"FS_APPEND a 63489|" + testLongName(63489): "size is not a plain number",
			"\x1b[2J\n@@@ x":                           "unknown request type",
		},
		tree: {
			"FS_READ /a 0 1":                          "only whole blocks",
			"FS_READ /a 1 512":                        "only whole blocks",
			"FS_APPEND /a 1|x":                        "only whole blocks",
			"FS_CREATE b f":                           "does not start with /: that suits a flat image",
			"FS_CREATE b":                             "want the arguments [path type], but found 1; this is a tree image",
			"FS_CREATE /b x":                          "type is not f or d",
			"FS_CREATE /b fd":                         "type is not f or d",
			"FS_CREATE /b/ d":                         "not 1 to 59 bytes",
			"FS_CREATE //b d":                         "not 1 to 59 bytes",
			"FS_CREATE / d":                           "not 1 to 59 bytes",
			"FS_DELETE /":                             "not 1 to 59 bytes",
			"FS_DELETE /" + testLongName(60):          "not 1 to 59 bytes",
			"FS_READBLOCK /a 124":                     "block is not a plain number from 0 to 123",
			"FS_WRITEBLOCK /a 0|" + testLongName(511): "want 512 bytes of data",
			"FS_WRITEBLOCK /a 0|" + testLongName(513): "want 512 bytes of data",
			"FS_DELETE /" + testLongName(59) + "/" + testLongName(59) + "/" + testLongName(8): "over 128 bytes",
		},
	}
	testBothEditions(t, func(t *testing.T, ed *edition) {
		_, v := testStart(t, ed)
		v.do(testCreate(ed, "a"))
		for request, reason := range cases[ed] {
			v.no(request, reason, "")
		}
		v.refuses(v.frame("user1", strings.TrimSuffix(v.next(testCreate(ed, "b")), "\x00")), "no NUL")
		for _, space := range "\t\n\v\f\r" {
			v.no(testCreate(ed, "b"+string(space)), "holds", "")
			v.no(testCreate(ed, string(space)+"b"), "holds", "")
		}
	})
}

func TestOddButLegalNames(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		longest := strings.Repeat("u", ed.maxUser)
		l, _ := testStart(t, ed, func(s *server) {
			s.accounts[longest] = newServer(nil, "AES", map[string]string{longest: "pw"}, nil).accounts[longest]
		})
		v := l.login(longest)
		names := []string{".", "..", "%s%n", "é\u00a0\x85", "\x1b[2J", testLongName(ed.maxName)}
		if ed == flat {
			names = append(names, "/", "/a", "a/b")
		}
		want := ed.name + "\n"
		for _, name := range names {
			v.do(testCreate(ed, name))
			want += "f 0 " + name + "\n"
		}
		wantEqual(t, "listing", v.do("FS_LIST /"), want)
		l.remount()
	})
	_, v := testStart(t, tree)
	dir := "/" + testLongName(59)
	v.do("FS_CREATE "+dir+" d", "FS_CREATE "+dir+dir+" d", "FS_CREATE "+dir+dir+"/4567128 f") // 128 bytes
}

func TestOwnership(t *testing.T) {
	l, v := testStart(t, flat)
	v.do("FS_CREATE a", "FS_APPEND a 1|x")
	other := l.login("user2")
	for _, request := range []string{"FS_READ a 0 1", "FS_APPEND a 1|y", "FS_DELETE a", "FS_LIST a"} {
		other.no(request, `"a" belongs to "user1"`, "r2 r1")
	}
	other.no("FS_CREATE a", "already exists", "r2")

	l, v = testStart(t, tree)
	v.do("FS_CREATE /d d", "FS_CREATE /d/f f")
	other = l.login("user2")
	for _, request := range []string{
		"FS_READBLOCK /d/f 0", "FS_WRITEBLOCK /d/f 0|" + testBlock("y"),
		"FS_CREATE /d/g f", "FS_DELETE /d/f", "FS_DELETE /d", "FS_LIST /d",
	} {
		other.no(request, `"d" belongs to "user1"`, "r0 r2 r1")
	}
	other.do("FS_CREATE /mine f", "FS_DELETE /mine") // the root is everyone's
}

func TestList(t *testing.T) {
	l, v := testStart(t, flat)
	v.ok("FS_LIST /", "flat\n", "")
	v.do("FS_CREATE a", "FS_APPEND a 3|abc")
	l.login("user2").do("FS_CREATE b")
	v.ok("FS_LIST /", "flat\nf 3 a\n", "r2 r1 r4")
	v.ok("FS_LIST a", "flat\nf 3 a\n", "r2 r1")

	_, v = testStart(t, tree)
	v.do("FS_CREATE /d d", "FS_CREATE /d/f f", "FS_WRITEBLOCK /d/f 0|"+testBlock("a"))
	v.ok("FS_LIST", "tree\n", "")
	v.ok("FS_LIST /", "tree\nd 512 d\n", "r0 r2 r1")
	v.ok("FS_LIST /d", "tree\nf 512 f\n", "r0 r2 r1 r4 r3")
	v.ok("FS_LIST /d/f", "tree\nf 512 /d/f\n", "r0 r2 r1 r4 r3")
}

func TestLowestEntryAndShrinking(t *testing.T) {
	_, v := testStart(t, tree)
	for i := range 25 { // the root's blocks are 2, 11, 20 and 29
		v.do(fmt.Sprintf("FS_CREATE /f%d f", i))
	}
	v.ok("FS_DELETE /f17", "", "r0 r2 r11 r20 r21 w20 sync")
	v.ok("FS_DELETE /f5", "", "r0 r2 r7 w2 sync") // read only as far as the name
	v.ok("FS_DELETE /f3", "", "r0 r2 r5 w2 sync")
	v.no("FS_CREATE /f24 f", "already exists", "r0 r2 r11 r20 r29") // past the gaps
	v.ok("FS_CREATE /new f", "", "r0 r2 r11 r20 r29 w5 sync w2 sync")
	wantContains(t, v.do("FS_LIST /"), "f 0 f2\nf 0 new\nf 0 f4\nf 0 f6\n")

	for i := 8; i < 15; i++ {
		v.do(fmt.Sprint("FS_DELETE /f", i))
	}
	v.ok("FS_DELETE /f15", "", "r0 r2 r11 r18 w0 sync")
	v.no("FS_DELETE /f15", "does not exist", "r0 r2 r20 r29") // the rest moved up, in order
	v.remount()
}

func TestFullFile(t *testing.T) {
	all := testText(63488)
	for _, name := range testCipherNames { // this is also the largest request
		v := testServe(t, testEmptyImage(flat), name).login("user1")
		v.sequence = 4e9
		v.do("FS_CREATE elevenbytes", "FS_APPEND elevenbytes 63488|"+all)
		v.no("FS_APPEND elevenbytes 1|x", "would pass 63488 bytes", "r2 r1")
		wantEqual(t, "contents", v.do("FS_READ elevenbytes 0 63488"), all)
		v.remount()
	}
	_, v := testStart(t, tree)
	v.do("FS_CREATE /a f")
	for n := range 124 {
		v.do(fmt.Sprintf("FS_WRITEBLOCK /a %d|%s", n, all[n*512:][:512]))
	}
	v.ok("FS_READBLOCK /a 123", all[123*512:], "r0 r2 r1 r126")
	v.remount()
}

func TestFullDirectory(t *testing.T) {
	t.Parallel()
	l, v := testStart(t, tree)
	for i := range 124 * 8 {
		_, err := testDirect(l.s, fmt.Sprintf("FS_CREATE /%059d f", i))
		wantNoError(t, err)
	}
	v.refuses(v.frame("user1", v.next("FS_CREATE /x f")), "the directory is full")
	v.do(fmt.Sprintf("FS_DELETE /%059d", 500), "FS_CREATE /x f")
	wantEqual(t, "lines from ls", strings.Count(testPerson{t, v.address, "AES"}.ok("", "ls"), "\n"), 992)
	v.remount()
}

func TestFullDisk(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		v.do(testCreate(ed, "a"))
		testFill(t, l.s, 1)
		full := func(request string) {
			t.Helper()
			l.spy.ios.take()
			l.refuses(l.frame("user1", v.next(request)), "the disk is full")
			wantEqual(t, "wrote before refusing", strings.Contains(l.spy.ios.take(), "w"), false)
			l.remount()
		}
		if ed == flat {
			full("FS_APPEND a 513|" + testText(513)) // all or none
		} else {
			v.do("FS_DELETE /a", "FS_CREATE /a d")
			full("FS_CREATE /a/f f") // an inode and a directory block
			v.do("FS_DELETE /a", "FS_CREATE /a f")
		}
		v.do(testAppend(ed, "a", testBlock("a")))
		full(testAppend(ed, "a", testBlock("b")))
		full(testCreate(ed, "b"))
		v.do("FS_DELETE "+testPath(ed, "fill0"), testCreate(ed, "b"))
		l.remount()
	})
}

// The image is made by hand, with scattered blocks and noise all round.
func TestExistingImage(t *testing.T) {
	image := testEmptyImage(flat)
	testPut32(image, 12, 512) // the root has one block: 4095
	testPut32(image, 16, 4095)
	for i := range 32 {
		testPut32(image, 4095*512+16*i+12, 0)
	}
	copy(image[4095*512:], "ghost\x00") // entry 0 is unused, whatever its name
	copy(image[4095*512+16*3:], "old\x00")
	testPut32(image, 4095*512+16*3+12, 2)
	copy(image[2*512:], "user1\x00")
	testPut32(image, 2*512+12, 514)
	testPut32(image, 2*512+16, 900)
	testPut32(image, 2*512+20, 1)
	old := string(image[900*512:][:512]) + string(image[512:][:2])

	v := testServe(t, image, "AES").login("user1")
	v.no("FS_DELETE ghost", "does not exist", "r4095")
	v.ok("FS_APPEND old 511|"+testText(511), "", "r4095 r2 r1 w1 w3 sync w2 sync")
	v.ok("FS_READ old 0 1025", old+testText(511), "r4095 r2 r900 r1 r3")
	v.ok("FS_CREATE ghost", "", "r4095 w4 sync w4095 sync")
	v.ok("FS_LIST /", "flat\nf 0 ghost\nf 1025 old\n", "r4095 r4 r2")
	v.remount()
}

func TestTrace(t *testing.T) {
	var trace testTranscript
	l := testServe(t, testEmptyImage(tree), "CLEAR", func(s *server) { s.monitor.out, s.monitor.quiet = &trace, false })
	v := l.login("user1")
	v.do("FS_CREATE /a f")
	v.say("user1", v.next("FS_DELETE /"))
	wantEqual(t, "trace", trace.take(), `connection 1 is "user1", asking "FS_SESSION 0 0"
@@@ #1 send 1 3 "33\x00"
@@@ #2 send 1 33 "NO_ENCRYPT[***************][0 0\x00]"
@@@ #3 close 1
connection 2 is "user1", asking "FS_CREATE 0 1 /a f"
@@@ #4 disk_readblock: block 0
@@@ #5 disk_writeblock: block 1
@@@ #6 disk_writeblock: block 2
@@@ #7 disk_writeblock: block 0
@@@ #8 send 2 3 "33\x00"
@@@ #9 send 2 33 "NO_ENCRYPT[***************][0 1\x00]"
@@@ #10 close 2
connection 3 is "user1", asking "FS_DELETE 0 2 /"
@@@ #11 close 3`)

	l.s.monitor.count = 1e9
	for _, cipherName := range testCipherNames[:2] {
		for n := range 100 {
			l.s.monitor.sending(1e9, ciphers[cipherName]("", "password1").seal([]byte(testText(600 * n)[599*n:]+testText(600*n)), nil))
			if line := trace.take(); len(line) > 120 || strings.Contains(line, "password1") {
				t.Fatalf("want at most 120 characters and no password, but got %s", line)
			}
		}
	}
}

func TestExplain(t *testing.T) {
	l, v := testStart(t, tree, func(s *server) { s.monitor.explain = true })
	v.do("FS_CREATE /d d", "FS_CREATE /d/f f")
	told := func(request string) string {
		l.log.take()
		v.say("user1", v.next(request))
		return strings.ReplaceAll(regexp.MustCompile(`connection \d+:? `).ReplaceAllString(l.log.take(), ""), "\n", "; ")
	}
	const walk = "gets lock 0 (reading); reads block 0 (inode); reads block 2 (entries); gets lock 1 (%s); releases lock 0 (reading); " +
		"reads block 1 (inode); reads block 4 (entries); gets lock 3 (writing); "
	wantEqual(t, "an append", told("FS_APPEND /d/f 512|"+testBlock("s")), `is "user1", asking "FS_APPEND 0 3 /d/f 512"; `+fmt.Sprintf(walk, "reading")+
		"releases lock 1 (reading); reads block 3 (inode); takes blocks [5]; writes block 5 (new data); syncs; "+
		`writes block 3 (inode): COMMIT; syncs; releases lock 3 (writing); is answered "0 3", with 0 bytes of data`)
	wantContains(t, told("FS_WRITEBLOCK /d/f 0|"+testBlock("s")), "(inode); writes block 5 (data): COMMIT; syncs; releases")
	wantContains(t, told("FS_READALL /d/f"), `reads block 5 (data); releases lock 3 (reading); is answered "0 5", with 512 bytes of data`)
	wantEqual(t, "a delete", told("FS_DELETE /d/f"), `is "user1", asking "FS_DELETE 0 6 /d/f"; `+fmt.Sprintf(walk, "writing")+
		"reads block 3 (inode); writes block 1 (inode): COMMIT; syncs; releases lock 3 (writing); frees blocks [5 3 4]; "+
		`releases lock 1 (writing); is answered "0 6", with 0 bytes of data`)
	wantContains(t, told("FS_CREATE /e f"), "takes blocks [3]; writes block 3 (inode); syncs; writes block 2 (entries): COMMIT; syncs")
	wantContains(t, told("FS_DELETE /x"), `releases lock 0 (writing); refused "user1" "FS_DELETE 0 8 /x": "x" does not exist`)
}

// Unlike TCP, a pipe never joins two writes, so each read here is one send.
func TestByteAtATimeThenTwoSends(t *testing.T) {
	near, far := net.Pipe()
	go testServe(t, testEmptyImage(flat), "CLEAR").s.handle(far, 1)
	io.Copy(near, iotest.OneByteReader(strings.NewReader("user1 44\x00NO_ENCRYPT[password1      ][FS_SESSION 0 5\x00]")))
	for _, want := range []string{"33\x00", "NO_ENCRYPT[password1      ][0 5\x00]", ""} {
		buf := make([]byte, 100)
		n, _ := near.Read(buf)
		wantEqual(t, "send", string(buf[:n]), want)
	}
}

// ---- Ciphers ---------------------------------------------------------------

var testCipherNames = []string{"CLEAR", "AES", "GCM"}

// The AES bytes come from OpenSSL, and the GCM key from Python's hashlib.
func TestKnownBytes(t *testing.T) {
	message := []byte("0 1\x00")
	wantEqual(t, "CLEAR", string(newClearKey("", "pässword").seal(message, nil)), "NO_ENCRYPT[pässword      ][0 1\x00]")
	wantEqual(t, "AES", hexcode.EncodeToString(newAESKey("", "password1").seal(message, nil)),
		"4be135d26b37ce81b09c8a945c82938068c0a56802697b779d01dd5def4bafe5")

	secret, _ := hexcode.DecodeString("106f1fb920a49c50b236ab6e94ec3ce69fa3d25199daf3d03777d85b5995caa7")
	block, err := aes.NewCipher(secret)
	wantNoError(t, err)
	gcm, err := cipher.NewGCM(block)
	wantNoError(t, err)
	sealed := newGCMKey("user1", "password1").seal(message, []byte("request"))
	opened, err := gcm.Open(nil, sealed[:12], sealed[12:], []byte("request"))
	wantNoError(t, err)
	wantEqual(t, "GCM", string(opened), string(message))
}

func TestSealAndOpen(t *testing.T) {
	for _, name := range testCipherNames {
		k, wrong := ciphers[name]("user1", "fifteen-bytes-1"), ciphers[name]("user1", "fifteen-bytes-2")
		for n := range 50 {
			sealed := k.seal([]byte(testText(n)), nil)
			opened, ok := k.open(sealed, nil)
			wantEqual(t, fmt.Sprintf("%s: %d bytes open as they were", name, n), ok && string(opened) == testText(n), true)
			_, ok = wrong.open(sealed, nil)
			wantEqual(t, name+": opens under the wrong password", ok, false)
			for i := 0; name == "GCM" && i < len(sealed); i++ {
				_, ok = k.open(slices.Concat(sealed[:i], []byte{sealed[i] ^ 1}, sealed[i+1:]), nil)
				wantEqual(t, fmt.Sprintf("GCM: opens with byte %d changed", i), ok, false)
			}
		}
	}
}

// This is the weakness that the comment on aesKey claims, and GCM's answer to it.
func TestSplicing(t *testing.T) {
	for name, wantDeleted := range map[string]bool{"AES": true, "GCM": false} {
		l := testServe(t, testEmptyImage(tree), name)
		v := l.login("user1")
		v.do("FS_CREATE /draft-old f", "FS_CREATE /draft-new f")
		k := l.s.accounts["user1"].key()
		recorded := k.seal([]byte(testMessage("FS_DELETE /draft-new", strings.Repeat("7", len(v.session)), 3)), nil)
		inFlight := k.seal([]byte(testMessage("FS_DELETE /draft-old", v.session, 3)), nil)
		copy(inFlight[len(inFlight)-16:], recorded[len(recorded)-16:])
		testRoundTrip(t, l.address, testFrame("user1", inFlight))
		wantEqual(t, name+": the splice deleted draft-new", !strings.Contains(l.login("user1").do("FS_LIST /"), "new"), wantDeleted)
	}
}

// With -v, this shows what an eavesdropper sees of a message sent twice.
func TestPatterns(t *testing.T) {
	weak, strong := newAESKey("user1", "password1"), newGCMKey("user1", "password1")
	message := bytes.Repeat([]byte("x"), 60)
	inAES := slices.Concat(weak.seal(message, nil), weak.seal(message, nil))
	inGCM := slices.Concat(strong.seal(message, nil)[:80], strong.seal(message, nil)[:80])
	aesPieces, gcmPieces, picture := map[string]bool{}, map[string]bool{}, fmt.Sprintf("%-34sGCM", "AES")
	for i := 0; i < len(inAES); i += 16 {
		aesPieces[string(inAES[i:i+16])], gcmPieces[string(inGCM[i:i+16])] = true, true
		picture += fmt.Sprintf("\n%x  %x", inAES[i:i+16], inGCM[i:i+16])
	}
	t.Log("\n" + picture)
	wantEqual(t, "different pieces under AES", len(aesPieces), 3)
	wantEqual(t, "different pieces under GCM", len(gcmPieces), 10)
}

func TestResponseIsBoundToRequest(t *testing.T) {
	l := testServe(t, testEmptyImage(flat), "GCM")
	k := l.s.accounts["user1"].key()
	first, second := k.seal([]byte("FS_SESSION 0 0\x00"), nil), k.seal([]byte("FS_SESSION 0 0\x00"), nil)
	_, response, _ := bytes.Cut(testRoundTrip(t, l.address, testFrame("user1", first)), []byte{0})
	_, ok := k.open(response, first)
	wantEqual(t, "opens for its own request", ok, true)
	_, ok = k.open(response, second)
	wantEqual(t, "opens for another request with the same text", ok, false)
	l.refuses(testFrame("user1", response), "wrong password") // nor is it a request
}

func TestReplayAfterRestart(t *testing.T) {
	for name, wantWorks := range map[string]bool{"AES": true, "GCM": false} {
		l := testServe(t, testEmptyImage(flat), name)
		v := l.login("user1")
		hello, remove := l.frame("user1", "FS_SESSION 0 0\x00"), l.frame("user1", v.next("FS_DELETE a"))
		v.do("FS_CREATE a")
		l = testServe(t, testReadFile(t, l.image), name)
		testRoundTrip(t, l.address, hello)
		if works := len(testRoundTrip(t, l.address, remove)) > 0; works != wantWorks {
			t.Errorf("under %s, a recording from before the restart deletes a newer file: %v", name, works)
		}
	}
}

func TestKeyIsMadeOnceWhenNeeded(t *testing.T) {
	var made atomic.Int32
	ciphers["counted"] = func(name, password string) key { made.Add(1); return newAESKey(name, password) }
	defer delete(ciphers, "counted")
	l := testServe(t, testEmptyImage(flat), "counted")
	wantEqual(t, "keys made at start-up", made.Load(), 0)
	l.login("user1").do("FS_CREATE a")
	wantEqual(t, "keys made after two requests", made.Load(), 1)
}

// ---- Bad input -------------------------------------------------------------

func TestBadHeaders(t *testing.T) {
	l, v := testStart(t, flat)
	for header, reason := range map[string]string{
		strings.Repeat("x", 32):            "no end",
		"NO_ENCRYPT[password1      ][FS_S": "no end",
		"\x00":                             "size is not",
		"user1\x00":                        "size is not",
		"user1 password1\x00":              "size is not",
		"user1  48\x00":                    "size is not",
		"user1 +48\x00":                    "size is not",
		"user1 -48\x00":                    "size is not",
		"user1 048\x00":                    "size is not",
		"user1 64001\x00":                  "size is not a plain number from 0 to 64000",
		"user1 18446744073709551664\x00":   "size is not",
		"user1 0\x00":                      "damaged",
		"no\nbody\x1b 48\x00":              "unknown user",
		"password1 48\x00":                 "unknown user",
		"FS_CREATE user1 /dir d\x00":       "later editions of the course",
		"FS_WRITEBLOCK user1 /dir/subdir/": "later editions of the course",
	} {
		l.refuses([]byte(header), reason)
	}
	v.do("FS_CREATE a")
}

func TestBadCiphertext(t *testing.T) {
	for _, name := range testCipherNames {
		l := testServe(t, testEmptyImage(flat), name)
		sealed := l.s.accounts["user1"].key().seal([]byte("FS_SESSION 0 0\x00"), nil)
		for n := range len(sealed) {
			l.refuses(testFrame("user1", sealed[:n]), "damaged")
		}
		for _, k := range []key{newClearKey("", "password2"), newAESKey("", "password2")} {
			l.refuses(testFrame("user1", k.seal([]byte("FS_SESSION 0 0\x00"), nil)), "wrong password, a damaged request, or the client's FS_CRYPT is not "+name)
		}
		l.refuses(testFrame("user1", append(sealed, 0)), "damaged")
		l.refuses(testFrame("user1", append(sealed, sealed[:16]...)), "damaged")
	}

	l, _ := testStart(t, flat)
	ecb := l.s.accounts["user1"].key().(aesKey).ecb
	forge := func(length uint32, rest string, size int) []byte {
		plain := make([]byte, size)
		testPut32(plain, 0, length)
		copy(plain[4:], rest)
		for piece := range slices.Chunk(plain, 16) {
			ecb.Encrypt(piece, piece)
		}
		return testFrame("user1", plain)
	}
	const good = "ENCRYPTION CHECKFS_SESSION 0 0\x00"
	wantEqual(t, "the honest one is answered", len(testRoundTrip(t, l.address, forge(15, good, 48))), 35)
	for _, raw := range [][]byte{
		forge(29, good, 48), forge(1<<32-1, good, 48), forge(15, good, 64),
		forge(15, good+"x", 48), forge(15, "e"+good[1:], 48),
	} {
		l.refuses(raw, "damaged")
	}
}

func TestHangUpAtEveryByte(t *testing.T) {
	l, v := testStart(t, flat)
	raw := l.frame("user1", v.next("FS_CREATE a"))
	for n := range len(raw) {
		conn := testDial(t, l.address)
		conn.Write(raw[:n])
		conn.CloseWrite()
		got, err := io.ReadAll(conn)
		wantNoError(t, err)
		wantEqual(t, "response", string(got), "")
		wantContains(t, l.log.take(), "stops after")
	}
	wantEqual(t, "listing", v.do("FS_LIST /"), "flat\n")
}

type testReaderFunc func([]byte) (int, error)

func (f testReaderFunc) Read(p []byte) (int, error) { return f(p) }

func TestSizeAloneAllocatesNothing(t *testing.T) {
	l, _ := testStart(t, flat)
	_, _, err := l.s.receive(io.MultiReader(strings.NewReader("user1 64000\x00"), testReaderFunc(func(p []byte) (int, error) {
		wantEqual(t, "a large buffer waits for bytes that never come", len(p) > 1024, false)
		return 0, io.EOF
	})))
	wantContains(t, fmt.Sprint(err), "stops after 0 of 64000 bytes")
}

func TestStalledClientsBlockNobody(t *testing.T) {
	l, v := testStart(t, flat)
	wantEqual(t, "patience", l.s.patience, 30*time.Second)
	for range 100 {
		testDial(t, l.address).Write([]byte("user1 64000\x00abc"))
	}
	near, far := net.Pipe() // it has no buffer, so the server's send blocks
	defer near.Close()
	go l.s.handle(far, 1)
	near.Write(l.frame("user1", v.next("FS_CREATE a")))
	near.Read(make([]byte, 1)) // the response has begun, and is read no further
	v.do("FS_DELETE a")
}

// A write to a pipe returns once it has been read, so each request here is being received.
func TestUnfinishedRequestsAreLimited(t *testing.T) {
	l, v := testStart(t, tree)
	var handlers sync.WaitGroup
	stall := func(size int) net.Conn {
		near, far := net.Pipe()
		t.Cleanup(func() { near.Close() })
		handlers.Add(1)
		go func() { l.s.handle(far, 1); handlers.Done() }()
		fmt.Fprintf(near, "user1 %d\x00", size)
		if _, err := near.Write([]byte("x")); err != nil {
			t.Fatalf("a request within the limit is refused: %s", l.log.take())
		}
		return near
	}
	v.do("FS_CREATE /a f")
	for range 2 { // the second round needs all that the first one took, refusals included
		stalled := []net.Conn{stall(32 << 20 % 64000)}
		for range 32 << 20 / 64000 {
			stalled = append(stalled, stall(64000))
		}
		l.refuses([]byte("user1 1025\x00"), "unfinished requests may hold 32 MiB")
		stalled = append(stalled, stall(1024))
		v.do("FS_WRITEBLOCK /a 0|" + testBlock("a"))
		for _, conn := range stalled {
			conn.Close()
		}
		handlers.Wait()
		v.do(testAppend(tree, "a", testText(2048)))
	}
}

func TestStalledClientsAreDropped(t *testing.T) {
	t.Parallel()
	l := testServe(t, testEmptyImage(flat), "AES", func(s *server) { s.patience = 500 * time.Millisecond })
	l.refuses([]byte("user1"), "timeout")

	conn := testDial(t, l.address) // each byte is in time, but the whole is not
	_, err := conn.Write([]byte("user1 64000\x00"))
	for ; err == nil; time.Sleep(5 * time.Millisecond) {
		_, err = conn.Write([]byte{0})
	}
	wantContains(t, l.log.take(), "of 64000 bytes", "timeout")

	near, far := net.Pipe()
	go l.s.handle(far, 1)
	near.Write(l.frame("user1", "FS_SESSION 0 0\x00"))
	wantEventually(t, "the send to time out", func() bool { return strings.Contains(l.log.String(), "timeout") })
}

func testInUTF16(text string, order binary.AppendByteOrder) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func TestPasswordFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "zoë p#1\nelevenbytes fifteen-bytes-1\n"
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for name, file := range map[string]string{
		"clean":            clean,
		"CRLF":             crlf,
		"CR":               strings.ReplaceAll(clean, "\n", "\r"),
		"byte-order mark":  "\uFEFF" + clean,
		"UTF-16 LE":        testInUTF16("\uFEFF"+crlf, binary.LittleEndian),
		"UTF-16 BE":        testInUTF16("\uFEFF"+crlf, binary.BigEndian),
		"tabs":             strings.ReplaceAll(clean, " ", "\t"),
		"no-break spaces":  strings.ReplaceAll(clean, " ", "\u00a0"),
		"spaces, blanks":   "\n  " + strings.ReplaceAll(clean, "\n", " \n\n\t"),
		"comments":         "# the class\n  #old pw\n# caf\xe9\n" + clean,
		"no final newline": strings.TrimSpace(clean),
	} {
		got, err := parsePasswords([]byte(file), flat)
		wantNoError(t, err)
		wantEqual(t, name, fmt.Sprint(got), "map[elevenbytes:fifteen-bytes-1 zoë:p#1]")
	}
}

func TestBadPasswordFiles(t *testing.T) {
	for file, want := range map[string]string{
		"":                         "no users",
		"# nobody\n\n":             "no users",
		"a b\r\n\r\nsecret\r\n":    "line 3: want 2 fields",
		"a secret word\n":          "line 1: want 2 fields",
		"a secret\na secret2\n":    "line 2: repeats",
		"a secret0123456789\n":     "line 1: the password is over 15 bytes",
		"secret01234 a\n":          "line 1: the user name is over 10 bytes",
		"a secret\xe9\n":           "line 1: holds a character that is not text",
		"a\x00 \x00s\x00\n\x00":    "line 1: holds a character that is not text",
		"a b\nc secret\u200b\n":    "line 2: holds a character that is not text",
		"\xff\xfea\x00 \x00b\x00c": "line 1: holds a character that is not text",
	} {
		_, err := parsePasswords([]byte(file), tree)
		wantContains(t, fmt.Sprint(err), want)
		wantEqual(t, "the error shows the password", strings.Contains(err.Error(), "secret"), false)
	}
}

// testSampleImage has the root's data in block 2 and, with their inode and data blocks,
//
//	flat:  a (1; 3)   b (4)
//	tree:  /d (1; 4)   /d/a (3; 5)   /d/b (6)
func testSampleImage(t testing.TB, ed *edition) []byte {
	l, v := testStart(t, ed)
	if ed == flat {
		v.do("FS_CREATE a", "FS_APPEND a 6|hi\x00\x1b[H", "FS_CREATE b")
	} else {
		v.do("FS_CREATE /d d", "FS_CREATE /d/a f", "FS_WRITEBLOCK /d/a 0|"+testBlock("a"), "FS_CREATE /d/b f")
	}
	return testReadFile(t, l.image)
}

// testDeepestTree is one chain of 2,047 directories, whose paths add up to 125 MB.
func testDeepestTree() []byte {
	raw := make([]byte, diskBlocks*blockSize)
	for at := 0; at < 4094; at += 2 {
		copy(raw[at*512:], []string{"d", "duser1"}[min(at, 1)])
		testPut32(raw, at*512+12, 1)
		testPut32(raw, at*512+16, uint32(at+1))
		copy(raw[(at+1)*512:], testLongName(59))
		testPut32(raw, (at+1)*512+60, uint32(at+2))
	}
	copy(raw[4094*512:], "duser1")
	return raw
}

func TestDeepestTree(t *testing.T) {
	wantEqual(t, "free blocks", testFreeBlocks(testMount(t, testMemory(testDeepestTree()), "AES")), 1)
}

func TestDamagedImages(t *testing.T) {
	samples := map[*edition][]byte{flat: testSampleImage(t, flat), tree: testSampleImage(t, tree)}
	for _, c := range []struct {
		ed            *edition
		block, offset int
		bytes         string
		want          []string
	}{
		{flat, 0, 12, "\x01\x02", []string{`"/", inode block 0`, "bad size"}},
		{flat, 0, 16, "\x00", []string{`"/"`, "block 0 is used twice"}},
		{flat, 1, 12, "\x01\xf8", []string{`"/a", inode block 1`, "bad size"}},
		{flat, 1, 16, "\x00\x10", []string{`"/a"`, "block 4096 is out of range"}},
		{flat, 1, 0, "twelve-bytes", []string{`"/a"`, "bad owner"}},
		{flat, 2, 0, "twelve-bytes", []string{`"/"`, `name "twelve-bytes"`}},
		{flat, 2, 28, "\x01", []string{`"/b", inode block 1`, "used twice"}},
		{tree, 3, 0, "x", []string{`"/d/a", inode block 3`, "bad type 'x'"}},
		{tree, 3, 1, "\x00", []string{`"/d/a"`, "bad owner"}},
		{tree, 3, 2, "\n", []string{`"/d/a"`, "bad owner"}},
		{tree, 3, 12, "\x7d", []string{`"/d/a"`, "bad size"}},
		{tree, 3, 12, "\x01\x00\x80", []string{`"/d/a"`, "bad size"}}, // 512 times this wraps in 32 bits
		{tree, 3, 16, "\x02", []string{`"/d/a"`, "block 2 is used twice"}},
		{tree, 4, 60, "\x01", []string{`"/d/a", inode block 1`, "cycle"}},
		{tree, 4, 60, "\xff\xff\xff\xff", []string{`"/d`, "4294967295", "out of range"}},
		{tree, 4, 60, "\x00\x10", []string{`"/d`, "4096", "out of range"}},
		{tree, 4, 0, "\x00", []string{`"/d"`, `name ""`}},
		{tree, 4, 0, "\x1b/", []string{`"/d"`, `name "\x1b/"`}},
		{tree, 4, 0, "a b", []string{`"/d"`, `name "a b"`}},
		{tree, 4, 0, "b", []string{`"/d"`, `name "b" is there twice`}},
		{tree, 4096, 0, "x", []string{"wrong size: 2097153 bytes"}},
	} {
		at := c.block*blockSize + c.offset
		sample := samples[c.ed]
		damaged := slices.Concat(sample[:at], []byte(c.bytes), sample[min(at+len(c.bytes), len(sample)):])
		path := testTempFile(t, damaged)
		wantContains(t, wantFailure(t, testCommand(t, testPasswords, "fs", "-disk", path, "127.0.0.1:0")), c.want...)
		wantContains(t, wantFailure(t, testCommand(t, "", "showfs", "-disk", path)), c.want...)
		wantEqual(t, "the image is untouched", bytes.Equal(testReadFile(t, path), damaged), true)
	}
}

// ---- Disk ------------------------------------------------------------------

// The labs' rules, held against the ordinary requests alone.
func TestAgainstRules(t *testing.T) { wantCheckerToPass(t, "random") }

func TestSyncAtMountAndNosync(t *testing.T) {
	l, v := testStart(t, tree, func(s *server) { s.fs.disk.nosync = true })
	wantEqual(t, "I/Os to mount", l.spy.ios.take(), "sync r0")
	v.ok("FS_CREATE /a f", "", "r0 w1 w2 w0")
}

// testRunFailingDisk does one thing that must stop the server. Its device is /dev/null, opened
// for reading, from which no block can be read and to which none can be written.
func testRunFailingDisk(op string) {
	file, err := os.Open(os.DevNull)
	check(err)
	d, c, fs := &disk{device: file}, &caller{}, &fileSystem{}
	map[string]func(){
		"read block 1":  func() { d.readBlock(c, 1, "data") },
		"write block 1": func() { d.writeBlock(c, 1, "data", nil) },
		"sync":          func() { file.Close(); d.sync(c) },
		"block 7":       func() { fs.free.release(c, []blockNum{7}) },
		"lock 7":        func() { fs.unlock(c, 7) },
	}[op]()
}

func TestDiskFailureStopsTheServer(t *testing.T) {
	for _, op := range []string{"read block 1", "write block 1", "sync"} {
		wantContains(t, wantFailure(t, testWithEnv(osexec.Command(os.Args[0]), "FS_TEST_ROLE=failing "+op)), "stopping: cannot "+op)
	}
}

func TestSecondReleaseStopsTheServer(t *testing.T) {
	for _, what := range []string{"block 7", "lock 7"} {
		wantContains(t, wantFailure(t, testWithEnv(osexec.Command(os.Args[0]), "FS_TEST_ROLE=failing "+what)), "stopping: "+what+" is being")
	}
}

// ---- Locks -----------------------------------------------------------------

func TestParallelIfAndOnlyIfSafe(t *testing.T) { wantCheckerToPass(t, "parallelism") }

// testQueued returns how many goroutines are asleep on a lock.
func testQueued() int {
	stacks := make([]byte, 1<<20)
	return len(regexp.MustCompile(`\[sync\.((RW)?Mutex\.R?Lock|Cond\.Wait)`).FindAll(stacks[:goruntime.Stack(stacks, true)], -1))
}

// While a lock is held, a writer and then a reader queue for it, on real threads.
func TestLockGoesByTurns(t *testing.T) {
	for held, want := range map[lockMode]string{reading: "writing reading", writing: "reading writing"} {
		fs, first, order := testMount(t, testMemory(testEmptyImage(flat)), "AES").fs, &caller{}, &testTranscript{}
		fs.lock(first, 1, held)
		for i, mode := range []lockMode{writing, reading} {
			go func() {
				c := &caller{}
				fs.lock(c, 1, mode)
				fmt.Fprint(order, mode, " ")
				fs.unlock(c, 1)
			}()
			wantEventually(t, "a caller to queue for "+string(mode), func() bool { return testQueued() > i })
		}
		fs.unlock(first, 1)
		wantEventually(t, "both to get the lock", func() bool { return len(order.String()) > len(want) })
		wantEqual(t, "turns after a lock held for "+string(held), order.take(), want)
	}
}

// The checker and -locks follow a request by these steps.
func TestLockTellsEachStep(t *testing.T) {
	for _, mode := range []lockMode{reading, writing} {
		fs, told := testMount(t, testMemory(testEmptyImage(flat)), "AES").fs, &testTranscript{}
		holder, done := &caller{}, make(chan bool)
		c := &caller{watch: func(s step) { fmt.Fprintf(told, "%s %d %s; ", s.verb, s.at, s.what) }}
		use := func() { fs.lock(c, 7, mode); fs.unlock(c, 7) }
		use()
		wantEqual(t, "steps at a free lock", told.take(), fmt.Sprintf("wants 7 %s; gets 7 %[1]s; releases 7 %[1]s;", mode))

		fs.lock(holder, 7, writing)
		go func() { use(); close(done) }()
		wantEventually(t, "a caller to queue", func() bool { return testQueued() > 0 })
		fs.unlock(holder, 7)
		<-done
		wantEqual(t, "steps at a held lock", told.take(), fmt.Sprintf("wants 7 %s; waits for 7 %[1]s; gets 7 %[1]s; releases 7 %[1]s;", mode))
	}
}

// The races in these are too short to hit reliably, so check directly that each
// waits for its mutex.
func TestMutexesAreTaken(t *testing.T) {
	s, acct, m := testMount(t, testMemory(testEmptyImage(flat)), "AES"), &account{sessions: map[uint64]uint32{}}, &monitor{out: io.Discard}
	waitsFor := func(mu sync.Locker, name string, use func()) {
		done := make(chan bool, 1)
		mu.Lock()
		go func() { use(); done <- true }()
		wantEventually(t, name+" to wait or end", func() bool { return testQueued()+len(done) > 0 })
		wantEqual(t, name+" runs while its mutex is held", len(done) > 0, false)
		mu.Unlock()
		<-done
	}
	waitsFor(&s.fs.free.mu, "allocate", func() { testDirect(s, "FS_CREATE a") })
	waitsFor(&s.fs.free.mu, "release", func() { testDirect(s, "FS_DELETE a") })
	waitsFor(&acct.mu, "spend", func() { acct.spend(0, 1) })
	waitsFor(&acct.mu, "addSession", func() { acct.addSession(0, 0) })
	waitsFor(&m.mu, "trace", func() { m.trace("") })
}

// ---- Programs --------------------------------------------------------------

var testBuildPrograms = sync.OnceValue(func() error {
	for _, name := range []string{"fs", "createfs", "showfs"} {
		os.Stat(name + ".go") // so that go test's cache knows that it matters
		if out, err := osexec.Command("go", "build", "-o", testProgramDir, name+".go").CombinedOutput(); err != nil {
			return fmt.Errorf("building %s: %v\n%s", name, err, out)
		}
	}
	return nil
})

// testCommand prepares a program to run in an empty folder, with FS_CRYPT=AES.
func testCommand(t testing.TB, stdin, name string, args ...string) *osexec.Cmd {
	wantNoError(t, testBuildPrograms())
	ctx, cancel := context.WithTimeout(context.Background(), testHangLimit)
	if _, isBenchmark := t.(*testing.B); isBenchmark {
		ctx = context.WithoutCancel(ctx)
	}
	t.Cleanup(cancel)
	cmd := osexec.CommandContext(ctx, filepath.Join(testProgramDir, name), args...)
	cmd.Dir, cmd.Stdin, cmd.Env = t.TempDir(), strings.NewReader(stdin), []string{"FS_CRYPT=AES"}
	return cmd
}

func testWithEnv(cmd *osexec.Cmd, settings ...string) *osexec.Cmd {
	cmd.Env = append(cmd.Env, settings...)
	return cmd
}

// testAfterShell makes the shell run setup first, such as a ulimit.
func testAfterShell(setup string, cmd *osexec.Cmd) *osexec.Cmd {
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", setup + ` && exec "$@"`, "sh"}, cmd.Args...)
	return cmd
}

func wantStatus(t testing.TB, cmd *osexec.Cmd, want int) (stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != want {
		t.Fatalf("%q: %v, but want exit status %d\n%s", cmd.Args[1:], err, want, errs.String())
	}
	return out.String(), errs.String()
}

// wantSuccess returns standard output, and wantFailure returns standard error.
func wantSuccess(t testing.TB, cmd *osexec.Cmd) string {
	t.Helper()
	stdout, _ := wantStatus(t, cmd, 0)
	return stdout
}

func wantFailure(t testing.TB, cmd *osexec.Cmd) string {
	t.Helper()
	_, stderr := wantStatus(t, cmd, 1)
	return stderr
}

// A testDaemon is a server process. Its standard output goes to a file.
type testDaemon struct {
	*osexec.Cmd
	address, stdout string
	stderr          testTranscript
}

func testLaunch(t testing.TB, cmd *osexec.Cmd) *testDaemon {
	t.Helper()
	d := &testDaemon{Cmd: cmd, stdout: testTempFile(t, nil)}
	out, err := os.Create(d.stdout)
	wantNoError(t, err)
	defer out.Close()
	cmd.Stdout, cmd.Stderr = out, &d.stderr
	wantNoError(t, cmd.Start())
	t.Cleanup(d.stop)
	portLine := regexp.MustCompile(`\n@@@ port (\d+)\n`)
	wantEventually(t, "the port line", func() bool {
		if port := portLine.FindSubmatch(testReadFile(t, d.stdout)); port != nil {
			d.address = "127.0.0.1:" + string(port[1])
		}
		return d.address != ""
	})
	return d
}

func (d *testDaemon) stop() {
	d.Process.Kill()
	d.Wait()
}

func testServerCommand(t testing.TB, image string, flags ...string) *osexec.Cmd {
	return testCommand(t, testPasswords, "fs", slices.Concat([]string{"-disk", image}, flags, []string{"127.0.0.1:0"})...)
}

// A testPerson runs the client as user1.
type testPerson struct {
	t                   testing.TB
	address, cipherName string
}

func (p testPerson) command(stdin string, args ...string) *osexec.Cmd {
	cmd := testCommand(p.t, stdin, "fs", append([]string{"client", p.address, "user1"}, args...)...)
	return testWithEnv(cmd, "FS_PASSWORD=password1", "FS_CRYPT="+p.cipherName)
}

func (p testPerson) ok(stdin string, args ...string) string {
	p.t.Helper()
	return wantSuccess(p.t, p.command(stdin, args...))
}

func (p testPerson) fails(stdin string, args ...string) string {
	p.t.Helper()
	return wantFailure(p.t, p.command(stdin, args...))
}

// testSpareLogin returns a setting of USER, and the default image that goes with it.
func testSpareLogin(t *testing.T) (setting, image string) {
	login := fmt.Sprintf("test%d%s", os.Getpid(), t.Name())
	image = "/tmp/fs_tmp." + login + ".disk"
	t.Cleanup(func() { os.Remove(image); os.Remove(image + ".before-createfs") })
	return "USER=" + login, image
}

func TestFirstRun(t *testing.T) {
	login, image := testSpareLogin(t)
	wantContains(t, wantFailure(t, testWithEnv(testCommand(t, "", "showfs"), login)), "does not exist")
	cmd := testCommand(t, string(testReadFile(t, "passwords.example")), "fs", "127.0.0.1:0")
	cmd.Env = []string{login}
	d := testLaunch(t, cmd)
	p := testPerson{t, strings.TrimPrefix(d.address, "127.0.0.1:"), ""}
	p.ok("hello\n", "put", "notes")
	wantEqual(t, "get", p.ok("", "get", "notes"), "hello\n")
	d.stop()
	wantEqual(t, "log", d.stderr.take(),
		fmt.Sprintf("fs: created an empty flat image at %q\nfs: serving %[1]q: flat edition, GCM cipher", image))
	info, err := os.Stat(image)
	wantNoError(t, err)
	wantEqual(t, "mode", info.Mode(), 0o600)

	stdout, stderr := wantStatus(t, testWithEnv(osexec.Command("go", "run", "showfs.go"), append(os.Environ(), login)...), 0)
	wantEqual(t, "dump", stdout, "entry 0: file notes, owner user1, size 6, inode block 1\ndata disk blocks: 3 \nhello\n\n")
	wantContains(t, stderr, "showfs: flat edition, 1 files, 4092 blocks free\n")
	wantSuccess(t, testWithEnv(testCommand(t, "", "createfs"), login))
	wantEqual(t, "dump after createfs", wantSuccess(t, testWithEnv(testCommand(t, "", "showfs"), login)), "")
}

func TestBadStarts(t *testing.T) {
	image := testTempFile(t, testEmptyImage(flat))
	wantContains(t, wantFailure(t, testWithEnv(testServerCommand(t, image), "FS_CRYPT=aes")), `FS_CRYPT is "aes", but must be`)
	wantContains(t, wantFailure(t, testCommand(t, "", "fs", "-disk", image, "127.0.0.1:0")), "no users")
	wantContains(t, wantFailure(t, testCommand(t, testPasswords, "fs", "127.0.0.1:0", "-quiet", "-locks")), `unexpected argument "-quiet": flags go before the port`)
	wantEqual(t, "the addresses of a bare port, and of none", withHost("", "8000")+" "+withHost("", ""), ":8000 :")
	wantContains(t, wantFailure(t, testCommand(t, testPasswords, "fs", "-disk", image, "99999")), "address 99999: invalid port")
	wantContains(t, wantFailure(t, testAfterShell("exec </dev/zero", testServerCommand(t, image))), "the password file may have at most 1048576 bytes")
	wantContains(t, wantFailure(t, testCommand(t, "elevenbytes pw", "fs", "-disk", testTempFile(t, testEmptyImage(tree)), "127.0.0.1:0")), "over 10 bytes")
	wantContains(t, wantFailure(t, testServerCommand(t, testTempFile(t, nil))), "wrong size: 0 bytes")
	wantContains(t, wantFailure(t, testServerCommand(t, filepath.Join(t.TempDir(), "no", "image"))), "cannot create the image")
}

func TestFailedStartMakesNothing(t *testing.T) {
	busy, _ := testStart(t, flat)
	image := filepath.Join(t.TempDir(), "image")
	for reason, cmd := range map[string]*osexec.Cmd{
		"address already in use":  testCommand(t, testPasswords, "fs", "-disk", image, busy.address),
		"line 1: want 2 fields":   testCommand(t, "user1\n", "fs", "-disk", image, "127.0.0.1:0"),
		"cannot create the image": testAfterShell("ulimit -f 1000", testServerCommand(t, image)),
	} {
		wantContains(t, wantFailure(t, cmd), reason)
		if _, err := os.Lstat(image); err == nil {
			t.Fatalf("a start that fails with %q leaves a new image behind", reason)
		}
	}
}

func TestImageGuards(t *testing.T) {
	login, image := testSpareLogin(t)
	sample := testSampleImage(t, tree)
	refusedBy := func(reason string, programs ...string) {
		t.Helper()
		for _, name := range programs {
			cmd := testWithEnv(testCommand(t, testPasswords, name), login)
			if name == "fs" {
				cmd.Args = append(cmd.Args, "127.0.0.1:0")
			}
			wantContains(t, wantFailure(t, cmd), reason)
		}
		wantEqual(t, "the image is untouched", bytes.Equal(testReadFile(t, image), sample), true)
	}
	wantNoError(t, os.Symlink(testTempFile(t, sample), image))
	refusedBy("is a symbolic link", "fs", "createfs", "showfs")

	wantNoError(t, os.Remove(image))
	wantNoError(t, os.WriteFile(image, sample, 0o600))
	d := testLaunch(t, testServerCommand(t, image))
	refusedBy("in use", "fs", "createfs")
	wantSuccess(t, testWithEnv(testCommand(t, "", "showfs"), login))
	d.stop()

	link, foreign := filepath.Join(t.TempDir(), "link"), testTempFile(t, sample) // these folders are not sticky
	wantNoError(t, os.Symlink(foreign, link))
	os.Chown(foreign, os.Geteuid()+1, -1) // only root can
	testLaunch(t, testServerCommand(t, link))
	if goruntime.GOOS == "linux" {
		syncFolder("/proc") // like a shared folder, it cannot be synced
	}

	if os.Chown(image, os.Geteuid()+1, -1) != nil {
		t.Skip("only root can make another user's file")
	}
	refusedBy("belongs to another user", "fs", "createfs", "showfs")
}

func TestOutOfDescriptors(t *testing.T) {
	d := testLaunch(t, testAfterShell("ulimit -n 20", testServerCommand(t, testTempFile(t, testEmptyImage(flat)))))
	began, stalled := time.Now(), []net.Conn(nil)
	for range 30 {
		stalled = append(stalled, testDial(t, d.address))
	}
	wantEventually(t, "three pauses", func() bool { return strings.Count(d.stderr.String(), "too many open files") >= 3 })
	wantEqual(t, "it pauses between accepts", time.Since(began) >= 200*time.Millisecond, true) // a slow machine cannot fail this
	for _, conn := range stalled {
		conn.Close()
	}
	wantEqual(t, "the next request", testPerson{t, d.address, "AES"}.ok("", "send", "FS_SESSION 0 0"), "0 0\n")
}

func TestClosedOutput(t *testing.T) {
	cmd := testServerCommand(t, testTempFile(t, testEmptyImage(flat)), "-explain")
	out, err := cmd.StdoutPipe()
	cmd.Stderr = cmd.Stdout
	wantNoError(t, errors.Join(err, cmd.Start()))
	port := ""
	for err == nil && port != "port" {
		_, err = fmt.Fscan(out, &port)
	}
	fmt.Fscan(out, &port)
	out.Close()
	testPerson{t, "127.0.0.1:" + port, "AES"}.ok("hello", "put", "a")
}

func TestQuietAndLocksFlags(t *testing.T) {
	d := testLaunch(t, testServerCommand(t, testTempFile(t, testEmptyImage(flat)), "-quiet", "-locks", "-nosync"))
	testPerson{t, d.address, "AES"}.ok("", "ls")
	d.stop()
	wantEqual(t, "output", string(testReadFile(t, d.stdout)), "\n@@@ port "+strings.TrimPrefix(d.address, "127.0.0.1:")+"\n")
	wantContains(t, d.stderr.take(), "fs: connection 2 gets lock 0 (reading)\nfs: connection 2 releases lock 0 (reading)")
}

func TestSyncingIsTheDefault(t *testing.T) {
	for flags, want := range map[string]int{"-explain": 2, "-explain -nosync": 0} {
		d := testLaunch(t, testServerCommand(t, testTempFile(t, testEmptyImage(tree)), strings.Fields(flags)...))
		testPerson{t, d.address, "AES"}.ok("", "mkdir", "d")
		d.stop()
		wantEqual(t, "syncs in a create, with "+flags, strings.Count(d.stderr.take(), " syncs\n"), want)
	}
}

// With I/Os of an hour each: mounting is not slowed, and two I/Os overlap.
func TestSlowFlag(t *testing.T) {
	d := testLaunch(t, testServerCommand(t, testTempFile(t, testEmptyImage(tree)), "-slow", "1h"))
	p, k := testPerson{t, d.address, "AES"}, newAESKey("", "password1")
	for session := range 2 {
		p.ok("", "send", "FS_SESSION 0 0")
		testDial(t, d.address).Write(testFrame("user1", k.seal(fmt.Appendf(nil, "FS_LIST %d 1 /\x00", session), nil)))
	}
	count := func(event string) int {
		_, afterMount, _ := strings.Cut(string(testReadFile(t, d.stdout)), "@@@ port")
		return strings.Count(afterMount, event)
	}
	wantEventually(t, "both reads to begin", func() bool { return count("disk_readblock") == 2 })
	wantEqual(t, "connections closed", count("close"), 2)
}

func TestCrashFlag(t *testing.T) {
	for writes, want := range map[string]string{"1": "0 files", "2": "0 files", "3": "1 files"} {
		image := testTempFile(t, testEmptyImage(flat))
		d := testLaunch(t, testServerCommand(t, image, "-crash", writes))
		testPerson{t, d.address, "AES"}.fails("", "put", "a")
		d.Wait()
		wantContains(t, d.stderr.take(), "crashing after disk write "+writes)
		wantEqual(t, "writes", fmt.Sprint(strings.Count(string(testReadFile(t, d.stdout)), "disk_writeblock")), writes)
		_, summary := wantStatus(t, testCommand(t, "", "showfs", "-disk", image), 0)
		wantContains(t, summary, want)
	}
}

func TestClientOnFlat(t *testing.T) {
	l, v := testStart(t, flat)
	p := testPerson{t, l.address, "AES"}
	p.ok(testText(1000), "put", "/a")
	p.ok("more", "append", "a")
	p.ok("", "put", "empty")
	l.spy.ios.take()
	wantContains(t, p.fails(testText(63489), "put", "big"), "at most 63488 bytes")
	wantEqual(t, "I/Os for a put that is too large", l.spy.ios.take(), "")
	wantContains(t, p.fails("other", "put", "a"), "already exists (put never overwrites)")
	wantContains(t, p.fails(testText(62485), "append", "a"), "no room to grow")
	wantContains(t, p.fails("", "mkdir", "d"), "a flat image has no directories")
	wantContains(t, p.fails("", "put", "a b"), `name "a b" holds ' '`)
	for _, command := range []string{"get", "ls", "append", "rm"} {
		wantContains(t, p.fails("", command, "missing"), "it does not exist", "another user's", "or the server stopped")
	}
	wantEqual(t, "get", p.ok("", "get", "/a"), testText(1000)+"more")
	wantEqual(t, "get", p.ok("", "get", "empty"), "")
	wantEqual(t, "ls", p.ok("", "ls"), "f 1004 a\nf 0 empty\n")

	v.do("FS_CREATE /a", "FS_APPEND /a 5|slash", "FS_CREATE /", "FS_APPEND / 4|root") // now the slash matters
	wantEqual(t, "get", p.ok("", "get", "/a")+p.ok("", "get", "/"), "slashroot")
	p.ok("", "rm", "/a")
	wantEqual(t, "ls", p.ok("", "ls", "a"), "f 1004 a\n")
	v.do("FS_CREATE /x")
	wantContains(t, p.fails("new", "put", "/x"), "already exists")
	wantEqual(t, "ls after put /x is refused", p.ok("", "ls"), "f 1004 a\nf 0 empty\nf 0 /x\nf 4 /\n")
}

// Each command makes at most five requests, reads no stranger's inode, and appends whole.
func TestClientsShareAFile(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, _ := testStart(t, ed, func(s *server) { s.monitor.explain = true })
		l.login("user2").do(testCreate(ed, "theirs"))
		p, appends := testPerson{t, l.address, "AES"}, []*osexec.Cmd(nil)
		for _, command := range []string{"put", "append", "get", "ls", "rm", "put"} {
			l.log.take()
			p.ok(testText(1024), command, "/f")
			told := l.log.take()
			wantEqual(t, command+" makes over five requests, or reads the stranger's inode", strings.Count(told, "asking") > 5 || strings.Contains(told, "block 1 "), false)
		}
		for _, letter := range "abcd" {
			appends = append(appends, p.command(strings.Repeat(string(letter), 8192), "append", "f"))
			wantNoError(t, appends[len(appends)-1].Start())
		}
		wantNoError(t, errors.Join(appends[0].Wait(), appends[1].Wait(), appends[2].Wait(), appends[3].Wait()))
		wantContains(t, p.ok("", "get", "f"), strings.Repeat("a", 8192), strings.Repeat("b", 8192), strings.Repeat("c", 8192), strings.Repeat("d", 8192))
	})
}

func TestClientOnTree(t *testing.T) {
	l, _ := testStart(t, tree)
	p := testPerson{t, l.address, "AES"}
	p.ok("", "mkdir", "d/")
	p.ok("", "put", "d/d")
	wantContains(t, p.fails("", "get", "d"), "is a directory")
	_, stderr := wantStatus(t, p.command(testText(1024), "put", "d/f"), 0)
	wantEqual(t, "notice for whole blocks", stderr, "")
	_, stderr = wantStatus(t, p.command("end", "append", "/d/f"), 0)
	wantContains(t, stderr, "padded with 509 zero bytes")
	wantEqual(t, "get", p.ok("", "get", "d/f"), testText(1024)+"end"+strings.Repeat("\x00", 509))
	wantContains(t, p.fails("", "rm", "d"), "not empty")

	testFill(t, l.s, 3)
	wantContains(t, p.fails(testText(2000), "put", "d/g"), "the disk is full", "removed the unfinished file")
	wantEqual(t, "ls", p.ok("", "ls", "/d"), "f 0 d\nf 1536 f\n")
}

func TestClientSend(t *testing.T) {
	p := testPerson{t, testServe(t, testEmptyImage(flat), "CLEAR").address, "CLEAR"}
	wantEqual(t, "session", p.ok("", "send", "FS_SESSION 0 0"), "0 0\n")
	wantEqual(t, "create", p.ok("ignored", "send", "FS_CREATE 0 1 a"), "0 1\n")
	wantEqual(t, "append", p.ok("a\x00c", "send", "FS_APPEND 0 2 a 3"), "0 2\n")
	wantEqual(t, "read", p.ok("", "send", "FS_READ 0 3 a 0 3"), "0 3\na\x00c")
	wantContains(t, p.fails("", "send", "FS_READ 0 3 a 0 3"), "refused")
}

func TestClientFailures(t *testing.T) {
	l, _ := testStart(t, flat)
	p := testPerson{t, l.address, "AES"}
	wantContains(t, wantFailure(t, testWithEnv(p.command("", "ls"), "FS_PASSWORD=guess")), "the user or password is wrong", "FS_CRYPT is not AES", "or the server stopped")
	_, help := wantStatus(t, testCommand(t, "", "fs", "client", "-h"), 0)
	wantContains(t, help, "usage:")
	d := testLaunch(t, testServerCommand(t, testTempFile(t, testEmptyImage(flat)), "-crash", "4"))
	wantContains(t, testPerson{t, d.address, "AES"}.fails("data", "put", "a"), "the file may still be there")
	wantContains(t, wantFailure(t, testWithEnv(p.command("", "ls"), "FS_PASSWORD=")), "set FS_PASSWORD")
	wantContains(t, p.fails("", "cat", "a"), "usage:")
	wantContains(t, p.fails("", "get"), "usage:")

	impostor, err := listen("127.0.0.1:0")
	wantNoError(t, err)
	p.address = impostor.Addr().String()
	for response, want := range map[string]string{
		"3\x00abc":        "damaged or forged",
		"99999999999\x00": "cut short",
		"32\x00" + string(newAESKey("", "password1").seal([]byte("0 9\x00"), nil)): "answers some other request",
	} {
		go func() {
			if conn, err := impostor.Accept(); err == nil {
				l.s.receive(conn)
				conn.Write([]byte(response))
				conn.Close()
			}
		}()
		wantContains(t, p.fails("", "ls"), want)
	}
	impostor.Close()
	wantContains(t, p.fails("", "ls"), "cannot reach a server")
}

// testTerminal opens a pseudo-terminal: a program gets tty, and the test reads screen.
func testTerminal(t *testing.T) (screen, tty *os.File) {
	if goruntime.GOOS != "linux" {
		t.Skip("opens a terminal the Linux way")
	}
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	wantNoError(t, err)
	const unlock, getNumber = 0x40045431, 0x80045430 // TIOCSPTLCK, TIOCGPTN
	var n uint32
	syscall.Syscall(syscall.SYS_IOCTL, screen.Fd(), unlock, uintptr(unsafe.Pointer(&n)))
	syscall.Syscall(syscall.SYS_IOCTL, screen.Fd(), getNumber, uintptr(unsafe.Pointer(&n)))
	tty, err = os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|syscall.O_NOCTTY, 0)
	wantNoError(t, err)
	t.Cleanup(func() { screen.Close(); tty.Close() })
	return screen, tty
}

func TestOnATerminal(t *testing.T) {
	shown := func(cmd *osexec.Cmd) string {
		screen, tty := testTerminal(t)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = tty, tty, tty
		screen.WriteString("\x04") // Ctrl-D
		wantNoError(t, cmd.Run())
		tty.Close()
		out, _ := io.ReadAll(screen)
		return strings.ReplaceAll(string(out), "\r\n", "\n")
	}
	l, v := testStart(t, flat)
	v.do("FS_CREATE é\x1b[H", "FS_APPEND é\x1b[H 11|\t\u009b\xff\n\x00\x00\x00\x00\x00z")
	p := testPerson{t, l.address, "AES"}
	wantEqual(t, "ls", shown(p.command("", "ls")), "f 11 é·[H\n")
	wantEqual(t, "get", shown(p.command("", "get", "é\x1b[H")), "\t··\n·····z")
	wantContains(t, shown(testCommand(t, "", "showfs", "-disk", l.image)), `file é\x1b[H,`, "\t"+`\xc2\x9b\xff`+"\n"+`\x00{5}z`)

	l, _ = testStart(t, tree)
	p.address = l.address
	p.ok("hel", "put", "a")
	p.ok("lo", "append", "a")
	wantEqual(t, "get from a tree", shown(p.command("", "get", "a")), "hello\n(left out 1019 zero bytes of padding: a tree file holds whole blocks)\n")
	wantContains(t, shown(p.command("", "put", "b")), "reading a file's data from standard input until Ctrl-D")
	wantEqual(t, "put from /dev/null", shown(testAfterShell("exec </dev/null", p.command("", "put", "c"))), "")
}

var testSampleDump = strings.ReplaceAll(`/ (type d) (inode block 0)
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
`+testBlock("a")+`

/d/b (type f) (inode block 6)
	owner: user1
	size: 0
	data disk blocks:_


4089 disk blocks free
`, "_", " ")

func TestShowfs(t *testing.T) {
	image := testTempFile(t, testSampleImage(t, flat))
	wantEqual(t, "flat dump", wantSuccess(t, testCommand(t, "", "showfs", "-disk", image)),
		"entry 0: file a, owner user1, size 6, inode block 1\ndata disk blocks: 3 \nhi\x00\x1b[H\n"+
			"entry 1: file b, owner user1, size 0, inode block 4\ndata disk blocks: \n\n")

	raw := testSampleImage(t, tree)
	wantEqual(t, "tree dump", wantSuccess(t, testCommand(t, "", "showfs", "-disk", testTempFile(t, raw))), testSampleDump)
	testPut32(raw, 3*512+16, 130) // move /d/a's data
	dots := func(n int) string { return strings.Repeat(".", n) }
	wantEqual(t, "map", wantSuccess(t, testCommand(t, "", "showfs", "-map", "-disk", testTempFile(t, raw))),
		"   0  RDdFd.F"+dots(57)+"\n  64  "+dots(64)+"\n 128  ..f"+dots(61)+"\n 192  (61 free rows)\n"+
			"R root  D directory inode  d directory data  F file inode  f file data  . free\n")
}

func TestCreatefs(t *testing.T) {
	image := filepath.Join(t.TempDir(), "image")
	wantSuccess(t, testCommand(t, "", "createfs", "-disk", image, "-tree"))
	wantEqual(t, "empty tree", wantSuccess(t, testCommand(t, "", "showfs", "-disk", image)),
		"/ (type d) (inode block 0)\n\towner: \n\tsize: 0\n\tdata disk blocks: \n\n4095 disk blocks free\n")
	info, err := os.Stat(image)
	wantNoError(t, err)
	wantEqual(t, "mode", info.Mode(), 0o600)

	for _, ed := range []*edition{flat, tree} {
		old := testTempFile(t, testSampleImage(t, ed))
		wantSuccess(t, testCommand(t, "", "createfs", "-disk", old))
		wantEqual(t, "after replacing", testServe(t, testReadFile(t, old), "AES").login("user1").do("FS_LIST /"), "flat\n")
	}
	for _, precious := range [][]byte{[]byte("my thesis"), testNoise()} {
		path := testTempFile(t, precious)
		wantContains(t, wantFailure(t, testCommand(t, "", "createfs", "-disk", path)), "not an image")
		wantEqual(t, "the file is untouched", bytes.Equal(testReadFile(t, path), precious), true)
	}

	missing, old := filepath.Join(t.TempDir(), "image"), testTempFile(t, testEmptyImage(tree))
	for _, path := range []string{missing, testTempFile(t, nil), old} {
		before, errBefore := os.ReadFile(path)
		wantContains(t, wantFailure(t, testAfterShell("ulimit -f 1000", testCommand(t, "", "createfs", "-disk", path))), "file too large")
		now, errNow := os.ReadFile(path)
		wantEqual(t, "running out of space changes nothing", bytes.Equal(now, before) && (errNow == nil) == (errBefore == nil), true)
	}

	link := filepath.Join(t.TempDir(), "link")
	wantNoError(t, os.Symlink(image, link))
	os.Chown(image, os.Geteuid()+1, -1) // only root can
	wantSuccess(t, testCommand(t, "", "createfs", "-disk", link))
	wantEqual(t, "the link's target is now flat", testReadFile(t, image)[0], 0)
	wantNoError(t, os.Symlink(link, missing))
	wantNoError(t, os.Chmod(filepath.Dir(link), 0o700|os.ModeSticky))
	wantContains(t, wantFailure(t, testCommand(t, "", "createfs", "-disk", missing)), `link": it is a symbolic link`)
}

func TestDumpRoundTrip(t *testing.T) {
	l, v := testStart(t, tree)
	for i := range 20 {
		v.do(fmt.Sprintf("FS_CREATE /%d,\xff\x1b(é) f", i))
	}
	v.do("FS_DELETE /3,\xff\x1b(é)", "FS_CREATE /d d", "FS_CREATE /d/dump f", "FS_DELETE /9,\xff\x1b(é)",
		testAppend(tree, "d/dump", testSampleDump[:512]), testAppend(tree, "d/dump", "\r\n"+testText(508)+"\n\r"))
	dump := wantSuccess(t, testCommand(t, "", "showfs", "-disk", l.image))

	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(testSampleDump) }
	spaced := edit(testBlock("a"), " \t"+testText(508)+"\n ")
	for _, c := range []struct{ given, want string }{
		{dump, dump},
		{"$ showfs\r\n\n~$ " + dump + "showfs: 4 blocks free\n$ ", dump},
		{edit("\t", "", " ", " \t ", "\n\n", " \n \n\n  "), testSampleDump},
		{edit("\t", "\u00a0   ", ": ", ":", "\n\n\n", "\n", "\n\n", "\n"), testSampleDump},
		{strings.ReplaceAll(spaced, "\n\n/", "\n \n\n /"), spaced},
		{testNestedDump(59, 59, 7), testNestedDump(59, 59, 7)},
		{"\uFEFF" + strings.ReplaceAll(testSampleDump, "\n", "\r\n"), testSampleDump}, // its data has no line ends
		{strings.TrimSpace(strings.ReplaceAll(testSampleDump, " \n", "\n")), testSampleDump},
	} {
		image := filepath.Join(t.TempDir(), "image")
		wantSuccess(t, testCommand(t, "", "createfs", "-disk", image, testTempFile(t, []byte(c.given))))
		wantEqual(t, "dump", wantSuccess(t, testCommand(t, "", "showfs", "-disk", image)), c.want)
		testServe(t, testReadFile(t, image), "AES").login("user1").do("FS_CREATE /new f")
	}
	_, stderr := wantStatus(t, testCommand(t, "", "createfs", "-disk", testTempFile(t, nil), testTempFile(t, []byte(edit("a\n", "a\n\n")))), 0)
	wantContains(t, stderr, `"/d/a": ignoring extra white space after its 512 bytes`)
}

func TestDumpOnStandardInput(t *testing.T) {
	const empty, restored = "4095 blocks free", "4089 blocks free"
	for _, c := range []struct{ script, input, want, stdout, stderr string }{
		{`"$@" < input`, testSampleDump, restored, "", "created a tree image"},
		{`"$@" -tree < input`, "$ showfs\n" + testSampleDump, restored, "", "created a tree image"},
		{`cat input | "$@" -`, testSampleDump, restored, "", "created a tree image"},
		{`cat input | { "$@"; cat; }`, testSampleDump, empty, testSampleDump, "add the argument -"},
		{`{ "$@"; cat; } < input`, "the script's\n", empty, "the script's\n", "ignoring standard input"},
		{`{ read line; "$@"; cat; } < input`, "a line\n" + testSampleDump, empty, testSampleDump, "an empty flat image"},
		{`mkfifo idle && "$@" <> idle`, "", empty, "", "an empty flat image"},
		{`"$@" <&-`, "", empty, "", "an empty flat image"},
		{`"$@" && ! "$@" < input`, testSampleDump[:400], empty, "", "standard input, line 18: want 512 bytes"},
		{`"$@" && ! "$@" < input`, testInUTF16("\uFEFF"+testSampleDump, binary.LittleEndian), empty, "", "converted to UTF-16"},
		{`"$@" < input && ! "$@" 0>> input`, testSampleDump, restored, "", "cannot read standard input"},
		{`"$@" < input && ! "$@" < .`, testSampleDump, restored, "", "is a directory"},
		{`"$@" && ! "$@" < input`, "entry 0: file a, owner user1, size 0", empty, "", "this is a flat dump"},
	} {
		image := testTempFile(t, nil)
		cmd := testAfterShell(c.script+"; exit; :", testCommand(t, "", "createfs", "-disk", image))
		wantNoError(t, os.WriteFile(filepath.Join(cmd.Dir, "input"), []byte(c.input), 0o600))
		stdout, stderr := wantStatus(t, cmd, 0)
		wantEqual(t, "the input that is left by "+c.script, stdout, c.stdout)
		_, summary := wantStatus(t, testCommand(t, "", "showfs", "-disk", image), 0)
		wantContains(t, c.script+": "+stderr+summary, c.stderr, c.want)
	}
}

// Each slip is made three times over, as by a script or a puzzled user.
func TestNoSlipLosesFiles(t *testing.T) {
	for slip, setup := range map[string]string{
		"the empty dump of a damaged image": `: > input && exec < input`,
		"a gzipped dump":                    `gzip dump && exec < dump.gz`,
		"a map":                             `echo '   0  RFdff...' > input && exec < input`,
		"an idle pipe":                      `mkfifo idle && exec <> idle`,
		"no input":                          `exec < /dev/null`,
		"some other image's dump":           `exec < dump`,
	} {
		image := testTempFile(t, nil)
		kept := image + ".before-createfs"
		for _, ed := range []*edition{flat, tree} { // the second copy replaces the first
			old, told := testSampleImage(t, ed), ""
			wantNoError(t, os.WriteFile(image, old, 0o600))
			for range 3 {
				cmd := testAfterShell(setup, testCommand(t, "", "createfs", "-disk", image))
				wantNoError(t, os.WriteFile(filepath.Join(cmd.Dir, "dump"), []byte(testNestedDump(1)), 0o600))
				_, stderr := wantStatus(t, cmd, 0)
				told += stderr
			}
			wantEqual(t, "after "+slip+", the copy is the old image", bytes.Equal(testReadFile(t, kept), old), true)
			wantEqual(t, "after "+slip+", mentions of the copy", strings.Count(told, strconv.Quote(kept)), 1)
			copies, _ := filepath.Glob(image + ".*")
			wantEqual(t, "after "+slip+", copies", len(copies), 1)
		}
	}
}

func TestNoCopyNoReplacement(t *testing.T) {
	old := testSampleImage(t, flat)
	image := testTempFile(t, old)
	kept := image + ".before-createfs"
	refused := func(setup, reason string) {
		t.Helper()
		before, _ := os.ReadFile(kept)
		wantContains(t, wantFailure(t, testAfterShell(setup, testCommand(t, "", "createfs", "-disk", image))), "its files cannot be kept", reason)
		now, _ := os.ReadFile(kept)
		wantEqual(t, reason+", and both files are untouched", bytes.Equal(testReadFile(t, image), old) && bytes.Equal(now, before), true)
	}
	refused("ulimit -f 64", "file too large")
	wantNoError(t, os.WriteFile(kept, []byte("my thesis"), 0o600))
	refused(":", "not an image")
	wantNoError(t, os.WriteFile(kept, testSampleImage(t, tree), 0o600))
	testLaunch(t, testServerCommand(t, kept))
	refused(":", "in use")
}

// testNestedDump is the dump of a chain of directories with names of these lengths.
func testNestedDump(lengths ...int) string {
	dump, path := "/ (type d) (inode block 0)\n\towner: \n", ""
	for i, n := range lengths {
		name := testLongName(n)
		path += "/" + name
		dump += fmt.Sprintf("\tsize: 1\n\tdata disk blocks: %d \n\tentry 0: %s, inode block %d\n\n", 2*i+1, name, 2*i+2)
		dump += fmt.Sprintf("%s (type d) (inode block %d)\n\towner: user1\n", path, 2*i+2)
	}
	return dump + fmt.Sprintf("\tsize: 0\n\tdata disk blocks: \n\n%d disk blocks free\n", 4095-2*len(lengths))
}

func TestMalformedDumps(t *testing.T) {
	old := testSampleImage(t, flat)
	image := testTempFile(t, old)
	edit := func(from, to string) string { return strings.Replace(testSampleDump, from, to, 1) }
	for dump, want := range map[string]string{
		"":                                                    "line 1: want",
		"entry 0: file a, owner user1":                        "line 1: this is a flat dump",
		"\xff\xfe/\x00":                                       "line 1: the dump was converted to UTF-16",
		edit("type d", "type f"):                              "line 1: the root must be a directory",
		edit("owner: \n", "owner: me\n"):                      "line 2: the root has no owner",
		edit("size: 1", "size: 125"):                          "line 3: 125 is out of range",
		edit("size: 1", "size: 2"):                            "line 4: the size is 2, but 1 blocks",
		edit("blocks: 2", "blocks: 4096"):                     "line 4: 4096 is out of range",
		edit("entry 0: d", "entry 8: d"):                      "line 5: entry 8 is beyond",
		edit(": d,", ": d/e,"):                                "line 5: want",
		edit(": d,", ": "+testBlock("d")+","):                 "line 5: the name is over 59",
		edit("(inode block 1)", "(inode 1)"):                  "line 7: want",
		edit("/d (", "/e ("):                                  `line 7: want "/d", inode block 1`,
		edit("user1", "elevenbytes"):                          "line 8: the owner must be",
		edit("a, inode block 3", "a, inode block 1"):          "line 11: block 1 is used twice",
		edit("entry 1: b", "entry 0: b"):                      "line 12: entry 0 is out of order",
		edit("entry 1: b", "entry 1: a"):                      `line 12: name "a" is there twice`,
		edit("aaa", "aa"):                                     "line 18: want 512 bytes of data",
		testSampleDump[:400]:                                  "line 18: want 512 bytes of data",
		edit("4089", "4088"):                                  "line 26: the dump leaves 4089 blocks free",
		testSampleDump + "$\n" + testSampleDump:               "line 28: more of a dump follows",
		"$\n" + edit("(type", "(typo") + testSampleDump:       "line 2: want",
		"$\n" + edit("/ (", "(") + testSampleDump:             "line 2: want",
		edit("aaa", "aaaa"):                                   "line 18: want 512 bytes of data",
		edit("a\n", "  \n"):                                   "line 18: want 512 bytes of data",
		testNestedDump(59, 59, 8):                             "line 19: the path is over 128 bytes",
		strings.ReplaceAll(edit("aaa", "a\na"), "\n", "\r\n"): "line 18: the dump's line ends were converted",
	} {
		wantContains(t, wantFailure(t, testCommand(t, "", "createfs", "-disk", image, testTempFile(t, []byte(dump)))), want)
	}
	wantContains(t, wantFailure(t, testCommand(t, "", "createfs", "-disk", image, "/dev/zero")), `"/dev/zero" is over 16 MiB`)
	wantEqual(t, "the old image is untouched", bytes.Equal(testReadFile(t, image), old), true)
}

// The appendix's programs are outside the package, so their tests are run by name.
func TestAppendix(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"fatfs", "yfs"} {
		files := []string{"appendix/" + name + ".go", "appendix/" + name + "_test.go", "appendix/README.md"}
		for _, file := range files {
			testReadFile(t, file) // so that go test's cache knows that it matters
		}
		if out, err := osexec.Command("go", "test", files[0], files[1]).CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", name, err, out)
		}
	}
}

// ---- Fuzzing ---------------------------------------------------------------
//
// A plain go test runs the seeds. To search, use go test -run '^$' -fuzz FuzzFrame.

// Whatever is accepted must be spelled exactly as a client would spell it.
func FuzzFrame(f *testing.F) {
	l, _ := testStart(f, flat)
	keys := []key{newClearKey("", "password1"), newAESKey("", "password1")}
	for _, k := range keys {
		f.Add(testFrame("user1", k.seal([]byte("FS_SESSION 0 0\x00"), nil)))
	}
	for _, seed := range []string{"", "user1 0\x00", "user1 01\x00x", "user1 64000\x00x", "user1 -1\x00", " \x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		acct, sealed, err := l.s.receive(bytes.NewReader(raw))
		if err != nil {
			return
		}
		wantEqual(t, "the frame is spelled exactly", bytes.HasPrefix(raw, testFrame(acct.name, sealed)), true)
		for _, k := range keys {
			if opened, ok := k.open(sealed, nil); ok {
				wantEqual(t, "sealed again", string(k.seal(opened, nil)), string(sealed))
			}
		}
	})
}

// A refused request writes nothing, and an answered one leaves a sound image.
func FuzzRequest(f *testing.F) {
	starts := [][]byte{testSampleImage(f, flat), testSampleImage(f, tree)}
	for _, seed := range []string{
		"FS_SESSION 0 0\x00", "FS_READ 0 1 a 1 5\x00", "FS_APPEND 0 1 a 2\x00hi", "FS_CREATE 0 1 c\x00", "FS_DELETE 0 1 a\x00",
		"FS_READBLOCK 0 1 /d/a 0\x00", "FS_WRITEBLOCK 0 1 /d/b 0\x00" + testBlock("x"), "FS_CREATE 0 1 /d/c d\x00",
		"FS_DELETE 0 1 /d/a\x00", "FS_LIST 0 1 /\x00", "FS_READ 0 1 a 4294967295 2\x00", "FS_LIST 0 1 //", "\x00",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		for _, start := range starts {
			s := testMount(t, testMemory(bytes.Clone(start)), "AES")
			wrote := false
			c := &caller{user: "user1", watch: func(s step) { wrote = wrote || s.verb == writes }}
			_, err := s.answer(c, &account{sessions: map[uint64]uint32{0: 0}}, message)
			if err != nil && (wrote || strings.ContainsFunc(err.Error(), unprintable)) {
				t.Fatalf("refused with %q; wrote to the disk: %v", err, wrote)
			}
			wantNoError(t, testSoundness(s.fs))
		}
	})
}

// The input is the start of an image. If it mounts, it can be served.
func FuzzMount(f *testing.F) {
	for _, ed := range []*edition{flat, tree} {
		f.Add(testSampleImage(f, ed)[:7*blockSize])
	}
	f.Add([]byte("d\x00..........\x01\x00\x00\x00\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, head []byte) {
		m := make(testMemory, diskBlocks*blockSize)
		copy(m, head)
		if _, err := mount(&caller{}, &disk{device: m}); err != nil {
			wantEqual(t, "the error is plain text", strings.ContainsFunc(err.Error(), unprintable), false)
			return
		}
		s := testMount(t, m, "AES")
		ed := s.fs.edition
		var useAll func(prefix string, dir blockNum)
		useAll = func(prefix string, dir blockNum) {
			c := &caller{}
			for _, e := range s.fs.readDirectory(c, s.fs.readInode(c, dir)) {
				if s.fs.readInode(c, e.inode).kind == kindDir {
					useAll(prefix+e.name+"/", e.inode)
				}
				testDirect(s, testAppend(ed, prefix+e.name, testBlock("x")))
				testDirect(s, "FS_DELETE "+testPath(ed, prefix+e.name))
			}
		}
		useAll("", rootBlock)
		testDirect(s, testCreate(ed, "new"))
		wantNoError(t, testSoundness(s.fs))
	})
}

// ---- Benchmarks ------------------------------------------------------------
//
// Each compares two things in turns within one run, and reports their ratio.

// testRunFloor is the least that any server must do: accept, read, send twice, close.
// Its two responses, to a read and to a write, are sealed beforehand.
func testRunFloor() {
	k := newAESKey("", "password1")
	toRead, toWrite := k.seal([]byte("0 1000\x00"+testBlock("x")), nil), k.seal([]byte("0 1000\x00"), nil)
	listener, err := listen("127.0.0.1:0")
	check(err)
	fmt.Printf("\n@@@ port %d\n", listener.Addr().(*net.TCPAddr).Port)
	for {
		conn, err := listener.Accept()
		check(err)
		go func() {
			defer conn.Close()
			response := toRead
			if n, _ := conn.Read(make([]byte, 1024)); n > blockSize {
				response = toWrite
			}
			conn.Write([]byte(strconv.Itoa(len(response)) + "\x00"))
			conn.Write(response)
		}()
	}
}

// A testLoad is clients that each make three block reads to one write, on one of
// eight files, two levels deep.
type testLoad struct {
	b       *testing.B
	server  *testDaemon
	clients []*client
}

func testNewLoad(b *testing.B, cipherName string, clients int, flags ...string) testLoad {
	d := testLaunch(b, testWithEnv(testServerCommand(b, testTempFile(b, testEmptyImage(tree)), flags...), "FS_CRYPT="+cipherName))
	l, k := testLoad{b: b, server: d}, ciphers[cipherName]("user1", "password1")
	for range clients {
		c := &client{address: d.address, user: "user1", key: k}
		_, err := c.try("FS_SESSION", "", nil, "")
		wantNoError(b, err)
		l.clients = append(l.clients, c)
	}
	for i, c := range l.clients[:8] {
		l.send(c, fmt.Sprintf("FS_CREATE /d%d d", i))
		l.send(c, fmt.Sprintf("FS_CREATE /d%d/f f", i))
		l.send(c, fmt.Sprintf("FS_WRITEBLOCK /d%d/f 0|%s", i, testBlock("x")))
	}
	return l
}

func testFloorLoad(b *testing.B) testLoad {
	l := testLoad{b: b, server: testLaunch(b, testWithEnv(osexec.Command(os.Args[0]), "FS_TEST_ROLE=floor"))}
	for range 8 {
		l.clients = append(l.clients, &client{address: l.server.address, user: "user1", key: newAESKey("", "password1")})
	}
	return l
}

func (l testLoad) send(c *client, request string) {
	c.sequence++
	if _, err := c.exchange([]byte(testMessage(request, fmt.Sprint(c.session), int(c.sequence)))); err != nil {
		l.b.Error(err)
	}
}

// turn makes 640 requests, shared among the clients.
func (l testLoad) turn() {
	var wg sync.WaitGroup
	for i, c := range l.clients {
		wg.Add(1)
		go func() {
			defer wg.Done()
			read := fmt.Sprintf("FS_READBLOCK /d%d/f 0", i%8)
			write := fmt.Sprintf("FS_WRITEBLOCK /d%d/f 0|%s", i%8, testBlock("y"))
			for range 640 / 4 / len(l.clients) {
				for _, request := range []string{read, read, read, write} {
					l.send(c, request)
				}
			}
		}()
	}
	wg.Wait()
}

// testCompare reports how fast subject is, as a fraction of base: the median turn.
func testCompare(b *testing.B, base, subject func()) {
	var ratios []float64
	for b.Loop() {
		begin := time.Now()
		base()
		middle := time.Now()
		subject()
		ratios = append(ratios, float64(middle.Sub(begin))/float64(time.Since(middle)))
	}
	slices.Sort(ratios)
	b.ReportMetric(ratios[len(ratios)/2], "ratio")
	b.ReportMetric(0, "ns/op") // hides it
}

func BenchmarkAgainstFloor(b *testing.B) {
	for _, c := range []struct{ name, cipherName, flags string }{
		{"quiet", "AES", "-quiet -nosync"},
		{"traced", "AES", "-nosync"},
		{"GCM", "GCM", "-quiet -nosync"},
		{"synced", "AES", "-quiet"},
	} {
		b.Run(c.name, func(b *testing.B) {
			testCompare(b, testFloorLoad(b).turn, testNewLoad(b, c.cipherName, 8, strings.Fields(c.flags)...).turn)
		})
	}
}

func BenchmarkEightyClientsAgainstEight(b *testing.B) {
	testCompare(b, testNewLoad(b, "AES", 8, "-quiet", "-nosync").turn, testNewLoad(b, "AES", 80, "-quiet", "-nosync").turn)
}

// The slowest disk to mount is all inodes and directories. The base reads every
// block and does nothing else.
func BenchmarkMountAgainstReading(b *testing.B) {
	l, _ := testStart(b, tree)
	for i := 0; testFreeBlocks(l.s) > 1; i++ {
		testDirect(l.s, fmt.Sprintf("FS_CREATE /d%d d", i/64))
		testDirect(l.s, fmt.Sprintf("FS_CREATE /d%d/f%d f", i/64, i))
	}
	l.s.fs.disk.device, l.s.fs.disk.nosync = l.spy.device, true
	testCompare(b, func() {
		for at := range blockNum(diskBlocks) {
			l.s.fs.disk.readBlock(&caller{}, at, "data")
		}
	}, func() {
		_, err := mount(&caller{}, l.s.fs.disk)
		wantNoError(b, err)
	})
}

// Each stalled connection has promised the largest request and sent one byte.
func BenchmarkWith5000Stalled(b *testing.B) {
	base := testNewLoad(b, "AES", 8, "-quiet", "-nosync")
	burdened := testNewLoad(b, "AES", 8, "-quiet", "-nosync")
	for range 5000 {
		testDial(b, burdened.server.address).Write([]byte("user1 64000\x00x"))
	}
	testCompare(b, base.turn, burdened.turn)
	wantEqual(b, "the run outlasted the stalled connections", strings.Contains(burdened.server.stderr.String(), "timeout"), false)
	b.ReportMetric(testResidentMB(b, burdened.server.Cmd), "MB")
	b.ReportMetric(testResidentMB(b, burdened.server.Cmd)/testResidentMB(b, base.server.Cmd), "memory-ratio")
}

// The base is a server with an empty tree.
func BenchmarkDeepestTreeMemory(b *testing.B) {
	raw := testDeepestTree()
	base, showfs := testResidentMB(b, testLaunch(b, testServerCommand(b, testTempFile(b, testEmptyImage(tree)))).Cmd), testCommand(b, "", "showfs", "-disk", testTempFile(b, raw))
	out, err := showfs.StdoutPipe()
	wantNoError(b, errors.Join(err, showfs.Start()))
	_, err = io.CopyN(io.Discard, out, 125e6) // nearly all, so showfs is still there to measure
	wantNoError(b, err)
	b.ReportMetric(testResidentMB(b, showfs)/base, "showfs-ratio")
	b.ReportMetric(testResidentMB(b, testLaunch(b, testServerCommand(b, testTempFile(b, raw))).Cmd)/base, "server-ratio")
	b.ReportMetric(base, "base-MB")
	out.Close()
}

func testResidentMB(b *testing.B, cmd *osexec.Cmd) float64 {
	kilobytes, err := strconv.Atoi(strings.TrimSpace(wantSuccess(b, osexec.Command("ps", "-o", "rss=", "-p", fmt.Sprint(cmd.Process.Pid)))))
	wantNoError(b, err)
	return float64(kilobytes) * 1024 / 1e6
}
