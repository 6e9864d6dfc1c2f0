package depcache;

import depcache.v1.BatchGetRequest;
import depcache.v1.BatchGetResponse;
import depcache.v1.BatchRequest;
import depcache.v1.BatchResponse;
import depcache.v1.GetResponse;
import depcache.v1.Operation;
import depcache.v1.OperationError;
import depcache.v1.OperationResult;
import depcache.v1.SetRequest;
import io.grpc.Status;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.function.ToIntFunction;

/** Calls on many keys. Their parts go to the keys' owners side by side. */
final class Batches {
  private static final int MAX_PART_BYTES = 8 << 20;

  private Batches() {}

  /** One that is too long goes whole, so that it is refused with or without a cluster. */
  static CompletableFuture<List<GetResponse>> get(Session session, BatchGetRequest request) {
    List<String> keys = request.getKeysList();
    return canSplit(session, keys)
        ? getAny(session, request)
        : session.call(Rpc.BATCH_GET, request, null).thenApply(BatchGetResponse::getResultsList);
  }

  /** For any number of keys. */
  static CompletableFuture<List<GetResponse>> getAny(Session session, BatchGetRequest request) {
    List<String> keys = request.getKeysList();
    BatchGetRequest options = request.toBuilder().clearKeys().build();
    return scatter(
        keys,
        split(session, keys, key -> key, String::length),
        part ->
            session
                .call(Rpc.BATCH_GET, options.toBuilder().addAllKeys(part).build(), part.get(0))
                .thenApply(BatchGetResponse::getResultsList));
  }

  /** Only reads are split: a change must keep its place among the others. */
  static CompletableFuture<List<OperationResult>> run(Session session, List<Operation> operations) {
    if (!canSplit(session, operations) || !operations.stream().allMatch(Operation::hasGet)) {
      return send(session, operations, null);
    }
    Function<Operation, String> key = operation -> operation.getGet().getKey();
    return scatter(
        operations,
        split(session, operations, key, Operation::getSerializedSize),
        part -> send(session, part, key.apply(part.get(0))));
  }

  /** For any number of Sets, in any order. A part that fails gives its error to each of its own. */
  static CompletableFuture<List<OperationResult>> setAll(Session session, List<SetRequest> sets) {
    return scatter(
        sets,
        split(session, sets, SetRequest::getKey, SetRequest::getSerializedSize),
        part ->
            send(
                    session,
                    part.stream().map(set -> Operation.newBuilder().setSet(set).build()).toList(),
                    part.get(0).getKey())
                .exceptionally(error -> Collections.nCopies(part.size(), resultOf(error))));
  }

  private static OperationResult resultOf(Throwable error) {
    Throwable cause = Futures.cause(error);
    Status.Code code = cause instanceof CacheException e ? e.code() : Status.Code.UNKNOWN;
    return OperationResult.newBuilder()
        .setError(OperationError.newBuilder().setCode(code.value()).setMessage(cause.toString()))
        .build();
  }

  private static CompletableFuture<List<OperationResult>> send(
      Session session, List<Operation> operations, String key) {
    BatchRequest request = BatchRequest.newBuilder().addAllOperations(operations).build();
    return session.call(Rpc.BATCH, request, key).thenApply(BatchResponse::getResultsList);
  }

  private static boolean canSplit(Session session, List<?> items) {
    return session.router().slots.isInUse() && items.size() <= Rpc.MAX_ITEMS;
  }

  /** Groups the indexes of the items into parts that have one owner and fit a request. */
  private static <T> List<List<Integer>> split(
      Session session, List<T> items, Function<T, String> key, ToIntFunction<T> size) {
    List<List<Integer>> parts = new ArrayList<>();
    for (List<Integer> owned : session.router().slots.byOwner(items, key)) {
      List<Integer> part = null;
      long bytes = 0;
      for (int index : owned) {
        int more = size.applyAsInt(items.get(index));
        if (part == null || part.size() == Rpc.MAX_ITEMS || bytes + more > MAX_PART_BYTES) {
          part = new ArrayList<>();
          parts.add(part);
          bytes = 0;
        }
        part.add(index);
        bytes += more;
      }
    }
    return parts;
  }

  /** Sends each part, and gives the results in the order of the items. */
  private static <T, R> CompletableFuture<List<R>> scatter(
      List<T> items,
      Collection<List<Integer>> parts,
      Function<List<T>, CompletableFuture<List<R>>> send) {
    List<R> results = new ArrayList<>(Collections.nCopies(items.size(), null));
    List<CompletableFuture<Void>> calls = new ArrayList<>();
    for (List<Integer> part : parts) {
      calls.add(
          send.apply(part.stream().map(items::get).toList())
              .thenAccept(
                  found -> {
                    if (found.size() != part.size()) {
                      throw CacheException.malformed("the results do not match the keys");
                    }
                    for (int i = 0; i < part.size(); i++) {
                      results.set(part.get(i), found.get(i));
                    }
                  }));
    }
    return Futures.all(calls).thenApply(ignored -> Collections.unmodifiableList(results));
  }
}
