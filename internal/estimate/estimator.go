package estimate

import (
	"math"
	"time"

	"github.com/timed/timed/internal/timebase"
)

const (
	unknownRateError = 300e-6
	wander           = 1e-8 // frequency random walk, per root second
)

// Estimator tracks every source and combines those that the engine believes.
type Estimator struct {
	prior  Prior
	tracks map[SourceID]*track
}

// track is a Kalman filter over one source's offset and rate.
type track struct {
	line       timebase.Line
	oo, or, rr float64 // covariance
	leastDelay time.Duration
}

// New returns an estimator that has seen no sample.
func New(prior Prior) *Estimator {
	if prior.RateError == 0 {
		prior = Prior{RateError: unknownRateError}
	}
	return &Estimator{prior: prior, tracks: map[SourceID]*track{}}
}

// Observe takes a source's next sample, whether or not the source is believed.
// The samples of one source come in order.
func (e *Estimator) Observe(id SourceID, s Sample) {
	t := e.tracks[id]
	if t == nil {
		e.tracks[id] = &track{
			line: timebase.Line{Since: s.At, Offset: s.Offset, Rate: e.prior.Rate},
			oo:   square((s.Delay/2 + s.Precision).Seconds()), rr: square(float64(e.prior.RateError)),
			leastDelay: s.Delay,
		}
		return
	}
	*t = t.at(s.At)
	t.leastDelay = min(t.leastDelay, s.Delay)
	total := t.oo + square((s.Delay-t.leastDelay*9/10+s.Precision).Seconds())/12
	miss := (s.Offset - t.line.Offset).Seconds()
	t.line.Offset += timebase.Seconds(miss * t.oo / total)
	t.line.Rate += timebase.Rate(miss * t.or / total)
	t.oo, t.or, t.rr = t.oo-t.oo*t.oo/total, t.or-t.oo*t.or/total, t.rr-t.or*t.or/total
}

// Forget drops a source's samples, because it has gone or its clock has jumped.
// What is known of the oscillator is kept.
func (e *Estimator) Forget(id SourceID) { delete(e.tracks, id) }

// Shift moves every source's clock by d, as a leap second does.
func (e *Estimator) Shift(d time.Duration) {
	for _, t := range e.tracks {
		t.line.Offset += d
	}
}

// Source returns one source's clock at now, or false if it has no sample.
func (e *Estimator) Source(id SourceID, now timebase.Instant) (Estimate, bool) {
	if e.tracks[id] == nil {
		return Estimate{}, false
	}
	t := e.tracks[id].at(now)
	return Estimate{t.line, timebase.Seconds(math.Sqrt(t.oo)), timebase.Rate(math.Sqrt(t.rr))}, true
}

// Combine returns true time at now from the believed sources, of which there is
// at least one, each with a sample. Sources that start afresh begin from its rate.
func (e *Estimator) Combine(believed []SourceID, now timebase.Instant) Estimate {
	base := e.tracks[believed[0]].line.OffsetAt(now)
	var offset, offsetWeight, rate, rateWeight float64
	for _, id := range believed {
		t := e.tracks[id].at(now)
		offset, offsetWeight = offset+(t.line.Offset-base).Seconds()/t.oo, offsetWeight+1/t.oo
		rate, rateWeight = rate+float64(t.line.Rate)/t.rr, rateWeight+1/t.rr
	}
	combined := Estimate{
		Line:        timebase.Line{Since: now, Offset: base + timebase.Seconds(offset/offsetWeight), Rate: timebase.Rate(rate / rateWeight)},
		OffsetError: timebase.Seconds(1 / math.Sqrt(offsetWeight)),
		RateError:   timebase.Rate(1 / math.Sqrt(rateWeight)),
	}
	e.prior = Prior{combined.Rate, combined.RateError + timebase.PPM}
	return combined
}

// Interval returns how long the source can go unasked before the oscillator's
// wander costs accuracy. The caller keeps it within the configured limits.
func (e *Estimator) Interval(id SourceID, now timebase.Instant) time.Duration {
	source, ok := e.Source(id, now)
	if !ok {
		return 0
	}
	return timebase.Seconds(source.OffsetError.Seconds() / float64(source.RateError) / 4)
}

func (t track) at(now timebase.Instant) track {
	dt := now.Sub(t.line.Since).Seconds()
	walk := wander * wander * math.Abs(dt)
	t.line = timebase.Line{Since: now, Offset: t.line.OffsetAt(now), Rate: t.line.Rate}
	t.oo, t.or, t.rr = t.oo+2*dt*t.or+dt*dt*(t.rr+walk/3), t.or+dt*(t.rr+walk/2), t.rr+walk
	return t
}

func square(x float64) float64 { return x * x }
