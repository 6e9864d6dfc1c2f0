package depcache

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func giving[T any](value T) func(context.Context) (T, error) {
	return func(context.Context) (T, error) { return value, nil }
}

func TestReadsInALoadersGoroutinesAreDependencies(t *testing.T) {
	c := newClient(t)
	texts := NewTyped(c, String())
	must(texts.GetOrCompute(t.Context(), "page", func(ctx context.Context) (string, error) {
		var rows sync.WaitGroup
		for i := range 20 {
			other := NewTyped(c.WithTimeout(time.Minute), JSON[int]())
			rows.Go(func() { must(other.GetOrCompute(ctx, fmt.Sprint("row", i), giving(i))) })
		}
		rows.Wait()
		return "page", nil
	}))
	if count := must(c.Inspect(t.Context(), "page", InspectLimits{})).GetDependencies().GetDirectCount(); count != 20 {
		t.Errorf("the page has %d dependencies", count)
	}
}

func TestAContextThatOutlivesItsLoaderIsAnOrdinaryOne(t *testing.T) {
	texts := NewTyped(newClient(t), String())
	var kept context.Context
	must(texts.GetOrCompute(t.Context(), "k", func(ctx context.Context) (string, error) {
		kept = ctx
		if _, err := texts.GetOrCompute(Untracked(ctx), "k", giving("inner")); !errors.Is(err, ErrRecursiveFill) {
			t.Errorf("recursion gave %v", err)
		}
		return "v", nil
	}))
	if got := must(texts.GetOrCompute(kept, "k", giving("again"))); got != "v" {
		t.Errorf("got %q", got)
	}
	if err := AddTags(kept, "late"); !errors.Is(err, ErrNoLoader) {
		t.Errorf("a late tag gave %v", err)
	}
}

func TestALoadersPanicReachesTheCallerAndEndsTheLease(t *testing.T) {
	c := connect(t, Config{Address: startServer(t), Lease: time.Hour})
	defer func() {
		if got := recover(); got != "broken" || must(c.Inspect(t.Context(), "k", InspectLimits{})).Leased {
			t.Errorf("the panic was %v, or the lease is still held", got)
		}
	}()
	must(NewTyped(c, String()).GetOrCompute(t.Context(), "k", func(context.Context) (string, error) { panic("broken") }))
}

func TestACancelledHolderPassesTheLeaseOnWithoutBlame(t *testing.T) {
	c := connect(t, Config{Address: startServer(t), Lease: time.Hour})
	ctx, cancel := context.WithCancel(t.Context())
	_, err := NewTyped(c, String()).GetOrCompute(ctx, "k", func(ctx context.Context) (string, error) {
		cancel()
		return "", ctx.Err()
	})
	if err != context.Canceled {
		t.Errorf("got %v", err)
	}
	var item Item
	eventually(t, "the lease is free", func() bool {
		item = must(c.Get(t.Context(), "k", Lease(time.Hour)))
		return item.LeaseGranted
	})
	if item.FillFailed {
		t.Error("the fill counts as failed")
	}
}

func TestAWaiterWhoseContextEndsDoesNotLoad(t *testing.T) {
	c := newClient(t)
	must(c.Get(t.Context(), "k", Lease(time.Hour)))
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if got, err := NewTyped(c, String()).GetOrCompute(ctx, "k", giving("v")); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestMoreKeysThanFitARequestAreComputedWithTheirOwnTags(t *testing.T) {
	c := newClient(t)
	var keys, loaded []string
	for i := range maxItems + 1 {
		keys = append(keys, fmt.Sprint(i))
	}
	compute := func() {
		values := must(NewTyped(c, String()).GetOrComputeMany(t.Context(), keys,
			func(_ context.Context, missing []string) (map[string]string, error) {
				loaded = missing
				values := map[string]string{}
				for _, key := range missing {
					values[key] = key
				}
				return values, nil
			}, TagsOf(func(key string) []string { return []string{"of " + key} })))
		if len(values) != len(keys) {
			t.Errorf("got %d values", len(values))
		}
	}
	compute()
	must(c.InvalidateTag(t.Context(), "of 7"))
	compute()
	if !slices.Equal(loaded, []string{"7"}) {
		t.Errorf("%d keys were loaded again", len(loaded))
	}
}

func TestAMalformedTagOrTTLIsAnError(t *testing.T) {
	texts := NewTyped(newClient(t), String())
	for i, option := range []ComputeOption{Tags(""), Tags("\xff"), Tags(strings.Repeat("t", 1025)), TTL(-1)} {
		if _, err := texts.GetOrCompute(t.Context(), "k", giving("v"), option); !errors.Is(err, ErrInvalidArgument) {
			t.Errorf("option %d gave %v", i, err)
		}
	}
}

func TestTypedValuesComeBackAndOtherBytesMiss(t *testing.T) {
	c, ctx := newClient(t), t.Context()
	lists := NewTyped(c, JSON[[]int]())
	must(lists.Set(ctx, "k", []int{1, 2}))
	if got, found, err := lists.Get(ctx, "k"); !found || !slices.Equal(got, []int{1, 2}) {
		t.Errorf("got %v, %v", got, err)
	}
	if got, found, err := NewTyped(c, JSON[string]()).Get(ctx, "k"); found || err != nil {
		t.Errorf("another type gave %q, %v", got, err)
	}
}

func TestJSONRefusesWhatWouldComeBackAsAnotherType(t *testing.T) {
	type embedded struct{ Inner any }
	type record struct {
		embedded
		When    time.Time
		Extra   map[string]any
		Next    *record
		Err     error
		Skipped any `json:"-"`
		hidden  any
	}
	good := record{When: time.Now(), Extra: map[string]any{"a": []any{1.5, "x", nil}}, Skipped: 1, hidden: 1}
	if _, err := encodeChecked(JSON[record](), good); err != nil {
		t.Error(err)
	}
	for i, bad := range []record{
		{Extra: map[string]any{"a": 1}},
		{Next: &record{Extra: map[string]any{"a": []any{[]string{"x"}}}}},
		{embedded: embedded{time.Now()}},
		{Err: errors.New("x")},
	} {
		if _, err := encodeChecked(JSON[record](), bad); err == nil {
			t.Errorf("value %d was accepted", i)
		}
	}
}

// A constantCodec decodes everything as one value.
type constantCodec struct{ back any }

func (constantCodec) Encode(any) ([]byte, error)   { return nil, nil }
func (c constantCodec) Decode([]byte) (any, error) { return c.back, nil }

func TestAnyCodecThatChangesATypeFailsOnTheFirstCall(t *testing.T) {
	values := NewTyped(newClient(t), constantCodec{[]any{"1"}})
	if _, err := values.GetOrCompute(t.Context(), "k", giving[any]([]any{1})); !strings.Contains(fmt.Sprint(err), "a int would") {
		t.Errorf("got %v", err)
	}
}

func TestAValueWithACycleCanBeChecked(t *testing.T) {
	cycle := map[string]any{}
	cycle["self"] = cycle
	must(encodeChecked[any](constantCodec{cycle}, cycle))
}

func TestAGoroutineThatOutlivesAnInnerLoaderWorksForTheOuterOne(t *testing.T) {
	c := newClient(t)
	texts := NewTyped(c, String())
	must(c.Set(t.Context(), "price", []byte("42")))
	page := func(ctx context.Context) (string, error) {
		var inner context.Context
		must(texts.GetOrCompute(ctx, "part", func(ctx context.Context) (string, error) {
			inner = ctx
			return "part", nil
		}))
		return string(must(c.Get(inner, "price")).Value), nil
	}
	must(texts.GetOrCompute(t.Context(), "page", page))
	must(c.Set(t.Context(), "price", []byte("40")))
	if must(c.Get(t.Context(), "page")).Found {
		t.Error("the page outlived its price")
	}
}

func TestALoaderThatLeavesAReadRunningStoresNothing(t *testing.T) {
	s := startHoldServer(t, Config{})
	c, texts := s.client, NewTyped(s.client, String())
	for key, read := range map[string]func(ctx context.Context, key string){
		"get":     func(ctx context.Context, key string) { must(c.Get(ctx, key)) },
		"many":    func(ctx context.Context, key string) { must(c.BatchGet(ctx, []string{key})) },
		"typed":   func(ctx context.Context, key string) { _, _, _ = texts.Get(ctx, key) },
		"compute": func(ctx context.Context, key string) { must(texts.GetOrCompute(ctx, key, nil)) },
		"compute many": func(ctx context.Context, key string) {
			must(texts.GetOrComputeMany(ctx, []string{key}, nil))
		},
	} {
		finish, f, _ := load(t.Context(), c, &options{}, []string{"page"}, func(ctx context.Context) (func(), error) {
			return s.slowRead(func() { read(ctx, key) }), nil
		})
		finish()
		if !f.unstorable {
			t.Errorf("after %s the value may be stored", key)
		}
	}
}

func TestAnOuterLoadersSourceAgeCountsDespiteASmallerOneOrAnEndedLoader(t *testing.T) {
	c := newClient(t)
	texts := NewTyped(c, String())
	must(texts.GetOrCompute(t.Context(), "page", func(ctx context.Context) (string, error) {
		var ended context.Context
		must(texts.GetOrCompute(ctx, "part", func(ctx context.Context) (string, error) {
			ended = ctx
			return "part", nil
		}))
		if o := must(computeOptions(ended, []ComputeOption{SourceAge(0)})); time.Since(o.sourceTime) < time.Hour {
			t.Errorf("the source is dated %v", o.sourceTime)
		}
		return "page", nil
	}, SourceAge(time.Hour)))
}

func TestTheLongestSourceAgeOnlyKeepsTheValueFromBeingStored(t *testing.T) {
	c := newClient(t)
	must(NewTyped(c, String()).GetOrCompute(t.Context(), "k", giving("v"), SourceAge(math.MaxInt64)))
	if must(c.Get(t.Context(), "k")).Found {
		t.Error("it was stored")
	}
}
