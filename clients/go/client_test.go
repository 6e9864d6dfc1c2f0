package depcache

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

func TestErrorsMatchTheirSentinelsAndNoOthers(t *testing.T) {
	c, ctx := newClient(t), t.Context()
	err := fmt.Errorf("wrapped: %w", c.AddTag(ctx, "absent", "t"))
	if !errors.Is(err, ErrNotFound) || errors.Is(err, ErrUnavailable) || IsOutage(err) || status.Code(err) != codes.NotFound {
		t.Errorf("tagging an absent key gave %v", err)
	}
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	if _, err := c.Get(cancelled, "k"); !errors.Is(err, context.Canceled) || IsOutage(err) {
		t.Errorf("a cancelled call gave %v", err)
	}
	if _, err := c.WithTimeout(0).Get(ctx, "k"); !errors.Is(err, context.DeadlineExceeded) || !IsOutage(err) {
		t.Errorf("a call without time gave %v", err)
	}
	if _, err := c.Get(ctx, "\xff"); !errors.Is(err, ErrInvalidArgument) {
		t.Errorf("a key that is not UTF-8 gave %v", err)
	}
}

func TestTheCallersMetadataIsNotPassedOn(t *testing.T) {
	// gRPC would refuse to send this.
	ctx := metadata.AppendToOutgoingContext(t.Context(), "not a name", "v")
	if _, err := newClient(t).InvalidateTag(ctx, "t"); err != nil {
		t.Error(err)
	}
}

func TestCallersThatGiveUpNeverGetOrGiveAnothersAnswer(t *testing.T) {
	c := newClient(t)
	var callers sync.WaitGroup
	for i := range 32 {
		key := fmt.Sprint("key", i)
		must(c.Set(t.Context(), key, []byte(key)))
		callers.Go(func() {
			for range 100 {
				ctx, cancel := context.WithCancel(t.Context())
				if i%2 == 0 {
					time.AfterFunc(rand.N(time.Millisecond), cancel)
				}
				item, err := c.Get(ctx, key)
				if string(item.Value) != key && (i%2 != 0 || !errors.Is(err, context.Canceled)) {
					t.Errorf("%s gave %q, %v", key, item.Value, err)
				}
				cancel()
			}
		})
	}
	callers.Wait()
}

func TestLargeAnswersThatShareAMessageAllArrive(t *testing.T) {
	c, ctx := newClient(t), t.Context()
	const size = 14 << 20
	must(c.Set(ctx, "large", make([]byte, size)))
	var callers sync.WaitGroup
	for range 7 {
		callers.Go(func() {
			if item, err := c.Get(ctx, "large"); len(item.Value) != size {
				t.Errorf("got %d bytes, %v", len(item.Value), err)
			}
		})
	}
	callers.Wait()
}

func TestCloseEndsCallsAndGoroutines(t *testing.T) {
	address := startServer(t)
	before := runtime.NumGoroutine()
	c := connect(t, Config{Address: address})
	must(c.InvalidateTag(t.Context(), "t"))
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			var err error
			for err == nil {
				_, err = c.Get(t.Context(), "k")
			}
			if !errors.Is(err, ErrClosed) {
				t.Errorf("a call ended with %v", err)
			}
		})
	}
	must(c.Get(t.Context(), "k"))
	c.Close()
	callers.Wait()
	eventually(t, "the client's goroutines end", func() bool { return runtime.NumGoroutine() <= before })
}

func TestAnInvalidationWhoseContextHasEndedIsKept(t *testing.T) {
	c := newClient(t)
	must(c.Set(t.Context(), "k", nil, Tags("t")))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := c.InvalidateTag(ctx, "t"); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if must(c.Get(t.Context(), "k")).Found {
		t.Error("the item outlived its tag")
	}
}

func TestABatchGivesEachOperationItsOwnResult(t *testing.T) {
	b := newClient(t).NewBatch()
	b.Set("n", []byte("1"))
	b.Set("top", nil)
	sum, bad := b.Increment("n", 2), b.Get("\xff")
	b.AddTag("n", "t")
	b.AddDependency("top", Dependency{Key: "n"})
	touched := b.Touch("top", time.Hour)
	versions := b.InvalidateTags([]string{"t"})
	items, deleted := b.BatchGet([]string{"n", "top"}), b.Delete("top")
	if _, err := sum.Result(); err == nil {
		t.Error("there is a result before the batch has run")
	}
	if err := b.Run(t.Context()); err != nil {
		t.Fatal(err)
	}
	if _, err := bad.Result(); !errors.Is(err, ErrInvalidArgument) {
		t.Errorf("a bad key gave %v", err)
	}
	got := fmt.Sprint(must(sum.Result()).Value, must(touched.Result()), len(must(versions.Result())),
		must(items.Result())[1].Found, must(deleted.Result()))
	if want := "3 true 1 false false"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestDimensionGoesThroughEveryPage(t *testing.T) {
	c, want := newClient(t), []string{"a", "b", "c", "d", "e"}
	for _, second := range want {
		must(c.Set(t.Context(), "row."+second, nil))
	}
	var got []string
	for match, err := range c.Dimension(t.Context(), DimensionQuery{First: "row", PageSize: 2}) {
		got = append(got, must(match, err))
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestAKeyRingFillsInIndexesAndReportsMistakes(t *testing.T) {
	ring, ctx, user := NewKeyRing(newClient(t)), t.Context(), NewGroup("user")
	if err := ring.Define("report", user.Indexed(), ConstantGroup("layout", "2")); err != nil {
		t.Fatal(err)
	}
	if ring.Define("report") == nil {
		t.Error("a name was defined twice")
	}
	version := must(ring.Invalidate(ctx, user.Index("1234")))
	key := must(ring.Build(ctx, ring.Spec("report").ID("weekly").Index("user", "1234")))
	if want := fmt.Sprint("report/weekly:layout@c2:user=1234@v", version); key.Text != want {
		t.Errorf("got %s, want %s", key, want)
	}
	for want, spec := range map[string]KeySpec{
		"needs an index": ring.Spec("report"),
		"takes no index": ring.Spec("report").Index("user", "1").Index("team", "2"),
		"no kind of key": ring.Spec("report").Index("user", "1").Under(ring.Spec("absent")),
	} {
		if _, err := ring.Build(ctx, spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
