//go:build checker

package main

import (
	"cmp"
	"strings"
)

// The row's request is paused in its last disk I/O while the column's runs. P
// means that they run in parallel, and w that the second waits. The tables
// follow section 6.3 of each handout.
func checkParallelism() {
	type row struct{ cells, request string }
	tables := map[*edition][]row{
		flat: {
			{"PwPPwwP", "FS_READ f 0 1"},
			{"wwPPwww", "FS_APPEND f 1"},
			{"PPPwwwP", "FS_READ g 0 1"},
			{"PPwwwww", "FS_APPEND g 1"},
			{"wwwwwww", "FS_CREATE h"},
			{"wwwwwww", "FS_DELETE f"},
			{"PPPwwwP", "FS_LIST /"}, // paused while it reads g's inode
		},
		tree: {
			{"PwwPPwPPP", "FS_READBLOCK /d/f 0"},
			{"wwwPPwPPw", "FS_WRITEBLOCK /d/f 0"},
			{"wwwPPwPPw", "FS_WRITEBLOCK /d/f 1"},
			{"PPPwPPPPw", "FS_WRITEBLOCK /d/g 0"},
			{"wwwwwwPPw", "FS_CREATE /d/h f"},
			{"wwwwwwPPw", "FS_DELETE /d/f"},
			{"PPPPPPwPP", "FS_CREATE /e/h f"},
			{"wwwwwwwww", "FS_CREATE /h f"},
			{"PPPwwwPPP", "FS_LIST /d"}, // paused while it reads g's inode
		},
	}
	for ed, preparation := range map[*edition]string{flat: flatScene, tree: treeScene} {
		sc := newScene(ed, preparation, roomyDisk)
		for _, first := range tables[ed] {
			var schedule, toLastIO []int
			for alone := sc.play(cast(first.request)); alone.canMove(0); schedule = append(schedule, 0) {
				if v := alone.threads[0].told.verb; v == reads || v == syncs {
					toLastIO = schedule
				}
				alone.threads[0].advance()
			}
			for i, second := range tables[ed] {
				w := sc.play(cast(first.request, second.request), toLastIO...)
				th := w.runAhead(1)
				if parallel := first.cells[i] == 'P'; parallel && !strings.HasPrefix(th.result, "is answered") {
					w.convict("B should run in parallel with A, but " + cmp.Or(th.ending(), "waits") + ".")
				} else if !parallel && th.result != "" {
					w.convict("B should wait for A, but runs in parallel with it.")
				}
				w.close()
			}
		}
	}
}
