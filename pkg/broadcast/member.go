package broadcast

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/timed/timed/pkg/logical"
)

type ordering byte

const (
	causalOrder ordering = 'C'
	totalOrder  ordering = 'T'
)

// entry is a message with its logical time.
type entry struct {
	Message

	// time is the Lamport time, in total order.
	time uint64
	// causes is what the sender had delivered, in causal order.
	causes logical.Vector
}

type messageID struct {
	from   string
	number uint64
}

// Member is one member's state machine. It is not safe for concurrent use.
//
// Feed it with Broadcast, Receive and Tick. After any of them, call Next until it
// has nothing more, and then send what Outgoing returns.
type Member struct {
	codec

	self   string
	window uint64
	peers  []*peer
	clock  *logical.Lamport
	// runs holds the random number that each member drew when it started, once
	// known. All the other state is about those runs and no others.
	runs map[string]uint64

	// held is at once the send queue, the hold-back queue and the store for resending.
	held map[messageID]entry
	// received counts each sender's messages up to the first that is missing.
	received logical.Vector
	// delivered has a row for what each member is known to have delivered.
	delivered logical.Matrix
	freed     logical.Vector
	// overdue is received as of the last tick.
	overdue logical.Vector
	// sent counts the own messages that Outgoing has given out.
	sent uint64
	// turn is the sender that causal delivery tries first, so that none is starved.
	turn int
}

// NewCausal returns a member that delivers no message before those that its
// sender had sent or delivered. Concurrent messages may come in any order.
func NewCausal(config Config) (*Member, error) { return newMember(config, causalOrder) }

// NewTotal returns a member that delivers in causal order, and in the same order
// as every other member. It delivers nothing new while one of them is down.
func NewTotal(config Config) (*Member, error) { return newMember(config, totalOrder) }

func newMember(config Config, order ordering) (*Member, error) {
	config, err := config.normalised()
	if err != nil {
		return nil, err
	}
	clock, err := logical.NewLamport(config.Self)
	if err != nil {
		return nil, err
	}
	m := &Member{
		codec: codec{order, config.fingerprint(order), config.Members},
		self:  config.Self, window: uint64(config.Window), clock: clock,
		runs: map[string]uint64{config.Self: rand.Uint64() | 1},
		held: map[messageID]entry{}, received: logical.Vector{}, delivered: logical.Matrix{}, freed: logical.Vector{},
	}
	for _, name := range config.Members {
		m.delivered[name] = logical.Vector{}
		if name != m.self {
			m.peers = append(m.peers, &peer{name: name, owed: true})
		}
	}
	return m, nil
}

// Broadcast queues a copy of payload for every member, this one included. It fails
// with ErrFull, ErrTooLarge, or ErrRestarted while Status has any Restarted, since
// the message could then not reach everybody.
func (m *Member) Broadcast(payload []byte) error {
	switch split := m.split(); {
	case len(payload) > MaxPayload:
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, len(payload), MaxPayload)
	case split != nil:
		return split
	case m.full():
		return ErrFull
	}
	m.received[m.self]++
	e := entry{Message: Message{m.self, m.received[m.self], bytes.Clone(payload)}}
	if m.order == totalOrder {
		e.time = m.clock.Tick().Time
	} else {
		e.causes = maps.Clone(m.delivered[m.self])
	}
	m.held[messageID{e.From, e.Number}] = e
	return nil
}

func (m *Member) full() bool { return m.received[m.self]-m.freed[m.self] >= m.window }

// split returns ErrRestarted if some member is cut off from this one by a restart.
func (m *Member) split() error {
	for _, p := range m.peers {
		if p.disputes != "" {
			return restartOf(p.disputes)
		}
	}
	return nil
}

// accepted reports whether another member knows this run. Until then nothing is delivered,
// so a run that has delivered anything leaves a witness to refuse the next.
func (m *Member) accepted() bool {
	return len(m.peers) == 0 || slices.ContainsFunc(m.peers, func(p *peer) bool { return p.knowsUs })
}

// Next returns the next message to deliver, if one is ready. Messages that are not
// taken count against their sender's window.
func (m *Member) Next() (Message, bool) {
	if !m.accepted() {
		return Message{}, false
	}
	choose := m.nextCausal
	if m.order == totalOrder {
		choose = m.nextTotal
	}
	e, ready := choose()
	if !ready {
		return Message{}, false
	}
	m.delivered[m.self][e.From]++
	m.announce()
	m.free()
	e.Payload = bytes.Clone(e.Payload) // The held one may yet be resent.
	return e.Message, true
}

// free drops the messages that everybody is known to have delivered.
func (m *Member) free() {
	for from, count := range m.delivered.SeenByAll() {
		for m.freed[from] < count {
			m.freed[from]++
			delete(m.held, messageID{from, m.freed[from]})
		}
	}
}

// Status says how the member stands. It is most telling once Next has nothing more.
func (m *Member) Status() Status {
	status := Status{Held: len(m.held)}
	for _, p := range m.peers {
		if m.waitsFor(p) {
			status.WaitingFor = append(status.WaitingFor, p.name)
		}
		if p.quiet >= silentTicks {
			status.Silent = append(status.Silent, p.name)
		}
		if p.disputes != "" {
			status.Restarted = append(status.Restarted, p.disputes)
		}
	}
	if m.fillsWindow(m.self) {
		status.WaitingFor = append(status.WaitingFor, m.self)
		slices.Sort(status.WaitingFor)
	}
	slices.Sort(status.Restarted)
	status.Restarted = slices.Compact(status.Restarted)
	return status
}
