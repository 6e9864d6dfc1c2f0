package depcache;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.HexFormat;
import java.util.List;

/**
 * A key that changes whenever one of its groups is invalidated.
 *
 * @param text the key, such as {@code report/weekly:user=1234@v6}
 * @param tags as {@link KeySpec#tags}
 */
public record CompositeKey(String text, List<String> tags) {
  /** Returns 64 hexadecimal digits, which fit memcached and an ETag. */
  public String digest() {
    try {
      return HexFormat.of()
          .formatHex(MessageDigest.getInstance("SHA-256").digest(text.getBytes(UTF_8)));
    } catch (NoSuchAlgorithmException e) {
      throw new AssertionError("every JVM has SHA-256", e);
    }
  }

  @Override
  public String toString() {
    return text;
  }
}
