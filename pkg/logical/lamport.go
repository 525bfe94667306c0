package logical

import (
	"cmp"
	"fmt"
	"strings"
	"sync"
)

// longestLeap keeps one corrupt stamp from using up the range of every clock that
// it reaches. A million events a second take nine years to get this far.
const longestLeap = 1 << 48

// LamportStamp is the time of an event by a Lamport clock. A cause has a smaller
// Time than its effect, but a smaller Time does not make an event a cause.
type LamportStamp struct {
	Time    uint64
	Process string
}

// Compare returns -1, 0 or +1 as s is before, the same as or after other in the
// total order: by time, and then by process name.
func (s LamportStamp) Compare(other LamportStamp) int {
	return cmp.Or(cmp.Compare(s.Time, other.Time), strings.Compare(s.Process, other.Process))
}

// Lamport is one process's Lamport clock.
type Lamport struct {
	mu  sync.Mutex
	now LamportStamp
}

// NewLamport returns a clock at zero.
func NewLamport(process string) (*Lamport, error) {
	return ResumeLamport(LamportStamp{Process: process})
}

// ResumeLamport returns a clock that goes on from the last stamp of an earlier run.
func ResumeLamport(last LamportStamp) (*Lamport, error) {
	if err := checkCount(last.Process, last.Time); err != nil {
		return nil, err
	}
	return &Lamport{now: last}, nil
}

// Now returns the stamp of the latest event.
func (c *Lamport) Now() LamportStamp {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.now
}

// Tick stamps a local event or a send.
func (c *Lamport) Tick() LamportStamp {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.now.Time++
	return c.now
}

// Receive stamps the receipt of a message. It fails with ErrAhead if remote is
// more than 2^48 ahead of this clock, or leaves no room below MaxCount.
func (c *Lamport) Receive(remote LamportStamp) (LamportStamp, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if remote.Time >= MaxCount || remote.Time > c.now.Time+longestLeap {
		return LamportStamp{}, fmt.Errorf("%w: %.40q is at %d and this clock at %d", ErrAhead, remote.Process, remote.Time, c.now.Time)
	}
	c.now.Time = max(c.now.Time, remote.Time) + 1
	return c.now, nil
}
