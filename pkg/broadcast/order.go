package broadcast

import "github.com/timed/timed/pkg/logical"

// first returns a sender's next message to deliver, if that has come.
func (m *Member) first(from string) (entry, bool) {
	e, found := m.held[messageID{from, m.delivered[m.self][from] + 1}]
	return e, found
}

// nextCausal finds a message that is its sender's next, and whose causes have been delivered.
func (m *Member) nextCausal() (entry, bool) {
	for range m.names {
		e, found := m.first(m.names[m.turn])
		m.turn = (m.turn + 1) % len(m.names)
		if !found {
			continue
		}
		if relation := e.causes.Compare(m.delivered[m.self]); relation == logical.Before || relation == logical.Equal {
			return e, true
		}
	}
	return entry{}, false
}

func (e entry) stamp() logical.LamportStamp {
	return logical.LamportStamp{Time: e.time, Process: e.From}
}

// head returns the undelivered message with the least Lamport stamp.
func (m *Member) head() (head entry, found bool) {
	for _, from := range m.names {
		if e, ok := m.first(from); ok && (!found || e.stamp().Compare(head.stamp()) < 0) {
			head, found = e, true
		}
	}
	return head, found
}

func (m *Member) nextTotal() (entry, bool) {
	head, found := m.head()
	for _, p := range m.peers {
		found = found && m.acknowledged(head, p)
	}
	return head, found
}

// acknowledged reports whether p has the head, and can have no earlier message on the way.
//
// What p sends after its acknowledgement is stamped later than the head. Links are
// not FIFO, so the acknowledgement counts only once all that p sent before it is
// here, or else p's next message, which lost to the head.
func (m *Member) acknowledged(head entry, p *peer) bool {
	// Until p knows this run, it may yet take an earlier message from a previous one.
	if !p.knowsUs || p.name == head.From {
		return p.knowsUs
	}
	_, queued := m.first(p.name)
	return p.has[head.From] >= head.Number && (queued || m.received[p.name] >= p.has[p.name])
}

// fillsWindow reports whether the window is full, and the member has yet to deliver its oldest message.
func (m *Member) fillsWindow(name string) bool {
	return m.full() && m.delivered[name][m.self] == m.freed[m.self]
}

func (m *Member) waitsFor(p *peer) bool {
	if m.fillsWindow(p.name) || (len(m.held) > 0 && !m.accepted()) {
		return true
	}
	if m.order == totalOrder {
		head, found := m.head()
		return found && !m.acknowledged(head, p)
	}
	for _, e := range m.held {
		if e.causes[p.name] > m.received[p.name] || (e.From == p.name && e.Number > m.received[p.name]) {
			return true
		}
	}
	return false
}
