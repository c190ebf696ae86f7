package main

// This file visits the files of a hand-in, in its folders and archives. Archives are
// read as streams, so no name in one is ever used as a path.

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"cmp"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

const (
	maxSourceMB   = 1
	maxUnpackedMB = 200    // from one archive, at each depth
	maxDepth      = 6      // of archives, one inside another; a gzipped tar is two
	maxMembers    = 50_000 // of all the archives of a hand-in
	maxPlace      = 1024   // bytes in the path of a member, with those of the archives around it
	maxZipIndexMB = 10     // for a zip's list of its members, which is read into memory
)

// isHidden picks the files that a system or a tool adds to a folder.
func isHidden(name string) bool {
	return name != "." && name != ".." && strings.HasPrefix(name, ".") ||
		slices.Contains([]string{"__MACOSX", "Thumbs.db", "desktop.ini"}, name)
}

// searchEntry follows no symbolic link inside a folder, since one could lead to another
// student's work. It fails only with a fault that ends the search.
func (f *finder) searchEntry(e entry) error {
	info, err := os.Stat(e.path)
	switch {
	case err != nil:
		return err
	case info.Mode().IsRegular():
		return f.searchFile(e.path, filepath.Base(e.path), e.name)
	case !info.IsDir():
		return noAnswer{errors.New("it is neither a file nor a folder")}
	}
	root := e.path + string(filepath.Separator) // so that the entry itself may be a link
	return filepath.WalkDir(root, func(file string, d fs.DirEntry, err error) error {
		switch {
		case err != nil || file == root:
			return err
		case isHidden(d.Name()) && d.IsDir():
			return fs.SkipDir
		}
		inner, _ := filepath.Rel(root, file) // it is under root
		if place := filepath.Join(filepath.Base(root), inner); f.isWorthReading(place, d.Name(), d.Type()) {
			return f.searchFile(file, place, d.Name())
		}
		return nil
	})
}

// isWorthReading is given the path of a file within its folder or archive.
func (f *finder) isWorthReading(place, name string, mode fs.FileMode) bool {
	isRead := mode.IsRegular() && !slices.ContainsFunc(strings.Split(name, "/"), isHidden)
	if !isRead && !mode.IsDir() && serverName.MatchString(strings.TrimPrefix(path.Base(name), ".")) {
		f.scraps = append(f.scraps, place)
	}
	return isRead
}

func (f *finder) searchFile(path, place, name string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	clear(f.unpacked[:])
	f.note(place, f.search(place, name, file, 0))
	return cmp.Or(f.ctx.Err(), f.fault)
}

// note keeps each file that cannot be read. The search goes on without that file.
func (f *finder) note(place string, err error) {
	if errors.As(err, new(*fs.PathError)) || errors.As(err, new(noAnswer)) {
		f.fault = cmp.Or(f.fault, err)
	} else if err != nil && !slices.Contains(f.unreadable[max(0, len(f.unreadable)-1):], place) {
		f.unreadable = append(f.unreadable, place)
		if f.obstacle == nil || err == errNotUTF8 { // for which even Gradescope gives no score
			f.obstacle = fmt.Errorf(`"%s" cannot be read: %w`, escape(place), err)
		}
	}
}

// search tells an archive by what it holds, whatever its name. Depth counts the archives around r.
func (f *finder) search(place, name string, r io.Reader, depth int) error {
	if depth > maxDepth {
		return fmt.Errorf("it is inside more than %d archives", maxDepth)
	}
	file, isOnDisk := r.(*os.File)
	r = io.MultiReader(budgetReader{r, f, depth}) // which reads no more after the end, as bzip2 would
	start, err := io.ReadAll(io.LimitReader(r, maxSourceMB<<20+1))
	whole := io.MultiReader(bytes.NewReader(start), r)
	has := func(offset int, magic string) bool {
		return bytes.HasPrefix(start[min(offset, len(start)):], []byte(magic))
	}
	switch {
	case err != nil:
		return err
	case has(257, "ustar\x00") || has(257, "ustar  \x00"):
		best, claims := f.best, f.claims
		err := f.searchTar(place, whole, depth)
		if err != nil { // so any member that has been read may be damaged
			f.best, f.claims = best, claims
		}
		return err
	case has(0, "\x1f\x8b"):
		unpacked, err := gzip.NewReader(padded(whole))
		if err != nil {
			return err
		}
		return f.search(place, name, unpacked, depth+1)
	case has(0, "BZh"):
		return f.search(place, name, bzip2.NewReader(padded(whole)), depth+1)
	}
	source := &zipSource{bytes.NewReader(start), f, maxZipIndexMB << 20}
	size := int64(len(start))
	if size > maxSourceMB<<20 && (isOnDisk || has(0, "PK") || archiveName.MatchString(place)) {
		if !isOnDisk { // a zip is read from its end, and may be too large for memory
			if file, err = os.CreateTemp("", "fs-zip"); err != nil {
				return err
			}
			defer file.Close()
			os.Remove(file.Name()) // it lasts while it is open
			_, err = io.Copy(file, whole)
		}
		end, seekErr := file.Seek(0, io.SeekEnd)
		if err = cmp.Or(err, seekErr); err != nil {
			return err
		}
		source.ReaderAt, size = file, end
	}
	archive, err := zip.NewReader(source, size)
	if err != nil && (has(0, "PK\x03\x04") || source.left < 0 || errors.As(err, new(*fs.PathError))) {
		return err
	} else if err != nil {
		return f.consider(place, name, start)
	}
	source.left = 2 * size // which only members that overlap can pass
	return f.searchZip(place, archive, depth)
}

func (f *finder) searchZip(place string, archive *zip.Reader, depth int) error {
	for _, file := range archive.File {
		if err := f.admit(place, file.Name); err != nil {
			return err
		}
	}
	for _, file := range archive.File {
		if isEncrypted := file.Flags&1 != 0; isEncrypted {
			f.note(place, errors.New("it needs a password"))
		} else if member, err := file.Open(); err != nil {
			f.note(place, err)
		} else {
			f.searchMember(place, file.FileInfo(), file.Name, member, depth)
			member.Close()
		}
	}
	return nil
}

func (f *finder) searchTar(place string, r io.Reader, depth int) error {
	for archive := tar.NewReader(r); ; {
		header, err := archive.Next()
		if err == io.EOF {
			_, err = io.Copy(io.Discard, r) // the checksum of a compressed stream is at its end
			return err
		} else if err != nil {
			return err
		} else if err := f.admit(place, header.Name); err != nil {
			return err
		}
		if header.Typeflag != tar.TypeLink { // a hard link repeats a file, and holds nothing
			f.searchMember(place, header.FileInfo(), header.Name, archive, depth)
		}
	}
}

// admit counts a member of an archive. Past a limit, the whole hand-in has no answer.
func (f *finder) admit(archive, name string) error {
	if f.members++; f.members > maxMembers {
		return errTooManyMembers
	} else if len(archive)+len("/")+len(name) > maxPlace {
		return noAnswer{fmt.Errorf("a path in its archives has more than %d bytes", maxPlace)}
	}
	return f.fault
}

var errTooManyMembers = noAnswer{fmt.Errorf("its archives have over %d members, or a list of them over %d MB",
	maxMembers, maxZipIndexMB)}

func (f *finder) searchMember(archive string, info fs.FileInfo, name string, r io.Reader, depth int) {
	name = strings.ReplaceAll(name, `\`, "/")
	if place := archive + "/" + name; f.isWorthReading(place, name, info.Mode()) {
		f.note(place, f.search(place, path.Base(name), r, depth+1))
	}
}

// A budgetReader fails when the budget is spent, since a small archive can unpack to any size.
type budgetReader struct {
	io.Reader
	*finder
	depth int
}

func (r budgetReader) Read(p []byte) (int, error) {
	if r.depth > 0 && r.unpacked[r.depth] > maxUnpackedMB<<20 {
		return 0, fmt.Errorf("it is too large: an archive may unpack to %d MB", maxUnpackedMB)
	}
	n, err := r.Reader.Read(p)
	r.unpacked[r.depth] += int64(n)
	if err == gzip.ErrHeader || err == bzip2.StructuralError("bad magic value in continuation file") {
		err = io.EOF // see padded
	}
	return n, cmp.Or(r.ctx.Err(), err)
}

// A zipSource limits how much of a zip is read.
type zipSource struct {
	io.ReaderAt
	*finder
	left int64
}

func (r *zipSource) ReadAt(p []byte, offset int64) (int, error) {
	if r.left -= int64(len(p)); r.left < 0 || cmp.Or(r.ctx.Err(), r.fault) != nil {
		return 0, cmp.Or[error](r.ctx.Err(), r.fault, errTooManyMembers)
	}
	return r.ReaderAt.ReadAt(p, offset)
}

// The tar of macOS may put zeros after a gzip or bzip2 stream, where Go looks for a second stream.
// So padded adds enough zeros for that to fail always in one way, which a budgetReader takes for the end.
func padded(r io.Reader) io.Reader { return io.MultiReader(r, bytes.NewReader(make([]byte, 10))) }
