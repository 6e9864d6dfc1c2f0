package depcache

// Faults that the shared suite's relay cannot cause, played by a fake server.

import (
	"context"
	"errors"
	"math"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "depcache/gen/depcache/v1"
)

type fakeServer struct {
	pb.UnimplementedCacheServiceServer
	// Answers the operations of Pipeline. Without it, each is a miss.
	operate               func(*pb.Operation) *pb.OperationResult
	notServing, diskFails atomic.Bool
	confirmed             atomic.Int32
	// How many more invalidations are shed, as under overload.
	toShed atomic.Int32
}

var errFakeUnavailable = status.Error(codes.Unavailable, "not now")

func miss(token string, leased bool) *pb.OperationResult {
	return &pb.OperationResult{Kind: &pb.OperationResult_Get{Get: &pb.GetResponse{FillToken: token, LeaseGranted: leased}}}
}

func (s *fakeServer) Pipeline(stream pb.CacheService_PipelineServer) error {
	for {
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		if s.notServing.Load() {
			return errFakeUnavailable
		}
		response := &pb.PipelineResponse{}
		for _, operation := range request.Operations {
			result := miss("token", false)
			if s.operate != nil {
				result = s.operate(operation)
			}
			response.Results = append(response.Results, result)
		}
		if err := stream.Send(response); err != nil {
			return err
		}
	}
}

func (s *fakeServer) InvalidateTag(context.Context, *pb.InvalidateTagRequest) (*pb.InvalidateTagResponse, error) {
	if s.notServing.Load() || s.diskFails.Load() {
		return nil, errFakeUnavailable
	}
	if s.toShed.Add(-1) >= 0 {
		return nil, status.Error(codes.ResourceExhausted, "overloaded")
	}
	s.confirmed.Add(1)
	return &pb.InvalidateTagResponse{Versions: []int64{1}}, nil
}

func (s *fakeServer) GetVersions(context.Context, *pb.GetVersionsRequest) (*pb.GetVersionsResponse, error) {
	if s.notServing.Load() {
		return nil, errFakeUnavailable
	}
	return &pb.GetVersionsResponse{}, nil
}

func (s *fakeServer) GetStats(context.Context, *pb.GetStatsRequest) (*pb.GetStatsResponse, error) {
	return &pb.GetStatsResponse{ServerVersion: "fake"}, nil
}

func (s *fakeServer) connect(t *testing.T, config Config) *Client { return serve(t, s, config) }

// serve runs a service until the test ends, and returns a client of it.
func serve(t *testing.T, service pb.CacheServiceServer, config Config) *Client {
	listener, server := must(net.Listen("tcp", "127.0.0.1:0")), grpc.NewServer()
	pb.RegisterCacheServiceServer(server, service)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	config.Address = listener.Addr().String()
	return connect(t, config)
}

func failToInvalidate(t *testing.T, c *Client) {
	t.Helper()
	if _, err := c.WithTimeout(100*time.Millisecond).InvalidateTag(t.Context(), "t"); !IsOutage(err) {
		t.Fatalf("the invalidation gave %v", err)
	}
}

func TestReadsGoOnWhileTheDiskFailsAndTheInvalidationIsStillKept(t *testing.T) {
	server := &fakeServer{}
	server.diskFails.Store(true)
	c := server.connect(t, Config{})
	failToInvalidate(t, c)
	must(c.Get(t.Context(), "k"))
	server.diskFails.Store(false)
	eventually(t, "the invalidation is confirmed", func() bool { return server.confirmed.Load() > 0 })
}

func TestAMemberThatServesAgainGetsTheKeptNamesBeforeARead(t *testing.T) {
	server := &fakeServer{}
	c := server.connect(t, Config{})
	must(c.Get(t.Context(), "connect"))
	server.notServing.Store(true)
	failToInvalidate(t, c)
	if _, err := c.WithTimeout(200*time.Millisecond).Get(t.Context(), "k"); !IsOutage(err) {
		t.Fatalf("a read gave %v", err)
	}
	server.notServing.Store(false)
	eventually(t, "a read succeeds", func() bool {
		_, err := c.Get(t.Context(), "k")
		return err == nil
	})
	if server.confirmed.Load() == 0 {
		t.Error("the read went first")
	}
}

func TestAMemberThatDoesNotServeStillGivesItsStatistics(t *testing.T) {
	server := &fakeServer{}
	server.notServing.Store(true)
	c := server.connect(t, Config{})
	if _, err := c.Get(t.Context(), "k"); !errors.Is(err, ErrUnavailable) {
		t.Errorf("a read gave %v", err)
	}
	failToInvalidate(t, c)
	if stats, err := c.GetStats(t.Context()); stats.GetServerVersion() != "fake" {
		t.Errorf("got %v, %v", stats, err)
	}
}

func TestATokenThatCameLaterThanItsMarginIsNotHandedOut(t *testing.T) {
	var reads, releases atomic.Int32
	server := &fakeServer{operate: func(operation *pb.Operation) *pb.OperationResult {
		if operation.GetReleaseLease().GetFillToken() == "late" {
			releases.Add(1)
		}
		if operation.GetGet() == nil || reads.Add(1) > 1 {
			return miss("timely", true)
		}
		time.Sleep(operation.GetGet().SourceAge.AsDuration() - time.Minute + time.Millisecond)
		return miss("late", true)
	}}
	item := must(server.connect(t, Config{}).Get(t.Context(), "k", SourceAge(time.Minute), Lease(time.Hour)))
	if item.FillToken != "timely" || releases.Load() != 1 {
		t.Errorf("got %+v, after %d releases", item, releases.Load())
	}
}

func TestAResultOfTheWrongKindIsAnError(t *testing.T) {
	if _, err := (&fakeServer{}).connect(t, Config{}).Delete(t.Context(), "k"); codeOf(err) != codes.Internal {
		t.Errorf("got %v", err)
	}
}

func TestAnInvalidationThatIsShedIsTriedAgain(t *testing.T) {
	server := &fakeServer{}
	server.toShed.Store(3)
	must(server.connect(t, Config{}).InvalidateTag(t.Context(), "t"))
}

func TestNoReadOvertakesKeptNamesThatAreShed(t *testing.T) {
	server := &fakeServer{}
	server.toShed.Store(math.MaxInt32)
	c := server.connect(t, Config{})
	must(c.Get(t.Context(), "connect"))
	failToInvalidate(t, c)
	if _, err := c.WithTimeout(500*time.Millisecond).Get(t.Context(), "k"); !IsOutage(err) {
		t.Errorf("a read gave %v", err)
	}
}

func TestANameThatIsTooLongToBeValidIsNotKept(t *testing.T) {
	c := (&fakeServer{}).connect(t, Config{})
	// The fake server, like a real one, refuses a message that is too large.
	if _, err := c.WithTimeout(100*time.Millisecond).InvalidateTag(t.Context(), strings.Repeat("t", 5<<20)); err == nil {
		t.Fatal("it was accepted")
	}
	must(c.Get(t.Context(), "k"))
}
