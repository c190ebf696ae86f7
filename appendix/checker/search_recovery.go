//go:build checker

package main

// A disk may mount well after a crash, and yet hold a trap, such as a log that is replayed
// again. So more requests are tried on it. Their control is a disk with the same files that no
// crash has left: what goes wrong there too is a serial fault.

import (
	"cmp"
	"slices"
	"strings"
)

func (s *search) failAtCrash() {
	s.tryAfterCrashes()
	if story := s.crashStory(); story != "" {
		fail("%s", story)
	}
}

func (s *search) tryAfterCrashes() {
	for _, fx := range s.afterCrash {
		files := fx.recoveries(fx.disk)[0].files
		for _, harmOn := range []func(*fixture, fileTable) string{s.harmOfTrials, s.harmOfScripts} {
			if s.has(crashFault) {
				return
			}
			story := harmOn(fx, files)
			if story == "" {
				continue
			}
			control := *fx
			control.disk, control.prologue = fx.control, ""
			if serialStory := harmOn(&control, files); serialStory != "" {
				s.found(serialFault, saying(serialStory))
			} else {
				s.found(crashFault, saying(story))
			}
		}
	}
}

// harmOfTrials is for a disk that mount has had to mend, since the mending must last through another crash.
func (s *search) harmOfTrials(fx *fixture, files fileTable) (story string) {
	if fx.isAwkward || fx.prologue != "" && !fx.recoveries(fx.disk)[0].changedDisk {
		return ""
	}
	var groups [][]string
	again := operationOf(fx.interrupted).afterRecovery
	for _, path := range files.paths() {
		as := files[path].owner + ": "
		groups = append(groups, []string{as + "FS_DELETE " + path})
		if again != "" && !files[path].isDir {
			groups = append(groups, []string{as + strings.ReplaceAll(again, "PATH", path)})
		}
	}
	after := newSearch(s.lab)
	after.onFault = func(fault faultName, told string) {
		if slices.Contains(leaks, fault) || fault == crashFault { // these need no control
			s.found(fault, saying(told))
		} else {
			story = cmp.Or(story, told)
		}
	}
	after.run(after.newTrials(fx.start(nil).track(), groups)...)
	s.undecided = cmp.Or(s.undecided, after.undecided)
	return story
}

// harmOfScripts deletes everything. Then it starts over, but first reuses the paths of the
// request that was interrupted. It needs the model, and so a lab.
func (s *search) harmOfScripts(fx *fixture, files fileTable) (story string) {
	if s.lab.workloads == nil {
		return ""
	}
	interrupted, m := parseCall(fx.interrupted), &model{fx.ed, files}
	var reuse []string
	for _, arg := range interrupted.args {
		if strings.HasPrefix(arg, "/") {
			reuse = append(reuse, interrupted.user+": FS_CREATE "+arg+" f")
			m.step(reuse[len(reuse)-1], nil)
		}
	}
	run := scriptRun{fx: fx, invariant: s.lab.invariant}
	for _, lines := range slices.CompactFunc([][]string{deletionOf(files), append(reuse, deletionOf(m.files)...)}, slices.Equal) {
		for _, f := range run.follow(lines).failures {
			if !slices.Contains(leaks, f.symptom) {
				return run.shrink(f).story
			}
			s.found(f.symptom, func() string { return run.shrink(f).story })
		}
	}
	return ""
}

func deletionOf(files fileTable) (requests []string) {
	for _, path := range slices.Backward(files.paths()) {
		requests = append(requests, files[path].owner+": FS_DELETE "+path)
	}
	return requests
}
