package depcache;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.CompletableFuture.completedFuture;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import depcache.v1.GetResponse;
import depcache.v1.ListKeysRequest;
import depcache.v1.ListedKey;
import depcache.v1.Relative;
import io.grpc.Context;
import io.grpc.Status;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.Executor;
import java.util.concurrent.ForkJoinPool;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** Threads, futures, streams and interrupts, which the shared suite cannot see. */
@Timeout(60)
class ThreadsTest {
  private static final ComputeOptions<String> TEXT = ComputeOptions.of(Codec.UTF8);
  private static final byte[] VALUE = "v".getBytes(UTF_8);

  private final CacheClient cache = builder().build();
  private final AsyncCacheClient async = cache.async();
  private final String key = UUID.randomUUID().toString();
  private final String first = key + "-first";
  private final String second = key + "-second";

  /** With times so long that a test hangs if it waits for one. */
  private static CacheClient.Builder builder() {
    Duration hour = Duration.ofHours(1);
    return CacheClient.builder()
        .address(System.getenv("DEPCACHE_SERVER"))
        .timeout(hour)
        .lease(hour)
        .maxWait(hour);
  }

  @AfterEach
  void close() {
    cache.close();
  }

  private List<String> dependencies() {
    assertTrue(cache.get(key).getFound());
    return cache.inspect(key).getDependencies().getListedList().stream()
        .map(Relative::getKey)
        .sorted()
        .toList();
  }

  @Test
  void aStreamOfKeysGoesOverAllThePages() {
    List<String> keys = IntStream.range(100, 400).mapToObj(i -> key + i).toList();
    Futures.all(keys.stream().map(each -> async.set(each, VALUE)).toList()).join();
    var request = ListKeysRequest.newBuilder().setPrefix(key).setPageSize(2).build();
    assertFalse(cache.listKeys(request).getNextPageToken().isEmpty());
    assertEquals(keys, cache.keys(request).map(ListedKey::getKey).sorted().toList());
    assertEquals(keys, cache.keys(key).sorted().toList());
  }

  @Test
  void aLoaderRunsOnTheCallersThread() {
    assertEquals(
        Thread.currentThread().getName(),
        cache.getOrCompute(key, TEXT, () -> Thread.currentThread().getName()));
  }

  @Test
  void aCheckedExceptionReachesTheCallerAsItIs() {
    IOException error = new IOException();
    assertSame(
        error,
        assertThrows(
            IOException.class,
            () ->
                cache.getOrCompute(
                    key,
                    TEXT,
                    () -> {
                      throw error;
                    })));
    assertSame(
        error,
        assertThrows(
            IOException.class,
            () ->
                cache.getOrComputeMany(
                    List.of(key),
                    TEXT,
                    keys -> {
                      throw error;
                    })));
  }

  @Test
  void theExceptionOfALoadersJoinIsNotUnwrapped() {
    CompletableFuture<String> query = CompletableFuture.failedFuture(new IOException());
    assertThrows(CompletionException.class, () -> cache.getOrCompute(key, TEXT, query::join));
  }

  @Test
  void aCodecThatChangesATypeFailsOnTheFirstCall() {
    Codec<Object> codec = Codec.of(value -> VALUE, bytes -> "1");
    assertThrows(
        IllegalArgumentException.class,
        () -> cache.getOrCompute(key, ComputeOptions.of(codec), () -> 1));
    assertFalse(cache.get(key).getFound());
    assertEquals(1, cache.getOrCompute(key, ComputeOptions.of(codec.unchecked()), () -> 1));
  }

  @Test
  void aTaskThatOutlivesAnInnerLoaderInheritsTheOuterOnesSource() {
    CompletableFuture<LoaderContext> inner = new CompletableFuture<>();
    cache.getOrCompute(
        key,
        TEXT.sourceAge(Duration.ofHours(2)),
        () -> {
          cache.getOrCompute(first, TEXT, () -> "" + inner.complete(LoaderContext.current()));
          return inner.join().call(() -> cache.getOrCompute(second, TEXT, () -> "v"));
        });
    assertFalse(cache.get(second).getFound());
  }

  @Test
  void aSmallerSourceAgeDoesNotReplaceTheOuterLoaders() {
    ComputeOptions<String> young = TEXT.sourceAge(Duration.ZERO);
    // An age that reaches back before the server's start would refuse the fill by itself.
    while (!cache.get(first).getFound()) {
      cache.getOrCompute(first, young, () -> "v");
    }
    cache.getOrCompute(
        key,
        TEXT.sourceAge(Duration.ofHours(2)),
        () -> cache.getOrCompute(second, young, () -> "v"));
    assertFalse(cache.get(second).getFound());
  }

  @Test
  void nullIsReturnedButNotStored() {
    assertNull(cache.getOrCompute(key, TEXT, () -> null));
    assertFalse(cache.get(key).getFound());
    assertFalse(cache.inspect(key).getLeased());
  }

  @Test
  void aCarriedContextTracksAnotherThread() {
    cache.set(first, VALUE);
    cache.getOrCompute(
        key,
        TEXT,
        () -> {
          Executor tracked = LoaderContext.current().executor(ForkJoinPool.commonPool());
          CompletableFuture.runAsync(() -> cache.get(first), tracked).join();
          return "v";
        });
    assertEquals(List.of(first), dependencies());
    assertThrows(IllegalStateException.class, () -> LoaderContext.addTags("t"));
  }

  @Test
  void aTaskThatOutlivesAnInnerLoaderReadsForTheOuterOne() {
    cache.set(first, VALUE);
    CompletableFuture<LoaderContext> inner = new CompletableFuture<>();
    cache.getOrCompute(
        key,
        TEXT,
        () -> {
          cache.getOrCompute(second, TEXT, () -> "" + inner.complete(LoaderContext.current()));
          return inner.join().call(() -> cache.get(first)).getValue().toStringUtf8();
        });
    assertEquals(List.of(first, second), dependencies());
  }

  @Test
  void theCallbacksOfALoadersFuturesAreTracked() {
    String third = key + "-third";
    cache.set(first, VALUE);
    cache.set(third, VALUE);
    async
        .getOrCompute(
            key,
            TEXT,
            () ->
                async
                    .get(first)
                    .thenCompose(
                        read -> async.getOrCompute(second, TEXT, () -> completedFuture("v")))
                    .thenCompose(value -> async.get(third))
                    .thenApply(read -> "v"))
        .join();
    assertEquals(List.of(first, second, third), dependencies());
  }

  @Test
  void theCallbacksOfALoadersKeyRingAreTracked() {
    cache.set(first, VALUE);
    KeySpec spec = KeySpec.named("page", Group.of(second));
    async
        .getOrCompute(
            key,
            TEXT,
            () ->
                new KeyRing(cache)
                    .buildAsync(spec)
                    .thenCompose(built -> async.get(first))
                    .thenApply(read -> "v"))
        .join();
    assertEquals(List.of(first), dependencies());
  }

  @Test
  void nothingIsStoredIfTheLoaderDidNotWaitForARead() {
    cache.getOrCompute(
        key,
        TEXT,
        () -> {
          async.getOrCompute(first, TEXT, CompletableFuture::new);
          return "fallback";
        });
    assertFalse(cache.get(key).getFound());
  }

  @Test
  void manyValuesCanBeLoadedAsAFuture() {
    cache.set(first, VALUE);
    Map<String, String> values =
        async
            .getOrComputeMany(
                List.of(second, first), TEXT, keys -> completedFuture(Map.of(second, "w")))
            .join();
    assertEquals(List.of("w", "v"), List.copyOf(values.values()));
    assertTrue(cache.get(second).getFound());
  }

  @Test
  void eachOfManyValuesCanHaveItsOwnTags() {
    var options = TEXT.tags("all").tagsByKey(each -> List.of("row:" + each));
    cache.getOrComputeMany(
        List.of(first, second), options, keys -> Map.of(first, "v", second, "w"));
    assertEquals(List.of("all", "row:" + second), cache.inspect(second).getTagsList());
  }

  @Test
  void anInterruptEndsAWaitAndStaysSet() {
    cache.get(key, ReadOptions.defaults().lease(Duration.ofHours(1)));
    Thread.currentThread().interrupt();
    CacheException error =
        assertThrows(CacheException.class, () -> cache.getOrCompute(key, TEXT, () -> "v"));
    assertTrue(Thread.interrupted());
    assertEquals(Status.Code.CANCELLED, error.code());
    assertFalse(cache.get(key).getFound());
  }

  @Test
  void aCallThatIsCancelledBeforeItsLoaderPassesTheLeaseOn() throws Exception {
    LinkedBlockingQueue<Runnable> steps = new LinkedBlockingQueue<>();
    try (CacheClient held = builder().executor(steps::add).build()) {
      var call = held.async().getOrCompute(key, TEXT, () -> completedFuture("cancelled"));
      Runnable step = steps.take();
      call.cancel(false);
      step.run();
      assertEquals("v", cache.getOrCompute(key, TEXT, () -> "v"));
    }
  }

  @Test
  void cancellingALoadThatNeverEndsPassesTheLeaseOn() {
    CompletableFuture<Void> started = new CompletableFuture<>();
    var call =
        async.getOrCompute(
            key,
            TEXT,
            () -> {
              started.complete(null);
              return new CompletableFuture<>();
            });
    started.join();
    call.cancel(false);
    assertEquals("v", cache.getOrCompute(key, TEXT, () -> "v"));
  }

  @Test
  void aBlockingCallOnTheClientsOwnThreadIsRefused() {
    CompletableFuture<Void> tick = new CompletableFuture<>();
    CompletableFuture<GetResponse> read = tick.thenApply(ignored -> cache.get(key));
    Background.after(0, () -> tick.complete(null));
    while (!read.isDone()) {
      Thread.yield(); // In join, this thread might run the callback itself.
    }
    assertInstanceOf(
        IllegalStateException.class,
        assertThrows(CompletionException.class, read::join).getCause());
  }

  @Test
  void theEndOfAGrpcRequestDoesNotEndTheConnection() throws Exception {
    Context.CancellableContext request = Context.current().withCancellation();
    request.close();
    request.call(() -> cache.set(key, VALUE));
    assertTrue(cache.get(key).getFound());
  }

  @Test
  void valuesThatOverfillOneResponseAllArrive() {
    cache.set(key, new byte[15 << 20]);
    try (CacheClient fresh = builder().build()) {
      var reads = IntStream.range(0, 6).mapToObj(i -> fresh.async().get(key)).toList();
      reads.forEach(read -> assertEquals(15 << 20, read.join().getValue().size()));
    }
  }

  @Test
  void concurrentChangesEachRunOnce() {
    cache.set(key, "0".getBytes(UTF_8));
    var sums =
        IntStream.range(0, 12_000).parallel().mapToObj(i -> async.increment(key, 1)).toList();
    assertEquals(12_000, sums.stream().map(CompletableFuture::join).distinct().count());
    assertEquals("12000", cache.get(key).getValue().toStringUtf8());
  }

  @Test
  void closingEndsWaitersAndLaterCalls() {
    cache.get(key, ReadOptions.defaults().lease(Duration.ofHours(1)));
    var waiter = async.getOrCompute(key, TEXT, () -> completedFuture("v"));
    cache.close();
    assertTrue(
        Futures.hasCode(
            assertThrows(CompletionException.class, waiter::join), Status.Code.CANCELLED));
    assertEquals(
        Status.Code.CANCELLED, assertThrows(CacheException.class, () -> cache.get(key)).code());
  }
}
