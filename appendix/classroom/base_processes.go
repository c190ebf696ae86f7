package main

// This file starts other programs, and does work side by side.

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"
)

const waitForOutput = time.Second // from a child that a killed process has left behind

// newCommand gives a child a process group of its own. So Ctrl-C reaches it only through ctx,
// and its death is never taken for a fault of a hand-in or of the machine.
func newCommand(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, waitForOutput
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd
}

func goCommand(ctx context.Context, folder string, args ...string) *exec.Cmd {
	cmd := newCommand(ctx, "go", args...)
	// The user's GOFLAGS could change what is built. An empty one would mean that of go env -w.
	cmd.Env = append(os.Environ(), "GOFLAGS=-buildvcs=false", "GOPROXY=off", "CGO_ENABLED=0", "GOGC=300")
	cmd.Env = append(cmd.Env, "GOTMPDIR="+folder, "TMPDIR="+folder)
	if os.Getenv("HOME") == "" { // there is then no module cache, and -overlay fails without one
		cmd.Env = append(cmd.Env, "GOMODCACHE="+filepath.Join(folder, "modules"))
	}
	return cmd
}

// askGo returns what a go command prints, less its last line end.
func askGo(ctx context.Context, folder string, args ...string) (string, error) {
	var stderr strings.Builder
	cmd := goCommand(ctx, folder, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", goFailure(stderr.String(), err)
	}
	return strings.TrimSuffix(string(out), "\n"), nil
}

func goFailure(output string, err error) error {
	lines := strings.Split(strings.TrimSpace(strings.TrimPrefix(output, "# command-line-arguments\n")), "\n")
	cause := cmp.Or(strings.Join(lines[:min(len(lines), 3)], "\n"), err.Error())
	return fmt.Errorf("the go command cannot do its work on this machine: %s", cause)
}

// inParallel starts work on each item in turn, with at most atOnce under way, and waits for them all.
func inParallel[T any](atOnce int, items iter.Seq2[int, T], work func(int, T)) {
	slots := make(chan struct{}, atOnce)
	var wg sync.WaitGroup
	for i, item := range items {
		slots <- struct{}{}
		wg.Add(1)
		go func() {
			defer wg.Done()
			defer func() { <-slots }()
			work(i, item)
		}()
	}
	wg.Wait()
}
