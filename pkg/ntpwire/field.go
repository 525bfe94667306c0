package ntpwire

import (
	"encoding/binary"
	"errors"
	"iter"
)

const (
	fieldHeaderSize = 4
	minFieldSize    = 16
	maxFieldSize    = 65532
)

// ErrFieldSize means that a value does not fit an extension field.
var ErrFieldSize = errors.New("an extension field holds at most 65528 bytes")

// FieldType identifies a kind of extension field.
type FieldType uint16

// Field is one extension field. A decoded Value includes its padding, which the
// wire format cannot tell from data.
type Field struct {
	Type  FieldType
	Value []byte
}

// Append appends the field to b, padded to a multiple of four bytes and to 28
// in all, the least that cannot be mistaken for a MAC.
func (f Field) Append(b []byte) ([]byte, error) {
	size := max((fieldHeaderSize+len(f.Value)+3)&^3, minLastFieldSize)
	if size > maxFieldSize {
		return b, ErrFieldSize
	}
	b = binary.BigEndian.AppendUint16(b, uint16(f.Type))
	b = binary.BigEndian.AppendUint16(b, uint16(size))
	b = append(b, f.Value...)
	var padding [minLastFieldSize]byte
	return append(b, padding[:size-fieldHeaderSize-len(f.Value)]...), nil
}

// Fields is a run of encoded extension fields.
type Fields []byte

// All yields each field with its position in f, and stops at one that is badly
// framed. The Fields of a decoded Packet are always well framed.
func (f Fields) All() iter.Seq2[int, Field] {
	return func(yield func(int, Field) bool) {
		for rest := []byte(f); len(rest) > 0; {
			field, after, ok := cutField(rest)
			if !ok || !yield(len(f)-len(rest), field) {
				return
			}
			rest = after
		}
	}
}

func cutField(b []byte) (field Field, rest []byte, ok bool) {
	if len(b) < fieldHeaderSize {
		return Field{}, nil, false
	}
	size := int(binary.BigEndian.Uint16(b[2:]))
	if size < fieldHeaderSize || size%4 != 0 || size > len(b) {
		return Field{}, nil, false
	}
	return Field{FieldType(binary.BigEndian.Uint16(b)), b[fieldHeaderSize:size]}, b[size:], true
}
