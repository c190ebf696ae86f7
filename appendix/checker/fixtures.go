//go:build checker

package main

// A fixture is a prepared disk, from which a search starts.

import (
	"bytes"
	"cmp"
	"sync"
)

type fixture struct {
	ed       *edition
	disk     *simulatedDisk
	free     int
	withheld []blockNum // kept off the free list, to make the disk nearly full
	probes   []string   // see workload

	prologue    string // the story of the crash that left this disk, if one did
	interrupted string // the request that the crash interrupted

	// These are caches, by the hash of a disk.
	knownRecoveries map[uint64][]recovery
	crashesKept     map[uint64]bool
}

// garbageImage is garbage, but for the spare blocks.
var garbageImage = sync.OnceValue(func() []byte {
	image := bytes.Repeat([]byte("?"), diskBlocks*blockSize)
	clear(image[firstSpareBlock*blockSize:])
	return image
})

// emptyFixture has only an empty root.
func emptyFixture(ed *edition) *fixture {
	root := make([]byte, blockSize)
	if ed == tree {
		root[0] = 'd'
	}
	return &fixture{
		ed:              ed,
		disk:            &simulatedDisk{base: garbageImage(), synced: map[blockNum]string{rootBlock: string(root)}},
		knownRecoveries: map[uint64][]recovery{},
		crashesKept:     map[uint64]bool{},
	}
}

// newFixture makes the disk that a workload describes, by having fs.go run its setup.
func newFixture(w workload) *fixture {
	fx := emptyFixture(w.ed)
	st := fx.start(nil)
	for _, request := range requestsIn(w.setup) {
		th := st.askAlone(request + "|" + signedBy(authorOf(request), dataSize(request)))
		if st.harm != "" || th.reason != nil {
			harm := cmp.Or(st.harm, th.name+" "+th.ending()+".")
			fail("While preparing a disk, one request at a time: %s%s", harm, th.printed())
		}
	}
	if harm := st.latentHarm(); harm != "" {
		fail("Some files were made, one request at a time. %s", harm)
	}

	image := bytes.Clone(garbageImage())
	for at, data := range st.disk.settled().synced {
		copy(image[at*blockSize:], data)
	}
	fx.disk = &simulatedDisk{base: image}
	fx.leaveFree(w.freeBlocks())
	for _, probe := range requestsIn(w.probes) {
		fx.probes = append(fx.probes, withSignedData(probe)...)
	}
	return fx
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

// fixtureAfterCrash returns the fixture that a power failure in st has left.
func (st *state) fixtureAfterCrash(crashed *simulatedDisk, dropped []unsyncedWrite) *fixture {
	after := *st.fixture
	after.disk = crashed
	after.withheld = nil
	after.interrupted = st.threads[0].task
	after.prologue = st.story(pageLines()/3) + "\n" + powerFailure(dropped) + ". After the restart:\n\n"
	return &after
}

// boot starts a server on d.
func (fx *fixture) boot(d *simulatedDisk) *state {
	st := &state{fixture: fx, disk: d}
	th := st.runAlone("mount", func(th *thread) {
		fs, err := mount(&th.caller, &disk{device: d})
		if err != nil {
			th.fail("the image does not mount: %v.", err)
		}
		st.server = newServer(fs, "AES", checkerUsers, &monitor{quiet: true})
	})
	st.mountPrints = th.printed()
	return st
}

// start returns the state in which a fresh server has been given requests, and has begun none.
func (fx *fixture) start(requests []string) *state {
	st := fx.boot(fx.disk.clone())
	if st.harm != "" {
		fail("On a disk that has only been prepared, one request at a time: %s%s", st.harm, st.mountPrints)
	}
	for _, at := range fx.withheld {
		st.server.fs.free.used[at] = true
	}
	for _, request := range requests {
		st.addThread(withoutData(request), func(th *thread) { th.ask(request) })
	}
	return st
}
