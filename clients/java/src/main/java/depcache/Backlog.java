package depcache;

import com.google.protobuf.Message;
import depcache.v1.FlushRequest;
import depcache.v1.InvalidateNamespaceRequest;
import depcache.v1.InvalidateTagRequest;
import io.grpc.Status;
import java.lang.System.Logger.Level;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;

/** Invalidations that failed. They are sent, without their grace, ahead of all other calls. */
final class Backlog {
  enum Kind {
    TAG,
    NAMESPACE,
    FLUSH
  }

  private record Name(Kind kind, String text) {}

  private static final int MAX_NAMES = 10_000;
  private static final long LONGEST_PAUSE = Durations.millis(200);

  private final Router router;

  /** Each with the number of its latest failure. The monitor guards this and the fields below. */
  private final Map<Name, Long> kept = new HashMap<>();

  private long failureCount;
  private CompletableFuture<Void> sending;
  private boolean retrying;
  private volatile boolean empty = true;

  /**
   * The router's count of failures when a working server last got the names but did not confirm
   * them, as when its disk fails or hangs. They hold in its memory, so calls go on until a
   * connection fails.
   */
  private volatile long unconfirmedAt = -1;

  Backlog(Router router) {
    this.router = router;
  }

  void keep(Kind kind, List<String> names) {
    int lost = 0;
    synchronized (this) {
      failureCount++;
      for (String text : names) {
        // No item has such a name, and a few could make every attempt too large.
        if (text.length() > Rpc.MAX_NAME_BYTES) {
          continue;
        }
        Name name = new Name(kind, text);
        if (kept.size() < MAX_NAMES || kind == Kind.FLUSH || kept.containsKey(name)) {
          kept.put(name, failureCount);
        } else {
          lost++;
        }
      }
      empty = kept.isEmpty();
      unconfirmedAt = -1;
      if (!retrying) {
        retrying = true;
        retryLater(0);
      }
    }
    warnOfLoss(lost, MAX_NAMES + " are waiting for the server already");
  }

  boolean holdsCallsBack() {
    return !empty && unconfirmedAt != router.failures.get();
  }

  /** Dispatches the call once the names are sent, or fails it if they cannot be. */
  void sendAheadOf(Call<?, ?> call) {
    Future<?> timeout =
        Background.after(
            call.deadline - Background.now(),
            () -> call.completeExceptionally(CacheException.timedOut()));
    send()
        .whenComplete(
            (ignored, error) -> {
              timeout.cancel(false);
              if (!holdsCallsBack()) {
                router.dispatch(call);
              } else if (error != null) {
                call.completeExceptionally(Futures.cause(error));
              } else if (!call.isDone()) {
                sendAheadOf(call);
              }
            });
  }

  void close() {
    int lost;
    synchronized (this) {
      lost = kept.size();
      kept.clear();
      empty = true;
    }
    warnOfLoss(lost, "the client was closed");
  }

  private void retryLater(int round) {
    Background.after(
        Background.pause(round, LONGEST_PAUSE),
        () -> send().whenComplete((ignored, error) -> retryUnlessEmpty(round + 1)));
  }

  private synchronized void retryUnlessEmpty(int round) {
    retrying = !empty && !router.closed;
    if (retrying) {
      retryLater(round);
    }
  }

  /** Sends all the names, or joins the attempt that is under way. */
  private CompletableFuture<Void> send() {
    CacheException down = router.anyNode().down();
    if (down != null) {
      return CompletableFuture.failedFuture(down);
    }
    CompletableFuture<Void> attempt = new CompletableFuture<>();
    List<Name> names;
    long upTo;
    synchronized (this) {
      if (sending != null) {
        return sending;
      }
      sending = attempt;
      names = List.copyOf(kept.keySet());
      upTo = failureCount;
    }
    long failures = router.failures.get();
    List<CompletableFuture<Void>> parts = new ArrayList<>();
    for (Kind kind : Kind.values()) {
      parts.add(send(names.stream().filter(name -> name.kind() == kind).toList(), upTo));
    }
    Futures.all(parts)
        .whenComplete(
            (ignored, error) -> {
              boolean received =
                  (Futures.hasCode(error, Status.Code.UNAVAILABLE)
                          || Futures.hasCode(error, Status.Code.DEADLINE_EXCEEDED))
                      && router.anyNode().isReady();
              synchronized (this) {
                sending = null;
                if (received && upTo == failureCount) {
                  unconfirmedAt = failures;
                }
              }
              Futures.settle(attempt, null, error);
            });
    return attempt;
  }

  /** The names are of one kind. Those that fail again after {@code upTo} stay. */
  private CompletableFuture<Void> send(List<Name> names, long upTo) {
    if (names.isEmpty()) {
      return CompletableFuture.completedFuture(null);
    }
    return request(names.get(0).kind(), names.stream().map(Name::text).toList())
        .thenRun(() -> forget(names, upTo))
        .exceptionallyCompose(
            error -> {
              if (Futures.isOutage(error) || router.closed) {
                return CompletableFuture.failedFuture(error);
              }
              if (names.size() > 1 && Futures.hasCode(error, Status.Code.INVALID_ARGUMENT)) {
                // One bad name must not take the others with it.
                int half = names.size() / 2;
                return send(names.subList(0, half), upTo)
                    .thenCompose(ignored -> send(names.subList(half, names.size()), upTo));
              }
              warnOfLoss(names.size(), Futures.cause(error).getMessage());
              forget(names, upTo);
              return CompletableFuture.completedFuture(null);
            });
  }

  private CompletableFuture<?> request(Kind kind, List<String> names) {
    return switch (kind) {
      case TAG ->
          call(Rpc.INVALIDATE_TAG, InvalidateTagRequest.newBuilder().addAllTags(names).build());
      case NAMESPACE ->
          call(
              Rpc.INVALIDATE_NAMESPACE,
              InvalidateNamespaceRequest.newBuilder().addAllNamespaces(names).build());
      case FLUSH -> call(Rpc.FLUSH, FlushRequest.getDefaultInstance());
    };
  }

  private <Q extends Message> CompletableFuture<?> call(Rpc<Q, ?> rpc, Q request) {
    var call = new Call<>(rpc, request, null, Background.now() + router.settings.timeout(), false);
    router.dispatch(call);
    return call;
  }

  private synchronized void forget(List<Name> names, long upTo) {
    names.forEach(name -> kept.computeIfPresent(name, (same, last) -> last > upTo ? last : null));
    empty = kept.isEmpty();
  }

  private static void warnOfLoss(int count, String why) {
    if (count > 0) {
      Background.LOG.log(Level.WARNING, count + " invalidations are lost: " + why);
    }
  }
}
