//go:build checker

package main

// The checker supplies the disk, so it knows what a power failure would leave: the
// writes up to the last sync, and any subset of those since. Each such disk is a
// crash state.

import (
	"iter"
	"maps"
	"runtime/debug"
	"slices"
	"unsafe"
)

// An answer may keep the last four blocks for itself, as for a log. They start as zeros.
const firstSpareBlock = diskBlocks - 4

// A simulatedDisk is a device for fs.go.
type simulatedDisk struct {
	base     []byte // the image at the start; never changed
	synced   map[blockNum]string
	unsynced []unsyncedWrite
}

type unsyncedWrite struct {
	at       blockNum
	data     string
	by, what string // for a story
}

func (d *simulatedDisk) clone() *simulatedDisk {
	return &simulatedDisk{d.base, maps.Clone(d.synced), slices.Clone(d.unsynced)}
}

func (d *simulatedDisk) block(at blockNum) string {
	for _, w := range slices.Backward(d.unsynced) {
		if w.at == at {
			return w.data
		}
	}
	if data, ok := d.synced[at]; ok {
		return data
	}
	return d.baseBlock(at)
}

func (d *simulatedDisk) baseBlock(at blockNum) string {
	return unsafe.String(&d.base[at*blockSize], blockSize) // with no copy, which is safe as base never changes
}

func (d *simulatedDisk) ReadAt(p []byte, offset int64) (int, error) {
	at := blockNum(offset / blockSize)
	if th := running; th != nil {
		th.beforeIO(reads, len(p), offset)
		if !th.isAlone() { // mount reads many blocks, and is never compared
			th.observe(hashOf(d.block(at)))
		}
	}
	return copy(p, d.block(at)), nil
}

func (d *simulatedDisk) WriteAt(p []byte, offset int64) (int, error) {
	w := unsyncedWrite{at: blockNum(offset / blockSize)}
	if th := running; th != nil {
		th.beforeIO(writes, len(p), offset)
		th.st.hasMoreAtRisk = true
		w.by, w.what = th.name, th.told.what
	}
	w.data = string(p)
	d.unsynced = append(d.unsynced, w)
	return len(p), nil
}

func (d *simulatedDisk) Sync() error {
	if th := running; th != nil {
		th.beforeIO(syncs, blockSize, 0)
		if th.st.server == nil && len(d.unsynced) > 0 {
			th.st.mountSyncs = append(th.st.mountSyncs, d.clone())
		}
	}
	d.settle()
	return nil
}

// beforeIO pauses, and then makes sure that th may use the block.
func (th *thread) beforeIO(v verb, size int, offset int64) {
	s := step{verb: v, at: blockNum(offset / blockSize), what: "no label"}
	if th.told.verb == v && th.told.at == s.at {
		s.what = th.told.what
	}
	th.pause(nextStep{})
	th.noteStep(s)
	switch server := th.st.server; {
	case size != blockSize || offset%blockSize != 0:
		cannotTell("%s %s part of a block, or several at once. Use readBlock and writeBlock.", th.name, v)
	case s.at >= diskBlocks:
		th.fail("%s %s block %d, which is past the end of the disk%s.", th.name, v, s.at, linesOfServer(debug.Stack()))
	case server != nil && v != syncs && s.at < firstSpareBlock && !server.fs.free.used[s.at]:
		th.fail("%s %s block %d, which is free: any other request may take it.", th.name, v, s.at)
	}
}

func (d *simulatedDisk) settle() {
	for _, w := range d.unsynced {
		if d.synced == nil {
			d.synced = map[blockNum]string{}
		}
		d.synced[w.at] = w.data
	}
	d.unsynced = nil
}

// settled returns a copy of the disk as a sync would leave it.
func (d *simulatedDisk) settled() *simulatedDisk {
	copied := d.clone()
	copied.settle()
	return copied
}

// hash is a sum, so the order of writes to different blocks is not part of it.
func (d *simulatedDisk) hash() (sum uint64) {
	for at, data := range d.synced {
		if data != d.baseBlock(at) {
			sum += mix(uint64(at), hashOf(data))
		}
	}
	for _, w := range d.unsynced {
		sum += hashOf([3]uint64{uint64(w.at), hashOf(w.data), hashOf(d.block(w.at))})
	}
	return sum
}

// crashStates yields each disk that a power failure could leave, and the writes that it drops.
func (d *simulatedDisk) crashStates() iter.Seq2[*simulatedDisk, []unsyncedWrite] {
	return func(yield func(*simulatedDisk, []unsyncedWrite) bool) {
		for lost := 0; lost>>len(d.unsynced) == 0; lost++ { // bit i says whether write i is lost
			if lost == 1<<12 {
				cannotTell("%d writes are waiting for a sync, and each doubles the crashes to try.", len(d.unsynced))
			}
			crashed := &simulatedDisk{base: d.base, synced: maps.Clone(d.synced)}
			var dropped []unsyncedWrite
			for i, w := range d.unsynced {
				if lost>>i&1 == 1 {
					dropped = append(dropped, w)
				} else {
					crashed.unsynced = append(crashed.unsynced, w)
				}
			}
			crashed.settle()
			if !yield(crashed, dropped) {
				return
			}
		}
	}
}
