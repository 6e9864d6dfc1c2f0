package depcache;

import com.google.protobuf.MessageLite;
import java.lang.reflect.Field;
import java.lang.reflect.Modifier;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.Collection;
import java.util.Collections;
import java.util.HashMap;
import java.util.IdentityHashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * Compares the types in a value with those in its decoded copy, at any depth. It passes over the
 * parts that the codec did not bring back at all.
 */
final class TypeCheck {
  /** Which class implements one of these is no part of a value's type. */
  private static final List<Class<?>> CONTAINERS =
      List.of(List.class, Set.class, Map.class, Collection.class);

  private record Pair(Object stored, Object back) {}

  private final String key;

  // A value may have cycles, or be deeper than the stack.
  private final Set<Object> seen = Collections.newSetFromMap(new IdentityHashMap<>());
  private final ArrayDeque<Pair> pending = new ArrayDeque<>();

  private TypeCheck(String key) {
    this.key = key;
  }

  static void compare(String key, Object stored, Object back) {
    TypeCheck check = new TypeCheck(key);
    if (back == null) {
      throw check.refusal(typeOf(stored), null);
    }
    for (Pair next = new Pair(stored, back); next != null; next = check.pending.poll()) {
      check.visit(next.stored(), next.back());
    }
  }

  private void visit(Object stored, Object back) {
    if (stored == null || back == null || stored == back) {
      return;
    }
    if (!typeOf(stored).equals(typeOf(back))) {
      throw refusal(typeOf(stored), typeOf(back));
    }
    // A message's fields are typed, but it holds a string in either of two classes.
    if (stored instanceof MessageLite || !seen.add(back)) {
      return;
    }
    if (stored instanceof Map<?, ?> map) {
      Map<?, ?> copy = new HashMap<>((Map<?, ?>) back);
      compareUnordered(map.keySet(), copy.keySet());
      map.forEach((name, value) -> pending.add(new Pair(value, copy.get(name))));
    } else if (stored instanceof List<?> list) {
      pairInOrder(list, (List<?>) back);
    } else if (stored instanceof Collection<?> items) {
      compareUnordered(items, (Collection<?>) back);
    } else if (stored instanceof Object[] array) {
      pairInOrder(Arrays.asList(array), Arrays.asList((Object[]) back));
    } else if (stored instanceof Optional<?> optional) {
      pending.add(new Pair(optional.orElse(null), ((Optional<?>) back).orElse(null)));
    } else {
      pairFields(stored, back);
    }
  }

  private void pairInOrder(List<?> stored, List<?> back) {
    for (Iterator<?> a = stored.iterator(), b = back.iterator(); a.hasNext() && b.hasNext(); ) {
      pending.add(new Pair(a.next(), b.next()));
    }
  }

  /** These cannot be paired, so only their own types are compared. */
  private void compareUnordered(Collection<?> stored, Collection<?> back) {
    Set<String> before = typesOf(stored);
    Set<String> after = typesOf(back);
    if (!before.containsAll(after)) {
      throw refusal(before, after);
    }
  }

  /** The fields of the JDK's own classes are their business, even where a flag opens them. */
  private void pairFields(Object stored, Object back) {
    for (Class<?> type = stored.getClass();
        !type.isArray() && !type.getName().startsWith("java.");
        type = type.getSuperclass()) {
      for (Field field : type.getDeclaredFields()) {
        boolean isState = (field.getModifiers() & (Modifier.STATIC | Modifier.TRANSIENT)) == 0;
        if (isState && !field.isSynthetic() && field.trySetAccessible()) {
          try {
            pending.add(new Pair(field.get(stored), field.get(back)));
          } catch (IllegalAccessException e) {
            throw new AssertionError("the field was made accessible", e);
          }
        }
      }
    }
  }

  private static Set<String> typesOf(Collection<?> items) {
    return items.stream()
        .filter(Objects::nonNull)
        .map(TypeCheck::typeOf)
        .collect(Collectors.toSet());
  }

  private static String typeOf(Object value) {
    for (Class<?> container : CONTAINERS) {
      if (container.isInstance(value)) {
        return container.getName();
      }
    }
    return value.getClass().getName();
  }

  private IllegalArgumentException refusal(Object stored, Object back) {
    return new IllegalArgumentException(
        "in the value of %s, the codec would bring %s back as %s"
            .formatted(Text.quote(key), stored, back));
  }
}
