package main_test

// Each verdict takes a few seconds, so by default the tests try a seeded sample of their cases.

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
)

var (
	longFlag = flag.Bool("long", false, "run every test, and every case of the tables")
	allFlag  = flag.Bool("all", false, "also try every generated case of the laws")
)

// isLong is true under -run too, since whoever names a test wants all of it.
func isLong() bool { return *longFlag || *allFlag || flag.Lookup("test.run").Value.String() != "" }

func needLong(t *testing.T) {
	if !isLong() {
		t.Skip("it needs -long")
	}
}

func sample[T any](cases []T, n int) []T {
	cases = slices.Clone(cases)
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(cases), func(i, j int) { cases[i], cases[j] = cases[j], cases[i] })
	return cases[:min(n, len(cases))]
}

// sampleOfTable returns n cases by default, and all of them under -long.
func sampleOfTable[T any](cases []T, n int) []T {
	if isLong() {
		return cases
	}
	return sample(cases, n)
}

// sampleOfLaw returns one case in ten of n by default, n under -long, and all of them under -all.
func sampleOfLaw[T any](cases []T, n int) []T {
	if *allFlag {
		return cases
	}
	return sampleOfTable(sample(cases, n), max(1, n/10))
}
