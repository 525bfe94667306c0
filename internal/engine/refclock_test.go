package engine_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/engine"
	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/pkg/ntpwire"
	"github.com/timed/timed/pkg/stratum"
)

// receiver is a simulated reference clock that speaks once a second.
type receiver struct {
	wrongBy, jitter time.Duration
	barePulse, dead bool
}

func (n *node) attach(name string, precision time.Duration, r *receiver) *receiver {
	settings := config.Source{Kind: config.Sock, Host: name, Count: 1, MinPoll: 6, MaxPoll: 10, Prefer: true}
	settings.Refclock.Precision = precision
	copy(settings.Refclock.ReferenceID[:], name)
	n.settings.Sources = append(n.settings.Sources, settings)
	var speak func()
	speak = func() {
		said := n.mesh.truth().Add(r.wrongBy - time.Duration(n.mesh.random.Float64()*float64(r.jitter)))
		if r.barePulse {
			said = said.Add(1234 * second)
		}
		if !r.dead {
			n.act(n.Offer(n.read(), engine.RefclockSample{Source: name, At: n.read().Instant, Time: said, BarePulse: r.barePulse}))
		}
		n.mesh.after(second, speak)
	}
	n.mesh.after(second/3, speak)
	return r
}

func (n *node) expectWithin(limit time.Duration, reference string) {
	n.mesh.t.Helper()
	if claim := n.claim(); claim.State != served.Synced || n.wrongBy().Abs() > limit || claim.ReferenceID.Text(claim.Stratum) != reference {
		n.mesh.t.Fatalf("at %v, want %s within %v, but the ID is %v\n%s", n.mesh.now, reference, limit, claim.ReferenceID, n.describe())
	}
}

func TestPrimaryBecomesASecondaryAndReturns(t *testing.T) {
	m := newMesh(t)
	upstream, n := m.primary(), m.add()
	gps := n.attach("GPS", 100*ms, &receiver{wrongBy: -30 * ms, jitter: 10 * ms})
	n.uses(config.Server, upstream)
	for range 2 {
		m.run(5 * minute)
		n.expectWithin(ms, "GPS")
		gps.dead = true
		n.RefclockTrouble("GPS", errors.New("no fix"))
		m.run(15 * second)
		if n.expect(served.Synced, 2); !strings.Contains(n.sources()[0].Reason, "no fix") {
			t.Error(n.describe())
		}
		gps.dead = false
	}
}

func TestCoarseSerialTimeDoesNotSpoilAPulse(t *testing.T) {
	for _, bare := range []bool{false, true} {
		m := newMesh(t)
		n := m.add()
		n.attach("GPS", 300*ms, &receiver{wrongBy: -120 * ms, jitter: 40 * ms})
		pulse := n.attach("PPS", 5*us, &receiver{jitter: 4 * us, barePulse: bare})
		m.run(minute)
		m.run(10*minute, func() { n.expectWithin(5*us, "PPS") })
		if n.claim().Bound > 100*us || n.claim().Stratum != 1 {
			t.Errorf("%+v", n.claim())
		}
		pulse.dead = true
		m.run(minute)
		n.expectWithin(300*ms, "GPS")
	}
}

// Sums of nanoseconds overflow a 32-bit int.
func TestABarePulseJustBeforeTheSecondIsNumbered(t *testing.T) {
	m := newMesh(t)
	n := m.add()
	n.attach("GPS", 400*ms, &receiver{wrongBy: 200 * ms})
	n.attach("PPS", 5*us, &receiver{dead: true})
	m.run(minute)
	var pulse func()
	pulse = func() {
		n.act(n.Offer(n.read(), engine.RefclockSample{Source: "PPS", At: n.read().Instant, Time: m.truth(), BarePulse: true}))
		m.after(second, pulse)
	}
	m.after(m.truth().Truncate(second).Add(2*second-us).Sub(m.truth()), pulse)
	m.run(minute)
	n.expectWithin(20*us, "PPS")
}

func TestABarePulseAloneGivesNoTime(t *testing.T) {
	m := newMesh(t)
	n := m.add()
	n.attach("PPS", us, &receiver{barePulse: true})
	m.run(minute)
	if n.expect(served.Unsynced, ntpwire.StratumUnsynchronised); !strings.Contains(n.sources()[0].Reason, "second") {
		t.Error(n.describe())
	}
}

func TestALyingReceiverIsOutvoted(t *testing.T) {
	for _, lie := range []time.Duration{5 * ms, second, 1024 * 7 * 24 * hour} {
		m := newMesh(t)
		n := m.add()
		gps := n.attach("GPS", 5*us, &receiver{jitter: 4 * us, wrongBy: lie})
		n.uses(config.Server, m.primary())
		n.uses(config.Server, m.primary())
		for range 2 {
			m.run(5 * minute)
			if n.expect(served.Synced, 2); n.sources()[0].Verdict != stratum.Falseticker {
				t.Error(n.describe())
			}
			gps.wrongBy = 0
			m.run(minute)
			n.expectWithin(20*us, "GPS")
			gps.wrongBy = lie
		}
	}
}

func TestABarePulseIsNoSecondVoteForWrongSeconds(t *testing.T) {
	for servers := 1; servers <= 2; servers++ {
		t.Run(fmt.Sprint(servers), func(t *testing.T) {
			m := newMesh(t)
			n := m.add()
			n.attach("GPS", 200*ms, &receiver{wrongBy: -second, jitter: 10 * ms})
			n.attach("PPS", 5*us, &receiver{jitter: 4 * us, barePulse: true})
			for range servers {
				n.uses(config.Server, m.primary())
			}
			// The network comes up a minute after the receiver.
			m.tap = func(_, _ *node, _ []byte) []time.Duration {
				if m.now < minute {
					return nil
				}
				return []time.Duration{0}
			}
			for _, each := range m.nodes {
				each.boot()
			}
			m.runMisled(15 * minute)
			if claim := n.claim(); claim.State != served.Unsynced && n.wrongBy().Abs() > claim.Bound {
				t.Errorf("bound %v\n%s", claim.Bound, n.describe())
			}
		})
	}
}

func TestABarePulseDoesNotNumberItselfAfterItJumps(t *testing.T) {
	m := newMesh(t)
	n := m.add()
	serial := n.attach("GPS", 200*ms, &receiver{jitter: 10 * ms})
	n.attach("PPS", 5*us, &receiver{jitter: 4 * us, barePulse: true})
	m.run(5 * minute)
	serial.dead = true
	m.run(minute)
	// The machine stands still for 7.3 s: true time moves on, and its oscillator does not.
	n.paused, m.now = 7300*ms, m.now+7300*ms
	for i := range m.events {
		m.events[i].at += 7300 * ms
	}
	m.runMisled(10 * minute)
	if claim := n.claim(); claim.State != served.Unsynced && n.wrongBy().Abs() > claim.Bound {
		t.Errorf("bound %v\n%s", claim.Bound, n.describe())
	}
}
