//go:build checker

package main

// This folder holds two programs, and this is the one file that is in both. The
// launcher rewrites fs.go, builds the checker with it, and hands the checker jobs.

// A job is what go test asks of the launcher, and the launcher of the checker.
type job struct {
	Kind jobKind

	// These come from the command line of go test.
	Labs, Handins, Requests, Arguments []string
	Free                               int
	Triples                            bool

	// The launcher adds these.
	Check       int // an index into verdict.Checks
	VerdictFile string
}

type jobKind string

// The launcher splits the grading of a lab into these. It passes on any other kind as it is.
const (
	listRulesJob jobKind = "list rules"
	smokeTestJob jobKind = "smoke test"
	checkJob     jobKind = "check"
)

// A verdict is the checker's answer to one job.
type verdict struct {
	Passed bool
	Text   string

	Checks    [][]string // from listRulesJob: the names of the rules that each check marks
	RulesKept []string   // from a check that has failed: any of its rules that are not broken
}

// doesNotStart begins the verdict on code that fails before main. fs_test.go looks for it.
const doesNotStart = "fs.go does not start"

// ownFields are the shared fields of fs.go as it is handed out. The checker pauses
// at the use of any other field, and hashes it. Each of these never changes, or
// cannot affect the files, or has code of its own in the checker. Those that are
// marked true lead to more fields.
var ownFields = map[string]bool{
	"server.fs":          true,
	"server.accounts":    true,
	"server.cipher":      false,
	"server.nextSession": false,
	"server.patience":    false,
	"server.monitor":     false,

	"account.name":     false,
	"account.key":      false,
	"account.mu":       false,
	"account.sessions": false,

	"fileSystem.disk":     true,
	"fileSystem.flatRoot": true,
	"fileSystem.free":     true,
	"fileSystem.edition":  false,
	"fileSystem.locks":    false,

	"disk.device":     false,
	"disk.nosync":     false,
	"disk.crashAfter": false,
	"disk.written":    false,

	"freeList.mu":   false,
	"freeList.used": false,
}
