package depcache;

import java.util.Arrays;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Where one server listens. */
record Address(String host, int port) {
  private static final Pattern FORM =
      Pattern.compile("(?:\\[([0-9A-Fa-f:.]+)]|([A-Za-z0-9][A-Za-z0-9.-]*)):([0-9]{1,5})");

  static Address parse(String text) {
    Matcher match = FORM.matcher(text);
    int port = match.matches() ? Integer.parseInt(match.group(3)) : 0;
    if (port < 1 || port > 65535) {
      throw new IllegalArgumentException(
          "an address must be host:port, like \"127.0.0.1:50051\", got " + Text.quote(text));
    }
    Address address = new Address(match.group(1) != null ? match.group(1) : match.group(2), port);
    Text.checkAuthority("an address must be host:port", address.toString());
    return address;
  }

  static List<Address> parseList(String text) {
    return Arrays.stream(text.split(",", -1)).map(part -> parse(part.strip())).distinct().toList();
  }

  @Override
  public String toString() {
    return (host.contains(":") ? "[" + host + "]" : host) + ":" + port;
  }
}
