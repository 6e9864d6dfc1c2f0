package depcache

import (
	"context"
	"iter"
	"time"

	pb "depcache/gen/depcache/v1"
)

// A KeyQuery asks for live keys. The zero query matches all of them.
type KeyQuery struct {
	// Prefix keeps the keys that start with it, and Tag those that have it themselves.
	Prefix, Tag string
	// Details asks for each key's Size and TimeLeft.
	Details bool
	// PageSize is about how many keys a page has, up to 10,000. Zero means 1,000.
	PageSize int32
	// PageToken is empty, or the NextPageToken of the previous page.
	PageToken string
}

// A ListedKey is one live key.
type ListedKey struct {
	Key string
	// Size is that of the value, in bytes.
	Size int64
	// TimeLeft is that of its own TTL, or zero if it has none.
	TimeLeft time.Duration
}

// A KeyPage holds some matching keys, in no order.
type KeyPage struct {
	// Keys may be short or empty even when more pages follow.
	Keys []ListedKey
	// NextPageToken is empty on the last page.
	NextPageToken string
}

var decodeKeyPage = decoder(func(r *pb.ListKeysResponse) KeyPage {
	page := KeyPage{make([]ListedKey, len(r.Keys)), r.NextPageToken}
	for i, each := range r.Keys {
		page.Keys[i] = ListedKey{each.Key, each.Size, each.TimeLeft.AsDuration()}
	}
	return page
})

// ListKeys reads one page, and [Client.Keys] goes through all of them. It fails
// with [ErrFailedPrecondition] if, since the previous page, the server has
// restarted or the members of the cluster have changed.
func (c *Client) ListKeys(ctx context.Context, query KeyQuery) (KeyPage, error) {
	return op[KeyPage]{rpcListKeys, &pb.ListKeysRequest{
		Prefix: query.Prefix, Tag: query.Tag, Details: query.Details, PageSize: query.PageSize, PageToken: query.PageToken,
	}, decodeKeyPage}.run(ctx, c)
}

// Keys yields, once each, every key that matches throughout, and reads pages as
// it goes. An error ends the sequence.
func (c *Client) Keys(ctx context.Context, query KeyQuery) iter.Seq2[ListedKey, error] {
	return paged(query.PageToken, func(token string) ([]ListedKey, string, error) {
		next := query
		next.PageToken = token
		page, err := c.ListKeys(ctx, next)
		return page.Keys, page.NextPageToken, err
	})
}

// GetTop reports the hottest keys, the largest, and the tags most often
// invalidated. Each list has at most limit entries, where 0 means 10. A call makes
// the server sample for the next 10 s, so the first finds no rates.
func (c *Client) GetTop(ctx context.Context, limit int32) (*pb.GetTopResponse, error) {
	decode := decoder(itself[*pb.GetTopResponse])
	return op[*pb.GetTopResponse]{rpcGetTop, &pb.GetTopRequest{Limit: limit}, decode}.run(ctx, c)
}
