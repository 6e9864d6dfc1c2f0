package depcache;

import com.google.protobuf.Message;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.Context;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.Status;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;

/** A gRPC channel to one server. Its callbacks run on the thread that reads the socket. */
final class Wire {
  private static final Metadata.Key<String> AUTHORIZATION =
      Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER);

  /** Fixed, because gRPC tunes a window by sending a ping along with nearly every message. */
  private static final int WINDOW_BYTES = 8 << 20;

  private final Address address;
  private final String token;
  private final ManagedChannel channel;

  Wire(Address address, Settings settings) {
    this(address, settings, channelTo(address));
  }

  private Wire(Address address, Settings settings, NettyChannelBuilder builder) {
    this.address = address;
    this.token = settings.token();
    builder
        .directExecutor()
        .disableRetry()
        .disableServiceConfigLookUp()
        .proxyDetector(target -> null)
        .flowControlWindow(WINDOW_BYTES)
        .maxInboundMessageSize(Rpc.MAX_MESSAGE_BYTES);
    if (settings.tls() == null) {
      builder.usePlaintext();
    } else {
      builder.sslContext(settings.tls());
    }
    if (settings.serverName() != null) {
      builder.overrideAuthority(settings.serverName());
    }
    channel = builder.build();
  }

  /** One that pings, since a stream that only listens would never notice a dead network. */
  static Wire keptAlive(Address address, Settings settings) {
    NettyChannelBuilder builder = channelTo(address);
    if (address instanceof Address.Tcp) {
      builder.keepAliveTime(10, TimeUnit.SECONDS).keepAliveTimeout(5, TimeUnit.SECONDS);
    }
    return new Wire(address, settings, builder);
  }

  private static NettyChannelBuilder channelTo(Address address) {
    return address instanceof Address.Unix unix
        ? UnixSockets.channelTo(unix.path())
        : NettyChannelBuilder.forTarget(
            "dns:///" + address.toString().replace("[", "%5B").replace("]", "%5D"));
  }

  /** The call must not inherit the deadline of whichever gRPC request this thread is serving. */
  <Q, R> ClientCall<Q, R> newCall(MethodDescriptor<Q, R> method, CallOptions options) {
    Context previous = Context.ROOT.attach();
    try {
      return channel.newCall(method, options);
    } finally {
      Context.ROOT.detach(previous);
    }
  }

  /** {@code onEnd} gets null if the status is OK. */
  <R> void start(ClientCall<?, R> call, Consumer<R> onMessage, Consumer<CacheException> onEnd) {
    start(call, Integer.MAX_VALUE, onMessage, onEnd);
  }

  /** Takes only so many {@code messages}, until the caller requests more. */
  <R> void start(
      ClientCall<?, R> call, int messages, Consumer<R> onMessage, Consumer<CacheException> onEnd) {
    Metadata headers = new Metadata();
    if (token != null) {
      headers.put(AUTHORIZATION, "Bearer " + token);
    }
    call.start(
        new ClientCall.Listener<>() {
          @Override
          public void onMessage(R message) {
            onMessage.accept(message);
          }

          @Override
          public void onClose(Status status, Metadata trailers) {
            onEnd.accept(status.isOk() ? null : errorOf(status));
          }
        },
        headers);
    call.request(messages);
  }

  /** Makes one attempt at a call, as an RPC of its own. */
  <Q extends Message, R> void send(
      Call<Q, R> call, Consumer<R> onResponse, Consumer<CacheException> onEnd) {
    CallOptions options =
        CallOptions.DEFAULT.withDeadlineAfter(
            call.deadline - Background.now(), TimeUnit.NANOSECONDS);
    ClientCall<Q, R> rpc = newCall(call.rpc.method(), options);
    start(rpc, onResponse, onEnd);
    rpc.sendMessage(call.request);
    rpc.halfClose();
  }

  void close() {
    channel.shutdownNow();
  }

  /** gRPC has several codes for a broken connection. Only its own statuses have a cause. */
  private CacheException errorOf(Status status) {
    Throwable cause = status.getCause();
    Status.Code code = status.getCode();
    boolean broken =
        code == Status.Code.CANCELLED
            || (cause != null && (code == Status.Code.UNKNOWN || code == Status.Code.INTERNAL));
    String message = status.getDescription() == null ? "no details" : status.getDescription();
    if (cause != null) {
      message = address + ": " + message + ": " + cause.getMessage();
    }
    return new CacheException(broken ? Status.Code.UNAVAILABLE : code, message, cause);
  }
}
