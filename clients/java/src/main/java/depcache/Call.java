package depcache;

import com.google.protobuf.Message;
import depcache.v1.Operation;
import depcache.v1.OperationResult;
import java.util.concurrent.CompletableFuture;

/** One request, through all its attempts. Whoever holds the latest attempt ends it in time. */
final class Call<Q extends Message, R> extends CompletableFuture<R> {
  /** A larger request travels by itself, so that small ones do not wait for it. */
  private static final int MAX_SHARED_BYTES = 256 << 10;

  final Rpc<Q, R> rpc;
  final Q request;

  /** Its owner gets the call. Null if any member will do. */
  final String key;

  final long deadline;

  /** Whether it is tried until its deadline, even while all servers are down. */
  final boolean insistent;

  /** What must be sent ahead of each attempt, if anything. Set before the first. */
  Backlog behind;

  /** Holds the latest attempt. An earlier one may still answer the call, but cannot fail it. */
  volatile Connection connection;

  // These belong to the holder of the latest attempt.
  int attempts;
  long sentAt;
  boolean sharesMessage;

  Call(Rpc<Q, R> rpc, Q request, String key, long deadline, boolean insistent) {
    this.rpc = rpc;
    this.request = request;
    this.key = key;
    this.deadline = deadline;
    this.insistent = insistent;
    this.sharesMessage = rpc.pack() != null && size() <= MAX_SHARED_BYTES;
  }

  int size() {
    return request.getSerializedSize();
  }

  boolean mayRepeat() {
    return rpc.mayRepeat().test(request);
  }

  Operation pack() {
    return rpc.pack().apply(Operation.newBuilder(), request).build();
  }

  void answer(OperationResult result) {
    complete(rpc.unpack().apply(result));
  }
}
