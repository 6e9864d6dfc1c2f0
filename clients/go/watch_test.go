package depcache

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "depcache/gen/depcache/v1"
)

// A watchServer plays one script on each stream, after its first message.
type watchServer struct {
	fakeServer
	scripts []func(pb.CacheService_WatchServer) error
	begun   atomic.Int32
}

func (s *watchServer) Watch(_ *pb.WatchRequest, stream pb.CacheService_WatchServer) error {
	script := s.scripts[s.begun.Add(1)-1]
	_ = stream.Send(&pb.WatchResponse{})
	return script(stream)
}

func stayQuiet(stream pb.CacheService_WatchServer) error {
	<-stream.Context().Done()
	return nil
}

func TestAWatcherIsToldOfEveryGapUntilItIsRefused(t *testing.T) {
	tell := func(tag string, missed bool, end error) func(pb.CacheService_WatchServer) error {
		return func(stream pb.CacheService_WatchServer) error {
			one := &pb.Invalidation{Kind: pb.InvalidationKind_INVALIDATION_KIND_TAG, Name: tag}
			_ = stream.Send(&pb.WatchResponse{Invalidations: []*pb.Invalidation{one}, Missed: missed})
			return end
		}
	}
	server := &watchServer{}
	server.scripts = append(server.scripts, tell("behind", true, errFakeUnavailable), tell("broken", false, nil),
		tell("ended", false, status.Error(codes.Unauthenticated, "no longer")))
	watcher := must(serve(t, server, Config{}).Watch(t.Context(), ""))
	var seen []string
	event, err := watcher.Next()
	for ; err == nil; event, err = watcher.Next() {
		seen = append(seen, event.Kind.String()+event.Name)
	}
	want := []string{"MISSED", "TAGbehind", "MISSED", "TAGbroken", "MISSED", "TAGended"}
	if !slices.Equal(seen, want) || !errors.Is(err, ErrUnauthenticated) {
		t.Errorf("got %v, and then %v", seen, err)
	}
}

func TestAWatcherNoticesAServerThatOnlyFallsSilent(t *testing.T) {
	server, dropped := &watchServer{}, make(chan struct{})
	server.scripts = append(server.scripts, func(stream pb.CacheService_WatchServer) error {
		<-dropped
		defer server.notServing.Store(false)
		return stayQuiet(stream)
	}, stayQuiet)
	watcher := must(serve(t, server, Config{}).Watch(t.Context(), ""))
	server.notServing.Store(true)
	close(dropped)
	if event := must(watcher.Next()); event.Kind != Missed || server.begun.Load() != 2 {
		t.Errorf("got %+v, on stream %d", event, server.begun.Load())
	}
	go watcher.Close()
	if _, err := watcher.Next(); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestKeysGoesThroughEveryPage(t *testing.T) {
	c, want := newClient(t), manyKeys(300)
	for _, key := range want {
		must(c.Set(t.Context(), key, nil))
	}
	var keys []string
	for listed, err := range c.Keys(t.Context(), KeyQuery{PageSize: 20}) {
		keys = append(keys, must(listed, err).Key)
	}
	if slices.Sort(keys); !slices.Equal(keys, want) {
		t.Errorf("got %v", keys)
	}
}
