//go:build checker

package main

// Requests that run side by side are serializable if their outcome is that of
// running them one at a time, in some order. This file compares an
// outcome with those of the serial orders.

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// An outcome says in words what each path holds, and how each request ended:
//
//	"/d/f": "holds 512 bytes of A's"     "request A": "is answered"
type outcome map[string]string

const resultPrefix = "request " // no path holds a space

func isResult(key string) bool { return strings.HasPrefix(key, resultPrefix) }

// outcome returns how the requests have ended, and what a restart would now find.
func (st *state) outcome() (outcome, recovery) {
	r := st.recoveries(st.disk.settled())[0]
	return st.withResults(r.inWords, (*thread).hasEnded), r
}

// withResults returns a copy of files, with the result of each thread that counts.
func (st *state) withResults(files outcome, counts func(*thread) bool) outcome {
	got := maps.Clone(files)
	for _, th := range st.threads {
		if counts(th) {
			got[resultPrefix+th.name] = th.result
		}
	}
	return got
}

// A serial is a run of some of the requests, one at a time.
type serial struct {
	order []string // the names of the threads
	outcome
	disk *simulatedDisk // that it leaves; only for a single request
}

// notSerializable returns "" if got is the outcome of one of the serials, and otherwise
// says how it differs from the nearest. A request with no result in got may have run or not.
func notSerializable(got outcome, serials []serial) string {
	var nearest serial
	var fewest []string
	for _, s := range serials {
		keys := slices.DeleteFunc(differences(got, s.outcome), got.lacksResult)
		if len(keys) == 0 {
			return ""
		}
		if slices.ContainsFunc(keys, s.lacksResult) {
			continue // s leaves out a request that has ended
		}
		if fewest == nil || len(keys) < len(fewest) {
			nearest, fewest = s, keys
		}
	}
	if i := slices.IndexFunc(fewest, isResult); i >= 0 {
		return explainDifference(got, nearest, fewest[i:i+1]) // a result says more than a file
	}
	for _, s := range serials { // the harm may lie in a combination, such as a file with neither of two paths
		for _, key := range differences(got, s.outcome) {
			if !isResult(key) && !slices.Contains(fewest, key) {
				fewest = append(fewest, key)
			}
		}
	}
	return explainDifference(got, nearest, fewest[:min(len(fewest), 4)])
}

func (o outcome) lacksResult(key string) bool { return isResult(key) && o[key] == "" }

func (o outcome) says(key string) string { return cmp.Or(o[key], "does not exist") }

func explainDifference(got outcome, nearest serial, keys []string) string {
	key, lost, others, when := keys[0], "", "", "before any request"
	for _, name := range nearest.order {
		isMissing := strings.Contains(nearest.says(key), name+"'s") && !strings.Contains(got[key], name+"'s")
		if isMissing && got[resultPrefix+name] == answered {
			lost = name + "'s data is lost: "
		}
		if other := resultPrefix + name; isResult(key) && other != key && got[other] != "" {
			others += name + " " + got[other] + ", and "
		}
		when = "after " + strings.Join(nearest.order, " then ")
	}
	return fmt.Sprintf("%s%s%s.\nNo serial order gives this outcome. The nearest is %s, when %s.",
		lost, others, got.saysOfEach(keys), when, nearest.saysOfEach(keys))
}

func (o outcome) saysOfEach(keys []string) string {
	var clauses []string
	for _, key := range keys {
		clauses = append(clauses, strings.TrimPrefix(key, resultPrefix)+" "+o.says(key))
	}
	return strings.Join(clauses, ";\nand ")
}
