package programs

// These tests give createfs a dump.

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestDumpRoundTrip(t *testing.T) {
	s, served := serveEmpty(t, tree)
	oddName := func(i int) string { return fmt.Sprint(i, ",\xff\x1b(é)") }
	for i := range 20 {
		s.put(oddName(i), "")
	}
	s.client("rm", oddName(3)).ok()
	s.client("mkdir", "d").ok()
	s.put("d/dump", sampleDump[:512]+"\r\n"+noise[:508]+"\n\r")
	s.client("rm", oddName(9)).ok()
	dump := showfs(t, served).ok()

	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(sampleDump) }
	spaced := edit(blockOfA, " \t"+blockOfA[:508]+"\n ")
	for _, c := range []struct{ given, want string }{
		{dump, dump},
		{"$ showfs\r\n\n~$ " + dump + "showfs: 4 blocks free\n$ ", dump},
		{edit("\t", "", " ", " \t ", "\n\n", " \n \n\n  "), sampleDump},
		{edit("\t", "\u00a0   ", ": ", ":", "\n\n\n", "\n", "\n\n", "\n"), sampleDump},
		{strings.ReplaceAll(spaced, "\n\n/", "\n \n\n /"), spaced},
		{nestedDump(59, 59, 7), nestedDump(59, 59, 7)},
		{"\uFEFF" + strings.ReplaceAll(sampleDump, "\n", "\r\n"), sampleDump}, // its data has no line ends
		{strings.TrimSpace(strings.ReplaceAll(sampleDump, " \n", "\n")), sampleDump},
	} {
		image := t.TempDir() + "/image"
		createfs(t, image, tempFile(t, c.given)).ok()
		wantEqual(t, "dump", showfs(t, image).ok(), c.want)
		fs(t, image, "-nosync").serve().put("new", "")
	}
	extraLine := tempFile(t, edit("a\n", "a\n\n"))
	createfs(t, tempFile(t, ""), extraLine).ok(`"/d/a": ignoring extra white space after its 512 bytes`)
}

func TestDumpOnStandardInput(t *testing.T) {
	const empty, restored = "4095 blocks free", "4089 blocks free"
	for _, c := range []struct{ script, input, want, stdout, stderr string }{
		{`"$@" < input`, sampleDump, restored, "", "created a tree image"},
		{`"$@" -tree < input`, "$ showfs\n" + sampleDump, restored, "", "created a tree image"},
		{`cat input | "$@" -`, sampleDump, restored, "", "created a tree image"},
		{`cat input | { "$@"; cat; }`, sampleDump, empty, sampleDump, "add the argument -"},
		{`{ "$@"; cat; } < input`, "the script's\n", empty, "the script's\n", "ignoring standard input"},
		{`{ read line; "$@"; cat; } < input`, "a line\n" + sampleDump, empty, sampleDump, "an empty flat image"},
		{`mkfifo idle && "$@" <> idle`, "", empty, "", "an empty flat image"},
		{`"$@" <&-`, "", empty, "", "an empty flat image"},
		{`"$@" && ! "$@" < input`, sampleDump[:400], empty, "", "standard input, line 18: want 512 bytes"},
		{`"$@" && ! "$@" < input`, "\xff\xfe/\x00 \x00(\x00", empty, "", "save it as UTF-8"},
		{`"$@" < input && ! "$@" 0>> input`, sampleDump, restored, "", "cannot read standard input"},
		{`"$@" < input && ! "$@" < .`, sampleDump, restored, "", "is a directory"},
		{`"$@" && ! "$@" < input`, "entry 0: file a, owner user1, size 0", empty, "", "this is a flat dump"},
	} {
		image := tempFile(t, "")
		p := createfs(t, image).inShell(c.script)
		must(t, os.WriteFile(p.Dir+"/input", []byte(c.input), 0o600))
		wantEqual(t, "the input that is left by "+c.script, p.ok(c.stderr), c.stdout)
		showfs(t, image).ok(c.want)
	}
}

func TestMalformedDumps(t *testing.T) {
	old := sampleImage(t, flat)
	image := tempFile(t, old)
	edit := func(from, to string) string { return strings.Replace(sampleDump, from, to, 1) }
	for dump, want := range map[string]string{
		"":                                                    "line 1: want",
		"entry 0: file a, owner user1":                        "line 1: this is a flat dump",
		"\x00/\x00 ":                                          "save it as UTF-8",
		"\xff\xfe/\x00":                                       "save it as UTF-8",
		edit("type d", "type f"):                              "line 1: the root must be a directory",
		edit("owner: \n", "owner: me\n"):                      "line 2: the root has no owner",
		edit("size: 1", "size: 125"):                          "line 3: 125 is out of range",
		edit("size: 1", "size: 2"):                            "line 4: the size is 2, but 1 blocks",
		edit("blocks: 2", "blocks: 4096"):                     "line 4: 4096 is out of range",
		edit("entry 0: d", "entry 8: d"):                      "line 5: entry 8 is beyond",
		edit(": d,", ": d/e,"):                                "line 5: want",
		edit(": d,", ": "+blockOfA+","):                       "line 5: the name is over 59",
		edit("(inode block 1)", "(inode 1)"):                  "line 7: want",
		edit("/d (", "/e ("):                                  `line 7: want "/d", inode block 1`,
		edit("user1", "elevenbytes"):                          "line 8: the owner must be",
		edit("a, inode block 3", "a, inode block 1"):          "line 11: block 1 is used twice",
		edit("entry 1: b", "entry 0: b"):                      "line 12: entry 0 is out of order",
		edit("entry 1: b", "entry 1: a"):                      `line 12: name "a" is there twice`,
		edit("aaa", "aa"):                                     "line 18: want 512 bytes of data",
		sampleDump[:400]:                                      "line 18: want 512 bytes of data",
		edit("4089", "4088"):                                  "line 26: the dump leaves 4089 blocks free",
		sampleDump + "$\n" + sampleDump:                       "line 28: more of a dump follows",
		"$\n" + edit("(type", "(typo") + sampleDump:           "line 2: want",
		"$\n" + edit("/ (", "(") + sampleDump:                 "line 2: want",
		edit("aaa", "aaaa"):                                   "line 18: want 512 bytes of data",
		edit("a\n", "  \n"):                                   "line 18: want 512 bytes of data",
		nestedDump(59, 59, 8):                                 "line 19: the path is over 128 bytes",
		strings.ReplaceAll(edit("aaa", "a\na"), "\n", "\r\n"): "line 18: the dump's line ends were converted",
	} {
		createfs(t, image, tempFile(t, dump)).fails(want)
	}
	createfs(t, image, "/dev/zero").fails(`"/dev/zero" is over 16 MiB`)
	wantFile(t, "the untouched image", image, old)
}
