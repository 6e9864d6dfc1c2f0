package depcache

import (
	"context"
	"slices"
	"sync"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "depcache/gen/depcache/v1"
)

// A KeyRing builds keys that hold the versions of their groups, for another
// cache, a CDN or an ETag. It is safe for concurrent use.
type KeyRing struct {
	client *Client

	mu          sync.RWMutex
	definitions map[string][]Group
}

// NewKeyRing returns a ring without definitions.
func NewKeyRing(client *Client) *KeyRing {
	return &KeyRing{client: client, definitions: map[string][]Group{}}
}

// Define adds a kind of key, with the groups that all such keys have. Defining
// a name again with other groups is an error.
func (r *KeyRing) Define(name string, groups ...Group) error {
	if name == "" {
		return invalid("a key's name must not be empty")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if earlier, ok := r.definitions[name]; ok && !slices.Equal(earlier, groups) {
		return invalid("%q is defined already, with other groups", name)
	}
	r.definitions[name] = slices.Clone(groups)
	return nil
}

// Spec starts a key of a kind that has been defined. It makes no call.
func (r *KeyRing) Spec(name string) KeySpec {
	r.mu.RLock()
	defer r.mu.RUnlock()
	groups, ok := r.definitions[name]
	if !ok {
		return KeySpec{err: invalid("no kind of key is named %q", name)}
	}
	return KeySpec{name: name, groups: groups}
}

// Build looks up the versions, in one call or in none if all the groups are
// constant. Build a key before you read the data that goes under it.
func (r *KeyRing) Build(ctx context.Context, spec KeySpec) (CompositeKey, error) {
	groups, err := spec.versioned()
	if err != nil {
		return CompositeKey{}, err
	}
	request := &pb.GetVersionsRequest{}
	var tags, namespaces []Group
	for _, g := range groups {
		if g.kind == tagGroup {
			tags = append(tags, g)
			request.Tags = append(request.Tags, g.target())
			request.TagMaxStaleness = append(request.TagMaxStaleness, durationpb.New(g.maxStaleness))
		} else {
			namespaces = append(namespaces, g)
			request.Namespaces = append(request.Namespaces, g.target())
			request.NamespaceMaxStaleness = append(request.NamespaceMaxStaleness, durationpb.New(g.maxStaleness))
		}
	}
	versions := map[Group]int64{}
	if len(groups) > 0 {
		found, err := r.client.getVersions(ctx, request)
		if err != nil {
			return CompositeKey{}, err
		}
		all := slices.Concat(found.Tags, found.Namespaces)
		for i, g := range slices.Concat(tags, namespaces) {
			versions[g] = all[i]
		}
	}
	return CompositeKey{spec.render(versions), sortedSet(request.Tags)}, nil
}

// Invalidate changes every key that has the group, and returns its new version.
func (r *KeyRing) Invalidate(ctx context.Context, group Group, opts ...InvalidateOption) (int64, error) {
	if err := group.check(); err != nil {
		return 0, err
	}
	switch group.kind {
	case constantGroup:
		return 0, invalid("group %q is constant", group.name)
	case namespaceGroup:
		return r.client.InvalidateNamespace(ctx, group.target(), opts...)
	}
	return r.client.InvalidateTag(ctx, group.target(), opts...)
}
