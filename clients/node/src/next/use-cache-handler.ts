// One of Next's `cacheHandlers`: the entries of `'use cache'`.

import { buffer } from "node:stream/consumers";
import { serialize } from "node:v8";
import { joins, store } from "./runtime.js";
import { digest, lifetimeOf, type Outcome } from "./store.js";
import { Tickets } from "./tickets.js";

/** Next's CacheEntry. `timestamp` is when the function began, in milliseconds; the other times are in seconds. */
interface Entry {
  value: ReadableStream<Uint8Array>;
  tags: string[];
  stale: number;
  timestamp: number;
  expire: number;
  revalidate: number;
}
type Stored = Omit<Entry, "value"> & { value: Buffer };

const tickets = new Tickets();
/** Next wants a `get` to wait for an unfinished `set` of its key. */
const unfinished = new Map<string, Promise<void>>();

/** Next's key holds the function's arguments, which are too large to keep with every ticket. */
function keyOf(cacheKey: string): string {
  return `use ${digest(cacheKey)}`;
}

function streamOf(bytes: Uint8Array): ReadableStream<Uint8Array> {
  return new ReadableStream({
    start(controller) {
      controller.enqueue(bytes);
      controller.close();
    },
  });
}

async function save(key: string, entry: Entry): Promise<void> {
  // Next renders such an entry again for every read.
  if (entry.expire <= 0) return;
  const began = entry.timestamp - performance.timeOrigin;
  const noted = tickets.get(key);
  // A timestamp is a double, and so exact only to a fraction of a microsecond.
  const ticket = noted && noted.at <= began + 0.001 ? noted : undefined;
  const render = { tags: entry.tags, ttl: lifetimeOf(entry.expire), began, ticket };
  // A stream that fails has delivered only part of the value. Next reports its error.
  const whole = buffer(entry.value).catch(() => undefined);
  await joins.writeJoinable(render, async (): Promise<Outcome> => {
    const value = await whole;
    return value ? store.write(key, { ...render, data: serialize({ ...entry, value } satisfies Stored) }) : "refused";
  });
}

export = {
  async get(cacheKey: string, softTags: string[] = []): Promise<Entry | undefined> {
    const key = keyOf(cacheKey);
    await unfinished.get(key);
    const { hit, ticket } = await store.read<Stored>(key, softTags);
    // The ticket of a hit is of no use once that entry has gone, or turned stale.
    if (ticket.replaces?.version !== tickets.get(key)?.replaces?.version) tickets.forget(key);
    tickets.note(key, ticket);
    if (!hit) return undefined;
    const { value, revalidate } = hit.value;
    return { ...hit.value, value: streamOf(value), revalidate: hit.stale ? -1 : revalidate };
  },

  async set(cacheKey: string, pendingEntry: Promise<Entry>): Promise<void> {
    const key = keyOf(cacheKey);
    const saved = pendingEntry.then((entry) => save(key, entry)).catch(() => {});
    unfinished.set(key, saved);
    await saved;
    tickets.forget(key);
    if (unfinished.get(key) === saved) unfinished.delete(key);
  },

  /** Nothing about tags is kept in the process. */
  async refreshTags(): Promise<void> {},

  /** Tells Next that `get` checks the soft tags. */
  async getExpiration(): Promise<number> {
    return Infinity;
  },

  updateTags(tags: string[], durations?: { expire?: number }): Promise<void> {
    return store.revalidate(tags, durations);
  },
};
