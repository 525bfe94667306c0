package engine_test

import (
	"slices"
	"testing"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/pkg/stratum"
)

func (n *node) reload() { n.act(n.Reconfigure(n.read(), n.settings)) }

func TestReloadKeepsTheTimeAndUnchangedSources(t *testing.T) {
	m := newMesh(t)
	n := m.add()
	for range 3 {
		n.uses(config.Server, m.primary()).Key = m.key(1)
	}
	m.run(10 * minute)
	before := n.sources()

	n.settings.Sources = slices.Clone(n.settings.Sources[1:])
	n.settings.Sources[0].Prefer, n.settings.Sources[0].MaxPoll = true, meshPoll+1
	n.settings.Sources[0].Key = newMesh(t).key(1) // the same secret, read again
	n.settings.Sources[1].Key = m.key(2)
	n.uses(config.Server, m.primary()).Key = m.key(1)
	n.reload()

	after := n.sources()
	if len(after) != 3 || after[0].Label != before[1].Label || len(after[0].Filter) != 8 || after[1].Measurement != nil {
		t.Error(n.describe())
	}
	m.run(5*minute, func() { n.expect(served.Synced, 2) })
	if n.sources()[2].Verdict != stratum.Standby || n.Snapshot().Steps != 1 {
		t.Error(n.describe())
	}
}

func TestReloadSwitchesBetweenSourcesAndTheLocalClock(t *testing.T) {
	m := newMesh(t)
	upstream, n := m.primary(), m.add()
	n.settings.Serve.LocalStratum = 10
	m.run(minute)
	n.expect(served.Local, 10)

	n.settings.Serve.LocalStratum = 0
	n.uses(config.Server, upstream)
	n.reload()
	n.expect(served.Unsynced, 16)
	m.run(minute)
	n.expect(served.Synced, 2)

	n.settings.Sources = nil
	n.reload()
	n.expect(served.Holdover, 2)
}

func TestReloadEndsAPassiveAssociationWhoseKeyIsWithdrawn(t *testing.T) {
	m := newMesh(t)
	active, passive := m.primary(), m.add()
	active.uses(config.Peer, passive).Watch = true
	m.run(2 * minute)
	passive.reload()
	passive.expect(served.Synced, 2)
	passive.settings.Serve.PassiveKeys = nil
	passive.reload()
	if m.run(minute); len(passive.sources()) != 0 {
		t.Error(passive.describe())
	}
}
