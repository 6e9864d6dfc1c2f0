package depcache

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"
	"google.golang.org/grpc/codes"

	pb "depcache/gen/depcache/v1"
)

const (
	slotCount = 4096
	// With one address. Each further one adds an attempt.
	attempts    = 3
	reloadPause = 250 * time.Millisecond
)

// Slot returns the slot of a key, which decides its owner in a cluster. Keys
// with the same text between their first braces have the same slot.
func Slot(key string) int {
	if _, rest, ok := strings.Cut(key, "{"); ok {
		if end := strings.IndexByte(rest, '}'); end > 0 {
			key = rest[:end]
		}
	}
	return int(xxh3.HashString(key) % slotCount)
}

// A router sends each call to its key's owner, or else to one of the given
// addresses, and repeats it when that is safe.
//
// Any member answers for any key, so a wrong choice costs only time. That is
// why the table of slots is loaded in the background.
type router struct {
	config *Config
	// Ends when the client closes.
	ctx   context.Context
	given []*node
	// The index in given of the address in use.
	inUse atomic.Int32
	table atomic.Pointer[slotTable]
	// How often a connection has broken or a node has gone down.
	losses atomic.Uint64

	reload      nudge
	startLoader sync.Once
}

// A slotTable never changes. It is empty until a member hints at a cluster.
type slotTable struct {
	revision int64
	members  map[string]*node
	// For each slot. Nil where the owner's address is of no use.
	owners []*node
}

func newRouter(ctx context.Context, config *Config, addresses []string) *router {
	r := &router{config: config, ctx: ctx, reload: newNudge()}
	for _, address := range addresses {
		r.given = append(r.given, newNode(r, address))
	}
	r.inUse.Store(rand.Int32N(int32(len(addresses))))
	r.table.Store(&slotTable{})
	return r
}

// send runs a call. One deadline covers all attempts. The first goes to
// target, unless that is nil.
func (r *router) send(ctx context.Context, req *request, deadline time.Time, target *node) ([]byte, error) {
	pauses := backoff{10 * time.Millisecond, 200 * time.Millisecond}
	failures, alone := 0, false
	for ; ; target = nil {
		if r.ctx.Err() != nil {
			return nil, ErrClosed
		}
		if ctx.Err() != nil || time.Until(deadline) <= 0 {
			return nil, gaveUp(ctx, unsent)
		}
		if target == nil && req.key != "" {
			target = r.ownerOf(req.key)
		}
		target = r.orAny(target)
		response, failure := target.exchange(ctx, req, deadline, alone)
		switch {
		case failure == nil:
			return response, nil
		case r.ctx.Err() != nil:
			return nil, ErrClosed
		case failure.stage == displaced:
			continue
		case failure.stage == crowdedOut:
			alone = true
			continue
		}
		if failure.stage == unanswered {
			req.unanswered++
		}
		r.noticeFailure(target, failure)
		shed := req.insistent && failure.Code == codes.ResourceExhausted
		if (failure.Code != codes.Unavailable && !shed) || (failure.stage != unsent && !req.repeatable) {
			return nil, failure
		}
		failures++
		if !req.insistent && (failures >= attempts+len(r.given)-1 || r.anyNode().isDown()) {
			return nil, failure
		}
		// Half of what is left at most, so that there is time for an attempt.
		pause := min(pauses.next(), time.Until(deadline)/2)
		if pause < 2*time.Millisecond {
			return nil, failure
		}
		target.hurry.send()
		await(ctx, r.ctx.Done(), pause)
	}
}

// ownerOf returns nil if the owner is unknown, or may not be reachable.
func (r *router) ownerOf(key string) *node {
	owners := r.table.Load().owners
	if owners == nil {
		return nil
	}
	if owner := owners[Slot(key)]; owner != nil && !owner.suspected.Load() {
		return owner
	}
	return nil
}

// anyNode returns the given address in use. It is down only if all known
// servers are.
func (r *router) anyNode() *node {
	inUse := r.inUse.Load()
	for step := range int32(len(r.given)) {
		i := (inUse + step) % int32(len(r.given))
		if !r.given[i].isDown() {
			if step > 0 {
				r.inUse.CompareAndSwap(inUse, i)
			}
			return r.given[i]
		}
	}
	for _, member := range r.table.Load().members {
		if !member.suspected.Load() {
			return member
		}
	}
	return r.given[inUse]
}

func (r *router) orAny(n *node) *node {
	if n == nil {
		return r.anyNode()
	}
	return n
}

func (r *router) hasOtherThan(n *node) bool {
	return slices.ContainsFunc(r.given, func(other *node) bool { return other != n && !other.isDown() })
}

// byOwner groups the indexes of keys. Those under nil can go anywhere.
func (r *router) byOwner(count int, key func(int) string) map[*node][]int {
	groups := map[*node][]int{}
	for i := range count {
		owner := r.ownerOf(key(i))
		groups[owner] = append(groups[owner], i)
	}
	return groups
}

func (r *router) noticeFailure(n *node, failure *Error) {
	if !failure.isNodeFailure() {
		return
	}
	if r.table.Load().owners != nil {
		r.reload.send()
	}
	if failure.stage == operationFailed {
		return
	}
	// Only a failure of the address in use moves on, so many at once move once.
	if i := r.inUse.Load(); r.given[i] == n {
		r.inUse.CompareAndSwap(i, (i+1)%int32(len(r.given)))
	}
}

// noticeRevision takes the slots_revision of a response.
func (r *router) noticeRevision(revision int64) {
	if revision != 0 && revision != r.table.Load().revision {
		r.startLoader.Do(func() { go r.loadTables() })
		r.reload.send()
	}
}

func (r *router) loadTables() {
	req := request{rpc: rpcGetSlots, repeatable: true}
	for {
		select {
		case <-r.ctx.Done():
			return
		case <-r.reload:
		}
		var table *pb.GetSlotsResponse
		response, err := r.send(r.ctx, &req, time.Now().Add(r.config.Timeout), nil)
		if err == nil {
			table, err = decodeSlots(response)
		}
		if err == nil {
			r.adopt(table)
		} else {
			r.config.logger().Debug("depcache: cannot load the slots", "error", err)
		}
		await(r.ctx, nil, reloadPause)
	}
}

func (r *router) adopt(slots *pb.GetSlotsResponse) {
	old := r.table.Load()
	table := &slotTable{revision: slots.Revision, members: map[string]*node{}}
	for _, address := range slots.Addresses {
		if member := old.members[address]; member != nil {
			table.members[address] = member
		} else if table.members[address] == nil && isHostAndPort(address) {
			table.members[address] = r.newMember(address)
		}
	}
	if len(slots.Owners) == slotCount {
		table.owners = make([]*node, slotCount)
		for slot, i := range slots.Owners {
			if int(i) < len(slots.Addresses) {
				table.owners[slot] = table.members[slots.Addresses[i]]
			}
		}
	}
	r.table.Store(table)
	for address, member := range old.members {
		if table.members[address] == nil && !slices.Contains(r.given, member) {
			member.remove()
		}
	}
}

func (r *router) newMember(address string) *node {
	for _, n := range r.given {
		if n.address == address {
			return n
		}
	}
	n := newNode(r, address)
	n.discovered = true
	// Its keys are forwarded until a probe has shown that it can be reached.
	n.suspect()
	return n
}
