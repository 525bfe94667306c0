package order

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"slices"

	"github.com/timed/timed/pkg/logical"
)

const (
	// wordSize is how many bytes are read at once.
	wordSize  = 8
	guessBits = 10
)

var errTooManyHosts = fmt.Errorf("the clocks name more than the limit of %d hosts", maxHosts)

// guess is a host's name as a clock spelt it, perhaps with escapes.
type guess struct {
	spelling string
	// head is the first word of the spelling, which is all of a short one.
	head uint64
	id   hostID
}

// clockParser numbers the hosts as they come.
type clockParser struct {
	ids   map[string]hostID
	names []string
	// guesses holds the host last seen with each hash. Checking a guess is quicker than asking ids.
	guesses [1 << guessBits]guess
	// lastSeen holds, for each host, the last attempt that named it.
	lastSeen []uint64
	attempt  uint64
	scratch  clock
	padded   []byte
}

// parse returns a clock that is valid until the next call.
func (p *clockParser) parse(text []byte) (clock, error) {
	// A clock within a quoted string has its quotes escaped; ShiViz allows that too.
	if quote := bytes.IndexByte(text, '"'); quote > 0 && text[quote-1] == '\\' {
		text = p.unquote(text)
	}
	known := len(p.names)
	if p.parsePlain(text) {
		return p.scratch, nil
	}
	p.forget(known)
	var vector logical.Vector
	if err := vector.UnmarshalJSON(text); err != nil {
		return nil, err
	}
	p.scratch = p.scratch[:0]
	for _, name := range slices.Sorted(maps.Keys(vector)) {
		if vector[name] > maxCount {
			return nil, errors.New("a count is above the limit of 2^48 - 1")
		}
		id, ok := p.number(name)
		if !ok {
			return nil, errTooManyHosts
		}
		p.scratch = append(p.scratch, tallyOf(id, vector[name]))
	}
	return p.scratch, nil
}

// unquote takes one level of escapes from quotes and backslashes.
func (p *clockParser) unquote(text []byte) []byte {
	plain := p.padded[:0]
	for i := 0; i < len(text); i++ {
		if text[i] == '\\' && i+1 < len(text) && (text[i+1] == '"' || text[i+1] == '\\') {
			i++
		}
		plain = append(plain, text[i])
	}
	p.padded = plain
	return plain
}

// unescape reads the inside of a JSON string, and returns nothing if it is not one.
// It keeps the bytes of a legacy code page where it can, since JSON makes them all alike.
func unescape(spelling []byte) (name string) {
	if !slices.ContainsFunc(spelling, func(c byte) bool { return c < ' ' || c == '\\' }) {
		return string(spelling)
	}
	if json.Unmarshal(slices.Concat([]byte{'"'}, spelling, []byte{'"'}), &name) != nil {
		return ""
	}
	return name
}

// number fails for one host too many.
func (p *clockParser) number(name string) (id hostID, ok bool) {
	if id, ok = p.ids[name]; ok || len(p.names) == maxHosts {
		return id, ok
	}
	id = hostID(len(p.names))
	p.ids[name], p.names, p.lastSeen = id, append(p.names, name), append(p.lastSeen, 0)
	return id, true
}

// forget drops all but the first hosts, after a clock that proved bad.
func (p *clockParser) forget(keep int) {
	if keep == len(p.names) {
		return
	}
	for _, name := range p.names[keep:] {
		delete(p.ids, name)
	}
	p.names, p.lastSeen = p.names[:keep], p.lastSeen[:keep]
	clear(p.guesses[:])
}

// parsePlain reads the JSON that loggers write many times faster than a general
// decoder. Whatever it declines is left to that, which also words the errors.
func (p *clockParser) parsePlain(text []byte) bool {
	// The zeros match nothing, and let a word be read anywhere.
	end := len(text)
	p.padded = append(append(p.padded[:0], text...), make([]byte, 2*wordSize)...)
	text, p.scratch, p.attempt = p.padded, p.scratch[:0], p.attempt+1
	for i, opening := 0, byte('{'); text[i] == opening && len(p.scratch) < logical.MaxProcesses; opening = ',' {
		if i = skipSpaces(text, i+1); text[i] != '"' {
			return false
		}
		id, past, ok := p.readName(text, i+1)
		if i = skipSpaces(text, past); !ok || text[i] != ':' || p.lastSeen[id] == p.attempt {
			return false
		}
		digits := skipSpaces(text, i+1)
		count, past := readCount(text, digits)
		if past == digits || count > maxCount {
			return false
		}
		p.lastSeen[id], p.scratch = p.attempt, append(p.scratch, tallyOf(id, count))
		if i = skipSpaces(text, past); i == end-1 {
			return text[i] == '}'
		}
	}
	return false
}

func skipSpaces(text []byte, i int) int {
	for text[i] <= ' ' && (text[i] == ' ' || text[i] == '\t' || text[i] == '\n') {
		i++
	}
	return i
}

// inEachByte repeats a byte throughout a word, when multiplied by it.
const inEachByte = 0x0101010101010101

// readName reads from start to the next quote, and returns the position past that.
func (p *clockParser) readName(text []byte, start int) (id hostID, past int, ok bool) {
	var hash, head uint64
	end := start
	for length := wordSize; length == wordSize; end += length {
		if end+wordSize > len(text) {
			return 0, start, false
		}
		word := binary.LittleEndian.Uint64(text[end:])
		// The lowest byte that borrows in the subtraction is the first quote.
		others := word ^ '"'*inEachByte
		length = bits.TrailingZeros64((others-inEachByte)&^others&(0x80*inEachByte)) / 8
		if word &= 1<<(8*uint(length)) - 1; end == start {
			head = word
		}
		const goldenRatio = 0x9e3779b97f4a7c15
		hash = (hash ^ word) * goldenRatio
	}
	spelling, g := text[start:end], &p.guesses[hash>>(64-guessBits)]
	if len(spelling) == 0 || g.head != head || len(g.spelling) != len(spelling) || (len(spelling) > wordSize && g.spelling != string(spelling)) {
		if id, ok = p.numberSpelt(spelling); !ok {
			return 0, start, false
		}
		*g = guess{p.names[id], head, id}
		if g.spelling != string(spelling) {
			g.spelling = string(spelling)
		}
	}
	return g.id, end + 1, true
}

func (p *clockParser) numberSpelt(spelling []byte) (hostID, bool) {
	if bytes.IndexByte(spelling, '\\') < 0 {
		if id, known := p.ids[string(spelling)]; known {
			return id, true
		}
	}
	name := unescape(spelling)
	if name == "" || len(name) > logical.MaxName {
		return 0, false
	}
	return p.number(name)
}

// readCount reads digits, and returns the position past them. It stops once past maxCount.
func readCount(text []byte, i int) (count uint64, past int) {
	// The first eight are summed in pairs, fours and eights, with no branch to mispredict.
	word := binary.LittleEndian.Uint64(text[i:]) ^ '0'*inEachByte
	digits := bits.TrailingZeros64(((word+6*inEachByte)|word)&(0xf0*inEachByte)) / 8
	word <<= 8 * uint(wordSize-digits)
	word = (word*10 + word>>8) & 0x00ff00ff00ff00ff
	word = (word*100 + word>>16) & 0x0000ffff0000ffff
	count = (word*10000 + word>>32) & 0xffffffff
	for i += digits; text[i]-'0' <= 9 && count <= maxCount; i++ {
		count = count*10 + uint64(text[i]-'0')
	}
	return count, i
}
