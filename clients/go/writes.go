package depcache

import (
	"context"
	"strings"
	"time"

	pb "depcache/gen/depcache/v1"
)

// An Outcome says whether Set stored, or why it did not.
type Outcome int32

// Anything but Stored is a refusal.
const (
	Stored = Outcome(pb.SetOutcome_SET_OUTCOME_STORED)
	// Exists means that the key is live, despite [IfAbsent].
	Exists = Outcome(pb.SetOutcome_SET_OUTCOME_EXISTS)
	// NotFound means that the key is not live, despite [IfLive] or [IfVersion].
	NotFound = Outcome(pb.SetOutcome_SET_OUTCOME_NOT_FOUND)
	// VersionMismatch means that the key is at another version than [IfVersion].
	VersionMismatch = Outcome(pb.SetOutcome_SET_OUTCOME_VERSION_MISMATCH)
	// StaleFill means that something changed since the [FillToken] was issued.
	StaleFill = Outcome(pb.SetOutcome_SET_OUTCOME_STALE_FILL)
	// DependencyMissing means that a dependency is not live at the version named.
	DependencyMissing = Outcome(pb.SetOutcome_SET_OUTCOME_DEPENDENCY_MISSING)
)

// String returns a name such as STALE_FILL.
func (o Outcome) String() string {
	return strings.TrimPrefix(pb.SetOutcome(o).String(), "SET_OUTCOME_")
}

// A SetResult is the answer to a Set.
type SetResult struct {
	Outcome Outcome
	// Version is that of the stored item, or 0 for a refusal.
	Version int64
	// Detail is the key, tag or namespace that caused a refusal, where known.
	Detail string
}

// An IncrementResult is the answer to an Increment.
type IncrementResult struct {
	// Found says whether the key was live. If not, nothing is stored.
	Found bool
	Value int64
}

// A Dependency is a key whose change kills an item.
type Dependency struct {
	Key string
	// Version is the one that was read, or 0 for the current one.
	Version int64
}

func toDependencies(given []Dependency) []*pb.Dependency {
	dependencies := make([]*pb.Dependency, len(given))
	for i, each := range given {
		dependencies[i] = &pb.Dependency{Key: each.Key, Version: each.Version}
	}
	return dependencies
}

func decodeNothing([]byte) (struct{}, error) { return struct{}{}, nil }

var decodeSetResult = decoder(func(r *pb.SetResponse) SetResult {
	return SetResult{Outcome(r.Outcome), r.Version, r.Detail}
})

func setOp(key string, value []byte, o options) op[SetResult] {
	return op[SetResult]{rpcSet, &pb.SetRequest{
		Key: key, Value: value, Ttl: optional(o.ttl), Tags: o.tags, DependsOn: toDependencies(o.dependsOn),
		Mode: o.mode, IfVersion: o.ifVersion, FillToken: o.fillToken, Flags: o.flags,
	}, decodeSetResult}
}

// Set replaces a key's value, TTL, tags and dependencies together, and kills
// what depended on the old item. A refusal is no error: see the Outcome.
func (c *Client) Set(ctx context.Context, key string, value []byte, opts ...SetOption) (SetResult, error) {
	return setOp(key, value, collect(opts)).run(ctx, c)
}

func deleteOp(key string) op[bool] {
	return op[bool]{rpcDelete, &pb.DeleteRequest{Key: key}, decoder((*pb.DeleteResponse).GetFound)}
}

// Delete removes a key and kills what depends on it. It reports whether the key
// was live. In an outage it is tried until its deadline, but it is not kept.
func (c *Client) Delete(ctx context.Context, key string) (bool, error) {
	return deleteOp(key).run(ctx, c)
}

func touchOp(key string, ttl time.Duration) op[bool] {
	return op[bool]{rpcTouch, &pb.TouchRequest{Key: key, Ttl: optional(ttl)}, decoder((*pb.TouchResponse).GetFound)}
}

// Touch replaces a key's TTL, where zero means none. It reports whether the key
// was live.
func (c *Client) Touch(ctx context.Context, key string, ttl time.Duration) (bool, error) {
	return touchOp(key, ttl).run(ctx, c)
}

func incrementOp(key string, delta int64) op[IncrementResult] {
	decode := decoder(func(r *pb.IncrementResponse) IncrementResult { return IncrementResult{r.Found, r.Value} })
	return op[IncrementResult]{rpcIncrement, &pb.IncrementRequest{Key: key, Delta: delta}, decode}
}

// Increment adds to a decimal value. It fails with [ErrFailedPrecondition] if
// the value is no int64, and with [ErrOutOfRange] on overflow.
func (c *Client) Increment(ctx context.Context, key string, delta int64) (IncrementResult, error) {
	return incrementOp(key, delta).run(ctx, c)
}

func addDependencyOp(key string, on []Dependency) op[struct{}] {
	request := &pb.AddDependencyRequest{Key: key, DependsOn: toDependencies(on)}
	return op[struct{}]{rpcAddDependency, request, decodeNothing}
}

// AddDependency makes a live key depend on other live keys, all or none. It
// fails with [ErrNotFound] if one is not live at the version named, and with
// [ErrFailedPrecondition] for a cycle.
func (c *Client) AddDependency(ctx context.Context, key string, on ...Dependency) error {
	_, err := addDependencyOp(key, on).run(ctx, c)
	return err
}

func addTagOp(key string, tags []string) op[struct{}] {
	return op[struct{}]{rpcAddTag, &pb.AddTagRequest{Key: key, Tags: tags}, decodeNothing}
}

// AddTag adds tags to a live key, or fails with [ErrNotFound]. To tag the value
// that a loader is computing, use the function [AddTags].
func (c *Client) AddTag(ctx context.Context, key string, tags ...string) error {
	_, err := addTagOp(key, tags).run(ctx, c)
	return err
}
