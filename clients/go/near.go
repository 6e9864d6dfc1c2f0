package depcache

import (
	"bytes"
	"math"
	"strings"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	pb "depcache/gen/depcache/v1"
)

const (
	// What a copy takes besides its key and value: itself, and its part of the index.
	copyOverhead = 288
	// How many copies one eviction may pass over for having been read.
	mostSecondChances = 128
	// So many holds that cannot be released are no reason for a new stream.
	fewLostHolds = 256
)

// NearStats counts what the near cache of one client has done. See [Config.NearBytes].
type NearStats struct {
	// Hits is the number of keys answered from a copy, and Misses that of the others.
	Hits, Misses int64
	// Copies is how many are kept now, and Bytes what they count against NearBytes.
	Copies, Bytes int64
	// Recalls is the number of copies that a server has recalled.
	Recalls int64
}

// NearStats is all zero without [Config.NearBytes].
func (c *Client) NearStats() NearStats {
	n := c.near
	if n == nil {
		return NearStats{}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	stats := NearStats{Hits: n.hits.Load(), Misses: n.misses.Load(), Recalls: n.recalls}
	for h := range n.holders {
		stats.Copies += h.copies
		stats.Bytes += h.bytes
	}
	return stats
}

// A nearCache keeps copies of the items that servers have promised to recall.
// It is nil if the client has no NearBytes.
//
// A hit takes no lock. Every change takes mu, which is never held across a call,
// a send or a walk of all the copies, so that nothing can hold up a recall.
type nearCache struct {
	router  *router
	backlog *backlog
	limit   int64
	now     func() instant
	// From keys to *nearCopy.
	index   sync.Map
	warnOff sync.Once

	// Hits write their counter, and must not take the fields above from other cores.
	_            [64]byte
	hits, misses atomic.Int64

	mu sync.Mutex
	// The copies that reads in flight will fill, unless they are removed from here first.
	marks map[string]*nearCopy
	// The next candidate for eviction, in a ring of all that is in the index.
	hand    *nearCopy
	bytes   int64
	recalls int64
	// Those whose streams have not ended.
	holders map[*holder]bool
	closed  bool
}

// A nearCopy is one item under one hold. Once it is in the index, only its atomic
// fields and its place in the ring change.
type nearCopy struct {
	key     string
	value   []byte
	version int64
	flags   uint32
	// Whether it has been read since the hand passed.
	read atomic.Bool
	// The last of its holder's reports that lists it.
	report atomic.Uint32

	holder *holder
	epoch  uint64
	hold   uint64
	// Until the item or one of its ancestors expires.
	term       term
	prev, next *nearCopy
}

func (c *nearCopy) size() int64 { return int64(len(c.key)+cap(c.value)) + copyOverhead }

// isVoid reports whether its holder has since lost all its copies at once.
func (c *nearCopy) isVoid() bool { return c.epoch != c.holder.epoch.Load() }

func newNearCache(r *router, b *backlog) *nearCache {
	return &nearCache{
		router: r, backlog: b, limit: r.config.NearBytes, now: readClocks,
		marks: map[string]*nearCopy{}, holders: map[*holder]bool{},
	}
}

// lookUp returns the copy that may answer a read now, or nil.
func (n *nearCache) lookUp(key string) *nearCopy {
	found, ok := n.index.Load(key)
	if !ok || n.backlog.pending.Load() {
		n.misses.Add(1)
		return nil
	}
	c, now := found.(*nearCopy), n.now()
	if !c.holder.hasTime(now) || c.isVoid() || !c.term.covers(now) {
		n.discard(c)
		n.misses.Add(1)
		return nil
	}
	if !c.read.Load() {
		c.read.Store(true)
	}
	c.holder.noteUse(c)
	n.hits.Add(1)
	return c
}

// copyTo fills an empty item, with a value of its own that the caller may change.
// To pass an Item up by value would take a fair part of a hit's time.
func (c *nearCopy) copyTo(item *Item) {
	item.Found, item.Version, item.Flags = true, c.version, c.flags
	if kept := c.value; len(kept) > 0 {
		value := make([]byte, len(kept))
		copy(value, kept)
		item.Value = value
	}
}

// A claim is a read that asks for holds. The zero claim asks for none.
type claim struct {
	holder *holder
	// The holder's number, for the request.
	number uint64
	// For each key. Nil where the key has a mark or a copy already.
	marks []*nearCopy
}

// claim marks keys that are about to be read, since a recall may overtake the
// answer. Their owner is nil if it is unknown. The claim must be settled.
//
// It has a holder even if it has no marks, since the server dates fill tokens by that.
func (n *nearCache) claim(owner *node, keys ...string) claim {
	if n == nil {
		return claim{}
	}
	now := n.now()
	n.mu.Lock()
	defer n.mu.Unlock()
	h := n.holderLocked(n.router.orAny(owner), now)
	if h == nil {
		return claim{}
	}
	marks := make([]*nearCopy, len(keys))
	for i, key := range keys {
		if !n.isTakenLocked(key) {
			// The caller's key may be part of a larger string.
			mark := &nearCopy{key: strings.Clone(key), holder: h, epoch: h.epoch.Load(), term: term{now, math.MaxInt64}}
			n.marks[mark.key], marks[i] = mark, mark
		}
	}
	return claim{h, h.number, marks}
}

func (n *nearCache) isTakenLocked(key string) bool {
	if mark := n.marks[key]; mark != nil && !mark.isVoid() {
		return true
	}
	found, ok := n.index.Load(key)
	return ok && !found.(*nearCopy).isVoid()
}

// settle takes the answer for each key, or the error of the read.
func (cl claim) settle(answers []*pb.GetResponse, err error) {
	for i, mark := range cl.marks {
		var answer *pb.GetResponse
		if err == nil {
			answer = answers[i]
		}
		cl.holder.near.settle(cl.holder, mark, answer)
	}
}

// settle keeps an answer or gives its hold back. The mark and the answer may be nil.
func (n *nearCache) settle(h *holder, mark *nearCopy, answer *pb.GetResponse) {
	hold := answer.GetHold()
	keep := mark != nil && hold != 0 && answer.Found && !answer.Stale && mark.size()+int64(len(answer.Value)) <= n.limit
	if keep {
		mark.hold, mark.value, mark.version, mark.flags = hold, bytes.Clone(answer.Value), answer.Version, answer.Flags
		if answer.HoldTime != nil {
			mark.term = newTerm(mark.term.start, answer.HoldTime.AsDuration())
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if mark != nil && n.marks[mark.key] == mark {
		delete(n.marks, mark.key)
		if keep && !mark.isVoid() && mark.size() <= n.limit {
			n.addLocked(mark)
			return
		}
	}
	if hold != 0 {
		h.releaseLocked(hold)
	}
}

func (n *nearCache) addLocked(c *nearCopy) {
	n.forgetLocked(c.key)
	for n.bytes+c.size() > n.limit {
		for chances := mostSecondChances; chances > 0 && n.hand.read.Swap(false); chances-- {
			n.hand = n.hand.next
		}
		n.removeLocked(n.hand)
	}
	if n.hand == nil {
		n.hand, c.prev = c, c
	}
	c.prev, c.next = n.hand.prev, n.hand
	c.prev.next, c.next.prev = c, c
	n.bytes += c.size()
	c.holder.copies++
	c.holder.bytes += c.size()
	n.index.Store(c.key, c)
}

func (n *nearCache) removeLocked(c *nearCopy) {
	n.index.Delete(c.key)
	if c.next == c {
		n.hand = nil
	} else if n.hand == c {
		n.hand = c.next
	}
	c.prev.next, c.next.prev = c.next, c.prev
	c.prev, c.next = nil, nil
	n.bytes -= c.size()
	if !c.isVoid() {
		c.holder.copies--
		c.holder.bytes -= c.size()
	}
	c.holder.releaseLocked(c.hold)
}

// discard removes a copy, unless it has gone already.
func (n *nearCache) discard(c *nearCopy) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if c.next != nil {
		n.removeLocked(c)
	}
}

// forget drops a key's mark and copy, and reports whether it had a copy.
func (n *nearCache) forget(key string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.forgetLocked(key)
}

func (n *nearCache) forgetLocked(key string) bool {
	delete(n.marks, key)
	found, ok := n.index.Load(key)
	if ok {
		n.removeLocked(found.(*nearCopy))
	}
	return ok
}

// voidLocked ends all the copies and marks of a holder in one step. Their memory
// is freed afterwards.
func (n *nearCache) voidLocked(h *holder) {
	h.epoch.Add(1)
	if h.copies > 0 {
		go n.sweep()
	}
	h.copies, h.bytes = 0, 0
}

func (n *nearCache) sweep() {
	for _, found := range n.index.Range {
		if c := found.(*nearCopy); c.isVoid() {
			n.discard(c)
		}
	}
}

// beforeSending drops the copy that a request changes. Its recall would do so
// too, but the call may fail before that, and still have run.
func (n *nearCache) beforeSending(req *request) {
	if n != nil && req.rpc.changesKey() {
		n.forget(req.key)
	}
}

// afterAnswer drops the dependencies of a Set that lacked one. A copy may outlive
// its evicted item, and would have every fill that reads it refused.
func (n *nearCache) afterAnswer(message proto.Message, response []byte) {
	set, _ := message.(*pb.SetRequest)
	if n == nil || len(set.GetDependsOn()) == 0 {
		return
	}
	if result, _ := decodeSetResult(response); result.Outcome == DependencyMissing {
		for _, dependency := range set.DependsOn {
			n.forget(dependency.Key)
		}
	}
}

// noteLostAnswers counts the holds that a read's unanswered attempts may have been
// granted. Only a new stream frees those, and they use up the old one's share on the
// server, so it is given up once they may outnumber its copies.
func (n *nearCache) noteLostAnswers(message proto.Message, attempts int) {
	read, ok := message.(interface{ GetHolder() uint64 })
	if n == nil || !ok || read.GetHolder() == 0 {
		return
	}
	lost := attempts
	if batch, ok := message.(*pb.BatchGetRequest); ok {
		lost *= len(batch.Keys)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for h := range n.holders {
		if h.number != read.GetHolder() {
			continue
		}
		if h.lostAnswers += int64(lost); h.lostAnswers > max(h.copies, fewLostHolds) {
			h.giveUpLocked()
		}
	}
}

// close returns when the servers know that the copies are gone, or have had
// their time to hear it.
func (n *nearCache) close() {
	if n == nil {
		return
	}
	n.mu.Lock()
	n.closed = true
	var leaving []*holder
	for h := range n.holders {
		h.giveUpLocked()
		leaving = append(leaving, h)
	}
	n.mu.Unlock()
	for _, h := range leaving {
		<-h.ctx.Done()
	}
}
