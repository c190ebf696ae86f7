//go:build checker

package main

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// ---- Scenes ----------------------------------------------------------------
//
// A request is written as on the wire, less its two numbers. It is user1's unless
// it says otherwise, and any data follows a bar: "user2: FS_APPEND f 2|hi".

var checkerUsers = map[string]string{"user1": "", "user2": "", "guest": "", "guest2": ""}

func splitUser(request string) (user, rest string) {
	if first, rest, _ := strings.Cut(request, " "); strings.HasSuffix(first, ":") {
		return strings.TrimSuffix(first, ":"), rest
	}
	return "user1", request
}

func withoutData(request string) string {
	text, _, _ := strings.Cut(request, "|")
	return text
}

func message(request, session string, sequence int) string {
	text, data, _ := strings.Cut(request, "|")
	op, _, _ := strings.Cut(text, " ")
	return op + " " + session + " " + strconv.Itoa(sequence) + text[len(op):] + "\x00" + data
}

// pathOf and createOf spell a request for a file in the root, in either edition.
func pathOf(ed *edition, name string) string { return map[*edition]string{tree: "/"}[ed] + name }

func createOf(ed *edition, name string) string {
	return "FS_CREATE " + pathOf(ed, name) + map[*edition]string{tree: " f"}[ed]
}

func requestsIn(list string) (requests []string) {
	for _, request := range strings.Split(list, ";") {
		if request = strings.Join(strings.Fields(request), " "); request != "" {
			requests = append(requests, request)
		}
	}
	return requests
}

// dataSize is how many bytes a request needs, if it has been given none.
func dataSize(request string) (size int) {
	_, text := splitUser(request)
	if strings.HasPrefix(text, "FS_WRITEBLOCK") && !strings.Contains(text, "|") {
		return blockSize
	} else if strings.HasPrefix(text, "FS_APPEND") {
		size, _ = strconv.Atoi(text[strings.LastIndex(text, " ")+1:])
	}
	return size
}

// Each byte of data says who wrote it: request A, B or C, or a file's first writer.
const signed = 0x80

func signedBy(author byte, size int) string {
	return strings.Repeat(string([]byte{signed | author}), size)
}

// cast gives requests the data that they need, signed A, B and C in turn.
func cast(texts ...string) (requests []string) {
	for i, text := range texts {
		requests = append(requests, text+"|"+signedBy("ABC"[i], dataSize(text)))
	}
	return requests
}

// A scene is a prepared disk.
type scene struct {
	ed         *edition
	start      *memory
	free       int
	withheld   []blockNum      // kept off the free list, to make the disk nearly full
	prologue   string          // the story of the crash that left this disk, if one did
	cutShort   string          // and the request that it interrupted
	hasSequel  map[uint64]bool // by the wreck's hash
	moreProbes []string
	restarts   map[uint64][]restartResult // remembered, by the disk's hash
}

// unusedDisk is garbage, but for an empty root and the spare blocks.
var unusedDisk = sync.OnceValue(func() []byte {
	return append(bytes.Repeat([]byte("?"), firstLabBlock*blockSize), make([]byte, 4*blockSize)...)
})

// newScene makes a disk by a list of requests, and leaves at most free blocks free.
func newScene(ed *edition, preparation string, free int) *scene {
	root := map[*edition]string{flat: "\x00", tree: "d"}[ed] + string(make([]byte, blockSize-1))
	sc := &scene{ed: ed, start: &memory{base: unusedDisk(), synced: map[blockNum]string{0: root}}, restarts: map[uint64][]restartResult{}, hasSequel: map[uint64]bool{}}
	w := sc.play(nil)
	for _, request := range requestsIn(preparation) {
		author := request[max(strings.LastIndex(request, " ")-1, 0)] // the last letter of an append's path
		if th := w.askAlone(request + "|" + signedBy(author, dataSize(request))); w.harm != "" || th.reason != nil {
			announce(false, "While preparing a disk, one request at a time: "+cmp.Or(w.harm, th.name+" "+th.ending()+"."))
		}
	}
	if harm := w.aftermath(); harm != "" {
		announce(false, "Some files were made, one request at a time. "+harm)
	}
	image := bytes.Clone(unusedDisk())
	for at, data := range w.disk.settled().synced {
		copy(image[at*blockSize:], data)
	}
	sc.start = &memory{base: image}
	for at, used := range sc.play(nil).s.fs.free.used {
		if !used && sc.free < free {
			sc.free++
		} else if !used {
			sc.withheld = append(sc.withheld, blockNum(at))
		}
	}
	return sc
}

// sequel is the scene that a power failure in w has left.
func (w *world) sequel(wreck *memory, failure string) *scene {
	w.hasSequel[wreck.hash()] = true
	return &scene{ed: w.ed, start: wreck, free: w.free, moreProbes: w.moreProbes, restarts: w.restarts,
		cutShort: withoutData(w.threads[0].request), prologue: w.story(page/3) + "\n" + failure + ". After the restart:\n\n"}
}

// boot starts a server on disk.
func (sc *scene) boot(m *memory) *world {
	w := &world{scene: sc, disk: m, history: make([]event, 0, 48)}
	w.alone(&thread{name: "mount"}, func(th *thread) {
		fs, err := mount(&th.caller, &disk{device: m})
		if err != nil {
			th.fail("the image does not mount: %v.", err)
		}
		w.s = newServer(fs, "AES", checkerUsers, &monitor{quiet: true})
	})
	return w
}

// play gives requests to a fresh server, and follows schedule.
func (sc *scene) play(requests []string, schedule ...int) *world {
	w := sc.boot(sc.start.clone())
	if w.harm != "" {
		announce(false, "On a disk that has only been prepared, one request at a time: "+w.harm)
	}
	for _, at := range sc.withheld {
		w.s.fs.free.used[at] = true
	}
	for i, request := range requests {
		w.threads = append(w.threads, &thread{w: w, name: "ABC"[i : i+1], request: request})
	}
	for _, i := range schedule {
		if w.canMove(i) { // if not, copies will notice
			w.threads[i].advance()
		}
	}
	w.schedule = schedule
	return w
}

// A trial is a disk and the requests to try on it: each of the menu alone, each
// pair of them, each beside each of the others, and the triples.
type trial struct {
	ed           *edition
	preparation  string
	free         int
	menu, others string
	triples      []string
	moreProbes   string
}

const (
	roomyDisk = diskBlocks

	flatScene = "FS_CREATE f; FS_APPEND f 100; FS_CREATE g; FS_APPEND g 512;"
	treeScene = `FS_CREATE /d d; FS_CREATE /d/f f; FS_APPEND /d/f 512; FS_CREATE /d/g f; FS_APPEND /d/g 512;
		FS_CREATE /e d; FS_CREATE /s d; FS_CREATE /s/x f;`

	// The menus reach every commit and every lock.
	flatMenu = "FS_APPEND f 1; FS_APPEND f 1000; FS_APPEND g 1; FS_READALL f; FS_READALL g; FS_CREATE h; FS_DELETE f; FS_CREATE f; FS_LIST /;"
	treeMenu = `FS_APPEND /d/f 512; FS_WRITEBLOCK /d/f 1; FS_WRITEBLOCK /d/f 0; FS_READALL /d/f; FS_APPEND /d/g 1024; FS_CREATE /d/h f;
		FS_CREATE /e/h d; FS_DELETE /d/f; FS_DELETE /s/x; FS_DELETE /e; FS_CREATE /h f; FS_LIST /d;`
)

var ordinaryTrials = []trial{
	{ed: tree, preparation: treeScene, free: roomyDisk, menu: treeMenu, others: "FS_READBLOCK /d/g 0"},
	{ed: tree, preparation: treeScene, free: 2, menu: treeMenu},
	{ed: flat, preparation: flatScene, free: roomyDisk, menu: flatMenu},
	{ed: flat, preparation: flatScene, free: 2, menu: flatMenu},
	{ed: flat, preparation: "FS_CREATE f; FS_APPEND f 100", free: 1, menu: flatMenu}, // the directory shrinks and grows
	{ed: flat, free: 1, menu: "FS_CREATE f; FS_LIST /"},                              // it has no room to grow
}

func (tr trial) singles() (groups [][]string) {
	for _, a := range requestsIn(tr.menu) {
		groups = append(groups, []string{a})
	}
	return groups
}

func (tr trial) pairs() (groups [][]string) {
	menu := requestsIn(tr.menu)
	for i, a := range menu {
		for _, b := range slices.Concat(menu[i:], requestsIn(tr.others)) {
			groups = append(groups, []string{a, b})
		}
	}
	return groups
}

// threes returns the trial's own triples, after every three of its menu if -triples asks.
func (tr trial) threes() (groups [][]string) {
	if *triplesFlag {
		menu := requestsIn(tr.menu)
		for i, a := range menu {
			for j := i; j < len(menu); j++ {
				for _, c := range menu[j:] {
					groups = append(groups, []string{a, menu[j], c})
				}
			}
		}
	}
	for _, triple := range tr.triples {
		groups = append(groups, requestsIn(triple))
	}
	return groups
}

// tryAll explores the trials, simplest groups first.
func (q *inquiry) tryAll(trials []trial) {
	var scenes []*scene
	for i, tr := range trials {
		scenes = append(scenes, newScene(tr.ed, tr.preparation, tr.free))
		for _, probe := range requestsIn(tr.moreProbes) {
			scenes[i].moreProbes = append(scenes[i].moreProbes, cast(probe)...)
		}
	}
	for _, groupsOf := range []func(trial) [][]string{trial.singles, trial.pairs, trial.threes} {
		for i, tr := range trials {
			for _, group := range groupsOf(tr) {
				q.explore(scenes[i], cast(group...))
			}
		}
	}
}

// conclude tries requests on each disk that mount has had to mend: the mending
// must last. Then it gives the verdict that was kept back, if there is one.
func (q *inquiry) conclude() {
	for _, sc := range q.sequels {
		if q.crashVerdict != "" || !sc.recoveries(sc.start)[0].changedDisk {
			continue
		}
		_, files := sc.restart(sc.start)
		for _, path := range slices.Sorted(maps.Keys(files)) {
			as := files[path].owner + ": "
			q.explore(sc, cast(as+"FS_DELETE "+path))
			if strings.Contains(sc.cutShort, "FS_MOVE ") && !files[path].isDir {
				q.explore(sc, cast(as+"FS_MOVE "+path+" /z"))
			}
		}
	}
	if q.crashVerdict != "" {
		announce(false, q.crashVerdict)
	}
}
