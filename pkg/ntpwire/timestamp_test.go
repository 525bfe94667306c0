package ntpwire_test

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/timed/timed/pkg/ntpwire"
)

const year = 365 * 24 * time.Hour

func rollover() time.Time { return time.Date(2036, time.February, 7, 6, 28, 16, 0, time.UTC) }

func TestKnownTimestamps(t *testing.T) {
	for want, date := range map[ntpwire.Timestamp]time.Time{
		2208988800 << 32:       time.Unix(0, 0),
		2208988800<<32 | 1<<31: time.Unix(0, 5e8),
		math.MaxUint32 << 32:   rollover().Add(-time.Second),
		1:                      rollover(), // zero would mean "unknown"
		1 << 32:                rollover().Add(time.Second),
		3692217600<<32 | 3<<30: time.Date(2017, time.January, 1, 0, 0, 0, 75e7, time.UTC),
	} {
		if got := ntpwire.TimestampOf(date); got != want {
			t.Errorf("TimestampOf(%v) = %#x, want %#x", date, got, want)
		}
	}
}

func TestTimestampsSurviveAnyEra(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		date := rollover().Add(time.Duration(rapid.Int64Range(-int64(100*year), int64(200*year)).Draw(t, "date")))
		apart := time.Duration(rapid.Int64Range(-int64(68*year), int64(68*year)).Draw(t, "apart"))
		other := date.Add(apart)
		if got := ntpwire.TimestampOf(date).Time(other); !got.Equal(date) {
			t.Fatalf("%v read near %v is %v", date, other, got)
		}
		if got := ntpwire.TimestampOf(other).Sub(ntpwire.TimestampOf(date)); got != apart {
			t.Fatalf("difference = %v, want %v", got, apart)
		}
	})
}

func TestShortClampsAndRoundsUp(t *testing.T) {
	for d, want := range map[time.Duration]ntpwire.Short{
		-100 * time.Millisecond: 0, math.MinInt64: 0, 0: 0, 1: 1,
		1500 * time.Millisecond: 0x18000, 65536 * time.Second: math.MaxUint32, math.MaxInt64: math.MaxUint32,
	} {
		if got := ntpwire.ShortOf(d); got != want {
			t.Errorf("ShortOf(%v) = %#x, want %#x", d, got, want)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		if s := ntpwire.Short(rapid.Uint32().Draw(t, "short")); ntpwire.ShortOf(s.Duration()) != s {
			t.Fatalf("%#x came back as %#x", s, ntpwire.ShortOf(s.Duration()))
		}
	})
}

func TestExponentIsSignedAndSaturates(t *testing.T) {
	for e, want := range map[ntpwire.Exponent]time.Duration{
		-128: 1, -20: 953, -3: 125 * time.Millisecond, 0: time.Second, 10: 1024 * time.Second, 127: time.Second << 32,
	} {
		if got := e.Duration(); got != want {
			t.Errorf("2^%d s = %v, want %v", e, got, want)
		}
	}
}
