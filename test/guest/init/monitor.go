//go:build linux && amd64

package main

import (
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/timed/timed/pkg/bound"
)

const (
	sampleInterval = 20 * time.Millisecond
	// sharp is the longest that an observation may take; a slower one is repeated.
	sharp = 500 * time.Microsecond
)

// observation is the kernel's clock beside true time. It is read without the
// daemon's own code, so that a mistake there cannot hide itself.
type observation struct {
	unix.Timex
	// offset is true time minus the system clock, give or take blur.
	offset, blur time.Duration
	// skew is the system clock minus the boot clock, which only a jump changes.
	skew time.Duration
}

func (t *truth) observe() observation {
	for {
		var o observation
		before, boot := t.now(), gettime(unix.CLOCK_BOOTTIME)
		_, _ = unix.Adjtimex(&o.Timex) // With no modes it only reads, and cannot fail.
		took := t.now().Sub(before)
		if took < 0 || took > sharp {
			continue
		}
		system := time.Unix(o.Time.Unix())
		if o.has(unix.STA_NANO) {
			system = time.Unix(o.Time.Sec, o.Time.Usec)
		}
		o.offset, o.blur = before.Add(took/2).Sub(system), took/2+time.Microsecond
		o.skew = time.Duration(system.UnixNano()) - boot
		return o
	}
}

func (o observation) has(flag int32) bool     { return o.Status&flag != 0 }
func (o observation) synchronised() bool      { return !o.has(unix.STA_UNSYNC) }
func (o observation) ppm() float64            { return float64(o.Tick-10_000)*100 + float64(o.Freq)/65536 }
func (o observation) maxError() time.Duration { return time.Duration(o.Maxerror) * time.Microsecond }

func (o observation) String() string {
	return fmt.Sprintf("offset %v, rate %+.1f ppm, status %#x, maxerror %d us, esterror %d us, TAI %+d s",
		o.offset, o.ppm(), o.Status, o.Maxerror, o.Esterror, o.Tai)
}

// monitor watches the kernel throughout, for jumps and for untrue claims.
type monitor struct {
	truth *truth

	mu      sync.Mutex
	last    observation
	history history
	untrue  error

	// bound reads the running daemon's file, and dead a copy from before the suspend.
	bound, dead              *bound.Clock
	intervals, leapIntervals int
}

// history is what was seen in a stretch of time.
type history struct {
	jumps []time.Duration
	// claims counts the observations in which the kernel was synchronised.
	claims int
	// worst is the largest offset, outside the moment of the leap.
	worst time.Duration
}

func (m *monitor) run() {
	for range time.Tick(sampleInterval) {
		m.sample()
	}
}

func (m *monitor) sample() observation {
	m.mu.Lock()
	defer m.mu.Unlock()
	o := m.truth.observe()
	if jump := o.skew - m.last.skew; jump.Abs() > 2*sharp {
		m.history.jumps = append(m.history.jumps, jump)
	}
	m.last = o
	m.checkBound()

	wrong := o.offset.Abs()
	if m.truth.unbroken().Sub(leapMidnight()).Abs() < 500*time.Millisecond {
		// Each clock leaps at its own midnight.
		wrong = min(wrong, (wrong - time.Second).Abs())
	}
	m.history.worst = max(m.history.worst, wrong)
	if o.synchronised() {
		m.history.claims++
		if m.untrue == nil && (wrong-o.blur > o.maxError() || o.Esterror > o.Maxerror) {
			m.untrue = fmt.Errorf("the kernel made an untrue claim: %v", o)
		}
	}
	return o
}

// take returns the history since it was last taken.
func (m *monitor) take() history {
	m.sample()
	m.mu.Lock()
	defer m.mu.Unlock()
	taken := m.history
	m.history = history{}
	return taken
}

// unseen runs change, which makes the clock jump by the given amount, and keeps
// that out of the history: the next jump there is the daemon's answer to it.
func (m *monitor) unseen(by time.Duration, change func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.last.skew += by
	return change()
}

func (m *monitor) violation() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.untrue
}
