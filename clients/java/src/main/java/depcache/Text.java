package depcache;

import java.net.URI;
import java.net.URISyntaxException;

/** Checks and quotes what users give as text. */
final class Text {
  private Text() {}

  /** UTF-8 would turn half of a surrogate pair into "?", and so make two names one. */
  static String checkName(String name) {
    for (int i = 0; i < name.length(); i++) {
      if (Character.isSurrogate(name.charAt(i))
          && !Character.isSupplementaryCodePoint(name.codePointAt(i++))) {
        throw new IllegalArgumentException(quote(name) + " has an unpaired surrogate");
      }
    }
    return name;
  }

  /** Refuses early what gRPC would refuse when it connects. */
  static void checkAuthority(String rule, String authority) {
    try {
      new URI(null, authority, null, null, null).parseServerAuthority();
    } catch (URISyntaxException e) {
      throw new IllegalArgumentException(rule + ", got " + quote(authority), e);
    }
  }

  /** Keeps a name on one line of a log. */
  static String quote(String text) {
    StringBuilder quoted = new StringBuilder("\"");
    for (char c : text.toCharArray()) {
      if (Character.isISOControl(c) || c == '"' || c == '\\') {
        quoted.append(String.format("\\u%04x", (int) c));
      } else {
        quoted.append(c);
      }
    }
    return quoted.append('"').toString();
  }
}
