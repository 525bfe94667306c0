package server

import (
	"errors"
	"net"
	"time"

	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/internal/timebase"
	"github.com/timed/timed/internal/udp"
	"github.com/timed/timed/pkg/ntpwire"
)

// errorPause keeps a socket that fails again and again from using a whole core.
const errorPause = time.Millisecond

// worker serves one socket.
type worker struct {
	*shared
	listener udp.Listener

	// These hold for one batch.
	snapshot *served.Snapshot
	now      timebase.Reading
	epoch    epoch
	template ntpwire.Header
	answers  []answer
	tally    tally

	replies []udp.Reply
	pacer   pacer
	awaited awaitedDepartures

	totals    totals
	overflows uint32 // the listener's count when last asked; guarded by Server.mu
}

// answer is a reply that lacks only its transmit time.
type answer struct {
	to     *udp.Datagram
	header ntpwire.Header
	// kind is sentTime, sentInterleaved or sentKiss.
	kind event
	// exchange is set if the client may ask later when this reply left.
	exchange exchangeID
	encoded  [ntpwire.HeaderSize]byte
}

func newWorker(s *shared, listener udp.Listener, batch int) *worker {
	return &worker{
		shared: s, listener: listener, pacer: newPacer(),
		answers: make([]answer, 0, batch), replies: make([]udp.Reply, 0, batch),
		template: ntpwire.Header{Precision: s.host.Precision()},
	}
}

func (w *worker) run() {
	for {
		batch, err := w.listener.Receive()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(errorPause)
		default:
			w.serve(batch)
		}
	}
}

func (w *worker) serve(batch []udp.Datagram) {
	w.beginBatch()
	for i := range batch {
		if drop := w.consider(&batch[i]); drop != noDrop {
			w.tally[drop]++
		}
	}
	stamped := w.sendAnswers()
	w.totals.absorb(&w.tally)
	if stamped || len(batch) == 0 || w.awaited.expected(w.now.Instant) {
		w.collectDepartures()
	}
}

func (w *worker) beginBatch() {
	if w.snapshot = w.current.Load(); w.snapshot == nil {
		w.snapshot = &served.Snapshot{State: served.Unsynced, FollowsHost: true}
	}
	w.now, w.answers = w.listener.Now(), w.answers[:0]
	claim := w.snapshot.Claim(w.now)
	w.epoch = epoch{w.snapshot.Steps, w.now.Wakeups, claim.Leap, w.snapshot.FollowsHost}

	t := &w.template
	t.Leap, t.ReferenceID = claim.Leap, claim.ReferenceID
	t.RootDelay, t.RootDispersion = ntpwire.ShortOf(claim.RootDelay), ntpwire.ShortOf(claim.RootDispersion)
	t.Stratum, t.Reference = 0, 0
	if claim.Stratum < ntpwire.StratumUnsynchronised {
		t.Stratum, t.Reference = claim.Stratum, ntpwire.TimestampOf(claim.Reference)
	}
}

// consider queues the answer to d, if any, and says why d gets no time, if so.
func (w *worker) consider(d *udp.Datagram) event {
	if !w.access.allows(d.From.Addr()) {
		return dropDenied
	}
	var request ntpwire.Packet
	if drop := decodeRequest(d, &request); drop != noDrop {
		return drop
	}
	w.tally[requestIn(request.Version)]++
	// The limit comes first so that it also bounds the cost of authentication.
	verdict := w.clients.admit(d.From.Addr(), d.Arrival.Instant)
	if verdict == ignore {
		return dropRateLimited
	}
	if drop := authenticate(&request); drop != noDrop {
		return drop
	}
	a := w.queueAnswer(d, &request.Header)
	if verdict == kiss {
		a.makeRateKiss(w.clients.slowestPoll)
		return dropRateLimited
	}
	if asksForInterleaved(&request.Header) {
		w.interleave(a, &request.Header)
	}
	return noDrop
}

func (w *worker) queueAnswer(d *udp.Datagram, request *ntpwire.Header) *answer {
	w.answers = w.answers[:len(w.answers)+1]
	a := &w.answers[len(w.answers)-1]
	a.to, a.header, a.kind, a.exchange = d, w.template, sentTime, noExchange
	h := &a.header
	h.Version, h.Mode, h.Poll = request.Version, replyMode(request.Mode), request.Poll
	h.Origin, h.Receive = request.Transmit, receiveStamp(w.snapshot.Time(d.Arrival))
	return a
}

func (a *answer) makeRateKiss(poll ntpwire.Exponent) {
	a.kind = sentKiss
	h := &a.header
	h.Leap, h.Stratum, h.ReferenceID = ntpwire.LeapUnsynchronised, 0, ntpwire.KissRate.ReferenceID()
	h.Poll = max(h.Poll, poll)
}

func (w *worker) countOverflows() {
	count := w.listener.Overflows()
	w.totals[dropKernel].Add(uint64(count - w.overflows))
	w.overflows = count
}
