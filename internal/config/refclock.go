package config

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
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
	// Unit is that of the shared memory, and Baud the speed of the serial port.
	Unit, Baud int
}

const (
	maxUnit          = 255
	defaultBaud      = 9600
	minBaud, maxBaud = 1200, 4_000_000
)

// refclockSchema returns the settings of a [[source]] that only a reference clock has.
func (s *sourceDraft) refclockSchema(d *draft) []setting {
	r := &s.Refclock
	return []setting{
		scalar("shm", &s.address.host, func(text string) (name string, err error) {
			r.Unit, err = wholeNumber(0, maxUnit)(text)
			return string(SHM) + strconv.Itoa(r.Unit), err
		}),
		scalar("sock", &s.address.host, d.socketPath),
		scalar("nmea", &s.address.host, d.devicePath),
		scalar("baud", &r.Baud, wholeNumber(minBaud, maxBaud)),
		scalar("offset", &r.Offset, duration(-century, century)),
		scalar("precision", &r.Precision, duration(time.Nanosecond, 16*time.Second)),
		scalar("reference_id", &r.ReferenceID, referenceName),
	}
}

func (d *draft) socketPath(text string) (string, error) {
	path, err := d.path(text)
	if limit := len(syscall.RawSockaddrUnix{}.Path) - 1; len(path) > limit {
		return "", fmt.Errorf("the path has %d bytes and a socket's can have %d; use a shorter one", len(path), limit)
	}
	return path, err
}

var windowsPort = regexp.MustCompile(`^COM[0-9]+$`)

func (d *draft) devicePath(text string) (string, error) {
	if name := strings.ToUpper(strings.TrimSpace(text)); windowsPort.MatchString(name) {
		return name, nil
	}
	return d.path(text)
}

func referenceName(text string) (id ntpwire.ReferenceID, err error) {
	name := strings.TrimSpace(text)
	if name == "" || len(name) > len(id) || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return id, fmt.Errorf(`%s is not a reference ID; use one to four ASCII letters or digits, as in "GPS" or "PPS"`, quote(text))
	}
	copy(id[:], name)
	return id, nil
}

// settleRefclock gives a reference clock its defaults, and refuses the settings of
// other kinds of source.
func (s *sourceDraft) settleRefclock(d *draft, v *value) {
	for _, name := range []string{"count", "min_poll", "max_poll", "interleaved", "nts", "ca", "key", "insecure", "delay", "interface"} {
		if given := v.fields[name]; given != nil {
			d.failf(given.at, "%s applies only to a source on the network, not to a reference clock; remove it", name)
		}
	}
	r := &s.Refclock
	if given := v.fields["baud"]; given != nil && s.Kind != NMEA {
		d.failf(given.at, "baud applies only to nmea; remove it")
	} else if given == nil && s.Kind == NMEA {
		r.Baud = defaultBaud
	}
	if v.fields["prefer"] == nil {
		s.Prefer = !s.Watch
	}
	if r.ReferenceID == (ntpwire.ReferenceID{}) {
		copy(r.ReferenceID[:], "GPS")
	}
	if slices.ContainsFunc(d.sources[:min(len(d.sources), MaxSources)], s.sameAddress) {
		d.failf(v.at, "%s is named twice, but a reference clock can be read only once; remove the repeat", s.Host)
	}
}

// refuseRefclockSettings is for a source on the network.
func (d *draft) refuseRefclockSettings(v *value) {
	for _, name := range []string{"baud", "offset", "precision", "reference_id"} {
		if given := v.fields[name]; given != nil {
			d.failf(given.at, "%s applies only to a reference clock (shm, sock or nmea); remove it", name)
		}
	}
}

func (d *draft) adviseOnRefclocks() {
	for _, s := range d.sources {
		if s.Refclock.Precision >= d.config.MaxDistance {
			d.warnf(s.at, "the precision of %s is not below max_distance, so it will never be used; lower one or raise the other", s.Host)
		}
	}
}
