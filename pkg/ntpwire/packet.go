package ntpwire

import (
	"encoding/binary"
	"errors"
)

// The reasons for which Decode refuses a datagram.
var (
	ErrShort   = errors.New("shorter than an NTP header")
	ErrVersion = errors.New("not NTP version 1 to 4")
	ErrControl = errors.New("a mode 6 or 7 management message, not a time packet")
	ErrFraming = errors.New("the bytes after the header are neither extension fields nor a MAC")
)

const (
	keyIDSize = 4
	// In version 4 only its length tells a MAC from a field (RFC 7822).
	shortMACSize     = keyIDSize + 16
	longMACSize      = keyIDSize + 20
	minLastFieldSize = 28
)

// Packet is a whole NTP datagram.
type Packet struct {
	Header
	Fields Fields
	MAC    MAC
}

// KeyID identifies a shared key.
type KeyID uint32

// MAC is the message authentication code that ends a packet: a key ID and then
// a digest over everything before it. It is empty when the packet has none.
type MAC []byte

// AppendMAC ends the encoded packet b with a MAC.
func AppendMAC(b []byte, key KeyID, digest []byte) []byte {
	return append(binary.BigEndian.AppendUint32(b, uint32(key)), digest...)
}

// KeyID returns the ID of the key that made the digest, or zero without one.
func (m MAC) KeyID() KeyID {
	if len(m) < keyIDSize {
		return 0
	}
	return KeyID(binary.BigEndian.Uint32(m))
}

// Digest returns the bytes after the key ID.
func (m MAC) Digest() []byte { return m[min(len(m), keyIDSize):] }

// IsNAK reports whether m is a crypto-NAK, by which a server says that it could
// not authenticate a request.
func (m MAC) IsNAK() bool { return len(m) == keyIDSize && m.KeyID() == 0 }

// Decode reads datagram into p. Fields and MAC point into datagram afterwards.
// With ErrControl, p holds the version and mode; with ErrFraming, the header.
func (p *Packet) Decode(datagram []byte) error {
	*p = Packet{}
	if len(datagram) == 0 {
		return ErrShort
	}
	p.decodeFlags(datagram[0])
	switch {
	case p.Version < 1 || p.Version > 4:
		return ErrVersion
	case p.Mode >= ModeControl:
		return ErrControl
	case len(datagram) < HeaderSize:
		return ErrShort
	}
	p.decodeBody((*[HeaderSize]byte)(datagram))
	if len(datagram) == HeaderSize {
		return nil
	}
	return p.decodeTrailer(datagram[HeaderSize:])
}

func (p *Packet) decodeTrailer(trailer []byte) error {
	if len(trailer)%4 != 0 {
		return ErrFraming
	}
	if p.Version < 4 || MAC(trailer).IsNAK() {
		p.MAC = trailer
		return nil
	}
	rest := trailer
	for len(rest) >= minLastFieldSize {
		_, after, ok := cutField(rest)
		if !ok || len(rest)-len(after) < minFieldSize {
			return ErrFraming
		}
		rest = after
	}
	if len(rest) != 0 && len(rest) != shortMACSize && len(rest) != longMACSize {
		return ErrFraming
	}
	p.Fields, p.MAC = trailer[:len(trailer)-len(rest)], rest
	return nil
}

// Append appends the whole packet to b.
func (p *Packet) Append(b []byte) []byte {
	return append(append(p.Header.Append(b), p.Fields...), p.MAC...)
}
