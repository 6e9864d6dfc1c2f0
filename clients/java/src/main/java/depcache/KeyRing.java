package depcache;

import depcache.v1.GetVersionsRequest;
import java.time.Duration;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;

/**
 * Builds keys that hold the versions of their groups, for another cache, a CDN or an ETag. Build a
 * key before you read the data that goes under it.
 */
public final class KeyRing {
  private final AsyncCacheClient client;

  /** Makes a ring that looks versions up through {@code client}. */
  public KeyRing(CacheClient client) {
    this.client = client.async();
  }

  /** Returns the key. It takes one call, or none if all the groups are constant. */
  public CompositeKey build(KeySpec spec) {
    return Futures.await(() -> buildAsync(spec));
  }

  /** As {@link #build}, without blocking. */
  public CompletableFuture<CompositeKey> buildAsync(KeySpec spec) {
    List<Group> groups = spec.versioned().toList();
    if (groups.isEmpty()) {
      return CompletableFuture.completedFuture(keyOf(spec, new HashMap<>()));
    }
    GetVersionsRequest.Builder request = GetVersionsRequest.newBuilder();
    for (Group group : groups) {
      var staleness = Durations.proto(group.maxStaleness);
      if (group.isNamespace) {
        request.addNamespaces(group.target()).addNamespaceMaxStaleness(staleness);
      } else {
        request.addTags(group.target()).addTagMaxStaleness(staleness);
      }
    }
    return client
        .getVersions(request.build())
        .thenApply(
            found -> {
              Iterator<Long> tags = found.getTagVersionsList().iterator();
              Iterator<Long> namespaces = found.getNamespaceVersionsList().iterator();
              Map<Group, Long> versions = new HashMap<>();
              groups.forEach(g -> versions.put(g, (g.isNamespace ? namespaces : tags).next()));
              return keyOf(spec, versions);
            });
  }

  /** Changes every key that has the group, and returns its new version. */
  public long invalidate(Group group) {
    return invalidate(group, Duration.ZERO);
  }

  /** As {@link #invalidate(Group)}, but delayed groups may keep their version for {@code grace}. */
  public long invalidate(Group group, Duration grace) {
    return Futures.await(() -> invalidateAsync(group, grace));
  }

  /** As {@link #invalidate(Group, Duration)}, without blocking. */
  public CompletableFuture<Long> invalidateAsync(Group group, Duration grace) {
    if (group.isConstant()) {
      throw new IllegalArgumentException("group " + Text.quote(group.name) + " is constant");
    }
    List<String> target = List.of(group.target());
    return (group.isNamespace
            ? client.invalidateNamespace(target, grace)
            : client.invalidateTag(target, grace))
        .thenApply(versions -> versions.get(0));
  }

  private static CompositeKey keyOf(KeySpec spec, Map<Group, Long> versions) {
    return new CompositeKey(spec.render(versions), spec.tags());
  }
}
