import depcache.CacheClient;
import depcache.Codec;
import depcache.ComputeOptions;
import depcache.LoaderContext;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** Caches prices, and a basket that depends on them. $DEPCACHE_SERVER names the server. */
public final class Shop {
  private static final ComputeOptions<String> TEXT =
      ComputeOptions.of(Codec.UTF8).ttl(Duration.ofMinutes(5));

  private final Map<String, Integer> database =
      new ConcurrentHashMap<>(Map.of("tea", 3, "pot", 20));
  private final CacheClient cache;

  private Shop(CacheClient cache) {
    this.cache = cache;
  }

  private int price(String product) {
    return Integer.parseInt(
        cache.getOrCompute(
            "shop:price:" + product,
            TEXT,
            () -> {
              System.out.println("loading the price of " + product);
              LoaderContext.addTags("product:" + product);
              return database.get(product).toString();
            }));
  }

  /** It names no tags. It depends on the prices because its loader reads them. */
  private String basket() {
    return cache.getOrCompute("shop:basket", TEXT, () -> "total " + (price("tea") + price("pot")));
  }

  private void setPrice(String product, int price) {
    database.put(product, price);
    cache.invalidateTag("product:" + product);
  }

  public static void main(String[] args) {
    String address = System.getenv().getOrDefault("DEPCACHE_SERVER", "127.0.0.1:50051");
    try (CacheClient cache =
        CacheClient.builder().address(address).timeout(Duration.ofSeconds(10)).build()) {
      cache.invalidateNamespace("shop");
      Shop shop = new Shop(cache);
      System.out.println(shop.basket());
      System.out.println(shop.basket());
      shop.setPrice("tea", 4);
      System.out.println(shop.basket());
    }
  }
}
