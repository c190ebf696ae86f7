//go:build checker

package main

// These are the questions about a power failure, and about a disk that is damaged.

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// A syncWatcher is a device that keeps the disk as it is before each sync, and may leave one out.
type syncWatcher struct {
	simulatedDevice
	leftOut int // counting from 1
	moments []*simulatedDisk
}

func (w *syncWatcher) Sync() error {
	w.moments = append(w.moments, w.disk.clone())
	if len(w.moments) == w.leftOut {
		return nil
	}
	return w.simulatedDevice.Sync()
}

// An outage suits a request that has so many syncs. It comes before the sync of number
// moment, or after the last, and finds so many writes at risk.
type outage struct {
	syncs, leftOut, moment, atRisk int
	words, reason                  string
}

var withoutFirstSync = outage{2, 1, 2, 2,
	"Suppose that its first sync is left out of fs.go. The power fails just before the sync that remains.",
	"Without the first sync, the commit can be stored while the block that it leads to is still garbage."}

var outages = []outage{
	withoutFirstSync, withoutFirstSync, withoutFirstSync, // it has the most to teach
	{2, 0, 1, 2, "The power fails just before its first sync.",
		"The commit is not yet written, so nothing leads to the new blocks, and mount finds them free."},
	{2, 0, 2, 1, "The power fails just before its second sync.",
		"The first sync has stored all that the commit leads to, so the change is there whole or not at all."},
	{1, 1, 2, 1, "Suppose that its sync is left out of fs.go. The power fails just after the request is answered.",
		"The disk makes sense either way, but without the sync a change can be undone after its user was told of it."},
}

const howToListCrashes = ` A write of one block is atomic, and any of the writes since the last sync may be lost. ` +
	`Which disks can be left? Give one for each set of writes that may be lost, and say which writes those are. ` +
	`Say so if the disk does not mount. Otherwise say which paths have changed, who owns them and what they hold, and which blocks are free.`

func askAboutCrash(s *setter) question {
	o := oneOf(s, outages...)
	for {
		d := s.nextDisk()
		st := d.start(nil)
		w := &syncWatcher{simulatedDevice: simulatedDevice{st.disk}, leftOut: o.leftOut}
		st.server.fs.disk.device = w
		p := st.perform(s.nextRequest(d), 'A')
		moments := append(w.moments, st.disk)
		if len(w.moments) != o.syncs || len(moments[o.moment-1].unsynced) != o.atRisk {
			continue
		}
		answer := ""
		for crashed, dropped := range moments[o.moment-1].crashStates() {
			var lost []string
			for _, write := range dropped {
				lost = append(lost, write.blockInWords())
			}
			answer += fmt.Sprintf("Lost: %s.\n%s", cmp.Or(strings.Join(lost, " and "), "no write"), d.afterMount(crashed))
		}
		text := d.picture(d.disk) + fmt.Sprintf("This request runs alone:\n    %s\n%s", p.name, o.words+howToListCrashes)
		return question{text, answer, o.reason + " Read the operation from its first write, and then the function mount."}
	}
}

// afterMount says what a user finds when a server starts on image.
func (d *smallDisk) afterMount(image *simulatedDisk) string {
	if st, _ := d.restart(image); st.harm != "" {
		return "  " + st.harm + "\n"
	}
	return d.changesIn(image) + fmt.Sprintf("  free %v\n", d.freeIn(image))
}

// A vandal damages the file victim, or its entry. It may make use of one other file.
type vandal struct {
	fs                 *fileSystem
	victim, dir, other namedInode
	free               []blockNum
}

// A damage says what is wrong, and has the requests that bring out its harm.
type damage struct {
	fault, reason string
	requests      []string
}

// Each of these returns nil if the vandal's files do not suit it.
var damages = []func(vandal) *damage{
	func(v vandal) *damage {
		shared := v.other.blocks[0]
		v.victim.blocks[len(v.victim.blocks)-1] = shared
		v.fs.writeInode(&caller{}, v.victim.inode)
		return &damage{fmt.Sprintf("Block %d is in both inode %d and inode %d.", shared, v.victim.at, v.other.at),
			"A write to one file changes the other. Read the functions claim and write.",
			[]string{"FS_WRITEBLOCK " + v.other.path + " 0", "FS_READALL " + v.victim.path}}
	},
	func(v vandal) *damage {
		v.replaceEntry(entry{v.victim.name(), v.other.at})
		return &damage{fmt.Sprintf("Both %s and %s lead to inode %d.", v.victim.path, v.other.path, v.other.at),
			"The two names are one file, so an append to one shows in the other. Read the functions claim and lookup.",
			[]string{"FS_APPEND " + v.other.path + " 512", "FS_READALL " + v.victim.path}}
	},
	func(v vandal) *damage {
		if len(v.free) == 0 || v.free[0] > slices.Min(blocksOf([]namedInode{v.victim})) {
			return nil // the create has to take the block that the entry leads to
		}
		v.replaceEntry(entry{v.victim.name(), v.free[0]})
		return &damage{fmt.Sprintf("The entry of %s leads to block %d, which is free.", v.victim.path, v.free[0]),
			"The create takes that block for its inode, so the old name leads to the new file. Read the functions claim and allocate.",
			[]string{"FS_CREATE /z f", "FS_READALL " + v.victim.path}}
	},
	func(v vandal) *damage {
		if v.other.path != v.dir.path+"/"+v.other.name() {
			return nil
		}
		v.replaceEntry(entry{v.other.name(), v.victim.at})
		return &damage{fmt.Sprintf("The name %s is twice in the directory of inode %d.", v.other.name(), v.dir.at),
			"A search stops at the first match, so one file hides the other until it is deleted. Read the functions checkEntries and search.",
			[]string{"FS_DELETE " + v.other.path, "FS_READALL " + v.other.path}}
	},
	func(v vandal) *damage {
		if v.dir.at == rootBlock {
			return nil // an entry that leads to block 0 is unused
		}
		v.replaceEntry(entry{v.victim.name(), v.dir.at})
		return &damage{fmt.Sprintf("The entry of %s leads back to its own directory, inode %d.", v.victim.path, v.dir.at),
			"Lock ordering needs a tree. This directory holds itself, so the victim's lock is the one that the delete has already. " +
				"Read the functions claim and delete.",
			[]string{"FS_READALL " + v.other.path, "FS_DELETE " + v.victim.path}}
	},
}

func (n namedInode) name() string { return n.path[strings.LastIndex(n.path, "/")+1:] }

func (v vandal) replaceEntry(e entry) {
	sl, _ := v.fs.search(&caller{}, v.dir.inode, v.victim.name())
	sl.entries[sl.index] = e
	v.fs.writeEntries(&caller{}, sl.at, sl.entries)
}

const howToTellDamage = "One thing on this disk is wrong, and mount would refuse it. What is it? Suppose that a server " +
	"is running on it even so, with the free list shown. How does each of these requests end, one after the other, " +
	"and what does a read return?"

func askAboutDamage(s *setter) question {
	inflict := oneOf(s, damages...)
	for {
		d := s.nextDisk()
		st := d.start(nil)
		v := vandal{fs: unmounted(st.disk), victim: oneOf(s, d.inodes...), other: oneOf(s, d.inodes...), free: d.freeIn(st.disk)}
		hasData := func(n namedInode) bool { return n.kind == kindFile && n.size > 0 }
		if !hasData(v.victim) || !hasData(v.other) || v.victim == v.other || v.victim.owner != v.other.owner {
			continue
		}
		v.dir = d.inodes[slices.IndexFunc(d.inodes, func(n namedInode) bool { return n.path+"/"+v.victim.name() == v.victim.path })]
		done := inflict(v)
		if done == nil {
			continue
		}
		restarted := d.boot(st.disk.settled())
		if restarted.harm == "" {
			fail("Mount accepts a damaged disk. %s", done.fault)
		}
		st.setUsed(d.freeIn(st.disk), false)
		q := question{d.picture(st.disk) + howToTellDamage, done.fault + "\nSo " + restarted.harm + "\n", done.reason}
		for _, request := range done.requests {
			p := st.attempt(v.victim.owner+": "+request, 'A')
			q.text += "\n    " + p.name
			q.answer += cmp.Or(st.harm, p.name+" "+p.ending()+".") + "\n"
		}
		return q
	}
}
