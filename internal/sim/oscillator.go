package sim

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/timed/timed/internal/timebase"
)

// bootedAgo keeps the oscillator's readings away from zero, as on a real machine.
const bootedAgo = time.Minute

// oscillator is the free-running clock. Its frequency is constant within each
// true second.
type oscillator struct {
	world  *World
	random *rand.Rand
	// walk is the frequency without the swing.
	walk, rate timebase.Rate
	// second is the true time at which the current second began, and gained is
	// how many seconds the oscillator was ahead of true time then.
	second time.Duration
	gained float64
}

func (o *oscillator) nextSecond() {
	o.gained += float64(o.rate)
	o.second += time.Second
	o.walk += timebase.Rate(o.world.Wander * o.random.NormFloat64())
	o.rate = o.walk
	if o.world.Swing != 0 {
		o.rate += timebase.Rate(o.world.Swing * math.Sin(2*math.Pi*o.second.Seconds()/float64(o.world.SwingPeriod)))
	}
}

// read returns the reading at a true time in the current second.
func (o *oscillator) read(at time.Duration) timebase.Instant {
	return timebase.Instant(bootedAgo + at + time.Duration(o.gained*1e9+float64(o.rate)*float64(at-o.second)))
}

// when returns a true time by which the oscillator has reached i, at its current rate.
func (o *oscillator) when(i timebase.Instant) time.Duration {
	ahead := min(i.Sub(o.read(o.second)), time.Hour)
	return o.second + time.Duration(float64(ahead)/(1+float64(o.rate))) + 2
}
