import type { Codec } from "./codec.js";

/** Where warnings go. `console`, pino and winston all fit. */
export interface Logger {
  warn(message: string): void;
}

/** Paths of PEM files. Without `caFile`, the usual public roots are trusted. */
export interface TlsOptions {
  caFile?: string | undefined;
  certFile?: string | undefined;
  keyFile?: string | undefined;
  /** The name to expect in the server's certificate, if not the address's. */
  serverName?: string | undefined;
}

/** All durations are in milliseconds. */
export interface ClientOptions {
  /** The deadline of a call, including its retries. The default is 2,000. */
  timeout?: number | undefined;
  /** Turns TLS on, even if empty. */
  tls?: TlsOptions | undefined;
  /** The bearer token. */
  token?: string | undefined;
  /** The lease that `getOrCompute` takes, and extends while its loader runs. The default is 3,000. */
  lease?: number | undefined;
  /** How long `getOrCompute` waits for another caller's loader. The default is 10,000. */
  maxWait?: number | undefined;
  /** The default is `console`. */
  logger?: Logger | undefined;
}

export interface CallOptions {
  /** In place of the client's timeout, in milliseconds. */
  timeout?: number | undefined;
  /** Abandons the call, which then rejects with the signal's reason. A change may still run. */
  signal?: AbortSignal | undefined;
}

export interface ReadOptions extends CallOptions {
  /** Accepts an item that a soft invalidation hit no more than this many milliseconds ago. */
  maxStaleness?: number | undefined;
  /** How many milliseconds old the data may be that will fill a miss, as in a transaction or on a replica. */
  sourceAge?: number | undefined;
}

export interface GetOptions extends ReadOptions {
  /** On a miss or a stale hit, asks to be the one caller that recomputes, for this many milliseconds. */
  lease?: number | undefined;
}

export interface InvalidateOptions extends CallOptions {
  /** Makes the invalidation soft: readers who accept stale values may get them for this many milliseconds. */
  grace?: number | undefined;
}

/** The timeout applies to each call to the server, and not to the loader. */
export interface ComputeOptions<T> extends ReadOptions {
  /** In milliseconds. Without it, or at zero, the value does not expire. */
  ttl?: number | undefined;
  tags?: readonly string[] | undefined;
  /** The default is `codecs.json`. */
  codec?: Codec<T> | undefined;
}

export interface ComputeManyOptions<T> extends Omit<ComputeOptions<T>, "tags" | "maxStaleness"> {
  /** The tags of all the values, or a function that gives those of one key. */
  tags?: readonly string[] | ((key: string) => readonly string[]) | undefined;
}
