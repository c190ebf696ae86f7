package suite

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// A visitor is a user in a session, who puts the two numbers in each request.
type visitor struct {
	*part
	user, session string
	sequence      int
}

const (
	zeroIsUnused = "The 0 in FS_SESSION is unused, and does not stand for session 0."
	alwaysSpends = "A request uses up its sequence number, whether or not it is refused."
)

func (p *part) login(user string) *visitor { return p.loginAt(user, 0) }

func (p *part) loginAt(user string, sequence int) *visitor {
	request, want := frame(user, numbered("FS_SESSION", "0", sequence)), fmt.Sprint(sequence, "\x00")
	response := p.say(request)
	session, rest, _ := strings.Cut(response, " ")
	if _, err := strconv.ParseUint(session, 10, 64); err != nil || rest != want {
		p.fail(request, describeResponse(response), fmt.Sprintf("a new session's number, and then %q", " "+want))
	}
	return &visitor{p, user, session, sequence}
}

// laterSession returns the number of the nth session after v's.
func (v *visitor) laterSession(n int) string {
	return fmt.Sprint(must(strconv.ParseUint(v.session, 10, 64)) + uint64(n))
}

// at returns the bytes of a request with a given sequence number, and next with the next one.
func (v *visitor) at(sequence int, request string) sent {
	return frame(v.user, numbered(request, v.session, sequence))
}

func (v *visitor) next(request string) sent {
	v.sequence++
	return v.at(v.sequence, request)
}

// head is how the response to the latest request starts.
func (v *visitor) head() string { return fmt.Sprintf("%s %d\x00", v.session, v.sequence) }

// gets checks that a request is answered, with this data.
func (v *visitor) gets(request, data string) {
	s := v.next(request)
	v.answers(s, v.head()+data)
}

// do makes requests that must be answered, with no data.
func (v *visitor) do(requests ...string) {
	for _, request := range requests {
		v.gets(request, "")
	}
}

// tries says whether a request is answered.
func (v *visitor) tries(request string) bool { return v.say(v.next(request)) != "" }

// cannot checks that each request is refused, and spends its sequence number all the same.
func (v *visitor) cannot(requests ...string) {
	for _, request := range requests {
		v.refuses(v.next(request))
		v.wantSpent()
	}
}

// wantSpent checks that the latest sequence number is of no use to a request that would otherwise succeed.
func (v *visitor) wantSpent() {
	s, rule := v.at(v.sequence, cmp.Or(v.probe, create("spent"))), v.rule
	response := v.say(s)
	if response == "" {
		target.history = target.history[:len(target.history)-1] // or a report would show it in place of the one before
		return
	}
	v.rule = alwaysSpends
	v.report(s, excerpt(response), refusal)
	v.rule = rule
	v.tries(remove("spent"))
}

// grow adds data to a file that has size bytes.
func (v *visitor) grow(name string, size int, data string) {
	for data != "" {
		n := flatOrTree(len(data), blockSize)
		v.do(write(name, size, data[:n]))
		size, data = size+n, data[n:]
	}
}

// holds checks that a file has this data and no more.
func (v *visitor) holds(name, data string) {
	if ed == flat && data != "" {
		v.gets(fmt.Sprintf("FS_READ %s 0 %d", name, len(data)), data)
	}
	for at := 0; ed == tree && at < len(data); at += blockSize {
		v.gets(read(name, at), data[at:at+blockSize])
	}
	v.cannot(read(name, len(data)))
}
