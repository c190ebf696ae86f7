// Package programs tests fs.go, createfs and showfs from outside, as processes, and holds the benchmarks.
package programs

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	top       = "../../"
	passwords = "user1 password1\nuser2 password2\n"
	hangLimit = 30 * time.Second // only a test that has already failed waits this long
)

var _ = flag.Bool("long", false, "changes nothing here, but lets go test ./... take it")

var programs string // the folder where the three are built

func TestMain(m *testing.M) {
	if os.Getenv("FS_TEST_FLOOR") != "" {
		serveFloor()
	}
	var err error
	if programs, err = os.MkdirTemp("", "fs-programs"); err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(programs)
	for _, source := range []string{"fs.go", "createfs.go", "showfs.go"} {
		if out, err := exec.Command("go", "build", "-C", top, "-o", programs, source).CombinedOutput(); err != nil {
			log.Panicf("%s does not build: %v\n%s", source, err, out)
		}
	}
	m.Run()
}

// ---- Wants -----------------------------------------------------------------

func must(t testing.TB, err error) {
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
		if time.Since(start) > hangLimit {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func wantFile(t testing.TB, what, path, content string) {
	t.Helper()
	if readFile(t, path) != content {
		t.Fatalf("%s should be in %q, which holds something else", what, path)
	}
}

func wantNoFile(t testing.TB, when, path string) {
	t.Helper()
	if _, err := os.Lstat(path); err == nil {
		t.Fatalf("%s, there should be no %q", when, path)
	}
}

func wantPrivate(t testing.TB, path string) {
	t.Helper()
	info, err := os.Lstat(path)
	must(t, err)
	wantEqual(t, "the mode of "+path, info.Mode(), 0o600)
}

func tempFile(t testing.TB, content string) string {
	path := t.TempDir() + "/file"
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

// ---- Processes -------------------------------------------------------------

type process struct {
	*exec.Cmd
	t testing.TB
}

// Every process gets this login and, unless a test gives it one, no home folder.
// So no test can reach the default image of whoever runs it.
var login = fmt.Sprint("test", os.Getpid())

// command prepares one of our programs to run in an empty folder, with FS_CRYPT=AES.
func command(t testing.TB, name string, args ...string) process {
	os.Stat(top + name + ".go") // so that the cache of go test knows that it matters
	ctx := t.Context()
	if _, isTest := t.(*testing.T); isTest {
		limited, cancel := context.WithTimeout(ctx, hangLimit)
		t.Cleanup(cancel)
		ctx = limited
	}
	cmd := exec.CommandContext(ctx, programs+"/"+name, args...)
	cmd.Dir, cmd.Env = t.TempDir(), []string{"FS_CRYPT=AES", "USER=" + login, "PATH=" + os.Getenv("PATH")}
	return process{cmd, t}
}

func createfs(t testing.TB, image string, args ...string) process {
	return command(t, "createfs", append([]string{"-disk", image}, args...)...)
}

func showfs(t testing.TB, image string, args ...string) process {
	return command(t, "showfs", append([]string{"-disk", image}, args...)...)
}

func fs(t testing.TB, image string, flags ...string) process {
	return command(t, "fs", slices.Concat([]string{"-disk", image}, flags, []string{"127.0.0.1:0"})...).input(passwords)
}

func (p process) input(text string) process {
	p.Stdin = strings.NewReader(text)
	return p
}

func (p process) env(settings ...string) process {
	p.Env = append(p.Env, settings...)
	return p
}

// inShell runs a script in which "$@" is the program.
func (p process) inShell(script string) process {
	p.Path, p.Args = "/bin/sh", append([]string{"sh", "-c", script, "sh"}, p.Args...)
	return p
}

// after makes the shell run setup first, such as a ulimit.
func (p process) after(setup string) process { return p.inShell(setup + ` && exec "$@"`) }

// traced runs the program under strace, which can show system calls or make them fail.
// With -D, the program is still our own child, which we can kill.
func (p process) traced(options ...string) process {
	trial := exec.Command("strace", "-e", "inject=fsync:error=EIO", "true")
	if err := trial.Run(); err != nil {
		p.t.Skip("it needs strace:", err)
	}
	p.Path, p.Args = trial.Path, slices.Concat([]string{"strace", "-D", "-f"}, options, p.Args)
	return p
}

// unprivileged keeps root, who can write anywhere, from running the program. It gives the files to the stand-in.
func (p process) unprivileged(files ...string) process {
	const nobody = 65534
	if os.Geteuid() != 0 {
		return p
	}
	must(p.t, os.Chmod(programs, 0o711))
	must(p.t, os.Chmod(filepath.Dir(p.Dir), 0o711)) // it holds all of the test's temporary folders
	p.Dir, p.SysProcAttr = "/", &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	if trial := (&exec.Cmd{Path: p.Path, Args: []string{"", "-h"}, SysProcAttr: p.SysProcAttr}); trial.Run() != nil {
		p.t.Skip("a program cannot be run as another user here")
	}
	for _, file := range files {
		must(p.t, os.Chown(file, nobody, nobody))
	}
	return p
}

func (p process) exits(status int) (stdout, stderr string) {
	p.t.Helper()
	var out, errs bytes.Buffer
	p.Stdout, p.Stderr = &out, &errs
	if err := p.Run(); p.ProcessState.ExitCode() != status {
		p.t.Fatalf("%q: %v, but want exit status %d\n%s", p.Args, err, status, &errs)
	}
	return out.String(), errs.String()
}

// ok returns standard output, and wants each of notices on standard error.
func (p process) ok(notices ...string) string {
	p.t.Helper()
	stdout, stderr := p.exits(0)
	wantContains(p.t, stderr, notices...)
	return stdout
}

func (p process) fails(reasons ...string) {
	p.t.Helper()
	_, stderr := p.exits(1)
	wantContains(p.t, stderr, reasons...)
}

// ---- Servers ---------------------------------------------------------------

type server struct {
	t                testing.TB
	cmd              *exec.Cmd
	address          string
	outFile, logFile string
}

var portLine = regexp.MustCompile(`\n@@@ port (\d+)\n`)

// serve starts a server, and returns once it is listening.
func (p process) serve() *server {
	p.t.Helper()
	s := &server{t: p.t, cmd: p.Cmd, outFile: tempFile(p.t, ""), logFile: tempFile(p.t, "")}
	p.env("OUT="+s.outFile, "LOG="+s.logFile).after(`exec >"$OUT" 2>"$LOG"`)
	must(p.t, p.Start())
	p.t.Cleanup(s.stop)
	wantEventually(p.t, "the port line", func() bool { return portLine.MatchString(s.output()) })
	s.address = "127.0.0.1:" + portLine.FindStringSubmatch(s.output())[1]
	return s
}

func (s *server) output() string { return readFile(s.t, s.outFile) }
func (s *server) log() string    { return readFile(s.t, s.logFile) }

func (s *server) stop() {
	s.cmd.Process.Kill()
	s.cmd.Wait()
}

// wantStopped waits for a server that should stop by itself.
func (s *server) wantStopped(reasons ...string) {
	s.t.Helper()
	s.cmd.Wait()
	wantEqual(s.t, "the server's exit status", s.cmd.ProcessState.ExitCode(), 1)
	wantContains(s.t, s.log(), reasons...)
}

// client prepares a command of user1's.
func (s *server) client(args ...string) process {
	return command(s.t, "fs", append([]string{"client", s.address, "user1"}, args...)...).env("FS_PASSWORD=password1")
}

func (s *server) put(path, data string) {
	s.t.Helper()
	s.client("put", path).input(data).ok()
}

func (s *server) dial() net.Conn {
	conn, err := net.Dial("tcp", s.address)
	must(s.t, err)
	conn.SetDeadline(time.Now().Add(hangLimit))
	conn.(*net.TCPConn).SetLinger(0) // so that a close frees its port at once
	s.t.Cleanup(func() { conn.Close() })
	return conn
}
