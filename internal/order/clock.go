package order

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"slices"

	"github.com/timed/timed/pkg/logical"
)

const (
	hostBits  = 16
	countBits = 64 - hostBits
	maxCount  = 1<<countBits - 1
)

type hostID uint16

// tally is a host and its count in one word. A million logical.Vectors would not fit in memory.
type tally uint64

func tallyOf(host hostID, count uint64) tally { return tally(host)<<countBits | tally(count) }
func (t tally) host() hostID                  { return hostID(t >> countBits) }
func (t tally) count() uint64                 { return uint64(t) & maxCount }

// clock is a vector clock. Once all is read, its tallies are in order of host.
type clock []tally

func (c clock) of(host hostID) uint64 {
	i := int(host) // Right if every host is there.
	if i >= len(c) || c[i].host() != host {
		i, _ = slices.BinarySearch(c, tallyOf(host, 0))
	}
	if i < len(c) && c[i].host() == host {
		return c[i].count()
	}
	return 0
}

// beyond returns a tally of c that other falls short of.
func (c clock) beyond(other clock) (tally, bool) {
	for _, t := range c {
		if t.count() > other.of(t.host()) {
			return t, true
		}
	}
	return 0, false
}

// renumber replaces each host by its rank, and puts the tallies in order.
func (c clock) renumber(ranks []hostID) {
	const few = 64
	if len(ranks) > few {
		for i, t := range c {
			c[i] = tallyOf(ranks[t.host()], t.count())
		}
		slices.Sort(c)
		return
	}
	// A tally's place is the number of lower ranks present, which is far quicker than sorting.
	var present uint64
	var before [few]tally
	for i, t := range c {
		present, before[i] = present|1<<ranks[t.host()], t
	}
	for _, t := range before[:len(c)] {
		rank := ranks[t.host()]
		c[bits.OnesCount64(present&(1<<rank-1))] = tallyOf(rank, t.count())
	}
}

// sum cannot overflow, given the sizes of a tally's parts.
func (c clock) sum() (sum uint64) {
	for _, t := range c {
		sum += t.count()
	}
	return sum
}

var errTooManyHosts = fmt.Errorf("the clocks name more than the limit of %d hosts", maxHosts)

// clockParser numbers the hosts as they come.
type clockParser struct {
	ids   map[string]hostID
	names []string
	// guesses holds the host last seen with each hash. Checking a guess is quicker than asking ids.
	guesses [1024]hostID
	// lastSeen holds, for each host, the last attempt that named it.
	lastSeen []uint64
	attempt  uint64
	scratch  clock
}

// parse returns a clock that is valid until the next call.
func (p *clockParser) parse(text []byte) (clock, error) {
	known := len(p.names)
	if p.parsePlain(text) {
		return p.scratch, nil
	}
	p.forget(known)
	var vector logical.Vector
	// A clock within a quoted string has its quotes escaped; ShiViz allows that too.
	if err := vector.UnmarshalJSON(text); err != nil && vector.UnmarshalJSON(bytes.ReplaceAll(text, []byte(`\"`), []byte(`"`))) != nil {
		return nil, err
	}
	p.scratch, p.attempt = p.scratch[:0], p.attempt+1
	for _, name := range slices.Sorted(maps.Keys(vector)) {
		if vector[name] > maxCount {
			return nil, errors.New("a count is above the limit of 2^48 - 1")
		}
		if !p.add([]byte(name), vector[name]) {
			return nil, errTooManyHosts
		}
	}
	return p.scratch, nil
}

// forget drops all but the first hosts, after a clock that proved bad.
func (p *clockParser) forget(keep int) {
	for _, name := range p.names[keep:] {
		delete(p.ids, name)
	}
	p.names, p.lastSeen = p.names[:keep], p.lastSeen[:keep]
}

func (p *clockParser) lookUp(name []byte) (id hostID, known bool) {
	// Names differ mostly at their ends.
	hash := uint(len(name))
	for _, c := range name[max(len(name)-4, 0):] {
		hash = hash*31 + uint(c)
	}
	guess := &p.guesses[hash%uint(len(p.guesses))]
	if int(*guess) < len(p.names) && p.names[*guess] == string(name) {
		return *guess, true
	}
	*guess, known = p.ids[string(name)]
	return *guess, known
}

// add fails for a repeated host, and for one too many.
func (p *clockParser) add(name []byte, count uint64) bool {
	id, known := p.lookUp(name)
	if !known {
		if len(p.names) == maxHosts {
			return false
		}
		id = hostID(len(p.names))
		p.names, p.lastSeen = append(p.names, string(name)), append(p.lastSeen, 0)
		p.ids[p.names[id]] = id
	}
	repeated := p.lastSeen[id] == p.attempt
	p.lastSeen[id] = p.attempt
	p.scratch = append(p.scratch, tallyOf(id, count))
	return !repeated
}

// parsePlain reads the JSON that loggers write, with no escapes, many times faster
// than a general decoder. Whatever it declines is left to that.
func (p *clockParser) parsePlain(text []byte) bool {
	p.scratch, p.attempt = p.scratch[:0], p.attempt+1
	for i, opening := 0, byte('{'); len(p.scratch) < logical.MaxProcesses; opening = ',' {
		start := after(text, after(text, i, opening), '"')
		for i = start; i < len(text) && text[i] != '"' && text[i] != '\\' && text[i] >= ' '; {
			i++
		}
		if i >= len(text) || text[i] != '"' || i == start || i-start > logical.MaxName {
			return false
		}
		name := text[start:i]
		digits := skipSpaces(text, after(text, i+1, ':'))
		var count uint64
		for i = digits; i < len(text) && text[i]-'0' <= 9 && count <= maxCount; i++ {
			count = count*10 + uint64(text[i]-'0')
		}
		if i == digits || count > maxCount || !p.add(name, count) {
			return false
		}
		if i = skipSpaces(text, i); i == len(text)-1 {
			return text[i] == '}'
		}
	}
	return false
}

func skipSpaces(text []byte, i int) int {
	for i < len(text) && text[i] == ' ' {
		i++
	}
	return i
}

// after returns the position past the mark if that comes next, and otherwise the end.
func after(text []byte, i int, mark byte) int {
	if i = skipSpaces(text, i); i < len(text) && text[i] == mark {
		return i + 1
	}
	return len(text)
}
