package testkit

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/timed/timed/pkg/ntpwire"
)

const maxDatagram = 2048

// Hook sees each reply before it is sent. It may change the reply, sleep to
// delay it, or return false to drop it.
type Hook func(request ntpwire.Header, reply *ntpwire.Header) (send bool)

// Upstream is a scripted NTP server on loopback. Until told otherwise it serves
// the host's time at stratum 1. Its methods are safe for concurrent use.
type Upstream struct {
	conn    *net.UDPConn
	stopped chan struct{}

	mu       sync.Mutex
	script   script
	requests int
}

type script struct {
	now     func() time.Time
	offset  time.Duration
	stratum ntpwire.Stratum
	leap    ntpwire.Leap
	hook    Hook
}

// NewUpstream starts a server on 127.0.0.1 that stops with the test.
func NewUpstream(tb testing.TB) *Upstream {
	tb.Helper()
	return NewUpstreamAt(tb, Loopback(0))
}

// NewUpstreamAt is NewUpstream on a given loopback address; port 0 picks a port.
func NewUpstreamAt(tb testing.TB, addr netip.AddrPort) *Upstream {
	tb.Helper()
	if !addr.Addr().IsLoopback() {
		tb.Fatalf("%v is not a loopback address", addr)
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	must(tb, err)
	u := &Upstream{conn: conn, stopped: make(chan struct{}), script: script{now: time.Now, stratum: 1}}
	go u.serve()
	tb.Cleanup(u.Close)
	return u
}

// Addr returns the address on which the server listens.
func (u *Upstream) Addr() netip.AddrPort { return netip.MustParseAddrPort(u.conn.LocalAddr().String()) }

// Close stops the server, so that requests to it are refused.
func (u *Upstream) Close() {
	_ = u.conn.Close()
	<-u.stopped
}

// SetOffset puts the served time ahead of the server's clock by offset.
func (u *Upstream) SetOffset(offset time.Duration) { u.edit(func(s *script) { s.offset = offset }) }

// SetClock replaces the host's clock as the server's own.
func (u *Upstream) SetClock(now func() time.Time) { u.edit(func(s *script) { s.now = now }) }

// SetStratum sets the stratum that replies carry.
func (u *Upstream) SetStratum(stratum ntpwire.Stratum) {
	u.edit(func(s *script) { s.stratum = stratum })
}

// SetLeap sets the leap indicator that replies carry.
func (u *Upstream) SetLeap(leap ntpwire.Leap) { u.edit(func(s *script) { s.leap = leap }) }

// SetHook installs hook, or with nil removes it.
func (u *Upstream) SetHook(hook Hook) { u.edit(func(s *script) { s.hook = hook }) }

// Requests returns the number of client requests received, answered or not.
func (u *Upstream) Requests() int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.requests
}

func (u *Upstream) edit(change func(*script)) {
	u.mu.Lock()
	defer u.mu.Unlock()
	change(&u.script)
}

func (u *Upstream) countRequest() script {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.requests++
	return u.script
}

func (u *Upstream) serve() {
	defer close(u.stopped)
	datagram := make([]byte, maxDatagram)
	for {
		size, client, err := u.conn.ReadFromUDPAddrPort(datagram)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		var request ntpwire.Packet
		if err != nil || request.Decode(datagram[:size]) != nil || request.Mode != ntpwire.ModeClient {
			continue
		}
		if reply, send := u.countRequest().answer(request.Header); send {
			_, _ = u.conn.WriteToUDPAddrPort(reply.Append(datagram[:0]), client)
		}
	}
}

func (s script) answer(request ntpwire.Header) (reply ntpwire.Header, send bool) {
	received := s.now().Add(s.offset)
	reply = ntpwire.Header{
		Leap: s.leap, Version: request.Version, Mode: ntpwire.ModeServer, Stratum: s.stratum,
		Poll: request.Poll, Precision: -20, ReferenceID: ntpwire.ReferenceID{'T', 'E', 'S', 'T'},
		Reference: ntpwire.TimestampOf(received.Add(-2 * time.Second)),
		Origin:    request.Transmit,
		Receive:   ntpwire.TimestampOf(received),
		Transmit:  ntpwire.TimestampOf(s.now().Add(s.offset)),
	}
	send = s.hook == nil || s.hook(request, &reply)
	return reply, send
}
