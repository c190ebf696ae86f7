//go:build checker

package main

// This file makes a request of the server, as its socket loop would.

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"unsafe"
)

const answered, refused = "is answered", "is refused"

func (th *thread) isAnswered() bool { return th.hasResponse }

func (th *thread) ending() string {
	if th.reason != nil {
		return th.result + ": " + strings.ReplaceAll(th.reason.Error(), "\n", " ")
	}
	return th.result
}

// ask makes a request, in a session of the thread's own.
func (th *thread) ask(request string) {
	c, st := parseCall(request), th.st
	acct := st.server.accounts[c.user]
	session := 1 + th.index
	acct.sessions[uint64(session)] = 0
	th.user, th.sessionMutex = c.user, unsafe.Pointer(&acct.mu)

	response, err := st.server.answer(&th.caller, acct, c.message(session))
	if len(th.held) > 0 {
		leak := fmt.Sprintf("%s ends without releasing lock %d (%s).", th.name, th.held[0].at, th.held[0].mode)
		st.keptLock = cmp.Or(st.keptLock, leak)
		history := st.history
		st.server.fs.unlockAll(&th.caller)
		st.history = history // that was the checker's doing
	}
	head, hasHead := fmt.Sprint(session, " 1\x00"), false
	th.data, hasHead = strings.CutPrefix(string(response), head)
	th.hasResponse = err == nil
	switch {
	case err != nil:
		th.result, th.reason, th.data = refused, err, ""
	case strings.HasPrefix(c.op, "FS_READ") || th.data != "" && th.data[0] >= signatureBit:
		th.result = answered + " with " + dataInWords(th.data)
	case th.data != "":
		th.result = answered + " with " + strconv.Quote(th.data)
	default:
		th.result = answered
	}
	th.forget(hashOf(th.result))
	st.hasMoreAtRisk = true
	th.note(event{isEnd: true})
	if th.hasResponse && !hasHead {
		th.abandon("The response to %s is %.40q.\nIt has to start with the session and the sequence number, here %q, or no client accepts it.",
			th.name, response, head)
	}
}

func (st *state) askAlone(request string) *thread {
	return st.runAlone(withoutData(request), func(th *thread) { th.ask(request) })
}

func (st *state) addRequests(requests []string) {
	for _, request := range requests {
		st.addThread(withoutData(request), func(th *thread) { th.ask(request) })
	}
}
