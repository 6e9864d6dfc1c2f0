package depcache;

import depcache.v1.CacheServiceGrpc;
import depcache.v1.WatchRequest;
import depcache.v1.WatchResponse;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.Status;
import java.lang.System.Logger.Level;
import java.util.ArrayDeque;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;

/**
 * Keeps a {@link Watch} supplied, from one given address after another.
 *
 * <p>It asks gRPC for a message only when the last has been taken, so a slow reader costs bounded
 * memory. It has a connection of its own, so that what is left unread holds up no call.
 *
 * <p>The monitor guards the fields. Nothing outside this class is called while it is held.
 */
final class Watcher {
  private static final WatchResponse MISSED = WatchResponse.newBuilder().setMissed(true).build();
  private static final long FIRST_PAUSE = Durations.millis(50);
  private static final long LONGEST_PAUSE = Durations.millis(500);

  /** The least time that a new connection gets once the watch has begun. */
  private static final long RECONNECT = Durations.millis(2000);

  private final Router router;
  private final WatchRequest request;
  private final long beginBy;
  private final int firstAddress;
  private final CompletableFuture<Watch> result = new CompletableFuture<>();

  private final ArrayDeque<WatchResponse> unread = new ArrayDeque<>();
  private Attempt current;
  private long attempts;

  /** Since the server last said that the watch has begun. */
  private int failures;

  private boolean begun;
  private boolean ended;

  /** What the reader gets after the unread messages, unless the watch was just closed. */
  private CacheException error;

  /** One connection and its stream. */
  private final class Attempt {
    final Address address;
    final Wire wire;
    final ClientCall<WatchRequest, WatchResponse> stream;
    volatile Future<?> alarm;
    boolean answered;

    Attempt(Address address) {
      this.address = address;
      this.wire = Wire.keptAlive(address, router.settings);
      this.stream = wire.newCall(CacheServiceGrpc.getWatchMethod(), CallOptions.DEFAULT);
    }

    void start(long timeout) {
      alarm = Background.after(timeout, () -> onEnd(this, CacheException.timedOut(), true));
      wire.start(stream, 1, message -> onMessage(this, message), why -> onEnd(this, why, false));
      stream.sendMessage(request);
      stream.halfClose();
    }
  }

  private Watcher(Session session, String prefix) {
    this.router = session.router();
    this.request = WatchRequest.newBuilder().setPrefix(Text.checkName(prefix)).build();
    this.beginBy = Background.now() + session.timeout();
    this.firstAddress = router.addressInUse();
  }

  /** Tries each given address once, with an equal share of the time that is left. */
  static CompletableFuture<Watch> begin(Session session, String prefix) {
    Watcher watcher = new Watcher(session, prefix);
    CompletableFuture<Watch> given = LoaderContext.current().carry(watcher.result);
    given.whenComplete(
        (watch, error) -> {
          if (given.isCancelled()) {
            watcher.close();
          }
        });
    watcher.router.watchers.add(watcher);
    if (watcher.router.closed) {
      watcher.end(CacheException.closed());
    }
    watcher.connect();
    return given;
  }

  Optional<WatchResponse> take(long timeout) {
    if (timeout > 0) {
      Background.checkMayBlock();
    }
    WatchResponse message;
    Attempt source;
    synchronized (this) {
      long start = Background.now();
      for (long left = timeout; unread.isEmpty() && !ended && left > 0; ) {
        try {
          TimeUnit.NANOSECONDS.timedWait(this, left);
        } catch (InterruptedException e) {
          throw Futures.interrupted(e);
        }
        left = timeout - (Background.now() - start);
      }
      message = unread.poll();
      if (message == null && error != null) {
        throw new CacheException(error);
      }
      source = message != null && unread.isEmpty() && isWatching() ? current : null;
    }
    if (source != null) {
      source.stream.request(1);
    }
    return Optional.ofNullable(message);
  }

  void close() {
    end(null);
    synchronized (this) {
      unread.clear();
      error = null;
    }
  }

  void end(CacheException why) {
    Attempt last;
    synchronized (this) {
      if (ended) {
        return;
      }
      ended = true;
      error = why;
      last = current;
      current = null;
      notifyAll();
    }
    router.watchers.remove(this);
    if (last != null) {
      last.wire.close();
    }
    if (why != null) {
      result.completeExceptionally(why);
    }
  }

  private boolean isWatching() {
    return current != null && current.answered;
  }

  private void connect() {
    int count = router.given.size();
    int index;
    long timeout;
    synchronized (this) {
      if (ended) {
        return;
      }
      index = (int) ((firstAddress + attempts++) % count);
      timeout =
          begun
              ? Math.max(router.settings.timeout(), RECONNECT)
              : (beginBy - Background.now()) / (count - failures);
    }
    Attempt attempt = new Attempt(router.given.get(index).address);
    boolean wanted;
    synchronized (this) {
      wanted = !ended;
      current = wanted ? attempt : null;
    }
    if (wanted) {
      attempt.start(timeout);
    } else {
      attempt.wire.close();
    }
  }

  private void onMessage(Attempt from, WatchResponse message) {
    boolean wantsMore;
    synchronized (this) {
      if (from != current) {
        return;
      }
      if (from.answered) {
        unread.add(message);
      } else if (begun && unread.peekLast() != MISSED) {
        // Only now that the gap has ended, so that whatever the reader does about it covers it all.
        unread.add(MISSED);
      }
      begun = from.answered = true;
      failures = 0;
      wantsMore = unread.isEmpty();
      notifyAll();
    }
    from.alarm.cancel(false);
    if (wantsMore) {
      from.stream.request(1);
    }
    if (!result.isDone()) {
      result.complete(new Watch(this));
    }
  }

  /** {@code status} is null if it is OK. An alarm comes too late for an attempt with an answer. */
  private void onEnd(Attempt from, CacheException status, boolean isAlarm) {
    if (!isAlarm) {
      from.alarm.cancel(false);
    }
    CacheException why =
        status != null ? status : new CacheException(Status.Code.UNAVAILABLE, "the stream ended");
    boolean resumes;
    boolean broke;
    int round;
    synchronized (this) {
      if (from != current || (isAlarm && from.answered)) {
        return;
      }
      current = null;
      resumes = begun;
      broke = from.answered;
      round = failures++;
    }
    from.wire.close();
    if (!why.isOutage() || (!resumes && round + 1 == router.given.size())) {
      end(why);
      return;
    }
    if (broke) {
      Background.LOG.log(
          Level.WARNING,
          "the watch at " + from.address + " broke, and will resume: " + why.getMessage());
    }
    Background.after(
        resumes ? FIRST_PAUSE + Background.pause(round, LONGEST_PAUSE) : 0, this::connect);
  }
}
