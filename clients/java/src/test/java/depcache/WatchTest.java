package depcache;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import depcache.v1.CacheServiceGrpc;
import depcache.v1.Invalidation;
import depcache.v1.WatchRequest;
import depcache.v1.WatchResponse;
import io.grpc.Server;
import io.grpc.Status;
import io.grpc.netty.shaded.io.grpc.netty.NettyServerBuilder;
import io.grpc.stub.ServerCallStreamObserver;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.function.Executable;

/** The test plays the server's side of each stream, at either of two addresses. */
@Timeout(60)
class WatchTest {
  private static final Duration HOUR = Duration.ofHours(1);
  private static final WatchResponse BEGUN = WatchResponse.getDefaultInstance();
  private static final WatchResponse MISSED = WatchResponse.newBuilder().setMissed(true).build();

  private final BlockingQueue<Opened> opened = new LinkedBlockingQueue<>();
  private List<Server> servers;
  private CacheClient cache;

  private record Opened(
      int server,
      String prefix,
      ServerCallStreamObserver<WatchResponse> replies,
      CompletableFuture<Void> cancelled) {
    void send(WatchResponse message) {
      replies.onNext(message);
    }

    void end(Status status) {
      replies.onError(status.asException());
    }
  }

  private Server serve(int number) throws IOException {
    var service =
        new CacheServiceGrpc.CacheServiceImplBase() {
          @Override
          public void watch(WatchRequest request, StreamObserver<WatchResponse> observer) {
            var replies = (ServerCallStreamObserver<WatchResponse>) observer;
            var cancelled = new CompletableFuture<Void>();
            replies.setOnCancelHandler(() -> cancelled.complete(null));
            opened.add(new Opened(number, request.getPrefix(), replies, cancelled));
          }
        };
    return NettyServerBuilder.forAddress(new InetSocketAddress("127.0.0.1", 0))
        .addService(service)
        .build()
        .start();
  }

  @BeforeEach
  void start() throws IOException {
    servers = List.of(serve(0), serve(1));
    String addresses =
        "127.0.0.1:" + servers.get(0).getPort() + ",127.0.0.1:" + servers.get(1).getPort();
    cache = CacheClient.builder().address(addresses).timeout(HOUR).build();
  }

  @AfterEach
  void stop() {
    cache.close();
    servers.forEach(Server::shutdownNow);
  }

  private Opened accept() throws InterruptedException {
    Opened stream = opened.take();
    stream.send(BEGUN);
    return stream;
  }

  private static WatchResponse tag(String name) {
    return WatchResponse.newBuilder()
        .addInvalidations(Invalidation.newBuilder().setName(name))
        .build();
  }

  private static Status.Code codeOf(Executable action) {
    return assertThrows(CacheException.class, action).code();
  }

  @Test
  void aGapIsReportedInItsPlaceAndOnlyOnceItHasEnded() throws Exception {
    CompletableFuture<Watch> watch = cache.async().watch("p");
    Opened first = accept();
    first.send(tag("before"));
    first.end(Status.UNAVAILABLE);
    Opened second = opened.take();
    assertEquals(1 - first.server(), second.server());
    assertEquals("p", second.prefix());
    assertEquals(Optional.of(tag("before")), watch.join().poll(HOUR));
    assertEquals(Optional.empty(), watch.join().poll(Duration.ofMillis(50)));
    List.of(BEGUN, tag("after"), MISSED).forEach(second::send);
    var messages = watch.join().iterator();
    assertEquals(
        List.of(MISSED, tag("after"), MISSED),
        List.of(messages.next(), messages.next(), messages.next()));
  }

  @Test
  void aRefusalEndsTheWatchAfterWhatItHadReceived() throws Exception {
    CompletableFuture<Watch> watch = cache.async().watch("");
    Opened stream = accept();
    stream.send(tag("last"));
    stream.end(Status.UNAUTHENTICATED);
    assertEquals(Optional.of(tag("last")), watch.join().poll(HOUR));
    assertEquals(Status.Code.UNAUTHENTICATED, codeOf(() -> watch.join().poll(HOUR)));
  }

  @Test
  void itBeginsAtTheNextAddressAndFailsIfAllDo() throws Exception {
    CompletableFuture<Watch> lucky = cache.async().watch("");
    opened.take().end(Status.UNAVAILABLE);
    accept();
    assertEquals(Optional.empty(), lucky.join().poll(Duration.ZERO));

    CompletableFuture<Watch> unlucky = cache.async().watch("");
    opened.take().end(Status.UNAVAILABLE);
    opened.take().end(Status.UNAVAILABLE);
    assertEquals(Status.Code.UNAVAILABLE, codeOf(() -> Futures.await(() -> unlucky)));
    assertEquals(
        Status.Code.DEADLINE_EXCEEDED,
        codeOf(() -> cache.withTimeout(Duration.ofMillis(50)).watch("")));
  }

  @Test
  void aSlowReaderMakesTheServerWaitAndLosesNothing() throws Exception {
    CompletableFuture<Watch> watch = cache.async().watch("");
    Opened stream = accept();
    WatchResponse large = tag("x".repeat(1 << 20));
    int count = 16;
    for (int i = 0; i < count; i++) {
      stream.send(large);
    }
    assertEquals(Optional.of(large), watch.join().poll(HOUR));
    Thread.sleep(500);
    assertFalse(stream.replies().isReady());
    for (int i = 1; i < count; i++) {
      assertEquals(Optional.of(large), watch.join().poll(HOUR));
    }
  }

  @Test
  void closingOnAnotherThreadEndsTheLoopAndTheStream() throws Exception {
    CompletableFuture<Watch> watch = cache.async().watch("");
    Opened stream = accept();
    var reader = watch.thenApplyAsync(begun -> begun.iterator().hasNext());
    watch.join().close();
    assertFalse(reader.join());
    stream.cancelled().get();
  }

  @Test
  void aWatchThatIsGivenUpBeforeItBeginsEndsItsStream() throws Exception {
    CompletableFuture<Watch> watch = cache.async().watch("");
    Opened stream = opened.take();
    assertTrue(watch.cancel(false));
    stream.cancelled().get();
  }

  @Test
  void anInterruptAndAClosedClientAreErrors() throws Exception {
    CompletableFuture<Watch> future = cache.async().watch("");
    accept();
    Watch watch = future.join();
    Thread.currentThread().interrupt();
    assertEquals(Status.Code.CANCELLED, codeOf(() -> watch.poll(HOUR)));
    assertTrue(Thread.interrupted());
    cache.close();
    assertEquals(Status.Code.CANCELLED, codeOf(() -> watch.poll(HOUR)));
    assertEquals(Status.Code.CANCELLED, codeOf(() -> cache.watch("")));
  }
}
