package logical

import (
	"fmt"
	"maps"
	"strconv"
	"sync"
)

// Relation is how one event stands to another.
type Relation int

// The relations.
const (
	Equal Relation = iota
	// Before means that the first event could have caused the second.
	Before
	After
	// Concurrent means that neither knew of the other. It is not transitive.
	Concurrent
)

// String returns the relation's name in lower case.
func (r Relation) String() string {
	if r < Equal || r > Concurrent {
		return "Relation(" + strconv.Itoa(int(r)) + ")"
	}
	return [...]string{"equal", "before", "after", "concurrent"}[r]
}

// Vector counts the events of each process that an event knows of. A process that
// is absent counts as zero, so processes may join at any time. As with any map,
// many goroutines may read a Vector while none changes it.
type Vector map[string]uint64

// Compare returns how v stands to other. It does not allocate.
func (v Vector) Compare(other Vector) Relation {
	switch ahead, behind := v.exceeds(other), other.exceeds(v); {
	case ahead && behind:
		return Concurrent
	case ahead:
		return After
	case behind:
		return Before
	}
	return Equal
}

func (v Vector) exceeds(other Vector) bool {
	for process, count := range v {
		if count > other[process] {
			return true
		}
	}
	return false
}

// Merge raises each count of v to that of other. It allocates only for a process
// that is new to v.
func (v *Vector) Merge(other Vector) {
	if *v == nil {
		*v = make(Vector, len(other))
	}
	for process, count := range other {
		if count > (*v)[process] {
			(*v)[process] = count
		}
	}
}

func (v Vector) check() error {
	for process, count := range v {
		if err := checkCount(process, count); err != nil {
			return err
		}
	}
	return checkSize(len(v), MaxProcesses)
}

// checkOwn refuses news of events that process has not had. Nothing from outside
// can therefore move the one counter that a clock increments.
func checkOwn(process string, actual, claimed uint64) error {
	if claimed > actual {
		return fmt.Errorf("%w: it knows of event %d of %q, which has had %d; "+
			"a process that restarts must resume its clock or take a new name", ErrAhead, claimed, process, actual)
	}
	return nil
}

// VectorClock is one process's vector clock.
type VectorClock struct {
	process string

	mu  sync.Mutex
	now Vector
}

// NewVectorClock returns a clock that knows of no event.
func NewVectorClock(process string) (*VectorClock, error) { return ResumeVectorClock(process, nil) }

// ResumeVectorClock returns a clock that goes on from the last stamp of an earlier run.
func ResumeVectorClock(process string, last Vector) (*VectorClock, error) {
	now := Vector{process: 0}
	now.Merge(last)
	if err := now.check(); err != nil {
		return nil, err
	}
	return &VectorClock{process: process, now: now}, nil
}

// Now returns a copy of all that the clock knows.
func (c *VectorClock) Now() Vector {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.now)
}

// Tick stamps a local event or a send.
func (c *VectorClock) Tick() Vector {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tick()
}

// Receive stamps the receipt of a message: it is Merge and Tick in one step.
func (c *VectorClock) Receive(remote Vector) (Vector, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.merge(remote); err != nil {
		return nil, err
	}
	return c.tick(), nil
}

// Merge learns what remote knows without counting an event, and allocates only
// for a new process. It fails with ErrAhead if remote knows of more events of
// this process than there have been.
func (c *VectorClock) Merge(remote Vector) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.merge(remote)
}

func (c *VectorClock) tick() Vector {
	c.now[c.process]++
	return maps.Clone(c.now)
}

func (c *VectorClock) merge(remote Vector) error {
	if err := remote.check(); err != nil {
		return err
	}
	if err := checkOwn(c.process, c.now[c.process], remote[c.process]); err != nil {
		return err
	}
	processes := len(c.now)
	for process, count := range remote {
		if _, known := c.now[process]; !known && count > 0 {
			processes++
		}
	}
	if err := checkSize(processes, MaxProcesses); err != nil {
		return err
	}
	c.now.Merge(remote)
	return nil
}
