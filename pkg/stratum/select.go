// Package stratum decides which time sources to believe, and the stratum that
// follows from them (RFC 5905, section 11.2). Unfit sources are set aside, the
// largest group whose error intervals meet outvotes the rest, outliers are
// trimmed from it, and the survivors are combined.
//
// It keeps no state and reads no clock. An offset is a source's clock minus the
// local one.
package stratum

import (
	"slices"
	"time"

	"github.com/timed/timed/pkg/ntpwire"
)

// Candidate is a source as last measured.
type Candidate struct {
	// Leap, Stratum and ReferenceID are from its latest reply.
	Leap        ntpwire.Leap
	Stratum     ntpwire.Stratum
	ReferenceID ntpwire.ReferenceID

	Offset time.Duration
	// Distance is the most by which a fresh Offset can miss true time: half the
	// delay plus the source's own root distance. Dispersion is what its age adds.
	Distance, Dispersion time.Duration
	// Jitter is the scatter of its recent offsets.
	Jitter time.Duration

	// Incumbent marks the source selected last time, which keeps its place
	// against equals.
	Incumbent bool
	// Prefer follows this source alone, or with others so marked, while it
	// agrees with the majority.
	Prefer bool
	// Trust lets it decide when there is no majority, and give the error bound.
	Trust bool
	// Suspect leaves it its vote, but uses it only if no other source will do.
	Suspect bool
	// Rank keeps a crowd from outvoting those with a better claim, such as
	// authenticated sources. Only the fit sources of the highest rank vote; the
	// others are used if they agree with all of the majority.
	Rank int
}

// Policy holds the limits of a selection. The zero Policy has none.
type Policy struct {
	// MaxDistance is the widest error bound with which a source is still fit.
	MaxDistance time.Duration
	// MinSources is the least number of sources that must agree.
	MinSources int

	// Own holds the reference IDs that other servers use for this one.
	Own []ntpwire.ReferenceID
	// Shared holds those that may also mean another server on the same host. They
	// show a loop only in a source that is one below Stratum, this server's own.
	Shared  []ntpwire.ReferenceID
	Stratum ntpwire.Stratum
}

// Selection is the outcome for a set of candidates.
type Selection struct {
	// Judgements has an entry for each candidate, in the same order.
	Judgements []Judgement
	// Selected is the index of the source that gives the stratum. It is -1 when
	// none is believed, and the fields below then mean nothing.
	Selected int
	// Stratum is the selected source's plus one.
	Stratum ntpwire.Stratum
	// Offset is the mean of the sources used, weighted by their distances.
	Offset time.Duration
	// Low and High enclose the offset of true time if most of the fit sources
	// are honest, whichever those are. Sources at Stratum or above may themselves
	// lean on this server, so they can at most double the width that the others give.
	Low, High time.Duration
}

// Select judges the candidates.
func Select(candidates []Candidate, policy Policy) Selection {
	e := election{
		candidates: candidates,
		Selection:  Selection{Judgements: make([]Judgement, len(candidates)), Selected: -1, Stratum: ntpwire.StratumUnsynchronised},
	}
	agreeing, guarantors := e.vote(e.screen(policy), policy.MinSources)
	if len(agreeing) > 0 {
		survivors := e.cluster(e.nearest(e.preferred(e.unsuspected(agreeing))))
		e.choose(survivors)
		e.enclose(guarantors)
		e.combine(e.upstream(survivors))
	}
	return e.Selection
}

// election is a Selection in the making. Its steps pass on the indices of the
// candidates still in the running, and judge those that they drop.
type election struct {
	candidates []Candidate
	Selection
}

// those returns the members for which keep is true.
func (e *election) those(members []int, keep func(*Candidate) bool) []int {
	drop := func(i int) bool { return !keep(&e.candidates[i]) }
	if !slices.ContainsFunc(members, drop) {
		return members
	}
	return slices.DeleteFunc(slices.Clone(members), drop)
}

func (e *election) unsuspected(members []int) []int {
	return e.favour(members, func(c *Candidate) bool { return !c.Suspect }, Outlier, suspected)
}

func (e *election) preferred(members []int) []int {
	return e.favour(members, func(c *Candidate) bool { return c.Prefer }, Standby, notPreferred)
}

// favour keeps the members for which keep is true, unless there is none.
func (e *election) favour(members []int, keep func(*Candidate) bool, others Verdict, why cause) []int {
	if !slices.ContainsFunc(members, func(i int) bool { return keep(&e.candidates[i]) }) {
		return members
	}
	for _, i := range members {
		if !keep(&e.candidates[i]) {
			e.Judgements[i].rule(others, why, 0, 0)
		}
	}
	return e.those(members, keep)
}

func (e *election) choose(survivors []int) {
	e.Selected = slices.MinFunc(survivors, func(i, j int) int { return e.candidates[i].compare(&e.candidates[j]) })
	e.Stratum = e.candidates[e.Selected].Stratum + 1
}

// upstream drops the members that could be echoing this server's own time. Two
// servers that list each other would otherwise wander off together.
func (e *election) upstream(members []int) []int {
	nearest := e.candidates[e.Selected].Distance
	return e.favour(members, func(c *Candidate) bool { return c.Stratum < e.Stratum || c.Distance < nearest }, Standby, downstream)
}

func (e *election) combine(survivors []int) {
	selected := &e.candidates[e.Selected]
	var sum, weights float64
	for _, i := range survivors {
		c := &e.candidates[i]
		weight := 1 / float64(c.reach())
		sum, weights = sum+weight*float64(c.Offset-selected.Offset), weights+weight
		e.Judgements[i].rule(Combined, agrees, 0, 0)
	}
	e.Judgements[e.Selected].rule(Selected, best, 0, 0)
	e.Offset = min(max(selected.Offset+time.Duration(sum/weights), e.Low), e.High)
}

// compare orders candidates for selection, the better first.
func (c *Candidate) compare(other *Candidate) int {
	switch {
	case c.Stratum != other.Stratum:
		return int(c.Stratum) - int(other.Stratum)
	case c.Incumbent && !other.Incumbent:
		return -1
	case other.Incumbent && !c.Incumbent:
		return 1
	default:
		return int(min(max(c.reach()-other.reach(), -1), 1))
	}
}
