package depcache;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.dynatrace.hash4j.hashing.Hasher64;
import com.dynatrace.hash4j.hashing.Hashing;
import depcache.v1.GetSlotsRequest;
import depcache.v1.GetSlotsResponse;
import java.lang.System.Logger.Level;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Function;
import java.util.stream.Stream;

/** Which member of a cluster owns each key. It stays empty until a member forwards one. */
final class SlotTable {
  private static final int SLOTS = 4096;
  private static final long RELOAD_PAUSE = Durations.millis(250);
  private static final Hasher64 XXH3 = Hashing.xxh3_64();

  private final Router router;
  private final AtomicBoolean loading = new AtomicBoolean();
  private volatile List<Node> members = List.of();
  private volatile Node[] owners;
  private volatile long revision;

  SlotTable(Router router) {
    this.router = router;
  }

  /** As GetSlotsResponse describes. */
  static int slotOf(String key) {
    int start = key.indexOf('{') + 1;
    int end = start == 0 ? -1 : key.indexOf('}', start);
    String hashed = end > start ? key.substring(start, end) : key;
    return (int) (XXH3.hashBytesToLong(hashed.getBytes(UTF_8)) & (SLOTS - 1));
  }

  boolean isInUse() {
    return owners != null;
  }

  List<Node> members() {
    return members;
  }

  /** Null if it is unknown, or has not yet shown that it can be reached. */
  Node ownerOf(String key) {
    Node[] table = owners;
    Node owner = table == null ? null : table[slotOf(key)];
    return owner != null && owner.isReady() ? owner : null;
  }

  /** Groups the indexes of {@code items} by the owners of their keys. */
  <T> Collection<List<Integer>> byOwner(List<T> items, Function<T, String> key) {
    Map<Node, List<Integer>> groups = new HashMap<>();
    for (int i = 0; i < items.size(); i++) {
      groups.computeIfAbsent(ownerOf(key.apply(items.get(i))), owner -> new ArrayList<>()).add(i);
    }
    return groups.values();
  }

  void noticeRevision(long reported) {
    if (reported != 0 && reported != revision) {
      reload();
    }
  }

  void reloadIfInUse() {
    if (isInUse()) {
      reload();
    }
  }

  private void reload() {
    if (!loading.compareAndSet(false, true)) {
      return;
    }
    long deadline = Background.now() + router.settings.timeout();
    var call =
        new Call<>(Rpc.GET_SLOTS, GetSlotsRequest.getDefaultInstance(), null, deadline, false);
    call.thenAccept(this::adopt)
        .whenComplete(
            (ignored, error) -> {
              if (error != null) {
                Background.LOG.log(Level.DEBUG, "cannot load the slots", error);
              }
              Background.after(RELOAD_PAUSE, () -> loading.set(false));
            });
    router.dispatch(call);
  }

  private void adopt(GetSlotsResponse table) {
    List<Node> listed = table.getAddressesList().stream().map(this::member).toList();
    List<Node> former = members;
    owners =
        table.getOwnersCount() == SLOTS
            ? table.getOwnersList().stream().map(listed::get).toArray(Node[]::new)
            : null;
    members = listed.stream().filter(Objects::nonNull).toList();
    revision = table.getRevision();
    former.stream().filter(node -> !listed.contains(node)).forEach(Node::remove);
    members.forEach(Node::isReady);
  }

  /** Null for an address that this client cannot use. That member's keys are forwarded. */
  private Node member(String text) {
    try {
      Address address = Address.Tcp.parse(text);
      return Stream.concat(router.given.stream(), members.stream())
          .filter(node -> node.address.equals(address))
          .findFirst()
          .orElseGet(() -> new Node(address, router, false));
    } catch (IllegalArgumentException e) {
      return null;
    }
  }
}
