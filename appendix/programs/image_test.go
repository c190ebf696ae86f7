package programs

// These tests try how the programs treat the image as a file of the host.

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestImageInUse(t *testing.T) {
	_, image := serveEmpty(t, flat)
	fs(t, image).fails("in use")
	createfs(t, image).fails("in use")
	showfs(t, image).ok()
}

func TestLinksAreFollowed(t *testing.T) {
	image, folder := tempFile(t, emptyImage(tree)), t.TempDir()
	os.Chown(image, os.Geteuid()+1, -1) // only root can; the folder is not sticky, so it does not matter
	must(t, errors.Join(os.Symlink(image, folder+"/second"), os.Symlink("second", folder+"/first"),
		os.Symlink("loop", folder+"/loop")))
	createfs(t, folder+"/first").ok()
	wantFile(t, "a new flat image", image, zeros)
	fs(t, folder+"/first").serve()
	fs(t, folder+"/loop").fails("too many levels")
	createfs(t, folder+"/loop").fails("too many levels")

	if os.Lchown(folder+"/second", os.Geteuid()+1, -1) != nil {
		t.Skip("only root can make another user's link")
	}
	must(t, os.Chmod(folder, 0o700|os.ModeSticky))
	fs(t, folder+"/first").fails(`second" belongs to another user`)
	createfs(t, folder+"/first").fails(`second": it belongs to another user`)
}

func TestServerStopsIfItsImageGoes(t *testing.T) {
	for how, lose := range map[string]func(image string) error{
		"removed":     os.Remove,
		"renamed":     func(image string) error { return os.Rename(image, image+".old") },
		"replaced":    func(image string) error { return os.Rename(tempFile(t, zeros), image) },
		"hard-linked": func(image string) error { return errors.Join(os.Link(image, image+".old"), os.Remove(image)) },
	} {
		t.Run(how, func(t *testing.T) {
			for _, flag := range []string{"-nosync", "-quiet"} {
				image := tempFile(t, zeros)
				s := fs(t, image, flag).serve()
				s.put("before", "data")
				must(t, lose(image))
				s.client("rm", "before").fails("the server stopped")
				s.wantStopped("stopping: cannot write", "has been removed, renamed or replaced")
			}
		})
	}
}

// A sync can take long, and the image may be removed meanwhile.
func TestNameIsCheckedAfterTheLastSync(t *testing.T) {
	image, trace := tempFile(t, zeros), tempFile(t, "")
	s := fs(t, image).traced("-o", trace, "-P", image).serve()
	s.put("a", "")
	s.stop()
	wantEventually(t, "the end of the trace", func() bool { return strings.Contains(readFile(t, trace), "killed by") })
	calls := regexp.MustCompile(`fsync\(|stat\w*\(AT_FDCWD`).FindAllString(readFile(t, trace), -1)
	wantContains(t, strings.Join(calls[len(calls)-2:], " "), "fsync( stat")
}

// If a failure of the folder's sync stops a program, then the program syncs the folder.
func TestFolderOfNewImageIsSynced(t *testing.T) {
	withFault := func(program func(testing.TB, string, ...string) process, errno string) process {
		folder, err := filepath.EvalSymlinks(t.TempDir())
		must(t, err)
		return program(t, folder+"/image").traced("-o", os.DevNull, "-P", folder, "-e", "inject=fsync:error="+errno)
	}
	withFault(fs, "EIO").fails("input/output error")
	withFault(createfs, "EIO").fails("input/output error")
	for _, errno := range []string{"EINVAL", "EOPNOTSUPP", "EACCES"} { // the folder cannot be synced at all
		withFault(fs, errno).serve()
		withFault(createfs, errno).ok()
	}
}

func TestFolderWithNoFileLocks(t *testing.T) {
	image, noLocks := t.TempDir()+"/image", []string{"-o", os.DevNull, "-e", "inject=flock:error=ENOLCK"}
	createfs(t, image).traced(noLocks...).fails("no locks available")
	wantNoFile(t, "after createfs has failed", image)
	fs(t, image).traced(noLocks...).fails("no locks available")
}
