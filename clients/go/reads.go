package depcache

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "depcache/gen/depcache/v1"
)

// What a source age first allows for the request's way to the server.
const sourceAgeMargin = 100 * time.Millisecond

// An Item is the answer for one key, which may be a miss.
type Item struct {
	// Found says whether this is a hit. An empty value is a hit.
	Found bool
	Value []byte
	// Version is for [IfVersion] and [DependsOn].
	Version int64
	Flags   uint32
	// Stale says whether a soft invalidation has hit the item.
	Stale bool
	// FillToken comes with a miss or a stale hit. Pass it to [FillToken].
	FillToken string
	// LeaseGranted says whether this caller got the [Lease] that it asked for.
	LeaseGranted bool
	// FillFailed tells a caller that asked for a lease to load the value itself
	// rather than wait, since the last attempts to fill the key failed.
	FillFailed bool
}

// freshVersion is 0 unless something can depend on the item.
func (item Item) freshVersion() int64 {
	if item.Stale {
		return 0
	}
	return item.Version
}

func toItem(r *pb.GetResponse) Item {
	return Item{
		Found: r.Found, Value: r.Value, Version: r.Version, Flags: r.Flags, Stale: r.Stale,
		FillToken: r.FillToken, LeaseGranted: r.LeaseGranted, FillFailed: r.FillFailed,
	}
}

var (
	decodeItem    = decoder(toItem)
	decodeAnswer  = decoder(itself[*pb.GetResponse])
	decodeAnswers = decoder((*pb.BatchGetResponse).GetResults)
)

func (o *options) sourceAge(margin time.Duration) *durationpb.Duration {
	if o.sourceTime.IsZero() {
		return nil
	}
	// The server refuses a fill long before either term could overflow the sum.
	const longest = math.MaxInt64 / 2
	return durationpb.New(min(time.Since(o.sourceTime), longest) + min(margin, longest))
}

func getOp(key string, o *options, margin time.Duration) op[Item] {
	return op[Item]{rpcGet, getRequest(key, o, margin), decodeItem}
}

func getRequest(key string, o *options, margin time.Duration) *pb.GetRequest {
	return &pb.GetRequest{
		Key: key, MaxStaleness: optional(o.maxStaleness), Lease: optional(o.lease), SourceAge: o.sourceAge(margin),
	}
}

// batchGetOp settles the claim if it gets its answers.
func batchGetOp(keys []string, o *options, margin time.Duration, cl claim) op[[]Item] {
	request := &pb.BatchGetRequest{
		Keys: keys, MaxStaleness: optional(o.maxStaleness), SourceAge: o.sourceAge(margin), Holder: cl.number,
	}
	return op[[]Item]{rpcBatchGet, request, func(body []byte) ([]Item, error) {
		answers, err := decodeAnswers(body)
		if err != nil {
			return nil, err
		}
		if len(answers) != len(keys) {
			return nil, malformed("the results do not match the keys")
		}
		cl.settle(answers, nil)
		items := make([]Item, len(answers))
		for i, answer := range answers {
			items[i] = toItem(answer)
		}
		return items, nil
	}}
}

// Get reads one key. A miss is no error.
func (c *Client) Get(ctx context.Context, key string, opts ...GetOption) (item Item, err error) {
	f := c.beginRead(ctx)
	err = c.get(ctx, key, readOnly(opts), &item)
	if f != nil {
		f.record(key, item.freshVersion())
		f.endRead()
	}
	return item, err
}

// BatchGet reads up to 10,000 keys, and answers in their order.
func (c *Client) BatchGet(ctx context.Context, keys []string, opts ...BatchGetOption) ([]Item, error) {
	o, f := collect(opts), c.beginRead(ctx)
	defer f.endRead()
	items, err := c.batchGet(ctx, keys, &o)
	f.recordAll(keys, items)
	return items, err
}

// mayUseCopies is false for a read that must fail, whether it has a copy or not.
// It is also false for one that a fill cannot check by version: the fill's token
// may be newer than a change whose recall is still on its way.
func (c *Client) mayUseCopies(ctx context.Context, o *options) bool {
	return c.near != nil && ctx.Err() == nil && o.maxStaleness >= 0 && o.lease >= 0 && !c.escapesAFill(ctx)
}

// get fills an empty item, and records no dependency.
func (c *Client) get(ctx context.Context, key string, o *options, item *Item) (err error) {
	if c.mayUseCopies(ctx, o) {
		if found := c.near.lookUp(key); found != nil {
			found.copyTo(item)
			return nil
		}
	}
	*item, err = c.fetch(ctx, key, o)
	return err
}

// fetch reads from the server.
//
// The server counts a source age from when it runs the request. So if the round
// trip took longer than the margin, the token may be dated too late, and the
// read is made again with a wider one.
func (c *Client) fetch(ctx context.Context, key string, o *options) (Item, error) {
	deadline := c.deadline(ctx)
	if o.sourceTime.IsZero() {
		return c.fetchOnce(ctx, key, o, 0, deadline)
	}
	for margin := sourceAgeMargin; ; {
		began := time.Now()
		item, err := c.fetchOnce(ctx, key, o, margin, deadline)
		took := time.Since(began)
		if took <= margin || item.FillToken == "" {
			return item, err
		}
		if item.LeaseGranted {
			// If this fails, the lease runs out by itself.
			_, _ = releaseLeaseOp(key, item.FillToken, false).runAt(ctx, c, deadline, nil)
		}
		margin = 2 * took
	}
}

func (c *Client) fetchOnce(
	ctx context.Context, key string, o *options, margin time.Duration, deadline time.Time,
) (Item, error) {
	if c.near == nil {
		return getOp(key, o, margin).runAt(ctx, c, deadline, nil)
	}
	request, cl := getRequest(key, o, margin), c.near.claim(c.router.ownerOf(key), key)
	request.Holder = cl.number
	answer, err := op[*pb.GetResponse]{rpcGet, request, decodeAnswer}.runAt(ctx, c, deadline, nil)
	cl.settle([]*pb.GetResponse{answer}, err)
	if err != nil {
		return Item{}, err
	}
	return toItem(answer), nil
}

// batchGet is to BatchGet as get is to Get.
func (c *Client) batchGet(ctx context.Context, keys []string, o *options) ([]Item, error) {
	if !c.mayUseCopies(ctx, o) || len(keys) == 0 || len(keys) > maxItems {
		return c.fetchMany(ctx, keys, o)
	}
	items := make([]Item, len(keys))
	var missing []int
	for i, key := range keys {
		if found := c.near.lookUp(key); found != nil {
			found.copyTo(&items[i])
		} else {
			missing = append(missing, i)
		}
	}
	if len(missing) == 0 {
		return items, nil
	}
	fetched, err := c.fetchMany(ctx, pick(keys, missing), o)
	if err != nil {
		return nil, err
	}
	for i, place := range missing {
		items[place] = fetched[i]
	}
	return items, nil
}

// fetchMany is to BatchGet as fetch is to Get.
func (c *Client) fetchMany(ctx context.Context, keys []string, o *options) ([]Item, error) {
	deadline := c.deadline(ctx)
	for margin := sourceAgeMargin; ; {
		began := time.Now()
		items, err := c.getFromOwners(ctx, keys, o, margin, deadline)
		took := time.Since(began)
		if o.sourceTime.IsZero() || took <= margin ||
			!slices.ContainsFunc(items, func(item Item) bool { return item.FillToken != "" }) {
			return items, err
		}
		margin = 2 * took
	}
}

func (c *Client) getFromOwners(
	ctx context.Context, keys []string, o *options, margin time.Duration, deadline time.Time,
) ([]Item, error) {
	from := func(owner *node, keys []string) ([]Item, error) {
		cl := c.near.claim(owner, keys...)
		items, err := batchGetOp(keys, o, margin, cl).runAt(ctx, c, deadline, owner)
		if err != nil {
			cl.settle(nil, err)
		}
		return items, err
	}
	// Too many keys go whole, so that they are refused with or without a cluster.
	if c.router.table.Load().owners == nil || len(keys) > maxItems {
		return from(nil, keys)
	}
	items, errs := make([]Item, len(keys)), make([]error, len(keys))
	var parts sync.WaitGroup
	for owner, places := range c.router.byOwner(len(keys), func(i int) string { return keys[i] }) {
		parts.Go(func() {
			var found []Item
			found, errs[places[0]] = from(owner, pick(keys, places))
			for i, item := range found {
				items[places[i]] = item
			}
		})
	}
	parts.Wait()
	if err := cmp.Or(errs...); err != nil {
		return nil, err
	}
	return items, nil
}

func pick[T any](all []T, places []int) []T {
	picked := make([]T, len(places))
	for i, place := range places {
		picked[i] = all[place]
	}
	return picked
}
