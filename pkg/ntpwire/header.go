// Package ntpwire turns NTP datagrams of versions 1 to 4 into packets and back
// (RFC 5905, RFC 7822). It checks framing only: whether a packet deserves an
// answer or belief is the caller's decision. Nothing here allocates for a plain
// packet.
package ntpwire

import (
	"encoding/binary"
	"strconv"
)

// HeaderSize is the length in bytes of a packet with no extension field or MAC.
const HeaderSize = 48

// Leap is the leap indicator. A warning refers to the end of the current month.
type Leap uint8

// The leap indicator's values.
const (
	LeapNone Leap = iota
	LeapInsert
	LeapDelete
	LeapUnsynchronised
)

func (l Leap) String() string {
	return nameOf(uint8(l), "none", "insert", "delete", "unsynchronised")
}

// Mode is the sender's role in an exchange.
type Mode uint8

// The modes. Version 1 had no mode field, so its packets may carry ModeReserved.
const (
	ModeReserved Mode = iota
	ModeActive
	ModePassive
	ModeClient
	ModeServer
	ModeBroadcast
	ModeControl
	ModePrivate
)

func (m Mode) String() string {
	return nameOf(uint8(m), "reserved", "active", "passive", "client", "server", "broadcast", "control", "private")
}

func nameOf(value uint8, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return strconv.Itoa(int(value))
}

// Version is the protocol version, 1 to 4.
type Version uint8

// Stratum counts the servers between a clock and its reference, itself included.
type Stratum uint8

// StratumUnsynchronised and anything above it mean that the sender has no time
// to give. On the wire that is usually written as zero.
const StratumUnsynchronised Stratum = 16

// Header is the fixed part of a packet, field for field as on the wire.
type Header struct {
	Leap           Leap
	Version        Version
	Mode           Mode
	Stratum        Stratum
	Poll           Exponent
	Precision      Exponent
	RootDelay      Short
	RootDispersion Short
	ReferenceID    ReferenceID
	Reference      Timestamp
	Origin         Timestamp
	Receive        Timestamp
	Transmit       Timestamp
}

// Append appends the header's HeaderSize bytes to b.
func (h *Header) Append(b []byte) []byte {
	flags := byte(h.Leap)<<6 | byte(h.Version&7)<<3 | byte(h.Mode&7)
	b = append(b, flags, byte(h.Stratum), byte(h.Poll), byte(h.Precision))
	b = binary.BigEndian.AppendUint32(b, uint32(h.RootDelay))
	b = binary.BigEndian.AppendUint32(b, uint32(h.RootDispersion))
	b = append(b, h.ReferenceID[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(h.Reference))
	b = binary.BigEndian.AppendUint64(b, uint64(h.Origin))
	b = binary.BigEndian.AppendUint64(b, uint64(h.Receive))
	return binary.BigEndian.AppendUint64(b, uint64(h.Transmit))
}

// Synchronised reports whether the sender claims to have the time.
func (h *Header) Synchronised() bool {
	return h.Leap != LeapUnsynchronised && h.Stratum != 0 && h.Stratum < StratumUnsynchronised
}

func (h *Header) decodeFlags(flags byte) {
	h.Leap, h.Version, h.Mode = Leap(flags>>6), Version(flags>>3&7), Mode(flags&7)
}

func (h *Header) decodeBody(b *[HeaderSize]byte) {
	h.Stratum, h.Poll, h.Precision = Stratum(b[1]), Exponent(b[2]), Exponent(b[3])
	h.RootDelay = Short(binary.BigEndian.Uint32(b[4:]))
	h.RootDispersion = Short(binary.BigEndian.Uint32(b[8:]))
	h.ReferenceID = ReferenceID(b[12:16])
	h.Reference = Timestamp(binary.BigEndian.Uint64(b[16:]))
	h.Origin = Timestamp(binary.BigEndian.Uint64(b[24:]))
	h.Receive = Timestamp(binary.BigEndian.Uint64(b[32:]))
	h.Transmit = Timestamp(binary.BigEndian.Uint64(b[40:]))
}
