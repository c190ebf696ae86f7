package suite

// These parts hold random requests against a model, singly and four at once.

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
)

// A model is what a server should hold, by path. These paths have no leading slash.
type model map[string]node

type node struct {
	owner, data string
	isDir       bool
}

// A call is a request to create, mkdir, delete, read or write, and what came of it.
type call struct {
	user, verb, name string
	offset, size     int
	data             string
	head, got        string // how a response should start, and the response
}

func (c call) request() string {
	switch {
	case c.verb == "create":
		return create(c.name)
	case c.verb == "mkdir":
		return "FS_CREATE /" + c.name + " d"
	case c.verb == "delete":
		return remove(c.name)
	case c.verb == "write":
		return write(c.name, c.offset, c.data)
	case ed == flat:
		return fmt.Sprintf("FS_READ %s %d %d", c.name, c.offset, c.size)
	}
	return read(c.name, c.offset)
}

func (m model) names() []string { return slices.Sorted(maps.Keys(m)) }

// after returns the model that a call leaves, and the right response, which is "" for a refusal.
func (m model) after(c call) (next model, response string) {
	old, exists := m[c.name]
	parent, next := filepath.Dir(c.name), maps.Clone(m)
	canCreate := !exists && (parent == "." || m[parent] == node{c.user, "", true})
	isChild := func(name string) bool { return filepath.Dir(name) == c.name }
	isMyFile := old.owner == c.user && !old.isDir
	switch {
	case (c.verb == "create" || c.verb == "mkdir") && canCreate:
		next[c.name] = node{c.user, "", c.verb == "mkdir"}
	case c.verb == "delete" && old.owner == c.user && !slices.ContainsFunc(m.names(), isChild):
		delete(next, c.name)
	case c.verb == "read" && isMyFile && c.offset+c.size <= len(old.data):
		return m, c.head + old.data[c.offset:][:c.size]
	case c.verb == "write" && isMyFile && ed == flat:
		next[c.name] = node{c.user, old.data + c.data, false}
	case c.verb == "write" && isMyFile && c.offset <= len(old.data):
		rest := old.data[min(c.offset+blockSize, len(old.data)):]
		next[c.name] = node{c.user, old.data[:c.offset] + c.data + rest, false}
	default:
		return m, ""
	}
	return next, c.head
}

// explain adds to ends the model that is left by each order of calls that gives their responses.
func (m model) explain(calls []call, ends []model) []model {
	if len(calls) == 0 && !slices.ContainsFunc(ends, func(end model) bool { return maps.Equal(end, m) }) {
		return append(ends, m)
	}
	for i, c := range calls {
		if next, response := m.after(c); response == c.got {
			ends = next.explain(slices.Concat(calls[:i], calls[i+1:]), ends)
		}
	}
	return ends
}

// randomCall favours calls that can succeed, and those that only just cannot.
func (m model) randomCall(rng *rand.Rand, verb string, names []string) call {
	c := call{verb: verb, name: names[rng.IntN(len(names))]}
	if verb != "create" && len(m) > 0 && rng.IntN(4) > 0 {
		c.name = m.names()[rng.IntN(len(m))]
	}
	if parent := filepath.Dir(c.name); verb == "create" && parent != "." && m[parent].owner == "" && rng.IntN(4) > 0 {
		c.verb, c.name = "mkdir", parent
	}
	if c.user = cmp.Or(m[c.name].owner, m[filepath.Dir(c.name)].owner); c.user == "" || rng.IntN(8) == 0 {
		c.user = []string{"user1", "user1", "user2"}[rng.IntN(3)]
	}
	size := len(m[c.name].data)
	if c.offset, c.size = rng.IntN(size+1), 1+rng.IntN(700); ed == tree {
		c.offset, c.size = min(rng.IntN(size/blockSize+3), size/blockSize+rng.IntN(8)/7)*blockSize, blockSize
	}
	c.data = noise[rng.IntN(1<<20):][:c.size]
	return c
}

// A walk holds a server to the models that explain all of its responses so far.
type walk struct {
	*part
	models   []model
	visitors map[string]*visitor // by user and place in a group of calls
}

// call makes calls at the same moment, each in a session of its own.
func (w *walk) call(calls ...call) {
	var all []sent
	for i, c := range calls {
		place := fmt.Sprint(c.user, i)
		if w.visitors[place] == nil {
			w.visitors[place] = w.login(c.user)
		}
		all = append(all, w.visitors[place].next(c.request()))
		calls[i].head = w.visitors[place].head()
	}
	responses := w.together(all...)
	for i := range calls {
		calls[i].got = responses[i]
	}
	var ends []model
	for _, m := range w.models {
		ends = m.explain(calls, ends)
	}
	if ends != nil {
		w.models = ends
	} else if len(calls) == 1 {
		_, want := w.models[0].after(calls[0])
		w.wantResponse(all[0], responses[0], want)
	} else {
		w.failTogether(all, responses, "responses that these requests could get one at a time, in some order")
	}
}

// Creates and deletes have the upper hand by turns, so the directories grow to several blocks and shrink again.
func randomRequests(v *visitor) {
	v.rule = "Each request finds the files as the requests before it have left them."
	var names []string
	for i := range 120 {
		name := strings.Repeat(fmt.Sprint(i/3), 1+i%4) // of many lengths, and some start with others
		v.do(create(name), remove(name))
		names = append(names, flatOrTree("", strings.Repeat("d/", i%3))+name)
	}
	w, rng := &walk{v.part, []model{{}}, map[string]*visitor{}}, rand.New(rand.NewPCG(2, 2))
	mixes := []string{
		"create create create write write read read delete",
		"create write read delete delete delete delete",
	}
	for phase := range 6 {
		verbs := strings.Fields(mixes[phase%2])
		for range effort(500) {
			w.call(w.models[0].randomCall(rng, verbs[rng.IntN(len(verbs))], names))
		}
	}
}

func clientsAtOnce(v *visitor) {
	v.rule = "Requests that arrive together do what they would do one at a time, in some order. " +
		"These came in groups of four."
	w, rng := &walk{v.part, []model{{}}, map[string]*visitor{}}, rand.New(rand.NewPCG(3, 3))
	names := strings.Fields(flatOrTree("a b c", "a b d/a d/b"))
	verbs := strings.Fields("create create write write read delete delete")
	for round := range effort(800) {
		calls, verb := make([]call, 4), verbs[rng.IntN(len(verbs))]
		for i := range calls {
			if round%3 > 0 { // otherwise all four are of one kind
				verb = verbs[rng.IntN(len(verbs))]
			}
			calls[i] = w.models[0].randomCall(rng, verb, names)
		}
		w.call(calls...)
		for _, name := range w.models[0].names() { // read each file, and past its end
			file := w.models[0][name]
			size := flatOrTree(max(len(file.data), 1), blockSize)
			for at := 0; at <= len(file.data) && !file.isDir; at, size = at+size, ed.unit {
				w.call(call{user: file.owner, verb: "read", name: name, offset: at, size: size})
			}
		}
	}
}
