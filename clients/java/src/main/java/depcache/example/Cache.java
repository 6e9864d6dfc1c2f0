package depcache.example;

import com.google.protobuf.ByteString;
import depcache.v1.CacheServiceGrpc;
import depcache.v1.CacheServiceGrpc.CacheServiceBlockingStub;
import depcache.v1.GetRequest;
import depcache.v1.GetResponse;
import depcache.v1.SetRequest;
import depcache.v1.SetResponse;
import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.ManagedChannel;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;

/** Cache-aside over the generated stub. Thread-safe. */
final class Cache implements AutoCloseable {
  /** A value and its version, which is 0 if the cache did not keep it. */
  record Entry(ByteString value, long version) {}

  /** gRPC's default of 4 MiB is less than the largest value. */
  private static final int MAX_RECEIVE_BYTES = 64 << 20;

  private final ManagedChannel channel;

  Cache(String address) {
    channel =
        Grpc.newChannelBuilder(address, InsecureChannelCredentials.create())
            .maxInboundMessageSize(MAX_RECEIVE_BYTES)
            .build();
  }

  /** Returns a stub for one call: its deadline starts now. */
  CacheServiceBlockingStub stub() {
    return CacheServiceGrpc.newBlockingStub(channel).withDeadlineAfter(30, TimeUnit.SECONDS);
  }

  /**
   * Returns the cached value of {@code key}, or loads it and offers it to the cache, which refuses
   * it if its inputs changed in the meantime. The loader sets the value, tags and dependencies.
   */
  Entry getOrLoad(String key, Supplier<SetRequest.Builder> loader) {
    GetResponse got = stub().get(GetRequest.newBuilder().setKey(key).build());
    if (got.getFound()) {
      return new Entry(got.getValue(), got.getVersion());
    }

    SetRequest fill = loader.get().setKey(key).setFillToken(got.getFillToken()).build();
    // What was built from a refused value must stay out too. The server would read version 0 as
    // "whichever is current".
    if (fill.getDependsOnList().stream().anyMatch(dependency -> dependency.getVersion() == 0)) {
      return new Entry(fill.getValue(), 0);
    }
    SetResponse set = stub().set(fill);
    return new Entry(fill.getValue(), set.getVersion());
  }

  @Override
  public void close() {
    channel.shutdown();
  }
}
