package main

import (
	"context"
	"log"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/redis/rueidis"

	"depcache"
)

// For a loaded machine. No call should come near it.
const timeout = 30 * time.Second

var background = context.Background()

// A cache is one client, used as its manual shows.
type cache struct {
	// near says whether the value came from the client's own memory. Only
	// rueidis reports that for each call.
	get   func(key string) (value []byte, near bool)
	set   func(key string, value []byte)
	close func()
	// Nil for a peer.
	ours *depcache.Client
}

func connect(kind, address string, nearBytes int64) cache {
	switch kind {
	case "depcache":
		c := must(depcache.New(depcache.Config{Address: address, NearBytes: nearBytes, Timeout: timeout}))
		return cache{
			get: func(key string) ([]byte, bool) {
				item, err := c.Get(background, key)
				check(err)
				return item.Value, false
			},
			set:   func(key string, value []byte) { must(c.Set(background, key, value)) },
			close: func() { check(c.Close()) },
			ours:  c,
		}
	case "rueidis":
		// One connection has one cache, so a key that has been read is always a hit.
		c := must(rueidis.NewClient(rueidis.ClientOption{
			InitAddress: []string{address}, ForceSingleClient: true, PipelineMultiplex: -1,
		}))
		return cache{
			get: func(key string) ([]byte, bool) {
				result := c.DoCache(background, c.B().Get().Key(key).Cache(), time.Hour)
				return must(result.AsBytes()), result.IsCacheHit()
			},
			set: func(key string, value []byte) {
				check(c.Do(background, c.B().Set().Key(key).Value(rueidis.BinaryString(value)).Build()).Error())
			},
			close: c.Close,
		}
	case "gomemcache":
		c := memcache.New(address)
		c.Timeout, c.MaxIdleConns = timeout, storers
		return cache{
			get:   func(key string) ([]byte, bool) { return must(c.Get(key)).Value, false },
			set:   func(key string, value []byte) { check(c.Set(&memcache.Item{Key: key, Value: value})) },
			close: func() { check(c.Close()) },
		}
	}
	log.Fatalf("no client is named %q", kind)
	return cache{}
}

func (c cache) nearStats() depcache.NearStats {
	if c.ours == nil {
		return depcache.NearStats{}
	}
	return c.ours.NearStats()
}

// hold reads a key until a copy answers.
func (c cache) hold(key string) {
	for deadline, reads := time.Now().Add(timeout), 0; time.Now().Before(deadline); reads++ {
		hits := c.nearStats().Hits
		if _, near := c.get(key); near || c.nearStats().Hits > hits {
			return
		}
		if reads > 0 {
			time.Sleep(time.Millisecond)
		}
	}
	log.Fatalf("the client keeps no copy of %q", key)
}
