package main

// These tests find the answer in a hand-in. They grade nothing.

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

type files map[string]string

// The writers below write to memory, which cannot fail.

func (all files) zip() string {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		file, _ := w.Create(name)
		file.Write([]byte(all[name]))
	}
	w.Close()
	return archive.String()
}

// markedZip starts as a zip does that was to be split, and has fitted in one piece.
func (all files) markedZip() string { return "PK00" + all.zip() }

func (all files) tar() string {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		w.WriteHeader(&tar.Header{Name: name, Size: int64(len(all[name]))})
		w.Write([]byte(all[name]))
	}
	w.Close()
	return archive.String()
}

func (all files) gzippedTar() string { return gzipped(all.tar()) }

func gzipped(text string) string {
	var stream bytes.Buffer
	w := gzip.NewWriter(&stream)
	w.Write([]byte(text))
	w.Close()
	return stream.String()
}

func (all files) folder(t *testing.T) string {
	dir := t.TempDir()
	all.writeIn(t, dir)
	return dir
}

func (all files) writeIn(t *testing.T, dir string) {
	for name, text := range all {
		os.MkdirAll(filepath.Dir(dir+"/"+name), 0o700) // if this fails, so does the next line
		if err := os.WriteFile(dir+"/"+name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func projectFile(t *testing.T, name string) string {
	text, err := os.ReadFile("../../" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestUntouchedCodeIsThatOfTheProject(t *testing.T) {
	if got := fingerprint(projectFile(t, "fs.go")); got != untouchedCodes[0] {
		t.Errorf("the code of fs.go has changed, so untouchedCodes in handin_finder.go should start with %q", got)
	}
}

// Neither the name of an answer, nor its wrapping, nor what lies beside it, changes what is found.
func TestAnswerIsFoundAmongClutter(t *testing.T) {
	untouched := projectFile(t, "fs.go")
	right := untouched + "func mine() { a syntax error\n"
	clutter := files{
		"old/fs.go": strings.ReplaceAll(untouched, "// ", "// In another release: "), "fs.go~": untouched + "var draft int\n",
		"copy.go": right, "empty/fs.go": "", "__MACOSX/fs.go": right + "x", ".git/fs.go": right + "y",
		"pictures.zip": "PK\x03\x04", "pictures.7z": "7z", "page.html": "<pre>" + right, "receipt.txt": "Name: Ann\n" + right + "z",
	}
	for _, name := range []string{"fs_test.go", "createfs.go", "showfs.go", "appendix/fatfs.go", "appendix/yfs.go"} {
		clutter[name] = projectFile(t, name)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 40 {
		name := []string{"fs.go", "fs (1).go", "a/b/RENAME.GO", "fs.go.txt", "answer"}[random.IntN(5)]
		handin := files{name: []string{right, "\uFEFF" + strings.ReplaceAll(right, "\n", "\r\n")}[random.IntN(2)]}
		for range random.IntN(4) {
			wrap := []func(files) string{files.zip, files.tar, files.gzippedTar, files.markedZip}[random.IntN(4)]
			handin, name = files{"wrapped": wrap(handin)}, "wrapped/"+name
			for _, other := range slices.Sorted(maps.Keys(clutter)) {
				if random.IntN(4) == 0 {
					handin[other] = clutter[other]
				}
			}
		}
		if a, err := findAnswer(t.Context(), handin.folder(t)); a.source != right {
			t.Errorf("the answer %q is not found among %q (error: %v)", name, slices.Sorted(maps.Keys(handin)), err)
		}
	}
}

func TestHandinWithNoOneAnswer(t *testing.T) {
	untouched := projectFile(t, "fs.go")
	right := untouched + "var mine int\n"
	zipWith := func(offset int, value byte) string { // in the file's header, where 8 is its flags and 10 its method
		archive := []byte(files{"fs.go": right}.zip())
		archive[bytes.LastIndex(archive, []byte("PK\x01\x02"))+offset] = value
		return string(archive)
	}
	deep := files{"fs.go": right}
	for range maxDepth + 1 {
		deep = files{"a.zip": deep.zip()}
	}
	damaged, many := []byte(files{"fs.go": right, "video": string(make([]byte, 2<<20))}.gzippedTar()), files{}
	damaged[len(damaged)-8]++ // in its checksum
	for i := range maxMembers / 2 {
		many[fmt.Sprint(".", i)] = ""
	}
	wide := "\xff\xfe" + strings.Join(strings.Split(right, ""), "\x00")
	for words, handin := range map[string]files{
		`differ: "in/a.zip/fs.go", "in/fs (1).go", "in/fs.go"`: {"fs.go": right, "fs (1).go": right + "}", "a.zip": files{"fs.go": right + "{"}.zip()},

		"unsupported compression": {"a.zip": zipWith(10, 9), "fs.go": untouched}, // Deflate64
		"needs a password":        {"a.zip": zipWith(8, 1)},
		"invalid checksum":        {"a.tgz": string(damaged)},
		"50000 members":           {"a.zip": many.zip(), "b.zip": many.zip(), "c.zip": files{"fs.go": right}.zip()},
		"more than 1024 bytes":    {"a.tar": files{strings.Repeat("a", maxPlace): "", "fs.go": right}.tar()},
		"read: it is not UTF-8":   {"a.zip": files{"fs.go": untouched, "mine.go": wide}.zip()},
		"but it is not UTF-8":     {"fs.go": untouched, "answer": wide},
		"save it as UTF-8":        {"fs.go": right + "// Zo\xeb"},
		"unknown kind":            {"a.rar": "Rar!"},
		"more than 6 archives":    deep,
		"fs.go may have 1 MB":     {"a.zip": files{"fs.go": strings.Repeat(" ", 2<<20)}.zip()},
		"may unpack to 200 MB":    {"a.tgz": withZeros("PK\x03\x04", maxUnpackedMB+1)},
		`page.html" cannot be`:    {"page.html": right},
		`receipt.txt" cannot be`:  {"receipt.txt": "Name: Ann\n" + right, "fs.go": untouched},
		`fs.go" cannot be`:        {"fs.go": "<!DOCTYPE html>\n" + right},
		"it has no fs.go":         {"fs_test.go": projectFile(t, "fs_test.go")},
	} {
		dir := handin.folder(t)
		_, err := findAnswer(t.Context(), dir)
		if said := strings.NewReplacer(filepath.Base(dir)+"/", "in/", "\n", " ").Replace(fmt.Sprint(err)); !strings.Contains(said, words) {
			t.Errorf("there should be no answer, with the words %q, but the error is: %s", words, said)
		}
	}
}

// withZeros puts megabytes of zeros after a gzipped text. Streams of gzip may be joined end to end.
func withZeros(text string, megabytes int) string {
	return gzipped(text) + strings.Repeat(gzipped(string(make([]byte, 1<<20))), megabytes)
}

func TestArchivesWithinTheLimitsAreRead(t *testing.T) {
	right := projectFile(t, "fs.go") + "var mine int\n"
	var head bytes.Buffer
	tar.NewWriter(&head).WriteHeader(&tar.Header{Name: "video", Size: 110 << 20})
	archives := files{"110 MB": withZeros(head.String(), 110) + files{"fs.go": right}.gzippedTar()}
	for _, n := range []int{0, 1, 9, 10, 10239} {
		archives[fmt.Sprint(n, " zeros after gzip")] = files{"fs.go": right}.gzippedTar() + string(make([]byte, n))
		archives[fmt.Sprint(n, " zeros after bzip2")] = bzippedAnswer + string(make([]byte, n))
	}
	for title, archive := range archives {
		if a, err := findAnswer(t.Context(), files{"a": archive}.folder(t)); a.rank != changed || a.notMarked != "" {
			t.Errorf("an archive with %s should be read whole, but %q is not (error: %v)", title, a.notMarked, err)
		}
	}
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	if _, err := findAnswer(ctx, archives.folder(t)); !errors.Is(err, context.Canceled) {
		t.Errorf("Ctrl-C should end the search, but its error is %v", err)
	}
}

// Go cannot write bzip2. This is "package main; type freeList struct{}", on two lines.
const bzippedAnswer = "\x42\x5a\x68\x39\x31\x41\x59\x26\x53\x59\x27\x15\xa1\x48\x00\x00\x0a\xd5\x80\x00\x10\x40\x00\x00\x04\x2b\xab\x5e\x2a\x20\x00\x21\xa8\x34\xd0\x62" +
	"\x68\xd0\x53\x09\xa6\x80\xd3\x11\x0c\x3c\xd9\x5b\x3c\x26\x37\x43\x0a\xd5\x7f\x47\x5c\xad\x02\x30\x86\x3d\xf1\x77\x24\x53\x85\x09\x02\x71\x5a\x14\x80"

func TestFilesThatMightBeTheAnswerAreNamed(t *testing.T) {
	untouched := projectFile(t, "fs.go")
	right, patch := untouched+"var mine int\n", "+func (fs *fileSystem) rename() {}\n"
	for want, handin := range map[string]files{
		"":                  {"fs.go": right, "copy.go": right, "old/fs.go": untouched, "notes.pdf": "%PDF", "my.patch": patch},
		"fixed.tar.xz":      {"fs.go": right, "fixed.tar.xz": "\xfd7zXZ"},
		"fs.go~":            {"fs.go": right, "fs.go~": right + "var draft int\n"},
		"cut.tgz":           {"fs.go": right, "cut.tgz": gzipped(right)[:999]},
		"page.html":         {"fs.go": right, "page.html": "<pre>" + right},
		"a.zip/b.rar":       {"a.zip": files{"fs.go": right, "b.rar": "Rar!"}.zip()},
		"a.go, b.go, c.rar": {"a.go": right, "b.go": right + "}", "c.rar": "Rar!"},
		".fs.go, my.patch":  {"fs.go": untouched, ".fs.go": right, "my.patch": patch},
	} {
		dir := handin.folder(t)
		a, _ := findAnswer(t.Context(), dir)
		if got := strings.ReplaceAll(a.notMarked, filepath.Base(dir)+"/", ""); got != want {
			t.Errorf("of %q, the files named as not marked should be %q, but are %q", slices.Sorted(maps.Keys(handin)), want, got)
		}
	}
}

func TestNamesStayDistinct(t *testing.T) {
	seen := map[string]string{}
	for _, name := range []string{"Jos\xe9", "Jos\xe8", `Jos\xe9`, "José", "Jos·", "Jos\uFFFD", "Jos\x1b", `Jos"`, `Jos\"`} {
		cell := escape(name)
		if other, isTaken := seen[cell]; isTaken || cell != plainLine(cell) {
			t.Errorf("the name %q becomes %q, which is not printable, or is what %q becomes", name, cell, other)
		}
		seen[cell] = name
	}
}
