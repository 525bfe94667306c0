package order

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"strings"
)

// stop is an event in its lane, with what look-ups need kept close together.
type stop struct {
	count, sum uint64
	host       hostID
	event      *Event
	// latest is the dated event with the latest date in the lane so far, and date is that date.
	latest *Event
	date   int64
}

// lane is one host's events, in order of their own counts.
type lane []stop

// upTo returns the last stop with at most the given count, or nil.
func (l lane) upTo(count uint64) *stop {
	n := int(min(count, uint64(len(l)))) // Right if there is no gap and no duplicate.
	if (n > 0 && l[n-1].count > count) || (n < len(l) && l[n].count <= count) {
		n = sort.Search(len(l), func(i int) bool { return l[i].count > count })
	}
	if n == 0 {
		return nil
	}
	return &l[n-1]
}

// sortBy orders the events by a key. Having that beside the pointer spares most visits to them.
func (l *Log) sortBy(key func(*Event) uint64, tie func(a, b *Event) int) {
	type keyed struct {
		key   uint64
		event *Event
	}
	all := make([]keyed, len(l.Events))
	for i, e := range l.Events {
		all[i] = keyed{key(e), e}
	}
	slices.SortFunc(all, func(a, b keyed) int {
		if a.key != b.key {
			return cmp.Compare(a.key, b.key)
		}
		return tie(a.event, b.event)
	})
	for i, k := range all {
		l.Events[i] = k.event
	}
}

// sortByClock puts no clock before one that it exceeds, whatever gaps or contradictions there are.
func (l *Log) sortByClock() { l.sortBy(func(e *Event) uint64 { return e.sum }, byName) }

func byName(a, b *Event) int {
	if order := cmp.Or(cmp.Compare(a.host, b.host), cmp.Compare(a.count, b.count)); order != 0 {
		return order
	}
	return cmp.Or(slices.Compare(a.clock, b.clock), strings.Compare(a.text, b.text), strings.Compare(a.dateText, b.dateText),
		cmp.Compare(a.file, b.file), cmp.Compare(a.line, b.line))
}

// sortByDate follows the dates as far as causality lets it.
func (l *Log) sortByDate() {
	l.sortBy(func(e *Event) uint64 { return uint64(e.reached) }, func(a, b *Event) int {
		return cmp.Or(cmp.Compare(a.sum, b.sum), byName(a, b))
	})
}

func (l *Log) buildLanes() {
	sizes := make([]int, len(l.hosts))
	for _, e := range l.Events {
		sizes[e.host]++
	}
	l.lanes = make([]lane, len(l.hosts))
	for host, size := range sizes {
		l.lanes[host] = make(lane, 0, size)
	}
	for _, e := range l.Events {
		l.lanes[e.host] = append(l.lanes[e.host], stop{count: e.count, sum: e.sum, host: e.host, event: e})
	}
	for _, stops := range l.lanes {
		slices.SortStableFunc(stops, func(a, b stop) int { return cmp.Compare(a.count, b.count) })
		var latest *Event
		for i := range stops {
			if e := stops[i].event; e.dated && (latest == nil || e.date > latest.date) {
				latest = e
			}
			if latest != nil {
				stops[i].latest, stops[i].date = latest, latest.date
			}
		}
	}
}

// findGaps reports counts that are missing or repeated.
func (l *Log) findGaps() {
	logged := make([]uint64, len(l.hosts))
	for host, stops := range l.lanes {
		for i, s := range stops {
			switch {
			case s.count == logged[host]:
				l.report(Duplicate, s.event.place, func() string { return l.duplication(stops[i-1].event, s.event) })
			case s.count > logged[host]+1:
				l.report(Gap, s.event.place, func() string {
					return l.missing(hostID(host), logged[host], s.count-1) + " before " + l.Name(s.event)
				})
			}
			logged[host] = s.count
		}
	}
	// Events after a host's last are known only from others' clocks.
	known, witnesses := slices.Clone(logged), make([]*Event, len(l.hosts))
	for _, e := range l.Events {
		for _, t := range e.clock {
			if t.count() > known[t.host()] {
				known[t.host()], witnesses[t.host()] = t.count(), e
			}
		}
	}
	for host, e := range witnesses {
		if e != nil {
			l.reportf(Gap, e.place, "%s, though known to %s; is a log cut short or left out?", l.missing(hostID(host), logged[host], known[host]), l.Name(e))
		}
	}
}

func (l *Log) missing(host hostID, after, last uint64) string {
	if last == after+1 {
		return fmt.Sprintf("%s:%d is missing", l.hosts[host], last)
	}
	return fmt.Sprintf("%s:%d to %d are missing", l.hosts[host], after+1, last)
}

func (l *Log) duplication(first, second *Event) string {
	if first.text == second.text && slices.Equal(first.clock, second.clock) {
		return fmt.Sprintf("%s is also at %s; was a log given twice?", l.Name(second), l.where(first.place))
	}
	return fmt.Sprintf("another event is %s too, at %s; did the host restart, or do two share its name?", l.Name(second), l.where(first.place))
}

// directCauses appends the host's previous event, and the events of other hosts that
// e did not learn of through another. It reuses scratch.
func (l *Log) directCauses(e *Event, scratch []*stop) []*stop {
	stops := scratch[:0]
	var before clock
	if previous := l.lanes[e.host].upTo(e.count - 1); previous != nil {
		stops, before = append(stops, previous), previous.event.clock
	}
	settled := len(stops)
	for _, t := range e.clock {
		if had := before.of(t.host()); t.host() != e.host && t.count() > had {
			if s := l.lanes[t.host()].upTo(t.count()); s != nil && s.count > had {
				stops = append(stops, s)
			}
		}
	}
	// None of the rest can cover the one with the largest sum. Usually that covers them all.
	for ; settled < len(stops); settled++ {
		for i := settled + 1; i < len(stops); i++ {
			if stops[i].sum > stops[settled].sum {
				stops[i], stops[settled] = stops[settled], stops[i]
			}
		}
		covering := stops[settled].event.clock
		rest := slices.DeleteFunc(stops[settled+1:], func(s *stop) bool { return s.count <= covering.of(s.host) })
		stops = stops[:settled+1+len(rest)]
	}
	return stops
}

// followCauses checks each event against its direct causes, which covers all of its
// causes, and hands their dates on. It reports whether those give a causal order.
func (l *Log) followCauses() (ordered bool) {
	allDated := true
	var causes []*stop
	for _, e := range l.Events {
		allDated, e.reached = allDated && e.dated, e.date
		causes = l.directCauses(e, causes)
		for _, s := range causes {
			e.reached = max(e.reached, s.event.reached)
			l.checkCause(s.event, e)
		}
	}
	return allDated && l.ProblemCounts[Contradiction]+l.ProblemCounts[Duplicate] == 0
}

func (l *Log) checkCause(cause, e *Event) {
	if cause.clock.of(e.host) >= e.count {
		l.report(Contradiction, e.place, func() string {
			return fmt.Sprintf("%s and %s each claim to follow the other", l.Name(e), l.cite(cause))
		})
	} else if t, found := cause.clock.beyond(e.clock); found {
		l.report(Contradiction, e.place, func() string {
			return fmt.Sprintf("%s follows %s, which has %s at %d, but has that at only %d",
				l.Name(e), l.cite(cause), l.hosts[t.host()], t.count(), e.clock.of(t.host()))
		})
	}
}
