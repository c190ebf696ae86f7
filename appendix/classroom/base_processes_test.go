package main_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"
)

// However a long search ends, it must leave no process and no temporary file.
func TestNothingIsLeftBehind(t *testing.T) {
	if _, err := os.Stat("/proc/self/cmdline"); err != nil {
		t.Skip("this needs /proc, to find the checker's process")
	}
	for _, ending := range sampleOfTable([]struct {
		name, timeout string
		end           func(pid int) error
	}{
		{"INT to the group", "0", func(pid int) error { return syscall.Kill(-pid, syscall.SIGINT) }},
		{"KILL to the test alone", "0", func(pid int) error { return syscall.Kill(pid, syscall.SIGKILL) }},
		{"a timeout", "10s", nil},
	}, 1) {
		t.Run(ending.name, func(t *testing.T) {
			tmp := t.TempDir()
			cmd := exec.CommandContext(t.Context(), testProgram, "-test.run", "Schedules", "-test.timeout", ending.timeout, "-triples")
			cmd.Dir = newProject(t, readFile(t, top+"fs.go"))
			cmd.Env = append(cmd.Environ(), "TMPDIR="+tmp)
			cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
			must(t, cmd.Start())
			ended := make(chan error, 1)
			go func() { ended <- cmd.Wait() }()

			waitUntil(t, "the checker starts", func() bool { return checkerIsRunning(tmp) || len(ended) > 0 })
			if len(ended) > 0 {
				t.Fatalf("the test program ended before the checker was seen to start: %v", <-ended)
			}
			if ending.end != nil {
				must(t, ending.end(cmd.Process.Pid))
			}
			if <-ended == nil {
				t.Fatal("the search ran to its end and passed, but should have been cut short")
			}
			waitUntil(t, "the checker stops", func() bool { return !checkerIsRunning(tmp) })
			waitUntil(t, "the temporary folder is empty", func() bool {
				left, err := os.ReadDir(tmp)
				return err == nil && len(left) == 0
			})
		})
	}
}

// checkerIsRunning looks for a checker that was built under tmp, and has a job as its argument.
func checkerIsRunning(tmp string) bool {
	checker := regexp.MustCompile(regexp.QuoteMeta(tmp) + `/.*/checker\x00\{`)
	names, _ := filepath.Glob("/proc/[0-9]*/cmdline") // the pattern is well formed
	for _, name := range names {
		if commandLine, _ := os.ReadFile(name); checker.Match(commandLine) {
			return true
		}
	}
	return false
}

// waitUntil gives up sooner than a search of triples ends, so that one which is left running is noticed.
func waitUntil(t *testing.T, what string, isSo func() bool) {
	t.Helper()
	for range 600 {
		if isSo() {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
	t.Fatalf("gave up waiting until %s", what)
}
