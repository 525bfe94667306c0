//go:build linux && amd64

package main

import (
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/timed/timed/pkg/ntpwire"
)

// truePPM is how much faster than the guest's oscillator true time runs.
const truePPM = 300

// truth is true time, which runs on the raw clock and so is untouched by whatever
// is done to the system clock. It repeats the second before leapMidnight.
type truth struct {
	// origin is true time, in Unix nanoseconds, when the raw clock read zero.
	origin atomic.Int64
	// silent stops the upstream from answering.
	silent atomic.Bool
}

func leapMidnight() time.Time { return time.Date(2027, time.July, 1, 0, 0, 0, 0, time.UTC) }

func gettime(id int32) time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(id, &now) // It fails only for an unknown clock.
	return time.Duration(now.Nano())
}

func elapsed() time.Duration {
	raw := gettime(unix.CLOCK_MONOTONIC_RAW)
	return raw + raw*truePPM/1e6
}

// set makes it the given time, which must be before the leap.
func (t *truth) set(now time.Time) { t.origin.Store(now.UnixNano() - int64(elapsed())) }

// unbroken counts straight through the leap.
func (t *truth) unbroken() time.Time { return time.Unix(0, t.origin.Load()+int64(elapsed())) }

func (t *truth) now() time.Time {
	now := t.unbroken()
	if now.Before(leapMidnight()) {
		return now
	}
	return now.Add(-time.Second)
}

// serve answers as a stratum-1 server until conn fails.
func (t *truth) serve(conn *net.UDPConn) {
	datagram := make([]byte, 2048)
	for {
		size, client, err := conn.ReadFromUDPAddrPort(datagram)
		if err != nil {
			return
		}
		received := t.now()
		var request ntpwire.Packet
		if request.Decode(datagram[:size]) != nil || t.silent.Load() {
			continue
		}
		reply := ntpwire.Header{
			Version: request.Version, Mode: ntpwire.ModeServer, Stratum: 1, Poll: request.Poll, Precision: -20,
			ReferenceID: ntpwire.ReferenceID{'T', 'R', 'U', 'E'}, Reference: ntpwire.TimestampOf(received.Add(-2 * time.Second)),
			Origin: request.Transmit, Receive: ntpwire.TimestampOf(received),
		}
		if notice := leapMidnight().Sub(t.unbroken()); notice > 0 && notice < 24*time.Hour {
			reply.Leap = ntpwire.LeapInsert
		}
		reply.Transmit = ntpwire.TimestampOf(t.now())
		_, _ = conn.WriteToUDPAddrPort(reply.Append(datagram[:0]), client)
	}
}
