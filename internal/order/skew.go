package order

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// Skew is proof that one host's clock was ahead of another's.
type Skew struct {
	// Effect was stamped Early before Cause, which is the most for their two hosts.
	Cause, Effect *Event
	Early         time.Duration
	// Least is what the skew must exceed: Early, less what rounding may have cut from the effect's date.
	Least time.Duration
}

// findSkews holds each event's date against those of all its causes, direct or not.
func (l *Log) findSkews() {
	worst := map[[2]hostID]Skew{}
	for _, e := range l.Events {
		if !e.dated || e.reached == e.date {
			continue
		}
		var latest *stop
		for _, t := range e.clock {
			s := l.lanes[t.host()].upTo(t.count())
			if s == nil || s.date <= e.date || (s.host == e.host && s.latest.count == e.count) {
				continue
			}
			if latest == nil || s.date > latest.date {
				latest = s
			}
			early, pair := time.Duration(s.date-e.date), [2]hostID{s.host, e.host}
			if s.host != e.host && early > worst[pair].Early && early >= l.resolutions[e.host] {
				worst[pair] = Skew{s.latest, e, early, early - l.resolutions[e.host]}
			}
		}
		l.reportEarly(latest, e)
	}
	for _, skew := range worst {
		l.Skews = append(l.Skews, skew)
	}
	slices.SortFunc(l.Skews, func(a, b Skew) int {
		return cmp.Or(cmp.Compare(b.Least, a.Least), cmp.Compare(a.Cause.host, b.Cause.host), cmp.Compare(a.Effect.host, b.Effect.host))
	})
}

func (l *Log) reportEarly(latest *stop, e *Event) {
	if latest == nil || !l.stampedEarly(latest.latest, e) {
		return
	}
	l.report(EarlyEffect, e.place, func() string {
		return fmt.Sprintf("%s is stamped %v before its cause %s", l.Name(e), time.Duration(latest.date-e.date), l.cite(latest.latest))
	})
}

// stampedEarly is false where the effect's host merely writes fewer digits than the cause's.
func (l *Log) stampedEarly(cause, effect *Event) bool {
	return cause.dated && effect.dated && time.Duration(cause.date-effect.date) >= l.resolutions[effect.host]
}

// Describe words a skew. Its lengths of time are exact, since rounding up would claim too much.
func (l *Log) Describe(s Skew) string {
	return fmt.Sprintf("%s's clock was ahead of %s's by more than %v: %s is stamped %v before its cause %s, to a resolution of %v",
		l.hosts[s.Cause.host], l.hosts[s.Effect.host], s.Least, l.cite(s.Effect), s.Early, l.cite(s.Cause), s.Early-s.Least)
}
