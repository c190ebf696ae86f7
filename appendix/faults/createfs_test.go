package faults

// These tests put createfs where the machine, or another user, is in its way.

import (
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// imageWithFiles is a flat image whose root has one block.
var imageWithFiles = append([]byte("\x00..........."+"\x00\x02\x00\x00"+"\x01"), make([]byte, 4096*512-17)...)

func newImage(t *testing.T) (path string) {
	path = t.TempDir() + "/image"
	must(t, os.WriteFile(path, imageWithFiles, 0o600))
	return path
}

func isIntact(path string) bool {
	content, _ := os.ReadFile(path)
	return bytes.Equal(content, imageWithFiles)
}

func createfs(t *testing.T, image string) *exec.Cmd {
	cmd := exec.Command(programs+"/createfs", "-disk", image)
	cmd.Dir, cmd.Env = "/", []string{"TMPDIR=" + t.TempDir()}
	return cmd
}

// wantPrivateCopy runs createfs, and checks the copy that it says it has kept.
func wantPrivateCopy(t *testing.T, createfs *exec.Cmd) {
	t.Helper()
	told, err := createfs.CombinedOutput()
	_, name, _ := strings.Cut(string(told), `which has files, as "`)
	name, _, _ = strings.Cut(name, `"`)
	if info, _ := os.Lstat(name); err != nil || !isIntact(name) || info.Mode() != 0o600 {
		t.Fatalf("want the name of a copy of the old image, with mode 0600, in %q (error: %v)", told, err)
	}
}

// Each script puts something at the copy's name, $1. $0 is the image, $2 an image
// that is locked as a server's is, and $3 one that is idle.
func TestCopyHarmsNoOtherFile(t *testing.T) {
	served, idle := newImage(t), newImage(t)
	file, err := os.Open(served)
	must(t, errors.Join(err, syscall.Flock(int(file.Fd()), syscall.LOCK_EX)))
	defer file.Close()
	for _, script := range []string{`ln -s "$3" "$1"`, `ln "$3" "$1"`, `ln "$2" "$1"`, `ln "$0" "$1"`, `ln -s "$0" "$1"`,
		`ln -s "$3.new" "$1"`, `mkfifo "$1"`, `mkdir "$1"`, `echo my thesis > "$1"`} {
		image := newImage(t)
		name := image + ".before-createfs"
		must(t, exec.Command("/bin/sh", "-c", script, image, name, served, idle).Run())
		must(t, errors.Join(os.Chtimes(served, time.Time{}, time.Unix(1, 0)), os.Chtimes(idle, time.Time{}, time.Unix(1, 0))))
		before, _ := os.Lstat(name)
		wantPrivateCopy(t, createfs(t, image))
		now, _ := os.Lstat(name)
		isSecondName := script == `ln "$3" "$1"` // of an idle image, so it passes for an earlier copy
		if isKept := os.SameFile(before, now) && now.Size() == before.Size(); isKept == isSecondName {
			t.Errorf("after %s, it is %v that the name keeps its file", script, isKept)
		}
		for _, other := range []string{served, idle} {
			files, _ := os.ReadDir(filepath.Dir(other))
			if info, _ := os.Stat(other); len(files) != 1 || !isIntact(other) || info.ModTime().Unix() != 1 {
				t.Errorf("after %s, createfs writes to another image, or beside it", script)
			}
		}
	}
}

func TestImageInReadOnlyFolder(t *testing.T) {
	image := newImage(t)
	cmd := createfs(t, image)
	shared := strings.TrimPrefix(cmd.Env[0], "TMPDIR=")
	must(t, errors.Join(os.Chmod(filepath.Dir(image), 0o555), os.Chmod(shared, 0o777|os.ModeSticky)))
	defer os.Chmod(filepath.Dir(image), 0o700)
	if nobody := 65534; os.Geteuid() == 0 { // root can write to any folder
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(nobody), Gid: uint32(nobody)}}
		err := errors.Join(os.Chown(image, nobody, nobody), os.Chmod(programs, 0o711), os.Chmod(filepath.Dir(shared), 0o711))
		if help := (&exec.Cmd{Path: cmd.Path, Args: []string{"createfs", "-h"}, SysProcAttr: cmd.SysProcAttr}); errors.Join(err, help.Run()) != nil {
			t.Skip("createfs cannot be run as another user here")
		}
	}
	wantPrivateCopy(t, cmd)
	if content, _ := os.ReadFile(image); !bytes.Equal(content, make([]byte, len(imageWithFiles))) {
		t.Error("the image should now be empty, with every byte zero")
	}
}

// Standard error is a full pipe, so createfs stops in the middle of saving, as it tells of its copy.
func TestCreatefsHoldsOffCtrlC(t *testing.T) {
	image := newImage(t)
	cmd := createfs(t, image)
	reader, writer, err := os.Pipe()
	must(t, errors.Join(err, writer.SetWriteDeadline(time.Now().Add(100*time.Millisecond))))
	defer reader.Close()
	defer writer.Close()
	writer.Write(make([]byte, 1<<20))
	cmd.Stderr = writer
	must(t, cmd.Start())
	for tries := 0; tries < 2000 && !isIntact(image+".before-createfs"); tries++ {
		time.Sleep(10 * time.Millisecond)
	}
	must(t, cmd.Process.Signal(os.Interrupt))
	go io.Copy(io.Discard, reader)
	if err := cmd.Wait(); err != nil {
		t.Errorf("createfs should finish saving, but ends with: %v", err)
	}
}

func TestCreatefsWithNoFileLocks(t *testing.T) {
	withNoLocks := func(command ...string) *exec.Cmd {
		return exec.Command("strace", append([]string{"-f", "-o", os.DevNull, "-e", "inject=flock:error=ENOLCK"}, command...)...)
	}
	if withNoLocks("true").Run() != nil {
		t.Skip("it needs strace, to make a lock fail")
	}
	folder := t.TempDir()
	told, _ := withNoLocks(programs+"/createfs", "-disk", folder+"/image").CombinedOutput()
	if left, _ := os.ReadDir(folder); len(left) > 0 || !bytes.Contains(told, []byte("no locks available")) {
		t.Errorf("createfs should leave no file, and name the cause, but leaves %v and says: %s", left, told)
	}
}
