package ke

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/timed/timed/internal/nts"
)

// exchangeTimeout bounds an exchange whose context allows longer.
const exchangeTimeout = 15 * time.Second

// Target says whom to ask for keys, and how to judge its certificate.
type Target struct {
	// Address is the host and port to dial.
	Address string
	// ServerName is the name or IP address that the certificate must bear. It
	// defaults to the host in Address.
	ServerName string
	// Roots are the trusted authorities; nil means the system's.
	Roots *x509.CertPool
	// Now is the time by which certificates are judged. It is required.
	Now time.Time
	// Bootstrap says that the clock is not set, and Now is only the earliest
	// that the time can be. A chain that is not yet valid is then accepted, and
	// the caller must refuse any time outside Result.Validity. The chain, the
	// name and expiry are checked as ever.
	Bootstrap bool
}

// Result is the outcome of a key exchange.
type Result struct {
	// Session has at least one cookie.
	Session *nts.Session
	// Host is the name or bare IP address to which NTP requests go. When it is
	// empty they go to Peer, and not to another address of the same name.
	Host string
	// Port is the UDP port for NTP requests.
	Port uint16
	// Peer is the address that answered the key exchange.
	Peer netip.Addr
	// Validity is when every certificate of the verified chain is valid.
	Validity Window
}

// Exchange obtains keys and cookies from a server. Any error is an *Error.
func Exchange(ctx context.Context, target Target) (*Result, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, exchangeTimeout,
		fmt.Errorf("no answer within %v: %w", exchangeTimeout, context.DeadlineExceeded))
	defer cancel()
	result, err := exchange(ctx, target)
	if err != nil {
		return nil, classify(ctx, err)
	}
	return result, nil
}

func exchange(ctx context.Context, target Target) (*Result, error) {
	if target.ServerName == "" {
		target.ServerName, _, _ = net.SplitHostPort(target.Address)
	}
	// Left empty, either would make crypto/x509 skip or guess a check.
	if target.ServerName == "" || target.Now.IsZero() {
		return nil, &Error{CertificateFailure, errors.New("no name or no time to judge the certificate by"), "give the server as HOST:PORT, and the time"}
	}
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", target.Address)
	if err != nil {
		return nil, err
	}
	result := &Result{Peer: remoteAddr(raw)}
	conn := tls.Client(raw, &tls.Config{
		MinVersion: tls.VersionTLS13,
		NextProtos: []string{alpn},
		ServerName: target.ServerName,
		// The built-in check cannot defer a start date, so it is replaced.
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection checks chain, name and dates.
		VerifyConnection: func(state tls.ConnectionState) (err error) {
			result.Validity, err = target.verify(state.PeerCertificates)
			return err
		},
	})
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
	defer conn.Close()
	if err := conn.HandshakeContext(ctx); err != nil {
		return nil, err
	}
	if err := result.negotiate(conn); err != nil {
		return nil, err
	}
	return result, nil
}

func (r *Result) negotiate(conn *tls.Conn) error {
	state := conn.ConnectionState()
	if state.NegotiatedProtocol != alpn {
		return errors.New("the server speaks TLS but did not agree to " + alpn)
	}
	if _, err := conn.Write(encode(numbers(recordProtocol, protocolNTPv4), numbers(recordAEAD, aeadAESSIV))); err != nil {
		return err
	}
	records, err := readMessage(conn, maxResponseSize)
	if err != nil {
		return err
	}
	granted, err := parseResponse(records)
	if err != nil {
		return err
	}
	keys, err := exportKeys(state)
	if err != nil {
		return err
	}
	r.Session, r.Host, r.Port = nts.NewSession(keys, granted.cookies), granted.host, granted.port
	return nil
}

func remoteAddr(conn net.Conn) netip.Addr {
	addr, _ := conn.RemoteAddr().(*net.TCPAddr)
	return addr.AddrPort().Addr().Unmap()
}
