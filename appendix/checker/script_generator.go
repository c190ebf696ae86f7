//go:build checker

package main

// Random scripts find what the authors of the rules did not think of. They are seeded,
// so a verdict is the same every time.

import (
	"cmp"
	"math/rand/v2"
	"strconv"
	"strings"
)

const (
	usualRandom = `
		FS_CREATE PATH f; FS_CREATE PATH f; FS_CREATE PATH f
		FS_DELETE PATH
		FS_APPEND PATH 512; FS_APPEND PATH SIZE
		FS_READALL PATH
	`
	usualRandomInTree = "FS_CREATE PATH d; FS_WRITEBLOCK PATH 1"
)

// randomScripts returns a script for each spelling, in each edition.
func (l *lab) randomScripts() (all []script) {
	for _, ed := range editionsFor(l.randomOnly) {
		for seed, how := range spellings {
			if how.suits(ed) {
				all = append(all, newScript(ed, l.randomScript(ed, uint64(seed))).spelledWith(how))
			}
		}
	}
	return all
}

// A scriptMaker keeps a model of its own, so that most of its paths can be ones that exist.
type scriptMaker struct {
	*rand.Rand
	model *model
}

func (l *lab) randomScript(ed *edition, seed uint64) (script string) {
	maker := scriptMaker{rand.New(rand.NewPCG(seed, 2)), &model{ed, fileTable{}}}
	menu := requestsIn(usualRandom + ";" + l.random)
	if ed == tree {
		menu = append(menu, requestsIn(usualRandomInTree)...)
	}
	for range 250 {
		user := maker.pick("user1", "user1", cmp.Or(l.randomUser, "user2"))
		request := maker.fillIn(maker.pick(menu...), user)
		data := strings.Repeat("x", dataSize(request))
		maker.model.step(withData(spelledFor(ed, request), data), nil)
		script += request + ";"
		if maker.IntN(16) == 0 {
			script += "restart;"
		}
	}
	return script
}

// fillIn makes a request from a template, which may name its own user.
func (m scriptMaker) fillIn(template, user string) string {
	c := parseCall(template)
	for i, arg := range c.args {
		switch arg {
		case "NAME":
			c.args[i] = m.name()
		case "SIZE":
			unit := m.model.ed.sizeUnit
			c.args[i] = strconv.Itoa((1 + m.IntN(1100/unit)) * unit)
		case "PATH":
			path, owner := m.path(i == 0 && c.op != "FS_CREATE")
			c.args[i] = path
			if i == 0 && owner != "" && m.IntN(8) > 0 {
				user = owner
			}
		}
	}
	if strings.HasPrefix(template, c.op) {
		c.user = user
	}
	return c.String()
}

// path usually returns one that exists, if that is wanted, and otherwise a name in a
// directory that exists. The owner is that of the file or directory that it started from.
func (m scriptMaker) path(shouldExist bool) (path, owner string) {
	old := m.pick(append(m.model.files.paths(), "")...)
	file := m.model.files[old]
	switch {
	case old == "" || m.IntN(4) == 0:
		return "/" + m.name(), ""
	case shouldExist:
		return "/" + strings.TrimPrefix(old, "/"), file.owner
	case file.isDir:
		return old + "/" + m.name(), file.owner
	}
	return "/" + m.name(), file.owner
}

// name chooses among more names than fit in one block of a directory.
func (m scriptMaker) name() string {
	stem := m.pick("e", "f", "g", "h", "i", "j", "k")
	if m.model.ed == flat {
		return stem + strconv.Itoa(m.IntN(9))
	}
	return stem + m.pick("", "1")
}

func (m scriptMaker) pick(choices ...string) string { return choices[m.IntN(len(choices))] }
