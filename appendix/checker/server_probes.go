//go:build checker

package main

// Some harm would show only later, because the server's memory is at odds with its disk.
// So a few more requests are made at the end, and a restart must not change how they end.

import (
	"cmp"
	"fmt"
	"slices"
)

type latentHarm struct {
	harm, leak string
	results    string // of all the probes, if the harm is that a restart changes one
}

// probe goes round twice, so as to see what the first round did.
func (st *state) probe() (found latentHarm) {
	const atOdds = "What the server keeps in memory is at odds with what mount finds on the disk."
	st.setUsed(st.withheld, false)
	var results []string
	for _, when := range []string{"At the end", "After a few more requests"} {
		restarted, files := st.restart(st.disk)
		if restarted.harm != "" {
			found.harm = cmp.Or(found.harm, fmt.Sprintf("%s, %s\n%s", when, restarted.harm, atOdds))
			return found
		}
		if words := st.freeLeakedBlocks(restarted); words != "" {
			if changed := differences(files, readImage(st.disk).files); changed != nil { // so the block is not to blame
				found.harm = cmp.Or(found.harm, fmt.Sprintf("%s, a restart changes %q.%s", when, changed[0], restarted.mountWrites()))
				return found
			}
			found.leak = cmp.Or(found.leak, when+", "+words)
		}
		if fault := freeListFault(&st.server.fs.free.used, &restarted.server.fs.free.used); fault != "" {
			found.harm = cmp.Or(found.harm, when+", "+fault)
			return found
		}
		if st.interrupted != "" {
			break // a disk that a crash has left gets requests of its own; see search_recovery.go
		}
		st.isProbed, restarted.isProbed = true, true
		changes := "" // the probes so far that have written
		for _, request := range st.probesFor(files) {
			got, want := st.askAlone(request), restarted.askAlone(request)
			if harm := cmp.Or(st.harm, restarted.harm); st.isUndecided || restarted.isUndecided {
				st.undecided, st.harm, st.isUndecided = cmp.Or(st.undecided, harm), "", false
				return latentHarm{leak: found.leak}
			} else if harm != "" {
				found.harm = cmp.Or(found.harm, fmt.Sprintf("%s, one more request goes wrong: %s", when, harm))
				return found
			}
			if results = append(results, got.result); got.result != want.result && found.harm == "" {
				found.harm = fmt.Sprintf("%s, these requests are made:%s\n  %s  %s\nIf the server restarts before them, the last %s.\n%s%s",
					when, changes, got.name, got.ending(), want.ending(), atOdds, got.printed())
			}
			if got.hasWritten {
				changes += "\n  " + got.name + "  " + answered
			}
		}
	}
	if found.harm != "" {
		found.results = fmt.Sprintf("%q", results)
	}
	return found
}

// probeOnce saves time, as many schedules and groups leave the same disk and memory.
func (st *state) probeOnce() (found latentHarm) {
	key := mix(st.disk.hash(), st.memory.hashOfLasting())
	if !st.cleanEnds[key] {
		found = st.probe()
		st.cleanEnds[key] = found == latentHarm{}
	}
	return found
}

// probesFor returns requests that add to each directory, and read the first few files.
func (fx *fixture) probesFor(files fileTable) []string {
	requests := []string{"FS_LIST /", createRequest(fx.ed, "z")}
	for i, path := range files.paths() {
		as := files[path].owner + ": "
		if files[path].isDir {
			requests = append(requests, as+"FS_LIST "+path, as+"FS_CREATE "+path+"/z f")
		} else if i < 8 {
			requests = append(requests, as+"FS_READALL "+path)
		}
	}
	return slices.Concat(requests, fx.probes)
}
