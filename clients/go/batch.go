package depcache

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"
)

// What sendToOwners puts in one request, unless a single operation is larger.
const fullBatchBytes = 8 << 20

// A Batch runs up to 10,000 operations in order, in one round trip. It is no
// transaction: others' calls may run in between, and an operation that fails
// does not stop the rest. Concurrent calls share messages without one. Its reads
// always go to the server, even with [Config.NearBytes].
//
// Each method is like that of [Client], and its result is ready after
// [Batch.Run]. Until then, leave the slices that it was given unchanged. A Batch
// is not safe for concurrent use.
type Batch struct {
	client  *Client
	entries []*entry
}

// A Pending is the result of one operation of a [Batch].
type Pending[T any] struct {
	value T
	err   error
}

// Result returns what the operation would have returned alone. It is an error
// to call it before [Batch.Run].
func (p *Pending[T]) Result() (T, error) { return p.value, p.err }

var errNotRun = errors.New("depcache: the batch has not been run")

// An entry is an operation without its type.
type entry struct {
	// Called just before the batch is sent, to give the request.
	build   func() (*rpc, proto.Message)
	request request
	// Takes the response or the error, once.
	finish func(response []byte, err error)
	// Notes what the operation read. Nil for a change.
	record func(*fill)
}

// NewBatch returns an empty batch.
func (c *Client) NewBatch() *Batch { return &Batch{client: c} }

// enqueue takes a function because a source age grows until the batch is run.
func enqueue[T any](b *Batch, build func() op[T], record func(*fill, T)) *Pending[T] {
	p, e := &Pending[T]{err: errNotRun}, &entry{}
	var o op[T]
	e.build = func() (*rpc, proto.Message) {
		o = build()
		return o.rpc, o.message
	}
	e.finish = func(response []byte, err error) {
		if p.err = err; err == nil {
			b.client.near.afterAnswer(o.message, response)
			p.value, p.err = o.decode(response)
		}
		b.client.backlog.keepIfLost(o.message, err)
	}
	if record != nil {
		e.record = func(f *fill) { record(f, p.value) }
	}
	b.entries = append(b.entries, e)
	return p
}

func (o op[T]) in(b *Batch) *Pending[T] { return enqueue(b, func() op[T] { return o }, nil) }

// Get adds a [Client.Get]. A batch is not repeated, so a [SourceAge] gets the
// client's whole timeout as its margin.
func (b *Batch) Get(key string, opts ...GetOption) *Pending[Item] {
	o := collect(opts)
	return enqueue(b, func() op[Item] { return getOp(key, &o, b.client.timeout) },
		func(f *fill, item Item) { f.record(key, item.freshVersion()) })
}

// BatchGet adds a [Client.BatchGet], with the margin of [Batch.Get].
func (b *Batch) BatchGet(keys []string, opts ...BatchGetOption) *Pending[[]Item] {
	o := collect(opts)
	return enqueue(b, func() op[[]Item] { return batchGetOp(keys, &o, b.client.timeout, claim{}) },
		func(f *fill, items []Item) { f.recordAll(keys, items) })
}

// Set adds a [Client.Set].
func (b *Batch) Set(key string, value []byte, opts ...SetOption) *Pending[SetResult] {
	return setOp(key, value, collect(opts)).in(b)
}

// Delete adds a [Client.Delete].
func (b *Batch) Delete(key string) *Pending[bool] { return deleteOp(key).in(b) }

// Touch adds a [Client.Touch].
func (b *Batch) Touch(key string, ttl time.Duration) *Pending[bool] { return touchOp(key, ttl).in(b) }

// Increment adds a [Client.Increment].
func (b *Batch) Increment(key string, delta int64) *Pending[IncrementResult] {
	return incrementOp(key, delta).in(b)
}

// ReleaseLease adds a [Client.ReleaseLease].
func (b *Batch) ReleaseLease(key, fillToken string) *Pending[bool] {
	return releaseLeaseOp(key, fillToken, false).in(b)
}

// ExtendLease adds a [Client.ExtendLease].
func (b *Batch) ExtendLease(key, fillToken string, lease time.Duration) *Pending[bool] {
	return extendLeaseOp(key, fillToken, lease).in(b)
}

// AddDependency adds a [Client.AddDependency].
func (b *Batch) AddDependency(key string, on ...Dependency) *Pending[struct{}] {
	return addDependencyOp(key, on).in(b)
}

// AddTag adds a [Client.AddTag].
func (b *Batch) AddTag(key string, tags ...string) *Pending[struct{}] {
	return addTagOp(key, tags).in(b)
}

// InvalidateTags adds a [Client.InvalidateTags]. An outage fails it as early as
// the rest of the batch, and its tags are kept.
func (b *Batch) InvalidateTags(tags []string, opts ...InvalidateOption) *Pending[[]int64] {
	return invalidateTagsOp(tags, collect(opts)).in(b)
}

// InvalidateNamespaces adds a [Client.InvalidateNamespaces], like [Batch.InvalidateTags].
func (b *Batch) InvalidateNamespaces(namespaces []string, opts ...InvalidateOption) *Pending[[]int64] {
	return invalidateNamespacesOp(namespaces, collect(opts)).in(b)
}

// Run sends the operations and empties the batch. Its error is that of the
// round trip, which the operations then have too. An operation's own error is
// only in its [Pending].
func (b *Batch) Run(ctx context.Context) error { return b.run(ctx, false) }

// run keeps the order, unless told not to or no operation could tell. Without
// an order, any number of operations go to their owners side by side.
func (b *Batch) run(ctx context.Context, unordered bool) error {
	c, all := b.client, b.entries
	b.entries = nil
	deadline := c.deadline(ctx)
	var recorder *fill
	if slices.ContainsFunc(all, func(e *entry) bool { return e.record != nil }) {
		recorder = c.beginRead(ctx)
		defer recorder.endRead()
	}
	var entries []*entry
	for _, e := range all {
		var err error
		if e.request, err = newRequest(e.build()); err != nil {
			e.finish(nil, err)
		} else {
			c.near.beforeSending(&e.request)
			entries = append(entries, e)
		}
	}

	var err error
	onlyGets := !slices.ContainsFunc(entries, func(e *entry) bool { return e.request.rpc != rpcGet })
	if unordered || (onlyGets && len(entries) <= maxItems) {
		err = c.sendToOwners(ctx, entries, deadline)
	} else {
		err = c.sendBatch(ctx, entries, deadline, nil)
	}
	for _, e := range all {
		if e.record != nil {
			e.record(recorder)
		}
	}
	return err
}

func (c *Client) sendToOwners(ctx context.Context, entries []*entry, deadline time.Time) error {
	errs := make([]error, len(entries))
	var owners sync.WaitGroup
	for owner, places := range c.router.byOwner(len(entries), func(i int) string { return entries[i].request.key }) {
		owners.Go(func() {
			for rest := pick(entries, places); len(rest) > 0; {
				count := countThatFit(rest)
				errs[places[0]] = cmp.Or(errs[places[0]], c.sendBatch(ctx, rest[:count], deadline, owner))
				rest = rest[count:]
			}
		})
	}
	owners.Wait()
	return cmp.Or(errs...)
}

func countThatFit(entries []*entry) int {
	size := 0
	for i, e := range entries {
		if size += len(e.request.body); i == maxItems || (i > 0 && size > fullBatchBytes) {
			return i
		}
	}
	return len(entries)
}

// sendBatch makes one call of Batch, and finishes every entry.
func (c *Client) sendBatch(ctx context.Context, entries []*entry, deadline time.Time, target *node) error {
	results, err := c.resultsOf(ctx, entries, deadline, target)
	for i, e := range entries {
		if err != nil {
			e.finish(nil, err)
		} else if response, failure := responseIn(results[i], e.request.rpc); failure != nil {
			e.finish(nil, failure)
		} else {
			e.finish(response, nil)
		}
	}
	return err
}

func (c *Client) resultsOf(ctx context.Context, entries []*entry, deadline time.Time, target *node) ([][]byte, error) {
	req := request{rpc: rpcBatch}
	for _, e := range entries {
		req.body = appendOperation(req.body, e.request.rpc, e.request.body)
	}
	if err := checkSize(req.body); err != nil {
		return nil, err
	}
	response, err := c.send(ctx, &req, deadline, target)
	if err != nil {
		return nil, err
	}
	results, slotsRevision, failure := splitResults(response, len(entries))
	if failure != nil {
		return nil, failure
	}
	c.router.noticeRevision(slotsRevision)
	return results, nil
}
