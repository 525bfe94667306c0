package clock

import (
	"time"

	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/internal/timebase"
)

const (
	// MaxRate is the most by which the system clock runs fast or slow. The kernel
	// allows a tenth.
	MaxRate = timebase.Rate(1.0 / 12)

	// The host is aimed to meet the served clock one horizon ahead, and aimed again
	// after three quarters of that. So the rate tapers with the gap, a wake-up a
	// second late overshoots nothing, and one five seconds late does no worse than
	// reverse the gap.
	shortestHorizon = 4 * time.Second
	longestHorizon  = 64 * time.Second
	// settled is the gap below which the horizon lengthens.
	settled = time.Microsecond
)

// slewer chooses the rate at which the system clock runs.
type slewer struct {
	horizon time.Duration
	due     timebase.Instant
}

// plan returns the rate to run at from now, and when to plan again.
func (p *slewer) plan(s *served.Snapshot, now timebase.Reading) (rate timebase.Rate, next timebase.Instant) {
	lag := gap(s, now)
	if lag.Abs() > farOff && !trusted(s, now) {
		// Whoever moved the clock may know the time better.
		lag = 0
	}
	switch {
	case lag.Abs() > settled || p.horizon == 0:
		p.horizon = shortestHorizon
	case now.Instant >= p.due:
		p.horizon = min(2*p.horizon, longestHorizon)
	}
	if now.Instant < s.Scale.SlewEnd {
		p.horizon = min(p.horizon, max(s.Scale.SlewEnd.Sub(now.Instant), shortestHorizon))
	}
	p.due = now.Instant.Add(p.horizon * 3 / 4)

	gain := course(s, now.Instant.Add(p.horizon)).Sub(course(s, now.Instant)) - p.horizon
	return clamp(timebase.Rate((lag.Seconds()+gain.Seconds())/p.horizon.Seconds()), MaxRate), p.due
}

// course returns the served time at i without the jump of a leap second, which is
// the kernel's to make.
func course(s *served.Snapshot, i timebase.Instant) time.Time {
	if s.Smear {
		return s.Leap.Smeared(s.Unbroken(i))
	}
	return s.Unbroken(i)
}
