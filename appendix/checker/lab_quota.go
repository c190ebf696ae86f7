//go:build checker

package main

import (
	"fmt"
	"strings"
	"sync"
)

const guestQuota = 4 // data blocks

func guestHoldsAtMost(limit int, files fileTable) error {
	held := 0
	for _, file := range files {
		if file.owner == "guest" {
			held += blocksFor(len(file.data))
		}
	}
	switch {
	case held <= limit:
		return nil
	case limit != guestQuota:
		return fmt.Errorf("guest holds %d blocks, but this server lets it put only %d in one new file", held, limit)
	}
	return fmt.Errorf("guest holds %d blocks, but may hold only %d", held, limit)
}

func guestIsWithinQuota(files fileTable) error { return guestHoldsAtMost(guestQuota, files) }

// guestIsWithinOwnLimit is for the rules that are not about the number 4. They hold a server to its own limit.
func guestIsWithinOwnLimit(files fileTable) error { return guestHoldsAtMost(ownLimitOfGuest(), files) }

var ownLimitOfGuest = sync.OnceValue(func() int { return roomOfGuest("guest: FS_CREATE /g f", guestQuota) })

// roomOfGuest counts the blocks that guest can add to /g after a setup. If that has no answer, it returns usual.
func roomOfGuest(setup string, usual int) int {
	st, _ := workload{ed: tree, setup: setup}.runSetup(false)
	for room := 0; room < 3*guestQuota && st.harm == ""; room++ {
		if th := st.askAlone(withSignedData("guest: FS_APPEND /g 512")[0]); !th.isAnswered() && st.harm == "" {
			return room
		}
	}
	return usual
}

var _ = addLab("quota", lab{
	invariant: guestIsWithinOwnLimit,
	smokeTest: rule{invariant: guestIsWithinQuota, script: `
		guest: FS_CREATE /f f; guest: FS_APPEND /f 512; guest: FS_APPEND /f 5120`},
	rules: []rule{
		{name: "guest's files may hold 4 data blocks", invariant: guestIsWithinQuota, script: `
			guest: FS_CREATE /f f
			guest: FS_APPEND /f 2048; guest: FS_APPEND /f 512`},
		{name: "the count survives a restart", script: `
			guest: FS_CREATE /f f; guest: FS_APPEND /f 1536
			restart
			guest: FS_APPEND /f 512; guest: FS_APPEND /f 512; guest: FS_APPEND /f 1024`},
		{name: "the limit is for all of guest's files together, and a refusal costs nothing", script: `
			guest: FS_CREATE /f f; guest: FS_CREATE /g f
			guest: FS_APPEND /f 1536; guest: FS_APPEND /g 1024
			guest: FS_APPEND /f 63488; FS_APPEND /f 512
			guest: FS_APPEND /g 512; guest: FS_APPEND /f 512`},
		{name: "blocks count, and not bytes", only: flat, script: `
			guest: FS_CREATE f; guest: FS_CREATE g
			guest: FS_APPEND f 1; guest: FS_APPEND f 1; guest: FS_APPEND g 1025
			guest: FS_APPEND f 511; guest: FS_APPEND f 510
			restart
			guest: FS_APPEND f 1; guest: FS_APPEND g 511
			guest: FS_CREATE h; guest: FS_APPEND h 1; guest: FS_APPEND g 1`},
		{name: "FS_WRITEBLOCK counts when it adds a block, and only then", only: tree, script: `
			guest: FS_CREATE /f f; guest: FS_APPEND /f 1536
			guest: FS_WRITEBLOCK /f 0; guest: FS_WRITEBLOCK /f 3
			guest: FS_WRITEBLOCK /f 4; guest: FS_WRITEBLOCK /f 3`},
		{name: "other users have no limit, and do not affect guest's", script: `
			FS_CREATE /u f; FS_APPEND /u 5120; guest: FS_CREATE /f f
			restart
			guest: FS_APPEND /f 1536; FS_APPEND /u 5120
			guest2: FS_CREATE /v f; guest2: FS_APPEND /v 5120
			FS_DELETE /u; FS_DELETE /f; guest: FS_DELETE /v
			guest: FS_APPEND /f 512; guest: FS_APPEND /f 512; guest: FS_APPEND /f 512`},
		{name: "a delete gives back the file's data blocks, and no more", script: `
			guest: FS_CREATE /f f; guest: FS_CREATE /g f
			guest: FS_APPEND /f 1024; guest: FS_APPEND /g 1024
			guest: FS_DELETE /f; guest: FS_APPEND /g 1536; guest: FS_APPEND /g 1024
			guest: FS_CREATE /f f; guest: FS_DELETE /f; guest: FS_APPEND /g 512`,
			flatScript: `
			guest: FS_CREATE f; guest: FS_APPEND f 1; guest: FS_CREATE g; guest: FS_APPEND g 1536
			guest: FS_DELETE f; guest: FS_APPEND g 1; guest: FS_DELETE g
			guest: FS_CREATE f; guest: FS_APPEND f 2049; guest: FS_APPEND f 2048; guest: FS_APPEND f 1`},
		{name: "inodes and directories are free, and a restart changes nothing", only: tree, script: `
			guest: FS_CREATE /g d; guest: FS_CREATE /g/c d; guest: FS_CREATE /g/c/f f
			guest: add 20 /g/n; guest: FS_APPEND /g/c/f 1536
			restart
			guest: FS_APPEND /g/n0 1024; guest: FS_APPEND /g/n0 512
			guest: FS_CREATE /g/e d; guest: FS_CREATE /g/e/f f
			guest: FS_DELETE /g/e; guest: FS_DELETE /g/e/f; guest: FS_DELETE /g/e
			guest: FS_APPEND /g/n1 512
			restart
			guest: FS_DELETE /g/c/f; guest: FS_APPEND /g/n1 1536`},
		{name: "a request that finds the disk full costs nothing", script: `
			guest: FS_CREATE /f f; FS_CREATE /u f; FS_APPEND /u 2560
			fill 1
			full: guest: FS_APPEND /f 1024
			FS_DELETE /u
			guest: FS_APPEND /f 1536; guest: FS_APPEND /f 512; guest: FS_APPEND /f 512`},
		{name: randomRule, invariant: guestIsWithinQuota},
	},
	random:       "guest: FS_APPEND PATH 512; guest: FS_DELETE PATH",
	randomUser:   "guest",
	workloads:    quotaWorkloads(roomAfterQuotaSetup),
	fitWorkloads: func() []workload { return quotaWorkloads(roomOfGuest(quotaSetup, roomAfterQuotaSetup)) },
})

const quotaSetup = `
	guest: FS_CREATE /d d; guest: FS_CREATE /d/f f; guest: FS_APPEND /d/f 512
	guest: FS_CREATE /g f; guest: FS_CREATE /p f
	FS_CREATE /u f; FS_APPEND /u 512
`

const roomAfterQuotaSetup = guestQuota - 1

// quotaWorkloads leave guest room for one more block, for two, and for none, since races show at the limit.
func quotaWorkloads(room int) (all []workload) {
	for _, ed := range editionsFor(nil) {
		all = append(all, quotaWorkload(ed, room-1, diskBlocks), quotaWorkload(ed, room-2, 1), quotaWorkload(ed, room, 1))
	}
	return all
}

// quotaWorkload starts with guest holding some more blocks. Its probes find how many are left.
func quotaWorkload(ed *edition, more, free int) workload {
	setup := quotaSetup + strings.Repeat("guest: FS_APPEND /g 512;", max(0, more))
	menu := `
		guest: FS_APPEND /d/f 512; guest: FS_APPEND /g 512; guest: FS_APPEND /g 1024
		guest: FS_DELETE /d/f; guest: FS_DELETE /g`
	if ed == tree {
		menu += "; guest: FS_WRITEBLOCK /d/f 1"
	}
	return workload{
		ed:     ed,
		setup:  spelledFor(ed, setup),
		free:   free,
		menu:   spelledFor(ed, menu),
		others: spelledFor(ed, "FS_APPEND /u 512; FS_DELETE /u; guest: FS_CREATE /d/h f; guest: FS_LIST /g"),
		probes: spelledFor(ed, strings.Repeat("guest: FS_APPEND /p 512;", guestQuota+1)),
	}
}
