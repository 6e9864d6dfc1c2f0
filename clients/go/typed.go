package depcache

import (
	"context"
	"fmt"
)

// Typed reads and computes values of one type. It is safe for concurrent use,
// and costs nothing to make.
type Typed[T any] struct {
	client *Client
	codec  Codec[T]
}

// NewTyped returns a view of the client whose values pass through the codec,
// such as [JSON].
func NewTyped[T any](client *Client, codec Codec[T]) Typed[T] { return Typed[T]{client, codec} }

// Get reads one value. Bytes that do not decode are a miss, with a warning.
func (t Typed[T]) Get(ctx context.Context, key string, opts ...ReadOption) (value T, found bool, err error) {
	var item Item
	f := t.client.beginRead(ctx)
	defer f.endRead()
	err = t.client.get(ctx, key, readOnly(opts), &item)
	value, found = t.decode(ctx, key, item)
	f.record(key, item.freshVersion())
	return value, found, err
}

// Set is [Client.Set] for a value that has yet to be encoded.
func (t Typed[T]) Set(ctx context.Context, key string, value T, opts ...SetOption) (SetResult, error) {
	data, err := t.encode(key, value)
	if err != nil {
		return SetResult{}, err
	}
	return t.client.Set(ctx, key, data, opts...)
}

func (t Typed[T]) encode(key string, value T) ([]byte, error) {
	data, err := encodeChecked(t.codec, value)
	if err != nil {
		return nil, fmt.Errorf("depcache: encoding the value of %q: %w", key, err)
	}
	return data, nil
}

func (t Typed[T]) decode(ctx context.Context, key string, item Item) (none T, ok bool) {
	if !item.Found {
		return none, false
	}
	value, err := t.codec.Decode(item.Value)
	if err != nil {
		t.client.config.logger().WarnContext(ctx, "depcache: a stored value does not decode", "key", key, "error", err)
		return none, false
	}
	return value, true
}
