package programs

// These tests try how createfs saves an image, and keeps a copy of the old one.

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const copySuffix = ".before-createfs"

func wantFilesBeside(t *testing.T, image string, want int) {
	t.Helper()
	files, _ := os.ReadDir(filepath.Dir(image))
	wantEqual(t, "files beside the image", len(files)-1, want)
}

func TestCreatefs(t *testing.T) {
	image := t.TempDir() + "/image"
	createfs(t, image, "-tree").ok()
	wantEqual(t, "empty tree", showfs(t, image).ok(),
		"/ (type d) (inode block 0)\n\towner: \n\tsize: 0\n\tdata disk blocks: \n\n4095 disk blocks free\n")
	wantPrivate(t, image)
	createfs(t, image).ok()
	createfs(t, image, "-tree").ok()
	wantFilesBeside(t, image, 0) // so an empty image never displaces a copy

	for _, precious := range []string{"my thesis", noise} {
		path := tempFile(t, precious)
		createfs(t, path).fails("not an image")
		wantFile(t, "the untouched text", path, precious)
	}
}

// An ext2 image, for one, starts with two blocks of zeros, and so passes for a root with no files.
func TestCopyOfAnythingIsKept(t *testing.T) {
	for _, old := range []string{sampleImage(t, flat), sampleImage(t, tree),
		patched(zeros, 2, 56, "\x53\xef"), patched(zeros, 4095, 511, "d"), patched(zeros, 0, 0, "x")} {
		image := tempFile(t, old)
		createfs(t, image).ok("kept the old image")
		wantFile(t, "a new flat image", image, zeros)
		wantFile(t, "the old file", image+copySuffix, old)
		wantPrivate(t, image+copySuffix)
	}
}

// Each slip is made three times over, as by a script or a puzzled user.
func TestNoSlipLosesFiles(t *testing.T) {
	samples := map[edition]string{flat: sampleImage(t, flat), tree: sampleImage(t, tree)}
	for slip, setup := range map[string]string{
		"the empty dump of a damaged image": `: > input && exec < input`,
		"a map":                             `echo '   0  RFdff...' > input && exec < input`,
		"an idle pipe":                      `mkfifo idle && exec <> idle`,
		"no input":                          `exec < /dev/null`,
		"some other image's dump":           `exec < "$DUMP"`,
	} {
		image := tempFile(t, "")
		for _, ed := range editions { // the second copy replaces the first
			must(t, os.WriteFile(image, []byte(samples[ed]), 0o600))
			told := ""
			for range 3 {
				_, stderr := createfs(t, image).env("DUMP=" + tempFile(t, nestedDump(1))).after(setup).exits(0)
				told += stderr
			}
			wantFile(t, "after "+slip+", the old image", image+copySuffix, samples[ed])
			wantEqual(t, "after "+slip+", a copy is replaced", strings.Contains(told, "earlier copy"), ed == tree)
			wantEqual(t, "after "+slip+", mentions of the copy", strings.Count(told, image+copySuffix), 1)
			wantFilesBeside(t, image, 1)
		}
	}
}

func TestCreatefsRunsOutOfSpace(t *testing.T) {
	missing := t.TempDir() + "/image"
	createfs(t, missing).after("ulimit -f 1000").fails("file too large")
	wantNoFile(t, "after running out of space", missing)
	for _, old := range []string{"", patched(zeros, 0, 0, "d"), sampleImage(t, flat)} {
		image := tempFile(t, old)
		must(t, os.WriteFile(image+copySuffix, []byte(emptyImage(tree)), 0o600))
		createfs(t, image).after("ulimit -f 1000").fails("file too large")
		wantFile(t, "the untouched image", image, old)
		wantFile(t, "the earlier copy", image+copySuffix, emptyImage(tree))
		wantFilesBeside(t, image, 1)
	}
}

// Each script puts something at the copy's name, $1. $0 is the image, $2 one that is served, and $3 one that is idle.
func TestCopyHarmsNoOtherFile(t *testing.T) {
	_, served := serveEmpty(t, flat)
	old, idle, inUse := sampleImage(t, flat), tempFile(t, zeros), readFile(t, served)
	const secondName = `ln "$3" "$1"` // of an idle image, so it passes for an earlier copy
	for _, script := range []string{secondName, `ln -s "$3" "$1"`, `ln "$2" "$1"`, `ln "$0" "$1"`, `ln -s "$0" "$1"`,
		`ln -s "$3.new" "$1"`, `mkfifo "$1"`, `mkdir "$1"`, `echo my thesis > "$1"`} {
		image := tempFile(t, old)
		must(t, exec.Command("/bin/sh", "-c", script, image, image+copySuffix, served, idle).Run())
		if before, _ := os.Lstat(image + copySuffix); script == secondName {
			createfs(t, image).ok("in place of the earlier copy")
		} else {
			createfs(t, image).fails("no copy can be kept")
			wantFile(t, "after "+script+", the untouched image", image, old)
			now, _ := os.Lstat(image + copySuffix)
			wantEqual(t, "after "+script+", the name keeps its file", os.SameFile(before, now), true)
		}
		wantFile(t, "after "+script+", the served image", served, inUse)
		wantFile(t, "after "+script+", the idle image", idle, zeros)
		wantFilesBeside(t, idle, 0)
	}
}

func TestImageInReadOnlyFolder(t *testing.T) {
	old := sampleImage(t, flat)
	image := tempFile(t, old)
	must(t, os.Chmod(filepath.Dir(image), 0o555))
	defer os.Chmod(filepath.Dir(image), 0o700)
	createfs(t, image).unprivileged(image).fails("no copy can be kept", "permission denied")
	wantFile(t, "the untouched image", image, old)
}

// Standard error is a full pipe, so createfs stops in the middle of saving, as it tells of its copy.
func TestCreatefsHoldsOffCtrlC(t *testing.T) {
	image := tempFile(t, sampleImage(t, flat))
	reader, writer, err := os.Pipe()
	must(t, errors.Join(err, writer.SetWriteDeadline(time.Now().Add(100*time.Millisecond))))
	defer reader.Close()
	defer writer.Close()
	writer.WriteString(zeros)
	p := createfs(t, image)
	p.Stderr = writer
	must(t, p.Start())
	wantEventually(t, "the copy", func() bool { _, err := os.Stat(image + copySuffix); return err == nil })
	must(t, p.Process.Signal(os.Interrupt))
	go io.Copy(io.Discard, reader)
	if err := p.Wait(); err != nil {
		t.Errorf("createfs should finish saving, but ends with: %v", err)
	}
}
