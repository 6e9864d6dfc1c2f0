package main

import (
	"context"
	"fmt"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	pb "depcache/gen/depcache/v1"
)

// gRPC's default of 4 MiB is less than the largest value.
const maxReceiveBytes = 64 << 20

func dial(address string) (*grpc.ClientConn, error) {
	return grpc.NewClient(address,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxReceiveBytes)))
}

// An entry is a value and its version, which is 0 if the cache did not keep it.
type entry struct {
	value   []byte
	version int64
}

// A loader computes a value and names its tags and dependencies.
type loader func() (*pb.SetRequest, error)

// getOrLoad returns the cached value of key, or loads it and offers it to the
// cache, which refuses it if its inputs changed in the meantime.
func getOrLoad(ctx context.Context, cache pb.CacheServiceClient, key string, load loader) (entry, error) {
	got, err := cache.Get(ctx, &pb.GetRequest{Key: key})
	if err != nil {
		return entry{}, fmt.Errorf("get %q: %w", key, err)
	}
	if got.Found {
		return entry{got.Value, got.Version}, nil
	}

	fill, err := load()
	if err != nil {
		return entry{}, fmt.Errorf("load %q: %w", key, err)
	}
	// What was built from a refused value must stay out too. The server would
	// read version 0 as "whichever is current".
	for _, dependency := range fill.DependsOn {
		if dependency.Version == 0 {
			return entry{value: fill.Value}, nil
		}
	}
	fill.Key, fill.FillToken = key, got.FillToken
	set, err := cache.Set(ctx, fill)
	if err != nil {
		return entry{}, fmt.Errorf("set %q: %w", key, err)
	}
	return entry{fill.Value, set.Version}, nil
}
