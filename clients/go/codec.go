package depcache

import (
	"encoding/json"
	"fmt"
	"reflect"
)

// A Codec turns values into the bytes that the cache stores, and back. It must
// be safe for concurrent use.
//
// [Typed] decodes each value that it is about to store, and refuses one in which
// an interface would come back holding another type.
type Codec[T any] interface {
	Encode(value T) ([]byte, error)
	// Decode may keep data, and must not change it. An error makes the item a
	// miss, so return one for the bytes of another release.
	Decode(data []byte) (T, error)
}

// Bytes returns a codec that stores bytes as they are.
func Bytes() Codec[[]byte] { return plainCodec[[]byte]{} }

// String returns a codec that stores the bytes of a string.
func String() Codec[string] { return plainCodec[string]{} }

type plainCodec[T string | []byte] struct{}

func (plainCodec[T]) Encode(value T) ([]byte, error) { return []byte(value), nil }
func (plainCodec[T]) Decode(data []byte) (T, error)  { return T(data), nil }

// JSON returns a codec that uses [encoding/json], so unexported fields are not
// stored. An int in a map[string]any is refused, since it would return as a float64.
func JSON[T any]() Codec[T] { return jsonCodec[T]{} }

type jsonCodec[T any] struct{}

func (jsonCodec[T]) Encode(value T) ([]byte, error) { return json.Marshal(value) }

func (jsonCodec[T]) Decode(data []byte) (value T, err error) {
	err = json.Unmarshal(data, &value)
	return value, err
}

// encodeChecked refuses a value that a hit would not bring back with its types.
func encodeChecked[T any](codec Codec[T], value T) ([]byte, error) {
	data, err := codec.Encode(value)
	if err != nil {
		return nil, err
	}
	back, err := codec.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("the codec cannot decode it again: %w", err)
	}
	return data, typeCheck{}.compare(reflect.ValueOf(&value).Elem(), reflect.ValueOf(&back).Elem())
}

// A typeCheck holds the references that it has followed, since a value may have cycles.
type typeCheck map[reference]bool

type reference struct {
	kind    reflect.Type
	address uintptr
}

// compare looks at what the interfaces in two values of one type hold. It passes
// over the parts that the codec did not bring back at all.
func (seen typeCheck) compare(stored, back reflect.Value) error {
	if !stored.IsValid() || !back.IsValid() {
		return nil
	}
	if stored.Type() != back.Type() {
		return fmt.Errorf("a %v would come back from the codec as a %v", stored.Type(), back.Type())
	}
	switch back.Kind() {
	case reflect.Pointer, reflect.Map, reflect.Slice:
		at := reference{back.Type(), back.Pointer()}
		if seen[at] || isScalar(back.Type().Elem()) {
			return nil
		}
		seen[at] = true
	}
	var err error
	switch stored.Kind() {
	case reflect.Interface, reflect.Pointer:
		return seen.compare(stored.Elem(), back.Elem())
	case reflect.Struct:
		for i := 0; i < stored.NumField() && err == nil; i++ {
			if field := stored.Type().Field(i); field.IsExported() || field.Anonymous {
				err = seen.compare(stored.Field(i), back.Field(i))
			}
		}
	case reflect.Slice, reflect.Array:
		for i := 0; i < min(stored.Len(), back.Len()) && err == nil; i++ {
			err = seen.compare(stored.Index(i), back.Index(i))
		}
	case reflect.Map:
		for entries := stored.MapRange(); err == nil && entries.Next(); {
			err = seen.compare(entries.Value(), back.MapIndex(entries.Key()))
		}
	}
	return err
}

func isScalar(t reflect.Type) bool {
	return t.Kind() <= reflect.Complex128 || t.Kind() == reflect.String
}
