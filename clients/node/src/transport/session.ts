import { checkDuration, checkPositive } from "../checks.js";
import { CacheError, malformed } from "../errors.js";
import type { CallOptions, ClientOptions } from "../options.js";
import type * as pb from "../pb.js";
import { type Limit, now } from "../time.js";
import { parseAddresses } from "./address.js";
import { Backlog, invalidate, type Kind } from "./backlog.js";
import { Credentials } from "./channel.js";
import { Router } from "./router.js";
import { MAX_ITEMS, type Rpc, rpcs } from "./rpcs.js";
import type { Server } from "./server.js";

/** What is first added to a source's age, for the request's way to the server. */
const FIRST_MARGIN = 100;

/** A client's settings and state. Every call begins here. */
export class Session {
  readonly router: Router;
  readonly backlog: Backlog;
  readonly maxWait: number;
  /** Grows if the server turns out to be unable to extend one. */
  lease: number;

  constructor(address: string | readonly string[], options: ClientOptions) {
    const { timeout = 2000, lease = 3000, maxWait = 10_000, logger = console } = options;
    this.lease = checkPositive("lease", lease);
    this.maxWait = checkDuration("maxWait", maxWait);
    const warn = (message: string) => logger.warn(`depcache: ${message}`);
    this.router = new Router(
      parseAddresses(address),
      new Credentials(options),
      checkPositive("timeout", timeout),
      warn,
    );
    this.backlog = new Backlog(this.router);
  }

  limit({ timeout, signal }: CallOptions): Limit {
    return {
      deadline: now() + (timeout === undefined ? this.router.timeout : checkPositive("timeout", timeout)),
      signal,
    };
  }

  /** Sends the kept invalidations first, unless the call is a Delete, which they cannot affect. */
  call<Request, Response>(
    rpc: Rpc<Request, Response>,
    request: Request,
    limit: Limit,
    first?: Server,
  ): Promise<Response> {
    if (this.backlog.size === 0 || rpc.insistent) return this.router.call(rpc, request, limit, first);
    return this.backlog.goFirst(limit).then(() => this.router.call(rpc, request, limit, first));
  }

  /** Keeps the names if the server may not have had them, even when the caller gave up. */
  async invalidate(kind: Kind, names: string[], grace: number | undefined, limit: Limit): Promise<bigint[]> {
    try {
      return await invalidate(this.router, kind, names, checkDuration("grace", grace), limit, true);
    } catch (error) {
      if (error instanceof CacheError ? error.isOutage : limit.signal?.aborted) this.backlog.keep(kind, names);
      throw error;
    }
  }

  /** `sourceTime` is when the data was current that will fill a miss. */
  get(request: pb.GetRequest, sourceTime: number | undefined, limit: Limit): Promise<pb.GetResponse> {
    if (sourceTime === undefined) return this.call(rpcs.get, request, limit);
    return withSourceAge(
      sourceTime,
      (sourceAge) => this.call(rpcs.get, { ...request, sourceAge }, limit),
      async ({ fillToken, leaseGranted }) => {
        if (leaseGranted) await this.call(rpcs.releaseLease, { key: request.key, fillToken, failed: false }, limit);
        return fillToken !== "";
      },
    );
  }

  batchGet(request: pb.BatchGetRequest, sourceTime: number | undefined, limit: Limit): Promise<pb.GetResponse[]> {
    const read = (sourceAge?: number) =>
      this.#byOwner(
        request.keys,
        (key) => key,
        (keys, owner) => this.call(rpcs.batchGet, { ...request, keys, sourceAge }, limit, owner),
      );
    if (sourceTime === undefined) return read();
    return withSourceAge(sourceTime, read, (reads) => reads.some((each) => each.fillToken));
  }

  /** Only reads are split: a change must keep its place among the others. */
  batch(operations: pb.Operation[], limit: Limit): Promise<pb.OperationResult[]> {
    const reads = operations.every((operation) => operation.get);
    return this.#byOwner(
      operations,
      (operation) => (reads ? operation.get?.key : undefined),
      (part, owner) => this.call(rpcs.batch, { operations: part }, limit, owner),
    );
  }

  close(): void {
    if (this.router.closed) return;
    this.router.close();
    if (this.backlog.size > 0) this.router.warn(`${this.backlog.size} invalidations are lost: the client was closed`);
  }

  /** Sends the parts of a request to their keys' owners, side by side. */
  async #byOwner<Item, Result>(
    items: Item[],
    keyOf: (item: Item) => string | undefined,
    send: (part: Item[], owner: Server | undefined) => Promise<{ results: Result[] }>,
  ): Promise<Result[]> {
    const places = new Map<Server | undefined, number[]>();
    items.forEach((item, i) => {
      // One that is too long goes whole, so that it is refused with or without a cluster.
      const key = items.length > MAX_ITEMS ? undefined : keyOf(item);
      const owner = key === undefined ? undefined : this.router.ownerOf(key);
      if (!places.get(owner)?.push(i)) places.set(owner, [i]);
    });
    const all = new Array<Result>(items.length);
    await Promise.all(
      Array.from(places, async ([owner, indexes]) => {
        const { results } = await send(
          indexes.map((i) => items[i] as Item),
          owner,
        );
        if (results.length !== indexes.length) throw malformed(`${results.length} results for ${indexes.length} keys`);
        for (const [i, index] of indexes.entries()) all[index] = results[i] as Result;
      }),
    );
    return all;
  }
}

/**
 * The server counts the age from when it runs the read, so a margin is added. A token that took longer than the margin
 * to fetch may be dated too late. Then `discard` gives it up and says that there was one, and the read is repeated.
 */
async function withSourceAge<T>(
  sourceTime: number,
  read: (sourceAge: number) => Promise<T>,
  discard: (result: T) => boolean | Promise<boolean>,
): Promise<T> {
  for (let margin = FIRST_MARGIN; ; ) {
    const began = now();
    const result = await read(began - sourceTime + margin);
    const took = now() - began;
    if (took <= margin || !(await discard(result))) return result;
    margin = 2 * took;
  }
}
