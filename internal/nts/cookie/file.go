package cookie

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/timed/timed/internal/textfile"
)

const (
	fileVersion = 1
	maxFileSize = 4096
)

type document struct {
	Version    int    `json:"version"`
	FirstDay   day    `json:"first_day"`
	CurrentDay day    `json:"current_day"`
	Seed       string `json:"seed"`
	// Check exposes a slip in copying, which would silently part the servers.
	Check string `json:"check"`
}

func (c chain) document() document {
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %d %x", c.first, c.current, c.seed[:]))
	return document{fileVersion, c.first, c.current, hex.EncodeToString(c.seed[:]), hex.EncodeToString(sum[:4])}
}

func load(path string) (chain, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return chain{}, fmt.Errorf("NTS cookie keys: %w", err)
	}
	c, err := parse(text)
	if err != nil {
		return chain{}, fmt.Errorf("NTS cookie keys: %s: %w; copy it again from a server that shares it, "+
			"or delete it, after which clients repeat their key exchange", path, err)
	}
	return c, nil
}

func parse(text []byte) (chain, error) {
	errDamaged := errors.New("is damaged, or is not a file of timed's cookie keys")
	var doc document
	// The decoder's own error could quote the seed.
	err := json.Unmarshal(text, &doc)
	if doc.Version > fileVersion {
		return chain{}, fmt.Errorf("has version %d, from a later release of timed", doc.Version)
	}
	secret, hexErr := hex.DecodeString(doc.Seed)
	if err != nil || hexErr != nil || len(secret) != len(seed{}) {
		return chain{}, errDamaged
	}
	c := chain{first: doc.FirstDay, current: doc.CurrentDay, seed: seed(secret)}
	if c.first < 0 || c.first > c.current || c.current > lastDay || c.document() != doc {
		return chain{}, errDamaged
	}
	return c, nil
}

// A placer moves a finished temporary file to its path in one step.
type placer func(temporary, path string) error

func replaceExisting(temporary, path string) error { return os.Rename(temporary, path) }

func keepExisting(temporary, path string) error {
	if err := os.Link(temporary, path); err == nil || errors.Is(err, fs.ErrExist) {
		return nil
	}
	return os.Rename(temporary, path) // Some file systems have no hard links.
}

func save(path string, c chain, place placer) error {
	err := write(path, c, place)
	if err == nil {
		return nil
	}
	// The temporary file's name would make each repeat of a fault look new.
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return fmt.Errorf("NTS cookie keys: cannot write %s: %w; check that its directory exists and that timed may write there", path, err)
}

func write(path string, c chain, place placer) error {
	text, err := json.MarshalIndent(c.document(), "", "  ")
	if err != nil {
		return err
	}
	// Replacing a link would leave the old seed in its target.
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*") // mode 0600
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	if _, err = file.Write(append(text, '\n')); err == nil {
		err = file.Sync()
	}
	if closeErr := file.Close(); err == nil {
		err = closeErr
	}
	if err != nil {
		return err
	}
	return place(file.Name(), path)
}
