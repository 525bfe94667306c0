package server

import (
	"time"

	"github.com/timed/timed/internal/udp"
	"github.com/timed/timed/pkg/ntpwire"
)

// sendAnswers sends the batch's answers in groups, reading the clock for each. It
// reports whether the kernel was asked to stamp any.
func (w *worker) sendAnswers() (stamped bool) {
	if len(w.answers) == 0 {
		return false
	}
	before := w.listener.Now()
	for rest := w.answers; len(rest) > 0; {
		group := rest[:min(len(rest), w.pacer.groupSize())]
		transmit := transmitStamp(w.snapshot.Time(before))
		w.replies = w.replies[:0]
		for i := range group {
			w.replies = append(w.replies, group[i].seal(transmit))
		}
		sent, err := w.listener.Send(w.replies)
		for i := range group[:sent] {
			a := &group[i]
			w.tally[a.kind]++
			if a.exchange != noExchange {
				w.await(a, transmit)
				stamped = true
			}
		}
		if err != nil {
			w.countFailure(&group[0])
			sent = 1
		}
		after := w.listener.Now()
		w.pacer.observe(sent, after.Instant.Sub(before.Instant))
		rest, before = rest[sent:], after
	}
	return stamped
}

func (w *worker) countFailure(a *answer) {
	if a.kind != sentKiss { // whose request has been counted as dropped already
		w.tally[dropSendFailed]++
	}
}

// seal finishes the reply. It is never longer than a request.
func (a *answer) seal(transmit ntpwire.Timestamp) udp.Reply {
	if a.kind != sentInterleaved {
		a.header.Transmit = transmit
	}
	return udp.Reply{To: a.to, Data: a.header.Append(a.encoded[:0]), Stamp: a.exchange != noExchange}
}

const (
	// groupTime is how long sending one group should take. Its replies share a
	// transmit time read beforehand, so the last is this stale and the average half.
	groupTime = 14 * time.Microsecond
	maxGroup  = 16
)

// pacer sizes groups to what this machine sends in groupTime: larger groups save
// system calls, and smaller ones keep the transmit time true.
type pacer struct{ perReply time.Duration }

func newPacer() pacer { return pacer{groupTime / 4} }

func (p *pacer) groupSize() int {
	return min(max(int((groupTime+p.perReply/2)/p.perReply), 1), maxGroup)
}

// observe learns from full groups only, as a short one overstates the cost of a
// reply. It limits the weight of a send that was interrupted.
func (p *pacer) observe(replies int, took time.Duration) {
	if replies == p.groupSize() {
		sample := min(took/time.Duration(replies), 2*p.perReply, groupTime)
		p.perReply = max(p.perReply+(sample-p.perReply)/8, groupTime/maxGroup)
	}
}
