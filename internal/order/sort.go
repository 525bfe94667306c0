package order

import "math/bits"

// keyed spares the sort any visit to the events.
type keyed struct {
	key   uint64
	event *Event
}

// sortByClock puts no clock before one that it exceeds, whatever gaps or contradictions
// there are. Ties stay in order of host and count.
func (l *Log) sortByClock() {
	all := make([]keyed, 0, len(l.Events))
	for _, stops := range l.lanes {
		for _, s := range stops {
			all = append(all, keyed{s.sum, s.event})
		}
	}
	l.sortStably(all)
}

// sortByDate follows the dates as far as causality lets it. Ties stay in order of clock.
func (l *Log) sortByDate() {
	all := make([]keyed, len(l.Events))
	for i, e := range l.Events {
		all[i] = keyed{uint64(e.reached), e}
	}
	l.sortStably(all)
}

// sortStably is a radix sort, on the bits in which the keys differ.
func (l *Log) sortStably(all []keyed) {
	const digitBits, digits = 11, 1 << 11
	var differing uint64
	for _, k := range all {
		differing |= k.key ^ all[0].key
	}
	sorted := make([]keyed, len(all))
	for shift := bits.TrailingZeros64(differing); shift < bits.Len64(differing); shift += digitBits {
		var next [digits + 1]int
		for _, k := range all {
			next[k.key>>shift%digits+1]++
		}
		for digit := range digits {
			next[digit+1] += next[digit]
		}
		for _, k := range all {
			place := &next[k.key>>shift%digits]
			sorted[*place] = k
			*place++
		}
		all, sorted = sorted, all
	}
	for i, k := range all {
		l.Events[i] = k.event
	}
}
