package query

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/timed/timed/internal/report"
	"github.com/timed/timed/internal/testkit"
	"github.com/timed/timed/pkg/filter"
	"github.com/timed/timed/pkg/ntpwire"
	"github.com/timed/timed/pkg/stratum"
)

const ms = time.Millisecond

func answerOf(id int, samples ...filter.Sample) answer {
	a := answer{name: "server", findings: findings{address: testkit.Loopback(id + 1)}}
	for _, s := range samples {
		a.samples = append(a.samples, sample{Sample: s, reply: ntpwire.Header{Stratum: 1}})
	}
	return a
}

func TestCristiansExample(t *testing.T) {
	// The server said 23 s, 25 s and 28 s past, each just as this clock read zero.
	said := func(seconds, roundTrip time.Duration) filter.Sample {
		return filter.Sample{Offset: seconds*time.Second + roundTrip/2, Delay: roundTrip} //nolint:durationcheck // A count.
	}
	answers := []answer{answerOf(0, said(23, 22*ms), said(25, 25*ms), said(28, 20*ms))}
	for minTransit, bound := range map[time.Duration]report.Seconds{0: 0.010, 8 * ms: 0.002} {
		result, err := judge(answers, conditions{minTransit: minTransit})
		if err != nil || result.Offset != 28.010 || result.ErrorBound != bound {
			t.Errorf("with a least transit of %v: %+v, %v", minTransit, result.Estimate, err)
		}
	}
	if result, err := judge(answers, conditions{minTransit: 11 * ms}); !errors.Is(err, ErrMinTransit) || result.Estimate != nil {
		t.Errorf("an impossible transit gives %+v, %v", result.Estimate, err)
	}
}

func TestBoundIncludesTheRootDistance(t *testing.T) {
	reply := &ntpwire.Header{RootDelay: ntpwire.ShortOf(time.Second), RootDispersion: ntpwire.ShortOf(2 * time.Second)}
	result, err := judge([]answer{answerOf(0, filter.Sample{Delay: 500 * ms, RootDistance: rootDistance(reply)})}, conditions{})
	if err != nil || result.ErrorBound != 2.75 {
		t.Errorf("got %+v, %v", result.Estimate, err)
	}
}

func TestCombinesTheBestThree(t *testing.T) {
	var answers []answer
	for i, s := range []filter.Sample{
		{Offset: 90_000, Delay: 30 * ms},
		{Offset: 10_000, Delay: 20 * ms},
		{Offset: 20_000, Delay: 20 * ms},
		{Offset: 80_000, Delay: 40 * ms},
		{Offset: 30_000, Delay: 20 * ms},
	} {
		answers = append(answers, answerOf(i, s))
	}
	result, err := judge(answers, conditions{})
	want := []stratum.Verdict{stratum.Standby, stratum.Selected, stratum.Combined, stratum.Standby, stratum.Combined}
	if err != nil || !slices.Equal(verdicts(result), want) || math.Abs(float64(result.Offset)-20e-6) > 2e-9 {
		t.Errorf("got %+v, %v, %v", result.Estimate, verdicts(result), err)
	}
}

func TestBoundHoldsWhateverAMinorityClaims(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	upTo := func(limit time.Duration) time.Duration { return time.Duration(random.Int64N(int64(limit))) }
	for trial := range 5000 {
		truth, servers := upTo(time.Hour)-30*time.Minute, 1+random.IntN(8)
		liars := random.IntN((servers + 1) / 2)
		var answers []answer
		for i := range servers {
			out, back := upTo(30*ms), upTo(30*ms)
			s := filter.Sample{Offset: truth + (out-back)/2, Delay: out + back, Dispersion: time.Microsecond}
			if i < liars {
				s.Offset, s.Delay = truth+upTo(100*ms)-50*ms, upTo(5*ms)
			}
			answers = append(answers, answerOf(i, s))
		}
		result, err := judge(answers, conditions{})
		if err != nil {
			t.Fatalf("trial %d: %v", trial, err)
		}
		if miss := result.Offset - report.SecondsOf(truth); max(miss, -miss) > result.ErrorBound {
			t.Fatalf("trial %d: misses by %v, with a bound of %v", trial, miss, result.ErrorBound)
		}
	}
}
