package siv

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"encoding/json"
	"os"
	"testing"

	"pgregory.net/rapid"

	"github.com/timed/timed/internal/testkit"
)

func TestRFC5297Vectors(t *testing.T) {
	text, err := os.ReadFile(testkit.Shared(t, "data/vectors/aes-siv-rfc5297.json"))
	if err != nil {
		t.Fatal(err)
	}
	var vectors struct {
		Cases []struct {
			Name, Key, Nonce, Plaintext, Output string
			Associated                          []string `json:"associated_data"`
		}
	}
	if err := json.Unmarshal(text, &vectors); err != nil || len(vectors.Cases) == 0 {
		t.Fatal("no vectors: ", err)
	}
	raw := func(digits string) []byte { b, _ := hex.DecodeString(digits); return b }
	for _, v := range vectors.Cases {
		var inputs [][]byte
		for _, input := range append(v.Associated, v.Nonce) {
			if input != "" {
				inputs = append(inputs, raw(input))
			}
		}
		var c Cipher
		c.SetKey((*Key)(raw(v.Key)))
		if got := c.Seal(nil, raw(v.Plaintext), inputs...); !bytes.Equal(got, raw(v.Output)) {
			t.Errorf("%s: sealed %x", v.Name, got)
		}
		if got, ok := c.Open(nil, raw(v.Output), inputs...); !ok || !bytes.Equal(got, raw(v.Plaintext)) {
			t.Errorf("%s: opened %x, %v", v.Name, got, ok)
		}
	}
}

func TestSealMatchesTheLibraryCounterModeAndDetectsChange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		draw := func(name string, size int) []byte { return rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, name) }
		key, data, plain := Key(draw("key", KeySize)), draw("data", 20), draw("plain", rapid.IntRange(0, 400).Draw(t, "size"))
		var c Cipher
		c.SetKey(&key)
		sealed := c.Seal(nil, plain, data)

		start, want := bytes.Clone(sealed[:Overhead]), make([]byte, len(plain))
		start[8] &= 0x7f
		start[12] &= 0x7f
		block, _ := aes.NewCipher(key[half:])
		cipher.NewCTR(block, start).XORKeyStream(want, plain)
		if !bytes.Equal(sealed[Overhead:], want) {
			t.Fatal("the ciphertext differs")
		}
		if got, ok := c.Open(nil, sealed, data); !ok || !bytes.Equal(got, plain) {
			t.Fatal("does not open")
		}
		if _, ok := c.Open(nil, sealed, data[1:]); ok {
			t.Fatal("opens with other associated data")
		}
		sealed[rapid.IntRange(0, len(sealed)-1).Draw(t, "byte")] ^= 1
		if got, ok := c.Open(nil, sealed, data); ok || len(got) > 0 {
			t.Fatal("opens when altered")
		}
	})
}
