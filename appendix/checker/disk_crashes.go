//go:build checker

package main

// The checker supplies the disk, so it knows what a power failure would leave: the
// writes up to the last sync, and any subset of those since. Each such disk is a
// crash state.

import (
	"iter"
	"maps"
	"slices"
	"unsafe"
)

// An answer may keep the last four blocks for itself, as for a log. They start as zeros.
const firstSpareBlock = diskBlocks - 4

// A simulatedDisk is a device for fs.go. Its three methods for that are in standin_device.go.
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
