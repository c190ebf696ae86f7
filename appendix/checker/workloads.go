//go:build checker

package main

// These are the workloads that labs build on, and the groups of requests that a workload stands for.

import "slices"

const flatSetup = `
	FS_CREATE f; FS_APPEND f 100
	FS_CREATE g; FS_APPEND g 512
`

const treeSetup = `
	FS_CREATE /d d
	FS_CREATE /d/f f; FS_APPEND /d/f 512
	FS_CREATE /d/g f; FS_APPEND /d/g 512
	FS_CREATE /e d
	FS_CREATE /s d; FS_CREATE /s/x f
`

// The two menus reach every commit and every lock.
const flatMenu = `
	FS_APPEND f 1; FS_APPEND f 1000; FS_APPEND g 1
	FS_READALL f; FS_READALL g
	FS_CREATE h; FS_DELETE f; FS_CREATE f
	FS_LIST /
`

const treeMenu = `
	FS_APPEND /d/f 512; FS_WRITEBLOCK /d/f 1; FS_WRITEBLOCK /d/f 0; FS_READALL /d/f
	FS_APPEND /d/g 1024
	FS_CREATE /d/h f; FS_CREATE /e/h d
	FS_DELETE /d/f; FS_DELETE /s/x; FS_DELETE /e
	FS_CREATE /h f
	FS_LIST /d
`

// ordinaryWorkloads are those of go test -run Schedules.
var ordinaryWorkloads = []workload{
	{ed: tree, setup: treeSetup, menu: treeMenu, others: "FS_READBLOCK /d/g 0"},
	{ed: tree, setup: treeSetup, free: 2, menu: treeMenu},
	{ed: flat, setup: flatSetup, menu: flatMenu},
	{ed: flat, setup: flatSetup, free: 2, menu: flatMenu},
	{ed: flat, setup: "FS_CREATE f; FS_APPEND f 100", free: 1, menu: flatMenu}, // the root shrinks and grows
	{ed: flat, free: 1, menu: "FS_CREATE f; FS_LIST /"},                        // it has no room to grow
}

func (w workload) singles() (groups [][]string) {
	for _, a := range requestsIn(w.menu) {
		groups = append(groups, []string{a})
	}
	return groups
}

func (w workload) pairs() (groups [][]string) {
	menu := requestsIn(w.menu)
	for i, a := range menu {
		for _, b := range slices.Concat(menu[i:], requestsIn(w.others)) {
			groups = append(groups, []string{a, b})
		}
	}
	return groups
}

// threes returns the workload's own triples, after every three of its menu if -triples asks.
func (w workload) threes() (groups [][]string) {
	if thisJob.Triples {
		groups = combinations(requestsIn(w.menu), 3)
	}
	for _, list := range w.triples {
		group := requestsIn(list)
		if len(group) != 3 {
			labFault("the triple %q does not hold three requests.", list)
		}
		groups = append(groups, group)
	}
	return groups
}

// combinations returns every way to choose n of the items, with repetition.
func combinations(items []string, n int) (all [][]string) {
	if n == 0 {
		return [][]string{nil}
	}
	for i, first := range items {
		for _, rest := range combinations(items[i:], n-1) {
			all = append(all, append([]string{first}, rest...))
		}
	}
	return all
}
