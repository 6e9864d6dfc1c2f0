package depcache;

import depcache.v1.Dependency;
import depcache.v1.GetResponse;
import depcache.v1.SetRequest;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.Map;
import java.util.Set;

/** One run of a loader, and what it has read. Its threads may record at the same time. */
final class Fill {
  /** Stands for a read that gave no fresh version. */
  static final long NO_VERSION = 0;

  private static final int MAX_DEPENDENCIES = 10_000;

  final Router client;
  final Set<String> keys;

  /** The time of the oldest data that the loader may read, or null if it reads the latest. */
  final Long sourceTime;

  private final Map<String, Long> versions = new LinkedHashMap<>();
  private final Set<String> tags = new LinkedHashSet<>();
  private int unfinishedReads;
  private boolean storable = true;
  private volatile boolean running = true;

  Fill(Router client, Set<String> keys, Long sourceTime) {
    this.client = client;
    this.keys = keys;
    this.sourceTime = sourceTime;
  }

  static long versionOf(GetResponse read) {
    return read != null && read.getFound() && !read.getStale() ? read.getVersion() : NO_VERSION;
  }

  boolean isRunning() {
    return running;
  }

  synchronized void beginRead() {
    unfinishedReads++;
  }

  synchronized void endRead(boolean succeeded) {
    unfinishedReads--;
    storable &= succeeded || !running;
  }

  synchronized void record(String key, long version) {
    if (!running || !storable) {
      return;
    }
    if (keys.contains(key)) {
      // A fill token guards its own key, but not the other keys of the same loader.
      storable = keys.size() == 1;
    } else {
      Long earlier = versions.putIfAbsent(key, version);
      storable =
          version != NO_VERSION
              && (earlier == null || earlier == version)
              && versions.size() <= MAX_DEPENDENCIES;
    }
  }

  synchronized void addTags(Collection<String> more) {
    if (!running) {
      throw new IllegalStateException("addTags was called after its loader had ended");
    }
    tags.addAll(more);
  }

  /** A read that the loader did not wait for counts as failed. */
  synchronized void finish() {
    running = false;
    storable &= unfinishedReads == 0;
  }

  synchronized boolean isStorable() {
    return storable;
  }

  synchronized SetRequest.Builder describe(SetRequest.Builder set, Collection<String> givenTags) {
    Set<String> all = new LinkedHashSet<>(givenTags);
    all.addAll(tags);
    versions.forEach(
        (key, version) ->
            set.addDependsOn(Dependency.newBuilder().setKey(key).setVersion(version)));
    return set.addAllTags(all);
  }
}
