package depcache;

import io.grpc.netty.shaded.io.netty.util.concurrent.DefaultThreadFactory;
import io.grpc.netty.shaded.io.netty.util.concurrent.FastThreadLocalThread;
import java.lang.System.Logger.Level;
import java.util.concurrent.Executor;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;

/** The threads, the clock and the log that all clients share. No thread keeps the JVM alive. */
final class Background {
  static final System.Logger LOG = System.getLogger("depcache");

  static final Executor LOADERS =
      Executors.newCachedThreadPool(
          task -> {
            Thread thread = new Thread(task, "depcache-loader");
            thread.setDaemon(true);
            return thread;
          });

  private static final long ORIGIN = System.nanoTime();
  private static final ScheduledThreadPoolExecutor TIMER =
      new ScheduledThreadPoolExecutor(1, new DefaultThreadFactory("depcache-timer", true));

  static {
    TIMER.setRemoveOnCancelPolicy(true);
    TIMER.setKeepAliveTime(10, TimeUnit.SECONDS);
    TIMER.allowCoreThreadTimeOut(true);
  }

  private Background() {}

  /** Monotonic nanoseconds from a recent start, so that readings compare without overflow. */
  static long now() {
    return System.nanoTime() - ORIGIN;
  }

  static Future<?> after(long nanos, Runnable task) {
    return TIMER.schedule(
        () -> {
          try {
            task.run();
          } catch (RuntimeException e) {
            LOG.log(Level.ERROR, "a background task failed", e);
          }
        },
        nanos,
        TimeUnit.NANOSECONDS);
  }

  /** A random pause that starts near 5 ms and doubles with each round. */
  static long pause(int round, long longest) {
    long pause = Math.min(Durations.millis(5) << Math.min(round, 20), longest);
    return ThreadLocalRandom.current().nextLong(pause / 2, pause);
  }

  /** The timer's thread and gRPC's are of this class, and answers arrive through them. */
  static void checkMayBlock() {
    if (Thread.currentThread() instanceof FastThreadLocalThread) {
      throw new IllegalStateException(
          "a blocking call would stall the client's own thread: use async(), or move the callback"
              + " to an executor");
    }
  }
}
