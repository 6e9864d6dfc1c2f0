package depcache;

import static org.junit.jupiter.api.Assertions.assertDoesNotThrow;
import static org.junit.jupiter.api.Assertions.assertThrows;

import com.google.gson.Gson;
import depcache.v1.GetRequest;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

class TypeCheckTest {
  private record Row(int id, List<String> names, Set<Long> ids, Object extra) {}

  private static Row row(Object extra) {
    return new Row(1, List.of("a"), Set.of(1L, 2L), extra);
  }

  private static void checkThroughJson(Row row) {
    Gson gson = new Gson();
    TypeCheck.compare("k", row, gson.fromJson(gson.toJson(row), Row.class));
  }

  static Stream<Object> changed() {
    return Stream.of(1, Map.of("a", List.of(1L)), Map.of(1, "a"), Set.of("a"), row(null));
  }

  @ParameterizedTest
  @MethodSource("changed")
  void aTypeThatChangesAtAnyDepthIsRefused(Object extra) {
    assertThrows(IllegalArgumentException.class, () -> checkThroughJson(row(extra)));
  }

  @Test
  void anotherClassOfListSetOrMapIsTheSameType() {
    assertDoesNotThrow(() -> checkThroughJson(row(Map.of("a", List.of(1.5, "x")))));
  }

  @Test
  void aParsedMessageHasTheTypeOfABuiltOne() throws IOException {
    GetRequest built = GetRequest.newBuilder().setKey("k").build();
    GetRequest parsed = GetRequest.parseFrom(built.toByteArray());
    parsed.getKeyBytes();
    assertDoesNotThrow(() -> TypeCheck.compare("k", built, parsed));
  }

  @Test
  void aValueMayHaveACycle() {
    List<Object> stored = new ArrayList<>();
    List<Object> back = new ArrayList<>();
    stored.add(stored);
    back.add(back);
    assertDoesNotThrow(() -> TypeCheck.compare("k", stored, back));
  }
}
