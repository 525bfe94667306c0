// Package filter measures one clock against another: the offset, delay and error
// bound of a single exchange, and NTP's clock filter, which believes the sample
// of least delay among the last eight (RFC 5905, section 10).
//
// It reads no clock. An offset is the source's clock minus the local one.
package filter

import (
	"math"
	"slices"
	"time"
)

// DefaultDepth is the number of samples that NTP's filter holds.
const DefaultDepth = 8

// Sample is one measurement of a source.
type Sample struct {
	// At is when it was taken, on a local clock that is never stepped.
	At     time.Duration
	Offset time.Duration
	Delay  time.Duration
	// Dispersion is the error owed to the two clocks' precision and, in a sample
	// carried forward, to its age.
	Dispersion time.Duration
	// RootDistance is the source's own error bound at the time.
	RootDistance time.Duration
}

// Distance returns the most by which Offset can miss true time, if the source
// is honest.
func (s Sample) Distance() time.Duration {
	return s.Delay/2 + s.Dispersion + s.RootDistance
}

// Drift says how offsets change with time, in seconds per second.
type Drift struct {
	// Rate is the expected change, and Tolerance the most by which it can be wrong.
	Rate, Tolerance float64
}

// Carry returns s as it would read at now, with the doubt that this adds. At is kept.
func (d Drift) Carry(s Sample, now time.Duration) Sample {
	age := float64(now - s.At)
	s.Offset += time.Duration(d.Rate * age)
	s.Dispersion += time.Duration(d.Tolerance * math.Abs(age))
	return s
}

// Estimate is what a filter makes of its samples at one moment.
type Estimate struct {
	// Best is the sample of least delay, the newest of equals, carried forward.
	Best Sample
	// Dispersion weighs that of each sample by its rank in delay: a half, a
	// quarter and so on. Unlike in RFC 5905 an empty slot adds nothing, as one
	// exchange already bounds the error.
	Dispersion time.Duration
	// Jitter is the RMS difference of the other offsets from Best's.
	Jitter time.Duration
	// Low and High enclose the offset of true time, if the source is honest.
	// Each sample narrows them, back to the first that contradicts newer ones.
	Low, High time.Duration
}

// Filter holds the latest samples of one source. The zero Filter is empty and
// has DefaultDepth. It is not safe for concurrent use.
type Filter struct {
	depth   int
	samples []Sample // newest first
}

// New returns an empty filter of the given depth, or of DefaultDepth if that is
// not positive.
func New(depth int) *Filter { return &Filter{depth: depth} }

// Add takes the next sample, dropping the oldest if the filter is full.
func (f *Filter) Add(s Sample) {
	if f.depth <= 0 {
		f.depth = DefaultDepth
	}
	f.samples = slices.Insert(f.samples[:min(len(f.samples), f.depth-1)], 0, s)
}

// Samples returns a copy of the samples held, the newest first.
func (f *Filter) Samples() []Sample { return slices.Clone(f.samples) }

// Estimate evaluates the filter at now. It reports false if there is no sample.
func (f *Filter) Estimate(now time.Duration, drift Drift) (Estimate, bool) {
	if len(f.samples) == 0 {
		return Estimate{}, false
	}
	carried := make([]Sample, 0, DefaultDepth)
	for _, s := range f.samples {
		carried = append(carried, drift.Carry(s, now))
	}
	var e Estimate
	e.Low, e.High = limits(carried)

	var squares float64
	for i, s := range carried {
		rank := rankByDelay(carried, i)
		e.Dispersion += s.Dispersion >> (rank + 1)
		if rank == 0 {
			e.Best = s
		}
	}
	for _, s := range carried {
		difference := float64(s.Offset - e.Best.Offset)
		squares += difference * difference
	}
	e.Jitter = time.Duration(math.Sqrt(squares / float64(max(len(carried)-1, 1))))
	return e, true
}

// rankByDelay counts the samples that are better than samples[i].
func rankByDelay(samples []Sample, i int) (rank int) {
	for j := range samples {
		if samples[j].Delay < samples[i].Delay || samples[j].Delay == samples[i].Delay && j < i {
			rank++
		}
	}
	return rank
}

func limits(newestFirst []Sample) (low, high time.Duration) {
	low, high = math.MinInt64, math.MaxInt64
	for _, s := range newestFirst {
		from, to := s.Offset-s.Distance(), s.Offset+s.Distance()
		if from > high || to < low {
			break
		}
		low, high = max(low, from), min(high, to)
	}
	return low, high
}
