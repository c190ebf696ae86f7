//go:build checker

package main

// The checker writes a request as it is on the wire, less its two numbers. It is
// user1's unless it says otherwise, and any data follows a NUL:
//
//	user2: FS_APPEND f 2\x00hi

import (
	"regexp"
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
	text, data, _ := strings.Cut(request, "\x00")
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

// String returns the call without its data.
func (c call) String() string {
	text := strings.Join(append([]string{c.op}, c.args...), " ")
	if c.user != "user1" {
		return c.user + ": " + text
	}
	return text
}

func withData(text, data string) string { return text + "\x00" + data }

func withoutData(request string) string {
	text, _, _ := strings.Cut(request, "\x00")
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
