// Bench makes gets with this client and with go-redis, for
// tests/bench/rows/go_client.py.
//
// tests/bench/harness/contest.py describes its input and output. A style is a
// number of goroutines.
package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"runtime/pprof"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"depcache"
)

const key = "key"

var value = bytes.Repeat([]byte("v"), 100)

func main() {
	ourAddress := flag.String("depcache", "", "the `host:port` of depcached")
	peerAddress := flag.String("redis", "", "the `host:port` of Redis")
	profile := flag.String("cpuprofile", "", "a `file` for a CPU profile")
	flag.Parse()
	if *ourAddress == "" || *peerAddress == "" {
		log.Fatal("give both -depcache and -redis")
	}
	if *profile != "" {
		check(pprof.StartCPUProfile(must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}

	ctx := context.Background()
	ours := must(depcache.New(depcache.Config{Address: *ourAddress}))
	peer := redis.NewClient(&redis.Options{Addr: *peerAddress})
	pipelined := must(peer.AutoPipeline())
	must(ours.Set(ctx, key, value))
	check(peer.Set(ctx, key, value, 0).Err())
	gets := map[string]func() []byte{
		"depcache":  func() []byte { return must(ours.Get(ctx, key)).Value },
		"go-redis":  func() []byte { return must(peer.Get(ctx, key).Bytes()) },
		"pipelined": func() []byte { return must(pipelined.Get(ctx, key).Bytes()) },
	}

	for {
		var name string
		var goroutines int
		var seconds float64
		_, err := fmt.Scanln(&name, &goroutines, &seconds)
		if err == io.EOF {
			return
		}
		check(err)
		start := time.Now()
		calls := repeat(gets[name], goroutines, start.Add(time.Duration(seconds*float64(time.Second))))
		fmt.Println(calls, time.Since(start).Seconds())
	}
}

func repeat(get func() []byte, goroutines int, end time.Time) int64 {
	var calls atomic.Int64
	var all sync.WaitGroup
	for range goroutines {
		all.Go(func() {
			for more := true; more; more = time.Now().Before(end) {
				if !bytes.Equal(get(), value) {
					log.Fatal("a get gave a wrong answer")
				}
				calls.Add(1)
			}
		})
	}
	all.Wait()
	return calls.Load()
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](result T, err error) T {
	check(err)
	return result
}
