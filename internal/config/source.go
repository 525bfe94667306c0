package config

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/timed/timed/pkg/ntpwire"
)

// The shortest and longest polls, in log2 seconds.
const (
	fastestPoll ntpwire.Exponent = -6
	slowestPoll ntpwire.Exponent = 17
)

// pollRange holds the limits given in one place; nil means not given.
type pollRange struct{ min, max *ntpwire.Exponent }

func pollLimit(text string) (*ntpwire.Exponent, error) {
	poll, err := wholeNumber(fastestPoll, slowestPoll)(text)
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
}

// addSource reads one [[source]].
func (d *draft) addSource(r reader, v *value) {
	s := sourceDraft{at: v.at, Source: Source{Kind: Server, Count: 1}}
	if v.fields["pool"] != nil {
		s.Kind, s.Count = Pool, DefaultPoolSize
	}
	before := len(d.problems)
	r.readTable(v, s.schema())
	s.Host, s.Port = s.address.host, s.address.port
	if v.fields["smears"] == nil {
		s.Smears = knownToSmear(s.Host)
	}

	switch {
	case v.fields["server"] != nil && s.Kind == Pool:
		d.failf(v.at, "this source has both server and pool; give each a [[source]] heading of its own")
	case s.Host == "" && len(d.problems) == before && d.wellFormed:
		d.failf(v.at, `this source has no address; add server = "HOST" or pool = "NAME"`)
	case v.fields["server"] != nil && s.Count != 1:
		d.failf(v.fields["count"].at, "count applies only to a pool; remove it, or write pool in place of server")
	}
	if s.Watch && (s.Prefer || s.Trust) {
		d.failf(v.fields["watch"].at, "a watched source has no vote, so it cannot be preferred or trusted; remove one of the settings")
	}
	if given := v.fields["min_poll"]; given != nil {
		s.polls.check(&d.findings, given.at)
	}
	d.sources = append(d.sources, s)
}

// name is how messages call the source.
func (s *sourceDraft) name() string {
	if s.Port == DefaultPort {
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
