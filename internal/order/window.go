package order

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"unicode/utf8"

	"github.com/timed/timed/internal/textfile"
)

// windowSize leaves room to search in, beyond the largest event.
const windowSize = 4 * maxEventSize

// window moves through one file, so that memory does not grow with its text.
type window struct {
	*reader

	pattern *pattern
	lines   *bufio.Scanner
	ended   bool
	// text is whole lines after a first byte of context. What is before pos is dealt with.
	text []byte
	pos  int
	// file and line are where pos is; linesRead is where the text ends.
	file, line, linesRead int32
	stray                 stray
	// newExecution is set from GoVector's mark until the next event.
	newExecution bool
}

func (r *reader) newWindow(index int32, file io.Reader) *window {
	return &window{
		reader: r, pattern: r.pattern, lines: textfile.Lines(file, maxEventSize),
		text: append(r.buffer[:0], '\n'), pos: 1, file: index, line: 1,
	}
}

func (w *window) readEvents() error {
	for !w.ended {
		if err := w.fill(); err != nil {
			return err
		}
		// A match that starts past here might have been another with more text to go on.
		sure := len(w.text)
		if !w.ended {
			sure = bytes.LastIndexByte(w.text[:sure-maxEventSize], '\n') + 1
		}
		for w.pos < sure {
			match, err := w.pattern.Find(w.text, w.pos)
			if err != nil {
				return badChoice("the pattern cannot be used: %w", err)
			}
			if match == nil || match[0] >= sure {
				w.skipTo(sure)
			} else if err := w.take(match); err != nil {
				return fmt.Errorf("line %d: %w", w.line, err)
			}
		}
	}
	w.reportStray()
	w.buffer = w.text
	return nil
}

func (w *window) fill() error {
	w.text, w.pos = w.text[:copy(w.text, w.text[w.pos-1:])], 1
	for len(w.text) < windowSize && !w.ended {
		if w.ended = !w.lines.Scan(); w.ended {
			break
		}
		line, err := w.inspect(w.lines.Bytes())
		if err != nil {
			return err
		}
		w.text = append(append(w.text, line...), '\n')
	}
	if errors.Is(w.lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than the limit of 1 MiB; check that this is a log", w.linesRead+1)
	}
	return w.lines.Err()
}

// inspect checks a line, and returns what of it is to be searched.
func (w *window) inspect(line []byte) ([]byte, error) {
	w.linesRead++
	if w.bytesRead += int64(len(line)) + 1; w.bytesRead > maxInput || w.linesRead == math.MaxInt32-1 {
		return nil, errors.New("the logs are larger than the limit of 8 GiB; give fewer at a time")
	}
	if w.linesRead == 1 && bytes.HasPrefix(line, []byte("\x1f\x8b")) {
		return nil, errors.New("is compressed; pipe it through zcat and name - as the file")
	}
	if !utf8.Valid(line) {
		w.log.reportf(Encoding, place{w.file, w.linesRead, 1}, "the line is not UTF-8, but perhaps in a legacy code page; convert the file with iconv")
	}
	if w.linesRead > 1 || !isPatternLine(line) {
		return line, nil
	}
	if w.options.Pattern == "" {
		var err error
		if w.pattern, err = ownPattern(line); err != nil {
			return nil, fmt.Errorf("line 1: %w; give one with --pattern", err)
		}
	}
	return nil, nil
}

// advance moves to end, and returns the lines passed.
func (w *window) advance(end int) place {
	passed := w.text[w.pos:end]
	body := bytes.TrimLeft(passed, "\n")
	at := place{w.file, w.line + int32(len(passed)-len(body)), 1 + newlines(bytes.TrimSuffix(body, []byte("\n")))}
	w.pos, w.line = end, w.line+newlines(passed)
	return at
}

func newlines(text []byte) int32 { return int32(bytes.Count(text, []byte("\n"))) }

// take turns a match into an event, or else into a problem.
func (w *window) take(match []int) error {
	w.skipTo(match[0])
	if match[1]-match[0] > maxEventSize {
		return badChoice("an event is longer than the limit of 1 MiB; check that the pattern stops at its end")
	}
	known := len(w.clocks.names)
	e, err := w.eventOf(match)
	w.reportStray()
	if errors.Is(err, errTooManyHosts) {
		return err
	}
	if err != nil {
		w.clocks.forget(known)
		w.reject(match, err)
		return nil
	}
	e.place = w.advance(match[1])
	if start, _ := w.pattern.event.span(match); start == len(w.text) {
		w.log.reportf(Truncated, e.place, "the file ends before this event's text; if texts come before their clocks, say so with --pattern")
	}
	newExecution := w.newExecution
	w.newExecution = false
	return w.add(e, newExecution)
}

// reject passes only the clock's line, since what the match took after that may start a good event.
func (w *window) reject(match []int, why error) {
	start, end := w.pattern.clock.span(match)
	resume := match[1]
	if rest := bytes.IndexByte(w.text[end:resume], '\n'); rest >= 0 {
		resume = end + rest
	}
	if resume == w.pos {
		// An empty match is no event at all.
		w.skipTo(w.pos + bytes.IndexByte(w.text[w.pos:], '\n') + 1)
		return
	}
	clockText := w.text[start:end]
	w.log.report(BadClock, w.advance(resume), func() string { return fmt.Sprintf("%s is left out: %v", excerpt(clockText), why) })
}

func (w *window) eventOf(match []int) (*Event, error) {
	vector, err := w.clocks.parse(bytes.TrimSpace(w.pattern.clock.in(w.text, match)))
	if err != nil {
		return nil, err
	}
	name := bytes.TrimSpace(w.pattern.host.in(w.text, match))
	own := w.ownTally(vector, name)
	if space := bytes.LastIndexAny(name, " \t"); own == 0 && space >= 0 {
		// Other output has run into the start of the line.
		if own = w.ownTally(vector, name[space+1:]); own != 0 {
			start, _ := w.pattern.host.span(match)
			w.noteStray(w.line+newlines(w.text[w.pos:start]), name[:space])
		}
	}
	if own == 0 {
		return nil, fmt.Errorf("it does not count its own host, %s", excerpt(name))
	}
	return &Event{
		clock: vector, host: own.host(), count: own.count(),
		text: string(w.pattern.event.in(w.text, match)), dateText: string(bytes.TrimSpace(w.pattern.date.in(w.text, match))),
	}, nil
}

// ownTally returns zero if the clock has no count for the host.
func (w *window) ownTally(vector clock, host []byte) tally {
	id, known := w.clocks.lookUp(host)
	for _, t := range vector {
		if known && t.host() == id && t.count() > 0 {
			return t
		}
	}
	return 0
}
