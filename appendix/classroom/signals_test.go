package main_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// However a long search ends, it must leave no process and no temporary file.
func TestNothingIsLeftBehind(t *testing.T) {
	if _, err := os.Stat("/proc/self/cmdline"); err != nil {
		t.Skip("this needs /proc, to find the checker's process")
	}
	for _, ending := range []struct {
		name, timeout string
		end           func(pid int) error
	}{
		{"INT to the group", "0", func(pid int) error { return syscall.Kill(-pid, syscall.SIGINT) }},
		{"KILL to the test alone", "0", func(pid int) error { return syscall.Kill(pid, syscall.SIGKILL) }},
		{"a timeout", "10s", nil},
	} {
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

func TestInterruptedMarkingGoesOn(t *testing.T) {
	t.Parallel()
	untouched := readFile(t, top+"fs.go")
	dir, class := newProject(t, untouched), t.TempDir()
	writeFile(t, class+"/in/a.go", "package main\n")
	writeFile(t, class+"/in/b.go", "package main\n")
	writeFile(t, class+"/in/slow.go", untouched+"const slowToBuild = 1\n")
	// This go command sleeps when it is to build slow.go.
	goCommand, err := exec.LookPath("go")
	must(t, err)
	script := "#!/bin/sh\ngrep -qs slowToBuild \"$GOTMPDIR/fs.go\" && exec sleep 300\nexec '" + goCommand + "' \"$@\"\n"
	must(t, os.WriteFile(class+"/go", []byte(script), 0o700))
	log, err := os.Create(class + "/log")
	must(t, err)
	defer log.Close()

	args := []string{"mark", "truncate", class + "/in", class + "/out"}
	cmd := exec.CommandContext(t.Context(), classroomProgram, args...)
	cmd.Dir, cmd.Stdout, cmd.Env = dir, log, append(os.Environ(), "PATH="+class+":"+os.Getenv("PATH"))
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	must(t, cmd.Start())
	waitUntil(t, "two hand-ins are marked", func() bool { return strings.Contains(readFile(t, log.Name()), "2 of 3") })
	waitUntil(t, "the slow one is named", func() bool { return strings.Contains(readFile(t, log.Name()), "Still marking slow.go") })
	must(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGINT))
	err = cmd.Wait()
	rows, files, said := readSheet(t, class+"/out/unfinished.csv"), filesIn(t, class+"/out"), readFile(t, log.Name())
	if err == nil || len(rows) != 2 || len(files) != 3 || !strings.Contains(said, "run the same command again") {
		t.Fatalf("Ctrl-C should keep two marks and their feedback, and say how to go on, but leaves %q and says:\n%s", files, said)
	}

	writeFile(t, class+"/in/b.go", "package changed\n")
	output, status := classroom(t, dir, args...)
	if status != 0 || strings.Count(output, "earlier run") != 1 || !strings.Contains(output, "a.go: does not compile (from the earlier run)") ||
		len(readSheet(t, class+"/out/marks.csv")) != 3 {
		t.Errorf("going on should give three rows, and reuse only that of a.go, but has exit status %d:\n%s", status, output)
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
