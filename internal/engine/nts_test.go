package engine_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/engine"
	"github.com/timed/timed/internal/nts"
	"github.com/timed/timed/internal/nts/cookie"
	"github.com/timed/timed/internal/nts/ke"
	"github.com/timed/timed/pkg/stratum"
)

func TestACertificateTakenOnTrustAtBootIsJudgedOnceTheTimeIsKnown(t *testing.T) {
	m := newMesh(t)
	keyed, secured, n := m.primary(), m.primary(), m.add()
	n.lead = -50 * 365 * 24 * hour
	n.uses(config.Server, keyed).Key = m.key(1)
	n.uses(config.Server, secured).NTS = true
	n.Engine = engine.New(n.settings, engine.Start{Now: n.read(), Precision: -25, Random: m.random})
	actions := n.Tick(n.read())
	if len(actions.KeyExchanges) != 1 || !actions.KeyExchanges[0].Target.Bootstrap {
		t.Fatalf("key exchanges: %+v", actions.KeyExchanges)
	}
	n.act(actions)

	expired := &ke.Result{
		Session:  nts.NewSession(new(cookie.Keys), [][]byte{make([]byte, 64), make([]byte, 64), make([]byte, 64), make([]byte, 64)}),
		Validity: ke.Window{NotBefore: m.truth().AddDate(0, -4, 0), NotAfter: m.truth().AddDate(0, -1, 0)},
	}
	n.act(n.Exchanged(n.read(), actions.KeyExchanges[0], engine.Keys{Result: expired, NTP: []netip.AddrPort{secured.address}}, nil))
	m.run(minute)
	if s := n.sources()[1]; s.Verdict != stratum.BadCertificate || !strings.Contains(s.Reason, "2027-03-01") {
		t.Error(n.describe())
	}
}
