/** The part of Next's configuration that `withDepcache` sets. */
interface HandlerConfig {
  cacheHandler?: string | undefined;
  cacheHandlers?: Record<string, string | undefined> | undefined;
}

/**
 * Makes depcache the cache of a Next.js application, for pages, `fetch` and `'use cache'`. It changes nothing under
 * `next dev`. The handlers take their settings from the environment when the application starts.
 */
export function withDepcache<Config extends object>(config: Config & HandlerConfig): Config & HandlerConfig {
  if (process.env.NODE_ENV === "development") return config;
  const useCache = require.resolve("./use-cache-handler.js");
  return {
    ...config,
    cacheHandler: require.resolve("./cache-handler.js"),
    cacheHandlers: { default: useCache, remote: useCache, ...config.cacheHandlers },
  };
}
