package depcache

import (
	"encoding/json"
	"fmt"
	"reflect"
)

// A Codec turns values into the bytes that the cache stores, and back. It must
// be safe for concurrent use.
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
// stored. It refuses a value that a hit would bring back as another type, such
// as an int in a map[string]any, which would return as a float64.
func JSON[T any]() Codec[T] { return jsonCodec[T]{} }

type jsonCodec[T any] struct{}

func (c jsonCodec[T]) Encode(value T) ([]byte, error) {
	data, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	back, err := c.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("the value would not come back from JSON: %w", err)
	}
	return data, checkSameTypes(reflect.ValueOf(&value).Elem(), reflect.ValueOf(&back).Elem())
}

func (jsonCodec[T]) Decode(data []byte) (value T, err error) {
	err = json.Unmarshal(data, &value)
	return value, err
}

// checkSameTypes compares what the interfaces in two values of one type hold.
// It passes over the parts that JSON did not bring back at all.
func checkSameTypes(stored, back reflect.Value) error {
	if !stored.IsValid() || !back.IsValid() {
		return nil
	}
	if stored.Type() != back.Type() {
		return fmt.Errorf("a %v would come back from JSON as a %v", stored.Type(), back.Type())
	}
	var err error
	switch stored.Kind() {
	case reflect.Interface, reflect.Pointer:
		return checkSameTypes(stored.Elem(), back.Elem())
	case reflect.Struct:
		for i := 0; i < stored.NumField() && err == nil; i++ {
			if field := stored.Type().Field(i); field.IsExported() || field.Anonymous {
				err = checkSameTypes(stored.Field(i), back.Field(i))
			}
		}
	case reflect.Slice, reflect.Array:
		for i := 0; i < min(stored.Len(), back.Len()) && err == nil; i++ {
			err = checkSameTypes(stored.Index(i), back.Index(i))
		}
	case reflect.Map:
		for entries := stored.MapRange(); err == nil && entries.Next(); {
			err = checkSameTypes(entries.Value(), back.MapIndex(entries.Key()))
		}
	}
	return err
}
