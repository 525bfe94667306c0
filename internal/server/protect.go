package server

import (
	"slices"

	"github.com/timed/timed/internal/keys"
	"github.com/timed/timed/internal/nts"
	"github.com/timed/timed/internal/udp"
	"github.com/timed/timed/pkg/ntpwire"
)

// protection is what an authenticated answer needs besides its header.
type protection struct {
	// key signs the reply to a request that bore mac. Without it, the reply is NTS.
	key *keys.Key
	mac ntpwire.MAC

	nts     nts.Reply
	refused bool // the reply is a NAK
	encoded [udp.MaxDatagram]byte
}

// authenticate returns the protection for the next answer, which is nil if the
// request asks for none, or says why the request gets no answer.
func (w *worker) authenticate(d *udp.Datagram, request *ntpwire.Packet) (*protection, event) {
	switch {
	case w.responder != nil && nts.Present(request):
		p := w.nextProtection()
		verdict := w.responder.Prepare(&p.nts, request)
		if verdict == nts.Invalid {
			return nil, dropMalformedNTS
		}
		p.key, p.refused = nil, verdict == nts.NAK
		return p, noDrop
	case len(request.MAC) == 0:
		return nil, noDrop
	}
	if key := w.keys.Verify(request, d.From.Addr()); key != nil {
		p := w.nextProtection()
		p.key, p.mac, p.refused = key, request.MAC, false
		return p, noDrop
	}
	if isWindowsDomain(request.MAC) {
		return nil, dropWindowsDomain
	}
	if _, known := slices.BinarySearch(w.keyIDs, request.MAC.KeyID()); known {
		return nil, dropBadMAC
	}
	return nil, dropUnknownKey
}

// nextProtection allocates on first use, so that a plain server holds none.
func (w *worker) nextProtection() *protection {
	slot := &w.protections[len(w.answers)]
	if *slot == nil {
		*slot = new(protection)
	}
	return *slot
}

// seal returns the whole reply, given its finished header.
func (p *protection) seal(header []byte) []byte {
	packet := append(p.encoded[:0], header...)
	if p.key != nil {
		return p.key.SignReply(packet, p.mac)
	}
	return p.nts.Seal(packet)
}

func (p *protection) method() event {
	if p.key != nil {
		return sentWithKey
	}
	return sentWithNTS
}
