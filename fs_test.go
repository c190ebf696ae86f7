// Tests for the server, the client, createfs and showfs.
//
//	Harness         a server on loopback, whose disk I/Os are watched
//	Conversations   the protocol and the operations, rule by rule
//	Ciphers         known bytes, tampering and replay
//	Bad input       from the network, in the password file, in the image
//	Locks           in parallel if and only if safe
//	Crashes         a power failure after every write
//	Programs        built, and run as a user runs them
//	Fuzzing         the parsers and mount
//	Benchmarks      ratios within one run
package main

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"log"
	"maps"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
	"unicode/utf16"
	"unsafe"
)

// ---- Harness ---------------------------------------------------------------

const (
	passwords = "user1 password1\nuser2 password2\n"
	hang      = 20 * time.Second // only a test that has already failed waits this long
)

var programDir string // where the three programs are built

// TestMain lets this binary stand in for two other programs, named by FS_TEST_ROLE.
func TestMain(m *testing.M) {
	switch role := os.Getenv("FS_TEST_ROLE"); role {
	case "":
	case "floor":
		runFloor()
	default:
		runFailingDisk(role)
		return
	}
	var err error
	programDir, err = os.MkdirTemp("", "fs-programs")
	check(err)
	defer os.RemoveAll(programDir)
	m.Run()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s:\n got %.600q\nwant %.600q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("want %q in %.2000q", part, text)
		}
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(200 * time.Microsecond) {
		if time.Since(start) > hang {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func inBothEditions(t *testing.T, test func(*testing.T, *edition)) {
	for _, ed := range []*edition{flat, tree} {
		t.Run(ed.name, func(t *testing.T) { test(t, ed) })
	}
}

// A record is text that many goroutines write and a test reads.
type record struct {
	mu   sync.Mutex
	text strings.Builder
}

func (r *record) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(p)
}

func (r *record) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

// take returns what has been written since the last take.
func (r *record) take() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.text.Reset()
	return strings.TrimSpace(r.text.String())
}

// A spy is a device that notes each I/O as "r5", "w5" or "sync", and can hold
// a request inside one.
type spy struct {
	device
	ios  record
	hook atomic.Pointer[func(io string)]
}

func (s *spy) note(io string) {
	fmt.Fprint(&s.ios, io, " ")
	if hook := s.hook.Load(); hook != nil {
		(*hook)(io)
	}
}

func (s *spy) ReadAt(p []byte, offset int64) (int, error) {
	s.note(fmt.Sprint("r", offset/blockSize))
	return s.device.ReadAt(p, offset)
}

func (s *spy) WriteAt(p []byte, offset int64) (int, error) {
	s.note(fmt.Sprint("w", offset/blockSize))
	return s.device.WriteAt(p, offset)
}

// Sync is noted but not passed on: these images need not outlive the test.
func (s *spy) Sync() error {
	s.note("sync")
	return nil
}

var noise = sync.OnceValue(func() []byte {
	rng, raw := rand.New(rand.NewPCG(1, 1)), []byte(nil)
	for len(raw) < diskBlocks*blockSize {
		raw = binary.LittleEndian.AppendUint64(raw, rng.Uint64())
	}
	return raw
})

// emptyImage has noise in every byte with no meaning, as the course's images do.
func emptyImage(ed *edition) []byte {
	image := bytes.Clone(noise())
	put32(image, 12, 0)
	if ed == tree {
		copy(image, "d\x00")
	}
	return image
}

func put32(image []byte, offset int, n uint32) {
	binary.LittleEndian.PutUint32(image[offset:], n)
}

func tempFile(t testing.TB, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

func readFile(t testing.TB, path string) []byte {
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

// mounted returns a silent server that has no users and is not listening.
func mounted(dev device, cipherName string) (*server, error) {
	s := newServer(cipherName, &disk{device: dev, trace: &tracer{quiet: true}})
	s.log = log.New(io.Discard, "", 0)
	return s, s.mount()
}

// A lab is a listening server, with its disk I/Os and its log in view.
type lab struct {
	t              testing.TB
	s              *server
	image, address string
	spy            *spy
	log            record
}

func newLab(t testing.TB, image []byte, cipherName string, options ...func(*server)) *lab {
	l := &lab{t: t, image: tempFile(t, image)}
	file, err := openImage(l.image)
	must(t, err)
	l.spy = &spy{device: file}
	l.s, err = mounted(l.spy, cipherName)
	must(t, err)
	l.s.addAccount("user1", "password1")
	l.s.addAccount("user2", "password2")
	l.s.log = log.New(&l.log, "", 0)
	for _, option := range options {
		option(l.s)
	}
	listener, err := listen("127.0.0.1:0")
	must(t, err)
	l.address = listener.Addr().String()
	go l.s.serve(listener)
	t.Cleanup(func() { listener.Close(); file.Close() })
	return l
}

// start returns a server with an empty disk, and user1 in a session.
func start(t testing.TB, ed *edition, options ...func(*server)) (*lab, *visitor) {
	l := newLab(t, emptyImage(ed), "AES", options...)
	return l, l.login("user1")
}

func frame(user string, sealed []byte) []byte {
	return fmt.Appendf(nil, "%s %d\x00%s", user, len(sealed), sealed)
}

func (l *lab) frame(user, message string) []byte {
	return frame(user, l.s.accounts[user].key().seal([]byte(message), nil))
}

func dial(t testing.TB, address string) *net.TCPConn {
	conn, err := net.Dial("tcp", address)
	must(t, err)
	conn.SetDeadline(time.Now().Add(hang))
	t.Cleanup(func() { conn.Close() })
	return conn.(*net.TCPConn)
}

// roundTrip sends raw bytes and returns all that comes back. It leaves its own
// side open, so it returns only if the server closes the connection.
func roundTrip(t testing.TB, address string, raw []byte) []byte {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Error(err)
		return nil
	}
	defer conn.Close()
	conn.SetDeadline(time.Now().Add(hang))
	conn.Write(raw)
	got, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the server did not close the connection after %.60q", raw)
	}
	return got
}

// say sends one literal message and returns the response, or "" if refused.
func (l *lab) say(user, message string) string {
	k := l.s.accounts[user].key()
	request := k.seal([]byte(message), nil)
	got := roundTrip(l.t, l.address, frame(user, request))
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
func (l *lab) refuses(raw []byte, reason string) {
	l.t.Helper()
	l.log.take()
	equal(l.t, fmt.Sprintf("response to %.60q", raw), string(roundTrip(l.t, l.address, raw)), "")
	logged := l.log.take()
	contains(l.t, logged, "refused", reason)
	if strings.ContainsFunc(logged, unprintable) || strings.Contains(logged, "password1") {
		l.t.Fatalf("want one line of plain text with no password, but got %q", logged)
	}
}

// stillSound checks that the image mounts, and that the free list in memory is
// the one that the image implies: no block leaked, none freed while in use.
func stillSound(t testing.TB, s *server, dev device) {
	t.Helper()
	fresh, err := mounted(dev, "AES")
	must(t, err)
	s.free.mu.Lock()
	defer s.free.mu.Unlock()
	for at, used := range fresh.free.used {
		if s.free.used[at] != used {
			t.Fatalf("block %d: in use on disk is %v, but the free list disagrees", at, used)
		}
	}
}

func (l *lab) remount() {
	l.t.Helper()
	stillSound(l.t, l.s, l.spy)
}

// A visitor is a user in a session. Its requests are written without the two
// numbers, which it fills in, and with "|" for the NUL that comes before data.
type visitor struct {
	*lab
	user, session string
	sequence      int
}

func (l *lab) login(user string) *visitor {
	l.t.Helper()
	session, rest, _ := strings.Cut(l.say(user, "FS_SESSION 0 0\x00"), " ")
	equal(l.t, "the end of FS_SESSION's response", rest, "0\x00")
	return &visitor{lab: l, user: user, session: session}
}

func message(request, session string, sequence int) string {
	text, data, _ := strings.Cut(request, "|")
	op, args, _ := strings.Cut(text, " ")
	return fmt.Sprintf("%s %s %d %s\x00%s", op, session, sequence, args, data)
}

func (v *visitor) next(request string) string {
	v.sequence++
	return message(request, v.session, v.sequence)
}

func (v *visitor) try(request string) (data string, answered bool) {
	response := v.say(v.user, v.next(request))
	data, answered = strings.CutPrefix(response, fmt.Sprintf("%s %d\x00", v.session, v.sequence))
	if response != "" && !answered {
		v.t.Errorf("%.60q: the response %.60q has the wrong numbers", request, response)
	}
	return data, answered
}

// do makes requests that must be answered, and returns the last one's data.
func (v *visitor) do(requests ...string) (data string) {
	v.t.Helper()
	for _, request := range requests {
		var answered bool
		if data, answered = v.try(request); !answered {
			v.t.Fatalf("%.60q was refused: %s", request, v.log.take())
		}
	}
	return data
}

// ok checks a request's data, and its disk I/Os in order.
func (v *visitor) ok(request, wantData, wantIOs string) {
	v.t.Helper()
	v.spy.ios.take()
	equal(v.t, fmt.Sprintf("data for %.60q", request), v.do(request), wantData)
	equal(v.t, fmt.Sprintf("I/Os for %.60q", request), v.spy.ios.take(), wantIOs)
}

// no checks why a request is refused, and its disk I/Os in order.
func (v *visitor) no(request, reason, wantIOs string) {
	v.t.Helper()
	v.spy.ios.take()
	v.refuses(v.frame(v.user, v.next(request)), reason)
	equal(v.t, fmt.Sprintf("I/Os for %.60q", request), v.spy.ios.take(), wantIOs)
}

// text returns n bytes in which no two blocks are alike.
func text(n int) string { return string(noise()[1000:][:n]) }

func blockOf(c string) string { return strings.Repeat(c, blockSize) }

// pathOf, createOf and extendOf spell a request for a file in the root, in
// either edition. extendOf adds a block to a file that has n.
func pathOf(ed *edition, name string) string {
	if ed == tree {
		return "/" + name
	}
	return name
}

func createOf(ed *edition, name string) string {
	if ed == tree {
		return "FS_CREATE /" + name + " f"
	}
	return "FS_CREATE " + name
}

func extendOf(ed *edition, name string, n int, block string) string {
	if ed == tree {
		return fmt.Sprintf("FS_WRITEBLOCK /%s %d|%s", name, n, block)
	}
	return fmt.Sprintf("FS_APPEND %s 512|%s", name, block)
}

func entriesPerBlock(ed *edition) int {
	return map[*edition]int{flat: 32, tree: 8}[ed]
}

// direct makes a request of s as user1 with no socket, for tests that make very many.
func direct(s *server, request string) ([]byte, error) {
	acct := &account{name: "user1", sessions: map[uint64]uint32{0: 0}}
	return s.answer(0, acct, []byte(message(request, "0", 1)))
}

func freeBlocks(s *server) (n int) {
	s.free.mu.Lock()
	defer s.free.mu.Unlock()
	for _, used := range s.free.used {
		if !used {
			n++
		}
	}
	return n
}

// fill makes files named fill0, fill1... until exactly leave blocks are free.
func fill(t testing.TB, s *server, leave int) {
	ed := s.disk.edition
	for i := 0; freeBlocks(s) > leave; i++ {
		name := fmt.Sprint("fill", i)
		_, err := direct(s, createOf(ed, name))
		for n := range min(maxFileBlocks, freeBlocks(s)-leave) {
			must(t, err)
			_, err = direct(s, extendOf(ed, name, n, blockOf("#")))
		}
		must(t, err)
	}
	equal(t, "free blocks", freeBlocks(s), leave)
}

// ---- Conversations ---------------------------------------------------------

func TestFlatConversation(t *testing.T) {
	l, v := start(t, flat)
	v.ok("FS_CREATE a", "", "w1 w2 sync w0 sync") // inode, directory block, root
	v.ok("FS_CREATE b", "", "r2 w3 sync w2 sync") // the root inode is never read
	v.no("FS_CREATE a", "already exists", "r2")
	v.no("FS_READ a 0 1", "only 0 bytes", "r2 r1")
	v.no("FS_READ c 0 1", "does not exist", "r2")

	all := text(1537)
	v.ok("FS_APPEND a 3|"+all[:3], "", "r2 r1 w4 sync w1 sync")
	v.ok("FS_APPEND a 509|"+all[3:512], "", "r2 r1 r4 w4 sync w1 sync") // fills the block
	v.ok("FS_APPEND a 1|"+all[512:513], "", "r2 r1 w5 sync w1 sync")    // so none is read
	v.ok("FS_APPEND a 1024|"+all[513:], "", "r2 r1 r5 w5 w6 w7 sync w1 sync")
	v.ok("FS_READ a 0 1537", all, "r2 r1 r4 r5 r6 r7")
	v.ok("FS_READ a 511 2", all[511:513], "r2 r1 r4 r5")
	v.ok("FS_READ a 512 512", all[512:1024], "r2 r1 r5")
	v.no("FS_READ a 1536 2", "only 1537 bytes", "r2 r1")

	v.ok("FS_DELETE a", "", "r2 r1 w2 sync")
	v.no("FS_DELETE a", "does not exist", "r2")
	v.ok("FS_DELETE b", "", "r2 r3 w0 sync") // the directory shrinks
	v.no("FS_READ b 0 1", "does not exist", "")
	l.remount()
	equal(t, "free blocks", freeBlocks(l.s), 4095)
}

func TestTreeConversation(t *testing.T) {
	l, v := start(t, tree)
	v.ok("FS_CREATE /d d", "", "r0 w1 w2 sync w0 sync")
	v.ok("FS_CREATE /d/f f", "", "r0 r2 r1 w3 w4 sync w1 sync")
	v.ok("FS_CREATE /d/g f", "", "r0 r2 r1 r4 w5 sync w4 sync")
	v.no("FS_CREATE /d/f d", "already exists", "r0 r2 r1 r4")
	v.no("FS_CREATE /e/f f", "does not exist", "r0 r2")

	v.no("FS_WRITEBLOCK /d/f 1|"+blockOf("a"), "only 0 blocks", "r0 r2 r1 r4 r3")
	v.ok("FS_WRITEBLOCK /d/f 0|"+blockOf("a"), "", "r0 r2 r1 r4 r3 w6 sync w3 sync")
	v.ok("FS_WRITEBLOCK /d/f 1|"+blockOf("b"), "", "r0 r2 r1 r4 r3 w7 sync w3 sync")
	v.ok("FS_WRITEBLOCK /d/f 1|"+blockOf("c"), "", "r0 r2 r1 r4 r3 w7 sync")
	v.ok("FS_READBLOCK /d/f 0", blockOf("a"), "r0 r2 r1 r4 r3 r6")
	v.ok("FS_READBLOCK /d/f 1", blockOf("c"), "r0 r2 r1 r4 r3 r7")
	v.no("FS_READBLOCK /d/f 2", "only 1024 bytes", "r0 r2 r1 r4 r3")

	v.no("FS_READBLOCK /d 0", "is a directory", "r0 r2 r1")
	v.no("FS_WRITEBLOCK /d 0|"+blockOf("a"), "is a directory", "r0 r2 r1")
	for _, request := range []string{"FS_CREATE /d/f/x f", "FS_DELETE /d/f/x", "FS_READBLOCK /d/f/x 0"} {
		v.no(request, "not a directory", "r0 r2 r1 r4 r3")
	}

	v.no("FS_DELETE /d", "not empty", "r0 r2 r1")
	v.ok("FS_DELETE /d/f", "", "r0 r2 r1 r4 r3 w4 sync")
	v.ok("FS_DELETE /d/g", "", "r0 r2 r1 r4 r5 w1 sync")
	v.ok("FS_DELETE /d", "", "r0 r2 r1 w0 sync")
	l.remount()
	equal(t, "free blocks", freeBlocks(l.s), 4095)
}

func TestSessions(t *testing.T) {
	l := newLab(t, emptyImage(flat), "CLEAR")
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
			equal(t, step.request, l.say(step.user, step.request+"\x00"), step.response+"\x00")
		}
	}
}

func TestRefusalSpendsSequence(t *testing.T) {
	l, _ := start(t, flat)
	v := l.login("user1") // session 1
	for i, c := range []struct{ form, reason string }{
		{"FS_DELETE 1 %d missing\x00", "does not exist"},
		{"FS_DELETE 1 %d a b\x00", "want the arguments"},
		{"FS_DELETE 1 %d a", "no NUL"},
		{"FS_RENAME 1 %d\x00", "unknown request type"},
		{"FS_SESSION 1 %d\x00", "must name session 0"},
	} {
		l.refuses(l.frame("user1", fmt.Sprintf(c.form, i+1)), c.reason)
		v.no("FS_CREATE a", "is not above", "")
	}
}

func TestSessionLimit(t *testing.T) {
	l, v := start(t, flat)
	for range 1<<20 - 1 {
		if _, err := l.s.openSession(l.s.accounts["user1"], 0); err != nil {
			t.Fatal(err)
		}
	}
	l.refuses(l.frame("user1", "FS_SESSION 0 0\x00"), "already has 1048576 sessions")
	v.do("FS_CREATE a")
	equal(t, "another user's session", l.login("user2").session, "1048576")
}

func TestRefusedWithoutDisk(t *testing.T) {
	long := func(n int) string { return strings.Repeat("n", n) }
	cases := map[*edition]map[string]string{
		flat: {
			"FS_READBLOCK a 0":                 "FS_READBLOCK needs a tree image",
			"FS_CREATE ":                       "not 1 to 11 bytes",
			"FS_CREATE " + long(12):            "not 1 to 11 bytes",
			"FS_CREATE b f":                    "want the arguments",
			"FS_CREATE  b":                     "want the arguments",
			"FS_CREATE b|x":                    "want 0 bytes of data",
			"FS_READ a 0 0":                    "size is 0",
			"FS_READ a 0 1|x":                  "want 0 bytes of data",
			"FS_READ a -1 1":                   "offset is not a plain number",
			"FS_READ a 0 +1":                   "size is not a plain number",
			"FS_READ a 00 1":                   "offset is not a plain number",
			"FS_READ a 63488 1":                "no file is longer",
			"FS_READ a 4294967295 2":           "offset is not a plain number",
			"FS_READ a 2 9223372036854775807":  "size is not a plain number",
			"FS_READ a 18446744073709551615 2": "offset is not a plain number",
			"FS_APPEND a 0":                    "size is 0",
			"FS_APPEND a 2|x":                  "want 2 bytes of data",
			"FS_APPEND a 2|xyz":                "want 2 bytes of data",
			"FS_APPEND a 63489|" + long(63489): "size is not a plain number",
			"\x1b[2J\n@@@ x":                   "unknown request type",
		},
		tree: {
			"FS_READ /a 0 1":                  "FS_READ needs a flat image",
			"FS_CREATE b f":                   "does not start with /",
			"FS_CREATE /b":                    "want the arguments",
			"FS_CREATE /b x":                  "type is not f or d",
			"FS_CREATE /b fd":                 "type is not f or d",
			"FS_CREATE /b/ d":                 "not 1 to 59 bytes",
			"FS_CREATE //b d":                 "not 1 to 59 bytes",
			"FS_CREATE / d":                   "not 1 to 59 bytes",
			"FS_DELETE /":                     "not 1 to 59 bytes",
			"FS_DELETE /" + long(60):          "not 1 to 59 bytes",
			"FS_READBLOCK /a 124":             "block is not a plain number from 0 to 123",
			"FS_WRITEBLOCK /a 0|" + long(511): "want 512 bytes of data",
			"FS_WRITEBLOCK /a 0|" + long(513): "want 512 bytes of data",
			"FS_DELETE /" + long(59) + "/" + long(59) + "/" + long(8): "over 128 bytes",
		},
	}
	inBothEditions(t, func(t *testing.T, ed *edition) {
		_, v := start(t, ed)
		v.do(createOf(ed, "a"))
		for request, reason := range cases[ed] {
			v.no(request, reason, "")
		}
		for _, space := range "\t\n\v\f\r" {
			v.no(createOf(ed, "b"+string(space)), "holds", "")
		}
	})
}

func TestOddButLegalNames(t *testing.T) {
	inBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := start(t, ed)
		names := []string{".", "..", "%s%n", "é\u00a0\x85", "\x1b[2J", strings.Repeat("n", ed.maxName)}
		if ed == flat {
			names = append(names, "/", "/a", "a/b")
		}
		want := ed.name + "\n"
		for _, name := range names {
			v.do(createOf(ed, name))
			want += "f 0 " + name + "\n"
		}
		equal(t, "listing", v.do("FS_LIST /"), want)
		l.remount()
	})
	_, v := start(t, tree)
	dir := "/" + strings.Repeat("n", 59)
	v.do("FS_CREATE "+dir+" d", "FS_CREATE "+dir+dir+" d", "FS_CREATE "+dir+dir+"/4567128 f") // 128 bytes
}

func TestOwnership(t *testing.T) {
	l, v := start(t, flat)
	v.do("FS_CREATE a", "FS_APPEND a 1|x")
	other := l.login("user2")
	for _, request := range []string{"FS_READ a 0 1", "FS_APPEND a 1|y", "FS_DELETE a", "FS_LIST a"} {
		other.no(request, `"a" belongs to "user1"`, "r2 r1")
	}
	other.no("FS_CREATE a", "already exists", "r2")

	l, v = start(t, tree)
	v.do("FS_CREATE /d d", "FS_CREATE /d/f f")
	other = l.login("user2")
	for _, request := range []string{
		"FS_READBLOCK /d/f 0", "FS_WRITEBLOCK /d/f 0|" + blockOf("y"),
		"FS_CREATE /d/g f", "FS_DELETE /d/f", "FS_DELETE /d", "FS_LIST /d",
	} {
		other.no(request, `"d" belongs to "user1"`, "r0 r2 r1")
	}
	other.do("FS_CREATE /mine f", "FS_DELETE /mine") // the root is everyone's
}

func TestList(t *testing.T) {
	l, v := start(t, flat)
	v.ok("FS_LIST /", "flat\n", "")
	v.do("FS_CREATE a", "FS_APPEND a 3|abc")
	l.login("user2").do("FS_CREATE b")
	v.ok("FS_LIST /", "flat\nf 3 a\n", "r2 r1 r4")
	v.ok("FS_LIST a", "flat\nf 3 a\n", "r2 r1")

	_, v = start(t, tree)
	v.do("FS_CREATE /d d", "FS_CREATE /d/f f", "FS_WRITEBLOCK /d/f 0|"+blockOf("a"))
	v.ok("FS_LIST /", "tree\nd 512 d\n", "r0 r2 r1")
	v.ok("FS_LIST /d", "tree\nf 512 f\n", "r0 r2 r1 r4 r3")
	v.ok("FS_LIST /d/f", "tree\nf 512 /d/f\n", "r0 r2 r1 r4 r3")
}

func TestLowestEntryAndShrinking(t *testing.T) {
	_, v := start(t, tree)
	for i := range 25 { // the root's blocks are 2, 11, 20 and 29
		v.do(fmt.Sprintf("FS_CREATE /f%d f", i))
	}
	v.ok("FS_DELETE /f17", "", "r0 r2 r11 r20 r21 w20 sync")
	v.ok("FS_DELETE /f5", "", "r0 r2 r7 w2 sync") // read only as far as the name
	v.ok("FS_DELETE /f3", "", "r0 r2 r5 w2 sync")
	v.no("FS_CREATE /f24 f", "already exists", "r0 r2 r11 r20 r29") // past the gaps
	v.ok("FS_CREATE /new f", "", "r0 r2 r11 r20 r29 w5 sync w2 sync")
	contains(t, v.do("FS_LIST /"), "f 0 f2\nf 0 new\nf 0 f4\nf 0 f6\n")

	for i := 8; i < 15; i++ {
		v.do(fmt.Sprint("FS_DELETE /f", i))
	}
	v.ok("FS_DELETE /f15", "", "r0 r2 r11 r18 w0 sync")
	v.no("FS_DELETE /f15", "does not exist", "r0 r2 r20 r29") // the rest moved up, in order
	v.remount()
}

func TestFullFile(t *testing.T) {
	_, v := start(t, flat)
	all := text(63488)
	v.do("FS_CREATE a", "FS_APPEND a 63488|"+all)
	v.no("FS_APPEND a 1|x", "would pass 63488 bytes", "r2 r1")
	equal(t, "contents", v.do("FS_READ a 0 63488"), all)

	_, v = start(t, tree)
	v.do("FS_CREATE /a f")
	for n := range 124 {
		v.do(extendOf(tree, "a", n, all[n*512:][:512]))
	}
	v.ok("FS_READBLOCK /a 123", all[123*512:], "r0 r2 r1 r126")
	v.remount()
}

func TestFullDirectory(t *testing.T) {
	m := newMemory(emptyImage(tree))
	s, err := mounted(m, "AES")
	must(t, err)
	for i := range 124 * 8 {
		_, err := direct(s, fmt.Sprintf("FS_CREATE /%059d f", i))
		must(t, err)
	}
	v := newLab(t, m.image(), "AES").login("user1")
	v.refuses(v.frame("user1", v.next("FS_CREATE /x f")), "the directory is full")
	v.do(fmt.Sprintf("FS_DELETE /%059d", 500), "FS_CREATE /x f")
	equal(t, "lines from ls", strings.Count(newPerson(t, v.address, "AES").ok("", "ls"), "\n"), 992)
	v.remount()
}

func TestFullDisk(t *testing.T) {
	inBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := start(t, ed)
		v.do(createOf(ed, "a"))
		fill(t, l.s, 1)
		full := func(request string) {
			t.Helper()
			l.spy.ios.take()
			l.refuses(l.frame("user1", v.next(request)), "the disk is full")
			equal(t, "wrote before refusing", strings.Contains(l.spy.ios.take(), "w"), false)
			l.remount()
		}
		if ed == flat {
			full("FS_APPEND a 513|" + text(513)) // all or none
		} else {
			v.do("FS_DELETE /a", "FS_CREATE /a d")
			full("FS_CREATE /a/f f") // an inode and a directory block
			v.do("FS_DELETE /a", "FS_CREATE /a f")
		}
		v.do(extendOf(ed, "a", 0, blockOf("a")))
		full(extendOf(ed, "a", 1, blockOf("b")))
		full(createOf(ed, "b"))
		v.do("FS_DELETE "+pathOf(ed, "fill0"), createOf(ed, "b"))
		l.remount()
	})
}

// The image is made by hand, with scattered blocks and noise all round.
func TestExistingImage(t *testing.T) {
	image := emptyImage(flat)
	put32(image, 12, 512) // the root has one block: 4095
	put32(image, 16, 4095)
	for i := range 32 {
		put32(image, 4095*512+16*i+12, 0)
	}
	copy(image[4095*512:], "ghost\x00") // entry 0 is unused, whatever its name
	copy(image[4095*512+16*3:], "old\x00")
	put32(image, 4095*512+16*3+12, 2)
	copy(image[2*512:], "user1\x00")
	put32(image, 2*512+12, 514)
	put32(image, 2*512+16, 900)
	put32(image, 2*512+20, 1)
	old := string(image[900*512:][:512]) + string(image[512:][:2])

	v := newLab(t, image, "AES").login("user1")
	v.no("FS_DELETE ghost", "does not exist", "r4095")
	v.ok("FS_APPEND old 511|"+text(511), "", "r4095 r2 r1 w1 w3 sync w2 sync")
	v.ok("FS_READ old 0 1025", old+text(511), "r4095 r2 r900 r1 r3")
	v.ok("FS_CREATE ghost", "", "r4095 w4 sync w4095 sync")
	v.ok("FS_LIST /", "flat\nf 0 ghost\nf 1025 old\n", "r4095 r4 r2")
	v.remount()
}

func TestTrace(t *testing.T) {
	var trace record
	l := newLab(t, emptyImage(tree), "CLEAR", func(s *server) { s.trace.out, s.trace.quiet = &trace, false })
	v := l.login("user1")
	v.do("FS_CREATE /a f")
	v.try("FS_DELETE /")
	equal(t, "trace", trace.take(), `@@@ #1 send 1 3 "33\x00"
@@@ #2 send 1 33 "NO_ENCRYPT[***************][0 0\x00]"
@@@ #3 close 1
@@@ #4 disk_readblock: block 0
@@@ #5 disk_writeblock: block 1
@@@ #6 disk_writeblock: block 2
@@@ #7 disk_writeblock: block 0
@@@ #8 send 2 3 "33\x00"
@@@ #9 send 2 33 "NO_ENCRYPT[***************][0 1\x00]"
@@@ #10 close 2
@@@ #11 close 3`)
}

// A pipe hands over each write by itself, so each read here is one send.
func TestTwoSendsThenClose(t *testing.T) {
	l := newLab(t, emptyImage(flat), "CLEAR")
	near, far := net.Pipe()
	go l.s.handle(far, 1)
	near.Write([]byte("user1 44\x00NO_ENCRYPT[password1      ][FS_SESSION 0 5\x00]"))
	for _, want := range []string{"33\x00", "NO_ENCRYPT[password1      ][0 5\x00]", ""} {
		buf := make([]byte, 100)
		n, _ := near.Read(buf)
		equal(t, "send", string(buf[:n]), want)
	}
}

// ---- Ciphers ---------------------------------------------------------------

var cipherNames = []string{"CLEAR", "AES", "GCM"}

func unhex(t testing.TB, digits string) []byte {
	raw, err := hex.DecodeString(digits)
	must(t, err)
	return raw
}

// The AES bytes come from OpenSSL, and the GCM key from Python's hashlib.
func TestKnownBytes(t *testing.T) {
	message := []byte("0 1\x00")
	equal(t, "CLEAR", string(newClearKey("", "pässword").seal(message, nil)), "NO_ENCRYPT[pässword      ][0 1\x00]")
	equal(t, "AES", hex.EncodeToString(newAESKey("", "password1").seal(message, nil)),
		"4be135d26b37ce81b09c8a945c82938068c0a56802697b779d01dd5def4bafe5")

	block, err := aes.NewCipher(unhex(t, "106f1fb920a49c50b236ab6e94ec3ce69fa3d25199daf3d03777d85b5995caa7"))
	must(t, err)
	gcm, err := cipher.NewGCM(block)
	must(t, err)
	sealed := newGCMKey("user1", "password1").seal(message, []byte("request"))
	opened, err := gcm.Open(nil, sealed[:12], sealed[12:], []byte("request"))
	must(t, err)
	equal(t, "GCM", string(opened), string(message))
}

func TestSealAndOpen(t *testing.T) {
	for _, name := range cipherNames {
		k, wrong := ciphers[name]("user1", "fifteen-bytes-1"), ciphers[name]("user1", "fifteen-bytes-2")
		for n := range 50 {
			sealed := k.seal([]byte(text(n)), nil)
			if opened, ok := k.open(sealed, nil); !ok || string(opened) != text(n) {
				t.Errorf("%s: %d bytes open as %q, %v", name, n, opened, ok)
			}
			if _, ok := wrong.open(sealed, nil); ok {
				t.Errorf("%s: %d bytes open under the wrong password", name, n)
			}
		}
	}
}

func TestLargestRequestFits(t *testing.T) {
	for _, name := range cipherNames {
		v := newLab(t, emptyImage(flat), name).login("user1")
		v.sequence = 4e9
		v.do("FS_CREATE elevenbytes", "FS_APPEND elevenbytes 63488|"+text(63488))
	}
}

func TestWrongPasswordOrCipher(t *testing.T) {
	request := []byte("FS_SESSION 0 0\x00")
	for _, serverCipher := range cipherNames {
		l := newLab(t, emptyImage(flat), serverCipher)
		for _, clientCipher := range cipherNames {
			password, reason := "password1", "wrong password, or the request is damaged or not "+serverCipher
			if clientCipher == serverCipher {
				password = "password2"
			} else if clientCipher == "CLEAR" {
				reason = "request is CLEAR but this server uses " + serverCipher
			}
			l.refuses(frame("user1", ciphers[clientCipher]("user1", password).seal(request, nil)), reason)
		}
	}
}

// This is the weakness that the comment on aesKey claims, and GCM's answer to it.
func TestSplicing(t *testing.T) {
	for name, wantDeleted := range map[string]bool{"AES": true, "GCM": false} {
		l := newLab(t, emptyImage(tree), name)
		v := l.login("user1")
		v.do("FS_CREATE /draft-old f", "FS_CREATE /draft-new f")
		k := l.s.accounts["user1"].key()
		recorded := k.seal([]byte(message("FS_DELETE /draft-new", strings.Repeat("7", len(v.session)), 3)), nil)
		inFlight := k.seal([]byte(message("FS_DELETE /draft-old", v.session, 3)), nil)
		copy(inFlight[len(inFlight)-16:], recorded[len(recorded)-16:])
		roundTrip(t, l.address, frame("user1", inFlight))
		equal(t, name+": the splice deleted draft-new", !strings.Contains(l.login("user1").do("FS_LIST /"), "new"), wantDeleted)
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
	equal(t, "different pieces under AES", len(aesPieces), 3)
	equal(t, "different pieces under GCM", len(gcmPieces), 10)
}

func TestGCMDetectsAnyChange(t *testing.T) {
	k := newGCMKey("user1", "password1")
	sealed := k.seal([]byte(blockOf("a")), nil)
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		if _, ok := k.open(changed, nil); ok {
			t.Fatalf("opens with byte %d changed", i)
		}
	}
}

func TestResponseIsBoundToRequest(t *testing.T) {
	l := newLab(t, emptyImage(flat), "GCM")
	k := l.s.accounts["user1"].key()
	first, second := k.seal([]byte("FS_SESSION 0 0\x00"), nil), k.seal([]byte("FS_SESSION 0 0\x00"), nil)
	_, response, _ := bytes.Cut(roundTrip(t, l.address, frame("user1", first)), []byte{0})
	_, ok := k.open(response, first)
	equal(t, "opens for its own request", ok, true)
	_, ok = k.open(response, second)
	equal(t, "opens for another request with the same text", ok, false)
	l.refuses(frame("user1", response), "wrong password") // nor is it a request
}

func TestReplayAfterRestart(t *testing.T) {
	for name, wantListing := range map[string]string{"AES": "flat\nf 0 a\n", "GCM": "flat\n"} {
		l := newLab(t, emptyImage(flat), name)
		v := l.login("user1")
		hello, create := l.frame("user1", "FS_SESSION 0 0\x00"), l.frame("user1", v.next("FS_CREATE a"))
		roundTrip(t, l.address, create)
		v.do("FS_DELETE a")
		l.refuses(create, "sequence 1 is not above 2")

		l = newLab(t, readFile(t, l.image), name)
		roundTrip(t, l.address, hello)
		roundTrip(t, l.address, create)
		equal(t, name+" after the replay", l.login("user1").do("FS_LIST /"), wantListing)
	}
}

func TestKeyIsMadeOnceWhenNeeded(t *testing.T) {
	var made atomic.Int32
	ciphers["counted"] = func(name, password string) key { made.Add(1); return newAESKey(name, password) }
	defer delete(ciphers, "counted")
	l := newLab(t, emptyImage(flat), "counted")
	equal(t, "keys made at start-up", made.Load(), 0)
	l.login("user1").do("FS_CREATE a")
	equal(t, "keys made after two requests", made.Load(), 1)
}

// ---- Bad input -------------------------------------------------------------

func TestBadHeaders(t *testing.T) {
	l, v := start(t, flat)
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
		"no\nbody\x1b 48\x00":              `unknown user "no\nbody\x1b"`,
	} {
		l.refuses([]byte(header), reason)
	}
	v.do("FS_CREATE a")
}

func TestBadCiphertext(t *testing.T) {
	for _, name := range cipherNames {
		l := newLab(t, emptyImage(flat), name)
		sealed := l.s.accounts["user1"].key().seal([]byte("FS_SESSION 0 0\x00"), nil)
		for n := range len(sealed) {
			l.refuses(frame("user1", sealed[:n]), "damaged")
		}
		l.refuses(frame("user1", append(sealed, 0)), "damaged")
		l.refuses(frame("user1", append(sealed, sealed[:16]...)), "damaged")
	}

	l, _ := start(t, flat)
	ecb := l.s.accounts["user1"].key().(aesKey).ecb
	forge := func(length uint32, rest string, size int) []byte {
		plain := make([]byte, size)
		put32(plain, 0, length)
		copy(plain[4:], rest)
		for piece := range slices.Chunk(plain, 16) {
			ecb.Encrypt(piece, piece)
		}
		return frame("user1", plain)
	}
	const good = "ENCRYPTION CHECKFS_SESSION 0 0\x00"
	equal(t, "the honest one is answered", len(roundTrip(t, l.address, forge(15, good, 48))), 35)
	for _, raw := range [][]byte{
		forge(29, good, 48), forge(1<<32-1, good, 48), forge(15, good, 64),
		forge(15, good+"x", 48), forge(15, "e"+good[1:], 48),
	} {
		l.refuses(raw, "damaged")
	}
}

func TestHangUpAtEveryByte(t *testing.T) {
	l, v := start(t, flat)
	raw := l.frame("user1", v.next("FS_CREATE a"))
	for n := range len(raw) {
		conn := dial(t, l.address)
		conn.Write(raw[:n])
		conn.CloseWrite()
		got, err := io.ReadAll(conn)
		must(t, err)
		equal(t, "response", string(got), "")
		contains(t, l.log.take(), "stops after")
	}
	equal(t, "listing", v.do("FS_LIST /"), "flat\n")
}

func TestByteAtATime(t *testing.T) {
	l, v := start(t, flat)
	near, far := net.Pipe() // unlike TCP, it never joins two writes
	go l.s.handle(far, 1)
	for _, c := range l.frame("user1", v.next("FS_CREATE a")) {
		near.Write([]byte{c})
	}
	io.ReadAll(near)
	equal(t, "listing", v.do("FS_LIST /"), "flat\nf 0 a\n")
}

// A gauge is a reader with nothing to give, which notes the buffer it is offered.
type gauge struct{ offered int }

func (g *gauge) Read(p []byte) (int, error) {
	g.offered = max(g.offered, len(p))
	return 0, io.EOF
}

func TestSizeAloneAllocatesNothing(t *testing.T) {
	l, _ := start(t, flat)
	var g gauge
	_, _, err := l.s.receive(io.MultiReader(strings.NewReader("user1 64000\x00"), &g))
	contains(t, fmt.Sprint(err), "stops after 0 of 64000 bytes")
	if g.offered > 1024 {
		t.Errorf("a %d-byte buffer was waiting for bytes that never came", g.offered)
	}
}

func TestStalledClientsBlockNobody(t *testing.T) {
	l, v := start(t, flat)
	equal(t, "patience", l.s.patience, 30*time.Second)
	for range 100 {
		dial(t, l.address).Write([]byte("user1 64000\x00abc"))
	}
	near, far := net.Pipe() // it has no buffer, so the server's send blocks
	defer near.Close()
	go l.s.handle(far, 1)
	near.Write(l.frame("user1", v.next("FS_CREATE a")))
	near.Read(make([]byte, 1)) // the response has begun, and is read no further
	v.do("FS_DELETE a")
}

func TestStalledClientsAreDropped(t *testing.T) {
	l := newLab(t, emptyImage(flat), "AES", func(s *server) { s.patience = 500 * time.Millisecond })
	l.refuses([]byte("user1"), "timeout")

	conn := dial(t, l.address) // each byte is in time, but the whole is not
	_, err := conn.Write([]byte("user1 64000\x00"))
	for ; err == nil; time.Sleep(5 * time.Millisecond) {
		_, err = conn.Write([]byte{0})
	}
	contains(t, l.log.take(), "of 64000 bytes", "timeout")

	near, far := net.Pipe()
	go l.s.handle(far, 1)
	near.Write(l.frame("user1", "FS_SESSION 0 0\x00"))
	eventually(t, "the send to time out", func() bool { return strings.Contains(l.log.String(), "timeout") })
}

func inUTF16(text string, order binary.AppendByteOrder) string {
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
		"UTF-16 LE":        inUTF16("\uFEFF"+crlf, binary.LittleEndian),
		"UTF-16 BE":        inUTF16("\uFEFF"+crlf, binary.BigEndian),
		"tabs":             strings.ReplaceAll(clean, " ", "\t"),
		"no-break spaces":  strings.ReplaceAll(clean, " ", "\u00a0"),
		"spaces, blanks":   "\n  " + strings.ReplaceAll(clean, "\n", " \n\n\t"),
		"comments":         "# the class\n  #old pw\n# caf\xe9\n" + clean,
		"no final newline": strings.TrimSpace(clean),
	} {
		got, err := readPasswords(strings.NewReader(file), flat)
		must(t, err)
		equal(t, name, fmt.Sprint(got), "map[elevenbytes:fifteen-bytes-1 zoë:p#1]")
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
		_, err := readPasswords(strings.NewReader(file), tree)
		contains(t, fmt.Sprint(err), want)
		equal(t, "the error shows the password", strings.Contains(err.Error(), "secret"), false)
	}
}

// sampleImage has the root's data in block 2 and, with their inode and data blocks,
//
//	flat:  a (1; 3)   b (4)
//	tree:  /d (1; 4)   /d/a (3; 5)   /d/b (6)
func sampleImage(t testing.TB, ed *edition) []byte {
	l, v := start(t, ed)
	if ed == flat {
		v.do("FS_CREATE a", "FS_APPEND a 6|hi\x00\x1b[H", "FS_CREATE b")
	} else {
		v.do("FS_CREATE /d d", "FS_CREATE /d/a f", "FS_WRITEBLOCK /d/a 0|"+blockOf("a"), "FS_CREATE /d/b f")
	}
	return readFile(t, l.image)
}

func TestDamagedImages(t *testing.T) {
	samples := map[*edition][]byte{flat: sampleImage(t, flat), tree: sampleImage(t, tree)}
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
		{tree, 4, 0, "\x00", []string{`"/d"`, `name ""`}},
		{tree, 4, 0, "\x1b/", []string{`"/d"`, `name "\x1b/"`}},
		{tree, 4, 0, "a b", []string{`"/d"`, `name "a b"`}},
		{tree, 4, 0, "b", []string{`"/d"`, `name "b" is there twice`}},
		{tree, 4096, 0, "x", []string{"wrong size: 2097153 bytes"}},
	} {
		at := c.block*blockSize + c.offset
		sample := samples[c.ed]
		damaged := slices.Concat(sample[:at], []byte(c.bytes), sample[min(at+len(c.bytes), len(sample)):])
		path := tempFile(t, damaged)
		contains(t, fails(t, command(t, passwords, "fs", "-disk", path, "127.0.0.1:0")), c.want...)
		contains(t, fails(t, command(t, "", "showfs", "-disk", path)), c.want...)
		equal(t, "the image is untouched", bytes.Equal(readFile(t, path), damaged), true)
	}
}

// ---- Locks -----------------------------------------------------------------

func showingLocks(s *server) { s.showLocks = true }

// A pending is a request that was started and may not have finished.
type pending struct {
	t        testing.TB
	done     chan struct{}
	data     string
	answered bool
}

func (l *lab) begin(request string) *pending {
	v, p := l.login("user1"), &pending{t: l.t, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.data, p.answered = v.try(request)
	}()
	return p
}

func (p *pending) finished() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// ends waits for the request, which must be answered or else refused.
func (p *pending) ends(wantAnswered bool) string {
	p.t.Helper()
	<-p.done
	equal(p.t, "answered", p.answered, wantAnswered)
	return p.data
}

// hold starts a request and stops it inside the nth of its disk I/Os that begin
// with prefix, until resume is called.
func (l *lab) hold(request string, n int, prefix string) (p *pending, resume func()) {
	l.t.Helper()
	var seen atomic.Int32
	gate := make(chan struct{})
	hook := func(io string) {
		if strings.HasPrefix(io, prefix) && int(seen.Add(1)) == n {
			<-gate
		}
	}
	l.spy.hook.Store(&hook)
	p = l.begin(request)
	eventually(l.t, "the request to reach that I/O", func() bool { return int(seen.Load()) >= n || p.finished() })
	equal(l.t, "the request ended without that I/O", p.finished(), false)
	return p, func() { close(gate) }
}

// race starts a request, and returns once it has finished or must wait. The
// string is what it waits for, such as "lock 3 (writing)", or is empty.
func (l *lab) race(request string) (*pending, string) {
	l.log.take()
	p := l.begin(request)
	eventually(l.t, "the request to finish or wait", func() bool {
		return p.finished() || strings.Contains(l.log.String(), "waits for")
	})
	_, rest, _ := strings.Cut(l.log.String(), "waits for ")
	lock, _, _ := strings.Cut(rest, "\n")
	return p, lock
}

// lockLab has these files, shown with their inode blocks. Each holds one block.
//
//	flat:  f (1)   g (4)
//	tree:  /d (1)   /d/f (3)   /d/g (6)   /e (8)
func lockLab(t testing.TB, ed *edition) (*lab, *visitor) {
	l, v := start(t, ed, showingLocks)
	if ed == flat {
		v.do("FS_CREATE f", extendOf(ed, "f", 0, blockOf("f")), "FS_CREATE g", extendOf(ed, "g", 0, blockOf("g")))
	} else {
		v.do("FS_CREATE /d d", "FS_CREATE /d/f f", extendOf(ed, "d/f", 0, blockOf("f")),
			"FS_CREATE /d/g f", extendOf(ed, "d/g", 0, blockOf("g")), "FS_CREATE /e d")
	}
	return l, v
}

// The row's request is held in its last disk I/O while the column's is sent.
// P means that they run in parallel, and w that the second waits. The tables
// follow section 6.3 of each handout. Every cell also opens a session meanwhile.
func TestParallelIfAndOnlyIfSafe(t *testing.T) {
	type row struct{ cells, request string }
	tables := map[*edition][]row{
		flat: {
			{"PwPPwwP", "FS_READ f 0 1"},
			{"wwPPwww", "FS_APPEND f 1|x"},
			{"PPPwwwP", "FS_READ g 0 1"},
			{"PPwwwww", "FS_APPEND g 1|x"},
			{"wwwwwww", "FS_CREATE h"},
			{"wwwwwww", "FS_DELETE f"},
			{"PPPwwwP", "FS_LIST /"}, // held while it reads g's inode
		},
		tree: {
			{"PwwPPwPPP", "FS_READBLOCK /d/f 0"},
			{"wwwPPwPPw", "FS_WRITEBLOCK /d/f 0|" + blockOf("x")},
			{"wwwPPwPPw", "FS_WRITEBLOCK /d/f 1|" + blockOf("x")},
			{"PPPwPPPPw", "FS_WRITEBLOCK /d/g 0|" + blockOf("x")},
			{"wwwwwwPPw", "FS_CREATE /d/h f"},
			{"wwwwwwPPw", "FS_DELETE /d/f"},
			{"PPPPPPwPP", "FS_CREATE /e/h f"},
			{"wwwwwwwww", "FS_CREATE /h f"},
			{"PPPwwwPPP", "FS_LIST /d"}, // held while it reads g's inode
		},
	}
	inBothEditions(t, func(t *testing.T, ed *edition) {
		for _, first := range tables[ed] {
			l, v := lockLab(t, ed)
			l.spy.ios.take()
			v.do(first.request)
			last := len(strings.Fields(l.spy.ios.take()))
			cells := ""
			for _, second := range tables[ed] {
				l, _ := lockLab(t, ed)
				held, resume := l.hold(first.request, last, "")
				other, waitsFor := l.race(second.request)
				resume()
				held.ends(true)
				if waitsFor == "" {
					cells += "P"
					other.ends(true)
				} else {
					cells += "w"
					<-other.done
				}
				l.remount()
			}
			equal(t, fmt.Sprintf("while %.20q is held", first.request), cells, first.cells)
		}
	})
}

func TestFlatAppendsShareTheDirectory(t *testing.T) {
	l, v := lockLab(t, flat)
	first, resume := l.hold("FS_APPEND f 1|1", 1, "w")
	l.spy.ios.take()
	second, waitsFor := l.race("FS_APPEND f 1|2")
	equal(t, "the second waits for", waitsFor, "lock 1 (writing)")
	equal(t, "having read the directory", l.spy.ios.take(), "r2")
	resume()
	first.ends(true)
	second.ends(true)
	equal(t, "both appends", v.do("FS_READ f 512 2"), "12")
}

func TestHandOverHand(t *testing.T) {
	l, v := lockLab(t, tree)
	l.log.take()
	v.do("FS_DELETE /d/f")
	equal(t, "locks", regexp.MustCompile(`connection \d+ `).ReplaceAllString(l.log.take(), ""), `gets lock 0 (reading)
gets lock 1 (writing)
releases lock 0 (reading)
gets lock 3 (writing)
releases lock 3 (writing)
releases lock 1 (writing)`)

	// The root is held while it is searched, but not while /d's inode is read.
	for io, want := range map[string]string{"r2": "lock 0 (writing)", "r1": ""} {
		l, _ := lockLab(t, tree)
		read, resume := l.hold("FS_READBLOCK /d/f 0", 1, io)
		create, waitsFor := l.race("FS_CREATE /h f")
		equal(t, "during "+io+", create waits for", waitsFor, want)
		resume()
		read.ends(true)
		create.ends(true)
	}
}

func TestWaitingWriterIsNotOvertaken(t *testing.T) {
	l, _ := lockLab(t, tree)
	first, resume := l.hold("FS_READBLOCK /d/f 0", 1, "r5")
	write, _ := l.race("FS_WRITEBLOCK /d/f 0|" + blockOf("x"))
	eventually(t, "the writer to join the queue", func() bool {
		if l.s.locks[3].TryRLock() {
			l.s.locks[3].RUnlock()
			return false
		}
		return true
	})
	second, waitsFor := l.race("FS_READBLOCK /d/f 0")
	equal(t, "the second reader waits for", waitsFor, "lock 3 (reading)")
	resume()
	equal(t, "the first reads", first.ends(true), blockOf("f"))
	write.ends(true)
	equal(t, "the second reads", second.ends(true), blockOf("x"))
}

func TestDirectoryDeletedDuringWalk(t *testing.T) {
	l, _ := lockLab(t, tree) // the create gets there first
	create, resume := l.hold("FS_CREATE /e/h f", 1, "r8")
	remove, waitsFor := l.race("FS_DELETE /e")
	equal(t, "delete waits for", waitsFor, "lock 8 (writing)")
	resume()
	create.ends(true)
	remove.ends(false)
	l.remount()

	l, _ = lockLab(t, tree) // the delete does
	remove, resume = l.hold("FS_DELETE /e", 1, "r8")
	create, waitsFor = l.race("FS_CREATE /e/h f")
	equal(t, "create waits for", waitsFor, "lock 0 (reading)")
	resume()
	remove.ends(true)
	create.ends(false)
	l.remount()
}

// A write is queued for /d/f when /d/f is deleted and its inode's block reused.
func TestBlockReusedAsNewInode(t *testing.T) {
	l, v := lockLab(t, tree)
	read, resume := l.hold("FS_READBLOCK /d/f 0", 1, "r5")
	write, _ := l.race("FS_WRITEBLOCK /d/f 0|" + blockOf("x"))
	remove, waitsFor := l.race("FS_DELETE /d/f")
	equal(t, "delete waits, behind the write, for", waitsFor, "lock 1 (writing)")
	resume()
	equal(t, "the read", read.ends(true), blockOf("f"))
	remove.ends(true)
	v.ok("FS_CREATE /new f", "", "r0 r2 w3 sync w2 sync")
	write.ends(true)
	equal(t, "the new file", v.do("FS_LIST /new"), "tree\nf 0 /new\n")
	l.remount()
}

func TestBlocksAreFreedOnlyAfterSync(t *testing.T) {
	l, v := lockLab(t, tree)
	remove, resume := l.hold("FS_DELETE /d/f", 1, "sync") // it will free 3 and 5
	v.ok("FS_CREATE /e/a f", "", "r0 r2 r8 w9 w10 sync w8 sync")
	resume()
	remove.ends(true)
	v.ok("FS_CREATE /e/b f", "", "r0 r2 r8 r10 w3 sync w10 sync")
}

type writerFunc func(line []byte)

func (f writerFunc) Write(line []byte) (int, error) {
	f(line)
	return len(line), nil
}

func TestVictimIsUnlockedBeforeItIsFreed(t *testing.T) {
	l, v := lockLab(t, tree)
	var freeAtUnlock atomic.Int32
	l.s.log.SetOutput(writerFunc(func(line []byte) {
		if bytes.Contains(line, []byte("releases lock 3 ")) {
			freeAtUnlock.Store(int32(freeBlocks(l.s)))
		}
	}))
	before := freeBlocks(l.s)
	v.do("FS_DELETE /d/f")
	equal(t, "free blocks when the victim is unlocked", int(freeAtUnlock.Load()), before)
}

// The race window in the free list is too short to hit reliably, so check
// directly that it waits for its mutex. A slow machine cannot make this fail.
func TestFreeListTakesItsMutex(t *testing.T) {
	var f freeList
	f.mu.Lock()
	done := make(chan string, 2)
	go func() { f.allocate(1); done <- "allocate" }()
	go func() { f.release([]blockNum{9}); done <- "release" }()
	select {
	case name := <-done:
		t.Error(name + " ran while the mutex was held")
	case <-time.After(50 * time.Millisecond):
	}
	f.mu.Unlock()
}

// Sockets and files order goroutines enough to hide a missing mutex, so this
// test calls the sessions, the free list and the trace with nothing in between.
func TestSharedTables(t *testing.T) {
	l, _ := start(t, flat)
	acct, trace := l.s.accounts["user1"], &tracer{out: io.Discard}
	const clients, rounds = 4, 20000
	var spent [rounds + 1]atomic.Int32
	var holders [diskBlocks]atomic.Int32
	var wg sync.WaitGroup
	for range clients {
		wg.Add(1)
		go func() {
			defer wg.Done()
			for n := uint32(1); n <= rounds; n++ {
				if acct.spend(0, n) == nil && spent[n].Add(1) > 1 {
					t.Errorf("sequence %d was accepted twice", n)
				}
				l.s.openSession(acct, 0)
				trace.event("close %d", n)
				got, err := l.s.free.allocate(1)
				if err != nil || holders[got[0]].Add(1) > 1 {
					t.Errorf("block %v was given out twice, or none was: %v", got, err)
					return
				}
				holders[got[0]].Add(-1)
				l.s.free.release(got)
			}
		}()
	}
	wg.Wait()
	equal(t, "sessions", len(acct.sessions), 1+clients*rounds)
	equal(t, "trace lines", trace.count, clients*rounds)
}

// A tearing is a device that pauses half way through each write, which leaves
// room for any request that the locks fail to keep out.
type tearing struct{ device }

func (d tearing) WriteAt(p []byte, offset int64) (int, error) {
	d.device.WriteAt(p[:blockSize/2], offset)
	time.Sleep(50 * time.Microsecond)
	return d.device.WriteAt(p, offset)
}

// Every write is a block of one letter, so a torn read shows. Each client adds a
// block a turn to a lasting file, so a lost write shows. In between, all clients
// fight over a few other names.
func TestStress(t *testing.T) {
	inBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := start(t, ed, func(s *server) { s.disk.device = tearing{s.disk.device} })
		v.do(createOf(ed, "shared"))
		const clients, turns = 12, 10
		var wg sync.WaitGroup
		var ready [turns]sync.WaitGroup // all start each turn together, so their writes collide
		for turn := range turns {
			ready[turn].Add(clients)
		}
		for c := range clients {
			v, lasting := l.login("user1"), "shared"
			if ed == tree { // it has no append, so each client keeps to a file of its own
				lasting = fmt.Sprint("own", c)
				v.do(createOf(ed, lasting))
			}
			rng, mine := rand.New(rand.NewPCG(2, uint64(c))), blockOf(string(rune('a'+c)))
			wg.Add(1)
			go func() {
				defer wg.Done()
				for turn := range turns {
					ready[turn].Done()
					ready[turn].Wait()
					if _, answered := v.try(extendOf(ed, lasting, turn, mine)); !answered {
						t.Errorf("client %d: write %d was refused", c, turn)
					}
					for range 20 {
						request := randomRequest(ed, rng, mine)
						data, answered := v.try(request)
						if answered && strings.HasPrefix(request, "FS_READ") && data != blockOf(data[:1]) {
							t.Errorf("%s: torn read %q", request, data)
						}
					}
				}
			}()
		}
		wg.Wait()
		l.remount()
		stored := ""
		for path, contents := range newMemory(readFile(t, l.image)).files() {
			if path == "/shared" || strings.HasPrefix(path, "/own") {
				stored += contents
			}
		}
		for c := range clients {
			equal(t, fmt.Sprint("blocks kept for client ", c), strings.Count(stored, blockOf(string(rune('a'+c)))), turns)
		}
	})
}

func randomRequest(ed *edition, rng *rand.Rand, block string) string {
	if ed == flat {
		return fmt.Sprintf([]string{
			"FS_CREATE %s", "FS_DELETE %s", "FS_LIST %s", "FS_APPEND %s 512|" + block, "FS_READ %s 0 512", "FS_READ %s 512 512",
		}[rng.IntN(6)], []string{"x", "y", "z"}[rng.IntN(3)])
	}
	return fmt.Sprintf([]string{
		"FS_CREATE %s f", "FS_CREATE %s d", "FS_DELETE %s", "FS_DELETE %s", "FS_LIST %s",
		"FS_WRITEBLOCK %s 0|" + block, "FS_WRITEBLOCK %s 1|" + block, "FS_READBLOCK %s 0",
	}[rng.IntN(8)], []string{"/x", "/y", "/x/x", "/x/y", "/y/x", "/x/x/x"}[rng.IntN(6)])
}

// ---- Crashes ---------------------------------------------------------------

// A memory is a device that knows what a power failure would leave: the blocks
// as of the last sync, and any subset of the writes since.
type memory struct {
	blocks     [][]byte // never changed in place, so copies may share them
	synced     [][]byte
	unsynced   []int // a block that is written twice counts as lost or kept once
	afterWrite func()
}

func newMemory(image []byte) *memory {
	return memoryOf(slices.Collect(slices.Chunk(image, blockSize)))
}

func memoryOf(blocks [][]byte) *memory {
	return &memory{blocks: slices.Clone(blocks), synced: slices.Clone(blocks)}
}

func (m *memory) image() []byte { return slices.Concat(m.blocks...) }

func (m *memory) ReadAt(p []byte, offset int64) (int, error) {
	return copy(p, m.blocks[offset/blockSize]), nil
}

func (m *memory) WriteAt(p []byte, offset int64) (int, error) {
	at := int(offset / blockSize)
	m.blocks[at], m.unsynced = bytes.Clone(p), append(m.unsynced, at)
	if m.afterWrite != nil {
		m.afterWrite()
	}
	return len(p), nil
}

func (m *memory) Sync() error {
	for _, at := range m.unsynced {
		m.synced[at] = m.blocks[at]
	}
	m.unsynced = nil
	return nil
}

// wrecks returns every disk that a power failure at this moment could leave.
func (m *memory) wrecks() (all []*memory) {
	for kept := range 1 << len(m.unsynced) {
		wreck := &memory{blocks: slices.Clone(m.synced)}
		for i, at := range m.unsynced {
			if kept>>i&1 == 1 {
				wreck.blocks[at] = m.blocks[at]
			}
		}
		all = append(all, wreck)
	}
	return all
}

// files decodes a sound image without the server's help. It maps each path to
// its contents, or to "directory". A filler file is reduced to its checksum.
func (m *memory) files() map[string]string {
	isTree, found := string(m.blocks[0][:2]) == "d\x00", map[string]string{}
	word := func(b []byte) int { return int(binary.LittleEndian.Uint32(b)) }
	var visit func(path string, inode []byte)
	visit = func(path string, inode []byte) {
		size, entrySize, isDir := word(inode[12:]), 16, path == ""
		if isTree {
			size, entrySize, isDir = size*512, 64, inode[0] == 'd'
		}
		data, sum := []byte(nil), uint32(0)
		for i := 0; i*512 < size; i++ {
			piece := m.blocks[word(inode[16+4*i:])][:min(512, size-i*512)]
			if strings.HasPrefix(path, "/fill") {
				sum = crc32.Update(sum, crc32.IEEETable, piece)
			} else {
				data = append(data, piece...)
			}
		}
		found[path] = string(data)
		if sum != 0 {
			found[path] = fmt.Sprint(sum)
		}
		if isDir {
			found[path] = "directory"
			for e := range slices.Chunk(data, entrySize) {
				if at := word(e[entrySize-4:]); at != 0 {
					visit(path+"/"+string(e[:bytes.IndexByte(e, 0)]), m.blocks[at])
				}
			}
		}
	}
	visit("", m.blocks[0])
	return found
}

// apply changes files as an answered request should have.
func apply(files map[string]string, request string) {
	text, data, _ := strings.Cut(request, "|")
	fields := append(strings.Fields(text), "")
	path := "/" + strings.TrimPrefix(fields[1], "/")
	switch fields[0] {
	case "FS_CREATE":
		files[path] = map[string]string{"d": "directory"}[fields[2]]
	case "FS_DELETE":
		delete(files, path)
	case "FS_APPEND":
		files[path] += data
	case "FS_WRITEBLOCK":
		n, _ := strconv.Atoi(fields[2])
		old := files[path]
		files[path] = old[:n*512] + data + old[min(len(old), (n+1)*512):]
	}
}

// crashStart returns a disk to crash. On the boundary, a fills its last block
// and the directory's last block is full. Nearly full has three blocks free.
func crashStart(t *testing.T, ed *edition, name string) *memory {
	m := newMemory(emptyImage(ed))
	s, err := mounted(m, "AES")
	must(t, err)
	if name == "empty" {
		return m
	}
	requests := []string{createOf(ed, "a"), extendOf(ed, "a", 0, blockOf("a"))}
	for i := 1; name == "boundary" && i < entriesPerBlock(ed); i++ {
		requests = append(requests, createOf(ed, fmt.Sprint("pad", i)))
	}
	for _, request := range requests {
		_, err := direct(s, request)
		must(t, err)
	}
	if name == "nearly full" {
		fill(t, s, 3)
	}
	return m
}

// crashDuringLast runs requests on a copy of start, and fails the power after
// each write of the last one. It reports whether that one was answered.
func crashDuringLast(t *testing.T, start *memory, requests []string) (answered bool) {
	m := memoryOf(start.blocks)
	s, err := mounted(m, "AES")
	must(t, err)
	last := requests[len(requests)-1]
	for _, request := range requests[:len(requests)-1] {
		direct(s, request)
	}
	before := m.files()
	after := maps.Clone(before)
	var during []*memory
	m.afterWrite = func() { during = append(during, m.wrecks()...) }
	if _, err := direct(s, last); err == nil {
		apply(after, last)
		answered = true
	}

	for i, wreck := range slices.Concat(during, m.wrecks()) {
		if _, err := mounted(wreck, "AES"); err != nil {
			t.Fatalf("%.24q: a crash damages the image: %v", requests, err)
		}
		got := wreck.files()
		if i < len(during) && !maps.Equal(got, before) && !maps.Equal(got, after) {
			t.Fatalf("%.24q: a crash leaves neither the old state nor the new", requests)
		}
		if i >= len(during) && !maps.Equal(got, after) {
			t.Fatalf("%.24q: a crash after the response loses the change", requests)
		}
	}
	return answered
}

// After CrashMonkey: every sequence of up to three operations from each start.
func TestCrashes(t *testing.T) {
	operations := map[*edition][]string{
		flat: {
			"FS_CREATE a", "FS_CREATE b", "FS_DELETE a", "FS_DELETE b",
			"FS_APPEND a 100|" + text(100), "FS_APPEND a 1000|" + text(1000), "FS_APPEND b 512|" + blockOf("b"),
		},
		tree: {
			"FS_CREATE /a f", "FS_CREATE /d d", "FS_CREATE /d/b f", "FS_DELETE /a", "FS_DELETE /d", "FS_DELETE /d/b",
			"FS_WRITEBLOCK /a 0|" + blockOf("0"), "FS_WRITEBLOCK /a 1|" + blockOf("1"), "FS_WRITEBLOCK /d/b 0|" + blockOf("b"),
		},
	}
	inBothEditions(t, func(t *testing.T, ed *edition) {
		t.Parallel()
		for _, name := range []string{"empty", "boundary", "nearly full"} {
			start, answered := crashStart(t, ed, name), map[string]bool{}
			var extend func(sofar []string)
			extend = func(sofar []string) {
				for _, request := range operations[ed] {
					requests := append(slices.Clone(sofar), request)
					if crashDuringLast(t, start, requests) {
						answered[request] = true
					}
					if len(requests) < 3 {
						extend(requests)
					}
				}
			}
			extend(nil)
			if len(answered) < len(operations[ed])-1 { // /d/b's block may not fit
				t.Errorf("%s: only %d of the operations were ever answered", name, len(answered))
			}
		}
	})
}

func TestSyncAtMountAndNosync(t *testing.T) {
	l, v := start(t, tree, func(s *server) { s.disk.nosync = true })
	equal(t, "I/Os to mount", l.spy.ios.take(), "sync r0")
	v.ok("FS_CREATE /a f", "", "r0 w1 w2 w0")
}

// A failing is a device whose reads, writes or syncs fail.
type failing struct {
	device
	op string
}

func (f failing) err(op string) error {
	if op == f.op {
		return syscall.EIO
	}
	return nil
}

func (f failing) ReadAt(p []byte, at int64) (int, error) {
	f.device.ReadAt(p, at)
	return len(p), f.err("read")
}
func (f failing) WriteAt(p []byte, _ int64) (int, error) { return len(p), f.err("write") }
func (f failing) Sync() error                            { return f.err("sync") }

func runFailingDisk(op string) {
	s, err := mounted(newMemory(emptyImage(tree)), "AES")
	check(err)
	s.disk.device = failing{s.disk.device, op}
	direct(s, "FS_CREATE /a f")
}

func TestDiskFailureStopsTheServer(t *testing.T) {
	for op, want := range map[string]string{"read": "read block 0", "write": "write block 1", "sync": "sync"} {
		cmd := exec.Command(os.Args[0])
		cmd.Env = append(os.Environ(), "FS_TEST_ROLE="+op)
		contains(t, fails(t, cmd), "stopping: cannot "+want, "input/output error")
	}
}

// ---- Programs --------------------------------------------------------------

var buildPrograms = sync.OnceValue(func() error {
	for _, name := range []string{"fs", "createfs", "showfs"} {
		os.Stat(name + ".go") // so that go test's cache knows that it matters
		if out, err := exec.Command("go", "build", "-o", programDir, name+".go").CombinedOutput(); err != nil {
			return fmt.Errorf("building %s: %v\n%s", name, err, out)
		}
	}
	return nil
})

// command prepares a program to run in an empty folder, with FS_CRYPT=AES.
func command(t testing.TB, stdin, name string, args ...string) *exec.Cmd {
	must(t, buildPrograms())
	ctx, cancel := context.WithTimeout(context.Background(), hang)
	if _, isBenchmark := t.(*testing.B); isBenchmark {
		ctx = context.WithoutCancel(ctx)
	}
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, filepath.Join(programDir, name), args...)
	cmd.Dir, cmd.Stdin, cmd.Env = t.TempDir(), strings.NewReader(stdin), []string{"FS_CRYPT=AES"}
	return cmd
}

func withEnv(cmd *exec.Cmd, settings ...string) *exec.Cmd {
	cmd.Env = append(cmd.Env, settings...)
	return cmd
}

func run(t testing.TB, cmd *exec.Cmd, wantStatus int) (stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != wantStatus {
		t.Fatalf("%q: %v, but want exit status %d\n%s", cmd.Args[1:], err, wantStatus, errs.String())
	}
	return out.String(), errs.String()
}

// succeeds returns standard output, and fails returns standard error.
func succeeds(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	stdout, _ := run(t, cmd, 0)
	return stdout
}

func fails(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	_, stderr := run(t, cmd, 1)
	return stderr
}

// A daemon is a server process. Its standard output goes to a file.
type daemon struct {
	*exec.Cmd
	address, stdout string
	stderr          record
}

func launch(t testing.TB, cmd *exec.Cmd) *daemon {
	t.Helper()
	d := &daemon{Cmd: cmd, stdout: tempFile(t, nil)}
	out, err := os.Create(d.stdout)
	must(t, err)
	defer out.Close()
	cmd.Stdout, cmd.Stderr = out, &d.stderr
	must(t, cmd.Start())
	t.Cleanup(d.stop)
	portLine := regexp.MustCompile(`\n@@@ port (\d+)\n`)
	eventually(t, "the port line", func() bool {
		if port := portLine.FindSubmatch(readFile(t, d.stdout)); port != nil {
			d.address = "127.0.0.1:" + string(port[1])
		}
		return d.address != ""
	})
	return d
}

func (d *daemon) stop() {
	d.Process.Kill()
	d.Wait()
}

func serverCommand(t testing.TB, image string, flags ...string) *exec.Cmd {
	return command(t, passwords, "fs", slices.Concat([]string{"-disk", image}, flags, []string{"127.0.0.1:0"})...)
}

// A person runs the client as user1.
type person struct {
	t                   testing.TB
	address, cipherName string
}

func newPerson(t testing.TB, address, cipherName string) person {
	return person{t, address, cipherName}
}

func (p person) command(stdin string, args ...string) *exec.Cmd {
	cmd := command(p.t, stdin, "fs", append([]string{"client", p.address, "user1"}, args...)...)
	return withEnv(cmd, "FS_PASSWORD=password1", "FS_CRYPT="+p.cipherName)
}

func (p person) ok(stdin string, args ...string) string {
	p.t.Helper()
	return succeeds(p.t, p.command(stdin, args...))
}

func (p person) fails(stdin string, args ...string) string {
	p.t.Helper()
	return fails(p.t, p.command(stdin, args...))
}

// spareLogin returns a setting of USER, and the default image that goes with it.
func spareLogin(t *testing.T) (setting, image string) {
	login := fmt.Sprintf("test%d%s", os.Getpid(), t.Name())
	image = "/tmp/fs_tmp." + login + ".disk"
	t.Cleanup(func() { os.Remove(image) })
	return "USER=" + login, image
}

func TestFirstRun(t *testing.T) {
	login, image := spareLogin(t)
	contains(t, fails(t, withEnv(command(t, "", "showfs"), login)), "does not exist")
	cmd := command(t, string(readFile(t, "passwords.example")), "fs", "127.0.0.1:0")
	cmd.Env = []string{login}
	d := launch(t, cmd)
	p := newPerson(t, strings.TrimPrefix(d.address, "127.0.0.1:"), "")
	p.ok("hello\n", "put", "notes")
	equal(t, "get", p.ok("", "get", "notes"), "hello\n")
	d.stop()
	equal(t, "log", d.stderr.take(),
		fmt.Sprintf("fs: created an empty flat image at %q\nfs: serving %[1]q: flat edition, GCM cipher", image))
	info, err := os.Stat(image)
	must(t, err)
	equal(t, "mode", info.Mode(), 0o600)

	stdout, stderr := run(t, withEnv(exec.Command("go", "run", "showfs.go"), append(os.Environ(), login)...), 0)
	equal(t, "dump", stdout, "entry 0: file notes, owner user1, size 6, inode block 1\ndata disk blocks: 3 \nhello\n\n")
	contains(t, stderr, "showfs: flat edition, 1 files, 4092 blocks free\n")
	succeeds(t, withEnv(command(t, "", "createfs"), login))
	equal(t, "dump after createfs", succeeds(t, withEnv(command(t, "", "showfs"), login)), "")
}

func TestBadStarts(t *testing.T) {
	image := tempFile(t, emptyImage(flat))
	contains(t, fails(t, withEnv(serverCommand(t, image), "FS_CRYPT=aes")), `FS_CRYPT is "aes", but must be`)
	contains(t, fails(t, command(t, "", "fs", "-disk", image, "127.0.0.1:0")), "no users")
	contains(t, fails(t, command(t, passwords, "fs", "127.0.0.1:0", "-quiet")), "flags go before the port")
	contains(t, fails(t, command(t, passwords, "fs", "-disk", image, "127.0.0.1:99999")), "invalid port")
	contains(t, fails(t, serverCommand(t, tempFile(t, nil))), "wrong size: 0 bytes")
	contains(t, fails(t, serverCommand(t, filepath.Join(t.TempDir(), "no", "image"))), "cannot create the image")
}

func TestImageGuards(t *testing.T) {
	login, image := spareLogin(t)
	sample := sampleImage(t, tree)
	refusedBy := func(reason string, programs ...string) {
		t.Helper()
		for _, name := range programs {
			cmd := withEnv(command(t, passwords, name), login)
			if name == "fs" {
				cmd.Args = append(cmd.Args, "127.0.0.1:0")
			}
			contains(t, fails(t, cmd), reason)
		}
		equal(t, "the image is untouched", bytes.Equal(readFile(t, image), sample), true)
	}
	must(t, os.Symlink(tempFile(t, sample), image))
	refusedBy("is a symbolic link", "fs", "createfs", "showfs")

	must(t, os.Remove(image))
	must(t, os.WriteFile(image, sample, 0o600))
	d := launch(t, serverCommand(t, image))
	refusedBy("in use", "fs", "createfs")
	succeeds(t, withEnv(command(t, "", "showfs"), login))
	d.stop()

	if os.Chown(image, os.Geteuid()+1, -1) != nil {
		t.Skip("only root can make another user's file")
	}
	refusedBy("belongs to another user", "fs", "createfs", "showfs")
}

func TestOutOfDescriptors(t *testing.T) {
	cmd := serverCommand(t, tempFile(t, emptyImage(flat)))
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `ulimit -n 20 && exec "$@"`, "sh"}, cmd.Args...)
	d := launch(t, cmd)
	var stalled []net.Conn
	for range 30 {
		stalled = append(stalled, dial(t, d.address))
	}
	eventually(t, "the pause", func() bool { return strings.Contains(d.stderr.String(), "too many open files") })
	for _, conn := range stalled {
		conn.Close()
	}
	equal(t, "the next request", newPerson(t, d.address, "AES").ok("", "send", "FS_SESSION 0 0"), "0 0\n")
}

func TestQuietAndLocksFlags(t *testing.T) {
	d := launch(t, serverCommand(t, tempFile(t, emptyImage(flat)), "-quiet", "-locks", "-nosync"))
	newPerson(t, d.address, "AES").ok("", "ls")
	d.stop()
	equal(t, "@@@ lines", strings.Count(string(readFile(t, d.stdout)), "@@@"), 1)
	contains(t, d.stderr.take(), "fs: connection 2 gets lock 0 (reading)\nfs: connection 2 releases lock 0 (reading)")
}

// With I/Os of an hour each: mounting is not slowed, and two I/Os overlap.
func TestSlowFlag(t *testing.T) {
	d := launch(t, serverCommand(t, tempFile(t, emptyImage(tree)), "-slow", "1h"))
	p, k := newPerson(t, d.address, "AES"), newAESKey("", "password1")
	for session := range 2 {
		p.ok("", "send", "FS_SESSION 0 0")
		dial(t, d.address).Write(frame("user1", k.seal(fmt.Appendf(nil, "FS_LIST %d 1 /\x00", session), nil)))
	}
	count := func(event string) int { return strings.Count(string(readFile(t, d.stdout)), event) }
	eventually(t, "both reads to begin", func() bool { return count("disk_readblock") == 3 })
	equal(t, "connections closed", count("close"), 2)
}

func TestCrashFlag(t *testing.T) {
	for writes, want := range map[string]string{"1": "0 files", "2": "0 files", "3": "1 files"} {
		image := tempFile(t, emptyImage(flat))
		d := launch(t, serverCommand(t, image, "-crash", writes))
		newPerson(t, d.address, "AES").fails("", "put", "a")
		d.Wait()
		contains(t, d.stderr.take(), "crashing after disk write "+writes)
		equal(t, "writes", fmt.Sprint(strings.Count(string(readFile(t, d.stdout)), "disk_writeblock")), writes)
		_, summary := run(t, command(t, "", "showfs", "-disk", image), 0)
		contains(t, summary, want)
	}
}

func TestClientOnFlat(t *testing.T) {
	l, v := start(t, flat)
	p := newPerson(t, l.address, "AES")
	p.ok(text(1000), "put", "/a")
	p.ok("more", "append", "a")
	p.ok("", "put", "empty")
	contains(t, p.fails("other", "put", "a"), "put never overwrites")
	contains(t, p.fails(text(63489), "put", "big"), "room for 63488 bytes")
	contains(t, p.fails(text(62485), "append", "a"), "room for 62484 bytes")
	contains(t, p.fails("", "mkdir", "d"), "a flat image has no directories")
	contains(t, p.fails("", "put", "a b"), `name "a b" holds ' '`)
	contains(t, p.fails("", "get", "missing"), "refused, or the server stopped; its log says why")
	equal(t, "get", p.ok("", "get", "/a"), text(1000)+"more")
	equal(t, "get", p.ok("", "get", "empty"), "")
	equal(t, "ls", p.ok("", "ls"), "f 1004 a\nf 0 empty\n")

	v.do("FS_CREATE /a", "FS_APPEND /a 5|slash") // now the slash matters
	equal(t, "get", p.ok("", "get", "/a"), "slash")
	p.ok("", "rm", "/a")
	equal(t, "ls", p.ok("", "ls", "a"), "f 1004 a\n")
}

// FS_LIST takes "/" for the root, so this file's size is among the others'.
func TestClientOnFileNamedSlash(t *testing.T) {
	l, v := start(t, flat)
	p := newPerson(t, l.address, "AES")
	v.do("FS_CREATE a", "FS_APPEND a 1|a", "FS_CREATE /", "FS_APPEND / 5|slash")
	equal(t, "get, when it is listed last", p.ok("", "get", "/"), "slash")
	v.do("FS_CREATE z")
	equal(t, "get, when it is not", p.ok("", "get", "/"), "slash")
}

func TestClientOnTree(t *testing.T) {
	l, _ := start(t, tree)
	p := newPerson(t, l.address, "AES")
	p.ok("", "mkdir", "d/")
	p.ok("", "put", "d/d")
	contains(t, p.fails("", "get", "d"), "is a directory")
	_, stderr := run(t, p.command(text(1024), "put", "d/f"), 0)
	equal(t, "notice for whole blocks", stderr, "")
	_, stderr = run(t, p.command("end", "append", "/d/f"), 0)
	contains(t, stderr, "padded with 509 zero bytes")
	equal(t, "get", p.ok("", "get", "d/f"), text(1024)+"end"+strings.Repeat("\x00", 509))
	contains(t, p.fails("", "rm", "d"), "refused")

	fill(t, l.s, 3)
	contains(t, p.fails(text(2000), "put", "d/g"), "after 1024 of 2000 bytes", "removing the unfinished file")
	equal(t, "ls", p.ok("", "ls", "/d"), "f 0 d\nf 1536 f\n")
}

func TestClientSend(t *testing.T) {
	p := newPerson(t, newLab(t, emptyImage(flat), "CLEAR").address, "CLEAR")
	equal(t, "session", p.ok("", "send", "FS_SESSION 0 0"), "0 0\n")
	equal(t, "create", p.ok("ignored", "send", "FS_CREATE 0 1 a"), "0 1\n")
	equal(t, "append", p.ok("a\x00c", "send", "FS_APPEND 0 2 a 3"), "0 2\n")
	equal(t, "read", p.ok("", "send", "FS_READ 0 3 a 0 3"), "0 3\na\x00c")
	contains(t, p.fails("", "send", "FS_READ 0 3 a 0 3"), "refused")
}

func TestClientFailures(t *testing.T) {
	l, _ := start(t, flat)
	p := newPerson(t, l.address, "AES")
	contains(t, fails(t, withEnv(p.command("", "ls"), "FS_PASSWORD=guess")), "wrong user, password or cipher")
	contains(t, fails(t, withEnv(p.command("", "ls"), "FS_CRYPT=CLEAR")), "wrong user, password or cipher (CLEAR here)")
	contains(t, fails(t, withEnv(p.command("", "ls"), "FS_PASSWORD=")), "set FS_PASSWORD")
	contains(t, p.fails("", "cat", "a"), "usage:")
	contains(t, p.fails("", "get"), "usage:")

	impostor, err := listen("127.0.0.1:0")
	must(t, err)
	p.address = impostor.Addr().String()
	for response, want := range map[string]string{
		"3\x00abc":        "damaged or forged",
		"99999999999\x00": "size is not a plain number",
		"32\x00" + string(newAESKey("", "password1").seal([]byte("0 9\x00"), nil)): "answers some other request",
	} {
		go func() {
			if conn, err := impostor.Accept(); err == nil {
				l.s.receive(conn)
				conn.Write([]byte(response))
				conn.Close()
			}
		}()
		contains(t, p.fails("", "ls"), want)
	}
	impostor.Close()
	contains(t, p.fails("", "ls"), "nobody is listening")
}

// terminal opens a pseudo-terminal: a program gets tty, and the test reads screen.
func terminal(t *testing.T) (screen, tty *os.File) {
	if runtime.GOOS != "linux" {
		t.Skip("opens a terminal the Linux way")
	}
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	const unlock, getNumber = 0x40045431, 0x80045430 // TIOCSPTLCK, TIOCGPTN
	var n uint32
	syscall.Syscall(syscall.SYS_IOCTL, screen.Fd(), unlock, uintptr(unsafe.Pointer(&n)))
	syscall.Syscall(syscall.SYS_IOCTL, screen.Fd(), getNumber, uintptr(unsafe.Pointer(&n)))
	tty, err = os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	t.Cleanup(func() { screen.Close(); tty.Close() })
	return screen, tty
}

func TestOnATerminal(t *testing.T) {
	shown := func(cmd *exec.Cmd) string {
		screen, tty := terminal(t)
		cmd.Stdout = tty
		must(t, cmd.Run())
		tty.Close()
		out, _ := io.ReadAll(screen)
		return strings.ReplaceAll(string(out), "\r\n", "\n")
	}
	l, v := start(t, flat)
	v.do("FS_CREATE é\x1b[H", "FS_APPEND é\x1b[H 11|\t\u009b\xff\n\x00\x00\x00\x00\x00z")
	p := newPerson(t, l.address, "AES")
	equal(t, "ls", shown(p.command("", "ls")), "f 11 é·[H\n")
	equal(t, "get", shown(p.command("", "get", "é\x1b[H")), "\t··\n·····z")
	contains(t, shown(command(t, "", "showfs", "-disk", l.image)), `file é\x1b[H,`, "\t"+`\xc2\x9b\xff`+"\n"+`\x00{5}z`)

	screen, tty := terminal(t)
	cmd := serverCommand(t, tempFile(t, emptyImage(flat)))
	cmd.Stdin = tty
	screen.WriteString("\x04") // Ctrl-D
	contains(t, fails(t, cmd), `"< passwords"`)
}

var sampleDump = strings.ReplaceAll(`/ (type d) (inode block 0)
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
`+blockOf("a")+`

/d/b (type f) (inode block 6)
	owner: user1
	size: 0
	data disk blocks:_


4089 disk blocks free
`, "_", " ")

func TestShowfs(t *testing.T) {
	image := tempFile(t, sampleImage(t, flat))
	equal(t, "flat dump", succeeds(t, command(t, "", "showfs", "-disk", image)),
		"entry 0: file a, owner user1, size 6, inode block 1\ndata disk blocks: 3 \nhi\x00\x1b[H\n"+
			"entry 1: file b, owner user1, size 0, inode block 4\ndata disk blocks: \n\n")

	raw := sampleImage(t, tree)
	equal(t, "tree dump", succeeds(t, command(t, "", "showfs", "-disk", tempFile(t, raw))), sampleDump)
	put32(raw, 3*512+16, 130) // move /d/a's data
	dots := func(n int) string { return strings.Repeat(".", n) }
	equal(t, "map", succeeds(t, command(t, "", "showfs", "-map", "-disk", tempFile(t, raw))),
		"   0  RDdFd.F"+dots(57)+"\n  64  "+dots(64)+"\n 128  ..f"+dots(61)+"\n 192  (61 free rows)\n"+
			"R root  D directory inode  d directory data  F file inode  f file data  . free\n")
}

func TestCreatefs(t *testing.T) {
	image := filepath.Join(t.TempDir(), "image")
	succeeds(t, command(t, "", "createfs", "-disk", image, "-tree"))
	equal(t, "empty tree", succeeds(t, command(t, "", "showfs", "-disk", image)),
		"/ (type d) (inode block 0)\n\towner: \n\tsize: 0\n\tdata disk blocks: \n\n4095 disk blocks free\n")
	info, err := os.Stat(image)
	must(t, err)
	equal(t, "mode", info.Mode(), 0o600)

	for _, ed := range []*edition{flat, tree} {
		old := tempFile(t, sampleImage(t, ed))
		succeeds(t, command(t, "", "createfs", "-disk", old))
		equal(t, "after replacing", newLab(t, readFile(t, old), "AES").login("user1").do("FS_LIST /"), "flat\n")
	}
	for _, precious := range [][]byte{[]byte("my thesis"), noise()} {
		path := tempFile(t, precious)
		contains(t, fails(t, command(t, "", "createfs", "-disk", path)), "not an image")
		equal(t, "the file is untouched", bytes.Equal(readFile(t, path), precious), true)
	}
}

func TestDumpRoundTrip(t *testing.T) {
	l, v := start(t, tree)
	for i := range 20 {
		v.do(fmt.Sprintf("FS_CREATE /%d,\xff\x1b(é) f", i))
	}
	v.do("FS_DELETE /3,\xff\x1b(é)", "FS_CREATE /d d", "FS_CREATE /d/dump f", "FS_DELETE /9,\xff\x1b(é)",
		extendOf(tree, "d/dump", 0, sampleDump[:512]), extendOf(tree, "d/dump", 1, "\r\n"+text(508)+"\n\r"))
	dump := succeeds(t, command(t, "", "showfs", "-disk", l.image))

	for _, c := range []struct{ given, want string }{
		{dump, dump},
		{"\uFEFF" + strings.ReplaceAll(sampleDump, "\n", "\r\n"), sampleDump}, // its data has no line ends
		{strings.TrimSpace(strings.ReplaceAll(sampleDump, " \n", "\n")), sampleDump},
	} {
		image := filepath.Join(t.TempDir(), "image")
		succeeds(t, command(t, "", "createfs", "-disk", image, tempFile(t, []byte(c.given))))
		equal(t, "dump", succeeds(t, command(t, "", "showfs", "-disk", image)), c.want)
		newLab(t, readFile(t, image), "AES").login("user1").do("FS_CREATE /d/new f")
	}
}

func TestMalformedDumps(t *testing.T) {
	old := sampleImage(t, flat)
	image := tempFile(t, old)
	edit := func(from, to string) string { return strings.Replace(sampleDump, from, to, 1) }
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
		edit(": d,", ": "+blockOf("d")+","):                   "line 5: the name is over 59",
		edit("(inode block 1)", "(inode 1)"):                  "line 7: want",
		edit("/d (", "/e ("):                                  `line 7: want "/d", inode block 1`,
		edit("user1", "elevenbytes"):                          "line 8: the owner must be",
		edit("a, inode block 3", "a, inode block 1"):          "line 11: block 1 is used twice",
		edit("entry 1: b", "entry 0: b"):                      "line 12: entry 0 is out of order",
		edit("entry 1: b", "entry 1: a"):                      `line 12: name "a" is there twice`,
		edit("aaa", "aa"):                                     "line 18: want 512 bytes of data",
		sampleDump[:400]:                                      "line 18: want 512 bytes of data",
		edit("4089", "4088"):                                  "line 26: the dump leaves 4089 blocks free",
		sampleDump + "more\n":                                 "line 26: this should be the last line",
		strings.ReplaceAll(edit("aaa", "a\na"), "\n", "\r\n"): "line 18: the dump's line ends were converted",
	} {
		contains(t, fails(t, command(t, "", "createfs", "-disk", image, tempFile(t, []byte(dump)))), want)
	}
	equal(t, "the old image is untouched", bytes.Equal(readFile(t, image), old), true)
}

// The appendix's programs are outside the package, so their tests are run by name.
func TestAppendix(t *testing.T) {
	for _, name := range []string{"fatfs", "yfs"} {
		files := []string{"appendix/" + name + ".go", "appendix/" + name + "_test.go"}
		for _, file := range files {
			readFile(t, file) // so that go test's cache knows that it matters
		}
		if out, err := exec.Command("go", "test", files[0], files[1]).CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", name, err, out)
		}
	}
}

// ---- Fuzzing ---------------------------------------------------------------
//
// A plain go test runs the seeds. To search, use go test -run '^$' -fuzz FuzzFrame.

// Whatever is accepted must be spelled exactly as a client would spell it.
func FuzzFrame(f *testing.F) {
	l, _ := start(f, flat)
	keys := []key{newClearKey("", "password1"), newAESKey("", "password1")}
	for _, k := range keys {
		f.Add(frame("user1", k.seal([]byte("FS_SESSION 0 0\x00"), nil)))
	}
	for _, seed := range []string{"", "user1 0\x00", "user1 01\x00x", "user1 64000\x00x", "user1 -1\x00", " \x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		acct, sealed, err := l.s.receive(bytes.NewReader(raw))
		if err != nil {
			return
		}
		equal(t, "the frame is spelled exactly", bytes.HasPrefix(raw, frame(acct.name, sealed)), true)
		for _, k := range keys {
			if opened, ok := k.open(sealed, nil); ok {
				equal(t, "sealed again", string(k.seal(opened, nil)), string(sealed))
			}
		}
	})
}

// A refused request writes nothing, and an answered one leaves a sound image.
func FuzzRequest(f *testing.F) {
	starts := []*memory{newMemory(sampleImage(f, flat)), newMemory(sampleImage(f, tree))}
	for _, seed := range []string{
		"FS_SESSION 0 0\x00", "FS_READ 0 1 a 1 5\x00", "FS_APPEND 0 1 a 2\x00hi", "FS_CREATE 0 1 c\x00", "FS_DELETE 0 1 a\x00",
		"FS_READBLOCK 0 1 /d/a 0\x00", "FS_WRITEBLOCK 0 1 /d/b 0\x00" + blockOf("x"), "FS_CREATE 0 1 /d/c d\x00",
		"FS_DELETE 0 1 /d/a\x00", "FS_LIST 0 1 /\x00", "FS_READ 0 1 a 4294967295 2\x00", "FS_LIST 0 1 //", "\x00",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		for _, start := range starts {
			m, wrote := memoryOf(start.blocks), false
			m.afterWrite = func() { wrote = true }
			s, err := mounted(m, "AES")
			must(t, err)
			_, err = s.answer(0, &account{name: "user1", sessions: map[uint64]uint32{0: 0}}, message)
			if err != nil && (wrote || strings.ContainsFunc(err.Error(), unprintable)) {
				t.Fatalf("refused with %q; wrote to the disk: %v", err, wrote)
			}
			stillSound(t, s, m)
		}
	})
}

// The input is the start of an image. If it mounts, it can be served.
func FuzzMount(f *testing.F) {
	for _, ed := range []*edition{flat, tree} {
		f.Add(sampleImage(f, ed)[:7*blockSize])
	}
	f.Add([]byte("d\x00..........\x01\x00\x00\x00\x00\x00\x00\x00"))
	zeros := newMemory(make([]byte, diskBlocks*blockSize))
	f.Fuzz(func(t *testing.T, head []byte) {
		m := memoryOf(zeros.blocks)
		for at := range min(blocksFor(len(head)), diskBlocks) {
			m.blocks[at] = make([]byte, blockSize)
			copy(m.blocks[at], head[at*blockSize:])
		}
		s, err := mounted(m, "AES")
		if err != nil {
			equal(t, "the error is plain text", strings.ContainsFunc(err.Error(), unprintable), false)
			return
		}
		ed := s.disk.edition
		for path := range m.files() {
			name := strings.TrimPrefix(path, "/")
			direct(s, extendOf(ed, name, 0, blockOf("x")))
			direct(s, "FS_DELETE "+pathOf(ed, name))
		}
		direct(s, createOf(ed, "new"))
		stillSound(t, s, m)
	})
}

// ---- Benchmarks ------------------------------------------------------------
//
// Each compares two things in turns within one run, and reports their ratio.

// runFloor is the least that any server must do: accept, read, send twice, close.
// Its two responses, to a read and to a write, are sealed beforehand.
func runFloor() {
	k := newAESKey("", "password1")
	toRead, toWrite := k.seal([]byte("0 1000\x00"+blockOf("x")), nil), k.seal([]byte("0 1000\x00"), nil)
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

// A load is clients that each make three block reads to one write, on one of
// eight files, two levels deep.
type load struct {
	b       *testing.B
	server  *daemon
	clients []*client
}

func newLoad(b *testing.B, cipherName string, clients int, flags ...string) load {
	d := launch(b, withEnv(serverCommand(b, tempFile(b, emptyImage(tree)), flags...), "FS_CRYPT="+cipherName))
	l, k := load{b: b, server: d}, ciphers[cipherName]("user1", "password1")
	for range clients {
		c := &client{address: d.address, user: "user1", key: k}
		_, err := c.try("FS_SESSION", "", nil)
		must(b, err)
		l.clients = append(l.clients, c)
	}
	for i, c := range l.clients[:8] {
		l.send(c, fmt.Sprintf("FS_CREATE /d%d d", i))
		l.send(c, fmt.Sprintf("FS_CREATE /d%d/f f", i))
		l.send(c, fmt.Sprintf("FS_WRITEBLOCK /d%d/f 0|%s", i, blockOf("x")))
	}
	return l
}

func floorLoad(b *testing.B) load {
	l := load{b: b, server: launch(b, withEnv(exec.Command(os.Args[0]), "FS_TEST_ROLE=floor"))}
	for range 8 {
		l.clients = append(l.clients, &client{address: l.server.address, user: "user1", key: newAESKey("", "password1")})
	}
	return l
}

func (l load) send(c *client, request string) {
	c.sequence++
	if _, err := c.exchange([]byte(message(request, fmt.Sprint(c.session), int(c.sequence)))); err != nil {
		l.b.Error(err)
	}
}

// turn makes 640 requests, shared among the clients.
func (l load) turn() {
	var wg sync.WaitGroup
	for i, c := range l.clients {
		wg.Add(1)
		go func() {
			defer wg.Done()
			read := fmt.Sprintf("FS_READBLOCK /d%d/f 0", i%8)
			write := fmt.Sprintf("FS_WRITEBLOCK /d%d/f 0|%s", i%8, blockOf("y"))
			for range 640 / 4 / len(l.clients) {
				for _, request := range []string{read, read, read, write} {
					l.send(c, request)
				}
			}
		}()
	}
	wg.Wait()
}

// compare reports how fast subject is, as a fraction of base: the median turn.
func compare(b *testing.B, base, subject func()) {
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
			compare(b, floorLoad(b).turn, newLoad(b, c.cipherName, 8, strings.Fields(c.flags)...).turn)
		})
	}
}

func BenchmarkEightyClientsAgainstEight(b *testing.B) {
	compare(b, newLoad(b, "AES", 8, "-quiet", "-nosync").turn, newLoad(b, "AES", 80, "-quiet", "-nosync").turn)
}

// The slowest disk to mount is all inodes and directories. The base reads every
// block and does nothing else.
func BenchmarkMountAgainstReading(b *testing.B) {
	l, _ := start(b, tree)
	for i := 0; freeBlocks(l.s) > 1; i++ {
		direct(l.s, fmt.Sprintf("FS_CREATE /d%d d", i/64))
		direct(l.s, fmt.Sprintf("FS_CREATE /d%d/f%d f", i/64, i))
	}
	l.s.disk.device, l.s.disk.nosync = l.spy.device, true
	compare(b, func() {
		for at := range blockNum(diskBlocks) {
			l.s.disk.readBlock(at)
		}
	}, func() {
		must(b, newServer("AES", l.s.disk).mount())
	})
}

// Each stalled connection has promised the largest request and sent one byte.
func BenchmarkWith5000Stalled(b *testing.B) {
	base := newLoad(b, "AES", 8, "-quiet", "-nosync")
	burdened := newLoad(b, "AES", 8, "-quiet", "-nosync")
	for range 5000 {
		dial(b, burdened.server.address).Write([]byte("user1 64000\x00x"))
	}
	compare(b, base.turn, burdened.turn)
	equal(b, "the run outlasted the stalled connections", strings.Contains(burdened.server.stderr.String(), "timeout"), false)
	b.ReportMetric(residentMB(b, burdened.server), "MB")
	b.ReportMetric(residentMB(b, burdened.server)/residentMB(b, base.server), "memory-ratio")
}

func residentMB(b *testing.B, d *daemon) float64 {
	kilobytes, err := strconv.Atoi(strings.TrimSpace(succeeds(b, exec.Command("ps", "-o", "rss=", "-p", fmt.Sprint(d.Process.Pid)))))
	must(b, err)
	return float64(kilobytes) * 1024 / 1e6
}
