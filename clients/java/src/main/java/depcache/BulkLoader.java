package depcache;

import java.util.List;
import java.util.Map;

/**
 * Computes the values of many keys at once.
 *
 * @param <T> a value
 * @param <E> what it may throw, which reaches the caller as it is
 */
@FunctionalInterface
public interface BulkLoader<T, E extends Exception> {
  /** Returns values for {@code keys}. Nothing is stored for a key that it leaves out. */
  Map<String, T> load(List<String> keys) throws E;
}
