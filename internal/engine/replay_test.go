package engine_test

import (
	"testing"
	"time"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/served"
)

func TestARecordingDoesNotCutAPassivePeerOff(t *testing.T) {
	for _, interleaved := range []bool{false, true} {
		m := newMesh(t)
		active, passive := m.primary(), m.add()
		s := active.uses(config.Peer, passive)
		s.Watch, s.Interleaved = true, interleaved
		var recorded [][]byte
		m.tap = func(from, _ *node, datagram []byte) []time.Duration {
			if from == active && len(recorded) < 12 {
				recorded = append(recorded, datagram)
			}
			return make([]time.Duration, min(m.random.IntN(20), 1))
		}
		m.run(5 * minute)
		before := int(passive.sources()[0].Accepted)
		const length = 10 * minute
		m.run(length, func() {
			for _, datagram := range recorded {
				passive.hear(active, passive.address, datagram)
			}
		})
		if samples, polls := int(passive.sources()[0].Accepted)-before, int(length/meshPoll.Duration()); samples < polls/2 {
			t.Errorf("interleaved %v: %d samples in %d polls\n%s", interleaved, samples, polls, passive.describe())
		}
		passive.expect(served.Synced, 2)
	}
}
