package broadcast_test

import (
	"fmt"
	"log"

	"github.com/timed/timed/pkg/broadcast"
)

// Two members speak at once, and deliver in the same order. The loop stands in for a network.
func ExampleNewTotal() {
	names := []string{"a", "b"}
	members := map[string]*broadcast.Member{}
	for _, name := range names {
		member, err := broadcast.NewTotal(broadcast.Config{Self: name, Members: names})
		if err != nil {
			log.Fatal(err)
		}
		if err := member.Broadcast([]byte("from " + name)); err != nil {
			log.Fatal(err)
		}
		members[name] = member
	}
	for _, name := range []string{"b", "a", "b"} {
		for _, packet := range members[name].Outgoing() {
			if err := members[packet.To].Receive(packet.Data); err != nil {
				log.Fatal(err)
			}
		}
	}
	for _, name := range names {
		for message, ok := members[name].Next(); ok; message, ok = members[name].Next() {
			fmt.Printf("%s: %s\n", name, message.Payload)
		}
	}
	// Output:
	// a: from a
	// a: from b
	// b: from a
	// b: from b
}
