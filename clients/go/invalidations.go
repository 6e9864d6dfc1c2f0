package depcache

import (
	"context"
	"time"

	pb "depcache/gen/depcache/v1"
)

func invalidateTagsOp(tags []string, o options) op[[]int64] {
	request := &pb.InvalidateTagRequest{Tags: tags, Grace: optional(o.grace)}
	return op[[]int64]{rpcInvalidateTag, request, decoder((*pb.InvalidateTagResponse).GetVersions)}
}

// InvalidateTags kills every item that has one of the tags, and returns their
// new versions once that is durable.
//
// In an outage it is tried until its deadline. If it still fails, or its
// context ends first, the client keeps the tags and sends them before any other
// call, as soon as it can.
func (c *Client) InvalidateTags(ctx context.Context, tags []string, opts ...InvalidateOption) ([]int64, error) {
	return invalidateTagsOp(tags, collect(opts)).run(ctx, c)
}

// InvalidateTag is [Client.InvalidateTags] for one tag.
func (c *Client) InvalidateTag(ctx context.Context, tag string, opts ...InvalidateOption) (int64, error) {
	return only(c.InvalidateTags(ctx, []string{tag}, opts...))
}

func invalidateNamespacesOp(namespaces []string, o options) op[[]int64] {
	request := &pb.InvalidateNamespaceRequest{Namespaces: namespaces, Grace: optional(o.grace)}
	return op[[]int64]{rpcInvalidateNamespace, request, decoder((*pb.InvalidateNamespaceResponse).GetVersions)}
}

// InvalidateNamespaces kills every key under prefixes that end at a colon:
// "member:1" covers "member:1:name", but not "member:10". Otherwise it is like
// [Client.InvalidateTags].
func (c *Client) InvalidateNamespaces(
	ctx context.Context, namespaces []string, opts ...InvalidateOption,
) ([]int64, error) {
	return invalidateNamespacesOp(namespaces, collect(opts)).run(ctx, c)
}

// InvalidateNamespace is [Client.InvalidateNamespaces] for one namespace.
func (c *Client) InvalidateNamespace(ctx context.Context, namespace string, opts ...InvalidateOption) (int64, error) {
	return only(c.InvalidateNamespaces(ctx, []string{namespace}, opts...))
}

func only(versions []int64, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	if len(versions) != 1 {
		return 0, malformed("the versions do not match the names")
	}
	return versions[0], nil
}

// Flush kills everything. An outage delays it as it does [Client.InvalidateTags].
func (c *Client) Flush(ctx context.Context) error {
	_, err := op[struct{}]{rpcFlush, &pb.FlushRequest{}, decodeNothing}.run(ctx, c)
	return err
}

// A VersionQuery names the tags and namespaces whose versions to read.
type VersionQuery struct {
	Tags, Namespaces []string
	// MaxStaleness hides soft invalidations that are no older than this and
	// within their grace.
	MaxStaleness time.Duration
}

// Versions answers a [VersionQuery], in its order.
type Versions struct{ Tags, Namespaces []int64 }

// GetVersions reads the durable versions of tags and namespaces. A [KeyRing]
// builds keys from them.
func (c *Client) GetVersions(ctx context.Context, query VersionQuery) (Versions, error) {
	return c.getVersions(ctx, &pb.GetVersionsRequest{
		Tags: query.Tags, Namespaces: query.Namespaces, MaxStaleness: optional(query.MaxStaleness),
	})
}

func (c *Client) getVersions(ctx context.Context, request *pb.GetVersionsRequest) (Versions, error) {
	decode := decoder(func(r *pb.GetVersionsResponse) Versions { return Versions{r.TagVersions, r.NamespaceVersions} })
	versions, err := op[Versions]{rpcGetVersions, request, decode}.run(ctx, c)
	if err == nil && (len(versions.Tags) != len(request.Tags) || len(versions.Namespaces) != len(request.Namespaces)) {
		return Versions{}, malformed("the versions do not match the names")
	}
	return versions, err
}
