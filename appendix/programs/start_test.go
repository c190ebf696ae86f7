package programs

// These tests try the server's start-up and its flags.

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestBadStarts(t *testing.T) {
	image := tempFile(t, zeros)
	fs(t, image).env("FS_CRYPT=aes").fails(`FS_CRYPT is "aes", but must be`)
	fs(t, image).input("").fails("no users")
	fs(t, image).input("\xff\xfea\x00 \x00b\x00").fails("save it as UTF-8")
	fs(t, image, "127.0.0.1:0", "-quiet").fails(`unexpected argument "-quiet": flags go before the port`)
	fs(t, image, "127.0.0.1:0").fails("unexpected argument")
	command(t, "fs", "-disk", image, "99999").input(passwords).fails("address 99999: invalid port")
	fs(t, image).after("exec </dev/zero").fails("the password file may have at most 1048576 bytes")
	fs(t, image).after("exec <.").fails("is a directory")
	fs(t, tempFile(t, emptyImage(tree))).input("elevenbytes pw").fails("over 10 bytes")
	fs(t, tempFile(t, "")).fails("wrong size: 0 bytes")
	fs(t, t.TempDir()).fails("is a directory")
	fs(t, t.TempDir()+"/no/image").fails("cannot create the image", "-disk")
	command(t, "fs", "-h").ok("usage: fs", "-nosync", "/tmp/fs_tmp.$USER.disk")
	command(t, "fs").fails("no users")
}

func TestFailedStartMakesNothing(t *testing.T) {
	busy, _ := serveEmpty(t, flat)
	image := t.TempDir() + "/image"
	for reason, start := range map[string]process{
		"address already in use":  command(t, "fs", "-disk", image, busy.address).input(passwords),
		"line 1: want 2 fields":   fs(t, image).input("user1\n"),
		"cannot create the image": fs(t, image).after("ulimit -f 1000"),
	} {
		start.fails(reason)
		wantNoFile(t, "after a start that fails with "+reason, image)
	}
}

func TestClosedOutput(t *testing.T) {
	p := fs(t, tempFile(t, zeros), "-explain")
	out, err := p.StdoutPipe()
	p.Stderr = p.Stdout
	must(t, errors.Join(err, p.Start()))
	s, port := &server{t: t, cmd: p.Cmd}, ""
	defer s.stop()
	for err == nil && port != "port" {
		_, err = fmt.Fscan(out, &port)
	}
	fmt.Fscan(out, &port)
	out.Close()
	s.address = "127.0.0.1:" + port
	s.put("a", "hello")
}

func TestQuietAndLocksFlags(t *testing.T) {
	s, _ := serveEmpty(t, flat, "-quiet", "-locks")
	s.client("ls").ok()
	wantEqual(t, "output", s.output(), "\n@@@ port "+strings.TrimPrefix(s.address, "127.0.0.1:")+"\n")
	_, steps, _ := strings.Cut(s.log(), "\n")
	wantEqual(t, "log", steps, "fs: connection 2 gets lock 0 (reading)\nfs: connection 2 releases lock 0 (reading)\n")
}

func TestSyncingIsTheDefault(t *testing.T) {
	for flags, want := range map[string]int{"-explain": 2, "-explain -nosync": 0} {
		s := fs(t, tempFile(t, emptyImage(tree)), strings.Fields(flags)...).serve()
		s.client("mkdir", "d").ok()
		wantEqual(t, "syncs in a create, with "+flags, strings.Count(s.log(), " syncs\n"), want)
	}
}

// With I/Os of an hour each: mounting is not slowed, and two I/Os overlap.
func TestSlowFlag(t *testing.T) {
	s, _ := serveEmpty(t, tree, "-slow", "1h")
	for session := range 2 {
		s.client("send", "FS_SESSION 0 0").ok()
		s.dial().Write(frame(aesKey().seal(fmt.Appendf(nil, "FS_LIST %d 1 /\x00", session))))
	}
	count := func(event string) int {
		_, afterMount, _ := strings.Cut(s.output(), "@@@ port")
		return strings.Count(afterMount, event)
	}
	wantEventually(t, "both reads to begin", func() bool { return count("disk_readblock") == 2 })
	wantEqual(t, "connections closed", count("close"), 2)
}

// crashAfter returns the number for -crash. The mount of a lab's answer may write too.
func crashAfter(t *testing.T, writes int) string {
	s, _ := serveEmpty(t, flat)
	return fmt.Sprint(strings.Count(s.output(), "disk_writeblock") + writes)
}

func TestCrashFlag(t *testing.T) {
	for n, want := range []string{"0 files", "0 files", "1 files"} {
		writes := crashAfter(t, n+1)
		s, image := serveEmpty(t, flat, "-crash", writes)
		s.client("put", "a").fails()
		s.wantStopped("crashing after disk write " + writes)
		wantEqual(t, "writes", fmt.Sprint(strings.Count(s.output(), "disk_writeblock")), writes)
		showfs(t, image).ok(want)
	}
}
