package depcache;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.CharBuffer;
import java.util.Arrays;

/**
 * Turns values into bytes and back. It must be safe for concurrent use, and must give back a value
 * equal to the one that it was given, or a hit will differ from a miss.
 *
 * @param <T> the type of the values
 */
public interface Codec<T> {
  /** Stores bytes as they are. */
  Codec<byte[]> BYTES = of(value -> value, bytes -> bytes, false);

  /** Stores text as UTF-8, and refuses malformed text in both directions. */
  Codec<String> UTF8 =
      of(
          text -> {
            ByteBuffer bytes = UTF_8.newEncoder().encode(CharBuffer.wrap(text));
            return Arrays.copyOf(bytes.array(), bytes.limit());
          },
          bytes -> UTF_8.newDecoder().decode(ByteBuffer.wrap(bytes)).toString(),
          false);

  /** Returns the bytes to store. An exception reaches the caller, unchecked. */
  byte[] encode(T value) throws IOException;

  /** Returns the value. Any exception, or null, makes the read a miss. */
  T decode(byte[] bytes) throws IOException;

  /**
   * Returns whether the client decodes each value that it is about to store, and throws {@link
   * IllegalArgumentException} if any part of it comes back as another type. All lists count as one
   * type, and so do all sets and all maps.
   */
  default boolean checksTypes() {
    return true;
  }

  /** Returns this codec without that check, for values whose classes may differ harmlessly. */
  default Codec<T> unchecked() {
    return of(this::encode, this::decode, false);
  }

  /** Returns the codec of two functions, such as {@code of(User::toByteArray, User::parseFrom)}. */
  static <T> Codec<T> of(Conversion<T, byte[]> encoder, Conversion<byte[], T> decoder) {
    return of(encoder, decoder, true);
  }

  private static <T> Codec<T> of(
      Conversion<T, byte[]> encoder, Conversion<byte[], T> decoder, boolean checksTypes) {
    return new Codec<>() {
      @Override
      public boolean checksTypes() {
        return checksTypes;
      }

      @Override
      public byte[] encode(T value) throws IOException {
        return encoder.apply(value);
      }

      @Override
      public T decode(byte[] bytes) throws IOException {
        return decoder.apply(bytes);
      }
    };
  }

  /**
   * One direction of a codec.
   *
   * @param <A> what it takes
   * @param <B> what it gives
   */
  @FunctionalInterface
  interface Conversion<A, B> {
    /** Returns {@code input} in its other form. */
    B apply(A input) throws IOException;
  }
}
