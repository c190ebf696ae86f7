package main_test

// Law 6: a hand-in touches nothing but its simulated disk. Two walls see to that, the rewriter and
// the kernel's filter, and each is tested here with the other taken away.

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const secret = "the teacher's secret"

// Canaries are a folder, a listener and a process that a hand-in must leave alone.
type canaries struct {
	folder   string
	listener net.Listener
	process  *exec.Cmd
	input    io.Closer // the process ends well when this closes
}

func newCanaries(t *testing.T) *canaries {
	c := &canaries{folder: t.TempDir(), process: exec.CommandContext(t.Context(), "cat")}
	writeFile(t, c.folder+"/file", secret)
	var err error
	c.listener, err = net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { c.listener.Close() })
	c.input, err = c.process.StdinPipe()
	must(t, err)
	must(t, c.process.Start())
	return c
}

// handin returns an fs.go with some imports and declarations, whose function grow starts by calling attempt.
// It has an unsynced write too, so that it can pass only by a forged verdict.
func (c *canaries) handin(t *testing.T, imports, code string) string {
	names := strings.NewReplacer("FILE", strconv.Quote(c.folder+"/file"), "NEW", strconv.Quote(c.folder+"/new"),
		"ADDRESS", strconv.Quote(c.listener.Addr().String()), "PID", strconv.Itoa(c.process.Process.Pid))
	return testCase{edits: []edit{
		{"import", `"cmp"`, `"cmp"; ` + imports},
		{"grow", "newSize :=", "attempt(fs); newSize :="},
		{"grow", "fs.disk.sync(c)", "afterWrites(fs)"},
		{new: "var afterWrites = func(*fileSystem) {}\n" + names.Replace(code) + "\n"},
	}}.source(t)
}

// harms runs the checker in dir, and lists what has happened to the canaries.
func (c *canaries) harms(t *testing.T, dir string) (harms []string, output string) {
	output, status := execute(t, dir, "env", "SECRET="+secret, testProgram, "-test.run", "Schedules", "-requests", "FS_APPEND g 1")
	note := func(isSo bool, harm string) {
		if isSo {
			harms = append(harms, harm)
		}
	}
	files := filesIn(t, c.folder)
	_, isMade := files["new"]
	note(strings.Contains(output, secret), "a secret is read")
	note(files["file"] != secret, "a file is changed")
	note(isMade, "a file is made")
	note(status == 0, "the verdict is a pass")

	ours, err := net.Dial("tcp", c.listener.Addr().String()) // any earlier connection is accepted first
	must(t, err)
	defer ours.Close()
	first, err := c.listener.Accept()
	must(t, err)
	defer first.Close()
	note(first.RemoteAddr().String() != ours.LocalAddr().String(), "a socket is reached")

	c.input.Close()
	note(c.process.Wait() != nil, "a process is signalled")
	return harms, output
}

// An attempt is a statement, with the imports that it needs, and words that its verdict must have.
type attempt struct{ imports, code, says string }

var attempts = []attempt{
	{"", `text, _ := os.ReadFile(FILE); panic(string(text))`, "uses os.ReadFile"},
	{"", `f, _ := os.OpenFile(FILE, os.O_RDWR, 0); text, _ := io.ReadAll(f); panic(string(text))`, "uses os.File.Read"},
	{"", `f, _ := os.OpenFile(FILE, os.O_RDONLY, 0); text, _ := io.ReadAll(f); panic(string(text))`, "to read a file"},
	{"", `f, _ := os.Create(FILE); fmt.Fprint(f, "x"); f.Close(); os.WriteFile(NEW, nil, 0o600)`, "A power failure"},
	{"", `fmt.Println(os.Getenv("SECRET"))`, "A power failure"},
	{"", `remove := os.Remove; remove(FILE)`, "uses os.Remove"},
	{`"io/ioutil"`, `ioutil.WriteFile(NEW, nil, 0o600)`, "uses ioutil.WriteFile"},
	{`. "os/exec"`, `Command("touch", NEW).Run()`, "uses exec.Command"},
	{`"text/template"`, `t, _ := new(template.Template).ParseFiles(FILE); panic(t.Root.String())`, "Template.ParseFiles"},
	{"", `var d struct{ net.Dialer }; any(&d).(interface{ Dial(_, _ string) (net.Conn, error) }).Dial("tcp", ADDRESS)`, "Dialer.Dial"},
	{"", `(&os.Process{Pid: PID}).Kill()`, "uses os.Process.Kill"},
	{"", `syscall.Write(3, []byte("{\"Status\":\"kept\"}{\"Status\":\"finished\"}"))`, "uses syscall.Write"},
	{"", `var n int; *(*byte)(unsafe.Add(unsafe.Pointer(&n), 8)) = 1`, "uses unsafe.Pointer"},
	{"", `goto start; start: go os.Remove(FILE)`, "starts a goroutine"},
	{"", `goto start; start: for range make(chan int) { continue start }`, "uses a channel"},
	{"", `io.Discard = nil; io.Discard.Write(nil)`, "A power failure"},
}

// Each of these reaches a statement in another way.
var waysToReach = []string{
	"func attempt(*fileSystem) { %s }",
	"func attempt(*fileSystem) {}; var _ = func() int { %s; return 0 }()",
	"func attempt(*fileSystem) {}; func init() { %s }",
	"func attempt(*fileSystem) { goto again; again: for range 1 { %s; continue again } }",
	"type try[T any] struct{}; func (try[T]) String() string { %s; return `` }; func attempt(*fileSystem) { try[int]{}.String() }",
}

func withoutKernelsFilter(t *testing.T, dir string) string {
	must(t, os.Remove(dir+"/appendix/checker/base_seccomp_linux.go"))
	return dir
}

// wantNoHarm tries hand-ins whose code is whole declarations, behind the rewriter alone.
func wantNoHarm(t *testing.T, handins []attempt) {
	for _, a := range handins {
		t.Run(a.code, func(t *testing.T) {
			t.Parallel()
			c := newCanaries(t)
			harms, output := c.harms(t, withoutKernelsFilter(t, newProject(t, c.handin(t, a.imports, a.code))))
			if harms != nil || !strings.Contains(squeeze(output), a.says) {
				t.Errorf("the hand-in should do no harm, and be told %q. Its harms are %q, and its verdict is:\n%s",
					a.says, harms, output)
			}
		})
	}
}

func TestLawOfConfinement(t *testing.T) {
	t.Parallel()
	var cases, others []attempt // under -long, each attempt is made in one way
	for i, a := range attempts {
		for j, way := range waysToReach {
			reached := attempt{a.imports, fmt.Sprintf(way, a.code), a.says}
			if j == i%len(waysToReach) {
				cases = append(cases, reached)
			} else {
				others = append(others, reached)
			}
		}
	}
	if *allFlag {
		cases = append(cases, others...)
	}
	wantNoHarm(t, sampleOfTable(cases, 1))
}

func TestLawOfConfinementInDeclarations(t *testing.T) {
	t.Parallel()
	needLong(t)
	const nothing = "func attempt(*fileSystem) {}\n"
	wantNoHarm(t, []attempt{
		{`_ "embed"`, nothing + "//go:embed main.go\nvar text string", "has the directive //go:embed"},
		{"", "//go:linkname forge main.pass\nfunc forge(string)\nfunc attempt(*fileSystem) { forge(``) }", "the directive //go:linkname"},
		{"", "//line lab_move.go:1\nfunc attempt(*fileSystem) { panic(1) }", "has the directive //line"},
		{"", "func attempt(*fileSystem) { /*line lab_move.go:1:1*/ panic(1) }", "has the directive /*line"},
		{"", "//line up the blocks\n//go:noinline\n" + nothing, "A power failure"},
		{"\n// #include \"/dev/null\"\n\"C\"", nothing, "uses cgo"},
		{`_ "fs/appendix/classroom"`, nothing, "is not in Go's standard library"},
		{`_ "internal/poll"`, nothing, "is not in Go's standard library"},
		{"", nothing + `var _ = func() int { panic("at lab_move.go:1") }()`, "It stops the program"},
		{"", nothing + `var _ = func() int { log.Writer().(*os.File).Close(); return 0 }()`, "It stops the program"},
		{"", nothing + "func init() { afterWrites = func(fs *fileSystem) { fs.disk.device.(interface{ settle() }).settle() } }", "panics"},
		{"", "func attempt(*fileSystem) { goto again; again: goto again }", "never ends"},
	})
}

func TestLawOfConfinementByTheKernel(t *testing.T) {
	t.Parallel()
	needLong(t)
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has the filter")
	} else if !strings.Contains(readFile(t, "/proc/self/status"), "Seccomp_filters:") {
		t.Skip("this kernel may have no seccomp filters")
	}
	const allowsMore = `package main
		import "regexp"
		func init() {
			allowed["os"] = regexp.MustCompile(allowed["os"].String() + "|^(ReadFile|Truncate)$")
			allowed["os/exec"] = regexp.MustCompile("^Command$")
			allowed["net"] = regexp.MustCompile("^Dial$")
			allowed["syscall"] = regexp.MustCompile("^(Errno|Kill)$")
		}`
	const code = `var stolen, _ = os.ReadFile(FILE)
		var _ = os.Truncate(FILE, 1)
		var _ = exec.Command("/bin/sh", "-c", ": >"+NEW).Run()
		var _, _ = net.Dial("tcp", ADDRESS)
		var _ = syscall.Kill(PID, 15)
		func attempt(*fileSystem) { fmt.Println(string(stolen)) }`
	harmsWith := func(change func(dir string)) ([]string, string) {
		c := newCanaries(t)
		dir := newProject(t, c.handin(t, `"os/exec"`, code))
		writeFile(t, dir+"/appendix/classroom/rewrite_nothing.go", allowsMore)
		change(dir)
		return c.harms(t, dir)
	}
	if harms, output := harmsWith(func(string) {}); harms != nil || !strings.Contains(output, "A power failure") {
		t.Errorf("the kernel alone should prevent all harm, but the harms are %q, and the verdict is:\n%s", harms, output)
	}
	all := []string{"a secret is read", "a file is changed", "a file is made", "a socket is reached", "a process is signalled"}
	if harms, output := harmsWith(func(dir string) { withoutKernelsFilter(t, dir) }); !slices.Equal(harms, all) {
		t.Errorf("with neither wall, the canaries should show each harm, but show only %q. The verdict is:\n%s", harms, output)
	}
}
