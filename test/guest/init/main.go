//go:build linux && amd64

// Init is the first process of the test guest. It plays the upstream server, runs
// timed on the guest's clock, and reports on the console. It sets the clock, so it
// refuses to run anywhere else.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// guestWord is on the kernel's command line, which hands words that it does not
// know to init. A container's first process has the same id, but not that.
const guestWord = "timed_test_guest"

func main() {
	if os.Getpid() != 1 || !slices.Contains(os.Args, guestWord) {
		fmt.Fprintln(os.Stderr, "this program sets the clock, and runs only in the guest of go test ./test/guest")
		os.Exit(2)
	}
	if err := boot(); err != nil {
		fmt.Println("FAIL boot:", err)
		os.Exit(1)
	}
	if runChecks() {
		fmt.Println("ALL CHECKS PASSED")
	}
	_ = unix.IoctlSetInt(unix.Stdout, unix.TCSBRK, 1) // Waits for the console to drain.
	_ = unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART)
}

func boot() error {
	for dir, kind := range map[string]string{"/proc": "proc", "/sys": "sysfs", "/dev": "devtmpfs", "/tmp": "tmpfs"} {
		if err := errors.Join(os.MkdirAll(dir, 0o750), unix.Mount(kind, dir, kind, 0, "")); err != nil {
			return fmt.Errorf("mount %s: %w", dir, err)
		}
	}
	commandLine, err := os.ReadFile("/proc/cmdline")
	if err != nil || !slices.Contains(strings.Fields(string(commandLine)), guestWord) {
		return errors.Join(errors.New("this kernel was not booted as the test guest"), err)
	}
	return raiseLoopback()
}

func raiseLoopback() error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket) //nolint:errcheck // Nothing was written.
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request)
}

// runChecks stops at the first failure, as each check starts where the last ended.
func runChecks() (passed bool) {
	g, err := newGuest()
	if err != nil {
		fmt.Println("FAIL set-up:", err)
		return false
	}
	for _, check := range g.checks() {
		start := gettime(unix.CLOCK_MONOTONIC_RAW)
		finding, err := check.run()
		if err = errors.Join(err, g.monitor.violation()); err != nil {
			fmt.Printf("FAIL %s: %v\nthe kernel: %v\n", check.name, err, g.truth.observe())
			if g.daemon != nil {
				fmt.Printf("timed wrote:\n%s\n", g.daemon.log())
			}
			return false
		}
		fmt.Printf("PASS %s: %s (%.1f s)\n", check.name, finding, (gettime(unix.CLOCK_MONOTONIC_RAW) - start).Seconds())
	}
	return true
}
