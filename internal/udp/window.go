// Package udp sends and receives datagrams together with the moments at which
// they left and arrived. On Linux those are the kernel's stamps, converted here
// to the oscillator; elsewhere they are readings taken around the system call.
//
// A moment that is not known exactly errs early for a departure and late for an
// arrival. That lengthens the measured delay, so an error bound stays true.
package udp

import (
	"time"

	"github.com/timed/timed/internal/clock"
	"github.com/timed/timed/internal/timebase"
)

const (
	// maxSlew is above the 10% by which Linux lets a program slew the host clock.
	maxSlew timebase.Rate = 0.12
	// readingNoise is how far two clocks read one after the other may seem to differ.
	readingNoise = 10 * time.Microsecond
)

// mark is a reading that can also reveal steps of the host clock.
type mark struct {
	timebase.Reading
	// stepped is the host's wall clock minus its monotonic clock, give or take a
	// constant. Slews move both, so only a step or a sleep changes it.
	stepped time.Duration
}

// marker takes marks that can be compared with each other.
type marker struct {
	host  *clock.Host
	start time.Time
}

func newMarker(host *clock.Host) marker { return marker{host, time.Now()} }

func (m marker) mark() mark {
	return mark{m.host.Read(), m.stepped(time.Now())}
}

func (m marker) stepped(now time.Time) time.Duration {
	return time.Duration(now.UnixNano()-m.start.UnixNano()) - now.Sub(m.start)
}

// maxReach is how far a mark is carried forward, which limits the harm of a change of slew.
const maxReach = 500 * time.Microsecond

// carry returns the reading at wall time now without asking the oscillator, which
// takes a system call. It fails if the host clock has jumped or from is too old.
func (m marker) carry(from mark, pace float64, now time.Time) (timebase.Reading, bool) {
	elapsed := time.Duration(now.UnixNano() - from.Host.UnixNano())
	if pace == 0 || elapsed < 0 || elapsed > maxReach || (m.stepped(now)-from.stepped).Abs() > readingNoise {
		return timebase.Reading{}, false
	}
	instant := from.Instant.Add(time.Duration(float64(elapsed) * pace))
	return timebase.Reading{Instant: instant, Host: now.Round(0), Wakeups: from.Wakeups}, true
}

// window converts the kernel's stamps, which are in the host's wall clock, by
// interpolating between two readings. That is exact under a steady slew. If the
// slew changes in between, the error is that change over the stamp's distance
// from the nearer reading.
type window struct {
	start timebase.Instant
	// from and to are the wall clock at the two ends, in Unix nanoseconds.
	from, to int64
	// pace is oscillator time per wall time, or zero when the host clock jumped.
	pace float64
}

func between(earlier, later mark) window {
	w := window{start: earlier.Instant, from: earlier.Host.UnixNano(), to: later.Host.UnixNano()}
	span, wall := later.Instant.Sub(earlier.Instant), time.Duration(w.to-w.from)
	jumped := (later.stepped-earlier.stepped).Abs() > readingNoise ||
		(wall-span).Abs() > maxSlew.Over(span)+readingNoise
	if !jumped && span > 0 && wall > 0 {
		w.pace = float64(span) / float64(wall)
	}
	return w
}

func (w window) unbroken() bool { return w.pace != 0 }

// instant converts stamp, unless it cannot have been taken inside the window.
func (w window) instant(stamp int64) (timebase.Instant, bool) {
	if !w.unbroken() || stamp < w.from || stamp > w.to {
		return 0, false
	}
	return w.start.Add(time.Duration(float64(stamp-w.from) * w.pace)), true
}

// trail keeps a reading from shortly before the datagrams that wait in a queue,
// however long the queue is.
type trail struct{ earlier, next mark }

// reorderMargin allows for datagrams that were queued out of order.
const reorderMargin = time.Millisecond

// advance returns the window for a batch read by now, whose first stamp is given.
func (t *trail) advance(now mark, first int64) window {
	if first >= t.next.Host.UnixNano()+int64(reorderMargin) {
		t.earlier, t.next = t.next, now
	}
	w := between(t.earlier, now)
	if !w.unbroken() {
		t.earlier, t.next = now, now
	}
	return w
}

// noStamp stands for a stamp that the kernel did not give. It lies in no window.
const noStamp int64 = -1 << 63
