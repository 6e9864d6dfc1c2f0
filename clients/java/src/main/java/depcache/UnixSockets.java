package depcache;

import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import io.grpc.netty.shaded.io.netty.channel.ChannelOption;
import io.grpc.netty.shaded.io.netty.channel.EventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.MultiThreadIoEventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.nio.NioIoHandler;
import io.grpc.netty.shaded.io.netty.channel.socket.nio.NioDomainSocketChannel;
import io.grpc.netty.shaded.io.netty.util.concurrent.DefaultThreadFactory;
import java.io.IOException;
import java.net.StandardProtocolFamily;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.SocketChannel;
import java.nio.file.Path;

/** gRPC over the JDK's unix sockets. Its own "unix:" targets need a native library for Linux. */
final class UnixSockets {
  /** Made on first use, and shared by all clients. gRPC's own threads may be of another kind. */
  private static final class Threads {
    static final EventLoopGroup GROUP =
        new MultiThreadIoEventLoopGroup(
            Math.min(Runtime.getRuntime().availableProcessors(), 4),
            new DefaultThreadFactory("depcache-unix", true),
            NioIoHandler.newFactory());
  }

  private UnixSockets() {}

  static void checkAvailable() {
    try {
      SocketChannel.open(StandardProtocolFamily.UNIX).close();
    } catch (UnsupportedOperationException e) {
      throw new IllegalArgumentException("this platform has no unix sockets: use host:port", e);
    } catch (IOException e) {
      // It has them. If the trouble lasts, the calls report it.
    }
  }

  static NettyChannelBuilder channelTo(Path path) {
    return NettyChannelBuilder.forAddress(UnixDomainSocketAddress.of(path))
        .channelType(NioDomainSocketChannel.class, UnixDomainSocketAddress.class)
        .eventLoopGroup(Threads.GROUP)
        // Unsets what gRPC asks for, and Netty would warn of at each connection.
        .withOption(ChannelOption.SO_KEEPALIVE, null)
        .overrideAuthority("localhost");
  }
}
