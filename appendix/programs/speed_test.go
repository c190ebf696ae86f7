package programs

// Each benchmark compares two things in turns within one run, and reports their ratio.

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// compare reports how fast subject is, as a fraction of base: the median turn.
func compare(b *testing.B, base, subject func()) {
	var ratios []float64
	for b.Loop() {
		begin := time.Now()
		base()
		middle := time.Now()
		subject()
		ratios = append(ratios, float64(middle.Sub(begin))/float64(time.Since(middle)))
	}
	slices.Sort(ratios)
	b.ReportMetric(ratios[len(ratios)/2], "ratio")
	b.ReportMetric(0, "ns/op") // hides it
}

// serveFloor is the least that any server must do: accept, read, send twice, close.
// Its two responses, to a read and to a write, are sealed beforehand.
func serveFloor() {
	toRead, toWrite := aesKey().seal([]byte("0 1000\x00"+blockOfA)), aesKey().seal([]byte("0 1000\x00"))
	listener, err := (&net.ListenConfig{KeepAlive: -1}).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("\n@@@ port %d\n", listener.Addr().(*net.TCPAddr).Port)
	for {
		conn, err := listener.Accept()
		if err != nil {
			log.Fatal(err)
		}
		go func() {
			defer conn.Close()
			response := toRead
			if n, _ := conn.Read(make([]byte, 1024)); n > blockSize {
				response = toWrite
			}
			conn.Write([]byte(strconv.Itoa(len(response)) + "\x00"))
			conn.Write(response)
		}()
	}
}

// A load is clients that each make three block reads to one write, on one of eight files, two levels deep.
type load struct {
	*server
	image    string
	key      key
	sessions []session
}

type session struct {
	number   string
	sequence int
}

// ask makes the next request of a session, and returns the response.
func (l load) ask(s *session, op, rest string) string {
	s.sequence++
	conn, err := net.Dial("tcp", l.address)
	if err != nil {
		l.t.Error(err)
		return ""
	}
	defer conn.Close()
	request := l.key.seal(fmt.Appendf(nil, "%s %s %d%s", op, s.number, s.sequence, rest))
	conn.Write(frame(request))
	raw := bytes.NewBuffer(make([]byte, 0, 4096))
	raw.ReadFrom(conn)
	_, sealed, _ := bytes.Cut(raw.Bytes(), []byte{0})
	response := l.key.open(sealed, request)
	if response == nil {
		l.t.Errorf("%s is not answered", op)
	}
	return string(response)
}

func newLoad(b *testing.B, cipher string, clients int, flags ...string) load {
	image := tempFile(b, emptyImage(tree))
	s := fs(b, image, flags...).env("FS_CRYPT=" + cipher).serve()
	l := load{s, image, map[string]func() key{"AES": aesKey, "GCM": gcmKey}[cipher](), make([]session, clients)}
	for i := range l.sessions {
		l.sessions[i].number = "0"
		l.sessions[i].number, _, _ = strings.Cut(l.ask(&l.sessions[i], "FS_SESSION", "\x00"), " ")
	}
	for i := range 8 {
		l.ask(&l.sessions[i], "FS_CREATE", fmt.Sprintf(" /d%d d\x00", i))
		l.ask(&l.sessions[i], "FS_CREATE", fmt.Sprintf(" /d%d/f f\x00", i))
		l.ask(&l.sessions[i], "FS_WRITEBLOCK", fmt.Sprintf(" /d%d/f 0\x00%s", i, blockOfA))
	}
	return l
}

func floorLoad(b *testing.B) load {
	return load{process{exec.Command(os.Args[0]), b}.env("FS_TEST_FLOOR=1").serve(), "", aesKey(), make([]session, 8)}
}

// turn makes 640 requests, shared among the clients.
func (l load) turn() {
	var wg sync.WaitGroup
	for i := range l.sessions {
		wg.Add(1)
		go func() {
			defer wg.Done()
			block := fmt.Sprintf(" /d%d/f 0\x00", i%8)
			for range 640 / 4 / len(l.sessions) {
				for range 3 {
					l.ask(&l.sessions[i], "FS_READBLOCK", block)
				}
				l.ask(&l.sessions[i], "FS_WRITEBLOCK", block+blockOfA)
			}
		}()
	}
	wg.Wait()
}

func BenchmarkAgainstFloor(b *testing.B) {
	for _, c := range []struct{ name, cipher, flags string }{
		{"quiet", "AES", "-quiet -nosync"},
		{"traced", "AES", "-nosync"},
		{"GCM", "GCM", "-quiet -nosync"},
		{"synced", "AES", "-quiet"},
	} {
		b.Run(c.name, func(b *testing.B) {
			compare(b, floorLoad(b).turn, newLoad(b, c.cipher, 8, strings.Fields(c.flags)...).turn)
		})
	}
}

func BenchmarkEightyClientsAgainstEight(b *testing.B) {
	compare(b, newLoad(b, "AES", 8, "-quiet", "-nosync").turn, newLoad(b, "AES", 80, "-quiet", "-nosync").turn)
}

// The slowest disk to mount is all inodes and directories. The base starts a server on an
// empty disk, and then reads every block and does nothing else.
func BenchmarkMountAgainstReading(b *testing.B) {
	start := func(image string) {
		p := fs(b, image, "-quiet", "-nosync")
		out, err := p.StdoutPipe()
		must(b, errors.Join(err, p.Start()))
		_, err = io.ReadFull(out, make([]byte, len("\n@@@ port")))
		must(b, errors.Join(err, p.Process.Kill()))
		p.Wait()
	}
	full := newLoad(b, "AES", 8, "-quiet", "-nosync")
	for i := range 3600 { // with their entries, they all but fill the disk
		full.ask(&full.sessions[0], "FS_CREATE", fmt.Sprintf(" /d%d/%d f\x00", i%8, i))
	}
	full.stop()
	empty, block := tempFile(b, emptyImage(tree)), make([]byte, blockSize)
	file, err := os.Open(empty)
	must(b, err)
	defer file.Close()
	compare(b, func() {
		start(empty)
		for at := int64(0); at < imageSize; at += blockSize {
			file.ReadAt(block, at)
		}
	}, func() { start(full.image) })
}
