package logical

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"
)

const version = 1

// kind follows the version, so that one stamp is never read as another.
type kind byte

const (
	kindLamport kind = 'L'
	kindVector  kind = 'V'
	kindMatrix  kind = 'M'
	kindHybrid  kind = 'H'
)

func (k kind) header() []byte { return []byte{version, byte(k)} }

func appendName(data []byte, name string) []byte {
	return append(append(data, byte(len(name))), name...)
}

// decoder keeps its first error, and gives zeros from then on.
type decoder struct {
	rest []byte
	err  error
}

func decoderOf(data []byte, want kind) *decoder {
	d := &decoder{rest: data}
	if err := checkVersion(d.number(math.MaxUint64)); err != nil {
		d.fail(err)
	}
	if got := kind(d.number(math.MaxUint8)); got != want {
		d.fail(invalid("the stamp is of kind %q, not %q", got, want))
	}
	return d
}

func checkVersion(got uint64) error {
	if got != version {
		return invalid("the encoding has version %d, and only %d is known", got, version)
	}
	return nil
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.rest, d.err = nil, err
	}
}

func (d *decoder) number(limit uint64) uint64 {
	n, size := binary.Uvarint(d.rest)
	switch {
	case size <= 0:
		d.fail(invalid("a number is cut short or overflows"))
	case n > limit:
		d.fail(invalid("%d is above the limit of %d", n, limit))
	default:
		d.rest = d.rest[size:]
		return n
	}
	return 0
}

// nameAfter requires names to ascend, which rules out a repeat.
func (d *decoder) nameAfter(previous string) string {
	if len(d.rest) == 0 || int(d.rest[0]) >= len(d.rest) {
		d.fail(invalid("a name is cut short"))
		return ""
	}
	end := 1 + int(d.rest[0])
	name := string(d.rest[1:end])
	d.rest = d.rest[end:]
	if err := checkName(name); err != nil {
		d.fail(err)
	} else if name <= previous {
		d.fail(invalid("the name %.40q is repeated or out of order", name))
	}
	return name
}

// finish stores value only if all of the data was good.
func finish[T any](d *decoder, into *T, value T) error {
	if len(d.rest) > 0 {
		d.fail(invalid("%d bytes follow the stamp", len(d.rest)))
	}
	if d.err == nil {
		*into = value
	}
	return d.err
}

// MarshalBinary implements encoding.BinaryMarshaler.
func (s LamportStamp) MarshalBinary() ([]byte, error) {
	if err := checkCount(s.Process, s.Time); err != nil {
		return nil, err
	}
	return appendName(binary.AppendUvarint(kindLamport.header(), s.Time), s.Process), nil
}

// UnmarshalBinary implements encoding.BinaryUnmarshaler.
func (s *LamportStamp) UnmarshalBinary(data []byte) error {
	d := decoderOf(data, kindLamport)
	return finish(d, s, LamportStamp{d.number(MaxCount), d.nameAfter("")})
}

// MarshalBinary implements encoding.BinaryMarshaler.
func (s HybridStamp) MarshalBinary() ([]byte, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	return binary.AppendUvarint(binary.AppendUvarint(kindHybrid.header(), uint64(s.UnixNano)), uint64(s.Count)), nil
}

// UnmarshalBinary implements encoding.BinaryUnmarshaler.
func (s *HybridStamp) UnmarshalBinary(data []byte) error {
	d := decoderOf(data, kindHybrid)
	return finish(d, s, HybridStamp{int64(d.number(math.MaxInt64)), uint32(d.number(math.MaxUint32))})
}

func (s HybridStamp) check() error {
	if s.UnixNano < 0 {
		return invalid("%v is before 1970", s.Time())
	}
	return nil
}

// MarshalBinary implements encoding.BinaryMarshaler. Equal vectors give the same bytes.
func (v Vector) MarshalBinary() ([]byte, error) {
	if err := v.check(); err != nil {
		return nil, err
	}
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(v)), func(name string) bool { return v[name] == 0 })
	data := binary.AppendUvarint(kindVector.header(), uint64(len(names)))
	for _, name := range names {
		data = binary.AppendUvarint(appendName(data, name), v[name])
	}
	return data, nil
}

// UnmarshalBinary implements encoding.BinaryUnmarshaler. It replaces v.
func (v *Vector) UnmarshalBinary(data []byte) error {
	d := decoderOf(data, kindVector)
	vector, name := Vector{}, ""
	for left := d.number(MaxProcesses); left > 0 && d.err == nil; left-- {
		name = d.nameAfter(name)
		vector[name] = d.number(MaxCount)
	}
	return finish(d, v, vector)
}

// MarshalBinary implements encoding.BinaryMarshaler. Each name is written once, and
// every process gets a row.
func (m Matrix) MarshalBinary() ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	names := processesOf(m)
	data := binary.AppendUvarint(kindMatrix.header(), uint64(len(names)))
	for _, name := range names {
		data = appendName(data, name)
	}
	for _, owner := range names {
		for _, process := range names {
			data = binary.AppendUvarint(data, m[owner][process])
		}
	}
	return data, nil
}

// UnmarshalBinary implements encoding.BinaryUnmarshaler. It replaces m.
func (m *Matrix) UnmarshalBinary(data []byte) error {
	d := decoderOf(data, kindMatrix)
	var names []string
	name := ""
	for left := d.number(MaxMatrixProcesses); left > 0 && d.err == nil; left-- {
		name = d.nameAfter(name)
		names = append(names, name)
	}
	matrix := Matrix{}
	for _, owner := range names {
		matrix[owner] = Vector{}
		for i := 0; i < len(names) && d.err == nil; i++ {
			if count := d.number(MaxCount); count > 0 {
				matrix[owner][names[i]] = count
			}
		}
	}
	return finish(d, m, matrix)
}
