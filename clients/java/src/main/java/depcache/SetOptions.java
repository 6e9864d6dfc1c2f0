package depcache;

import com.google.protobuf.ByteString;
import depcache.v1.Dependency;
import depcache.v1.SetMode;
import depcache.v1.SetRequest;
import java.time.Duration;
import java.util.Collection;
import java.util.List;

/** How to store a value. It is immutable: each method returns a changed copy. */
public final class SetOptions {
  private static final SetOptions DEFAULTS = new SetOptions(SetRequest.newBuilder());

  private final SetRequest template;

  private SetOptions(SetRequest.Builder template) {
    this.template = template.build();
  }

  /** Returns the options that store without conditions, tags or expiry. */
  public static SetOptions defaults() {
    return DEFAULTS;
  }

  /** Makes the item expire after this long. Zero means never. */
  public SetOptions ttl(Duration ttl) {
    return new SetOptions(template.toBuilder().setTtl(Durations.proto("ttl", ttl)));
  }

  /** Adds tags. Invalidating any one kills the item. */
  public SetOptions tags(String... tags) {
    return tags(List.of(tags));
  }

  /** As {@link #tags(String...)}. */
  public SetOptions tags(Collection<String> tags) {
    return new SetOptions(template.toBuilder().addAllTags(tags));
  }

  /** Adds a dependency on {@code key} at the version that was read. Zero means its current one. */
  public SetOptions dependsOn(String key, long version) {
    Dependency.Builder dependency =
        Dependency.newBuilder().setKey(Text.checkName(key)).setVersion(version);
    return new SetOptions(template.toBuilder().addDependsOn(dependency));
  }

  /** Stores only if the key is not live. */
  public SetOptions ifAbsent() {
    return new SetOptions(template.toBuilder().setMode(SetMode.SET_MODE_ADD));
  }

  /** Stores only if the key is live. */
  public SetOptions ifPresent() {
    return new SetOptions(template.toBuilder().setMode(SetMode.SET_MODE_REPLACE));
  }

  /** Stores only if the key is live at this version. */
  public SetOptions ifVersion(long version) {
    return new SetOptions(template.toBuilder().setIfVersion(version));
  }

  /** Stores only if the item's inputs have not changed since the miss that gave this token. */
  public SetOptions fillToken(String token) {
    return new SetOptions(template.toBuilder().setFillToken(token));
  }

  /** Stores 32 bits beside the value, to which the server gives no meaning. */
  public SetOptions flags(int flags) {
    return new SetOptions(template.toBuilder().setFlags(flags));
  }

  SetRequest request(String key, byte[] value) {
    return template.toBuilder().setKey(key).setValue(ByteString.copyFrom(value)).build();
  }
}
