package suite

// These parts send right requests from clients that are slow, stall or go away.

import (
	"fmt"
	"io"
	"time"
)

func slowAndHastyClients(v *visitor) {
	v.do(create("a"), write("a", 0, block("a")))
	v.rule, v.ruleIsAboutStalls = "A request may arrive in pieces, and holds up no other while it does.", true
	slow := v.login("user1")
	s := slow.next(write("a", blockSize, noise[:blockSize]))
	s.manner = ", a few bytes at a time"
	conn := v.connect()
	defer conn.Close()
	for rest, began := s.bytes, time.Now(); rest != ""; {
		if time.Since(began) < patience { // or we might outlast the patience of a slow server
			v.gets(read("a", 0), block("a")[:ed.unit])
		}
		n := min(1+(len(s.bytes)-len(rest))/20, len(rest)) // the header goes a byte at a time
		conn.SetDeadline(v.deadline())
		io.WriteString(conn, rest[:n])
		rest = rest[n:]
	}
	v.wantResponse(s, v.response(s, v.finish(conn, s)), slow.head())
	v.holds("a", block("a")+noise[:blockSize])

	v.rule = "The server goes on if a client closes or resets its connection, before or during the response."
	requests := []string{read("hasty", 0), write("hasty", 0, block("h")[:ed.unit])}
	v.do(create("hasty"), requests[1])
	for i := range effort(400) {
		s, outcome := v.login("user1").next(requests[i/4%2]), "followed by a reset from the client"
		if i%4 == 0 {
			s = s.cut(i % len(s.bytes))
		}
		conn := v.connect()
		io.WriteString(conn, s.bytes)
		if i%4 == 1 {
			conn.Read(make([]byte, 1))
		}
		if i%4 == 2 {
			outcome = "followed by a close from the client"
		} else {
			conn.SetLinger(0) // so that Close sends a reset
		}
		conn.Close()
		remember(s, outcome, "")
		v.do(requests[1])
	}
}

// The count stays under the 256 descriptors that macOS gives a server by default.
func stalledClients(v *visitor) {
	v.do(create("stalled"))
	v.ruleIsAboutStalls = true
	for i := range effort(200) {
		s := v.login("user1").next(write("stalled", 0, block("s")))
		conn := v.connect()
		defer conn.Close()
		io.WriteString(conn, s.bytes[:[]int{0, 3, len(s.bytes) / 2, len(s.bytes) - 1}[i%4]])
		v.rule = "A client is served however many others are stalled. " +
			fmt.Sprintf("Now %d have sent a part of a request, or nothing.", i+1)
		v.do(write("stalled", 0, block("s")[:ed.unit]), create("a"), remove("a"))
	}
}
