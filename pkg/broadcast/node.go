package broadcast

import (
	"context"
	"errors"
	"sync"
	"time"
)

const defaultTick = 200 * time.Millisecond

// Transport carries packets of up to MaxPacket bytes between members. It may lose,
// repeat and reorder them, but must keep out those that are altered or forged.
type Transport interface {
	// Send must not block: if it cannot queue the packet, it drops it.
	Send(Packet)
	// Incoming gives the Data of the packets that arrive.
	Incoming() <-chan []byte
}

// NodeOptions may be left zero.
type NodeOptions struct {
	// Tick is the interval of Member.Tick, by default 200 ms.
	Tick time.Duration
	// Refused, if set, is told why each refused packet was. It must not block or call Close.
	Refused func(error)
}

// Node runs a Member over a Transport. It is safe for concurrent use.
type Node struct {
	stop context.CancelFunc
	done chan struct{}
	// work wakes the goroutine that sends.
	work chan struct{}

	mu     sync.Mutex
	member *Member
	closed bool
	// changed is closed, and replaced, when a blocked call is worth trying again.
	changed chan struct{}
}

// Start takes over member, and runs it until Close.
func Start(member *Member, transport Transport, options NodeOptions) *Node {
	if options.Tick <= 0 {
		options.Tick = defaultTick
	}
	ctx, stop := context.WithCancel(context.Background())
	n := &Node{stop: stop, done: make(chan struct{}), work: make(chan struct{}, 1), member: member, changed: make(chan struct{})}
	go n.run(ctx, transport, options)
	return n
}

func (n *Node) run(ctx context.Context, transport Transport, options NodeOptions) {
	defer close(n.done)
	ticker := time.NewTicker(options.Tick)
	defer ticker.Stop()
	incoming := transport.Incoming()
	for running := true; running; {
		select {
		case <-ctx.Done():
			running = false
			n.change(func() { n.closed = true })
		case <-n.work:
		case <-ticker.C:
			n.change(n.member.Tick)
		case data, open := <-incoming:
			if open {
				n.receive(data, options.Refused)
			} else {
				incoming = nil
			}
		}
		n.mu.Lock()
		packets := n.member.Outgoing()
		n.mu.Unlock()
		for _, packet := range packets {
			transport.Send(packet)
		}
	}
}

func (n *Node) receive(data []byte, refused func(error)) {
	var err error
	n.change(func() { err = n.member.Receive(data) })
	if err != nil && refused != nil {
		refused(err)
	}
}

func (n *Node) change(apply func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	apply()
	n.wake()
}

func (n *Node) wake() {
	close(n.changed)
	n.changed = make(chan struct{})
}

// await calls try, with the lock held, until it reports that it is done or fails.
func (n *Node) await(ctx context.Context, try func() (done bool, err error)) error {
	for ctx.Err() == nil {
		changed, err := n.attempt(try)
		if changed == nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-changed:
		}
	}
	return ctx.Err()
}

// attempt returns a channel if try is to be called again once that is closed.
func (n *Node) attempt(try func() (bool, error)) (<-chan struct{}, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return nil, ErrClosed
	}
	switch done, err := try(); {
	case err != nil:
		return nil, err
	case !done:
		return n.changed, nil
	}
	n.wake()
	select {
	case n.work <- struct{}{}:
	default:
	}
	return nil, nil
}

// Broadcast is Member.Broadcast, but waits while the window is full. The window
// opens only as this node delivers too, so call Next from another goroutine.
func (n *Node) Broadcast(ctx context.Context, payload []byte) error {
	return n.await(ctx, func() (bool, error) {
		if err := n.member.Broadcast(payload); !errors.Is(err, ErrFull) {
			return true, err
		}
		return false, nil
	})
}

// Next waits for the next message to deliver. While Status has any Restarted, it
// gives what is ready and then fails with ErrRestarted, since the rest cannot come.
func (n *Node) Next(ctx context.Context) (Message, error) {
	var message Message
	err := n.await(ctx, func() (ready bool, err error) {
		if message, ready = n.member.Next(); !ready {
			err = n.member.split()
		}
		return ready, err
	})
	return message, err
}

// Status is Member.Status.
func (n *Node) Status() Status {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.member.Status()
}

// Close hands the last packets to the transport, which it leaves open, and ends the
// calls that wait. Others may still need this member while its Status has any Held.
func (n *Node) Close() {
	n.stop()
	<-n.done
}
