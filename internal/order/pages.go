package order

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"unicode/utf8"

	"github.com/timed/timed/internal/textfile"
)

const (
	// pageSize leaves room to search in, beyond the largest event.
	pageSize = 4 * maxEventSize
	// pagesInFlight is one being filled, one being read and one between them.
	pagesInFlight = 3
)

// page is a part of a file, so that memory does not grow with the text.
type page struct {
	file int32
	// text is whole lines after a first byte of context. The next page starts at sure, since
	// a match that starts past there might have been another with more text to go on.
	text []byte
	sure int
	last bool
	// matches is what the pattern finds if each search starts where the last match ended.
	matches []match
	pattern *pattern
	// notUTF8 holds the numbers of lines.
	notUTF8 []int32
	err     error
}

// pager reads the files and searches them, while another goroutine makes events of the matches.
type pager struct {
	files   []string
	open    func(string) (io.ReadCloser, error)
	pattern *pattern
	// chosen is set if the pattern overrides a file's own.
	chosen bool
	// Pages go out through full and come back through spent.
	full, spent chan *page
	bytesRead   int64
}

// run closes full after the last page, or after one with an error.
func (p *pager) run(ctx context.Context) {
	defer close(p.full)
	for range pagesInFlight {
		p.spent <- &page{}
	}
	for file := range p.files {
		if err := p.readFile(ctx, int32(file)); err != nil {
			if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
				err = pathErr.Err // The reader names the file.
			}
			select {
			case p.full <- &page{file: int32(file), err: err}:
			case <-ctx.Done():
			}
			return
		}
	}
}

func (p *pager) readFile(ctx context.Context, index int32) error {
	file, err := p.open(p.files[index])
	if err != nil {
		return err
	}
	defer file.Close()
	s := source{pager: p, lines: textfile.Lines(file, maxEventSize), pattern: p.pattern}
	for overlap, pos := []byte{'\n'}, 1; ; {
		var next *page
		select {
		case next = <-p.spent:
		case <-ctx.Done():
			return ctx.Err()
		}
		*next = page{file: index, text: append(next.text[:0], overlap...), matches: next.matches[:0]}
		if err := s.fill(next); err != nil {
			return err
		}
		if pos, err = next.search(pos); err != nil {
			return err
		}
		overlap, pos = next.text[next.sure-1:], pos-(next.sure-1)
		if p.full <- next; next.last {
			return nil
		}
	}
}

// search notes the matches from pos, and returns where the next search would start.
func (p *page) search(pos int) (int, error) {
	for pos < p.sure {
		m, err := p.pattern.find(p.text, pos)
		if err != nil {
			return 0, err
		}
		p.matches = append(p.matches, m)
		switch {
		case m.start >= p.sure:
			pos = p.sure
		case m.start == m.end:
			pos = nextLine(p.text, m.end)
		default:
			pos = m.end
		}
	}
	return pos, nil
}

// nextLine returns the start of the line after that of pos.
func nextLine(text []byte, pos int) int { return pos + bytes.IndexByte(text[pos:], '\n') + 1 }

// source is one open file.
type source struct {
	*pager

	pattern   *pattern
	lines     *bufio.Scanner
	linesRead int32
}

func (s *source) fill(p *page) error {
	start, firstLine := len(p.text), s.linesRead+1
	for len(p.text) < pageSize && s.lines.Scan() {
		line, err := s.inspect(s.lines.Bytes())
		if err != nil {
			return err
		}
		p.text = append(append(p.text, line...), '\n')
	}
	if errors.Is(s.lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than the limit of 1 MiB; check that this is a log", s.linesRead+1)
	}
	p.pattern, p.notUTF8 = s.pattern, notUTF8(p.text[start:], firstLine)
	if p.sure, p.last = len(p.text), len(p.text) < pageSize; !p.last {
		p.sure = bytes.LastIndexByte(p.text[:p.sure-maxEventSize], '\n') + 1
	}
	return s.lines.Err()
}

func notUTF8(text []byte, number int32) (lines []int32) {
	if utf8.Valid(text) {
		return nil
	}
	for line := range bytes.Lines(text) {
		if !utf8.Valid(line) {
			lines = append(lines, number)
		}
		number++
	}
	return lines
}

// inspect checks a line, and returns what of it is to be searched.
func (s *source) inspect(line []byte) ([]byte, error) {
	s.linesRead++
	if s.bytesRead += int64(len(line)) + 1; s.bytesRead > maxInput || s.linesRead == math.MaxInt32-1 {
		return nil, errors.New("the logs are larger than the limit of 8 GiB; give fewer at a time")
	}
	switch {
	case s.linesRead > 1:
		return line, nil
	case bytes.HasPrefix(line, []byte("\x1f\x8b")):
		return nil, errors.New("is compressed; pipe it through zcat and name - as the file")
	case !isPatternLine(line):
		return line, nil
	case s.chosen:
		return nil, nil
	}
	var err error
	if s.pattern, err = ownPattern(line); err != nil {
		return nil, fmt.Errorf("line 1: %w; give one with --pattern", err)
	}
	return nil, nil
}
