package depcache

import (
	"context"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
)

const (
	// A larger request makes a call of its own, so that it holds up no others.
	maxPipelinedBytes = 256 << 10
	// A message takes no more requests once it has reached either of these.
	fullMessageBytes      = 1 << 20
	fullMessageOperations = 1000
)

// A pipeline makes concurrent calls share the messages of one stream.
//
// One message is in flight at a time. A caller that finds the stream idle sends
// its own, and the goroutine that receives a response sends whatever has
// arrived since. Sending therefore never waits for flow control, since gRPC
// blocks a message only behind an earlier one, and may be done under the lock.
type pipeline struct {
	conn   *conn
	stream grpc.ClientStream

	mu               sync.Mutex
	queued, inFlight []*waiter
	stopped          bool
	// Runs while a message is in flight, even if its callers have given up.
	watchdog *time.Timer
}

// A waiter is one call in a pipeline.
type waiter struct {
	rpc   *rpc
	body  []byte
	timer *time.Timer
	done  chan outcome
}

// An outcome is an OperationResult, or the failure of its whole message.
type outcome struct {
	result  []byte
	shared  bool
	failure *Error
}

// A waiter comes back only when its outcome has been received, so a late
// answer can reach nobody else.
var idleWaiters = sync.Pool{New: func() any {
	return &waiter{timer: time.NewTimer(time.Hour), done: make(chan outcome, 1)}
}}

func newPipeline(c *conn, stream grpc.ClientStream) *pipeline {
	p := &pipeline{conn: c, stream: stream, watchdog: time.AfterFunc(time.Hour, c.fellSilent)}
	p.watchdog.Stop()
	return p
}

func (p *pipeline) call(ctx context.Context, req *request, deadline time.Time) ([]byte, *Error) {
	w := idleWaiters.Get().(*waiter)
	w.rpc, w.body = req.rpc, req.body
	w.timer.Reset(time.Until(deadline))
	p.add(w)
	select {
	case got := <-w.done:
		w.timer.Stop()
		w.body = nil
		idleWaiters.Put(w)
		return got.response(req.rpc)
	case <-w.timer.C:
	case <-ctx.Done():
		w.timer.Stop()
	}
	return nil, gaveUp(ctx, p.withdraw(w))
}

func (o outcome) response(r *rpc) ([]byte, *Error) {
	if o.failure != nil {
		return nil, o.failure
	}
	response, failure := responseIn(o.result, r)
	if failure != nil && failure.Code == codes.ResourceExhausted && o.shared {
		failure.stage = crowdedOut
	}
	return response, failure
}

func (p *pipeline) add(w *waiter) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopped {
		w.done <- outcome{failure: errDisplaced}
		return
	}
	p.queued = append(p.queued, w)
	if len(p.inFlight) == 0 {
		p.sendLocked()
	}
}

// withdraw keeps a call from being sent, if it has not been.
func (p *pipeline) withdraw(w *waiter) stage {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.Index(p.queued, w)
	if i < 0 {
		return unanswered
	}
	p.queued = slices.Delete(p.queued, i, i+1)
	return unsent
}

func (p *pipeline) sendLocked() {
	const framingBytes = 8
	count, size := 0, 0
	for count < min(len(p.queued), fullMessageOperations) && size < fullMessageBytes {
		size += len(p.queued[count].body) + framingBytes
		count++
	}
	message := make([]byte, 0, size)
	for _, w := range p.queued[:count] {
		message = appendOperation(message, w.rpc, w.body)
	}
	p.inFlight = append(p.inFlight, p.queued[:count]...)
	p.queued = slices.Delete(p.queued, 0, count)
	p.watchdog.Reset(p.conn.node.patience)
	_ = p.stream.SendMsg(message) // RecvMsg reports a failure, with its cause.
}

// receive hands out answers until the stream ends.
func (p *pipeline) receive() {
	var failure *Error
	var message []byte
	for failure == nil {
		if err := p.stream.RecvMsg(&message); err != nil {
			failure = fromStream(err, p.stream)
		} else {
			failure = p.deliver(message)
			message = nil
		}
	}
	// This stops the pipeline, so no retry finds it again.
	p.conn.node.lost(p.conn)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.watchdog.Stop()
	failAll(p.inFlight, failure)
	p.inFlight = nil
}

func (p *pipeline) deliver(message []byte) *Error {
	p.conn.heard()
	p.mu.Lock()
	defer p.mu.Unlock()
	results, slotsRevision, failure := splitResults(message, len(p.inFlight))
	if failure != nil {
		return failure
	}
	p.conn.node.router.noticeRevision(slotsRevision)
	for i, w := range p.inFlight {
		w.done <- outcome{result: results[i], shared: len(results) > 1}
	}
	clear(p.inFlight)
	p.inFlight = p.inFlight[:0]
	if len(p.queued) > 0 {
		p.sendLocked()
	} else {
		p.watchdog.Stop()
	}
	return nil
}

// stop sends nothing more. The message in flight may still be answered.
func (p *pipeline) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopped = true
	failAll(p.queued, errDisplaced)
	p.queued = nil
}

func failAll(waiters []*waiter, failure *Error) {
	for _, w := range waiters {
		w.done <- outcome{failure: failure}
	}
}
