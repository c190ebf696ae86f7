package main_test

import (
	"errors"
	"fmt"
	"go/format"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// conversations holds commands for the client, each with an arrow and what it must print. One with no
// arrow must be refused. They start with /hw1/a,b and /hw10, and the session 0.
var conversations = map[string]string{
	"lock": `ls /hw1 -> f 512 a,b`,
	"truncate": `
		send FS_TRUNCATE 0 1 /hw1
		send FS_TRUNCATE 0 2 /hw1/a,b -> 0 2
		restart
		ls /hw1 -> f 0 a,b`,
	"rename": `
		send FS_RENAME 0 1 /hw1 hw10
		send FS_RENAME 0 2 /hw1/a,b é|% -> 0 2
		restart
		get /hw1/a,b
		get /hw1/é|% -> xxxx`,
	"move": `
		send FS_MOVE 0 1 /hw1 /hw10/d
		send FS_MOVE 0 2 /hw1/a,b /hw10/é|% -> 0 2
		restart
		get /hw1/a,b
		get /hw10/é|% -> xxxx`,
	"quota": `
		put /b -> ; put /c -> ; put /d ->
		restart
		put /e
		rm /b -> ; put /e ->`,
}

// converse builds the project in dir as a real server, and holds a conversation with it as guest.
func converse(t *testing.T, dir, conversation string) {
	for _, command := range []string{"go build -o ../fs fs.go", "go run createfs.go -tree -disk ../disk"} {
		if output, status := execute(t, dir, strings.Fields(command)...); status != 0 {
			t.Fatalf("%s fails:\n%s", command, output)
		}
	}
	environment := append(os.Environ(), "FS_CRYPT=AES", "FS_PASSWORD=secret")
	serve := func() (address string, kill func()) {
		server := exec.CommandContext(t.Context(), dir+"/../fs", "-disk", dir+"/../disk", "-quiet", "127.0.0.1:0")
		server.Env, server.Stdin = environment, strings.NewReader("guest secret\n")
		stdout, err := server.StdoutPipe()
		must(t, errors.Join(err, server.Start()))
		var port int
		_, err = fmt.Fscanf(stdout, "\n@@@ port %d", &port)
		must(t, err)
		return fmt.Sprint("127.0.0.1:", port), func() { server.Process.Kill(); server.Wait() }
	}
	address, kill := serve()
	defer func() { kill() }()
	conversation = "send FS_SESSION 0 0 -> 0 0; mkdir /hw1 ->; mkdir /hw10 ->; put /hw1/a,b ->;" + conversation
	for line := range strings.FieldsFuncSeq(conversation, func(c rune) bool { return c == ';' || c == '\n' }) {
		command, want, isAnswered := strings.Cut(strings.TrimSpace(line), " ->")
		if command == "restart" {
			kill()
			address, kill = serve()
			continue
		}
		verb, argument, _ := strings.Cut(command, " ")
		client := exec.Command(dir+"/../fs", "client", address, "guest", verb, argument)
		client.Env, client.Stdin = environment, strings.NewReader(strings.Repeat("x", 512))
		if got, err := client.CombinedOutput(); (err == nil) != isAnswered || !strings.Contains(string(got), strings.TrimSpace(want)) {
			t.Errorf("the real server does not keep to %q: the client prints %q, and its error is %v", strings.TrimSpace(line), got, err)
		}
	}
}

// A model answer must be formatted, must work as a real server, and must break nothing that the server already does.
func TestModelAnswers(t *testing.T) {
	t.Parallel()
	needTeacher(t)
	for _, patch := range sampleOfTable(filesLike(t, teacher+"answers/*.patch"), 1) {
		name := strings.TrimSuffix(filepath.Base(patch), ".patch")
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source := testCase{answer: name}.source(t)
			if formatted, err := format.Source([]byte(source)); err != nil || string(formatted) != source {
				t.Errorf("the answer is not as gofmt would write it (error: %v)", err)
			}
			dir := newProject(t, source)
			lab, _, _ := strings.Cut(name, "-")
			converse(t, dir, conversations[lab])
			if !isLong() {
				return
			}
			if output, status := execute(t, dir, "go", "test"); status != 0 {
				t.Errorf("the answer fails the project's ordinary tests:\n%s", output)
			}
		})
	}
}
