package config

import (
	"time"

	"github.com/timed/timed/pkg/ntpwire"
)

// The kinds of reference clock. A Source's Host is then its name in status: "shm0",
// or the path of the socket or device.
const (
	SHM  SourceKind = "shm"
	Sock SourceKind = "sock"
	NMEA SourceKind = "nmea"
)

// IsRefclock reports whether the source is a receiver attached to this host.
func (k SourceKind) IsRefclock() bool { return k == SHM || k == Sock || k == NMEA }

// Refclock holds the settings of a reference clock.
type Refclock struct {
	// Offset is added to the time that it gives.
	Offset time.Duration
	// Precision is the most by which that time is wrong, jitter aside. Zero leaves
	// it to the receiver to say.
	Precision   time.Duration
	ReferenceID ntpwire.ReferenceID
}
