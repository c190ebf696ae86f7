//go:build checker

package main

import "hash/maphash"

var hashSeed = maphash.MakeSeed()

func hashOf[T comparable](v T) uint64 { return maphash.Comparable(hashSeed, v) }

// mix hashes a pair. It is called at every use of memory, so it has to be cheap.
func mix(a, b uint64) uint64 { return scramble(scramble(a) + b) }

// scramble is the output function of the SplitMix64 generator. No two inputs give one result.
func scramble(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
