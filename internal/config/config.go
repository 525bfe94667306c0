// Package config reads and checks the daemon's settings.
package config

import (
	"crypto/x509"
	"net/netip"
	"time"

	"github.com/timed/timed/internal/keys"
	"github.com/timed/timed/pkg/ntpwire"
)

// Config is a complete, checked set of settings, with defaults filled in.
type Config struct {
	Clock ClockKind
	// StateDir and Control are empty when the daemon should choose a place
	// that its user can write.
	StateDir string
	Control  string
	// BoundFile is where the clock is published for applications. Empty means
	// beside the control socket, or nowhere if BoundFileIsOff.
	BoundFile      string
	BoundFileIsOff bool
	// HTTP is the address for metrics and health checks; empty when off.
	HTTP string
	// HTTPIsDefault means that nobody asked for that address.
	HTTPIsDefault bool
	// VirtualOffset starts the virtual clock this far ahead of the host.
	VirtualOffset time.Duration

	// FilterDepth is the number of samples in each source's clock filter.
	FilterDepth int
	// MaxDistance is the root distance past which a source is not used, and
	// the error bound past which the daemon is unsynchronised.
	MaxDistance time.Duration
	// MinSources is how many sources must agree before the clock follows them.
	MinSources int
	// NotBefore is the earliest date that is believed. It also settles the NTP era.
	NotBefore time.Time

	// Keys holds the shared keys; nil without a key file.
	Keys *keys.Ring

	// SourceDir is the folder of drop-in files, whose sources come last in Sources.
	SourceDir string

	Sources []Source
	Step    Step
	Leap    Leap
	Serve   Serve
	Group   Group
	Log     Log
}

// ClockKind says which clock the daemon corrects.
type ClockKind string

// The kinds of clock.
const (
	// VirtualClock keeps the correction in the process.
	VirtualClock ClockKind = "virtual"
	// SystemClock also steers the host's clock.
	SystemClock ClockKind = "system"
)

// SourceKind says how a source is reached.
type SourceKind string

// The kinds of source.
const (
	// Server is one NTP server, however many addresses its name has.
	Server SourceKind = "server"
	// Pool is a name whose addresses are independent servers.
	Pool SourceKind = "pool"
	// Peer is a symmetric association: whichever side is at the higher stratum follows.
	Peer SourceKind = "peer"
	// Broadcast is an address on which broadcasts or multicasts are heard.
	Broadcast SourceKind = "broadcast"
)

// Source is one place to get time from.
type Source struct {
	Kind SourceKind
	// Host is a name in lower case, or an address without brackets.
	Host string
	Port uint16
	// Count is how many of a pool's addresses, or of a broadcast's senders, are
	// used at once; otherwise 1.
	Count            int
	MinPoll, MaxPoll ntpwire.Exponent
	// Prefer follows this source alone, or with others so marked, while it is believed.
	Prefer bool
	// Trust lets this source decide when there is no majority.
	Trust bool
	// Watch measures the source but gives it no vote.
	Watch bool
	// Smears means that the source spreads leap seconds over a day.
	Smears bool
	// Interleaved asks for RFC 9769's more exact transmit times.
	Interleaved bool

	// Key, if not nil, authenticates the source.
	Key *keys.Key
	// NTS authenticates it instead. Port is then that of the key exchange, and
	// Roots are the trusted authorities, or nil for the system's.
	NTS   bool
	Roots *x509.CertPool
	// Delay is a broadcast's one-way delay, or zero to measure it.
	Delay time.Duration
	// Interface is where a multicast group is joined; empty for everywhere.
	Interface string

	Refclock Refclock
}

// Step says when the clock may jump rather than slew.
type Step struct {
	// First is the offset above which the first synchronisation steps; Later
	// is the same afterwards. NeverStep forbids either.
	First, Later time.Duration
	// Polls is how many replies in a row must confirm a later step.
	Polls int
}

// NeverStep is a threshold that no offset exceeds.
const NeverStep time.Duration = 1<<63 - 1

// Leap holds the settings for leap seconds.
type Leap struct {
	// List is the path of leap-seconds.list; empty when off.
	List string
	// ListIsDefault means that nobody asked for that file, so it may be missing.
	ListIsDefault bool
	// Smear spreads a leap over a day, for clients and for the system clock.
	Smear bool
}

// Serve holds the settings of the NTP server.
type Serve struct {
	// Listen holds HOST:PORT addresses; an empty host means every address of
	// both families. With none, nothing is served.
	Listen []string
	// The longest prefix that matches a client decides, and Deny wins a tie.
	Allow, Deny []netip.Prefix
	// LocalStratum, if not zero, is served when there is no source to follow.
	LocalStratum ntpwire.Stratum
	// OrphanStratum, if not zero, is where peers cut off from UTC pick a leader.
	OrphanStratum ntpwire.Stratum
	// PassiveKeys are the keys with which an unconfigured peer may start an
	// association, of which there are at most MaxPassive.
	PassiveKeys []ntpwire.KeyID
	MaxPassive  int
	// RateLimit is the requests a second that one client may keep up; zero when off.
	RateLimit float64
	// RateBurst is how many requests a client may send at once.
	RateBurst int
	// Workers is the number of serving threads per address; zero for one per core.
	Workers int

	NTS        NTS
	Broadcasts []Sender
}

// NTS holds the settings of the key-exchange server.
type NTS struct {
	// Listen holds TCP addresses. With none, NTS is not served.
	Listen                  []string
	Certificate, PrivateKey string
	// CookieKeys is a file; empty for one in the state directory.
	CookieKeys string
	// NTPHost and NTPPort, where set, are where clients are sent for the time.
	NTPHost string
	NTPPort uint16
}

// Sender is a broadcast or multicast to send.
type Sender struct {
	To netip.AddrPort
	// Key is nil if the user has waived it.
	Key      *keys.Key
	Interval time.Duration
	// TTL is how many hops a multicast may take.
	TTL int
	// Interface is empty to leave the choice to routing.
	Interface string
}

// LogFormat says how log lines are written.
type LogFormat string

// The log formats.
const (
	LogText LogFormat = "text"
	LogJSON LogFormat = "json"
)

// LogLevel is the least severity that is logged: debug, info, warn or error.
type LogLevel string

// Log holds the settings of the log.
type Log struct {
	Format LogFormat
	Level  LogLevel
}
