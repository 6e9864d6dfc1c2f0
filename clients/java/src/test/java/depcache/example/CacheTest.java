package depcache.example;

import static java.util.Objects.requireNonNull;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.fail;

import com.google.protobuf.ByteString;
import depcache.v1.Dependency;
import depcache.v1.GetRequest;
import depcache.v1.SetRequest;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

class CacheTest {
  private static final ByteString OLD = ByteString.copyFromUtf8("old");
  private static final ByteString FRESH = ByteString.copyFromUtf8("fresh");

  @AutoClose
  private final Cache cache =
      new Cache(
          requireNonNull(
              System.getenv("DEPCACHE_SERVER"), "DEPCACHE_SERVER must name a scratch server"));

  @Test
  void theLargestValueIsReadBack() {
    ByteString large = ByteString.copyFrom(new byte[16 << 20]);
    cache.getOrLoad("large", () -> SetRequest.newBuilder().setValue(large));
    assertEquals(large, cache.getOrLoad("large", () -> fail("a miss")).value());
  }

  @Test
  void anOvertakenLoadStaysOutWithWhatWasBuiltFromIt() {
    assertEquals(OLD, cache.getOrLoad("outer", this::loadOuter).value());
    assertEquals(FRESH, cache.getOrLoad("inner", () -> fail("a miss")).value());
    assertFalse(cache.stub().get(GetRequest.newBuilder().setKey("outer").build()).getFound());
  }

  private SetRequest.Builder loadOuter() {
    Cache.Entry inner = cache.getOrLoad("inner", this::loadOvertaken);
    return SetRequest.newBuilder()
        .setValue(inner.value())
        .addDependsOn(Dependency.newBuilder().setKey("inner").setVersion(inner.version()));
  }

  private SetRequest.Builder loadOvertaken() {
    cache.stub().set(SetRequest.newBuilder().setKey("inner").setValue(FRESH).build());
    return SetRequest.newBuilder().setValue(OLD);
  }
}
