//go:build checker

package main

// The model says what requests should do, one at a time. It knows paths, owners and
// bytes, and nothing of blocks or locks. A lab adds its own operations to those here.

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

type model struct {
	ed    *edition
	files fileTable
}

// An operation is one type of request.
type operation struct {
	usage string // its name and its arguments, as in "FS_DELETE path"

	// apply changes the model as the request should, and returns the data of the
	// response. An error means that the request must be refused, and says why. It is
	// called only with the right number of arguments, and a refusal undoes its changes.
	apply func(m *model, c call) (data string, err error)

	// The rest are optional.
	dataSize      func(args []string) int // how many bytes of data the request carries
	anyLineOrder  bool                    // the lines of its response may come in any order
	hasOwnCommit  bool                    // stories should not guess which write commits it
	afterRecovery string                  // tried on each file's PATH, once mount has mended a crash in it
}

func (op operation) name() string {
	name, _, _ := strings.Cut(op.usage, " ")
	return name
}

var baseOperations = []operation{
	{usage: "FS_CREATE path type", apply: (*model).create},
	{usage: "FS_DELETE path", apply: (*model).delete},
	{usage: "FS_READALL path", apply: (*model).readAll},
	{usage: "FS_READ path offset size", apply: (*model).read},
	{usage: "FS_READBLOCK path block", apply: (*model).readBlock},
	{usage: "FS_LIST path", apply: (*model).list, anyLineOrder: true},
	{usage: "FS_APPEND path size", apply: (*model).append, dataSize: lastNumber},
	{usage: "FS_WRITEBLOCK path block", apply: (*model).writeBlock, dataSize: func([]string) int { return blockSize }},
}

// lastNumber is the dataSize of a request whose last argument is its size.
func lastNumber(args []string) int {
	n, _ := strconv.Atoi(args[len(args)-1])
	return n
}

var (
	errArguments = refuse("it has the wrong number of arguments")
	errRange     = refuse("the size is 0, or a tree is given part of a block")
)

// owned returns the file or directory at path, which must be the user's.
func (m *model) owned(user, path string) (fileEntry, error) {
	file, exists := m.files[path]
	switch {
	case !exists:
		return file, refuse("the path must exist")
	case file.owner != user:
		return file, refuse("the path is another user's")
	}
	return file, nil
}

// ownedFile is like owned, but refuses a directory.
func (m *model) ownedFile(user, path string) (fileEntry, error) {
	file, err := m.owned(user, path)
	if err == nil && file.isDir {
		err = refuse("the path is a directory")
	}
	return file, err
}

func (m *model) isLegal(path string) bool {
	names, longest := []string{path}, 11
	if m.ed == tree {
		names, longest = strings.Split(path, "/")[1:], 59
	}
	isIllegal := func(name string) bool {
		return name == "" || len(name) > longest || strings.ContainsAny(name, " \t\n\v\f\r")
	}
	return len(path) <= maxPath && (m.ed == flat || strings.HasPrefix(path, "/")) && !slices.ContainsFunc(names, isIllegal)
}

// checkNewPath says why user cannot have a new file at path, if that is so.
func (m *model) checkNewPath(user, path string) error {
	if !m.isLegal(path) {
		return refuse("the new name or path is not legal")
	}
	parent := m.parentOf(path)
	_, isTaken := m.files[path]
	switch {
	case parent != "" && !m.files[parent].isDir:
		return refuse("the new path must be in a directory that exists")
	case parent != "" && m.files[parent].owner != user:
		return refuse("the new path is in another user's directory")
	case isTaken:
		return refuse("the new name is taken")
	}
	return nil
}

// parentOf returns the path of the directory that holds path, or "" for the root.
func (m *model) parentOf(path string) string {
	if m.ed == flat {
		return ""
	}
	return path[:max(0, strings.LastIndex(path, "/"))]
}

// children returns the paths in a directory, in order. The root is "".
func (m *model) children(dir string) []string {
	return slices.DeleteFunc(m.files.paths(), func(path string) bool { return m.parentOf(path) != dir })
}

// changePath gives a new path to a file, or to a directory and all that is in it.
func (m *model) changePath(from, to string) {
	if m.files[from].isDir {
		for _, child := range m.children(from) {
			m.changePath(child, to+child[len(from):])
		}
	}
	m.files[to] = m.files[from]
	delete(m.files, from)
}

// number reads an argument that must be a plain decimal number.
func number(arg string) (int, error) {
	n, err := strconv.Atoi(arg)
	if err != nil || n < 0 || n > maxFileSize || strconv.Itoa(n) != arg {
		return 0, refuse("%q is not a plain number from 0 to %d", arg, maxFileSize)
	}
	return n, nil
}

func (m *model) create(c call) (string, error) {
	path, kind := c.args[0], "f"
	if m.ed == tree {
		kind = c.args[1]
	}
	if kind != "f" && kind != "d" {
		return "", refuse("the type is not f or d")
	}
	err := m.checkNewPath(c.user, path)
	m.files[path] = fileEntry{owner: c.user, isDir: kind == "d"}
	return "", err
}

func (m *model) delete(c call) (string, error) {
	path := c.args[0]
	file, err := m.owned(c.user, path)
	if err == nil && file.isDir && len(m.children(path)) > 0 {
		err = refuse("the directory is not empty")
	}
	delete(m.files, path)
	return "", err
}

func (m *model) readAll(c call) (string, error) {
	file, err := m.ownedFile(c.user, c.args[0])
	return file.data, err
}

func (m *model) read(c call) (string, error) {
	offset, offsetErr := number(c.args[1])
	size, sizeErr := number(c.args[2])
	if err := errors.Join(offsetErr, sizeErr); err != nil {
		return "", err
	}
	return m.readRange(c, offset, size)
}

func (m *model) readBlock(c call) (string, error) {
	offset, err := m.offsetOfBlock(c.args[1])
	if err != nil {
		return "", err
	}
	return m.readRange(c, offset, blockSize)
}

func (m *model) offsetOfBlock(arg string) (int, error) {
	if m.ed == flat {
		return 0, refuse("a flat image has no requests by the block")
	}
	n, err := number(arg)
	return n * blockSize, err
}

func (m *model) readRange(c call, offset, size int) (string, error) {
	data, err := m.readAll(c)
	if err != nil {
		return "", err
	}
	if offset+size > len(data) {
		return "", refuse("that is past the end of the file")
	}
	return data[offset : offset+size], m.checkRange(offset, size)
}

func (m *model) checkRange(offset, size int) error {
	if size == 0 || offset%m.ed.sizeUnit != 0 || size%m.ed.sizeUnit != 0 {
		return errRange
	}
	return nil
}

func (m *model) append(c call) (string, error) {
	return "", m.writeAt(c, len(m.files[c.args[0]].data))
}

func (m *model) writeBlock(c call) (string, error) {
	offset, err := m.offsetOfBlock(c.args[1])
	if err != nil {
		return "", err
	}
	return "", m.writeAt(c, offset)
}

func (m *model) writeAt(c call, offset int) error {
	file, err := m.ownedFile(c.user, c.args[0])
	if err != nil {
		return err
	}
	end := offset + len(c.data)
	if offset > len(file.data) || end > maxFileSize {
		return refuse("that is past the end of the file, or of the largest file")
	}
	file.data = file.data[:offset] + c.data + file.data[min(len(file.data), end):]
	m.files[c.args[0]] = file
	return m.checkRange(offset, len(c.data))
}

// list cannot know the size of a directory, which depends on where its entries are.
func (m *model) list(c call) (string, error) {
	path, text := c.args[0], m.ed.name+"\n"
	if path == "/" {
		path = ""
	} else if file, err := m.owned(c.user, path); err != nil || !file.isDir {
		return text + fmt.Sprintf("f %d %s\n", len(file.data), path), err
	}
	for _, child := range m.children(path) {
		file, name := m.files[child], child
		if m.ed == tree {
			name = child[len(path)+1:]
		}
		switch {
		case file.owner != c.user:
		case file.isDir:
			text += "d " + anyNumber + " " + name + "\n"
		default:
			text += fmt.Sprintf("f %d %s\n", len(file.data), name)
		}
	}
	return text, nil
}

// anyNumber stands, in the data that apply returns, for a number that the model cannot know.
const anyNumber = "<any number>"

// accepts says whether got is the data that apply has returned as want.
func (op operation) accepts(got, want string) bool {
	if !op.anyLineOrder {
		return matchesModel(got, want)
	}
	gotLines := strings.Split(got, "\n")
	for wantLine := range strings.SplitSeq(want, "\n") {
		i := slices.IndexFunc(gotLines, func(line string) bool { return matchesModel(line, wantLine) })
		if i < 0 {
			return false
		}
		gotLines = slices.Delete(gotLines, i, i+1)
	}
	return len(gotLines) == 0
}

func matchesModel(got, want string) bool {
	wantBefore, wantAfter, hasNumber := strings.Cut(want, anyNumber)
	if !hasNumber {
		return got == want
	}
	fromNumber, ok := strings.CutPrefix(got, wantBefore)
	afterNumber := strings.TrimLeft(fromNumber, "0123456789")
	return ok && afterNumber != fromNumber && matchesModel(afterNumber, wantAfter)
}
