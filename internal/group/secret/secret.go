// Package secret makes and reads the secret that a group shares, and derives a
// key from it for each use.
package secret

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"strings"

	"github.com/timed/timed/internal/textfile"
)

const (
	// Size is the length in bytes of a secret, and of each key.
	Size        = 32
	maxFileSize = 4 << 10
	remedy      = "make one with 'timed keygen --group FILE', and copy that to every member"
)

// Use names what a key is for.
type Use string

// The uses.
const (
	Membership Use = "membership"
	Polls      Use = "polls"
	Beacons    Use = "beacons"
)

// Secret is safe to print: its bytes live only in a closure.
type Secret struct{ key func(Use) [Size]byte }

// Key returns the key for one use. It is HKDF's expansion (RFC 5869) to one block.
func (s *Secret) Key(use Use) [Size]byte { return s.key(use) }

// Equal compares two secrets, either of which may be nil.
func (s *Secret) Equal(other *Secret) bool {
	if s == nil || other == nil {
		return s == other
	}
	return s.Key(Membership) == other.Key(Membership)
}

// Generate returns a new secret as it stands in a file.
func Generate() string {
	var raw [Size]byte
	_, _ = rand.Read(raw[:]) // It is documented never to fail.
	return base64.StdEncoding.EncodeToString(raw[:])
}

// Create writes a new secret to a new file that only its owner can read.
func Create(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists already, and a group may depend on it; remove it first, or name another file", path)
	} else if err != nil {
		return fmt.Errorf("%w; check that its directory exists and that you may write there", err)
	}
	_, err = fmt.Fprintln(file, Generate())
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// Parse reads base64 of either alphabet, padded or not. Its errors never quote the text.
func Parse(text string) (*Secret, error) {
	tidy := strings.NewReplacer("-", "+", "_", "/", "=", "").Replace(strings.Join(strings.Fields(text), ""))
	raw, err := base64.RawStdEncoding.DecodeString(tidy)
	switch {
	case tidy == "":
		return nil, errors.New("is empty; " + remedy)
	case err != nil:
		return nil, errors.New("is not base64 alone; " + remedy)
	case len(raw) != Size:
		return nil, fmt.Errorf("holds %d bytes in base64, not %d; %s", len(raw), Size, remedy)
	}
	return &Secret{func(use Use) [Size]byte {
		mac := hmac.New(sha256.New, raw)
		mac.Write([]byte("timed group 1 " + use + "\x01"))
		return [Size]byte(mac.Sum(nil))
	}}, nil
}

// Load reads a secret's file. warning is empty unless other users can get at it.
func Load(path string) (s *Secret, warning string, err error) {
	text, err := textfile.Read(path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, "", fmt.Errorf("%w; %s", err, remedy)
	} else if err != nil {
		return nil, "", err
	}
	if s, err = Parse(string(text)); err != nil {
		return nil, "", fmt.Errorf("%s: %w", path, err)
	}
	const exposed = 0o006
	if info, err := os.Stat(path); err == nil && runtime.GOOS != "windows" && info.Mode()&exposed != 0 {
		warning = fmt.Sprintf("%s: other users can read or change the group's secret (mode %04o); run chmod o-rw on the file", path, info.Mode().Perm())
	}
	return s, warning, nil
}
