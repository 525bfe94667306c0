package order

import (
	"bytes"
	"errors"
	"fmt"
)

// window makes events of one file's pages.
type window struct {
	*reader
	*page

	// pos is where in the page's text the rest begins, and line is its line.
	pos  int
	line int32
	// ahead is the page's matches that have not been passed.
	ahead []match
	// searcher is the pattern again, for the searches that the pager did not foresee.
	searcher *pattern
	stray    stray
	// newExecution is set from GoVector's mark until the next event.
	newExecution bool
}

func (r *reader) newWindow() *window { return &window{reader: r, pos: 1, line: 1} }

func (w *window) read(p *page) error {
	if p.err != nil {
		return p.err
	}
	w.page, w.ahead = p, p.matches
	for _, line := range p.notUTF8 {
		w.log.reportf(Encoding, place{p.file, line, 1}, "the line is not UTF-8, but perhaps in a legacy code page; convert the file with iconv")
	}
	for w.pos < p.sure {
		m, err := w.nextMatch()
		if err != nil {
			return err
		}
		if m.start >= p.sure {
			w.skipTo(p.sure)
		} else if err := w.take(m); err != nil {
			return fmt.Errorf("line %d: %w", w.line, err)
		}
	}
	if w.pos -= p.sure - 1; p.last {
		w.reportStray()
	}
	return nil
}

// nextMatch has to search only where a rejected match has put it out of step with the pager.
func (w *window) nextMatch() (*match, error) {
	for len(w.ahead) > 0 && w.ahead[0].start < w.pos {
		w.ahead = w.ahead[1:]
	}
	if len(w.ahead) > 0 && w.ahead[0].from <= w.pos {
		return &w.ahead[0], nil
	}
	if w.searcher == nil {
		w.searcher = w.pattern.clone()
	}
	m, err := w.searcher.find(w.text, w.pos)
	return &m, err
}

// advance moves to end, and returns the lines passed.
func (w *window) advance(end int) place {
	for ; w.pos < end && w.text[w.pos] == '\n'; w.pos++ {
		w.line++
	}
	at := place{w.file, w.line, 1}
	if w.pos < end {
		at.lines += newlines(w.text[w.pos : end-1])
		if w.pos, w.line = end, w.line+at.lines-1; w.text[end-1] == '\n' {
			w.line++
		}
	}
	return at
}

func newlines(text []byte) int32 { return int32(bytes.Count(text, []byte("\n"))) }

// take turns a match into an event, or else into a problem.
func (w *window) take(m *match) error {
	w.skipTo(m.start)
	if m.end-m.start > maxEventSize {
		return badChoice("an event is longer than the limit of 1 MiB; check that the pattern stops at its end")
	}
	known := len(w.clocks.names)
	vector, own, err := w.clockOf(m)
	if errors.Is(err, errTooManyHosts) {
		return err
	}
	if err != nil {
		w.clocks.forget(known)
		w.reject(m, err)
		return nil
	}
	w.reportStray()
	at := w.advance(m.end)
	w.checkText(m, own.host(), at)
	newExecution := w.newExecution
	if w.newExecution = false; !w.wanted(own.host(), newExecution) {
		return nil
	}
	if len(w.log.Events) == maxEvents {
		return fmt.Errorf("the logs have more than the limit of %d events; give fewer at a time", maxEvents)
	}
	e := w.store.event(vector, m.event.in(w.text), bytes.TrimSpace(m.date.in(w.text)))
	e.host, e.count, e.place = own.host(), own.count(), at
	w.log.Events = append(w.log.Events, e)
	return nil
}

// checkText reports an entry that lacks its text.
func (w *window) checkText(m *match, host hostID, at place) {
	text, name := m.event.in(w.text), w.clocks.names[host]
	switch {
	case w.last && m.event.start == len(w.text):
		w.log.reportf(Truncated, at, "the file ends before this event's text; if texts come before their clocks, say so with --pattern")
	case bytes.HasSuffix(text, []byte("}")) && bytes.Contains(text, []byte(name+` {"`)) && bytes.Contains(text, []byte(`"`+name+`":`)):
		w.log.reportf(Truncated, at, "this event's text, %s, seems to be another event's clock; is a line missing?", excerpt(text))
	}
}

// reject passes only the clock's line, since what the match took after that may start a good event.
func (w *window) reject(m *match, why error) {
	// Where texts come first, one such as `got {"id":3}` looks like a clock that follows an empty text.
	lead := w.text[m.start:m.clock.start]
	if blank := bytes.LastIndexByte(lead, '\n') + 1; blank > 0 && len(bytes.TrimSpace(lead[:blank])) == 0 {
		w.skipTo(m.start + blank)
		return
	}
	resume := m.end
	if rest := bytes.IndexByte(w.text[m.clock.end:resume], '\n'); rest >= 0 {
		resume = m.clock.end + rest
	}
	if resume == w.pos {
		// An empty match is no event at all.
		w.skipTo(nextLine(w.text, w.pos))
		return
	}
	w.reportStray()
	w.log.report(BadClock, w.advance(resume), func() string { return fmt.Sprintf("%s is left out: %v", excerpt(m.clock.in(w.text)), why) })
}

// clockOf returns a match's clock, which is valid until the next call, and its host's part of that.
func (w *window) clockOf(m *match) (vector clock, own tally, err error) {
	if vector, err = w.clocks.parse(bytes.TrimSpace(m.clock.in(w.text))); err != nil {
		return nil, 0, err
	}
	name := bytes.TrimSpace(m.host.in(w.text))
	if own = w.ownTally(vector, name); own != 0 {
		return vector, own, nil
	}
	// Other output may have run into the start of the line.
	space := bytes.LastIndexAny(name, " \t")
	if own = w.ownTally(vector, name[space+1:]); own == 0 {
		return nil, 0, fmt.Errorf("it does not count its own host, %s", excerpt(name))
	}
	w.noteStray(w.line+newlines(w.text[w.pos:m.host.start]), name[:space])
	return vector, own, nil
}

// ownTally returns zero if the clock has no count for the host.
func (w *window) ownTally(vector clock, host []byte) tally {
	id, known := w.clocks.ids[string(host)]
	if !known {
		// Within JSON, the host is escaped as it is in the clock.
		id, known = w.clocks.ids[unescape(host)]
	}
	for _, t := range vector {
		if known && t.host() == id && t.count() > 0 {
			return t
		}
	}
	return 0
}
