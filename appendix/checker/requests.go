//go:build checker

package main

// The checker writes a request as it is on the wire, less its two numbers. It is
// user1's unless it says otherwise, and any data follows a bar:
//
//	user2: FS_APPEND f 2|hi

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var checkerUsers = map[string]string{"user1": "", "user2": "", "guest": "", "guest2": ""}

// A call is a request taken apart.
type call struct {
	user, op string
	args     []string
	data     string
}

func parseCall(request string) call {
	text, data, _ := strings.Cut(request, "|")
	words := strings.Split(text, " ")
	user := "user1"
	if len(words) > 1 && strings.HasSuffix(words[0], ":") {
		user = strings.TrimSuffix(words[0], ":")
		words = words[1:]
	}
	return call{user: user, op: words[0], args: words[1:], data: data}
}

// message returns the call as the server gets it, once it is decrypted.
func (c call) message(session int) []byte {
	words := append([]string{c.op, strconv.Itoa(session), "1"}, c.args...)
	return []byte(strings.Join(words, " ") + "\x00" + c.data)
}

func withoutData(request string) string {
	text, _, _ := strings.Cut(request, "|")
	return text
}

// requestsIn splits a list at line ends and semicolons.
func requestsIn(list string) (requests []string) {
	for _, request := range strings.Split(strings.ReplaceAll(list, "\n", ";"), ";") {
		if words := strings.Fields(request); len(words) > 0 {
			requests = append(requests, strings.Join(words, " "))
		}
	}
	return requests
}

var (
	typeOfCreate = regexp.MustCompile(`(FS_CREATE \S+) [fd]\b`)
	startOfPath  = regexp.MustCompile(` (/d)?/([^\s;])`)
)

// spelledFor turns requests for a tree into flat ones, if ed is flat. It leaves out
// the directory /d, the leading slashes and the types.
func spelledFor(ed *edition, list string) string {
	if ed == tree {
		return list
	}
	list = typeOfCreate.ReplaceAllString(list, "$1")
	return startOfPath.ReplaceAllString(list, " $2")
}

// rootPath returns the path of a file in the root.
func rootPath(ed *edition, name string) string {
	if ed == tree {
		return "/" + name
	}
	return name
}

func createRequest(ed *edition, name string) string {
	if ed == tree {
		return "FS_CREATE /" + name + " f"
	}
	return "FS_CREATE " + name
}

// createMany returns a list of requests that create prefix0, prefix1 and so on.
func createMany(ed *edition, n int, prefix string) (list string) {
	for i := range n {
		list += createRequest(ed, prefix+strconv.Itoa(i)) + ";"
	}
	return list
}

// dataSize returns how many bytes of data a request needs.
func dataSize(request string) int {
	op, args := operationOf(request), parseCall(request).args
	if op.dataSize == nil || len(args) < 2 {
		return 0
	}
	return max(0, op.dataSize(args))
}

// Each byte of data says who wrote it: thread A, B or C, or the first writer of a file.
const signatureBit = 0x80

func signedBy(author byte, size int) string {
	return strings.Repeat(string([]byte{signatureBit | author}), size)
}

// withSignedData gives requests the data that they need, signed A, B and C in turn.
func withSignedData(texts ...string) (requests []string) {
	for i, text := range texts {
		requests = append(requests, text+"|"+signedBy(threadName(i)[0], dataSize(text)))
	}
	return requests
}

const answered, refused = "is answered", "is refused"

func (th *thread) isAnswered() bool { return strings.HasPrefix(th.result, answered) }

// ask makes a request, in a session of the thread's own.
func (th *thread) ask(request string) {
	c, server := parseCall(request), th.st.server
	acct := server.accounts[c.user]
	session := 1 + slices.Index(th.st.threads, th) // 0 for a thread that runs alone
	acct.sessions[uint64(session)] = 0
	th.user, th.sessionMutex = c.user, &acct.mu

	response, err := server.answer(&th.caller, acct, c.message(session))
	_, th.data, _ = strings.Cut(string(response), "\x00")
	switch {
	case err != nil:
		th.result, th.reason = refused, err
	case strings.HasPrefix(c.op, "FS_READ") || th.data != "" && th.data[0] >= signatureBit:
		th.result = answered + " with " + dataInWords(th.data)
	case th.data != "":
		th.result = answered + " with " + strconv.Quote(th.data)
	default:
		th.result = answered
	}
	if len(th.held) > 0 { // st.holds would not show a student's own lock
		th.fail("%s ends without releasing lock %d (%s).", th.name, th.held[0].at, th.held[0].mode)
	}
	th.st.hasMoreAtRisk = true
	th.note(event{isEnd: true})
}

func (st *state) askAlone(request string) *thread {
	return st.runAlone(withoutData(request), func(th *thread) { th.ask(request) })
}
