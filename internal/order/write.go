package order

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"io"
	"math/bits"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/timed/timed/internal/human"
)

// isPlain reports whether text is printable ASCII.
func isPlain(text string) bool {
	for i := range len(text) {
		if text[i]-' ' > '~'-' ' {
			return false
		}
	}
	return true
}

func safe(text string) string {
	if isPlain(text) {
		return text
	}
	return human.Text(text)
}

// writeEach writes what format appends for each event, in order. It formats a few parts at a time.
func writeEach(w io.Writer, events []*Event, format func(out []byte, i int) []byte) error {
	buffers := sync.Pool{New: func() any { return new([]byte) }}
	for start, batch := 0, runtime.GOMAXPROCS(0)*partSize; start < len(events); start += batch {
		for _, buffer := range inParts(events[start:min(start+batch, len(events))], func(first int, part []*Event) *[]byte {
			buffer := buffers.Get().(*[]byte)
			out := (*buffer)[:0]
			for i := range part {
				out = format(out, start+first+i)
			}
			*buffer = out
			return buffer
		}) {
			if _, err := w.Write(*buffer); err != nil {
				return err
			}
			buffers.Put(buffer)
		}
	}
	return nil
}

// WriteText writes a line for each of the events: its name, any date, and its text.
func (l *Log) WriteText(w io.Writer, events []*Event) error {
	// One long name does not push every line to the right.
	const widestName = 48
	width, prefixes := 0, make([]string, len(l.hosts))
	for host, stops := range l.lanes {
		if len(stops) > 0 {
			width = min(max(width, utf8.RuneCountInString(safe(l.Name(stops[len(stops)-1].event)))), widestName)
			prefixes[host] = safe(l.hosts[host]) + ":"
		}
	}
	blanks := strings.Repeat(" ", width+2)
	return writeEach(w, events, func(out []byte, i int) []byte {
		e, start := events[i], len(out)
		out = strconv.AppendUint(append(out, prefixes[e.host]...), e.count, 10)
		out = append(out, blanks[min(utf8.RuneCount(out[start:]), width):]...)
		if e.dateText != "" {
			out = append(append(out, safe(e.dateText)...), "  "...)
		}
		return append(append(out, safe(e.text)...), '\n')
	})
}

// Verdict is what the JSON says besides what is in the log.
type Verdict struct {
	Relation string `json:"relation,omitempty"`
	Error    string `json:"error,omitempty"`
}

type summaryJSON struct {
	Verdict

	Hosts         []string     `json:"hosts"`
	Problems      []Problem    `json:"problems"`
	ProblemCounts map[Kind]int `json:"problem_counts"`
	Skews         []skewJSON   `json:"skews"`
}

type skewJSON struct {
	Ahead  string  `json:"ahead"`
	Behind string  `json:"behind"`
	Least  float64 `json:"least_skew_seconds"`
	Early  float64 `json:"stamped_early_seconds"`
	Cause  string  `json:"cause"`
	Effect string  `json:"effect"`
}

func (l *Log) summary(verdict Verdict) summaryJSON {
	s := summaryJSON{Verdict: verdict, Problems: append([]Problem{}, l.Problems...), ProblemCounts: l.ProblemCounts, Skews: []skewJSON{}}
	for host, stops := range l.lanes {
		if len(stops) > 0 {
			s.Hosts = append(s.Hosts, l.hosts[host])
		}
	}
	for _, k := range l.Skews {
		// Seconds adds two floats, and so gives figures such as 1.9989999999999999.
		s.Skews = append(s.Skews, skewJSON{
			l.hosts[k.Cause.host], l.hosts[k.Effect.host], float64(k.Least) / 1e9, float64(k.Early) / 1e9, l.Name(k.Cause), l.Name(k.Effect),
		})
	}
	return s
}

// WriteJSON writes one object, with an event to a line. It never holds all of it.
func (l *Log) WriteJSON(w io.Writer, events []*Event, verdict Verdict) error {
	var summary bytes.Buffer
	encoder := json.NewEncoder(&summary)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(l.summary(verdict)); err != nil {
		return err
	}
	hosts, files := quoteAll(l.hosts), quoteAll(l.files)
	if _, err := w.Write(append(bytes.TrimSuffix(summary.Bytes(), []byte("\n}\n")), ",\n  \"events\": ["...)); err != nil {
		return err
	}
	if err := writeEach(w, events, func(out []byte, i int) []byte {
		if i > 0 {
			out = append(out, ',')
		}
		return appendEvent(out, events[i], hosts, files)
	}); err != nil {
		return err
	}
	_, err := io.WriteString(w, "\n  ]\n}\n")
	return err
}

func appendEvent(out []byte, e *Event, quotedHosts, quotedFiles [][]byte) []byte {
	out = append(append(out, "\n    {\"host\": "...), quotedHosts[e.host]...)
	out = appendClock(append(out, `, "clock": `...), e.clock, quotedHosts)
	out = appendQuoted(append(out, `, "text": `...), e.text)
	if e.dateText != "" {
		out = appendQuoted(append(out, `, "date": `...), e.dateText)
	}
	out = append(append(out, `, "file": `...), quotedFiles[e.file]...)
	return append(strconv.AppendInt(append(out, `, "line": `...), int64(e.line), 10), '}')
}

func appendClock(line []byte, c clock, quotedHosts [][]byte) []byte {
	separator := byte('{')
	for _, t := range c {
		line = append(append(append(line, separator), quotedHosts[t.host()]...), ':')
		line, separator = appendCount(line, t.count()), ','
	}
	return append(line, '}')
}

// appendCount is strconv.AppendUint, but quicker for up to eight digits.
func appendCount(line []byte, count uint64) []byte {
	if count == 0 || count >= 1e8 {
		return strconv.AppendUint(line, count, 10)
	}
	// The digits are split into fours, pairs and ones within a word. Each product and shift is a division.
	word := count/10000 | count%10000<<32
	hundreds := word * 10486 >> 20 & 0x0000007f0000007f
	word = hundreds | (word-100*hundreds)<<16
	tens := word * 103 >> 10 & 0x000f000f000f000f
	word = tens | (word-10*tens)<<8
	zeros := bits.TrailingZeros64(word) / 8
	line = binary.LittleEndian.AppendUint64(line, (word|'0'*inEachByte)>>(8*uint(zeros)))
	return line[:len(line)-zeros]
}

func appendQuoted(line []byte, text string) []byte {
	if isPlain(text) && !strings.Contains(text, `"`) && !strings.Contains(text, `\`) {
		return append(append(append(line, '"'), text...), '"')
	}
	quoted, _ := json.Marshal(text) // A string cannot fail.
	return append(line, quoted...)
}

func quoteAll(texts []string) (quoted [][]byte) {
	for _, text := range texts {
		quoted = append(quoted, appendQuoted(nil, text))
	}
	return quoted
}
