package depcache;

import depcache.v1.BatchGetRequest;
import depcache.v1.GetRequest;
import java.time.Duration;
import java.util.List;

/** How to read. It is immutable: each method returns a changed copy. */
public final class ReadOptions {
  private static final ReadOptions DEFAULTS = new ReadOptions(GetRequest.newBuilder());

  private final GetRequest template;

  private ReadOptions(GetRequest.Builder template) {
    this.template = template.build();
  }

  /** Returns the options of a plain read. */
  public static ReadOptions defaults() {
    return DEFAULTS;
  }

  /** Accepts an item that a soft invalidation hit no longer ago than this. */
  public ReadOptions maxStaleness(Duration staleness) {
    return new ReadOptions(
        template.toBuilder().setMaxStaleness(Durations.proto("maxStaleness", staleness)));
  }

  /** On a miss, asks to be the one caller that fills the key, for this long. For one key only. */
  public ReadOptions lease(Duration lease) {
    return new ReadOptions(template.toBuilder().setLease(Durations.proto("lease", lease)));
  }

  /** Dates the fill token this much earlier, for data from a transaction or a replica. */
  public ReadOptions sourceAge(Duration age) {
    return new ReadOptions(template.toBuilder().setSourceAge(Durations.proto("sourceAge", age)));
  }

  GetRequest request(String key) {
    return template.toBuilder().setKey(key).build();
  }

  BatchGetRequest request(List<String> keys) {
    if (template.hasLease()) {
      throw new IllegalArgumentException("a read of many keys cannot ask for a lease");
    }
    keys.forEach(Text::checkName);
    BatchGetRequest.Builder request = BatchGetRequest.newBuilder().addAllKeys(keys);
    if (template.hasMaxStaleness()) {
      request.setMaxStaleness(template.getMaxStaleness());
    }
    if (template.hasSourceAge()) {
      request.setSourceAge(template.getSourceAge());
    }
    return request.build();
  }
}
