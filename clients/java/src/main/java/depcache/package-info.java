/**
 * The client of depcache, a cache that knows what its entries depend on.
 *
 * <p>Start at {@link depcache.CacheClient}. Answers are the messages of the API, in {@code
 * depcache.v1}.
 */
package depcache;
