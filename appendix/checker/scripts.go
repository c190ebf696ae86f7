//go:build checker

package main

// A script is a list of requests that tests one rule. They are made one at a time, of
// both fs.go and the model, which must agree on each response and on the files.
//
// A script is written for a tree, and starts with the empty directory /d. For a flat
// disk it is respelled: /d/f and /f both become f. Besides requests, it may hold directives:
//
//	restart        mount the disk again
//	add 8 /d/n     create the files /d/n0 to /d/n7
//	fill 2         fill the disk, but for 2 blocks
//	stale x        put the name x in the root's unused entries, which stay unused
//	full: REQUEST  there is no room, so this must be refused
//	may: REQUEST   this may be refused, as when there may be no room
//
// In a request, <60> is a name of 60 bytes, <0> is an empty name, and <tab> is a tab.

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const scriptPreamble = "FS_CREATE /d d;"

type scriptRun struct {
	st          *state
	model       *model
	lab         *lab
	rule        rule
	requests    int
	slips       []slipKind // those that have been charged
	transcript  []string
	noise       *rand.ChaCha8 // for the data of requests; seeded, so that runs repeat
	isSmokeTest bool
}

func editionsFor(only *edition) []*edition {
	if only != nil {
		return []*edition{only}
	}
	return []*edition{tree, flat}
}

// runScript tries a rule, and returns how many requests that took.
func (l *lab) runScript(r rule) (requests int) {
	for _, ed := range editionsFor(r.only) {
		run := l.newScriptRun(emptyFixture(ed))
		run.rule = r
		run.follow(scriptPreamble + r.script)
		requests += run.requests
	}
	return requests
}

func passScripts(requests int) { finish(finding{Status: kept, Requests: requests}) }

func (l *lab) newScriptRun(fx *fixture) *scriptRun {
	st := fx.start(nil)
	m := &model{ed: fx.ed, files: readImage(st.disk).files}
	return &scriptRun{st: st, model: m, lab: l, noise: rand.NewChaCha8([32]byte{})}
}

// runScriptsAfterCrash looks for what a crash has left behind, such as a log that is
// replayed again. It deletes everything. Then it starts over, but first reuses the
// paths of the request that was interrupted.
func (l *lab) runScriptsAfterCrash(fx *fixture) {
	interrupted, reuse := parseCall(fx.interrupted), ""
	for _, arg := range interrupted.args {
		if strings.HasPrefix(arg, "/") {
			reuse += interrupted.user + ": FS_CREATE " + arg + " f;"
		}
	}
	for _, script := range slices.Compact([]string{"", reuse}) {
		r := l.newScriptRun(fx)
		r.follow(script)
		for _, path := range slices.Backward(r.model.files.paths()) {
			r.follow(r.model.files[path].owner + ": FS_DELETE " + path)
		}
	}
}

func (r *scriptRun) follow(script string) {
	for _, line := range requestsIn(spelledFor(r.model.ed, script)) {
		r.do(line)
		if !r.isSmokeTest {
			r.compareFiles()
		}
	}
}

func (r *scriptRun) do(line string) {
	switch c := parseCall(line); directiveOf(c) {
	case "restart":
		r.log("(the server restarts)")
		r.restart()
	case "add":
		r.addFiles(c)
	case "fill":
		r.fill(lastNumber(c.args))
	case "stale":
		r.leaveStaleNames(c.args[0])
	default:
		r.ask(cutExpectation(line))
	}
}

// directiveOf returns the first word of a line that is a directive, and "" for a request.
func directiveOf(c call) string {
	arguments, isDirective := directiveArguments[c.op]
	if isDirective && len(c.args) == arguments {
		return c.op
	}
	return ""
}

var directiveArguments = map[string]int{"restart": 0, "add": 2, "fill": 1, "stale": 1}

func (r *scriptRun) log(format string, args ...any) {
	r.transcript = append(r.transcript, fmt.Sprintf(format, args...))
}

func (r *scriptRun) reject(format string, args ...any) {
	fail("%s", r.story(fmt.Sprintf(format, args...)))
}

func (r *scriptRun) chargeSlip(slip slipKind, harm string) {
	if harm != "" && !r.isSmokeTest && !slices.Contains(r.slips, slip) {
		r.slips = append(r.slips, slip)
		r.lab.chargeSlip(slip, r.rule, r.story(harm))
	}
}

func (r *scriptRun) story(harm string) string {
	const maxShown = 15
	shown := lastOf(r.transcript, maxShown)
	if len(shown) < len(r.transcript) {
		shown = slices.Concat([]string{"..."}, shown)
	}
	head := r.st.prologue
	if r.isSmokeTest {
		head = "fs.go does not have this lab's feature yet, or fails at its simplest use.\n\n"
	}
	return fmt.Sprintf("%sOn a %s disk, one request at a time:\n  %s\n\n%s", head, r.model.ed.name, strings.Join(shown, "\n  "), harm)
}

type expectation int

const (
	asModelSays expectation = iota
	mayBeRefused
	mustBeRefused
)

func cutExpectation(line string) (request string, _ expectation) {
	if request, ok := strings.CutPrefix(line, "full: "); ok {
		return request, mustBeRefused
	}
	if request, ok := strings.CutPrefix(line, "may: "); ok {
		return request, mayBeRefused
	}
	return line, asModelSays
}

var nameOfLength = regexp.MustCompile(`<\d+>`)

// spelledOut replaces <60> and <tab> with what they stand for.
func spelledOut(text string) string {
	text = strings.ReplaceAll(text, "<tab>", "\t")
	return nameOfLength.ReplaceAllStringFunc(text, func(mark string) string {
		n, _ := strconv.Atoi(strings.Trim(mark, "<>"))
		return strings.Repeat("n", n)
	})
}

// send makes a request of the server alone, and returns it with its data.
func (r *scriptRun) send(text string) (request string, th *thread) {
	data := make([]byte, dataSize(text))
	r.noise.Read(data)
	r.requests++
	request = spelledOut(text) + "|" + string(data)
	return request, r.st.askAlone(request)
}

// ask makes a request of the server and of the model, and compares their responses.
func (r *scriptRun) ask(text string, expect expectation) {
	filesBefore, writesBefore := r.model.files, r.st.server.fs.disk.written.Load()
	request, th := r.send(text)
	r.logRequest(th)
	r.chargeSlip(keptLock, r.st.keptLock)

	wantData, refusal := "", errors.New("there is no room for it")
	if expect == asModelSays || expect == mayBeRefused && th.isAnswered() {
		wantData, refusal = r.model.step(request, r.lab.invariant)
	}
	op := operationOf(request)
	_, isInForms := forms[op.name()]
	switch {
	case r.st.harm != "":
		r.reject("%s", r.st.harm)
	case refusal != nil && th.isAnswered():
		r.reject("That should be refused: %v.", refusal)
	case refusal != nil:
	case !th.isAnswered() && !isInForms:
		r.reject("fs.go does not know %s yet. It needs a line in forms, a case in operate, and an operation.", op.name())
	case !th.isAnswered():
		r.reject("That should be answered.")
	case r.isSmokeTest:
		hasWritten := r.st.server.fs.disk.written.Load() > writesBefore
		lacksChange := !hasWritten && differences(filesBefore, r.model.files) != nil
		if lacksChange || wantData != "" && th.data == "" {
			r.reject("%s is answered, but does nothing yet. It needs a case in operate, and an operation.", op.name())
		}
	case !op.accepts(th.data, wantData):
		r.reject("The data of that response should be %s.\nIt is %s.", quoteData(wantData), quoteData(th.data))
	}
}

func quoteData(data string) string { return fmt.Sprintf("%d bytes, %.60q", len(data), data) }

func (r *scriptRun) logRequest(th *thread) {
	for _, words := range th.prints {
		r.log("  (the next request %s)", words)
	}
	ending := cmp.Or(th.ending(), "does not finish")
	if th.isAnswered() {
		ending = answered // without the data
	}
	shown := strings.ReplaceAll(th.name, "\t", `\t`)
	if strings.HasSuffix(shown, " ") {
		shown += `""` // an empty argument
	}
	r.log("%s  %s", shown, ending)
}

// compareFiles checks the files that a restart would find, and the free list.
func (r *scriptRun) compareFiles() {
	restarted, got := r.mountAgain()
	if wrong := differences(got, r.model.files); wrong != nil {
		should, is := r.model.files.describe(wrong[0]), got.describe(wrong[0])
		if is == should {
			is = "that long, but has other bytes: the wrong ones were written, or a block was put to another use"
		}
		r.reject("After that and a restart, %q should be %s.\nIt is %s.", wrong[0], should, is)
	}
	if leak := r.st.freeLeakedBlocks(restarted); leak != "" {
		r.chargeSlip(leakedBlock, "After that, "+leak)
	}
	if fault := freeListFault(&r.st.server.fs.free.used, &restarted.server.fs.free.used); fault != "" {
		r.reject("After that, %s", fault)
	}
}

// mountAgain starts a second server on a copy of the disk, and returns it with its files.
func (r *scriptRun) mountAgain() (*state, fileTable) {
	restarted, files := r.st.restart(r.st.disk)
	if restarted.harm != "" {
		r.reject("After that, %s%s", restarted.harm, restarted.mountPrints)
	}
	return restarted, files
}

func (r *scriptRun) restart() { r.st, _ = r.mountAgain() }

func (r *scriptRun) addFiles(add call) {
	lines := len(r.transcript)
	requests := requestsToAdd(r.model.ed, add)
	for _, request := range requests {
		r.ask(request, asModelSays)
	}
	r.transcript = r.transcript[:lines]
	r.log("(%s creates %s0 to %[2]s%d)", add.user, add.args[1], len(requests)-1)
}

func requestsToAdd(ed *edition, add call) (requests []string) {
	n, prefix := lastNumber(add.args[:1]), strings.TrimPrefix(add.args[1], "/")
	for _, request := range requestsIn(createMany(ed, n, prefix)) {
		requests = append(requests, add.user+": "+request)
	}
	return requests
}

// fill has user1 append to files until the server refuses. It counts no blocks, since
// an answer may keep the spare ones for itself.
func (r *scriptRun) fill(leave int) {
	const bigFiles = diskBlocks / maxFileBlocks // their inodes and data would overfill the disk
	ed := r.model.ed
	r.log("(user1 fills the disk, but for %d blocks)", leave)
	grow := func(name string, blocks int) bool {
		return r.tryWhileFilling(fmt.Sprintf("FS_APPEND %s %d", rootPath(ed, name), blocks*blockSize))
	}
	for i := range bigFiles {
		r.tryWhileFilling(createRequest(ed, fmt.Sprint("fill", i)))
	}
	r.tryWhileFilling(createRequest(ed, "reserve"))
	if leave > 1 {
		grow("reserve", leave-1) // its inode is one more
	}
	for i := range bigFiles {
		for blocks := maxFileBlocks; blocks > 0; {
			if !grow(fmt.Sprint("fill", i), blocks) {
				blocks /= 2
			}
		}
	}
	if slices.Contains(readImage(r.st.disk).reached[:firstSpareBlock], false) {
		r.reject("While filling the disk, user1 is refused although blocks are free.")
	}
	if leave > 0 {
		r.tryWhileFilling("FS_DELETE " + rootPath(ed, "reserve"))
	}
}

func (r *scriptRun) tryWhileFilling(text string) (isDone bool) {
	request, th := r.send(text)
	if r.st.harm != "" {
		r.reject("While filling the disk, %s", r.st.harm)
	}
	if !th.isAnswered() {
		return false
	}
	_, refusal := r.model.step(request, nil)
	return refusal == nil
}

func (r *scriptRun) leaveStaleNames(name string) {
	r.log("(the name %s is left in the root's unused entries, as a server in C might leave it)", name)
	at := numberAt(r.st.disk.block(rootBlock)[16:])
	block := []byte(r.st.disk.block(at))
	nameSize := r.model.ed.maxName + 1
	for raw := range slices.Chunk(block, nameSize+4) {
		if numberAt(string(raw[nameSize:])) == unused {
			copy(raw[:nameSize], name+"\x00")
		}
	}
	r.st.disk.WriteAt(block, int64(at)*blockSize)
	r.restart()
}
