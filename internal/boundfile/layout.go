// Package boundfile publishes the served clock in the memory-mapped file that
// pkg/bound reads. docs/bound.md describes the layout.
package boundfile

import (
	"encoding/binary"
	"math"
	"math/bits"
	"strings"
	"sync/atomic"
	"time"

	"github.com/timed/timed/internal/served"
)

const (
	magic       = "TIMEDBND"
	version     = 1
	recordWords = 16
	fileSize    = 8 * (8 + 2*recordWords)
)

// What a record claims.
const (
	claimsNothing uint64 = iota
	claimsUTC
	claimsLocalTime
)

// Beside returns the usual path of the file for a daemon with the given control socket.
func Beside(socket string) string { return strings.TrimSuffix(socket, ".sock") + ".bound" }

// contents is the file.
type contents struct {
	magic, version, generation atomic.Uint64
	_                          [5]uint64
	slots                      [2][recordWords]atomic.Uint64
}

// record lacks the last word, which is the checksum.
type record [recordWords - 1]uint64

// frame says whose raw clock a record is about.
type frame struct {
	boot                            [2]uint64
	monotonicOffset, boottimeOffset time.Duration
	// asleep is the boot clock minus the monotonic one.
	asleep time.Duration
}

// encode describes the clock's target, which is nearer to true time than the served
// clock is during a slew. Nor does a smear come into it.
func encode(s *served.Snapshot, f frame) record {
	var midnight int64
	if !s.Leap.IsZero() {
		midnight = s.Leap.Midnight.UnixNano()
	}
	target := s.Scale.Target
	return record{
		claimOf(s), f.boot[0], f.boot[1], uint64(f.monotonicOffset), uint64(f.boottimeOffset), uint64(f.asleep),
		uint64(s.Updated), uint64(s.Updated.Add(target.OffsetAt(s.Updated))), math.Float64bits(float64(target.Rate)),
		uint64(s.Bound), math.Float64bits(float64(s.Growth)), uint64(s.MaxBound),
		uint64(midnight), uint64(s.Leap.Length()), uint64(s.TAIOffset),
	}
}

func claimOf(s *served.Snapshot) uint64 {
	follows := s.State == served.Synced || s.State == served.Holdover
	switch {
	case follows && !s.NotUTC:
		return claimsUTC
	case follows || s.State == served.Local:
		return claimsLocalTime
	default:
		return claimsNothing
	}
}

// store fills the spare slot, and then makes it current in one move.
func (c *contents) store(r *record) {
	generation := c.generation.Load() + 1
	slot, checksum := &c.slots[generation%2], generation+1
	for i, word := range r {
		slot[i].Store(word)
		checksum = bits.RotateLeft64((checksum^word)*0x9e3779b97f4a7c15, 32)
	}
	slot[len(r)].Store(checksum)
	c.generation.Store(generation)
	c.version.Store(version)
	c.magic.Store(binary.NativeEndian.Uint64([]byte(magic)))
}
