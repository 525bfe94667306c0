package engine

import (
	"math"
	"time"

	"github.com/timed/timed/internal/estimate"
	"github.com/timed/timed/internal/human"
	"github.com/timed/timed/internal/source"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/filter"
	"github.com/timed/timed/pkg/ntpwire"
)

// rateSigmas is how many standard deviations of the rate the error bound allows for.
const rateSigmas = 4

// drift says how samples are carried forward in time.
func (e *Engine) drift() filter.Drift {
	return filter.Drift{Rate: float64(e.oscillator.Rate), Tolerance: float64(e.tolerance)}
}

func (e *Engine) restartEstimator(now timebase.Instant, prior estimate.Prior) {
	e.estimator, e.oscillator = estimate.New(prior), prior
	e.measuringSince, e.tolerance = now, timebase.MaxFrequency
}

// follow corrects the clock from the sources that the election believes.
func (e *Engine) follow(v *election, now timebase.Reading) {
	if e.clock.supported() && !e.clock.allows(now.Instant, v.Low, v.High) {
		e.reestimate(v, now.Instant)
	}
	believed := make([]SourceID, 0, len(v.voters))
	for _, u := range v.voters {
		if u.ruling.verdict.Used() {
			believed = append(believed, u.id)
			e.lastSample = max(e.lastSample, u.track.Latest().At)
		}
	}
	e.selected = v.voters[v.Selected]
	delay := e.selected.track.Estimate(now.Instant, e.drift()).Best.Delay

	truth := e.estimator.Combine(believed, now.Instant)
	truth.Offset = min(max(truth.Offset, v.Low), v.High)
	truth.Rate = min(max(truth.Rate, -timebase.MaxFrequency), timebase.MaxFrequency)
	e.learnRate(truth, delay, now.Instant)

	step := e.clock.correct(now, correction{
		target: truth.Line, typicalError: truth.OffsetError,
		bound: max(truth.Offset-v.Low, v.High-truth.Offset), growth: e.tolerance,
		stratum: v.Stratum, referenceID: ntpwire.ReferenceIDOf(e.selected.address.Addr()),
		rootDelay: e.selected.track.Latest().RootDelay + delay,
		interval:  e.selected.schedule.Poll().Duration(),
	})
	if step != 0 {
		e.warn("stepped the served clock", e.selected.label, human.Signed(step))
	}
}

// learnRate takes the new rate, and works out how far it may be wrong.
func (e *Engine) learnRate(truth estimate.Estimate, delay time.Duration, now timebase.Instant) {
	e.oscillator = estimate.Prior{Rate: truth.Rate, RateError: truth.RateError}
	// The estimator may be leaning on a saved rate that no longer holds. What this
	// run's samples prove by themselves is one round trip over their span.
	unproven := timebase.Rate(float64(delay) / float64(elapsed(now, e.measuringSince)))
	e.tolerance = min(timebase.Tolerance+max(rateSigmas*truth.RateError, unproven), timebase.MaxFrequency)
}

// reestimate starts again from the samples in the filters, because the sources
// have shown the held time to be wrong: the machine was paused, they all jumped,
// or the oscillator has changed its rate.
func (e *Engine) reestimate(v *election, now timebase.Instant) {
	prior := e.oscillator
	implied := timebase.Rate(float64(e.clock.surprise(now, v.Offset)) / float64(elapsed(now, e.lastSample)))
	if implied < 2*timebase.MaxFrequency {
		prior.RateError = timebase.Rate(math.Hypot(float64(prior.RateError), float64(implied)))
	}
	e.restartEstimator(now, prior)
	for _, u := range e.upstreams {
		for _, s := range u.track.Settled() {
			e.estimator.Observe(u.id, estimate.Sample{At: timebase.Instant(s.At), Offset: s.Offset, Delay: s.Delay, Precision: s.Dispersion})
		}
		u.schedule.SetPoll(u.settings.MinPoll)
		u.schedule.Hurry(source.BurstLength - u.track.Run())
	}
}
