package config

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/timed/timed/internal/nts/ke"
	"github.com/timed/timed/pkg/ntpwire"
)

// pollRange holds the limits given in one place; nil means not given.
type pollRange struct{ min, max *ntpwire.Exponent }

func pollLimit(text string) (*ntpwire.Exponent, error) {
	poll, err := wholeNumber(FastestPoll, SlowestPoll)(text)
	if err != nil {
		return nil, fmt.Errorf("%w (log2 seconds: 6 is 64 s, 10 is 1024 s)", err)
	}
	return &poll, nil
}

// settlePolls returns the limits that result from ranges, each overriding those
// before it. Where the limits cross, the later one pulls the other along.
func settlePolls(ranges ...pollRange) (least, most ntpwire.Exponent) {
	least, most = DefaultMinPoll, DefaultMaxPoll
	mostIsLater := false
	for _, p := range ranges {
		if p.min != nil {
			least, mostIsLater = *p.min, false
		}
		if p.max != nil {
			most, mostIsLater = *p.max, true
		}
	}
	if mostIsLater {
		return min(least, most), most
	}
	return least, max(least, most)
}

func (p pollRange) check(found *findings, at place) {
	if p.min != nil && p.max != nil && *p.min > *p.max {
		found.failf(at, "the minimum poll, %d, is above the maximum, %d; swap them, or give only one", *p.min, *p.max)
	}
}

// sourceDraft is a source whose polls are not settled yet.
type sourceDraft struct {
	Source
	at      place
	address endpoint
	polls   pollRange
	proof   proofDraft
	caFile  string
	caAt    place
}

// addSource reads one [[source]].
func (d *draft) addSource(r reader, v *value) {
	s := sourceDraft{at: v.at, Source: Source{Kind: Server, Count: 1}}
	kinds := slices.DeleteFunc([]SourceKind{Server, Pool, Peer, Broadcast, SHM, Sock, NMEA}, func(k SourceKind) bool { return v.fields[string(k)] == nil })
	if len(kinds) > 0 {
		s.Kind = kinds[0]
	}
	if s.Kind == Pool || s.Kind == Broadcast {
		s.Count = DefaultPoolSize
	}
	if nts := v.fields["nts"]; nts != nil {
		s.NTS, _ = boolean(nts.text) // The default port depends on it; any fault is reported below.
	}
	before := len(d.problems)
	r.readTable(v, s.schema(d))
	s.Host, s.Port = s.address.host, s.address.port
	if v.fields["smears"] == nil {
		s.Smears = knownToSmear(s.Host)
	}

	switch {
	case len(kinds) > 1:
		d.failf(v.at, "this source has both %s and %s; give each a [[source]] heading of its own", kinds[0], kinds[1])
	case s.Host == "" && len(d.problems) == before && d.wellFormed:
		d.failf(v.at, `this source has no address; add server = "HOST" or pool = "NAME"`)
	case s.Kind.IsRefclock():
		s.settleRefclock(d, v)
	case len(kinds) == 1:
		d.refuseRefclockSettings(v)
		s.checkKind(d, v)
	}
	if s.Watch && (s.Prefer || s.Trust) {
		d.failf(v.fields["watch"].at, "a watched source has no vote, so it cannot be preferred or trusted; remove one of the settings")
	}
	if given := v.fields["min_poll"]; given != nil {
		s.polls.check(&d.findings, given.at)
	}
	d.sources = append(d.sources, s)
}

// checkKind finds the settings that do not go with the source's kind, or with each other.
func (s *sourceDraft) checkKind(d *draft, v *value) {
	asked := s.Kind == Server || s.Kind == Pool
	if s.Kind == Broadcast && s.Host != "" {
		s.Host = d.takeZone(v, s.Host, &s.Interface).String()
	}
	group, _ := netip.ParseAddr(s.Host)
	for _, rule := range []struct {
		setting string
		broken  bool
		advice  string
	}{
		{"count", s.Count != 1 && s.Kind != Pool && s.Kind != Broadcast, "count applies only to a pool or a broadcast; remove it, or write pool in place of " + string(s.Kind)},
		{"nts", s.NTS && !asked, "NTS works only with a server or a pool; use key = ID instead"},
		{"key", s.NTS && asked, "key and nts are two ways to authenticate a source; keep one of the two"},
		{"ca", !s.NTS, "ca applies only to NTS; add nts = true, or remove it"},
		{"insecure", s.proof.insecure && asked, "insecure waives the key of a peer or a broadcast, and switches off no other check; remove it"},
		{"delay", s.Kind != Broadcast, "delay applies only to a broadcast, since any other source's is measured; remove it"},
		{"interface", s.Host != "" && !group.IsMulticast(), "interface applies only to a multicast group; remove it"},
		{"interleaved", s.Interleaved && s.Kind == Broadcast, "broadcasts are not interleaved; remove interleaved"},
	} {
		if given := v.fields[rule.setting]; given != nil && rule.broken {
			d.failf(given.at, "%s", rule.advice)
		}
	}
	if key := v.fields["key"]; key != nil {
		s.proof.at = key.at
	}
	if ca := v.fields["ca"]; ca != nil {
		s.caAt = ca.at
	}
	if !asked && !s.NTS {
		s.proof.settle(d, v, "anybody on the network could pose as this "+string(s.Kind))
	}
}

// usualPort is the port of an address that gives none.
func (s *sourceDraft) usualPort() uint16 {
	if s.NTS {
		return ke.DefaultPort
	}
	return DefaultPort
}

// name is how messages call the source.
func (s *sourceDraft) name() string {
	if s.Port == s.usualPort() || s.Kind.IsRefclock() {
		return s.Host
	}
	return s.address.String()
}

// votes is the most votes that the source can cast.
func (s *sourceDraft) votes() int {
	if s.Watch {
		return 0
	}
	return s.Count
}

var smearingName = regexp.MustCompile(
	`^(time[1-4]?\.google\.com|time\.android\.com|metadata\.google\.internal|time\.aws\.com|time[1-5]?\.facebook\.com)\.?$`)

// knownToSmear recognises the servers of Google, Amazon and Facebook. Nothing
// in a packet reveals a smear.
func knownToSmear(host string) bool {
	address, err := netip.ParseAddr(host)
	if err != nil {
		return smearingName.MatchString(host)
	}
	return slices.ContainsFunc([]string{
		"216.239.35.0/28", "2001:4860:4806::/48", // Google
		"169.254.169.123/32", "fd00:ec2::123/128", // Amazon, from inside EC2
		"129.134.25.123/32", "129.134.26.123/32", "129.134.27.123/32", "129.134.28.123/32", "129.134.29.123/32", // Facebook
		"2a03:2880:ff08::123/128", "2a03:2880:ff09::123/128", "2a03:2880:ff0a::123/128", "2a03:2880:ff0b::123/128", "2a03:2880:ff0c::123/128",
	}, func(network string) bool { return netip.MustParsePrefix(network).Contains(address) })
}

func inPublicPool(host string) bool {
	return strings.HasSuffix("."+strings.TrimSuffix(host, "."), ".pool.ntp.org")
}
