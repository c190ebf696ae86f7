package programs

import (
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"unsafe"
)

// onScreen runs the program on a pseudo-terminal, types Ctrl-D, and returns what is shown.
func (p process) onScreen() string {
	if runtime.GOOS != "linux" {
		p.t.Skip("it opens a terminal the Linux way")
	}
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	must(p.t, err)
	defer screen.Close()
	const unlock, getNumber = 0x40045431, 0x80045430 // TIOCSPTLCK, TIOCGPTN
	var n uint32
	syscall.Syscall(syscall.SYS_IOCTL, screen.Fd(), unlock, uintptr(unsafe.Pointer(&n)))
	syscall.Syscall(syscall.SYS_IOCTL, screen.Fd(), getNumber, uintptr(unsafe.Pointer(&n)))
	tty, err := os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|syscall.O_NOCTTY, 0)
	must(p.t, err)
	p.Stdin, p.Stdout, p.Stderr = tty, tty, tty
	screen.WriteString("\x04")
	must(p.t, p.Run())
	tty.Close()
	shown, _ := io.ReadAll(screen)
	return strings.ReplaceAll(string(shown), "\r\n", "\n")
}

func TestOnATerminal(t *testing.T) {
	s, image := serveEmpty(t, flat)
	s.put("é\x1b[H", "\t\u009b\xff\n\x00\x00\x00\x00\x00z\x00")
	wantEqual(t, "ls", s.client("ls").onScreen(), "f 12 é·[H\n")
	wantEqual(t, "get", s.client("get", "é\x1b[H").onScreen(), "\t··\n·····z·")
	wantContains(t, showfs(t, image).onScreen(), `file é\x1b[H,`, "\t"+`\xc2\x9b\xff`+"\n"+`\x00{5}z`)

	s, _ = serveEmpty(t, tree)
	s.put("a", "hel")
	s.client("append", "a").input("lo").ok()
	wantEqual(t, "get from a tree", s.client("get", "a").onScreen(),
		"hello\n(left out 1019 zero bytes of padding: a tree file holds whole blocks)\n")
	s.put("whole", blockOfA)
	wantEqual(t, "get of a whole block", s.client("get", "whole").onScreen(), blockOfA)
	wantContains(t, s.client("put", "b").onScreen(), "reading a file's data from standard input until Ctrl-D")
	wantEqual(t, "put from /dev/null", s.client("put", "c").after("exec </dev/null").onScreen(), "")
}
