package ntpwire

import (
	"math"
	"time"
)

const (
	unixEpoch      = 2_208_988_800 // 1970-01-01 in seconds since 1900
	nanosPerSecond = 1_000_000_000
)

// Timestamp is NTP's 32.32 count of seconds since 1900. It wraps every 136
// years, first on 2036-02-07. Zero means "unknown" in every era.
type Timestamp uint64

// TimestampOf converts t. It never returns zero: the instant of a rollover
// becomes the smallest value after it.
func TimestampOf(t time.Time) Timestamp {
	seconds := uint64(t.Unix() + unixEpoch)
	fraction := (uint64(t.Nanosecond())<<32 + nanosPerSecond/2) / nanosPerSecond
	return max(Timestamp(seconds<<32|fraction), 1)
}

// Time returns the date that ts stands for within 68 years of near.
func (ts Timestamp) Time(near time.Time) time.Time {
	ahead := int32(uint32(ts>>32) - uint32(near.Unix()+unixEpoch))
	return time.Unix(near.Unix()+int64(ahead), fractionToNanos(uint32(ts))).UTC()
}

// Sub returns ts minus earlier. It is right across a rollover, provided that
// the two lie within 68 years of each other.
func (ts Timestamp) Sub(earlier Timestamp) time.Duration {
	difference := int64(ts - earlier)
	return time.Duration(difference>>32*nanosPerSecond + fractionToNanos(uint32(difference)))
}

func fractionToNanos(fraction uint32) int64 {
	return int64((uint64(fraction)*nanosPerSecond + 1<<31) >> 32)
}

// Short is NTP's unsigned 16.16 count of seconds, used for root delay and root
// dispersion.
type Short uint32

// ShortOf converts d, rounding up so that an error bound never shrinks. Values
// outside the format's range are clamped, not wrapped.
func ShortOf(d time.Duration) Short {
	const limit = 1 << 16 * time.Second
	units := (uint64(min(max(d, 0), limit))<<16 + nanosPerSecond - 1) / nanosPerSecond
	return Short(min(units, math.MaxUint32))
}

// Duration converts s, rounding down so that ShortOf gives s back.
func (s Short) Duration() time.Duration {
	return time.Duration(uint64(s) * nanosPerSecond >> 16)
}

// Exponent is a length of time as a signed power of two seconds, used for the
// poll interval and the precision.
type Exponent int8

// Duration returns 2^e seconds, at least a nanosecond and at most 2^32 seconds.
func (e Exponent) Duration() time.Duration {
	if e < 0 {
		return max(time.Second>>-int(e), 1)
	}
	return time.Second << min(e, 32)
}
