package depcache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
)

const (
	// A probe and a pause together stay under the 2 s in which a return is noticed.
	probeTime         = 1400 * time.Millisecond
	longestProbePause = 400 * time.Millisecond
	// A discovered member may be out of reach for good, and no call waits for it.
	longestMemberPause = 3 * time.Second
	longestPatience    = 500 * time.Millisecond
	// The most that a call waits for a connection, if it could go elsewhere.
	longestConnectWait = time.Second
)

// A node is one server, and whether it is worth calling.
//
// Every connection comes from a probe, which dials in the background until the
// server answers. So a call that got no connection is known not to have been
// sent. The node is suspected while it is being probed, and down once calls
// have stopped waiting for that.
type node struct {
	router  *router
	address string
	// The address is from the table of slots, not from the user.
	discovered bool
	// How long a silence is normal.
	patience time.Duration
	// Ends the pause between two probes.
	hurry nudge
	seat  holderSeat

	// Written under mu, and read without it.
	current   atomic.Pointer[conn]
	suspected atomic.Bool
	// The error for calls, while it is down.
	down atomic.Pointer[Error]

	mu          sync.Mutex
	suspectedAt time.Time
	probing     bool
	// It has left the cluster.
	removed bool
	// Retired connections that may still carry calls.
	draining []*conn
	// What calls wait for while there is no connection.
	verdict *verdict
	// The last probe was answered, by a member that is not serving.
	notServing bool
}

// A verdict says that calls should stop waiting for a connection.
type verdict struct {
	reached chan struct{}
	// The server's objection, as to a wrong token. If nil, look at the node again.
	rejection *Error
}

func newNode(r *router, address string) *node {
	return &node{
		router:   r,
		address:  address,
		patience: min(r.config.Timeout/4, longestPatience),
		hurry:    newNudge(),
		seat:     holderSeat{pauses: holderPauses},
		verdict:  &verdict{reached: make(chan struct{})},
	}
}

func (n *node) isDown() bool { return n.down.Load() != nil }

// exchange makes one attempt at a call.
func (n *node) exchange(ctx context.Context, req *request, deadline time.Time, alone bool) ([]byte, *Error) {
	c, failure := n.acquire(ctx, deadline)
	if failure != nil {
		if req.rpc == rpcGetStats && n.isNotServing() {
			return n.invokeUngreeted(ctx, req, deadline)
		}
		return nil, failure
	}
	defer c.leave()
	answers := c.answers.Load()
	var response []byte
	if req.rpc.pipelined() && !alone && len(req.body) <= maxPipelinedBytes {
		response, failure = c.pipeline.call(ctx, req, deadline)
	} else {
		response, failure = c.invoke(ctx, req, deadline)
	}
	if failure != nil && failure.Code == codes.DeadlineExceeded && c.answers.Load() == answers {
		n.timedOutOn(c)
	}
	return response, failure
}

// invokeUngreeted is for statistics, which tell why a member is not serving.
func (n *node) invokeUngreeted(ctx context.Context, req *request, deadline time.Time) ([]byte, *Error) {
	c, failure := newConn(n)
	if failure != nil {
		return nil, failure
	}
	defer c.cancel()
	return c.invoke(ctx, req, deadline)
}

func (n *node) isNotServing() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.notServing
}

func (n *node) isRemoved() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.removed
}

// acquire returns a connection that the caller has entered.
func (n *node) acquire(ctx context.Context, deadline time.Time) (*conn, *Error) {
	if c := n.current.Load(); c != nil && c.enter() {
		return c, nil
	}
	n.mu.Lock()
	refusal, verdict := n.down.Load(), n.verdict
	changed := n.removed || n.current.Load() != nil
	if !changed {
		n.suspectLocked()
	}
	n.mu.Unlock()
	if changed {
		return nil, errDisplaced
	}
	if refusal != nil {
		return nil, refusal
	}

	limit := time.Until(deadline)
	if n.router.hasOtherThan(n) {
		limit = min(limit/2, longestConnectWait)
	}
	if await(ctx, verdict.reached, limit) {
		if verdict.rejection != nil {
			return nil, verdict.rejection
		}
		return nil, errDisplaced
	}
	n.timedOutOn(nil)
	if ctx.Err() != nil || !time.Now().Before(deadline) {
		return nil, gaveUp(ctx, unsent)
	}
	return nil, newError(unsent, codes.Unavailable, "%s does not answer", n.address)
}

// heardOn notes an answer, which ends a suspicion.
func (n *node) heardOn(c *conn) {
	if !n.suspected.Load() {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.current.Load() == c {
		n.suspected.Store(false)
	}
}

// silentOn notes that a call has outlasted the node's patience.
func (n *node) silentOn(c *conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.current.Load() == c {
		n.suspectLocked()
	}
}

// timedOutOn notes that a call ran out of time while nothing was heard on c,
// which is nil if the call had no connection.
func (n *node) timedOutOn(c *conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if current := n.current.Load(); current != nil && current != c {
		return
	}
	n.replaceLocked(nil)
	n.suspectLocked()
	if time.Since(n.suspectedAt) >= n.patience {
		n.goDownLocked("it does not answer")
	}
}

// lost notes the end of a connection's stream. The next call dials again.
func (n *node) lost(c *conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.current.Load() == c {
		n.router.losses.Add(1)
		n.replaceLocked(nil)
	}
}

func (n *node) suspect() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.suspectLocked()
}

// remove lets the calls in progress end, and takes no more.
func (n *node) remove() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.removed = true
	n.replaceLocked(nil)
	n.announceLocked(nil)
}

func (n *node) suspectLocked() {
	if !n.suspected.Swap(true) {
		n.suspectedAt = time.Now()
	}
	if !n.probing {
		n.probing = true
		go n.probe()
	}
}

func (n *node) replaceLocked(c *conn) {
	if old := n.current.Swap(c); old != nil {
		old.retire()
		n.draining = slices.DeleteFunc(append(n.draining, old), func(c *conn) bool { return c.ctx.Err() != nil })
	}
}

func (n *node) announceLocked(rejection *Error) {
	n.verdict.rejection = rejection
	close(n.verdict.reached)
	n.verdict = &verdict{reached: make(chan struct{})}
}

func (n *node) goDownLocked(why string) {
	if n.down.Swap(newError(unsent, codes.Unavailable, "%s is down: %s", n.address, why)) == nil {
		n.router.losses.Add(1)
		// Not under the lock, since a handler may be slow or use the client.
		go n.router.config.logger().Warn("depcache: the server is down", "address", n.address, "reason", why)
	}
	n.replaceLocked(nil)
	n.suspectLocked()
	n.announceLocked(nil)
}

func (n *node) probe() {
	pauses := backoff{20 * time.Millisecond, longestProbePause}
	if n.discovered {
		pauses.longest = longestMemberPause
	}
	for n.keepsProbing() {
		limit := probeTime
		if !n.isDown() {
			limit = max(limit, n.router.config.Timeout)
		}
		if c, failure := dial(n, limit); !n.settle(c, failure) {
			// However many calls hurry it, probes are some way apart.
			await(n.router.ctx, nil, 10*time.Millisecond)
			await(n.router.ctx, n.hurry, pauses.next())
		}
	}
}

func (n *node) keepsProbing() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.probing = n.suspected.Load() && !n.removed
	return n.probing
}

// settle takes the result of a probe, and reports whether that ends the matter.
func (n *node) settle(c *conn, failure *Error) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.removed || n.router.ctx.Err() != nil {
		n.removed = true
		if c != nil {
			c.cancel()
		}
		return true
	}
	// Whatever a discovered member objects to, the given ones can forward its keys.
	unavailable := failure != nil && (n.discovered || failure.isNodeFailure())
	n.notServing = unavailable && failure.stage == answered
	if unavailable {
		// A connection that is only slow outlives a failed probe.
		overdue := n.suspected.Load() && time.Since(n.suspectedAt) >= n.router.config.Timeout
		if n.current.Load() == nil || overdue {
			n.goDownLocked(failure.Message)
		}
		return false
	}

	n.suspected.Store(false)
	if failure != nil {
		failure.stage = unsent
	} else {
		n.replaceLocked(c)
		go c.pipeline.receive()
		for _, old := range n.draining {
			go old.closeIfDead()
		}
		n.draining = nil
	}
	if n.down.Swap(nil) != nil {
		go n.router.config.logger().Info("depcache: the server answers again", "address", n.address)
	}
	n.announceLocked(failure)
	return true
}
