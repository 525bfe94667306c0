package filter_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/timed/timed/pkg/filter"
)

const ms = time.Millisecond

func clock(second int) time.Time {
	return time.Date(2027, time.March, 1, 10, 54, second, 0, time.UTC)
}

func between(t *rapid.T, name string, least, most time.Duration) time.Duration {
	return time.Duration(rapid.Int64Range(int64(least), int64(most)).Draw(t, name))
}

func ExampleCristian() {
	now, bound, _ := filter.Cristian(clock(28), 20*ms, 0)
	fmt.Println(now.Format("15:04:05.000"), "within", bound)
	_, bound, _ = filter.Cristian(clock(28), 20*ms, 8*ms)
	fmt.Println("within", bound, "if one way takes at least 8ms")
	// Output:
	// 10:54:28.010 within 10ms
	// within 2ms if one way takes at least 8ms
}

func ExampleFilter() {
	var f filter.Filter
	f.Add(filter.Sample{Offset: 3 * ms, Delay: 22 * ms})
	f.Add(filter.Sample{Offset: 1 * ms, Delay: 20 * ms})
	f.Add(filter.Sample{Offset: 2 * ms, Delay: 25 * ms})
	estimate, _ := f.Estimate(0, filter.Drift{})
	fmt.Println(estimate.Best.Offset, "within", estimate.Best.Distance())
	// Output: 1ms within 10ms
}

func TestCristianRefusesAnImpossibleTransit(t *testing.T) {
	if _, _, err := filter.Cristian(clock(0), 20*ms, 11*ms); !errors.Is(err, filter.ErrTransit) {
		t.Errorf("got %v", err)
	}
}

func TestExchangeBoundsTheTrueOffset(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const century = 100 * 365 * 24 * time.Hour
		offset, held := between(t, "offset", -2*century, 2*century), between(t, "held", 0, time.Second)
		up, down := between(t, "up", 0, time.Second), between(t, "down", 0, time.Second)
		sent := clock(0)
		e := filter.Exchange{
			ClientSent: sent, ServerReceived: sent.Add(up + offset),
			ServerSent: sent.Add(up + held + offset), ClientReceived: sent.Add(up + held + down),
		}
		if e.Delay() != up+down || (e.Offset()-offset-(up-down)/2).Abs() > 1 {
			t.Fatalf("offset %v and delay %v", e.Offset(), e.Delay())
		}
	})
}

func TestFiguresOfRFC5905(t *testing.T) {
	f := filter.New(0)
	f.Add(filter.Sample{At: 0, Offset: 14 * ms, Delay: 30 * ms, Dispersion: 8 * ms})
	f.Add(filter.Sample{At: 100 * time.Second, Offset: 11 * ms, Delay: 10 * ms, Dispersion: 2 * ms})
	f.Add(filter.Sample{At: 200 * time.Second, Offset: 9 * ms, Delay: 20 * ms, Dispersion: 4 * ms})
	got, _ := f.Estimate(200*time.Second, filter.Drift{Rate: 10e-6, Tolerance: 20e-6})

	// Carried forward the offsets are 16, 12 and 9 ms, and the dispersions 12, 4 and 4.
	want := filter.Estimate{
		Best:       filter.Sample{At: 100 * time.Second, Offset: 12 * ms, Delay: 10 * ms, Dispersion: 4 * ms},
		Dispersion: 4*ms/2 + 4*ms/4 + 12*ms/8,
		Jitter:     3_535_533, // the root of (16 + 9) / 2
		Low:        3 * ms, High: 21 * ms,
	}
	if got != want {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func TestLeastDelayOfTheLastSamplesWins(t *testing.T) {
	if _, ok := new(filter.Filter).Estimate(0, filter.Drift{}); ok {
		t.Error("an empty filter gave an estimate")
	}
	rapid.Check(t, func(t *rapid.T) {
		depth := rapid.IntRange(0, 70).Draw(t, "depth")
		f := filter.New(depth)
		if depth == 0 {
			depth = 8
		}
		var newestFirst []filter.Sample
		for i := range rapid.IntRange(1, 100).Draw(t, "samples") {
			s := filter.Sample{At: time.Duration(i), Delay: between(t, "delay", 0, 20)}
			f.Add(s)
			newestFirst = slices.Insert(newestFirst, 0, s)
		}
		kept := newestFirst[:min(depth, len(newestFirst))]
		want := slices.MinFunc(kept, func(a, b filter.Sample) int { return int(a.Delay - b.Delay) })
		if got, _ := f.Estimate(0, filter.Drift{}); got.Best != want || !slices.Equal(f.Samples(), kept) {
			t.Fatalf("chose %+v, want %+v", got.Best, want)
		}
	})
}

func TestLimitsHoldTrueTime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		drift := filter.Drift{Rate: rapid.Float64Range(-5e-4, 5e-4).Draw(t, "rate"), Tolerance: 15e-6}
		rate := drift.Rate + rapid.Float64Range(-14e-6, 14e-6).Draw(t, "rate error")
		var f filter.Filter
		var now time.Duration
		for range 12 {
			now += between(t, "gap", time.Second, 1000*time.Second)
			up, down, wrong := between(t, "up", 0, 50*ms), between(t, "down", 0, 50*ms), between(t, "server error", -ms, ms)
			truth := time.Duration(rate * float64(now))
			f.Add(filter.Sample{At: now, Offset: truth + wrong + (up-down)/2, Delay: up + down, Dispersion: 2, RootDistance: ms})
			got, _ := f.Estimate(now, drift)
			if truth < got.Low || truth > got.High || got.High-got.Low > 2*got.Best.Distance() {
				t.Fatalf("true offset %v, estimate %+v", truth, got)
			}
		}
	})
}

func TestLimitsIgnoreSamplesFromBeforeAJump(t *testing.T) {
	var f filter.Filter
	f.Add(filter.Sample{Delay: 2 * ms})
	f.Add(filter.Sample{Offset: time.Second, Delay: 4 * ms})
	if got, _ := f.Estimate(0, filter.Drift{}); got.Low != 998*ms || got.High != 1002*ms {
		t.Errorf("limits %v to %v", got.Low, got.High)
	}
}
