package depcache;

import java.util.Collection;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.function.BiConsumer;
import java.util.function.Supplier;

/**
 * The loaders that a thread is working for. What it reads becomes their dependencies.
 *
 * <p>A loader's own thread has the context, and so have the callbacks of the futures that the
 * client gives it. <b>Any other thread needs it carried over</b>, or its reads go unnoticed and the
 * value may outlive them:
 *
 * <pre>{@code
 * Executor tracked = LoaderContext.current().executor(pool);
 * CompletableFuture.supplyAsync(() -> cache.get("price"), tracked);
 * }</pre>
 */
public final class LoaderContext {
  private static final LoaderContext NONE = new LoaderContext(null, null);
  private static final ThreadLocal<LoaderContext> CURRENT = new ThreadLocal<>();

  /** Null where reads are untracked. */
  private final Fill fill;

  private final LoaderContext outer;

  private LoaderContext(Fill fill, LoaderContext outer) {
    this.fill = fill;
    this.outer = outer;
  }

  /** Returns this thread's context, which is an empty one outside of any loader. */
  public static LoaderContext current() {
    LoaderContext context = CURRENT.get();
    return context == null ? NONE : context;
  }

  /**
   * Tags the value that the innermost loader is computing. The value is not stored if one of the
   * tags was invalidated since the miss.
   *
   * @throws IllegalStateException outside of a loader
   */
  public static void addTags(String... tags) {
    addTags(List.of(tags));
  }

  /** As {@link #addTags(String...)}. */
  public static void addTags(Collection<String> tags) {
    Fill innermost = current().innermost();
    if (innermost == null) {
      throw new IllegalStateException("addTags must be called in the context of a loader");
    }
    innermost.addTags(List.copyOf(tags));
  }

  /** Runs {@code work}, whose reads become no dependencies of the loaders around it. */
  public static <T, E extends Exception> T untracked(Loader<T, E> work) throws E {
    return new LoaderContext(null, current()).call(work);
  }

  /** Runs {@code work} on this thread, in this context. */
  public <T, E extends Exception> T call(Loader<T, E> work) throws E {
    LoaderContext previous = CURRENT.get();
    CURRENT.set(this == NONE ? null : this);
    try {
      return work.load();
    } finally {
      CURRENT.set(previous);
    }
  }

  /** Returns a task that runs {@code task} in this context, on whichever thread. */
  public Runnable wrap(Runnable task) {
    return () ->
        call(
            () -> {
              task.run();
              return null;
            });
  }

  /** Returns an executor that runs its tasks on {@code executor}, in this context. */
  public Executor executor(Executor executor) {
    return task -> executor.execute(wrap(task));
  }

  LoaderContext enter(Fill inner) {
    return new LoaderContext(inner, this);
  }

  /** A loader inside another reads from the same transaction or replica. */
  Long sourceTime() {
    for (LoaderContext at = this; at != NONE; at = at.outer) {
      if (at.fill != null && at.fill.isRunning()) {
        return at.fill.sourceTime;
      }
    }
    return null;
  }

  void checkNotComputing(Router client, String key) {
    for (LoaderContext at = this; at != NONE; at = at.outer) {
      Fill each = at.fill;
      if (each != null && each.isRunning() && each.client == client && each.keys.contains(key)) {
        throw new IllegalStateException(Text.quote(key) + " is computed inside its own loader");
      }
    }
  }

  /** Makes the callbacks of {@code future} run in this context. */
  <T> CompletableFuture<T> carry(CompletableFuture<T> future) {
    if (this == NONE) {
      return future;
    }
    CompletableFuture<T> carried = new CompletableFuture<>();
    future.whenComplete((value, error) -> wrap(() -> Futures.settle(carried, value, error)).run());
    return carried;
  }

  /** Starts a read, and has {@code record} note its result if a loader depends on it. */
  <T> CompletableFuture<T> track(
      Router client, Supplier<CompletableFuture<T>> read, BiConsumer<Fill, T> record) {
    Fill reader = reader(client);
    if (reader == null) {
      return carry(read.get());
    }
    reader.beginRead();
    return carry(
        read.get()
            .whenComplete(
                (value, error) -> {
                  if (error == null) {
                    record.accept(reader, value);
                  }
                  reader.endRead(error == null);
                }));
  }

  /** A task may outlive an inner loader, and then works for the outer one. */
  private Fill reader(Router client) {
    for (LoaderContext at = this; at.fill != null; at = at.outer) {
      if (at.fill.client == client && at.fill.isRunning()) {
        return at.fill;
      }
    }
    return null;
  }

  private Fill innermost() {
    LoaderContext at = this;
    while (at != NONE && at.fill == null) {
      at = at.outer;
    }
    return at.fill;
  }
}
