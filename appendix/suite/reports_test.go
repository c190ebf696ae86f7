package suite

// A report tells what was sent, what came back, what should have, and the rule.

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	refusal        = "the connection closed, with no response"
	nameMayBeTaken = "Either the server is at fault, or the image was not empty and the name is taken."
)

// excerpt quotes a message: all of its text, within reason, and the start of its data.
func excerpt(message string) string {
	shown := min(strings.IndexByte(message+"\x00", 0)+17, 200)
	if shown >= len(message) {
		return strconv.Quote(message)
	}
	return fmt.Sprintf("%q... (%d bytes in all)", message[:shown], len(message))
}

func (s sent) String() string { return s.describeBytes() + s.manner }

// describeBytes gives a whole request as it was before it was encrypted, and anything else as it was on the wire.
func (s sent) describeBytes() string {
	header, rest, hasNUL := strings.Cut(s.bytes, "\x00")
	user, message, isRequest := s.unframe()
	switch {
	case s.bytes == "":
		return "nothing"
	case isRequest:
		return excerpt(message) + ", from " + user
	case s.whole != "" && hasNUL:
		const format = "the header %q and only %d bytes of the encrypted %v"
		return fmt.Sprintf(format, header+"\x00", len(rest), sent{bytes: s.whole})
	case !hasNUL:
		return fmt.Sprintf("only the bytes %s, with no NUL", excerpt(s.bytes))
	case rest == "":
		return "only the bytes " + excerpt(s.bytes)
	}
	for owner, k := range target.keys {
		if message, ok := k.open(rest, ""); ok {
			const format = "the header %s and %d bytes, which are %s encrypted with %s's password"
			return fmt.Sprintf(format, excerpt(header+"\x00"), len(rest), excerpt(message), owner)
		}
	}
	return "the bytes " + excerpt(s.bytes)
}

// describeReply gives a response as it is once decrypted, and anything else as it was on the wire.
func (s sent) describeReply(got string) string {
	if response := s.open(got); response != "" || got == "" {
		return describeResponse(response)
	}
	return "the bytes " + excerpt(got)
}

func describeResponse(response string) string {
	if response == "" {
		return "no response"
	}
	return excerpt(response)
}

// report tells of a failure. One that is like an earlier one of this part gets
// a single line if it is the first such in its piece, and is otherwise left out.
func (p *part) report(s sent, got, want string) {
	kind := fmt.Sprint(p.rule, want == refusal, p.isStuck)
	if p.lastFailure = s; p.isMuted || p.reported[kind] == p.t {
		return
	}
	text := fmt.Sprintf("%s\nsent:  %v\ngot:   %s\nwant:  %s", p.earlier(s), s, got, want)
	if p.rule != "" {
		text += "\nrule:  " + p.rule
	}
	if p.isNearlyFull && !target.hasHadRoom && want != refusal && strings.HasPrefix(got, "no response") && !p.isStuck {
		text = "\nThe image may not have been empty, as the room is short by only a little. " +
			"If it was, this is a fault:" + text
	}
	if p.reported[kind] != nil {
		text = fmt.Sprintf("The same rule as in an earlier piece is broken by %v.", s)
	}
	p.t.Error(text)
	p.reported[kind], target.hasFailed = p.t, true
	if testFlag("failfast") == "true" {
		p.abandon()
	}
}

// fail reports, and abandons the conversation, as we no longer know what the server holds.
func (p *part) fail(s sent, got, want string) {
	p.report(s, got, want)
	p.abandon()
}

// mismatch is fail, except that the conversation goes on after a read, or after what is no request at all.
func (p *part) mismatch(s sent, got, want string) {
	p.report(s, got, want)
	if _, message, _ := s.unframe(); message != "" && !strings.HasPrefix(message, "FS_READ") {
		p.abandon()
	}
}

func (p *part) failTogether(all []sent, responses []string, want string) {
	last := len(all) - 1
	got := describeResponse(responses[last])
	for i, s := range all[:last] {
		got += fmt.Sprintf("\nwith:  %v\ngot:   %s", s, describeResponse(responses[i]))
	}
	n := len(target.history)
	target.history = slices.Delete(target.history, n-len(all), n-1) // so that none is told as an earlier request
	p.fail(all[last], got, want)
}

// wantResponse compares a response with the right one. Either is "" for a refusal.
func (p *part) wantResponse(s sent, got, want string) {
	_, message, _ := s.unframe()
	switch {
	case got == want:
	case want == "":
		p.mismatch(s, excerpt(got), refusal)
	case got == "" && !p.isNearlyFull && strings.HasPrefix(message, "FS_CREATE"):
		p.mismatch(s, "no response. "+nameMayBeTaken, excerpt(want))
	case got == "":
		p.mismatch(s, "no response", excerpt(want))
	default:
		same := 0
		for same < min(len(got), len(want)) && got[same] == want[same] {
			same++
		}
		p.mismatch(s, fmt.Sprintf("%s, which goes wrong after %d bytes", excerpt(got), same), excerpt(want))
	}
}

func (p *part) answers(s sent, want string) { p.wantResponse(s, p.say(s), want) }

// refuses checks that s gets no response, and says whether that is so.
func (p *part) refuses(s sent) bool {
	got := p.roundTrip(s)
	if got != "" {
		p.mismatch(s, s.describeReply(got), refusal)
	}
	return got == ""
}

// An exchange is an earlier request, and what came of it.
type exchange struct {
	sent
	fields            fields
	outcome, response string
}

// fields are those of a message's text. Any may be "".
type fields struct{ op, session, sequence, path, argument string }

func fieldsOf(message string) fields {
	var f [5]string
	text, _, _ := strings.Cut(message, "\x00")
	copy(f[:], strings.FieldsFunc(text, func(c rune) bool { return c == ' ' }))
	return fields{f[0], f[1], f[2], f[3], f[4]}
}

var filesMadeBy = map[string]int{"FS_CREATE": 1, "FS_DELETE": -1}

// remember keeps a request for later reports, and for the clean-up.
func remember(s sent, outcome, response string) {
	user, message, _ := s.unframe()
	f := fieldsOf(message)
	target.history = append(target.history, exchange{s, f, outcome, response})
	if response != "" {
		target.made[userPath{user, f.path}] += filesMadeBy[f.op]
	}
}

// earlier tells the requests on which the outcome of s is most likely to depend.
func (p *part) earlier(s sent) (lines string) {
	_, message, _ := s.unframe()
	history, this := target.history, fieldsOf(message)
	for i := len(history) - 1; i >= max(0, len(history)-4) && !p.isStuck; i-- { // s itself has just been remembered
		if history[i].bytes == s.bytes {
			history = history[:i]
			break
		}
	}
	var told [6]bool
	for _, e := range slices.Backward(history) {
		that := e.fields
		onPath := this.path != "" && that.path == this.path && e.response != ""
		isWorthTelling := false
		for i, matters := range [...]bool{
			onPath && filesMadeBy[that.op] != 0,
			onPath && (that.op == "FS_APPEND" || that.op == "FS_WRITEBLOCK"),
			onPath && that.op == "FS_WRITEBLOCK" && that.argument == this.argument,
			this.session != "" && (that.session == this.session || strings.HasPrefix(e.response, this.session+" ")),
			p.isStuck,
			p.isStuck && e.response == "", // which may have kept a lock
		} {
			isWorthTelling, told[i] = isWorthTelling || matters && !told[i], told[i] || matters
		}
		if isWorthTelling {
			lines = fmt.Sprintf("\nafter: %v, which was %s%s", e.sent, e.outcome, lines)
		}
	}
	return lines
}
