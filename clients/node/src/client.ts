import {
  checkCount,
  checkDuration,
  checkList,
  checkNames,
  checkPositive,
  checkRequest,
  checkText,
  quote,
} from "./checks.js";
import { sourceTimeOf } from "./compute/filling.js";
import { ManyComputation, type ManyLoader } from "./compute/many.js";
import { computeOne } from "./compute/one.js";
import { beginReads } from "./compute/tracking.js";
import { CacheError, OperationFailure } from "./errors.js";
import type {
  CallOptions,
  ClientOptions,
  ComputeManyOptions,
  ComputeOptions,
  GetOptions,
  InvalidateOptions,
  ReadOptions,
} from "./options.js";
import * as pb from "./pb.js";
import { type Rpc, rpcs } from "./transport/rpcs.js";
import { Session } from "./transport/session.js";
import { type Watch, Watcher } from "./watch.js";

/** A key at its current version, or at the version that was read. */
export type DependsOn = readonly (string | pb.Dependency)[];

export interface SetOptions extends CallOptions {
  /** In milliseconds. Without it, or at zero, the item does not expire. */
  ttl?: number | undefined;
  tags?: readonly string[] | undefined;
  dependsOn?: DependsOn | undefined;
  /** Stores only if the key is not live, or only if it is. */
  mode?: typeof pb.SetMode.ADD | typeof pb.SetMode.REPLACE | undefined;
  /** Stores only if the key is live at this version. */
  ifVersion?: bigint | undefined;
  /** From the miss that this fills. The Set is refused if its inputs have changed since. */
  fillToken?: string | undefined;
  /** 32 bits that are stored with the value. */
  flags?: number | undefined;
}

export interface SetResult extends pb.SetResponse {
  /** False for a refusal, whose reason is in `outcome`. */
  stored: boolean;
}

/** One step of a batch, such as `{ get: { key } }`. */
export type Operation = pb.DeepPartial<pb.Operation>;

/** What one step gave: the field named like the operation's, or `error`. */
export type OperationResult = Omit<pb.OperationResult, "error"> & { error?: CacheError | undefined };

const NO_OPTIONS = Object.freeze({});

function dependencies(given: DependsOn = []): pb.Dependency[] {
  return checkList("dependsOn", given).map((each) => {
    const { key, version } = typeof each === "string" ? { key: each, version: 0n } : each;
    return { key: checkText("a dependency's key", key), version: BigInt(version) };
  });
}

function oneOrMore(field: string, names: string | readonly string[]): string[] {
  return checkNames(field, Array.isArray(names) ? names : [names]);
}

/**
 * The client of one server or one cluster. Make one and share it: concurrent calls travel together.
 *
 * It connects on first use, and keeps the process alive only while a call is waiting. All durations are in
 * milliseconds. A call that fails rejects with a {@link CacheError}.
 */
export class Client {
  readonly #session: Session;

  /** `address` is `host:port` or `unix:PATH`, or several members of a cluster, in an array or with commas between. */
  constructor(address: string | readonly string[] = "127.0.0.1:50051", options: ClientOptions = {}) {
    this.#session = new Session(address, options);
  }

  /**
   * Returns the cached value, or else runs `loader` and stores its result, unless that is out of date already.
   *
   * One caller loads while the others wait, across all processes. What the loader reads through this client becomes a
   * dependency of the value. In an outage the loader just runs.
   */
  getOrCompute<T>(key: string, loader: () => T | PromiseLike<T>, options: ComputeOptions<T> = NO_OPTIONS): Promise<T> {
    return computeOne(this.#session, key, loader, options);
  }

  /** Like {@link getOrCompute}, with one call of `loader` for all the keys that missed. It never waits for others. */
  async getOrComputeMany<T>(
    keys: readonly string[],
    loader: ManyLoader<T>,
    options: ComputeManyOptions<T> = NO_OPTIONS,
  ): Promise<Map<string, T>> {
    return new ManyComputation(this.#session, options).run(keys, loader);
  }

  /** Reads one key. On a miss, `found` is false and `fillToken` is set. */
  async get(key: string, options: GetOptions = NO_OPTIONS): Promise<pb.GetResponse> {
    const session = this.#session;
    const fill = beginReads(session, 1);
    let read: pb.GetResponse | undefined;
    try {
      const request = {
        key: checkText("key", key),
        maxStaleness: checkDuration("maxStaleness", options.maxStaleness),
        lease: checkDuration("lease", options.lease),
        holder: 0n,
      };
      read = await session.get(request, sourceTimeOf(options.sourceAge), session.limit(options));
      return read;
    } finally {
      fill?.recordRead(key, read);
    }
  }

  /** Reads up to 10,000 keys, and answers in their order. */
  async batchGet(keys: readonly string[], options: ReadOptions = NO_OPTIONS): Promise<pb.GetResponse[]> {
    const session = this.#session;
    const request = {
      keys: checkNames("keys", keys),
      maxStaleness: checkDuration("maxStaleness", options.maxStaleness),
      holder: 0n,
    };
    const fill = beginReads(session, request.keys.length);
    let reads: pb.GetResponse[] = [];
    try {
      reads = await session.batchGet(request, sourceTimeOf(options.sourceAge), session.limit(options));
      return reads;
    } finally {
      fill?.recordReads(request.keys, reads);
    }
  }

  /** Stores bytes, or a string as UTF-8. A refusal is no error: see `stored`. */
  async set(key: string, value: Uint8Array | string, options: SetOptions = NO_OPTIONS): Promise<SetResult> {
    if (typeof value !== "string" && !ArrayBuffer.isView(value)) {
      throw new TypeError(`value must be a string or a Uint8Array, got ${quote(value)}`);
    }
    const request = pb.SetRequest.create({
      key: checkText("key", key),
      value:
        typeof value === "string" ? Buffer.from(value) : Buffer.from(value.buffer, value.byteOffset, value.byteLength),
      ttl: checkDuration("ttl", options.ttl),
      tags: checkNames("tags", options.tags),
      dependsOn: dependencies(options.dependsOn),
      mode: options.mode,
      ifVersion: options.ifVersion,
      fillToken: options.fillToken,
      flags: options.flags,
    });
    const response = await this.#call(rpcs.set, request, options);
    return { stored: response.outcome === pb.SetOutcome.STORED, ...response };
  }

  /** Removes a key and kills what depends on it. Returns whether it was live. */
  async delete(key: string, options: CallOptions = NO_OPTIONS): Promise<boolean> {
    return (await this.#callOn(key, rpcs.delete, {}, options)).found;
  }

  /** Replaces a TTL; zero removes it. Returns whether the key was live. */
  async touch(key: string, ttl: number, options: CallOptions = NO_OPTIONS): Promise<boolean> {
    return (await this.#callOn(key, rpcs.touch, { ttl: checkDuration("ttl", ttl) }, options)).found;
  }

  /** Adds to a decimal value. Returns the sum, or undefined if the key is not live. */
  async increment(
    key: string,
    delta: bigint | number = 1n,
    options: CallOptions = NO_OPTIONS,
  ): Promise<bigint | undefined> {
    const { found, value } = await this.#callOn(key, rpcs.increment, { delta: BigInt(delta) }, options);
    return found ? value : undefined;
  }

  /** Gives up a lease, and returns whether it was held. With `failed`, waiters are told to load for themselves. */
  async releaseLease(
    key: string,
    fillToken: string,
    options: CallOptions & { failed?: boolean } = NO_OPTIONS,
  ): Promise<boolean> {
    return (await this.#callOn(key, rpcs.releaseLease, { fillToken, failed: options.failed ?? false }, options))
      .released;
  }

  /** Makes a lease last `lease` from now. Returns whether it was held. */
  async extendLease(
    key: string,
    fillToken: string,
    lease: number,
    options: CallOptions = NO_OPTIONS,
  ): Promise<boolean> {
    return (await this.#callOn(key, rpcs.extendLease, { fillToken, lease: checkPositive("lease", lease) }, options))
      .extended;
  }

  /** Makes a live key depend on other live keys, all or none. */
  async addDependency(key: string, dependsOn: DependsOn, options: CallOptions = NO_OPTIONS): Promise<void> {
    await this.#callOn(key, rpcs.addDependency, { dependsOn: dependencies(dependsOn) }, options);
  }

  /** Adds tags to a live key. Inside a loader, use `addTags` instead. */
  async addTag(key: string, tags: string | readonly string[], options: CallOptions = NO_OPTIONS): Promise<void> {
    await this.#callOn(key, rpcs.addTag, { tags: oneOrMore("tags", tags) }, options);
  }

  /** Kills the items with any of the tags, durably. Returns the new versions. If it fails in an outage, it is sent later. */
  async invalidateTag(tags: string | readonly string[], options: InvalidateOptions = NO_OPTIONS): Promise<bigint[]> {
    return this.#session.invalidate("tags", oneOrMore("tags", tags), options.grace, this.#session.limit(options));
  }

  /** Kills the keys in the namespaces. Otherwise like {@link invalidateTag}. */
  async invalidateNamespace(
    namespaces: string | readonly string[],
    options: InvalidateOptions = NO_OPTIONS,
  ): Promise<bigint[]> {
    return this.#session.invalidate(
      "namespaces",
      oneOrMore("namespaces", namespaces),
      options.grace,
      this.#session.limit(options),
    );
  }

  /** Kills everything. Otherwise like {@link invalidateTag}. */
  async flush(options: CallOptions = NO_OPTIONS): Promise<void> {
    await this.#session.invalidate("flush", [], undefined, this.#session.limit(options));
  }

  /** Reads the durable versions of tags and namespaces. */
  async getVersions(
    request: Partial<pb.GetVersionsRequest>,
    options: CallOptions = NO_OPTIONS,
  ): Promise<pb.GetVersionsResponse> {
    const names = { tags: checkNames("tags", request.tags), namespaces: checkNames("namespaces", request.namespaces) };
    return this.#call(rpcs.getVersions, pb.GetVersionsRequest.create({ ...request, ...names }), options);
  }

  /** Lists one page of the keys `<first>.*` or `*.<second>`. */
  async queryDimension(
    request: Partial<pb.QueryDimensionRequest>,
    options: CallOptions = NO_OPTIONS,
  ): Promise<pb.QueryDimensionResponse> {
    if ((request.first === undefined) === (request.second === undefined)) {
      throw new TypeError("give exactly one of first and second");
    }
    return this.#call(rpcs.queryDimension, pb.QueryDimensionRequest.create(request), options);
  }

  /** Runs operations in order, as written. One that fails has `error` in its result, and the rest still run. */
  async batch(operations: readonly Operation[], options: CallOptions = NO_OPTIONS): Promise<OperationResult[]> {
    const whole = checkList("operations", operations).map((operation) => pb.Operation.create(operation));
    const reads = whole.reduce((sum, { get, batchGet }) => sum + (get ? 1 : 0) + (batchGet?.keys.length ?? 0), 0);
    const fill = beginReads(this.#session, reads);
    let results: OperationResult[] = [];
    let failure: unknown;
    try {
      const answers = await this.#session.batch(whole, this.#session.limit(options));
      results = answers.map((result) => ({ ...result, error: result.error && new OperationFailure(result.error) }));
      return results;
    } catch (error) {
      failure = error;
      throw error;
    } finally {
      for (const [i, { get, batchGet, invalidateTag, invalidateNamespace }] of whole.entries()) {
        const result = results[i];
        if (get) fill?.recordRead(get.key, result?.get);
        if (batchGet) fill?.recordReads(batchGet.keys, result?.batchGet?.results);
        const error = result?.error ?? failure;
        if (error instanceof CacheError ? error.isOutage : !result && options.signal?.aborted) {
          if (invalidateTag) this.#session.backlog.keep("tags", invalidateTag.tags);
          if (invalidateNamespace) this.#session.backlog.keep("namespaces", invalidateNamespace.namespaces);
        }
      }
    }
  }

  /** Explains a key's state and edges, and why it is gone if it died recently. */
  async inspect(
    key: string,
    options: CallOptions & { depth?: number; maxEdges?: number } = NO_OPTIONS,
  ): Promise<pb.InspectResponse> {
    return this.#callOn(key, rpcs.inspect, { depth: options.depth ?? 0, maxEdges: options.maxEdges ?? 0 }, options);
  }

  /** Lists one page of the live keys. It may be empty even when more follow. {@link keys} goes over all the pages. */
  async listKeys(
    request: Partial<pb.ListKeysRequest> = NO_OPTIONS,
    options: CallOptions = NO_OPTIONS,
  ): Promise<pb.ListKeysResponse> {
    const { prefix = "", tag = "", details = false, pageSize = 0, pageToken = "" } = checkRequest(request);
    const checked = {
      prefix: checkText("prefix", prefix),
      tag: checkText("tag", tag),
      details,
      pageSize: checkCount("pageSize", pageSize),
      pageToken: checkText("pageToken", pageToken),
    };
    return this.#call(rpcs.listKeys, checked, options);
  }

  /** Yields the live keys in no order, and fetches pages as they are needed. The timeout is for each page. */
  async *keys(
    request: Partial<pb.ListKeysRequest> = NO_OPTIONS,
    options: CallOptions = NO_OPTIONS,
  ): AsyncGenerator<pb.ListedKey, void> {
    let { pageToken } = checkRequest(request);
    do {
      const page = await this.listKeys({ ...request, pageToken }, options);
      yield* page.keys;
      pageToken = page.nextPageToken;
    } while (pageToken);
  }

  /**
   * Resolves once the server is reporting invalidations: all of them, or those that bear on `prefix`. The timeout is
   * for that, and the signal also ends the watch later.
   */
  async watch(request: Partial<pb.WatchRequest> = NO_OPTIONS, options: CallOptions = NO_OPTIONS): Promise<Watch> {
    const { prefix = "" } = checkRequest(request);
    return Watcher.begin(this.#session.router, checkText("prefix", prefix), this.#session.limit(options));
  }

  /** Reads the hottest keys, the largest, and the tags most often invalidated. The first call starts the sampling. */
  async getTop(
    request: Partial<pb.GetTopRequest> = NO_OPTIONS,
    options: CallOptions = NO_OPTIONS,
  ): Promise<pb.GetTopResponse> {
    const { limit = 0 } = checkRequest(request);
    return this.#call(rpcs.getTop, { limit: checkCount("limit", limit) }, options);
  }

  /** Reads the server's counters. */
  async getStats(options: CallOptions = NO_OPTIONS): Promise<pb.GetStatsResponse> {
    return this.#call(rpcs.getStats, {}, options);
  }

  /** Reads which member of a cluster owns each slot. */
  async getSlots(options: CallOptions = NO_OPTIONS): Promise<pb.GetSlotsResponse> {
    return this.#call(rpcs.getSlots, {}, options);
  }

  /** Ends the connections. Watches, unfinished calls and later ones get a `ClosedError`. A process can exit without this. */
  close(): void {
    this.#session.close();
  }

  #call<Request, Response>(rpc: Rpc<Request, Response>, request: Request, options: CallOptions): Promise<Response> {
    return this.#session.call(rpc, request, this.#session.limit(options));
  }

  #callOn<Request, Response>(
    key: string,
    rpc: Rpc<Request, Response>,
    fields: NoInfer<Omit<Request, "key">>,
    options: CallOptions,
  ): Promise<Response> {
    return this.#call(rpc, { key: checkText("key", key), ...fields } as Request, options);
  }
}
