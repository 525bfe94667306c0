package estimate

import (
	"math"
	"slices"
)

const (
	// routeSamples is the least number of samples that show a new route.
	routeSamples = 8
	// routeWindow is the number of earlier round trips that they are compared with.
	routeWindow = 256
	// standingQueue is the number of samples for which a steady rise in only one
	// direction is taken for a full buffer, while the other direction keeps the time.
	standingQueue = 200
)

// riseTest finds a floor that has risen: all of the last run round trips lie above
// a share of the earlier ones, as happens by chance once in 100,000 tries or less.
type riseTest struct {
	run   int
	share float64
}

// findNewRoute returns how many of a route's last exchanges took another route,
// or zero. The tests that see smaller changes are slower, and made only if thorough.
func findNewRoute(route []exchange, jitter float64, thorough bool) int {
	if moved := findShorterRoute(route, jitter); moved > 0 {
		return moved
	}
	for _, test := range [...]riseTest{{routeSamples, 0.76}, {24, 0.38}, {64, 0.16}, {standingQueue, 0.16}} {
		if test.passes(route, jitter) {
			return test.run
		}
		if !thorough {
			break
		}
	}
	return 0
}

// split returns a route's last run exchanges and those to compare them with.
func split(route []exchange, run int) (earlier, recent []exchange, ok bool) {
	at := len(route) - run
	if at < routeSamples {
		return nil, nil, false
	}
	return route[max(at-routeWindow, 0):at], route[at:], true
}

func findShorterRoute(route []exchange, jitter float64) int {
	earlier, recent, ok := split(route, routeSamples)
	if !ok {
		return 0
	}
	floor := leastDelay(earlier) - jitter/2
	if countBelow(recent, floor) <= len(recent)/2 {
		return 0
	}
	return len(recent) - slices.IndexFunc(recent, func(x exchange) bool { return x.halfDelay < floor })
}

func (test riseTest) passes(route []exchange, jitter float64) bool {
	earlier, recent, ok := split(route, test.run)
	if !ok {
		return false
	}
	least := leastDelay(recent)
	if float64(countBelow(earlier, least)) <= test.share*float64(len(earlier)) {
		return false
	}
	// A queue raises the round trips and spreads them, while a route only raises them.
	// A rise that outlasts any queue, or dwarfs its own spread, is a noisier route.
	rise := least - leastDelay(earlier)
	width := 2 * jitter
	if test.run > routeSamples {
		width = max(width, rise/4)
	}
	tight := countBelow(recent, least+width) > test.run/2
	oneWay := clockShift(recent) > 0.7*rise
	return tight && !oneWay || test.run >= standingQueue
}

// clockShift returns how far the middle of the tightest limits is from where the
// source's clock was expected. A route moves it if the directions changed unequally.
func clockShift(exchanges []exchange) float64 {
	highest, lowest := math.Inf(1), math.Inf(-1)
	for i := range exchanges {
		x := &exchanges[i]
		highest, lowest = min(highest, x.miss+x.halfDelay), max(lowest, x.miss-x.halfDelay)
	}
	return math.Abs(highest+lowest) / 2
}

// markNewRoute notes on the first exchange of a new route how much has changed.
func markNewRoute(old, route []exchange, jitter float64) {
	route[0].newRoute = true
	route[0].floorChange = math.Abs(leastDelay(route)-leastDelay(old)) + jitter
	// With routeSamples samples, chance alone gives a shift of about a tenth of the jitter.
	if shift := clockShift(route); shift > jitter/3 {
		route[0].clockChange = 2 * shift
	}
}

func leastDelay(exchanges []exchange) float64 {
	least := math.Inf(1)
	for i := range exchanges {
		if exchanges[i].halfDelay < least {
			least = exchanges[i].halfDelay
		}
	}
	return least
}

func countBelow(exchanges []exchange, halfDelay float64) (count int) {
	for i := range exchanges {
		if exchanges[i].halfDelay < halfDelay {
			count++
		}
	}
	return count
}
