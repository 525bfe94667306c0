package engine_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/leap"
	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/internal/testkit"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/ntpwire"
)

// audit makes the node fail the test on any sample whose limits leave out true time.
// Its oscillator must keep its rate, and not pause unseen.
func (n *node) audit() {
	n.afterEvent = func() {
		for _, s := range n.LatestSamples() {
			age := time.Duration(float64(n.read().Instant.Sub(s.At)) / float64(1+n.rate))
			wrong := s.Time().Sub(n.mesh.truth().Add(-age))
			if bound := s.Delay/2 + s.Precision + s.Dispersion + s.RootDistance(); wrong.Abs() > bound {
				n.mesh.t.Fatalf("at %v a sample is wrong by %v, with a bound of %v: %+v\n%s", n.mesh.now, wrong, bound, s, n.describe())
			}
		}
	}
}

// everyMode returns a server below a primary, and then those that take its time:
// an active peer, a passive one and a broadcast receiver.
func everyMode(m *mesh) []*node {
	primary, server, active, passive, receiver := m.primary(), m.add(), m.add(), m.add(), m.receiver(0)
	server.uses(config.Server, primary)
	for _, pair := range [][2]*node{{server, active}, {active, server}, {server, passive}} {
		s := pair[0].uses(config.Peer, pair[1])
		s.Interleaved, s.MinPoll = m.random.IntN(3) > 0, meshPoll+ntpwire.Exponent(m.random.IntN(3))
		s.MaxPoll = s.MinPoll
	}
	server.broadcastTo(receiver, 1)
	nodes := []*node{server, active, passive, receiver}
	for _, n := range nodes {
		n.rate = timebase.Rate(m.random.NormFloat64()*200) * timebase.PPM
		n.audit()
	}
	return nodes
}

// meddle loses, copies, holds back and misdelivers the given share of packets.
func (m *mesh) meddle(share float64, nodes []*node) {
	m.tap = func(_, _ *node, datagram []byte) []time.Duration {
		if m.random.Float64() >= share {
			return []time.Duration{0}
		}
		if from, to := nodes[m.random.IntN(len(nodes))], nodes[m.random.IntN(len(nodes))]; m.random.IntN(4) == 0 {
			m.after(ms, func() { to.hear(from, to.address, datagram) })
		}
		copies := make([]time.Duration, m.random.IntN(4))
		for i := range copies {
			copies[i] = timebase.Seconds(float64(dice{m.random}.scale(1e-4, 200)))
		}
		return copies
	}
}

func (n *node) suspend(length time.Duration) {
	n.paused, n.lead, n.wakeups = n.paused+length, n.lead+length, n.wakeups+1
	n.act(n.Tick(n.read()))
}

func TestNoHandlingOfGenuinePacketsGivesAFalseSample(t *testing.T) {
	testkit.LongSimulation(t)
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := newMesh(t)
			m.random = rand.New(rand.NewPCG(seed, 1))
			nodes := everyMode(m)
			for range 16 {
				m.meddle(m.random.Float64(), nodes)
				m.run(time.Duration(1+m.random.IntN(240)) * second)
				switch n := nodes[m.random.IntN(len(nodes))]; m.random.IntN(4) {
				case 0:
					n.lead = time.Duration(m.random.NormFloat64() * float64(50*ms))
					n.boot()
				case 1:
					n.suspend(time.Duration(m.random.Int64N(int64(second))))
				case 2:
					n.act(n.Reconfigure(n.read(), n.settings))
				}
			}
			m.tap = nil
			m.run(15 * minute)
			for _, n := range nodes {
				if n.claim().State != served.Synced {
					t.Error(n.describe())
				}
			}
		})
	}
}

// A peer's packet tells of moments up to two polls ago, and a broadcast leans on an earlier exchange.
func TestNoSampleMixesTheTwoSidesOfALeap(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := newMesh(t)
			m.random = rand.New(rand.NewPCG(seed, 1))
			m.leap = leap.Event{Midnight: time.Date(2027, time.July, 1, 0, 0, 0, 0, time.UTC), Kind: []ntpwire.Leap{ntpwire.LeapInsert, ntpwire.LeapDelete}[seed%2]}
			m.start = m.leap.Midnight.Add(-10*minute - time.Duration(m.random.Int64N(int64(minute))))
			nodes := everyMode(m)
			m.tap = func(_, _ *node, datagram []byte) []time.Duration {
				if since := m.truth().Sub(m.leap.Midnight); isBroadcast(datagram) && since > -2*second && since < minute {
					return []time.Duration{second}
				}
				return []time.Duration{0}
			}
			m.run(15 * minute)
			for _, n := range nodes {
				if n.claim().State != served.Synced {
					t.Error(n.describe())
				}
			}
		})
	}
}

func TestAPeerThatWasPausedTellsNoTimeFromBeforeThePause(t *testing.T) {
	for _, mutual := range []bool{true, false} {
		for phase := time.Duration(0); phase < 128*second; phase += 32 * second {
			m := newMesh(t)
			primary, paused, follower := m.primary(), m.add(), m.add()
			paused.uses(config.Server, primary)
			slow := func(s *config.Source) { s.Interleaved, s.MinPoll, s.MaxPoll = true, 7, 7 }
			if slow(follower.uses(config.Peer, paused)); mutual {
				slow(paused.uses(config.Peer, follower))
			}
			m.run(15*minute + phase)
			paused.paused += 200 * ms
			m.runMisled(20 * second)
			follower.audit()
			m.run(10 * minute)
			follower.expect(served.Synced, 3)
		}
	}
}
