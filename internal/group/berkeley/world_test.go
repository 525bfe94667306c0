package berkeley_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/engine"
	"github.com/timed/timed/internal/group/berkeley"
	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/ntpwire"
)

const (
	us       = time.Microsecond
	ms       = time.Millisecond
	second   = time.Second
	interval = 16 * second
	ppm      = timebase.PPM
)

func epoch() time.Time { return time.Date(2031, 3, 1, 8, 44, 0, 0, time.UTC) }

// host is a machine with a member, and the engine that serves its time.
type host struct {
	*berkeley.Member
	name   string
	engine *engine.Engine
	// Its oscillator gains rate, and read raw when true time was at. Its wall clock started lead ahead.
	rate    timebase.Rate
	raw     float64
	at      time.Duration
	lead    time.Duration
	wakeups uint32

	dead bool
	// side is its part of a partitioned network, and lag is added to the way back from it.
	side int
	lag  time.Duration
	// site adds farLag to the way from it to a lower one.
	site int
	// blocked receives nothing, though it can send. late is how long it takes to be read, as after a lost request.
	blocked bool
	late    time.Duration
	// deaf loses every correction, and afresh counts those towards a time that was founded apart.
	deaf   bool
	afresh int
	// expecting says that it has sources, which have yet to answer.
	expecting bool
	// utc, if set, is the source that it has of its own, which is wrong by utcError.
	utc      *berkeley.UTC
	utcError time.Duration
}

// world is a LAN: 100 µs each way, queues of 50 µs on average, and one packet in
// a hundred held up by as much as 10 ms. Rates wander by 1e-9 per root second.
type world struct {
	t      *testing.T
	random *rand.Rand
	now    time.Duration
	hosts  []*host
	loss   float64
	// perfect takes all delay out of the network.
	perfect bool
	rounds  int
	last    berkeley.Result
}

func newWorld(t *testing.T, seed uint64, leads ...time.Duration) *world {
	t.Helper()
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 8))}
	for _, lead := range leads {
		w.add(lead, timebase.Rate(2*w.random.Float64()-1)*100*ppm)
	}
	w.gossip()
	return w
}

// settledWorld has n members that have been together for some minutes.
func settledWorld(t *testing.T, seed uint64, n int) *world {
	t.Helper()
	leads := make([]time.Duration, n)
	for i := range leads {
		leads[i] = time.Duration(i) * 2 * second / time.Duration(n)
	}
	w := newWorld(t, seed, leads...)
	w.run(20 * interval)
	w.together()
	return w
}

func (w *world) add(lead time.Duration, rate timebase.Rate) *host {
	h := &host{name: fmt.Sprintf("m%03d", len(w.hosts)), rate: rate, raw: w.random.Float64() * 1e15, at: w.now}
	h.lead = timebase.Instant(h.raw).OffsetTo(epoch().Add(w.now + lead))
	w.hosts = append(w.hosts, h)
	w.start(h)
	return h
}

// start runs a new daemon on h.
func (w *world) start(h *host) {
	settings := config.Default()
	settings.Group.Berkeley = config.Berkeley{On: true, Stratum: 10}
	h.engine = engine.New(settings, engine.Start{Now: h.read(w.now), Random: w.random})
	h.Member = berkeley.New(h.name, berkeley.Settings{Interval: interval, Tolerance: 3 * second, MaxRoundTrip: 100 * ms}, h.read(w.now), w.random)
}

func (h *host) instant(t time.Duration) timebase.Instant {
	return timebase.Instant(h.raw + float64(t-h.at)*float64(1+h.rate))
}

func (h *host) read(t time.Duration) timebase.Reading {
	return timebase.Reading{Instant: h.instant(t), Host: h.instant(t).Time(h.lead), Wakeups: h.wakeups}
}

func (h *host) setRate(t time.Duration, rate timebase.Rate) {
	h.raw, h.at, h.rate = h.raw+float64(t-h.at)*float64(1+h.rate), t, rate
}

func (h *host) moment(t time.Duration) berkeley.Moment {
	now := h.read(t)
	if h.utc == nil {
		own := h.engine.Own(now)
		own.Expecting = h.expecting
		return berkeley.Moment{Reading: now, Own: own}
	}
	line := timebase.Line{Since: now.Instant, Offset: now.Instant.OffsetTo(epoch().Add(t + h.utcError)), Rate: 1/(1+h.rate) - 1}
	return berkeley.Moment{Reading: now, Own: berkeley.Own{Line: line, Sourced: true, UTC: h.utc}}
}

// offset returns the served time minus true time.
func (w *world) offset(h *host) time.Duration {
	return h.engine.Snapshot().Time(h.read(w.now)).Sub(epoch().Add(w.now))
}

func (w *world) claim(h *host) served.Claim { return h.engine.Snapshot().Claim(h.read(w.now)) }

func (w *world) alive() []*host {
	return slices.DeleteFunc(slices.Clone(w.hosts), func(h *host) bool { return h.dead })
}

// gossip tells every member who can be reached.
func (w *world) gossip() {
	for _, h := range w.alive() {
		var names []string
		for _, other := range w.alive() {
			if other.side == h.side {
				names = append(names, other.name)
			}
		}
		h.SetRoster(h.instant(w.now), names)
	}
}

func (w *world) transit() time.Duration {
	delay := 100*us + time.Duration(w.random.ExpFloat64()*float64(50*us))
	if w.perfect {
		return 0
	} else if w.random.IntN(100) == 0 {
		delay += time.Duration(w.random.Int64N(int64(10 * ms)))
	}
	return delay
}

func (w *world) delivers(from, to *host) bool {
	return !to.dead && !to.blocked && from.side == to.side && w.random.Float64() >= w.loss
}

// run calls each check just before every round, when the clocks are furthest apart.
func (w *world) run(length time.Duration, checks ...func()) {
	for end := w.now + length; w.now < end; {
		next, at := (*host)(nil), end
		for _, h := range w.hosts {
			if due := w.now + time.Duration(float64(max(h.Due().Sub(h.instant(w.now)), 0))/float64(1+h.rate)) + us; !h.dead && due < at {
				next, at = h, due
			}
		}
		if w.now = at; next == nil {
			return
		}
		if round, started := next.Tick(next.moment(w.now)); started {
			for _, check := range checks {
				check()
			}
			w.lead(next, round)
		}
	}
}

func (w *world) lead(leader *host, round berkeley.Round) {
	var readings []berkeley.Reading
	length := 50 * ms
	for _, h := range w.hosts {
		if _, polled := slices.BinarySearch(round.Members, h.name); polled {
			if reading, ok := w.poll(leader, h, round.Poll); ok {
				readings, length = append(readings, reading), max(length, h.late+reading.Delay)
			}
		}
	}
	if !w.perfect {
		w.now += length
	}
	result, ok := leader.Finish(leader.moment(w.now), round.Poll, readings)
	if !ok {
		return
	}
	w.rounds, w.last = w.rounds+1, result
	for _, h := range w.hosts {
		h.setRate(w.now, h.rate+timebase.Rate(w.random.NormFloat64()*1e-9*math.Sqrt(interval.Seconds())))
		// Passing on every summary would make a large group slow to simulate.
		if c, sent := result.Corrections[h.name]; sent && !h.deaf && (h == leader || w.delivers(leader, h)) {
			w.correct(h, c)
		} else if !h.dead && !h.blocked && h.side == leader.side {
			h.Hear(h.instant(w.now), result.Summary)
			if d, disputed := h.Dispute(); disputed {
				h.engine.DoubtGroup(h.read(w.now), d)
			}
		}
	}
}

func (w *world) correct(h *host, c berkeley.Correction) berkeley.Fate {
	t, fate := h.Correct(h.moment(w.now), c)
	if t.Afresh {
		h.afresh++
	}
	if fate == berkeley.Applied {
		h.engine.FollowGroup(h.read(w.now), t, ntpwire.ReferenceID{10, 0, 0, 1})
	}
	return fate
}

// poll returns the quickest of four exchanges, as the daemon does.
func (w *world) poll(leader, h *host, poll berkeley.Poll) (best berkeley.Reading, ok bool) {
	var out, back time.Duration
	for range 4 {
		if there, home := w.transit()+leader.lag, w.transit()+h.lag; w.delivers(leader, h) && w.delivers(h, leader) && (!ok || there+home < out+back) {
			out, back, ok = there, home, true
		}
	}
	if !ok && (!leader.blocked || !w.delivers(leader, h)) {
		return best, false
	}
	if h.site > leader.site {
		back += farLag
	} else if h.site < leader.site {
		out += farLag
	}
	sent := w.now + h.late
	answer, line := h.Answer(h.moment(sent+out), poll)
	seen, middle := h.instant(sent+out), leader.instant(sent+(out+back)/2)
	return berkeley.Reading{Name: h.name, Answer: answer, At: middle, Offset: middle.OffsetTo(seen.Time(line.OffsetAt(seen))), Delay: out + back}, ok
}

// followers are the hosts whose engines serve the group's time.
func (w *world) followers() []*host {
	return slices.DeleteFunc(w.alive(), func(h *host) bool { return h.utc != nil })
}

func (w *world) spread(hosts []*host) time.Duration {
	low, high := time.Duration(math.MaxInt64), time.Duration(math.MinInt64)
	for _, h := range hosts {
		low, high = min(low, w.offset(h)), max(high, w.offset(h))
	}
	return high - low
}

// together checks that the clocks are within 1 ms.
func (w *world) together() {
	w.t.Helper()
	if spread := w.spread(w.followers()); spread > ms {
		w.t.Fatalf("at %v the clocks are %v apart; the last round was %+v", w.now, spread, w.last.Summary)
	}
}

func (w *world) wantVerdict(h *host, want berkeley.Verdict) {
	w.t.Helper()
	if !slices.ContainsFunc(w.last.Summary.Entries, func(e berkeley.Entry) bool { return e.Name == h.name && e.Verdict == want }) {
		w.t.Fatalf("at %v %s should be %s: %+v", w.now, h.name, want, w.last.Summary)
	}
}

func (w *world) wantOutcome(want berkeley.Outcome) {
	w.t.Helper()
	if w.last.Summary.Outcome != want || want.Corrects() != (len(w.last.Corrections) > 0) {
		w.t.Fatalf("at %v the outcome should be %s: %+v", w.now, want, w.last)
	}
}

// nextRound runs until one more round has ended.
func (w *world) nextRound() {
	for rounds := w.rounds; w.rounds == rounds; {
		w.run(100 * ms)
	}
}

// steady returns a check that h's clock keeps the course that it is on now.
func (w *world) steady(h *host, within time.Duration) func() {
	start, since := w.offset(h), w.now
	rate := (1+h.engine.Snapshot().Scale.Target.Rate)*(1+h.rate) - 1
	return func() {
		w.t.Helper()
		if moved := w.offset(h) - start - rate.Over(w.now-since); moved.Abs() > within {
			w.t.Fatalf("at %v %s has been moved by %v: %+v", w.now, h.name, moved, w.last.Summary)
		}
	}
}

// neverSteps returns a check that no clock steps from now on.
func (w *world) neverSteps() func() {
	steps := map[*host]uint32{}
	for _, h := range w.hosts {
		steps[h] = h.engine.Snapshot().Steps
	}
	return func() {
		for h, before := range steps {
			if h.engine.Snapshot().Steps != before {
				w.t.Fatalf("at %v %s has stepped", w.now, h.name)
			}
		}
	}
}
