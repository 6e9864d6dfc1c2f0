package depcache

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "depcache/gen/depcache/v1"
)

const maxKeptNames = 10_000

// A backlog keeps the invalidations that failed, and sends them ahead of other
// calls. They go without their grace, which can only cause misses.
type backlog struct {
	router *router
	// Whether names is not empty, for calls to read without the lock.
	pending atomic.Bool
	hurry   nudge

	mu sync.Mutex
	// By kind. The number tells whether a name has failed again while it was
	// being sent.
	names    map[*rpc]map[string]uint64
	failures uint64
	sending  bool
	// Closed and replaced after each attempt at sending.
	attempted chan struct{}
	// Whether a working server has got the names but not confirmed them, as when
	// its disk fails. Other calls then go on, for as long as the router's losses
	// stay at refusedAt.
	refused   bool
	refusedAt uint64
	// The last of the failures whose names may not have reached a server.
	lastUnseen uint64
}

func newBacklog(r *router) *backlog {
	return &backlog{
		router:    r,
		hurry:     newNudge(),
		names:     map[*rpc]map[string]uint64{rpcFlush: {}, rpcInvalidateTag: {}, rpcInvalidateNamespace: {}},
		attempted: make(chan struct{}),
	}
}

// keepIfLost takes the names of an invalidation that ended with err, unless it
// succeeded or was at fault itself. It ignores other requests.
func (b *backlog) keepIfLost(message proto.Message, err error) {
	if !IsOutage(err) && codeOf(err) != codes.Canceled {
		return
	}
	var lost int
	switch m := message.(type) {
	case *pb.InvalidateTagRequest:
		lost = b.keep(rpcInvalidateTag, m.Tags, err)
	case *pb.InvalidateNamespaceRequest:
		lost = b.keep(rpcInvalidateNamespace, m.Namespaces, err)
	case *pb.FlushRequest:
		b.keep(rpcFlush, []string{""}, err)
	}
	if lost > 0 {
		b.warnLost(lost, "too many are waiting for the server already")
	}
}

func (b *backlog) keep(kind *rpc, names []string, err error) (lost int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.failures++
	for _, name := range names {
		// No item has such a name, and a few could make every attempt too large.
		if len(name) > maxNameBytes {
			continue
		}
		if _, kept := b.names[kind][name]; kept || kind == rpcFlush || b.sizeLocked() < maxKeptNames {
			b.names[kind][name] = b.failures
		} else {
			lost++
		}
	}
	if !b.refused || !arrived(err) {
		b.refused, b.lastUnseen = false, b.failures
	}
	b.pending.Store(b.sizeLocked() > 0)
	if !b.sending {
		b.sending = true
		go b.sendUntilEmpty()
	}
	return lost
}

func (b *backlog) sizeLocked() (size int) {
	for _, names := range b.names {
		size += len(names)
	}
	return size
}

func (b *backlog) warnLost(count int, why any) {
	b.router.config.logger().Warn("depcache: invalidations are lost", "count", count, "reason", why)
}

// goFirst returns an error if the call that waits here should not be sent.
func (b *backlog) goFirst(ctx context.Context, deadline time.Time) error {
	for b.pending.Load() {
		b.mu.Lock()
		attempted := b.attempted
		free := b.sizeLocked() == 0 || (b.refused && b.refusedAt == b.router.losses.Load())
		b.mu.Unlock()
		if b.router.ctx.Err() != nil {
			return ErrClosed
		}
		if free {
			break
		}
		if refusal := b.router.anyNode().down.Load(); refusal != nil {
			return refusal
		}
		b.hurry.send()
		if !await(ctx, attempted, time.Until(deadline)) {
			return gaveUp(ctx, unsent)
		}
	}
	return nil
}

func (b *backlog) sendUntilEmpty() {
	pauses := backoff{50 * time.Millisecond, 500 * time.Millisecond}
	for b.attempt() {
		// However many calls hurry it, attempts are some way apart.
		await(b.router.ctx, nil, 10*time.Millisecond)
		await(b.router.ctx, b.hurry, pauses.next())
	}
}

// attempt sends all that is kept, and reports whether to try again.
func (b *backlog) attempt() bool {
	b.mu.Lock()
	failures, losses := b.failures, b.router.losses.Load()
	groups := map[*rpc][]string{}
	for kind, names := range b.names {
		groups[kind] = slices.Collect(maps.Keys(names))
	}
	b.mu.Unlock()

	// A member that stops or starts serving meanwhile must not pass for one whose
	// disk fails, so it is asked both before and after.
	reached := b.serverServes()
	for kind, names := range groups {
		reached = reached && (len(names) == 0 || b.send(kind, names, failures))
	}
	reached = reached && b.serverServes()

	b.mu.Lock()
	defer b.mu.Unlock()
	b.refused, b.refusedAt = reached && b.lastUnseen <= failures, losses
	b.pending.Store(b.sizeLocked() > 0)
	b.sending = b.pending.Load() && b.router.ctx.Err() == nil
	close(b.attempted)
	b.attempted = make(chan struct{})
	return b.sending
}

// send reports whether the names reached a server. It forgets those that are
// settled and have not failed again since the given count of failures.
func (b *backlog) send(kind *rpc, names []string, failures uint64) bool {
	var message proto.Message = &pb.FlushRequest{}
	switch kind {
	case rpcInvalidateTag:
		message = &pb.InvalidateTagRequest{Tags: names}
	case rpcInvalidateNamespace:
		message = &pb.InvalidateNamespaceRequest{Namespaces: names}
	}
	req, err := newRequest(kind, message)
	if err == nil {
		req.insistent = false
		_, err = b.router.send(b.router.ctx, &req, time.Now().Add(b.router.config.Timeout), nil)
	}
	switch {
	case b.router.ctx.Err() != nil:
		return false
	case IsOutage(err):
		return arrived(err)
	case codeOf(err) == codes.InvalidArgument && len(names) > 1:
		// One bad name must not take the others with it.
		half := len(names) / 2
		return b.send(kind, names[:half], failures) && b.send(kind, names[half:], failures)
	case err != nil:
		b.warnLost(len(names), err)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, name := range names {
		if b.names[kind][name] <= failures {
			delete(b.names[kind], name)
		}
	}
	return true
}

// arrived reports whether a call that failed got to its server, provided that
// the server and the connection turn out to be working. One that was shed under
// overload may never have run.
func arrived(err error) bool {
	failure, ok := err.(*Error)
	if !ok || failure.Code == codes.ResourceExhausted {
		return false
	}
	return failure.stage == answered || failure.stage == operationFailed ||
		(failure.stage == unanswered && failure.Code == codes.DeadlineExceeded)
}

// serverServes tells a failing disk from a member that turns every call away.
func (b *backlog) serverServes() bool {
	req := request{rpc: rpcGetVersions}
	_, err := b.router.send(b.router.ctx, &req, time.Now().Add(b.router.config.Timeout), nil)
	return !IsOutage(err)
}

// abandon is for a client that has been closed.
func (b *backlog) abandon() {
	b.mu.Lock()
	size := b.sizeLocked()
	b.mu.Unlock()
	if size > 0 {
		b.warnLost(size, "the client was closed")
	}
}
