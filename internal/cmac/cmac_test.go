package cmac

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"testing"

	"github.com/timed/timed/internal/testkit"
)

func TestRFC4493Vectors(t *testing.T) {
	text, err := os.ReadFile(testkit.Shared(t, "data/vectors/aes-cmac-rfc4493.json"))
	if err != nil {
		t.Fatal(err)
	}
	var vectors struct {
		Key   string
		Cases []struct{ Message, Tag string }
	}
	if err := json.Unmarshal(text, &vectors); err != nil || len(vectors.Cases) == 0 {
		t.Fatal("no vectors: ", err)
	}
	var mac MAC
	key, _ := hex.DecodeString(vectors.Key)
	if err := mac.SetKey(key); err != nil {
		t.Fatal(err)
	}
	for _, c := range vectors.Cases {
		message, _ := hex.DecodeString(c.Message)
		if tag := mac.Sum(message); hex.EncodeToString(tag[:]) != c.Tag {
			t.Errorf("%d bytes: tag %x, want %s", len(message), tag, c.Tag)
		}
	}
}

func TestSplitsAgreeAndLengthsDiffer(t *testing.T) {
	var mac MAC
	if mac.SetKey(make([]byte, 20)) == nil {
		t.Error("a 20-byte key was taken")
	}
	if err := mac.SetKey(make([]byte, 32)); err != nil {
		t.Fatal(err)
	}
	seen := map[Block]bool{}
	for size := range 70 {
		message := make([]byte, size)
		whole := mac.Sum(message)
		if seen[whole] {
			t.Errorf("%d zeros share a tag with fewer", size)
		}
		seen[whole] = true
		for cut := 0; cut <= size; cut += Size {
			if mac.SumSplit(message[:cut], message[cut:]) != whole {
				t.Errorf("%d bytes cut at %d give another tag", size, cut)
			}
		}
	}
}
