//go:build checker

package main

// After a power failure the server restarts, and mounts whichever crash state the disk
// is in. A restart also shows what the server should have in its memory.

import (
	"bytes"
	"cmp"
	"fmt"
	"log"
	"reflect"
	"strings"
	"sync"
	"unsafe"
)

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
		idle:            new([]*coroutine),
		knownRecoveries: map[uint64][]recovery{},
		crashesKept:     map[uint64]bool{},
	}
}

// boot starts a server on d.
func (fx *fixture) boot(d *simulatedDisk) *state {
	st := &state{fixture: fx, disk: d}
	th := st.runAlone("mount", func(th *thread) {
		fs, err := mount(&th.caller, &disk{device: simulatedDevice{d}})
		if err != nil {
			th.abandon("the image does not mount: %v.", err)
		}
		st.server = newServer(fs, "AES", checkerUsers, &monitor{quiet: true, log: log.Default(), out: Output})
	})
	st.mountPrints = th.printed()
	return st
}

// start returns a fresh server, with a thread for each request.
func (fx *fixture) start(requests []string) *state {
	st := fx.boot(fx.disk.clone())
	if st.harm != "" {
		fail("On a disk that has only been prepared, one request at a time: %s%s", st.harm, st.mountPrints)
	}
	st.setUsed(fx.withheld, true)
	st.addRequests(requests)
	return st
}

// recoveries returns what a restart makes of a settled disk. Mount may write, so it
// goes on to each restart that follows a power failure in the middle of that.
func (fx *fixture) recoveries(d *simulatedDisk) []recovery {
	key := d.hash()
	if known := fx.knownRecoveries[key]; known != nil {
		return known
	}
	st, files := fx.restart(d)
	first := recovery{files: files, inWords: files.inWords(), harm: st.harm, byMount: st.mountWrites() + st.mountPrints}
	first.changedDisk = st.disk.settled().hash() != key
	all := []recovery{first}
	for _, moment := range append(st.mountSyncs, st.disk) {
		for crashed, dropped := range moment.crashStates() {
			if crashed.hash() == key {
				continue
			}
			again, files := fx.restart(crashed)
			r := recovery{files: files, inWords: files.inWords(), harm: again.harm, byMount: again.mountWrites() + again.mountPrints}
			r.secondFailure = ".\nMount starts to recover. Its unsynced writes are: " + blocksInWords(moment.unsynced) +
				".\nA second power failure, while mount is recovering, " + droppedInWords(dropped)
			all = append(all, r)
		}
	}
	fx.knownRecoveries[key] = all
	return all
}

func (st *state) mountWrites() string {
	var writes []unsyncedWrite
	for _, moment := range append(st.mountSyncs, st.disk) {
		writes = append(writes, moment.unsynced...)
	}
	if writes == nil {
		return ""
	}
	return "\nOn the way there, the last mount writes " + blocksInWords(writes) + "."
}

func (w unsyncedWrite) blockInWords() string { return fmt.Sprintf("block %d (%s)", w.at, w.what) }

func blocksInWords(writes []unsyncedWrite) string {
	var blocks []string
	for _, w := range writes {
		blocks = append(blocks, w.blockInWords())
	}
	return cmp.Or(strings.Join(blocks, ", "), "nothing")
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
	first := 0
	if *(*[firstSpareBlock]bool)(used[:]) == *(*[firstSpareBlock]bool)(reached[:]) {
		first = firstSpareBlock // to compare arrays is much faster than the loop
	}
	for at := first; at < diskBlocks; at++ {
		if used[at] && !reached[at] && at < firstSpareBlock {
			return leakInWords(at)
		}
		if !used[at] && reached[at] {
			return fmt.Sprintf("block %d is on the free list, but the root still leads to it.", at)
		}
	}
	return ""
}

func powerFailure(dropped []unsyncedWrite) string {
	return "A power failure here " + droppedInWords(dropped)
}

func droppedInWords(dropped []unsyncedWrite) string {
	var parts []string
	for _, w := range dropped {
		parts = append(parts, w.by+"'s write of "+w.blockInWords())
	}
	return "drops " + cmp.Or(strings.Join(parts, " and "), "no write")
}

// setUsed changes the free list behind the back of fs.go.
func (st *state) setUsed(blocks []blockNum, used bool) {
	list := &st.server.fs.free.used
	if st.memory != nil && blocks != nil {
		_, restore := regionAt(unsafe.Pointer(list), reflect.TypeFor[bool](), diskBlocks).save()
		st.memory.undoLog = append(st.memory.undoLog, restore)
	}
	for _, at := range blocks {
		list[at] = used
	}
}

// freeLeakedBlocks frees each block that a restarted server has free, and tells of the first.
func (st *state) freeLeakedBlocks(restarted *state) string {
	used, reached := &st.server.fs.free.used, &restarted.server.fs.free.used
	if *used == *reached {
		return ""
	}
	var leaked []blockNum
	for at := range blockNum(firstSpareBlock) {
		if used[at] && !reached[at] {
			leaked = append(leaked, at)
		}
	}
	if leaked == nil {
		return ""
	}
	st.setUsed(leaked, false)
	return leakInWords(int(leaked[0]))
}

func leakInWords(at int) string {
	return fmt.Sprintf("block %d has leaked: nothing leads to it, but it is not on the free list.", at)
}
