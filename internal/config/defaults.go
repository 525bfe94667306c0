package config

import (
	"net/netip"
	"time"

	"github.com/timed/timed/pkg/ntpwire"
)

// The defaults that apply to each source.
const (
	DefaultPort                      = 123
	DefaultMinPoll  ntpwire.Exponent = 6
	DefaultMaxPoll  ntpwire.Exponent = 10
	DefaultPoolSize                  = 4
)

// The ranges of settings, to which an imported file is also held.
const (
	FastestPoll ntpwire.Exponent = -6
	SlowestPoll ntpwire.Exponent = 17

	// LeastRate and MostRate are a client's requests a second.
	LeastRate = 0.0001
	MostRate  = 1e6

	MaxSources    = 64
	MaxPoolCount  = 16
	MaxListeners  = 64
	MaxBroadcasts = 64
	MaxListLength = 4096
)

// Default returns the settings of an empty file. It has no source.
func Default() Config {
	return Config{
		Clock:         VirtualClock,
		HTTP:          "127.0.0.1:9124",
		HTTPIsDefault: true,
		FilterDepth:   8,
		MaxDistance:   time.Second,
		MinSources:    1,
		NotBefore:     time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC),
		Step:          Step{First: 100 * time.Millisecond, Later: time.Second, Polls: 3},
		Leap:          Leap{List: "/usr/share/zoneinfo/leap-seconds.list", ListIsDefault: true},
		Serve:         Serve{Listen: []string{":123"}, Allow: localNetworks(), RateLimit: 32, RateBurst: 256, MaxPassive: 8},
		Log:           Log{Format: LogText, Level: "info"},
	}
}

// localNetworks returns the loopback, private and link-local ranges.
func localNetworks() []netip.Prefix {
	var prefixes []netip.Prefix
	for _, network := range []string{
		"127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "169.254.0.0/16",
		"::1/128", "fc00::/7", "fe80::/10",
	} {
		prefixes = append(prefixes, netip.MustParsePrefix(network))
	}
	return prefixes
}
