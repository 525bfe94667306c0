package group

import (
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/beevik/ntp"

	"github.com/timed/timed/internal/control"
	"github.com/timed/timed/internal/group/berkeley"
	"github.com/timed/timed/internal/group/secret"
	"github.com/timed/timed/internal/report"
	"github.com/timed/timed/internal/testkit"
	"github.com/timed/timed/internal/testkit/timedtest"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const (
	ms = time.Millisecond
	// round is quick, yet leaves a busy machine time to answer.
	round     = 400 * ms
	averaging = `berkeley = { interval = "400ms", tolerance = "3s" }`
)

// member is a daemon in a group.
type member struct {
	*timedtest.Daemon
	t *testing.T
	// ahead is where its clock starts, against the host's.
	ahead                 time.Duration
	name, secret, address string
	// within runs a function where the member can be reached.
	within func(func())
}

// newMembers prepares members "a", "b" and so on, on loopback, with one secret.
func newMembers(t *testing.T, aheads ...time.Duration) (members []*member) {
	t.Helper()
	shared := secret.Generate()
	for i, ahead := range aheads {
		members = append(members, &member{
			Daemon: timedtest.New(t), t: t, ahead: ahead, name: string(rune('a' + i)), secret: shared,
			address: testkit.Loopback(testkit.FreeTCPPort(t)).String(), within: func(f func()) { f() },
		})
	}
	return members
}

// start runs the member. settings go under [group].
func (m *member) start(join *member, settings string, flags ...string) {
	m.t.Helper()
	m.Write("group.key", m.secret+"\n")
	m.StartWith(fmt.Sprintf("virtual_offset = %q\n[group]\nname = %q\nlisten = %q\njoin = [%q]\nsecret_file = \"group.key\"\n%s\n",
		m.ahead, m.name, m.address, join.address, settings), flags...)
}

// startAll has every member join the last, which starts last.
func startAll(members []*member) {
	for _, m := range members {
		m.start(members[len(members)-1], averaging)
	}
}

func (m *member) group() *report.Group {
	m.t.Helper()
	g, err := control.NewClient(m.Control).Group(m.t.Context())
	if err != nil {
		m.t.Fatal(err)
	}
	return g
}

func (m *member) awaitGroup(what string, is func(*report.Group) bool) {
	m.t.Helper()
	var g *report.Group
	defer func() {
		if text, _ := json.Marshal(g); m.t.Failed() {
			m.t.Logf("%s last said %s", m.name, text)
		}
	}()
	testkit.Eventually(m.t, m.name+" says that "+what, func() bool { g = m.group(); return is(g) })
}

func entry(g *report.Group, name string) report.Member {
	if i := slices.IndexFunc(g.Members, func(m report.Member) bool { return m.Name == name }); i >= 0 {
		return g.Members[i]
	}
	return report.Member{}
}

// awaitCorrections waits until each member has applied n more.
func awaitCorrections(members []*member, n uint64) {
	before := make([]uint64, len(members))
	for i, m := range members {
		before[i] = m.group().Berkeley.Corrections[berkeley.Applied]
	}
	for i, m := range members {
		m.awaitGroup("it is being corrected", func(g *report.Group) bool { return g.Berkeley.Corrections[berkeley.Applied] >= before[i]+n })
	}
}

// awaitLeader waits until the members know just each other and one leader, and returns that.
func awaitLeader(members []*member) (leader *member) {
	testkit.Eventually(members[0].t, "all have one leader", func() bool {
		name := members[0].group().Leader
		i := slices.IndexFunc(members, func(m *member) bool { return m.name == name })
		if i < 0 {
			return false
		}
		leader = members[i]
		return !slices.ContainsFunc(members, func(m *member) bool { g := m.group(); return g.Leader != name || len(g.Members) != len(members) })
	})
	return leader
}

// ask returns the quickest of some answers to an independent client.
func (m *member) ask() (best *ntp.Response) {
	m.t.Helper()
	var conn net.Conn
	var err error
	for tries := 0; tries < 8 || best.RTT > 200*time.Microsecond && tries < 200; tries++ {
		m.within(func() { conn, err = net.Dial("udp", m.Addr.String()) })
		if err != nil {
			m.t.Fatal(err)
		}
		response, err := ntp.QueryWithOptions(m.Addr.String(), ntp.QueryOptions{Dialer: func(_, _ string) (net.Conn, error) { return conn, nil }})
		if err != nil {
			m.t.Fatal(err)
		}
		if best == nil || response.RTT < best.RTT {
			best = response
		}
	}
	return best
}

// wantAgreement fails unless clients are served valid times within 1 ms of each
// other. It returns the first, against the host's clock.
func wantAgreement(when string, members []*member) time.Duration {
	t := members[0].t
	t.Helper()
	var offsets []time.Duration
	for _, m := range members {
		response := m.ask()
		if err := response.Validate(); err != nil {
			t.Fatalf("%s, %s is refused: %v; it says %s", when, m.name, err, m.Status().Reason)
		}
		offsets = append(offsets, response.ClockOffset)
	}
	spread := slices.Max(offsets) - slices.Min(offsets)
	if t.Logf("%s, the clocks are within %v", when, spread); spread > ms {
		t.Fatalf("the offsets are %v", offsets)
	}
	return offsets[0]
}

func (m *member) timeq(args ...string) timedtest.Result {
	m.t.Helper()
	return timedtest.Run(m.t, "timeq", append(args, "--control="+m.Control)...)
}
