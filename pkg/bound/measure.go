package bound

import "time"

const (
	// shortestSleep is the least suspend that is sure to be noticed.
	shortestSleep = time.Millisecond
	// sharp is the longest that two clocks may take to read, to count as read together.
	sharp = shortestSleep / 8
	// maxTries limits the repeats of a reading that something keeps interrupting.
	maxTries = 1000
)

// machine is what stays the same about this process's clocks.
type machine struct {
	boot [2]uint64
	// monotonicOffset and boottimeOffset are those of its time namespace.
	monotonicOffset, boottimeOffset time.Duration
	// CLOCK_MONOTONIC read atOrigin at origin.
	origin   time.Time
	atOrigin time.Duration
}

// monotonic returns CLOCK_MONOTONIC, at about half the cost of time.Now.
func (m *machine) monotonic() time.Duration { return m.atOrigin + time.Since(m.origin) }

// measure reads the current record into r and applies it to the raw clock. It
// returns limits on unbroken time, and on the monotonic time at which they held.
func (c *Clock) measure(file *mapping, r *record) (unbroken, during span, err error) {
	m := &c.machine
	for range maxTries {
		if err = file.read(r); err == nil {
			err = r.claim(m.boot)
		}
		if err != nil {
			return span{}, span{}, err
		}
		during.low = m.monotonic()
		raw, boottime := rawAndBoottime()
		during.high = m.monotonic()

		// The raw clock has the monotonic clock's offset. Both stand still in a suspend.
		monotonicShift := r.duration(wordMonotonicOffset) - m.monotonicOffset
		boottimeShift := r.duration(wordBoottimeOffset) - m.boottimeOffset
		mostAsleep := (boottime + boottimeShift) - (during.low + monotonicShift)
		if mostAsleep-r.duration(wordAsleep) < shortestSleep/2 {
			unbroken, err = r.at(raw + monotonicShift)
			return unbroken, during, err
		}
		if during.width() <= sharp {
			break
		}
	}
	return span{}, span{}, errSlept
}
