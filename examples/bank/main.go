// Command bank is one replica of a bank account, kept identical to the others by
// total-order broadcast. It submits the amounts that it is given, prints the ledger
// as it is agreed, and ends when every replica's amounts are in it.
//
//	export BANK_KEY=$(head -c 32 /dev/urandom | base64)
//	bank -name a -listen 127.0.0.1:7001 -- +50 -150 &
//	bank -name b -listen 127.0.0.1:7002 -join 127.0.0.1:7001 -- -80 &
//	bank -name c -listen 127.0.0.1:7003 -join 127.0.0.1:7001 -- +10 -30
package main

import (
	"cmp"
	"context"
	"encoding/base64"
	"flag"
	"fmt"
	"log"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/timed/timed/pkg/broadcast"
	"github.com/timed/timed/pkg/broadcast/mesh"
)

const (
	openingBalance = 100
	// lastWord is a replica's message that it has no more amounts.
	lastWord = "done"
	// linger bounds the wait for word that the others have finished, which may be lost as they exit.
	linger = 20 * time.Second
)

func main() {
	log.SetFlags(0)
	var network mesh.Config
	flag.StringVar(&network.Name, "name", "a", "this replica's name")
	flag.TextVar(&network.Listen, "listen", netip.MustParseAddrPort("127.0.0.1:7001"), "this replica's `address`")
	members := flag.String("members", "a,b,c", "the names of all replicas")
	flag.Func("join", "the `address` of another replica; may be repeated", func(address string) error {
		network.Join = append(network.Join, address)
		return nil
	})
	flag.Parse()
	if err := run(network, strings.Split(*members, ","), flag.Args()); err != nil {
		log.Fatal("bank: ", err)
	}
}

func run(network mesh.Config, members, amounts []string) (err error) {
	for _, amount := range amounts {
		if _, err := strconv.ParseInt(amount, 10, 32); err != nil {
			return fmt.Errorf("%q is not an amount such as +50 or -150", amount)
		}
	}
	if network.Key, err = base64.StdEncoding.DecodeString(os.Getenv("BANK_KEY")); err != nil || len(network.Key) == 0 {
		return fmt.Errorf("set BANK_KEY to the same 32 bytes, in base64, for all of %v", members)
	}
	member, err := broadcast.NewTotal(broadcast.Config{Self: network.Name, Members: members})
	if err != nil {
		return err
	}
	transport, err := mesh.Listen(network)
	if err != nil {
		return err
	}
	defer transport.Close()
	log.Printf("%s listens on %v", network.Name, transport.Addr())
	var once sync.Once
	node := broadcast.Start(member, transport, broadcast.NodeOptions{Refused: func(err error) {
		once.Do(func() { log.Print("refusing packets: ", err) })
	}})
	defer node.Close()

	ctx, fail := context.WithCancelCause(context.Background())
	defer fail(nil)
	go watch(ctx, node)
	go func() {
		for _, text := range slices.Concat(amounts, []string{lastWord}) {
			if err := node.Broadcast(ctx, []byte(text)); err != nil {
				fail(err)
				return
			}
		}
	}()
	if err := keepLedger(ctx, node, len(members)); err != nil {
		return err
	}
	// The others need this replica's acknowledgements until they too have finished.
	for since := time.Now(); node.Status().Held > 0 && time.Since(since) < linger; {
		time.Sleep(20 * time.Millisecond)
	}
	return nil
}

// keepLedger decides only by what is delivered, so every replica decides alike.
func keepLedger(ctx context.Context, node *broadcast.Node, replicas int) error {
	balance := int64(openingBalance)
	for replicas > 0 {
		message, err := node.Next(ctx)
		if err != nil {
			return cmp.Or(context.Cause(ctx), err)
		}
		if string(message.Payload) == lastWord {
			replicas--
			continue
		}
		outcome := "refused"
		amount, err := strconv.ParseInt(string(message.Payload), 10, 32)
		if err == nil && balance+amount >= 0 {
			outcome, balance = "accepted", balance+amount
		}
		fmt.Printf("%s#%d %+d %s, balance %d\n", message.From, message.Number, amount, outcome, balance)
	}
	return nil
}

// watch says who holds the ledger up.
func watch(ctx context.Context, node *broadcast.Node) {
	for ; ctx.Err() == nil; time.Sleep(time.Second) {
		status := node.Status()
		for _, name := range status.WaitingFor {
			if slices.Contains(status.Silent, name) {
				log.Printf("waiting for %s, which is silent", name)
			}
		}
	}
}
