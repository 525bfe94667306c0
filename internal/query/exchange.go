package query

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/beevik/ntp"

	"github.com/timed/timed/internal/human"
	"github.com/timed/timed/pkg/filter"
	"github.com/timed/timed/pkg/ntpwire"
	"github.com/timed/timed/pkg/stratum"
)

// rateTolerance is how fast two working clocks may drift apart: ntpd's limit.
const rateTolerance = 500e-6

// sample is one usable reply. Its At counts from the start of the query.
type sample struct {
	filter.Sample

	reply ntpwire.Header
}

func (s *survey) exchange(ctx context.Context, address netip.AddrPort, wait time.Duration) (sample, *fault) {
	socket, err := dial(ctx, address, s.SourcePort)
	if err != nil {
		return sample{}, networkFault(err)
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()

	conn := &matchingConn{Conn: socket}
	response, err := ntp.QueryWithOptions(address.String(), ntp.QueryOptions{
		Timeout:       wait,
		GetSystemTime: s.Now,
		Dialer:        func(_, _ string) (net.Conn, error) { return conn, nil },
	})
	if conn.reply == nil {
		if conn.stray != "" && errors.Is(err, os.ErrDeadlineExceeded) {
			return sample{}, &fault{verdict: stratum.Invalid, reason: conn.stray, progress: garbled, passing: true}
		}
		return sample{}, networkFault(err)
	}
	if failed := check(conn.reply, response, err); failed != nil {
		return sample{}, failed
	}
	return measure(conn.reply, response.Timestamps, time.Since(s.began))
}

// check judges a reply, of which the library made response or err.
func check(reply *ntpwire.Header, response *ntp.Response, err error) *fault {
	// The library rejects a kiss with no timestamps before it sees the code.
	if failed := refusal(reply); failed != nil {
		return failed
	}
	// It reads any other zero timestamp as a date in 2036.
	if reply.Receive == 0 || reply.Transmit == 0 {
		return invalid("its reply has a zero timestamp")
	}
	if err == nil {
		if reply.Reference == 0 {
			response.ReferenceTime = response.Time
		}
		err = response.Validate()
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ntp.ErrServerClockFreshness):
		return faultf(stratum.Unsynchronised, "the server is not synchronised: it last set its clock %s ago",
			human.Duration(response.Time.Sub(response.ReferenceTime)))
	case errors.Is(err, ntp.ErrInvalidDispersion):
		return faultf(stratum.TooDistant, "the server says that its time may be wrong by %s", human.Bound(rootDistance(reply)))
	case errors.Is(err, ntp.ErrInvalidTime):
		return invalid("it claims to have set its clock in the future")
	case errors.Is(err, ntp.ErrServerTickedBackwards):
		return invalid("it claims to have replied before the request came")
	default:
		return invalid("its reply is invalid: " + err.Error())
	}
}

func measure(reply *ntpwire.Header, stamps ntp.ProtocolTimestamps, at time.Duration) (sample, *fault) {
	exchange := filter.Exchange{
		ClientSent: stamps.ClientXmit, ClientReceived: stamps.ClientRecv,
		ServerReceived: stamps.ServerRecv, ServerSent: stamps.ServerXmit,
	}
	roundTrip := stamps.ClientRecv.Sub(stamps.ClientXmit)
	dispersion := reply.Precision.Duration() + time.Duration(rateTolerance*float64(roundTrip.Abs()))
	// The library would call this a delay of zero, and so the best sample of all.
	if exchange.Delay() < -dispersion {
		return sample{}, invalid("it claims to have held the request for longer than the whole round trip")
	}
	return sample{reply: *reply, Sample: filter.Sample{
		At: at, Offset: exchange.Offset(), Delay: max(exchange.Delay(), 0),
		Dispersion: dispersion, RootDistance: rootDistance(reply),
	}}, nil
}

func rootDistance(reply *ntpwire.Header) time.Duration {
	return reply.RootDelay.Duration()/2 + reply.RootDispersion.Duration()
}

// matchingConn passes on only the reply to the request last written. The library
// reads a single datagram, so anyone could otherwise spoil a query with a stray one.
type matchingConn struct {
	net.Conn

	request ntpwire.Header
	reply   *ntpwire.Header
	// stray says what was wrong with the last datagram ignored.
	stray string
}

func (c *matchingConn) Write(datagram []byte) (int, error) {
	var err error
	if c.request, err = header(datagram); err != nil {
		return 0, err
	}
	return c.Conn.Write(datagram)
}

func (c *matchingConn) Read(buffer []byte) (int, error) {
	for {
		n, err := c.Conn.Read(buffer)
		if err != nil {
			return 0, err
		}
		switch reply, err := header(buffer[:n]); {
		case err != nil || reply.Mode != ntpwire.ModeServer:
			c.stray = "what it sends is not an NTP server's reply; check the port"
		case reply.Origin != c.request.Transmit:
			c.stray = "its replies do not match the request, so they may be forged"
		default:
			c.reply = &reply
			return n, nil
		}
	}
}

func header(datagram []byte) (ntpwire.Header, error) {
	var packet ntpwire.Packet
	err := packet.Decode(datagram[:min(len(datagram), ntpwire.HeaderSize)])
	return packet.Header, err
}
