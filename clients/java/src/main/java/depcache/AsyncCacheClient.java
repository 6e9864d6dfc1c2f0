package depcache;

import com.google.protobuf.Message;
import depcache.v1.AddDependencyRequest;
import depcache.v1.AddTagRequest;
import depcache.v1.BatchGetRequest;
import depcache.v1.DeleteRequest;
import depcache.v1.DeleteResponse;
import depcache.v1.ExtendLeaseRequest;
import depcache.v1.ExtendLeaseResponse;
import depcache.v1.FlushRequest;
import depcache.v1.GetRequest;
import depcache.v1.GetResponse;
import depcache.v1.GetSlotsRequest;
import depcache.v1.GetSlotsResponse;
import depcache.v1.GetStatsRequest;
import depcache.v1.GetStatsResponse;
import depcache.v1.GetTopRequest;
import depcache.v1.GetTopResponse;
import depcache.v1.GetVersionsRequest;
import depcache.v1.GetVersionsResponse;
import depcache.v1.IncrementRequest;
import depcache.v1.InspectRequest;
import depcache.v1.InspectResponse;
import depcache.v1.InvalidateNamespaceRequest;
import depcache.v1.InvalidateNamespaceResponse;
import depcache.v1.InvalidateTagRequest;
import depcache.v1.InvalidateTagResponse;
import depcache.v1.ListKeysRequest;
import depcache.v1.ListKeysResponse;
import depcache.v1.Operation;
import depcache.v1.OperationResult;
import depcache.v1.QueryDimensionRequest;
import depcache.v1.QueryDimensionResponse;
import depcache.v1.ReleaseLeaseRequest;
import depcache.v1.ReleaseLeaseResponse;
import depcache.v1.SetResponse;
import depcache.v1.TouchRequest;
import depcache.v1.TouchResponse;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.function.BiConsumer;
import java.util.function.Function;
import java.util.function.Supplier;

/**
 * The calls of a {@link CacheClient}, as futures. Get it from {@link CacheClient#async}.
 *
 * <p>A future usually completes on the thread that reads the socket, so <b>a callback must not
 * block</b>: give it an executor, as with {@code thenApplyAsync}. Calls that are under way together
 * may run in any order. Cancelling a future gives up its answer, but the call may still run.
 */
public final class AsyncCacheClient {
  private final Session session;

  AsyncCacheClient(Session session) {
    this.session = session;
  }

  /** See {@link CacheClient#withTimeout}. */
  public AsyncCacheClient withTimeout(Duration timeout) {
    return new AsyncCacheClient(session.withTimeout(Durations.positiveNanos("timeout", timeout)));
  }

  /**
   * See {@link CacheClient#getOrCompute}. The loader and the codec run on the client's {@linkplain
   * CacheClient.Builder#executor executor}.
   */
  public <T> CompletableFuture<T> getOrCompute(
      String key, ComputeOptions<T> options, Supplier<? extends CompletionStage<T>> loader) {
    return new SingleComputation<>(
            session, key, options, loader::get, session.settings().executor())
        .start();
  }

  /** See {@link CacheClient#getOrComputeMany}, and {@link #getOrCompute} for where it runs. */
  public <T> CompletableFuture<Map<String, T>> getOrComputeMany(
      Collection<String> keys,
      ComputeOptions<T> options,
      Function<List<String>, ? extends CompletionStage<Map<String, T>>> loader) {
    return new BulkComputation<>(session, keys, options, loader, session.settings().executor())
        .start();
  }

  /** See {@link CacheClient#get(String)}. */
  public CompletableFuture<GetResponse> get(String key) {
    return get(key, ReadOptions.defaults());
  }

  /** See {@link CacheClient#get(String, ReadOptions)}. */
  public CompletableFuture<GetResponse> get(String key, ReadOptions options) {
    GetRequest request = options.request(key);
    return track(
        () -> Reads.one(session, request), (fill, read) -> fill.record(key, Fill.versionOf(read)));
  }

  /** See {@link CacheClient#batchGet(List)}. */
  public CompletableFuture<List<GetResponse>> batchGet(List<String> keys) {
    return batchGet(keys, ReadOptions.defaults());
  }

  /** See {@link CacheClient#batchGet(List, ReadOptions)}. */
  public CompletableFuture<List<GetResponse>> batchGet(List<String> keys, ReadOptions options) {
    BatchGetRequest request = options.request(keys);
    return track(
        () -> Reads.many(session, request, Batches::get),
        (fill, reads) -> record(fill, request.getKeysList(), reads));
  }

  /** See {@link CacheClient#set(String, byte[])}. */
  public CompletableFuture<SetResponse> set(String key, byte[] value) {
    return set(key, value, SetOptions.defaults());
  }

  /** See {@link CacheClient#set(String, byte[], SetOptions)}. */
  public CompletableFuture<SetResponse> set(String key, byte[] value, SetOptions options) {
    return call(Rpc.SET, options.request(key, value), key, response -> response);
  }

  /** See {@link CacheClient#delete(String)}. */
  public CompletableFuture<Boolean> delete(String key) {
    DeleteRequest request = DeleteRequest.newBuilder().setKey(key).build();
    return give(session.insist(Rpc.DELETE, request, key), DeleteResponse::getFound);
  }

  /** See {@link CacheClient#touch(String, Duration)}. */
  public CompletableFuture<Boolean> touch(String key, Duration ttl) {
    TouchRequest request =
        TouchRequest.newBuilder().setKey(key).setTtl(Durations.proto("ttl", ttl)).build();
    return call(Rpc.TOUCH, request, key, TouchResponse::getFound);
  }

  /** See {@link CacheClient#increment(String, long)}. */
  public CompletableFuture<OptionalLong> increment(String key, long delta) {
    IncrementRequest request = IncrementRequest.newBuilder().setKey(key).setDelta(delta).build();
    return call(
        Rpc.INCREMENT,
        request,
        key,
        sum -> sum.getFound() ? OptionalLong.of(sum.getValue()) : OptionalLong.empty());
  }

  /** See {@link CacheClient#releaseLease(String, String, boolean)}. */
  public CompletableFuture<Boolean> releaseLease(String key, String fillToken, boolean failed) {
    ReleaseLeaseRequest request =
        ReleaseLeaseRequest.newBuilder()
            .setKey(key)
            .setFillToken(fillToken)
            .setFailed(failed)
            .build();
    return call(Rpc.RELEASE_LEASE, request, key, ReleaseLeaseResponse::getReleased);
  }

  /** See {@link CacheClient#extendLease(String, String, Duration)}. */
  public CompletableFuture<Boolean> extendLease(String key, String fillToken, Duration lease) {
    ExtendLeaseRequest request =
        ExtendLeaseRequest.newBuilder()
            .setKey(key)
            .setFillToken(fillToken)
            .setLease(Durations.proto("lease", lease))
            .build();
    return call(Rpc.EXTEND_LEASE, request, key, ExtendLeaseResponse::getExtended);
  }

  /** See {@link CacheClient#addDependency(String, Map)}. */
  public CompletableFuture<Void> addDependency(String key, Map<String, Long> versions) {
    AddDependencyRequest.Builder request = AddDependencyRequest.newBuilder().setKey(key);
    versions.forEach(
        (other, version) ->
            request.addDependsOnBuilder().setKey(Text.checkName(other)).setVersion(version));
    return call(Rpc.ADD_DEPENDENCY, request.build(), key, response -> null);
  }

  /** See {@link CacheClient#addTag(String, Collection)}. */
  public CompletableFuture<Void> addTag(String key, Collection<String> tags) {
    AddTagRequest request = AddTagRequest.newBuilder().setKey(key).addAllTags(tags).build();
    return call(Rpc.ADD_TAG, request, key, response -> null);
  }

  /** See {@link CacheClient#invalidateTag(String...)}. */
  public CompletableFuture<List<Long>> invalidateTag(String... tags) {
    return invalidateTag(List.of(tags), Duration.ZERO);
  }

  /** See {@link CacheClient#invalidateTag(Collection)}. */
  public CompletableFuture<List<Long>> invalidateTag(Collection<String> tags) {
    return invalidateTag(tags, Duration.ZERO);
  }

  /** See {@link CacheClient#invalidateTag(Collection, Duration)}. */
  public CompletableFuture<List<Long>> invalidateTag(Collection<String> tags, Duration grace) {
    InvalidateTagRequest request =
        InvalidateTagRequest.newBuilder()
            .addAllTags(tags)
            .setGrace(Durations.proto("grace", grace))
            .build();
    return give(
        session.invalidate(Rpc.INVALIDATE_TAG, request, Backlog.Kind.TAG, request.getTagsList()),
        InvalidateTagResponse::getVersionsList);
  }

  /** See {@link CacheClient#invalidateNamespace(String...)}. */
  public CompletableFuture<List<Long>> invalidateNamespace(String... namespaces) {
    return invalidateNamespace(List.of(namespaces), Duration.ZERO);
  }

  /** See {@link CacheClient#invalidateNamespace(Collection)}. */
  public CompletableFuture<List<Long>> invalidateNamespace(Collection<String> namespaces) {
    return invalidateNamespace(namespaces, Duration.ZERO);
  }

  /** See {@link CacheClient#invalidateNamespace(Collection, Duration)}. */
  public CompletableFuture<List<Long>> invalidateNamespace(
      Collection<String> namespaces, Duration grace) {
    InvalidateNamespaceRequest request =
        InvalidateNamespaceRequest.newBuilder()
            .addAllNamespaces(namespaces)
            .setGrace(Durations.proto("grace", grace))
            .build();
    return give(
        session.invalidate(
            Rpc.INVALIDATE_NAMESPACE, request, Backlog.Kind.NAMESPACE, request.getNamespacesList()),
        InvalidateNamespaceResponse::getVersionsList);
  }

  /** See {@link CacheClient#flush()}. */
  public CompletableFuture<Void> flush() {
    FlushRequest request = FlushRequest.getDefaultInstance();
    return give(
        session.invalidate(Rpc.FLUSH, request, Backlog.Kind.FLUSH, List.of("")), response -> null);
  }

  /** See {@link CacheClient#getVersions(GetVersionsRequest)}. */
  public CompletableFuture<GetVersionsResponse> getVersions(GetVersionsRequest request) {
    return call(Rpc.GET_VERSIONS, request, null, response -> response);
  }

  /** See {@link CacheClient#queryDimension(QueryDimensionRequest)}. */
  public CompletableFuture<QueryDimensionResponse> queryDimension(QueryDimensionRequest request) {
    return call(Rpc.QUERY_DIMENSION, request, null, response -> response);
  }

  /** See {@link CacheClient#batch(List)}. */
  public CompletableFuture<List<OperationResult>> batch(List<Operation> operations) {
    List<Operation> copy = List.copyOf(operations);
    Supplier<CompletableFuture<List<OperationResult>>> run = () -> Batches.run(session, copy);
    return copy.stream().anyMatch(operation -> operation.hasGet() || operation.hasBatchGet())
        ? track(run, (fill, results) -> recordBatch(fill, copy, results))
        : give(run.get(), results -> results);
  }

  /** See {@link CacheClient#inspect(String)}. */
  public CompletableFuture<InspectResponse> inspect(String key) {
    return inspect(InspectRequest.newBuilder().setKey(key).build());
  }

  /** See {@link CacheClient#inspect(InspectRequest)}. */
  public CompletableFuture<InspectResponse> inspect(InspectRequest request) {
    return call(Rpc.INSPECT, request, request.getKey(), response -> response);
  }

  /** See {@link CacheClient#listKeys(ListKeysRequest)}. */
  public CompletableFuture<ListKeysResponse> listKeys(ListKeysRequest request) {
    Text.checkName(request.getPrefix());
    Text.checkName(request.getTag());
    return call(Rpc.LIST_KEYS, request, null, response -> response);
  }

  /** See {@link CacheClient#watch(String)}. Reading the watch blocks, so do it on an executor. */
  public CompletableFuture<Watch> watch(String prefix) {
    return Watcher.begin(session, prefix);
  }

  /** See {@link CacheClient#getTop(int)}. */
  public CompletableFuture<GetTopResponse> getTop(int limit) {
    GetTopRequest request = GetTopRequest.newBuilder().setLimit(limit).build();
    return call(Rpc.GET_TOP, request, null, response -> response);
  }

  /** See {@link CacheClient#getStats()}. */
  public CompletableFuture<GetStatsResponse> getStats() {
    return call(Rpc.GET_STATS, GetStatsRequest.getDefaultInstance(), null, response -> response);
  }

  /** See {@link CacheClient#getSlots()}. */
  public CompletableFuture<GetSlotsResponse> getSlots() {
    return call(Rpc.GET_SLOTS, GetSlotsRequest.getDefaultInstance(), null, response -> response);
  }

  private <Q extends Message, R, T> CompletableFuture<T> call(
      Rpc<Q, R> rpc, Q request, String key, Function<R, T> result) {
    return give(session.call(rpc, request, key), result);
  }

  private static <R, T> CompletableFuture<T> give(
      CompletableFuture<R> call, Function<R, T> result) {
    return LoaderContext.current().carry(call.thenApply(result));
  }

  private <T> CompletableFuture<T> track(
      Supplier<CompletableFuture<T>> read, BiConsumer<Fill, T> record) {
    return LoaderContext.current().track(session.router(), read, record);
  }

  /** {@code reads} is empty if the read failed. */
  private static void record(Fill fill, List<String> keys, List<GetResponse> reads) {
    for (int i = 0; i < keys.size(); i++) {
      fill.record(keys.get(i), reads.isEmpty() ? Fill.NO_VERSION : Fill.versionOf(reads.get(i)));
    }
  }

  private static void recordBatch(
      Fill fill, List<Operation> operations, List<OperationResult> results) {
    for (int i = 0; i < operations.size(); i++) {
      Operation operation = operations.get(i);
      OperationResult result = results.get(i);
      if (operation.hasGet()) {
        fill.record(operation.getGet().getKey(), Fill.versionOf(result.getGet()));
      }
      record(fill, operation.getBatchGet().getKeysList(), result.getBatchGet().getResultsList());
    }
  }
}
