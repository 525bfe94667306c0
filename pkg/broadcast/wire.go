package broadcast

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/timed/timed/pkg/logical"
)

const version = 1

// packet is what one member tells another. On the wire, numbers are varints, and a
// vector is a number for each member in order of name:
//
//	version, length and name of the sender, 8 bytes of fingerprint
//	runs, received, each row of delivered
//	to the end, for each message: its sender's place in the order, its number,
//	its Lamport time or its causes, the length and bytes of its payload
type packet struct {
	from      string
	runs      map[string]uint64
	received  logical.Vector
	delivered logical.Matrix
	entries   []entry
}

// codec reads and writes the packets of one group.
type codec struct {
	order       ordering
	fingerprint [8]byte
	names       []string
}

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

func (c *codec) appendVector(data []byte, v map[string]uint64) []byte {
	for _, name := range c.names {
		data = binary.AppendUvarint(data, v[name])
	}
	return data
}

func (c *codec) encodeHeader(p packet) []byte {
	data := append(binary.AppendUvarint([]byte{version}, uint64(len(p.from))), p.from...)
	data = append(data, c.fingerprint[:]...)
	data = c.appendVector(c.appendVector(data, p.runs), p.received)
	for _, name := range c.names {
		data = c.appendVector(data, p.delivered[name])
	}
	return slices.Clip(data)
}

func (c *codec) appendEntry(data []byte, e entry) []byte {
	data = binary.AppendUvarint(data, uint64(slices.Index(c.names, e.From)))
	data = binary.AppendUvarint(data, e.Number)
	if c.order == totalOrder {
		data = binary.AppendUvarint(data, e.time)
	} else {
		data = c.appendVector(data, e.causes)
	}
	return append(binary.AppendUvarint(data, uint64(len(e.Payload))), e.Payload...)
}

// pack spreads entries over as few packets as will hold them, and at least one.
func (c *codec) pack(header []byte, entries []entry) (packets [][]byte) {
	data := header
	for _, e := range entries {
		longer := c.appendEntry(data, e)
		if len(longer) > MaxPacket {
			packets, longer = append(packets, data), c.appendEntry(header, e)
		}
		data = longer
	}
	return append(packets, data)
}

// reader gives zeros once it has met something bad.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) upTo(limit uint64) uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 || n > limit {
		*r = reader{bad: true}
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

func (r *reader) take(size uint64) (taken []byte) {
	if size > uint64(len(r.rest)) {
		*r = reader{bad: true}
		return nil
	}
	taken, r.rest = r.rest[:size], r.rest[size:]
	return taken
}

func (c *codec) readVector(r *reader, limit uint64) logical.Vector {
	v := logical.Vector{}
	for _, name := range c.names {
		if count := r.upTo(limit); count > 0 {
			v[name] = count
		}
	}
	return v
}

func (c *codec) decode(data []byte) (packet, error) {
	if len(data) == 0 || len(data) > MaxPacket {
		return packet{}, malformed("it has %d bytes, not 1 to %d", len(data), MaxPacket)
	}
	if data[0] != version {
		return packet{}, malformed("it has version %d, and only %d is known", data[0], version)
	}
	r := &reader{rest: data[1:]}
	p := packet{from: string(r.take(r.upTo(logical.MaxName))), delivered: logical.Matrix{}}
	switch fingerprint := r.take(uint64(len(c.fingerprint))); {
	case r.bad:
		return packet{}, malformed("it is cut short")
	case !slices.Contains(c.names, p.from):
		return packet{}, fmt.Errorf("%w: %q is not a member", ErrStranger, p.from)
	case !bytes.Equal(fingerprint, c.fingerprint[:]):
		return packet{}, fmt.Errorf("%w: %q has other members, or another group name, window or kind of order", ErrStranger, p.from)
	}
	p.runs, p.received = c.readVector(r, math.MaxUint64), c.readVector(r, logical.MaxCount)
	for _, name := range c.names {
		p.delivered[name] = c.readVector(r, logical.MaxCount)
	}
	for len(r.rest) > 0 {
		e := entry{Message: Message{From: c.names[r.upTo(uint64(len(c.names)-1))], Number: r.upTo(logical.MaxCount)}}
		if c.order == totalOrder {
			e.time = r.upTo(logical.MaxCount)
		} else {
			e.causes = c.readVector(r, logical.MaxCount)
		}
		e.Payload = r.take(r.upTo(MaxPayload))
		p.entries = append(p.entries, e)
	}
	if r.bad {
		return packet{}, malformed("that from %q is cut short, or has a number past its limit", p.from)
	}
	return p, nil
}
