package logical

import (
	"maps"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/timed/timed/pkg/bound"
)

const worstError = 50 * time.Millisecond

// event is a node of the graph, with the stamps that its process's clocks gave it.
type event struct {
	process string
	at      time.Time
	// past is the events with a path to this one, and itself. No clock has a part in it.
	past    map[*event]bool
	lamport LamportStamp
	vector  Vector
	matrix  Matrix
	hybrid  HybridStamp
}

type process struct {
	last    *event
	lamport *Lamport
	vector  *VectorClock
	matrix  *MatrixClock
	hybrid  *Hybrid
}

func (p *process) stamp(e, sent *event) {
	e.past = map[*event]bool{e: true}
	if p.last != nil {
		maps.Copy(e.past, p.last.past)
	}
	p.last = e
	if sent == nil {
		e.lamport, e.vector, e.matrix, e.hybrid = p.lamport.Tick(), p.vector.Tick(), p.matrix.Tick(), must(p.hybrid.Tick())
		return
	}
	maps.Copy(e.past, sent.past)
	e.lamport, e.vector = must(p.lamport.Receive(sent.lamport)), must(p.vector.Receive(sent.vector))
	e.matrix, e.hybrid = must(p.matrix.Receive(sent.matrix)), must(p.hybrid.Receive(sent.hybrid))
}

func drawGraph(t *rapid.T) (names []string, events []*event) {
	names = []string{"a", "b", "c", "d", "e"}[:rapid.IntRange(1, 5).Draw(t, "processes")]
	now := time.Unix(1e9, 0)
	upTo := func(d time.Duration) time.Duration {
		return time.Duration(rapid.Int64Range(0, int64(d)).Draw(t, "span"))
	}
	source := func() (bound.Interval, error) {
		return bound.Interval{Earliest: now.Add(-upTo(worstError)), Latest: now.Add(upTo(worstError))}, nil
	}
	processes := map[string]*process{}
	for _, name := range names {
		processes[name] = &process{nil, must(NewLamport(name)), must(NewVectorClock(name)), must(NewMatrixClock(name, names...)), NewHybrid(source)}
	}
	for range rapid.IntRange(10, 40).Draw(t, "events") {
		now = now.Add(upTo(worstError / 5))
		e := &event{process: rapid.SampledFrom(names).Draw(t, "process"), at: now}
		var sent *event
		if back := rapid.IntRange(0, len(events)).Draw(t, "received"); back > 0 {
			sent = events[len(events)-back]
		}
		processes[e.process].stamp(e, sent)
		events = append(events, e)
	}
	return names, events
}

func TestClocksAgreeWithReachability(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		_, events := drawGraph(t)
		for _, a := range events {
			if lag := a.at.Sub(a.hybrid.Time()); lag < 0 || lag > worstError {
				t.Fatalf("a hybrid stamp is %v behind true time", lag)
			}
			for _, b := range events {
				checkPair(t, a, b)
			}
		}
	})
}

func checkPair(t *rapid.T, a, b *event) {
	want := Concurrent
	switch {
	case a == b:
		want = Equal
	case b.past[a]:
		want = Before
	case a.past[b]:
		want = After
	}
	if a.vector.Compare(b.vector) != want || a.matrix[a.process].Compare(b.matrix[b.process]) != want {
		t.Fatalf("%v and %v, or %v and %v, are not %v", a.vector, b.vector, a.matrix, b.matrix, want)
	}
	if want == Before && (a.lamport.Time >= b.lamport.Time || a.hybrid.Compare(b.hybrid) >= 0) {
		t.Fatalf("the cause has %v and %v, its effect %v and %v", a.lamport, a.hybrid, b.lamport, b.hybrid)
	}
	if order := a.lamport.Compare(b.lamport); (order == 0) != (a == b) || order != -b.lamport.Compare(a.lamport) {
		t.Fatalf("%v and %v are not totally ordered", a.lamport, b.lamport)
	}
}

func TestSeenByAllAgreesWithReachability(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		names, events := drawGraph(t)
		for _, observer := range events {
			seen := observer.matrix.SeenByAll()
			for _, e := range events {
				witnesses := map[string]bool{}
				for witness := range observer.past {
					if witness.past[e] {
						witnesses[witness.process] = true
					}
				}
				if (len(witnesses) == len(names)) != (e.vector[e.process] <= seen[e.process]) {
					t.Fatalf("%v is known to be seen by %v, but SeenByAll is %v", e.vector, witnesses, seen)
				}
			}
		}
	})
}
