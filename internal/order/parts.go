package order

import (
	"runtime"
	"sync"
)

// partSize, in events, is enough work to be worth a goroutine.
const partSize = 1024

// inParts divides the events among the processors, and returns each part's result in
// order. A part is told the place of its first event.
func inParts[T any](events []*Event, work func(first int, part []*Event) T) []T {
	size := max(len(events)/runtime.GOMAXPROCS(0)+1, partSize)
	results := make([]T, (len(events)+size-1)/size)
	var group sync.WaitGroup
	for i := range results {
		first := i * size
		group.Go(func() { results[i] = work(first, events[first:min(first+size, len(events))]) })
	}
	group.Wait()
	return results
}
