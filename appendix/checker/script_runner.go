//go:build checker

package main

// This file follows one script, in fs.go and in the model, until the two disagree.

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// A symptom says in what way a request has gone wrong. Besides these and the two leaks,
// there is one for each reason that the model has to refuse a request that is answered.
type symptom = faultName

const (
	wronglyRefused symptom = "refused"
	wrongData      symptom = "wrong data"
	wrongDisk      symptom = "wrong disk"
	stopsShort     symptom = "stops"
	neverEnds      symptom = "never ends"
)

func wronglyAnswered(refusal error) symptom { return symptom("answered, despite " + placeOf(refusal)) }

// A failure is a script that goes wrong at its last line.
type failure struct {
	script
	symptom symptom
	story   string
}

type scriptRun struct {
	fx          *fixture
	invariant   func(fileTable) error
	isSmokeTest bool

	st         *state
	model      *model
	second     *state    // a server on a copy of the disk; nil if that has changed since
	onDisk     fileTable // what that finds
	done       script    // the lines so far
	requests   int
	transcript []string
	noise      *rand.ChaCha8 // for the data of requests; seeded, so that runs repeat
	failures   []failure     // the first leak of each kind, and then whatever has ended the run
}

// scriptEnded is the panic that ends a run at a failure.
type scriptEnded struct{}

// follow runs some lines on a fresh server, in a copy of r.
func (r scriptRun) follow(lines []string) (finished *scriptRun) {
	defer func() {
		if cause := recover(); cause != nil && cause != (scriptEnded{}) {
			panic(cause)
		}
	}()
	finished, r.done.ed = &r, r.fx.ed
	r.st, r.noise = r.fx.boot(r.fx.disk.clone()), rand.NewChaCha8([32]byte{})
	r.rejectAnyHarm("As the server starts, ")
	r.model = &model{ed: r.fx.ed, files: readImage(r.st.disk).files}
	for i, line := range lines {
		r.done.lines = lines[:i+1]
		r.do(line)
		r.compareFiles()
	}
	return finished
}

// failureWith returns the failure that has a symptom, or nil.
func (r *scriptRun) failureWith(s symptom) *failure {
	if i := slices.IndexFunc(r.failures, func(f failure) bool { return f.symptom == s }); i >= 0 {
		return &r.failures[i]
	}
	return nil
}

// ending returns the failure that has ended the run, or nil.
func (r *scriptRun) ending() *failure {
	if n := len(r.failures); n > 0 && !slices.Contains(leaks, r.failures[n-1].symptom) {
		return &r.failures[n-1]
	}
	return nil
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

func (r *scriptRun) log(format string, args ...any) {
	r.transcript = append(r.transcript, fmt.Sprintf(format, args...))
}

func (r *scriptRun) note(s symptom, harm string) {
	if harm != "" && r.failureWith(s) == nil {
		story := fmt.Sprintf("%sOn a %s disk, one request at a time:\n  %s\n\n%s",
			r.fx.prologue, r.fx.ed.name, cmp.Or(strings.Join(r.transcript, "\n  "), "(no request yet)"), harm)
		r.failures = append(r.failures, failure{r.done, s, story})
	}
}

func (r *scriptRun) reject(s symptom, format string, args ...any) {
	r.note(s, fmt.Sprintf(format, args...))
	panic(scriptEnded{})
}

func (r *scriptRun) rejectAnyHarm(when string) {
	if r.st.isEndless {
		r.reject(neverEnds, "%s%s", when, r.st.harm)
	} else if r.st.harm != "" {
		r.reject(stopsShort, "%s%s", when, r.st.harm)
	}
}

// send makes a request of the server alone, and returns it with its data.
func (r *scriptRun) send(text string) (request string, th *thread) {
	data := make([]byte, dataSize(text))
	r.noise.Read(data)
	r.requests++
	request = withData(spelledOut(text), string(data))
	if th = r.st.askAlone(request); th.hasWritten {
		r.second = nil
	}
	return request, th
}

var errNoRoom = refuse("there is no room for it")

// ask makes a request of the server and of the model, and compares their responses.
func (r *scriptRun) ask(text string, expect expectation) {
	filesBefore := r.model.files
	request, th := r.send(text)
	r.logRequest(th)
	r.note(keptLock, r.st.keptLock)
	r.rejectAnyHarm("")

	wantData, refusal := "", errNoRoom
	if expect == asModelSays || expect == mayBeRefused && th.isAnswered() {
		wantData, refusal = r.model.step(request, r.invariant)
	}
	op := operationOf(request)
	_, isInForms := forms[op.name()]
	switch {
	case refusal != nil && th.isAnswered():
		r.reject(wronglyAnswered(refusal), "That should be refused: %v.", refusal)
	case refusal != nil:
	case !th.isAnswered() && !isInForms:
		r.reject(wronglyRefused, "fs.go does not know %s yet. It needs a line in forms, a case in operate, and an operation.", op.name())
	case !th.isAnswered():
		r.reject(wronglyRefused, "That should be answered.")
	case r.isSmokeTest && th.data == "" && !th.hasWritten && (wantData != "" || differences(filesBefore, r.model.files) != nil):
		r.reject(wrongDisk, "%s is answered, but does nothing yet. It needs a case in operate, and an operation that writes its changes.", op.name())
	case (wantData != "" || !r.isSmokeTest) && !op.accepts(th.data, wantData):
		r.reject(wrongData, "The data of that response should be %s.\nIt is %s.", quoteData(wantData), quoteData(th.data))
	}
}

func quoteData(data string) string { return fmt.Sprintf("%s, %.60q", countOf(len(data), "byte"), data) }

func (r *scriptRun) logRequest(th *thread) {
	for _, words := range th.prints {
		r.log("  (the next request %s)", words)
	}
	ending := cmp.Or(th.ending(), "does not finish")
	if th.isAnswered() {
		ending = answered // without the data
	}
	shown := th.name
	if strings.ContainsFunc(shown, func(c rune) bool { return c < ' ' || c > '~' }) {
		quoted := strconv.QuoteToASCII(shown)
		shown = quoted[1 : len(quoted)-1]
	}
	if strings.HasSuffix(shown, " ") {
		shown += `""` // an empty argument
	}
	r.log("%s  %s", shown, ending)
}

// compareFiles checks the files that a restart would find, and the free list.
func (r *scriptRun) compareFiles() {
	r.mountAgain()
	restarted, got := r.second, r.onDisk
	if wrong := differences(got, r.model.files); wrong != nil {
		should, is := r.model.files.describe(wrong[0]), got.describe(wrong[0])
		if is == should {
			is = "that long, but has other bytes: the wrong ones were written, or a block was put to another use"
		}
		r.reject(wrongDisk, "After that and a restart, %q should be %s.\nIt is %s.", wrong[0], should, is)
	}
	if leak := r.st.freeLeakedBlocks(restarted); leak != "" {
		r.note(leakedBlock, "After that, "+leak)
	}
	if fault := freeListFault(&r.st.server.fs.free.used, &restarted.server.fs.free.used); fault != "" && !r.isSmokeTest {
		r.reject(wrongDisk, "After that, %s", fault)
	}
}

// mountAgain starts the second server, if there is none.
func (r *scriptRun) mountAgain() {
	if r.second == nil {
		r.second, r.onDisk = r.st.restart(r.st.disk)
	}
	if r.second.isEndless {
		r.reject(neverEnds, "After that and a restart, %s", r.second.harm)
	} else if r.second.harm != "" {
		r.reject(wrongDisk, "After that and a restart, %s%s", r.second.harm, r.second.mountPrints)
	}
}

// ---- Directives ------------------------------------------------------------

func (r *scriptRun) restart() {
	r.mountAgain()
	r.st, r.second = r.second, nil
}

func (r *scriptRun) addFiles(add call) {
	lines := len(r.transcript)
	for i, request := range requestsToAdd(r.model.ed, add) {
		r.ask(request, asModelSays)
		r.transcript = r.transcript[:lines]
		r.log("(%s creates %s0 to %[2]s%d)", add.user, add.args[1], i)
	}
}

// fill has user1 append to files until the server refuses. It counts no blocks, since
// an answer may keep the spare ones for itself.
func (r *scriptRun) fill(leave int) {
	const bigFiles = diskBlocks / maxFileBlocks // their inodes and data would overfill the disk
	ed := r.model.ed
	r.log("(user1 fills the disk, but for %s)", countOf(leave, "block"))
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
		r.reject(wronglyRefused, "While filling the disk, user1 is refused although blocks are free.")
	}
	if leave > 0 {
		r.tryWhileFilling("FS_DELETE " + rootPath(ed, "reserve"))
	}
}

func (r *scriptRun) tryWhileFilling(text string) (isDone bool) {
	request, th := r.send(text)
	r.rejectAnyHarm("While filling the disk, ")
	if !th.isAnswered() {
		return false
	}
	_, refusal := r.model.step(request, nil)
	return refusal == nil
}

func (r *scriptRun) leaveStaleNames(name string) {
	r.log("(the name %s is left in the root's unused entries, as a server in C might leave it)", name)
	if len(r.model.files) == 0 {
		return // the root has no block of entries
	}
	at := numberAt(r.st.disk.block(rootBlock)[16:])
	block := []byte(r.st.disk.block(at))
	nameSize := r.model.ed.maxName + 1
	for raw := range slices.Chunk(block, nameSize+4) {
		if numberAt(string(raw[nameSize:])) == unused {
			copy(raw[:nameSize], name+"\x00")
		}
	}
	simulatedDevice{r.st.disk}.WriteAt(block, int64(at)*blockSize)
	r.second = nil
	r.restart()
}
