//nolint:gosec // The kernel's structures can only be reached through unsafe pointers.
package udp

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/timed/timed/internal/clock"
	"github.com/timed/timed/internal/timebase"
)

const (
	// Once denseBatch datagrams come together, waking for each one costs more than
	// answering it, so the next batch gets gatherTime to build up. The kernel has
	// stamped the arrivals, so the wait adds nothing to a client's measured delay.
	denseBatch = 3
	gatherTime = 100 * time.Microsecond
	// turn is how long a busy listener keeps its processor from other goroutines.
	// Yielding between batches also spares it from being preempted by the runtime
	// between stamping a reply and sending it.
	turn = 2 * time.Millisecond
)

// message is the kernel's struct mmsghdr.
type message struct {
	unix.Msghdr
	length uint32
}

// slot holds what the kernel reads or writes for one message, the data aside.
type slot struct {
	vector  unix.Iovec
	peer    [unix.SizeofSockaddrInet6]byte
	control controlBuffer
}

// batched is a Listener that moves many datagrams in each system call.
type batched struct {
	fd, bell    int // bell is an eventfd that ends a wait
	address     netip.AddrPort
	interrupted atomic.Bool

	marker    marker
	trail     trail
	latest    mark
	pace      float64 // of the last batch's window
	turnBegan time.Time
	lastBatch int

	// A reply reuses the slot of its request, where the client's address is.
	slots      []slot
	buffers    [][MaxDatagram]byte
	in, out    []message
	used       int // the messages of in that need to be reset
	datagrams  []Datagram
	departures []Departure
}

func newBatched(fd, bell int, address netip.AddrPort, size int, host *clock.Host) *batched {
	b := &batched{
		fd: fd, bell: bell, address: address, marker: newMarker(host),
		slots: make([]slot, size), buffers: make([][MaxDatagram]byte, size),
		in: make([]message, size), out: make([]message, size), used: size,
		datagrams: make([]Datagram, size), departures: make([]Departure, 0, size),
	}
	now := b.marker.mark()
	b.trail = trail{now, now}
	return b
}

func (b *batched) Addr() netip.AddrPort { return b.address }

func (b *batched) Receive() ([]Datagram, error) {
	if err := b.wait(); err != nil {
		return nil, err
	}
	n, err := b.read(0)
	if b.lastBatch = n; n == 0 {
		return nil, err
	}
	now := b.marker.mark()
	var w window
	for i := range n {
		m, s, d := &b.in[i], &b.slots[i], &b.datagrams[i]
		stamp, to := parseControl(s.control.bytes()[:m.Controllen])
		if i == 0 {
			w = b.trail.advance(now, stamp)
		}
		d.Data, d.Truncated = b.buffers[i][:m.length], m.Flags&unix.MSG_TRUNC != 0
		d.From, d.Arrival, d.to, d.slot = s.peerAddress(m.Namelen), now.Reading, to, i
		if at, ok := w.instant(stamp); ok {
			d.Arrival.Instant, d.Arrival.Host = at, time.Unix(0, stamp)
		}
	}
	b.latest, b.pace = now, w.pace
	return b.datagrams[:n], nil
}

func (b *batched) Now() timebase.Reading {
	if reading, ok := b.marker.carry(b.latest, b.pace, time.Now()); ok {
		return reading
	}
	b.latest = b.marker.mark()
	return b.latest.Reading
}

// wait returns when the socket is worth reading, judging by the last batch.
func (b *batched) wait() error {
	if b.lastBatch >= denseBatch && time.Since(b.turnBegan) > turn {
		runtime.Gosched()
		b.turnBegan = time.Now()
	}
	switch {
	case b.interrupted.Load():
		return net.ErrClosed
	case b.lastBatch < denseBatch:
		events := [...]unix.PollFd{{Fd: int32(b.fd), Events: unix.POLLIN}, {Fd: int32(b.bell), Events: unix.POLLIN}}
		if _, err := unix.Ppoll(events[:], nil, nil); err != nil && !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("ppoll", err)
		}
	case b.lastBatch < len(b.in):
		// Told of so short a sleep, the runtime would spend more on handing the
		// processor over than the sleep saves.
		pause := unix.NsecToTimespec(int64(gatherTime))
		_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&pause)), 0, 0)
	}
	return nil
}

// read takes what is waiting in the queue that flags name.
func (b *batched) read(flags uintptr) (int, error) {
	for i := range b.used {
		b.in[i].describe(&b.slots[i], b.buffers[i][:], b.slots[i].control.bytes())
		b.in[i].Namelen = unix.SizeofSockaddrInet6
	}
	n, errno := b.transfer(unix.SYS_RECVMMSG, b.in, flags)
	if b.used = n; errno != 0 && errno != unix.EAGAIN && errno != unix.EINTR {
		return 0, errno
	}
	return n, nil
}

func (b *batched) Send(replies []Reply) (int, error) {
	for i := range replies {
		reply := &replies[i]
		s := &b.slots[reply.To.slot]
		control := s.control.bytes()[:0]
		if source := reply.To.replySource(); source.address.IsValid() {
			control = appendSource(control, source)
		}
		if reply.Stamp {
			control = appendStampRequest(control)
		}
		b.out[i].describe(s, reply.Data, control)
		b.out[i].Namelen = b.in[reply.To.slot].Namelen
	}
	n, errno := b.transfer(unix.SYS_SENDMMSG, b.out[:len(replies)], 0)
	if errno != 0 {
		return 0, errno
	}
	return n, nil
}

// transfer never blocks, so the runtime need not hear of it.
func (b *batched) transfer(call uintptr, messages []message, flags uintptr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(b.fd),
		uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), flags|unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

// Departures has the kernel return each frame with its stamp. Its counter of
// sends would be cheaper, but loses its place when a send fails.
func (b *batched) Departures() []Departure {
	b.departures = b.departures[:0]
	n, _ := b.read(unix.MSG_ERRQUEUE)
	if n == 0 {
		return nil
	}
	now := b.marker.mark()
	w := between(b.trail.earlier, now)
	for i := range n {
		m := &b.in[i]
		stamp, _ := parseControl(b.slots[i].control.bytes()[:m.Controllen])
		if at, ok := w.instant(stamp); ok && m.Flags&unix.MSG_TRUNC == 0 {
			left := timebase.Reading{Instant: at, Host: time.Unix(0, stamp), Wakeups: now.Wakeups}
			b.departures = append(b.departures, Departure{b.buffers[i][:m.length], left})
		}
	}
	return b.departures
}

func (b *batched) Overflows() uint32 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(b.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info[unix.SK_MEMINFO_DROPS]
}

func (b *batched) Interrupt() {
	b.interrupted.Store(true)
	_, _ = unix.Write(b.bell, binary.NativeEndian.AppendUint64(nil, 1))
}

func (b *batched) Close() error { return errors.Join(unix.Close(b.fd), unix.Close(b.bell)) }

func (m *message) describe(s *slot, data, control []byte) {
	s.vector.Base = unsafe.SliceData(data)
	s.vector.SetLen(len(data))
	m.Name, m.Iov, m.Iovlen, m.Control = &s.peer[0], &s.vector, 1, unsafe.SliceData(control)
	m.SetControllen(len(control))
}

func (s *slot) peerAddress(length uint32) netip.AddrPort {
	port := binary.BigEndian.Uint16(s.peer[2:])
	if length == unix.SizeofSockaddrInet4 {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(s.peer[4:])), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(s.peer[8:])), port)
}
