package depcache;

import com.google.protobuf.Message;
import depcache.v1.GetSlotsRequest;
import depcache.v1.GetSlotsResponse;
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

  /** Never repeated, since another member might then answer. */
  private static final Rpc<GetSlotsRequest, GetSlotsResponse> GET_SLOTS_HERE =
      new Rpc<>(Rpc.GET_SLOTS.method(), request -> false, null, null);

  final Address address;
  private final Router router;
  private final boolean given;

  // Written under the monitor.
  private volatile Connection connection;
  private volatile CacheException down;
  private volatile boolean removed;
  private int failedProbes;

  /** It is down because it turned a greeting away, as a member that has stopped serving does. */
  private volatile boolean notServing;

  /** For a member that was not given: the last connection that was shown to lead to it. */
  private volatile Connection identified;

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
    Connection current = down == null ? connectionForCalls() : null;
    return current != null && current.isGreeted();
  }

  /** For statistics, which say why it does not serve. Returns whether it took the call. */
  <Q extends Message, R> boolean askIfNotServing(Call<Q, R> call) {
    if (!notServing) {
      return false;
    }
    Wire wire = new Wire(address, router.settings);
    wire.send(
        call,
        call::complete,
        error -> {
          wire.close();
          call.completeExceptionally(
              error != null ? error : CacheException.malformed("it is empty"));
        });
    return true;
  }

  /** Null if there is none that calls may be given to. */
  Connection connectionForCalls() {
    Connection current = connect();
    return given || current == identified ? current : null;
  }

  /** Returns null if the server has left the cluster, or the client is closed. */
  private Connection connect() {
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

  void greeted(Connection from) {
    if (given) {
      accept(from);
    } else {
      identify(from);
    }
  }

  /**
   * From here, a member's private address may lead to some other depcached, which the cluster's
   * invalidations would never reach. So the server there must list the address as a member's.
   */
  private void identify(Connection from) {
    long deadline = Background.now() + router.settings.timeout();
    var call =
        new Call<>(GET_SLOTS_HERE, GetSlotsRequest.getDefaultInstance(), null, deadline, false);
    call.whenComplete(
        (table, error) -> {
          if (error == null && table.getAddressesList().contains(address.toString())) {
            accept(from);
          } else {
            var why =
                new CacheException(
                    Status.Code.UNAVAILABLE, "it is not shown to be a member", error);
            drop(from, why);
            from.retire(why);
          }
        });
    from.submit(call);
  }

  private synchronized void accept(Connection from) {
    if (from == connection) {
      identified = from;
      markUp();
    }
  }

  /** Stops using the connection. If it never worked, {@code error} says why. */
  void drop(Connection from, CacheException error) {
    synchronized (this) {
      if (from != connection || router.closed) {
        return;
      }
      connection = null;
      if (given ? !from.isGreeted() : from != identified) {
        if (given && error.code() != Status.Code.UNAVAILABLE) {
          markUp();
          return;
        }
        markDown(error.getMessage(), error.getCause());
        notServing = from.wasTurnedAway();
        long longest = given ? LONGEST_PAUSE : LONGEST_MEMBER_PAUSE;
        Background.after(Background.pause(failedProbes++, longest), this::connect);
      }
    }
    router.nodeFailed(this);
  }

  void fellSilent(Connection from, CacheException why) {
    drop(from, why);
    isReady();
  }

  /** Called again and again while a greeting is out. */
  void notGreeted(Connection from, long age, boolean callTimedOut) {
    Settings settings = router.settings;
    CacheException silence = new CacheException(Status.Code.UNAVAILABLE, "it does not answer");
    if (age >= GREETING_NANOS && (down != null || age >= settings.timeout())) {
      drop(from, silence);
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
    notServing = false;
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
