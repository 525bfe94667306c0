package scan

import (
	"bytes"
	"regexp/syntax"
	"slices"
	"unicode/utf8"
)

// step reports whether the rest of the pattern matches from pos.
type step func(pos int) bool

// supported rules out a loop that can go round without consuming anything, where
// regexp's choices are its own.
func supported(re *syntax.Regexp) bool {
	if (re.Op == syntax.OpStar || re.Op == syntax.OpPlus) && mayBeEmpty(re.Sub[0]) {
		return false
	}
	return !slices.ContainsFunc(re.Sub, func(sub *syntax.Regexp) bool { return !supported(sub) })
}

func mayBeEmpty(re *syntax.Regexp) bool {
	switch re.Op {
	case syntax.OpLiteral, syntax.OpCharClass, syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return false
	case syntax.OpCapture, syntax.OpPlus, syntax.OpAlternate:
		return slices.ContainsFunc(re.Sub, mayBeEmpty)
	case syntax.OpConcat:
		return !slices.ContainsFunc(re.Sub, func(sub *syntax.Regexp) bool { return !mayBeEmpty(sub) })
	default:
		return true
	}
}

// compile returns the step that matches re and then next.
func (f *Finder) compile(re *syntax.Regexp, next step) step {
	switch re.Op {
	case syntax.OpEmptyMatch:
		return next
	case syntax.OpNoMatch:
		return func(int) bool { return false }
	case syntax.OpLiteral:
		return f.literal(re, next)
	case syntax.OpCharClass, syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return f.one(classOf(re), next)
	case syntax.OpCapture:
		return f.mark(2*re.Cap, f.compile(re.Sub[0], f.mark(2*re.Cap+1, next)))
	case syntax.OpConcat:
		for _, sub := range slices.Backward(re.Sub) {
			next = f.compile(sub, next)
		}
		return next
	case syntax.OpAlternate:
		rest := f.compile(re.Sub[len(re.Sub)-1], next)
		for _, sub := range slices.Backward(re.Sub[:len(re.Sub)-1]) {
			rest = f.either(f.compile(sub, next), rest)
		}
		return rest
	case syntax.OpQuest:
		return f.optional(re, f.compile(re.Sub[0], next), next)
	case syntax.OpStar, syntax.OpPlus:
		return f.loop(re, next)
	default:
		return f.anchor(re.Op, next)
	}
}

func (f *Finder) spend(steps int) bool {
	f.budget -= steps
	return f.budget >= 0
}

func (f *Finder) literal(re *syntax.Regexp, next step) step {
	if re.Flags&syntax.FoldCase != 0 || slices.ContainsFunc(re.Rune, func(r rune) bool { return r >= utf8.RuneSelf }) {
		for _, r := range slices.Backward(re.Rune) {
			next = f.one(classOf(&syntax.Regexp{Op: syntax.OpLiteral, Flags: re.Flags, Rune: []rune{r}}), next)
		}
		return next
	}
	want := []byte(string(re.Rune))
	return func(pos int) bool {
		return pos < len(f.text) && f.text[pos] == want[0] && bytes.HasPrefix(f.text[pos:], want) && next(pos+len(want))
	}
}

func (f *Finder) one(c *class, next step) step {
	return func(pos int) bool {
		size := c.width(f.text, pos)
		return size > 0 && next(pos+size)
	}
}

func (f *Finder) mark(slot int, next step) step {
	return func(pos int) bool {
		old := f.groups[slot]
		if f.groups[slot] = pos; next(pos) {
			return true
		}
		f.groups[slot] = old
		return false
	}
}

func (f *Finder) either(first, second step) step {
	return func(pos int) bool { return f.spend(1) && (first(pos) || second(pos)) }
}

func (f *Finder) optional(re *syntax.Regexp, with, without step) step {
	if re.Flags&syntax.NonGreedy != 0 {
		return f.either(without, with)
	}
	return f.either(with, without)
}

func (f *Finder) loop(re *syntax.Regexp, next step) step {
	var body, again step
	switch c := classOf(re.Sub[0]); {
	case c == nil:
		again = f.optional(re, func(pos int) bool { return body(pos) }, next)
	case re.Flags&syntax.NonGreedy != 0:
		again = f.shortestRun(c, next)
	default:
		again = f.longestRun(c, next)
	}
	if body = f.compile(re.Sub[0], again); re.Op == syntax.OpPlus {
		return body
	}
	return again
}

func (f *Finder) longestRun(c *class, next step) step {
	const bytesPerStep = 16
	return func(pos int) bool {
		end := c.skip(f.text, pos)
		for f.spend((end - pos) / bytesPerStep); f.spend(1); {
			if next(end) {
				return true
			}
			if end == pos {
				break
			}
			_, size := utf8.DecodeLastRune(f.text[pos:end])
			end -= size
		}
		return false
	}
}

func (f *Finder) shortestRun(c *class, next step) step {
	return func(pos int) bool {
		for size := 1; size > 0 && f.spend(1); pos += size {
			if next(pos) {
				return true
			}
			size = c.width(f.text, pos)
		}
		return false
	}
}

func (f *Finder) anchor(op syntax.Op, next step) step {
	want := map[syntax.Op]syntax.EmptyOp{
		syntax.OpBeginLine: syntax.EmptyBeginLine, syntax.OpEndLine: syntax.EmptyEndLine,
		syntax.OpBeginText: syntax.EmptyBeginText, syntax.OpEndText: syntax.EmptyEndText,
		syntax.OpWordBoundary: syntax.EmptyWordBoundary, syntax.OpNoWordBoundary: syntax.EmptyNoWordBoundary,
	}[op]
	return func(pos int) bool {
		// Only ASCII is in words, so there is no need to decode.
		after := rune(-1)
		if pos < len(f.text) {
			after = rune(f.text[pos])
		}
		return syntax.EmptyOpContext(rune(f.text[pos-1]), after)&want != 0 && next(pos)
	}
}
