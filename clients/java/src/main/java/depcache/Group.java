package depcache;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.time.Duration;
import java.util.HexFormat;

/** Something whose version is part of a composite key. It is immutable. */
public final class Group {
  private static final HexFormat HEX = HexFormat.of().withUpperCase();

  final String name;
  final boolean isNamespace;
  final long maxStaleness;
  final boolean awaitsIndex;
  private final String index;
  private final String constant;

  private Group(
      String name,
      boolean isNamespace,
      long maxStaleness,
      boolean awaitsIndex,
      String index,
      String constant) {
    if (name.isEmpty()) {
      throw new IllegalArgumentException("a group's name must not be empty");
    }
    this.name = Text.checkName(name);
    this.isNamespace = isNamespace;
    this.maxStaleness = maxStaleness;
    this.awaitsIndex = awaitsIndex;
    this.index = index;
    this.constant = constant;
  }

  /** Returns a group that follows the version of the tag {@code name}, or {@code name:index}. */
  public static Group of(String name) {
    return new Group(name, false, 0, false, null, null);
  }

  /** Returns a group that follows the namespace {@code name}, or {@code name:index}. */
  public static Group namespace(String name) {
    return new Group(name, true, 0, false, null, null);
  }

  /** Returns a group whose version is this one, and is never looked up. */
  public static Group constant(String name, String version) {
    return new Group(name, false, 0, false, null, Text.checkName(version));
  }

  /** Returns the group for one member of its kind, such as one user. */
  public Group index(String value) {
    return new Group(name, isNamespace, maxStaleness, false, Text.checkName(value), constant);
  }

  /** As {@link #index(String)}, in decimal. */
  public Group index(long value) {
    return index(Long.toString(value));
  }

  /** Returns a group whose index each key must give, with {@link KeySpec#index(String, String)}. */
  public Group indexed() {
    return new Group(name, isNamespace, maxStaleness, true, null, constant);
  }

  /** Returns a group that follows a soft invalidation up to this much late. */
  public Group delayed(Duration staleness) {
    return new Group(
        name, isNamespace, Durations.nanos("staleness", staleness), awaitsIndex, index, constant);
  }

  boolean isConstant() {
    return constant != null;
  }

  /** The tag or the namespace that it follows. */
  String target() {
    checkComplete();
    String head = isNamespace ? name : name.replace("%", "%25").replace(":", "%3A");
    return index == null ? head : head + ":" + index;
  }

  /** {@code version} is null for a constant group. */
  String segment(Long version) {
    checkComplete();
    String label = escape(name) + (index == null ? "" : "=" + escape(index));
    return isConstant()
        ? label + "@c" + escape(constant)
        : (isNamespace ? "~" : "") + label + "@v" + version;
  }

  /** Without its index, all the members of a kind would share one key. */
  private void checkComplete() {
    if (awaitsIndex) {
      throw new IllegalArgumentException("group " + Text.quote(name) + " needs an index");
    }
  }

  static String escape(String text) {
    StringBuilder escaped = new StringBuilder();
    for (byte b : text.getBytes(UTF_8)) {
      if (b > 0 && (Character.isLetterOrDigit(b) || b == '_' || b == '-')) {
        escaped.append((char) b);
      } else {
        escaped.append('%').append(HEX.toHexDigits(b));
      }
    }
    return escaped.toString();
  }
}
