package depcache

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// A fill is one run of a loader, and what it has read. The loader's goroutines
// may use it concurrently. Recording on a nil fill does nothing.
type fill struct {
	owner *session
	// Those that the loader computes.
	keys       map[string]bool
	sourceTime time.Time

	mu       sync.Mutex
	finished bool
	// How many reads have begun and not ended.
	reads int
	// Something was read that has no version to depend on.
	unstorable bool
	versions   map[string]int64
	tags       []string
}

// A scope is what a context holds: the fills around a call, innermost first.
type scope struct {
	// Nil for the mark of Untracked.
	fill  *fill
	outer *scope
}

type scopeKey struct{}

func scopeOf(ctx context.Context) *scope {
	s, _ := ctx.Value(scopeKey{}).(*scope)
	return s
}

func within(ctx context.Context, f *fill) context.Context {
	return context.WithValue(ctx, scopeKey{}, &scope{f, scopeOf(ctx)})
}

// Untracked returns a context whose reads do not become dependencies of the
// loaders around it. Use it where a miss is normal, and the value being computed
// does not depend on that key.
func Untracked(ctx context.Context) context.Context { return within(ctx, nil) }

// AddTags tags the value that a loader is computing, for tags that only the
// result shows. The context must be the loader's, or the error is [ErrNoLoader].
// The value is not stored if one of the tags was invalidated since the miss.
func AddTags(ctx context.Context, tags ...string) error {
	f := innermostFill(ctx)
	if f == nil {
		return ErrNoLoader
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.finished {
		return ErrNoLoader
	}
	f.tags = append(f.tags, tags...)
	return nil
}

func innermostFill(ctx context.Context) *fill {
	for s := scopeOf(ctx); s != nil; s = s.outer {
		if s.fill != nil {
			return s.fill
		}
	}
	return nil
}

// inheritedSourceTime is that of the innermost loader that still runs.
func inheritedSourceTime(ctx context.Context) time.Time {
	for s := scopeOf(ctx); s != nil; s = s.outer {
		if s.fill != nil && s.fill.isRunning() {
			return s.fill.sourceTime
		}
	}
	return time.Time{}
}

// recorder returns the fill that depends on what c reads now, or nil. A
// goroutine may outlive an inner loader, and then works for the outer one.
func (c *Client) recorder(ctx context.Context) *fill {
	for s := scopeOf(ctx); s != nil && s.fill != nil; s = s.outer {
		if s.fill.owner == c.session && s.fill.isRunning() {
			return s.fill
		}
	}
	return nil
}

// escapesAFill reports whether some loader would use what c reads now, without
// depending on it.
func (c *Client) escapesAFill(ctx context.Context) bool {
	untracked := false
	for s := scopeOf(ctx); s != nil; s = s.outer {
		if s.fill == nil {
			untracked = true
		} else if (untracked || s.fill.owner != c.session) && s.fill.isRunning() {
			return true
		}
	}
	return false
}

func (c *Client) checkNotComputing(ctx context.Context, key string) error {
	for s := scopeOf(ctx); s != nil; s = s.outer {
		if f := s.fill; f != nil && f.owner == c.session && f.keys[key] && f.isRunning() {
			return fmt.Errorf("%w: %q", ErrRecursiveFill, key)
		}
	}
	return nil
}

func (f *fill) isRunning() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return !f.finished
}

// finish ends the recording, so that the fields can be read without the lock.
func (f *fill) finish() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.finished = true
	// The value may be a fallback for what such a read was to give.
	f.unstorable = f.unstorable || f.reads > 0
}

// beginRead returns the recorder, or nil. Call its endRead after recording.
func (c *Client) beginRead(ctx context.Context) *fill {
	f := c.recorder(ctx)
	f.countReads(1)
	return f
}

func (f *fill) endRead() { f.countReads(-1) }

func (f *fill) countReads(change int) {
	if f != nil {
		f.mu.Lock()
		f.reads += change
		f.mu.Unlock()
	}
}

// record notes a read. Version 0 stands for one that gave no fresh item.
func (f *fill) record(key string, version int64) {
	if f == nil {
		return
	}
	if f.keys[key] {
		// Its own token guards a lone key. Among several, the others would have
		// to depend on a version that the fill is about to replace.
		if len(f.keys) == 1 {
			return
		}
		version = 0
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.finished || f.unstorable {
		return
	}
	earlier, seen := f.versions[key]
	f.versions[key] = version
	f.unstorable = version == 0 || (seen && earlier != version) || len(f.versions) > maxItems
}

// recordAll takes no items for a read that failed.
func (f *fill) recordAll(keys []string, items []Item) {
	for i, key := range keys {
		var item Item
		if items != nil {
			item = items[i]
		}
		f.record(key, item.freshVersion())
	}
}
