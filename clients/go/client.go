package depcache

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"
)

// A Client talks to one server or one cluster. It is safe for concurrent use,
// and concurrent calls share messages, so a program needs only one.
type Client struct {
	*session
	timeout time.Duration
}

// A session is what a client shares with its copies from WithTimeout.
type session struct {
	config  Config
	router  *router
	backlog *backlog
	near    *nearCache
	close   func()
	// The server has no ExtendLease.
	fixedLeases atomic.Bool
}

// New returns a client. It connects on first use, so New fails only for a wrong
// Config.
func New(config Config) (*Client, error) {
	config, err := config.completed()
	if err != nil {
		return nil, err
	}
	addresses, err := parseAddresses(config.Address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &session{config: config}
	s.router = newRouter(ctx, &s.config, addresses)
	s.backlog = newBacklog(s.router)
	if config.NearBytes > 0 {
		s.near = newNearCache(s.router, s.backlog)
	}
	s.close = sync.OnceFunc(func() {
		s.near.close()
		cancel()
		for _, n := range s.router.given {
			n.remove()
		}
		for _, n := range s.router.table.Load().members {
			n.remove()
		}
		s.backlog.abandon()
	})
	return &Client{s, config.Timeout}, nil
}

// Close ends the connections and the background work. Calls in progress fail
// with [ErrClosed], and invalidations that were kept in an outage are lost. With
// [Config.NearBytes], it tells the servers that the copies are gone, so call it
// before the program exits. The error is always nil.
func (c *Client) Close() error {
	c.close()
	return nil
}

// WithTimeout returns a client whose calls have another timeout, and that
// shares all else with c: closing either closes both. It is cheap enough to use
// for a single call.
func (c *Client) WithTimeout(timeout time.Duration) *Client {
	return &Client{c.session, timeout}
}

func (c *Client) deadline(ctx context.Context) time.Time {
	deadline := time.Now().Add(c.timeout)
	if own, ok := ctx.Deadline(); ok && own.Before(deadline) {
		return own
	}
	return deadline
}

// An op is a call that can run alone or, if its RPC allows, in a batch.
type op[T any] struct {
	rpc     *rpc
	message proto.Message
	decode  func([]byte) (T, error)
}

func (o op[T]) run(ctx context.Context, c *Client) (T, error) {
	return o.runAt(ctx, c, c.deadline(ctx), nil)
}

// runAt sends the first attempt to target, unless that is nil.
func (o op[T]) runAt(ctx context.Context, c *Client, deadline time.Time, target *node) (none T, _ error) {
	req, err := newRequest(o.rpc, o.message)
	if err != nil {
		return none, err
	}
	c.near.beforeSending(&req)
	response, err := c.send(ctx, &req, deadline, target)
	if req.unanswered > 0 {
		c.near.noteLostAnswers(o.message, req.unanswered)
	}
	if err != nil {
		c.backlog.keepIfLost(o.message, err)
		return none, err
	}
	c.near.afterAnswer(o.message, response)
	return o.decode(response)
}

func (c *Client) send(ctx context.Context, req *request, deadline time.Time, target *node) ([]byte, error) {
	// The kept names cannot reach such a member, and its statistics say why.
	diagnosing := req.rpc == rpcGetStats && c.router.anyNode().isNotServing()
	if !req.insistent && !diagnosing {
		if err := c.backlog.goFirst(ctx, deadline); err != nil {
			return nil, err
		}
	}
	return c.router.send(ctx, req, deadline, target)
}
