// Package faults plants faults in copies of fs.go, to test the suite of go test -server.
package faults

import (
	"bufio"
	"flag"
	"fmt"
	"log"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

const top = "../../"

type edition string

var flat, tree, both = []edition{"flat"}, []edition{"tree"}, []edition{"flat", "tree"}

var programs string // the folder that holds the suite and showfs

var longFlag = flag.Bool("long", false, "plant every fault, and not a sample")

// isLong is true under -run too, since whoever names a test wants all of it.
func isLong() bool { return *longFlag || flag.Lookup("test.run").Value.String() != "" }

func needLong(t *testing.T) {
	if !isLong() {
		t.Skip("it needs -long")
	}
}

func TestMain(m *testing.M) {
	var err error
	if programs, err = os.MkdirTemp("", "fs-faults"); err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(programs)
	for _, args := range [][]string{
		{"test", "-C", top + "appendix/suite", "-c", "-o", programs + "/suite"},
		{"build", "-C", top, "-o", programs, "showfs.go"},
	} {
		if out, err := exec.Command("go", args...).CombinedOutput(); err != nil {
			log.Panicf("go %q fails: %v\n%s", args, err, out)
		}
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// build returns the program that fs.go becomes after the changes.
func build(t *testing.T, changes ...change) string {
	os.ReadDir(top + "appendix/suite") // so that the cache of go test knows that this folder matters
	raw, err := os.ReadFile(top + "fs.go")
	must(t, err)
	source, program := string(raw), filepath.Join(t.TempDir(), "fs")
	for _, c := range changes {
		if !strings.Contains(source, c.old) {
			t.Fatalf("fs.go no longer holds %q", c.old)
		}
		source = strings.Replace(source, c.old, c.new, 1)
	}
	must(t, os.WriteFile(program+".go", []byte(source), 0o600))
	if out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", program, program+".go").CombinedOutput(); err != nil {
		t.Fatalf("the changed server does not build: %v\n%s", err, out)
	}
	return program
}

type server struct{ address, image, cipher string }

// start serves an empty image that has noise in every byte with no meaning, as the course's images do.
func start(t *testing.T, program string, ed edition, cipher string, flags ...string) server {
	s, image := server{image: filepath.Join(t.TempDir(), "image"), cipher: cipher}, make([]byte, 4096*512)
	rand.NewChaCha8([32]byte{}).Read(image)
	clear(image[12:16]) // the root's size
	copy(image, map[edition]string{"flat": "x", "tree": "d\x00"}[ed])
	must(t, os.WriteFile(s.image, image, 0o600))

	cmd := exec.Command(program, append(flags, "-quiet", "-nosync", "-disk", s.image, "127.0.0.1:0")...)
	cmd.Env, cmd.Stdin = []string{"FS_CRYPT=" + cipher}, strings.NewReader("user1 password1\nuser2 password2\n")
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { cmd.Process.Kill(); cmd.Wait() })
	_, err = fmt.Fscanf(bufio.NewReader(out), "\n@@@ port %s", &s.address)
	must(t, err)
	s.address = "127.0.0.1:" + s.address
	return s
}

func (s server) runSuite(flags ...string) (report string, passed bool) {
	cmd := exec.Command(programs+"/suite", append(flags, "-server", s.address)...)
	cmd.Env = []string{"FS_CRYPT=" + s.cipher}
	out, err := cmd.CombinedOutput()
	return string(out), err == nil
}

// wantImage checks words of what showfs says of the image.
func (s server) wantImage(t *testing.T, words string) {
	t.Helper()
	out, _ := exec.Command(programs+"/showfs", "-map", "-disk", s.image).CombinedOutput()
	wantWords(t, string(out), words)
}

// wantWords wants each of words in text, or not there if it starts with !.
func wantWords(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if word, isUnwanted := strings.CutPrefix(word, "!"); isUnwanted && strings.Contains(text, word) {
			t.Fatalf("%q should not be in:\n%s", word, text)
		} else if !isUnwanted && !strings.Contains(text, word) {
			t.Fatalf("%q should be in:\n%s", word, text)
		}
	}
}

// The choices are made all at once, since a whole run of the suite is slow.
func TestRightServersPass(t *testing.T) {
	t.Parallel()
	for i, changes := range [][]change{nil, choices} {
		t.Run([]string{"no change", "other choices"}[i], func(t *testing.T) {
			if changes != nil {
				needLong(t)
			}
			program := build(t, changes...)
			for j, ed := range both {
				t.Run(string(ed), func(t *testing.T) {
					s := start(t, program, ed, []string{"CLEAR", "AES", "GCM", "CLEAR"}[2*i+j])
					if report, passed := s.runSuite(fmt.Sprint("-test.short=", !isLong())); !passed {
						t.Fatalf("The suite fails a correct server:\n%s", report)
					}
					s.wantImage(t, "4095 blocks free")
				})
			}
		})
	}
}

// This is mutation testing: a suite is as good as the faulty servers that it exposes.
func TestPlantedFaults(t *testing.T) {
	t.Parallel()
	var planted, found atomic.Int32
	t.Cleanup(func() { fmt.Printf("The suite exposes %d of %d faulty servers.\n", found.Load(), planted.Load()) })
	for i, part := range slices.Sorted(maps.Keys(faults)) {
		for j, fault := range faults[part] {
			if !isLong() && (i%4 != 1 || j > 0) { // the sample has the first fault of every fourth part
				continue
			}
			t.Run(fault.name, func(t *testing.T) {
				t.Parallel()
				program := build(t, fault)
				for _, ed := range fault.editions {
					t.Run(string(ed), func(t *testing.T) {
						planted.Add(1)
						report, passed := start(t, program, ed, "AES").runSuite("-test.failfast", "-test.run", part)
						if passed {
							t.Fatalf("The part %q passes this faulty server.", part)
						}
						t.Log(report)
						wantWords(t, report, "sent: ", "got: ", "want: ")
						found.Add(1)
					})
				}
			})
		}
	}
}
