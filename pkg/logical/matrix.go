package logical

import (
	"maps"
	"slices"
	"sync"
)

// Matrix holds, for each process, the latest Vector that it is known to have had.
// As with any map, many goroutines may read a Matrix while none changes it.
type Matrix map[string]Vector

// Merge merges each row of other into that of m, and shares no memory with other.
func (m *Matrix) Merge(other Matrix) {
	if *m == nil {
		*m = make(Matrix, len(other))
	}
	for process, theirs := range other {
		row := (*m)[process]
		row.Merge(theirs)
		(*m)[process] = row
	}
}

// SeenByAll returns each column's minimum: the events that every process named in
// m is known to have seen. One that has no row is taken to have seen nothing.
func (m Matrix) SeenByAll() Vector {
	var seen Vector
	for _, row := range m {
		for process := range row {
			if _, hasRow := m[process]; !hasRow {
				return Vector{}
			}
		}
		if seen == nil {
			seen.Merge(row)
		}
		for process, count := range seen {
			seen[process] = min(count, row[process])
		}
	}
	maps.DeleteFunc(seen, func(_ string, count uint64) bool { return count == 0 })
	return seen
}

// processesOf returns, in order, every name in a row or a column.
func processesOf(matrices ...Matrix) []string {
	names := map[string]bool{}
	for _, m := range matrices {
		for owner, row := range m {
			names[owner] = true
			for process := range row {
				names[process] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(names))
}

func (m Matrix) check() error {
	for owner, row := range m {
		if err := checkName(owner); err != nil {
			return err
		}
		if err := row.check(); err != nil {
			return err
		}
	}
	return checkSize(len(processesOf(m)), MaxMatrixProcesses)
}

// MatrixClock is one process's matrix clock. Its own row is its vector clock.
type MatrixClock struct {
	process string

	mu  sync.Mutex
	now Matrix
}

// NewMatrixClock returns a clock that knows of no event. The others count towards
// SeenByAll from the start; any further process counts once it is heard of.
func NewMatrixClock(process string, others ...string) (*MatrixClock, error) {
	start := Matrix{}
	for _, other := range others {
		start[other] = nil
	}
	return ResumeMatrixClock(process, start)
}

// ResumeMatrixClock returns a clock that goes on from the last stamp of an earlier run.
func ResumeMatrixClock(process string, last Matrix) (*MatrixClock, error) {
	now := Matrix{process: {}}
	now.Merge(last)
	if err := now.check(); err != nil {
		return nil, err
	}
	return &MatrixClock{process: process, now: now}, nil
}

// Now returns a copy of all that the clock knows.
func (c *MatrixClock) Now() Matrix {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stamp()
}

// Tick stamps a local event or a send.
func (c *MatrixClock) Tick() Matrix {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.now[c.process][c.process]++
	return c.stamp()
}

// Receive stamps the receipt of a message. It fails with ErrAhead if remote knows
// of more events of this process than there have been.
func (c *MatrixClock) Receive(remote Matrix) (Matrix, error) {
	if err := remote.check(); err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	own := c.now[c.process]
	for _, row := range remote {
		if err := checkOwn(c.process, own[c.process], row[c.process]); err != nil {
			return nil, err
		}
	}
	if err := checkSize(len(processesOf(c.now, remote)), MaxMatrixProcesses); err != nil {
		return nil, err
	}
	c.now.Merge(remote)
	// The sender's row covers all the others, so there is no need to know which it is.
	for _, row := range remote {
		own.Merge(row)
	}
	own[c.process]++
	return c.stamp(), nil
}

func (c *MatrixClock) stamp() (stamp Matrix) {
	stamp.Merge(c.now)
	return stamp
}
