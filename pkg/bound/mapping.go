package bound

import (
	"context"
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"
)

const (
	magic   = "TIMEDBND"
	version = 1
	// followInterval is how often the path is checked for a new file.
	followInterval = 100 * time.Millisecond
)

var (
	errShort    = fmt.Errorf("%w: it has been cut short; restart timed", ErrDamaged)
	errMagic    = fmt.Errorf("%w, or is some other file", ErrDamaged)
	errVersion  = fmt.Errorf("%w, or is from a newer timed; update this program", ErrDamaged)
	errChecksum = fmt.Errorf("%w: its checksum is wrong; restart timed", ErrDamaged)
)

// layout is the file. The daemon fills the slot that is not current and only then
// advances the generation, so its death never leaves the current one half written.
type layout struct {
	magic, version, generation atomic.Uint64
	_                          [5]uint64
	slots                      [2][recordWords]atomic.Uint64
}

// mapping is a file in memory. The garbage collector unmaps it, since only that
// knows when the last reader has finished.
type mapping struct {
	*layout
	path     string
	identity fs.FileInfo
}

// read copies the current record.
func (m *mapping) read(r *record) (err error) {
	// Touching a file that has been truncated raises SIGBUS.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = errShort
		}
	}()
	err = m.layout.read(r)
	runtime.KeepAlive(m)
	return err
}

func (l *layout) read(r *record) error {
	if l.magic.Load() != binary.NativeEndian.Uint64([]byte(magic)) {
		return errMagic
	}
	if l.version.Load() != version {
		return errVersion
	}
	for range maxTries {
		generation := l.generation.Load()
		slot := &l.slots[generation%2]
		for i := range r {
			r[i] = slot[i].Load()
		}
		if l.generation.Load() != generation {
			continue
		}
		if r[wordChecksum] == r.checksum(generation) {
			return nil
		}
		break
	}
	return errChecksum
}

// follow maps whatever file takes the place of the current one. While there is
// none the old record stands, and stays true by widening.
func (c *Clock) follow(ctx context.Context, current *mapping) {
	ticker := time.NewTicker(followInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if found, err := os.Stat(current.path); err != nil || os.SameFile(found, current.identity) {
			continue
		}
		if next, err := mapFile(current.path); err == nil && c.file.CompareAndSwap(current, next) {
			current = next
		}
	}
}
