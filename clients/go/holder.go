package depcache

import (
	"context"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "depcache/gen/depcache/v1"
)

const (
	shortestPingPause = time.Millisecond
	// How often the server hears which copies were read.
	reportPause = time.Second
	// So many releases do not wait for a ping.
	manyReleases = 1000
	// For the server to hear that the copies are gone.
	timeToLeave = 500 * time.Millisecond
	// Before asking again of a server that has no near cache.
	featureOffPause = 30 * time.Second
)

var holderPauses = backoff{20 * time.Millisecond, 2 * time.Second}

// A holderSeat is a node's current holder, or when it may have another. The near
// cache's lock guards it.
type holderSeat struct {
	holder  *holder
	retryAt time.Duration
	pauses  backoff
}

// A holder is one Hold stream, on a connection of its own. It is never repaired:
// once it has been given up, the next read that misses starts another.
//
// One goroutine receives, and answers recalls itself. Another sends the rest.
type holder struct {
	near *nearCache
	node *node
	// Ends with the stream.
	ctx    context.Context
	cancel context.CancelFunc
	// Closed when its copies have gone for good.
	givenUp chan struct{}
	hurry   nudge

	// Nil before the first pong, and once it has been given up.
	term atomic.Pointer[term]
	// Copies and marks from an earlier epoch are void.
	epoch atomic.Uint64
	// How many reports have been sent, and whether the next has no more room.
	reports    atomic.Uint32
	usedIsFull atomic.Bool

	sendMu sync.Mutex
	stream grpc.ClientStream

	// The near cache's lock guards the rest.
	number        uint64
	copies, bytes int64
	// Those that await a pong, oldest first.
	pings          []ping
	lastPing       ping
	releases, used []uint64
	// Reads that may have been granted a hold whose number never arrived.
	lostAnswers int64
}

type ping struct {
	number uint64
	sent   instant
}

// holderLocked returns the node's holder if that has time. It never waits for one.
func (n *nearCache) holderLocked(of *node, now instant) *holder {
	seat := &of.seat
	if h := seat.holder; h != nil {
		if t := h.term.Load(); t == nil {
			return nil
		} else if t.covers(now) {
			return h
		}
		h.giveUpLocked()
	}
	if !n.closed && now.monotonic >= seat.retryAt && !of.isDown() {
		h := &holder{near: n, node: of, givenUp: make(chan struct{}), hurry: newNudge()}
		h.ctx, h.cancel = context.WithCancel(n.router.ctx)
		seat.holder, n.holders[h] = h, true
		go h.run()
	}
	return nil
}

// hasTime gives the holder up if its time has run out.
func (h *holder) hasTime(now instant) bool {
	t := h.term.Load()
	if t != nil && t.covers(now) {
		return true
	}
	h.giveUp()
	return false
}

func (h *holder) giveUp() {
	h.near.mu.Lock()
	defer h.near.mu.Unlock()
	h.giveUpLocked()
}

func (h *holder) isSeatedLocked() bool { return h.node.seat.holder == h }

// giveUpLocked drops the copies, and only then lets the server be told.
func (h *holder) giveUpLocked() {
	if !h.isSeatedLocked() {
		return
	}
	h.term.Store(nil)
	h.near.voidLocked(h)
	h.releases, h.used = nil, nil
	close(h.givenUp)
	if h.number == 0 {
		h.cancel()
	} else {
		time.AfterFunc(timeToLeave, h.cancel)
	}
	seat := &h.node.seat
	seat.holder, seat.retryAt = nil, h.near.now().monotonic+seat.pauses.next()
}

func (h *holder) releaseLocked(hold uint64) {
	if !h.isSeatedLocked() {
		return
	}
	if h.releases = append(h.releases, hold); len(h.releases) == manyReleases {
		h.hurry.send()
	}
}

// noteUse lists a copy for the next report. The hottest get there first.
func (h *holder) noteUse(c *nearCopy) {
	next := h.reports.Load() + 1
	if c.report.Load() == next || h.usedIsFull.Load() || c.report.Swap(next) == next {
		return
	}
	h.near.mu.Lock()
	defer h.near.mu.Unlock()
	if len(h.used) < maxItems {
		h.used = append(h.used, c.hold)
	}
	h.usedIsFull.Store(len(h.used) == maxItems)
}

func (h *holder) run() {
	failure := h.converse()
	n := h.near
	off := failure.Code == codes.FailedPrecondition || failure.Code == codes.Unimplemented
	n.mu.Lock()
	h.giveUpLocked()
	if off {
		h.node.seat.retryAt = n.now().monotonic + featureOffPause
	}
	delete(n.holders, h)
	n.mu.Unlock()
	h.cancel()

	logger := n.router.config.logger()
	logger.Debug("depcache: the stream for copies ended", "address", h.node.address, "error", failure)
	if off {
		n.warnOff.Do(func() {
			logger.Warn("depcache: NearBytes has no effect, since the server has no --near-timeout", "address", h.node.address)
		})
	}
}

// converse returns why the stream ended.
func (h *holder) converse() *Error {
	c, failure := newConn(h.node, grpc.WithContextDialer(func(ctx context.Context, target string) (net.Conn, error) {
		socket, err := h.node.connect(ctx, target)
		return lighten(socket), err
	}))
	if failure != nil {
		return failure
	}
	defer c.cancel()
	opening := time.AfterFunc(max(h.near.router.config.Timeout, probeTime), h.cancel)
	defer opening.Stop()
	if h.stream, failure = c.open(h.ctx, rpcHold); failure != nil {
		return failure
	}
	h.send(h.compose(true, false))
	if failure = h.receive(); failure != nil {
		return failure
	}
	opening.Stop()
	go h.keepUp()
	for failure == nil {
		failure = h.receive()
	}
	return failure
}

func (h *holder) send(message *pb.HoldRequest) {
	body, _ := proto.Marshal(message) // It has only numbers.
	h.sendMu.Lock()
	defer h.sendMu.Unlock()
	_ = h.stream.SendMsg(body) // RecvMsg reports a failure, with its cause.
}

// receive acts on one message.
func (h *holder) receive() *Error {
	var message pb.HoldResponse
	if failure := receiveFrom(h.stream, &message); failure != nil {
		return failure
	}
	h.near.mu.Lock()
	h.recallLocked(&message)
	if message.Pong != 0 {
		h.pongLocked(&message)
	}
	h.near.mu.Unlock()
	if message.Recall != 0 {
		h.send(&pb.HoldRequest{Recalled: message.Recall})
	}
	return nil
}

func (h *holder) recallLocked(message *pb.HoldResponse) {
	n := h.near
	if message.All {
		n.recalls += h.copies
		n.voidLocked(h)
	}
	for _, key := range message.Keys {
		if n.forgetLocked(key) {
			n.recalls++
		}
	}
}

func (h *holder) pongLocked(message *pb.HoldResponse) {
	i := slices.IndexFunc(h.pings, func(p ping) bool { return p.number == message.Pong })
	if i < 0 || !h.isSeatedLocked() {
		return
	}
	old, renewed, now := h.term.Load(), newTerm(h.pings[i].sent, message.Time.AsDuration()), h.near.now()
	h.pings = slices.Delete(h.pings, 0, i+1)
	if old == nil {
		h.number = message.Holder
	}
	if h.number == 0 || !renewed.covers(now) || (old != nil && !old.covers(now)) {
		h.giveUpLocked()
		return
	}
	h.term.Store(&renewed)
	if old != nil {
		h.node.seat.pauses = holderPauses
		if renewed.length < old.length {
			h.hurry.send() // The next ping is due sooner.
		}
	}
}

// keepUp sends pings, releases and reports, and in the end leaves.
func (h *holder) keepUp() {
	defer h.send(&pb.HoldRequest{Leave: true})
	timer := time.NewTimer(0)
	defer timer.Stop()
	for nextReport := h.near.now().monotonic + reportPause; ; {
		select {
		case <-h.givenUp:
			return
		case <-h.hurry:
		case <-timer.C:
		}
		now := h.near.now()
		if !h.hasTime(now) || h.node.isRemoved() {
			h.giveUp()
			return
		}
		report := now.monotonic >= nextReport
		if report {
			nextReport = now.monotonic + reportPause
		}
		if message := h.compose(now.monotonic >= h.nextPing(), report); message != nil {
			h.send(message)
		}
		timer.Reset(min(h.nextPing(), nextReport) - h.near.now().monotonic)
	}
}

func (h *holder) nextPing() time.Duration {
	h.near.mu.Lock()
	defer h.near.mu.Unlock()
	pause := shortestPingPause
	if t := h.term.Load(); t != nil {
		pause = max(pause, t.length/3)
	}
	return h.lastPing.sent.monotonic + pause
}

// compose returns the next message to send, or nil if there is nothing to say.
func (h *holder) compose(withPing, withReport bool) *pb.HoldRequest {
	h.near.mu.Lock()
	defer h.near.mu.Unlock()
	count := min(len(h.releases), maxItems)
	message := &pb.HoldRequest{Release: h.releases[:count]}
	if h.releases = h.releases[count:]; len(h.releases) > 0 {
		h.hurry.send()
	} else {
		h.releases = nil
	}
	if withReport {
		message.Used, h.used = h.used, nil
		h.reports.Add(1)
		h.usedIsFull.Store(false)
	}
	if withPing {
		h.lastPing = ping{h.lastPing.number + 1, h.near.now()}
		h.pings = append(h.pings, h.lastPing)
		message.Ping = h.lastPing.number
	} else if count+len(message.Used) == 0 {
		return nil
	}
	return message
}
