//go:build checker

package main

// After a power failure the server restarts, and mounts whichever crash state the
// disk is in. The files must then be what some of the requests leave, run one at a
// time, and those must include every request that was answered.

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// tryCrashes tries every power failure that could happen in st. It returns the story
// of the first that does harm.
func (s *search) tryCrashes(st *state, serials []serial) string {
	for crashed, dropped := range st.disk.crashStates() {
		for _, r := range st.recoveries(crashed) {
			harm := r.harm
			if harm == "" {
				// To a client, a refusal looks just like a crash, so only an answer promises anything.
				harm = notSerializable(st.withResults(r.files, (*thread).isAnswered), serials)
			}
			if harm != "" {
				return st.report(powerFailure(dropped) + r.secondFailure + ", and then " + harm + r.prints)
			}
		}
		if len(st.threads) == 1 && st.prologue == "" && !st.crashesKept[crashed.hash()] {
			st.crashesKept[crashed.hash()] = true
			s.afterCrash = append(s.afterCrash, st.fixtureAfterCrash(crashed, dropped))
		}
	}
	return ""
}

// A recovery is one way for a restart to turn out.
type recovery struct {
	files         outcome
	harm          string
	secondFailure string // the power failure in the middle of mount, if there was one
	prints        string
	changedDisk   bool
}

// recoveries returns what a restart makes of a settled disk. Mount may write, so it
// goes on to each restart that follows a power failure in the middle of that.
func (fx *fixture) recoveries(d *simulatedDisk) []recovery {
	key := d.hash()
	if known := fx.knownRecoveries[key]; known != nil {
		return known
	}
	st, files := fx.restart(d)
	first := recovery{files: files.inWords(), harm: st.harm, prints: st.mountPrints}
	first.changedDisk = st.disk.settled().hash() != key
	all := []recovery{first}
	for _, moment := range append(st.mountSyncs, st.disk) {
		for crashed, dropped := range moment.crashStates() {
			if crashed.hash() == key {
				continue
			}
			again, files := fx.restart(crashed)
			r := recovery{files: files.inWords(), harm: again.harm, prints: again.mountPrints}
			r.secondFailure = ".\nA second one, while mount is recovering, " + droppedInWords(dropped)
			all = append(all, r)
		}
	}
	fx.knownRecoveries[key] = all
	return all
}

// restart mounts a copy of d, and returns the new server and its files.
func (fx *fixture) restart(d *simulatedDisk) (*state, fileTable) {
	st := fx.boot(d.settled())
	if st.harm != "" {
		return st, nil
	}
	image := readImage(st.disk)
	if image.err != nil {
		st.harm = fmt.Sprintf("the image mounts, but is damaged: %v.", image.err)
	} else if fault := freeListFault(&st.server.fs.free.used, &image.reached); fault != "" {
		st.harm = "mount gets the free list wrong: " + fault
	}
	return st, image.files
}

// freeListFault compares a free list with the blocks that the root leads to.
func freeListFault(used, reached *[diskBlocks]bool) string {
	if *used == *reached {
		return ""
	}
	for at := range diskBlocks {
		if used[at] && !reached[at] && at < firstSpareBlock {
			return fmt.Sprintf("block %d has leaked: nothing leads to it, but it is not on the free list.", at)
		}
		if !used[at] && reached[at] {
			return fmt.Sprintf("block %d is on the free list, but the root still leads to it.", at)
		}
	}
	return ""
}

// tryAfterRecovery tries requests on each disk that mount has had to mend, since the
// mending must last. Any harm there is the harm of a crash.
func (s *search) tryAfterRecovery() {
	s.failOnCrash()
	after := &search{}
	for _, fx := range s.afterCrash {
		if !fx.recoveries(fx.disk)[0].changedDisk {
			continue
		}
		_, files := fx.restart(fx.disk)
		again := operationOf(fx.interrupted).afterRecovery
		for _, path := range files.paths() {
			as := files[path].owner + ": "
			after.try(fx, withSignedData(as+"FS_DELETE "+path))
			if again != "" && !files[path].isDir {
				after.try(fx, withSignedData(as+strings.ReplaceAll(again, "PATH", path)))
			}
		}
	}
	after.failOnCrash()
}

// latentHarm looks for harm that would show only later, because the server's memory
// is at odds with its disk. It makes more requests, and a restart must not change
// how they end. It goes round twice, so as to see what the first round did.
func (st *state) latentHarm() string {
	const atOdds = "What the server keeps in memory is at odds with what mount finds on the disk."
	later := &state{fixture: st.fixture, server: st.server, disk: st.disk}
	st.disk = st.disk.clone() // the server keeps the original, and the later requests change it
	for _, at := range st.withheld {
		st.server.fs.free.used[at] = false
	}
	for _, when := range []string{"At the end", "After a few more requests"} {
		restarted, files := st.restart(later.disk)
		if restarted.harm != "" {
			return fmt.Sprintf("%s, %s\n%s", when, restarted.harm, atOdds)
		}
		if fault := freeListFault(&later.server.fs.free.used, &restarted.server.fs.free.used); fault != "" {
			return when + ", " + fault
		}
		for _, request := range st.probesFor(files) {
			got, want := later.askAlone(request), restarted.askAlone(request)
			if harm := cmp.Or(later.harm, restarted.harm); harm != "" {
				return fmt.Sprintf("%s, one more request goes wrong: %s", when, harm)
			}
			if got.result != want.result {
				return fmt.Sprintf("%s, %s %s.\nAfter a restart, it %s.\n%s%s",
					when, got.name, got.ending(), want.ending(), atOdds, got.printed())
			}
		}
	}
	return ""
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
