package cookie

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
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

// save takes one of atomicfile's ways to write.
func save(path string, c chain, write func(path string, data []byte) error) error {
	// Replacing a link would leave the old seed in its target.
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		target = path
	}
	text, err := json.MarshalIndent(c.document(), "", "  ")
	if err == nil {
		err = write(target, append(text, '\n'))
	}
	if err != nil {
		return fmt.Errorf("NTS cookie keys: cannot write %s: %w; check that its directory exists and that timed may write there", path, err)
	}
	return nil
}
