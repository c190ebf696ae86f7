//go:build checker

package main

// These stand in for the time and for random numbers, which then depend only on the schedule.

import "time"

const maxSleep = 30 * time.Second // in one request

// Sleep takes no real time. The search tries every delay anyway.
func Sleep(d time.Duration) {
	th := running
	if th == nil {
		return
	}
	d = min(max(d, 0), maxSleep+1)
	th.st.clock += d
	if th.slept += d; th.slept > maxSleep {
		th.giveUp("one request sleeps for over %v%s.", maxSleep, linesOfServer())
	}
}

// Now moves the clock on by a microsecond.
func Now() time.Time {
	now := time.Unix(1e9, 0).UTC()
	if th := running; th != nil {
		th.st.clock += time.Microsecond
		now = now.Add(th.st.clock)
	}
	return now
}

func Since(t time.Time) time.Duration { return Now().Sub(t) }
func Until(t time.Time) time.Duration { return t.Sub(Now()) }

// Chance is the source of random numbers.
type Chance struct{}

func (Chance) Uint64() uint64 {
	if running == nil {
		cannotTell("%v uses a random number at start-up, which the checker does not follow.\nDo that in mount.", callSite())
	}
	number := scramble(uint64(Now().UnixMicro()))
	running.observe(number)
	return number
}

func (c Chance) Int63() int64 { return int64(c.Uint64() >> 1) }
func (Chance) Seed(int64)     {}
