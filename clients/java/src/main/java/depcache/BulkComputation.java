package depcache;

import static java.util.concurrent.CompletableFuture.completedFuture;

import com.google.protobuf.Duration;
import depcache.v1.BatchGetRequest;
import depcache.v1.GetResponse;
import depcache.v1.OperationResult;
import depcache.v1.SetRequest;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Executor;
import java.util.function.Function;

/** One call of getOrComputeMany: one read, one load and one write, without leases. */
final class BulkComputation<T> extends Computation<T, Map<String, T>> {
  private final List<String> keys;
  private final Function<List<String>, ? extends CompletionStage<Map<String, T>>> loader;
  private final Map<String, T> values = new HashMap<>();

  /** Of the keys that missed. */
  private final Map<String, String> tokens = new HashMap<>();

  BulkComputation(
      Session session,
      Collection<String> keys,
      ComputeOptions<T> options,
      Function<List<String>, ? extends CompletionStage<Map<String, T>>> loader,
      Executor executor) {
    super(session, options, executor);
    this.keys = keys.stream().distinct().toList();
    this.loader = loader;
  }

  @Override
  Collection<String> keys() {
    return keys;
  }

  @Override
  CompletableFuture<Map<String, T>> compute() {
    return read(keys)
        .thenCompose(this::removeGarbage)
        .exceptionally(
            error -> {
              excuseRead(error);
              return null;
            })
        .thenComposeAsync(ignored -> fill(), executor)
        .thenApplyAsync(ignored -> valuesInOrder(), executor);
  }

  /** Gives what would remove the values that do not decode. */
  private CompletableFuture<List<SetRequest>> read(List<String> wanted) {
    BatchGetRequest.Builder request = BatchGetRequest.newBuilder().addAllKeys(wanted);
    Duration age = sourceAge();
    if (age != null) {
      request.setSourceAge(age);
    }
    return Reads.many(session, request.build(), Batches::getAny)
        .thenApplyAsync(reads -> takeReads(wanted, reads), executor);
  }

  private List<SetRequest> takeReads(List<String> wanted, List<GetResponse> reads) {
    List<SetRequest> removals = new ArrayList<>();
    for (int i = 0; i < wanted.size(); i++) {
      String key = wanted.get(i);
      GetResponse read = reads.get(i);
      T value = decode(key, read);
      if (value != null) {
        values.put(key, value);
        versions.put(key, read.getVersion());
      } else if (read.getFound()) {
        removals.add(removalOf(key, read));
      } else {
        tokens.put(key, read.getFillToken());
      }
    }
    return removals;
  }

  private CompletableFuture<List<SetRequest>> removeGarbage(List<SetRequest> removals) {
    if (removals.isEmpty()) {
      return completedFuture(removals);
    }
    return Batches.setAll(session, removals)
        .thenCompose(ignored -> read(removals.stream().map(SetRequest::getKey).toList()));
  }

  private CompletableFuture<Void> fill() {
    List<String> missing = keys.stream().filter(key -> !values.containsKey(key)).toList();
    if (missing.isEmpty() || callerLeft) {
      return completedFuture(null);
    }
    Fill fill = newFill(Set.copyOf(missing));
    return load(fill, () -> loader.apply(missing))
        .thenComposeAsync(loaded -> store(missing, loaded, fill), executor);
  }

  private CompletableFuture<Void> store(List<String> missing, Map<String, T> loaded, Fill fill) {
    Objects.requireNonNull(loaded, "the loader returned null, not a map");
    List<SetRequest> sets = new ArrayList<>();
    for (String key : missing) {
      T value = loaded.get(key);
      values.put(key, value);
      SetRequest set = setRequest(key, value, tokens.get(key), fill);
      if (set != null) {
        sets.add(set);
      }
    }
    return Batches.setAll(session, sets)
        .thenAccept(
            results -> {
              for (int i = 0; i < sets.size(); i++) {
                OperationResult result = results.get(i);
                if (result.hasError()) {
                  excuseStore(sets.get(i), CacheException.of(result.getError()));
                } else {
                  noteStored(sets.get(i).getKey(), result.getSet());
                }
              }
            });
  }

  private Map<String, T> valuesInOrder() {
    Map<String, T> ordered = new LinkedHashMap<>();
    keys.forEach(key -> ordered.put(key, values.get(key)));
    ordered.values().removeIf(Objects::isNull);
    return ordered;
  }
}
