//go:build checker

package main

import (
	"fmt"
	"strings"
)

// countOf returns "1 block" or "2 blocks".
func countOf(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprint(n, " ", noun, "s")
}

// listInWords returns "a", "a and b" or "a, b and c".
func listInWords(items []string) string {
	if last := len(items) - 1; last > 0 {
		return strings.Join(items[:last], ", ") + " and " + items[last]
	}
	return strings.Join(items, "")
}
