package order

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/timed/timed/internal/human"
)

// reader gathers the events of all the files.
type reader struct {
	options Options
	pattern *pattern
	log     *Log
	clocks  clockParser
	// spare is the unused end of a block of tallies, from which clocks are cut.
	spare clock
	// executions counts each host's runs so far.
	executions map[hostID]int
	bytesRead  int64
	buffer     []byte
}

func newReader(files []string, options Options) (*reader, error) {
	compiled, err := compilePattern(cmp.Or(options.Pattern, goVectorPattern))
	if err = cmp.Or(err, checkDateFormat(options.DateFormat)); err != nil {
		return nil, err
	}
	return &reader{
		options: options, pattern: compiled, log: &Log{files: files, ProblemCounts: map[Kind]int{}},
		clocks: clockParser{ids: map[string]hostID{}}, executions: map[hostID]int{},
	}, nil
}

func (r *reader) readFile(index int32, open func(string) (io.ReadCloser, error)) error {
	file, err := open(r.log.files[index])
	if err == nil {
		defer file.Close()
		err = r.newWindow(index, file).readEvents()
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err // The caller names the file.
	}
	return err
}

// add keeps an event unless it is of another execution. It copies the clock.
func (r *reader) add(e *Event, newExecution bool) error {
	if newExecution || r.executions[e.host] == 0 {
		r.executions[e.host]++
	}
	if r.executions[e.host] != max(r.options.Execution, 1) {
		return nil
	}
	if len(r.log.Events) == maxEvents {
		return fmt.Errorf("the logs have more than the limit of %d events; give fewer at a time", maxEvents)
	}
	const blockSize = 8192
	size := len(e.clock)
	if len(r.spare) < size {
		r.spare = make(clock, blockSize)
	}
	copy(r.spare, e.clock)
	e.clock, r.spare = r.spare[:size:size], r.spare[size:]
	r.log.Events = append(r.log.Events, e)
	return nil
}

func (r *reader) finish() error {
	executions := 0
	for _, count := range r.executions {
		executions = max(executions, count)
	}
	switch chosen := r.options.Execution; {
	case executions == 0:
		return r.nothingFound()
	case chosen > executions || chosen < 0 || (chosen == 0 && executions > 1):
		return badChoice("the logs hold %s, each with clocks of its own; choose from 1 to %d with --execution",
			human.Count(executions, "execution"), executions)
	}
	r.numberHostsByName()
	return nil
}

func (r *reader) nothingFound() error {
	problems := r.log.Problems
	if len(problems) == 0 {
		return errors.New("there is no event: the logs are empty")
	}
	remedy := "check the pattern"
	if r.options.Pattern == "" {
		remedy = "if this is not GoVector's format, describe it with --pattern"
	}
	telling := max(slices.IndexFunc(problems, func(p Problem) bool { return p.Kind == BadClock }), 0)
	return fmt.Errorf("there is no event: %v; %s", problems[telling], remedy)
}

// numberHostsByName makes the result independent of the order of files and lines.
func (r *reader) numberHostsByName() {
	r.log.hosts = slices.Sorted(slices.Values(r.clocks.names))
	ranks := make([]hostID, len(r.log.hosts))
	for rank, name := range r.log.hosts {
		ranks[r.clocks.ids[name]] = hostID(rank)
	}
	for _, e := range r.log.Events {
		e.clock.renumber(ranks)
		e.host, e.sum = ranks[e.host], e.clock.sum()
	}
}
