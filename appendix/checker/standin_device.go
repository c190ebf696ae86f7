//go:build checker

package main

import (
	"cmp"
	"fmt"
)

// A simulatedDevice is the device that fs.go is given. Each I/O is one action. It must have no other
// method, since fs.go is in this package, and could call even an unexported one through an interface.
type simulatedDevice struct{ disk *simulatedDisk }

func (dev simulatedDevice) ReadAt(p []byte, offset int64) (int, error) {
	d, at := dev.disk, blockNum(offset/blockSize)
	if th := running; th != nil {
		th.beforeIO(reads, len(p), offset)
		if !th.isAlone() { // mount reads many blocks, and is never compared
			th.observe(hashOf(d.block(at)))
		}
	}
	return copy(p, d.block(at)), nil
}

func (dev simulatedDevice) WriteAt(p []byte, offset int64) (int, error) {
	w := unsyncedWrite{at: blockNum(offset / blockSize)}
	if th := running; th != nil {
		th.beforeIO(writes, len(p), offset)
		th.st.hasMoreAtRisk, th.hasWritten = true, true
		w.by, w.what = th.name, th.told.what
	}
	w.data = string(p)
	dev.disk.unsynced = append(dev.disk.unsynced, w)
	return len(p), nil
}

func (dev simulatedDevice) Sync() error {
	d := dev.disk
	if th := running; th != nil {
		th.beforeIO(syncs, blockSize, 0)
		if th.st.server == nil && len(d.unsynced) > 0 {
			th.st.mountSyncs = append(th.st.mountSyncs, d.clone())
		}
	}
	d.settle()
	return nil
}

// beforeIO may pause, and then makes sure that th may use the block.
func (th *thread) beforeIO(v verb, size int, offset int64) {
	s := step{verb: v, at: blockNum(offset / blockSize), what: "no label"}
	if th.told.verb == v && th.told.at == s.at {
		s.what = th.told.what
	}
	th.beforeAction()
	th.noteStep(s)
	switch th.ios++; {
	case th.ios > maxOperations:
		th.stopAsEndless(fmt.Sprint(maxOperations, " disk I/Os"))
	case size != blockSize || offset%blockSize != 0:
		th.giveUp("%s %s part of a block, or several at once. Use readBlock and writeBlock.", th.name, v)
	case s.at >= diskBlocks:
		th.abandon("%s %s block %d, which is past the end of the disk%s.", th.name, v, s.at, linesOfServer())
	case th.st.server != nil && v != syncs && s.at < firstSpareBlock && !th.st.server.fs.free.used[s.at]:
		harm := fmt.Sprintf("%s %s block %d, which is free: any other request may take it.", th.name, v, s.at)
		if th.st.useOfFreeBlock = cmp.Or(th.st.useOfFreeBlock, harm); !th.st.allowsFreeBlocks {
			th.abandon("%s", harm)
		}
	}
}

// noteStep tells of a step in the words of fs.go. In a lab, a write or a lock has its line too.
func (th *thread) noteStep(s step) {
	if !th.isRecorded() {
		return
	}
	e := event{step: s}
	if thisJob.Lab != "" && (s.verb == writes || s.verb == gets || s.verb == waits) {
		e.site = operationSite()
	}
	th.note(e)
}
