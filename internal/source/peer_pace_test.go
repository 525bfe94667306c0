package source

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/filter"
	"github.com/timed/timed/pkg/ntpwire"
)

// TestInterleavedPeersAtAnyPace has peers with one clock send at different rates,
// over a path that loses packets and delays some by several polls.
func TestInterleavedPeersAtAnyPace(t *testing.T) {
	epoch := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, c := range []struct{ slowPoll, worstDelay int }{{10, 1}, {80, 1}, {25, 1}, {10, 30}, {25, 60}} {
		random := rand.New(rand.NewPCG(uint64(c.slowPoll), uint64(c.worstDelay)))
		link := Link{Interleaved: true, Precision: -20, Calendar: Calendar{NotBefore: epoch}, Random: random}
		peers, polls := [2]*Peer{{Link: link}, {Link: link}}, [2]int{10, c.slowPoll}
		var samples, due [2]int
		inFlight := [2]map[int][][]byte{{}, {}}
		for tick := range 40_000 {
			now := timebase.Instant(time.Hour).Add(time.Duration(tick) * time.Millisecond)
			for i, peer := range peers {
				for _, datagram := range inFlight[i][tick] {
					if m, _, _ := peer.Receive(Arrival{Datagram: datagram, At: now}, filter.Drift{}); m != nil {
						samples[i]++
						if miss := m.Time().Sub(epoch.Add(time.Duration(m.At))); miss.Abs() > m.Delay/2+10*time.Microsecond {
							t.Fatalf("%+v: a sample is wrong by %v, with a delay of %v", c, miss, m.Delay)
						}
					}
				}
				if tick < due[i] {
					continue
				}
				due[i] = tick + polls[i] + random.IntN(2)
				packet := peer.Packet(Self{Header: ntpwire.Header{Stratum: 1, Precision: -20}, Now: now, Time: epoch.Add(time.Duration(now))})
				if arrival := tick + 1 + random.IntN(c.worstDelay); random.IntN(10) > 0 {
					inFlight[1-i][arrival] = append(inFlight[1-i][arrival], packet)
				}
			}
		}
		if sent := 40_000 / c.slowPoll; c.worstDelay == 1 && samples[0] < sent/2 {
			t.Errorf("%+v: the faster peer got %d samples from %d packets", c, samples[0], sent)
		}
	}
}
