package depcache;

import depcache.v1.GetResponse;
import depcache.v1.GetSlotsResponse;
import depcache.v1.GetStatsResponse;
import depcache.v1.GetTopResponse;
import depcache.v1.GetVersionsRequest;
import depcache.v1.GetVersionsResponse;
import depcache.v1.InspectRequest;
import depcache.v1.InspectResponse;
import depcache.v1.ListKeysRequest;
import depcache.v1.ListKeysResponse;
import depcache.v1.ListedKey;
import depcache.v1.Operation;
import depcache.v1.OperationResult;
import depcache.v1.QueryDimensionRequest;
import depcache.v1.QueryDimensionResponse;
import depcache.v1.SetResponse;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.OptionalLong;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.function.Function;
import java.util.stream.Stream;

/**
 * A client of a depcache server or cluster, whose calls block. {@link #async} has them as futures.
 *
 * <pre>{@code
 * try (CacheClient cache = CacheClient.builder().address("127.0.0.1:50051").build()) {
 *   var options = ComputeOptions.of(Codec.UTF8).tags("product:7");
 *   String price = cache.getOrCompute("price:7", options, () -> database.price(7));
 * }
 * }</pre>
 *
 * <p>Share one among all threads: their calls then share messages. A call that fails throws {@link
 * CacheException}, whose code is {@code CANCELLED} if the thread was interrupted or the client is
 * closed.
 */
public final class CacheClient implements AutoCloseable {
  private final Session session;
  private final AsyncCacheClient async;

  private CacheClient(Session session) {
    this.session = session;
    this.async = new AsyncCacheClient(session);
  }

  /** Returns a builder with the default options. */
  public static Builder builder() {
    return new Builder();
  }

  /** Returns the slot of a cluster that {@code key} belongs to, from 0 to 4,095. */
  public static int slotOf(String key) {
    return SlotTable.slotOf(key);
  }

  /** Returns the same client, with calls that give futures. */
  public AsyncCacheClient async() {
    return async;
  }

  /** Returns a cheap view of the same client, whose calls have another timeout. */
  public CacheClient withTimeout(Duration timeout) {
    return new CacheClient(session.withTimeout(Durations.positiveNanos("timeout", timeout)));
  }

  /**
   * Returns the cached value, or computes and stores it. Of the callers that miss together, in any
   * process, one runs its loader and the others wait. In an outage the loader runs at once.
   *
   * <p>The loader runs on this thread. What it reads through this client becomes a dependency of
   * the value; see {@link LoaderContext}. The value is not stored if its inputs changed meanwhile.
   *
   * @throws E if the loader does
   * @throws IllegalArgumentException if the codec would bring the value back as another type
   * @throws IllegalStateException if the key is computed inside its own loader
   */
  public <T, E extends Exception> T getOrCompute(
      String key, ComputeOptions<T> options, Loader<T, E> loader) throws E {
    return CallerThread.await(
        thread ->
            new SingleComputation<>(
                session, key, options, () -> CallerThread.load(loader), thread));
  }

  /**
   * As {@link #getOrCompute}, with one read, one call of the loader for the keys that missed, and
   * one write. It never waits for another caller. The map has the order of the keys, and lacks
   * those that the loader left out.
   *
   * @throws E if the loader does
   */
  public <T, E extends Exception> Map<String, T> getOrComputeMany(
      Collection<String> keys, ComputeOptions<T> options, BulkLoader<T, E> loader) throws E {
    Function<List<String>, CompletableFuture<Map<String, T>>> load =
        missing -> CallerThread.load(() -> loader.load(missing));
    return CallerThread.await(
        thread -> new BulkComputation<>(session, keys, options, load, thread));
  }

  /** Reads one key. On a miss, {@code getFound()} is false and the response has a fill token. */
  public GetResponse get(String key) {
    return Futures.await(() -> async.get(key));
  }

  /** Reads one key, which may be stale or come with a lease. */
  public GetResponse get(String key, ReadOptions options) {
    return Futures.await(() -> async.get(key, options));
  }

  /** Reads up to 10,000 keys, and answers in their order. */
  public List<GetResponse> batchGet(List<String> keys) {
    return Futures.await(() -> async.batchGet(keys));
  }

  /** Reads up to 10,000 keys, with options other than a lease. */
  public List<GetResponse> batchGet(List<String> keys, ReadOptions options) {
    return Futures.await(() -> async.batchGet(keys, options));
  }

  /** Stores a value, and kills what depended on the old one. */
  public SetResponse set(String key, byte[] value) {
    return Futures.await(() -> async.set(key, value));
  }

  /** Stores a value. A refusal is no error: see the response's outcome. */
  public SetResponse set(String key, byte[] value, SetOptions options) {
    return Futures.await(() -> async.set(key, value, options));
  }

  /** Removes a key and kills what depends on it. Returns whether it was live. */
  public boolean delete(String key) {
    return Futures.await(() -> async.delete(key));
  }

  /** Replaces a key's TTL, where zero means none. Returns whether the key was live. */
  public boolean touch(String key, Duration ttl) {
    return Futures.await(() -> async.touch(key, ttl));
  }

  /** Adds to a decimal value. Returns the sum, or nothing if the key is not live. */
  public OptionalLong increment(String key, long delta) {
    return Futures.await(() -> async.increment(key, delta));
  }

  /**
   * Gives up a lease, and returns whether it was held. With {@code failed}, those who wait for the
   * value are told to load it themselves.
   */
  public boolean releaseLease(String key, String fillToken, boolean failed) {
    return Futures.await(() -> async.releaseLease(key, fillToken, failed));
  }

  /** Makes a lease last this long from now. Returns whether it was held. */
  public boolean extendLease(String key, String fillToken, Duration lease) {
    return Futures.await(() -> async.extendLease(key, fillToken, lease));
  }

  /**
   * Makes a live key depend on other live keys, all or none. Each comes with the version that was
   * read, or zero for its current one.
   */
  public void addDependency(String key, Map<String, Long> versions) {
    Futures.await(() -> async.addDependency(key, versions));
  }

  /** Adds tags to a live key. */
  public void addTag(String key, Collection<String> tags) {
    Futures.await(() -> async.addTag(key, tags));
  }

  /**
   * Kills the items that have any of the tags, durably, and returns the tags' new versions. If an
   * outage makes it fail, the client keeps the tags and sends them once the server is back.
   */
  public List<Long> invalidateTag(String... tags) {
    return Futures.await(() -> async.invalidateTag(tags));
  }

  /** As {@link #invalidateTag(String...)}. */
  public List<Long> invalidateTag(Collection<String> tags) {
    return Futures.await(() -> async.invalidateTag(tags));
  }

  /**
   * As {@link #invalidateTag(String...)}, but readers who accept stale values may get them for
   * {@code grace}.
   */
  public List<Long> invalidateTag(Collection<String> tags, Duration grace) {
    return Futures.await(() -> async.invalidateTag(tags, grace));
  }

  /** As {@link #invalidateTag(String...)}, for the keys in the namespaces. */
  public List<Long> invalidateNamespace(String... namespaces) {
    return Futures.await(() -> async.invalidateNamespace(namespaces));
  }

  /** As {@link #invalidateNamespace(String...)}. */
  public List<Long> invalidateNamespace(Collection<String> namespaces) {
    return Futures.await(() -> async.invalidateNamespace(namespaces));
  }

  /** As {@link #invalidateTag(Collection, Duration)}, for the keys in the namespaces. */
  public List<Long> invalidateNamespace(Collection<String> namespaces, Duration grace) {
    return Futures.await(() -> async.invalidateNamespace(namespaces, grace));
  }

  /** As {@link #invalidateTag(String...)}, for everything. */
  public void flush() {
    Futures.await(() -> async.flush());
  }

  /** Reads the durable versions of tags and namespaces. */
  public GetVersionsResponse getVersions(GetVersionsRequest request) {
    return Futures.await(() -> async.getVersions(request));
  }

  /** Lists one page of the live keys {@code first.*} or {@code *.second}. */
  public QueryDimensionResponse queryDimension(QueryDimensionRequest request) {
    return Futures.await(() -> async.queryDimension(request));
  }

  /**
   * Runs operations in order, just as they are given. One that fails has an error as its result,
   * and does not stop the rest.
   */
  public List<OperationResult> batch(List<Operation> operations) {
    return Futures.await(() -> async.batch(operations));
  }

  /** Explains a key's state and direct edges, and why it is gone if it died recently. */
  public InspectResponse inspect(String key) {
    return Futures.await(() -> async.inspect(key));
  }

  /** As {@link #inspect(String)}, to a chosen depth. */
  public InspectResponse inspect(InspectRequest request) {
    return Futures.await(() -> async.inspect(request));
  }

  /** Lists one page of the live keys. It may be empty even when more follow. */
  public ListKeysResponse listKeys(ListKeysRequest request) {
    return Futures.await(() -> async.listKeys(request));
  }

  /** As {@link #keys(ListKeysRequest)}, for the keys that start with {@code prefix}. */
  public Stream<String> keys(String prefix) {
    return keys(ListKeysRequest.newBuilder().setPrefix(prefix).build()).map(ListedKey::getKey);
  }

  /**
   * Lists the live keys, in no order. It fetches the first page now and the others as the stream
   * needs them, each with a timeout of its own. The stream need not be closed.
   */
  public Stream<ListedKey> keys(ListKeysRequest request) {
    return Stream.iterate(
            listKeys(request),
            Objects::nonNull,
            page ->
                page.getNextPageToken().isEmpty()
                    ? null
                    : listKeys(request.toBuilder().setPageToken(page.getNextPageToken()).build()))
        .flatMap(page -> page.getKeysList().stream());
  }

  /**
   * Returns once the server is reporting the invalidations that bear on {@code prefix}, which are
   * all of them if it is empty. The caller must close the watch.
   */
  public Watch watch(String prefix) {
    Background.checkMayBlock();
    CompletableFuture<Watch> watch = async.watch(prefix);
    try {
      return Futures.await(() -> watch);
    } catch (CacheException e) {
      // After an interrupt, nobody else would close it.
      watch.cancel(false);
      watch.thenAccept(Watch::close);
      throw e;
    }
  }

  /**
   * Reads the hottest keys, the largest, and the tags most often invalidated: up to {@code limit}
   * of each, or 10 for zero. The first call starts the sampling, and so finds no rates.
   */
  public GetTopResponse getTop(int limit) {
    return Futures.await(() -> async.getTop(limit));
  }

  /** Reads the counters of the server in use. */
  public GetStatsResponse getStats() {
    return Futures.await(() -> async.getStats());
  }

  /** Reads which member of a cluster owns each slot. */
  public GetSlotsResponse getSlots() {
    return Futures.await(() -> async.getSlots());
  }

  /**
   * Closes the client and all its views, and ends their calls and watches. Invalidations that it
   * still keeps are lost, with a warning.
   */
  @Override
  public void close() {
    session.close();
  }

  /** The options of a client. */
  public static final class Builder {
    private List<Address> addresses = Address.parseList("127.0.0.1:50051");
    private long timeout = Durations.millis(2_000);
    private long lease = Durations.millis(3_000);
    private long maxWait = Durations.millis(10_000);
    private Tls tls;
    private String token;
    private Executor executor = Background.LOADERS;

    private Builder() {}

    /**
     * Sets the server as {@code host:port} or {@code unix:PATH}, or several members of one cluster
     * with commas between. The default is {@code 127.0.0.1:50051}.
     */
    public Builder address(String address) {
      addresses = Address.parseList(address);
      return this;
    }

    /** Sets the deadline of a call, including its retries. The default is 2 s. */
    public Builder timeout(Duration time) {
      timeout = Durations.positiveNanos("timeout", time);
      return this;
    }

    /** Sets the lease that getOrCompute takes, and extends while it loads. The default is 3 s. */
    public Builder lease(Duration time) {
      lease = Durations.positiveNanos("lease", time);
      return this;
    }

    /** Sets how long getOrCompute waits for another caller's loader. The default is 10 s. */
    public Builder maxWait(Duration time) {
      maxWait = Durations.nanos("maxWait", time);
      return this;
    }

    /** Turns TLS on. */
    public Builder tls(Tls options) {
      tls = Objects.requireNonNull(options);
      return this;
    }

    /** Sets the bearer token. */
    public Builder token(String secret) {
      if (!secret.matches("[!-~]+")) {
        throw new IllegalArgumentException("a token must be printable ASCII, without spaces");
      }
      token = secret;
      return this;
    }

    /**
     * Sets where the loaders and codecs of {@link AsyncCacheClient} run. The default is a shared
     * pool of daemon threads that grows as needed.
     */
    public Builder executor(Executor threads) {
      executor = Objects.requireNonNull(threads);
      return this;
    }

    /**
     * Returns the client, which connects on first use.
     *
     * @throws IllegalArgumentException if a TLS file cannot be used
     */
    public CacheClient build() {
      return new CacheClient(
          Session.open(
              new Settings(
                  addresses,
                  timeout,
                  lease,
                  maxWait,
                  tls == null ? null : tls.load(),
                  tls == null ? null : tls.serverName,
                  token,
                  executor)));
    }
  }
}
