//go:build checker

package main

// This file has fs.go make the disk that a workload describes.

import (
	"bytes"
	"cmp"
)

const whilePreparing = "While preparing a disk, one request at a time: "

// runSetup makes the requests of a setup on an empty disk. It goes on after a refusal, and tells of the first.
func (w workload) runSetup(followsOwnLock bool) (st *state, refusal string) {
	fx := emptyFixture(w.ed)
	fx.followsOwnLock = followsOwnLock
	st = fx.boot(fx.disk.clone())
	_, setup := w.speller()
	for _, request := range setup {
		if st.harm != "" {
			break
		}
		th := st.askAlone(withData(request, signedBy(authorOf(request), dataSize(request))))
		if st.harm != "" {
			st.harm += th.printed()
		} else if th.reason != nil {
			refusal = cmp.Or(refusal, whilePreparing+th.name+" "+th.ending()+"."+th.printed())
		}
	}
	return st, refusal
}

// prepare returns a server on the disk of a workload, or nil if fs.go cannot make one.
// It calls found for whatever goes wrong on the way.
func (w workload) prepare(followsOwnLock bool, found func(fault faultName, story string)) *state {
	maker, refusal := w.runSetup(followsOwnLock)
	if refusal != "" {
		found(serialFault, refusal)
	}
	if maker.harm != "" {
		found(serialFault, whilePreparing+maker.harm)
		return nil
	}
	fx, image := maker.fixture, bytes.Clone(garbageImage())
	for at, data := range maker.disk.settled().synced {
		copy(image[at*blockSize:], data)
	}
	fx.disk, fx.isAwkward = &simulatedDisk{base: image}, w.spelling != asWritten
	for _, probe := range w.spelled(w.probes) {
		fx.probes = append(fx.probes, withSignedData(probe)...)
	}
	latent := maker.probe()
	tell := func(fault faultName, harm string) {
		if harm != "" {
			found(fault, "Some files were made, one request at a time. "+harm)
		}
	}
	tell(keptLock, maker.keptLock)
	tell(leakedBlock, latent.leak)
	tell(serialFault, latent.harm)
	if restarted, _ := fx.restart(fx.disk); restarted.harm != "" {
		return nil
	}
	fx.leaveFree(w.freeBlocks())
	if latent.results == "" {
		return fx.start(nil)
	}

	// A restart changes how this server behaves, and could hide a race. So it is not restarted.
	st, _ := w.runSetup(followsOwnLock)
	st.fixture, *st.disk = fx, *fx.disk.clone()
	st.setUsed(fx.withheld, true)
	return st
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
