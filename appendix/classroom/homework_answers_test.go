package main_test

// This file works each question from its printed text alone, with a real server and
// showfs in place of a student. The checker has no part in it.

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// An examinee works one question.
type examinee struct {
	*testing.T
	witnesses
	q        printedQuestion
	disks    []picturedDisk
	requests []string  // that the question gives
	before   shownDisk // the first of the disks
}

var printedRequest = regexp.MustCompile(`user\d: FS_.*`)

func (w witnesses) confirm(t *testing.T, q printedQuestion) {
	e := examinee{t, w, q, picturedDisks(q.text), printedRequest.FindAllString(q.text, -1), shownDisk{}}
	e.before = e.show(e.disks[0].image)
	if !strings.Contains(q.reason, "Read") {
		t.Errorf("the reason names nothing to read: %s", q.reason)
	}
	if q.kind != "damage" {
		e.same("the free blocks", fmt.Sprint(e.disks[0].free), e.before.free(e.disks[0]))
	}
	map[string]func(){
		"request": e.request, "steps": e.steps, "wait": e.wait, "race": e.race, "crash": e.crash, "damage": e.damage, "bug": e.bug,
	}[q.kind]()
}

func (e examinee) same(what, onSheet, real string) {
	e.Helper()
	if squeeze(onSheet) != squeeze(real) {
		e.Errorf("%s\nThe sheet has %s as:\n%s\nThe real programs have:\n%s", e.q.text, what, onSheet, real)
	}
}

func (e examinee) request() {
	s := e.serve(e.disks[0])
	s.ask(strings.TrimSpace(e.q.answer), 'A')
	after := e.show(s.image())
	e.same("the disk afterwards", fmt.Sprintf("%q", e.show(e.disks[1].image).dump), fmt.Sprintf("%q", after.dump))
	e.same("the free blocks afterwards", fmt.Sprint(e.disks[1].free), after.free(e.disks[0]))
	for path, old := range e.before.files {
		if !old.isDir && len(after.files[path].data) == len(old.data)+blockSize {
			e.Errorf("%s\nBoth FS_APPEND and FS_WRITEBLOCK could have added one block to %s.", e.q.text, path)
		}
	}
}

func (e examinee) steps() {
	r := e.serve(e.disks[0]).ask(e.requests[0], 'A')
	e.same("the steps", e.q.answer, strings.Join(r.steps, "\n")+"\nIt "+r.ending+".")
}

func (e examinee) wait() {
	stop := regexp.MustCompile(`just before it (\w+ block \d+)`).FindStringSubmatch(squeeze(e.q.text))[1]
	steps := e.serve(e.disks[0]).ask(e.requests[0], 'A').steps
	n := 1 + slices.IndexFunc(steps, func(step string) bool { return strings.HasPrefix(step, stop+" ") })
	s := e.serve(e.disks[0], fmt.Sprint("STOP_AT=", n))
	s.stop = "stops"
	a := s.ask(e.requests[0], 'A')
	s.stop = "waits for"
	b := s.ask(e.requests[1], 'B')
	want := "A holds " + a.locksHeld() + ". B does not wait."
	if b.ending == "" {
		want = fmt.Sprintf("A holds %s. B %s, and holds %s.", a.locksHeld(), b.steps[len(b.steps)-1], b.locksHeld())
	}
	e.same("the locks", e.q.answer, want)
}

func (r reply) locksHeld() string {
	var held []string
	for _, step := range r.steps {
		switch verb, lock, _ := strings.Cut(step, " "); verb {
		case "gets":
			held = append(held, lock)
		case "releases":
			held = slices.DeleteFunc(held, func(other string) bool { return other == lock })
		}
	}
	return cmp.Or(strings.Join(held, " and "), "no lock")
}

// race can try only the two serial orders. That there are no more outcomes is the checker's word.
func (e examinee) race() {
	aFirst, bFirst := e.serialOutcome(0, 1), e.serialOutcome(1, 0)
	want := "Two outcomes. As if A ran first: " + aFirst + " As if B ran first: " + bFirst
	if aFirst == bFirst {
		want = "One outcome, whichever runs first: " + aFirst
	}
	e.same("the outcomes", e.q.answer, want)

	isFull := strings.Contains(want, "the disk is full")
	if blamesFreeList := regexp.MustCompile(`free (list|blocks)`).MatchString(squeeze(e.q.reason)); blamesFreeList != isFull {
		e.Errorf("%s\nThe reason should speak of free blocks just if a request runs out of them:\n%s%s", e.q.text, e.q.answer, e.q.reason)
	}
}

func (e examinee) serialOutcome(order ...int) string {
	s := e.serve(e.disks[0])
	var endings [2]string
	for _, i := range order {
		endings[i] = s.ask(e.requests[i], "AB"[i]).ending
	}
	return e.outcome(e.show(s.image()), endings)
}

func (e examinee) outcome(after shownDisk, endings [2]string) string {
	return fmt.Sprintf("%s A %s B %s", after.changesSince(e.before), endings[0], endings[1])
}

// crash takes the order of writes and syncs from the log, and makes each disk from the
// blocks of two images. That works because no request writes a block twice.
func (e examinee) crash() {
	d, text := e.disks[0], squeeze(e.q.text)
	s := e.serve(d)
	steps := s.ask(e.requests[0], 'A').steps
	if strings.Contains(text, "sync is left out") {
		first := slices.Index(steps, "syncs")
		steps = slices.Delete(steps, first, first+1)
	}
	periods := strings.Split(strings.Join(steps, "\n"), "syncs")
	now := 0
	if strings.Contains(text, "before its second sync") {
		now = 1
	}
	writes := regexp.MustCompile(`writes (block (\d+) \([^)]*\))`)
	stored, atRisk := writes.FindAllStringSubmatch(strings.Join(periods[:now], ""), -1), writes.FindAllStringSubmatch(periods[now], -1)

	finished, want := s.image(), ""
	for losses := range 1 << len(atRisk) {
		kept, lost := slices.Clone(stored), []string{}
		for i, write := range atRisk {
			if losses>>i&1 == 1 {
				lost = append(lost, write[1])
			} else {
				kept = append(kept, write)
			}
		}
		image := bytes.Clone(d.image)
		for _, write := range kept {
			copy(blockOf(image, numberIn(write[2])), blockOf(finished, numberIn(write[2])))
		}
		want += "\nLost: " + cmp.Or(strings.Join(lost, " and "), "no write") + ". "
		if after := e.show(image); after.fault != "" {
			want += e.refusalToMount(image)
		} else {
			want += after.changesSince(e.before) + " free " + after.free(d)
		}
	}
	e.same("the disks", e.q.answer, want)
}

func (e examinee) refusalToMount(image []byte) string {
	_, fault, isRefused := strings.Cut(e.start(image).nextLine(), "is damaged: ")
	if !isRefused {
		return "the image mounts, though showfs finds it damaged."
	}
	return "the image does not mount: " + fault + "."
}

// damage mounts an empty tree, and then puts the damaged disk in its place.
func (e examinee) damage() {
	d := e.disks[0]
	fault, rest, _ := strings.Cut(e.q.answer, "\n")
	second := e.before.fault
	blockOrName := regexp.MustCompile(`block (\d+)(?: is used twice|: bad type)|name "(\w)"`).FindStringSubmatch(second)
	if blockOrName == nil || !regexp.MustCompile(`(?i)(block|inode|name) `+blockOrName[1]+blockOrName[2]+`\b`).MatchString(fault) {
		e.Errorf("%s\nThe sheet says: %s\nBut showfs says: %q", e.q.text, fault, second)
	}

	empty := picturedDisk{image: make([]byte, len(d.image)), free: d.free}
	empty.image[0] = 'd'
	s := e.serve(empty)
	writeImage(e.T, s.path, d.image)
	s.stop = "waits for"
	want := "So " + e.refusalToMount(d.image)
	for _, request := range e.requests {
		if r := s.ask(request, 'A'); r.ending != "" {
			want += fmt.Sprintf("\n%s %s.", request, r.ending)
		} else { // no other request is under way
			want += fmt.Sprintf("\nDeadlock: %s %s, which it holds itself.", request, r.steps[len(r.steps)-1])
		}
	}
	e.same("the harm", rest, want)
}

func (after shownDisk) changesSince(before shownDisk) (text string) {
	all := maps.Clone(before.files)
	maps.Copy(all, after.files)
	for _, path := range slices.Sorted(maps.Keys(all)) {
		file, exists := after.files[path]
		switch {
		case file == before.files[path]:
			continue
		case !exists:
			text += " " + path + " does not exist"
		case file.isDir:
			text += " " + path + " is " + file.owner + "'s directory"
		case file.data == "":
			text += " " + path + " is " + file.owner + "'s file, and is empty"
		default:
			text += " " + path + " is " + file.owner + "'s file, and holds " + lettersInWords(file.data)
		}
	}
	return cmp.Or(text, "no path has changed")
}

// lettersInWords describes data, as in "512 bytes of a's and 1024 of B's".
func lettersInWords(data string) string {
	var runs []string
	for data != "" {
		rest := strings.TrimLeft(data, data[:1])
		runs = append(runs, fmt.Sprintf("%d of %s's", len(data)-len(rest), data[:1]))
		data = rest
	}
	words := strings.Replace(strings.Join(runs, " and "), " of ", " bytes of ", 1)
	return cmp.Or(strings.ReplaceAll(words, "?'s", "garbage"), "nothing")
}
