// Classroom runs the checker for a teacher, and for go test. It rewrites a hand-in, builds
// the checker with it, runs that, and adds up the points. Run it from the top of the project.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
)

var subcommands = map[string]func(ctx context.Context, b *builder, args []string) error{
	"mark":       markClass,
	"gradescope": printForGradescope,
	"homework":   printHomework,
	"go-test":    runForGoTest,
}

func main() {
	switch err := run(os.Args[1:]); {
	case errors.Is(err, errUsage):
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	case err != nil:
		fmt.Fprintln(os.Stderr, "classroom:", plainText(err.Error()))
		os.Exit(1)
	}
}

// run has a temporary folder, which it removes however the subcommand ends.
func run(args []string) error {
	if len(args) == 0 || subcommands[args[0]] == nil {
		return errUsage
	}
	signals := []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup, which to catch it would undo
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, cancel := signal.NotifyContext(context.Background(), signals...)
	defer cancel()
	folder, err := os.MkdirTemp("", "fs-checker")
	if err != nil {
		return fmt.Errorf("the checker needs a temporary folder: %w", err)
	}
	defer os.RemoveAll(folder)
	if folder, err = filepath.Abs(folder); err != nil {
		return err
	}
	b, err := newBuilder(folder, args[0] == "homework")
	if err != nil {
		return err
	}
	if err = subcommands[args[0]](ctx, b, args[1:]); ctx.Err() != nil {
		return errors.New("it was interrupted")
	}
	return err
}
