package engine_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/engine"
	"github.com/timed/timed/internal/keys"
	"github.com/timed/timed/internal/leap"
	"github.com/timed/timed/internal/leap/leaptest"
	"github.com/timed/timed/internal/report"
	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/internal/source"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/ntpwire"
)

const (
	meshPoll ntpwire.Exponent = 3
	// sendLag is how long a packet takes to leave after it was stamped.
	sendLag = 300 * us
)

// mesh is a LAN of engines that talk to each other.
type mesh struct {
	t      *testing.T
	random *rand.Rand
	ring   *keys.Ring
	start  time.Time
	leap   leap.Event
	now    time.Duration
	nodes  []*node
	events []meshEvent // by time
	// tap, if set, sees each datagram and returns the further delay of each copy that arrives.
	tap func(from, to *node, datagram []byte) []time.Duration
}

type meshEvent struct {
	at time.Duration
	do func()
}

type node struct {
	*engine.Engine
	mesh     *mesh
	address  netip.AddrPort
	settings config.Config
	rate     timebase.Rate
	lead     time.Duration
	paused   time.Duration
	wakeups  uint32
	down     bool
	// afterEvent, if set, is called whenever the engine has had one.
	afterEvent func()
	// alarm tells a Tick that is still wanted from one that has been rescheduled.
	alarm int
}

func newMesh(t *testing.T) *mesh {
	t.Helper()
	path := filepath.Join(t.TempDir(), "keys")
	if err := os.WriteFile(path, []byte("1 AES128 HEX:000102030405060708090a0b0c0d0e0f\n2 SHA256 a-second-key-of-some-length\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	ring, err := keys.Load(path, keys.Chrony)
	if err != nil {
		t.Fatal(err)
	}
	return &mesh{t: t, random: rand.New(rand.NewPCG(1, 1)), ring: ring, start: time.Date(2027, time.March, 1, 0, 0, 0, 0, time.UTC)}
}

func (m *mesh) key(id ntpwire.KeyID) *keys.Key {
	key, _ := m.ring.Key(id)
	return key
}

// truth counts straight through any leap second.
func (m *mesh) truth() time.Time { return m.start.Add(m.now) }

// add makes a node whose clock is wrong in its own way. It runs from boot on.
func (m *mesh) add() *node {
	i := len(m.nodes) + 1
	n := &node{
		mesh: m, address: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, byte(i)}), 123), settings: config.Default(),
		rate: timebase.Rate(i%5*20-30) * timebase.PPM, lead: time.Duration(i) * 3 * second,
	}
	n.settings.Keys, n.settings.Serve.PassiveKeys, n.settings.Serve.MaxPassive = m.ring, m.ring.IDs(), 2
	m.nodes = append(m.nodes, n)
	return n
}

// primary makes a stratum-1 server with a perfect clock.
func (m *mesh) primary() *node {
	n := m.add()
	n.rate, n.lead, n.settings.Serve.LocalStratum = 0, 0, 1
	return n
}

// uses adds a source, and returns it for changing.
func (n *node) uses(kind config.SourceKind, other *node) *config.Source {
	s := config.Source{Kind: kind, Host: other.address.Addr().String(), Port: 123, Count: 1, MinPoll: meshPoll, MaxPoll: meshPoll}
	if kind != config.Server {
		s.Key = n.mesh.key(1)
	}
	n.settings.Sources = append(n.settings.Sources, s)
	return &n.settings.Sources[len(n.settings.Sources)-1]
}

func pairUp(nodes ...*node) {
	for _, a := range nodes {
		for _, b := range nodes {
			if a != b {
				a.uses(config.Peer, b)
			}
		}
	}
}

func (n *node) read() timebase.Reading {
	run := n.mesh.now + n.rate.Over(n.mesh.now) - n.paused
	host := n.mesh.leap.UTC(n.mesh.truth()).Add(run - n.mesh.now + n.lead)
	return timebase.Reading{Instant: timebase.Instant(minute + run), Host: host, Wakeups: n.wakeups}
}

func (n *node) boot() {
	n.down = false
	n.Engine = engine.New(n.settings, engine.Start{
		Now: n.read(), Precision: -25, Random: n.mesh.random, Mark: served.MarkFrom(uint32(n.address.Addr().As4()[3])),
	})
	n.SetOwn([]netip.AddrPort{n.address})
	if !n.mesh.leap.IsZero() {
		n.SetLeapList(leaptest.List(n.mesh.t, n.mesh.start.AddDate(1, 0, 0), n.mesh.leap))
	}
	n.act(n.Tick(n.read()))
}

func (m *mesh) after(wait time.Duration, do func()) {
	place, _ := slices.BinarySearchFunc(m.events, m.now+wait+1, func(e meshEvent, at time.Duration) int { return cmp.Compare(e.at, at) })
	m.events = slices.Insert(m.events, place, meshEvent{m.now + wait, do})
}

func (n *node) act(actions engine.Actions) {
	if n.afterEvent != nil {
		n.afterEvent()
	}
	n.alarm++
	alarm := n.alarm
	n.mesh.after(max(min(actions.WakeAt.Sub(n.read().Instant), hour), us), func() {
		if alarm == n.alarm && !n.down {
			n.act(n.Tick(n.read()))
		}
	})
	for _, request := range actions.Requests {
		to := n.mesh.nodes[request.To.Addr().As4()[3]-1]
		if request.FromServer {
			n.Sent(request, n.read().Instant.Add(sendLag))
			n.mesh.after(sendLag, func() { n.send(to, request.Datagram, func(in []byte) { to.hear(n, to.address, in) }) })
		} else {
			n.ask(to, request)
		}
	}
}

func (n *node) send(to *node, datagram []byte, deliver func([]byte)) {
	copies := []time.Duration{0}
	if datagram = slices.Clone(datagram); n.mesh.tap != nil {
		copies = n.mesh.tap(n, to, datagram)
	}
	for _, late := range copies {
		n.mesh.after(200*us+time.Duration(n.mesh.random.ExpFloat64()*20e3)+late, func() {
			if !to.down {
				deliver(datagram)
			}
		})
	}
}

func (n *node) hear(from *node, at netip.AddrPort, datagram []byte) {
	var p ntpwire.Packet
	if p.Decode(datagram) == nil && (p.Mode == ntpwire.ModeBroadcast || n.Routes().Claims(from.address, &p)) {
		n.act(n.Hear(n.read(), engine.Heard{Datagram: datagram, From: from.address, To: at, At: n.read().Instant}))
	}
}

// header returns what the node would put in a packet now.
func (n *node) header(mode ntpwire.Mode) ntpwire.Header {
	h := n.claim().Header()
	h.Version, h.Mode, h.Poll, h.Precision = 4, mode, meshPoll, -25
	h.Transmit = ntpwire.TimestampOf(n.Snapshot().Time(n.read()))
	return h
}

func (n *node) ask(server *node, request engine.Request) {
	sent, asker := n.read().Instant, n.Engine
	n.send(server, request.Datagram, func(in []byte) {
		var p ntpwire.Packet
		if p.Decode(in) != nil {
			return
		}
		h := server.header(ntpwire.ModeServer)
		h.Origin, h.Receive = p.Transmit, h.Transmit
		out := h.Append(nil)
		if key := n.mesh.ring.Verify(&p, n.address.Addr()); key != nil {
			out = key.Sign(out)
		}
		server.send(n, out, func(reply []byte) {
			if asker == n.Engine {
				arrival := source.Arrival{Datagram: reply, Request: request.Datagram, Sent: sent, At: n.read().Instant}
				actions, _ := n.Receive(n.read(), engine.Reply{Source: request.Source, Local: n.address.Addr(), Arrival: arrival})
				n.act(actions)
			}
		})
	})
}

// run boots any new node and lets time pass. It fails if a node that claims UTC
// is ever outside its bound, and calls each, if given, every second.
func (m *mesh) run(length time.Duration, each ...func()) {
	m.t.Helper()
	for _, n := range m.nodes {
		if n.Engine == nil && !n.down {
			n.boot()
		}
	}
	for range length / second {
		m.runMisled(second)
		for _, n := range m.nodes {
			if n.down {
				continue
			}
			if claim := n.claim(); (claim.State == served.Synced || claim.State == served.Holdover) && n.wrongBy().Abs() > claim.Bound {
				m.t.Fatalf("at %v: %v off with a bound of %v\n%s", m.now, n.wrongBy(), claim.Bound, n.describe())
			}
		}
		for _, do := range each {
			do()
		}
	}
}

func (n *node) claim() served.Claim      { return n.Snapshot().Claim(n.read()) }
func (n *node) sources() []report.Source { return n.Sources(n.read()) }

func (n *node) wrongBy() time.Duration {
	return n.Snapshot().Time(n.read()).Sub(n.mesh.leap.UTC(n.mesh.truth()))
}

func (n *node) describe() string {
	status := n.Status(n.read())
	text := fmt.Sprintf("%s is %s at stratum %d, %v off: %s", n.address, status.State, status.Stratum, n.wrongBy(), status.Reason)
	for _, s := range n.sources() {
		text += fmt.Sprintf("\n  %s %s %08b %s: %s", s.Kind, s.Label, s.Reach, s.Verdict, s.Reason)
	}
	return text
}

func (n *node) expect(state served.State, stratum ntpwire.Stratum) {
	n.mesh.t.Helper()
	if claim := n.claim(); claim.State != state || claim.Stratum != stratum || state == served.Synced && n.wrongBy().Abs() > 500*us {
		n.mesh.t.Fatalf("at %v, want %s at stratum %d:\n%s", n.mesh.now, state, stratum, n.describe())
	}
}

// runMisled lets time pass without checking any bound.
func (m *mesh) runMisled(length time.Duration) {
	end := m.now + length
	for len(m.events) > 0 && m.events[0].at <= end {
		next := m.events[0]
		m.now, m.events = next.at, m.events[1:]
		next.do()
	}
	m.now = end
}
