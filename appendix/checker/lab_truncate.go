//go:build checker

package main

var _ = addLab("truncate", lab{
	operations: []operation{{
		usage: "FS_TRUNCATE path",
		apply: func(m *model, c call) (string, error) {
			_, err := m.ownedFile(c.user, c.args[0])
			m.files[c.args[0]] = fileEntry{owner: c.user}
			return "", err
		},
	}},
	smokeTest: rule{script: "FS_CREATE /f f; FS_APPEND /f 512; FS_TRUNCATE /f"},
	rules: []rule{
		{name: "FS_TRUNCATE empties a file and frees its blocks", isAboutLeaks: true, script: `
			FS_CREATE /d/f f; FS_APPEND /d/f 512; FS_TRUNCATE /d/f
			FS_TRUNCATE /d/f
			FS_APPEND /d/f 63488; FS_TRUNCATE /d/f
			FS_APPEND /d/f 1024; restart; FS_TRUNCATE /d/f
			FS_TRUNCATE; FS_TRUNCATE /d/f 0; FS_DELETE /d/f
			add 40 /d/n; FS_APPEND /d/n39 1024; FS_TRUNCATE /d/n39`},
		{name: "a block that is partly full is freed too", isAboutLeaks: true, only: flat, script: `
			FS_CREATE f
			FS_APPEND f 1; FS_TRUNCATE f
			FS_APPEND f 700; FS_TRUNCATE f
			FS_APPEND f 1`},
		{name: "only the user's own file can be truncated", script: `
			FS_CREATE /f f; FS_APPEND /f 512
			user2: FS_TRUNCATE /f
			FS_TRUNCATE /g; FS_TRUNCATE /f/g
			FS_CREATE /d/h f; user2: FS_TRUNCATE /d/h
			user2: FS_CREATE /g f; user2: FS_APPEND /g 512
			FS_TRUNCATE /g; user2: FS_TRUNCATE /g`},
		{name: "a directory is refused", only: tree, script: `
			FS_TRUNCATE /d
			FS_CREATE /d/f f; FS_TRUNCATE /d
			FS_TRUNCATE /`},
		{name: "truncating needs no free block", script: `
			FS_CREATE /d/old f; FS_CREATE /d/new f; FS_APPEND /d/old 1024
			fill 0
			FS_TRUNCATE /d/old
			FS_APPEND /d/new 1024
			full: FS_APPEND /d/old 512`},
	},
	random: "FS_TRUNCATE PATH",
	workloads: []workload{
		{
			ed:     tree,
			setup:  treeSetup + "FS_APPEND /d/f 512",
			menu:   "FS_TRUNCATE /d/f; FS_TRUNCATE /d/g; FS_TRUNCATE /s/x",
			others: treeMenu,
			triples: []string{
				"FS_TRUNCATE /d/f; FS_READALL /d/f; FS_APPEND /d/g 512",
				"FS_TRUNCATE /d/f; FS_DELETE /d/f; FS_LIST /d",
			},
		},
		{ed: tree, setup: treeSetup, free: noBlocks, menu: "FS_TRUNCATE /d/f", others: treeMenu},
		{ed: flat, setup: flatSetup + "FS_APPEND f 1000", menu: "FS_TRUNCATE f; FS_TRUNCATE g", others: flatMenu},
		{ed: flat, setup: flatSetup, free: noBlocks, menu: "FS_TRUNCATE f", others: flatMenu},
	},
})
