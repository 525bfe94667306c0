package sim

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/leap"
	"github.com/timed/timed/internal/state"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/pkg/ntpwire"
)

const hostPrecision ntpwire.Exponent = -25

// Setup is everything that decides a run.
type Setup struct {
	World World
	Seed  uint64
	// Start is the true time at the start, and Leap a leap second that really happens.
	Start time.Time
	Leap  leap.Event
	// HostLead is how far ahead the host's clock starts, and Frequency how fast
	// its oscillator runs.
	HostLead  time.Duration
	Frequency timebase.Rate

	Config   config.Config
	Saved    state.State
	LeapList *leap.List
	// Resolve stands in for DNS.
	Resolve func(host string) ([]netip.Addr, error)
}

// Standard returns the setup in which worlds are scored: default settings, and a
// host clock that starts 10 ms ahead and 20 ppm fast.
func Standard(world World, seed uint64) Setup {
	setup := Setup{
		World: world, Seed: seed, Config: config.Default(),
		Start:    time.Date(2027, time.March, 1, 0, 0, 0, 0, time.UTC),
		HostLead: 10 * time.Millisecond, Frequency: 20 * timebase.PPM,
	}
	for i := range world.Servers {
		setup.Config.Sources = append(setup.Config.Sources, config.Source{
			Kind: config.Server, Host: ServerAddress(i).Addr().String(), Port: config.DefaultPort, Count: 1,
			MinPoll: world.MinPoll, MaxPoll: world.MaxPoll,
		})
	}
	return setup
}

// stream returns one of the run's independent random sequences, so that a change
// in how the engine polls leaves the oscillator's path as it was.
func (s *Setup) stream(n int) *rand.Rand {
	return rand.New(rand.NewPCG(s.Seed, uint64(n)*0x9e3779b97f4a7c15))
}

// calendar turns the seconds since the start into dates.
type calendar struct {
	start time.Time
	leap  leap.Event
}

func (c *calendar) time(at time.Duration, smeared bool) time.Time {
	if smeared {
		return c.leap.Smeared(c.start.Add(at))
	}
	return c.leap.UTC(c.start.Add(at))
}
