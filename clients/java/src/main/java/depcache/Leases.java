package depcache;

import depcache.v1.ExtendLeaseRequest;
import depcache.v1.GetResponse;
import depcache.v1.ReleaseLeaseRequest;
import io.grpc.Status;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;

/** The leases of getOrCompute: how long they are, and their upkeep while a loader runs. */
final class Leases {
  private static final long SHORTEST_INTERVAL = Durations.millis(20);
  private static final long UNEXTENDED_LENGTH = Durations.millis(10_000);

  private volatile long length;

  Leases(Settings settings) {
    length = settings.lease();
  }

  com.google.protobuf.Duration length() {
    return Durations.proto(length);
  }

  /** Extends the lease that {@code read} granted until {@code work} ends. */
  void holdDuring(CompletableFuture<?> work, Session session, String key, GetResponse read) {
    ExtendLeaseRequest request =
        ExtendLeaseRequest.newBuilder()
            .setKey(key)
            .setFillToken(read.getFillToken())
            .setLease(length())
            .build();
    // A timeout of one interval leaves time to try again before the lease ends.
    long interval = Math.max(length / 3, SHORTEST_INTERVAL);
    Upkeep upkeep = new Upkeep(session.withTimeout(interval), request, interval);
    upkeep.schedule(interval);
    work.whenComplete((value, error) -> upkeep.stop());
  }

  /** Gives the error of the release, or null. If it fails, the lease runs out by itself. */
  static CompletableFuture<Throwable> release(
      Session session, String key, GetResponse read, boolean failed) {
    ReleaseLeaseRequest request =
        ReleaseLeaseRequest.newBuilder()
            .setKey(key)
            .setFillToken(read.getFillToken())
            .setFailed(failed)
            .build();
    return session.call(Rpc.RELEASE_LEASE, request, key).handle((response, error) -> error);
  }

  private final class Upkeep {
    private final Session session;
    private final ExtendLeaseRequest request;
    private final long interval;
    private Future<?> next;
    private boolean stopped;

    Upkeep(Session session, ExtendLeaseRequest request, long interval) {
      this.session = session;
      this.request = request;
      this.interval = interval;
    }

    synchronized void schedule(long delay) {
      if (!stopped && !session.router().closed) {
        next = Background.after(delay, this::extend);
      }
    }

    synchronized void stop() {
      stopped = true;
      if (next != null) {
        next.cancel(false);
      }
    }

    private void extend() {
      long due = Background.now() + interval;
      session
          .call(Rpc.EXTEND_LEASE, request, request.getKey())
          .whenComplete(
              (response, error) -> {
                if (Futures.hasCode(error, Status.Code.INVALID_ARGUMENT)) {
                  // The server predates ExtendLease, so later leases must be long.
                  length = Math.max(length, UNEXTENDED_LENGTH);
                } else if (error != null || response.getExtended()) {
                  schedule(due - Background.now());
                }
              });
    }
  }
}
