package depcache

import (
	"context"
	"iter"

	pb "depcache/gen/depcache/v1"
)

// A DimensionQuery asks for one row or column of the live keys of the form
// "<first>.<second>". Set either First or Second, the part to hold fixed.
type DimensionQuery struct {
	First, Second string
	// PageSize is at most 10,000. Zero means 1,000.
	PageSize int32
	// PageToken is empty, or the NextPageToken of the previous page.
	PageToken string
}

// A DimensionPage holds the other part of some matching keys, in byte order.
type DimensionPage struct {
	// Matches may be short or empty even when more pages follow.
	Matches []string
	// NextPageToken is empty on the last page.
	NextPageToken string
}

// QueryDimension reads one page. [Client.Dimension] goes through all of them.
func (c *Client) QueryDimension(ctx context.Context, query DimensionQuery) (DimensionPage, error) {
	request := &pb.QueryDimensionRequest{PageSize: query.PageSize, PageToken: query.PageToken}
	switch {
	case (query.First == "") == (query.Second == ""):
		return DimensionPage{}, invalid("a DimensionQuery needs either First or Second")
	case query.First != "":
		request.Dimension = &pb.QueryDimensionRequest_First{First: query.First}
	default:
		request.Dimension = &pb.QueryDimensionRequest_Second{Second: query.Second}
	}
	decode := decoder(func(r *pb.QueryDimensionResponse) DimensionPage {
		return DimensionPage{r.Matches, r.NextPageToken}
	})
	return op[DimensionPage]{rpcQueryDimension, request, decode}.run(ctx, c)
}

// Dimension yields every match of a query, and reads pages as it goes. An error
// ends the sequence.
func (c *Client) Dimension(ctx context.Context, query DimensionQuery) iter.Seq2[string, error] {
	return paged(query.PageToken, func(token string) ([]string, string, error) {
		next := query
		next.PageToken = token
		page, err := c.QueryDimension(ctx, next)
		return page.Matches, page.NextPageToken, err
	})
}

// paged yields the entries of one page after another.
func paged[T any](first string, read func(token string) (entries []T, next string, _ error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for token := first; ; {
			entries, next, err := read(token)
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, entry := range entries {
				if !yield(entry, nil) {
					return
				}
			}
			if token = next; token == "" {
				return
			}
		}
	}
}

// InspectLimits bounds the edges that [Client.Inspect] lists. Each field is at
// most 10,000.
type InspectLimits struct {
	// Depth is how many edges away to look. Zero means 1.
	Depth int32
	// MaxEdges is for each direction. Zero means 1,000.
	MaxEdges int32
}

func itself[T any](value T) T { return value }

// Inspect explains the state of a key, and why it is gone if it died recently.
// It changes nothing, and is no dependency of a loader.
func (c *Client) Inspect(ctx context.Context, key string, limits InspectLimits) (*pb.InspectResponse, error) {
	request := &pb.InspectRequest{Key: key, Depth: limits.Depth, MaxEdges: limits.MaxEdges}
	return op[*pb.InspectResponse]{rpcInspect, request, decoder(itself[*pb.InspectResponse])}.run(ctx, c)
}

// GetStats reads the counters of the server in use.
func (c *Client) GetStats(ctx context.Context) (*pb.GetStatsResponse, error) {
	decode := decoder(itself[*pb.GetStatsResponse])
	return op[*pb.GetStatsResponse]{rpcGetStats, &pb.GetStatsRequest{}, decode}.run(ctx, c)
}

var decodeSlots = decoder(itself[*pb.GetSlotsResponse])

// GetSlots says which member of a cluster owns each [Slot]. The client routes
// by that table without being asked.
func (c *Client) GetSlots(ctx context.Context) (*pb.GetSlotsResponse, error) {
	return op[*pb.GetSlotsResponse]{rpcGetSlots, &pb.GetSlotsRequest{}, decodeSlots}.run(ctx, c)
}
