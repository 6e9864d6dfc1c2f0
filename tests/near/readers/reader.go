// A near reader with the Go client. reader.py says what one does.
package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"depcache"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func now() int64 {
	var reading unix.Timespec
	must(0, unix.ClockGettime(unix.CLOCK_MONOTONIC, &reading))
	return reading.Nano()
}

type reader struct {
	client       *depcache.Client
	maxStaleness time.Duration
	found        map[string]bool
	lines        bytes.Buffer
}

func (r *reader) run(ctx context.Context, keys []string, log io.Writer) {
	for round := 0; ctx.Err() == nil; round++ {
		r.maxStaleness = 0
		if round%4 == 0 {
			r.maxStaleness = time.Second
		}
		var missed []string
		for _, key := range keys {
			if r.found[key] {
				r.read(ctx, key)
			} else {
				missed = append(missed, key)
			}
		}
		if len(missed) > 0 {
			r.read(ctx, missed...)
		}
		must(r.lines.WriteTo(log))
		time.Sleep(10 * time.Millisecond)
	}
}

func (r *reader) ask(ctx context.Context, keys []string) ([]depcache.Item, error) {
	if len(keys) > 1 {
		return r.client.BatchGet(ctx, keys, depcache.MaxStaleness(r.maxStaleness))
	}
	item, err := r.client.Get(ctx, keys[0], depcache.MaxStaleness(r.maxStaleness))
	return []depcache.Item{item}, err
}

func (r *reader) read(ctx context.Context, keys ...string) {
	hits, start := r.client.NearStats().Hits, now()
	items, err := r.ask(ctx, keys)
	end, near := now(), r.client.NearStats().Hits > hits
	for i, key := range keys {
		r.found[key] = err == nil && items[i].Found
		if err != nil {
			continue
		}
		answer := "hit"
		switch {
		case !items[i].Found:
			answer = "miss"
		case items[i].Stale:
			answer = "stale"
		case near:
			answer = "near"
		}
		value, _, _ := bytes.Cut(items[i].Value, []byte(":"))
		fmt.Fprintln(&r.lines, start, end, int64(r.maxStaleness), answer, items[i].Version, key, string(value))
	}
}

func main() {
	config := depcache.Config{Address: os.Args[1], Timeout: 500 * time.Millisecond, NearBytes: 1 << 20}
	client := must(depcache.New(config))
	defer client.Close()
	keys := strings.Fields(string(must(os.ReadFile(os.Args[2]))))
	log := must(os.OpenFile(os.Args[3], os.O_WRONLY|os.O_APPEND, 0))
	ctx, stop := context.WithCancel(context.Background())
	var readers sync.WaitGroup
	for range 2 {
		readers.Go(func() { (&reader{client: client, found: map[string]bool{}}).run(ctx, keys, log) })
	}
	must(io.Copy(io.Discard, os.Stdin))
	stop()
	readers.Wait()
}
