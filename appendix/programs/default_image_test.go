package programs

// These tests give no -disk. To remove the course's name is what clearing /tmp does.

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

var threePrograms = []string{"fs", "createfs", "showfs"}

// An account has an empty home folder, and the two names of its default image.
type account struct {
	t                 *testing.T
	home, name, image string
}

func newAccount(t *testing.T) account {
	home := t.TempDir()
	a := account{t, home, "/tmp/fs_tmp." + login + ".disk", home + "/fs." + login + ".disk"}
	t.Cleanup(func() { os.Remove(a.name); os.Remove(a.name + ".before-createfs") })
	return a
}

func (a account) run(program string, args ...string) process {
	if program == "fs" {
		return command(a.t, program, append(args, "127.0.0.1:0")...).env("HOME=" + a.home).input(passwords)
	}
	return command(a.t, program, args...).env("HOME=" + a.home)
}

// wantLinkThenClear wants the course's name to lead to the home folder, and then removes it.
func (a account) wantLinkThenClear(after string) {
	a.t.Helper()
	target, _ := os.Readlink(a.name)
	wantEqual(a.t, "where the course's name leads after "+after, target, a.image)
	must(a.t, os.Remove(a.name))
}

func (a account) wantHomeEmpty(when string) {
	a.t.Helper()
	files, _ := os.ReadDir(a.home)
	wantEqual(a.t, "files in the home folder "+when, len(files), 0)
}

func TestDefaultImageOutlastsTmp(t *testing.T) {
	a := newAccount(t)
	s := a.run("fs").env("FS_CRYPT=").input(readFile(t, top+"passwords.example")).serve()
	wantPrivate(t, a.image)
	a.wantLinkThenClear("the first start")
	s.address = strings.TrimPrefix(s.address, "127.0.0.1:") // a bare port is on this machine
	s.client("put", "notes").env("FS_CRYPT=").input("hello\n").ok()
	const wantLog = "fs: created an empty flat image at %q\nfs: serving %q: flat edition, GCM cipher\n"
	wantEqual(t, "log", s.log(), fmt.Sprintf(wantLog, a.image, a.name))
	a.run("createfs").fails("in use")
	s.stop()

	wantEqual(t, "dump", a.run("showfs").ok("showfs: flat edition, 1 files, 4092 blocks free\n"),
		"entry 0: file notes, owner user1, size 6, inode block 1\ndata disk blocks: 3 \nhello\n\n")
	a.wantLinkThenClear("showfs")
	s = a.run("fs").serve()
	wantEqual(t, "get", s.client("get", "notes").ok(), "hello\n")
	s.stop()
	a.wantLinkThenClear("a restart")
	a.run("createfs", "-tree").ok()
	showfs(t, a.image+".before-createfs").ok("1 files")
	a.run("showfs").ok("tree edition")
	a.wantLinkThenClear("createfs")
}

func TestDefaultImageIsMadeOnlyWhenNeeded(t *testing.T) {
	a, other := newAccount(t), tempFile(t, zeros)
	a.run("showfs").fails("does not exist")
	a.run("fs").input("").fails("no users")
	a.run("createfs", tempFile(t, "no dump")).fails("line 1")
	for _, program := range threePrograms {
		a.run(program, "-h").ok()
		a.run(program, "-disk", "").fails()
	}
	a.run("createfs", "-disk", other).ok()
	a.run("showfs", "-disk", other).ok()
	a.run("fs", "-disk", other).serve().client("ls").env("HOME=" + a.home).ok()
	a.wantHomeEmpty("with no need of a default image")
	wantNoFile(t, "with no need of a default image", a.name)
}

func TestCourseNameInUse(t *testing.T) {
	for what, take := range map[string]func(name string) error{
		"a plain image":   func(name string) error { return os.WriteFile(name, []byte(zeros), 0o600) },
		"a link":          func(name string) error { return os.Symlink(tempFile(t, zeros), name) },
		"a dangling link": func(name string) error { return os.Symlink(t.TempDir()+"/image", name) },
	} {
		t.Run(what, func(t *testing.T) {
			a := newAccount(t)
			must(t, take(a.name))
			before, _ := os.Readlink(a.name)
			s := a.run("fs").serve()
			s.put("notes", "hello")
			s.stop()
			a.run("showfs").ok("1 files")
			a.run("createfs", "-tree").ok()
			showfs(t, a.name).ok("tree edition")
			now, _ := os.Readlink(a.name)
			wantEqual(t, "where the course's name leads", now, before)
			a.wantHomeEmpty("when the course's name is " + what)
		})
	}
}

func TestPlantedNameIsRefused(t *testing.T) {
	a, sample := newAccount(t), sampleImage(t, tree)
	ours, missing := tempFile(t, sample), t.TempDir()+"/image"
	for _, plant := range []func() error{
		func() error { return os.Symlink(ours, a.name) },
		func() error { return os.Symlink(missing, a.name) },
		func() error { return os.WriteFile(a.name, []byte(sample), 0o666) },
	} {
		must(t, plant())
		if os.Lchown(a.name, os.Geteuid()+1, -1) != nil {
			t.Skip("only root can make another user's file")
		}
		for _, program := range threePrograms {
			a.run(program).fails("belongs to another user")
			a.run(program, "-disk", a.name).fails("belongs to another user")
		}
		must(t, os.Remove(a.name))
	}
	wantFile(t, "the untouched image", ours, sample)
	wantNoFile(t, "after a planted link was refused", missing)
}

func TestNoHomeFolder(t *testing.T) {
	a := newAccount(t)
	must(t, os.Chmod(a.home, 0o555))
	for _, program := range threePrograms {
		for _, home := range []string{"", ".", a.home + "/missing", tempFile(t, ""), a.home} {
			a.run(program).env("HOME="+home).unprivileged().fails("no home folder that can be written", "-disk")
			wantNoFile(t, fmt.Sprintf("after %s with the home folder %q", program, home), a.name)
		}
	}
}

func TestNoLinkWithoutAnImage(t *testing.T) {
	a := newAccount(t)
	a.run("fs").after("ulimit -f 1000").fails("cannot create the image")
	wantNoFile(t, "after a start that could not create the image", a.name)
}
