package ntpwire_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"

	"github.com/timed/timed/pkg/ntpwire"
)

func datagram(flags byte, trailers ...[]byte) []byte {
	header := make([]byte, ntpwire.HeaderSize)
	header[0] = flags
	return slices.Concat(header, slices.Concat(trailers...))
}

// field returns size bytes that claim to be a field of the given length.
func field(claimed uint16, size int) []byte {
	b := make([]byte, size)
	binary.BigEndian.PutUint32(b, 0x7777<<16|uint32(claimed))
	return b
}

func mac(size int) []byte { return ntpwire.AppendMAC(nil, 7, make([]byte, size-4)) }

type framing struct {
	name        string
	datagram    []byte
	fields, mac int
	err         error
}

func framings() []framing {
	return []framing{
		{name: "plain", datagram: datagram(0x23)},
		{name: "version 1 without a mode", datagram: datagram(0x08)},
		{name: "20-byte MAC", datagram: datagram(0x23, mac(20)), mac: 20},
		{name: "24-byte MAC", datagram: datagram(0x23, mac(24)), mac: 24},
		{name: "crypto-NAK", datagram: datagram(0x24, make([]byte, 4)), mac: 4},
		{name: "long MAC in version 3", datagram: datagram(0x1b, mac(36)), mac: 36},
		{name: "one field", datagram: datagram(0x23, field(28, 28)), fields: 1},
		{name: "short field before another", datagram: datagram(0x23, field(16, 16), field(32, 32)), fields: 2},
		{name: "short field before a MAC", datagram: datagram(0x23, field(16, 16), mac(20)), fields: 1, mac: 20},
		{name: "short last field", datagram: datagram(0x23, field(16, 16)), err: ntpwire.ErrFraming},
		{name: "field under 16 bytes", datagram: datagram(0x23, field(8, 8), field(28, 28)), err: ntpwire.ErrFraming},
		{name: "field of no length", datagram: datagram(0x23, field(0, 28)), err: ntpwire.ErrFraming},
		{name: "field past the end", datagram: datagram(0x23, field(32, 28)), err: ntpwire.ErrFraming},
		{name: "unaligned field", datagram: datagram(0x23, field(30, 32)), err: ntpwire.ErrFraming},
		{name: "key ID alone", datagram: datagram(0x23, mac(4)), err: ntpwire.ErrFraming},
		{name: "stray byte", datagram: datagram(0x1b, []byte{0}), err: ntpwire.ErrFraming},
		{name: "empty", err: ntpwire.ErrShort},
		{name: "47 bytes", datagram: datagram(0x23)[:47], err: ntpwire.ErrShort},
		{name: "version 0", datagram: datagram(0x03), err: ntpwire.ErrVersion},
		{name: "version 5", datagram: datagram(0x2b), err: ntpwire.ErrVersion},
		{name: "short mode 6", datagram: datagram(0x16)[:12], err: ntpwire.ErrControl},
		{name: "mode 7", datagram: datagram(0x17), err: ntpwire.ErrControl},
	}
}

func countFields(p *ntpwire.Packet) (n int) {
	for range p.Fields.All() {
		n++
	}
	return n
}

func TestFraming(t *testing.T) {
	for _, c := range framings() {
		var p ntpwire.Packet
		if err := p.Decode(c.datagram); !errors.Is(err, c.err) || countFields(&p) != c.fields || len(p.MAC) != c.mac {
			t.Errorf("%s: %d fields, a MAC of %d, %v; want %d, %d, %v", c.name, countFields(&p), len(p.MAC), err, c.fields, c.mac, c.err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range framings() {
		f.Add(c.datagram)
	}
	f.Fuzz(func(t *testing.T, in []byte) {
		var p ntpwire.Packet
		if p.Decode(in) != nil {
			return
		}
		if out := p.Append(nil); !bytes.Equal(out, in) {
			t.Fatalf("%x came back as %x", in, out)
		}
		end := 0
		for at, field := range p.Fields.All() {
			if at != end {
				t.Fatalf("a field starts at %d, after one that ended at %d", at, end)
			}
			end += 4 + len(field.Value)
		}
		if end != len(p.Fields) {
			t.Fatalf("the fields cover %d bytes of %d", end, len(p.Fields))
		}
	})
}

func TestAppendedFieldIsNeverTakenForAMAC(t *testing.T) {
	for size := range 64 {
		value := bytes.Repeat([]byte{0xab}, size)
		encoded, err := ntpwire.Field{Type: 0x0104, Value: value}.Append(datagram(0x23))
		var p ntpwire.Packet
		if err = errors.Join(err, p.Decode(encoded)); err != nil || len(p.MAC) != 0 || countFields(&p) != 1 {
			t.Fatalf("a value of %d bytes: %d fields, MAC %x, %v", size, countFields(&p), p.MAC, err)
		}
		for _, got := range p.Fields.All() {
			if got.Type != 0x0104 || !bytes.Equal(bytes.TrimRight(got.Value, "\x00"), value) {
				t.Errorf("a value of %d bytes came back as %+v", size, got)
			}
		}
	}
	if _, err := (ntpwire.Field{Value: make([]byte, 65529)}).Append(nil); !errors.Is(err, ntpwire.ErrFieldSize) {
		t.Errorf("an oversized field gave %v", err)
	}
}

func TestPlainPacketAllocatesNothing(t *testing.T) {
	in, out := datagram(0x23), make([]byte, 0, ntpwire.HeaderSize)
	allocations := testing.AllocsPerRun(100, func() {
		var p ntpwire.Packet
		if p.Decode(in) != nil || len(p.Append(out)) != len(in) {
			t.Fatal("the packet did not survive")
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestReferenceIDs(t *testing.T) {
	for address, want := range map[string]ntpwire.ReferenceID{
		"192.0.2.1": {192, 0, 2, 1}, "::ffff:192.0.2.1": {192, 0, 2, 1},
		"2001:db8::1": {0x39, 0xab, 0x9b, 0x37}, "::1": {0xcf, 0x40, 0x4d, 0xc8},
	} {
		if got := ntpwire.ReferenceIDOf(netip.MustParseAddr(address)); got != want {
			t.Errorf("the ID of %s is %x, want %x", address, got, want)
		}
	}
	for want, got := range map[string]string{
		"GPS":        ntpwire.ReferenceID{'G', 'P', 'S'}.Text(1),
		"71.80.83.0": ntpwire.ReferenceID{'G', 'P', 'S'}.Text(2),
		"0x1b5b324a": ntpwire.ReferenceID{0x1b, '[', '2', 'J'}.Text(1),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestKissNeedsStratumZeroAndAName(t *testing.T) {
	for _, c := range []struct {
		header ntpwire.Header
		isKiss bool
	}{
		{ntpwire.Header{ReferenceID: ntpwire.KissRate.ReferenceID()}, true},
		{ntpwire.Header{ReferenceID: ntpwire.KissRate.ReferenceID(), Stratum: 1}, false},
		{ntpwire.Header{}, false},
		{ntpwire.Header{ReferenceID: ntpwire.ReferenceID{192, 0, 2, 1}}, false},
	} {
		if code, ok := c.header.Kiss(); ok != c.isKiss || ok && code != ntpwire.KissRate {
			t.Errorf("%+v gave %q, %v", c.header, code, ok)
		}
	}
}
