package depcache;

import com.google.protobuf.Duration;
import depcache.v1.GetRequest;
import depcache.v1.GetResponse;
import depcache.v1.SetRequest;
import io.grpc.Status;
import java.util.Collection;
import java.util.Set;
import java.util.concurrent.CancellationException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;

/** One call of getOrCompute: cache-aside with a fill token, a lease and tracked reads. */
final class SingleComputation<T> extends Computation<T, T> {
  private static final long LONGEST_PAUSE = Durations.millis(200);

  private final String key;
  private final Loader<? extends CompletionStage<T>, ?> loader;
  private final long stopWaitingAt;

  /** Steps run in a loop of callbacks, not a chain of futures, which a long wait would pile up. */
  private final CompletableFuture<T> result = new CompletableFuture<>();

  private boolean acceptsStale;
  private boolean removedGarbage;
  private int pauses;

  /** From the grant until an answered Set, or a release, ends the lease. */
  private final AtomicReference<GetResponse> lease = new AtomicReference<>();

  SingleComputation(
      Session session,
      String key,
      ComputeOptions<T> options,
      Loader<? extends CompletionStage<T>, ?> loader,
      Executor executor) {
    super(session, options, executor);
    this.key = key;
    this.loader = loader;
    this.stopWaitingAt = Background.now() + session.settings().maxWait();
    this.acceptsStale = options.maxStaleness > 0;
  }

  @Override
  Collection<String> keys() {
    return Set.of(key);
  }

  @Override
  CompletableFuture<T> compute() {
    read();
    return result;
  }

  /** A loader's future may never end, and must not keep the lease for a caller that has left. */
  @Override
  void leave() {
    super.leave();
    if (!result.isDone()) {
      end(null, new CancellationException());
    }
  }

  private void read() {
    GetRequest.Builder request =
        GetRequest.newBuilder().setKey(key).setLease(session.leases().length());
    if (acceptsStale) {
      request.setMaxStaleness(Durations.proto(options.maxStaleness));
    }
    Duration age = sourceAge();
    if (age != null) {
      request.setSourceAge(age);
    }
    CompletableFuture<GetResponse> read =
        Reads.one(session, request.build())
            .handle(
                (response, error) -> {
                  if (error != null) {
                    excuseRead(error);
                  } else if (response.getLeaseGranted()) {
                    lease.set(response);
                  }
                  return response;
                });
    then(read, this::onRead);
  }

  /** {@code read} is null in an outage. */
  private void onRead(GetResponse read) {
    if (read == null || read.getLeaseGranted()) {
      fill(read);
      return;
    }
    T value = decode(key, read);
    if (value != null) {
      versions.put(key, Fill.versionOf(read));
      result.complete(value);
    } else if (read.getFound() && !read.getStale()) {
      removeGarbage(read);
    } else {
      acceptsStale &= !read.getStale();
      awaitTurn(read);
    }
  }

  private void removeGarbage(GetResponse read) {
    if (removedGarbage) {
      fill(null);
      return;
    }
    removedGarbage = true;
    then(
        session.call(Rpc.SET, removalOf(key, read), key).handle((response, error) -> error == null),
        removed -> {
          if (removed) {
            read();
          } else {
            fill(null);
          }
        });
  }

  private void awaitTurn(GetResponse read) {
    if (read.getFillFailed() || Background.now() >= stopWaitingAt) {
      fill(read);
    } else if (pauses > 0 || session.settings().token() == null) {
      pauseAndRead();
    } else {
      // A read-only token never gets a lease, and Get does not say why it granted none. Releasing
      // a lease that one does not hold changes nothing, and is denied only to such a token.
      then(
          Leases.release(session, key, read, false),
          error -> {
            if (Futures.hasCode(error, Status.Code.PERMISSION_DENIED)) {
              fill(null);
            } else {
              pauseAndRead();
            }
          });
    }
  }

  private void pauseAndRead() {
    long pause = Background.pause(pauses++, LONGEST_PAUSE);
    Background.after(Math.min(pause, stopWaitingAt - Background.now()), this::read);
  }

  /** {@code read} is null if nothing can be stored. */
  private void fill(GetResponse read) {
    if (lease.get() != null) {
      session.leases().holdDuring(result, session, key, read);
    }
    Fill fill = newFill(Set.of(key));
    then(
        load(fill, loader),
        value ->
            store(value, setRequest(key, value, read == null ? null : read.getFillToken(), fill)));
  }

  private void store(T value, SetRequest request) {
    if (request == null) {
      end(value, null);
      return;
    }
    then(
        session
            .call(Rpc.SET, request, key)
            .handle(
                (response, error) -> {
                  if (error == null) {
                    lease.set(null);
                    noteStored(key, response);
                  } else {
                    excuseStore(request, error);
                  }
                  return value;
                }),
        stored -> end(stored, null));
  }

  /** Runs {@code step} on the executor once {@code before} has ended. Any error ends the call. */
  private <V> void then(CompletableFuture<V> before, Consumer<V> step) {
    before
        .thenAcceptAsync(
            value -> {
              if (callerLeft) {
                throw new CancellationException();
              }
              step.accept(value);
            },
            executor)
        .exceptionally(
            error -> {
              end(null, error);
              return null;
            });
  }

  /** Lets the waiters go first. A caller that gave up says nothing against the loader. */
  private void end(T value, Throwable error) {
    GetResponse held = lease.getAndSet(null);
    if (held == null) {
      Futures.settle(result, value, error);
    } else {
      Leases.release(session, key, held, !callerLeft)
          .thenRun(() -> Futures.settle(result, value, error));
    }
  }
}
