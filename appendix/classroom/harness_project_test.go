package main_test

// Each test works in a copy of the project that is its own until it ends.

import (
	"context"
	"errors"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var (
	scratch     string // holds the test program and the copies
	testProgram string // is the top folder's, which checks whatever fs.go is in its working directory

	classroomProgram string
)

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "fs-cases"); err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(scratch)
	testProgram, classroomProgram = filepath.Join(scratch, "test"), filepath.Join(scratch, "classroom")
	for _, args := range [][]string{{"test", "-C", top, "-c", "-o", testProgram}, {"build", "-o", classroomProgram}} {
		if out, err := exec.Command("go", args...).CombinedOutput(); err != nil {
			os.RemoveAll(scratch)
			log.Fatalf("go %q fails: %v\n%s", args, err, out)
		}
	}
	m.Run()
}

// sparePaths are those of copies that have been removed. Go's build cache is keyed by
// path, so a copy at a path that has been used before need not build this command again.
var sparePaths = make(chan string, 64)

// newProject returns the folder of a fresh copy of the project, with source as its fs.go.
func newProject(t *testing.T, source string) string {
	t.Helper()
	dir := copyProject(t, source)
	t.Cleanup(func() { removeProject(t, dir) })
	return dir
}

func removeProject(t *testing.T, dir string) {
	must(t, os.RemoveAll(filepath.Dir(dir))) // along with anything that the test put beside the copy
	select {
	case sparePaths <- dir:
	default:
	}
}

func copyProject(t *testing.T, source string) (dir string) {
	t.Helper()
	select {
	case dir = <-sparePaths:
	default:
		parent, err := os.MkdirTemp(scratch, "")
		must(t, err)
		dir = filepath.Join(parent, "project")
	}
	for _, pattern := range []string{"*.go", "go.mod", "passwords.example", "appendix/checker/*.go", "appendix/classroom/*.go"} {
		names, err := filepath.Glob(top + pattern)
		must(t, err)
		for _, name := range names {
			writeFile(t, filepath.Join(dir, strings.TrimPrefix(filepath.ToSlash(name), top)), readFile(t, name))
		}
	}
	writeFile(t, dir+"/fs.go", source)
	return dir
}

// newProjectWithHandin returns an untouched copy of the project, and a file outside it that holds source.
func newProjectWithHandin(t *testing.T, source string) (dir, handin string) {
	t.Helper()
	dir, handin = newProject(t, readFile(t, top+"fs.go")), t.TempDir()+"/my answer.txt"
	writeFile(t, handin, source)
	return dir, handin
}

// patience is so long that only a test that has already failed uses it up.
const patience = 5 * time.Minute

// execute runs a command in dir, and returns its output and exit status.
func execute(t *testing.T, dir string, command ...string) (output string, status int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Dir, cmd.WaitDelay = dir, patience
	out, err := cmd.CombinedOutput()
	if exit := new(exec.ExitError); err != nil && !errors.As(err, &exit) || ctx.Err() != nil {
		t.Fatalf("%q did not run to its end: %v\n%s", command, errors.Join(err, ctx.Err()), out)
	}
	return string(out), cmd.ProcessState.ExitCode()
}

// manualsLab returns the example in the teacher's page on writing a lab.
func manualsLab(t *testing.T) string {
	t.Helper()
	needTeacher(t)
	_, rest, found := strings.Cut(readFile(t, teacher+"writing-a-lab.md"), "\n```go\n")
	if !found {
		t.Fatal("writing-a-lab.md has no block of Go")
	}
	text, _, _ := strings.Cut(rest, "```")
	return text
}

// filesLike fails if no file matches, since a test of none would pass.
func filesLike(t *testing.T, pattern string) []string {
	t.Helper()
	names, err := filepath.Glob(pattern)
	must(t, err)
	if len(names) == 0 {
		t.Fatalf("there are no files like %s", pattern)
	}
	return names
}

func readFile(t testing.TB, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	must(t, err)
	return string(text)
}

func writeFile(t testing.TB, name, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(name), 0o700))
	must(t, os.WriteFile(name, []byte(text), 0o600))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func filesIn(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = readFile(t, dir+"/"+name)
		}
		return err
	}))
	return files
}

func classroom(t *testing.T, dir string, args ...string) (output string, status int) {
	t.Helper()
	return execute(t, dir, append([]string{classroomProgram}, args...)...)
}
