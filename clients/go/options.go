package depcache

import (
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "depcache/gen/depcache/v1"
)

// options holds what any call may be given. The types below decide which
// options a call accepts.
type options struct {
	maxStaleness, lease, ttl, grace time.Duration
	// The time of the oldest data that a loader may read, or zero.
	sourceTime time.Time
	tags       []string
	tagsOf     func(key string) []string
	dependsOn  []Dependency
	mode       pb.SetMode
	ifVersion  int64
	fillToken  string
	flags      uint32
}

type option interface{ apply(*options) }

func collect[O option](given []O) options { return *readOnly(given) }

var noOptions options

// readOnly is collect without the copy, which would show in the time of a near hit.
func readOnly[O option](given []O) *options {
	if len(given) == 0 {
		return &noOptions
	}
	all := new(options)
	for _, each := range given {
		each.apply(all)
	}
	return all
}

// A GetOption is [MaxStaleness], [SourceAge] or [Lease].
type GetOption interface {
	option
	forGet()
}

// A BatchGetOption is [MaxStaleness] or [SourceAge].
type BatchGetOption interface {
	option
	forBatchGet()
}

// A SetOption is [TTL], [Tags], [DependsOn], [IfAbsent], [IfLive], [IfVersion],
// [FillToken] or [Flags].
type SetOption interface {
	option
	forSet()
}

// A ComputeOption is [TTL], [Tags], [TagsOf], [MaxStaleness] or [SourceAge].
type ComputeOption interface {
	option
	forCompute()
}

// A ReadOption suits Get, BatchGet, GetOrCompute and GetOrComputeMany.
type ReadOption interface {
	GetOption
	BatchGetOption
	ComputeOption
}

// A StoreOption suits Set, GetOrCompute and GetOrComputeMany.
type StoreOption interface {
	SetOption
	ComputeOption
}

// An InvalidateOption is [Grace].
type InvalidateOption interface {
	option
	forInvalidate()
}

type setter func(*options)

func (s setter) apply(o *options) { s(o) }
func (setter) forGet()            {}
func (setter) forBatchGet()       {}
func (setter) forSet()            {}
func (setter) forCompute()        {}
func (setter) forInvalidate()     {}

// MaxStaleness accepts an item that a soft invalidation hit no longer ago than
// this. GetOrCompute returns one only while another caller loads, so it makes
// no difference to GetOrComputeMany, which always loads.
func MaxStaleness(d time.Duration) ReadOption {
	return setter(func(o *options) { o.maxStaleness = d })
}

// SourceAge says how old the data may be that will fill a miss, as in a
// transaction that began earlier or on a replica that lags. The fill is refused
// if its inputs changed within that time. A loader passes it on to those inside it,
// where the greater age counts.
func SourceAge(d time.Duration) ReadOption {
	return setter(func(o *options) { o.sourceTime = time.Now().Add(-max(d, 0)) })
}

// Lease asks, on a miss or a stale hit, to be the one caller that recomputes
// the value, for this long.
func Lease(d time.Duration) GetOption { return setter(func(o *options) { o.lease = d }) }

// TTL makes the item expire. Zero means never.
func TTL(d time.Duration) StoreOption { return setter(func(o *options) { o.ttl = d }) }

// Tags adds tags to the item. Invalidating any of them kills it.
func Tags(tags ...string) StoreOption {
	return setter(func(o *options) { o.tags = append(o.tags, tags...) })
}

// TagsOf gives each key of GetOrComputeMany tags of its own.
func TagsOf(tags func(key string) []string) ComputeOption {
	return setter(func(o *options) { o.tagsOf = tags })
}

// DependsOn makes the item die when another key changes or dies. The version is
// the one that was read, or 0 for the current one. Repeat it for more keys.
func DependsOn(key string, version int64) SetOption {
	return setter(func(o *options) { o.dependsOn = append(o.dependsOn, Dependency{key, version}) })
}

// IfAbsent stores only if the key is not live.
func IfAbsent() SetOption { return setter(func(o *options) { o.mode = pb.SetMode_SET_MODE_ADD }) }

// IfLive stores only if the key is live.
func IfLive() SetOption { return setter(func(o *options) { o.mode = pb.SetMode_SET_MODE_REPLACE }) }

// IfVersion stores only if the key is live at this version. Zero means no check.
func IfVersion(version int64) SetOption { return setter(func(o *options) { o.ifVersion = version }) }

// FillToken stores only if nothing that bears on the item has changed since the
// miss that gave the token.
func FillToken(token string) SetOption { return setter(func(o *options) { o.fillToken = token }) }

// Flags are stored with the value. The server gives them no meaning.
func Flags(flags uint32) SetOption { return setter(func(o *options) { o.flags = flags }) }

// Grace makes an invalidation soft: readers that pass [MaxStaleness] may get
// the old items for this long.
func Grace(d time.Duration) InvalidateOption { return setter(func(o *options) { o.grace = d }) }

// optional leaves a duration of zero out of a request.
func optional(d time.Duration) *durationpb.Duration {
	if d == 0 {
		return nil
	}
	return durationpb.New(d)
}
