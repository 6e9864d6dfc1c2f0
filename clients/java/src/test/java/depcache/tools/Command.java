package depcache.tools;

import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.function.BiFunction;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** A command of the suite, or an object in one. A field that is left out is empty or zero. */
record Command(JsonObject json) {
  boolean has(String field) {
    return json.has(field);
  }

  String text(String field) {
    return has(field) ? json.get(field).getAsString() : "";
  }

  long number(String field) {
    return has(field) ? json.get(field).getAsLong() : 0;
  }

  Duration time(String field) {
    return Duration.ofMillis(number(field));
  }

  Command object(String field) {
    return new Command(json.getAsJsonObject(field));
  }

  List<String> texts(String field) {
    return elements(field).map(JsonElement::getAsString).toList();
  }

  List<Command> objects(String field) {
    return elements(field).map(element -> new Command(element.getAsJsonObject())).toList();
  }

  String value() {
    return text("value").repeat(has("repeat") ? (int) number("repeat") : 1);
  }

  Map<String, String> values() {
    Command values = object("values");
    return values.json.keySet().stream().collect(Collectors.toMap(key -> key, values::text));
  }

  /** Applies an option that is a duration, if the command has it. */
  <T> T apply(T options, String field, BiFunction<T, Duration, T> option) {
    return has(field) ? option.apply(options, time(field)) : options;
  }

  private Stream<JsonElement> elements(String field) {
    return has(field) ? json.getAsJsonArray(field).asList().stream() : Stream.empty();
  }
}
