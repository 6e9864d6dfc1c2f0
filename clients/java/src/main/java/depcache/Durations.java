package depcache;

import java.time.Duration;

/** Checks and converts the durations that users give. */
final class Durations {
  /** Leaves room to add a duration to a reading of the clock. */
  private static final Duration LONGEST = Duration.ofDays(36_500);

  private Durations() {}

  static long nanos(String name, Duration duration) {
    if (duration.isNegative()) {
      throw new IllegalArgumentException(name + " must not be negative, got " + duration);
    }
    return (duration.compareTo(LONGEST) < 0 ? duration : LONGEST).toNanos();
  }

  static long positiveNanos(String name, Duration duration) {
    if (duration.isZero()) {
      throw new IllegalArgumentException(name + " must be more than zero");
    }
    return nanos(name, duration);
  }

  static com.google.protobuf.Duration proto(String name, Duration duration) {
    return proto(nanos(name, duration));
  }

  static com.google.protobuf.Duration proto(long nanos) {
    return com.google.protobuf.Duration.newBuilder()
        .setSeconds(nanos / 1_000_000_000)
        .setNanos((int) (nanos % 1_000_000_000))
        .build();
  }

  static long millis(long millis) {
    return millis * 1_000_000;
  }
}
