package bound_test

import (
	"context"
	"fmt"
	"log"

	"github.com/timed/timed/pkg/bound"
)

// Commit wait: a write is stamped with the latest that the time can be, and is
// made visible only once that time is surely past.
func Example() {
	clock, err := bound.Open(bound.DefaultPath)
	if err != nil {
		log.Fatal(err)
	}
	defer clock.Close()

	now, err := clock.Now()
	if err == nil {
		err = clock.Wait(context.Background(), now.Latest)
	}
	if err != nil {
		fmt.Println("not committed:", err)
		return
	}
	fmt.Println("committed at", now.Latest)
}
