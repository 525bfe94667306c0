package ntpwire

import (
	"bytes"
	"crypto/md5" //nolint:gosec // RFC 5905 names an IPv6 upstream by its MD5; nothing relies on its strength.
	"encoding/hex"
	"net/netip"
)

// ReferenceID names where the sender's time comes from: a kiss code at stratum
// 0, a kind of clock at stratum 1, and the upstream's address above that.
type ReferenceID [4]byte

// ReferenceIDOf returns the ID by which a server names its upstream at addr.
func ReferenceIDOf(addr netip.Addr) ReferenceID {
	if addr = addr.Unmap(); addr.Is4() {
		return addr.As4()
	}
	digest := md5.Sum(addr.AsSlice()) //nolint:gosec // As at the import.
	return ReferenceID(digest[:4])
}

// Text renders id as it is meant at the given stratum. The result is printable
// ASCII whatever the sender put there.
func (id ReferenceID) Text(stratum Stratum) string {
	if stratum > 1 && stratum < StratumUnsynchronised {
		return netip.AddrFrom4(id).String()
	}
	if name, ok := id.name(); ok {
		return name
	}
	return "0x" + hex.EncodeToString(id[:])
}

// name reads id as left-aligned, zero-filled ASCII.
func (id ReferenceID) name() (string, bool) {
	name := bytes.TrimRight(id[:], "\x00")
	for _, c := range name {
		if c < ' ' || c > '~' {
			return "", false
		}
	}
	return string(name), true
}

// KissCode is the message of a kiss-of-death packet.
type KissCode string

// The kiss codes that ask a client to act.
const (
	KissDeny     KissCode = "DENY"
	KissRestrict KissCode = "RSTR"
	KissRate     KissCode = "RATE"
)

// ReferenceID returns the code as it goes on the wire.
func (k KissCode) ReferenceID() (id ReferenceID) {
	copy(id[:], k)
	return id
}

// Kiss returns the header's kiss code, if it carries one. The times in such a
// packet mean nothing.
func (h *Header) Kiss() (KissCode, bool) {
	if h.Stratum != 0 {
		return "", false
	}
	name, ok := h.ReferenceID.name()
	return KissCode(name), ok && name != ""
}
