//go:build checker

package main

// One big lock would be serializable too. TestParallelIfAndOnlyIfSafe asks for more:
// a request may wait for another only if both need one inode's lock, and one of them
// needs it for writing. NOTES.md has the same table in words.

import "cmp"

// The request of a row is paused in its last disk I/O while each request of the table
// runs in turn. P means that the two run in parallel, and w that the second waits.
type parallelismRow struct{ cells, request string }

var flatParallelism = []parallelismRow{
	{"PwPPwwP", "FS_READ f 0 1"},
	{"wwPPwww", "FS_APPEND f 1"},
	{"PPPwwwP", "FS_READ g 0 1"},
	{"PPwwwww", "FS_APPEND g 1"},
	{"wwwwwww", "FS_CREATE h"},
	{"wwwwwww", "FS_DELETE f"},
	{"PPPwwwP", "FS_LIST /"}, // paused while it reads the inode of g
}

var treeParallelism = []parallelismRow{
	{"PwwPPwPPP", "FS_READBLOCK /d/f 0"},
	{"wwwPPwPPw", "FS_WRITEBLOCK /d/f 0"},
	{"wwwPPwPPw", "FS_WRITEBLOCK /d/f 1"},
	{"PPPwPPPPw", "FS_WRITEBLOCK /d/g 0"},
	{"wwwwwwPPw", "FS_CREATE /d/h f"},
	{"wwwwwwPPw", "FS_DELETE /d/f"},
	{"PPPPPPwPP", "FS_CREATE /e/h f"},
	{"wwwwwwwww", "FS_CREATE /h f"},
	{"PPPwwwPPP", "FS_LIST /d"}, // paused while it reads the inode of g
}

func checkParallelism() {
	checkTable(workload{ed: flat, setup: flatSetup}, flatParallelism)
	checkTable(workload{ed: tree, setup: treeSetup}, treeParallelism)
}

func checkTable(w workload, table []parallelismRow) {
	s := newSearch(&lab{})
	s.followsOwnLock = true
	st := s.prepare(w)
	st.pausesEverywhere = true
	for _, first := range table {
		for i, second := range table {
			st.addThreads = func() { st.addRequests(withSignedData(first.request, second.request)) }
			st.runToLastIO()
			b := st.threads[1]
			b.runAhead()
			switch isParallel := first.cells[i] == 'P'; {
			case st.isUndecided:
				cannotTell("%s", st.harm)
			case isParallel && !b.isAnswered():
				fail("%s", st.report(saying("B should run in parallel with A, but "+cmp.Or(b.ending(), "waits")+".")))
			case !isParallel && b.hasEnded():
				fail("%s", st.report(saying("B should wait for A, but runs in parallel with it.")))
			}
		}
	}
}

// runToLastIO starts an execution, and leaves its first thread paused in its last read or sync.
func (st *state) runToLastIO() {
	st.begin()
	lastIO := 0
	for th := st.threads[0]; th.canRun(); st.step(move{}) {
		if th.told.verb == reads || th.told.verb == syncs {
			lastIO = len(st.schedule)
		}
	}
	st.begin()
	st.replay(make([]move, lastIO))
}
