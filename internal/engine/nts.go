package engine

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/timed/timed/internal/human"
	"github.com/timed/timed/internal/nts/ke"
	"github.com/timed/timed/internal/report"
	"github.com/timed/timed/internal/source"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/stratum"
)

// maxKeyExchangeWait cuts RFC 8915's back-off, which runs to five days, so that a
// long outage does not cost as long again.
const maxKeyExchangeWait = 1024 * time.Second

// KeyExchange is an NTS key exchange to make. The outcome, good or bad, goes to Exchanged.
type KeyExchange struct {
	Target ke.Target
	source SourceID
	server netip.AddrPort
}

// Keys is the outcome of a key exchange that worked.
type Keys struct {
	*ke.Result
	// NTP holds the addresses that Result names, in order of preference.
	NTP []netip.AddrPort
}

// keying is an NTS source's dealings with its key-exchange server.
type keying struct {
	asking bool
	// attempts counts the key exchanges since the last authentic reply.
	attempts int
	retryAt  timebase.Instant
	err      error
	outcomes map[report.KeyExchange]uint64

	// ntp is where requests go: often the key-exchange server's host, but it says.
	ntp netip.AddrPort
	// refused is set by a NAK, and cleared by an authentic reply.
	refused bool
	// undated is the certificate's span if its start could not be checked.
	undated *ke.Window
}

func newKeying() *keying {
	k := &keying{outcomes: map[report.KeyExchange]uint64{}}
	for _, outcome := range report.KeyExchanges() {
		k.outcomes[outcome] = 0
	}
	return k
}

// restart forgets the session. The back-off is kept unless the server is new.
func (k *keying) restart(triedBefore bool) {
	*k = keying{outcomes: k.outcomes, attempts: k.attempts, retryAt: k.retryAt, err: k.err}
	if !triedBefore {
		k.retryAt, k.err = 0, nil
	}
}

// hindrance returns the verdict that a failed key exchange earns, if there was one.
func (k *keying) hindrance() stratum.Verdict {
	switch {
	case k == nil || k.err == nil:
		return ""
	case outcomeOf(k.err) == report.CertificateFailed:
		return stratum.BadCertificate
	default:
		return stratum.NoKeys
	}
}

func outcomeOf(err error) report.KeyExchange {
	failure, typed := errors.AsType[*ke.Error](err)
	switch {
	case err == nil:
		return report.KeysGranted
	case typed && failure.Failure == ke.CertificateFailure:
		return report.CertificateFailed
	case typed && failure.Failure == ke.ProtocolFailure:
		return report.ProtocolFailed
	default:
		return report.ConnectionFailed
	}
}

// renewKeys asks for new keys if the source needs them and may ask. A NAK can be
// forged, so it counts only once a poll has passed with no authentic reply.
func (e *Engine) renewKeys(u *upstream, now timebase.Reading) {
	k := u.keying
	if e.clock.holds(now) && !e.clock.NotUTC && u.certifiedAt(e.clock.Time(now)) {
		k.undated = nil
	}
	if k.asking || now.Instant < k.retryAt || u.client.Cookies() > 0 && !k.refused {
		return
	}
	k.asking = true
	k.attempts++
	target := ke.Target{
		Address: u.address.String(), ServerName: u.settings.Host, Roots: u.settings.Roots,
		Now: e.clock.published.Time(now), Bootstrap: !e.clock.holds(now) || e.clock.NotUTC,
	}
	if target.Bootstrap && target.Now.Before(e.settings.NotBefore) {
		// Only a clock that is plainly wrong gives way to the saved time, which may be wrong too.
		target.Now = slices.MaxFunc([]time.Time{e.settings.NotBefore, e.start.Saved.LastTime}, time.Time.Compare)
	}
	e.actions.KeyExchanges = append(e.actions.KeyExchanges, KeyExchange{Target: target, source: u.id, server: u.address})
}

// Exchanged takes the outcome of a KeyExchange.
func (e *Engine) Exchanged(now timebase.Reading, exchange KeyExchange, keys Keys, err error) Actions {
	e.begin(now)
	if u := e.upstream(exchange.source); u != nil && u.address == exchange.server && u.keying.asking {
		if err == nil && len(keys.NTP) == 0 {
			err = errNoAddress
		}
		k := u.keying
		k.asking, k.err, k.retryAt = false, err, now.Instant.Add(min(ke.RetryDelay(k.attempts), maxKeyExchangeWait))
		k.outcomes[outcomeOf(err)]++
		if err == nil {
			u.install(keys, exchange.Target.Bootstrap)
			e.markRepeats() // Only now is it known whether the NTP server is this one.
		}
		e.evaluate(now)
	}
	return e.finish(now)
}

func (u *upstream) install(keys Keys, undated bool) {
	k := u.keying
	// Where requests go unanswered, each new session tries the next address.
	k.ntp, k.refused, k.undated = keys.NTP[max(k.attempts-1, 0)%len(keys.NTP)], false, nil
	if undated {
		k.undated = &keys.Validity
	}
	u.client.Session = keys.Session
	u.schedule.Expedite()
}

// vouchesFor checks the dates that the key exchange could not, now that the
// server has said what time it is.
func (e *Engine) vouchesFor(u *upstream, m *source.Measurement) bool {
	k := u.keying
	if m != nil && !u.certifiedAt(m.Time()) {
		return false
	}
	k.attempts, k.retryAt, k.refused, k.err = 0, 0, false, nil
	return true
}

// certifiedAt ends the session if its certificate, whose dates could not be
// checked at the time, turns out not to cover the given one.
func (u *upstream) certifiedAt(date time.Time) bool {
	k := u.keying
	if k.undated == nil || k.undated.Contains(date) {
		return true
	}
	k.undated, k.err = nil, &ke.Error{
		Failure: ke.CertificateFailure, Remedy: "correct the server's clock or its certificate",
		Cause: errors.New("its certificate is not valid on " + date.UTC().Format(time.DateOnly)),
	}
	k.outcomes[report.CertificateFailed]++
	u.client.Session = nil
	u.client.Reset()
	return false
}

func (k *keying) trouble() string { return human.Text(k.err.Error()) }
