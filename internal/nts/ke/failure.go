package ke

import (
	"context"
	"errors"
	"io"
	"math"
	"net"
	"time"

	"github.com/timed/timed/internal/human"
)

// Failure is the stage at which a key exchange failed.
type Failure uint8

const (
	// ConnectionFailure means that the server was not reached, or fell silent.
	ConnectionFailure Failure = iota
	// CertificateFailure means that the server did not prove its identity.
	CertificateFailure
	// ProtocolFailure means that the server answered with something unusable.
	ProtocolFailure
)

func (f Failure) String() string {
	switch f {
	case CertificateFailure:
		return "certificate"
	case ProtocolFailure:
		return "protocol"
	default:
		return "connection"
	}
}

// Error is the type of every error from Exchange. Its text is safe to print.
type Error struct {
	Failure Failure
	Cause   error
	Remedy  string
}

func (e *Error) Error() string {
	return "NTS key exchange: " + human.Text(e.Cause.Error()) + "; " + e.Remedy
}

func (e *Error) Unwrap() error { return e.Cause }

func protocolError(cause error) *Error {
	return &Error{ProtocolFailure, cause, "check that this is the key-exchange port (usually 4460) of an NTS server with TLS 1.3"}
}

// classify sorts an error from dialling, the handshake or the transfer.
func classify(ctx context.Context, err error) *Error {
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	const remedy = "check that the server offers NTS to this host, and that no firewall blocks its TCP port"
	operation, isNetwork := errors.AsType[*net.OpError](err)
	switch {
	case ctx.Err() != nil:
		return &Error{ConnectionFailure, context.Cause(ctx), remedy}
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return &Error{ConnectionFailure, errors.New("the server closed the connection early"), remedy}
	// crypto/tls reports its alerts as operations with these names.
	case isNetwork && operation.Op != "remote error" && operation.Op != "local error":
		return &Error{ConnectionFailure, err, remedy}
	default:
		return protocolError(err)
	}
}

// RetryDelay returns the least wait after a number of failures in a row (RFC
// 8915 section 4.2). Reset the count only once a key exchange has been followed
// by an authentic NTP reply.
func RetryDelay(failures int) time.Duration {
	const first, longest = 10 * time.Second, 5 * 24 * time.Hour
	if failures < 1 {
		return 0
	}
	return time.Duration(min(float64(first)*math.Pow(1.5, float64(failures-1)), float64(longest)))
}
