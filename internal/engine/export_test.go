package engine

import "github.com/timed/timed/internal/source"

// LatestSamples returns each source's latest measurement, held back or not, in unbroken time.
func (e *Engine) LatestSamples() (all []source.Measurement) {
	for _, u := range e.upstreams {
		if !u.track.Empty() {
			all = append(all, *u.track.Latest())
		}
	}
	return all
}
