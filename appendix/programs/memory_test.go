package programs

// These benchmarks measure resident memory.

import (
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

func residentMB(b *testing.B, cmd *exec.Cmd) float64 {
	ps := process{exec.Command("ps", "-o", "rss=", "-p", fmt.Sprint(cmd.Process.Pid)), b}
	kilobytes, err := strconv.Atoi(strings.TrimSpace(ps.ok()))
	must(b, err)
	return float64(kilobytes) * 1024 / 1e6
}

// Each stalled connection has sent one byte of a request that is too small to be refused.
func BenchmarkWith5000Stalled(b *testing.B) {
	base, burdened := newLoad(b, "AES", 8, "-quiet", "-nosync"), newLoad(b, "AES", 8, "-quiet", "-nosync")
	for _, conn := range burdened.stall(5000) {
		conn.Write([]byte("user1 1024\x00x"))
	}
	compare(b, base.turn, burdened.turn)
	wantEqual(b, "the run outlasted the stalled connections", strings.Contains(burdened.log(), "timeout"), false)
	b.ReportMetric(residentMB(b, burdened.cmd), "MB")
	b.ReportMetric(residentMB(b, burdened.cmd)/residentMB(b, base.cmd), "memory-ratio")
}

// The server has nearly all the connections that it allows, with nearly as many of the largest requests as fit,
// and each lacks its last byte. More requests then come and go, and leave garbage. The base is the idle server.
func BenchmarkAtTheLimits(b *testing.B) {
	s, _ := serveEmpty(b, flat, "-quiet")
	base, large, small := residentMB(b, s.cmd), frame(make([]byte, 64000)), frame(make([]byte, 1024))
	for i, conn := range s.stall(9999) {
		if i < 520 {
			conn.Write(large[:len(large)-1])
		} else {
			conn.Write(small[:len(small)-1])
		}
	}
	for b.Loop() {
		for range 50 {
			conn := s.dial()
			conn.Write(large)
			io.ReadAll(conn)
			conn.Close()
		}
	}
	wantEqual(b, "the run outlasted the stalled connections", strings.Contains(s.log(), "timeout"), false)
	b.ReportMetric(residentMB(b, s.cmd), "MB")
	b.ReportMetric(residentMB(b, s.cmd)/base, "memory-ratio")
	b.ReportMetric(0, "ns/op")
}

// The base is a server with an empty tree.
func BenchmarkDeepestTreeMemory(b *testing.B) {
	idle, _ := serveEmpty(b, tree)
	base, dumper := residentMB(b, idle.cmd), showfs(b, tempFile(b, deepestTree()))
	out, err := dumper.StdoutPipe()
	must(b, errors.Join(err, dumper.Start()))
	defer dumper.Wait()
	defer out.Close()
	_, err = io.CopyN(io.Discard, out, 125e6) // nearly all, so showfs is still there to measure
	must(b, err)
	b.ReportMetric(residentMB(b, dumper.Cmd)/base, "showfs-ratio")
	b.ReportMetric(residentMB(b, fs(b, tempFile(b, deepestTree())).serve().cmd)/base, "server-ratio")
	b.ReportMetric(base, "base-MB")
	b.ReportMetric(0, "ns/op")
}
