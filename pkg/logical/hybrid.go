package logical

import (
	"cmp"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/timed/timed/pkg/bound"
)

// lastSecond is in 2262, a little before nanoseconds overflow an int64.
const lastSecond = math.MaxInt64/1_000_000_000 - 1

// HybridStamp is the time of an event by a hybrid logical clock. A cause has an
// earlier stamp than its effect. Events of different processes may share a stamp.
type HybridStamp struct {
	// UnixNano is the latest UTC time that was known to have come.
	UnixNano int64
	// Count orders the events that share a UnixNano.
	Count uint32
}

// Time returns the stamp's physical part.
func (s HybridStamp) Time() time.Time { return time.Unix(0, s.UnixNano).UTC() }

// Compare returns -1, 0 or +1 as s is before, the same as or after other.
func (s HybridStamp) Compare(other HybridStamp) int {
	return cmp.Or(cmp.Compare(s.UnixNano, other.UnixNano), cmp.Compare(s.Count, other.Count))
}

// next carries a full counter, so that a hostile one costs only a nanosecond.
func (s HybridStamp) next() HybridStamp {
	if s.Count == math.MaxUint32 {
		return HybridStamp{UnixNano: s.UnixNano + 1}
	}
	return HybridStamp{s.UnixNano, s.Count + 1}
}

// TimeSource returns an interval that holds UTC, as the Now of a bound.Clock does.
type TimeSource func() (bound.Interval, error)

// HostTime is a TimeSource for a machine without timed: the host's clock, taken
// on trust to be within maxError of UTC.
func HostTime(maxError time.Duration) TimeSource {
	return func() (bound.Interval, error) {
		now := time.Now()
		return bound.Interval{Earliest: now.Add(-maxError), Latest: now.Add(maxError)}, nil
	}
}

// Hybrid is one process's hybrid logical clock.
//
// Its physical time is the earliest that UTC can be. No honest stamp is therefore
// ahead of UTC, and one that is past the latest that UTC can be is proved wrong.
type Hybrid struct {
	source TimeSource

	mu   sync.Mutex
	last HybridStamp
}

// NewHybrid returns a clock that reads source, which must not be nil. To go on
// from an earlier run, Receive that run's last stamp.
func NewHybrid(source TimeSource) *Hybrid { return &Hybrid{source: source} }

// Tick stamps a local event or a send. It fails if the source does.
func (c *Hybrid) Tick() (HybridStamp, error) { return c.Receive(HybridStamp{}) }

// Receive stamps the receipt of a message. It fails if the source does, and with
// ErrAhead if remote is later than UTC can be.
func (c *Hybrid) Receive(remote HybridStamp) (HybridStamp, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, err := c.source()
	switch {
	case err != nil:
		return HybridStamp{}, fmt.Errorf("reading the physical time: %w", err)
	case now.Earliest.Unix() < 0 || now.Latest.Unix() > lastSecond || now.Latest.Before(now.Earliest):
		return HybridStamp{}, invalid("%v to %v is not an interval within the years 1970 to 2262", now.Earliest, now.Latest)
	case remote.UnixNano > now.Latest.UnixNano():
		return HybridStamp{}, fmt.Errorf("%w: it is %v past the latest that the time can be; check the sender's clock",
			ErrAhead, remote.Time().Sub(now.Latest))
	}
	if remote.Compare(c.last) > 0 {
		c.last = remote
	}
	if physical := now.Earliest.UnixNano(); physical > c.last.UnixNano {
		c.last = HybridStamp{UnixNano: physical}
	} else {
		c.last = c.last.next()
	}
	return c.last, nil
}
