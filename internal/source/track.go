package source

import (
	"slices"
	"time"

	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/filter"
)

// jumpSlack allows for sources that understate their own error a little.
const jumpSlack = 500 * time.Microsecond

// Track is a source's clock filter, with a guard in front. A measurement that
// cannot be reconciled with the earlier ones is held back until more like it show
// that a clock has jumped, or one like the earlier ones shows that it was a spike.
type Track struct {
	depth, confirmations int

	settled *filter.Filter
	run     int
	// held and unsettled hold the same measurements.
	held      []Measurement
	unsettled *filter.Filter
	latest    Measurement
}

// Admission is what a Track did with a measurement.
type Admission struct {
	// Settled holds the measurements that entered the filter, oldest first.
	Settled []Measurement
	// Jumped means that they replaced everything that was in it.
	Jumped bool
	// Spikes counts the held measurements that were thrown out.
	Spikes int
}

// NewTrack returns an empty track that believes a jump after so many measurements.
func NewTrack(depth, confirmations int) Track {
	return Track{depth: depth, confirmations: confirmations, settled: filter.New(depth)}
}

// SetConfirmations changes how many measurements a jump needs.
func (t *Track) SetConfirmations(n int) { t.confirmations = n }

// Clear drops every measurement.
func (t *Track) Clear() { *t = NewTrack(t.depth, t.confirmations) }

// Add takes the next measurement.
func (t *Track) Add(m Measurement, drift filter.Drift) Admission {
	t.latest = m
	if allows(t.settled, &m, drift) {
		spikes := len(t.held)
		t.held = nil
		t.settled.Add(m.sample())
		t.run++
		return Admission{Settled: []Measurement{m}, Spikes: spikes}
	}

	var admission Admission
	if len(t.held) == 0 || !allows(t.unsettled, &m, drift) {
		admission.Spikes = len(t.held)
		t.held, t.unsettled = nil, filter.New(t.depth)
	}
	t.held = append(t.held, m)
	t.unsettled.Add(m.sample())
	if len(t.held) >= t.confirmations {
		admission.Settled, admission.Jumped = t.held, true
		t.settled, t.run, t.held = t.unsettled, len(t.held), nil
	}
	return admission
}

func allows(f *filter.Filter, m *Measurement, drift filter.Drift) bool {
	earlier, ok := f.Estimate(time.Duration(m.At), drift)
	margin := m.sample().Distance() + jumpSlack
	return !ok || m.Offset+margin >= earlier.Low && m.Offset-margin <= earlier.High
}

// Empty reports whether there is no measurement.
func (t *Track) Empty() bool { return t.run == 0 }

// Unsettled reports whether measurements are being held back.
func (t *Track) Unsettled() bool { return len(t.held) > 0 }

// Run returns how many measurements in a row have agreed, up to the latest.
func (t *Track) Run() int {
	if t.Unsettled() {
		return len(t.held)
	}
	return t.run
}

// Latest returns the latest measurement, held back or not.
func (t *Track) Latest() *Measurement { return &t.latest }

// Estimate evaluates what the source says now: the held measurements if there
// are any, else the filter. The track must not be empty.
func (t *Track) Estimate(now timebase.Instant, drift filter.Drift) filter.Estimate {
	estimate, _ := t.current().Estimate(time.Duration(now), drift)
	return estimate
}

// Slots returns the samples behind Estimate, the newest first.
func (t *Track) Slots() []filter.Sample { return t.current().Samples() }

func (t *Track) current() *filter.Filter {
	if t.Unsettled() {
		return t.unsettled
	}
	return t.settled
}

// Settled returns the samples in the filter, the oldest first.
func (t *Track) Settled() []filter.Sample {
	samples := t.settled.Samples()
	slices.Reverse(samples)
	return samples
}

// Shift moves the source's clock by d, as a leap second does.
func (t *Track) Shift(d time.Duration) {
	shifted := filter.New(t.depth)
	for _, s := range t.Settled() {
		s.Offset += d
		shifted.Add(s)
	}
	t.settled, t.held = shifted, nil
	t.latest.Offset += d
}
