package depcache

import (
	"context"
	"math/rand/v2"
	"time"
)

// A nudge wakes one background goroutine. Repeats count as one.
type nudge chan struct{}

func newNudge() nudge { return make(nudge, 1) }

func (n nudge) send() {
	select {
	case n <- struct{}{}:
	default:
	}
}

// await waits for an event, which may be nil, for at most the limit and while
// the context lasts. It reports whether the event came.
func await(ctx context.Context, event <-chan struct{}, limit time.Duration) bool {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-event:
		return true
	case <-timer.C:
	case <-ctx.Done():
	}
	return false
}

// A backoff gives random pauses that grow up to the longest.
type backoff struct{ pause, longest time.Duration }

func (b *backoff) next() time.Duration {
	pause := b.pause
	b.pause = min(2*pause, b.longest)
	return pause/2 + rand.N(pause/2)
}
