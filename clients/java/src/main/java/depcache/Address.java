package depcache;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Where one server listens. */
sealed interface Address {
  String RULE = "an address must be host:port, like \"127.0.0.1:50051\", or unix:PATH";

  /** A host and a port. */
  record Tcp(String host, int port) implements Address {
    private static final Pattern FORM =
        Pattern.compile("(?:\\[([0-9A-Fa-f:.]+)]|([A-Za-z0-9][A-Za-z0-9.-]*)):([0-9]{1,5})");

    static Tcp parse(String text) {
      Matcher match = FORM.matcher(text);
      int port = match.matches() ? Integer.parseInt(match.group(3)) : 0;
      if (port < 1 || port > 65535) {
        throw malformed(text);
      }
      Tcp address = new Tcp(match.group(1) != null ? match.group(1) : match.group(2), port);
      Text.checkAuthority(RULE, address.toString());
      return address;
    }

    @Override
    public String toString() {
      return (host.contains(":") ? "[" + host + "]" : host) + ":" + port;
    }
  }

  /** A unix socket. */
  record Unix(Path path) implements Address {
    /** Other gRPC libraries take what follows just two slashes for a host. */
    private static final Pattern FORM = Pattern.compile("unix:(?://(?=/.)|(?!//))(\\P{Cc}+)");

    /** The JDK's limit on Linux, which is one byte under the system's. */
    private static final int MAX_PATH_BYTES = 106;

    static Unix parse(String text) {
      Matcher match = FORM.matcher(text);
      if (!match.matches()) {
        throw malformed(text);
      }
      String path = match.group(1);
      if (path.getBytes(UTF_8).length > MAX_PATH_BYTES) {
        throw new IllegalArgumentException(
            "the path of a socket may have %d bytes at most, got %s"
                .formatted(MAX_PATH_BYTES, Text.quote(path)));
      }
      UnixSockets.checkAvailable();
      return new Unix(Path.of(path));
    }

    @Override
    public String toString() {
      return "unix:" + path;
    }
  }

  static List<Address> parseList(String text) {
    return Arrays.stream(text.split(",", -1))
        .map(String::strip)
        .<Address>map(part -> part.startsWith("unix:") ? Unix.parse(part) : Tcp.parse(part))
        .distinct()
        .toList();
  }

  private static IllegalArgumentException malformed(String text) {
    return new IllegalArgumentException(RULE + ", got " + Text.quote(text));
  }
}
