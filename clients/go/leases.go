package depcache

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"

	pb "depcache/gen/depcache/v1"
)

const (
	shortestExtensionPause = 20 * time.Millisecond
	// The least that GetOrCompute asks of a server that cannot extend a lease.
	fixedLease = 10 * time.Second
)

func releaseLeaseOp(key, fillToken string, failed bool) op[bool] {
	request := &pb.ReleaseLeaseRequest{Key: key, FillToken: fillToken, Failed: failed}
	return op[bool]{rpcReleaseLease, request, decoder((*pb.ReleaseLeaseResponse).GetReleased)}
}

// ReleaseLease gives up a lease, so that another caller can take it at once. It
// reports whether the token still held it. A Set ends the lease by itself.
func (c *Client) ReleaseLease(ctx context.Context, key, fillToken string) (bool, error) {
	return releaseLeaseOp(key, fillToken, false).run(ctx, c)
}

// FailLease is [Client.ReleaseLease] for a holder that could not load or store
// the value. Those who wait for it are told to load it themselves.
func (c *Client) FailLease(ctx context.Context, key, fillToken string) (bool, error) {
	return releaseLeaseOp(key, fillToken, true).run(ctx, c)
}

func extendLeaseOp(key, fillToken string, lease time.Duration) op[bool] {
	request := &pb.ExtendLeaseRequest{Key: key, FillToken: fillToken, Lease: optional(lease)}
	return op[bool]{rpcExtendLease, request, decoder((*pb.ExtendLeaseResponse).GetExtended)}
}

// ExtendLease makes a lease last this long from now. It reports whether the
// token still held it.
func (c *Client) ExtendLease(ctx context.Context, key, fillToken string, lease time.Duration) (bool, error) {
	return extendLeaseOp(key, fillToken, lease).run(ctx, c)
}

func (c *Client) leaseLength() time.Duration {
	if c.fixedLeases.Load() {
		return max(c.config.Lease, fixedLease)
	}
	return c.config.Lease
}

// holdLease extends a lease until stop is called. A quick loader costs only a timer.
func (c *Client) holdLease(key, fillToken string) (stop func()) {
	ctx, cancel := context.WithCancel(c.router.ctx)
	pause := max(c.config.Lease/4, shortestExtensionPause)
	timer := time.AfterFunc(pause, func() {
		for ctx.Err() == nil {
			held, err := c.WithTimeout(c.config.Timeout).ExtendLease(ctx, key, fillToken, c.config.Lease)
			if code := codeOf(err); code == codes.InvalidArgument || code == codes.Unimplemented {
				c.fixedLeases.Store(true)
			}
			if !held && !IsOutage(err) {
				return
			}
			await(ctx, nil, pause)
		}
	})
	return func() {
		timer.Stop()
		cancel()
	}
}

// abandonLease ends a lease whose value will not be offered to the server. If
// that fails, the lease runs out by itself.
func (c *Client) abandonLease(ctx context.Context, key, fillToken string) {
	if ctx.Err() == nil {
		_, _ = c.FailLease(ctx, key, fillToken)
		return
	}
	// A caller that gave up says nothing against the loader, and must not wait.
	go func() { _, _ = c.ReleaseLease(c.router.ctx, key, fillToken) }()
}
