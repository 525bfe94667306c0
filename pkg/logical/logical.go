// Package logical orders events without synchronised clocks.
//
// A clock belongs to one process and is safe for concurrent use. Call Tick for a
// local event or a send, put the stamp that it returns in the message, and hand
// that to Receive at the other end. A stamp that is refused leaves the clock as
// it was.
//
//	Clock        Stamp         Tells
//	Lamport      LamportStamp  a total order in which causes come first
//	VectorClock  Vector        whether one event could have caused another
//	MatrixClock  Matrix        what everybody is known to have seen
//	Hybrid       HybridStamp   an order in which causes come first, close to UTC
//
// Stamps are plain values that share nothing with their clock. Each has a binary
// and a JSON encoding, which docs/logical.md describes.
package logical

import (
	"errors"
	"fmt"
	"unicode/utf8"
)

// The limits on what is encoded, decoded and received.
const (
	// MaxName is the length of the longest process name, in bytes.
	MaxName = 255
	// MaxProcesses is how many processes a Vector may name.
	MaxProcesses = 4096
	// MaxMatrixProcesses is how many processes a Matrix may name.
	MaxMatrixProcesses = 256
	// MaxCount is the largest counter. It leaves a clock more ticks before it
	// would wrap than any process can make.
	MaxCount uint64 = 1<<63 - 1
)

// The reasons for refusing a stamp; test for them with errors.Is.
var (
	// ErrInvalid means that a name, a stamp or its encoding is malformed or past a limit.
	ErrInvalid = errors.New("invalid logical time")
	// ErrAhead means that a stamp is further ahead than an honest one can be.
	ErrAhead = errors.New("the stamp is impossibly far ahead")
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

func checkName(process string) error {
	if process == "" || len(process) > MaxName || !utf8.ValidString(process) {
		return invalid("the process name %.40q is not 1 to %d bytes of UTF-8", process, MaxName)
	}
	return nil
}

func checkCount(process string, count uint64) error {
	if count > MaxCount {
		return invalid("the count of %.40q is %d, above the limit of %d", process, count, MaxCount)
	}
	return checkName(process)
}

func checkSize(processes, limit int) error {
	if processes > limit {
		return invalid("%d processes are more than the limit of %d", processes, limit)
	}
	return nil
}
