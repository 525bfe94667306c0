package bound

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

func thisMachine() (m machine, err error) {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err == nil {
		_, err = fmt.Sscanf(strings.ReplaceAll(string(id), "-", ""), "%16x%16x", &m.boot[0], &m.boot[1])
	}
	if err == nil {
		m.monotonicOffset, m.boottimeOffset, err = namespaceOffsets()
	}
	if err != nil {
		// Not wrapped: a caller would take a missing /proc for a missing bound file.
		return machine{}, errors.New("cannot identify this machine's clocks from /proc: " + err.Error())
	}
	m.vdso = findVDSO()
	for range maxTries {
		m.origin, m.atOrigin = time.Now(), m.kernelClock(unix.CLOCK_MONOTONIC)
		if time.Since(m.origin) <= sharp {
			return m, nil
		}
	}
	return machine{}, errors.New("this machine's clocks take too long to read")
}

func namespaceOffsets() (monotonic, boottime time.Duration, err error) {
	text, err := os.ReadFile("/proc/self/timens_offsets")
	if errors.Is(err, fs.ErrNotExist) {
		return 0, 0, nil // The kernel has no time namespaces.
	} else if err != nil {
		return 0, 0, err
	}
	// The file describes the namespace of this process's children.
	own, _ := os.Readlink("/proc/self/ns/time")
	if children, _ := os.Readlink("/proc/self/ns/time_for_children"); own != children {
		return 0, 0, errors.New("this process has made a time namespace that it is not in")
	}
	var name string
	var seconds, nanoseconds [2]int64
	_, err = fmt.Sscan(string(text), &name, &seconds[0], &nanoseconds[0], &name, &seconds[1], &nanoseconds[1])
	return time.Duration(seconds[0]*1e9 + nanoseconds[0]), time.Duration(seconds[1]*1e9 + nanoseconds[1]), err
}

func (m *machine) raw() time.Duration      { return m.kernelClock(unix.CLOCK_MONOTONIC_RAW) }
func (m *machine) boottime() time.Duration { return m.kernelClock(unix.CLOCK_BOOTTIME) }

// kernelClock skips the scheduler: for these clocks the call neither blocks nor fails.
func (m *machine) kernelClock(id uintptr) time.Duration {
	var reading unix.Timespec
	if m.vdso != 0 {
		callVDSO(m.vdso, id, &reading)
	} else {
		_, _ = unix.RawSyscallNoError(unix.SYS_CLOCK_GETTIME, id, uintptr(unsafe.Pointer(&reading)), 0) //nolint:gosec // The kernel writes the reading.
	}
	return time.Duration(reading.Nano())
}

func mapFile(path string) (*mapping, error) {
	// The program may change directory later.
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	// Opening a named pipe would otherwise wait for a writer.
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	identity, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !identity.Mode().IsRegular() {
		return nil, fmt.Errorf("%s: %w", path, errMagic)
	}
	memory, err := unix.Mmap(int(file.Fd()), 0, int(unsafe.Sizeof(layout{})), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return nil, &fs.PathError{Op: "map", Path: path, Err: err}
	}
	m := &mapping{layout: (*layout)(unsafe.Pointer(&memory[0])), path: path, identity: identity} //nolint:gosec // The memory is aligned, and of that size.
	runtime.AddCleanup(m, func(memory []byte) { _ = unix.Munmap(memory) }, memory)
	return m, nil
}
