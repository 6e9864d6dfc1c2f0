// Near is one application process for tests/bench/rows/go_near.py, with this
// client or a peer's.
//
// Each line of its input is a command and a number. It answers each with a line
// of numbers, which the method of that name describes.
package main

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"runtime/pprof"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"
)

const (
	valueBytes     = 100
	callsPerWrite  = 1000
	zipfExponent   = 0.99
	storers        = 32
	staleReaders   = 4
	warmingBatch   = 500
	warmingPerItem = 5
)

type application struct {
	cache
	// Makes another client like the first.
	another func() cache
	// Hottest first.
	keys []string
	span float64
}

func main() {
	kind := flag.String("client", "depcache", "depcache, rueidis or gomemcache")
	address := flag.String("address", "", "the `host:port` of its server")
	nearBytes := flag.Int64("near-bytes", 0, "for depcache")
	keys := flag.Int("keys", 3, "how many there are")
	profile := flag.String("cpuprofile", "", "a `file` for a CPU profile")
	flag.Parse()
	if *address == "" || *keys < 3 {
		log.Fatal("give -address, and at least 3 -keys")
	}
	if *profile != "" {
		check(pprof.StartCPUProfile(must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}

	a := application{another: func() cache { return connect(*kind, *address, *nearBytes) }}
	a.cache, a.span = a.another(), math.Pow(float64(*keys+1), 1-zipfExponent)-1
	for i := range *keys {
		a.keys = append(a.keys, fmt.Sprintf("item:%012d", i))
	}
	commands := map[string]func(float64) []any{
		"store": a.store, "hold": a.holdFirst, "hits": a.hits, "stale": a.stale,
		"warm": a.warm, "zipf": a.zipf, "writes": a.writes, "leave": a.leave,
	}
	// A blocking read would keep the one thread of a pinned process from the network.
	check(syscall.SetNonblock(syscall.Stdin, true))
	for input := bufio.NewReader(os.NewFile(uintptr(syscall.Stdin), "stdin")); ; {
		var name string
		var number float64
		_, err := fmt.Fscanln(input, &name, &number)
		if err == io.EOF {
			return
		}
		check(err)
		fmt.Println(commands[name](number)...)
	}
}

// valueOf starts with the key, so that a read can be checked.
func valueOf(key string) []byte {
	return append([]byte(key), bytes.Repeat([]byte("v"), valueBytes-len(key))...)
}

func (a *application) read(key string) (near bool) {
	value, near := a.get(key)
	if len(value) != valueBytes || string(value[:len(key)]) != key {
		log.Fatalf("a get of %q gave %q", key, value)
	}
	return near
}

// store writes every key.
func (a *application) store(float64) []any {
	var all sync.WaitGroup
	for part := range slices.Chunk(a.keys, len(a.keys)/storers+1) {
		all.Go(func() {
			for _, key := range part {
				a.set(key, valueOf(key))
			}
		})
	}
	all.Wait()
	return nil
}

// holdFirst gets a copy of the first key, and gives the number of recalls so far.
func (a *application) holdFirst(float64) []any {
	a.hold(a.keys[0])
	return []any{a.nearStats().Recalls}
}

// timed repeats a step for some seconds. It gives the calls, how many of them a
// copy answered, and the seconds that they took.
func (a *application) timed(seconds float64, step func() (calls, near int64)) []any {
	calls, near, start := int64(0), -a.nearStats().Hits, time.Now()
	for more := true; more; more = time.Since(start).Seconds() < seconds {
		made, answered := step()
		calls, near = calls+made, near+answered
	}
	return []any{calls, near + a.nearStats().Hits, time.Since(start).Seconds()}
}

// hits reads the first key, and is timed.
func (a *application) hits(seconds float64) []any {
	a.hold(a.keys[0])
	return a.timed(seconds, func() (calls, near int64) {
		for ; calls < 1000; calls++ {
			if a.read(a.keys[0]) {
				near++
			}
		}
		return calls, near
	})
}

// stale makes that many writes. Other clients have a copy before each, and read
// once it is acknowledged. It gives the number of those reads, and of stale ones.
func (a *application) stale(writes float64) []any {
	const key = "counter"
	var readers []cache
	for range staleReaders {
		readers = append(readers, a.another())
	}
	a.set(key, []byte("0"))
	reads, stale := 0, 0
	for round := 1; round <= int(writes); round++ {
		for _, reader := range readers {
			// A copy from the round before may still await its invalidation.
			for value := []byte(nil); string(value) != strconv.Itoa(round-1); value, _ = reader.get(key) {
				if value != nil {
					time.Sleep(time.Microsecond)
				}
			}
			reader.hold(key)
		}
		written := []byte(strconv.Itoa(round))
		a.set(key, written)
		for _, reader := range readers {
			if value, _ := reader.get(key); !bytes.Equal(value, written) {
				stale++
			}
			reads++
		}
	}
	for _, reader := range readers {
		reader.close()
	}
	return []any{reads, stale}
}

// draw is Popularity::Draw of tests/bench/support.
func (a *application) draw() string {
	rank := math.Pow(1+rand.Float64()*a.span, 1/(1-zipfExponent)) - 1
	return a.keys[min(int(rank), len(a.keys)-1)]
}

// warm brings our client to the state of one that has run for long: it has seen
// every key, and then the usual mix.
func (a *application) warm(float64) []any {
	a.hold(a.keys[0])
	keys := slices.Clone(a.keys)
	slices.Reverse(keys)
	for range warmingPerItem * len(a.keys) {
		keys = append(keys, a.draw())
	}
	for batch := range slices.Chunk(keys, warmingBatch) {
		must(a.ours.BatchGet(background, batch))
	}
	return nil
}

// zipf reads keys one at a time, writes one in a thousand, and is timed.
func (a *application) zipf(seconds float64) []any {
	return a.timed(seconds, func() (calls, near int64) {
		for range callsPerWrite - 1 {
			a.read(a.draw())
		}
		key := a.draw()
		a.set(key, valueOf(key))
		return callsPerWrite, 0
	})
}

// writes gives the seconds that a write takes, of the first key and of the second.
// The number is the index of the one to write first.
func (a *application) writes(first float64) []any {
	seconds := make([]any, 3)
	// The third key wakes both processes, so that neither write pays for that.
	for _, i := range []int{2, int(first), 1 - int(first)} {
		value, start := valueOf(a.keys[i]), time.Now()
		a.set(a.keys[i], value)
		seconds[i] = time.Since(start).Seconds()
	}
	return seconds[:2]
}

// leave closes the client, so that its copies cost no later writer anything.
func (a *application) leave(float64) []any {
	a.close()
	return nil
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
