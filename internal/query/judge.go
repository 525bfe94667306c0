package query

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/timed/timed/internal/human"
	"github.com/timed/timed/internal/report"
	"github.com/timed/timed/pkg/filter"
	"github.com/timed/timed/pkg/ntpwire"
	"github.com/timed/timed/pkg/stratum"
)

const (
	maxCombined = 3
	// usualDrift ages a sample until the end of the query: RFC 5905's PHI.
	usualDrift = 15e-6
	// noise is the scatter between servers that makes none of them an outlier.
	noise = 100 * time.Microsecond
)

// conditions is what holds for every server at the end of a query.
type conditions struct {
	now        time.Time
	elapsed    time.Duration
	minTransit time.Duration
	// jump is how far the local clock was stepped meanwhile.
	jump time.Duration
}

// voter is a server that gave the time.
type voter struct {
	*answer
	stratum.Candidate

	server *Server
}

func judge(answers []answer, c conditions) (Result, error) {
	result := Result{Servers: make([]Server, len(answers))}
	var voters []voter
	var impossible error
	for i := range answers {
		a, server := &answers[i], &result.Servers[i]
		*server = a.server()
		if len(a.samples) == 0 {
			continue
		}
		v, err := newVoter(a, server, c)
		if err != nil {
			server.Verdict, server.Reason = stratum.Invalid, "its round trip is less than twice --min-transit"
			impossible = cmp.Or(impossible, err)
		} else if twin := slices.IndexFunc(voters, v.sameServer); twin >= 0 {
			server.Verdict, server.Reason = stratum.Duplicate, "the same server as "+voters[twin].name+", which has the vote"
		} else {
			voters = append(voters, v)
		}
	}
	if len(voters) == 0 {
		return result, cmp.Or(impossible, noTime(result.Servers))
	}
	estimate, err := elect(voters, c.now)
	if err = cmp.Or(impossible, err); err == nil {
		result.Estimate = estimate
	}
	return result, err
}

func (a *answer) server() Server {
	server := Server{Name: a.name}
	if a.address.IsValid() {
		server.Address = a.address.String()
	}
	if a.fault != nil {
		server.Verdict, server.Reason, server.Kiss = a.fault.verdict, a.fault.reason, a.fault.kiss
	}
	return server
}

func noTime(servers []Server) error {
	if len(servers) == 1 {
		return errors.New(servers[0].Name + ": " + servers[0].Reason)
	}
	return fmt.Errorf("none of the %d servers gave the time", len(servers))
}

// newVoter takes a's sample of least delay, and records it in server.
func newVoter(a *answer, server *Server, c conditions) (voter, error) {
	best := slices.MinFunc(a.samples, func(x, y sample) int { return cmp.Compare(x.Delay, y.Delay) })
	_, transit, err := filter.Cristian(c.now, best.Delay, c.minTransit)
	if err != nil {
		transit = best.Delay / 2
		err = fmt.Errorf("%w: a round trip to %s took %s, so one way cannot always take %s; give at most half of it",
			ErrMinTransit, a.name, human.Duration(best.Delay), human.Duration(c.minTransit))
	}
	aged := filter.Drift{Tolerance: usualDrift}.Carry(best.Sample, c.elapsed)
	bound := transit + aged.RootDistance + aged.Dispersion + c.jump
	reply := &best.reply
	server.Measurement = &Measurement{
		Stratum: reply.Stratum, Reference: reply.ReferenceID.Text(reply.Stratum), Leap: reply.Leap.String(),
		Offset: report.SecondsOf(best.Offset), Delay: report.SecondsOf(best.Delay), ErrorBound: report.SecondsOf(bound),
		RootDistance: report.SecondsOf(best.RootDistance), Samples: len(a.samples),
	}
	return voter{answer: a, server: server, Candidate: stratum.Candidate{
		// Stratum 15 is of no use to a server, but will do for a query.
		Stratum: min(reply.Stratum, ntpwire.StratumUnsynchronised-2),
		Offset:  best.Offset, Distance: bound, Jitter: noise,
	}}, err
}

// sameServer reports whether two voters have one address, or are one name's IPv4 and IPv6.
func (v *voter) sameServer(other voter) bool {
	if v.address.Addr().Is4() == other.address.Addr().Is4() {
		return v.address == other.address
	}
	return slices.Contains(v.known, other.address) || slices.Contains(other.known, v.address)
}

// elect gives each voter its verdict, and combines the best of the majority.
func elect(voters []voter, now time.Time) (*Estimate, error) {
	candidates := make([]stratum.Candidate, len(voters))
	for i := range voters {
		candidates[i] = voters[i].Candidate
	}
	selection := stratum.Select(candidates, stratum.Policy{})
	var used []voter
	for i, v := range voters {
		judgement := selection.Judgements[i]
		v.server.Verdict, v.server.Reason = judgement.Verdict, judgement.Reason()
		if judgement.Verdict.Used() {
			used = append(used, v)
		}
	}
	if selection.Selected < 0 {
		return nil, disagreement(candidates)
	}
	offset := min(max(weightedMean(shortlist(used)), selection.Low), selection.High)
	return &Estimate{
		Offset:     report.SecondsOf(offset),
		ErrorBound: report.SecondsOf(max(offset-selection.Low, selection.High-offset)),
		Time:       now.Add(offset).UTC(),
	}, nil
}

// shortlist keeps the voters of least error bound and stands the others by.
func shortlist(used []voter) []voter {
	if len(used) <= maxCombined {
		return used
	}
	slices.SortStableFunc(used, func(a, b voter) int { return cmp.Compare(a.Distance, b.Distance) })
	for _, v := range used[maxCombined:] {
		if v.server.Verdict == stratum.Selected {
			used[0].server.Verdict, used[0].server.Reason = v.server.Verdict, v.server.Reason
		}
		v.server.Verdict, v.server.Reason = stratum.Standby, "agrees, but three others have tighter bounds"
	}
	return used[:maxCombined]
}

func weightedMean(voters []voter) time.Duration {
	// Differences keep their nanoseconds even when the clock is decades out.
	base := voters[0].Offset
	var sum, weights float64
	for _, v := range voters {
		weight := 1 / float64(v.Distance+noise)
		sum, weights = sum+weight*float64(v.Offset-base), weights+weight
	}
	return base + time.Duration(sum/weights)
}

func disagreement(candidates []stratum.Candidate) error {
	byOffset := func(a, b stratum.Candidate) int { return cmp.Compare(a.Offset, b.Offset) }
	spread := slices.MaxFunc(candidates, byOffset).Offset - slices.MinFunc(candidates, byOffset).Offset
	return fmt.Errorf("the servers disagree by %s and no majority says which is right; ask more of them", human.Duration(spread))
}
