package broadcast

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/timed/timed/pkg/logical"
)

// Receive takes a packet from another member, and keeps no reference to it. A packet
// that it refuses, with ErrStranger, ErrRestarted or ErrMalformed, has no effect
// on what is delivered, and the member remains usable.
func (m *Member) Receive(data []byte) error {
	in, err := m.decode(data)
	if err != nil {
		return err
	}
	index := slices.IndexFunc(m.peers, func(p *peer) bool { return p.name == in.from })
	if index < 0 {
		return fmt.Errorf("%w: it bears this member's own name, %q", ErrStranger, in.from)
	}
	p := m.peers[index]
	if name := m.disputed(in); name != "" {
		// The first refusal is answered, so that both sides know before either gives up.
		p.owed, p.disputes = p.owed || p.disputes == "", name
		return restartOf(name)
	}
	if err := m.checkClaims(in); err != nil {
		return err
	}
	if err := m.witness(in.entries); err != nil {
		return err
	}
	m.accept(p, in)
	return nil
}

func restartOf(name string) error {
	return fmt.Errorf("%w: %q has lost its state, or two processes have that name; start every member afresh", ErrRestarted, name)
}

// disputed returns a member of which the packet knows another run than we do. The
// sender comes first: a stray packet from its past says nothing about anybody else.
func (m *Member) disputed(in packet) string {
	for _, name := range append([]string{in.from, m.self}, m.names...) {
		if ours, theirs := m.runs[name], in.runs[name]; ours != 0 && theirs != 0 && ours != theirs {
			return name
		}
	}
	return ""
}

// checkClaims refuses what no member that follows the protocol can have sent.
func (m *Member) checkClaims(in packet) error {
	if in.runs[in.from] == 0 || in.received[m.self] > m.received[m.self] {
		return malformed("%q hides its run, or acknowledges messages that were never sent", in.from)
	}
	for _, from := range m.names {
		if in.runs[from] == 0 && in.received[from] > 0 {
			return malformed("%q has messages from %q without knowing it", in.from, from)
		}
		if in.delivered[m.self][from] > m.delivered[m.self][from] {
			return malformed("%q claims deliveries that this member never made", in.from)
		}
	}
	if len(in.entries) == 0 {
		return nil
	}
	// This is what bounds the hold-back queue: the packet itself frees the room that it needs.
	everywhere := in.delivered.SeenByAll()
	for _, e := range in.entries {
		if e.Number > in.received[e.From] || e.Number > everywhere[e.From]+m.window || e.causes[m.self] > m.received[m.self] {
			return malformed("message %d of %q is beyond its window, or has a cause that was never sent", e.Number, e.From)
		}
	}
	return nil
}

// witness moves the Lamport clock past the entries, before any is acknowledged.
func (m *Member) witness(entries []entry) error {
	var latest logical.LamportStamp
	for _, e := range entries {
		if e.time > latest.Time {
			latest = e.stamp()
		}
	}
	if latest.Time <= m.clock.Now().Time {
		return nil
	}
	if _, err := m.clock.Receive(latest); err != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return nil
}

func (m *Member) accept(p *peer, in packet) {
	// Members that have only now met need not wait for a heartbeat.
	p.owed = p.owed || in.runs[m.self] == 0 || !p.knowsUs
	p.knowsUs = p.knowsUs || in.runs[m.self] != 0
	maps.Copy(m.runs, in.runs)
	p.quiet, p.answered, p.disputes = 0, true, ""
	p.has.Merge(in.received)
	m.delivered.Merge(in.delivered)
	m.free()
	for _, e := range in.entries {
		id := messageID{e.From, e.Number}
		if _, repeated := m.held[id]; repeated || e.Number <= m.received[e.From] {
			continue
		}
		e.Payload = bytes.Clone(e.Payload)
		m.held[id] = e
		for m.holds(e.From, m.received[e.From]+1) {
			m.received[e.From]++
			m.announce()
		}
	}
}

func (m *Member) holds(from string, number uint64) bool {
	_, found := m.held[messageID{from, number}]
	return found
}
