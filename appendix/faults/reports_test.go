package faults

// These tests read what the suite tells a student.

import (
	"fmt"
	"maps"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// named returns the planted faults that have these names.
func named(names ...string) []change {
	all := slices.Concat(slices.Collect(maps.Values(faults))...)
	return slices.DeleteFunc(all, func(fault change) bool { return !slices.Contains(names, fault.name) })
}

func TestReports(t *testing.T) {
	for name, c := range map[string]struct {
		faults       []string
		server, test string // flags
		words        []string
	}{
		"a death": {nil, "-crash 1", "",
			[]string{`sent:  "FS_CREATE 2 1 edition\x00", from user1`, "the server has died", "not run: each request, boundaries,"}},
		"a hang": {nil, "-slow 1h", "", []string{`sent:  "FS_CREATE 2 1 edition\x00", from user1`, "the server hangs"}},
		"-run":   {nil, "", "-test.run /sessions", []string{"ok    sessions", "!ok    names", "PASS"}},
		"-skip": {[]string{"names ignore case"}, "", "-test.run TestAnyServer/(names|a_full_file) -test.skip names",
			[]string{"ok    a full file", "sessions, names, a full directory", "PASS"}},
		"no such part": {nil, "", "-test.run /session$", []string{"no part to run", "!PASS"}},
		"three faults in a part": {[]string{"letters may follow a number", "an extra field is ignored", "a request needs no NUL"}, "", "-test.run malformed_requests",
			[]string{"decimal digits alone", "no more and no fewer", "A NUL ends"}},
		"the write before a read": {[]string{"a read ignores the offset within a block"}, "", "-test.run each", []string{`after: "FS_APPEND `}},
		"a clean-up that fails": {[]string{"a refused delete keeps its locks"}, "", "-test.run ownership|names",
			[]string{"the server hangs", `the clean-up has failed at "FS_DELETE `, "!can delete what", "!FAIL  names"}},
		"a death at a large number": {[]string{"a large size kills the server"}, "", "-test.run headers", []string{"the server has died", "may stop the server", "!wrap around"}},
		"a write that is cut short": {[]string{"a write is answered though its last byte never came"}, "",
			"-test.run /cut_short/new_block", []string{`bytes of the encrypted "FS_APPEND `, "(1 of its 5 pieces)",
				"after which the client closed its sending side", "!got:   no response"}},
		"a header that is cut short": {[]string{"the end of a header is taken for granted"}, "",
			"-test.run /cut_short/read",
			[]string{`sent:  only the bytes "user1 `, `", with no NUL, after which`, `got:   the bytes "?"`}},
		"no such piece": {nil, "", "-test.run /malformed_requests/nonsense", []string{"no part to run", "!PASS"}},
		"no such test":  {nil, "", "-test.run TestNonsense", []string{"no part to run"}},
		"a slow server": {nil, "-slow 100ms", "-test.timeout 8s",
			[]string{"its time is nearly up", "-timeout 2h -run '/", "/leaked_blocks'", "!sent:", "!panic", "!PASS"}},
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); name != "a death" && name != "-run" {
				needLong(t)
			}
			s := start(t, build(t, named(c.faults...)...), "flat", "AES", strings.Fields(c.server)...)
			report, _ := s.runSuite(strings.Fields(c.test)...)
			t.Log(report)
			wantWords(t, report, c.words...)
		})
	}
}

// The command that the suite prints after a crash gets past it, to the faults that it hid.
func TestGoingOnAfterACrash(t *testing.T) {
	needLong(t)
	program := build(t, named("a large size kills the server", "an unknown user has an empty password")...)
	report, _ := start(t, program, "flat", "AES").runSuite("-test.run", "headers")
	wantWords(t, report, "the server has died", "!a known user")

	s := start(t, program, "flat", "AES")
	command := regexp.MustCompile(`FS_CRYPT=AES go test -server \S+ (.*)`).FindStringSubmatch(report)
	if command == nil {
		t.Fatalf("The suite prints no command:\n%s", report)
	}
	cmd := exec.Command("sh", "-c", "FS_CRYPT=AES go test -server "+s.address+" "+command[1])
	cmd.Dir = top
	out, err := cmd.CombinedOutput()
	wantWords(t, fmt.Sprint(string(out), err), "FAIL  malformed headers", "a known user", "!has died", "!<nil>")
}

func TestSecondRunAndWrongCipher(t *testing.T) {
	s := start(t, build(t), "tree", "AES")
	for range 3 {
		report, _ := s.runSuite("-test.run", "sessions")
		wantWords(t, report, "ok    sessions", "PASS")
	}
	s.cipher = "CLEAR"
	report, _ := s.runSuite()
	wantWords(t, report, "the same FS_CRYPT", "!PASS")
}

func TestSuiteLeavesOthersFilesAlone(t *testing.T) {
	needLong(t)
	program := build(t)
	for _, ed := range both {
		for _, name := range []string{"edition", "c", "spent", "notes"} {
			s := start(t, program, ed, "AES")
			put := exec.Command(program, "client", s.address, "user1", "put", name)
			put.Env = []string{"FS_CRYPT=AES", "FS_PASSWORD=password1"}
			must(t, put.Run())
			if report, _ := s.runSuite("-test.run", "full_disk"); name == "notes" {
				wantWords(t, report, "The image may not have been empty", "!an empty image\n")
			} else {
				wantWords(t, report, "the name is taken", "cannot go on")
			}
			s.wantImage(t, "4093 blocks free")
		}
	}
}
