package logical_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/timed/timed/pkg/bound"
	"github.com/timed/timed/pkg/logical"
)

func ExampleLamport() {
	// These fail only for a bad name, or a stamp that cannot be honest.
	a, _ := logical.NewLamport("a")
	b, _ := logical.NewLamport("b")
	sent := a.Tick()
	received, _ := b.Receive(sent)
	fmt.Println(sent, received, sent.Compare(received))
	// Output: {1 a} {2 b} -1
}

func ExampleVectorClock() {
	a, _ := logical.NewVectorClock("a")
	b, _ := logical.NewVectorClock("b")
	sent, meanwhile := a.Tick(), b.Tick()
	received, _ := b.Receive(sent)
	fmt.Println(sent.Compare(received), sent.Compare(meanwhile))

	// This is an entry of a log that timeq order and ShiViz read.
	clock, _ := json.Marshal(received)
	fmt.Printf("b %s\ngot the request\n", clock)
	// Output:
	// before concurrent
	// b {"a":1,"b":2}
	// got the request
}

func ExampleMatrixClock() {
	a, _ := logical.NewMatrixClock("a", "b")
	b, _ := logical.NewMatrixClock("b", "a")
	request := a.Tick()
	reply, _ := b.Receive(request)
	now, _ := a.Receive(reply)
	fmt.Println(request.SeenByAll(), now.SeenByAll())
	// Output: map[] map[a:1 b:1]
}

func ExampleHybrid() {
	clock := logical.NewHybrid(logical.HostTime(100 * time.Millisecond))
	_, err := clock.Receive(logical.HybridStamp{UnixNano: time.Now().Add(time.Hour).UnixNano()})
	fmt.Println(errors.Is(err, logical.ErrAhead))
	// Output: true
}

func ExampleNewHybrid() {
	utc, err := bound.Open(bound.DefaultPath)
	if err != nil {
		log.Fatal(err)
	}
	defer utc.Close()
	fmt.Println(logical.NewHybrid(utc.Now).Tick())
}
