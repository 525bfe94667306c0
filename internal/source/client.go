package source

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/ntpwire"
)

const (
	// replyTimeout is how long a request stays open.
	replyTimeout = 3 * time.Second
	// maxOpen is how many requests stay open at once, for polls faster than the round trip.
	maxOpen = 32
	// interleavedTries is how many requests in a row may refer to one earlier
	// reply. The server has probably forgotten it after that.
	interleavedTries = 4
	// blankPrecision says nothing about this host, as with chrony and NTPsec.
	blankPrecision = 0x20
)

// Client is the client's side of NTP's client-server mode, with one server.
type Client struct {
	Interleaved bool
	Precision   ntpwire.Exponent
	Calendar    Calendar
	Random      *rand.Rand

	requests []request // oldest first
	previous *answered
}

// request is remembered after it closes, to tell a duplicate from a forgery.
type request struct {
	// transmit and receive are random: only the server can echo them.
	transmit, receive ntpwire.Timestamp
	refersTo          *answered
	expires           timebase.Instant
	used              bool
}

// answered is an exchange whose exact transmit time the next reply may bring.
type answered struct {
	exchange
	measured bool
	mentions int
}

// Arrival is a datagram that came back on a request's socket.
type Arrival struct {
	Datagram []byte
	// Sent is when the request left; At is when this came.
	Sent, At timebase.Instant
}

// Reset forgets the server: open requests are void.
func (c *Client) Reset() { c.requests, c.previous = nil, nil }

// Request returns the next datagram to send, and how long its reply may take.
func (c *Client) Request(now timebase.Instant, poll ntpwire.Exponent) (datagram []byte, timeout time.Duration) {
	timeout = min(replyTimeout, maxOpen*poll.Duration())
	r := request{transmit: c.nonce(), expires: now.Add(timeout)}
	h := ntpwire.Header{Version: 4, Mode: ntpwire.ModeClient, Poll: poll, Precision: blankPrecision, Transmit: r.transmit}
	if c.previous != nil && c.previous.mentions < interleavedTries {
		c.previous.mentions++
		r.refersTo, r.receive = c.previous, c.nonce()
		h.Origin, h.Receive = c.previous.received, r.receive
	}
	if len(c.requests) == maxOpen {
		c.requests = slices.Delete(c.requests, 0, 1)
	}
	c.requests = append(c.requests, r)
	return h.Append(make([]byte, 0, ntpwire.HeaderSize)), timeout
}

func (c *Client) nonce() ntpwire.Timestamp { return ntpwire.Timestamp(max(c.Random.Uint64(), 1)) }

// Receive checks a datagram. A good reply gives no fault, and a measurement
// unless it only repeats an exchange that has been measured already.
func (c *Client) Receive(a Arrival) (*Measurement, *Fault) {
	var p ntpwire.Packet
	if err := p.Decode(a.Datagram); err != nil {
		return nil, &Fault{Cause: Malformed}
	}
	if p.Mode != ntpwire.ModeServer {
		return nil, &Fault{Cause: WrongMode}
	}
	r, fault := c.close(p.Origin, a.At)
	if fault == nil {
		fault = headerFault(&p.Header)
	}
	if fault != nil {
		return nil, fault
	}

	this := exchange{sent: a.Sent, arrived: a.At, received: p.Receive, replied: p.Transmit}
	interleaved := p.Origin == r.receive
	completed := this
	if interleaved {
		completed = r.refersTo.exchange
		completed.replied = p.Transmit
	}
	m, fault := completed.measure(&p.Header, c.Precision, c.Calendar)
	if fault != nil || p.Receive == 0 {
		c.previous = nil
		return nil, orZeroTimestamp(fault)
	}
	if c.Interleaved {
		c.previous = &answered{exchange: this, measured: !interleaved}
	}
	if interleaved {
		if r.refersTo.measured {
			return nil, nil
		}
		r.refersTo.measured, m.Interleaved = true, true
	}
	return &m, nil
}

func orZeroTimestamp(fault *Fault) *Fault {
	if fault == nil {
		return &Fault{Cause: ZeroTimestamp}
	}
	return fault
}

// close finds the open request that origin echoes and closes it, with any older
// one: samples must come in order.
func (c *Client) close(origin ntpwire.Timestamp, now timebase.Instant) (request, *Fault) {
	i := slices.IndexFunc(c.requests, func(r request) bool { return r.transmit == origin || r.receive == origin })
	switch {
	case i < 0 || origin == 0:
		return request{}, &Fault{Cause: Unexpected}
	case c.requests[i].used:
		return request{}, &Fault{Cause: Duplicate}
	case now >= c.requests[i].expires:
		return request{}, &Fault{Cause: Late}
	}
	c.requests[i].used = true
	for older := range c.requests[:i] {
		c.requests[older].expires = min(c.requests[older].expires, now)
	}
	return c.requests[i], nil
}
