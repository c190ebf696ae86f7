// Tests for the server, the client, createfs and showfs:
//
//	Conversations   the protocol and the operations, rule by rule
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
	goast "go/ast"
	goparser "go/parser"
	gotoken "go/token"
	"io"
	"log"
	gomaps "maps"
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
// v.gets and v.cannot are v.ok and v.no without the I/Os, and v.do wants no data back.
//
// The conversations that TestAnyServer lists are held with other servers too. So they use
// only the course's requests, and demand only what its handouts do, unless the server isOurs.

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
	if l.isOurs() {
		v.ok("FS_READALL a", all, "r2 r1 r4 r5 r6 r7")
	}
	v.ok("FS_READ a 511 2", all[511:513], "r2 r1 r4 r5")
	v.ok("FS_READ a 512 512", all[512:1024], "r2 r1 r5")
	v.no("FS_READ a 1536 2", "only 1537 bytes", "r2 r1")

	l.rule = "A delete removes a file that exists, and no other."
	v.ok("FS_DELETE a", "", "r2 r1 w2 sync")
	v.no("FS_DELETE a", "does not exist", "r2")
	v.ok("FS_DELETE b", "", "r2 r3 w0 sync") // the directory shrinks
	v.no("FS_READ b 0 1", "does not exist", "")
	l.remount()
	if l.isOurs() {
		wantEqual(t, "free blocks", testFreeBlocks(l.s), 4095)
	}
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
	if l.isOurs() {
		v.ok("FS_APPEND /d/f 1024|"+testText(1024), "", "r0 r2 r1 r4 r3 w8 w9 sync w3 sync")
		v.ok("FS_READ /d/f 512 1024", testBlock("c")+testText(512), "r0 r2 r1 r4 r3 r7 r8")
	}

	l.rule = "Only a file can be read or written, and only a directory holds names."
	v.no("FS_READBLOCK /d 0", "is a directory", "r0 r2 r1")
	v.no("FS_WRITEBLOCK /d 0|"+testBlock("a"), "is a directory", "r0 r2 r1")
	for _, request := range []string{"FS_CREATE /d/f/x f", "FS_DELETE /d/f/x", "FS_READBLOCK /d/f/x 0"} {
		v.no(request, "not a directory", "r0 r2 r1 r4 r3")
	}
	v.no("FS_CREATE /d/g/x f", "not a directory", "r0 r2 r1 r4 r5")
	entryOfF := "x" + strings.Repeat("\x00", 59) + "\x03" + strings.Repeat("\x00", 451)
	v.do("FS_WRITEBLOCK /d/f 0|" + entryOfF) // data that would pass for a directory's
	v.no("FS_READBLOCK /d/f/x 0", "not a directory", "r0 r2 r1 r4 r3")

	l.rule = "A delete removes a file or an empty directory that exists, and nothing else."
	v.no("FS_DELETE /d/h", "does not exist", "r0 r2 r1 r4")
	v.no("FS_DELETE /d", "not empty", "r0 r2 r1")
	v.ok("FS_DELETE /d/f", "", "r0 r2 r1 r4 r3 w4 sync")
	v.ok("FS_DELETE /d/g", "", "r0 r2 r1 r4 r5 w1 sync")
	v.ok("FS_DELETE /d", "", "r0 r2 r1 w0 sync")
	l.remount()
	if l.isOurs() {
		wantEqual(t, "free blocks", testFreeBlocks(l.s), 4095)
	}
}

func TestBoundaries(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = "A file holds exactly the bytes that were written to it, whatever they are."
		sizes := map[*edition][]int{flat: {0, 1, 511, 512, 513, 1023, 1024, 1025}, tree: {0, 512, 1024}}[ed]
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
		first, _ := strconv.ParseUint(v.session, 10, 64)
		session := func(n uint64) string { return fmt.Sprint(first + n) }
		l.rule = "Each new session gets the next number, whoever asks. A user may use only that user's own sessions."
		for n, user := range []string{"user1", "user2", "user1"} {
			l.answers(user, "FS_SESSION 0 7\x00", session(uint64(n)+1)+" 7\x00")
		}
		if l.isOurs() { // another server may have been used before, and may ignore FS_SESSION's session
			wantEqual(t, "the first session", first, 0)
			l.refuses(l.frame("user1", "FS_SESSION 3 8\x00"), "must name session 0")
			l.refuses(l.frame("user1", "FS_LIST 1 011\x00"), "sequence is not a plain number")
			l.refuses(l.frame("user1", "FS_LIST 01 11\x00"), "session is not a plain number")
			l.refuses(l.frame("user1", "FS_LIST 1 4294967296\x00"), "sequence is not a plain number")
			l.answers("user1", testHello, "4 0\x00") // those took no number
		}
		createA, createB, deleteA := testCreate(ed, "a"), testCreate(ed, "b"), testDelete(ed, "a")
		l.refuses(l.frame("user1", testMessage(createA, session(5), 1)), "session 5 is not this user's")
		l.refuses(l.frame("user2", testMessage(createA, session(1), 99)), "session 1 is not this user's")

		l.rule = "A request must be encrypted with the password of the user in its header."
		forged := l.accounts["user2"].key().seal([]byte(testMessage(createA, session(1), 99)), nil)
		l.refuses(testFrame("user1", forged), "wrong password")
		l.refuses(testFrame("nobody", l.accounts["user1"].key().seal([]byte(testHello), nil)), "unknown user")

		for range 300 {
			l.login("user1")
		}
		for _, step := range []struct {
			request        string
			session        uint64
			sequence       int
			reason, lesson string
		}{
			{createA, 1, 7, "7 is not above 7", "FS_SESSION uses up its own number."},
			{createA, 1, 4, "4 is not above 7", ""},
			{createA, 1, 5, "5 is not above 7", "A number that is too low does not set the count back."},
			{createA, 1, 10, "", "It may skip numbers, a stranger's request uses up none, and a session never ends."},
			{deleteA, 1, 10, "10 is not above 10", ""},
			{deleteA, 1, 9, "9 is not above 10", "A number that was skipped is too low as well."},
			{createB, 0, 1, "", "Each session has a count of its own."},
			{deleteA, 1, 1 << 31, "", "Sequence numbers are unsigned."},
			{createA, 1, 1<<32 - 1, "", "Sequence numbers are unsigned."},
			{deleteA, 1, 0, "0 is not above 4294967295", "The count does not wrap around."},
		} {
			l.rule = strings.TrimSpace("A sequence number must be above all earlier ones of its session. " + step.lesson)
			message := testMessage(step.request, session(step.session), step.sequence)
			if step.reason != "" {
				l.refuses(l.frame("user1", message), step.reason)
			} else {
				l.answers("user1", message, fmt.Sprintf("%s %d\x00", session(step.session), step.sequence))
			}
		}
	})
}

// An eavesdropper records a delete, and sends it again once there is a file to lose.
func TestReplay(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = "A request uses up its sequence number, even if it is refused."
		a, b := testPath(ed, "a"), testPath(ed, "b")
		forms := []string{"FS_DELETE %s 1 " + a + "\x00", "FS_DELETE %s 1 " + b + "\x00", "FS_DELETE %s 1 " + a + " extra\x00"}
		if l.isOurs() { // another server may not get as far as the numbers in these
			forms = append(forms, "FS_DELETE %s 1 "+a, "FS_NO %s 1\x00", "FS_SESSION %s 1\x00")
		}
		for _, form := range forms {
			victim := l.login("user1")
			recorded := l.frame("user1", fmt.Sprintf(form, victim.session))
			v.do(testCreate(ed, "a"))
			l.roundTrip(recorded)
			v.do(testCreate(ed, "b"))
			l.say("user1", v.next(testCreate(ed, "a"))) // in case it was deleted
			if len(l.roundTrip(recorded)) > 0 {
				l.fail(recorded, "a response: this recording is accepted, and deletes a file that was made after it", "no response")
			}
			victim.cannot(testCreate(ed, "c"), "sequence 1 is not above 1")
			v.do(testDelete(ed, "a"), testDelete(ed, "b"))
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

func TestRefusedWithoutDisk(t *testing.T) {
	malformed := map[*edition]map[string]string{
		flat: {
			"FS_CREATE ":                               "not 1 to 11 bytes",
			"FS_CREATE " + testLongName(12):            "not 1 to 11 bytes",
			"FS_CREATE b d":                            "want the arguments [path], but found 2; this is a flat image",
			"FS_CREATE":                                "want the arguments [path], but",
			"FS_DELETE  a":                             "want the arguments",
			"FS_DELETE a ":                             "want the arguments",
			"FS_READ a":                                "want the arguments",
			"FS_READ a 0 0":                            "size is 0",
			"FS_READ a -1 1":                           "offset is not a plain number",
			"FS_READ a 1 -1":                           "size is not a plain number",
			"FS_READ a x 1":                            "offset is not a plain number",
			"FS_READ a 0 1x":                           "size is not a plain number",
			"FS_READ a 63488 1":                        "no file is longer",
			"FS_READ a 4294967295 2":                   "offset is not a plain number",
			"FS_READ a 4294967296 1":                   "offset is not a plain number",
			"FS_READ a 2 9223372036854775807":          "size is not a plain number",
			"FS_READ a 18446744073709551615 2":         "offset is not a plain number",
			"FS_APPEND a 0":                            "size is 0",
			"FS_APPEND a 2|x":                          "want 2 bytes of data",
			"FS_APPEND a 4294967297|x":                 "size is not a plain number",
			"FS_APPEND a 63489|" + testLongName(63489): "size is not a plain number",
			"fs_delete a":                              "unknown request type",
			"\x1b[2J\n@@@ x":                           "unknown request type",
		},
		tree: {
			"FS_CREATE b f":                           "does not start with /: that suits a flat image",
			"FS_CREATE /b":                            "want the arguments [path type], but found 1; this is a tree image",
			"FS_CREATE /b x":                          "type is not f or d",
			"FS_CREATE /b fd":                         "type is not f or d",
			"FS_CREATE /b/ d":                         "not 1 to 59 bytes",
			"FS_CREATE //b d":                         "not 1 to 59 bytes",
			"FS_CREATE / d":                           "not 1 to 59 bytes",
			"FS_CREATE /" + testLongName(60) + " f":   "not 1 to 59 bytes",
			"FS_DELETE /":                             "not 1 to 59 bytes",
			"FS_DELETE /a/":                           "not 1 to 59 bytes",
			"FS_DELETE  /a":                           "want the arguments",
			"FS_DELETE /a ":                           "want the arguments",
			"FS_READBLOCK /a":                         "want the arguments",
			"FS_READBLOCK /a -1":                      "block is not a plain number",
			"FS_READBLOCK /a x":                       "block is not a plain number",
			"FS_READBLOCK /a 124":                     "block is not a plain number from 0 to 123",
			"FS_READBLOCK /a 4294967296":              "block is not a plain number",
			"FS_WRITEBLOCK /a 0|" + testLongName(511): "want 512 bytes of data",
			"fs_delete /a":                            "unknown request type",
		},
	}
	doubtful := map[*edition]map[string]string{ // the handouts do not say, so another server need only survive these
		flat: {
			"FS_CREATE b|x":     "want 0 bytes of data",
			"FS_READ a 0 1|x":   "want 0 bytes of data",
			"FS_READ a 0 +1":    "size is not a plain number",
			"FS_READ a 00 1":    "offset is not a plain number",
			"FS_APPEND a 2|xyz": "want 2 bytes of data",
		},
		tree: {
			"FS_READBLOCK /a 00":                      "block is not a plain number",
			"FS_WRITEBLOCK /a 0|" + testLongName(513): "want 512 bytes of data",
		},
	}
	borrowed := map[*edition]map[string]string{ // from the other edition
		flat: {"FS_READBLOCK a 0": "that is a tree request"},
		tree: {"FS_READ /a 0 1": "only whole blocks", "FS_READ /a 1 512": "only whole blocks", "FS_APPEND /a 1|x": "only whole blocks"},
	}
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		v.do(testCreate(ed, "a"), testWrite(ed, "a", 0, testBlock("a")))
		l.rule = "A request that is not in the handout's form, or has an argument out of range, is refused and changes nothing."
		for _, request := range slices.Sorted(gomaps.Keys(malformed[ed])) {
			v.no(request, malformed[ed][request], "")
		}
		l.refuses(l.frame("user1", strings.TrimSuffix(v.next(testCreate(ed, "b")), "\x00")), "no NUL")
		for _, short := range []string{"", "\x00", "FS_SESSION\x00", "FS_CREATE 0\x00"} {
			l.refuses(l.frame("user1", short), "want a request type")
		}
		v.holds("a", testBlock("a"))

		l.rule = "A name holds no whitespace."
		for _, space := range "\t\n\v\f\r" {
			v.no(testCreate(ed, "b"+string(space)), "holds", "")
			v.no(testCreate(ed, string(space)+"b"), "holds", "")
		}

		l.rule = "The server goes on after any request."
		for _, request := range slices.Sorted(gomaps.Keys(doubtful[ed])) {
			if l.isOurs() {
				v.no(request, doubtful[ed][request], "")
			} else {
				l.say("user1", v.next(request))
			}
		}
		if l.isOurs() {
			for request, reason := range borrowed[ed] {
				v.no(request, reason, "")
			}
		}
	})
}

func TestOddButLegalNames(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = fmt.Sprintf("A name is any 1 to %d characters but whitespace and, in a tree, /. Different names are different files.", ed.maxName)
		names := []string{"ab", "a", "A", "abc", testLongName(ed.maxName), testLongName(ed.maxName-1) + "m", "%s%n", ".", ".."}
		if ed == flat {
			names = append(names, "/", "/a", "a/b")
		}
		if l.isOurs() {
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
		if l.isOurs() {
			v.gets("FS_LIST /", listing)
		}
		if ed == tree {
			l.rule = "A path has up to 128 characters, and each directory has names of its own."
			long := "/" + strings.Repeat("d", 59)
			v.do("FS_CREATE "+long+" d", "FS_CREATE "+long+long+" d", "FS_CREATE "+long+long+"/4567128 f")
			v.cannot("FS_CREATE "+long+long+"/45678129 f", "over 128 bytes")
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
		other, toInode := l.login("user2"), map[*edition]string{flat: "r2 r1", tree: "r0 r2 r1"}[ed]
		l.rule = "Anyone may create a file in the root. Only its creator may read it, write it or delete it."
		for range 2 {
			owner.do(testCreate(ed, "a"), testWrite(ed, "a", 0, testBlock("x")))
			requests := []string{testRead(ed, "a", 0), testWrite(ed, "a", 0, testBlock("y")), testWrite(ed, "a", blockSize, testBlock("y")), testDelete(ed, "a")}
			if l.isOurs() {
				requests = append(requests, "FS_LIST "+testPath(ed, "a"))
			}
			for _, request := range requests {
				other.no(request, `"a" belongs to "`+owner.user, toInode)
			}
			other.no(testCreate(ed, "a"), "already exists", strings.TrimSuffix(toInode, " r1"))
			owner.holds("a", testBlock("x"))
			owner.do(testDelete(ed, "a"))
			owner, other = other, owner
		}
		if ed == flat {
			return
		}
		l.rule = "Only its creator may use a directory below the root."
		owner.do("FS_CREATE /d d")
		other.no("FS_DELETE /d", `"d" belongs to "user1"`, toInode)
		owner.do("FS_CREATE /d/f f", "FS_WRITEBLOCK /d/f 0|"+testBlock("x"))
		for _, request := range []string{"FS_READBLOCK /d/f 0", "FS_WRITEBLOCK /d/f 0|" + testBlock("y"), "FS_CREATE /d/g f", "FS_DELETE /d/f"} {
			other.no(request, `"d" belongs to "user1"`, toInode)
		}
		if l.isOurs() {
			other.no("FS_LIST /d", `"d" belongs to "user1"`, toInode)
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
		v.cannot(testWrite(ed, "a", len(all), testText(ed.sizeUnit)), map[*edition]string{flat: "would pass 63488 bytes", tree: "from 0 to 123"}[ed])
		v.holds("a", all)
		if ed == flat {
			v.do("FS_CREATE b", testAppend(flat, "b", all[:63487]))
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
	if testForeign == nil {
		t.Parallel()
	}
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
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
		each(testCreate, 0, last)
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

// The second round finds any block that the first has leaked.
func TestFullDisk(t *testing.T) {
	if testForeign == nil {
		t.Parallel()
	}
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		capacity := 4095
		if l.isOurs() {
			capacity = testFreeBlocks(l.s) // a lab's answer may keep some back
		}
		full := func(request string) {
			t.Helper()
			l.spy.ios.take()
			v.cannot(request, "the disk is full")
			wantEqual(t, "wrote before refusing", strings.Contains(l.spy.ios.take(), "w"), false)
			l.remount()
		}
		for round := range 2 {
			l.rule = "An empty image has 4,095 free blocks. A delete frees all of a file's blocks, and any directory block that it empties."
			v.do(testCreate(ed, "a"))
			var files []string
			for free := capacity - 2; free > 1; {
				if free--; (len(files)+1)%testEntriesPerBlock(ed) == 0 {
					free-- // the root grows too
				}
				name, blocks := fmt.Sprint("fill", len(files)), min(maxFileBlocks, free-1)
				data := string(testNoise()[round+len(files)*60000:][:blocks*blockSize])
				v.do(testCreate(ed, name))
				v.grow(name, 0, data)
				files, free = append(files, data), free-blocks
			}

			l.rule = "One block is free. A request that needs one succeeds, and one that needs two is refused and changes nothing."
			if ed == flat {
				full("FS_APPEND a 513|" + testText(513))
				v.holds("a", "")
				v.do("FS_APPEND a 511|" + testBlock("a")[1:])
			} else {
				v.do("FS_DELETE /a", "FS_CREATE /a d")
				full("FS_CREATE /a/f f") // an inode and a directory block
				v.do("FS_DELETE /a", "FS_CREATE /a f", "FS_WRITEBLOCK /a 0|"+testBlock("z"))
			}
			l.rule = "A full disk refuses only the requests that need a new block, and keeps what it holds."
			v.do(testWrite(ed, "a", 0, testBlock("a")[:ed.sizeUnit])) // the last byte of its block, or all of it again
			full(testWrite(ed, "a", blockSize, testText(ed.sizeUnit)))
			full(testCreate(ed, "b"))
			v.holds("a", testBlock("a"))
			for i, data := range files {
				v.holds(fmt.Sprint("fill", i), data)
				v.do(testDelete(ed, fmt.Sprint("fill", i)))
			}
			v.do(testDelete(ed, "a"))
		}
		l.remount()
	})
}

// atOnce runs six clients side by side, each in a session of user1's.
func (l *testServer) atOnce(t *testing.T, client func(v *testVisitor, i int)) {
	t.Helper()
	var clients sync.WaitGroup
	for i := range 6 {
		v, own := l.login("user1"), *l
		clients.Add(1)
		go func() {
			defer clients.Done()
			t.Run("client", func(t *testing.T) {
				own.t, v.testServer = t, &own
				client(v, i)
			})
		}()
	}
	if clients.Wait(); t.Failed() {
		t.FailNow()
	}
}

func TestClientsAtOnce(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		l.rule = "Clients that use different files at once do not disturb each other."
		l.atOnce(t, func(v *testVisitor, i int) {
			for round := range 20 {
				name, data := fmt.Sprint("client", i), string(testNoise()[i*100+round:][:2*blockSize])
				v.do(testCreate(ed, name))
				v.grow(name, 0, data)
				v.holds(name, data)
				v.do(testDelete(ed, name))
			}
		})

		l.rule = "Of several creates of one name at once, exactly one succeeds."
		var winners [20]atomic.Int32
		for i := range winners { // none of the names is taken
			v.do(testCreate(ed, fmt.Sprint("prize", i)), testDelete(ed, fmt.Sprint("prize", i)))
		}
		l.atOnce(t, func(v *testVisitor, _ int) {
			for i := range winners {
				if v.say("user1", v.next(testCreate(ed, fmt.Sprint("prize", i)))) != "" {
					winners[i].Add(1)
				}
			}
		})
		for i := range winners {
			if n := winners[i].Load(); n != 1 {
				l.fail(l.frame("user1", v.next(testCreate(ed, fmt.Sprint("prize", i)))), fmt.Sprint(n, " responses to six such requests"), "one")
			}
		}

		l.rule = "Writes to one file take turns, so each is kept whole."
		size := map[*edition]int{flat: 300, tree: blockSize}[ed]
		v.do(testCreate(ed, "a"))
		l.atOnce(t, func(v *testVisitor, i int) {
			for range 20 {
				v.do(testWrite(ed, "a", 0, testBlock(fmt.Sprint(i))[:size])) // an append, or in a tree always block 0
			}
		})
		read, pieces := testRead(tree, "a", 0), 1
		if ed == flat {
			read, pieces = fmt.Sprint("FS_READ a 0 ", 6*20*size), 6*20
		}
		data, whole := v.ask(read), 0
		for i := range 6 {
			whole += min(20, strings.Count(data, testBlock(fmt.Sprint(i))[:size]))
		}
		if whole != pieces {
			l.fail(l.frame("user1", testMessage(read, v.session, v.sequence)), fmt.Sprint("data that holds ", whole, " whole writes"), fmt.Sprint(pieces))
		}
		l.remount()
	})
}

func TestSlowAndHastyClients(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		l, v := testStart(t, ed)
		v.do(testCreate(ed, "a"), testWrite(ed, "a", 0, testBlock("a")))
		l.rule = "A request may arrive in pieces, and holds up no other while it does."
		slow := l.login("user1")
		message := slow.next(testCreate(ed, "b"))
		raw := l.frame("user1", message)
		conn := l.connect(raw)
		for _, b := range raw {
			v.gets(testRead(ed, "a", 0), testBlock("a")[:ed.sizeUnit])
			if !l.isOurs() {
				conn.SetDeadline(time.Now().Add(testForeignLimit)) // for this byte, not for them all
			}
			conn.Write([]byte{b})
		}
		l.wantResponse("user1", message, l.response(raw, l.finish(conn, raw)), slow.head())

		l.rule = "The server goes on if a client hangs up before the response. One has just done so."
		for range 20 {
			raw := l.frame("user1", testHello)
			conn := l.connect(raw)
			conn.Write(raw)
			conn.Close()
			v.gets(testRead(ed, "a", 0), testBlock("a")[:ed.sizeUnit])
		}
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

// ---- Any server ------------------------------------------------------------
//
//	FS_CRYPT=AES go test -server HOST:PORT
//
// The server is someone else's, with an empty image and the users of passwords.example.

var (
	testServerFlag string
	testFaultsFlag = flag.Bool("faults", false, "have TestPlantedFaults try the suite of -server on faulty servers, which takes a few minutes")
	testForeign    *testForeignServer // nil unless TestAnyServer is running
)

func testSetServerFlag(address string) error {
	if address == "" { // as from an unset variable; to run the usual tests instead would look like a pass
		return errors.New("want HOST:PORT")
	}
	testServerFlag = withHost("localhost", address)
	return nil
}

// testForeignLimit is how long another server may take over one request.
const testForeignLimit = 5 * time.Second

// A testForeignServer is what we know of a server that we did not start.
type testForeignServer struct {
	address          string
	accounts         map[string]*account
	ed               *edition
	mustStop, isGone atomic.Bool

	mu   sync.Mutex // protects the fields below
	last []byte     // the last request that the server is known to have dealt with
	made []testMade // what it has created for us and not deleted, oldest first
}

type testMade struct{ user, path string }

func (f *testForeignServer) seenBy(t testing.TB) *testServer {
	return &testServer{t: t, address: f.address, ed: f.ed, accounts: f.accounts, spy: &testSpy{}, log: &testTranscript{}}
}

func (f *testForeignServer) dial() (*net.TCPConn, error) {
	conn, err := net.DialTimeout("tcp", f.address, testForeignLimit)
	if err != nil {
		return nil, err
	}
	return conn.(*net.TCPConn), conn.SetDeadline(time.Now().Add(testForeignLimit))
}

// giveUp reports a server that hangs or has died. The request before may be to blame.
func (f *testForeignServer) giveUp(l *testServer, raw []byte, got string) {
	l.t.Helper()
	f.isGone.Store(true)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.last == nil {
		l.fail(raw, got, "a session. Is the server running, with the users of passwords.example and the same FS_CRYPT as this test?")
	}
	l.fail(raw, got+"\n      The request before was "+l.describe(f.last), "the server to deal with each request, close its connection, and go on")
}

// follow notes what came back for raw. A refusal looks just like a crash, so
// after each it asks for a session, to see that the server is still there.
func (f *testForeignServer) follow(l *testServer, raw, got []byte, hangs bool) {
	l.t.Helper()
	if hangs {
		f.giveUp(l, raw, fmt.Sprintf("%d bytes, and the connection is still open after %v: the server hangs", len(got), testForeignLimit))
	}
	if len(got) == 0 && !f.isAlive(l) {
		f.giveUp(l, raw, "no response, and none to a new FS_SESSION either: the server has died, or refuses everything")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.last = raw
	user, message, _ := l.unframe(raw)
	text, _, _ := strings.Cut(string(message), "\x00")
	fields := strings.Fields(text)
	if len(got) == 0 || len(fields) < 4 {
		return
	}
	i := slices.IndexFunc(f.made, func(m testMade) bool { return m.path == fields[3] })
	if fields[0] == "FS_CREATE" {
		f.made = append(f.made, testMade{user, fields[3]})
	} else if fields[0] == "FS_DELETE" && i >= 0 {
		f.made = slices.Delete(f.made, i, i+1)
	}
}

func (f *testForeignServer) isAlive(l *testServer) bool {
	conn, err := f.dial()
	if err != nil {
		return false
	}
	defer conn.Close()
	conn.Write(l.frame("user1", testHello))
	n, _ := io.CopyN(io.Discard, conn, 1<<20)
	return n > 0
}

// cleanUp deletes all that the suite has made, and nothing else.
func (f *testForeignServer) cleanUp(t *testing.T) {
	t.Helper()
	if f.isGone.Load() {
		return
	}
	l := f.seenBy(t)
	l.rule = "A user can delete what that user has made."
	visitors := map[string]*testVisitor{"user1": l.login("user1"), "user2": l.login("user2")}
	for _, m := range slices.Backward(slices.Clone(f.made)) {
		v := visitors[m.user]
		l.say(m.user, v.next("FS_DELETE "+m.path)) // if it is refused, it stays in f.made
	}
}

// survey finds out the edition, and that no name is taken which a conversation might
// use without creating it first.
func (f *testForeignServer) survey(t *testing.T) {
	l := f.seenBy(t)
	v := l.login("user1")
	for _, ed := range []*edition{flat, tree} { // each refuses the other's create
		if f.ed == nil && l.say("user1", v.next(testCreate(ed, "edition"))) != "" {
			f.ed = ed
		}
	}
	if f.ed == nil {
		t.Fatalf("The server refuses both %q and %q. Either it is at fault, or the image was not empty and the name is taken.",
			testCreate(flat, "edition"), testCreate(tree, "edition"))
	}
	fmt.Printf("%s serves the %s edition.\n", f.address, f.ed.name)
	for _, name := range []string{"a", "b", "c", "d", "e"} {
		v.do(testCreate(f.ed, name))
	}
}

func TestAnyServer(t *testing.T) {
	if testServerFlag == "" {
		t.Skip("it needs -server HOST:PORT")
	}
	cipherName := cmp.Or(os.Getenv("FS_CRYPT"), "GCM")
	if ciphers[cipherName] == nil {
		t.Fatalf("FS_CRYPT is %q, but must be GCM, AES or CLEAR", cipherName)
	}
	users := map[string]string{"user1": "password1", "user2": "password2"}
	f := &testForeignServer{address: testServerFlag, accounts: newServer(nil, cipherName, users, nil).accounts}
	testForeign = f
	defer func() {
		if testForeign = nil; len(f.made) > 0 {
			t.Errorf("The server has not deleted %d of the suite's files, such as %q. Give it a new image.", len(f.made), f.made[0].path)
		}
	}()
	for _, part := range []struct {
		name string
		test func(*testing.T)
	}{
		{"an empty image", f.survey},
		{"each request", func(t *testing.T) {
			map[*edition]func(*testing.T){flat: TestFlatConversation, tree: TestTreeConversation}[f.ed](t)
		}},
		{"boundaries", TestBoundaries},
		{"sessions", TestSessions},
		{"replays", TestReplay},
		{"ownership", TestOwnership},
		{"a full file", TestFullFile},
		{"malformed requests", TestRefusedWithoutDisk},
		{"malformed headers", TestBadHeaders},
		{"requests cut short", TestHangUpAtEveryByte},
		{"slow and hasty clients", TestSlowAndHastyClients},
		{"clients at once", TestClientsAtOnce},
		{"a full directory", TestFullDirectory},
		{"a full disk", TestFullDisk},
		{"names", TestOddButLegalNames},
	} {
		t.Run(part.name, func(t *testing.T) {
			defer func() { fmt.Println(map[bool]string{false: "ok   ", true: "FAIL "}[t.Failed()], part.name) }()
			defer f.cleanUp(t)
			part.test(t)
		})
		if f.ed == nil || f.mustStop.Load() || f.isGone.Load() || len(f.made) > 0 {
			t.Fatal("The suite cannot go on.")
		}
	}
}

// testSuiteOn prepares to run TestAnyServer as a program of its own.
func testSuiteOn(address, cipherName string, flags ...string) *osexec.Cmd {
	return testWithEnv(osexec.Command(os.Args[0], append(flags, "-server", address)...), "FS_CRYPT="+cipherName)
}

func TestSuiteLeavesOthersFilesAlone(t *testing.T) {
	testBothEditions(t, func(t *testing.T, ed *edition) {
		for _, name := range []string{"edition", "c"} {
			l, v := testStart(t, ed)
			v.do(testCreate(ed, name))
			out, _ := wantStatus(t, testSuiteOn(l.address, "AES"), 1)
			wantContains(t, out, "the name is taken", "cannot go on")
			v.gets("FS_LIST /", ed.name+"\nf 0 "+name+"\n")
		}
	})
}

func TestSuiteNamesTheFatalRequest(t *testing.T) {
	t.Parallel()
	for flags, words := range map[string][]string{
		"-crash 1": {`sent: "FS_CREATE 0 1 edition\x00", from user1`, "the server has died"},
		"-slow 1h": {`sent: "FS_CREATE 0 1 edition\x00", from user1`, "the server hangs"},
	} {
		d := testLaunch(t, testServerCommand(t, testTempFile(t, testEmptyImage(flat)), strings.Fields(flags)...))
		out, _ := wantStatus(t, testSuiteOn(d.address, "CLEAR"), 1)
		wantContains(t, out, "the same FS_CRYPT")
		out, _ = wantStatus(t, testSuiteOn(d.address, "AES"), 1)
		wantContains(t, out, words...)
	}
}

// A testChange replaces the first match of old in fs.go, and shows in one edition, or in both if ed is nil.
type testChange struct {
	ed             *edition
	name, old, new string
}

// testFaults are mistakes that a student's server might have.
var testFaults = []testChange{
	{flat, "a read ignores the offset within a block", "skip := offset % blockSize", "skip := 0"},
	{flat, "a read may pass the end by a byte", "end > file.size {", "end > file.size+1 {"},
	{flat, "a read may not reach the last byte", "end > file.size {", "end >= file.size {"},
	{flat, "a read counts its blocks from its size alone", "blocksFor(end)]", "offset/blockSize+blocksFor(size)]"},
	{nil, "a response stops at a NUL in the data", `r.sequence, data), nil`, `r.sequence, cString(data)), nil`},
	{flat, "an append wipes the start of its first block", "copy(block, old[:kept])", "_ = old"},
	{flat, "an append always takes a new block", "blocksFor(newSize) - len(file.blocks)", "blocksFor(len(data))"},
	{flat, "a size of 0 is accepted", `if text == "0" {`, "if false {"},
	{tree, "a write past the end appends", "case n > len(file.blocks):", "case n > len(file.blocks):\nreturn fs.grow(c, file, block)\ncase false:"},
	{tree, "a write to the last block appends", "case n == len(file.blocks):", "case n >= len(file.blocks)-1:"},
	{tree, "an overwrite goes to block 0", "file.blocks[n], ", "file.blocks[0], "},
	{tree, "an overwrite needs a free block", `fs.disk.writeBlock(c, file.blocks[n]`, "spare, err := fs.free.allocate(c, 1)\nif err != nil { return err }\nfs.free.release(c, spare)\nfs.disk.writeBlock(c, file.blocks[n]"},
	{nil, "a file cannot be filled", "newSize > maxFileSize", "newSize >= maxFileSize"},
	{flat, "a file can be overfilled", "newSize > maxFileSize", "false"},
	{tree, "a directory can be read and written", "err == nil && file.kind != kindFile", "false"},
	{tree, "a path may go through a file", "if dir.kind != kindDir {\n\t\treturn nil,", "if false {\nreturn nil,"},
	{tree, "a file can hold names", "if dir.kind != kindDir {\n\t\treturn err", "if false {\nreturn err"},
	{tree, "a directory with files can be deleted", "victim.kind == kindDir && victim.size > 0", "false"},
	{tree, "a file with data cannot be deleted", "victim.kind == kindDir && victim.size > 0", "victim.size > 0"},
	{nil, "a name can be created twice", "if found {", "if found && false {"},
	{nil, "a search stops at the first unused entry", "vacant = &slot{at, entries, i}", "return &slot{at, entries, i}, false"},
	{nil, "a name matches any that it starts", "e.name == name", "strings.HasPrefix(e.name, name)"},
	{nil, "names ignore case", "e.name == name", "strings.EqualFold(e.name, name)"},
	{nil, "the longest name is refused", "len(name) > ed.maxName", "len(name) >= ed.maxName"},
	{nil, "a name may be a byte too long", "len(name) > ed.maxName", "len(name) > ed.maxName+1"},
	{nil, "a name may be empty", `name == "" || len(name)`, "len(name)"},
	{nil, "a name may hold a tab", `whitespace = " \t`, `whitespace = " `},
	{tree, "the longest path is refused", "len(path) > maxPath", "len(path) >= maxPath"},
	{tree, "a path may be a byte too long", "len(path) > maxPath", "len(path) > maxPath+1"},
	{tree, "a path may end in a slash", "strings.Split(path[1:],", `strings.Split(strings.TrimSuffix(path[1:], "/"),`},
	{tree, "any type is accepted", `text != "f" && text != "d"`, `text == ""`},
	{nil, "a directory cannot be filled", "len(dir.blocks) == maxFileBlocks", "len(dir.blocks) == maxFileBlocks-1"},
	{nil, "a directory can be overfilled", "len(dir.blocks) == maxFileBlocks", "false"},
	{nil, "a directory drops its last block, not the empty one", "i := slices.Index(dir.blocks, sl.at)", "i := len(dir.blocks) - 1"},
	{nil, "a delete leaks the inode", "append(victim.blocks, victim.at)", "victim.blocks"},
	{nil, "a delete leaks the last block of a full file", "append(victim.blocks, victim.at)", "append(victim.blocks[:min(len(victim.blocks), 123)], victim.at)"},
	{nil, "a delete leaks the directory's block", "freed = append(freed, emptied...)", "_ = emptied"},
	{nil, "the last block of the disk is never used", "at < diskBlocks && len(found)", "at < diskBlocks-1 && len(found)"},
	{nil, "a refusal for lack of space leaks what it found", "if len(found) < n {", "if len(found) < n {\nfor _, at := range found { f.used[at] = true }"},
	{nil, "anyone may use a file", "node.owner != c.user", "node.kind == kindDir && node.owner != c.user"},
	{tree, "anyone may use a directory", "node.owner != c.user", "node.kind == kindFile && node.owner != c.user"},
	{nil, "anyone may delete", "victim, err := fs.readOwned(c, sl.entry())", "victim := fs.readInode(c, sl.entry().inode)"},
	{nil, "a sequence number can be used twice", "sequence <= last", "sequence < last"},
	{nil, "a sequence number cannot be skipped", "sequence <= last", "sequence != last+1"},
	{nil, "sequence numbers are signed", "sequence <= last", "int32(sequence) <= int32(last)"},
	{nil, "a low sequence number sets the count back", "if sequence <= last {", "if acct.sessions[session] = sequence; sequence <= last {"},
	{nil, "FS_SESSION does not use up its number", "acct.addSession(r.session, r.sequence)", "acct.addSession(r.session, 0)"},
	{nil, "a failed request does not use up its number", "data, err := s.operate(c, r)", "data, err := s.operate(c, r)\nif err != nil { acct.addSession(r.session, r.sequence-1) }"},
	{nil, "a malformed request does not use up its number", "if !wantsSession {", "if !wantsSession && r.parseArgs(s.fs.edition) == nil {"},
	{nil, "anyone may use a session", "if !ok {\n\t\treturn fmt.Errorf(\"session", "if !ok && false {\nreturn fmt.Errorf(\"session"},
	{nil, "each user's sessions are numbered apart", "s.nextSession.Add(1) - 1", "uint64(len(acct.sessions))"},
	{nil, "old sessions are forgotten", "maxSessions = 1 << 20", "maxSessions = 16"},
	{nil, "any user's password will do", "if !ok {\n\t\treturn fmt.Errorf(\"refused", "for _, other := range s.accounts { if !ok { message, ok = other.key().open(sealedRequest, nil) } }\nif !ok {\nreturn fmt.Errorf(\"refused"},
	{nil, "extra spaces are ignored", `strings.Split(string(text), " ")`, "strings.Fields(string(text))"},
	{nil, "a request needs no NUL", "case !r.hasNUL:", "case false:"},
	{nil, "data may be short", "len(r.data) != wantData", "len(r.data) > wantData"},
	{nil, "numbers wrap at 32 bits", "if err != nil || n > limit", "if n = uint64(uint32(n)); err != nil || n > limit"},
	{nil, "a short request kills the server", "len(fields) < 3", "false"},
	{nil, "an unknown user kills the server", "case acct == nil:", "case false:"},
	{nil, "a message is taken from one read", "sealed, err := io.ReadAll(io.LimitReader(in, int64(size)))", "sealed := make([]byte, size)\nn, err := in.Read(sealed)\nsealed = sealed[:n]"},
	{nil, "a refusal gets a response", `s.monitor.log.Printf("connection %d: %v", id, err)`, `conn.Write([]byte("0\x00"))`},
	{nil, "a refusal leaves the connection open", `s.monitor.log.Printf("connection %d: %v", id, err)`, "time.Sleep(time.Hour)"},
	{nil, "a response's size is one too many", `"%d\x00", len(sealed))`, `"%d\x00", len(sealed)+1)`},
	{nil, "there is only one thread", "go s.handle(conn, id)", "s.handle(conn, id)"},
	{nil, "a refused delete keeps its locks", "victim, err := fs.readOwned(c, sl.entry())", "victim, err := fs.readOwned(c, sl.entry())\nif err != nil { c.held = nil }"},
	{flat, "appends share the file's lock", "file, err := fs.walkToFile(c, path, writing)", "c.watch = func(step) { time.Sleep(time.Microsecond) }\nfile, err := fs.walkToFile(c, path, reading)"},
	{nil, "creates share the directory's lock", "dir, err := fs.walk(c, parent, writing)", "c.watch = func(s step) { if s.verb == writes { time.Sleep(time.Microsecond) } }\ndir, err := fs.walk(c, parent, reading)"},
}

// testChoices are other ways to do what the handouts leave open.
var testChoices = []testChange{
	{nil, "no change", "package main", "package main"},
	{nil, "only the course's requests", "case !known:", `case !known, r.op == "FS_LIST", r.op == "FS_READALL", ed == tree && (r.op == "FS_READ" || r.op == "FS_APPEND"):`},
	{nil, "numbers may have leading zeros", " || len(text) > 1 && text[0] == '0'", ""},
	{nil, "extra data is ignored", "case len(r.data) != wantData:", "case len(r.data) > wantData:\nr.data = r.data[:wantData]\ncase len(r.data) != wantData:"},
	{nil, "FS_SESSION may name any session", `r.op == "FS_SESSION" && r.session == 0`, `r.op == "FS_SESSION"`},
	{nil, "a header may be of any length", "maxHeader  = 32", "maxHeader = 1 << 20"},
	{nil, "the highest blocks are used first", "at := blockNum(0); at < diskBlocks && len(found) < n; at++", "at := blockNum(diskBlocks - 1); at > 0 && len(found) < n; at--"},
}

// suite builds the changed server, starts it, and returns what -server says of it.
func (c testChange) suite(t *testing.T, ed *edition, cipherName string) (report, image string, passed bool) {
	source, folder := string(testReadFile(t, "fs.go")), t.TempDir()
	if !strings.Contains(source, c.old) {
		t.Fatalf("fs.go no longer holds %q", c.old)
	}
	file, program := filepath.Join(folder, "fs.go"), filepath.Join(folder, "fs")
	wantNoError(t, os.WriteFile(file, []byte(strings.Replace(source, c.old, c.new, 1)), 0o600))
	wantSuccess(t, osexec.Command("go", "build", "-o", program, file))
	image = testTempFile(t, testEmptyImage(ed))
	cmd := testWithEnv(osexec.Command(program, "-quiet", "-nosync", "-disk", image, "127.0.0.1:0"), "FS_CRYPT="+cipherName)
	cmd.Stdin = bytes.NewReader(testReadFile(t, "passwords.example"))
	out, err := testSuiteOn(testLaunch(t, cmd).address, cipherName, "-test.failfast").CombinedOutput()
	return string(out), image, err == nil
}

// This is mutation testing: a suite is as good as the faulty servers that it exposes.
func TestPlantedFaults(t *testing.T) {
	if !*testFaultsFlag {
		t.Skip("it takes a few minutes; run go test -run PlantedFaults -faults -timeout 30m")
	}
	for i, choice := range testChoices {
		t.Run(choice.name, func(t *testing.T) {
			testBothEditions(t, func(t *testing.T, ed *edition) {
				report, image, passed := choice.suite(t, ed, testCipherNames[i%len(testCipherNames)])
				if !passed {
					t.Fatalf("The suite fails a correct server:\n%s", report)
				}
				wantEqual(t, "free blocks after the suite", testFreeBlocks(testMount(t, testMemory(testReadFile(t, image)), "AES")), 4095)
			})
		})
	}
	var planted, found atomic.Int32
	t.Cleanup(func() { fmt.Printf("The suite exposes %d of %d faulty servers.\n", found.Load(), planted.Load()) })
	for _, fault := range testFaults {
		for _, ed := range []*edition{flat, tree} {
			if cmp.Or(fault.ed, ed) != ed {
				continue
			}
			t.Run(fault.name+"/"+ed.name, func(t *testing.T) {
				t.Parallel()
				planted.Add(1)
				report, _, passed := fault.suite(t, ed, "AES")
				if passed {
					t.Fatal("The suite passes this faulty server.")
				}
				t.Log(report)
				wantContains(t, report, "sent: ", "got: ", "want: ")
				found.Add(1)
			})
		}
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
		l.hangsUp = false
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
		l.rule = "A request that is cut short is refused, and changes nothing."
		raw := l.frame("user1", v.next(testCreate(ed, "a")))
		l.hangsUp = true
		for n := range len(raw) {
			l.refuses(raw[:n], "stops after")
		}
		l.hangsUp = false
		v.do(testCreate(ed, "a"))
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

// wantPrivateCopy runs createfs, and checks the copy that it says it has kept.
func wantPrivateCopy(t *testing.T, createfs *osexec.Cmd, old []byte) {
	t.Helper()
	_, told := wantStatus(t, createfs, 0)
	_, name, _ := strings.Cut(told, `which has files, as "`)
	name, _, _ = strings.Cut(name, `"`)
	info, err := os.Lstat(name)
	if err != nil || info.Mode() != 0o600 || !bytes.Equal(testReadFile(t, name), old) {
		t.Fatalf("want the name of a copy of the old image, with mode 0600, in %q", told)
	}
}

// Each script puts something at the copy's name, $1. $0 is the image, $2 an image
// that is being served, and $3 one that is idle.
func TestCopyHarmsNoOtherFile(t *testing.T) {
	old, theirs := testSampleImage(t, flat), testSampleImage(t, tree)
	other, idle := testServe(t, theirs, "AES").image, testTempFile(t, theirs)
	for _, script := range []string{`ln -s "$3" "$1"`, `ln "$3" "$1"`, `ln "$2" "$1"`, `ln "$0" "$1"`, `ln -s "$0" "$1"`,
		`ln -s "$3.new" "$1"`, `mkfifo "$1"`, `mkdir "$1"`, `echo my thesis > "$1"`} {
		image := testTempFile(t, old)
		name := image + ".before-createfs"
		wantSuccess(t, osexec.Command("/bin/sh", "-c", script, image, name, other, idle))
		before, _ := os.Lstat(name)
		wantPrivateCopy(t, testWithEnv(testCommand(t, "", "createfs", "-disk", image), "TMPDIR="+t.TempDir()), old)
		now, _ := os.Lstat(name)
		isSecondName := script == `ln "$3" "$1"` // of an idle image, so it passes for an earlier copy
		wantEqual(t, script+": the name keeps its file", os.SameFile(before, now) && now.Size() == before.Size(), !isSecondName)
		files, _ := os.ReadDir(filepath.Dir(idle))
		wantEqual(t, script+": the other images are untouched", len(files) == 1 && bytes.Equal(testReadFile(t, idle), theirs) && bytes.Equal(testReadFile(t, other), theirs), true)
	}
}

func TestImageInReadOnlyFolder(t *testing.T) {
	old := testSampleImage(t, flat)
	image, shared := testTempFile(t, old), t.TempDir()
	cmd := testWithEnv(testCommand(t, "", "createfs", "-disk", image), "TMPDIR="+shared)
	cmd.Dir = "/"
	wantNoError(t, errors.Join(os.Chmod(filepath.Dir(image), 0o555), os.Chmod(shared, 0o777|os.ModeSticky)))
	defer os.Chmod(filepath.Dir(image), 0o700)
	if nobody := 65534; os.Geteuid() == 0 { // root can write to any folder
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(nobody), Gid: uint32(nobody)}}
		err := errors.Join(os.Chown(image, nobody, nobody), os.Chmod(testProgramDir, 0o711), os.Chmod(filepath.Dir(shared), 0o711))
		if help := (&osexec.Cmd{Path: cmd.Path, Args: []string{"createfs", "-h"}, SysProcAttr: cmd.SysProcAttr}); errors.Join(err, help.Run()) != nil {
			t.Skip("createfs cannot be run as another user here")
		}
	}
	wantPrivateCopy(t, cmd, old)
	wantEqual(t, "the image is now empty", bytes.Equal(testReadFile(t, image), make([]byte, len(old))), true)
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
	if _, err := os.Stat("appendix"); errors.Is(err, os.ErrNotExist) {
		t.Skip("this copy of the project has no appendix folder")
	}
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

// A testServer is a listening server, as one test sees it. If it is ours, its disk
// I/Os and its log are in view, and are checked too. Under -server they stay empty.
type testServer struct {
	t        testing.TB
	address  string
	ed       *edition
	accounts map[string]*account
	rule     string // what the handout says of the requests that are now being made
	hangsUp  bool   // whether the client closes its side as soon as it has sent

	s     *server
	image string
	spy   *testSpy
	log   *testTranscript
}

func (l *testServer) isOurs() bool { return l.s != nil }

func testServe(t testing.TB, image []byte, cipherName string, options ...func(*server)) *testServer {
	l := &testServer{t: t, image: testTempFile(t, image), log: &testTranscript{}}
	file := openImage(l.image)
	l.spy = &testSpy{device: file}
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
	t.Cleanup(func() { listener.Close(); file.Close() })
	return l
}

// testStart returns a server with an empty disk, and user1 in a session.
func testStart(t testing.TB, ed *edition, options ...func(*server)) (*testServer, *testVisitor) {
	var l *testServer
	if testForeign != nil {
		l = testForeign.seenBy(t)
	} else {
		l = testServe(t, testEmptyImage(ed), "AES", options...)
	}
	return l, l.login("user1")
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
	if acct := l.accounts[user]; acct != nil {
		message, ok = acct.key().open(sealed, nil)
	}
	return user, message, ok
}

func (l *testServer) describe(raw []byte) string {
	if user, message, ok := l.unframe(raw); ok {
		return testExcerpt(string(message)) + ", from " + user
	}
	return "the bytes " + testExcerpt(string(raw)) + ", which cannot be decrypted as a user's request"
}

// testExcerpt quotes a message: all of its text, within reason, and the start of its data.
func testExcerpt(message string) string {
	shown := min(strings.IndexByte(message+"\x00", 0)+17, 200)
	if shown >= len(message) {
		return strconv.Quote(message)
	}
	return fmt.Sprintf("%q... (%d bytes in all)", message[:shown], len(message))
}

// fail ends the test with a request, what came back, and what should have.
func (l *testServer) fail(raw []byte, got, want string) {
	l.t.Helper()
	report := fmt.Sprintf("\nsent: %s\ngot:  %s\nwant: %s", l.describe(raw), got, want)
	if l.rule != "" {
		report += "\nrule: " + l.rule
	}
	if logged := l.log.take(); logged != "" {
		report += "\nlog:  " + logged[strings.LastIndexByte(logged, '\n')+1:]
	}
	l.t.Fatal(report)
}

// connect opens a connection on which to send raw.
func (l *testServer) connect(raw []byte) *net.TCPConn {
	l.t.Helper()
	if l.isOurs() {
		return testDial(l.t, l.address)
	}
	conn, err := testForeign.dial()
	if err != nil {
		testForeign.giveUp(l, raw, "no connection: "+err.Error())
	}
	return conn
}

// finish returns all that comes back for raw, up to the server's closing of conn.
func (l *testServer) finish(conn net.Conn, raw []byte) []byte {
	l.t.Helper()
	defer conn.Close()
	got, err := io.ReadAll(io.LimitReader(conn, 1<<20))
	hangs := errors.Is(err, os.ErrDeadlineExceeded)
	if !l.isOurs() {
		testForeign.follow(l, raw, got, hangs)
	} else if hangs {
		l.fail(raw, testExcerpt(string(got))+", and the connection stays open", "the server to close it")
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

// response opens what came back for raw. It returns "" if nothing did.
func (l *testServer) response(raw, got []byte) string {
	l.t.Helper()
	if len(got) == 0 {
		return ""
	}
	header, request, _ := bytes.Cut(raw, []byte{0})
	user, _, _ := strings.Cut(string(header), " ")
	size, sealed, _ := bytes.Cut(got, []byte{0})
	response, ok := l.accounts[user].key().open(sealed, request)
	if !ok || len(response) == 0 || string(size) != strconv.Itoa(len(sealed)) {
		l.rule = "A response is its size in decimal, a NUL, and that many bytes, encrypted with the user's password."
		l.fail(raw, "the bytes "+testExcerpt(string(got)), "a response that can be decrypted")
	}
	return string(response)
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
		if !l.isOurs() && strings.HasPrefix(message, "FS_CREATE") {
			told += ". Either the server is at fault, or the image was not empty and the name is taken."
			testForeign.mustStop.Store(true)
		}
	}
	l.fail(l.frame(user, message), told, testExcerpt(want))
}

func (l *testServer) answers(user, message, want string) {
	l.t.Helper()
	l.wantResponse(user, message, l.say(user, message), want)
}

// refuses checks that raw gets no response, and that our server logs the reason in one line.
// With no reason it leaves the log alone, as it must while other clients are at work.
func (l *testServer) refuses(raw []byte, reason string) {
	l.t.Helper()
	l.log.take()
	if got := l.roundTrip(raw); len(got) > 0 {
		if _, _, ok := l.unframe(raw); ok {
			got = []byte(l.response(raw, got))
		}
		l.fail(raw, testExcerpt(string(got)), "the connection closed, with no response")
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
	response := l.say(user, testHello)
	session, rest, _ := strings.Cut(response, " ")
	if _, err := strconv.ParseUint(session, 10, 64); err != nil || rest != "0\x00" {
		l.fail(l.frame(user, testHello), testExcerpt(response), `a new session's number, and then " 0\x00"`)
	}
	return &testVisitor{testServer: l, user: user, session: session}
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
	message := v.next(request)
	v.answers(v.user, message, v.head()+data)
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

func (v *testVisitor) cannot(request, reason string) {
	v.t.Helper()
	v.refuses(v.frame(v.user, v.next(request)), reason)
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

// holds checks, by the course's requests, that a file has this data and no more.
func (v *testVisitor) holds(name, data string) {
	v.t.Helper()
	if v.ed == flat && data != "" {
		v.gets(fmt.Sprintf("FS_READ %s 0 %d", name, len(data)), data)
	}
	for at := 0; v.ed == tree && at < len(data); at += blockSize {
		v.gets(testRead(tree, name, at), data[at:at+blockSize])
	}
	v.cannot(testRead(v.ed, name, len(data)), "")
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
		"Arguments": flag.Args(), "Free": *testFreeFlag, "Triples": *testTriplesFlag, "Verbose": testing.Verbose(),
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
