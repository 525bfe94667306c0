package mesh_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"net/netip"

	"github.com/timed/timed/pkg/broadcast"
	"github.com/timed/timed/pkg/broadcast/mesh"
)

// Two members, which would usually be two processes, talk over loopback.
func Example() {
	names, key := []string{"a", "b"}, make([]byte, 32)
	_, _ = rand.Read(key) // It cannot fail.
	var nodes []*broadcast.Node
	var join []string
	for _, name := range names {
		member, err := broadcast.NewTotal(broadcast.Config{Self: name, Members: names})
		if err != nil {
			log.Panic(err)
		}
		transport, err := mesh.Listen(mesh.Config{Name: name, Listen: netip.MustParseAddrPort("127.0.0.1:0"), Join: join, Key: key})
		if err != nil {
			log.Panic(err)
		}
		defer transport.Close()
		node := broadcast.Start(member, transport, broadcast.NodeOptions{})
		defer node.Close()
		nodes, join = append(nodes, node), append(join, transport.Addr().String())
	}
	if err := nodes[0].Broadcast(context.Background(), []byte("hello")); err != nil {
		log.Panic(err)
	}
	message, err := nodes[1].Next(context.Background())
	fmt.Printf("%s from %s, %v\n", message.Payload, message.From, err)
	// Output: hello from a, <nil>
}
