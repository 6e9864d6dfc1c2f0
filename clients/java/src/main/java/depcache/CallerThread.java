package depcache;

import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.function.Function;

/** Runs the steps of a computation on the thread that waits for it, where its transaction is. */
final class CallerThread implements Executor {
  private final BlockingQueue<Runnable> tasks = new LinkedBlockingQueue<>();
  private volatile boolean left;

  /** Carries a loader's exception through futures, which would unwrap a CompletionException. */
  private static final class LoaderFailure extends Exception {
    private static final long serialVersionUID = 1;

    LoaderFailure(Exception cause) {
      super(null, cause, false, false);
    }
  }

  private CallerThread() {}

  /** Runs a blocking loader, such that {@link #await} throws its exception as it is. */
  static <V> CompletableFuture<V> load(Loader<V, ?> loader) {
    try {
      return CompletableFuture.completedFuture(loader.load());
    } catch (Exception e) {
      return CompletableFuture.failedFuture(new LoaderFailure(e));
    }
  }

  /** Throws whatever ended the computation, which may be a checked exception of its loader. */
  static <R> R await(Function<Executor, Computation<?, R>> newComputation) {
    Background.checkMayBlock();
    CallerThread thread = new CallerThread();
    CompletableFuture<R> result = newComputation.apply(thread).start();
    result.whenComplete((value, error) -> thread.tasks.add(() -> {}));
    try {
      while (!result.isDone()) {
        thread.tasks.take().run();
      }
      return result.join();
    } catch (InterruptedException e) {
      result.cancel(false);
      thread.left = true;
      thread.handOver();
      throw Futures.interrupted(e);
    } catch (CompletionException e) {
      Throwable cause = Futures.cause(e);
      throw Futures.<RuntimeException>rethrow(
          cause instanceof LoaderFailure ? cause.getCause() : cause);
    }
  }

  @Override
  public void execute(Runnable task) {
    tasks.add(task);
    if (left) {
      handOver();
    }
  }

  /** The steps of an abandoned computation must still run, to release its lease. */
  private void handOver() {
    for (Runnable task = tasks.poll(); task != null; task = tasks.poll()) {
      Background.LOADERS.execute(task);
    }
  }
}
