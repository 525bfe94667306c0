package bound

import (
	"sync/atomic"
	"time"
)

// An anchor lasts an eighth of the error bound, which lets the interval grow by 4%.
// The least life spreads the cost of measuring. The most is far less than the
// monotonic time that a kernel takes to suspend and resume, so no sleep can hide in it.
const (
	shortestLife = 4 * time.Microsecond
	longestLife  = 32 * time.Microsecond
)

// anchor ties the last measured interval to the monotonic clock, which Go reads
// without a system call. Nobody waits for it: while one goroutine is changing it,
// the others measure for themselves.
type anchor struct {
	// version is odd during a change.
	version             atomic.Uint64
	at, life, low, high atomic.Int64
}

// Linux lets the monotonic clock be slewed by a tenth through the tick, and by an
// eighth more through its phase-locked loop. These are the least and the most
// true time that can pass while it advances by d.
func leastElapsed(d time.Duration) time.Duration { return d * 3 / 4 }
func mostElapsed(d time.Duration) time.Duration  { return d*11/8 + 1 }

// carry returns the interval at the monotonic time now, if the anchor is good for that.
func (a *anchor) carry(now time.Duration) (utc span, ok bool) {
	version := a.version.Load()
	age := now - time.Duration(a.at.Load())
	utc = span{time.Duration(a.low.Load()) + leastElapsed(age), time.Duration(a.high.Load()) + mostElapsed(age)}
	return utc, age >= 0 && int64(age) < a.life.Load() && version%2 == 0 && a.version.Load() == version
}

// drop keeps an interval that held at some monotonic time in during.
func (a *anchor) drop(utc, during span) {
	life := min(max(utc.width()/16, shortestLife), longestLife)
	version := a.version.Load()
	if during.width() > life || version%2 != 0 || !a.version.CompareAndSwap(version, version+1) {
		return
	}
	a.at.Store(int64(during.high))
	a.life.Store(int64(life))
	a.low.Store(int64(utc.low))
	a.high.Store(int64(utc.high + mostElapsed(during.width())))
	a.version.Store(version + 2)
}
