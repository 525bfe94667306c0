//go:build linux && amd64

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/timed/timed/pkg/bound"
)

const boundFile = "/tmp/root/timed.bound"

// holds reads an interval, and returns an error if true time was outside it.
func (t *truth) holds(clock *bound.Clock) (given bool, untrue error) {
	before := t.now()
	now, err := clock.Now()
	after := t.now()
	if err != nil || after.Before(before) {
		return false, nil //nolint:nilerr // Refusing is never untrue.
	}
	if now.Earliest.After(after) || now.Latest.Before(before) {
		return true, fmt.Errorf("pkg/bound gave %v between %v and %v", now, before, after)
	}
	return true, nil
}

// checkBound is part of every sample, and so sees each step, slew, leap and suspend.
func (m *monitor) checkBound() {
	if m.bound == nil {
		if m.bound, _ = bound.Open(boundFile); m.bound == nil {
			return
		}
	}
	given, untrue := m.truth.holds(m.bound)
	if m.untrue == nil {
		m.untrue = untrue
	}
	if given {
		m.intervals++
		if m.truth.unbroken().Sub(leapMidnight()).Abs() < time.Second {
			m.leapIntervals++
		}
	}
}

// forgetBound is for when true time is about to be moved, with the daemon stopped.
func (m *monitor) forgetBound() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.bound != nil {
		_ = m.bound.Close()
		m.bound = nil
	}
	return os.RemoveAll(boundFile)
}

// keepBound keeps the current record, as a daemon that died now would leave it.
func (g *guest) keepBound() error {
	const path = "/tmp/dead.bound"
	var err error
	// A copy that was made during a write is damaged.
	for range 100 {
		record, readErr := os.ReadFile(boundFile)
		if err = errors.Join(readErr, os.WriteFile(path, record, 0o600)); err != nil { //nolint:gosec // The path is fixed.
			return err
		}
		if g.monitor.dead, err = bound.Open(path); err == nil {
			_, err = g.monitor.dead.Now()
			break
		}
	}
	return err
}

func (g *guest) boundHeld() (string, error) {
	m := g.monitor
	m.mu.Lock()
	defer m.mu.Unlock()
	if now, err := m.dead.Now(); !errors.Is(err, bound.ErrStale) {
		return "", fmt.Errorf("a record from before the suspend gave %v, %w", now, err)
	}
	if m.leapIntervals == 0 {
		return "", errors.New("no interval was given during the leap")
	}
	return fmt.Sprintf("%d intervals, %d of them during the leap", m.intervals, m.leapIntervals), nil
}

// onSpareThread runs do on a thread that is not used again. That must not be the
// main one, whose namespaces /proc/self shows for the whole process.
func onSpareThread(do func()) {
	runtime.LockOSThread()
	if unix.Gettid() == os.Getpid() {
		go onSpareThread(do)
		return
	}
	do()
}

// boundCrossesNamespaces runs a daemon whose monotonic and boot clocks are not this process's.
func (g *guest) boundCrossesNamespaces() (string, error) {
	const dir = "/tmp/shifted"
	daemon := exec.Command("/timed", "--config=/timed.toml", "--state-dir="+dir, "--control="+dir+"/timed.sock")
	// With a user namespace Go avoids vfork, which cannot enter a time namespace.
	root := []syscall.SysProcIDMap{{Size: 1}}
	daemon.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWUSER, UidMappings: root, GidMappings: root}
	started := make(chan error)
	go onSpareThread(func() {
		offsets := fmt.Sprintf("/proc/%d/timens_offsets", unix.Gettid())
		started <- errors.Join(unix.Unshare(unix.CLONE_NEWTIME), os.WriteFile(offsets, []byte("monotonic 500 0\nboottime 70 5000000\n"), 0), daemon.Start())
	})
	if err := <-started; err != nil {
		return "", err
	}
	defer daemon.Process.Kill() //nolint:errcheck // The guest is about to stop.
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(5 * sampleInterval) {
		if clock, err := bound.Open(dir + "/timed.bound"); err == nil {
			given, untrue := g.truth.holds(clock)
			if _ = clock.Close(); given {
				return "true time was inside", untrue
			}
		}
	}
	return "", errors.New("no interval was given")
}
