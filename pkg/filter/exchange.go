package filter

import (
	"errors"
	"time"
)

// Exchange holds the four times of one request and its reply, NTP's T1 to T4.
type Exchange struct {
	// ClientSent and ClientReceived are read from the client's clock.
	ClientSent, ClientReceived time.Time
	// ServerReceived and ServerSent are read from the server's.
	ServerReceived, ServerSent time.Time
}

// Offset returns the server's clock minus the client's, taking both ways to be
// equally long. It is wrong by at most half of Delay.
func (e Exchange) Offset() time.Duration {
	// One difference between the clocks is enough; the sum of two can overflow.
	return e.ServerSent.Sub(e.ClientReceived) + e.Delay()/2
}

// Delay returns the round trip without the time that the server took. Coarse or
// dishonest clocks can make it negative.
func (e Exchange) Delay() time.Duration {
	return e.ClientReceived.Sub(e.ClientSent) - e.ServerSent.Sub(e.ServerReceived)
}

// ErrTransit means that a round trip was shorter than two least transit times.
var ErrTransit = errors.New("the round trip is shorter than twice the least transit time")

// Cristian returns the time at which a reply arrived, given the time it carried
// and its round trip, and the most by which that can be wrong. minTransit is the
// least that either way can take, or zero if unknown.
func Cristian(said time.Time, roundTrip, minTransit time.Duration) (now time.Time, bound time.Duration, err error) {
	bound = roundTrip - roundTrip/2 - max(minTransit, 0)
	if bound < 0 || roundTrip < 0 {
		return time.Time{}, 0, ErrTransit
	}
	return said.Add(roundTrip / 2), bound, nil
}
