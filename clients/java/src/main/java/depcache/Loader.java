package depcache;

/**
 * Computes a value.
 *
 * @param <T> the value
 * @param <E> what it may throw, which reaches the caller as it is
 */
@FunctionalInterface
public interface Loader<T, E extends Exception> {
  /** Returns the value. Null is passed on to the caller, and not stored. */
  T load() throws E;
}
