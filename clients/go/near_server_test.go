package depcache

// A server that grants every hold, and says on its Hold streams what a test tells it to.

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "depcache/gen/depcache/v1"
)

// So long that only the fake clock can end it.
const grantedTime = time.Hour

type holdServer struct {
	fakeServer
	t      *testing.T
	client *Client
	// The client's clocks.
	monotonic, wall atomic.Int64
	// What ends each Hold stream at once.
	refusal error

	mu sync.Mutex
	// May change an answer, or hold it back.
	beforeAnswer func(key string, answer *pb.GetResponse)
	streams      []*holdStream
	// By key, the numbers of its holds.
	granted  map[string][]uint64
	lastHold uint64
}

// The server's lock guards a holdStream.
type holdStream struct {
	wire               pb.CacheService_HoldServer
	ping, recalled     uint64
	released, used     []uint64
	largestRelease     int
	left, leftWithCopy bool
}

func newHoldServer(t *testing.T, config Config) *holdServer {
	s := &holdServer{t: t, granted: map[string][]uint64{}}
	s.operate = s.answer
	if config.NearBytes == 0 {
		config.NearBytes = 8 << 20
	}
	s.client = serve(t, s, config)
	s.client.near.now = func() instant { return instant{time.Duration(s.monotonic.Load()), time.Duration(s.wall.Load())} }
	return s
}

// startHoldServer returns once the client has a copy of "k".
func startHoldServer(t *testing.T, config Config) *holdServer {
	s := newHoldServer(t, config)
	s.awaitCopy("k")
	return s
}

func (s *holdServer) answer(operation *pb.Operation) *pb.OperationResult {
	if get := operation.GetGet(); get != nil {
		return &pb.OperationResult{Kind: &pb.OperationResult_Get{Get: s.read(get.Key, get.Holder)}}
	}
	if get := operation.GetBatchGet(); get != nil {
		answers := &pb.BatchGetResponse{}
		for _, key := range get.Keys {
			answers.Results = append(answers.Results, s.read(key, get.Holder))
		}
		return &pb.OperationResult{Kind: &pb.OperationResult_BatchGet{BatchGet: answers}}
	}
	refusal := &pb.SetResponse{Outcome: pb.SetOutcome_SET_OUTCOME_DEPENDENCY_MISSING}
	return &pb.OperationResult{Kind: &pb.OperationResult_Set{Set: refusal}}
}

func (s *holdServer) read(key string, holder uint64) *pb.GetResponse {
	answer := &pb.GetResponse{Found: true, Value: []byte("value"), Version: 7}
	s.mu.Lock()
	if holder != 0 {
		s.lastHold++
		answer.Hold, s.granted[key] = s.lastHold, append(s.granted[key], s.lastHold)
	}
	hook := s.beforeAnswer
	s.mu.Unlock()
	if hook != nil {
		hook(key, answer)
	}
	return answer
}

func (s *holdServer) onAnswer(hook func(key string, answer *pb.GetResponse)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.beforeAnswer = hook
}

// Hold answers only the first ping.
func (s *holdServer) Hold(wire pb.CacheService_HoldServer) error {
	stream := &holdStream{wire: wire}
	s.mu.Lock()
	s.streams = append(s.streams, stream)
	number, refusal := uint64(len(s.streams)), s.refusal
	s.mu.Unlock()
	if refusal != nil {
		return refusal
	}
	for {
		request, err := wire.Recv()
		if err != nil {
			return err
		}
		s.mu.Lock()
		stream.ping, stream.recalled = max(stream.ping, request.Ping), max(stream.recalled, request.Recalled)
		stream.released, stream.used = append(stream.released, request.Release...), append(stream.used, request.Used...)
		stream.largestRelease = max(stream.largestRelease, len(request.Release))
		stream.left, stream.leftWithCopy = request.Leave, request.Leave && s.client.NearStats().Copies > 0
		if request.Ping == 1 {
			err = wire.Send(&pb.HoldResponse{Holder: number, Pong: 1, Time: durationpb.New(grantedTime)})
		}
		s.mu.Unlock()
		if request.Leave || err != nil {
			return err
		}
	}
}

// until waits for something to hold of the first stream.
func (s *holdServer) until(what string, holds func(*holdStream) bool) {
	s.t.Helper()
	eventually(s.t, what, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.streams) > 0 && holds(s.streams[0])
	})
}

// say sends a message on the first stream.
func (s *holdServer) say(message *pb.HoldResponse) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.streams[0].wire.Send(message)
}

// recall returns when the client has answered, and so acted on all earlier messages.
func (s *holdServer) recall(all bool, keys ...string) {
	s.t.Helper()
	s.mu.Lock()
	number := s.streams[0].recalled + 1
	s.mu.Unlock()
	s.say(&pb.HoldResponse{Recall: number, All: all, Keys: keys})
	s.until("the recall is answered", func(stream *holdStream) bool { return stream.recalled == number })
}

// pass moves both clocks, and fires the client's timers.
func (s *holdServer) pass(d time.Duration) {
	s.monotonic.Add(int64(d))
	s.wall.Add(int64(d))
	s.wake()
}

func (s *holdServer) wake() {
	s.client.near.mu.Lock()
	defer s.client.near.mu.Unlock()
	for h := range s.client.near.holders {
		h.hurry.send()
	}
}

// isNear reads a key, and reports whether a copy answered.
func (s *holdServer) isNear(key string) bool { return isNear(s.t, s.client, key) }

func isNear(t *testing.T, c *Client, key string) bool {
	hits := c.NearStats().Hits
	must(c.Get(t.Context(), key))
	return c.NearStats().Hits > hits
}

func (s *holdServer) awaitCopy(key string) {
	s.t.Helper()
	eventually(s.t, "a copy answers", func() bool { return s.isNear(key) })
}

func (s *holdServer) expectFar(key string) {
	s.t.Helper()
	if s.isNear(key) {
		s.t.Errorf("a copy of %q answered", key)
	}
}

// awaitRelease waits for that of the first hold on a key.
func (s *holdServer) awaitRelease(key string) {
	s.t.Helper()
	s.wake()
	s.until("the hold is released", func(stream *holdStream) bool {
		return slices.Contains(stream.released, s.granted[key][0])
	})
}

// slowRead starts a read whose answer is held back until finish is called.
func (s *holdServer) slowRead(read func()) (finish func()) {
	arrived, resume, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
	s.onAnswer(func(string, *pb.GetResponse) {
		s.onAnswer(nil)
		close(arrived)
		<-resume
	})
	go func() {
		defer close(done)
		read()
	}()
	<-arrived
	return func() {
		close(resume)
		<-done
	}
}
