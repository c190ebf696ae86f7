package main

// The cache has a file for each mark, named by the checksum of the answer, the lab and the checker.
// It starts with a checksum of its own, so a damaged file is only work to do again.

import (
	"cmp"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"os"
	"runtime"
	"strings"
	"sync"
	"time"
)

//go:embed *.go
var ownSource embed.FS

// checksumOfChecker stands for all that a verdict depends on but the hand-in: Go, this command, and the checker.
func checksumOfChecker(files []string) string {
	texts := []string{runtime.Version()}
	own, _ := ownSource.ReadDir(".") // it is in memory
	for _, file := range own {
		if text, _ := ownSource.ReadFile(file.Name()); !strings.HasSuffix(file.Name(), "_test.go") {
			texts = append(texts, string(text))
		}
	}
	for _, name := range append([]string{"go.mod"}, files...) {
		text, _ := os.ReadFile(name) // to lose a file is a change too
		texts = append(texts, string(text))
	}
	return digest(texts...)
}

// A grading is shared by all the hand-ins that have the same answer.
type grading struct {
	once    sync.Once
	mark    *mark
	err     error
	remark  string
	isStuck bool // it has used up its time
}

func (m *marking) gradeOnce(ctx context.Context, stop context.CancelCauseFunc, source string) *grading {
	name := ".cache/" + digest(m.checksum, m.job.Lab, source)
	shared, _ := m.gradings.LoadOrStore(name, &grading{})
	g := shared.(*grading)
	g.once.Do(func() {
		text, _ := m.folder.read(name)
		sum, cached, _ := strings.Cut(text, "\n")
		if sum == digest(name, cached) && json.Unmarshal([]byte(cached), &g.mark) == nil {
			g.remark = " (from the earlier run)"
			return
		}
		start := time.Now()
		v, err := m.gradeSource(ctx, source)
		if m.checksum != checksumOfChecker(m.files) {
			stop(errors.New("a file in " + checkerFolder + " has changed during the run"))
		}
		if g.err, g.isStuck = cmp.Or(err, ctx.Err()), time.Since(start) >= m.timeLimit; g.err != nil {
			return
		}
		g.mark = markOf(v)
		raw, _ := json.Marshal(g.mark) // a mark holds nothing that could make this fail
		m.mu.Lock()
		defer m.mu.Unlock()
		if err := m.folder.write(name, digest(name, string(raw))+"\n"+string(raw), 0o666); err != nil {
			g.remark = " (not cached: " + plainLine(err.Error()) + ")"
		}
	})
	return g
}
