package depcache;

import io.grpc.netty.shaded.io.grpc.netty.GrpcSslContexts;
import io.grpc.netty.shaded.io.netty.handler.ssl.SslContext;
import io.grpc.netty.shaded.io.netty.handler.ssl.SslContextBuilder;
import java.nio.file.Path;
import java.util.Objects;
import javax.net.ssl.SSLException;

/** How to use TLS. It is immutable: each method returns a changed copy. */
public final class Tls {
  private final Path caFile;
  private final Path certFile;
  private final Path keyFile;
  final String serverName;

  private Tls(Path caFile, Path certFile, Path keyFile, String serverName) {
    this.caFile = caFile;
    this.certFile = certFile;
    this.keyFile = keyFile;
    this.serverName = serverName;
  }

  /** Returns TLS that trusts the JVM's authorities, and shows no certificate. */
  public static Tls defaults() {
    return new Tls(null, null, null, null);
  }

  /** Trusts only the authorities in this PEM file. */
  public Tls caFile(Path file) {
    return new Tls(Objects.requireNonNull(file), certFile, keyFile, serverName);
  }

  /** Shows this certificate. Both files are PEM, and the key is unencrypted PKCS #8. */
  public Tls certificate(Path cert, Path key) {
    return new Tls(caFile, Objects.requireNonNull(cert), Objects.requireNonNull(key), serverName);
  }

  /** Expects this name in each server's certificate, in place of the host of its address. */
  public Tls serverName(String name) {
    Text.checkAuthority("serverName must be a host name", name);
    return new Tls(caFile, certFile, keyFile, name);
  }

  SslContext load() {
    SslContextBuilder builder = GrpcSslContexts.forClient();
    if (caFile != null) {
      builder.trustManager(caFile.toFile());
    }
    if (certFile != null) {
      builder.keyManager(certFile.toFile(), keyFile.toFile());
    }
    try {
      return builder.build();
    } catch (SSLException e) {
      throw new IllegalArgumentException("cannot set up TLS: " + e.getMessage(), e);
    }
  }
}
