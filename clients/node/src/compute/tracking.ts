// Records what a loader reads, as the dependencies of its fill.

import { AsyncLocalStorage } from "node:async_hooks";
import { checkNames, quote } from "../checks.js";
import type * as pb from "../pb.js";
import { MAX_ITEMS } from "../transport/rpcs.js";

/** The enclosing fills, innermost first. `untracked` empties only the second list, so recursion is noticed through it. */
const context = new AsyncLocalStorage<{ enclosing: readonly Fill[]; recording: readonly Fill[] }>();

/** One run of a loader. */
export class Fill {
  running = true;
  storable = true;
  readonly versions = new Map<string, bigint>();
  readonly tags = new Set<string>();
  /** Reads that have begun, and are not recorded yet. */
  unfinished = 0;

  constructor(
    readonly owner: object,
    readonly keys: ReadonlySet<string>,
    /** The time of the oldest data that the loader may read. */
    readonly sourceTime: number | undefined,
  ) {}

  /** Ends one read. Without a version, it gave nothing fresh. */
  record(key: string, version: bigint | undefined): void {
    this.unfinished--;
    if (!this.running || !this.storable) return;
    // A fill token guards its own key, but not the other keys of the same loader.
    if (this.keys.has(key)) this.storable = this.keys.size === 1;
    else if (version === undefined || (this.versions.get(key) ?? version) !== version) this.storable = false;
    else this.storable = this.versions.set(key, version).size <= MAX_ITEMS;
  }

  recordRead(key: string, read: pb.GetResponse | undefined): void {
    this.record(key, read?.found && !read.stale ? read.version : undefined);
  }

  recordReads(keys: readonly string[], reads: readonly (pb.GetResponse | undefined)[] = []): void {
    for (const [i, key] of keys.entries()) this.recordRead(key, reads[i]);
  }

  async run<T>(loader: () => T | PromiseLike<T>): Promise<T> {
    const { enclosing = [], recording = [] } = context.getStore() ?? {};
    // Work that a loader leaves behind would otherwise make the lists grow for ever.
    const inside = (fills: readonly Fill[]) => [this, ...fills.filter((fill) => fill.running)];
    try {
      // Awaited inside, because a query builder starts its work only when it is awaited.
      return await context.run(
        { enclosing: inside(enclosing), recording: inside(recording) },
        async () => await loader(),
      );
    } finally {
      this.running = false;
      // A loader that gave up on a read, as in a race with a timer, returns a stand-in that no change of that key would kill.
      if (this.unfinished > 0) this.storable = false;
    }
  }
}

/**
 * Returns the fill that depends on `count` keys that are about to be read through `owner`. Each must then be recorded,
 * even if it fails. Work that outlives an inner loader is the outer one's.
 */
export function beginReads(owner: object, count: number): Fill | undefined {
  const fill = context.getStore()?.recording.find((each) => each.running && each.owner === owner);
  if (fill) fill.unfinished += count;
  return fill;
}

export function checkNotComputing(owner: object, key: string): void {
  if (context.getStore()?.enclosing.some((fill) => fill.running && fill.owner === owner && fill.keys.has(key))) {
    throw new Error(`${quote(key)} is computed inside its own loader`);
  }
}

/** A loader inside another reads from the same transaction or replica. */
export function inheritedSourceTime(): number | undefined {
  return context.getStore()?.enclosing.find((fill) => fill.running)?.sourceTime;
}

/** Inside a loader, tags the value that it is computing. That is not stored if a tag was invalidated since the miss. */
export function addTags(...tags: string[]): void {
  const fill = context.getStore()?.enclosing[0];
  if (!fill?.running) throw new Error("addTags must be called while a loader runs, in its async context");
  for (const tag of checkNames("tags", tags)) fill.tags.add(tag);
}

/** Runs `work` so that its reads do not become dependencies of the enclosing loaders. */
export function untracked<T>(work: () => T): T {
  const store = context.getStore();
  return store ? context.run({ ...store, recording: [] }, work) : work();
}
