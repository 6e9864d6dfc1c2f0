package depcache;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import depcache.v1.CacheServiceGrpc;
import depcache.v1.GetResponse;
import depcache.v1.GetStatsRequest;
import depcache.v1.GetStatsResponse;
import depcache.v1.InvalidateTagRequest;
import depcache.v1.InvalidateTagResponse;
import depcache.v1.Operation;
import depcache.v1.OperationResult;
import depcache.v1.PipelineRequest;
import depcache.v1.PipelineResponse;
import io.grpc.Server;
import io.grpc.Status;
import io.grpc.netty.shaded.io.grpc.netty.NettyServerBuilder;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** A server that answers, but badly. The suite's relay cannot make a real one do that. */
@Timeout(60)
class AilingServerTest {
  private final List<Operation> operations = new CopyOnWriteArrayList<>();
  private final CompletableFuture<List<String>> synced = new CompletableFuture<>();
  private volatile boolean diskFails;
  private volatile boolean notServing;
  private volatile long readMillis;
  private Server server;
  private CacheClient cache;

  /** Every read misses. */
  private final class Service extends CacheServiceGrpc.CacheServiceImplBase {
    @Override
    public void invalidateTag(
        InvalidateTagRequest request, StreamObserver<InvalidateTagResponse> reply) {
      if (diskFails || notServing) {
        reply.onError(Status.UNAVAILABLE.withDescription("the disk fails").asException());
        return;
      }
      synced.complete(request.getTagsList());
      reply.onNext(InvalidateTagResponse.getDefaultInstance());
      reply.onCompleted();
    }

    @Override
    public void getStats(GetStatsRequest request, StreamObserver<GetStatsResponse> reply) {
      reply.onNext(GetStatsResponse.newBuilder().setServerVersion("fake").build());
      reply.onCompleted();
    }

    @Override
    public StreamObserver<PipelineRequest> pipeline(StreamObserver<PipelineResponse> replies) {
      return new StreamObserver<>() {
        @Override
        public void onNext(PipelineRequest request) {
          if (notServing) {
            replies.onError(Status.UNAVAILABLE.withDescription("not serving").asException());
            return;
          }
          PipelineResponse.Builder response = PipelineResponse.newBuilder();
          for (Operation operation : request.getOperationsList()) {
            operations.add(operation);
            response.addResults(
                OperationResult.newBuilder()
                    .setGet(GetResponse.newBuilder().setFillToken("token")));
          }
          long delay = request.getOperationsCount() == 0 ? 0 : readMillis;
          CompletableFuture.delayedExecutor(delay, TimeUnit.MILLISECONDS)
              .execute(() -> replies.onNext(response.build()));
        }

        @Override
        public void onError(Throwable error) {}

        @Override
        public void onCompleted() {}
      };
    }
  }

  @BeforeEach
  void start() throws IOException {
    server =
        NettyServerBuilder.forAddress(new InetSocketAddress("127.0.0.1", 0))
            .addService(new Service())
            .build()
            .start();
    cache =
        CacheClient.builder()
            .address("127.0.0.1:" + server.getPort())
            .timeout(Duration.ofSeconds(30))
            .maxWait(Duration.ZERO)
            .build();
    cache.get("connect");
    operations.clear();
  }

  @AfterEach
  void stop() {
    cache.close();
    server.shutdownNow();
  }

  @Test
  void readsGoOnWhileTheDiskFailsAndTheInvalidationIsStillKept() {
    diskFails = true;
    CacheClient hasty = cache.withTimeout(Duration.ofMillis(300));
    assertTrue(assertThrows(CacheException.class, () -> hasty.invalidateTag("t")).isOutage());
    assertFalse(cache.get("k").getFound());
    diskFails = false;
    assertEquals(List.of("t"), synced.join());
  }

  @Test
  void aTokenThatCameLaterThanTheMarginOfSourceAgeFillsNothing() {
    readMillis = 1100;
    var options = ComputeOptions.of(Codec.UTF8).sourceAge(Duration.ofSeconds(5));
    assertEquals("v", cache.getOrCompute("k", options, () -> "v"));
    assertEquals(6, operations.get(0).getGet().getSourceAge().getSeconds());
    assertTrue(operations.stream().noneMatch(Operation::hasSet));
  }

  @Test
  void aMemberThatDoesNotServeStillGivesItsStatistics() {
    notServing = true;
    try (CacheClient fresh =
        CacheClient.builder()
            .address("127.0.0.1:" + server.getPort())
            .timeout(Duration.ofSeconds(30))
            .build()) {
      assertEquals("fake", fresh.getStats().getServerVersion());
    }
    assertThrows(CacheException.class, () -> cache.get("k"));
    assertThrows(
        CacheException.class,
        () -> cache.withTimeout(Duration.ofMillis(100)).invalidateTag(Set.of("t")));
    assertEquals("fake", cache.getStats().getServerVersion());
  }

  @Test
  void aNameThatIsTooLongToBeValidIsNotKept() {
    assertThrows(
        CacheException.class, () -> cache.invalidateTag("t".repeat(Rpc.MAX_MESSAGE_BYTES)));
    assertFalse(cache.get("k").getFound());
  }
}
