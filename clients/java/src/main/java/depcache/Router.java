package depcache;

import io.grpc.Status;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;

/** Chooses the server for each attempt of a call, and whether there is another attempt. */
final class Router {
  private static final long LONGEST_PAUSE = Durations.millis(200);

  final Settings settings;
  final List<Node> given;
  final SlotTable slots = new SlotTable(this);

  /** All that are open, including retired ones. */
  final Set<Connection> connections = ConcurrentHashMap.newKeySet();

  final Set<Watcher> watchers = ConcurrentHashMap.newKeySet();

  /** How many connections have failed. */
  final AtomicLong failures = new AtomicLong();

  volatile boolean closed;

  /** The index of the given address that is in use. */
  private final AtomicInteger current;

  Router(Settings settings) {
    this.settings = settings;
    given = settings.addresses().stream().map(address -> new Node(address, this, true)).toList();
    current = new AtomicInteger(ThreadLocalRandom.current().nextInt(given.size()));
  }

  void dispatch(Call<?, ?> call) {
    while (!call.isDone()) {
      if (closed) {
        call.completeExceptionally(CacheException.closed());
        return;
      }
      if (call.rpc == Rpc.GET_STATS && anyNode().askIfNotServing(call)) {
        return;
      }
      if (call.behind != null && call.behind.holdsCallsBack()) {
        call.behind.sendAheadOf(call);
        return;
      }
      Node owner = call.key == null ? null : slots.ownerOf(call.key);
      Node node = owner != null ? owner : anyNode();
      CacheException down = node.down();
      if (down != null) {
        if (call.insistent) {
          retry(call, down);
        } else {
          call.completeExceptionally(down);
        }
        return;
      }
      Connection connection = node.connectionForCalls();
      if (connection != null && connection.submit(call)) {
        return;
      }
      Thread.yield(); // Another thread is replacing the connection.
    }
  }

  /** {@code sent} says whether the server may have run the call. */
  void attemptFailed(Call<?, ?> call, Connection from, CacheException error, boolean sent) {
    synchronized (call) {
      if (call.connection != from || call.isDone()) {
        return;
      }
      call.connection = null;
    }
    boolean overloaded = call.insistent && error.code() == Status.Code.RESOURCE_EXHAUSTED;
    if (error.code() != Status.Code.UNAVAILABLE && !overloaded) {
      call.completeExceptionally(error);
      return;
    }
    slots.reloadIfInUse();
    if ((sent && !call.mayRepeat()) || (!call.insistent && call.attempts > given.size() + 2)) {
      call.completeExceptionally(error);
    } else if (call.attempts < given.size()) {
      call.attempts++;
      dispatch(call);
    } else {
      retry(call, error);
    }
  }

  private void retry(Call<?, ?> call, CacheException error) {
    long pause = Background.pause(call.attempts++, LONGEST_PAUSE);
    long left = call.deadline - Background.now();
    if (pause < left) {
      Background.after(pause, () -> dispatch(call));
    } else {
      Background.after(left, () -> call.completeExceptionally(error));
    }
  }

  /** The given address in use, or failing those any member. It is down only if all are. */
  Node anyNode() {
    int first = current.get();
    for (int i = 0; i < given.size(); i++) {
      int index = (first + i) % given.size();
      if (given.get(index).down() == null) {
        if (index != first) {
          current.compareAndSet(first, index);
        }
        return given.get(index);
      }
    }
    return slots.members().stream().filter(Node::isReady).findFirst().orElse(given.get(first));
  }

  /** An index into {@link #given}. */
  int addressInUse() {
    return current.get();
  }

  boolean hasOtherThan(Node node) {
    return given.stream().anyMatch(other -> other != node && other.down() == null);
  }

  void nodeFailed(Node node) {
    failures.incrementAndGet();
    int index = given.indexOf(node);
    current.compareAndSet(index, (index + 1) % given.size());
    slots.reloadIfInUse();
  }

  void close() {
    closed = true;
    connections.forEach(Connection::close);
    watchers.forEach(watcher -> watcher.end(CacheException.closed()));
  }
}
