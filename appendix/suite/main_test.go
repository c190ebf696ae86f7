// Package suite tests any server of the course's protocol, through its socket alone. It shares
// no code with fs.go, so it is a second opinion on that too. README.md is its manual.
package suite

// This file chooses the parts to run, and says how to go on if they cannot all be run.

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// parts ends with those that are most likely to kill a server, or to leave a thread stuck.
var parts = []struct {
	name string
	test func(*visitor)
}{
	{"each request", eachRequest},
	{"boundaries", boundaries},
	{"replays", replays},
	{"ownership", ownership},
	{"random requests", randomRequests},
	{"a full disk", fullDisk},
	{"sessions", sessions},
	{"names", oddNames},
	{"a full file", fullFile},
	{"a full directory", fullDirectory},
	{"a path through a file", pathThroughFile},
	{"copies at once", copiesAtOnce},
	{"clients at once", clientsAtOnce},
	{"the last free block", lastFreeBlock},
	{"malformed requests", malformedRequests},
	{"malformed headers", malformedHeaders},
	{"slow and hasty clients", slowAndHastyClients},
	{"requests cut short", requestsCutShort},
	{"stalled clients", stalledClients},
	{"leaked blocks", leakedBlocks},
}

// A server is what we know of the server under test.
type server struct {
	address, cipher string
	keys            map[string]key   // by user
	first           *visitor         // in session 0, if user1 has it
	history         []exchange       // oldest first
	made            map[userPath]int // the creates of each path, less its deletes

	hasFailed          bool
	hasHadRoom         bool      // for all 4,095 blocks, so its image was empty
	stop               string    // why no more parts can be run
	fatalPieces        []string  // those that have ended their parts, as patterns for -skip
	stopAt, cleanUntil time.Time // zero if there is no -timeout
}

const timeIsUp = "its time is nearly up, which is no fault of the server"

var (
	address string
	target  *server
	_       = flag.Bool("long", false, "changes nothing here, but lets go test ./... take it")
)

func testFlag(name string) string { return flag.Lookup("test." + name).Value.String() }

func TestMain(m *testing.M) {
	log.SetFlags(0)
	flag.Func("server", "test the server at `HOST:PORT`", func(value string) error {
		if value == "" || strings.Contains(value, " ") { // as from an unset variable, or from two flags
			return errors.New("want one HOST:PORT")
		}
		if address = value; !strings.Contains(value, ":") {
			address = "localhost:" + value
		}
		return nil
	})
	flag.Parse()
	for _, name := range []string{"run", "skip"} { // a part's name has no capital, so sessions means /sessions
		if value := testFlag(name); value != "" && value == strings.ToLower(value) && !strings.Contains(value, "/") {
			flag.Set("test."+name, "/("+value+")")
		}
	}
	if m.Run() == 0 && address != "" && target == nil {
		log.Fatal("FAIL: -run and -skip leave no part to run.")
	}
}

func TestAnyServer(t *testing.T) {
	if address == "" {
		t.Skip("it needs -server HOST:PORT")
	}
	target = &server{address: address, cipher: cmp.Or(os.Getenv("FS_CRYPT"), "GCM"), made: map[userPath]int{}}
	newKey := ciphers[target.cipher]
	if newKey == nil {
		t.Fatalf("FS_CRYPT is %q, but must be GCM, AES or CLEAR", target.cipher)
	}
	target.keys = map[string]key{"user1": newKey("user1", "password1"), "user2": newKey("user2", "password2")}
	if end, hasEnd := t.Deadline(); hasEnd { // the rest of the time is for the clean-up
		target.stopAt, target.cleanUntil = end.Add(-time.Until(end)/4), end.Add(-time.Until(end)/20)
	}
	ed = nil
	newPart(t).run("the first requests", survey)
	if t.Failed() || target.first == nil {
		target.stop = cmp.Or(target.stop, "the other parts depend on the first")
	}
	canGoOn := !t.Failed() && testFlag("failfast") != "true"

	var ran, notRun, left []string
	for _, next := range parts {
		if ed == flat && next.name == "a path through a file" {
			continue
		}
		t.Run(next.name, func(t *testing.T) { // only if -run and -skip choose it
			fatalBefore := len(target.fatalPieces)
			if target.stop == "" && newPart(t).run(next.name, func(p *part) { next.test(p.start()) }) {
				ran = append(ran, next.name)
			}
			isRun := slices.Contains(ran, next.name)
			if !isRun && target.stop != "" || len(target.fatalPieces) > fatalBefore {
				left = append(left, "/"+strings.ReplaceAll(next.name, " ", "_"))
			}
			if !isRun {
				t.SkipNow()
			}
		})
		if !slices.Contains(ran, next.name) {
			notRun = append(notRun, next.name)
		}
	}

	if target.stop != "" {
		t.Errorf("The suite cannot go on: %s.", target.stop)
	} else if ran == nil {
		t.Error("-run and -skip leave no part to run.")
	}
	if notRun != nil {
		fmt.Printf("These parts were not run: %s.\n", strings.Join(notRun, ", "))
	}
	if left != nil && (canGoOn || target.stop == timeIsUp) {
		fmt.Printf("To run what is left, restart the server on a new image, and use:\n%s\n", commandToRun(left))
	}
	if target.hasFailed {
		t.Log("One fault can cause several failures, so start with the first. Then restart the server on a new image.")
	}
}

func commandToRun(left []string) string {
	command := fmt.Sprintf("FS_CRYPT=%s go test -server %s", target.cipher, target.address)
	if target.stop == timeIsUp {
		command += " -timeout 2h"
	} else if limit := testFlag("timeout"); limit != "10m0s" {
		command += " -timeout " + limit
	}
	command += fmt.Sprintf(" -run '%s'", strings.Join(left, "|"))
	if skip := strings.Trim(testFlag("skip")+"|"+strings.Join(target.fatalPieces, "|"), "|"); skip != "" {
		command += fmt.Sprintf(" -skip '%s'", skip)
	}
	return command
}
