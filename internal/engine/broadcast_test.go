package engine_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/engine"
	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/internal/source"
	"github.com/timed/timed/pkg/ntpwire"
	"github.com/timed/timed/pkg/stratum"
)

const multicastGroup = "224.0.1.1"

func (m *mesh) receiver(delay time.Duration) *node {
	n := m.add()
	n.settings.Sources = []config.Source{{
		Kind: config.Broadcast, Host: multicastGroup, Port: 123, Count: 4, MinPoll: 6, MaxPoll: 10, Key: m.key(1), Delay: delay,
	}}
	return n
}

func (n *node) broadcastTo(to *node, key ntpwire.KeyID) {
	n.mesh.after(meshPoll.Duration(), func() {
		if !n.down {
			h := n.header(ntpwire.ModeBroadcast)
			n.send(to, n.mesh.key(key).Sign(h.Append(nil)), func(in []byte) {
				to.hear(n, netip.MustParseAddrPort(multicastGroup+":123"), in)
			})
		}
		n.broadcastTo(to, key)
	})
}

func isBroadcast(datagram []byte) bool { return ntpwire.Mode(datagram[0]&7) == ntpwire.ModeBroadcast }

func TestBroadcastReceiverCalibratesOrTakesAGivenDelay(t *testing.T) {
	for delay, most := range map[time.Duration]uint64{0: 40, 200 * us: 0} {
		m := newMesh(t)
		sender, receiver := m.primary(), m.receiver(delay)
		sender.broadcastTo(receiver, 1)
		m.run(40 * second)
		receiver.expect(served.Synced, 2)
		m.run(hour)
		if s := receiver.sources()[0]; s.Sent > most || s.Accepted < 440 || receiver.wrongBy().Abs() > 60*us {
			t.Errorf("%d requests and %d samples\n%s", s.Sent, s.Accepted, receiver.describe())
		}
		setDown(true, sender)
		m.run(3 * minute)
		receiver.expect(served.Holdover, 2)
		setDown(false, sender)
		m.run(minute)
		receiver.expect(served.Synced, 2)
	}
}

func TestBroadcastsWithAnotherKeyGiveNothing(t *testing.T) {
	m := newMesh(t)
	sender, receiver := m.primary(), m.receiver(0)
	sender.broadcastTo(receiver, 2)
	m.run(5 * minute)
	receiver.expect(served.Unsynced, 16)
	if s := receiver.sources()[0]; s.Sent > 0 || !strings.Contains(s.Reason, "authentication") {
		t.Error(receiver.describe())
	}
}

func TestALyingSenderIsOutvoted(t *testing.T) {
	m := newMesh(t)
	receiver := m.receiver(0)
	for i := range 3 {
		sender := m.primary()
		sender.lead = time.Duration(i/2) * 20 * ms
		sender.broadcastTo(receiver, 1)
	}
	m.run(10 * minute)
	if receiver.expect(served.Synced, 2); receiver.sources()[2].Verdict != stratum.Falseticker {
		t.Error(receiver.describe())
	}
}

func TestReplayedBroadcastsAreRejected(t *testing.T) {
	for _, delay := range []time.Duration{0, 200 * us} {
		m := newMesh(t)
		sender, receiver := m.primary(), m.receiver(delay)
		sender.broadcastTo(receiver, 1)
		m.tap = func(_, _ *node, datagram []byte) []time.Duration {
			if isBroadcast(datagram) {
				return []time.Duration{0, 10 * minute}
			}
			return []time.Duration{0}
		}
		m.run(20 * minute)
		setDown(true, sender)
		m.run(10 * minute)
		receiver.expect(served.Holdover, 2)
		if s := receiver.sources()[0]; s.Rejected[source.Duplicate] < 140 {
			t.Errorf("rejected %v", s.Rejected)
		}
	}
}

func TestDelayedBroadcastsNeverPutTrueTimeOutsideTheBound(t *testing.T) {
	for name, delayAt := range map[string]func(since time.Duration) time.Duration{
		"sudden":   func(time.Duration) time.Duration { return 300 * ms },
		"creeping": func(since time.Duration) time.Duration { return since / 100_000 },
		"racing":   func(since time.Duration) time.Duration { return since / 1000 },
	} {
		t.Run(name, func(t *testing.T) {
			m := newMesh(t)
			sender, receiver := m.primary(), m.receiver(0)
			sender.broadcastTo(receiver, 1)
			m.run(10 * minute)
			began := m.now
			m.tap = func(_, _ *node, datagram []byte) []time.Duration {
				if isBroadcast(datagram) {
					return []time.Duration{delayAt(m.now - began)}
				}
				return []time.Duration{0}
			}
			m.run(2 * hour)
			if receiver.claim().State == served.Unsynced {
				t.Error(receiver.describe())
			}
		})
	}
}

func TestKeyedBroadcastsFromAPlainServerGiveTheTime(t *testing.T) {
	m := newMesh(t)
	sender, n := m.primary(), m.receiver(0)
	n.uses(config.Server, sender)
	s := n.settings.Sources
	s[0], s[1] = s[1], s[0]
	sender.broadcastTo(n, 1)
	m.run(10 * minute)
	n.expect(served.Synced, 2)
}

func TestAServerIsPolledAgainWhenItsBroadcastsStop(t *testing.T) {
	m := newMesh(t)
	sender, n := m.primary(), m.receiver(0)
	n.uses(config.Server, sender).Key = m.key(1)
	sender.broadcastTo(n, 1)
	m.run(5 * minute)
	m.tap = func(_, _ *node, datagram []byte) []time.Duration {
		if isBroadcast(datagram) {
			return nil
		}
		return []time.Duration{0}
	}
	m.run(hour)
	n.expect(served.Synced, 2)
}

func TestOneBroadcastFromTheFutureBlocksNobodyForGood(t *testing.T) {
	m := newMesh(t)
	first, later, n := m.primary(), m.primary(), m.receiver(200*us)
	first.broadcastTo(n, 1)
	m.run(5 * minute)
	first.lead = 365 * 24 * hour
	m.runMisled(meshPoll.Duration())
	first.lead = 0
	later.broadcastTo(n, 1)
	m.run(hour)
	n.expect(served.Synced, 2)
}

func TestBroadcastsReplayedFromOtherAddressesDoNotHoldUpTheStart(t *testing.T) {
	m := newMesh(t)
	sender, n := m.primary(), m.receiver(0)
	var fakes []*node
	for range 8 {
		fakes = append(fakes, m.add())
	}
	setDown(true, fakes...)
	m.run(second)
	h := sender.header(ntpwire.ModeBroadcast)
	recorded := m.key(1).Sign(h.Append(nil))
	sender.broadcastTo(n, 1)
	m.run(8 * second)
	turn := 0
	m.run(30*minute, func() {
		turn++
		n.act(n.Hear(n.read(), engine.Heard{
			Datagram: recorded, From: fakes[turn%len(fakes)].address, To: netip.MustParseAddrPort(multicastGroup + ":123"), At: n.read().Instant,
		}))
	})
	n.expect(served.Synced, 2)
}
