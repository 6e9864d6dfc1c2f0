package depcache

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"
)

// GetOrCompute returns the cached value of a key, or else calls the loader and
// stores its value, unless something that bears on it changed meanwhile. Of the
// callers that miss together, in any process, one loads and the others wait.
//
// Whatever the loader reads through the same client, with the context that it
// is given, becomes a dependency of the value. If such a read misses, is stale or
// fails, the value is returned but not stored. See also [Untracked] and [AddTags].
//
// An outage is no error: the loader runs, and nothing is stored. The loader's
// own error is returned as it is. The client's timeout applies to each call to
// the server, and the context to the whole.
func (t Typed[T]) GetOrCompute(
	ctx context.Context, key string, loader func(context.Context) (T, error), opts ...ComputeOption,
) (none T, _ error) {
	if err := t.client.checkNotComputing(ctx, key); err != nil {
		return none, err
	}
	c := computation[T]{Typed: t, key: key}
	outer := t.client.beginRead(ctx)
	defer func() {
		outer.record(key, c.version)
		outer.endRead()
	}()
	var err error
	if c.options, err = computeOptions(ctx, opts); err != nil {
		return none, err
	}
	value, found, err := c.read(ctx)
	if found || err != nil {
		return value, err
	}
	return c.fill(ctx, loader)
}

// A computation is one call of GetOrCompute.
type computation[T any] struct {
	Typed[T]
	key     string
	options options
	// The read to fill. Without a token, nothing can be stored.
	miss Item
	// Stays 0 unless the value returned is the cache's fresh one.
	version int64
}

// read waits a bounded time for a value, or for the turn to load one.
func (c *computation[T]) read(ctx context.Context) (none T, found bool, _ error) {
	client := c.client
	giveUp := time.Now().Add(client.config.MaxWait)
	pauses := backoff{5 * time.Millisecond, 200 * time.Millisecond}
	removed, waited := false, false
	for {
		c.options.lease = client.leaseLength()
		var item Item
		if err := client.get(ctx, c.key, &c.options, &item); err != nil {
			return none, false, client.excuseRead(ctx, c.key, err)
		}
		if item.LeaseGranted {
			c.miss = item
			return none, false, nil
		}
		if value, ok := c.decode(ctx, c.key, item); ok {
			c.version = item.freshVersion()
			return value, true, nil
		}
		if item.Stale {
			c.options.maxStaleness = 0
		} else if item.Found {
			if removed {
				return none, false, nil
			}
			if _, err := removalOp(c.key, item).run(ctx, client); err != nil {
				return none, false, nil
			}
			removed = true
			continue
		}
		left := time.Until(giveUp)
		if item.FillFailed || left <= 0 || (!waited && c.isReadOnly(ctx, item)) {
			c.miss = item
			return none, false, nil
		}
		waited = true
		await(ctx, nil, min(left, pauses.next()))
	}
}

// isReadOnly reports whether the token can never get a lease, and so must not
// wait for one. Get does not say why it granted none. Releasing a lease that one
// does not hold changes nothing, and is denied only to such a token.
func (c *computation[T]) isReadOnly(ctx context.Context, miss Item) bool {
	if c.client.config.Token == "" {
		return false
	}
	_, err := c.client.ReleaseLease(ctx, c.key, miss.FillToken)
	return codeOf(err) == codes.PermissionDenied
}

func (c *computation[T]) fill(ctx context.Context, loader func(context.Context) (T, error)) (none T, _ error) {
	client, key, token := c.client, c.key, c.miss.FillToken
	// A Set that is answered ends the lease, whether it stores or not.
	offered := false
	if c.miss.LeaseGranted {
		stop := client.holdLease(key, token)
		// Deferred, since the loader or the codec may panic.
		defer func() {
			stop()
			if !offered {
				client.abandonLease(ctx, key, token)
			}
		}()
	}

	value, f, err := load(ctx, client, &c.options, []string{key}, loader)
	if err != nil {
		return none, err
	}
	// Even in an outage, so that a bad value always fails in the same way.
	data, err := c.encode(key, value)
	if err != nil {
		return none, err
	}
	store, err := f.storeOptions(key, &c.options)
	if err != nil {
		return none, err
	}
	if token == "" || f.unstorable {
		return value, nil
	}
	store.fillToken = token
	result, err := setOp(key, data, store).run(ctx, client)
	if err != nil {
		client.excuseStore(ctx, key, err)
	}
	offered, c.version = err == nil, result.Version
	return value, nil
}
