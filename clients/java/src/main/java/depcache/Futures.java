package depcache;

import io.grpc.Status;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ExecutionException;
import java.util.function.Supplier;

/** What CompletableFuture lacks. */
final class Futures {
  private Futures() {}

  /** The error itself, without the wrapper that a dependent stage adds. Null stays null. */
  static Throwable cause(Throwable error) {
    return error instanceof CompletionException && error.getCause() != null
        ? error.getCause()
        : error;
  }

  static boolean hasCode(Throwable error, Status.Code code) {
    return cause(error) instanceof CacheException e && e.code() == code;
  }

  static boolean isOutage(Throwable error) {
    return cause(error) instanceof CacheException e && e.isOutage();
  }

  static <T> void settle(CompletableFuture<T> future, T value, Throwable error) {
    if (error == null) {
      future.complete(value);
    } else {
      future.completeExceptionally(cause(error));
    }
  }

  static <T> CompletableFuture<Void> all(List<CompletableFuture<T>> futures) {
    return CompletableFuture.allOf(futures.toArray(CompletableFuture<?>[]::new));
  }

  /** Starts a call and waits for it. */
  static <T> T await(Supplier<CompletableFuture<T>> call) {
    Background.checkMayBlock();
    try {
      return call.get().get();
    } catch (InterruptedException e) {
      throw interrupted(e);
    } catch (ExecutionException e) {
      throw e.getCause() instanceof CacheException failure
          ? new CacheException(failure)
          : Futures.<RuntimeException>rethrow(e.getCause());
    }
  }

  static CacheException interrupted(InterruptedException cause) {
    Thread.currentThread().interrupt();
    return new CacheException(Status.Code.CANCELLED, "the thread was interrupted", cause);
  }

  /** Throws {@code error} as it is. The caller answers for its being unchecked or an E. */
  @SuppressWarnings("unchecked")
  static <E extends Throwable> RuntimeException rethrow(Throwable error) throws E {
    throw (E) error;
  }
}
