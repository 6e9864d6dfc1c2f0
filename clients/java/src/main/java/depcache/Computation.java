package depcache;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.ByteString;
import com.google.protobuf.Duration;
import depcache.v1.GetResponse;
import depcache.v1.SetOutcome;
import depcache.v1.SetRequest;
import depcache.v1.SetResponse;
import io.grpc.Status;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.System.Logger.Level;
import java.util.Collection;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;

/**
 * What getOrCompute and getOrComputeMany share. An instance is one call.
 *
 * <p>Its steps run one after another. Those that call the user's loader or codec run on {@link
 * #executor}, which for a blocking call is the caller's thread.
 *
 * @param <T> the type of a value
 * @param <R> the type of the result
 */
abstract class Computation<T, R> {

  final Session session;
  final ComputeOptions<T> options;
  final Executor executor;
  private final LoaderContext context = LoaderContext.current();
  private final Long sourceTime;

  /** Of the values that are the cache's own, and fresh. */
  final Map<String, Long> versions = new ConcurrentHashMap<>();

  /** Once it is set, no loader should start. */
  volatile boolean callerLeft;

  Computation(Session session, ComputeOptions<T> options, Executor executor) {
    this.session = session;
    this.options = options;
    this.executor = executor;
    Long own = options.sourceAge == null ? null : Background.now() - options.sourceAge;
    Long inherited = context.sourceTime();
    this.sourceTime = own == null || (inherited != null && inherited < own) ? inherited : own;
  }

  abstract Collection<String> keys();

  abstract CompletableFuture<R> compute();

  /** Ending the future from outside abandons the call. */
  final CompletableFuture<R> start() {
    for (String key : keys()) {
      context.checkNotComputing(session.router(), Text.checkName(key));
    }
    CompletableFuture<R> result =
        context
            .track(session.router(), this::compute, (reader, ignored) -> recordIn(reader))
            .copy();
    result.whenComplete((value, error) -> leave());
    return result;
  }

  /** The caller has its result, or no longer wants it. */
  void leave() {
    callerLeft = true;
  }

  private void recordIn(Fill reader) {
    keys().forEach(key -> reader.record(key, versions.getOrDefault(key, Fill.NO_VERSION)));
  }

  /** It grows while the caller waits, as the age of a transaction does. Null if there is none. */
  final Duration sourceAge() {
    return sourceTime == null ? null : Durations.proto(Background.now() - sourceTime);
  }

  final Fill newFill(Set<String> keys) {
    return new Fill(session.router(), keys, sourceTime);
  }

  /** Runs the loader here. The stages that follow run on the executor. */
  final <V> CompletableFuture<V> load(Fill fill, Loader<? extends CompletionStage<V>, ?> loader) {
    CompletableFuture<V> loaded = new CompletableFuture<>();
    try {
      context
          .enter(fill)
          .call(loader)
          .whenComplete((value, error) -> Futures.settle(loaded, value, error));
    } catch (Throwable error) {
      loaded.completeExceptionally(error);
    }
    return loaded.whenComplete((value, error) -> fill.finish());
  }

  /** Null for a miss, and for bytes that do not decode. */
  final T decode(String key, GetResponse read) {
    if (!read.getFound()) {
      return null;
    }
    try {
      return options.codec.decode(read.getValue().toByteArray());
    } catch (IOException | RuntimeException e) {
      Background.LOG.log(
          Level.WARNING, Text.quote(key) + " does not decode, so it counts as a miss", e);
      return null;
    }
  }

  /** Null if it cannot be stored. It is encoded even so: a bad value always fails the same way. */
  final SetRequest setRequest(String key, T value, String token, Fill fill) {
    if (value == null) {
      return null;
    }
    byte[] bytes;
    try {
      bytes = options.codec.encode(value);
      if (options.codec.checksTypes()) {
        TypeCheck.compare(key, value, options.codec.decode(bytes));
      }
    } catch (IOException e) {
      throw new UncheckedIOException("the codec fails on the value of " + Text.quote(key), e);
    }
    if (token == null || !fill.isStorable()) {
      return null;
    }
    SetRequest.Builder set =
        SetRequest.newBuilder()
            .setKey(key)
            .setValue(ByteString.copyFrom(bytes))
            .setTtl(Durations.proto(options.ttl))
            .setFillToken(token);
    return fill.describe(set, options.tags.apply(key).toList()).build();
  }

  final void noteStored(String key, SetResponse response) {
    if (response.getOutcome() == SetOutcome.SET_OUTCOME_STORED) {
      versions.put(key, response.getVersion());
    }
  }

  /**
   * Makes way for a fill, since a hit has no token. A Delete could remove the good value that
   * another caller has just stored; this rewrites only the version that was read, to expire at
   * once.
   */
  static SetRequest removalOf(String key, GetResponse read) {
    return SetRequest.newBuilder()
        .setKey(key)
        .setValue(read.getValue())
        .setIfVersion(read.getVersion())
        .setTtl(Durations.proto(1))
        .build();
  }

  /** Throws the error unless it is an outage. */
  static void excuseRead(Throwable error) {
    if (!Futures.isOutage(error)) {
      throw Futures.<RuntimeException>rethrow(error);
    }
    Background.LOG.log(Level.DEBUG, "computing without the cache", error);
  }

  /** Throws the error only for a malformed tag: the caller has its value by now. */
  static void excuseStore(SetRequest request, Throwable error) {
    if (Futures.hasCode(error, Status.Code.INVALID_ARGUMENT)
        && request.getTagsList().stream()
            .anyMatch(tag -> tag.isEmpty() || tag.getBytes(UTF_8).length > Rpc.MAX_NAME_BYTES)) {
      throw Futures.<RuntimeException>rethrow(error);
    }
    boolean expected =
        Futures.hasCode(error, Status.Code.UNAVAILABLE)
            || Futures.hasCode(error, Status.Code.DEADLINE_EXCEEDED)
            || Futures.hasCode(error, Status.Code.PERMISSION_DENIED);
    Background.LOG.log(
        expected ? Level.DEBUG : Level.WARNING,
        () ->
            Text.quote(request.getKey()) + " was not stored: " + Futures.cause(error).getMessage());
  }
}
