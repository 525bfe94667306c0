// Package sim runs the daemon's engine in a simulated world. The engine learns
// of that world only through encoded packets and readings of its oscillator.
package sim

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/timed/timed/internal/engine"
	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/internal/source"
	"github.com/timed/timed/internal/timebase"
)

// Simulation is one run. Its times are true time since the start.
type Simulation struct {
	Engine  *engine.Engine
	Servers []*Server
	// Notices holds all that the engine has logged.
	Notices []engine.Notice
	Host    *Host

	setup      Setup
	calendar   calendar
	oscillator oscillator
	now        time.Duration
	wakeAt     timebase.Instant
	inFlight   []delivery // by arrival
}

type delivery struct {
	at    time.Duration
	reply engine.Reply
}

// Host is a wall clock that only the test moves.
type Host struct {
	// Offset is the clock minus the oscillator.
	Offset  time.Duration
	Wakeups uint32
}

// Read returns the clocks when the oscillator reads i.
func (h *Host) Read(i timebase.Instant) timebase.Reading {
	return timebase.Reading{Instant: i, Host: i.Time(h.Offset), Wakeups: h.Wakeups}
}

// ClientAddress returns the simulated daemon's own address.
func ClientAddress() netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, 1}) }

// New returns a simulation at its start.
func New(setup Setup) *Simulation {
	s := &Simulation{setup: setup, calendar: calendar{setup.Start, setup.Leap}}
	s.oscillator = oscillator{world: &s.setup.World, random: setup.stream(0), walk: setup.Frequency, rate: setup.Frequency}
	for i, path := range setup.World.Servers {
		s.Servers = append(s.Servers, &Server{Path: path, Address: ServerAddress(i), random: setup.stream(i + 2)})
	}
	s.Host = &Host{Offset: s.oscillator.read(0).OffsetTo(setup.Start.Add(setup.HostLead))}
	s.Engine = engine.New(setup.Config, engine.Start{Now: s.Read(), Precision: hostPrecision, Random: setup.stream(1), Saved: setup.Saved})
	s.Engine.SetLeapList(setup.LeapList)
	return s
}

// Now returns the true time since the start.
func (s *Simulation) Now() time.Duration { return s.now }

// Read returns the machine's clocks.
func (s *Simulation) Read() timebase.Reading { return s.Host.Read(s.oscillator.read(s.now)) }

// Truth returns UTC, or what a smearing server makes of it.
func (s *Simulation) Truth(smeared bool) time.Time { return s.calendar.time(s.now, smeared) }

// Moment is the served time as a client would see it.
type Moment struct {
	At   time.Duration
	Time time.Time
	// Error is Time minus true time, smeared if the daemon says that it smears.
	Error time.Duration
	served.Claim
}

// Claimed reports whether the daemon vouches for the time.
func (m *Moment) Claimed() bool { return m.State == served.Synced || m.State == served.Holdover }

// Violation reports whether it does so although true time lies outside its bound.
func (m *Moment) Violation() bool { return m.Claimed() && m.Error.Abs() > m.Bound }

// Moment returns the served time now.
func (s *Simulation) Moment() Moment {
	snapshot, now := s.Engine.Snapshot(), s.Read()
	m := Moment{At: s.now, Time: snapshot.Time(now), Claim: snapshot.Claim(now)}
	m.Error = m.Time.Sub(s.Truth(snapshot.Smear))
	return m
}

// Run lets whole seconds pass, calling each, if not nil, after every one.
func (s *Simulation) Run(length time.Duration, each func(Moment)) {
	for range length / time.Second {
		s.runUntil(s.oscillator.second + time.Second)
		s.oscillator.nextSecond()
		if each != nil {
			each(s.Moment())
		}
	}
}

// Pause lets whole seconds pass while the machine and its oscillator stand still.
func (s *Simulation) Pause(length time.Duration) {
	length = length.Truncate(time.Second)
	s.now, s.oscillator.second = s.now+length, s.oscillator.second+length
	s.oscillator.gained -= length.Seconds()
	s.inFlight = nil
}

// ChangeFrequency makes the oscillator run faster from the next second on.
func (s *Simulation) ChangeFrequency(by timebase.Rate) { s.oscillator.walk += by }

// Wake gives the engine a Tick now, as the daemon does when the host's clock is set.
func (s *Simulation) Wake() { s.act(s.Engine.Tick(s.Read())) }

func (s *Simulation) runUntil(end time.Duration) {
	for {
		wake := max(s.oscillator.when(s.wakeAt), s.now)
		switch {
		case len(s.inFlight) > 0 && s.inFlight[0].at <= min(wake, end):
			s.deliver()
		case wake < end:
			s.now = wake
			s.Wake()
		default:
			s.now = end
			return
		}
	}
}

func (s *Simulation) deliver() {
	next := s.inFlight[0]
	s.now, s.inFlight = next.at, slices.Delete(s.inFlight, 0, 1)
	now := s.Read()
	next.reply.At = now.Instant
	actions, _ := s.Engine.Receive(now, next.reply)
	s.act(actions)
}

func (s *Simulation) act(actions engine.Actions) {
	s.Notices = append(s.Notices, actions.Notices...)
	s.wakeAt = actions.WakeAt
	for _, request := range actions.Requests {
		s.send(request)
	}
	for _, lookup := range actions.Lookups {
		addresses, err := s.setup.Resolve(lookup.Host)
		s.act(s.Engine.Resolved(s.Read(), lookup, addresses, err))
	}
}

func (s *Simulation) send(request engine.Request) {
	i := slices.IndexFunc(s.Servers, func(server *Server) bool { return server.Address == request.To })
	if i < 0 {
		return
	}
	datagram, arrivals := s.Servers[i].answer(request.Datagram, s.now, &s.calendar)
	reply := engine.Reply{
		Source: request.Source, Local: ClientAddress(),
		Arrival: source.Arrival{Datagram: datagram, Sent: s.oscillator.read(s.now)},
	}
	for _, at := range arrivals {
		place, _ := slices.BinarySearchFunc(s.inFlight, at, func(d delivery, at time.Duration) int { return cmp.Compare(d.at, at) })
		s.inFlight = slices.Insert(s.inFlight, place, delivery{at, reply})
	}
}
