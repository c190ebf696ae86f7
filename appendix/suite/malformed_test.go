package suite

// These parts send what is nearly a request. Each is in pieces, so that one crash need not hide the rest.

import (
	"fmt"
	"strings"
	"testing"
)

// samples has a request of each kind that uses the disk. Each would succeed after prepare. The
// names are of the greatest length, and no number is 0, which a careless parser makes of anything.
func samples() []string {
	name := oldName()
	if ed == flat {
		return []string{"FS_READ " + name + " 1 2", write(name, 0, "xy"), create(newName()), remove(name)}
	}
	return []string{read(name, blockSize), write(name, blockSize, block("y")), create(newName()), remove(name)}
}

func oldName() string { return flatOrTree("", "d/") + strings.Repeat("n", ed.maxName) }

// shorterName is that of a second file, which a careless parser finds if the last character is spoiled.
func shorterName() string { return strings.TrimSuffix(oldName(), "n") }

func newName() string { return strings.Repeat("m", ed.maxName) }

// prepare makes the files that the samples need.
func (v *visitor) prepare() {
	v.rule = "A request in the handout's form is carried out."
	if ed == tree {
		v.do("FS_CREATE /d d")
	}
	v.do(create(newName()), remove(newName()))
	for _, name := range []string{oldName(), shorterName()} {
		v.do(create(name))
		v.grow(name, 0, noise[:2*blockSize])
	}
	v.hasSampleFiles = true
}

// unprepare deletes whatever is left of those files, or may have been made by a misspelled sample.
func (v *visitor) unprepare() {
	for _, name := range []string{newName(), newName()[1:], "d/" + newName(), oldName(), shorterName(), "d"} {
		v.tries(remove(name))
		delete(target.made, userPath{v.user, path(name)}) // its count may have missed a misspelled request
	}
	v.hasSampleFiles = false
}

// wantNoChange sends something that should change nothing, and looks at whatever a sample could change.
func (v *visitor) wantNoChange(send func() (s sent, isRefused bool)) {
	v.try(func() {
		if !v.hasSampleFiles {
			v.prepare()
		}
		s, isRefused := send()
		if !isRefused {
			v.unprepare()
			return
		}
		v.rule = "After a request that is refused, the files are as they were, and a right request is answered."
		for i, request := range []string{read(oldName(), blockSize), read(oldName(), 2*blockSize), remove(newName())} {
			probe, want := v.next(request), ""
			if i == 0 {
				want = v.head() + noise[blockSize:][:ed.unit]
			}
			if got := v.say(probe); got != want {
				v.report(s, fmt.Sprintf("no response. But then %v, gets %s", probe, describeResponse(got)),
					describeResponse(want)+" for that, as no file should have changed")
				v.unprepare()
				return
			}
		}
	})
}

// inPieces calls send with the index of each mistake, in a piece for each field and kind of mistake.
// Under -short, a piece has only its first mistake.
func (p *part) inPieces(prefix string, mistakes []mistake, send func(i int)) {
	isDone := map[string]bool{}
	for _, first := range mistakes {
		if isDone[first.piece] {
			continue
		}
		isDone[first.piece] = true
		p.piece(prefix+first.piece, func() {
			for i, m := range mistakes {
				if m.piece == first.piece && (m == first || !testing.Short()) {
					send(i)
				}
			}
		})
	}
}

func malformedRequests(owner *visitor) {
	for _, request := range append(samples(), "FS_SESSION") {
		op, _, _ := strings.Cut(request, " ")
		owner.inPieces(op+" ", misspellMessage(numbered(request, "1", 1)), func(i int) {
			owner.wantNoChange(func() (sent, bool) {
				v := owner.login("user1")
				target.first.sequence++ // the number would suit session 0 too, in case the server takes "x" for 0
				v.sequence = target.first.sequence
				message := numbered(request, v.session, v.sequence)
				if op == "FS_SESSION" {
					message = numbered(request, "0", v.sequence)
				}
				return v.sendMistake(message, misspellMessage(message)[i])
			})
		})
	}
}

// sendMistake sends a mistake in place of message.
func (v *visitor) sendMistake(message string, m mistake) (s sent, isRefused bool) {
	v.rule, s = m.rule, frame(v.user, m.text)
	op := fieldsOf(message).op
	if response := v.say(s); response != "" {
		switch {
		case m.mustBeRefused():
			v.report(s, excerpt(response), refusal)
		case m.rule == wide && !strings.Contains(response, " "+fieldsOf(m.text).sequence+"\x00"):
			v.report(s, excerpt(response), "no response, or one with that sequence number")
		case m.rule == wide && op != "FS_SESSION":
			v.sequence++
			v.wantSpent()
		}
		return s, false
	}
	// A server need not get as far as the numbers if the request is far too long,
	// has no NUL or a stray one, or is of no known type.
	head := fmt.Sprint(op, " ", v.session, " ", v.sequence)
	hasNumbers := strings.HasPrefix(m.text, head+" ") || strings.HasPrefix(m.text, head+"\x00")
	if hasNumbers && strings.Count(m.text, "\x00") == 1 && len(m.text) < len(message)+32 {
		v.wantSpent()
	}
	return s, true
}

// The client closes its side after each of these, since a server may wait for more before it refuses.
func malformedHeaders(v *visitor) {
	alone := func(piece string, headers ...string) {
		v.piece(piece, func() {
			v.rule = "A header is a user's name, a space, a size and a NUL, and that many bytes follow it."
			for _, header := range headers {
				v.refuses(sent{bytes: header}.thenClose())
			}
		})
	}
	alone("nonsense", "\x00", "user1\x00", "user1 password1\x00", "no\nbody\x1b 48\x00", "FS_CREATE user1 /dir d\x00")
	alone("no message", "user1 0\x00", "user1 -48\x00", "user1 64001\x00", "user1 18446744073709551664\x00")
	alone("endless", strings.Repeat("x", 32), "NO_ENCRYPT[password1      ][FS_S", strings.Repeat("x", 5000)+" 48\x00")

	header, sealed, _ := strings.Cut(frame("user1", hello).bytes, "\x00")
	mistakes := misspellLine([]string{"user", "length"}, header)
	v.inPieces("", mistakes, func(i int) {
		v.rule = "The header has the fields user and size. " + mistakes[i].rule
		if s := (sent{bytes: mistakes[i].text + "\x00" + sealed}).thenClose(); mistakes[i].mustBeRefused() {
			v.refuses(s)
		} else {
			v.roundTrip(s)
		}
	})

	v.piece("encryption", func() {
		v.rule = "A request that is not encrypted with the password of a known user is refused."
		v.refuses(withHeader("user1", noise[:48]))
		for range 2 { // in C++, to look a name up in a map can add it, with an empty password
			v.refuses(withHeader("nobody", ciphers[target.cipher]("nobody", "").seal(hello)))
		}
	})
}

func requestsCutShort(v *visitor) {
	for i, request := range append(samples(), write(oldName(), 2*blockSize, block("y"))) {
		op, _, _ := strings.Cut(request, " ")
		v.piece([]string{"read", "write", "create", "delete", "new block"}[i], func() {
			for lost, size := 1, 1; lost <= size && (lost <= 20 || !testing.Short()); lost++ {
				v.wantNoChange(func() (sent, bool) {
					v.rule = "A request that is cut short is refused, and changes nothing. This one is " + op + "."
					whole := v.next(request)
					size = len(whole.bytes) // which grows with the sequence number
					s := whole.cut(size - lost).thenClose()
					return s, v.refuses(s)
				})
			}
		})
	}
}
