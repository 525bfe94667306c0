package engine

import (
	"math"

	"github.com/timed/timed/internal/estimate"
	"github.com/timed/timed/internal/human"
	"github.com/timed/timed/internal/source"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/filter"
)

// drift says how samples are carried forward in time.
func (e *Engine) drift() filter.Drift {
	return filter.Drift{Rate: float64(e.oscillator.Rate), Tolerance: float64(e.tolerance)}
}

func (e *Engine) restartEstimator(prior estimate.Prior) {
	e.estimator, e.oscillator = estimate.New(prior), prior
	e.proof, e.tolerance = rateProof{}, unproven(prior.Rate)
}

// follow corrects the clock from the sources that the election believes.
func (e *Engine) follow(v *election, now timebase.Reading) {
	if !e.clock.FollowsHost && (e.clock.leading || e.clock.NotUTC != v.orphaned || e.clock.supported() && !e.clock.allows(now.Instant, v.Low, v.High)) {
		e.reestimate(v, now.Instant)
	}
	sure := e.limitsOf(v, now)
	v.remember(sure)
	believed := make([]SourceID, 0, len(v.voters))
	for _, u := range v.voters {
		if u.ruling.verdict.Used() {
			believed = append(believed, u.id)
			e.lastSample = max(e.lastSample, u.track.Latest().At)
		}
	}
	if e.selected = v.voters[v.Selected]; e.selected.peer == nil {
		e.ownStratum = v.Stratum
	}
	delay := e.selected.track.Estimate(now.Instant, e.drift()).Best.Delay

	truth := e.estimator.Combine(believed, now.Instant)
	truth.Offset = sure.clamp(truth.Offset)
	truth.Rate = min(max(truth.Rate, -timebase.MaxFrequency), timebase.MaxFrequency)
	e.oscillator, e.tolerance = estimate.Prior{Rate: truth.Rate, RateError: truth.RateError}, e.proof.tolerance(sure, truth.Rate)

	step := e.clock.correct(now, correction{
		target: truth.Line, typicalError: truth.OffsetError,
		bound: sure.bound(truth.Offset), growth: e.tolerance,
		stratum: v.Stratum, referenceID: e.selected.referenceID(),
		rootDelay: e.selected.track.Latest().RootDelay + delay,
		notUTC:    v.orphaned, coasting: !v.anyAgreeing(func(u *upstream) bool { return !u.coasting() }),
		interval: e.selected.schedule.Poll().Duration(),
	})
	if step != 0 {
		e.warn("stepped the served clock", e.selected.label, human.Signed(step))
	}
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
	e.restartEstimator(prior)
	for _, u := range e.upstreams {
		for _, s := range u.track.Settled() {
			e.estimator.Observe(u.id, estimate.Sample{At: timebase.Instant(s.At), Offset: s.Offset, Delay: s.Delay, Precision: s.Dispersion})
		}
		if u.peer != nil {
			u.peer.Jumped()
		}
		u.schedule.SetPoll(u.settings.MinPoll)
		u.schedule.Hurry(source.BurstLength - u.track.Run())
	}
}
