package depcache

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "depcache/gen/depcache/v1"
)

func manyKeys(count int) (keys []string) {
	for i := range count {
		keys = append(keys, fmt.Sprintf("key%05d", i))
	}
	return keys
}

func TestCallersCannotChangeACopy(t *testing.T) {
	s := startHoldServer(t, Config{})
	ctx, c, raw := t.Context(), s.client, NewTyped(s.client, Bytes())
	for key, read := range map[string]func(key string) []byte{
		"get":     func(key string) []byte { return must(c.Get(ctx, key)).Value },
		"batch":   func(key string) []byte { return must(c.BatchGet(ctx, []string{key, key}))[0].Value },
		"compute": func(key string) []byte { return must(raw.GetOrCompute(ctx, key, nil)) },
		"many":    func(key string) []byte { return must(raw.GetOrComputeMany(ctx, []string{key}, nil))[key] },
		"typed": func(key string) []byte {
			value, _, _ := raw.Get(ctx, key)
			return value
		},
	} {
		hits := c.NearStats().Hits
		for range 3 {
			value := read(key)
			if string(value) != "value" {
				t.Errorf("%s gave %q", key, value)
			}
			clear(value[:cap(value)])
		}
		if c.NearStats().Hits < hits+2 {
			t.Errorf("%s did not use its copy", key)
		}
	}
}

func TestARecallDropsItsKeysOrAll(t *testing.T) {
	s := startHoldServer(t, Config{})
	s.awaitCopy("other")
	s.recall(false, "k")
	s.expectFar("k")
	s.awaitRelease("k")
	if !s.isNear("other") {
		t.Error("another copy went too")
	}
	s.recall(true)
	if stats := s.client.NearStats(); stats.Copies != 0 || stats.Bytes != 0 || stats.Recalls != 3 {
		t.Errorf("got %+v", stats)
	}
	s.until("all is released unread", func(stream *holdStream) bool { return len(stream.released) == 3 })
	s.expectFar("other")
	s.awaitCopy("other")
}

func TestAnAnswerThatARecallOvertookIsGivenBack(t *testing.T) {
	for _, all := range []bool{false, true} {
		s := startHoldServer(t, Config{})
		finish := s.slowRead(func() { must(s.client.BatchGet(t.Context(), []string{"slow"})) })
		if all {
			s.recall(true)
		} else {
			s.recall(false, "slow")
		}
		// The mark of a later read must not pass for that of the slow one.
		later := s.client.near.claim(nil, "slow")
		finish()
		s.expectFar("slow")
		s.awaitRelease("slow")
		later.settle([]*pb.GetResponse{{Found: true, Hold: 1000}}, nil)
		if !s.isNear("slow") {
			t.Error("the later answer was not kept")
		}
	}
}

func TestConcurrentReadsOfAKeyNameTheHolderAndKeepOneHold(t *testing.T) {
	s := startHoldServer(t, Config{})
	finish := s.slowRead(func() { must(s.client.Get(t.Context(), "hot")) })
	second := s.client.near.claim(nil, "hot")
	if second.number == 0 {
		t.Error("a fill token of the second read would not cover the recalls")
	}
	second.settle([]*pb.GetResponse{{Found: true, Hold: 1000}}, nil)
	s.until("its hold is released", func(stream *holdStream) bool {
		s.pass(reportPause)
		return slices.Contains(stream.released, 1000)
	})
	finish()
	if !s.isNear("hot") {
		t.Error("the answer was not kept")
	}
}

func TestEveryHitChecksBothClocks(t *testing.T) {
	const limit = int64(grantedTime * 9 / 10)
	for name, moved := range map[string]struct{ monotonic, wall int64 }{
		"the machine sleeps":         {0, limit},
		"the wall clock is held":     {limit, 0},
		"the wall clock is set back": {0, -limit},
	} {
		t.Run(name, func(t *testing.T) {
			s := startHoldServer(t, Config{})
			s.monotonic.Store(moved.monotonic / 100 * 99)
			s.wall.Store(moved.wall / 100 * 99)
			if !s.isNear("k") {
				t.Error("the copy went early")
			}
			s.monotonic.Store(moved.monotonic)
			s.wall.Store(moved.wall)
			s.expectFar("k")
			s.until("the client leaves", func(stream *holdStream) bool { return stream.left })
			s.pass(time.Minute)
			s.awaitCopy("k")
		})
	}
}

func TestAPongGivesTimeFromWhenItsPingWasSent(t *testing.T) {
	s := startHoldServer(t, Config{})
	s.pass(20 * time.Minute)
	s.until("the client pings", func(stream *holdStream) bool { return stream.ping == 2 })
	s.pass(30 * time.Minute)
	s.say(&pb.HoldResponse{Pong: 2, Time: durationpb.New(grantedTime)})
	s.recall(false)
	s.pass(23 * time.Minute)
	if !s.isNear("k") {
		t.Error("the pong gave no time")
	}
	s.pass(time.Minute)
	s.expectFar("k")
}

func TestAPongAfterTheTimeRanOutOrWithoutTimeSavesNoCopy(t *testing.T) {
	for asleep, granted := range map[time.Duration]time.Duration{40 * time.Minute: grantedTime, 0: 0} {
		s := startHoldServer(t, Config{})
		s.pass(20 * time.Minute)
		s.until("the client pings", func(stream *holdStream) bool { return stream.ping == 2 })
		s.wall.Add(int64(asleep))
		s.say(&pb.HoldResponse{Pong: 2, Time: durationpb.New(granted)})
		s.until("the client leaves", func(stream *holdStream) bool { return stream.left })
		s.expectFar("k")
	}
}

func TestAnAnswerDoesNotOutliveTheStreamThatItWasAskedOn(t *testing.T) {
	s := startHoldServer(t, Config{})
	slow := s.client.near.claim(nil, "slow")
	s.pass(grantedTime)
	s.expectFar("k")
	s.pass(time.Minute)
	s.awaitCopy("k")
	slow.settle([]*pb.GetResponse{{Found: true, Hold: 1000}}, nil)
	s.expectFar("slow")
}

func TestACopyExpiresCountingFromWhenItsReadWasSent(t *testing.T) {
	s := startHoldServer(t, Config{})
	s.onAnswer(func(_ string, answer *pb.GetResponse) {
		answer.HoldTime = durationpb.New(10 * time.Second)
		s.pass(8 * time.Second)
	})
	if s.expectFar("brief"); !s.isNear("brief") {
		t.Error("it was not kept")
	}
	s.pass(time.Second)
	s.expectFar("brief")
	s.awaitRelease("brief")
}

func TestAnswersThatAreNotKept(t *testing.T) {
	s := startHoldServer(t, Config{NearBytes: 10_000})
	for key, change := range map[string]func(*pb.GetResponse){
		"no hold":   func(answer *pb.GetResponse) { answer.Hold = 0 },
		"no time":   func(answer *pb.GetResponse) { answer.HoldTime = durationpb.New(0) },
		"stale":     func(answer *pb.GetResponse) { answer.Stale = true },
		"too large": func(answer *pb.GetResponse) { answer.Value = make([]byte, 10_000) },
	} {
		s.onAnswer(func(_ string, answer *pb.GetResponse) { change(answer) })
		s.expectFar(key)
		s.expectFar(key)
		if key != "no hold" {
			s.awaitRelease(key)
		}
	}
	if !s.isNear("k") {
		t.Error("they evicted a copy")
	}
}

func TestEvictionSparesWhatIsReadAndReleasesTheRest(t *testing.T) {
	const limit = 20_000
	s := startHoldServer(t, Config{NearBytes: limit})
	for keys := range slices.Chunk(manyKeys(1000), 10) {
		must(s.client.BatchGet(t.Context(), keys))
		if stats := s.client.NearStats(); stats.Bytes > limit || !s.isNear("k") {
			t.Fatalf("the hot copy went, or there are too many: %+v", stats)
		}
	}
	s.wake()
	s.until("all that is not kept is released", func(stream *holdStream) bool {
		return int64(len(stream.released))+s.client.NearStats().Copies == int64(s.lastHold)
	})
}

func TestCopiesTakeNoMoreMemoryThanTheyCount(t *testing.T) {
	s := startHoldServer(t, Config{NearBytes: 1 << 30})
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	answers, before := []*pb.GetResponse{{Found: true, Hold: 1, Value: make([]byte, 100)}}, heap()
	for i := range 20_000 {
		// Only the key's own bytes may be kept.
		s.client.near.claim(nil, fmt.Sprintf("%016d%500s", i, "")[:16]).settle(answers, nil)
	}
	if taken, counted := heap()-before, s.client.NearStats().Bytes; taken > counted || taken < counted/2 {
		t.Errorf("they take %d bytes and count %d", taken, counted)
	}
}

func TestManyReleasesGoAtOnceInBoundedMessages(t *testing.T) {
	s := startHoldServer(t, Config{})
	answers := slices.Repeat([]*pb.GetResponse{{Hold: 1}}, 2*maxItems+1)
	s.client.near.claim(nil, slices.Repeat([]string{"same"}, len(answers))...).settle(answers, nil)
	s.until("they arrive", func(stream *holdStream) bool {
		return len(stream.released) == len(answers) && stream.largestRelease <= maxItems
	})
}

func TestCopiesThatWereReadAreReportedOnceEachTime(t *testing.T) {
	s := startHoldServer(t, Config{})
	s.expectFar("unread")
	for reports := 1; reports <= 2; reports++ {
		s.awaitCopy("k")
		s.awaitCopy("k")
		s.until("the copy is reported", func(stream *holdStream) bool {
			s.pass(reportPause)
			return slices.Equal(stream.used, slices.Repeat(s.granted["k"], reports))
		})
	}
}

func TestAReportIsBounded(t *testing.T) {
	s := startHoldServer(t, Config{})
	for keys := range slices.Chunk(manyKeys(maxItems+1000), 1000) {
		must(s.client.BatchGet(t.Context(), keys))
		must(s.client.BatchGet(t.Context(), keys))
	}
	s.pass(reportPause)
	s.until("it arrives", func(stream *holdStream) bool { return len(stream.used) == maxItems })
}

func TestLostHoldsEndAStreamOnlyWhenTheyOutnumberItsCopies(t *testing.T) {
	s := startHoldServer(t, Config{})
	keys, near := manyKeys(2*fewLostHolds), s.client.near
	must(s.client.BatchGet(t.Context(), keys))
	read := &pb.BatchGetRequest{Keys: keys[:fewLostHolds], Holder: near.claim(nil).number}
	near.noteLostAnswers(read, 2)
	if !s.isNear(keys[0]) {
		t.Error("the copies went early")
	}
	near.noteLostAnswers(read, 1)
	s.until("the client leaves", func(stream *holdStream) bool { return stream.left })
}

func TestAChangeDropsItsKeyAndARefusedSetItsDependencies(t *testing.T) {
	s := startHoldServer(t, Config{})
	ctx, c := t.Context(), s.client
	// The server recalls nothing, and most of these fail.
	for _, change := range []func(){
		func() { _, _ = c.Set(ctx, "k", nil) },
		func() { _, _ = c.Delete(ctx, "k") },
		func() { _, _ = c.Touch(ctx, "k", time.Second) },
		func() { _, _ = c.Increment(ctx, "k", 1) },
		func() { _ = c.AddTag(ctx, "k", "t") },
		func() { _ = c.AddDependency(ctx, "k") },
		func() { _, _ = c.Set(ctx, "page", nil, DependsOn("k", 7)) },
		func() {
			batch := c.NewBatch()
			batch.Delete("k")
			_ = batch.Run(ctx)
		},
	} {
		s.awaitCopy("k")
		change()
		s.expectFar("k")
	}
}

func TestNoCopyAnswersWhileAnInvalidationIsKept(t *testing.T) {
	s := startHoldServer(t, Config{})
	s.diskFails.Store(true)
	failToInvalidate(t, s.client)
	s.expectFar("k")
	s.diskFails.Store(false)
	s.awaitCopy("k")
}

func TestInALoaderACopyAnswersOnlyAReadThatBecomesADependency(t *testing.T) {
	s, other := startHoldServer(t, Config{}), (&fakeServer{}).connect(t, Config{})
	isNearIn := func(ctx context.Context) bool {
		hits := s.client.NearStats().Hits
		must(s.client.Get(ctx, "k"))
		return s.client.NearStats().Hits > hits
	}
	inLoader := func(ctx context.Context, c *Client, read func(context.Context) bool) bool {
		near, _, _ := load(ctx, c, &options{}, nil, func(ctx context.Context) (bool, error) { return read(ctx), nil })
		return near
	}
	if !isNearIn(Untracked(t.Context())) || !inLoader(t.Context(), s.client, isNearIn) {
		t.Error("a safe read went to the server")
	}
	if inLoader(t.Context(), other, isNearIn) || inLoader(t.Context(), s.client, func(ctx context.Context) bool {
		return isNearIn(Untracked(ctx)) || inLoader(Untracked(ctx), s.client, isNearIn)
	}) {
		t.Error("a copy got into a fill that does not depend on it")
	}
}

func TestACopyDoesNotAnswerACallThatHasEnded(t *testing.T) {
	s := startHoldServer(t, Config{})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := s.client.Get(ctx, "k"); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	s.client.Close()
	if _, err := s.client.Get(t.Context(), "k"); err != ErrClosed {
		t.Errorf("got %v", err)
	}
	s.until("the copies go, and then the client", func(stream *holdStream) bool { return stream.left && !stream.leftWithCopy })
}

func TestAServerWithoutTheFeatureIsAskedSeldom(t *testing.T) {
	var log transcript
	s := newHoldServer(t, Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	s.mu.Lock()
	s.refusal = status.Error(codes.FailedPrecondition, "off")
	s.mu.Unlock()
	s.expectFar("k")
	eventually(t, "the client warns", func() bool { return strings.Contains(log.String(), "--near-timeout") })
	s.mu.Lock()
	s.refusal = nil
	s.mu.Unlock()
	s.pass(featureOffPause - time.Second)
	for range 20 {
		s.expectFar("k")
	}
	s.pass(time.Second)
	s.awaitCopy("k")
}

func TestConcurrentNearReadersSeeEveryAcknowledgedWrite(t *testing.T) {
	address, ctx := startServer(t, "--near-timeout=20s"), t.Context()
	writer, keys := connect(t, Config{Address: address}), manyKeys(8)
	// There is no room for all of them.
	reader := connect(t, Config{Address: address, NearBytes: 6 * (copyOverhead + 16)})
	var acknowledged atomic.Int64
	var done atomic.Bool
	var readers sync.WaitGroup
	defer readers.Wait()
	defer done.Store(true)
	for first := range 4 {
		readers.Go(func() {
			for i := first; !done.Load(); i++ {
				least := acknowledged.Load()
				items := must(reader.BatchGet(ctx, []string{keys[0], keys[i%len(keys)]}))
				for _, item := range append(items, must(reader.Get(ctx, keys[1]))) {
					if item.Found && must(strconv.ParseInt(string(item.Value), 10, 64)) < least {
						t.Errorf("read %s after %d was acknowledged", item.Value, least)
					}
				}
				time.Sleep(100 * time.Microsecond)
			}
		})
	}
	eventually(t, "many copies are read and recalled", func() bool {
		round := acknowledged.Load() + 1
		must(writer.Set(ctx, "root", nil))
		acknowledged.Store(round)
		for _, key := range keys {
			must(writer.Set(ctx, key, strconv.AppendInt(nil, round, 10), DependsOn("root", 0)))
		}
		stats := reader.NearStats()
		return stats.Hits > 500 && stats.Recalls > 100
	})
}
