const CODES = [
  "OK",
  "CANCELLED",
  "UNKNOWN",
  "INVALID_ARGUMENT",
  "DEADLINE_EXCEEDED",
  "NOT_FOUND",
  "ALREADY_EXISTS",
  "PERMISSION_DENIED",
  "RESOURCE_EXHAUSTED",
  "FAILED_PRECONDITION",
  "ABORTED",
  "OUT_OF_RANGE",
  "UNIMPLEMENTED",
  "INTERNAL",
  "UNAVAILABLE",
  "DATA_LOSS",
  "UNAUTHENTICATED",
] as const;

/** The name of a gRPC status. */
export type Code = (typeof CODES)[number];

/** A call failed. A miss and a refused Set are results, not errors. */
export class CacheError extends Error {
  override readonly name = "CacheError";

  constructor(
    /** What programs should look at. The message is for people. */
    readonly code: Code,
    /** The message without the code. */
    readonly details: string,
  ) {
    super(`${code}: ${details}`);
  }

  /** Whether the error says nothing against the request itself. */
  get isOutage(): boolean {
    return isUnanswered(this) || this.code === "RESOURCE_EXHAUSTED";
  }
}

/** The client was closed before or during the call. */
export class ClosedError extends Error {
  override readonly name = "ClosedError";

  constructor() {
    super("the client is closed");
  }
}

/** No server ran the call, so repeating it is safe. */
export class NotSentError extends CacheError {}

/** The call was sent, and its connection or stream ended without an answer. */
export class ConnectionLostError extends CacheError {
  constructor(why: string) {
    super("UNAVAILABLE", why);
  }
}

/** A working server refused one operation of a message. */
export class OperationFailure extends CacheError {
  constructor(error: { code: number; message: string }) {
    super(codeOf(error.code), error.message);
  }
}

export function codeOf(status: number): Code {
  return CODES[status] ?? "UNKNOWN";
}

export function isUnanswered(error: CacheError): boolean {
  return error.code === "UNAVAILABLE" || error.code === "DEADLINE_EXCEEDED";
}

export function isOutage(error: unknown): error is CacheError {
  return error instanceof CacheError && error.isOutage;
}

export function timedOut(): CacheError {
  return new CacheError("DEADLINE_EXCEEDED", "the call got no answer in time");
}

export function malformed(what: string): CacheError {
  return new CacheError("INTERNAL", `the server's answer was malformed: ${what}`);
}
