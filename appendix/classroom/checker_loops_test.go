package main_test

// Law 5: every hand-in gets its verdict soon, and in little memory.

import (
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

// endlessLoops returns an answer for each way to use up time or memory, with and without a lock in each round.
func endlessLoops() (cases []testCase) {
	for _, round := range []string{
		`n += file.size`,
		`s += strings.Repeat("0", blockSize)`,
		`s = fmt.Sprintf("%s%s.", s, s)`,
		`fmt.Println("freeing", file.blocks)`,
		`x = append(x, x...)`,
		`x = append(x, 1)`,
		`b.Write(make([]byte, 1<<20))`,
		`n += int(sha256.Sum256(make([]byte, 4096))[0])`,
	} {
		for _, lock := range []string{"", "; fs.free.mu.Lock(); fs.free.mu.Unlock()"} {
			loop := `n, s, x, b := 0, "", slices.Clone(file.blocks), new(bytes.Buffer); for len(path) > 1 && len(x) > 0 { ` +
				round + lock + ` }; _, _, _ = n, s, b; freed :=`
			cases = append(cases, testCase{title: round + lock, answer: "truncate", edits: []edit{{"truncate", "freed :=", loop}}})
		}
	}
	return cases
}

func TestLawOfEndlessLoops(t *testing.T) {
	t.Parallel()
	for _, c := range sampleOfLaw(endlessLoops(), 4) {
		t.Run(c.title, func(t *testing.T) {
			t.Parallel()
			first := rulesForGradescope(t, c.answer, c.source(t))[0]
			if !strings.Contains(first.Output, "never ends") && !strings.Contains(first.Output, "may have no end") {
				t.Errorf("the first rule should be lost to a loop with no end, but its verdict is:\n%s", first.Output)
			}
		})
	}
}

// The count of rounds is so high that no machine could finish.
func TestTheLastResortGivesNoMark(t *testing.T) {
	t.Parallel()
	needLong(t)
	stuck := edit{"truncate", "freed :=", `pbkdf2.Key(sha256.New, "", nil, 1<<60, 32); freed :=`}
	dir, handin := newProjectWithHandin(t, testCase{answer: "truncate", edits: []edit{stuck}}.source(t))
	output, status := execute(t, dir, "env", "FS_TIME_LIMIT=8s", classroomProgram, "gradescope", "truncate", handin)
	if status == 0 || strings.Contains(output, "Score:") || !strings.Contains(output, "stuck inside another package") {
		t.Errorf("there should be no mark, and the cause, but there is exit status %d and:\n%s", status, output)
	}
}

// The time is a ratio to that of the model answer. The memory is that of the largest process.
func BenchmarkEndlessLoops(b *testing.B) {
	measure := func(b *testing.B, c testCase) (cpu time.Duration, megabytes int64) {
		handin := b.TempDir() + "/fs.go"
		writeFile(b, handin, c.source(b)+"// "+time.Now().String()+"\n") // so that it is compiled afresh
		cmd := exec.Command(classroomProgram, "gradescope", "truncate", handin)
		cmd.Dir = top
		must(b, cmd.Run())
		usage := cmd.ProcessState.SysUsage().(*syscall.Rusage)
		if runtime.GOOS == "darwin" {
			usage.Maxrss >>= 10 // it is in bytes there, and elsewhere in kilobytes
		}
		return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), int64(usage.Maxrss >> 10)
	}
	right, _ := measure(b, testCase{answer: "truncate"})
	for _, c := range endlessLoops() {
		b.Run(c.title, func(b *testing.B) {
			for b.Loop() {
				cpu, megabytes := measure(b, c)
				b.ReportMetric(float64(cpu)/float64(right), "x-right")
				b.ReportMetric(float64(megabytes), "MB")
			}
		})
	}
}
