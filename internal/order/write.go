package order

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/timed/timed/internal/human"
)

const bufferSize = 64 << 10

// isPlain reports whether text needs no escape, on a terminal or in JSON.
func isPlain(text string) bool {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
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

// WriteText writes a line for each of the events: its name, any date, and its text.
func (l *Log) WriteText(w io.Writer, events []*Event) error {
	// One long name does not push every line to the right.
	const widestName = 48
	width, prefixes := 0, make([]string, len(l.hosts))
	for _, host := range l.activeHosts(events) {
		last := l.lanes[host][len(l.lanes[host])-1].event
		width = min(max(width, utf8.RuneCountInString(safe(l.Name(last)))), widestName)
		prefixes[host] = safe(l.hosts[host]) + ":"
	}
	blanks := strings.Repeat(" ", width+2)
	out := bufio.NewWriterSize(w, bufferSize)
	for _, e := range events {
		line := strconv.AppendUint(append(out.AvailableBuffer(), prefixes[e.host]...), e.count, 10)
		line = append(line, blanks[min(utf8.RuneCount(line), width):]...)
		if e.dateText != "" {
			line = append(append(line, safe(e.dateText)...), "  "...)
		}
		if _, err := out.Write(append(append(line, safe(e.text)...), '\n')); err != nil {
			return err
		}
	}
	return out.Flush()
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
	for _, host := range l.activeHosts(l.Events) {
		s.Hosts = append(s.Hosts, l.hosts[host])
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
	out := bufio.NewWriterSize(w, bufferSize)
	line := append(bytes.TrimSuffix(summary.Bytes(), []byte("\n}\n")), ",\n  \"events\": ["...)
	for i, e := range events {
		if i > 0 {
			line = append(line, ',')
		}
		line = append(append(line, "\n    {\"host\": "...), hosts[e.host]...)
		line = appendClock(append(line, `, "clock": `...), e.clock, hosts)
		line = appendQuoted(append(line, `, "text": `...), e.text)
		if e.dateText != "" {
			line = appendQuoted(append(line, `, "date": `...), e.dateText)
		}
		line = append(append(line, `, "file": `...), files[e.file]...)
		line = append(strconv.AppendInt(append(line, `, "line": `...), int64(e.line), 10), '}')
		if _, err := out.Write(line); err != nil {
			return err
		}
		line = line[:0]
	}
	if _, err := out.Write(append(line, "\n  ]\n}\n"...)); err != nil {
		return err
	}
	return out.Flush()
}

func appendClock(line []byte, c clock, quotedHosts [][]byte) []byte {
	separator := byte('{')
	for _, t := range c {
		line = append(append(append(line, separator), quotedHosts[t.host()]...), ':')
		line, separator = strconv.AppendUint(line, t.count(), 10), ','
	}
	return append(line, '}')
}

func appendQuoted(line []byte, text string) []byte {
	if isPlain(text) {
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
