package engine

import (
	"time"

	"github.com/timed/timed/internal/timebase"
)

// maxAnchorAge keeps the newer anchor recent enough to see a change of rate.
const maxAnchorAge = 6 * time.Hour

// limits enclose true time, as an offset from the oscillator, at one instant.
type limits struct {
	at        timebase.Instant
	low, high time.Duration
}

func (l limits) clamp(offset time.Duration) time.Duration { return min(max(offset, l.low), l.high) }

// bound returns the most by which offset can be wrong.
func (l limits) bound(offset time.Duration) time.Duration { return max(offset-l.low, l.high-offset) }

// rateProof bounds the error of an estimated rate without taking the estimator's
// word for it, or a saved file's. Limits on true time at two instants limit the
// mean rate between them, and the oscillator stays within timebase.Tolerance of that.
type rateProof struct {
	older, newer limits
	started      bool
}

// unproven returns the tolerance of a rate that no samples support.
func unproven(rate timebase.Rate) timebase.Rate { return timebase.MaxFrequency + max(rate, -rate) }

// tolerance takes the latest limits, and returns the most by which rate can be wrong.
func (p *rateProof) tolerance(now limits, rate timebase.Rate) timebase.Rate {
	if !p.started {
		*p = rateProof{older: now, newer: now, started: true}
	}
	fromOlder, fromNewer := rateError(p.older, now, rate), rateError(p.newer, now, rate)
	switch age := now.at.Sub(p.newer.at); {
	case fromNewer < fromOlder:
		p.older, p.newer = p.newer, now
	case age > min(p.newer.at.Sub(p.older.at), maxAnchorAge):
		p.newer = now
	}
	return min(timebase.Tolerance+min(fromOlder, fromNewer), unproven(rate))
}

func (p *rateProof) shift(by time.Duration) {
	for _, anchor := range [...]*limits{&p.older, &p.newer} {
		anchor.low, anchor.high = anchor.low+by, anchor.high+by
	}
}

func rateError(then, now limits, rate timebase.Rate) timebase.Rate {
	if now.at <= then.at {
		return unproven(rate)
	}
	span := float64(now.at.Sub(then.at))
	slowest, fastest := timebase.Rate(float64(now.low-then.high)/span), timebase.Rate(float64(now.high-then.low)/span)
	return max(rate-slowest, fastest-rate)
}
