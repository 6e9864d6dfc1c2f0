package depcache

// The steps that GetOrCompute and GetOrComputeMany share.

import (
	"context"
	"log/slog"
	"slices"
	"time"
	"unicode/utf8"

	"google.golang.org/grpc/codes"
)

func computeOptions(ctx context.Context, opts []ComputeOption) (options, error) {
	o := collect(opts)
	if o.ttl < 0 {
		return o, invalid("TTL must not be negative, got %v", o.ttl)
	}
	// A loader inside another reads from the same transaction or replica.
	if outer := inheritedSourceTime(ctx); !outer.IsZero() && (o.sourceTime.IsZero() || outer.Before(o.sourceTime)) {
		o.sourceTime = outer
	}
	return o, nil
}

// load runs a loader, and returns what it read.
func load[R any](
	ctx context.Context, c *Client, o *options, keys []string, loader func(context.Context) (R, error),
) (R, *fill, error) {
	f := &fill{owner: c.session, keys: map[string]bool{}, sourceTime: o.sourceTime, versions: map[string]int64{}}
	for _, key := range keys {
		f.keys[key] = true
	}
	defer f.finish()
	result, err := loader(within(ctx, f))
	return result, f, err
}

// storeOptions returns the options, bar the token, of the Set that ends a
// fill. A malformed tag is an error even in an outage, so that it shows early.
func (f *fill) storeOptions(key string, o *options) (options, error) {
	store := options{ttl: o.ttl, tags: slices.Concat(o.tags, f.tags)}
	if o.tagsOf != nil {
		store.tags = append(store.tags, o.tagsOf(key)...)
	}
	store.tags = sortedSet(store.tags)
	for _, tag := range store.tags {
		if tag == "" || len(tag) > maxNameBytes || !utf8.ValidString(tag) {
			return store, invalid("a tag of %q must be 1 to %d bytes of UTF-8, got %.40q", key, maxNameBytes, tag)
		}
	}
	for dependency, version := range f.versions {
		store.dependsOn = append(store.dependsOn, Dependency{dependency, version})
	}
	return store, nil
}

// removalOp makes way for a fill, since a hit has no token. A Delete could
// remove the good value that another caller has just stored, so this rewrites
// only the version that was read, with no time to live.
func removalOp(key string, item Item) op[SetResult] {
	return setOp(key, item.Value, options{ifVersion: item.Version, ttl: time.Nanosecond})
}

// excuseRead returns the error of a read, unless the loader should run instead.
func (c *Client) excuseRead(ctx context.Context, key string, err error) error {
	if !IsOutage(err) {
		return err
	}
	// The client's timer may be a moment ahead of the context's.
	if deadline, ok := ctx.Deadline(); ctx.Err() != nil || (ok && !time.Now().Before(deadline)) {
		return gaveUp(ctx, unanswered)
	}
	c.config.logger().DebugContext(ctx, "depcache: computing without the cache", "key", key, "error", err)
	return nil
}

// excuseStore only logs the error of a Set, since the caller has its value by now.
func (c *Client) excuseStore(ctx context.Context, key string, err error) {
	level := slog.LevelWarn
	switch codeOf(err) {
	case codes.Unavailable, codes.DeadlineExceeded, codes.Canceled, codes.PermissionDenied:
		level = slog.LevelDebug
	}
	c.config.logger().Log(ctx, level, "depcache: a value was not stored", "key", key, "error", err)
}
