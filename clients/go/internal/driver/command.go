package main

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"depcache"
)

type milliseconds int64

func (ms milliseconds) duration() time.Duration { return time.Duration(ms) * time.Millisecond }

type command struct {
	ID, In, Watch              int
	Op, Client, Address, Token string
	TLS                        map[string]string
	Untracked, Details         bool

	Key, Value, Mode, First, Second string
	Prefix, Tag                     string
	Limit                           int32
	Keys, Tags, Namespaces          []string
	Values                          map[string]string
	Repeat                          int
	Flags                           uint32
	Delta                           int64  `json:",string"`
	IfVersion                       int64  `json:"if_version,string"`
	FillToken                       string `json:"fill_token"`
	PageSize                        int32  `json:"page_size"`
	PageToken                       string `json:"page_token"`
	NearBytes                       int64  `json:"near_bytes"`
	DependsOn                       []struct {
		Key     string
		Version int64 `json:",string"`
	} `json:"depends_on"`
	Operations []command
	Spec       spec
	Group      group

	Timeout      milliseconds `json:"timeout_ms"`
	CancelAfter  milliseconds `json:"cancel_after_ms"`
	Lease        milliseconds `json:"lease_ms"`
	MaxWait      milliseconds `json:"max_wait_ms"`
	MaxStaleness milliseconds `json:"max_staleness_ms"`
	SourceAge    milliseconds `json:"source_age_ms"`
	TTL          milliseconds `json:"ttl_ms"`
	Grace        milliseconds `json:"grace_ms"`
}

func (c *command) text() string { return strings.Repeat(c.Value, max(c.Repeat, 1)) }

// readOptions adds the read options of the command to others.
func readOptions[O any](c *command, others ...O) []O {
	others = append(others, depcache.MaxStaleness(c.MaxStaleness.duration()).(O))
	if c.SourceAge != 0 {
		others = append(others, depcache.SourceAge(c.SourceAge.duration()).(O))
	}
	return others
}

func (c *command) computeOptions() []depcache.ComputeOption {
	return readOptions[depcache.ComputeOption](c, depcache.TTL(c.TTL.duration()), depcache.Tags(c.Tags...))
}

func (c *command) setOptions() []depcache.SetOption {
	options := []depcache.SetOption{
		depcache.TTL(c.TTL.duration()), depcache.Tags(c.Tags...), depcache.IfVersion(c.IfVersion),
		depcache.FillToken(c.FillToken), depcache.Flags(c.Flags),
	}
	for _, each := range c.DependsOn {
		options = append(options, depcache.DependsOn(each.Key, each.Version))
	}
	switch c.Mode {
	case "ADD":
		options = append(options, depcache.IfAbsent())
	case "REPLACE":
		options = append(options, depcache.IfLive())
	}
	return options
}

type group struct {
	Kind, Name, Version string
	Index               *string
	MaxStaleness        milliseconds `json:"max_staleness_ms"`
}

func (g group) convert() depcache.Group {
	converted := depcache.NewGroup(g.Name)
	switch g.Kind {
	case "constant":
		converted = depcache.ConstantGroup(g.Name, g.Version)
	case "namespace":
		converted = depcache.NamespaceGroup(g.Name)
	}
	if g.Index != nil {
		converted = converted.Index(*g.Index)
	}
	return converted.Delayed(g.MaxStaleness.duration())
}

type spec struct {
	Name   string
	ID     *string
	Groups []group
	Parent *spec
}

func (s spec) convert(ring *depcache.KeyRing) depcache.KeySpec {
	_ = ring.Define(s.Name) // Build reports a name that is not defined.
	converted := ring.Spec(s.Name)
	if s.ID != nil {
		converted = converted.ID(*s.ID)
	}
	for _, g := range s.Groups {
		converted = converted.With(g.convert())
	}
	if s.Parent != nil {
		converted = converted.Under(s.Parent.convert(ring))
	}
	return converted
}

// pickyCodec stores text, and fails to decode what starts with "!".
type pickyCodec struct{}

func (pickyCodec) Encode(text string) ([]byte, error) { return []byte(text), nil }

func (pickyCodec) Decode(data []byte) (string, error) {
	if text := string(data); !strings.HasPrefix(text, "!") {
		return text, nil
	}
	return "", errors.New("it starts with !")
}

func showValue(text string) any {
	if len(text) > 1000 {
		return len(text)
	}
	return text
}

func decimal(number int64) string { return strconv.FormatInt(number, 10) }

// each never returns nil, which would be null in JSON.
func each[T, R any](all []T, show func(T) R) []R {
	shown := make([]R, len(all))
	for i, one := range all {
		shown[i] = show(one)
	}
	return shown
}

func list[T any](all []T) []T { return append([]T{}, all...) }

func showItem(item depcache.Item) object {
	return object{
		"found": item.Found, "value": showValue(string(item.Value)), "version": decimal(item.Version),
		"flags": item.Flags, "stale": item.Stale, "fill_token": item.FillToken, "lease_granted": item.LeaseGranted,
	}
}

func showSet(result depcache.SetResult) object {
	return object{"outcome": result.Outcome.String(), "version": decimal(result.Version)}
}
