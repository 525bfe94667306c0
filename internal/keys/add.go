package keys

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/timed/timed/internal/textfile"
	"github.com/timed/timed/pkg/ntpwire"
)

// Generate is the package's Generate, in the dialect's format.
func (d Dialect) Generate(id ntpwire.KeyID, kind Type) (string, error) {
	line, err := Generate(id, kind)
	if err != nil || d == Chrony {
		return line, err
	}
	const lastID = 65534
	if id > lastID {
		return "", fmt.Errorf("ntpd takes no key ID above %d; choose a lower one", lastID)
	}
	// ntpd and NTPsec both know this name.
	line = strings.Replace(line, " "+string(AES128)+" ", " AES128CMAC ", 1)
	return strings.Replace(line, hexPrefix, "", 1), nil
}

// Add appends a new key to a file, which it creates if need be for its owner
// alone. An ID of zero stands for the one after the file's highest. It returns
// the ID, and the file's keys as they now are.
func Add(path string, dialect Dialect, id ntpwire.KeyID, kind Type) (ntpwire.KeyID, *Ring, error) {
	taken, existing, err := survey(path, dialect)
	switch {
	case err != nil:
		return 0, nil, err
	case slices.Contains(taken, id):
		return 0, nil, fmt.Errorf("%s: already has key %d; choose another ID", path, id)
	case id == 0:
		if id = slices.Max(append(taken, 0)) + 1; id == 0 {
			return 0, nil, fmt.Errorf("%s: no ID follows its highest; choose a free one", path)
		}
	}
	line, err := dialect.Generate(id, kind)
	if err != nil {
		return 0, nil, err
	}
	if len(existing) > 0 && !bytes.HasSuffix(existing, []byte("\n")) {
		line = "\n" + line
	}
	if err := appendTo(path, line+"\n"); err != nil {
		return 0, nil, fmt.Errorf("%w; check that its directory exists and that you may write there", err)
	}
	ring, err := Load(path, dialect)
	return id, ring, err
}

// survey returns the IDs and the bytes of a file that can be appended to, or is absent.
func survey(path string, dialect Dialect) (taken []ntpwire.KeyID, content []byte, err error) {
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil, nil, nil
	} else if err == nil && !info.Mode().IsRegular() {
		return nil, nil, fmt.Errorf("%s: is not an ordinary file; name one, or none to print the key", path)
	}
	ring, err := Load(path, dialect)
	if err != nil {
		return nil, nil, err
	}
	content, err = os.ReadFile(path)
	if obstacle := textfile.ObstacleToAppending(content); obstacle != "" {
		err = fmt.Errorf("%s: %s, so an added line would damage it; save it as plain UTF-8, or print the key and paste it in", path, obstacle)
	}
	return slices.AppendSeq(ring.IDs(), maps.Keys(ring.unusable)), content, err
}

func appendTo(path, text string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if _, err = file.WriteString(text); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}
