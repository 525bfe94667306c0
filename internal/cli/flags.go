package cli

import (
	"errors"
	"strconv"
	"strings"
	"time"
)

// span is a flag's length of time: never negative, and in seconds if it has no unit.
type span time.Duration

func (s *span) Set(text string) error {
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	d, err := time.ParseDuration(text)
	if err != nil {
		return errors.New("write a length of time such as 250ms, 1.5s or 2m")
	}
	if d < 0 {
		return errors.New("it cannot be negative")
	}
	*s = span(d)
	return nil
}

func (s *span) String() string {
	if *s == 0 {
		return "0" // Help leaves out a default of "0".
	}
	return time.Duration(*s).String()
}

func (*span) Type() string { return "duration" }
