package depcache;

import depcache.v1.BatchGetRequest;
import depcache.v1.GetRequest;
import depcache.v1.GetResponse;
import io.grpc.Status;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiFunction;

/**
 * Reads that may have a source age.
 *
 * <p>The server counts the age from when it runs the request. So a margin is added for the way
 * there, and a read that took longer than the margin fails rather than give out its fill token.
 */
final class Reads {
  private static final long LONGEST_MARGIN = Durations.millis(1000);

  private Reads() {}

  static CompletableFuture<GetResponse> one(Session session, GetRequest request) {
    String key = request.getKey();
    if (!request.hasSourceAge()) {
      return session.call(Rpc.GET, request, key);
    }
    long limit = Background.now() + margin(session);
    GetRequest padded =
        request.toBuilder().setSourceAge(pad(session, request.getSourceAge())).build();
    return session
        .call(Rpc.GET, padded, key)
        .thenApply(
            read -> {
              if (Background.now() > limit && hasToken(read)) {
                if (read.getLeaseGranted()) {
                  Leases.release(session, key, read, false);
                }
                throw tooLate();
              }
              return read;
            });
  }

  static CompletableFuture<List<GetResponse>> many(
      Session session,
      BatchGetRequest request,
      BiFunction<Session, BatchGetRequest, CompletableFuture<List<GetResponse>>> send) {
    if (!request.hasSourceAge()) {
      return send.apply(session, request);
    }
    long limit = Background.now() + margin(session);
    BatchGetRequest padded =
        request.toBuilder().setSourceAge(pad(session, request.getSourceAge())).build();
    return send.apply(session, padded)
        .thenApply(
            reads -> {
              if (Background.now() > limit && reads.stream().anyMatch(Reads::hasToken)) {
                throw tooLate();
              }
              return reads;
            });
  }

  private static long margin(Session session) {
    return Math.min(session.timeout(), LONGEST_MARGIN);
  }

  private static com.google.protobuf.Duration pad(
      Session session, com.google.protobuf.Duration age) {
    return Durations.proto(age.getSeconds() * 1_000_000_000 + age.getNanos() + margin(session));
  }

  private static boolean hasToken(GetResponse read) {
    return !read.getFillToken().isEmpty();
  }

  private static CacheException tooLate() {
    return new CacheException(
        Status.Code.DEADLINE_EXCEEDED, "the read took too long for its token to cover sourceAge");
  }
}
