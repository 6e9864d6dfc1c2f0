package depcache

import (
	"context"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	pb "depcache/gen/depcache/v1"
)

// A quiet stream looks like a lost one, so its server is asked this often.
const watchCheckPause = 2 * time.Second

// An EventKind says what a [Watcher] has seen.
type EventKind int32

// Anything but Missed is the call that made an invalidation.
const (
	// Missed means that invalidations before this event may have been left out,
	// because the watcher fell behind or lost its server. Take it for a Flush.
	Missed               = EventKind(-1)
	TagInvalidated       = EventKind(pb.InvalidationKind_INVALIDATION_KIND_TAG)
	NamespaceInvalidated = EventKind(pb.InvalidationKind_INVALIDATION_KIND_NAMESPACE)
	Flushed              = EventKind(pb.InvalidationKind_INVALIDATION_KIND_FLUSH)
)

// String returns TAG, NAMESPACE, FLUSH or MISSED.
func (k EventKind) String() string {
	if k == Missed {
		return "MISSED"
	}
	return strings.TrimPrefix(pb.InvalidationKind(k).String(), "INVALIDATION_KIND_")
}

// An Event is the invalidation of one name, or word that some were [Missed].
type Event struct {
	Kind EventKind
	// Name is the tag or the namespace.
	Name string
	// Version is its new one, or 0 if the server's disk failed.
	Version int64
	// Grace is zero unless the invalidation was soft.
	Grace time.Duration
}

// A Watcher reports invalidations in order. It has a connection of its own, so a
// slow one holds up nothing else. Only Close may be called beside another method.
type Watcher struct {
	client *Client
	// The encoded WatchRequest.
	request []byte
	ctx     context.Context
	cancel  context.CancelFunc

	// Both are nil between two streams.
	conn    *conn
	stream  grpc.ClientStream
	pending []Event
	pauses  backoff
	err     error
}

// Watch reports each invalidation from its return until the context ends or the
// watcher is closed. With a prefix, it reports only names that start with it,
// namespaces that enclose it, and Flush. The client's timeout bounds only the start.
func (c *Client) Watch(ctx context.Context, prefix string) (*Watcher, error) {
	req, err := newRequest(rpcWatch, &pb.WatchRequest{Prefix: prefix})
	if err != nil {
		return nil, err
	}
	w := &Watcher{client: c, request: req.body, pauses: backoff{20 * time.Millisecond, longestProbePause}}
	w.ctx, w.cancel = context.WithCancel(ctx)
	if err := w.begin(); err != nil {
		w.cancel()
		return nil, err
	}
	return w, nil
}

// Close ends the watch. The error is always nil.
func (w *Watcher) Close() error {
	w.cancel()
	return nil
}

// Next waits for an event. It outlasts an outage: once the watch has begun again,
// at any member, it returns [Missed]. An error is final. It matches
// [context.Canceled] after Close, and is [ErrClosed] if the client was closed.
func (w *Watcher) Next() (Event, error) {
	for w.err == nil {
		switch {
		case w.client.router.ctx.Err() != nil:
			w.err = ErrClosed
		case w.ctx.Err() != nil:
			w.err = gaveUp(w.ctx, unanswered)
		case len(w.pending) > 0:
			event := w.pending[0]
			w.pending = w.pending[1:]
			return event, nil
		default:
			if err := w.advance(); !IsOutage(err) {
				w.err = err
			}
		}
	}
	w.cancel()
	return Event{}, w.err
}

// advance takes one message, or makes one attempt at a new stream.
func (w *Watcher) advance() error {
	if w.stream == nil {
		await(w.ctx, w.client.router.ctx.Done(), w.pauses.next())
		err := w.begin()
		if err == nil {
			w.pending = []Event{{Kind: Missed}}
		}
		return err
	}
	var message pb.WatchResponse
	if failure := receiveFrom(w.stream, &message); failure != nil {
		w.conn.cancel()
		w.conn, w.stream = nil, nil
		return failure
	}
	if message.Missed {
		w.pending = append(w.pending, Event{Kind: Missed})
	}
	for _, each := range message.Invalidations {
		w.pending = append(w.pending, Event{EventKind(each.Kind), each.Name, each.Version, each.Grace.AsDuration()})
	}
	return nil
}

// begin returns when the server has said that the watch has begun.
func (w *Watcher) begin() error {
	router, deadline := w.client.router, w.client.deadline(w.ctx)
	// An ordinary call finds a member that serves.
	if _, err := router.send(w.ctx, &request{rpc: rpcGetVersions, repeatable: true}, deadline, nil); err != nil {
		return err
	}
	c, failure := newConn(router.anyNode())
	if failure != nil {
		return failure
	}
	stop := context.AfterFunc(w.ctx, c.cancel)
	context.AfterFunc(c.ctx, func() { stop() })
	timer := time.AfterFunc(time.Until(deadline), c.cancel)
	stream, failure := c.open(c.ctx, rpcWatch)
	if failure == nil {
		_ = stream.SendMsg(w.request) // RecvMsg reports a failure, with its cause.
		_ = stream.CloseSend()
		failure = receiveFrom(stream, new(pb.WatchResponse))
	}
	if !timer.Stop() || w.ctx.Err() != nil {
		failure = gaveUp(w.ctx, unanswered)
	}
	if failure != nil {
		c.cancel()
		router.noticeFailure(c.node, failure)
		return failure
	}
	w.conn, w.stream = c, stream
	go c.closeWhenSilent()
	return nil
}

// closeWhenSilent closes a conn once its server stops answering, or serving.
func (c *conn) closeWhenSilent() {
	defer c.cancel()
	for !await(context.Background(), c.ctx.Done(), watchCheckPause) {
		ctx, cancel := context.WithTimeout(c.ctx, c.node.router.config.Timeout)
		_, failure := c.greet(ctx)
		cancel()
		if failure != nil && failure.Code != codes.ResourceExhausted {
			return
		}
	}
}
