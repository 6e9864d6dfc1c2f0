import { CacheError, ConnectionLostError, isOutage, NotSentError } from "../errors.js";
import { GetVersionsRequest } from "../pb.js";
import { detached, type Limit, now, rest, within } from "../time.js";
import type { Router } from "./router.js";
import { MAX_ITEMS, MAX_NAME_BYTES, rpcs } from "./rpcs.js";

const PAUSE = 100;
const PAUSE_WHILE_REFUSED = 1000;

export type Kind = "tags" | "namespaces" | "flush";

/** Runs the RPC for a kind of invalidation, and returns the new versions. */
export async function invalidate(
  router: Router,
  kind: Kind,
  names: string[],
  grace: number | undefined,
  limit: Limit,
  insist: boolean,
): Promise<bigint[]> {
  if (kind === "flush") return router.call(rpcs.flush, {}, limit, undefined, insist).then(() => []);
  const response =
    kind === "tags"
      ? router.call(rpcs.invalidateTag, { tags: names, grace }, limit, undefined, insist)
      : router.call(rpcs.invalidateNamespace, { namespaces: names, grace }, limit, undefined, insist);
  return (await response).versions;
}

/** One failure. A later one for the same name is another object. */
interface Kept {
  readonly kind: Kind;
  readonly name: string;
}

/** Invalidations that failed. They are sent, without their grace, ahead of other calls and by themselves. */
export class Backlog {
  readonly #kept = new Map<string, Kept>();
  #sending: Promise<void> | undefined;
  #running = false;
  /**
   * The router's count of outages when a working server last failed to confirm the backlog, as when its disk fails.
   * It has killed the items even so, and reads go on.
   */
  #refusedAt: number | undefined;
  /** The same count, if the last round timed out. */
  #timedOutAt: number | undefined;

  constructor(private readonly router: Router) {}

  get size(): number {
    return this.#kept.size;
  }

  keep(kind: Kind, names: readonly string[]): void {
    if (this.router.closed) return;
    let lost = 0;
    for (const name of kind === "flush" ? [""] : names) {
      // No item has such a name, and a few could make every attempt too large.
      if (name.length > MAX_NAME_BYTES) continue;
      const id = `${kind} ${name}`;
      if (this.size < MAX_ITEMS || this.#kept.has(id) || kind === "flush") this.#kept.set(id, { kind, name });
      else lost++;
    }
    if (lost > 0) this.router.warn(`${lost} invalidations are lost: ${MAX_ITEMS} are waiting for the server already`);
    this.#refusedAt = undefined;
    if (!this.#running) void detached(() => this.#sendUntilEmpty());
  }

  /** Rejects if the call that waits here should not be sent. */
  async goFirst(limit: Limit): Promise<void> {
    while (this.size > 0 && !this.#refused && !this.router.closed) {
      const server = this.router.anyServer();
      if (server.down) throw server.refusal();
      await within(this.#send(), limit);
    }
  }

  get #refused(): boolean {
    return this.#refusedAt === this.router.outages;
  }

  #send(): Promise<void> {
    this.#sending ??= this.#sendAll().finally(() => {
      this.#sending = undefined;
    });
    return this.#sending;
  }

  async #sendAll(): Promise<void> {
    await this.#checkServing();
    const limit = { deadline: now() + this.router.timeout };
    const all = [...this.#kept.values()];
    // All kinds are sent even if one is refused, since a refusal lets reads go on.
    const results = await Promise.allSettled(
      (["flush", "namespaces", "tags"] as const).map((kind) =>
        this.#sendGroup(
          all.filter((kept) => kept.kind === kind),
          limit,
        ),
      ),
    );
    const errors = results.flatMap((result) => (result.status === "rejected" ? [result.reason] : []));
    if (errors.length > 0) await this.#checkServing();
    const unreached = errors.find((error) => !this.#cameFromWorkingServer(error));
    const tried = new Set(all);
    const current = [...this.#kept.values()].every((kept) => tried.has(kept));
    this.#refusedAt = errors.length > 0 && !unreached && current ? this.router.outages : undefined;
    this.#timedOutAt = errors.some((error) => error.code === "DEADLINE_EXCEEDED") ? this.router.outages : undefined;
    if (unreached) throw unreached;
  }

  /** A proxy, or a member that has stopped serving, must not pass for a server whose disk fails. */
  async #checkServing(): Promise<void> {
    try {
      await this.router.call(rpcs.getVersions, GetVersionsRequest.create(), { deadline: now() + this.router.timeout });
    } catch (error) {
      if (!isOutage(error)) return;
      this.#refusedAt = undefined;
      throw error;
    }
  }

  /** One timeout may be a dead connection. The next round has a new one, which the server has greeted. */
  #cameFromWorkingServer(error: unknown): boolean {
    if (!(error instanceof CacheError) || error instanceof NotSentError || error instanceof ConnectionLostError)
      return false;
    // A call that was shed under overload may never have run.
    if (error.code === "RESOURCE_EXHAUSTED") return false;
    const slow = this.#timedOutAt === this.router.outages;
    return !this.router.anyServer().down && (slow || error.code !== "DEADLINE_EXCEEDED");
  }

  async #sendGroup(group: Kept[], limit: Limit): Promise<void> {
    if (!group[0]) return;
    try {
      await invalidate(
        this.router,
        group[0].kind,
        group.map((kept) => kept.name),
        undefined,
        limit,
        false,
      );
    } catch (error) {
      if (!(error instanceof CacheError) || error.isOutage) throw error;
      if (error.code === "INVALID_ARGUMENT" && group.length > 1) {
        // One bad name must not take the others with it.
        const half = group.length >> 1;
        await Promise.all([this.#sendGroup(group.slice(0, half), limit), this.#sendGroup(group.slice(half), limit)]);
        return;
      }
      this.router.warn(`${group.length} invalidations are lost: ${error.message}`);
    }
    for (const kept of group) {
      const id = `${kept.kind} ${kept.name}`;
      if (this.#kept.get(id) === kept) this.#kept.delete(id);
    }
  }

  async #sendUntilEmpty(): Promise<void> {
    this.#running = true;
    while (this.size > 0 && !this.router.closed) {
      await rest(this.#refused ? PAUSE_WHILE_REFUSED : PAUSE);
      if (!this.router.anyServer().down) await this.#send().catch(() => {});
    }
    this.#running = false;
  }
}
