package programs

import (
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

func (s *server) stall(n int) (stalled []net.Conn) {
	for range n {
		stalled = append(stalled, s.dial())
	}
	return stalled
}

func TestLimitOnConnections(t *testing.T) {
	var ours syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &ours))
	for descriptors, limit := range map[uint64]int{16: 1, 40: 24, 10_100: 10_000} {
		t.Run(fmt.Sprint(descriptors, " descriptors"), func(t *testing.T) {
			if ours.Cur < descriptors {
				t.Skip("this test may not open so many")
			}
			s := fs(t, tempFile(t, zeros)).after(fmt.Sprint("ulimit -n ", descriptors)).serve()
			stalled := s.stall(limit)
			_, err := s.dial().Read(make([]byte, 1))
			wantEqual(t, "what a connection past the limit reads", err, io.EOF)
			wantContains(t, s.log(), fmt.Sprintf("connection %d: refused: too many connections", limit+1))
			wantEqual(t, "refusals", strings.Count(s.log(), "refused"), 1)
			s.client("ls").fails("the server is full")

			stalled[0].Write([]byte{0}) // a bad header, after which the server closes
			io.ReadAll(stalled[0])
			s.client("ls").ok()
		})
	}
}

// The server inherits so many open files that it runs out of descriptors below its limit.
func TestOutOfDescriptors(t *testing.T) {
	p := fs(t, tempFile(t, zeros)).after("ulimit -n 50")
	p.ExtraFiles = slices.Repeat([]*os.File{os.Stdin}, 25)
	s, began := p.serve(), time.Now()
	stalled := s.stall(30)
	wantEventually(t, "three pauses", func() bool { return strings.Count(s.log(), "too many open files") >= 3 })
	wantEqual(t, "it pauses between accepts", time.Since(began) >= 200*time.Millisecond, true) // however slow we are
	for _, conn := range stalled {
		conn.Close()
	}
	wantEqual(t, "the next request", s.client("send", "FS_SESSION 0 0").ok(), "0 0\n")
}
