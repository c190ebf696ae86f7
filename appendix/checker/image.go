//go:build checker

package main

import (
	"cmp"
	"encoding/binary"
	"fmt"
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
