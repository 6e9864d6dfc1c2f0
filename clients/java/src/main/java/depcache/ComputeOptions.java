package depcache;

import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Objects;
import java.util.function.Function;
import java.util.stream.Stream;

/**
 * How getOrCompute reads and stores a value. It is immutable: each method returns a changed copy.
 *
 * @param <T> the type of the value
 */
public final class ComputeOptions<T> {
  final Codec<T> codec;

  /** Gives the tags of a key. */
  final Function<String, Stream<String>> tags;

  // Nanoseconds. Only for sourceAge does zero differ from none, which is null.
  final long ttl;
  final long maxStaleness;
  final Long sourceAge;

  private ComputeOptions(
      Codec<T> codec,
      Function<String, Stream<String>> tags,
      long ttl,
      long maxStaleness,
      Long sourceAge) {
    this.codec = codec;
    this.tags = tags;
    this.ttl = ttl;
    this.maxStaleness = maxStaleness;
    this.sourceAge = sourceAge;
  }

  /** Returns the options that store with {@code codec}, without tags or expiry. */
  public static <T> ComputeOptions<T> of(Codec<T> codec) {
    return new ComputeOptions<>(
        Objects.requireNonNull(codec, "codec"), key -> Stream.empty(), 0, 0, null);
  }

  /** Adds tags. Invalidating any one kills the value. */
  public ComputeOptions<T> tags(String... more) {
    return tags(List.of(more));
  }

  /** As {@link #tags(String...)}. */
  public ComputeOptions<T> tags(Collection<String> more) {
    List<String> copy = List.copyOf(more);
    return tagsByKey(key -> copy);
  }

  /** Adds tags that differ from key to key, as the rows of getOrComputeMany do. */
  public ComputeOptions<T> tagsByKey(Function<String, ? extends Collection<String>> more) {
    Function<String, Stream<String>> all =
        key -> Stream.concat(tags.apply(key), more.apply(key).stream());
    return new ComputeOptions<>(codec, all, ttl, maxStaleness, sourceAge);
  }

  /** Makes the value expire after this long. Zero means never. */
  public ComputeOptions<T> ttl(Duration time) {
    return new ComputeOptions<>(codec, tags, Durations.nanos("ttl", time), maxStaleness, sourceAge);
  }

  /**
   * While another caller loads, accepts a value that a soft invalidation hit no longer ago than
   * this. getOrComputeMany takes no leases, and so ignores it.
   */
  public ComputeOptions<T> maxStaleness(Duration staleness) {
    long nanos = Durations.nanos("maxStaleness", staleness);
    return new ComputeOptions<>(codec, tags, ttl, nanos, sourceAge);
  }

  /**
   * Says how old the loader's data may be when the call begins: the age of its transaction, or the
   * most that its replica lags. Loaders inside it inherit this, unless their own is greater.
   */
  public ComputeOptions<T> sourceAge(Duration age) {
    return new ComputeOptions<>(codec, tags, ttl, maxStaleness, Durations.nanos("sourceAge", age));
  }
}
