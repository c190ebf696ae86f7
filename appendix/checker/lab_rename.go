//go:build checker

package main

import (
	"errors"
	"strings"
)

func applyRename(m *model, c call) (string, error) {
	path, newPath := c.args[0], c.args[1]
	if _, err := m.owned(c.user, path); err != nil {
		return "", err
	}
	if m.ed == tree {
		if strings.Contains(newPath, "/") {
			return "", errors.New("a name in a tree may not hold a slash")
		}
		newPath = m.parentOf(path) + "/" + newPath
	}
	if err := m.checkNewPath(c.user, newPath); err != nil {
		return "", err
	}
	m.changePath(path, newPath)
	return "", nil
}

var _ = addLab("rename", lab{
	operations: []operation{{usage: "FS_RENAME path name", apply: applyRename}},
	smokeTest:  rule{script: "FS_CREATE /f f; FS_RENAME /f g"},
	rules: []rule{
		{name: "FS_RENAME changes a name and nothing else", script: `
			FS_CREATE /d/longname f; FS_APPEND /d/longname 1024
			FS_RENAME /d/longname g
			FS_READALL /d/longname; FS_APPEND /d/g 512
			restart
			FS_RENAME /d/g longer
			FS_CREATE /d/g f; FS_RENAME /d/g h
			FS_DELETE /d/longer`},
		{name: "a directory can be renamed, with all that is in it", only: tree, script: `
			FS_CREATE /d/c d; FS_CREATE /d/c/f f
			FS_RENAME /d e; FS_RENAME /e/c e
			FS_READALL /e/e/f`},
		{name: "the name in an unused entry means nothing", script: `
			FS_CREATE /f f; stale x
			FS_RENAME /x y; FS_RENAME /f x`},
		{name: "a name is refused if it is taken, even by the file itself, and not if it is only alike", script: `
			FS_CREATE /f f; FS_CREATE /g f
			FS_RENAME /f g; FS_RENAME /g f; FS_RENAME /f f; FS_RENAME /f d
			user2: FS_CREATE /h f; FS_RENAME /f h
			FS_RENAME /f G; FS_CREATE /d/k f; FS_RENAME /d/k d`},
		{name: "only the user's own file or directory can be renamed", script: `
			FS_CREATE /f f; user2: FS_RENAME /f g; user2: FS_RENAME /d g
			FS_CREATE /d/h f; user2: FS_RENAME /d/h g
			FS_RENAME /no g; FS_RENAME /f/x g; FS_RENAME / g
			user2: FS_CREATE /u f; user2: FS_RENAME /u v`},
		{name: "an illegal name is refused, and any legal one is not", script: `
			FS_CREATE /f f
			FS_RENAME /f; FS_RENAME /f a b
			FS_RENAME /f <0>; FS_RENAME /f <60>
			FS_RENAME /f <tab>; FS_RENAME /f <tab>b; FS_RENAME /f a<tab>; FS_RENAME /f a<tab>b
			FS_RENAME /f <byte>a<byte>; FS_RENAME /<byte>a<byte> f
			FS_RENAME /f ..
			FS_RENAME /.. <11>; FS_RENAME /<11> <12>`},
		{name: "a name in a tree has up to 59 bytes, and no slash", only: tree, script: `
			FS_CREATE /f f
			FS_RENAME /f d/g; FS_RENAME /f /g; FS_RENAME /f g/
			FS_RENAME /f <59>`},
		{name: "a flat name may hold a slash", only: flat, script: `
			FS_CREATE f
			FS_RENAME f a/b; FS_RENAME a/b /`},
		{name: "a directory may have several blocks", script: `
			add 65 /d/n
			FS_RENAME /d/n0 n64; FS_RENAME /d/n64 n0
			FS_DELETE /d/n1; FS_DELETE /d/n5; FS_RENAME /d/n2 n40
			FS_RENAME /d/n40 a; FS_RENAME /d/n64 b; FS_RENAME /d/n3 c`},
		{name: "renaming needs no free block", script: `
			add 3 /d/n; fill 0
			FS_RENAME /d/n0 a; FS_RENAME /d/n2 b`},
		{name: "renaming needs no free entry", only: tree, script: `
			add 992 /d/n
			FS_RENAME /d/n500 a`},
	},
	random: "FS_RENAME PATH NAME; FS_RENAME PATH NAME",
	workloads: []workload{
		{
			ed:    tree,
			setup: treeSetup,
			menu: `
				FS_RENAME /d/f h; FS_RENAME /d/g h; FS_RENAME /d/g f
				FS_RENAME /s/x y; FS_RENAME /d h; FS_RENAME /e h`,
			others: treeMenu + "FS_DELETE /d",
			triples: []string{
				"FS_RENAME /d/f h; FS_READALL /d/f; FS_DELETE /d/h",
				"FS_RENAME /d/f h; FS_READALL /d/f; FS_APPEND /d/h 512",
				"FS_RENAME /d/f h; FS_LIST /d; FS_CREATE /h f",
			},
		},
		{ed: flat, setup: flatSetup, menu: "FS_RENAME f h; FS_RENAME g h; FS_RENAME g f", others: flatMenu},

		// In these, a directory has a second block, or has no unused entry.
		{
			ed:     tree,
			setup:  createMany(tree, 9, "n") + "FS_DELETE /n1",
			menu:   "FS_RENAME /n8 h; FS_RENAME /n0 h",
			others: "FS_RENAME /n8 n0; FS_CREATE /n8 f",
		},
		{ed: tree, setup: createMany(tree, 8, "n"), menu: "FS_RENAME /n0 h"},
		{
			ed:     flat,
			setup:  createMany(flat, 33, "n") + "FS_DELETE n1",
			menu:   "FS_RENAME n32 h; FS_RENAME n0 h",
			others: "FS_RENAME n32 n0",
		},
	},
})
