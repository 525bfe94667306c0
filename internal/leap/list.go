package leap

import (
	"time"

	"github.com/timed/timed/pkg/ntpwire"
)

// List is a checked leap-seconds.list. A nil *List knows nothing: its methods
// return zero values.
type List struct {
	expires time.Time
	// entries is in order of time. The first only sets the starting offset.
	entries []listEntry
}

// listEntry says that TAI is ahead of UTC by offset from midnight on.
type listEntry struct {
	midnight time.Time
	offset   time.Duration
}

// Expires returns the time from which the list may lack a leap.
func (l *List) Expires() time.Time {
	if l == nil {
		return time.Time{}
	}
	return l.expires
}

// Next returns the first leap whose Midnight is after the given time, or the
// zero Event if the list has none.
func (l *List) Next(after time.Time) Event {
	if l == nil {
		return Event{}
	}
	for i := 1; i < len(l.entries); i++ {
		entry := l.entries[i]
		if !entry.midnight.After(after) {
			continue
		}
		if entry.offset < l.entries[i-1].offset {
			return Event{Midnight: entry.midnight, Kind: ntpwire.LeapDelete}
		}
		return Event{Midnight: entry.midnight, Kind: ntpwire.LeapInsert}
	}
	return Event{}
}

// TAIOffset returns TAI minus UTC at the given time. It is zero, meaning
// unknown, before the list begins, and keeps its last value after the expiry.
func (l *List) TAIOffset(at time.Time) time.Duration {
	if l == nil {
		return 0
	}
	var offset time.Duration
	for _, entry := range l.entries {
		if entry.midnight.After(at) {
			break
		}
		offset = entry.offset
	}
	return offset
}
