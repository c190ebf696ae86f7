// Tests for the server, the client, createfs and showfs:
//
//	Conversations   the protocol and the operations, rule by rule
//	Generated       malformed, random and simultaneous requests, made by rule
//	Any server      the same conversations, held with someone else's server
//	Ciphers         known bytes, tampering and replay
//	Bad input       from the network, in the password file, in the image
//	Disk            syncing, failing, and random requests against the rules
//	Locks           in parallel if and only if safe
//	Programs        built, and run as a user runs them
//	Fuzzing         the parsers and mount
//	Benchmarks      ratios within one run
//	Harness         a server on loopback, whose disk I/Os are watched
//	Checker         asking the program in appendix/checker for a verdict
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
	"io"
	"log"
	gomaps "maps"
	bigint "math/big"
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

// TestSchedules is the first test, and if it fails it is the last: its story says
// more than the others would, and they might hang on what it has found.
func TestSchedules(t *testing.T) { wantSchedulesToPass(t) }

// ---- Conversations ---------------------------------------------------------
//
// A conversation is a list of requests, each with what should come of it:
//
//	l            a server on loopback, with an empty disk
//	l.rule       the rule that the next requests try, which a failure quotes
//	v            a visitor: user1, who puts a session and a sequence number in each request
//	v.ok         a request, the data that is sent back, and the disk I/Os
//	v.no         a request that is refused, words from the reason in the log, and the I/Os
//	|            the NUL between a request's text and its data
//	r2 w3 sync   the server reads block 2, writes block 3, and syncs
//
// The later conversations use these too, which the Harness section defines:
//
//	v.gets, v.cannot       v.ok and v.no without the I/Os; v.do is v.gets with no data
//	v.ask, v.next          make a request and return its data; or only spell it, with the next number
//	v.grow, v.holds        add data to a file; check all that a file holds
//	v.prepare              makes the files that testSamples need, and v.unprepare deletes them
//	v.wantSpent            checks that the latest sequence number cannot be used again
//	l.login, l.first       a visitor in a new session; the visitor in the server's first session
//	l.frame, l.roundTrip   encrypt a message and add its header; send such bytes and return the response
//	l.answers, l.refuses   check the response to a message; check that some bytes get none
//	l.report, l.fail       tell of a failure, and go on or stop
//	l.try                  a part of a conversation, after whose failure the rest can still be tried
//	l.effort(n)            n under -server or -long, and otherwise a twentieth of that
//	l.remount              checks that a restart would find the same free blocks
//	testCreate(ed, name)   spells a request for either edition, as do testRead, testWrite and testDelete
//
// The conversations that TestAnyServer lists are held with other servers too. The harness then
// leaves out the I/Os, the log and the requests that are not the course's.

func TestFlatConversation(t *testing.T) {
	l, v := testStart(t, flat)
	l.rule = "A create makes an empty file, if the name is not taken. Only a file that exists can be used."
	v.ok("FS_CREATE a", "", "w1 w2 sync w0 sync") // inode, directory block, root
	v.ok("FS_CREATE b", "", "r2 w3 sync w2 sync") // the root inode is never read
	v.no("FS_CREATE a", "already exists", "r2")
	v.no("FS_READ a 0 1", "only 0 bytes", "r2 r1")
	v.no("FS_READ c 0 1", "does not exist", "r2")
	v.no("FS_APPEND c 1|x", "does not exist", "r2")

	l.rule = "An append adds to the end of a file. A read returns the bytes asked for, if all are in the file."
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

	l.rule = "A delete removes a file that exists, and no other."
	v.ok("FS_DELETE a", "", "r2 r1 w2 sync")
	v.no("FS_DELETE a", "does not exist", "r2")
	v.ok("FS_DELETE b", "", "r2 r3 w0 sync") // the directory shrinks
	v.no("FS_READ b 0 1", "does not exist", "")
	l.remount()
}

func TestTreeConversation(t *testing.T) {
	l, v := testStart(t, tree)
	l.rule = "A create needs a directory that exists, and a name that is not taken there."
	v.ok("FS_CREATE /d d", "", "r0 w1 w2 sync w0 sync")
	v.ok("FS_CREATE /d/f f", "", "r0 r2 r1 w3 w4 sync w1 sync")
	v.ok("FS_CREATE /d/g f", "", "r0 r2 r1 r4 w5 sync w4 sync")
	v.no("FS_CREATE /d/f d", "already exists", "r0 r2 r1 r4")
	v.no("FS_CREATE /e/f f", "does not exist", "r0 r2")

	l.rule = "A write replaces a block of a file, or adds the next. A read returns a block that the file has."
	v.no("FS_WRITEBLOCK /d/h 0|"+testBlock("a"), "does not exist", "r0 r2 r1 r4")
	v.no("FS_WRITEBLOCK /d/f 1|"+testBlock("a"), "only 0 blocks", "r0 r2 r1 r4 r3")
	v.ok("FS_WRITEBLOCK /d/f 0|"+testBlock("a"), "", "r0 r2 r1 r4 r3 w6 sync w3 sync")
	v.ok("FS_WRITEBLOCK /d/f 1|"+testBlock("b"), "", "r0 r2 r1 r4 r3 w7 sync w3 sync")
	v.ok("FS_WRITEBLOCK /d/f 1|"+testBlock("c"), "", "r0 r2 r1 r4 r3 w7 sync")
	v.ok("FS_READBLOCK /d/f 0", testBlock("a"), "r0 r2 r1 r4 r3 r6")
	v.ok("FS_READBLOCK /d/f 1", testBlock("c"), "r0 r2 r1 r4 r3 r7")
	v.no("FS_READBLOCK /d/f 2", "only 1024 bytes", "r0 r2 r1 r4 r3")
	v.ok("FS_APPEND /d/f 1024|"+testText(1024), "", "r0 r2 r1 r4 r3 w8 w9 sync w3 sync")
	v.ok("FS_READ /d/f 512 1024", testBlock("c")+testText(512), "r0 r2 r1 r4 r3 r7 r8")

	l.rule = "Only a file can be read or written, and only a directory holds names."
	v.no("FS_READBLOCK /d 0", "is a directory", "r0 r2 r1")
	v.no("FS_WRITEBLOCK /d 0|"+testBlock("a"), "is a directory", "r0 r2 r1")
	for _, request := range []string{"FS_CREATE /d/f/x f", "FS_DELETE /d/f/x", "FS_READBLOCK /d/f/x 0"} {
		v.no(request, "not a directory", "r0 r2 r1 r4 r3")
	}
	v.no("FS_CREATE /d/g/x f", "not a directory", "r0 r2 r1 r4 r5")

	l.rule = "A delete removes a file or an empty directory that exists, and nothing else."
	v.no("FS_DELETE /d/h", "does not exist", "r0 r2 r1 r4")
	v.no("FS_DELETE /d", "not empty", "r0 r2 r1")
	v.ok("FS_DELETE /d/f", "", "r0 r2 r1 r4 r3 w4 sync")
	v.ok("FS_DELETE /d/g", "", "r0 r2 r1 r4 r5 w1 sync")
	v.ok("FS_DELETE /d", "", "r0 r2 r1 w0 sync")
	v.no("FS_DELETE /", "not 1 to 59 bytes", "") // though it is empty
	v.no("FS_DELETE /d", "does not exist", "r0") // the root has no block left
	l.remount()
}

func TestBoundaries(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = "A file holds exactly the bytes that were written to it, whatever they are."
		sizes := testFlatOrTree(ed, []int{0, 1, 511, 512, 513, 1023, 1024, 1025}, []int{0, 512, 1024})
		for i, size := range sizes {
			for j, more := range sizes[1:] {
				data := string(testNoise()[i*100+j:][:size+more]) // unlike what its blocks held before
				v.do(testCreate(ed, "a"))
				v.grow("a", 0, data[:size])
				v.grow("a", size, data[size:])
				v.holds("a", data)
				v.do(testDelete(ed, "a"))
			}
		}
		v.do(testCreate(ed, "a"), testCreate(ed, "b"))
		a, b := "", testText(5*blockSize)
		for i, c := range []string{"\x00", " ", "\n", "]", "\xff"} { // by turns, so that neither's blocks are adjacent
			v.grow("a", len(a), testBlock(c))
			v.grow("b", len(a), b[i*blockSize:][:blockSize])
			a += testBlock(c)
		}
		v.holds("a", a)

		if ed == tree {
			l.rule = "A write to a block that exists changes that block alone."
			for _, at := range []int{4 * blockSize, 0, 2 * blockSize} {
				v.do(testWrite(tree, "b", at, testBlock("w")))
				b = b[:at] + testBlock("w") + b[at+blockSize:]
				v.holds("b", b)
			}
			return
		}
		l.rule = "A read returns the bytes asked for, if all are in the file."
		edges := append(sizes, len(b)-1, len(b))
		for i, offset := range edges {
			for _, end := range edges[i+1:] {
				v.gets(fmt.Sprintf("FS_READ b %d %d", offset, end-offset), b[offset:end])
			}
			v.cannot(fmt.Sprintf("FS_READ b %d %d", offset, len(b)+1-offset), "only 2560 bytes")
		}
	})
}

func TestSessions(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = "The first session is number 0. Unless another client has had it, the server is at fault."
		if l.cipher != "GCM" && l.first.session != "0" {
			l.report(l.frame("user1", testHello), "session "+l.first.session+", and user1 cannot use session 0", "session 0")
		}
		l.rule = "Each new session gets the next number, whoever asks."
		l.try(func() {
			for n := range l.effort(1100) {
				l.answers(fmt.Sprint("user", 1+n%2), "FS_SESSION 0 7\x00", testPlus(v.session, 1+n)+" 7\x00")
			}
		})

		for _, request := range testSamples(ed) {
			l.try(func() {
				v.prepare()
				l.rule = "A user may use only the sessions that the server has given to that user."
				stranger := l.login("user2")
				l.refuses(l.frame("user1", testMessage(request, stranger.session, 1)), "is not this user's")
				for _, ahead := range []int{1, 1 << 20} {
					l.refuses(l.frame("user1", testMessage(request, testPlus(l.login("user1").session, ahead), 1)), "is not this user's")
				}
				l.rule = "Each kind of request needs a new sequence number, and uses it up."
				l.refuses(l.frame("user1", testMessage(request, v.session, v.sequence)), "is not above")
				v.ask(request)
				v.wantSpent()
				v.unprepare()
			})
		}

		v.do(testCreate(ed, "a"), testWrite(ed, "a", 0, testBlock("a")))
		read, data := testRead(ed, "a", 0), testBlock("a")[:ed.sizeUnit]
		l.rule = "One session does not disturb another. The 0 in FS_SESSION is unused, and does not stand for session 0."
		l.try(func() {
			for _, user := range []string{"user1", "user2"} {
				for _, sequence := range []int{0, l.first.sequence + 100} {
					l.first.gets(read, data)
					l.loginAt(user, sequence)
					l.refuses(l.frame("user1", testMessage(read, l.first.session, l.first.sequence)), "is not above")
				}
			}
			l.first.gets(read, data)
			v.do(testDelete(ed, "a"))
		})

		v.do(testCreate(ed, "a"), testWrite(ed, "a", 0, testBlock("a")))
		l.rule = "A request for a session that does not exist yet leaves no trace."
		early := &testVisitor{testServer: l, user: "user1", session: testPlus(l.login("user1").session, 1)}
		l.refuses(l.frame("user1", testMessage(read, early.session, 99)), "is not this user's")
		l.login("user1")
		early.gets(read, data)

		l.rule = "A stranger's request, in another user's session or under the wrong password, is refused and uses up no number."
		victim := l.login("user1")
		l.refuses(testFrame("user1", l.accounts["user2"].key().seal([]byte(testMessage(read, victim.session, 99)), nil)), "wrong password")
		l.refuses(l.frame("user2", testMessage(read, victim.session, 99)), "is not this user's")
		victim.gets(read, data)

		l.rule = "Sequence numbers are unsigned, and FS_SESSION may start at any."
		l.refuses(l.frame("user1", testMessage(read, l.loginAt("user1", 1<<32-1).session, 1)), "is not above")
		session := l.loginAt("user1", 7).session
		for _, step := range []struct {
			sequence       int
			reason, lesson string
		}{
			{7, "7 is not above 7", "FS_SESSION uses up its own number."},
			{4, "4 is not above 7", "FS_SESSION uses up its own number."},
			{10, "", "It may skip numbers."},
			{10, "10 is not above 10", ""},
			{8, "8 is not above 10", "A number that was skipped is too low as well."},
			{9, "9 is not above 10", "A number that is too low does not set the count back."},
			{1 << 31, "", "Sequence numbers are unsigned."},
			{11, "11 is not above 2147483648", "Sequence numbers are unsigned."},
			{1<<32 - 1, "", "Sequence numbers are unsigned."},
			{0, "0 is not above 4294967295", "The count does not wrap around."},
		} {
			l.rule = strings.TrimSpace("A sequence number must be above all earlier ones of its session. " + step.lesson)
			if message := testMessage(read, session, step.sequence); step.reason != "" {
				l.refuses(l.frame("user1", message), step.reason)
			} else {
				l.answers("user1", message, fmt.Sprintf("%s %d\x00%s", session, step.sequence, data))
			}
		}
		l.rule = "Each session has a count of its own, and never ends."
		v.gets(read, data)
	})
}

// An eavesdropper records a delete, and sends it again once there is a file to lose.
func TestReplay(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = "A request uses up its sequence number, whether or not it is refused."
		for _, name := range []string{"a", "b"} { // at first only a exists
			l.try(func() {
				recorded := l.frame("user1", l.login("user1").next(testDelete(ed, name)))
				v.do(testCreate(ed, "a"))
				l.roundTrip(recorded)
				v.do(testCreate(ed, name))
				if len(l.roundTrip(recorded)) > 0 {
					l.fail(recorded, "a response: this recording is accepted, and deletes a file that was made after it", "no response")
				}
				v.do(testDelete(ed, name))
			})
		}
	})
}

// These spend nothing, so a good copy works later: once, and not after a later number.
func TestLateRequests(t *testing.T) {
	l := testServe(t, testEmptyImage(flat), "AES")
	late := l.frame("user1", "FS_CREATE 0 1 a\x00")
	l.refuses(late, "session 0 is not this user's")
	v := l.login("user1")
	l.refuses(append(slices.Clone(late[:len(late)-1]), ^late[len(late)-1]), "damaged")
	l.refuses([]byte("user1 64001\x00"), "size is not")
	l.roundTrip(late)
	l.refuses(late, "sequence 1 is not above 1")
	v.sequence = 2
	wantEqual(t, "listing after the late create", v.ask("FS_LIST /"), "flat\nf 0 a\n")
	l.refuses(l.frame("user1", "FS_DELETE 0 2 a\x00"), "sequence 2 is not above 3")
}

func TestSessionLimit(t *testing.T) {
	l, _ := testStart(t, flat)
	acct := l.accounts["user1"]
	for range 1<<20 - 1 {
		acct.addSession(l.s.nextSession.Add(1)-1, 0)
	}
	wantEqual(t, "sessions at the limit", len(acct.sessions), 1<<20)
	v := l.login("user1")
	v.do("FS_CREATE a")
	wantEqual(t, "the session past the limit", v.session, "1048576")
	wantEqual(t, "sessions past the limit", len(acct.sessions), 1<<20)
}

// The log says what is wrong with a request. TestMalformedRequests tries many more.
func TestRefusedWithoutDisk(t *testing.T) {
	for ed, reasons := range map[*edition]map[string]string{
		flat: {
			"FS_CREATE " + testLongName(12): "not 1 to 11 bytes",
			"FS_CREATE b\t":                 `holds '\t'`,
			"FS_CREATE b d":                 "want the arguments [path], but found 2; this is a flat image",
			"FS_READ a 0 0":                 "size is 0",
			"FS_READ a -1 1":                "offset is not a plain number",
			"FS_READ a 63488 1":             "no file is longer",
			"FS_APPEND a 2|x":               "want 2 bytes of data",
			"FS_READBLOCK a 0":              "that is a tree request",
			"FS_SESSION":                    "must name session 0",
			"\x1b[2J\n@@@ x":                "unknown request type",
		},
		tree: {
			"FS_CREATE b f":       "does not start with /: that suits a flat image",
			"FS_CREATE /b":        "want the arguments [path type], but found 1; this is a tree image",
			"FS_CREATE /b x":      "type is not f or d",
			"FS_READBLOCK /a 124": "block is not a plain number from 0 to 123",
			"FS_READ /a 0 1":      "only whole blocks",
			"FS_READ /a 1 512":    "only whole blocks",
			"FS_APPEND /a 1|x":    "only whole blocks",
		},
	} {
		t.Run(ed.name, func(t *testing.T) {
			l, _ := testStart(t, ed)
			v := l.login("user1")
			for request, reason := range reasons {
				v.no(request, reason, "")
			}
			l.refuses(l.frame("user1", strings.TrimSuffix(v.next(testCreate(ed, "b")), "\x00")), "no NUL")
			v.wantSpent()
			l.refuses(l.frame("user1", "FS_CREATE 0\x00"), "want a request type")
			l.refuses(l.frame("user1", "FS_LIST 01 99\x00"), "session is not a plain number")
			l.refuses(l.frame("user1", "FS_LIST 1 4294967296\x00"), "sequence is not a plain number")
			l.refuses(l.frame("user1", "FS_SESSION 0 0 x\x00"), "want the arguments")
			wantEqual(t, "the next session, as those took no number", l.login("user1").session, "2")
		})
	}
}

func TestOddButLegalNames(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = fmt.Sprintf("A name is any 1 to %d characters but whitespace and, in a tree, /. Different names are different files.", ed.maxName)
		names := []string{"ab", "a", "A", "abc", testLongName(ed.maxName), testLongName(ed.maxName-1) + "m", "%s%n", ".", ".."}
		for marks := range slices.Chunk([]byte("!\"#$&'()*+,-:;<=>?@[\\]^_`{}~09"), ed.maxName) {
			names = append(names, string(marks))
		}
		if ed == flat {
			names = append(names, "/", "/a", "a/b")
		}
		if l.isOurs() { // the handouts do not say whether these are characters
			names = append(names, "é\u00a0\x85", "\x1b[2J")
		}
		listing := ed.name + "\n"
		for i, name := range names {
			v.do(testCreate(ed, name), testWrite(ed, name, 0, testBlock(string(rune('a'+i)))))
			listing += "f 512 " + name + "\n"
		}
		for i, name := range names {
			v.holds(name, testBlock(string(rune('a'+i))))
		}
		v.gets("FS_LIST /", listing)
		if ed == tree {
			l.rule = "A path has up to 128 characters, and each directory has names of its own."
			long := "/" + strings.Repeat("d", 59)
			v.do("FS_CREATE "+long+" d", "FS_CREATE "+long+long+" d", "FS_CREATE "+long+long+"/4567128 f")
			v.cannot("FS_CREATE "+long+long+"/45678129 f", "over 128 bytes")
			v.cannot("FS_CREATE "+long+"d/a f", "not 1 to 59 bytes")
			for depth := 1; depth < 64; depth++ {
				v.do("FS_CREATE " + strings.Repeat("/d", depth) + " d")
			}
			deepest := strings.Repeat("d/", 63) + "a"
			v.do(testCreate(tree, deepest), testWrite(tree, deepest, 0, testText(blockSize)))
			v.holds(deepest, testText(blockSize))
		}
		l.remount()
	})
}

func TestLongestUser(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		longest := strings.Repeat("u", ed.maxUser)
		l, _ := testStart(t, ed, func(s *server) {
			s.accounts[longest] = newServer(nil, "AES", map[string]string{longest: "pw"}, nil).accounts[longest]
		})
		v := l.login(longest)
		v.do(testCreate(ed, "a"))
		v.gets("FS_LIST /", ed.name+"\nf 0 a\n")
		l.remount()
	})
}

func TestOwnership(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, owner := testStart(t, ed)
		other, toInode := l.login("user2"), testFlatOrTree(ed, "r2 r1", "r0 r2 r1")
		l.rule = "Anyone may create a file in the root. Only its creator may read it, write it or delete it."
		requests := []string{testRead(ed, "a", 0), testWrite(ed, "a", 0, testBlock("y")), testWrite(ed, "a", blockSize, testBlock("y")), testDelete(ed, "a"),
			"FS_LIST " + testPath(ed, "a")}
		for _, data := range []string{"", "", testBlock("x"), testBlock("x")} { // each user owns each
			l.try(func() {
				owner.do(testCreate(ed, "a"))
				owner.grow("a", 0, data)
				for _, request := range requests {
					other.no(request, `"a" belongs to "`+owner.user, toInode)
				}
				other.no(testCreate(ed, "a"), "already exists", strings.TrimSuffix(toInode, " r1"))
				owner.holds("a", data)
				owner.do(testDelete(ed, "a"))
			})
			owner, other = other, owner
		}
		if ed == flat {
			return
		}
		l.rule = "Only its creator may use a directory below the root."
		owner.do("FS_CREATE /d d")
		other.no("FS_DELETE /d", `"d" belongs to "user1"`, toInode)
		owner.do("FS_CREATE /d/f f", "FS_WRITEBLOCK /d/f 0|"+testBlock("x"))
		for _, request := range []string{"FS_READBLOCK /d/f 0", "FS_WRITEBLOCK /d/f 0|" + testBlock("y"), "FS_CREATE /d/g f", "FS_DELETE /d/f", "FS_LIST /d"} {
			other.no(request, `"d" belongs to "user1"`, toInode)
		}
	})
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
	wantContains(t, v.ask("FS_LIST /"), "f 0 f2\nf 0 new\nf 0 f4\nf 0 f6\n")

	for i := 8; i < 15; i++ {
		v.do(fmt.Sprint("FS_DELETE /f", i))
	}
	v.ok("FS_DELETE /f15", "", "r0 r2 r11 r18 w0 sync")
	v.no("FS_DELETE /f15", "does not exist", "r0 r2 r20 r29") // the rest moved up, in order
	v.remount()
}

func TestFullFile(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = "A file holds up to 124 blocks, which is 63,488 bytes. A write that does not fit adds nothing."
		all := testText(63488)
		v.do(testCreate(ed, "a"))
		v.grow("a", 0, all)
		v.cannot(testWrite(ed, "a", len(all), testText(ed.sizeUnit)), testFlatOrTree(ed, "would pass 63488 bytes", "from 0 to 123"))
		v.holds("a", all)
		if ed == flat {
			v.do("FS_CREATE b")
			l.refuses(l.frame("user1", v.next(testAppend(flat, "b", all+"x"))), "size is not a plain number")
			v.do(testAppend(flat, "b", all[:63487]))
			v.cannot("FS_APPEND b 2|xy", "would pass 63488 bytes")
			v.holds("b", all[:63487])
			v.do(testAppend(flat, "b", all[63487:]))
			v.holds("b", all)
		} else {
			v.ok("FS_WRITEBLOCK /a 123|"+testBlock("z"), "", "r0 r2 r1 w126 sync")
			v.ok("FS_READBLOCK /a 123", testBlock("z"), "r0 r2 r1 r126")
		}
		l.remount()
	})
}

func TestLargestRequest(t *testing.T) {
	for _, name := range testCipherNames {
		v := testServe(t, testEmptyImage(flat), name).login("user1")
		v.sequence = 4e9
		v.do("FS_CREATE elevenbytes", "FS_APPEND elevenbytes 63488|"+testText(63488))
		v.no("FS_APPEND elevenbytes 1|x", "would pass 63488 bytes", "r2 r1")
		v.holds("elevenbytes", testText(63488))
	}
}

func TestFullDirectory(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		if ed == flat && !l.isThorough {
			t.Skip("its 3,968 names take seconds, so it runs only under -server or -long")
		}
		perBlock := testEntriesPerBlock(ed)
		last := 124*perBlock - 1
		name := func(i int) string { return fmt.Sprintf("%0*d", ed.maxName, i) }
		each := func(spell func(*edition, string) string, from, to int) {
			t.Helper()
			for i := from; i <= to; i++ {
				v.do(spell(ed, name(i)))
			}
		}
		l.rule = fmt.Sprintf("A directory holds %d names, all different. A delete makes room for one more.", last+1)
		each(testCreate, 0, last-100)
		l.isNearlyFull = true
		each(testCreate, last-99, last)
		l.isNearlyFull = false
		v.grow(name(last), 0, testBlock("x"))
		l.probe = testRead(ed, name(last), 0)
		v.cannot(testCreate(ed, "a"), "the directory is full")
		v.do(testDelete(ed, name(500)))
		v.cannot(testCreate(ed, name(last)), "already exists") // past the gap
		v.do(testCreate(ed, name(500)))
		if l.isOurs() {
			wantEqual(t, "lines from ls", strings.Count(testPerson{t, v.address, "AES"}.ok("", "ls"), "\n"), last+1)
		}

		l.rule = "A directory gives up a block that has no names left, and keeps all its other names."
		each(testDelete, 3*perBlock, 4*perBlock-1)
		each(testCreate, 3*perBlock, 4*perBlock-1)
		v.cannot(testCreate(ed, "a"), "the directory is full")
		l.remount()
		each(testDelete, 0, last)
	})
}

func TestFullDisk(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		full := func(request string) {
			t.Helper()
			l.spy.ios.take()
			v.cannot(request, "the disk is full")
			wantEqual(t, "wrote before refusing", strings.Contains(l.spy.ios.take(), "w"), false)
			l.remount()
		}
		files := v.fill(2, testText(diskBlocks*blockSize-1000))
		l.rule = "Two blocks are free, and the root has no unused entry. A create takes both, and its delete frees both."
		v.do(testCreate(ed, "a"), testDelete(ed, "a"))
		v.grow("fill60", 0, testBlock("a")[:max(511, ed.sizeUnit)])

		l.rule = "One block is free. A request that needs two is refused and changes nothing, and one that needs one succeeds."
		full(testCreate(ed, "a"))
		if ed == flat {
			full("FS_APPEND fill61 513|" + testText(513))
			full("FS_APPEND fill60 514|" + testText(514))
			v.holds("fill61", "")
		}
		v.do(testDelete(ed, "fill63"), testWrite(ed, "fill61", 0, testBlock("b")))
		v.do(testCreate(ed, "a"), testDelete(ed, "a"), testWrite(ed, "fill62", 0, testBlock("c")))

		l.rule = "A full disk refuses only the requests that need a new block, and keeps what it holds."
		v.do(testWrite(ed, "fill60", 0, testBlock("a")[:ed.sizeUnit])) // the last byte of its block, or all of it again
		full(testWrite(ed, "fill60", blockSize, testText(ed.sizeUnit)))
		full(testCreate(ed, "a"))
		for i, data := range append(files[:60], testBlock("a"), testBlock("b"), testBlock("c")) {
			v.holds(fmt.Sprint("fill", i), data)
		}
		for i := range 63 {
			v.do(testDelete(ed, fmt.Sprint("fill", i)))
		}
		v.wantNoLeak()
	})
}

// We cannot know where a server puts an inode. So nearly every block is given data that would
// pass for an inode of user1's, and one file's data would pass for entries that lead to them.
func TestPathThroughFile(t *testing.T) {
	l, v := testStart(t, tree)
	inodes, entries := make([]byte, 2*blockSize), make([]byte, 2*blockSize)
	copy(inodes, "fuser1\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x08") // a file, whose one block is 2048
	copy(inodes[blockSize:], "duser1")                                     // an empty directory
	for i := range 16 {
		copy(entries[64*i:], fmt.Sprint(i))
		testPut32(entries, 64*i+60, uint32(500+i/2*400+i%2))
	}
	v.fill(8, strings.Repeat(string(inodes), diskBlocks/2))
	v.grow("fill63", 0, string(entries))
	l.rule = "A path cannot go through a file, even if the file's data looks like a directory."
	for _, form := range []string{"FS_READBLOCK %s 0", "FS_CREATE %s/a f", "FS_WRITEBLOCK %s 0|" + testBlock("a"), "FS_DELETE %s"} {
		for i := range 16 {
			v.cannot(fmt.Sprintf(form, fmt.Sprint("/fill63/", i)), "not a directory")
		}
	}
}

func TestSlowAndHastyClients(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		v.do(testCreate(ed, "a"), testWrite(ed, "a", 0, testBlock("a")))
		l.rule, l.ruleIsAboutStalls = "A request may arrive in pieces, and holds up no other while it does.", true
		slow := l.login("user1")
		message := slow.next(testWrite(ed, "a", blockSize, testText(blockSize)))
		raw := l.frame("user1", message)
		conn := l.connect(raw)
		defer conn.Close()
		for rest, began := raw, time.Now(); len(rest) > 0; {
			if time.Since(began) < l.limit { // or we might outlast the patience of a slow server
				v.gets(testRead(ed, "a", 0), testBlock("a")[:ed.sizeUnit])
			}
			n := min(1+(len(raw)-len(rest))/20, len(rest)) // the header goes a byte at a time
			conn.SetDeadline(l.deadline())
			conn.Write(rest[:n])
			rest = rest[n:]
		}
		l.wantResponse("user1", message, l.response(raw, l.finish(conn, raw)), slow.head())
		v.holds("a", testBlock("a")+testText(blockSize))

		l.rule = "The server goes on if a client closes or resets its connection, before or during the response."
		write := testWrite(ed, "hasty", 0, testBlock("h")[:ed.sizeUnit])
		v.do(testCreate(ed, "hasty"), write)
		for i := range l.effort(400) {
			raw := l.frame("user1", l.login("user1").next([]string{testRead(ed, "hasty", 0), write}[i/4%2]))
			conn := l.connect(raw)
			if i%4 == 0 {
				conn.Write(raw[:i%len(raw)])
			} else {
				conn.Write(raw)
			}
			if i%4 == 1 {
				conn.Read(make([]byte, 1))
			}
			if i%4 != 2 {
				conn.SetLinger(0) // so that Close sends a reset
			}
			conn.Close()
			l.remember(raw, "dropped by its client", "")
			v.do(write)
		}
	})
}

// The count stays under the 256 descriptors that macOS gives a server by default.
func TestManyStalledClients(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		write := testWrite(ed, "stalled", 0, testBlock("s"))
		v.do(testCreate(ed, "stalled"))
		l.ruleIsAboutStalls = true
		for i := range l.effort(200) {
			raw := l.frame("user1", l.login("user1").next(write))
			conn := l.connect(raw)
			defer conn.Close()
			conn.Write(raw[:[]int{0, 3, len(raw) / 2, len(raw) - 1}[i%4]])
			l.rule = fmt.Sprintf("A client is served however many others are stalled. Now %d have sent a part of a request, or nothing.", i+1)
			v.do(testWrite(ed, "stalled", 0, testBlock("s")[:ed.sizeUnit]), testCreate(ed, "a"), testDelete(ed, "a"))
		}
	})
}

// The image is made by hand, with scattered blocks and noise all round.
func TestExistingImage(t *testing.T) {
	image := testEmptyImage(flat)
	testPut32(image, 12, 512) // the root has one block: 4091
	testPut32(image, 16, 4091)
	for i := range 32 {
		testPut32(image, 4091*512+16*i+12, 0)
	}
	copy(image[4091*512:], "ghost\x00") // entry 0 is unused, whatever its name
	copy(image[4091*512+16*3:], "old\x00")
	testPut32(image, 4091*512+16*3+12, 2)
	copy(image[2*512:], "user1\x00")
	testPut32(image, 2*512+12, 514)
	testPut32(image, 2*512+16, 900)
	testPut32(image, 2*512+20, 1)
	old := string(image[900*512:][:512]) + string(image[512:][:2])

	v := testServe(t, image, "AES").login("user1")
	v.no("FS_DELETE ghost", "does not exist", "r4091")
	v.ok("FS_APPEND old 511|"+testText(511), "", "r4091 r2 r1 w1 w3 sync w2 sync")
	v.ok("FS_READ old 0 1025", old+testText(511), "r4091 r2 r900 r1 r3")
	v.ok("FS_CREATE ghost", "", "r4091 w4 sync w4091 sync")
	v.ok("FS_LIST /", "flat\nf 0 ghost\nf 1025 old\n", "r4091 r4 r2")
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

// ---- Generated -------------------------------------------------------------
//
// These are held with other servers too. Rules make the requests, and say what should come of them.

// testSamples has a request of each kind that uses the disk. Each would succeed after v.prepare.
// The names are of the greatest length, and no number is 0, which a careless parser makes of anything.
func testSamples(ed *edition) []string {
	name, create := testSampleName(ed), testCreate(ed, testNewName(ed))
	if ed == flat {
		return []string{"FS_READ " + name + " 1 2", testAppend(flat, name, "xy"), create, testDelete(flat, name)}
	}
	return []string{testRead(tree, name, blockSize), testWrite(tree, name, blockSize, testBlock("y")), create, testDelete(tree, name)}
}

func testSampleName(ed *edition) string {
	return testFlatOrTree(ed, "", "d/") + testLongName(ed.maxName)
}

// testShorterName is the name of a second file, which a careless parser finds if the last character is spoiled.
func testShorterName(ed *edition) string { return strings.TrimSuffix(testSampleName(ed), "n") }

func testNewName(ed *edition) string { return strings.Repeat("m", ed.maxName) }

func (v *testVisitor) prepare() {
	v.t.Helper()
	v.rule = "A request in the handout's form is carried out."
	if v.ed == tree {
		v.do("FS_CREATE /d d")
	}
	v.do(testCreate(v.ed, testNewName(v.ed)), testDelete(v.ed, testNewName(v.ed)))
	for _, name := range []string{testSampleName(v.ed), testShorterName(v.ed)} {
		v.do(testCreate(v.ed, name))
		v.grow(name, 0, testText(2*blockSize))
	}
}

// wantPrepared looks at whatever a sample could change, after the server has refused raw.
func (v *testVisitor) wantPrepared(raw []byte) {
	v.t.Helper()
	v.rule = "After a request that is refused, the files are as they were, and a right request is answered."
	name := testSampleName(v.ed)
	for i, request := range []string{testRead(v.ed, name, blockSize), testRead(v.ed, name, 2*blockSize), testDelete(v.ed, testNewName(v.ed))} {
		message, want := v.next(request), ""
		if i == 0 {
			want = v.head() + testText(2 * blockSize)[blockSize:][:v.ed.sizeUnit]
		}
		if got := v.say(v.user, message); got == "" && want != "" {
			v.fail(raw, "no response, which is right. But then a right request got no response: "+testExcerpt(message), "a response to that")
		} else if got != want {
			v.fail(raw, fmt.Sprintf("no response, but a file has changed: %s now gets %s", testExcerpt(message), testExcerpt(got)), "no change")
		}
	}
}

// unprepare deletes whatever is left of the samples' files.
func (v *testVisitor) unprepare() {
	for _, name := range []string{testNewName(v.ed), testNewName(v.ed)[1:], testSampleName(v.ed), testShorterName(v.ed), "d"} {
		v.tries(testDelete(v.ed, name))
	}
}

// tryEach makes n attempts that should change nothing. It prepares the files again after any that may have.
func (v *testVisitor) tryEach(n int, attempt func(i int) (raw []byte, isAnswered bool)) {
	isPrepared := false
	for i := range n {
		v.try(func() {
			if !isPrepared {
				v.prepare()
			}
			isPrepared = false
			if raw, isAnswered := attempt(i); isAnswered {
				v.unprepare()
			} else {
				v.wantPrepared(raw)
				isPrepared = true
			}
		})
	}
	v.unprepare()
}

// A testMistake is a text with one thing wrong, and the rule that it breaks.
type testMistake struct{ text, rule string }

const (
	// The handouts leave these to the server. Ours refuses them, and another need only live.
	testChoice = "The server may accept this request or refuse it, but must go on."
	// The handouts do not say how many bits a sequence number has.
	testWide = "A sequence number past 32 bits is refused, or else is kept and echoed whole."
	testNUL  = "A NUL ends a request's text. It cannot stand in a field, or in place of a space."
)

// testMisspell returns wrong spellings of one field.
func testMisspell(ed *edition, meaning, field string) (mistakes []testMistake) {
	add := func(rule string, texts ...string) {
		for _, text := range texts {
			mistakes = append(mistakes, testMistake{text, rule})
		}
	}
	stem, long := field[:len(field)-1], strings.Repeat(field[len(field)-1:], 5000)
	switch meaning {
	case "op", "type", "user":
		inOtherCase := strings.ToUpper(field)
		if meaning == "op" {
			inOtherCase = strings.ToLower(field)
		}
		add("A request's type, a file's type and a user's name are spelled exactly.",
			stem, field+"x", "x"+field, stem+"x", field+long, inOtherCase)
	case "path":
		add(fmt.Sprintf("A name has at most %d characters.", ed.maxName), field+long[:1], field+long[:200], field+long)
		for _, space := range "\t\n\v\f\r" {
			add("A name holds no whitespace.", stem+string(space), stem[:len(stem)-1]+string(space)+"n")
		}
		if slash := strings.LastIndex(field, "/"); ed == tree {
			add("A path starts with /, does not end with /, and has no empty name.",
				field[1:], "x"+field[1:], "/"+field, field+"/", field[:slash]+"/"+field[slash:], field[:slash+1], "/")
		}
	case "unused":
		add(testChoice, "1", "x", "-1", "00", "4294967296", "9"+long)
	default:
		n, _ := new(bigint.Int).SetString(field, 10)
		plus := func(sign int64, bits uint) string {
			return new(bigint.Int).Add(n, new(bigint.Int).Lsh(bigint.NewInt(sign), bits)).String()
		}
		add("A number is made of decimal digits alone.", field+"x", "x"+field, "x", "-", field+".0", "0x"+n.Text(16))
		add("A number is not negative.", "-"+field, plus(-1, 32), plus(-1, 64))
		add(testChoice, "+"+field, "0"+field, strings.Repeat("0", 5000)+field)
		if huge := []string{plus(1, 32), plus(1, 64), "9223372036854775807", "18446744073709551615", "9" + long}; meaning == "sequence" {
			add(testWide, huge...)
		} else { // 1<<23 blocks are 1<<32 bytes
			add("A number that is too large is refused. It does not wrap around.", append(huge, plus(1, 16), plus(1, 23), plus(1, 31), "2147483647", "4294967295")...)
		}
		if meaning == "size" {
			add(testChoice, "0")
		}
	}
	return mistakes
}

// testMistakes returns wrong spellings of a line whose fields have these meanings.
func testMistakes(ed *edition, meanings []string, line string) (mistakes []testMistake) {
	const count, spacing = "A request has the fields of its form, no more and no fewer.", "One space separates two fields, and there is no other whitespace."
	fields := strings.Split(line, " ")
	for i, field := range fields {
		splice := func(rule string, n int, others ...string) {
			mistakes = append(mistakes, testMistake{strings.Join(slices.Concat(fields[:i], others, fields[i+n:]), " "), rule})
		}
		splice(count, 1)
		splice(count, len(fields)-i)
		splice(count, 1, field, field)
		splice(count, 1, field, "x")
		splice(spacing, 1, " "+field)
		splice(spacing, 1, field+" ")
		if meanings[i] != "unused" {
			splice(count, 1, "")
			splice(spacing, 1, "\t"+field)
			splice(spacing, 1, field+"\n")
		}
		splice(testNUL, 1, "\x00"+field)
		inField := testChoice // a NUL in the last field may pass for the end of the text, with extra data after it
		if i+1 < len(fields) {
			inField = testNUL
			splice(spacing, 2, field+"\t"+fields[i+1])
			splice(testNUL, 2, field+"\x00"+fields[i+1])
		}
		splice(inField, 1, field+"\x00")
		splice(inField, 1, field+"\x00x")
		splice(inField, 1, field[:len(field)-1]+"\x00")
		for _, m := range testMisspell(ed, meanings[i], field) {
			splice(m.rule, 1, m.text)
		}
	}
	return mistakes
}

// testMalformed returns wrong spellings of a whole message.
func testMalformed(ed *edition, message string) []testMistake {
	line, data, _ := strings.Cut(message, "\x00")
	op, _, _ := strings.Cut(line, " ")
	meanings := append([]string{"op", "session", "sequence"}, forms[op]...)
	if op == "FS_SESSION" {
		meanings[1] = "unused"
	}
	mistakes := testMistakes(ed, meanings, line)
	for i := range mistakes {
		mistakes[i].text += "\x00" + data
	}
	mistakes = append(mistakes, testMistake{line, "A NUL ends a request's text."}, testMistake{"", "A NUL ends a request's text."})
	for _, extra := range []int{1, 5000, 100_000} {
		mistakes = append(mistakes, testMistake{message + testLongName(extra), testChoice})
	}
	if rule := "A write comes with all of its data."; data != "" {
		mistakes = append(mistakes, testMistake{line + "\x00", rule}, testMistake{message[:len(message)-1], rule})
	}
	if op == "FS_APPEND" { // of nothing
		mistakes = append(mistakes, testMistake{line[:len(line)-1] + "0\x00", testChoice})
	}
	return mistakes
}

func TestMalformedRequests(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, owner := testStart(t, ed)
		for k, request := range append(testSamples(ed), "FS_SESSION") {
			stride := 3 // a plain go test gives each kind of request a third of the mistakes
			if l.isThorough {
				stride = 1
			}
			owner.tryEach(len(testMalformed(ed, testMessage(request, "1", 1)))/stride, func(i int) ([]byte, bool) {
				// The sequence number would suit session 0 too, in case the server takes "x" for 0.
				v := l.login("user1")
				v.sequence, l.first.sequence = l.first.sequence, l.first.sequence+1
				message := v.next(request)
				if request == "FS_SESSION" {
					message = testMessage(request, "0", v.sequence)
				}
				m := testMalformed(ed, message)[i*stride+k%stride]
				return l.frame("user1", m.text), v.isMisled(message, m)
			})
		}
	})
}

// mustRefuse says whether a mistake leaves the server no choice. Ours has chosen to refuse them all.
func (l *testServer) mustRefuse(m testMistake) bool {
	return l.isOurs() || m.rule != testChoice && m.rule != testWide
}

// isMisled sends a mistake in place of message, and says whether the server has accepted it.
func (v *testVisitor) isMisled(message string, m testMistake) bool {
	v.t.Helper()
	v.rule = m.rule
	v.spy.ios.take()
	op, _, _ := strings.Cut(message, " ")
	raw := v.frame(v.user, m.text)
	if response := v.response(raw, v.roundTrip(raw)); response != "" {
		switch {
		case v.mustRefuse(m):
			v.report(raw, testExcerpt(response), testRefusal)
		case m.rule == testWide && !strings.Contains(response, " "+testFieldsOf(m.text)[2]+"\x00"):
			v.report(raw, testExcerpt(response), "no response, or one with that sequence number")
		case m.rule == testWide && op != "FS_SESSION":
			v.sequence++
			v.wantSpent()
		}
		return true
	}
	v.wantIOs(m.text, "")

	// Another server need not get as far as the numbers if the request is far too long, has no NUL or a stray one, or has no known type.
	head := fmt.Sprint(op, " ", v.session, " ", v.sequence)
	hasNumbers := strings.HasPrefix(m.text, head+" ") || strings.HasPrefix(m.text, head+"\x00")
	if nuls := strings.Count(m.text, "\x00"); hasNumbers && (nuls == 1 || nuls > 1 && v.isOurs()) && len(m.text) < len(message)+32 {
		v.wantSpent()
	}
	return false
}

// A testModel is what a server should hold, by path. These paths have no leading slash.
type testModel map[string]testNode

type testNode struct {
	owner, data string
	isDir       bool
}

// A testCall is a request to create, mkdir, delete, read or write, and what came of it.
type testCall struct {
	user, verb, name string
	offset, size     int
	data             string
	message, head    string // as sent, and how a response should start
	got              string
}

func (c testCall) spell(ed *edition) string {
	switch {
	case c.verb == "create":
		return testCreate(ed, c.name)
	case c.verb == "mkdir":
		return "FS_CREATE /" + c.name + " d"
	case c.verb == "delete":
		return testDelete(ed, c.name)
	case c.verb == "write":
		return testWrite(ed, c.name, c.offset, c.data)
	case ed == flat:
		return fmt.Sprintf("FS_READ %s %d %d", c.name, c.offset, c.size)
	}
	return testRead(tree, c.name, c.offset)
}

// after returns the model that a call leaves, and the right response, which is "" for a refusal.
func (m testModel) after(ed *edition, c testCall) (next testModel, response string) {
	node, exists := m[c.name]
	parent, next := filepath.Dir(c.name), gomaps.Clone(m)
	isEmpty := !slices.ContainsFunc(slices.Collect(gomaps.Keys(m)), func(name string) bool { return filepath.Dir(name) == c.name })
	isMine, isMyFile := node.owner == c.user, node.owner == c.user && !node.isDir
	switch {
	case (c.verb == "create" || c.verb == "mkdir") && !exists && (parent == "." || m[parent] == testNode{c.user, "", true}):
		next[c.name] = testNode{c.user, "", c.verb == "mkdir"}
	case c.verb == "delete" && isMine && isEmpty:
		delete(next, c.name)
	case c.verb == "read" && isMyFile && c.offset+c.size <= len(node.data):
		return m, c.head + node.data[c.offset:][:c.size]
	case c.verb == "write" && isMyFile && ed == flat:
		next[c.name] = testNode{c.user, node.data + c.data, false}
	case c.verb == "write" && isMyFile && c.offset <= len(node.data):
		next[c.name] = testNode{c.user, node.data[:c.offset] + c.data + node.data[min(c.offset+blockSize, len(node.data)):], false}
	default:
		return m, ""
	}
	return next, c.head
}

// explain adds to ends the model that is left by each order of calls that gives their responses.
func (m testModel) explain(ed *edition, calls []testCall, ends []testModel) []testModel {
	if len(calls) == 0 && !slices.ContainsFunc(ends, func(end testModel) bool { return gomaps.Equal(end, m) }) {
		return append(ends, m)
	}
	for i, c := range calls {
		if next, response := m.after(ed, c); response == c.got {
			ends = next.explain(ed, slices.Concat(calls[:i], calls[i+1:]), ends)
		}
	}
	return ends
}

// randomCall favours calls that can succeed, and those that only just cannot.
func (m testModel) randomCall(ed *edition, rng *rand.Rand, verb string, names []string) testCall {
	c := testCall{verb: verb, name: names[rng.IntN(len(names))]}
	if verb != "create" && len(m) > 0 && rng.IntN(4) > 0 {
		c.name = slices.Sorted(gomaps.Keys(m))[rng.IntN(len(m))]
	}
	if parent := filepath.Dir(c.name); verb == "create" && parent != "." && m[parent].owner == "" && rng.IntN(4) > 0 {
		c.verb, c.name = "mkdir", parent
	}
	if c.user = cmp.Or(m[c.name].owner, m[filepath.Dir(c.name)].owner); c.user == "" || rng.IntN(8) == 0 {
		c.user = []string{"user1", "user1", "user2"}[rng.IntN(3)]
	}
	size := len(m[c.name].data)
	if c.offset, c.size = rng.IntN(size+1), 1+rng.IntN(700); ed == tree {
		c.offset, c.size = min(rng.IntN(size/blockSize+3), size/blockSize+rng.IntN(8)/7)*blockSize, blockSize
	}
	c.data = string(testNoise()[rng.IntN(1<<20):][:c.size])
	return c
}

// A testWalk holds a server to the models that explain all of its responses so far.
type testWalk struct {
	*testServer
	models   []testModel
	visitors map[string]*testVisitor // by user and place in a group of calls
}

// call makes calls at the same moment, each in a session of its own.
func (w *testWalk) call(calls ...testCall) {
	w.t.Helper()
	var raws [][]byte
	for i, c := range calls {
		place := fmt.Sprint(c.user, i)
		if w.visitors[place] == nil {
			w.visitors[place] = w.login(c.user)
		}
		calls[i].message = w.visitors[place].next(c.spell(w.ed))
		calls[i].head = w.visitors[place].head()
		raws = append(raws, w.frame(c.user, calls[i].message))
	}
	responses := w.together(raws...)
	for i := range calls {
		calls[i].got = responses[i]
	}
	var ends []testModel
	for _, m := range w.models {
		ends = m.explain(w.ed, calls, ends)
	}
	if ends != nil {
		w.models = ends
	} else if c := calls[0]; len(calls) == 1 {
		_, want := w.models[0].after(w.ed, c)
		w.wantResponse(c.user, c.message, c.got, want)
	} else {
		w.failTogether(raws, responses, "responses that these requests could get one at a time, in some order")
	}
}

// Creates and deletes have the upper hand by turns. At full effort, the directories grow to several blocks and shrink again.
func TestRandomRequests(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = "Each request finds the files as the requests before it have left them."
		var names []string
		for i := range 120 {
			name := strings.Repeat(fmt.Sprint(i/3), 1+i%4) // of many lengths, and some start with others
			v.do(testCreate(ed, name), testDelete(ed, name))
			names = append(names, testFlatOrTree(ed, "", strings.Repeat("d/", i%3))+name)
		}
		w, rng := &testWalk{l, []testModel{{}}, map[string]*testVisitor{}}, rand.New(rand.NewPCG(2, 2))
		for phase := range 6 {
			verbs := strings.Fields([]string{"create create create write write read read delete", "create write read delete delete delete delete"}[phase%2])
			for range l.effort(500) {
				w.call(w.models[0].randomCall(ed, rng, verbs[rng.IntN(len(verbs))], names))
			}
		}
		l.remount()
	})
}

func TestCopiesAtOnce(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = "Sessions that are asked for at once get different numbers."
		l.try(func() {
			for range l.effort(300) {
				raws := slices.Repeat([][]byte{l.frame("user1", testHello), l.frame("user2", testHello)}, 2)
				responses := l.together(raws...)
				if slices.Contains(responses, "") || len(slices.Compact(slices.Sorted(slices.Values(responses)))) < len(raws) {
					l.failTogether(raws, responses, "four different sessions")
				}
			}
		})

		l.rule = "Of copies of a request that arrive together, exactly one gets through."
		write := testWrite(ed, "a", 0, testBlock("a")[:ed.sizeUnit])
		v.do(testCreate(ed, "a"), write)
		for round := range l.effort(1500) {
			request, hasLower := []string{testRead(ed, "a", 0), write}[round%2], round%5 == 0
			raws := slices.Repeat([][]byte{l.frame("user1", v.next(request))}, 4)
			if hasLower { // the first has a lower number than the rest, and must not set the count back
				raws = append(raws[:1], slices.Repeat([][]byte{l.frame("user1", v.next(request))}, 3)...)
			}
			responses := l.together(raws...)
			if strings.Count("\n"+strings.Join(responses, "\n"), "\n"+v.head()) != 1 {
				l.failTogether(raws, responses, fmt.Sprint("one response with sequence number ", v.sequence))
			}
			if hasLower {
				v.wantSpent()
			}
		}
	})
}

func TestClientsAtOnce(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, _ := testStart(t, ed)
		l.rule = "Requests that arrive together do what they would do one at a time, in some order. These came in groups of four."
		w, rng := &testWalk{l, []testModel{{}}, map[string]*testVisitor{}}, rand.New(rand.NewPCG(3, 3))
		names := strings.Fields(testFlatOrTree(ed, "a b c", "a b d/a d/b"))
		verbs := strings.Fields("create create write write read delete delete")
		for round := range l.effort(800) {
			calls, verb := make([]testCall, 4), verbs[rng.IntN(len(verbs))]
			for i := range calls {
				if round%3 > 0 { // otherwise all four are of one kind
					verb = verbs[rng.IntN(len(verbs))]
				}
				calls[i] = w.models[0].randomCall(ed, rng, verb, names)
			}
			w.call(calls...)
			for _, name := range slices.Sorted(gomaps.Keys(w.models[0])) { // read each file, and past its end
				node := w.models[0][name]
				size := testFlatOrTree(ed, max(len(node.data), 1), blockSize)
				for at := 0; at <= len(node.data) && !node.isDir; at, size = at+size, ed.sizeUnit {
					w.call(testCall{user: node.owner, verb: "read", name: name, offset: at, size: size})
				}
			}
		}
		l.remount()
	})
}

// ---- Any server ------------------------------------------------------------
//
//	FS_CRYPT=AES go test -server HOST:PORT
//
// The server is someone else's, with an empty image and the users of passwords.example.

var (
	testServerFlag            string
	testRunFlag, testSkipFlag string // -run and -skip, which choose among the parts
	testFaultsFlag            = flag.Bool("faults", false, "have TestPlantedFaults try the suite of -server on faulty servers, which takes a few minutes")
	testLongFlag              = flag.Bool("long", false, "run all that a plain go test leaves out, which takes many minutes")
	testForeign               *testForeignServer // nil unless TestAnyServer is running
)

func testSetServerFlag(address string) error {
	if address == "" { // as from an unset variable; to run the usual tests instead would look like a pass
		return errors.New("want HOST:PORT")
	}
	testServerFlag = withHost("localhost", address)
	return nil
}

type testPart struct {
	name string
	test func(*testing.T) // nil if it is not for this edition
}

// parts ends with those that are most likely to kill a server, or to leave a thread stuck.
func (f *testForeignServer) parts() []testPart {
	return []testPart{
		{"each request", testFlatOrTree(f.ed, TestFlatConversation, TestTreeConversation)},
		{"boundaries", TestBoundaries},
		{"replays", TestReplay},
		{"ownership", TestOwnership},
		{"random requests", TestRandomRequests},
		{"a full disk", TestFullDisk},
		{"sessions", TestSessions},
		{"names", TestOddButLegalNames},
		{"a full file", TestFullFile},
		{"a full directory", TestFullDirectory},
		{"a path through a file", testFlatOrTree(f.ed, nil, TestPathThroughFile)},
		{"copies at once", TestCopiesAtOnce},
		{"clients at once", TestClientsAtOnce},
		{"malformed requests", TestMalformedRequests},
		{"malformed headers", TestBadHeaders},
		{"slow and hasty clients", TestSlowAndHastyClients},
		{"requests cut short", TestHangUpAtEveryByte},
		{"stalled clients", TestManyStalledClients},
		{"leaked blocks", func(t *testing.T) {
			if f.hasFailed {
				t.Skip("an earlier fault may have leaked some")
			}
			_, v := testStart(t, f.ed)
			v.wantNoLeak()
		}},
	}
}

// testPartPattern reads a value of -run or -skip. TestAnyServer/sessions, /sessions and sessions all name one part.
func testPartPattern(t *testing.T, value string) *regexp.Regexp {
	if isWhole, _ := regexp.MatchString(value, "TestAnyServer"); isWhole && value != strings.ToLower(value) && !strings.Contains(value, "/") {
		value = "" // it names the whole test, since no part's name has a capital
	}
	value = regexp.MustCompile(`[^/|]*/([^/|]*)[^|]*`).ReplaceAllString(value, "$1")
	pattern, err := regexp.Compile(strings.ReplaceAll(value, "_", " "))
	wantNoError(t, err)
	return pattern
}

func TestAnyServer(t *testing.T) {
	if testServerFlag == "" {
		t.Skip("it needs -server HOST:PORT")
	}
	f := &testForeignServer{address: testServerFlag, cipher: cmp.Or(os.Getenv("FS_CRYPT"), "GCM"), made: map[testMade]int{}}
	if ciphers[f.cipher] == nil {
		t.Fatalf("FS_CRYPT is %q, but must be GCM, AES or CLEAR", f.cipher)
	}
	f.accounts = newServer(nil, f.cipher, map[string]string{"user1": "password1", "user2": "password2"}, nil).accounts
	if end, hasEnd := t.Deadline(); hasEnd { // the rest of the time is for the clean-up
		f.stopAt, f.cleanUntil = end.Add(-time.Until(end)/4), end.Add(-time.Until(end)/20)
	}
	testForeign = f
	defer func() { testForeign = nil }()

	run, skip := testPartPattern(t, testRunFlag), testPartPattern(t, cmp.Or(testSkipFlag, "^$"))
	if !f.run(t, testPart{"the first requests", f.survey}) || f.first == nil {
		f.stop = cmp.Or(f.stop, "the other parts depend on the first")
	}
	var notRun, left []string
	parts := slices.DeleteFunc(f.parts(), func(part testPart) bool { return part.test == nil })
	for _, part := range parts {
		if !run.MatchString(part.name) || skip.MatchString(part.name) {
			notRun = append(notRun, part.name)
		} else if f.stop != "" || !f.run(t, part) {
			notRun, left = append(notRun, part.name), append(left, "/"+strings.ReplaceAll(part.name, " ", "_"))
		}
	}
	if len(notRun) == len(parts) && f.stop == "" && !t.Failed() {
		t.Error("-run and -skip leave no part to run.")
	}
	if f.stop != "" {
		t.Errorf("The suite cannot go on: %s.", f.stop)
	}
	if notRun != nil {
		fmt.Printf("These parts were not run: %s.\n", strings.Join(notRun, ", "))
	}
	if f.stop == testTimeIsUp {
		fmt.Printf("To run those that are left, restart the server on a new image, and allow more time:\n"+
			"FS_CRYPT=%s go test -server %s -timeout 2h -run '%s'\n", f.cipher, f.address, strings.Join(left, "|"))
	}
	if f.hasFailed {
		t.Log("One fault can cause several failures, so start with the first. Then restart the server on a new image.")
	}
}

// The folder appendix/faults tests the suite itself.
func TestPlantedFaults(t *testing.T) {
	if !*testFaultsFlag {
		t.Skip("it takes a few minutes; run go test -run PlantedFaults -faults -timeout 30m")
	}
	cmd := osexec.Command("go", "test", "-C", "appendix/faults", "-long", fmt.Sprint("-v=", testing.Verbose()))
	for _, name := range []string{"skip", "timeout", "parallel", "failfast"} {
		cmd.Args = append(cmd.Args, "-"+name+"="+flag.Lookup("test."+name).Value.String())
	}
	if strings.Contains(testRunFlag, "/") {
		cmd.Args = append(cmd.Args, "-run="+testRunFlag)
	}
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stdout
	wantNoError(t, cmd.Run())
}

func TestSuiteWaitsForAPort(t *testing.T) {
	for shortage, wantTries := range map[syscall.Errno]int{syscall.EADDRNOTAVAIL: 2, syscall.EADDRINUSE: 2, syscall.ECONNREFUSED: 1} {
		tries := 0
		testAwaitPort(t, func() error {
			if tries++; tries > 1 {
				return nil
			}
			return &net.OpError{Op: "dial", Err: os.NewSyscallError("connect", shortage)}
		})
		wantEqual(t, "tries after "+shortage.Error(), tries, wantTries)
	}
}

// A testForeignServer is what we know of a server that we did not start.
type testForeignServer struct {
	address, cipher    string
	accounts           map[string]*account
	ed                 *edition
	first              *testVisitor     // in session 0, if user1 has it
	history            []testExchange   // oldest first
	made               map[testMade]int // the creates of each path, less its deletes
	hasFailed          bool
	hasHadRoom         bool      // for all 4,095 blocks, so its image was empty
	stop               string    // why no more parts can be run
	stopAt, cleanUntil time.Time // zero if there is no -timeout
}

const testTimeIsUp = "its time is nearly up, which is no fault of the server"

type testMade struct{ user, path string }

var testFilesMadeBy = map[string]int{"FS_CREATE": 1, "FS_DELETE": -1}

type testExchange struct {
	raw                        []byte
	message, outcome, response string
}

func (f *testForeignServer) seenBy(t testing.TB) *testServer {
	return &testServer{t: t, address: f.address, cipher: f.cipher, ed: f.ed, accounts: f.accounts,
		limit: 5 * time.Second, stopAt: f.stopAt, isThorough: true, spy: &testSpy{}, log: &testTranscript{}}
}

// run says whether the part was run to its end, which it is not after a failure under -failfast.
func (f *testForeignServer) run(t *testing.T, part testPart) (wasRun bool) {
	isPassed := t.Run(part.name, func(t *testing.T) {
		defer func() {
			if wasRun = !t.Skipped() && f.stop != testTimeIsUp; wasRun || f.stop == testTimeIsUp {
				f.cleanUp(t)
			}
		}()
		part.test(t)
	})
	if !isPassed {
		fmt.Println("FAIL ", part.name)
	} else if wasRun {
		fmt.Println("ok   ", part.name)
	}
	return wasRun
}

// survey finds out the edition, and that no name is taken which a conversation might
// use without creating it first.
func (f *testForeignServer) survey(t *testing.T) {
	l := f.seenBy(t)
	first := l.login("user1")
	l.rule = "A user may ask for any number of sessions. The 0 in FS_SESSION is unused, and does not stand for session 0."
	l.login("user2")
	v := l.login("user1")
	l.rule = "A create makes an empty file, if the name is not taken."
	for _, ed := range []*edition{flat, tree} { // each refuses the other's create
		if f.ed == nil && v.tries(testCreate(ed, "edition")) {
			f.ed, l.ed = ed, ed
		}
	}
	if f.ed == nil {
		t.Fatalf("The server refuses both %q and %q. Either it is at fault, or the image was not empty and the name is taken.",
			testCreate(flat, "edition"), testCreate(tree, "edition"))
	}
	fmt.Printf("%s serves the %s edition.\n", f.address, f.ed.name)
	for _, name := range []string{"a", "b", "c", "d", "e", "spent"} {
		v.do(testCreate(f.ed, name))
	}
	// An earlier run has left session 0 to user1, and used fewer than 1<<16 more of its numbers.
	f.first = first
	for runs := 1; runs < 1000 && f.first.session != "0" && f.cipher != "GCM"; runs++ {
		if zero := (&testVisitor{l, "user1", "0", runs << 16}); zero.tries(testDelete(f.ed, "spent")) {
			f.first = zero
		}
	}
}

// cleanUp deletes all that the suite has made, and nothing else, and sees that the server
// still works. After a fault it is no test, and accuses the server of nothing.
func (f *testForeignServer) cleanUp(t testing.TB) {
	if f.stop != "" && f.stop != testTimeIsUp || f.ed == nil {
		return
	}
	l := f.seenBy(t)
	l.rule, l.isMuted, l.stopAt = "A user can delete what that user has made, and then make more.", f.hasFailed || f.stop != "", f.cleanUntil
	isClean := l.attempt(func() {
		visitors := map[string]*testVisitor{"user1": l.login("user1"), "user2": l.login("user2")}
		for _, m := range slices.SortedFunc(gomaps.Keys(f.made), func(a, b testMade) int { return cmp.Compare(b.path, a.path) }) { // children first
			v, name := visitors[m.user], strings.TrimPrefix(m.path, testPath(f.ed, ""))
			if f.made[m] <= 0 || v.tries("FS_DELETE "+m.path) {
				continue
			}
			l.report(l.frame(m.user, testMessage("FS_DELETE "+m.path, v.session, v.sequence)), "no response", testExcerpt(v.head()))
			l.isMuted = true
			if f.ed.checkName(name) == nil { // later parts may need this name in the root, so see whether it is free
				v.do(testCreate(f.ed, name), testDelete(f.ed, name))
			}
		}
		visitors["user1"].do(testCreate(f.ed, "spent"), testDelete(f.ed, "spent"))
		clear(f.made)
	})
	if !isClean && f.stop != testTimeIsUp && (l.isMuted || f.stop == "") {
		f.stop = "the clean-up has failed at " + l.lastFailure + ", most likely because of a fault above"
	}
}

// testAwaitPort repeats dial while it fails for lack of something on this machine.
// The port of a closed connection can stay in use for a minute or two.
func testAwaitPort(t testing.TB, dial func() error) error {
	shortages := []error{syscall.EADDRNOTAVAIL, syscall.EADDRINUSE, syscall.EAGAIN, syscall.ENOBUFS, syscall.EMFILE, syscall.ENFILE}
	for began := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		err := dial()
		if !slices.ContainsFunc(shortages, func(shortage error) bool { return errors.Is(err, shortage) }) {
			return err
		}
		if time.Since(began) > 150*time.Second {
			testForeign.stop = "this machine cannot open a connection, which is no fault of the server"
			t.Fatal(err)
		}
	}
}

func (l *testServer) dial() (conn *net.TCPConn, err error) {
	err = testAwaitPort(l.t, func() error {
		opened, err := (&net.Dialer{Deadline: l.deadline()}).Dial("tcp", l.address)
		if err == nil {
			conn = opened.(*net.TCPConn)
			conn.SetDeadline(l.deadline())
		}
		return err
	})
	return conn, err
}

// deadline returns when the next request must be over. If the suite's own time is up, it ends the part.
func (l *testServer) deadline() time.Time {
	limit := time.Now().Add(l.limit)
	if l.stopAt.IsZero() {
		return limit
	} else if time.Now().After(l.stopAt) {
		testForeign.stop = testTimeIsUp
		l.t.SkipNow()
	}
	return slices.MinFunc([]time.Time{limit, testForeign.cleanUntil}, time.Time.Compare)
}

// giveUp ends a part, because the server hangs or has died. An earlier request may be to blame.
func (l *testServer) giveUp(raw []byte, got string, isDead bool) {
	l.t.Helper()
	l.deadline() // the wait may have been cut short
	want := "the server to deal with each request, close its connection, and go on"
	if f := testForeign; f != nil && isDead && f.history == nil {
		want, f.stop = "a session. Is the server running, with the users of passwords.example and the same FS_CRYPT as this test?", "there is no session"
	} else if f != nil && isDead {
		f.stop = "the server no longer answers"
	}
	if !l.ruleIsAboutStalls {
		l.rule = "No request, right or wrong, may stop the server or be left waiting."
	}
	l.isStuck = true
	l.fail(raw, got, want)
}

// wantAlive follows a refusal of raw, which looks just like a crash.
func (l *testServer) wantAlive(raw []byte) {
	l.t.Helper()
	conn, err := l.dial()
	if err == nil {
		conn.Write(l.frame("user1", testHello))
		var got []byte
		if got, err = testReadAll(conn); len(got) > 0 {
			return
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		l.giveUp(raw, "no response, and then a new FS_SESSION is left waiting: the server hangs", true)
	}
	l.giveUp(raw, "no response, and none to a new FS_SESSION either: the server has died, or refuses every session", true)
}

// testFieldsOf returns a message's type, session, sequence, path and next argument. Any may be "".
func testFieldsOf(message string) (fields [5]string) {
	text, _, _ := strings.Cut(message, "\x00")
	copy(fields[:], strings.FieldsFunc(text, func(c rune) bool { return c == ' ' }))
	return fields
}

// remember keeps a request for later reports, and for the clean-up.
func (l *testServer) remember(raw []byte, outcome, response string) {
	if f := testForeign; !l.isOurs() {
		user, message, _ := l.unframe(raw)
		f.history = append(f.history, testExchange{raw, string(message), outcome, response})
		if fields := testFieldsOf(string(message)); response != "" && user != "" {
			f.made[testMade{user, fields[3]}] += testFilesMadeBy[fields[0]]
		}
	}
}

// earlier tells the requests on which the outcome of raw is most likely to depend.
func (l *testServer) earlier(raw []byte) (lines string) {
	_, message, _ := l.unframe(raw)
	history, this := testForeign.history, testFieldsOf(string(message))
	for i := len(history) - 1; i >= max(0, len(history)-4) && !l.isStuck; i-- { // raw itself has just been remembered
		if history[i].message == string(message) {
			history = history[:i]
			break
		}
	}
	var told [6]bool
	for _, e := range slices.Backward(history) {
		that := testFieldsOf(e.message)
		onPath := this[3] != "" && that[3] == this[3] && e.response != ""
		isWorthTelling := false
		for i, matters := range [...]bool{
			onPath && (that[0] == "FS_CREATE" || that[0] == "FS_DELETE"),
			onPath && carriesData(that[0]),
			onPath && that[0] == "FS_WRITEBLOCK" && that[4] == this[4],
			this[1] != "" && (that[1] == this[1] || strings.HasPrefix(e.response, this[1]+" ")),
			l.isStuck,
			l.isStuck && e.response == "", // which may have kept a lock
		} {
			isWorthTelling, told[i] = isWorthTelling || matters && !told[i], told[i] || matters
		}
		if isWorthTelling {
			lines = "\nafter: " + l.describe(e.raw) + ", which was " + e.outcome + lines
		}
	}
	return lines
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
		k := l.accounts["user1"].key()
		recorded := k.seal([]byte(testMessage("FS_DELETE /draft-new", strings.Repeat("7", len(v.session)), 3)), nil)
		inFlight := k.seal([]byte(testMessage("FS_DELETE /draft-old", v.session, 3)), nil)
		copy(inFlight[len(inFlight)-16:], recorded[len(recorded)-16:])
		l.roundTrip(testFrame("user1", inFlight))
		wantEqual(t, name+": the splice deleted draft-new", !strings.Contains(l.login("user1").ask("FS_LIST /"), "new"), wantDeleted)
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
	k := l.accounts["user1"].key()
	first, second := k.seal([]byte("FS_SESSION 0 0\x00"), nil), k.seal([]byte("FS_SESSION 0 0\x00"), nil)
	_, response, _ := bytes.Cut(l.roundTrip(testFrame("user1", first)), []byte{0})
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
		l.roundTrip(hello)
		if works := len(l.roundTrip(remove)) > 0; works != wantWorks {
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
	headers := map[string]string{
		strings.Repeat("x", 5000) + " 48\x00": "no end",
		strings.Repeat("x", 32):               "no end",
		"NO_ENCRYPT[password1      ][FS_S":    "no end",
		"\x00":                                "size is not",
		"user1\x00":                           "size is not",
		"user1 password1\x00":                 "size is not",
		"user1  48\x00":                       "size is not",
		"user1 +48\x00":                       "size is not",
		"user1 -48\x00":                       "size is not",
		"user1 048\x00":                       "size is not",
		"user1 64001\x00":                     "size is not a plain number from 0 to 64000",
		"user1 18446744073709551664\x00":      "size is not",
		"user1 0\x00":                         "damaged",
		"no\nbody\x1b 48\x00":                 "unknown user",
		"password1 48\x00":                    "unknown user",
		"FS_CREATE user1 /dir d\x00":          "later editions of the course",
		"FS_WRITEBLOCK user1 /dir/subdir/":    "later editions of the course",
	}
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = "A header is a user's name, a space, a size and a NUL, and that many bytes follow it."
		l.hangsUp = !l.isOurs() // another server may wait for more before it refuses
		for _, header := range slices.Sorted(gomaps.Keys(headers)) {
			l.refuses([]byte(header), headers[header])
		}
		l.hangsUp = true
		header, sealed, _ := strings.Cut(string(l.frame("user1", testHello)), "\x00")
		for _, m := range testMistakes(ed, []string{"user", "length"}, header) {
			l.rule = "The header has the fields user and size. " + m.rule
			if raw := []byte(m.text + "\x00" + sealed); l.mustRefuse(m) {
				l.refuses(raw, "refused")
			} else {
				l.roundTrip(raw)
			}
		}
		l.hangsUp = false

		l.rule = "A request that is not encrypted with the password of a known user is refused."
		l.refuses(testFrame("user1", []byte(testText(48))), "damaged")
		for range 2 { // in C++, to look a name up in a map can add it, with an empty password
			l.refuses(testFrame("nobody", ciphers[l.cipher]("nobody", "").seal([]byte(testHello), nil)), "unknown user")
		}
		v.do(testCreate(ed, "a"))
	})
}

func TestBadCiphertext(t *testing.T) {
	for _, name := range testCipherNames {
		l := testServe(t, testEmptyImage(flat), name)
		sealed := l.accounts["user1"].key().seal([]byte("FS_SESSION 0 0\x00"), nil)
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
	ecb := l.accounts["user1"].key().(aesKey).ecb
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
	wantEqual(t, "the honest one is answered", len(l.roundTrip(forge(15, good, 48))), 35)
	for _, raw := range [][]byte{
		forge(29, good, 48), forge(1<<32-1, good, 48), forge(15, good, 64),
		forge(15, good+"x", 48), forge(15, "e"+good[1:], 48),
	} {
		l.refuses(raw, "damaged")
	}
}

func TestHangUpAtEveryByte(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		for _, request := range append(testSamples(ed), testWrite(ed, testSampleName(ed), 2*blockSize, testBlock("y"))) {
			longest := len(l.frame("user1", testMessage(request, v.session, v.sequence)))
			v.tryEach(max(l.effort(longest), min(longest, 100)), func(i int) ([]byte, bool) {
				raw := l.frame("user1", v.next(request))
				l.rule = fmt.Sprintf("A request that is cut short is refused, and changes nothing. This one is %s.", strings.Fields(request)[0])
				l.hangsUp = true
				defer func() { l.hangsUp = false }()
				l.refuses(raw[:len(raw)-1-i], "stops after")
				return raw[:len(raw)-1-i], false
			})
		}
	})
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

// testChain is one chain of directories below the root. With 2,047, their paths add up to 125 MB.
func testChain(directories int) []byte {
	raw := make([]byte, diskBlocks*blockSize)
	for at := 0; at < 2*directories; at += 2 {
		copy(raw[at*512:], []string{"d", "duser1"}[min(at, 1)])
		testPut32(raw, at*512+12, 1)
		testPut32(raw, at*512+16, uint32(at+1))
		copy(raw[(at+1)*512:], testLongName(59))
		testPut32(raw, (at+1)*512+60, uint32(at+2))
	}
	copy(raw[2*directories*512:], "duser1")
	return raw
}

func TestDeepestTree(t *testing.T) {
	free := func(image []byte) int { return testFreeBlocks(testMount(t, testSparseOf(image), "AES")) }
	wantEqual(t, "blocks in the deepest tree that leaves the last four alone", free(testEmptyImage(tree))-free(testChain(2045)), 4090)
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
		if len(damaged) == len(sample) {
			wantEqual(t, fmt.Sprint("FuzzMount's reader accepts an image with ", c.want), testSecondOpinion(testSparseOf(damaged)), false)
		}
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
	wantEqual(t, "the first I/O of mount", strings.Fields(l.spy.ios.take())[0], "sync")
	v.ok("FS_CREATE /a f", "", "r0 w1 w2 w0")
}

// testRunFailingDisk does one thing that must stop the server. Its device is /dev/null, opened
// for reading, from which no block can be read and to which none can be written.
func testRunFailingDisk(op string) {
	file, err := os.Open(os.DevNull)
	check(err)
	d, c, fs := &disk{device: file}, &caller{}, &fileSystem{}
	map[string]func(){
		"cannot read block 1":  func() { d.readBlock(c, 1, "data") },
		"cannot write block 1": func() { d.writeBlock(c, 1, "data", nil) },
		"cannot sync":          func() { file.Close(); d.sync(c) },
		"block 7 is being":     func() { fs.free.release(c, []blockNum{7}) },
		"lock 7 is being":      func() { fs.unlock(c, 7) },
	}[op]()
}

func TestFailedIOOrSecondReleaseStopsTheServer(t *testing.T) {
	for _, op := range []string{"cannot read block 1", "cannot write block 1", "cannot sync", "block 7 is being", "lock 7 is being"} {
		wantContains(t, wantFailure(t, testWithEnv(osexec.Command(os.Args[0]), "FS_TEST_ROLE=failing "+op)), "stopping: "+op)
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
		fs, first, order := testMount(t, testSparse{}, "AES").fs, &caller{}, &testTranscript{}
		if held == writing && !strings.HasSuffix(fmt.Sprintf("%T", &fs.locks), "]sync.RWMutex") {
			continue // a student's lock may always prefer writers
		}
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
		fs, told := testMount(t, testSparse{}, "AES").fs, &testTranscript{}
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
	s, acct, m := testMount(t, testSparse{}, "AES"), &account{sessions: map[uint64]uint32{}}, &monitor{out: io.Discard}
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

// testWriteAfterMount returns the number for -crash. The mount of a lab's answer may write too.
func testWriteAfterMount(t *testing.T, n int) string {
	return fmt.Sprint(testMount(t, testSparse{}, "AES").fs.disk.written.Load() + uint64(n))
}

func TestCrashFlag(t *testing.T) {
	for n, want := range []string{"0 files", "0 files", "1 files"} {
		image, writes := testTempFile(t, testEmptyImage(flat)), testWriteAfterMount(t, n+1)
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

	_, err := l.s.fs.free.allocate(&caller{}, testFreeBlocks(l.s)-3)
	wantNoError(t, err)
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
	d := testLaunch(t, testServerCommand(t, testTempFile(t, testEmptyImage(flat)), "-crash", testWriteAfterMount(t, 4)))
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
		wantEqual(t, "after replacing", testServe(t, testReadFile(t, old), "AES").login("user1").ask("FS_LIST /"), "flat\n")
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
			wantEqual(t, "after "+slip+", it tells of replacing a copy", strings.Contains(told, "in place of the earlier copy"), ed == tree)
			wantEqual(t, "after "+slip+", mentions of the copy", strings.Count(told, strconv.Quote(kept)), 1)
			copies, _ := filepath.Glob(filepath.Dir(image) + "/*.before-createfs*")
			wantEqual(t, "after "+slip+", copies", len(copies), 1)
		}
	}
}

func TestNoCopyNoReplacement(t *testing.T) {
	old := testSampleImage(t, flat)
	image := testTempFile(t, old)
	wantNoError(t, os.WriteFile(image+".before-createfs", testEmptyImage(tree), 0o600))
	cmd := testWithEnv(testCommand(t, "", "createfs", "-disk", image), "TMPDIR="+filepath.Dir(image))
	wantContains(t, wantFailure(t, testAfterShell("ulimit -f 64", cmd)), "its files cannot be kept", "file too large")
	wantEqual(t, "the image is untouched", bytes.Equal(testReadFile(t, image), old), true)
	wantEqual(t, "the earlier copy is untouched", bytes.Equal(testReadFile(t, image+".before-createfs"), testEmptyImage(tree)), true)
	files, _ := os.ReadDir(filepath.Dir(image))
	wantEqual(t, "files in the folder", len(files), 2)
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

// ---- Fuzzing ---------------------------------------------------------------
//
// A plain go test runs the seeds. To search, use go test -run '^$' -fuzz FuzzFrame.
//
// Go stops searching to shorten each input that reaches new code. That takes a number
// of runs that is quadratic in its length, and by default up to a minute, so a search
// would spend all its time there. TestMain allows ten runs.

// A testSparse is a device that starts with some bytes and goes on with zeros. Unlike
// a whole image, it costs almost nothing to make.
type testSparse map[int64][]byte

func testSparseOf(head []byte) testSparse {
	blocks := testSparse{}
	for block := range slices.Chunk(head, blockSize) {
		blocks[int64(len(blocks))*blockSize] = block
	}
	return blocks
}

func (s testSparse) ReadAt(p []byte, offset int64) (int, error) {
	copy(p, make([]byte, len(p)))
	copy(p, s[offset])
	return len(p), nil
}

func (s testSparse) WriteAt(p []byte, offset int64) (int, error) {
	s[offset] = bytes.Clone(p)
	return len(p), nil
}

func (s testSparse) Sync() error { return nil }

// testSecondOpinion says whether an image is sound, with no help from fs.go.
func testSecondOpinion(image testSparse) bool {
	seen := map[uint32]bool{}
	claim := func(at uint32) (block []byte, ok bool) {
		block, ok = make([]byte, 512), at < 4096 && !seen[at]
		copy(block, image[int64(at)*512])
		seen[at] = true
		return block, ok
	}
	root, _ := claim(0)
	isTree := root[0] == 'd' && root[1] == 0
	nameSize, notInNames := 12, ""
	if isTree {
		nameSize, notInNames = 60, "/"
	}
	name := func(field []byte, banned string) (string, bool) {
		text, _, ended := strings.Cut(string(field), "\x00")
		return text, ended && text != "" && !strings.ContainsAny(text, " \t\n\v\f\r"+banned)
	}
	var isSound func(node []byte, isRoot bool) bool
	isSound = func(node []byte, isRoot bool) bool {
		isDir, owner, size := isRoot, node[:12], int(binary.LittleEndian.Uint32(node[12:]))
		if isTree {
			isDir, owner, size = node[0] == 'd', node[1:12], size*512
		}
		_, hasOwner := name(owner, "")
		if isTree && !isDir && node[0] != 'f' || !hasOwner && !isRoot || size > 124*512 || isDir && size%512 != 0 {
			return false
		}
		names := map[string]bool{}
		for i := 0; i*512 < size; i++ {
			block, ok := claim(binary.LittleEndian.Uint32(node[16+4*i:]))
			for ; ok && isDir && len(block) > 0; block = block[nameSize+4:] {
				if at := binary.LittleEndian.Uint32(block[nameSize:]); at != 0 {
					text, isLegal := name(block[:nameSize], notInNames)
					child, isFresh := claim(at)
					ok = isLegal && !names[text] && isFresh && isSound(child, false)
					names[text] = true
				}
			}
			if !ok {
				return false
			}
		}
		return true
	}
	return isSound(root, true)
}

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
	starts := [][]byte{testSampleImage(f, flat)[:7*blockSize], testSampleImage(f, tree)[:7*blockSize]}
	for _, seed := range []string{
		"FS_SESSION 0 0\x00", "FS_READ 0 1 a 1 5\x00", "FS_APPEND 0 1 a 2\x00hi", "FS_CREATE 0 1 c\x00", "FS_DELETE 0 1 a\x00",
		"FS_READBLOCK 0 1 /d/a 0\x00", "FS_WRITEBLOCK 0 1 /d/b 0\x00" + testBlock("x"), "FS_CREATE 0 1 /d/c d\x00",
		"FS_DELETE 0 1 /d/a\x00", "FS_LIST 0 1 /\x00", "FS_READ 0 1 a 4294967295 2\x00", "FS_LIST 0 1 //", "\x00",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		for _, start := range starts {
			s := testMount(t, testSparseOf(start), "AES")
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

// The input is the start of an image. It mounts if and only if an independent reader
// accepts it, and then it can be served.
func FuzzMount(f *testing.F) {
	for _, ed := range []*edition{flat, tree} {
		f.Add(testSampleImage(f, ed)[:7*blockSize])
	}
	f.Add([]byte("d\x00..........\x01\x00\x00\x00\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, head []byte) {
		m := testSparseOf(head)
		_, err := mount(&caller{}, &disk{device: m})
		if isSound := testSecondOpinion(m); isSound != (err == nil) {
			t.Fatalf("mount's error is %v, but an independent reader says that sound is %v", err, isSound)
		}
		if err != nil {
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
		wantEqual(t, "an independent reader accepts the image after use", testSecondOpinion(m), true)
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

// Each stalled connection has sent one byte of a request that is too small to be refused.
func BenchmarkWith5000Stalled(b *testing.B) {
	base := testNewLoad(b, "AES", 8, "-quiet", "-nosync")
	burdened := testNewLoad(b, "AES", 8, "-quiet", "-nosync")
	for range 5000 {
		testDial(b, burdened.server.address).Write([]byte("user1 1024\x00x"))
	}
	testCompare(b, base.turn, burdened.turn)
	wantEqual(b, "the run outlasted the stalled connections", strings.Contains(burdened.server.stderr.String(), "timeout"), false)
	b.ReportMetric(testResidentMB(b, burdened.server.Cmd), "MB")
	b.ReportMetric(testResidentMB(b, burdened.server.Cmd)/testResidentMB(b, base.server.Cmd), "memory-ratio")
}

// Each client sends all but the last byte of the largest request, to a server that may
// have 256 MiB. The base is the same server before they come.
func BenchmarkWith6000Unfinished(b *testing.B) {
	d := testLaunch(b, testAfterShell("ulimit -d 262144", testServerCommand(b, testTempFile(b, testEmptyImage(flat)), "-quiet")))
	base, raw := testResidentMB(b, d.Cmd), testFrame("user1", make([]byte, 64000))
	for range 6000 {
		testDial(b, d.address).Write(raw[:len(raw)-1])
	}
	for b.Loop() {
		testPerson{b, d.address, "AES"}.ok("", "ls")
	}
	b.ReportMetric(testResidentMB(b, d.Cmd), "MB")
	b.ReportMetric(testResidentMB(b, d.Cmd)/base, "memory-ratio")
	b.ReportMetric(0, "ns/op")
}

// The base is a server with an empty tree.
func BenchmarkDeepestTreeMemory(b *testing.B) {
	raw := testChain(2047)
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

// ---- Harness ---------------------------------------------------------------

const (
	testPasswords = "user1 password1\nuser2 password2\n"
	testHangLimit = 20 * time.Second // only a test that has already failed waits this long
)

var testProgramDir string // where the three programs are built

// TestMain lets this binary stand in for other programs, named by FS_TEST_ROLE.
func TestMain(m *testing.M) {
	flag.Func("server", "test the server at `HOST:PORT`, and run nothing else", testSetServerFlag)
	check(flag.Set("test.fuzzminimizetime", "10x")) // see Fuzzing; the command line overrides it
	flag.Parse()
	switch role, job, _ := strings.Cut(os.Getenv("FS_TEST_ROLE"), " "); role {
	case "start":
		fmt.Println("started")
		return
	case "floor":
		testRunFloor()
	case "failing":
		testRunFailingDisk(job)
		return
	}
	testRunFlag, testSkipFlag = flag.Lookup("test.run").Value.String(), flag.Lookup("test.skip").Value.String()
	if testServerFlag != "" {
		check(errors.Join(flag.Set("test.run", "^TestAnyServer$"), flag.Set("test.skip", "")))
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
	wantChecker(t)
	if verdict := testAskChecker(job); !verdict.Passed {
		t.Fatal("\n" + verdict.Text)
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

// testBothEditions runs test in each edition or, under -server, in the one that is served.
func testBothEditions(t *testing.T, test func(*testing.T, *edition)) {
	for _, ed := range []*edition{flat, tree} {
		if testForeign == nil || testForeign.ed == ed {
			t.Run(ed.name, func(t *testing.T) { test(t, ed) })
		}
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

// testEmptyImage has noise in the bytes with no meaning, as the course's images do. But the
// last four blocks are zeros, which the labs promise to an answer that keeps a log there.
func testEmptyImage(ed *edition) []byte {
	image := bytes.Clone(testNoise())
	clear(image[(diskBlocks-4)*blockSize:])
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

// A testServer is a listening server, as one test sees it. If it is ours, its disk
// I/Os and its log are in view, and are checked too. Under -server they stay empty.
type testServer struct {
	t                 testing.TB
	address, cipher   string
	ed                *edition
	accounts          map[string]*account
	limit             time.Duration // how long it may take over one request
	first             *testVisitor  // in the first session
	rule              string        // what the handout says of the requests that are now being made
	probe             string        // a request that would succeed now, where a create would not
	hangsUp           bool          // whether the client closes its side as soon as it has sent
	stopAt            time.Time     // see deadline
	isThorough        bool          // under -server and -long
	isNearlyFull      bool          // so a file that was there before us could cause a refusal
	ruleIsAboutStalls bool          // so it is the one that a hang breaks

	reported    []string // the kinds of failure so far
	lastFailure string   // its request
	isMuted     bool     // whether failures go unreported
	isStuck     bool     // whether the server has hung or died
	isInAttempt bool

	s     *server
	image string
	spy   *testSpy
	log   *testTranscript
}

func (l *testServer) isOurs() bool { return l.s != nil }

// knows is false if a request is one of our own, and the server is not.
func (l *testServer) knows(request string) bool {
	op, _, _ := strings.Cut(request, " ")
	return l.isOurs() || op != "FS_READALL" && op != "FS_LIST" && (l.ed == flat || op != "FS_READ" && op != "FS_APPEND")
}

func (l *testServer) effort(n int) int {
	if l.isThorough {
		return n
	}
	return n / 20
}

func testServe(t testing.TB, image []byte, cipherName string, options ...func(*server)) *testServer {
	l := &testServer{t: t, cipher: cipherName, limit: testHangLimit, isThorough: *testLongFlag, image: testTempFile(t, image), log: &testTranscript{}}
	l.spy = &testSpy{device: openImage(l.image)}
	l.s = testMount(t, l.spy, cipherName)
	l.ed, l.accounts = l.s.fs.edition, l.s.accounts
	l.s.monitor.log = log.New(l.log, "", 0)
	for _, option := range options {
		option(l.s)
	}
	listener, err := listen("127.0.0.1:0")
	wantNoError(t, err)
	l.address = listener.Addr().String()
	go l.s.serve(listener)
	t.Cleanup(func() { listener.Close() }) // the image stays open, for requests whose clients have gone
	return l
}

// testStart returns a server with an empty disk, and user1 in a session.
func testStart(t testing.TB, ed *edition, options ...func(*server)) (*testServer, *testVisitor) {
	if testForeign != nil {
		l := testForeign.seenBy(t)
		l.first, testForeign.first.testServer = testForeign.first, l
		return l, l.login("user1")
	}
	l := testServe(t, testEmptyImage(ed), "AES", options...)
	l.first = l.login("user1")
	return l, l.first
}

func testFrame(user string, sealed []byte) []byte {
	return fmt.Appendf(nil, "%s %d\x00%s", user, len(sealed), sealed)
}

func (l *testServer) frame(user, message string) []byte {
	return testFrame(user, l.accounts[user].key().seal([]byte(message), nil))
}

func testDial(t testing.TB, address string) *net.TCPConn {
	conn, err := net.Dial("tcp", address)
	wantNoError(t, err)
	conn.SetDeadline(time.Now().Add(testHangLimit))
	t.Cleanup(func() { conn.Close() })
	return conn.(*net.TCPConn)
}

// unframe is the reverse of frame.
func (l *testServer) unframe(raw []byte) (user string, message []byte, ok bool) {
	header, sealed, _ := bytes.Cut(raw, []byte{0})
	user, _, _ = strings.Cut(string(header), " ")
	if acct := l.accounts[user]; acct != nil && bytes.Equal(raw, testFrame(user, sealed)) {
		message, ok = acct.key().open(sealed, nil)
	}
	return user, message, ok
}

func (l *testServer) describe(raw []byte) string {
	if user, message, ok := l.unframe(raw); ok {
		return testExcerpt(string(message)) + ", from " + user
	}
	header, sealed, _ := strings.Cut(string(raw), "\x00")
	if size, _ := strconv.Atoi(strings.TrimPrefix(header, "user1 ")); size > len(sealed) {
		return fmt.Sprintf("the header %q, and only %d bytes after it", header+"\x00", len(sealed))
	}
	return "the bytes " + testExcerpt(string(raw)) + ", which are not a user's header and encrypted request"
}

// testExcerpt quotes a message: all of its text, within reason, and the start of its data.
func testExcerpt(message string) string {
	shown := min(strings.IndexByte(message+"\x00", 0)+17, 200)
	if shown >= len(message) {
		return strconv.Quote(message)
	}
	return fmt.Sprintf("%q... (%d bytes in all)", message[:shown], len(message))
}

const testRefusal = "the connection closed, with no response"

// report tells of a request, what came back, and what should have. It leaves out a failure
// that is like an earlier one of this test, and ends the test at the eighth that is not,
// or under -failfast at the first.
func (l *testServer) report(raw []byte, got, want string) {
	l.t.Helper()
	kind := fmt.Sprint(l.rule, want == testRefusal, l.isStuck)
	if l.lastFailure = l.describe(raw); l.isMuted || slices.Contains(l.reported, kind) {
		return
	}
	report := fmt.Sprintf("\nsent:  %s\ngot:   %s\nwant:  %s", l.lastFailure, got, want)
	if l.rule != "" {
		report += "\nrule:  " + l.rule
	}
	if !l.isOurs() {
		report, testForeign.hasFailed = l.earlier(raw)+report, true
		if l.isNearlyFull && !testForeign.hasHadRoom && want != testRefusal && strings.HasPrefix(got, "no response") && !l.isStuck {
			report = "\nThe image may not have been empty, as the room is short by only a little. If it was, this is a fault:" + report
		}
	} else if logged := l.log.take(); logged != "" {
		report += "\nlog:   " + logged[strings.LastIndexByte(logged, '\n')+1:]
	}
	l.t.Error(report)
	if l.reported = append(l.reported, kind); len(l.reported) == 8 || flag.Lookup("test.failfast").Value.String() == "true" {
		l.t.Fatal("This part stops here, and may have more to find.")
	}
}

// fail reports, and ends the attempt or else the test, as we no longer know what the server holds.
func (l *testServer) fail(raw []byte, got, want string) {
	l.t.Helper()
	if l.report(raw, got, want); l.isInAttempt {
		panic(l)
	}
	l.t.FailNow()
}

// mismatch is fail, except that the test goes on after a request that cannot have changed a file.
func (l *testServer) mismatch(raw []byte, got, want string) {
	l.t.Helper()
	if _, message, _ := l.unframe(raw); len(message) == 0 || bytes.HasPrefix(message, []byte("FS_READ")) {
		l.report(raw, got, want)
	} else {
		l.fail(raw, got, want)
	}
}

// attempt says whether conversation has run to its end.
func (l *testServer) attempt(conversation func()) (isWhole bool) {
	defer func() {
		l.isInAttempt = false
		if cause := recover(); cause != nil && cause != any(l) {
			panic(cause)
		}
	}()
	l.isInAttempt = true
	conversation()
	return true
}

// try holds a conversation. Under -server, if that fails, the part goes on with an empty image.
func (l *testServer) try(conversation func()) {
	if l.attempt(conversation) {
		return
	}
	if l.isOurs() || l.isStuck {
		l.t.FailNow()
	}
	if testForeign.cleanUp(l.t); testForeign.stop != "" {
		l.t.FailNow()
	}
}

// connect opens a connection on which to send raw.
func (l *testServer) connect(raw []byte) *net.TCPConn {
	l.t.Helper()
	conn, err := l.dial()
	if err != nil {
		l.giveUp(raw, "no connection, so the server has died or accepts no more: "+err.Error(), true)
	}
	return conn
}

// testReadAll reads until the server closes conn. It then resets conn, which frees its port at once.
func testReadAll(conn *net.TCPConn) ([]byte, error) {
	defer conn.Close()
	conn.SetLinger(0)
	return io.ReadAll(io.LimitReader(conn, 1<<20))
}

// finish returns all that comes back for raw, up to the server's closing of conn.
func (l *testServer) finish(conn *net.TCPConn, raw []byte) []byte {
	l.t.Helper()
	got, err := testReadAll(conn)
	response, _ := l.open(raw, got)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		l.giveUp(raw, fmt.Sprintf("%d bytes, and the connection is still open after %v: the server hangs, or is very slow", len(got), l.limit), false)
	}
	if len(got) > 0 {
		l.remember(raw, "answered", response)
	} else if !l.isOurs() {
		l.wantAlive(raw)
		l.remember(raw, "refused", "")
	}
	return got
}

func (l *testServer) roundTrip(raw []byte) []byte {
	l.t.Helper()
	conn := l.connect(raw)
	conn.Write(raw)
	if l.hangsUp {
		conn.CloseWrite()
	}
	return l.finish(conn, raw)
}

// together returns the responses to requests that arrive as nearly at once as can be:
// the server has all but the last byte of each before it has the last byte of any.
func (l *testServer) together(raws ...[]byte) (responses []string) {
	l.t.Helper()
	var conns []*net.TCPConn
	for _, raw := range raws {
		conn := l.connect(raw)
		defer conn.Close()
		conn.Write(raw[:len(raw)-1])
		conns = append(conns, conn)
	}
	for i, raw := range raws {
		conns[i].Write(raw[len(raw)-1:])
	}
	for i, raw := range raws {
		responses = append(responses, l.response(raw, l.finish(conns[i], raw)))
	}
	return responses
}

func (l *testServer) failTogether(raws [][]byte, responses []string, want string) {
	l.t.Helper()
	got, last := "", len(raws)-1
	tell := func(i int) string {
		if responses[i] == "" {
			return "no response"
		}
		return testExcerpt(responses[i])
	}
	for i, raw := range raws[:last] {
		got += "\nwith:  " + l.describe(raw) + "\ngot:   " + tell(i)
	}
	if !l.isOurs() { // so that none of these is told as an earlier request
		testForeign.history = slices.Delete(testForeign.history, len(testForeign.history)-len(raws), len(testForeign.history)-1)
	}
	l.fail(raws[last], tell(last)+got, want)
}

// open decrypts what came back for raw.
func (l *testServer) open(raw, got []byte) (response string, ok bool) {
	header, request, _ := bytes.Cut(raw, []byte{0})
	user, _, _ := strings.Cut(string(header), " ")
	size, sealed, _ := bytes.Cut(got, []byte{0})
	if l.accounts[user] == nil || string(size) != strconv.Itoa(len(sealed)) {
		return "", false
	}
	opened, ok := l.accounts[user].key().open(sealed, request)
	return string(opened), ok && len(opened) > 0
}

// response opens what came back for raw. It returns "" if nothing did.
func (l *testServer) response(raw, got []byte) string {
	l.t.Helper()
	response, ok := l.open(raw, got)
	if !ok && len(got) > 0 {
		l.rule = "A response is its size in decimal, a NUL, and that many bytes, encrypted with the user's password. A refusal is no bytes at all."
		l.fail(raw, "the bytes "+testExcerpt(string(got)), "a response that can be decrypted, or none")
	}
	return response
}

// say sends one literal message and returns the response, or "" if refused.
func (l *testServer) say(user, message string) string {
	l.t.Helper()
	raw := l.frame(user, message)
	return l.response(raw, l.roundTrip(raw))
}

// wantResponse compares the response to a message with the right one.
func (l *testServer) wantResponse(user, message, got, want string) {
	l.t.Helper()
	if got == want {
		return
	}
	same := 0
	for same < min(len(got), len(want)) && got[same] == want[same] {
		same++
	}
	told := fmt.Sprintf("%s, which goes wrong after %d bytes", testExcerpt(got), same)
	if got == "" {
		told = "no response"
		if testForeign != nil && !l.isNearlyFull && strings.HasPrefix(message, "FS_CREATE") {
			told += ". Either the server is at fault, or the image was not empty and the name is taken."
		}
	}
	if want == "" {
		l.mismatch(l.frame(user, message), testExcerpt(got), testRefusal)
	} else {
		l.mismatch(l.frame(user, message), told, testExcerpt(want))
	}
}

func (l *testServer) answers(user, message, want string) {
	l.t.Helper()
	l.wantResponse(user, message, l.say(user, message), want)
}

// refuses checks that raw gets no response, and that our server logs the reason in one line.
// With no reason it leaves the log alone.
func (l *testServer) refuses(raw []byte, reason string) {
	l.t.Helper()
	l.log.take()
	if got := l.roundTrip(raw); len(got) > 0 {
		response, _ := l.open(raw, got)
		l.mismatch(raw, testExcerpt(cmp.Or(response, string(got))), testRefusal)
		return
	}
	if !l.isOurs() || reason == "" {
		return
	}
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
	if l.isOurs() {
		wantNoError(l.t, testSoundness(l.s.fs))
	}
}

// A testVisitor is a user in a session. Its requests are written without the two
// numbers, which it fills in, and with "|" for the NUL that comes before data.
type testVisitor struct {
	*testServer
	user, session string
	sequence      int
}

const testHello = "FS_SESSION 0 0\x00"

func (l *testServer) login(user string) *testVisitor {
	l.t.Helper()
	return l.loginAt(user, 0)
}

func (l *testServer) loginAt(user string, sequence int) *testVisitor {
	l.t.Helper()
	hello, want := testMessage("FS_SESSION", "0", sequence), fmt.Sprint(sequence, "\x00")
	response := l.say(user, hello)
	session, rest, _ := strings.Cut(response, " ")
	if _, err := strconv.ParseUint(session, 10, 64); err != nil || rest != want {
		l.fail(l.frame(user, hello), testExcerpt(response), fmt.Sprintf("a new session's number, and then %q", " "+want))
	}
	return &testVisitor{l, user, session, sequence}
}

// testPlus returns the number of a later session.
func testPlus(session string, n int) string {
	number, _ := strconv.ParseUint(session, 10, 64)
	return fmt.Sprint(number + uint64(n))
}

func (v *testVisitor) next(request string) string {
	v.sequence++
	return testMessage(request, v.session, v.sequence)
}

// head is how the response to the latest request starts.
func (v *testVisitor) head() string { return fmt.Sprintf("%s %d\x00", v.session, v.sequence) }

// gets checks that a request is answered, with this data.
func (v *testVisitor) gets(request, data string) {
	v.t.Helper()
	if v.knows(request) {
		message := v.next(request)
		v.answers(v.user, message, v.head()+data)
	}
}

// do makes requests that must be answered, with no data.
func (v *testVisitor) do(requests ...string) {
	v.t.Helper()
	for _, request := range requests {
		v.gets(request, "")
	}
}

// ask makes a request that must be answered, and returns the data.
func (v *testVisitor) ask(request string) string {
	v.t.Helper()
	message := v.next(request)
	response := v.say(v.user, message)
	data := strings.TrimPrefix(response, v.head())
	v.wantResponse(v.user, message, response, v.head()+data)
	return data
}

// tries says whether a request is answered.
func (v *testVisitor) tries(request string) bool {
	v.t.Helper()
	return v.say(v.user, v.next(request)) != ""
}

// cannot checks that a request is refused, and spends its sequence number all the same.
func (v *testVisitor) cannot(request, reason string) {
	v.t.Helper()
	if v.knows(request) {
		v.refuses(v.frame(v.user, v.next(request)), reason)
		v.wantSpent()
	}
}

// wantSpent checks that the latest sequence number is of no use to a request that would otherwise succeed.
func (v *testVisitor) wantSpent() {
	v.t.Helper()
	message, rule := testMessage(cmp.Or(v.probe, testCreate(v.ed, "spent")), v.session, v.sequence), v.rule
	if response := v.say(v.user, message); response != "" {
		v.rule = "A request uses up its sequence number, whether or not it is refused."
		v.report(v.frame(v.user, message), testExcerpt(response), testRefusal)
		v.rule = rule
		v.tries(testDelete(v.ed, "spent"))
	} else if f := testForeign; !v.isOurs() {
		f.history = f.history[:len(f.history)-1] // or a later report would show this in place of the request before it
	}
}

// ok is gets, and checks the request's disk I/Os in order.
func (v *testVisitor) ok(request, data, ios string) {
	v.t.Helper()
	v.spy.ios.take()
	v.gets(request, data)
	v.wantIOs(request, ios)
}

// no is cannot, and checks the request's disk I/Os in order.
func (v *testVisitor) no(request, reason, ios string) {
	v.t.Helper()
	v.spy.ios.take()
	v.cannot(request, reason)
	v.wantIOs(request, ios)
}

func (v *testVisitor) wantIOs(request, ios string) {
	v.t.Helper()
	if v.isOurs() {
		wantEqual(v.t, fmt.Sprintf("I/Os for %.60q", request), v.spy.ios.take(), ios)
	}
}

// grow adds data to a file that has size bytes, by the course's requests.
func (v *testVisitor) grow(name string, size int, data string) {
	v.t.Helper()
	for data != "" {
		n := len(data)
		if v.ed == tree {
			n = blockSize
		}
		v.do(testWrite(v.ed, name, size, data[:n]))
		size, data = size+n, data[n:]
	}
}

// holds checks that a file has this data and no more.
func (v *testVisitor) holds(name, data string) {
	v.t.Helper()
	isWhole := v.ed == flat || v.knows("FS_READ") && len(data) > 8*blockSize
	if isWhole && data != "" {
		v.gets(fmt.Sprintf("FS_READ %s 0 %d", testPath(v.ed, name), len(data)), data)
	}
	for at := 0; !isWhole && at < len(data); at += blockSize {
		v.gets(testRead(tree, name, at), data[at:at+blockSize])
	}
	v.cannot(testRead(v.ed, name, len(data)), "")
}

// fill makes the files fill0 to fill63, which leave the root no unused entry and the disk only
// a few free blocks. It returns the part of data that each holds. The last thirty hold none.
func (v *testVisitor) fill(leave int, data string) (files []string) {
	v.t.Helper()
	v.rule = "An empty image has 4,095 free blocks. A delete frees all of a file's blocks, and any directory block that it empties. No refusal or race leaks one."
	free := 4095
	if v.isOurs() {
		free = testFreeBlocks(v.s) // a lab's answer may keep some back
	}
	data = data[:(free-leave-64-64/testEntriesPerBlock(v.ed))*blockSize]
	for i := range 64 {
		name, part := fmt.Sprint("fill", i), data[:min(len(data), maxFileSize)]
		v.isNearlyFull = len(data) < 4*maxFileSize
		if v.do(testCreate(v.ed, name)); v.knows("FS_APPEND") && part != "" {
			v.do(testAppend(v.ed, name, part))
		} else {
			v.grow(name, 0, part)
		}
		files, data = append(files, part), data[len(part):]
	}
	v.probe = testRead(v.ed, "fill0", 0)
	return files
}

// wantNoLeak checks that an empty image has room for as much as ever, and no more.
func (v *testVisitor) wantNoLeak() {
	v.t.Helper()
	v.fill(0, string(testNoise()))
	v.cannot(testWrite(v.ed, "fill63", 0, testBlock("x")), "the disk is full")
	if v.remount(); testForeign != nil {
		testForeign.hasHadRoom = true
	}
}

func testMessage(request, session string, sequence int) string {
	text, data, _ := strings.Cut(request, "|")
	op, _, _ := strings.Cut(text, " ")
	return op + " " + session + " " + strconv.Itoa(sequence) + text[len(op):] + "\x00" + data
}

func testFlatOrTree[T any](ed *edition, inFlat, inTree T) T {
	if ed == flat {
		return inFlat
	}
	return inTree
}

// testPath and testCreate spell a request for a file in the root, in either edition.
func testPath(ed *edition, name string) string { return testFlatOrTree(ed, "", "/") + name }

func testCreate(ed *edition, name string) string {
	return "FS_CREATE " + testPath(ed, name) + testFlatOrTree(ed, "", " f")
}

func testDelete(ed *edition, name string) string { return "FS_DELETE " + testPath(ed, name) }

// testRead spells the course's request for the byte, or in a tree the block, at offset.
func testRead(ed *edition, name string, offset int) string {
	if ed == tree {
		return fmt.Sprintf("FS_READBLOCK /%s %d", name, offset/blockSize)
	}
	return fmt.Sprintf("FS_READ %s %d 1", name, offset)
}

// testWrite spells the course's request to add data to a file that has size bytes.
func testWrite(ed *edition, name string, size int, data string) string {
	if ed == tree {
		return fmt.Sprintf("FS_WRITEBLOCK /%s %d|%s", name, size/blockSize, data)
	}
	return testAppend(flat, name, data)
}

func testEntriesPerBlock(ed *edition) int { return blockSize / (ed.maxName + 1 + 4) }

func testLongName(n int) string { return strings.Repeat("n", n) }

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

// testLabsInChecker lists the labs. As it reads the files, the cache of go test knows that they matter.
func testLabsInChecker() string {
	var names []string
	all, _ := filepath.Glob("appendix/c*/*.go")
	addsLab := regexp.MustCompile(`(?m)^var _ = addLab\("([^"]+)"`)
	for _, name := range all {
		text, _ := os.ReadFile(name)
		if match := addsLab.FindSubmatch(text); match != nil && strings.Contains(name, "checker") {
			names = append(names, string(match[1]))
		}
	}
	return strings.Join(names, ", ")
}

// A testVerdict is the answer of appendix/classroom. A lab has a subtest for each rule.
type testVerdict struct {
	Subtests             []struct{ Name, Text, Status string }
	Text                 string
	Passed, DoesNotStart bool
}

// testAskChecker runs appendix/classroom, with this program's flags.
func testAskChecker(kind string) (verdict testVerdict) {
	request, err := json.Marshal(map[string]any{
		"Kind": kind, "Labs": *testLabFlag, "Handins": *testHandinFlag, "Requests": *testRequestsFlag,
		"Arguments": flag.Args(), "Free": *testFreeFlag, "Triples": *testTriplesFlag || *testLongFlag && *testLabFlag == nil, "Verbose": testing.Verbose(),
	})
	check(err)
	cmd := osexec.Command("go", "run", "./appendix/classroom", "go-test", string(request))
	cmd.Env = append(os.Environ(), "GOFLAGS=-buildvcs=false") // in place of the user's, such as -cover
	_, err = cmd.StdinPipe()                                  // it closes when we end, and then so does the checker
	check(err)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil || json.Unmarshal(stdout, &verdict) != nil {
		verdict.Text = fmt.Sprintf("There is no verdict, since go run ./appendix/classroom fails here: %v\n%.600s", err, &stderr)
	}
	return verdict
}

// wantChecker skips a test that needs appendix/, if that has been deleted and no flag asks for it.
func wantChecker(t *testing.T) {
	isAskedFor := *testLabFlag != nil || *testHandinFlag != nil || *testRequestsFlag != nil || *testTriplesFlag
	if _, err := os.Stat("appendix"); errors.Is(err, os.ErrNotExist) && !isAskedFor {
		fmt.Println(t.Name(), "is skipped: it needs the checker, and there is no folder appendix.")
		t.SkipNow()
	}
}

var testSchedulesVerdict = sync.OnceValue(func() testVerdict { return testAskChecker("schedules") })

// An init function in fs.go could end this program with status 0 before any test has run.
// Package variables are set earlier still. So a lab is graded from here, and otherwise a
// second copy of this program has to show that it gets as far as TestMain.
var _ = func() bool {
	switch {
	case os.Getenv("FS_TEST_ROLE") != "":
	case slices.ContainsFunc(os.Args, regexp.MustCompile(`^--?lab(=|$)`).MatchString):
		testing.Init()
		flag.Parse()
		limit := flag.Lookup("test.timeout").Value.(flag.Getter).Get().(time.Duration) // testing has yet to set its alarm
		defer time.AfterFunc(cmp.Or(limit, 1<<62), func() { log.Fatalf("test timed out after %v", limit) }).Stop()
		if verdict := testSchedulesVerdict(); *testHandinFlag == nil && verdict.DoesNotStart {
			for _, subtest := range verdict.Subtests {
				fmt.Println(subtest.Text)
			}
			fmt.Println(verdict.Text)
			os.Exit(1)
		}
	case !testReachesMain():
		log.Fatal("fs.go does not start: an init function ends the program before any test has run.")
	}
	return true
}()

func testReachesMain() bool {
	program, err := os.Executable()
	check(err)
	cmd := osexec.Command(program)
	cmd.Env = append(os.Environ(), "FS_TEST_ROLE=start")
	out, _ := cmd.Output()
	return strings.Contains(string(out), "started\n")
}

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
