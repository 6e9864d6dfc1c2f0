package main

import (
	"bytes"
	"os"
	"testing"

	pb "depcache/gen/depcache/v1"
)

func connect(t *testing.T) pb.CacheServiceClient {
	t.Helper()
	address := os.Getenv("DEPCACHE_SERVER")
	if address == "" {
		t.Fatal("DEPCACHE_SERVER must name a scratch server")
	}
	conn, err := dial(address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return pb.NewCacheServiceClient(conn)
}

func expect(t *testing.T, cache pb.CacheServiceClient, key string, load loader, want []byte) {
	t.Helper()
	got, err := getOrLoad(t.Context(), cache, key, load)
	if err != nil || !bytes.Equal(got.value, want) {
		t.Fatalf("%s = %.20q, %v; want %.20q", key, got.value, err, want)
	}
}

func constant(value []byte) loader {
	return func() (*pb.SetRequest, error) { return &pb.SetRequest{Value: value}, nil }
}

func TestTheLargestValueIsReadBack(t *testing.T) {
	cache := connect(t)
	large := make([]byte, 16<<20)
	expect(t, cache, "large", constant(large), large)
	expect(t, cache, "large", constant(nil), large)
}

func TestAnOvertakenLoadStaysOutWithWhatWasBuiltFromIt(t *testing.T) {
	cache := connect(t)
	old, fresh := []byte("old"), []byte("fresh")
	overtaken := func() (*pb.SetRequest, error) {
		_, err := cache.Set(t.Context(), &pb.SetRequest{Key: "inner", Value: fresh})
		return &pb.SetRequest{Value: old}, err
	}
	expect(t, cache, "outer", func() (*pb.SetRequest, error) {
		inner, err := getOrLoad(t.Context(), cache, "inner", overtaken)
		return &pb.SetRequest{
			Value:     inner.value,
			DependsOn: []*pb.Dependency{{Key: "inner", Version: inner.version}},
		}, err
	}, old)
	expect(t, cache, "inner", constant(nil), fresh)
	expect(t, cache, "outer", constant(fresh), fresh)
}
