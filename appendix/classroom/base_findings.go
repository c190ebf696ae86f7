package main

// These are what the command and a checker tell each other. The checker declares job and
// finding too, and explains them.

type job struct {
	Kind  jobKind
	Lab   string
	Check int

	Requests, Arguments []string
	Free                int
	Triples             bool

	Homework homeworkRequest
}

type jobKind string

const (
	listRulesJob jobKind = "list rules"
	smokeTestJob jobKind = "smoke test"
	checkJob     jobKind = "check"
)

type finding struct {
	Rule   string
	Status status
	Text   string

	Fault      faultName
	Covers     []faultName
	IsFallback bool
	Caveat     string
	Requests   int

	Points, Check int
	HasCheck      bool
}

type faultName string

type status string

const (
	kept        status = "kept"
	partlyTried status = "partly tried"
	broken      status = "broken"
	notDecided  status = "not decided"
	notRun      status = "not run"
	labIsWrong  status = "lab is wrong"
	listed      status = "listed"
	started     status = "started"
	finished    status = "finished"
)

type homeworkRequest struct {
	Seed      string
	Questions []string
	Answers   bool
	Bug       *lockingBug
}

// A lockingBug is a change to one function. The checker declares the fields that it is sent.
type lockingBug struct {
	Function, Change string
	Rule             int      // of the three in Locks
	Ops              []string // the requests that can take advantage of it
	Harmful, Safe    string   // why a pair is so
	edits            [][2]string
}
