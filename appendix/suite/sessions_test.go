package suite

// These parts try sessions and sequence numbers.

import (
	"fmt"
	"slices"
	"strings"
)

func sessions(v *visitor) {
	first := target.first
	v.rule = "The first session is number 0. Unless another client has had it, the server is at fault."
	if target.cipher != "GCM" && first.session != "0" {
		v.report(frame("user1", hello), "session "+first.session+", and user1 cannot use session 0", "session 0")
	}
	v.rule = "Each new session gets the next number, whoever asks."
	v.try(func() {
		for n := range effort(1100) {
			v.answers(frame(fmt.Sprint("user", 1+n%2), "FS_SESSION 0 7\x00"), v.laterSession(1+n)+" 7\x00")
		}
	})
	for _, request := range samples() {
		v.try(func() { wantSessionChecked(v, request) })
	}

	v.do(create("a"), write("a", 0, block("a")))
	request, data := read("a", 0), block("a")[:ed.unit]
	v.rule = "One session does not disturb another. " + zeroIsUnused
	v.try(func() {
		for _, user := range []string{"user1", "user2"} {
			for _, sequence := range []int{0, first.sequence + 100} {
				first.gets(request, data)
				v.loginAt(user, sequence)
				v.refuses(first.at(first.sequence, request))
			}
		}
		first.gets(request, data)
		v.do(remove("a"))
	})

	v.do(create("a"), write("a", 0, block("a")))
	v.rule = "A request for a session that does not exist yet leaves no trace."
	early := &visitor{part: v.part, user: "user1", session: v.login("user1").laterSession(1)}
	v.refuses(early.at(99, request))
	v.login("user1")
	early.gets(request, data)

	v.rule = "A stranger's request, in another user's session or under the wrong password, " +
		"is refused and uses up no number."
	victim := v.login("user1")
	forged := target.keys["user2"].seal(numbered(request, victim.session, 99))
	v.refuses(withHeader("user1", forged))
	v.refuses(withHeader("user2", forged))
	victim.gets(request, data)

	wantNumbersToRise(v.part, request, data)
	v.rule = "Each session has a count of its own, and never ends."
	v.gets(request, data)
}

func wantSessionChecked(v *visitor, request string) {
	v.prepare()
	v.rule = "A user may use only the sessions that the server has given to that user."
	v.refuses(frame("user1", numbered(request, v.login("user2").session, 1)))
	for _, ahead := range []int{1, 1 << 20} {
		v.refuses(frame("user1", numbered(request, v.login("user1").laterSession(ahead), 1)))
	}
	v.rule = "Each kind of request needs a new sequence number, and uses it up."
	v.refuses(v.at(v.sequence, request))
	s := v.next(request)
	response := v.say(s)
	v.wantResponse(s, response, v.head()+strings.TrimPrefix(response, v.head())) // with any data
	v.wantSpent()
	v.unprepare()
}

func wantNumbersToRise(p *part, request, data string) {
	p.rule = "Sequence numbers are unsigned, and FS_SESSION may start at any."
	p.refuses(p.loginAt("user1", 1<<32-1).at(1, request))
	v := p.loginAt("user1", 7)
	for _, step := range []struct {
		sequence   int
		isAnswered bool
		lesson     string
	}{
		{7, false, "FS_SESSION uses up its own number."},
		{4, false, "FS_SESSION uses up its own number."},
		{10, true, "It may skip numbers."},
		{10, false, ""},
		{8, false, "A number that was skipped is too low as well."},
		{9, false, "A number that is too low does not set the count back."},
		{1 << 31, true, "Sequence numbers are unsigned."},
		{11, false, "Sequence numbers are unsigned."},
		{1<<32 - 1, true, "Sequence numbers are unsigned."},
		{0, false, "The count does not wrap around."},
	} {
		p.rule = strings.TrimSpace("A sequence number must be above all earlier ones of its session. " + step.lesson)
		if v.sequence = step.sequence; step.isAnswered {
			p.answers(v.at(v.sequence, request), v.head()+data)
		} else {
			p.refuses(v.at(v.sequence, request))
		}
	}
}

// An eavesdropper records a delete, and sends it again once there is a file to lose.
func replays(v *visitor) {
	v.rule = alwaysSpends
	for _, name := range []string{"a", "b"} { // at first only a exists
		v.try(func() {
			recorded := v.login("user1").next(remove(name))
			v.do(create("a"))
			v.roundTrip(recorded)
			v.do(create(name))
			if got := v.roundTrip(recorded); got != "" {
				v.fail(recorded, recorded.describeReply(got)+": this copy of an earlier delete is accepted", refusal)
			}
			v.do(remove(name))
		})
	}
}

func copiesAtOnce(v *visitor) {
	v.rule = "Sessions that are asked for at once get different numbers."
	v.try(func() {
		for range effort(300) {
			all := slices.Repeat([]sent{frame("user1", hello), frame("user2", hello)}, 2)
			responses := v.together(all...)
			if slices.Contains(responses, "") || len(slices.Compact(slices.Sorted(slices.Values(responses)))) < 4 {
				v.failTogether(all, responses, "four different sessions")
			}
		}
	})

	v.rule = "Of copies of a request that arrive together, exactly one gets through."
	requests := []string{read("a", 0), write("a", 0, block("a")[:ed.unit])}
	v.do(create("a"), requests[1])
	for round := range effort(1500) {
		request, hasLower := requests[round%2], round%5 == 0
		all := slices.Repeat([]sent{v.next(request)}, 4)
		if hasLower { // the first has a lower number than the rest, and must not set the count back
			all = append(all[:1], slices.Repeat([]sent{v.next(request)}, 3)...)
		}
		responses := v.together(all...)
		if strings.Count("\n"+strings.Join(responses, "\n"), "\n"+v.head()) != 1 {
			v.failTogether(all, responses, fmt.Sprint("one response with sequence number ", v.sequence))
		}
		if hasLower {
			v.wantSpent()
		}
	}
}
