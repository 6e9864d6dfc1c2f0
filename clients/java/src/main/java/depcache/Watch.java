package depcache;

import depcache.v1.WatchResponse;
import java.time.Duration;
import java.util.Iterator;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * The invalidations since {@link CacheClient#watch} returned, in order. One thread reads them, and
 * any may close the watch.
 *
 * <pre>{@code
 * try (Watch watch = cache.watch("product:")) {
 *   for (WatchResponse message : watch) {
 *     if (message.getMissed()) {
 *       cdn.purgeAll();
 *     }
 *     message.getInvalidationsList().forEach(cdn::purge);
 *   }
 * }
 * }</pre>
 *
 * <p>If its connection breaks, it makes another for as long as that takes. Once it is watching
 * again it gives a message with {@code missed}, as it does if the reader fell behind. A read throws
 * {@link CacheException} if the server refuses the watch, the client is closed or the thread is
 * interrupted.
 */
public final class Watch implements Iterable<WatchResponse>, AutoCloseable {
  private final Watcher watcher;

  Watch(Watcher watcher) {
    this.watcher = watcher;
  }

  /** Returns an iterator that waits for each message, and ends when the watch is closed. */
  @Override
  public Iterator<WatchResponse> iterator() {
    return Stream.generate(() -> watcher.take(Long.MAX_VALUE))
        .takeWhile(Optional::isPresent)
        .map(Optional::get)
        .iterator();
  }

  /** Returns the next message, or nothing if none comes in time or the watch is closed. */
  public Optional<WatchResponse> poll(Duration timeout) {
    return watcher.take(Durations.nanos("timeout", timeout));
  }

  /** Ends the watch, and drops the messages that have not been read. */
  @Override
  public void close() {
    watcher.close();
  }
}
