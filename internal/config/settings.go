package config

import (
	"net/netip"
	"slices"
	"time"

	"github.com/timed/timed/internal/nts/ke"
	"github.com/timed/timed/pkg/ntpwire"
)

// This file is the schema. A new setting needs a line here, a field in Config
// and a row in docs/configuration.md; a flag for it needs a line in flags.go.

// schema returns the top-level settings, bound to the draft.
func (d *draft) schema() []setting {
	c := &d.config
	return []setting{
		scalar("clock", &c.Clock, oneOf[ClockKind](string(VirtualClock), string(SystemClock))),
		scalar("state_dir", &c.StateDir, d.path),
		scalar("control", &c.Control, d.socketPath),
		scalar("bound_file", &c.BoundFile, orOff(d.path)),
		scalar("http", &c.HTTP, orOff(localAddress("127.0.0.1", defaultHTTPPort))),
		scalar("min_poll", &d.polls.min, pollLimit),
		scalar("max_poll", &d.polls.max, pollLimit),
		scalar("virtual_offset", &c.VirtualOffset, duration(-century, century)),
		scalar("filter_depth", &c.FilterDepth, wholeNumber(1, 64)),
		scalar("max_distance", &c.MaxDistance, duration(time.Millisecond, 16*time.Second)),
		scalar("min_sources", &c.MinSources, wholeNumber(1, MaxSources)),
		scalar("not_before", &c.NotBefore, earliestDate),
		scalar("keys", &d.keyFile, d.path),
		scalar("key_dialect", &d.keyDialect, ParseDialect),
		list("trusted_keys", addKeys(&d.trustedKeys)),
		scalar("source_dir", &c.SourceDir, orOff(d.path)),
		tableList("source", new(sourceDraft).schema(d), d.addSource),
		table("step",
			scalar("first", &c.Step.First, stepThreshold),
			scalar("later", &c.Step.Later, stepThreshold),
			scalar("polls", &c.Step.Polls, wholeNumber(1, 100)),
		),
		table("leap",
			scalar("list", &c.Leap.List, orOff(d.path)),
			scalar("smear", &c.Leap.Smear, boolean),
		),
		table("serve",
			list("listen", setListen(&c.Serve.Listen, DefaultPort)),
			list("allow", setNetworks(&c.Serve.Allow)),
			list("deny", setNetworks(&c.Serve.Deny)),
			scalar("local_stratum", &c.Serve.LocalStratum, orOff(wholeNumber(1, ntpwire.StratumUnsynchronised-1))),
			scalar("rate_limit", &c.Serve.RateLimit, orOff(requestRate)),
			scalar("rate_burst", &c.Serve.RateBurst, wholeNumber(1, 1_000_000)),
			scalar("workers", &c.Serve.Workers, wholeNumber(0, 256)),
			scalar("orphan_stratum", &c.Serve.OrphanStratum, orOff(wholeNumber(2, ntpwire.StratumUnsynchronised-2))),
			list("passive_keys", addKeys(&d.passiveKeys)),
			scalar("max_passive", &c.Serve.MaxPassive, wholeNumber(0, MaxSources)),
			table("serve.nts",
				list("listen", setListen(&c.Serve.NTS.Listen, ke.DefaultPort)),
				scalar("certificate", &c.Serve.NTS.Certificate, d.path),
				scalar("private_key", &c.Serve.NTS.PrivateKey, d.path),
				scalar("cookie_keys", &c.Serve.NTS.CookieKeys, d.path),
				scalar("ntp_server", &d.announced, announcedServer),
			),
			tableList("serve.broadcast", new(broadcastDraft).schema(), d.addBroadcast),
		),
		table("log",
			scalar("format", &c.Log.Format, oneOf[LogFormat](string(LogText), string(LogJSON))),
			scalar("level", &c.Log.Level, oneOf[LogLevel]("debug", "info", "warn", "error")),
		),
		d.groupSchema(),
	}
}

// schema returns the settings of a [[source]], bound to s.
func (s *sourceDraft) schema(d *draft) []setting {
	return append([]setting{
		scalar("server", &s.address, sourceAddress(s.usualPort())),
		scalar("pool", &s.address, sourceAddress(s.usualPort())),
		scalar("peer", &s.address, sourceAddress(DefaultPort)),
		scalar("broadcast", &s.address, receiverAddress),
		scalar("count", &s.Count, wholeNumber(1, MaxPoolCount)),
		scalar("min_poll", &s.polls.min, pollLimit),
		scalar("max_poll", &s.polls.max, pollLimit),
		scalar("prefer", &s.Prefer, boolean),
		scalar("trust", &s.Trust, boolean),
		scalar("watch", &s.Watch, boolean),
		scalar("smears", &s.Smears, boolean),
		scalar("interleaved", &s.Interleaved, boolean),
		scalar("nts", &s.NTS, boolean),
		scalar("ca", &s.caFile, d.path),
		scalar("key", &s.proof.key, keyID),
		scalar("insecure", &s.proof.insecure, boolean),
		scalar("delay", &s.Delay, broadcastDelay),
		scalar("interface", &s.Interface, interfaceName),
	}, s.refclockSchema(d)...)
}

func setListen(target *[]string, defaultPort uint16) func(reader, []*value) {
	return func(r reader, items []*value) {
		var listen []string
		for _, item := range items {
			var address string
			switch ok := read(r, item, &address, orOff(localAddress("", defaultPort))); {
			case ok && address == "" && len(items) > 1:
				r.rejectf(item, `"off" cannot be combined with addresses; keep one or the other`)
			case ok && address != "" && !slices.Contains(listen, address):
				earlier := listen[:min(len(listen), MaxListeners)]
				if i := slices.IndexFunc(earlier, func(other string) bool { return covers(other, address) || covers(address, other) }); i >= 0 {
					r.rejectf(item, "%s and %s overlap, so they cannot both be listened on; remove one of the two", earlier[i], address)
				}
				listen = append(listen, address)
			}
		}
		if len(listen) > MaxListeners {
			r.rejectf(items[MaxListeners], `more than %d addresses; ":%d" listens on every address`, MaxListeners, defaultPort)
		}
		*target = listen
	}
}

func setNetworks(target *[]netip.Prefix) func(reader, []*value) {
	return func(r reader, items []*value) {
		*target = nil
		for _, item := range items {
			var prefixes []netip.Prefix
			read(r, item, &prefixes, networks)
			*target = append(*target, prefixes...)
		}
	}
}
