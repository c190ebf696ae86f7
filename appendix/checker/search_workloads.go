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

// withAwkwardNames adds to some workloads the first of each edition again, in each spelling.
func withAwkwardNames(workloads []workload) []workload {
	all := slices.Clone(workloads)
	for _, ed := range editionsFor(nil) {
		i := slices.IndexFunc(workloads, func(w workload) bool { return w.ed == ed })
		for _, how := range spellings[1:] {
			if i >= 0 && how.suits(ed) {
				w := workloads[i]
				if w.spelling, w.others, w.triples = how, "", nil; w.modelAnswersSetup() {
					all = append(all, w)
				}
			}
		}
	}
	return all
}

// speller meets the names of the setup first, so that it spells each list of w alike.
func (w workload) speller() (_ *speller, setup []string) {
	s := w.spelling.spellerFor(w.ed, requestsIn(w.setup+";"+w.menu+";"+w.probes)...)
	s.filler = w.filler
	return s, s.lines(requestsIn(w.setup))
}

func (w workload) spelled(list string) (requests []string) {
	s, _ := w.speller()
	for _, request := range requestsIn(list) {
		requests = append(requests, s.line(request))
	}
	return requests
}

func (w workload) modelAnswersSetup() bool {
	m := &model{w.ed, fileTable{}}
	_, setup := w.speller()
	return !slices.ContainsFunc(setup, func(request string) bool {
		_, refusal := m.step(withSignedData(request)[0], nil)
		return refusal != nil
	})
}

func (w workload) singles() (groups [][]string) {
	for _, a := range w.spelled(w.menu) {
		groups = append(groups, []string{a})
	}
	return groups
}

// pairs tries an awkward spelling on only a few pairs, which saves most of the time.
func (w workload) pairs() (groups [][]string) {
	menu := w.spelled(w.menu)
	for i, a := range menu {
		partners := slices.Concat(menu[i:], requestsIn(w.others))
		if w.spelling != asWritten {
			partners = menu[i+1 : min(i+2-i%2, len(menu))] // the first with the second, the third with the fourth
		}
		for _, b := range partners {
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
