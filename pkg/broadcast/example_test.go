package broadcast_test

import (
	"fmt"
	"log"

	"github.com/timed/timed/pkg/broadcast"
)

// The answer reaches c before the question does, and is held back.
func ExampleNewCausal() {
	names := []string{"a", "b", "c"}
	members := map[string]*broadcast.Member{}
	for _, name := range names {
		// The calls in this example fail only for a bad Config, a full window or a damaged packet.
		members[name], _ = broadcast.NewCausal(broadcast.Config{Self: name, Members: names})
	}
	// send stands in for a network, which is slow to one member.
	var late []byte
	send := func(from, slowTo string) {
		for _, packet := range members[from].Outgoing() {
			if packet.To == slowTo {
				late = packet.Data
			} else {
				_ = members[packet.To].Receive(packet.Data)
			}
		}
	}
	deliver := func(name string) {
		for message, ok := members[name].Next(); ok; message, ok = members[name].Next() {
			fmt.Printf("%s: %s\n", name, message.Payload)
		}
	}
	for _, name := range names {
		send(name, "") // The members meet.
	}

	_ = members["a"].Broadcast([]byte("question"))
	send("a", "c")
	deliver("b")
	_ = members["b"].Broadcast([]byte("answer"))
	send("b", "")
	deliver("c")
	fmt.Println("c waits for", members["c"].Status().WaitingFor)
	_ = members["c"].Receive(late)
	deliver("c")
	// Output:
	// b: question
	// c waits for [a]
	// c: question
	// c: answer
}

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
