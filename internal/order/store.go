package order

import "strings"

// The sizes of blocks, in events, tallies and bytes.
const (
	eventBlock = 512
	clockBlock = 32 << 10
	textBlock  = 64 << 10
)

// store cuts events from large blocks, which spares millions of allocations.
type store struct {
	events  []Event
	tallies clock
	texts   strings.Builder
}

// event copies what it is given.
func (s *store) event(c clock, text, date []byte) *Event {
	if len(s.events) == 0 {
		s.events = make([]Event, eventBlock)
	}
	if len(s.tallies) < len(c) {
		s.tallies = make(clock, clockBlock)
	}
	e, size := &s.events[0], copy(s.tallies, c)
	e.clock, e.dateText, e.text = s.tallies[:size:size], s.text(date), s.text(text)
	s.events, s.tallies = s.events[1:], s.tallies[size:]
	return e
}

func (s *store) text(text []byte) string {
	if len(text) == 0 || len(text) > textBlock/8 {
		return string(text)
	}
	if s.texts.Cap()-s.texts.Len() < len(text) {
		s.texts.Reset()
		s.texts.Grow(textBlock)
	}
	s.texts.Write(text)
	return s.texts.String()[s.texts.Len()-len(text):]
}
