//go:build checker

package main

// This file makes up the disks and the requests that questions are about.

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

type question struct{ text, answer, reason string }

// A setter makes the choices for one question. They depend only on its seed and kind.
type setter struct {
	seed, kind   string
	bug          *lockingBug // that fs.go has been given, for a question of that kind
	rolls, disks int         // so far
}

// roll returns a number from 0 to n-1. SHA-256 is the same everywhere, and keeps a seed secret.
func (s *setter) roll(n int) int {
	s.rolls++
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %d %s", s.kind, s.rolls, s.seed))
	return int(binary.BigEndian.Uint64(sum[:]) % uint64(n))
}

func oneOf[T any](s *setter, choices ...T) T { return choices[s.roll(len(choices))] }

var homeworkUsers = []string{"user1", "user2"}

// nextDisk has fs.go make a small tree. Two deletes leave gaps, so that blocks and entries
// are reused. Some trees have a directory whose first block is full, or nearly so.
func (s *setter) nextDisk() *smallDisk {
	const maxDisks = 5000
	if s.disks++; s.disks > maxDisks {
		fail("None of %d disks suits a question of the kind %q. It needs the operations to lock, write and sync as Part one describes.",
			maxDisks, s.kind)
	}
	fx := emptyFixture(tree)
	st := fx.start(nil)
	names := strings.Split("abceghjkmnpqrstuvwxy", "") // none looks like a type or a digit
	creates, isCrowded := 8, s.roll(4) == 0
	if isCrowded {
		creates = 11
	}
	for i := range creates {
		dirs := slices.DeleteFunc(survey(st.disk), func(n namedInode) bool {
			return n.kind != kindDir || strings.Count(n.path, "/") > 2
		})
		dir := oneOf(s, dirs...)
		if isCrowded {
			dir = dirs[min(1, len(dirs)-1)]
		}
		name := oneOf(s, names...)
		names = slices.DeleteFunc(names, func(other string) bool { return other == name })
		user, path := s.userOf(dir), dir.path+"/"+name
		if i == 0 || s.roll(4) == 0 {
			st.perform(user+": FS_CREATE "+path+" d", 'A')
		} else {
			st.perform(user+": FS_CREATE "+path+" f", 'A')
			for range s.roll(3) {
				st.perform(user+": FS_APPEND "+path+" 512", name[0])
			}
		}
		if i == creates-3 || i == creates-1 {
			victim := oneOf(s, survey(st.disk)...) // this is refused for the root, and for a directory that is not empty
			st.perform(s.userOf(victim)+": FS_DELETE "+victim.path, 'A')
		}
	}
	return newSmallDisk(fx, st.disk, oneOf(s, 0, 1, 3, 4))
}

// userOf returns a user who may use n.
func (s *setter) userOf(n namedInode) string { return cmp.Or(n.owner, oneOf(s, homeworkUsers...)) }

func (s *setter) nextRequest(d *smallDisk) string {
	n := oneOf(s, d.inodes...)
	return s.userOf(n) + ": " + oneOf(s, n.requests()...)
}

// requests returns what a question may ask of n. A new file or directory is always called z.
func (n namedInode) requests() (all []string) {
	if n.at != rootBlock {
		all = append(all, "FS_DELETE "+n.path)
	}
	if n.kind == kindDir {
		return append(all, "FS_CREATE "+n.path+"/z f", "FS_CREATE "+n.path+"/z d", "FS_LIST "+cmp.Or(n.path, "/"))
	}
	for i := range len(n.blocks) + 1 {
		all = append(all, fmt.Sprintf("FS_WRITEBLOCK %s %d", n.path, i))
	}
	return append(all, "FS_APPEND "+n.path+" 512", "FS_APPEND "+n.path+" 1024", "FS_READALL "+n.path)
}

// A performance is a request that fs.go has carried out alone.
type performance struct {
	*thread
	steps []step
}

// attempt makes a request whose data is signed by author. Any harm is left in st.
func (st *state) attempt(request string, author byte) (p performance) {
	p.thread = st.runAlone(request, func(th *thread) {
		th.watch = func(s step) {
			th.hear(s)
			p.steps = append(p.steps, s)
		}
		th.ask(withData(request, signedBy(author, dataSize(request))))
	})
	return p
}

// perform is attempt for a request that can do no harm, unless fs.go is wrong.
func (st *state) perform(request string, author byte) performance {
	p := st.attempt(request, author)
	if harm := cmp.Or(st.harm, st.keptLock); harm != "" {
		fail("%s", harm)
	}
	return p
}

// stepsThat returns the steps of p that have one of these verbs.
func (p performance) stepsThat(verbs ...verb) []step {
	return slices.DeleteFunc(slices.Clone(p.steps), func(s step) bool { return !slices.Contains(verbs, s.verb) })
}
