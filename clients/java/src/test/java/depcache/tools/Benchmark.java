package depcache.tools;

import static java.nio.charset.StandardCharsets.UTF_8;

import depcache.CacheClient;
import io.lettuce.core.RedisClient;
import io.lettuce.core.RedisURI;
import io.lettuce.core.codec.ByteArrayCodec;
import io.lettuce.core.codec.RedisCodec;
import io.lettuce.core.codec.StringCodec;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Executor;
import java.util.concurrent.Executors;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.Stream;

/**
 * Makes gets for tests/bench/rows/java_client.py. Its arguments are the ports of depcached and
 * Redis. tests/bench/harness/contest.py describes its input and output.
 */
public final class Benchmark {
  private static final int CONCURRENT = 64;
  private static final String KEY = "key";
  private static final byte[] VALUE = "v".repeat(100).getBytes(UTF_8);
  private static final Executor THREADS = Executors.newCachedThreadPool();

  private Benchmark() {}

  /** One client's get in both forms, and the way from its answer to the bytes. */
  private record Side<R>(
      Supplier<R> get, Supplier<CompletionStage<R>> getAsync, Function<R, byte[]> bytes) {
    long run(String style, long end) {
      return switch (style) {
        case "lone" -> oneByOne(end);
        case "threads" ->
            together(() -> CompletableFuture.supplyAsync(() -> oneByOne(end), THREADS));
        case "futures" -> together(() -> chain(new CompletableFuture<>(), 1, end));
        default -> throw new IllegalArgumentException("unknown style " + style);
      };
    }

    private long oneByOne(long end) {
      long calls = 0;
      do {
        check(get.get());
        calls++;
      } while (System.nanoTime() - end < 0);
      return calls;
    }

    /** Each answer starts the next get. */
    private CompletableFuture<Long> chain(CompletableFuture<Long> total, long calls, long end) {
      getAsync
          .get()
          .thenAccept(
              answer -> {
                check(answer);
                if (System.nanoTime() - end < 0) {
                  chain(total, calls + 1, end);
                } else {
                  total.complete(calls);
                }
              })
          .exceptionally(
              error -> {
                total.completeExceptionally(error);
                return null;
              });
      return total;
    }

    private void check(R answer) {
      if (!Arrays.equals(bytes.apply(answer), VALUE)) {
        throw new IllegalStateException("a get gave a wrong answer");
      }
    }
  }

  private static long together(Supplier<CompletableFuture<Long>> reader) {
    List<CompletableFuture<Long>> readers = Stream.generate(reader).limit(CONCURRENT).toList();
    return readers.stream().mapToLong(CompletableFuture::join).sum();
  }

  private static Side<?> depcache(String port) {
    CacheClient cache =
        CacheClient.builder().address("127.0.0.1:" + port).timeout(Duration.ofMinutes(1)).build();
    cache.set(KEY, VALUE);
    return new Side<>(
        () -> cache.get(KEY), () -> cache.async().get(KEY), read -> read.getValue().toByteArray());
  }

  private static Side<?> lettuce(String port) {
    var redis =
        RedisClient.create(RedisURI.create("127.0.0.1", Integer.parseInt(port)))
            .connect(RedisCodec.of(StringCodec.UTF8, ByteArrayCodec.INSTANCE));
    redis.sync().set(KEY, VALUE);
    return new Side<>(() -> redis.sync().get(KEY), () -> redis.async().get(KEY), value -> value);
  }

  public static void main(String[] args) {
    try {
      Map<String, Side<?>> sides =
          Map.of("depcache", depcache(args[0]), "lettuce", lettuce(args[1]));
      BufferedReader in = new BufferedReader(new InputStreamReader(System.in, UTF_8));
      for (String line = in.readLine(); line != null; line = in.readLine()) {
        String[] words = line.split(" ");
        long start = System.nanoTime();
        long end = start + (long) (Double.parseDouble(words[2]) * 1e9);
        long calls = sides.get(words[0]).run(words[1], end);
        System.out.println(calls + " " + (System.nanoTime() - start) / 1e9);
      }
    } catch (Exception e) {
      e.printStackTrace();
    }
    System.exit(0);
  }
}
