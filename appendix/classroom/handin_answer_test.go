package main

// These tests find the students in a download, and the answer in a hand-in. They grade nothing.

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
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

func (all files) gzippedTar() string {
	var archive bytes.Buffer
	w := gzip.NewWriter(&archive)
	w.Write([]byte(all.tar()))
	w.Close()
	return archive.String()
}

func (all files) folder(t *testing.T) string {
	dir := t.TempDir()
	for name, text := range all {
		os.MkdirAll(filepath.Dir(dir+"/"+name), 0o700) // if this fails, so does the next line
		if err := os.WriteFile(dir+"/"+name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func projectFile(t *testing.T, name string) string {
	text, err := os.ReadFile("../../" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestUntouchedCodeIsThatOfTheProject(t *testing.T) {
	if got := fingerprint(projectFile(t, "fs.go")); got != untouchedCode {
		t.Errorf("the code of fs.go has changed, so untouchedCode in handin_finder.go should be %q", got)
	}
}

// Neither the name of an answer, nor its wrapping, nor what lies beside it, changes what is found.
func TestAnswerIsFoundAmongClutter(t *testing.T) {
	untouched := projectFile(t, "fs.go")
	right := untouched + "func mine() { a syntax error\n"
	inUTF16, _ := binary.Append(nil, binary.BigEndian, utf16.Encode([]rune(strings.ReplaceAll(right, "\n", "\r\n"))))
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
		handin := files{name: []string{right, "\uFEFF" + right, string(inUTF16)}[random.IntN(3)]}
		for range random.IntN(4) {
			wrap := []func(files) string{files.zip, files.tar, files.gzippedTar}[random.IntN(3)]
			handin, name = files{"wrapped": wrap(handin)}, "wrapped/"+name
			for _, other := range slices.Sorted(maps.Keys(clutter)) {
				if random.IntN(4) == 0 {
					handin[other] = clutter[other]
				}
			}
		}
		if got, err := readHandin(handin.folder(t)); got != right {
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
	for words, handin := range map[string]files{
		`differ: "in/a.zip/fs.go", "in/fs (1).go", "in/fs.go"`: {"fs.go": right, "fs (1).go": right + "}", "a.zip": files{"fs.go": right + "{"}.zip()},

		"unsupported compression": {"a.zip": zipWith(10, 9), "fs.go": untouched}, // Deflate64
		"needs a password":        {"a.zip": zipWith(8, 1)},
		"unknown kind":            {"a.rar": "Rar!"},
		"more than 6 archives":    deep,
		"fs.go may have 1 MB":     {"a.zip": files{"fs.go": strings.Repeat(" ", 2<<20)}.zip()},
		"may unpack to 200 MB":    {"a.tgz": bomb()},
		`page.html" cannot be`:    {"page.html": right},
		`receipt.txt" cannot be`:  {"receipt.txt": "Name: Ann\n" + right, "fs.go": untouched},
		`fs.go" cannot be`:        {"fs.go": "<!DOCTYPE html>\n" + right},
		"it has no fs.go":         {"fs_test.go": projectFile(t, "fs_test.go")},
	} {
		dir := handin.folder(t)
		_, err := readHandin(dir)
		if said := strings.NewReplacer(filepath.Base(dir)+"/", "in/", "\n", " ").Replace(fmt.Sprint(err)); !strings.Contains(said, words) {
			t.Errorf("there should be no answer, with the words %q, but the error is: %s", words, said)
		}
	}
}

// bomb is a gzipped zip that is too large. Streams of gzip may be joined end to end.
func bomb() string {
	var stream bytes.Buffer
	w := gzip.NewWriter(&stream)
	w.Write(append([]byte("PK\x03\x04"), make([]byte, 1<<20)...))
	w.Close()
	return strings.Repeat(stream.String(), maxUnpackedMB+1)
}

func TestBrokenFileThatIsNamedReachesTheCompiler(t *testing.T) {
	for name, text := range (files{"a.go": "\x00\x00\x00\x00ackage", "b.go": "", "c.txt": "\x00\x00package main\nDear teacher,"}) {
		if got, err := readHandin(files{name: text}.folder(t) + "/" + name); got != text || err != nil {
			t.Errorf("%s should be read as %q, but is read as %q (error: %v)", name, text, got, err)
		}
	}
}

func TestEntriesAreGroupedByStudent(t *testing.T) {
	var want []string
	download := files{"._ann_1_550_fs.go": "", "Thumbs.db": ""}
	for student, entries := range map[string][]string{
		"leeann|1|no|3":    {"leeann_1_550_fs.go", "leeann_1_551_2025_10_31_a_2_3_b.pdf", "leeann_1_text.html"},
		"leeann|2|yes|2":   {"leeann_LATE_2_552_fs-1.go", "leeann_LATE_2_link.html"},
		"|anon_x7Q|yes|2":  {"LATE_anon_x7Q_553_fs.go", "LATE_anon_x7Q_554_a.pdf"},
		"Ann O'Lee|3||2":   {"Ann O'Lee_3_assignsubmission_file/fs.go", "Ann O'Lee_3_assignsubmission_onlinetext_/onlinetext.html"},
		". Ann_Marie|4||2": {". Ann_Marie_4_assignsubmission_file_a_1_2_fs.go", ". Ann_Marie_4_assignsubmission_file_a.pdf"},
		"|||1":             {"lab_2025_10_31_ann.go"},
	} {
		want = append(want, student)
		for _, name := range entries {
			download[name] = ""
		}
	}
	handins, err := handinsIn(download.folder(t), "")
	var got []string
	for _, h := range handins {
		got = append(got, fmt.Sprintf("%s|%s|%s|%d", h.student, h.id, h.late, len(h.entries)))
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("the name, id, lateness and number of entries of each student should be\n%q, but are\n%q (error: %v)", want, got, err)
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
