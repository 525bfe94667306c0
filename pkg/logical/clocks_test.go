package logical

import (
	"errors"
	"math"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/timed/timed/pkg/bound"
)

func TestTextbookVectors(t *testing.T) {
	of := func(p, q, r uint64) Vector { return Vector{"p": p, "q": q, "r": r} }
	v := map[byte]Vector{'a': of(3, 1, 0), 'b': of(3, 3, 0), 'c': of(2, 1, 2), 'd': of(2, 2, 3), 'e': of(3, 4, 2), 'f': of(4, 5, 2)}
	for pair, want := range map[string]Relation{
		"ac": Concurrent, "bd": Concurrent, "ce": Before, "cf": Before, "fc": After, "aa": Equal,
		// Concurrency is not transitive: c is concurrent with both of these.
		"cb": Concurrent, "ab": Before,
	} {
		if got := v[pair[0]].Compare(v[pair[1]]); got != want {
			t.Errorf("%s: %v, want %v", pair, got, want)
		}
	}
	if got := (Vector{"p": 0}).Compare(nil); got != Equal {
		t.Errorf("a zero and an absent count are %v", got)
	}
}

func TestLamportOrderDoesNotImplyCause(t *testing.T) {
	a, b := must(NewLamport("a")), must(NewLamport("b"))
	if first, unrelated := a.Tick(), b.Tick(); first.Time != unrelated.Time || first.Compare(unrelated) != -1 {
		t.Errorf("%v and %v are not a tie broken by name", first, unrelated)
	}
	if got := must(a.Receive(LamportStamp{9, "b"})); got != (LamportStamp{10, "a"}) {
		t.Errorf("got %v", got)
	}
	if got := must(a.Receive(LamportStamp{3, "b"})); got != (LamportStamp{11, "a"}) {
		t.Errorf("got %v", got)
	}
}

func TestSeenByAllIsEachColumnsMinimum(t *testing.T) {
	m := Matrix{"p": {"p": 4, "q": 5, "r": 2}, "q": {"p": 3, "q": 5, "r": 2}, "r": {"p": 2, "r": 2}}
	if got := m.SeenByAll(); !reflect.DeepEqual(got, Vector{"p": 2, "r": 2}) {
		t.Errorf("got %v", got)
	}
	delete(m, "r")
	if got := m.SeenByAll(); len(got) != 0 {
		t.Errorf("with nothing known of r, got %v", got)
	}
}

func TestKnownProcessesCostNoAllocation(t *testing.T) {
	a, b, clock := wide(50), wide(50), must(ResumeVectorClock("own", wide(50)))
	allocations := testing.AllocsPerRun(100, func() {
		b["7"]++
		before := a.Compare(b)
		a.Merge(b)
		if err := clock.Merge(b); err != nil || before != Before || a.Compare(b) != Equal {
			t.Error(before, err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestHostileCountersChangeNothing(t *testing.T) {
	lamport, vector, matrix := must(NewLamport("a")), must(NewVectorClock("a")), must(NewMatrixClock("a", "b"))
	refused := func(want error) func(any, error) {
		return func(_ any, err error) {
			t.Helper()
			if !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
	}
	for _, count := range []uint64{longestLeap + 1, MaxCount - 1, math.MaxUint64} {
		refused(ErrAhead)(lamport.Receive(LamportStamp{count, "b"}))
	}
	refused(ErrAhead)(vector.Receive(Vector{"a": 1, "b": 1}))
	refused(ErrInvalid)(vector.Receive(Vector{"b": math.MaxUint64}))
	refused(ErrInvalid)(vector.Receive(wide(MaxProcesses)))
	refused(ErrAhead)(matrix.Receive(Matrix{"b": {"a": 1, "b": 1}}))
	refused(ErrInvalid)(matrix.Receive(Matrix{"0": wide(MaxMatrixProcesses)}))
	refused(ErrInvalid)(NewLamport(""))
	refused(ErrInvalid)(NewVectorClock("\xff"))
	refused(ErrInvalid)(NewMatrixClock("a", ""))
	if lamport.Now().Time != 0 || vector.Now().Compare(nil) != Equal || !reflect.DeepEqual(matrix.Now(), Matrix{"a": {}, "b": {}}) {
		t.Errorf("the clocks moved to %v, %v and %v", lamport.Now(), vector.Now(), matrix.Now())
	}
}

func TestClocksResume(t *testing.T) {
	lamport := must(ResumeLamport(LamportStamp{7, "a"})).Tick()
	vector := must(must(ResumeVectorClock("a", Vector{"a": 7})).Receive(Vector{"a": 7, "b": 1}))
	matrix := must(ResumeMatrixClock("a", Matrix{"a": {"a": 7}})).Tick()
	if lamport.Time != 8 || vector["a"] != 8 || matrix["a"]["a"] != 8 {
		t.Errorf("got %v, %v and %v", lamport, vector, matrix)
	}
}

func TestHybridCannotBePoisoned(t *testing.T) {
	now := bound.Interval{Earliest: time.Unix(0, 1000), Latest: time.Unix(0, 2000)}
	var failure error
	clock := NewHybrid(func() (bound.Interval, error) { return now, failure })
	expect := func(remote, want HybridStamp, wantErr error) {
		t.Helper()
		if got, err := clock.Receive(remote); got != want || !errors.Is(err, wantErr) {
			t.Errorf("receiving %v: %v, %v; want %v, %v", remote, got, err, want, wantErr)
		}
	}
	var none HybridStamp
	expect(HybridStamp{2001, 0}, none, ErrAhead)
	expect(HybridStamp{math.MaxInt64, math.MaxUint32}, none, ErrAhead)
	expect(HybridStamp{math.MinInt64, 5}, HybridStamp{1000, 0}, nil)
	expect(HybridStamp{2000, 4}, HybridStamp{2000, 5}, nil)
	expect(HybridStamp{2000, math.MaxUint32}, HybridStamp{2001, 0}, nil)
	failure = bound.ErrStale
	expect(none, none, bound.ErrStale)
	failure, now = nil, bound.Interval{}
	expect(none, none, ErrInvalid)
	now = bound.Interval{Earliest: time.Unix(0, 10), Latest: time.Unix(0, 20)}
	expect(none, HybridStamp{2001, 1}, nil)
}

func TestConcurrentUseLosesNoEvent(t *testing.T) {
	const workers, rounds = 4, 200
	lamport, vector, matrix := must(NewLamport("a")), must(NewVectorClock("a")), must(NewMatrixClock("a"))
	hybrid := NewHybrid(func() (bound.Interval, error) {
		return bound.Interval{Earliest: time.Unix(1, 0), Latest: time.Unix(2, 0)}, nil
	})
	var group sync.WaitGroup
	for range workers {
		group.Go(func() {
			for range rounds {
				must(lamport.Receive(lamport.Tick()))
				must(vector.Receive(vector.Tick()))
				must(matrix.Receive(matrix.Tick()))
				must(hybrid.Receive(must(hybrid.Tick())))
			}
		})
	}
	group.Wait()
	for _, got := range []uint64{lamport.Now().Time, vector.Now()["a"], matrix.Now()["a"]["a"], uint64(must(hybrid.Tick()).Count)} {
		if got != 2*workers*rounds {
			t.Errorf("%d events of %d", got, 2*workers*rounds)
		}
	}
}
