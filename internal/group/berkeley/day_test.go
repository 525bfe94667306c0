package berkeley_test

import (
	"testing"
	"time"

	"github.com/timed/timed/internal/testkit"
	"github.com/timed/timed/internal/timebase"
)

func TestAHundredStayWithinAMillisecondForADay(t *testing.T) {
	testkit.LongSimulation(t)
	w := settledWorld(t, 1, 100)
	w.loss = 0.01
	var worst time.Duration
	var oscillators timebase.Rate
	start := w.offset(w.hosts[99])
	for hour := range 24 {
		w.run(time.Hour, w.neverSteps(), func() { worst = max(worst, w.spread(w.followers())) })
		if hour%6 == 0 {
			w.hosts[hour/6].dead = true // It leads.
			w.gossip()
		}
	}
	for _, h := range w.hosts {
		oscillators += h.rate / 100
	}
	rate := timebase.Rate(float64(w.offset(w.hosts[99])-start) / float64(24*time.Hour))
	t.Logf("at most %v apart in %d rounds; the group gained %.2f ppm, and its oscillators %.2f", worst, w.rounds, rate.InPPM(), oscillators.InPPM())
	if worst > ms || w.rounds < 5400 || rate-oscillators > 4*ppm || oscillators-rate > 4*ppm {
		t.Fail()
	}
}
