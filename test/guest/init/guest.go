//go:build linux && amd64

package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// patience is how long anything may take. Only a failing check waits that long.
	patience = time.Minute
	// near is the offset that counts as right.
	near = 500 * time.Microsecond
	// bootPPM is the wrong frequency that the kernel starts with.
	bootPPM = -200
)

// guest is the machine under test.
type guest struct {
	truth   *truth
	monitor *monitor
	daemon  *daemon
}

func newGuest() (*guest, error) {
	g := &guest{truth: &truth{}}
	g.truth.set(leapMidnight().AddDate(0, -3, 0))
	if _, err := unix.Adjtimex(&unix.Timex{Modes: unix.ADJ_FREQUENCY, Freq: bootPPM << 16}); err != nil {
		return nil, err
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(upstreamAddress)))
	if err != nil {
		return nil, err
	}
	go g.truth.serve(conn)
	g.monitor = &monitor{truth: g.truth, last: g.truth.observe()}
	go g.monitor.run()
	return g, writeConfiguration()
}

func (g *guest) start() (err error) {
	g.daemon, err = startDaemon("root", nil)
	return err
}

// await returns the first observation for which done is true.
func (g *guest) await(what string, done func(observation) bool) (observation, error) {
	deadline := time.After(patience)
	for {
		o := g.monitor.sample()
		if done(o) {
			return o, nil
		}
		select {
		case <-deadline:
			return o, errors.New("gave up waiting for " + what)
		case <-g.daemon.exited:
			return o, errors.New("timed ended while waiting for " + what)
		case <-time.After(sampleInterval):
		}
	}
}

func (g *guest) awaitRightTime() (observation, error) {
	return g.await("the right time", func(o observation) bool { return o.synchronised() && o.offset.Abs() < near })
}

// step moves the clock as another program would.
func (g *guest) step(by time.Duration) error {
	return g.monitor.unseen(by, func() error {
		_, err := unix.Adjtimex(&unix.Timex{Modes: unix.ADJ_SETOFFSET, Time: unix.NsecToTimeval(by.Nanoseconds())})
		return err
	})
}

// wantJumps checks that the clock jumped as listed, give or take slack, and at no
// other time.
func (h history) wantJumps(slack time.Duration, want ...time.Duration) error {
	same := func(a, b time.Duration) bool { return (a - b).Abs() <= slack }
	if !slices.EqualFunc(h.jumps, want, same) {
		return fmt.Errorf("the clock jumped by %v, want %v", h.jumps, want)
	}
	return nil
}
