package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxProblems keeps the report on a wrong or ruined file readable.
const maxProblems = 40

// place is where a setting came from: a line of a file, a whole file, a flag,
// or, when it is the zero value, nowhere in particular.
type place struct {
	origin string
	line   int
}

func (p place) String() string {
	if p.line == 0 {
		return p.origin
	}
	return p.origin + ":" + strconv.Itoa(p.line)
}

// remark is something to say about a place.
type remark struct {
	at   place
	text string
}

func (r remark) String() string {
	if r.at.origin == "" {
		return r.text
	}
	return r.at.String() + ": " + r.text
}

// Warning describes settings that work but are probably not what was meant.
// It is one line, which starts with the file and line or the flag, if any.
type Warning string

func (w Warning) String() string { return string(w) }

// findings collects what is wrong, so that all of it is reported at once.
type findings struct {
	problems []remark
	warnings []Warning
}

func (f *findings) failf(at place, format string, args ...any) {
	f.problems = append(f.problems, remark{at, fmt.Sprintf(format, args...)})
}

func (f *findings) warnf(at place, format string, args ...any) {
	f.warnings = append(f.warnings, Warning(remark{at, fmt.Sprintf(format, args...)}.String()))
}

// overwhelmed means that there is no point in looking for more problems.
func (f *findings) overwhelmed() bool { return len(f.problems) > maxProblems }

// err returns the problems, one to a line and in the file's order, or nil.
func (f *findings) err() error {
	if len(f.problems) == 0 {
		return nil
	}
	slices.SortStableFunc(f.problems, func(a, b remark) int { return cmp.Compare(a.at.line, b.at.line) })
	var lines []string
	for _, problem := range f.problems[:min(len(f.problems), maxProblems)] {
		lines = append(lines, problem.String())
	}
	if f.overwhelmed() {
		lines = append(lines, "and more; check that this is the right file")
	}
	return errors.New(strings.Join(lines, "\n"))
}

// quote makes the user's text safe and short enough for a message.
func quote(text string) string {
	const longest = 80
	if runes := []rune(text); len(runes) > longest {
		return strconv.Quote(string(runes[:longest])) + "..."
	}
	return strconv.Quote(text)
}

// fold removes the differences of letter case and stray spaces.
func fold(text string) string { return strings.ToLower(strings.TrimSpace(text)) }

// nearest returns the choice most like word, and whether it is near enough to
// be a likely slip.
func nearest(word string, choices []string) (best string, likely bool) {
	const longest = 64 // bounds the work; no choice is half as long
	word = word[:min(len(word), longest)]
	least := 0
	for _, choice := range choices {
		distance := editDistance(word, choice)
		if len(word) >= 3 && (strings.Contains(choice, word) || strings.HasPrefix(word, choice)) {
			distance = min(distance, 2)
		}
		if best == "" || distance < least {
			best, least = choice, distance
		}
	}
	return best, least <= max(2, len(best)/3) && least < len(best)-1
}

// editDistance counts the insertions, deletions and changes that turn a into b.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			change := diagonal
			if a[i] != b[j] {
				change++
			}
			diagonal = row[j+1]
			row[j+1] = min(change, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
