//go:build checker

package main

// This file draws a disk, for a student to work on:
//
//	inode  type  owner  size  blocks   contents
//	    0  d            1     [2]      2 = a:1 - - - - - - -
//	    1  f     user1  2     [3 5]    3 = aaa   5 = AAA
//	 free  [4 6]

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// A smallDisk is a fixture that ends after a few blocks. The rest are withheld.
type smallDisk struct {
	*fixture
	inodes []namedInode
	end    blockNum
}

type namedInode struct {
	*inode
	path string // empty for the root
}

// newSmallDisk copies the blocks that made has in use, and ends a few spare blocks after
// the last. So a free block holds garbage, and nothing that a picture would have to show.
func newSmallDisk(fx *fixture, made *simulatedDisk, spare int) *smallDisk {
	d := &smallDisk{fixture: fx, inodes: survey(made)}
	inUse := blocksOf(d.inodes)
	for _, at := range inUse {
		fx.disk.synced[at] = made.block(at)
	}
	d.end = slices.Max(inUse) + 1 + blockNum(spare)
	fx.leaveFree(int(d.end) - len(inUse))
	return d
}

// unmounted gives the functions of fs.go a disk that mount might refuse.
func unmounted(image *simulatedDisk) *fileSystem {
	return &fileSystem{disk: &disk{device: simulatedDevice{image}}, edition: tree}
}

// survey returns each inode that the root leads to, once, and a directory before its children.
func survey(image *simulatedDisk) (found []namedInode) {
	fs := unmounted(image)
	var visit func(path string, at blockNum)
	visit = func(path string, at blockNum) {
		node := fs.readInode(&caller{}, at)
		isKnown := slices.ContainsFunc(found, func(n namedInode) bool { return n.at == at })
		if isKnown || node.kind != kindFile && node.kind != kindDir {
			return
		}
		found = append(found, namedInode{node, path})
		if node.kind == kindDir {
			for _, e := range fs.readDirectory(&caller{}, node) {
				visit(path+"/"+e.name, e.inode)
			}
		}
	}
	visit("", rootBlock)
	return found
}

func blocksOf(inodes []namedInode) (blocks []blockNum) {
	for _, n := range inodes {
		blocks = append(append(blocks, n.at), n.blocks...)
	}
	return blocks
}

// freeIn returns the free blocks of image, which is d or what has become of it.
func (d *smallDisk) freeIn(image *simulatedDisk) (free []blockNum) {
	inUse := blocksOf(survey(image))
	for at := range d.end {
		if !slices.Contains(inUse, at) {
			free = append(free, at)
		}
	}
	return free
}

// picture draws image, with an empty line after it.
func (d *smallDisk) picture(image *simulatedDisk) string {
	const row = "%5v  %-4s  %-5s  %-4v  %-13s  %s"
	rows := []string{fmt.Sprintf(row, "inode", "type", "owner", "size", "blocks", "contents")}
	inodes := survey(image)
	slices.SortFunc(inodes, func(a, b namedInode) int { return cmp.Compare(a.at, b.at) })
	for _, n := range inodes {
		var contents []string
		for _, at := range n.blocks {
			contents = append(contents, fmt.Sprintf("%2d = %s", at, blockInBrief(image, at, n.kind)))
		}
		between := "   "
		if n.kind == kindDir {
			between = "\n" + fmt.Sprintf(row, "", "", "", "", "", "")
		}
		line := fmt.Sprintf(row, n.at, string(n.kind), n.owner, n.size/blockSize, fmt.Sprint(n.blocks), strings.Join(contents, between))
		rows = append(rows, strings.TrimRight(line, " "))
	}
	rows = append(rows, fmt.Sprintf(" free  %v", d.freeIn(image)))
	return indented(strings.Join(rows, "\n")) + "\n\n"
}

func blockInBrief(image *simulatedDisk, at blockNum, of kind) string {
	if of == kindFile {
		return strings.Repeat(string(rune(image.block(at)[0]&^signatureBit)), 3)
	}
	var words []string
	for _, e := range unmounted(image).readEntries(&caller{}, at) {
		if e.inUse() {
			words = append(words, fmt.Sprintf("%s:%d", e.name, e.inode))
		} else {
			words = append(words, "-")
		}
	}
	return strings.Join(words, " ")
}

// changesIn describes each path of image that is not as it was on d.
func (d *smallDisk) changesIn(image *simulatedDisk) (text string) {
	after := readImage(image).files
	for _, path := range differences(readImage(d.disk).files, after) {
		switch file, exists := after[path]; {
		case !exists:
			text += fmt.Sprintf("  %s does not exist\n", path)
		case file.isDir:
			text += fmt.Sprintf("  %s is %s's directory\n", path, file.owner)
		case file.data == "":
			text += fmt.Sprintf("  %s is %s's file, and is empty\n", path, file.owner)
		default:
			text += fmt.Sprintf("  %s is %s's file, and holds %s\n", path, file.owner, dataInWords(file.data))
		}
	}
	return cmp.Or(text, "  no path has changed\n")
}

func indented(text string) string {
	return "    " + strings.ReplaceAll(strings.TrimSuffix(text, "\n"), "\n", "\n    ")
}
