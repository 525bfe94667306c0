package config

import (
	"slices"

	"github.com/timed/timed/internal/keys"
	"github.com/timed/timed/pkg/ntpwire"
)

// BroadcastSetting is the name in Changes of the broadcasts that are sent.
const BroadcastSetting = "serve.broadcast"

// Changes names the settings in which a new Config differs from the running one.
type Changes struct {
	// Applied take effect at once. NeedRestart keep their old values.
	Applied, NeedRestart []string
}

// Reloaded returns what a daemon that runs with c can make of next without a
// restart. Every field of Config must be in one of the two lists below.
func (c Config) Reloaded(next Config) (Config, Changes) {
	var changes Changes
	changes.keepFixed(&c, &next)
	changes.noteLive(&c, &next)
	return next, changes
}

func (r *Changes) keepFixed(old, next *Config) {
	keep(r, "clock", old.Clock, &next.Clock)
	keep(r, "state_dir", old.StateDir, &next.StateDir)
	keep(r, "control", old.Control, &next.Control)
	keep(r, "http", old.HTTP, &next.HTTP)
	keep(r, "bound_file", old.BoundFile, &next.BoundFile)
	keep(r, "bound_file", old.BoundFileIsOff, &next.BoundFileIsOff)
	keep(r, "virtual_offset", old.VirtualOffset, &next.VirtualOffset)
	keep(r, "filter_depth", old.FilterDepth, &next.FilterDepth)
	keepIf(r, "not_before", !old.NotBefore.Equal(next.NotBefore), old.NotBefore, &next.NotBefore)
	keepIf(r, "group", !old.Group.Equal(&next.Group), old.Group, &next.Group)
	keep(r, "log.format", old.Log.Format, &next.Log.Format)

	was, is := &old.Serve, &next.Serve
	keepIf(r, "serve.listen", !sameSet(was.Listen, is.Listen), was.Listen, &is.Listen)
	keep(r, "serve.workers", was.Workers, &is.Workers)
	if old.Group.Berkeley.On {
		// These cannot go with Berkeley, which runs on even if the new file drops it.
		keep(r, "serve.local_stratum", was.LocalStratum, &is.LocalStratum)
		keep(r, "serve.orphan_stratum", was.OrphanStratum, &is.OrphanStratum)
	}
	keepIf(r, "serve.nts.listen", !sameSet(was.NTS.Listen, is.NTS.Listen), was.NTS.Listen, &is.NTS.Listen)
	keep(r, "serve.nts.certificate", was.NTS.Certificate, &is.NTS.Certificate)
	keep(r, "serve.nts.private_key", was.NTS.PrivateKey, &is.NTS.PrivateKey)
	keep(r, "serve.nts.cookie_keys", was.NTS.CookieKeys, &is.NTS.CookieKeys)
	keep(r, "serve.nts.ntp_server", was.NTS.NTPHost, &is.NTS.NTPHost)
	keep(r, "serve.nts.ntp_server", was.NTS.NTPPort, &is.NTS.NTPPort)
}

func (r *Changes) noteLive(old, next *Config) {
	r.note("source", !slices.EqualFunc(old.Sources, next.Sources, Source.Equal))
	r.note("source_dir", old.SourceDir != next.SourceDir)
	r.note("keys", !sameKeys(old.Keys, next.Keys))
	r.note("max_distance", old.MaxDistance != next.MaxDistance)
	r.note("min_sources", old.MinSources != next.MinSources)
	r.note("step.first", old.Step.First != next.Step.First)
	r.note("step.later", old.Step.Later != next.Step.Later)
	r.note("step.polls", old.Step.Polls != next.Step.Polls)
	r.note("leap.list", old.Leap.List != next.Leap.List)
	r.note("leap.smear", old.Leap.Smear != next.Leap.Smear)
	r.note("log.level", old.Log.Level != next.Log.Level)

	was, is := &old.Serve, &next.Serve
	r.note("serve.allow", !slices.Equal(was.Allow, is.Allow))
	r.note("serve.deny", !slices.Equal(was.Deny, is.Deny))
	r.note("serve.rate_limit", was.RateLimit != is.RateLimit)
	r.note("serve.rate_burst", was.RateBurst != is.RateBurst)
	r.note("serve.local_stratum", was.LocalStratum != is.LocalStratum)
	r.note("serve.orphan_stratum", was.OrphanStratum != is.OrphanStratum)
	r.note("serve.passive_keys", !slices.Equal(was.PassiveKeys, is.PassiveKeys))
	r.note("serve.max_passive", was.MaxPassive != is.MaxPassive)
	r.note(BroadcastSetting, !slices.EqualFunc(was.Broadcasts, is.Broadcasts, sameSender))
}

func (r *Changes) note(name string, changed bool) {
	if changed {
		r.Applied = append(r.Applied, name)
	}
}

func keep[T comparable](r *Changes, name string, old T, next *T) {
	keepIf(r, name, old != *next, old, next)
}

func keepIf[T any](r *Changes, name string, changed bool, old T, next *T) {
	if *next = old; changed && !slices.Contains(r.NeedRestart, name) {
		r.NeedRestart = append(r.NeedRestart, name)
	}
}

func sameSet(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

// Equal compares keys and authorities by content, since each load reads them afresh.
func (s Source) Equal(other Source) bool {
	same := s.Key.Equal(other.Key) && s.Roots.Equal(other.Roots)
	s.Key, s.Roots = other.Key, other.Roots
	return same && s == other
}

func sameSender(a, b Sender) bool {
	same := a.Key.Equal(b.Key)
	a.Key = b.Key
	return same && a == b
}

func sameKeys(a, b *keys.Ring) bool {
	if a == nil || b == nil {
		return a == b
	}
	return slices.EqualFunc(a.IDs(), b.IDs(), func(i, j ntpwire.KeyID) bool {
		first, _ := a.Key(i) // A key that cannot be used is nil.
		second, _ := b.Key(j)
		return first.Equal(second)
	})
}
