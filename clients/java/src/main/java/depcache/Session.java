package depcache;

import com.google.protobuf.Message;
import io.grpc.Status;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/**
 * A client's state, with the timeout of one view of it. Every call begins here.
 *
 * @param router also stands for the client's identity
 */
record Session(Router router, Backlog backlog, Leases leases, long timeout) {
  static Session open(Settings settings) {
    // An idle channel connects to nothing. Making one loads gRPC's classes, which would otherwise
    // use up much of the first call's timeout.
    new Wire(settings.addresses().get(0), settings).close();
    Router router = new Router(settings);
    return new Session(router, new Backlog(router), new Leases(settings), settings.timeout());
  }

  Session withTimeout(long nanos) {
    return new Session(router, backlog, leases, nanos);
  }

  Settings settings() {
    return router.settings;
  }

  /** {@code key} chooses the member of a cluster, and may be null. */
  <Q extends Message, R> CompletableFuture<R> call(Rpc<Q, R> rpc, Q request, String key) {
    Call<Q, R> call = newCall(rpc, request, key, false);
    call.behind = backlog;
    router.dispatch(call);
    return call;
  }

  /** For a call that only kills items. It waits out an outage, and needs no place in line. */
  <Q extends Message, R> CompletableFuture<R> insist(Rpc<Q, R> rpc, Q request, String key) {
    Call<Q, R> call = newCall(rpc, request, key, true);
    router.dispatch(call);
    return call;
  }

  /** If it fails, the names are in the backlog before the caller hears of it. */
  <Q extends Message, R> CompletableFuture<R> invalidate(
      Rpc<Q, R> rpc, Q request, Backlog.Kind kind, List<String> names) {
    return insist(rpc, request, null)
        .whenComplete(
            (response, error) -> {
              if (Futures.isOutage(error)) {
                backlog.keep(kind, names);
              }
            });
  }

  void close() {
    router.close();
    backlog.close();
  }

  private <Q extends Message, R> Call<Q, R> newCall(
      Rpc<Q, R> rpc, Q request, String key, boolean insistent) {
    if (key != null) {
      Text.checkName(key);
    }
    Call<Q, R> call = new Call<>(rpc, request, key, Background.now() + timeout, insistent);
    if (call.size() > Rpc.MAX_MESSAGE_BYTES) {
      call.completeExceptionally(
          new CacheException(
              Status.Code.RESOURCE_EXHAUSTED,
              "the request has " + call.size() + " bytes; the limit is " + Rpc.MAX_MESSAGE_BYTES));
    }
    return call;
  }
}
