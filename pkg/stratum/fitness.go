package stratum

import (
	"slices"

	"github.com/timed/timed/pkg/ntpwire"
)

// screen judges the unfit candidates and returns the others.
func (e *election) screen(policy Policy) []int {
	fit := make([]int, 0, len(e.candidates))
	for i := range e.candidates {
		c, j := &e.candidates[i], &e.Judgements[i]
		switch {
		case c.Leap == ntpwire.LeapUnsynchronised || c.Stratum >= ntpwire.StratumUnsynchronised:
			j.rule(Unsynchronised, noTime, 0, 0)
		case c.Stratum == ntpwire.StratumUnsynchronised-1:
			j.rule(TooDistant, lastStratum, 0, 0)
		case policy.closesLoop(c):
			j.rule(Loop, followsUs, 0, 0)
		case policy.MaxDistance > 0 && c.bound() > policy.MaxDistance:
			j.rule(TooDistant, overLimit, c.bound(), policy.MaxDistance)
		default:
			fit = append(fit, i)
		}
	}
	return fit
}

func (p *Policy) closesLoop(c *Candidate) bool {
	if c.Stratum <= 1 {
		return false // the ID names a kind of clock, not an address
	}
	return slices.Contains(p.Own, c.ReferenceID) ||
		c.Stratum == p.Stratum+1 && slices.Contains(p.Shared, c.ReferenceID)
}
