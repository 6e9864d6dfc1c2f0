package depcache

// The text of composite keys. clients/testdata pins it for every language.

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"
)

type groupKind uint8

const (
	tagGroup groupKind = iota
	namespaceGroup
	constantGroup
)

type indexKind uint8

const (
	noIndex indexKind = iota
	fixedIndex
	suppliedIndex
)

// A Group is something whose version is part of a composite key, such as
// NewGroup("user").Index("1234"). Its methods return changed copies.
type Group struct {
	kind         groupKind
	name         string
	indexKind    indexKind
	index        string
	maxStaleness time.Duration
	constant     string
}

// NewGroup returns a group that follows the version of the tag "name", or
// "name:index" once it has an index.
func NewGroup(name string) Group { return Group{name: name} }

// NamespaceGroup returns a group that follows the version of a namespace.
func NamespaceGroup(name string) Group { return Group{kind: namespaceGroup, name: name} }

// ConstantGroup returns a group whose version you choose. It is never looked up.
func ConstantGroup(name, version string) Group {
	return Group{kind: constantGroup, name: name, constant: version}
}

// Index picks one of the groups that share a name. An empty index is an index.
func (g Group) Index(index string) Group {
	g.indexKind, g.index = fixedIndex, index
	return g
}

// Indexed leaves the index for each key to give, with [KeySpec.Index].
func (g Group) Indexed() Group {
	g.indexKind, g.index = suppliedIndex, ""
	return g
}

// Delayed makes the group keep its old version for up to maxStaleness after a
// soft invalidation.
func (g Group) Delayed(maxStaleness time.Duration) Group {
	g.maxStaleness = maxStaleness
	return g
}

func (g Group) check() error {
	if g.name == "" {
		return invalid("a group's name must not be empty")
	}
	if g.indexKind == suppliedIndex {
		return invalid("group %q needs an index", g.name)
	}
	return nil
}

var tagEscaper = strings.NewReplacer("%", "%25", ":", "%3A")

// target is the tag or the namespace whose version the group follows.
func (g Group) target() string {
	name := g.name
	if g.kind == tagGroup {
		name = tagEscaper.Replace(name)
	}
	if g.indexKind == noIndex {
		return name
	}
	return name + ":" + g.index
}

func (g Group) segment(version int64) string {
	label := escape(g.name)
	if g.indexKind != noIndex {
		label += "=" + escape(g.index)
	}
	switch g.kind {
	case constantGroup:
		return label + "@c" + escape(g.constant)
	case namespaceGroup:
		label = "~" + label
	}
	return fmt.Sprintf("%s@v%d", label, version)
}

func escape(text string) string {
	var escaped []byte
	for _, b := range []byte(text) {
		if 'A' <= b && b <= 'Z' || 'a' <= b && b <= 'z' || '0' <= b && b <= '9' || b == '_' || b == '-' {
			escaped = append(escaped, b)
		} else {
			escaped = fmt.Appendf(escaped, "%%%02X", b)
		}
	}
	return string(escaped)
}

// A KeySpec is a composite key before its versions are known. It comes from
// [KeyRing.Spec], and its methods return changed copies. A mistake in making it
// is reported by [KeyRing.Build].
type KeySpec struct {
	name string
	// The escaped id with its slash, or empty.
	suffix string
	groups []Group
	parent *KeySpec
	err    error
}

// ID tells apart the keys of one kind. An empty id is an id.
func (s KeySpec) ID(id string) KeySpec {
	s.suffix = "/" + escape(id)
	return s
}

// Index gives the index of a group that is [Group.Indexed].
func (s KeySpec) Index(group, index string) KeySpec {
	s.groups = slices.Clone(s.groups)
	found := false
	for i, g := range s.groups {
		if g.name == group && g.indexKind == suppliedIndex {
			s.groups[i], found = g.Index(index), true
		}
	}
	if !found && s.err == nil {
		s.err = invalid("%q takes no index for group %q", s.name, group)
	}
	return s
}

// With adds groups to those of the key's definition.
func (s KeySpec) With(groups ...Group) KeySpec {
	s.groups = slices.Concat(s.groups, groups)
	return s
}

// Under nests the key in another, so that it changes whenever that one does.
func (s KeySpec) Under(parent KeySpec) KeySpec {
	s.parent = &parent
	return s
}

// versioned returns the groups to look up, its parents' too, without repeats.
func (s *KeySpec) versioned() ([]Group, error) {
	var groups []Group
	for ; s != nil; s = s.parent {
		if s.err != nil {
			return nil, s.err
		}
		if s.name == "" {
			return nil, invalid("a key's name must not be empty")
		}
		for _, g := range s.groups {
			if err := g.check(); err != nil {
				return nil, err
			}
			if g.kind != constantGroup && !slices.Contains(groups, g) {
				groups = append(groups, g)
			}
		}
	}
	return groups, nil
}

func (s *KeySpec) render(versions map[Group]int64) string {
	parts := []string{escape(s.name) + s.suffix}
	for _, g := range s.groups {
		parts = append(parts, g.segment(versions[g]))
	}
	own := strings.Join(append(parts[:1], sortedSet(parts[1:])...), ":")
	if s.parent == nil {
		return own
	}
	return s.parent.render(versions) + "|" + own
}

// sortedSet sorts names in place, and drops repeats.
func sortedSet(names []string) []string {
	slices.Sort(names)
	return slices.Compact(names)
}

// A CompositeKey changes whenever one of its groups is invalidated.
type CompositeKey struct {
	// Text is the key, such as "report/weekly:user=1234@v6".
	Text string
	// Tags are those of its groups and its parents', sorted, for [Tags].
	Tags []string
}

// String returns the key's text.
func (k CompositeKey) String() string { return k.Text }

// Digest returns 64 hexadecimal digits, which fit memcached and an ETag.
func (k CompositeKey) Digest() string {
	sum := sha256.Sum256([]byte(k.Text))
	return hex.EncodeToString(sum[:])
}
