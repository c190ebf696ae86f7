//go:build checker

package main

import (
	"bytes"
	"cmp"
)

// newFixture makes the disk that a workload describes, by having fs.go run its setup.
// Harm is any that the setup has left for later; see latentHarm.
func newFixture(w workload, followsOwnLock bool) (fx *fixture, harm string) {
	fx = emptyFixture(w.ed)
	fx.followsOwnLock = followsOwnLock
	st := fx.start(nil)
	for _, request := range requestsIn(w.setup) {
		th := st.askAlone(request + "|" + signedBy(authorOf(request), dataSize(request)))
		if st.harm != "" || th.reason != nil {
			harm := cmp.Or(st.harm, th.name+" "+th.ending()+".")
			fail("While preparing a disk, one request at a time: %s%s", harm, th.printed())
		}
	}
	image := bytes.Clone(garbageImage())
	for at, data := range st.disk.settled().synced {
		copy(image[at*blockSize:], data)
	}

	const when = "Some files were made, one request at a time. "
	harm, leak := st.latentHarm()
	if st.keptLock != "" {
		chosenLab().chargeSlip(keptLock, rule{}, when+st.keptLock)
	}
	if leak != "" {
		chosenLab().chargeSlip(leakedBlock, rule{}, when+leak)
	}
	if harm != "" {
		harm = when + harm
	}

	fx.disk = &simulatedDisk{base: image}
	fx.leaveFree(w.freeBlocks())
	for _, probe := range requestsIn(w.probes) {
		fx.probes = append(fx.probes, withSignedData(probe)...)
	}
	return fx, harm
}

// authorOf returns the letter that signs the data of a setup request: the last of its path.
func authorOf(request string) byte {
	args := parseCall(request).args
	if len(args) == 0 {
		return 0
	}
	return args[0][len(args[0])-1]
}

// leaveFree withholds all but the lowest n free blocks.
func (fx *fixture) leaveFree(n int) {
	for at, used := range fx.start(nil).server.fs.free.used {
		switch {
		case used:
		case fx.free < n:
			fx.free++
		default:
			fx.withheld = append(fx.withheld, blockNum(at))
		}
	}
}
