package depcache;

import depcache.v1.OperationError;
import io.grpc.Status;

/** A call failed. A miss and a refused Set are answers, and throw nothing. */
public final class CacheException extends RuntimeException {
  private static final long serialVersionUID = 1;

  private final Status.Code code;

  CacheException(Status.Code code, String message) {
    this(code, message, null);
  }

  CacheException(Status.Code code, String message, Throwable cause) {
    super(code + ": " + message, cause);
    this.code = code;
  }

  /** Copies an error that another thread made, to give it the stack of this one. */
  CacheException(CacheException original) {
    super(original.getMessage(), original.getCause());
    this.code = original.code;
  }

  /** Returns the exception for an operation of a batch that failed. */
  public static CacheException of(OperationError error) {
    return new CacheException(Status.fromCodeValue(error.getCode()).getCode(), error.getMessage());
  }

  static CacheException timedOut() {
    return new CacheException(Status.Code.DEADLINE_EXCEEDED, "the call got no answer in time");
  }

  static CacheException closed() {
    return new CacheException(Status.Code.CANCELLED, "the client is closed");
  }

  static CacheException malformed(String what) {
    return new CacheException(Status.Code.INTERNAL, "the server's answer is malformed: " + what);
  }

  /** Returns the gRPC status. Programs should go by this, and leave the message to people. */
  public Status.Code code() {
    return code;
  }

  /** Returns whether the server was absent, slow or full, so that a later call may succeed. */
  public boolean isOutage() {
    return code == Status.Code.UNAVAILABLE
        || code == Status.Code.DEADLINE_EXCEEDED
        || code == Status.Code.RESOURCE_EXHAUSTED;
  }
}
