package depcache

import (
	"context"
	"slices"
)

// GetOrComputeMany reads the keys in one round trip, calls the loader once with
// those that missed, and stores its values in one more. A key that the loader
// leaves out is missing from the result, and nothing is stored for it.
//
// It is like [Typed.GetOrCompute] but takes no leases, so it never waits, and two
// callers may load the same key. What the loader reads, and the tags that it
// adds, apply to all its values. [TagsOf] gives each key its own.
func (t Typed[T]) GetOrComputeMany(
	ctx context.Context, keys []string,
	loader func(ctx context.Context, missing []string) (map[string]T, error), opts ...ComputeOption,
) (map[string]T, error) {
	c := manyComputation[T]{
		Typed: t, values: map[string]T{}, tokens: map[string]string{}, versions: map[string]int64{},
	}
	var distinct []string
	for _, key := range keys {
		if err := t.client.checkNotComputing(ctx, key); err != nil {
			return nil, err
		}
		if _, seen := c.versions[key]; !seen {
			c.versions[key] = 0
			distinct = append(distinct, key)
		}
	}
	outer := t.client.beginRead(ctx)
	defer func() {
		for key, version := range c.versions {
			outer.record(key, version)
		}
		outer.endRead()
	}()
	var err error
	if c.options, err = computeOptions(ctx, opts); err != nil {
		return nil, err
	}
	c.options.maxStaleness = 0

	if err := c.readReplacingGarbage(ctx, distinct); err != nil {
		if err := t.client.excuseRead(ctx, distinct[0], err); err != nil {
			return nil, err
		}
	}
	missing := slices.DeleteFunc(distinct, func(key string) bool { return c.versions[key] != 0 })
	if len(missing) > 0 {
		if err := c.fill(ctx, missing, loader); err != nil {
			return nil, err
		}
	}
	return c.values, nil
}

// A manyComputation is one call of GetOrComputeMany.
type manyComputation[T any] struct {
	Typed[T]
	options options
	values  map[string]T
	// Of the keys that missed.
	tokens map[string]string
	// For every key: 0 unless its value is the cache's own.
	versions map[string]int64
}

func (c *manyComputation[T]) readReplacingGarbage(ctx context.Context, keys []string) error {
	garbage, err := c.read(ctx, keys)
	if err != nil || len(garbage) == 0 {
		return err
	}
	removals := c.client.NewBatch()
	var again []string
	for key, item := range garbage {
		removalOp(key, item).in(removals)
		again = append(again, key)
	}
	// A key that was not removed gets no token, so it is loaded but not stored.
	_ = removals.run(ctx, true)
	_, err = c.read(ctx, again)
	return err
}

// read returns the items that do not decode.
func (c *manyComputation[T]) read(ctx context.Context, keys []string) (map[string]Item, error) {
	garbage := map[string]Item{}
	for part := range slices.Chunk(keys, maxItems) {
		items, err := c.client.batchGet(ctx, part, &c.options)
		if err != nil {
			return nil, err
		}
		for i, item := range items {
			key := part[i]
			if !item.Found {
				c.tokens[key] = item.FillToken
			} else if value, ok := c.decode(ctx, key, item); ok {
				c.values[key], c.versions[key] = value, item.Version
			} else {
				garbage[key] = item
			}
		}
	}
	return garbage, nil
}

func (c *manyComputation[T]) fill(
	ctx context.Context, missing []string, loader func(context.Context, []string) (map[string]T, error),
) error {
	loaded, f, err := load(ctx, c.client, &c.options, missing,
		func(ctx context.Context) (map[string]T, error) { return loader(ctx, slices.Clone(missing)) })
	if err != nil {
		return err
	}

	sets, results := c.client.NewBatch(), map[string]*Pending[SetResult]{}
	for _, key := range missing {
		value, ok := loaded[key]
		if !ok {
			continue
		}
		c.values[key] = value
		data, err := c.encode(key, value)
		if err != nil {
			return err
		}
		store, err := f.storeOptions(key, &c.options)
		if err != nil {
			return err
		}
		if store.fillToken = c.tokens[key]; store.fillToken != "" && !f.unstorable {
			results[key] = setOp(key, data, store).in(sets)
		}
	}
	_ = sets.run(ctx, true) // Each result has its error too.
	for key, pending := range results {
		result, err := pending.Result()
		if err != nil {
			c.client.excuseStore(ctx, key, err)
		}
		c.versions[key] = result.Version
	}
	return nil
}
