//go:build linux && amd64

package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// survivesASuspend puts the guest to sleep until the host wakes it. The oscillator stands
// still and the system clock does not, which a careless daemon would take for an outside step.
func (g *guest) survivesASuspend() (string, error) {
	if err := g.keepBound(); err != nil {
		return "", err
	}
	slept, err := g.suspend()
	if err != nil {
		return "", err
	}
	if slept < 2*time.Second {
		return "", fmt.Errorf("the guest slept for only %v", slept)
	}
	// The kernel may wake with its old claim, and the daemon has no news of the time
	// until the upstream speaks again.
	if _, err := g.await("the claim to be withdrawn", func(o observation) bool { return !o.synchronised() }); err != nil {
		return "", err
	}
	onWaking := g.monitor.take()
	time.Sleep(2 * time.Second)
	later := g.monitor.take()
	if later.claims > 0 {
		return "", errors.New("the kernel was called synchronised with no measurement since the sleep")
	}
	if err := errors.Join(onWaking.wantJumps(0), later.wantJumps(0)); err != nil {
		return "", err
	}
	g.truth.silent.Store(false)
	o, err := g.awaitRightTime()
	return fmt.Sprintf("slept %v; %v", slept, o), errors.Join(err, g.daemon.stop())
}

func (g *guest) suspend() (slept time.Duration, err error) {
	g.truth.silent.Store(true)
	g.monitor.mu.Lock()
	defer g.monitor.mu.Unlock()
	if err := os.WriteFile("/sys/power/state", []byte("mem"), 0); err != nil {
		return 0, err
	}
	for {
		before, boot, after := gettime(unix.CLOCK_MONOTONIC), gettime(unix.CLOCK_BOOTTIME), gettime(unix.CLOCK_MONOTONIC)
		if after-before < sharp/4 {
			g.truth.origin.Add(int64(boot - before))
			return boot - before, nil
		}
	}
}
