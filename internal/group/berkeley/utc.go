package berkeley

import (
	"math"
	"time"
)

// span is where a member with UTC puts true time, against the leader's clock.
type span struct{ low, high time.Duration }

// leapt returns what the clock's leap second has taken from its unbroken time.
// Members drop a past leap at different moments, so only UTC can be compared.
func (c *clock) leapt() time.Duration {
	if c.Frame.Leap.Passed(c.At.Time(c.Offset)) {
		return c.Frame.Leap.Length()
	}
	return 0
}

func (c *clock) reach() time.Duration { return c.UTC.Bound + c.Delay/2 }

func (c *clock) span() span {
	utc := c.ahead - c.leapt()
	return span{utc - c.reach(), utc + c.reach()}
}

// followUTC picks the clock to follow among those that have UTC, of which there
// should be electorate. The bound covers every moment that a majority allow, so it
// holds if most of them are honest, whether or not the reference is.
func followUTC(holders []*clock, electorate int, incumbent string) decision {
	sure, most := majoritySpan(holders, electorate)
	d := decision{outcome: UTCDisputed, agreeing: most, voters: electorate}
	if 2*most <= electorate {
		return d
	}
	var reference *clock
	for _, c := range holders {
		if s := c.span(); s.high < sure.low || s.low > sure.high {
			c.verdict = Falseticker
			continue
		}
		if c.verdict = Seconding; reference == nil || c.cost(incumbent) < reference.cost(incumbent) {
			reference = c
		}
	}
	reference.verdict = Reference

	utc, at := *reference.UTC, reference.ahead-reference.leapt()
	utc.Bound, utc.RootDelay = max(sure.high-at, at-sure.low), utc.RootDelay+reference.Delay
	d.outcome, d.utc, d.reference, d.frame = FollowsUTC, &utc, reference.Name, reference.Frame
	d.ahead, d.err = reference.ahead, reference.Delay/2
	return d
}

// cost favours the reference of the last round, since each change moves the group.
func (c *clock) cost(incumbent string) time.Duration {
	if c.Name == incumbent && !c.UTC.Coasting {
		return c.reach() / 2
	}
	return c.reach()
}

// majoritySpan returns the first and last moments that most of the electorate
// allow, and the most that allow any one moment.
func majoritySpan(holders []*clock, electorate int) (sure span, most int) {
	sure = span{math.MaxInt64, math.MinInt64}
	spans := make([]span, len(holders))
	for i, c := range holders {
		spans[i] = c.span()
	}
	for _, s := range spans {
		for _, edge := range [...]time.Duration{s.low, s.high} {
			allowing := 0
			for _, other := range spans {
				if other.low <= edge && edge <= other.high {
					allowing++
				}
			}
			if most = max(most, allowing); 2*allowing > electorate {
				sure = span{min(sure.low, edge), max(sure.high, edge)}
			}
		}
	}
	return sure, most
}
