package engine

import (
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/stratum"
)

// poll sends the source its next request.
func (e *Engine) poll(u *upstream, now timebase.Instant) {
	e.reconsiderAddress(u, now)
	if verdict := u.verdict(now); verdict.Agrees() || verdict == stratum.Watched || verdict == stratum.Smearing {
		u.wrongPolls = 0
	} else {
		u.wrongPolls++
	}
	datagram, timeout := u.client.Request(now, u.schedule.Poll())
	u.schedule.Sent(now, e.start.Random)
	u.sent++
	e.actions.Requests = append(e.actions.Requests, Request{Source: u.id, To: u.address, Datagram: datagram, Timeout: timeout})
}

// adaptPoll moves the source's interval a step towards what the estimator asks for.
func (e *Engine) adaptPoll(u *upstream, now timebase.Instant) {
	if u.settings.MinPoll == u.settings.MaxPoll || u.schedule.Bursting() || !u.schedule.Reachable() {
		return
	}
	// The error bound must not reach its limit between two polls, or with one lost.
	safe := timebase.Seconds(e.settings.MaxDistance.Seconds() / float64(e.tolerance) / 4)
	wanted := min(e.estimator.Interval(u.id, now), safe)
	switch poll := u.schedule.Poll(); {
	case wanted >= (poll + 1).Duration():
		u.schedule.SetPoll(poll + 1)
	case wanted < poll.Duration():
		u.schedule.SetPoll(poll - 1)
	}
}
