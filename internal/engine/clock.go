package engine

import (
	"time"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/leap"
	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/ntpwire"
)

const (
	// maxSlewRate leaves the system clock, which follows at up to 8%, room to catch up.
	maxSlewRate timebase.Rate = 0.05
	// A small correction is spread over this share of the poll interval, at most
	// maxSlewTime: gently, yet done long before the next one.
	slewShare   = 16
	maxSlewTime = 4 * time.Second
	// agreementSlack allows for sources that understate their own error a little.
	agreementSlack = 500 * time.Microsecond
)

// servedClock is the clock that clients see. The embedded snapshot is the held
// time: what the sources last agreed on, carried forward.
type servedClock struct {
	served.Snapshot
	policy config.Step
	// fallback is the configured local stratum.
	fallback ntpwire.Stratum
	// doubt widens the published bound while sources contradict the held time.
	doubt time.Duration
	// leading is set while this host is the leader of an orphan group.
	leading bool
	// group is set while a Berkeley group, and not the sources, sets the clock.
	group     *groupTime
	published *served.Snapshot
}

// correction is the outcome of an election, as the clock needs it.
type correction struct {
	target              timebase.Line
	bound, typicalError time.Duration
	growth              timebase.Rate
	stratum             ntpwire.Stratum
	referenceID         ntpwire.ReferenceID
	rootDelay, interval time.Duration
	// coasting means that the sources are in holdover themselves.
	notUTC, coasting bool
}

// newServedClock starts on the host's time.
func newServedClock(settings *config.Config, now timebase.Reading) servedClock {
	return servedClock{Snapshot: served.Snapshot{
		State: served.Unsynced, FollowsHost: true, HostLead: settings.VirtualOffset,
		Stratum: ntpwire.StratumUnsynchronised, Wakeups: now.Wakeups,
	}}
}

// configure applies the settings. The local stratum is served at once only by a
// server with no source: any other might spread the date that it booted with.
func (c *servedClock) configure(settings *config.Config, standalone bool) {
	c.policy, c.fallback, c.MaxBound = settings.Step, settings.Serve.LocalStratum, settings.MaxDistance
	switch {
	case c.supported():
		c.LocalStratum = c.fallback
	case standalone && c.fallback != 0 && (c.FollowsHost || c.State == served.Local):
		c.State, c.LocalStratum, c.leading = served.Local, c.fallback, false
	case c.leading && settings.Serve.OrphanStratum != 0:
		c.LocalStratum = settings.Serve.OrphanStratum
	default:
		c.State, c.LocalStratum, c.leading = served.Unsynced, 0, false
	}
	c.publish()
}

func (c *servedClock) publish() {
	snapshot := c.Snapshot
	if c.doubt > 0 {
		snapshot.Bound, snapshot.LocalStratum = max(snapshot.Bound, c.doubt), 0
	}
	if c.group != nil {
		c.group.overlay(&snapshot)
	}
	c.published = &snapshot
}

// supported reports whether the held time rests on sources, however long ago.
func (c *servedClock) supported() bool { return c.State == served.Synced || c.State == served.Holdover }

// holds reports whether the held time is also still within its limit.
func (c *servedClock) holds(now timebase.Reading) bool {
	return c.supported() && now.Wakeups == c.Wakeups && c.targetBound(now.Instant) <= c.MaxBound
}

func (c *servedClock) targetBound(now timebase.Instant) time.Duration {
	return c.Bound + c.Growth.Over(now.Sub(c.Updated))
}

// allows reports whether the held time leaves room for true time between low and high.
func (c *servedClock) allows(now timebase.Instant, low, high time.Duration) bool {
	held, margin := c.Scale.Target.OffsetAt(now), c.targetBound(now)+agreementSlack
	return held+margin >= low && held-margin <= high
}

// surprise returns how far offset is from the held time.
func (c *servedClock) surprise(now timebase.Instant, offset time.Duration) time.Duration {
	return (offset - c.Scale.Target.OffsetAt(now)).Abs()
}

// correct sets the clock on its way to a new target. It returns the step, if it made one.
func (c *servedClock) correct(now timebase.Reading, to correction) (step time.Duration) {
	var gap time.Duration
	var steps bool
	if c.FollowsHost {
		gap = to.target.Offset - now.Instant.OffsetTo(c.Time(now))
		steps = gap.Abs() > c.policy.First
	} else {
		// A correction that was let slew before is no reason to step now.
		gap = to.target.Offset - c.Scale.OffsetAt(now.Instant)
		steps = c.surprise(now.Instant, to.target.Offset) > c.policy.Later
	}
	if steps {
		step, gap = gap, 0
		c.Steps++
	}
	c.State, c.FollowsHost, c.LocalStratum, c.doubt = served.Synced, false, c.fallback, 0
	if c.NotUTC, c.leading = to.notUTC, false; to.coasting {
		c.State = served.Holdover
	}
	c.Stratum, c.ReferenceID, c.RootDelay = to.stratum, to.referenceID, to.rootDelay
	c.Updated, c.Bound, c.Growth, c.TypicalError = now.Instant, to.bound, to.growth, to.typicalError
	c.Scale.Target, c.group = to.target, nil
	c.slew(now.Instant, gap, min(to.interval/slewShare, maxSlewTime))
	c.publish()
	return step
}

// slew starts the clock gap behind its target, to catch up in no less than the given time.
func (c *servedClock) slew(now timebase.Instant, gap, least time.Duration) {
	length := max(timebase.Seconds(gap.Abs().Seconds()/float64(maxSlewRate)), least, 1)
	c.Scale.SlewRate, c.Scale.SlewEnd = timebase.Rate(float64(gap)/float64(length)), now.Add(length)
}

// hold keeps the clock running as it is, with no source to correct it.
func (c *servedClock) hold(doubt time.Duration) {
	if c.State == served.Synced || doubt > c.doubt {
		if c.State == served.Synced {
			c.State = served.Holdover
		}
		c.doubt = max(c.doubt, doubt)
		c.publish()
	}
}

// lead makes the clock, as it runs, the reference of an orphan group.
func (c *servedClock) lead(stratum ntpwire.Stratum) {
	if !c.leading {
		c.State, c.LocalStratum, c.leading = served.Local, stratum, true
		c.publish()
	}
}

// void withdraws every claim, because the oscillator has stood still.
func (c *servedClock) void(now timebase.Reading) {
	c.Wakeups, c.group = now.Wakeups, nil
	if !c.FollowsHost {
		c.State, c.LocalStratum, c.doubt, c.leading = served.Unsynced, 0, 0, false
	}
	c.publish()
}

// reframe changes the leap second that the clock passes through, moving unbroken
// time by shift. Whatever jump is left, as when a smear is joined late, is slewed.
func (c *servedClock) reframe(now timebase.Reading, event leap.Event, smear bool, shift time.Duration) {
	before := c.Time(now)
	c.Leap, c.Smear = event, smear
	c.Scale.Target.Offset += shift
	if jump := c.Time(now).Sub(before); jump != 0 {
		c.slew(now.Instant, c.Scale.Remaining(now.Instant)+jump, maxSlewTime)
	}
}
