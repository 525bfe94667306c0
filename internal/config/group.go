package config

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/timed/timed/internal/group/berkeley"
	"github.com/timed/timed/internal/group/secret"
	"github.com/timed/timed/internal/group/wire"
	"github.com/timed/timed/pkg/ntpwire"
)

const (
	defaultGroupPort  = 7946
	defaultBeaconPort = 7947
)

// Group holds the settings of a group. There is none while Secret is nil.
type Group struct {
	Name   string
	Secret *secret.Secret
	// Listen is used over both UDP and TCP. Advertise, if valid, is where the others reach it.
	Listen, Advertise netip.AddrPort
	// Join holds HOST:PORT addresses of other members.
	Join     []string
	Berkeley Berkeley
	RBS      RBS
}

// Berkeley holds the settings for averaging a group's clocks.
type Berkeley struct {
	On                                bool
	Interval, Tolerance, MaxRoundTrip time.Duration
	// Stratum is served while the group has no UTC.
	Stratum ntpwire.Stratum
}

// RBS holds the settings for reference-broadcast synchronisation.
type RBS struct {
	On       bool
	Address  netip.AddrPort
	Interval time.Duration
	// Interfaces is empty for the one that has the group's address, or else all.
	Interfaces []string
	// Send lets this member send beacons when they are needed.
	Send bool
}

// Equal compares secrets by content, since each load reads them afresh.
func (g *Group) Equal(other *Group) bool {
	a, b := &g.RBS, &other.RBS
	return g.Name == other.Name && g.Secret.Equal(other.Secret) && g.Listen == other.Listen && g.Advertise == other.Advertise &&
		sameSet(g.Join, other.Join) && g.Berkeley == other.Berkeley &&
		a.On == b.On && a.Address == b.Address && a.Interval == b.Interval && a.Send == b.Send && sameSet(a.Interfaces, b.Interfaces)
}

// groupDraft is a [group], whose defaults count only if it is given.
type groupDraft struct {
	Group
	secretFile string
}

func (d *draft) groupSchema() setting {
	g := &d.group
	g.Listen = netip.AddrPortFrom(netip.IPv4Unspecified(), defaultGroupPort)
	g.Berkeley = Berkeley{Interval: 16 * time.Second, Tolerance: 3 * time.Second, MaxRoundTrip: 100 * time.Millisecond, Stratum: 10}
	g.RBS = RBS{Address: netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 255, 79, 47}), defaultBeaconPort), Interval: 4 * time.Second, Send: true}
	interval := duration(berkeley.MinInterval, berkeley.MaxInterval)
	return table("group",
		scalar("name", &g.Name, memberName),
		scalar("listen", &g.Listen, memberAddress(defaultGroupPort)),
		scalar("advertise", &g.Advertise, memberAddress(0)),
		list("join", setEach(&g.Join, seedAddress)),
		scalar("secret_file", &g.secretFile, d.secretPath),
		table("group.berkeley",
			scalar("interval", &g.Berkeley.Interval, interval),
			scalar("tolerance", &g.Berkeley.Tolerance, duration(time.Microsecond, century)),
			scalar("max_round_trip", &g.Berkeley.MaxRoundTrip, duration(time.Microsecond, time.Second)),
			scalar("stratum", &g.Berkeley.Stratum, wholeNumber(2, ntpwire.StratumUnsynchronised-1)),
		),
		table("group.rbs",
			scalar("address", &g.RBS.Address, beaconAddress),
			scalar("interval", &g.RBS.Interval, interval),
			list("interface", setEach(&g.RBS.Interfaces, interfaceName)),
			scalar("send", &g.RBS.Send, boolean),
		),
	)
}

func setEach(target *[]string, parse parser[string]) func(reader, []*value) {
	return func(r reader, items []*value) {
		for _, item := range items {
			var text string
			if read(r, item, &text, parse) && !slices.Contains(*target, text) {
				*target = append(*target, text)
			}
		}
		if len(*target) > wire.MaxMembers {
			r.rejectf(items[wire.MaxMembers], "more than %d entries; a few are enough", wire.MaxMembers)
		}
	}
}

// secretPath does not quote a secret that was put in the place of its file's name.
func (d *draft) secretPath(text string) (string, error) {
	if _, err := secret.Parse(text); err == nil && strings.HasSuffix(strings.TrimSpace(text), "=") {
		return "", errors.New("this seems to be the secret itself; put it in a file, and name that")
	}
	return d.path(text)
}

func memberName(text string) (string, error) {
	if name := strings.TrimSpace(text); wire.ValidName(name) {
		return name, nil
	}
	return "", fmt.Errorf("%s is not a member's name; use up to %d ASCII letters, digits, dots, hyphens and underscores, starting with a letter or digit",
		quote(text), wire.MaxName)
}

func memberAddress(defaultPort uint16) parser[netip.AddrPort] {
	return func(text string) (netip.AddrPort, error) {
		tidy, err := localAddress("", defaultPort)(text)
		if err != nil {
			return netip.AddrPort{}, err
		}
		if strings.HasPrefix(tidy, ":") {
			tidy = netip.IPv4Unspecified().String() + tidy
		}
		address, err := netip.ParseAddrPort(strings.Replace(tidy, "localhost:", "127.0.0.1:", 1))
		if err != nil || address.Addr().IsMulticast() || address.Addr().Zone() != "" {
			return netip.AddrPort{}, fmt.Errorf(`%s will not do; write an IP address of this host with no zone, as in "10.0.0.1:%d"`, quote(text), defaultGroupPort)
		}
		return address, nil
	}
}

func seedAddress(text string) (string, error) {
	e, err := sourceAddress(defaultGroupPort)(text)
	return e.String(), err
}

func beaconAddress(text string) (netip.AddrPort, error) {
	e, err := parseEndpoint(text, defaultBeaconPort)
	switch address, _ := netip.ParseAddr(e.host); {
	case err != nil:
		return netip.AddrPort{}, err
	case !address.IsMulticast() || e.port == 0:
		return netip.AddrPort{}, fmt.Errorf(`%s is not a multicast group and port; write one as in "239.255.79.47:%d"`, quote(text), defaultBeaconPort)
	case address.Is6() && (address.IsLinkLocalMulticast() || address.IsInterfaceLocalMulticast() || address.Zone() != ""):
		return netip.AddrPort{}, fmt.Errorf(`%s is tied to one link; use a wider scope, as in "ff05::7947", since beacons cross no router anyway`, quote(text))
	default:
		return netip.AddrPortFrom(address, e.port), nil
	}
}

// settleGroup reads the secret, and checks the group against the other settings.
func (d *draft) settleGroup() {
	at, given := d.given["group"]
	if !given {
		return
	}
	g := &d.group
	g.Berkeley.On, g.RBS.On = d.has("group.berkeley"), d.has("group.rbs")
	if !g.Berkeley.On && !g.RBS.On && len(d.problems) == 0 {
		d.failf(at, "this group has nothing to do; add berkeley = {} to keep its clocks together, or rbs = {} to convert timestamps between them")
	}
	if !d.has("group.name") {
		host, _ := os.Hostname()
		if g.Name = host; !wire.ValidName(host) {
			d.failf(at, `the host's name, %s, cannot be a member's; add one, as in name = "a"`, quote(host))
		}
	}
	if g.Advertise.Addr().IsUnspecified() {
		d.failf(d.given["group.advertise"], "advertise names no single address; give the one at which the others reach this member, or remove it")
	}
	for _, rival := range []string{"local_stratum", "orphan_stratum"} {
		if serve := &d.config.Serve; g.Berkeley.On && d.has("serve."+rival) && serve.LocalStratum+serve.OrphanStratum != 0 {
			d.failf(d.given["serve."+rival], "%s and berkeley both say what to serve without sources; remove it, and set stratum under berkeley if need be", rival)
		}
	}
	d.loadSecret(at)
	d.config.Group = g.Group
}

func (d *draft) loadSecret(group place) {
	at, given := d.given["group.secret_file"]
	if !given && len(d.problems) == 0 {
		d.failf(group, `the group has no secret; run 'timed keygen --group group.key', copy that file to every member, and add secret_file = "group.key"`)
	}
	if d.group.secretFile == "" {
		return
	}
	loaded, warning, err := secret.Load(d.group.secretFile)
	if d.group.Secret = loaded; err != nil {
		d.failf(at, "group.secret_file: %v", err)
	} else if warning != "" {
		d.warnf(place{}, "%s", warning)
	}
}
