//go:build checker

package main

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// An imageReader decodes a disk without the help of fs.go, which may be wrong.
type imageReader struct {
	disk    *simulatedDisk
	isTree  bool
	files   fileTable
	blocks  map[string][]blockNum // by path: the inode, and then the data
	reached [diskBlocks]bool      // the blocks that the root leads to
	err     error                 // the first fault
}

func readImage(d *simulatedDisk) *imageReader {
	r := &imageReader{disk: d, isTree: d.block(rootBlock)[:2] == "d\x00", files: fileTable{}}
	r.blocks = map[string][]blockNum{}
	r.visit("", rootBlock)
	delete(r.files, "")
	return r
}

func (r *imageReader) visit(path string, at blockNum) {
	node := r.fetch(path, at)
	file := fileEntry{owner: textAt(node[:12]), isDir: at == rootBlock}
	size := int(numberAt(node[12:]))
	if r.isTree {
		file = fileEntry{owner: textAt(node[1:12]), isDir: node[0] == 'd'}
		size *= blockSize
	}
	var data []byte
	for i := 0; len(data) < size && i < maxFileBlocks; i++ {
		block := r.fetch(path, numberAt(node[16+4*i:]))
		data = append(data, block[:min(blockSize, size-len(data))]...)
	}
	if file.isDir {
		r.visitEntries(path, string(data))
	} else {
		file.data = string(data)
	}
	if _, twice := r.files[path]; twice {
		r.err = cmp.Or(r.err, fmt.Errorf("%q is there twice", path))
	}
	r.files[path] = file
}

func (r *imageReader) visitEntries(path, entries string) {
	nameSize := 12
	if r.isTree {
		nameSize = 60
		path += "/"
	}
	for ; len(entries) >= nameSize+4; entries = entries[nameSize+4:] {
		if child := numberAt(entries[nameSize:]); child != unused {
			r.visit(path+textAt(entries[:nameSize]), child)
		}
	}
}

func (r *imageReader) fetch(path string, at blockNum) string {
	if at >= diskBlocks || r.reached[at] {
		r.err = cmp.Or(r.err, fmt.Errorf("%q leads to block %d, which is out of range or used twice", path, at))
		return string(make([]byte, blockSize))
	}
	r.reached[at] = true
	r.blocks[path] = append(r.blocks[path], at)
	return r.disk.block(at)
}

func numberAt(raw string) blockNum { return blockNum(binary.LittleEndian.Uint32([]byte(raw[:4]))) }

func textAt(raw string) string {
	text, _, _ := strings.Cut(raw, "\x00")
	return text
}

// A fileTable holds every file and directory but the root, by path.
type fileTable map[string]fileEntry

type fileEntry struct {
	owner string
	isDir bool
	data  string // the bytes of a file; empty for a directory
}

func (files fileTable) paths() []string { return slices.Sorted(maps.Keys(files)) }

func (files fileTable) inWords() map[string]string {
	words := map[string]string{}
	for path, file := range files {
		if file.isDir {
			words[path] = "is a directory"
		} else {
			words[path] = "holds " + dataInWords(file.data)
		}
		if file.owner != "user1" {
			words[path] += ", and belongs to " + file.owner
		}
	}
	return words
}

func (files fileTable) describe(path string) string {
	file, exists := files[path]
	switch {
	case !exists:
		return "nothing"
	case file.isDir:
		return file.owner + "'s directory"
	}
	return fmt.Sprintf("%s's file of %d bytes", file.owner, len(file.data))
}

// differences returns, in order, the keys at which a and b differ.
func differences[M ~map[string]V, V comparable](a, b M) (keys []string) {
	for key := range a {
		if other, ok := b[key]; !ok || other != a[key] {
			keys = append(keys, key)
		}
	}
	for key := range b {
		if _, ok := a[key]; !ok {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// Each byte of data says who wrote it: thread A, B or C, or the first writer of a file.
const signatureBit = 0x80

func signedBy(author byte, size int) string {
	return strings.Repeat(string([]byte{signatureBit | author}), size)
}

// dataInWords describes signed data, as in "512 bytes of f's and 1 of A's".
func dataInWords(data string) string {
	var runs []string
	for data != "" {
		author, n := authorInWords(data[0]), 1
		for n < len(data) && (data[n] == data[0] || authorInWords(data[n]) == author) {
			n++
		}
		if runs == nil {
			runs = append(runs, fmt.Sprintf("%d bytes of %s", n, author))
		} else {
			runs = append(runs, fmt.Sprintf("%d of %s", n, author))
		}
		data = data[n:]
	}
	return cmp.Or(strings.Join(runs, " and "), "nothing")
}

func authorInWords(c byte) string {
	if c < signatureBit+'A' || c > signatureBit+'z' {
		return "garbage"
	}
	return string(rune(c-signatureBit)) + "'s"
}
