//go:build checker

package main

func applyMove(m *model, c call) (string, error) {
	from, to := c.args[0], c.args[1]
	if _, err := m.ownedFile(c.user, from); err != nil {
		return "", err
	}
	if err := m.checkNewPath(c.user, to); err != nil {
		return "", err
	}
	m.changePath(from, to)
	return "", nil
}

var _ = addLab("move", lab{
	operations: []operation{{
		usage:         "FS_MOVE path path",
		apply:         applyMove,
		hasOwnCommit:  true,
		afterRecovery: "FS_MOVE PATH /z",
	}},
	smokeTest: rule{script: "FS_CREATE /d/f f; FS_MOVE /d/f /g"},
	rules: []rule{
		{name: "FS_MOVE gives a file a new path, and changes nothing else", only: tree, script: `
			FS_CREATE /e d; FS_CREATE /d/f f; FS_CREATE /d/g f; FS_APPEND /d/f 1024
			FS_MOVE /d/f /e/h; FS_READALL /d/f; FS_APPEND /e/h 512
			FS_MOVE /e/h /e/f; FS_MOVE /e/f /f; FS_DELETE /e
			FS_CREATE /d/c d; FS_MOVE /f /d/c/f
			restart
			FS_MOVE /d/c/f /d/f; FS_MOVE /d/g /d/c/g
			FS_MOVE /d/f /f; FS_MOVE /f /g; FS_DELETE /g
			FS_CREATE /e d; FS_CREATE /e/c d; FS_MOVE /d/c/g /e/c/g
			FS_DELETE /d/c; FS_DELETE /d`},
		{name: "the new path must be legal, must not exist, and must be in a directory that does", only: tree, script: `
			FS_CREATE /d/f f; FS_CREATE /d/g f; FS_CREATE /h f
			FS_MOVE /d/f /d/g; FS_MOVE /d/f /h; FS_MOVE /h /d/f; FS_MOVE /d/f /d/f; FS_MOVE /h /d
			FS_MOVE /d/f /no/f; FS_MOVE /d/f /h/f; FS_MOVE /d/f /d/f/x; FS_MOVE /d/f /d/g/x
			FS_MOVE /h /h/x/y
			FS_MOVE /h /; FS_MOVE /h x; FS_MOVE /h /d/
			FS_MOVE /h /<tab>; FS_MOVE /h /<tab>b; FS_MOVE /h /a<tab>; FS_MOVE /h /a<tab>b
			FS_MOVE /h /<byte>a<byte>; FS_MOVE /<byte>a<byte> /h
			FS_MOVE /h; FS_MOVE /h /x /y
			FS_MOVE /h /<60>; FS_MOVE /h /d/<59>`},
		{name: "a directory is refused", only: tree, script: `
			FS_CREATE /e d; FS_MOVE /e /d/e; FS_MOVE /e /f
			FS_MOVE /d /d/d; FS_MOVE / /d/r
			FS_CREATE /d/c d; FS_MOVE /d /d/c/d; FS_MOVE /d/c /c`},
		{name: "the file and both directories must be the user's", only: tree, script: `
			FS_CREATE /f f; FS_CREATE /d/g f
			user2: FS_CREATE /u d; user2: FS_CREATE /u/c d; user2: FS_CREATE /v f
			user2: FS_MOVE /f /g; user2: FS_MOVE /f /u/f; user2: FS_MOVE /d/g /u/g
			FS_MOVE /f /u/f; FS_MOVE /d/g /u/c/g; FS_MOVE /f /v
			FS_MOVE /f/x /f/y; FS_MOVE /f/x /x; FS_MOVE /no /x; FS_MOVE /no/f /x
			user2: FS_MOVE /v /u/v`},
		{name: "directories may have several blocks, and they grow and shrink", only: tree, script: `
			FS_CREATE /e d; add 8 /e/n; add 17 /d/n
			FS_MOVE /d/n16 /e/n7; FS_MOVE /d/n16 /e/a
			FS_MOVE /d/n0 /d/a; FS_MOVE /e/a /d/b; FS_MOVE /e/n0 /e/b
			FS_DELETE /d/n1; FS_MOVE /d/n2 /d/n15; FS_MOVE /d/b /d/c; FS_MOVE /d/n9 /d/e
			add 6 /n; FS_MOVE /d/n3 /a; FS_MOVE /a /e/a`},
		{name: "a block that holds a log is never given to a file", only: tree, script: `
			FS_CREATE /d/f f; FS_CREATE /d/g f; FS_MOVE /d/f /f
			restart; fill 0; may: FS_MOVE /f /d/f
			restart; may: FS_MOVE /d/g /d/h`,
			flatScript: "fill 0; restart"},
		{name: "the name in an unused entry means nothing", only: tree, script: `
			FS_CREATE /d/f f; stale x
			FS_MOVE /x /y; FS_MOVE /d/f /x`},
		{name: "a move needs no free block, unless a directory has to grow", only: tree, script: `
			FS_CREATE /e d; FS_CREATE /s d; FS_CREATE /s/x f; add 3 /d/n
			fill 0
			full: FS_MOVE /d/n0 /e/f
			FS_MOVE /d/n0 /s/f; FS_MOVE /d/n1 /d/f
			may: FS_MOVE /s/x /e/x
			FS_DELETE /d/n2; FS_MOVE /s/f /e/f
			restart; FS_MOVE /e/f /d/g`},
		{name: "a flat image works as before, and refuses a move or renames", only: flat, script: `
			FS_CREATE f; FS_APPEND f 700
			may: FS_MOVE f g
			restart; FS_CREATE h; FS_DELETE d`},
		{name: "a full directory is refused, but only if it has no unused entry", only: tree, script: `
			add 992 /d/n; FS_CREATE /f f
			full: FS_MOVE /f /d/f
			may: FS_MOVE /d/n0 /d/a
			FS_MOVE /d/n1 /g; FS_MOVE /f /d/f`},
	},
	random:     "FS_MOVE PATH PATH; FS_MOVE PATH PATH; FS_MOVE PATH PATH",
	randomOnly: tree,
	workloads: []workload{
		{
			ed:    tree,
			setup: moveSetup,
			menu: `
				FS_MOVE /d/f /s/f; FS_MOVE /s/x /d/x; FS_MOVE /d/f /e/x; FS_MOVE /s/x /e/x
				FS_MOVE /d/f /d/c/f; FS_MOVE /d/c/y /d/y; FS_MOVE /d/f /d/h
				FS_MOVE /r /d/c/r; FS_MOVE /d/f /h`,
			others: `
				FS_APPEND /d/f 512; FS_CREATE /d/h f; FS_CREATE /e/x f; FS_CREATE /h f
				FS_DELETE /d/f; FS_DELETE /s/x; FS_DELETE /s; FS_DELETE /e; FS_DELETE /d/c; FS_DELETE /d
				FS_LIST /d`,
			triples: []string{
				"FS_MOVE /d/f /s/f; FS_LIST /d; FS_CREATE /h f",
				"FS_MOVE /s/x /d/x; FS_READALL /s/x; FS_READALL /d/x",
				"FS_MOVE /d/f /s/f; FS_READALL /d/f; FS_APPEND /s/f 512",
			},
		},
		{ // Only one of two requests can have the last block.
			ed:     tree,
			setup:  moveSetup,
			free:   1,
			menu:   "FS_MOVE /d/f /e/f",
			others: "FS_APPEND /d/f 512; FS_CREATE /s/h f",
		},
		{ // Requests are already inside a directory that is two below where the paths part.
			ed:     tree,
			setup:  "FS_CREATE /d d; FS_CREATE /d/c d; FS_CREATE /d/c/y f",
			menu:   "FS_MOVE /d/c/y /y",
			others: "FS_LIST /d/c; FS_READALL /d/c/y; FS_CREATE /d/c/h f",
		},
		{ // The root has to grow.
			ed:    tree,
			setup: "FS_CREATE /d d; FS_CREATE /d/f f;" + createMany(tree, 7, "n"),
			menu:  "FS_MOVE /d/f /f; FS_MOVE /n0 /h",
		},
		{ // The root shrinks.
			ed:    tree,
			setup: "FS_CREATE /d d;" + createMany(tree, 8, "n") + "FS_DELETE /n1",
			menu:  "FS_MOVE /n7 /d/f; FS_MOVE /n7 /h",
		},
		{ // The old path is used again at once.
			ed: tree,
			setup: `
				FS_CREATE /s d; FS_CREATE /d d
				FS_CREATE /d/f f; FS_CREATE /d/g f; FS_APPEND /d/g 512; FS_CREATE /s/x f`,
			menu:   "FS_MOVE /d/f /s/f",
			others: "FS_MOVE /d/g /d/f; FS_MOVE /s/x /d/f; FS_MOVE /s/f /d/f; FS_CREATE /d/f f; FS_DELETE /s/f",
		},
		{ // Two moves have no directory in common, so one crash can interrupt both.
			ed: tree,
			setup: `
				FS_CREATE /a d; FS_CREATE /a/f f; FS_CREATE /a/c d; FS_CREATE /a/c/x f
				FS_CREATE /b d; FS_CREATE /b/f f; FS_CREATE /b/c d; FS_CREATE /b/c/x f`,
			menu: "FS_MOVE /a/f /a/c/f; FS_MOVE /b/f /b/c/f",
		},
		{ // Names are as long as can be, and block numbers do not fit in a byte.
			ed: tree,
			setup: spelledOut(`
				FS_CREATE /p f; FS_APPEND /p 63488
				FS_CREATE /q f; FS_APPEND /q 63488
				FS_CREATE /r f; FS_APPEND /r 63488
				FS_CREATE /<58>a d; FS_CREATE /<58>b d
				FS_CREATE /<58>a/<58>f f; FS_CREATE /<58>a/g f; FS_CREATE /<58>b/<58>x f
				FS_DELETE /p; FS_DELETE /q; FS_DELETE /r`),
			menu: spelledOut("FS_MOVE /<58>a/<58>f /<58>b/<58>g; FS_MOVE /<58>b/<58>x /<58>a/<58>x"),
		},
	},
})

// Here /d/c has a lower inode than /d, so locking in order of number can deadlock.
const moveSetup = `
	FS_CREATE /r f; FS_CREATE /d d; FS_DELETE /r
	FS_CREATE /d/c d; FS_CREATE /d/c/y f
	FS_CREATE /d/f f; FS_APPEND /d/f 512
	FS_CREATE /e d
	FS_CREATE /s d; FS_CREATE /s/x f
	FS_CREATE /r f
`
