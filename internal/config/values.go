package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// parser reads one scalar.
type parser[T any] func(text string) (T, error)

// isOff reports whether text switches a feature off.
func isOff(text string) bool { return fold(text) == "off" || fold(text) == "false" }

// orOff lets "off" stand for the zero value.
func orOff[T any](parse parser[T]) parser[T] {
	return func(text string) (T, error) {
		var zero T
		if isOff(text) {
			return zero, nil
		}
		parsed, err := parse(text)
		if err != nil {
			return zero, fmt.Errorf(`%w, or "off"`, err)
		}
		return parsed, nil
	}
}

func oneOf[T ~string](choices ...string) parser[T] {
	return func(text string) (T, error) {
		if slices.Contains(choices, fold(text)) {
			return T(fold(text)), nil
		}
		all := strings.Join(choices, ", ")
		if best, likely := nearest(fold(text), choices); likely {
			return "", fmt.Errorf("%s is not one of %s; did you mean %q?", quote(text), all, best)
		}
		return "", fmt.Errorf("%s is not one of %s", quote(text), all)
	}
}

func boolean(text string) (bool, error) {
	word, err := oneOf[string]("true", "false")(text)
	return word == "true", err
}

func wholeNumber[T ~int | ~int8 | ~uint8](least, most T) parser[T] {
	return func(text string) (T, error) {
		n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
		switch {
		case err != nil && !errors.Is(err, strconv.ErrRange):
			return 0, fmt.Errorf("%s is not a whole number; use %d to %d", quote(text), least, most)
		case n < int64(least) || n > int64(most):
			return 0, fmt.Errorf("%s is out of range; use %d to %d", quote(text), least, most)
		}
		return T(n), nil
	}
}

func requestRate(text string) (float64, error) {
	rate, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err == nil && rate >= LeastRate && rate <= MostRate {
		return rate, nil
	}
	return 0, fmt.Errorf("%s is not a usable rate; use %g to %.0f requests a second", quote(text), LeastRate, MostRate)
}

// spaceByUnit matches the spaces in "1 h 30 min", but not those in "1 5s".
var spaceByUnit = regexp.MustCompile(`\s*(\pL+)\s*`)

func duration(least, most time.Duration) parser[time.Duration] {
	return func(text string) (time.Duration, error) {
		compact := strings.ReplaceAll(spaceByUnit.ReplaceAllString(fold(text), "$1"), "min", "m")
		d, err := time.ParseDuration(compact)
		if err == nil && d >= least && d <= most {
			return d, nil
		}
		if err == nil {
			return 0, fmt.Errorf("%s is out of range; use %v to %v", quote(text), least, most)
		}
		if _, err := time.ParseDuration(compact + "s"); err == nil && !strings.ContainsFunc(compact, unicode.IsLetter) {
			return 0, fmt.Errorf("%s has no unit; for seconds write %s", quote(text), quote(compact+"s"))
		}
		return 0, fmt.Errorf(`%s is not a duration; write a number and a unit (ns, us, ms, s, m or h), as in "1.5s"`, quote(text))
	}
}

// century bounds durations, so that a sum of two cannot overflow.
const century = 100 * 365 * 24 * time.Hour

func stepThreshold(text string) (time.Duration, error) {
	if fold(text) == "never" || isOff(text) {
		return NeverStep, nil
	}
	threshold, err := duration(0, century)(text)
	if err != nil {
		return 0, fmt.Errorf(`%w, or "never"`, err)
	}
	return threshold, nil
}

// earliestDate reads a date, with or without a time. One without a zone is UTC.
func earliestDate(text string) (time.Time, error) {
	// A server's date more than ten years before this one is read as 136 years
	// later, and believed. So a slip such as 2062 for 2026 must not pass.
	const firstYear, yearsAhead = 1970, 8
	lastYear := Default().NotBefore.Year() + yearsAhead
	tidy := strings.Replace(strings.ToUpper(strings.TrimSpace(text)), " ", "T", 1)
	for _, layout := range []string{time.DateOnly, time.RFC3339, "2006-01-02T15:04:05"} {
		if t, err := time.Parse(layout, tidy); err == nil && t.Year() >= firstYear && t.Year() <= lastYear {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("%s is not a date from %d to %d; write year-month-day, as in 2026-01-31", quote(text), firstYear, lastYear)
}

// pathFrom reads a path and makes it absolute, starting from dir.
func pathFrom(dir string) parser[string] {
	return func(text string) (string, error) {
		path := strings.TrimSpace(text)
		switch {
		case path == "":
			return "", errors.New("the path is empty; name one, or leave the setting out")
		case isOff(path):
			return "", fmt.Errorf("this takes a path, and cannot be switched off; leave it out, or for a file of that name write %s", quote("./"+path))
		case strings.ContainsFunc(path, unicode.IsControl):
			return "", fmt.Errorf("%s holds a control character; put a path with backslashes in single quotes", quote(text))
		case path == "~" || strings.HasPrefix(path, "~/"):
			return "", fmt.Errorf("%s starts with ~, which only a shell expands; write the whole path", quote(text))
		case filepath.IsAbs(path):
			return filepath.Clean(path), nil
		}
		return filepath.Abs(filepath.Join(dir, path))
	}
}
