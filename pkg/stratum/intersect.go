package stratum

import (
	"math"
	"slices"
	"time"
)

// minDistance keeps good servers on a quiet LAN from outvoting each other over
// the microseconds by which they all understate their error.
const minDistance = 500 * time.Microsecond

// bound is the most by which an honest candidate misses true time.
func (c *Candidate) bound() time.Duration { return max(c.Distance+c.Dispersion, 0) }

// reach is how far from its offset a candidate still counts as agreeing.
func (c *Candidate) reach() time.Duration { return max(c.bound(), minDistance) + max(c.Jitter, 0) }

// radius is bound or reach.
type radius func(*Candidate) time.Duration

// vote finds the majority among the fit candidates and judges the rest. It also
// returns those on whose word the error bound rests. With no majority it returns nothing.
func (e *election) vote(fit []int, minSources int) (group, guarantors []int) {
	rank := math.MinInt
	for _, i := range fit {
		rank = max(rank, e.candidates[i].Rank)
	}
	electors := e.those(fit, func(c *Candidate) bool { return c.Rank == rank })
	group, guarantors = e.largestGroup(electors), electors
	largest := len(group)
	if 2*len(group) <= len(guarantors) {
		guarantors = e.those(electors, func(c *Candidate) bool { return c.Trust })
		group = e.largestGroup(guarantors)
	}
	if 2*len(group) <= len(guarantors) {
		group = nil
	} else if len(guarantors) < len(fit) {
		group = e.backers(group, fit)
	}

	for _, i := range fit {
		e.Judgements[i] = Judgement{agreeing: max(len(group), largest), voters: len(fit), needed: minSources}
	}
	if len(group) == 0 || len(group) < minSources {
		e.rejectAll(fit, len(group) > 0)
		return nil, nil
	}
	centre := e.median(group)
	for _, i := range fit {
		if c := &e.candidates[i]; !slices.Contains(group, i) {
			e.Judgements[i].rule(Falseticker, outvoted, c.Offset-centre, c.bound())
		}
	}
	if trusted := e.those(group, func(c *Candidate) bool { return c.Trust && c.Rank == rank }); len(trusted) > 0 {
		guarantors = trusted
	}
	return group, guarantors
}

func (e *election) rejectAll(fit []int, someAgree bool) {
	why := split
	if someAgree {
		why = tooFew
	}
	for _, i := range fit {
		e.Judgements[i].rule(NoMajority, why, 0, 0)
	}
}

// backers returns the candidates that agree with all of core, itself included.
func (e *election) backers(core, fit []int) []int {
	return e.those(fit, func(c *Candidate) bool {
		return !slices.ContainsFunc(core, func(i int) bool {
			other := &e.candidates[i]
			return (c.Offset - other.Offset).Abs() > c.reach()+other.reach()
		})
	})
}

// enclose sets Low and High.
func (e *election) enclose(guarantors []int) {
	var found bool
	if e.Low, e.High, found = e.majoritySpan(guarantors, (*Candidate).bound); !found {
		e.Low, e.High, _ = e.majoritySpan(guarantors, (*Candidate).reach)
	}
	// Servers that list each other would otherwise pass a bound round, growing each time.
	above := e.those(guarantors, func(c *Candidate) bool { return c.Stratum < e.Stratum })
	if len(above) == len(guarantors) {
		return
	}
	low, high, found := e.majoritySpan(above, (*Candidate).bound)
	if margin := (high - low) / 2; found && low <= e.High && high >= e.Low {
		e.Low, e.High = max(e.Low, low-margin), min(e.High, high+margin)
	}
}

// largestGroup returns the most members whose intervals share a point. Of equal
// groups it takes the tightest: a liar that grazes wide intervals then loses to
// the honest source in their middle.
func (e *election) largestGroup(members []int) []int {
	var bestPoint, bestSpread time.Duration
	bestCount := 0
	for _, i := range members {
		point := e.candidates[i].Offset - e.candidates[i].reach()
		count, spread := e.covering(members, point, (*Candidate).reach)
		if count > bestCount || count == bestCount && spread < bestSpread {
			bestCount, bestSpread, bestPoint = count, spread, point
		}
	}
	return e.those(members, func(c *Candidate) bool { return (c.Offset - bestPoint).Abs() <= c.reach() })
}

// covering counts the members whose intervals hold point, and how far apart their offsets lie.
func (e *election) covering(members []int, point time.Duration, radius radius) (count int, spread time.Duration) {
	var lowest, highest time.Duration = math.MaxInt64, math.MinInt64
	for _, i := range members {
		if c := &e.candidates[i]; (c.Offset - point).Abs() <= radius(c) {
			count, lowest, highest = count+1, min(lowest, c.Offset), max(highest, c.Offset)
		}
	}
	return count, highest - lowest
}

// majoritySpan encloses every point that most of the members' intervals hold.
// The intersection of all that agree would be narrower, but one liar that
// overlaps the honest sources could cut true time out of it.
func (e *election) majoritySpan(members []int, radius radius) (low, high time.Duration, found bool) {
	low, high = math.MaxInt64, math.MinInt64
	for _, i := range members {
		c := &e.candidates[i]
		for _, end := range [...]time.Duration{c.Offset - radius(c), c.Offset + radius(c)} {
			if count, _ := e.covering(members, end, radius); 2*count > len(members) {
				low, high, found = min(low, end), max(high, end), true
			}
		}
	}
	return low, high, found
}

func (e *election) median(members []int) time.Duration {
	offsets := make([]time.Duration, 0, 8)
	for _, i := range members {
		offsets = append(offsets, e.candidates[i].Offset)
	}
	slices.Sort(offsets)
	below, above := offsets[(len(offsets)-1)/2], offsets[len(offsets)/2]
	return below + (above-below)/2
}
