package sim

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/ntpwire"
)

const serverPrecision ntpwire.Exponent = -24

// Server is a simulated upstream. A test may change it at any time.
type Server struct {
	Path
	Address netip.AddrPort
	// Down makes it answer nothing.
	Down bool
	// Drift is added to Error for each second since DriftFrom.
	Drift     timebase.Rate
	DriftFrom time.Duration
	// Smears makes it spread the world's leap second over a day.
	Smears bool
	// Alter, if set, may change each reply.
	Alter func(reply *ntpwire.Header)
	// Copies, if set, returns the further delay of each copy of a reply that arrives.
	Copies func() []time.Duration

	// Requests holds the true time of every request sent to it.
	Requests []time.Duration

	random *rand.Rand
}

// ServerAddress returns the address of the world's i-th server.
func ServerAddress(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte((i + 1) >> 8), byte(i + 1)}), config.DefaultPort)
}

// transit returns the delay of a packet that sets out at the given time, or false if it is lost.
func (s *Server) transit(at time.Duration, queue Seconds) (time.Duration, bool) {
	t := Seconds(at.Seconds())
	delay := s.Base + s.Jitter*Seconds(s.random.ExpFloat64())
	if within(t, s.BusyEvery, s.BusyFor) {
		delay += queue * Seconds(s.random.ExpFloat64())
	}
	if t >= s.RerouteAt {
		delay += s.RerouteBy
	}
	lost := s.random.Float64() < s.Loss || s.OnlineEvery > 0 && !within(t, s.OnlineEvery, s.OnlineFor)
	return max(timebase.Seconds(float64(delay)), 0), !lost && !s.Down
}

func within(t, every, length Seconds) bool {
	return every > 0 && Seconds(math.Mod(float64(t), float64(every))) < length
}

// answer returns the reply to a request sent at the given true time, and when
// each copy of it arrives.
func (s *Server) answer(request []byte, sent time.Duration, calendar *calendar) (reply []byte, arrivals []time.Duration) {
	s.Requests = append(s.Requests, sent)
	var in ntpwire.Packet
	up, passed := s.transit(sent, s.BusyUp)
	if !passed || in.Decode(request) != nil || in.Mode != ntpwire.ModeClient {
		return nil, nil
	}
	at := sent + up
	down, passed := s.transit(at, s.BusyDown)
	if !passed {
		return nil, nil
	}

	wrongBy := timebase.Seconds(float64(s.Error)) + s.Drift.Over(at-s.DriftFrom)
	now := calendar.time(at+wrongBy, s.Smears)
	out := ntpwire.Header{
		Version: in.Version, Mode: ntpwire.ModeServer, Stratum: 1, Poll: in.Poll, Precision: serverPrecision,
		ReferenceID: ntpwire.ReferenceID{'G', 'P', 'S'}, Reference: ntpwire.TimestampOf(now.Add(-time.Second)),
		Origin: in.Transmit, Receive: ntpwire.TimestampOf(now), Transmit: ntpwire.TimestampOf(now),
	}
	if !s.Smears {
		out.Leap = calendar.leap.Warning(calendar.start.Add(at))
	}
	if s.Alter != nil {
		s.Alter(&out)
	}
	if s.Copies == nil {
		return out.Append(nil), []time.Duration{at + down}
	}
	for _, late := range s.Copies() {
		arrivals = append(arrivals, at+down+late)
	}
	return out.Append(nil), arrivals
}
