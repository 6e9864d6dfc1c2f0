package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"depcache"
	pb "depcache/gen/depcache/v1"
)

func run(ctx context.Context, c *command) (any, error) {
	if c.Op == "open" {
		return nil, open(c)
	}
	found, ok := clients.Load(c.Client)
	if !ok {
		return nil, fmt.Errorf("no client is named %q", c.Client)
	}
	client := found.(*depcache.Client)
	if c.Timeout != 0 {
		client = client.WithTimeout(c.Timeout.duration())
	}
	grace := depcache.Grace(c.Grace.duration())

	switch c.Op {
	case "close":
		return nil, client.Close()
	case "get":
		item, err := client.Get(ctx, c.Key, readOptions(c, depcache.Lease(c.Lease.duration()))...)
		return showItem(item), err
	case "batch_get":
		items, err := client.BatchGet(ctx, c.Keys, readOptions[depcache.BatchGetOption](c)...)
		return each(items, showItem), err
	case "set":
		result, err := client.Set(ctx, c.Key, []byte(c.text()), c.setOptions()...)
		return showSet(result), err
	case "delete":
		return client.Delete(ctx, c.Key)
	case "touch":
		return client.Touch(ctx, c.Key, c.TTL.duration())
	case "increment":
		result, err := client.Increment(ctx, c.Key, c.Delta)
		if !result.Found {
			return nil, err
		}
		return decimal(result.Value), err
	case "release_lease":
		return client.ReleaseLease(ctx, c.Key, c.FillToken)
	case "extend_lease":
		return client.ExtendLease(ctx, c.Key, c.FillToken, c.Lease.duration())
	case "add_dependency":
		var on []depcache.Dependency
		for _, given := range c.DependsOn {
			on = append(on, depcache.Dependency(given))
		}
		return nil, client.AddDependency(ctx, c.Key, on...)
	case "add_tag":
		return nil, client.AddTag(ctx, c.Key, c.Tags...)
	case "invalidate_tag":
		versions, err := client.InvalidateTags(ctx, c.Tags, grace)
		return each(versions, decimal), err
	case "invalidate_namespace":
		versions, err := client.InvalidateNamespaces(ctx, c.Namespaces, grace)
		return each(versions, decimal), err
	case "flush":
		return nil, client.Flush(ctx)
	case "get_versions":
		versions, err := client.GetVersions(ctx, depcache.VersionQuery{Tags: c.Tags, Namespaces: c.Namespaces})
		return object{"tags": each(versions.Tags, decimal), "namespaces": each(versions.Namespaces, decimal)}, err
	case "query_dimension":
		page, err := client.QueryDimension(ctx, depcache.DimensionQuery{
			First: c.First, Second: c.Second, PageSize: c.PageSize, PageToken: c.PageToken,
		})
		return object{"matches": list(page.Matches), "next_page_token": page.NextPageToken}, err
	case "batch":
		return runBatch(ctx, client, c.Operations)
	case "inspect":
		item, err := client.Inspect(ctx, c.Key, depcache.InspectLimits{})
		state := strings.TrimPrefix(item.GetState().String(), "KEY_STATE_")
		return object{"state": state, "tags": list(item.GetTags())}, err
	case "list_keys":
		page, err := client.ListKeys(ctx, depcache.KeyQuery{
			Prefix: c.Prefix, Tag: c.Tag, Details: c.Details, PageSize: c.PageSize, PageToken: c.PageToken,
		})
		keys := each(page.Keys, func(k depcache.ListedKey) object {
			return object{"key": k.Key, "size": k.Size, "time_left_ms": k.TimeLeft.Milliseconds()}
		})
		return object{"keys": keys, "next_page_token": page.NextPageToken}, err
	case "get_top":
		top, err := client.GetTop(ctx, c.Limit)
		return object{
			"hottest":     each(top.GetHottest(), (*pb.Rate).GetName),
			"largest":     each(top.GetLargest(), (*pb.ListedKey).GetKey),
			"invalidated": each(top.GetInvalidated(), (*pb.Rate).GetName),
		}, err
	case "watch":
		return nil, watch(ctx, client, c)
	case "unwatch":
		watcher, ok := watchers.LoadAndDelete(c.Watch)
		if !ok {
			return nil, fmt.Errorf("command %d is no watch that has begun", c.Watch)
		}
		return nil, watcher.(*depcache.Watcher).Close()
	case "near_stats":
		s := client.NearStats()
		return object{"hits": s.Hits, "misses": s.Misses, "copies": s.Copies, "bytes": s.Bytes, "recalls": s.Recalls}, nil
	case "get_stats":
		stats, err := client.GetStats(ctx)
		return object{"server_version": stats.GetServerVersion()}, err
	case "get_slots":
		slots, err := client.GetSlots(ctx)
		return object{"addresses": list(slots.GetAddresses()), "owners": list(slots.GetOwners())}, err
	case "ring_key":
		ring := depcache.NewKeyRing(client)
		key, err := ring.Build(ctx, c.Spec.convert(ring))
		return object{"key": key.Text, "digest": key.Digest(), "tags": list(key.Tags)}, err
	case "ring_invalidate":
		version, err := depcache.NewKeyRing(client).Invalidate(ctx, c.Group.convert())
		return decimal(version), err
	case "slot":
		return depcache.Slot(c.Key), nil
	case "add_tags":
		return nil, depcache.AddTags(ctx, c.Tags...)
	case "get_or_compute":
		return compute(ctx, depcache.NewTyped(client, pickyCodec{}), c)
	case "get_or_compute_many":
		return computeMany(ctx, depcache.NewTyped(client, pickyCodec{}), c)
	}
	return nil, fmt.Errorf("no command is named %q", c.Op)
}

func watch(ctx context.Context, client *depcache.Client, c *command) error {
	watcher, err := client.Watch(ctx, c.Prefix)
	if err != nil {
		return err
	}
	watchers.Store(c.ID, watcher)
	write(object{"event": "watching", "id": c.ID})
	for {
		switch event, err := watcher.Next(); {
		case errors.Is(err, context.Canceled):
			return nil
		case err != nil:
			return err
		case event.Kind == depcache.Missed:
			write(object{"event": "missed", "id": c.ID})
		default:
			write(object{
				"event": "invalidation", "id": c.ID, "kind": event.Kind.String(), "name": event.Name,
				"version": decimal(event.Version), "grace_ms": event.Grace.Milliseconds(),
			})
		}
	}
}

func runBatch(ctx context.Context, client *depcache.Client, operations []command) (any, error) {
	batch := client.NewBatch()
	replies := each(operations, func(c command) func() object {
		if c.Op == "get" {
			return later(batch.Get(c.Key), showItem)
		}
		return later(batch.Set(c.Key, []byte(c.text())), showSet)
	})
	err := batch.Run(ctx)
	return each(replies, func(reply func() object) object { return reply() }), err
}

func later[T any](pending *depcache.Pending[T], show func(T) object) func() object {
	return func() object {
		result, err := pending.Result()
		return replyOf(show(result), err)
	}
}

func compute(ctx context.Context, texts depcache.Typed[string], c *command) (any, error) {
	text, err := texts.GetOrCompute(ctx, c.Key, func(ctx context.Context) (string, error) {
		last, err := playLoader(ctx, c.ID, []string{c.Key})
		return last.text(), err
	}, c.computeOptions()...)
	return showValue(text), err
}

func computeMany(ctx context.Context, texts depcache.Typed[string], c *command) (any, error) {
	values, err := texts.GetOrComputeMany(ctx, c.Keys, func(ctx context.Context, keys []string) (map[string]string, error) {
		last, err := playLoader(ctx, c.ID, keys)
		return last.Values, err
	}, c.computeOptions()...)
	shown := object{}
	for key, text := range values {
		shown[key] = showValue(text)
	}
	return shown, err
}
