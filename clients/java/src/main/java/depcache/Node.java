package depcache;

import io.grpc.Status;
import java.lang.System.Logger.Level;

/**
 * One server, its current connection, and whether it is worth calling.
 *
 * <p>A server is down from a failed greeting until one is answered. Meanwhile calls skip it, and it
 * opens one connection after another by itself.
 */
final class Node {
  // A greeting and a pause together stay under the 2 s in which a return is noticed.
  private static final long GREETING_NANOS = Durations.millis(1400);
  private static final long LONGEST_PAUSE = Durations.millis(400);

  /** For a member that was not given, and that may never be reachable from here. */
  private static final long LONGEST_MEMBER_PAUSE = Durations.millis(5000);

  final Address address;
  private final Router router;
  private final boolean given;

  // Written under the monitor.
  private volatile Connection connection;
  private volatile CacheException down;
  private volatile boolean removed;
  private int failedProbes;

  Node(Address address, Router router, boolean given) {
    this.address = address;
    this.router = router;
    this.given = given;
  }

  /** The error of a call that skips it, or null if it is not down. */
  CacheException down() {
    return down;
  }

  /** Whether a call would be sent at once. If not, it starts to connect. */
  boolean isReady() {
    Connection current = down == null ? connect() : null;
    return current != null && current.isGreeted();
  }

  /** Returns null if the server has left the cluster, or the client is closed. */
  Connection connect() {
    Connection current = connection;
    if (current != null) {
      return current;
    }
    synchronized (this) {
      if (connection != null || removed || router.closed) {
        return connection;
      }
      current = new Connection(this, router);
      router.connections.add(current);
      connection = current;
    }
    current.open();
    if (router.closed) {
      current.close();
    }
    return current;
  }

  /** The server has left the cluster. A given one is kept. */
  void remove() {
    Connection current;
    synchronized (this) {
      if (given) {
        return;
      }
      removed = true;
      current = connection;
      connection = null;
    }
    if (current != null) {
      current.retire(new CacheException(Status.Code.UNAVAILABLE, address + " left the cluster"));
    }
  }

  synchronized void answered(Connection from) {
    if (from == connection) {
      markUp();
    }
  }

  void lost(Connection from, CacheException error) {
    synchronized (this) {
      if (from != connection || router.closed) {
        return;
      }
      connection = null;
      if (!from.isGreeted()) {
        if (error.code() != Status.Code.UNAVAILABLE) {
          markUp();
          return;
        }
        markDown(error.getMessage(), error.getCause());
        long longest = given ? LONGEST_PAUSE : LONGEST_MEMBER_PAUSE;
        Background.after(Background.pause(failedProbes++, longest), this::connect);
      }
    }
    router.nodeFailed(this);
  }

  void fellSilent(Connection from) {
    lost(from, null);
    connect();
  }

  /** Called again and again while a greeting is out. */
  void notGreeted(Connection from, long age, boolean callTimedOut) {
    Settings settings = router.settings;
    CacheException silence = new CacheException(Status.Code.UNAVAILABLE, "it does not answer");
    if (age >= GREETING_NANOS && (down != null || age >= settings.timeout())) {
      lost(from, silence);
      from.retire(silence);
      return;
    }
    boolean elsewhere = router.hasOtherThan(this);
    if (age >= settings.patience() * (callTimedOut ? 1 : 2) && (callTimedOut || elsewhere)) {
      synchronized (this) {
        if (from != connection || from.isGreeted()) {
          return;
        }
        markDown(silence.getMessage(), null);
      }
      if (elsewhere) {
        from.releaseUnsent(silence);
      }
    }
  }

  private void markUp() {
    if (down != null) {
      Background.LOG.log(Level.INFO, () -> address + " answers again");
    }
    down = null;
    failedProbes = 0;
  }

  private void markDown(String why, Throwable cause) {
    String message = address + " is down (" + why + ")";
    if (down == null) {
      Background.LOG.log(given ? Level.WARNING : Level.INFO, message);
    }
    down = new CacheException(Status.Code.UNAVAILABLE, message, cause);
  }
}
