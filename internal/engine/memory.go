package engine

import (
	"math"
	"time"

	"github.com/timed/timed/internal/timebase"
)

// limitsOf returns where true time lies if most of the sources that have a say are
// honest. The selection's own limits take most of the voters to be, which is not
// enough when the absent ones may be the honest ones.
func (e *Engine) limitsOf(v *election, now timebase.Reading) limits {
	fit, liars := v.fit(), (v.total-1)/2
	if 2*(fit-liars) > fit || v.anyAgreeing((*upstream).trusted) {
		return limits{now.Instant, v.Low, v.High}
	}
	sure := limits{now.Instant, math.MaxInt64, math.MinInt64}
	mayAllLie := v.agreeing() <= liars
	for i, u := range v.voters {
		if c := &v.candidates[i]; u.ruling.verdict.Agrees() && c.Rank == v.rank {
			reach := c.Distance + c.Dispersion
			if mayAllLie {
				reach += u.vouched // taking it to be no more wrong than when it was last checked
			}
			sure.low, sure.high = min(sure.low, c.Offset-reach), max(sure.high, c.Offset+reach)
		}
	}
	if mayAllLie {
		held, bound := e.clock.Scale.Target.OffsetAt(now.Instant), e.clock.targetBound(now.Instant)
		sure.low, sure.high = sure.clamp(held-bound), sure.clamp(held+bound)
	}
	return sure
}

// remember notes each voter's standing, for a time when the others are silent.
func (v *election) remember(sure limits) {
	decisive, allDistrusted := v.decisive(), !v.anyAgreeing(func(u *upstream) bool { return !u.distrusted })
	for i, u := range v.voters {
		if !u.voted() {
			continue
		}
		agrees := u.ruling.verdict.Agrees()
		u.backedAt, u.distrusted = 0, !agrees || u.distrusted && !allDistrusted && !v.nearAnother(i)
		if agrees {
			u.backedAt = u.track.Latest().At
		}
		if decisive || u.vouched == 0 {
			u.vouched = max(sure.bound(v.candidates[i].Offset), time.Nanosecond)
		}
	}
}

// nearAnother reports whether voter i agrees with a source in use on the strength
// of their samples, and not just because those have grown old and vague.
func (v *election) nearAnother(i int) bool {
	c := &v.candidates[i]
	for j, u := range v.voters {
		other := &v.candidates[j]
		if j != i && u.ruling.verdict.Used() && (c.Offset-other.Offset).Abs() <= c.Distance+other.Distance+agreementSlack {
			return true
		}
	}
	return false
}
