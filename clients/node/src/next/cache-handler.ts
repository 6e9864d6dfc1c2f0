// Next's `cacheHandler`: pages, route handlers, `fetch` and `unstable_cache`.

import { serialize } from "node:v8";
import { now } from "../time.js";
import { emptyShell } from "./empty-shell.js";
import { joins, noteBuild, store } from "./runtime.js";
import { lifetimeOf } from "./store.js";
import { Tickets } from "./tickets.js";

const TAGS_HEADER = "x-next-cache-tags";
const ON_DEMAND_HEADER = "x-prerender-revalidate";

// The parts of Next's types that matter here.
interface Value {
  kind: string;
  headers?: Record<string, unknown>;
  revalidate?: number;
}
interface Context {
  tags?: string[];
  softTags?: string[];
  revalidate?: number | false;
  cacheControl?: { revalidate: number | false; expire: number | undefined };
}
interface Entry {
  value: Value | null;
  lastModified: number;
  cacheControl?: Context["cacheControl"];
}

/** The clock that Next compares `lastModified` with. */
function timeOfDay(): number {
  return Math.floor(performance.timeOrigin + now());
}

/** Next has no flag for a stale entry, so this makes it look just too old. */
function aged(entry: Entry, context: Context): Entry {
  const fetched = entry.value?.kind === "FETCH";
  const revalidate = (fetched && (context.revalidate || entry.value?.revalidate)) || 1;
  const lastModified = Math.min(entry.lastModified, timeOfDay() - (revalidate + 1) * 1000);
  if (fetched) return { ...entry, lastModified };
  return { ...entry, lastModified, cacheControl: { revalidate, expire: entry.cacheControl?.expire } };
}

/** Next makes one for each request. */
class CacheHandler {
  readonly #created = now();
  readonly #tickets = new Tickets();
  readonly #serverDistDir: string | undefined;
  /** Whether the request comes from `res.revalidate()`. */
  readonly #onDemand: boolean;

  constructor(context: { serverDistDir?: string; _requestHeaders?: Record<string, unknown> }) {
    noteBuild(context.serverDistDir);
    this.#serverDistDir = context.serverDistDir;
    this.#onDemand = context._requestHeaders?.[ON_DEMAND_HEADER] !== undefined;
  }

  async get(key: string, context: Context = {}): Promise<Entry | null> {
    // Two places may fetch one URL with different tags, so even those may be missing from the entry.
    const { hit, ticket } = await store.read<Entry>(`page ${key}`, [
      ...(context.tags ?? []),
      ...(context.softTags ?? []),
    ]);
    this.#tickets.note(key, ticket);
    if (hit) return hit.stale ? aged(hit.value, context) : hit.value;
    const shell = this.#serverDistDir && (await emptyShell(this.#serverDistDir, key));
    return shell
      ? { value: shell, lastModified: timeOfDay(), cacheControl: { revalidate: false, expire: undefined } }
      : null;
  }

  async set(key: string, value: Value | null, { tags = [], cacheControl }: Context = {}): Promise<void> {
    const header = value?.headers?.[TAGS_HEADER];
    const ticket = this.#tickets.get(key);
    const write = {
      data: serialize({ value, lastModified: timeOfDay(), cacheControl } satisfies Entry),
      tags: [...tags, ...(typeof header === "string" ? header.split(",") : [])],
      ttl: lifetimeOf(cacheControl?.expire),
      began: ticket?.at ?? this.#created,
      ticket,
    };
    const outcome = await joins.write(write, () => store.write(`page ${key}`, write));
    // Such a revalidation names no tag, so an older render may be what got in first.
    if (outcome === "refused" && this.#onDemand) await store.remove(`page ${key}`);
  }

  revalidateTag(tags: string | string[], durations?: { expire?: number }): Promise<void> {
    return store.revalidate([tags].flat(), durations);
  }

  resetRequestCache(): void {}
}

export = CacheHandler;
