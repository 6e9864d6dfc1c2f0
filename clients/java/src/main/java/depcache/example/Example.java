package depcache.example;

import com.google.protobuf.ByteString;
import depcache.v1.Dependency;
import depcache.v1.InvalidateTagRequest;
import depcache.v1.SetRequest;
import java.util.List;

/** Caches a page that is built from a price, then changes the price. */
public final class Example {
  private static String database;

  private Example() {}

  private static SetRequest.Builder loadPrice() {
    System.out.println("loading the price");
    return SetRequest.newBuilder()
        .setValue(ByteString.copyFromUtf8(database))
        .addTags("supplier:7");
  }

  private static SetRequest.Builder renderPage(Cache cache) {
    System.out.println("rendering the page");
    Cache.Entry price = cache.getOrLoad("price:bolts", Example::loadPrice);
    return SetRequest.newBuilder()
        .setValue(ByteString.copyFromUtf8("Bolts cost " + price.value().toStringUtf8()))
        .addDependsOn(Dependency.newBuilder().setKey("price:bolts").setVersion(price.version()));
  }

  public static void main(String[] args) {
    String address = System.getenv().getOrDefault("DEPCACHE_SERVER", "127.0.0.1:50051");
    try (Cache cache = new Cache(address)) {
      for (String price : List.of("42", "45")) {
        // A writer commits first and invalidates second.
        database = price;
        cache.stub().invalidateTag(InvalidateTagRequest.newBuilder().addTags("supplier:7").build());
        for (int i = 0; i < 2; i++) {
          Cache.Entry page = cache.getOrLoad("page:bolts", () -> renderPage(cache));
          System.out.println(page.value().toStringUtf8());
        }
      }
    }
  }
}
