package engine

import (
	"fmt"
	"time"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/group/berkeley"
	"github.com/timed/timed/internal/human"
	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/ntpwire"
)

// lostRounds is how many rounds without a correction mean that the group is lost.
// A change of leader takes three.
const lostRounds = 8

// groupReferenceID marks a group's own time, so that a member which follows
// another as a server does not take it for UTC.
func groupReferenceID() ntpwire.ReferenceID { return ntpwire.ReferenceID{127, 127, 1, 2} }

// groupTime is the claim for a clock that the group sets. It is laid over the
// engine's own, which stays Unsynced: sources that appear are then weighed on
// their merits, and take the clock over from wherever it stands.
type groupTime struct {
	berkeley.Time
	updated     timebase.Instant
	stratum     ntpwire.Stratum
	referenceID ntpwire.ReferenceID
	lost        bool
	// dispute stands until the next correction.
	dispute berkeley.Dispute
}

func (g *groupTime) overlay(s *served.Snapshot) {
	s.State, s.NotUTC, s.Stratum, s.ReferenceID = served.Synced, g.UTC == nil, g.stratum, g.referenceID
	s.Updated, s.Bound, s.Growth, s.RootDelay, s.TypicalError = g.Line.Since, g.Bound, g.Growth, 0, g.Bound
	if g.UTC != nil {
		s.RootDelay = g.UTC.RootDelay
	}
	if g.lost || g.UTC != nil && g.UTC.Coasting {
		s.State = served.Holdover
	}
	switch g.dispute.Outcome {
	case berkeley.NoMajority:
		s.State = served.Unsynced
	case berkeley.UTCDisputed:
		s.State, s.Bound = served.Holdover, max(s.Bound, g.dispute.Reach)
	default:
	}
}

// Own describes the clock as the engine's own sources leave it.
func (e *Engine) Own(now timebase.Reading) berkeley.Own {
	c := &e.clock
	own := berkeley.Own{Line: c.Scale.Target, Frame: berkeley.Frame{Leap: c.Leap, Smear: c.Smear}, Sourced: e.sourced(now)}
	if c.FollowsHost {
		own.Line = timebase.Line{Since: now.Instant, Offset: now.Instant.OffsetTo(c.Time(now))}
		own.Expecting = e.hasVoters()
	}
	echo := e.find(func(u *upstream) bool {
		return !u.track.Empty() && u.referenceID() == c.ReferenceID && u.track.Latest().ReferenceID == groupReferenceID()
	}) != nil
	if own.Sourced && !c.NotUTC && !echo && c.Stratum+1 < ntpwire.StratumUnsynchronised {
		own.UTC = &berkeley.UTC{
			Bound: max(c.targetBound(now.Instant), c.doubt), RootDelay: c.RootDelay, Stratum: c.Stratum, Coasting: c.State == served.Holdover,
		}
	}
	return own
}

func (e *Engine) sourced(now timebase.Reading) bool {
	return e.clock.holds(now) && e.clock.doubt <= e.clock.MaxBound
}

// grouped is sourced for a time that came from the group.
func (e *Engine) grouped(now timebase.Reading) bool {
	g := e.clock.group
	return g != nil && g.dispute.Outcome != berkeley.NoMajority && now.Wakeups == e.clock.Wakeups &&
		max(g.Bound, g.dispute.Reach)+g.Growth.Over(now.Instant.Sub(g.Line.Since)) <= e.clock.MaxBound
}

// followed returns the label of what the clock follows, if anything.
func (e *Engine) followed() string {
	switch {
	case e.selected != nil:
		return e.selected.label
	case e.clock.group != nil && !e.clock.group.lost:
		return groupLabel
	default:
		return ""
	}
}

// FollowGroup sets the clock on its way to the group's time, unless the engine has
// time of its own that is as good. reference names the member with UTC, if any has.
func (e *Engine) FollowGroup(now timebase.Reading, t berkeley.Time, reference ntpwire.ReferenceID) Actions {
	e.begin(now)
	if e.sourced(now) && (e.selected != nil || t.UTC == nil) {
		return e.finish(now)
	}
	c := &e.clock
	threshold, before := e.groupStepThreshold(&t), c.Time(now)
	if event := t.Frame.Leap; event.Kind != c.Leap.Kind || !event.Midnight.Equal(c.Leap.Midnight) {
		e.replaceLeap(event, now.Instant.Time(t.Line.OffsetAt(now.Instant)))
	}
	c.State, c.FollowsHost, c.doubt, e.selected = served.Unsynced, false, 0, nil
	c.Scale, c.Leap, c.Smear = timebase.Scale{Target: t.Line}, t.Frame.Leap, t.Frame.Smear

	gap := c.Time(now).Sub(before)
	if !c.Smear && !c.Leap.IsZero() && before.Sub(c.Leap.Midnight).Abs() < leapGuard && (gap.Abs()-time.Second).Abs() < time.Second/10 {
		gap -= gap.Round(time.Second) // the two times lie on either side of the leap
	}
	if gap.Abs() > threshold {
		c.Steps++
		e.warn("stepped the served clock", groupLabel, human.Signed(gap))
	} else {
		c.slew(now.Instant, gap, min(t.Interval/slewShare, maxSlewTime))
	}

	c.group = &groupTime{Time: t, updated: now.Instant, stratum: e.settings.Group.Berkeley.Stratum, referenceID: groupReferenceID()}
	if c.TAIOffset = 0; t.UTC != nil {
		c.group.stratum, c.group.referenceID = t.UTC.Stratum+1, reference
		beforeLeap := c.Time(now)
		if !c.Leap.IsZero() {
			beforeLeap = c.Leap.Midnight.Add(-time.Hour)
		}
		c.TAIOffset = e.leaps.taiOffset(beforeLeap)
	}
	c.publish()
	return e.finish(now)
}

// DoubtGroup withdraws or widens the claim for a time that came from the group.
func (e *Engine) DoubtGroup(now timebase.Reading, d berkeley.Dispute) Actions {
	e.begin(now)
	if g := e.clock.group; g != nil && g.dispute.Outcome != berkeley.NoMajority && (d.Outcome == berkeley.NoMajority || g.UTC != nil) {
		g.dispute = berkeley.Dispute{Outcome: d.Outcome, Reach: max(d.Reach, g.dispute.Reach)}
		e.clock.publish()
	}
	return e.finish(now)
}

// groupStepThreshold allows a step only to a clock that is new to the group's time: one that
// was never set, has slept, or had a time founded apart. The first does not start on a slew
// that would outlast a round.
func (e *Engine) groupStepThreshold(t *berkeley.Time) time.Duration {
	switch c := &e.clock; {
	case c.FollowsHost && c.policy.First != config.NeverStep:
		return min(c.policy.First, maxSlewRate.Over(t.Interval))
	case !c.FollowsHost && (t.Afresh || c.group == nil && c.State == served.Unsynced):
		return c.policy.Later
	default:
		return config.NeverStep
	}
}

// watchGroup notices that corrections have stopped, and returns when to look again.
func (e *Engine) watchGroup(now timebase.Instant) timebase.Instant {
	g := e.clock.group
	if g == nil || g.lost {
		return timebase.Never
	}
	if due := g.updated.Add(lostRounds * g.Interval); now < due {
		return due
	}
	g.lost = true
	e.clock.publish()
	e.warn("the group has stopped correcting this clock", "", "")
	return timebase.Never
}

const groupLabel = "group"

// groupReason says why the clock is in its state, or nothing if the group has no part in that.
func (e *Engine) groupReason(now timebase.Reading) string {
	g, c := e.clock.group, e.clock.published
	switch {
	case g == nil && !e.settings.Group.Berkeley.On || e.clock.supported() || now.Wakeups != c.Wakeups:
		return ""
	case g == nil && e.hasVoters():
		return "waiting for a correction from the group; " + e.findingReason()
	case g == nil:
		return "waiting for a correction from the group"
	}
	caveat, remaining := "", c.Scale.Remaining(now.Instant).Abs()
	if g.UTC == nil {
		caveat = "; this time is not UTC"
	}
	silence := "no correction from the group for " + human.Duration(now.Instant.Sub(g.updated))
	switch unsynced := c.Claim(now).State == served.Unsynced; {
	case g.dispute.Outcome == berkeley.NoMajority:
		return "the group's clocks contradict this one; see timeq group, and if that lasts, restart a member whose clock is wrong"
	case g.dispute.Outcome == berkeley.UTCDisputed:
		return "the group's members with UTC contradict each other; see timeq group, and check their sources"
	case unsynced && remaining > 0 && !g.lost:
		return fmt.Sprintf("the clock is still %s from the group's time, and only its first correction may step", human.Duration(remaining))
	case unsynced:
		return fmt.Sprintf("%s, and the error bound has passed max_distance (%s)", silence, human.Duration(c.MaxBound))
	case g.lost:
		return silence + caveat
	case g.UTC != nil:
		return "following the UTC of the group's member " + g.Reference
	default:
		return "following the average of the group's clocks, led by " + g.Leader + caveat
	}
}
