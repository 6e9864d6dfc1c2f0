package depcache

import "time"

// An instant is a reading of two clocks, which together stand in for one that
// counts suspended time. Linux has such a clock, but Go reaches it only by a
// system call that costs more than the rest of a near hit.
//
// The monotonic clock cannot be set, but stops while the machine sleeps. The
// wall clock goes on, but can be set. So time is underrated only if the machine
// sleeps and its wall clock is also set back by about as much.
type instant struct{ monotonic, wall time.Duration }

var processStart = time.Now()

func readClocks() instant {
	now := time.Now()
	return instant{now.Sub(processStart), time.Duration(now.UnixNano())}
}

// A term is the time for which copies may be used.
type term struct {
	start  instant
	length time.Duration
}

// newTerm leaves a tenth of what the server granted, for clocks that run at
// different rates. The start is when the request was sent.
func newTerm(start instant, granted time.Duration) term { return term{start, granted - granted/10} }

// covers errs toward a miss: a wall clock that jumps either way ends the term.
func (t *term) covers(now instant) bool {
	return max(now.monotonic-t.start.monotonic, now.wall-t.start.wall, t.start.wall-now.wall) < t.length
}
