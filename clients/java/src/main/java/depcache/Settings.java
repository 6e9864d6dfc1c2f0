package depcache;

import io.grpc.netty.shaded.io.netty.handler.ssl.SslContext;
import java.util.List;
import java.util.concurrent.Executor;

/** What the builder was given. Times are nanoseconds; tls, serverName and token may be null. */
record Settings(
    List<Address> addresses,
    long timeout,
    long lease,
    long maxWait,
    SslContext tls,
    String serverName,
    String token,
    Executor executor) {

  /** How long a silence is normal. */
  long patience() {
    return Math.max(Durations.millis(50), Math.min(timeout / 4, Durations.millis(500)));
  }

  @Override
  public String toString() {
    return "Settings" + addresses; // Without the token.
  }
}
