package main

// This file changes a folder of results, so that a kill or a power failure leaves each file whole.

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// An outFolder has one writer at a time. The names that its methods take are paths within it.
type outFolder struct {
	*os.File
	old string // the subfolder for what this run replaces, once there is one
}

const partialFile = ".partial"

var rename = os.Rename // each change takes effect by this, so a test can stop a run at any of them

// openOutFolder keeps other runs out of the folder, until it is closed.
func openOutFolder(path string) (*outFolder, error) {
	err := os.MkdirAll(path, 0o777)
	dir, openErr := os.Open(path)
	if err = cmp.Or(err, openErr); err != nil {
		return nil, fmt.Errorf("the results cannot be written: %w", err)
	}
	if err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == syscall.EWOULDBLOCK {
		dir.Close()
		return nil, fmt.Errorf("another run is writing to %q; wait for it, or name another folder", path)
	} else if err != nil {
		fmt.Printf("%q has no file locks, so it is assumed that no other run is writing to it.\n", path)
	}
	f := &outFolder{File: dir}
	os.Remove(f.path(partialFile)) // which a kill may have left
	return f, nil
}

func (f *outFolder) path(name string) string { return filepath.Join(f.Name(), name) }

func (f *outFolder) has(name string) bool {
	_, err := os.Lstat(f.path(name))
	return err == nil
}

func (f *outFolder) read(name string) (string, error) {
	raw, err := os.ReadFile(f.path(name))
	return string(raw), err
}

// write does nothing if the file has that text already.
func (f *outFolder) write(name, text string, mode os.FileMode) error {
	if old, err := f.read(name); err == nil && old == text {
		return nil
	}
	file, err := os.OpenFile(f.path(partialFile), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err == nil {
		defer os.Remove(file.Name())
		_, err = file.WriteString(text)
		err = cmp.Or(err, file.Sync(), file.Close())
	}
	if err != nil {
		return fmt.Errorf("%q cannot be written: %w", f.path(name), errors.Unwrap(err))
	}
	return f.move(partialFile, name)
}

// move syncs each folder on the way to the new name, unless the file system has no such sync.
func (f *outFolder) move(from, to string) error {
	err := cmp.Or(os.MkdirAll(f.path(filepath.Dir(to)), 0o777), rename(f.path(from), f.path(to)))
	for err == nil && to != "." {
		to = filepath.Dir(to)
		var dir *os.File
		if dir, err = os.Open(f.path(to)); err == nil {
			err = cmp.Or(dir.Sync(), dir.Close())
		}
	}
	if errors.Is(err, syscall.EINVAL) && !f.has(from) {
		return nil
	}
	return err
}

// oldName is where a file is kept once it is out of date. No two runs share a subfolder.
func (f *outFolder) oldName(name string) string {
	for now := time.Now(); f.old == ""; now = now.Add(time.Second) {
		if old := now.Format("old/2006-01-02_15.04.05"); !f.has(old) {
			f.old = old
		}
	}
	return filepath.Join(f.old, name)
}
