// Package cmac computes AES-CMAC (RFC 4493).
package cmac

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
)

// Size is the length in bytes of a block, and so of a tag.
const Size = aes.BlockSize

// Block is one AES block.
type Block [Size]byte

// Xor adds other to b.
func (b *Block) Xor(other *Block) {
	order := binary.NativeEndian
	order.PutUint64(b[:8], order.Uint64(b[:8])^order.Uint64(other[:8]))
	order.PutUint64(b[8:], order.Uint64(b[8:])^order.Uint64(other[8:]))
}

// Double multiplies b by x in GF(2^128), in constant time.
func (b *Block) Double() {
	high, low := binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])
	binary.BigEndian.PutUint64(b[:8], high<<1|low>>63)
	binary.BigEndian.PutUint64(b[8:], low<<1^(0x87&-(high>>63)))
}

// Pad returns fewer than Size bytes followed by a one bit and zeros.
func Pad(short []byte) (padded Block) {
	padded[copy(padded[:Size-1], short)] = 0x80
	return padded
}

// MAC computes tags under one key without allocating. It is not safe for
// concurrent use, but a copy is independent of the original.
type MAC struct {
	aes            cipher.Block
	whole, partial Block // the subkeys for a last block of each kind
	// chain is a field because whatever is passed to cipher.Block escapes.
	chain Block
}

// SetKey makes m ready for use with a key of 16, 24 or 32 bytes.
func (m *MAC) SetKey(key []byte) error {
	block, err := aes.NewCipher(key)
	if err != nil {
		return err
	}
	*m = MAC{aes: block}
	block.Encrypt(m.whole[:], m.whole[:])
	m.whole.Double()
	m.partial = m.whole
	m.partial.Double()
	return nil
}

// Sum returns the tag of message.
func (m *MAC) Sum(message []byte) Block { return m.SumSplit(message, nil) }

// SumSplit returns the tag of head followed by tail. Unless tail is empty, the
// length of head must be a multiple of Size.
func (m *MAC) SumSplit(head, tail []byte) Block {
	m.chain = Block{}
	if len(tail) == 0 {
		head, tail = nil, head
	}
	m.absorb(head)
	cut := max(len(tail)-1, 0) &^ (Size - 1)
	m.absorb(tail[:cut])
	if last := tail[cut:]; len(last) == Size {
		m.chain.Xor((*Block)(last))
		m.chain.Xor(&m.whole)
	} else {
		padded := Pad(last)
		m.chain.Xor(&padded)
		m.chain.Xor(&m.partial)
	}
	m.aes.Encrypt(m.chain[:], m.chain[:])
	return m.chain
}

func (m *MAC) absorb(blocks []byte) {
	for ; len(blocks) >= Size; blocks = blocks[Size:] {
		m.chain.Xor((*Block)(blocks))
		m.aes.Encrypt(m.chain[:], m.chain[:])
	}
}
