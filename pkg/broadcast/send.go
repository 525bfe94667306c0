package broadcast

import (
	"maps"
	"slices"

	"github.com/timed/timed/pkg/logical"
)

const (
	// idleTicks spaces the heartbeats of a member that holds nothing.
	idleTicks = 4
	// silentTicks outlasts the loss of two such heartbeats.
	silentTicks = 15
	// longestPause is the most ticks between resends to a member that answers.
	longestPause = 16
)

// peer is what a member knows of another.
type peer struct {
	name string
	// has is what it has acknowledged, and had is that as of the last tick.
	has, had logical.Vector
	// resend is how far each sender's messages are to be sent to it again.
	resend logical.Vector
	// owed is set when it is due a packet, even one with no message.
	owed bool
	// answered is set if it has been heard since the last resend. One that is down
	// is therefore sent only heartbeats.
	answered bool
	// pause doubles with each resend and halves with each tick that needs none, so that
	// copies do not swamp a slow link. wait is what is left of it.
	pause, wait int
	// quiet and unaddressed count the ticks since a packet came from it and went to it.
	quiet, unaddressed int
	// knowsUs is set once it has shown that it takes this run for this member.
	knowsUs bool
	// disputes names the member of which its last packet knew another run.
	disputes string
}

func (m *Member) announce() {
	for _, p := range m.peers {
		p.owed = true
	}
}

// Tick marks the passing of time, for resends and heartbeats. Call it at a steady
// interval that is longer than a round trip, and about the same in every member.
func (m *Member) Tick() {
	for _, p := range m.peers {
		p.quiet = min(p.quiet+1, silentTicks)
		p.unaddressed = min(p.unaddressed+1, idleTicks)
		p.owed = p.owed || len(m.held) > 0 || p.unaddressed == idleTicks
		if p.wait = max(p.wait-1, 0); p.answered && p.wait == 0 {
			m.planResend(p)
		}
		p.had.Merge(p.has)
	}
	m.overdue.Merge(m.received)
}

// planResend picks the senders on whose messages p has been stuck for a tick. Others'
// messages are passed on too, so that a sender's crash leaves nobody short of a cause.
func (m *Member) planResend(p *peer) {
	for from, count := range m.overdue {
		if p.has[from] < count && p.has[from] == p.had[from] {
			p.resend.Merge(logical.Vector{from: count})
		}
	}
	if len(p.resend) == 0 {
		p.pause /= 2
		return
	}
	p.pause = min(max(2*p.pause, 1), longestPause)
	p.wait, p.answered = p.pause, false
}

// Outgoing returns the packets to send now. They are made on demand, so nothing
// piles up if it is called late; it is safe to drop any of them.
func (m *Member) Outgoing() (packets []Packet) {
	fresh := m.between(m.self, m.sent, m.received[m.self])
	m.sent = m.received[m.self]
	var header []byte
	for _, p := range m.peers {
		var entries []entry
		for _, from := range slices.Sorted(maps.Keys(p.resend)) {
			entries = append(entries, m.between(from, p.has[from], p.resend[from])...)
		}
		entries = append(entries, fresh...)
		if len(entries) == 0 && !p.owed {
			continue
		}
		if header == nil {
			header = m.encodeHeader(packet{from: m.self, runs: m.runs, received: m.received, delivered: m.delivered})
		}
		p.resend, p.owed, p.unaddressed = nil, false, 0
		for _, data := range m.pack(header, entries) {
			packets = append(packets, Packet{p.name, data})
		}
	}
	return packets
}

// between returns the held messages of a sender that follow after, up to last.
func (m *Member) between(from string, after, last uint64) (entries []entry) {
	for number := max(after, m.freed[from]); number < last; number++ {
		entries = append(entries, m.held[messageID{from, number + 1}])
	}
	return entries
}
