package order

import (
	"bytes"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/timed/timed/internal/order/scan"
)

const (
	// shiVizPattern is how the first line of a log that GoVector merged ends.
	shiVizPattern = `(?<host>\S*) (?<clock>{.*})\n(?<event>.*)`
	// goVectorPattern adds the optional timestamps, names with spaces, and stray blanks.
	goVectorPattern = `^[ \t]*(?:(?<timestamp>\d+)[ \t]+)?(?<host>[^\s{]\S*(?:[ \t]+\S+)*?)[ \t]+(?<clock>{.*})\n(?<event>.*)`
	maxPattern      = 4096
)

// group holds the numbers of the groups that have one name.
type group []int

// span returns where the group matched, or an empty span at the match's start.
func (g group) span(match []int) (start, end int) {
	for _, number := range g {
		if match[2*number] >= 0 {
			return match[2*number], match[2*number+1]
		}
	}
	return match[0], match[0]
}

func (g group) in(text []byte, match []int) []byte {
	start, end := g.span(match)
	return text[start:end]
}

type pattern struct {
	*scan.Finder

	host, clock, event, date group
}

// compilePattern reads an expression as ShiViz does: ^ and $ are the ends of a line.
func compilePattern(expression string) (*pattern, error) {
	if len(expression) > maxPattern {
		return nil, badChoice("the pattern is longer than the limit of %d bytes", maxPattern)
	}
	parsed, err := syntax.Parse(expression, syntax.Perl&^syntax.OneLine)
	if err != nil {
		return nil, badChoice("the pattern is not in Go's syntax, which has no look-around or back-references: %w", err)
	}
	groups := map[string]group{}
	for number, name := range parsed.CapNames() {
		groups[name] = append(groups[name], number)
	}
	for _, name := range []string{"host", "clock", "event"} {
		if groups[name] == nil {
			return nil, badChoice("the pattern has no group (?<%s>...); it needs host, clock and event, as in '%s'", name, shiVizPattern)
		}
	}
	adapt(parsed)
	return &pattern{scan.New(parsed), groups["host"], groups["clock"], groups["event"], slices.Concat(groups["date"], groups["timestamp"])}, nil
}

// adapt fits a pattern to logs as they are read: with LF line ends whatever the file
// has, and perhaps with blanks between a clock and the end of its line.
func adapt(re *syntax.Regexp) {
	for _, sub := range re.Sub {
		adapt(sub)
	}
	if re.Op == syntax.OpLiteral {
		re.Rune = []rune(strings.ReplaceAll(string(re.Rune), "\r\n", "\n"))
	}
	for i := 1; re.Op == syntax.OpConcat && i < len(re.Sub); i++ {
		next := re.Sub[i]
		if re.Sub[i-1].Name == "clock" && (next.Op == syntax.OpEndLine || (next.Op == syntax.OpLiteral && next.Rune[0] == '\n')) {
			blank := &syntax.Regexp{Op: syntax.OpCharClass, Rune: []rune{'\t', '\t', ' ', ' '}}
			re.Sub = slices.Insert(slices.Clone(re.Sub), i, &syntax.Regexp{Op: syntax.OpStar, Sub: []*syntax.Regexp{blank}})
		}
	}
}

// isPatternLine reports whether line is a pattern, as a log made for ShiViz begins with.
func isPatternLine(line []byte) bool {
	line = bytes.ReplaceAll(line, []byte("(?P<"), []byte("(?<"))
	return bytes.Contains(line, []byte("(?<clock>")) && bytes.Contains(line, []byte("(?<host>"))
}

// ownPattern returns the pattern for a file that begins with one. GoVector's are
// read with the default, since it merges logs with and without timestamps alike.
func ownPattern(line []byte) (*pattern, error) {
	expression := strings.TrimSpace(string(line))
	if strings.TrimPrefix(expression, `(?<timestamp>\d+) `) == shiVizPattern {
		expression = goVectorPattern
	}
	return compilePattern(expression)
}
