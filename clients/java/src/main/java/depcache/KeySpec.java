package depcache;

import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * A composite key before its versions are known. It is immutable, so a constant can define a kind
 * of key, with its name and default groups, and each use can add to it:
 *
 * <pre>{@code
 * static final KeySpec REPORT = KeySpec.named("report", Group.of("user").indexed());
 *
 * ring.build(REPORT.id("weekly").index("user", 1234)); // report/weekly:user=1234@v6
 * }</pre>
 */
public final class KeySpec {
  private final String name;
  private final String id;
  private final List<Group> groups;
  private final KeySpec parent;

  private KeySpec(String name, String id, List<Group> groups, KeySpec parent) {
    this.name = name;
    this.id = id;
    this.groups = groups;
    this.parent = parent;
  }

  /** Returns a kind of key that belongs to these groups. */
  public static KeySpec named(String name, Group... groups) {
    if (name.isEmpty()) {
      throw new IllegalArgumentException("a key's name must not be empty");
    }
    return new KeySpec(Text.checkName(name), null, List.of(groups), null);
  }

  /** Returns the key with this id. */
  public KeySpec id(String value) {
    return new KeySpec(name, Text.checkName(value), groups, parent);
  }

  /** As {@link #id(String)}, in decimal. */
  public KeySpec id(long value) {
    return id(Long.toString(value));
  }

  /** Returns the key with one more group. */
  public KeySpec group(Group group) {
    List<Group> all = Stream.concat(groups.stream(), Stream.of(group)).toList();
    return new KeySpec(name, id, List.copyOf(all), parent);
  }

  /**
   * Returns the key with this index for its {@linkplain Group#indexed indexed} group of that name.
   */
  public KeySpec index(String group, String value) {
    Predicate<Group> isOpen = each -> each.awaitsIndex && each.name.equals(group);
    if (groups.stream().noneMatch(isOpen)) {
      throw new IllegalArgumentException(
          Text.quote(name) + " takes no index for group " + Text.quote(group));
    }
    List<Group> indexed =
        groups.stream().map(each -> isOpen.test(each) ? each.index(value) : each).toList();
    return new KeySpec(name, id, indexed, parent);
  }

  /** As {@link #index(String, String)}, in decimal. */
  public KeySpec index(String group, long value) {
    return index(group, Long.toString(value));
  }

  /** Returns the key nested in {@code outer}, so that it changes whenever that does. */
  public KeySpec within(KeySpec outer) {
    return new KeySpec(name, id, groups, Objects.requireNonNull(outer));
  }

  /** Returns the sorted tags of its groups and its parents', for an item in depcache itself. */
  public List<String> tags() {
    return versioned().filter(g -> !g.isNamespace).map(Group::target).distinct().sorted().toList();
  }

  Stream<Group> versioned() {
    Stream<Group> own = groups.stream().filter(group -> !group.isConstant());
    return parent == null ? own : Stream.concat(parent.versioned(), own);
  }

  String render(Map<Group, Long> versions) {
    String segments =
        groups.stream()
            .map(group -> ":" + group.segment(versions.get(group)))
            .distinct()
            .sorted()
            .collect(Collectors.joining());
    String own = Group.escape(name) + (id == null ? "" : "/" + Group.escape(id)) + segments;
    return parent == null ? own : parent.render(versions) + "|" + own;
  }
}
