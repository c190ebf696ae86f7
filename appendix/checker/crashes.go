//go:build checker

package main

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"unsafe"
)

// ---- Power failures --------------------------------------------------------

// A memory is a device that knows what a power failure would leave: the writes
// up to the last sync, and any subset of those since.
type memory struct {
	base     []byte // the image at the start; never changed
	synced   map[blockNum]string
	unsynced []volatileWrite
}

type volatileWrite struct {
	at             blockNum
	data, by, what string
}

func (m *memory) clone() *memory {
	return &memory{m.base, maps.Clone(m.synced), slices.Clone(m.unsynced)}
}

func (m *memory) block(at blockNum) string {
	for _, w := range slices.Backward(m.unsynced) {
		if w.at == at {
			return w.data
		}
	}
	if data, ok := m.synced[at]; ok {
		return data
	}
	return unsafe.String(&m.base[at*blockSize], blockSize)
}

func (m *memory) ReadAt(p []byte, offset int64) (int, error) {
	at := blockNum(offset / blockSize)
	if th := runningThread; th != nil {
		th.followedIO(reads, len(p), offset)
		th.read = m.block(at)
	}
	return copy(p, m.block(at)), nil
}

func (m *memory) WriteAt(p []byte, offset int64) (int, error) {
	w := volatileWrite{at: blockNum(offset / blockSize)}
	if th := runningThread; th != nil {
		th.followedIO(writes, len(p), offset)
		w.by, w.what = th.name, th.told.what
	}
	w.data = string(p)
	m.unsynced = append(m.unsynced, w)
	return len(p), nil
}

func (m *memory) Sync() error {
	if th := runningThread; th != nil {
		th.followedIO(syncs, blockSize, 0)
	}
	for _, w := range m.unsynced {
		if m.synced == nil {
			m.synced = map[blockNum]string{}
		}
		m.synced[w.at] = w.data
	}
	m.unsynced = nil
	return nil
}

// hash is a sum, so the order of writes to different blocks is not part of it.
func (m *memory) hash() (sum uint64) {
	for at, data := range m.synced {
		if data != string(m.base[at*blockSize:][:blockSize]) {
			sum += hashBoth(uint64(at), hashOf(data))
		}
	}
	for _, w := range m.unsynced {
		sum += hashOf([3]uint64{uint64(w.at), hashOf(w.data), hashOf(m.block(w.at))})
	}
	return sum
}

// settled returns the disk as a sync would leave it.
func (m *memory) settled() *memory {
	copied := m.clone()
	copied.Sync()
	return copied
}

// wrecks yields each disk that a power failure could leave, and the writes it drops.
func (m *memory) wrecks() iter.Seq2[*memory, []volatileWrite] {
	return func(yield func(*memory, []volatileWrite) bool) {
		for lost := 0; lost>>len(m.unsynced) == 0; lost++ { // bit i says whether write i is lost
			if lost == 1<<12 {
				cannotTell("%d writes are waiting for a sync, and each doubles the crashes to try.", len(m.unsynced))
			}
			wreck, dropped := &memory{base: m.base, synced: maps.Clone(m.synced)}, []volatileWrite(nil)
			for i, w := range m.unsynced {
				if lost>>i&1 == 1 {
					dropped = append(dropped, w)
				} else {
					wreck.unsynced = append(wreck.unsynced, w)
				}
			}
			if wreck.Sync(); !yield(wreck, dropped) {
				return
			}
		}
	}
}

// A storedFile is a file or directory as its user sees it.
type storedFile struct {
	owner, data string
	isDir       bool
}

type storedFiles map[string]storedFile // by path

// files decodes the image without the server's help. It also returns the blocks
// that the root leads to.
func (m *memory) files() (found storedFiles, reached *[diskBlocks]bool, err error) {
	found, reached = storedFiles{}, new([diskBlocks]bool)
	isTree, path := m.block(0)[:2] == "d\x00", ""
	word := func(s string) int { return int(binary.LittleEndian.Uint32([]byte(s[:4]))) }
	name := func(s string) string { return s[:strings.IndexByte(s+"\x00", 0)] }
	fetch := func(at int) string {
		if at >= diskBlocks || reached[at] {
			err = cmp.Or(err, fmt.Errorf("%q leads to block %d, which is out of range or used twice", path, at))
			return string(make([]byte, blockSize))
		}
		reached[at] = true
		return m.block(blockNum(at))
	}
	var visit func(here string, at int)
	visit = func(here string, at int) {
		path = here
		inode, data := fetch(at), []byte(nil)
		file, size, entrySize, slash := storedFile{owner: name(inode[:12]), isDir: at == 0}, word(inode[12:]), 16, ""
		if isTree {
			file, size, entrySize, slash = storedFile{owner: name(inode[1:12]), isDir: inode[0] == 'd'}, size*512, 64, "/"
		}
		for i := 0; i*512 < size && i < 124; i++ {
			data = append(data, fetch(word(inode[16+4*i:]))[:min(512, size-i*512)]...)
		}
		for rest := string(data); file.isDir && len(rest) >= entrySize; rest = rest[entrySize:] {
			if child := word(rest[entrySize-4:]); child != 0 {
				visit(here+slash+name(rest[:entrySize-4]), child)
			}
		}
		if _, twice := found[here]; twice {
			err = cmp.Or(err, fmt.Errorf("%q is there twice", here))
		} else if !file.isDir {
			file.data = string(data)
		}
		found[here] = file
	}
	visit("", 0)
	delete(found, "")
	return found, reached, err
}

// The last four blocks are for the move lab, to use as it likes.
const firstLabBlock = diskBlocks - 4

// freeListFault compares a free list with the blocks that the root leads to.
func freeListFault(used, reached *[diskBlocks]bool) string {
	if *used == *reached {
		return ""
	}
	for at := range diskBlocks {
		if used[at] && !reached[at] && at < firstLabBlock {
			return fmt.Sprintf("block %d has leaked: nothing leads to it, but it is not on the free list.", at)
		} else if !used[at] && reached[at] {
			return fmt.Sprintf("block %d is on the free list, but the root still leads to it.", at)
		}
	}
	return ""
}

// restart mounts a copy of disk, and returns the new server and its files.
func (sc *scene) restart(disk *memory) (*world, storedFiles) {
	w := sc.boot(disk.settled())
	if w.harm != "" {
		return w, nil
	}
	files, reached, err := w.disk.files()
	if err != nil {
		w.harm = fmt.Sprintf("the image mounts, but is damaged: %v.", err)
	} else if fault := freeListFault(&w.s.fs.free.used, reached); fault != "" {
		w.harm = "mount gets the free list wrong: " + fault
	}
	return w, files
}

// A restartResult is one way for a restart to turn out.
type restartResult struct {
	facts               factSheet
	harm, secondFailure string
	changedDisk         bool
}

// recoveries returns what a restart makes of a settled disk. Mount may write, so
// it goes on to each restart that follows a power failure in the middle of that.
func (sc *scene) recoveries(disk *memory) []restartResult {
	key := disk.hash()
	if sc.restarts[key] == nil {
		w, files := sc.restart(disk)
		all := []restartResult{{facts: files.facts(), harm: w.harm, changedDisk: w.disk.settled().hash() != key}}
		for _, moment := range append(w.mounting, w.disk) {
			for wreck, dropped := range moment.wrecks() {
				if wreck.hash() != key {
					again, files := sc.restart(wreck)
					all = append(all, restartResult{facts: files.facts(), harm: again.harm,
						secondFailure: ".\nA second one, while mount is recovering, " + droppedInWords(dropped)})
				}
			}
		}
		sc.restarts[key] = all
	}
	return sc.restarts[key]
}

// outcome is how the requests have ended, and what a restart would now find.
func (w *world) outcome() factSheet {
	r := w.recoveries(w.disk.settled())[0]
	if r.harm != "" {
		w.convict("At the end, " + r.harm)
	}
	return w.withResults(r.facts, "is")
}

// withResults adds to facts each thread's result, if that starts with prefix.
func (w *world) withResults(facts factSheet, prefix string) factSheet {
	facts = maps.Clone(facts)
	for _, th := range w.threads {
		if strings.HasPrefix(th.result, prefix) {
			facts[requestKey+th.name] = th.result
		}
	}
	return facts
}

// aftermath looks for harm that shows only later, when the server's memory is at
// odds with its disk. It makes more requests, and a restart must not change how
// they end. It goes round twice, so as to see what the first round did.
func (w *world) aftermath() string {
	later := &world{scene: w.scene, s: w.s, disk: w.disk}
	stopped := w.disk.clone()
	defer func() { w.disk = stopped }() // the later requests are no part of w
	for _, at := range w.withheld {
		w.s.fs.free.used[at] = false
	}
	for _, when := range []string{"At the end", "After a few more requests"} {
		restarted, files := w.restart(later.disk)
		if restarted.harm != "" {
			return fmt.Sprintf("%s, %s\n%s", when, restarted.harm, atOdds)
		}
		if fault := freeListFault(&later.s.fs.free.used, &restarted.s.fs.free.used); fault != "" {
			return when + ", " + fault
		}
		for _, request := range w.probes(files) {
			got, want := later.askAlone(request), restarted.askAlone(request)
			if harm := cmp.Or(later.harm, restarted.harm); harm != "" {
				return fmt.Sprintf("%s, one more request goes wrong: %s", when, harm)
			} else if got.result != want.result {
				return fmt.Sprintf("%s, %s %s.\nAfter a restart, it %s.\n%s", when, got.name, got.ending(), want.ending(), atOdds)
			}
		}
	}
	return ""
}

const atOdds = "What the server keeps in memory is at odds with what mount finds on the disk."

// probes are requests that add to each directory, and read the first few files.
func (sc *scene) probes(files storedFiles) []string {
	requests := []string{"FS_LIST /", createOf(sc.ed, "z")}
	for i, path := range slices.Sorted(maps.Keys(files)) {
		if as := files[path].owner + ": "; files[path].isDir {
			requests = append(requests, as+"FS_LIST "+path, as+"FS_CREATE "+path+"/z f")
		} else if i < 8 {
			requests = append(requests, as+"FS_READALL "+path)
		}
	}
	return append(requests, sc.moreProbes...)
}
