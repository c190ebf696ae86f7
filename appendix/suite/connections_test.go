package suite

// This file sends bytes, and tells a refusal from a server that hangs or has died.

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"
)

const patience = 5 * time.Second // how long the server may take over one request

// deadline returns when the next request must be over. If the suite's own time is up, it ends the part.
func (p *part) deadline() time.Time {
	limit := time.Now().Add(patience)
	if p.stopAt.IsZero() {
		return limit
	} else if time.Now().After(p.stopAt) {
		target.stop = timeIsUp
		p.abandon()
	}
	return slices.MinFunc([]time.Time{limit, target.cleanUntil}, time.Time.Compare)
}

// isShortage is true if a dial fails for lack of something on this machine.
func isShortage(err error) bool {
	var errno syscall.Errno
	return errors.As(err, &errno) && slices.Contains([]syscall.Errno{
		syscall.EADDRNOTAVAIL, syscall.EADDRINUSE, syscall.EAGAIN, syscall.ENOBUFS, syscall.EMFILE, syscall.ENFILE,
	}, errno)
}

func TestLackOfPortsIsNoFaultOfTheServer(t *testing.T) {
	if address != "" {
		t.Skip("it tests the suite, and not a server")
	}
	for errno, want := range map[syscall.Errno]bool{syscall.EADDRNOTAVAIL: true, syscall.ECONNREFUSED: false} {
		if got := isShortage(&net.OpError{Op: "dial", Err: os.NewSyscallError("connect", errno)}); got != want {
			t.Errorf("it is %v that the suite waits after %q, but should be %v", got, errno, want)
		}
	}
}

// dial waits out a shortage, as the port of a closed connection can stay in use for a minute or two.
func (p *part) dial() (*net.TCPConn, error) {
	for began := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		conn, err := (&net.Dialer{Deadline: p.deadline()}).Dial("tcp", target.address)
		if err == nil {
			conn.SetDeadline(p.deadline())
			return conn.(*net.TCPConn), nil
		} else if !isShortage(err) {
			return nil, err
		} else if time.Since(began) > 150*time.Second {
			target.stop = fmt.Sprintf("this machine cannot connect, which is no fault of the server: %v", err)
			p.skipIf(true)
		}
	}
}

func (p *part) connect() *net.TCPConn {
	conn, err := p.dial()
	if err != nil {
		p.giveUp(sent{}, "no connection, so the server has died or accepts no more: "+err.Error(), true)
	}
	return conn
}

// giveUp ends a part, because the server hangs or has died. An earlier request may be to blame.
func (p *part) giveUp(s sent, got string, isDead bool) {
	p.deadline() // the wait may have been cut short
	want := "the server to deal with each request, close its connection, and go on"
	if isDead && target.history == nil {
		want = "a session. Is the server running, with the users of passwords.example and the same FS_CRYPT?"
		target.stop = "there is no session"
	} else if isDead {
		target.stop = "the server no longer answers"
	}
	if !p.ruleIsAboutStalls {
		p.rule = "No request, right or wrong, may stop the server or be left waiting."
	}
	p.isStuck = true
	p.fail(s, got, want)
}

// readAll reads until the server closes conn. It then resets conn, which frees its port at once.
func readAll(conn *net.TCPConn) (string, error) {
	defer conn.Close()
	conn.SetLinger(0)
	got, err := io.ReadAll(io.LimitReader(conn, 1<<20))
	return string(got), err
}

// wantAlive follows a refusal of s, which looks just like a crash.
func (p *part) wantAlive(s sent) {
	conn, err := p.dial()
	if err == nil {
		io.WriteString(conn, frame("user1", hello).bytes)
		var got string
		if got, err = readAll(conn); got != "" {
			return
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		p.giveUp(s, "no response, and then a new FS_SESSION is left waiting: the server hangs", true)
	}
	p.giveUp(s, "no response, and none to a new FS_SESSION either: the server has died, or refuses every session", true)
}

// finish returns all that comes back for s, up to the server's closing of conn.
func (p *part) finish(conn *net.TCPConn, s sent) string {
	got, err := readAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		const format = "%s, and the connection is still open after %v: the server hangs, or is very slow"
		p.giveUp(s, fmt.Sprintf(format, s.describeReply(got), patience), false)
	}
	if got == "" {
		p.wantAlive(s)
		remember(s, "refused", "")
	} else {
		remember(s, "answered", s.open(got))
	}
	return got
}

func (p *part) roundTrip(s sent) string {
	conn := p.connect()
	io.WriteString(conn, s.bytes)
	if s.manner == closesItsSide {
		conn.CloseWrite()
	}
	return p.finish(conn, s)
}

// response decrypts what came back for s. It returns "" if nothing did.
func (p *part) response(s sent, got string) string {
	response := s.open(got)
	if response == "" && got != "" {
		p.rule = "A response is its size in decimal, a NUL, and that many bytes, encrypted with the user's password. " +
			"A refusal is no bytes at all."
		p.fail(s, s.describeReply(got), "a response that can be decrypted, or none")
	}
	return response
}

// say sends a request and returns the response, or "" if it is refused.
func (p *part) say(s sent) string { return p.response(s, p.roundTrip(s)) }

// together returns the responses to requests that arrive as nearly at once as can be:
// the server has all but the last byte of each before it has the last byte of any.
func (p *part) together(all ...sent) (responses []string) {
	var conns []*net.TCPConn
	for _, s := range all {
		conn := p.connect()
		defer conn.Close()
		io.WriteString(conn, s.bytes[:len(s.bytes)-1])
		conns = append(conns, conn)
	}
	for i, s := range all {
		io.WriteString(conns[i], s.bytes[len(s.bytes)-1:])
	}
	for i, s := range all {
		if len(all) > 1 {
			s.manner = fmt.Sprintf(", as one of %d requests at once", len(all))
		}
		responses = append(responses, p.response(s, p.finish(conns[i], s)))
	}
	return responses
}
