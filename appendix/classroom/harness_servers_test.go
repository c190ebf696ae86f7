package main_test

// This file turns a picture into a real image, and runs a real server and showfs on it.

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const blockSize, diskBlocks = 512, 4096

type picturedDisk struct {
	image []byte // only as far as a picture can reach; writeImage adds the rest
	free  []int
	end   int // the first block that the tiny disk does not have
}

const picturedBlocks = 64

var (
	wholePicture = regexp.MustCompile(`(?s)contents\n(.*?) free  \[(.*?)\]`)
	inodeRow     = regexp.MustCompile(`(?m)^ +(\d+)  ([df]) +(user\d)? +(\d+) +\[(.*?)\]`)
	dataBlock    = regexp.MustCompile(`(\d+) = ([a-zA-Z]){3}`)
	entriesBlock = regexp.MustCompile(`(?m)(\d+) =((?: -| \w:\d+){8})$`)
)

func picturedDisks(text string) (disks []picturedDisk) {
	for _, picture := range wholePicture.FindAllStringSubmatch(text, -1) {
		d := picturedDisk{image: bytes.Repeat([]byte("?"), picturedBlocks*blockSize), free: numbersIn(picture[2])}
		d.end = len(d.free)
		drawn := map[string]bool{}
		fresh := func(number string) []byte {
			drawn[number] = true
			block := blockOf(d.image, numberIn(number))
			clear(block)
			return block
		}
		for _, row := range inodeRow.FindAllStringSubmatch(picture[1], -1) {
			block := fresh(row[1])
			copy(block, row[2]+row[3])
			for i, n := range numbersIn(row[4] + " " + row[5]) { // the size, and then the blocks
				binary.LittleEndian.PutUint32(block[12+4*i:], uint32(n))
			}
		}
		for _, data := range dataBlock.FindAllStringSubmatch(picture[1], -1) {
			copy(fresh(data[1]), strings.Repeat(data[2], blockSize))
		}
		for _, entries := range entriesBlock.FindAllStringSubmatch(picture[1], -1) {
			block := fresh(entries[1])
			for i, entry := range strings.Fields(entries[2]) {
				if name, inode, inUse := strings.Cut(entry, ":"); inUse {
					copy(block[64*i:], name)
					binary.LittleEndian.PutUint32(block[64*i+60:], uint32(numberIn(inode)))
				}
			}
		}
		d.end += len(drawn)
		disks = append(disks, d)
	}
	return disks
}

func blockOf(image []byte, at int) []byte { return image[at*blockSize:][:blockSize] }

func numberIn(digits string) int {
	n, _ := strconv.Atoi(digits) // a pattern has matched them
	return n
}

func numbersIn(list string) (numbers []int) {
	for _, digits := range strings.Fields(list) {
		numbers = append(numbers, numberIn(digits))
	}
	return numbers
}

func writeImage(t *testing.T, path string, image []byte) {
	t.Helper()
	must(t, os.WriteFile(path, image, 0o600))
	must(t, os.Truncate(path, diskBlocks*blockSize))
}

// witnesses holds the paths of programs.
type witnesses struct {
	server, showfs string
	buggyServers   map[string]string // see plantedBugs
}

func buildWitnesses(t *testing.T, sheets string) witnesses {
	w := witnesses{buildServer(t), buildProgram(t, top+"showfs.go"), map[string]string{}}
	for function, bug := range plantedBugs {
		if strings.Contains(squeeze(sheets), "is changed. In "+function) {
			w.buggyServers[function] = buildServer(t, bug.edits...)
		}
	}
	return w
}

// buildServer gives the server two settings. $FREE lists the only free blocks, and the first
// request stops before its step number $STOP_AT until it is sent a signal. To get a lock
// and to take blocks are told too late for that, so it counts the wish to do each.
func buildServer(t *testing.T, edits ...edit) string {
	source := filepath.Join(t.TempDir(), "fs.go")
	writeFile(t, source, testCase{edits: append([]edit{
		{"runServer", "m.explain, m.locks,", `
			for at := range fs.free.used {
				fs.free.used[at] = !slices.Contains(strings.Fields(os.Getenv("FREE")), strconv.Itoa(at))
			}
			m.explain, m.locks,`},
		{"allocate", "f.mu.Lock()", "c.tell(step{verb: wants}); f.mu.Lock()"},
		{"watcher", "return func(s step) {", `
			left, _ := strconv.Atoi(os.Getenv("STOP_AT"))
			return func(s step) {
				if id == 2 && s.verb != gets && s.verb != takes {
					if left--; left == 0 {
						goOn := make(chan os.Signal, 1)
						signal.Notify(goOn, syscall.SIGUSR1)
						m.log.Print("connection 2 stops")
						<-goOn
					}
				}`},
	}, edits...)}.source(t))
	return buildProgram(t, source)
}

// A shownDisk is what showfs says of an image.
type shownDisk struct {
	dump, fault string
	files       map[string]shownFile
	inUse       []int
}

type shownFile struct {
	owner, data string
	isDir       bool
}

var shownInode = regexp.MustCompile(`(?m)^(/\S*) \(type (.)\) \(inode block (\d+)\)\n\towner: (.*)\n.*\n\tdata disk blocks: (.*)\n([^\t\n]*)`)

func (e examinee) show(image []byte) shownDisk {
	path := filepath.Join(e.TempDir(), "image")
	writeImage(e.T, path, image)
	output, status := execute(e.T, ".", e.showfs, "-disk", path)
	if status != 0 {
		return shownDisk{fault: output}
	}
	d := shownDisk{dump: output, files: map[string]shownFile{}}
	for _, node := range shownInode.FindAllStringSubmatch(output, -1) {
		d.files[node[1]] = shownFile{owner: node[4], data: node[6], isDir: node[2] == "d"}
		d.inUse = append(d.inUse, numbersIn(node[3]+" "+node[5])...)
	}
	return d
}

// free lists the blocks of the tiny disk that are not in use.
func (d shownDisk) free(tiny picturedDisk) string {
	var free []int
	for at := range tiny.end {
		if !slices.Contains(d.inUse, at) {
			free = append(free, at)
		}
	}
	return fmt.Sprint(free)
}

type liveServer struct {
	*testing.T
	path, port string
	process    *os.Process
	output     *bufio.Scanner
	sessions   int
	stop       string // ask returns early, at a step that starts so
}

// start runs a server on a copy of image, until the test ends.
func (e examinee) start(image []byte, settings ...string) *liveServer {
	s := &liveServer{T: e.T, path: filepath.Join(e.TempDir(), "image")}
	writeImage(e.T, s.path, image)
	ctx, cancel := context.WithTimeout(e.Context(), patience)
	cmd := exec.CommandContext(ctx, e.server, "-quiet", "-explain", "-disk", s.path, "127.0.0.1:0")
	cmd.Env, cmd.Stdin = append(settings, "FS_CRYPT=CLEAR"), strings.NewReader("user1 password\nuser2 password\n")
	output, err := cmd.StdoutPipe()
	must(e.T, err)
	cmd.Stderr, s.output = cmd.Stdout, bufio.NewScanner(output)
	must(e.T, cmd.Start())
	s.process = cmd.Process
	e.Cleanup(func() {
		cancel()
		cmd.Wait()
	})
	return s
}

func (e examinee) serve(d picturedDisk, settings ...string) *liveServer {
	s := e.start(d.image, append(settings, "FREE="+strings.Trim(fmt.Sprint(d.free), "[]"))...)
	for isUp := false; !isUp; {
		s.port, isUp = strings.CutPrefix(s.nextLine(), "@@@ port ")
	}
	return s
}

func (s *liveServer) nextLine() string {
	last := s.output.Text()
	if !s.output.Scan() {
		s.Fatalf("the server has stopped, after saying %q", last)
	}
	return s.output.Text()
}

func (s *liveServer) image() []byte { return []byte(readFile(s.T, s.path)[:picturedBlocks*blockSize]) }

// A reply is what the log says of a request. It has no ending if the request has stopped.
type reply struct {
	steps  []string
	ending string
	conn   net.Conn
	isRead bool
}

var (
	loggedStep    = regexp.MustCompile(`^fs: connection \d+ (.*)`)
	loggedRefusal = regexp.MustCompile(`^fs: connection \d+: refused "\w+" ".*?": (.*)`)
)

// ask makes a request as a sheet writes it, in a new session. Any data is made of letter.
func (s *liveServer) ask(request string, letter byte) reply {
	words := strings.Fields(request)
	user, op, args := strings.TrimSuffix(words[0], ":"), words[1], words[2:]
	size := 0
	switch op {
	case "FS_APPEND":
		size = numberIn(args[1])
	case "FS_WRITEBLOCK":
		size = blockSize
	}
	s.send(user, "FS_SESSION 0 0\x00")
	s.sessions++
	data := bytes.Repeat([]byte{letter}, size)
	return s.send(user, fmt.Sprintf("%s %d 1 %s\x00%s", op, s.sessions-1, strings.Join(args, " "), data))
}

func (s *liveServer) send(user, message string) reply {
	conn, err := net.Dial("tcp", "127.0.0.1:"+s.port)
	must(s.T, err)
	s.Cleanup(func() { conn.Close() })
	sealed := fmt.Sprintf("NO_ENCRYPT[%-15s][%s]", "password", message)
	_, err = fmt.Fprintf(conn, "%s %d\x00%s", user, len(sealed), sealed)
	must(s.T, err)
	s.nextLine() // who is asking what
	return s.follow(reply{conn: conn, isRead: strings.HasPrefix(message, "FS_READ")})
}

// follow returns what the log says next of a request.
func (s *liveServer) follow(r reply) reply {
	r.steps = nil
	for {
		line := s.nextLine()
		if refusal := loggedRefusal.FindStringSubmatch(line); refusal != nil {
			r.ending = "is refused: " + refusal[1]
			return r
		}
		step := loggedStep.FindStringSubmatch(line)
		if step == nil {
			s.Fatalf("the server logs %q, which is not a step", line)
		}
		if strings.HasPrefix(step[1], "is answered") {
			break
		}
		r.steps = append(r.steps, step[1])
		if s.stop != "" && strings.HasPrefix(step[1], s.stop) {
			return r
		}
	}
	response, err := io.ReadAll(r.conn)
	must(s.T, err)
	r.ending = "is answered"
	if r.isRead {
		data := response[bytes.LastIndexByte(response, 0)+1 : len(response)-len("]")]
		r.ending += " with " + lettersInWords(string(data))
	}
	return r
}
