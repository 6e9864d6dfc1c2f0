// getOrComputeMany: one read, one load and one write, without leases.

import { checkNames, quote } from "../checks.js";
import { isOutage } from "../errors.js";
import type { ComputeManyOptions } from "../options.js";
import type * as pb from "../pb.js";
import { MAX_ITEMS } from "../transport/rpcs.js";
import type { Session } from "../transport/session.js";
import { Filling, storedVersion } from "./filling.js";
import type { Computed } from "./one.js";
import { beginReads, checkNotComputing, Fill } from "./tracking.js";

/** Gets the keys that missed, and may leave some out of its result. */
export type ManyLoader<T> = (keys: string[]) => ReadonlyMap<string, T> | PromiseLike<ReadonlyMap<string, T>>;

/** One call of getOrComputeMany. */
export class ManyComputation<T> {
  readonly #filling: Filling<T>;
  readonly #tagsOf: (key: string) => string[];
  readonly #results = new Map<string, Computed<T>>();
  /** Of the keys that missed. */
  readonly #tokens = new Map<string, string>();

  constructor(
    private readonly session: Session,
    options: ComputeManyOptions<T>,
  ) {
    this.#filling = new Filling(session, options);
    const { tags } = options;
    const common = typeof tags === "function" ? [] : checkNames("tags", tags);
    this.#tagsOf = (key) => (typeof tags === "function" ? checkNames("tags", tags(key)) : common);
  }

  async run(given: readonly string[], loader: ManyLoader<T>): Promise<Map<string, T>> {
    const keys = [...new Set(checkNames("keys", given))];
    for (const key of keys) checkNotComputing(this.session, key);
    const outer = beginReads(this.session, keys.length);
    try {
      await this.#readReplacingGarbage(keys).catch((error) => {
        if (!isOutage(error)) throw error;
      });
      const missing = keys.filter((key) => !this.#results.has(key));
      if (missing.length > 0) await this.#load(missing, loader);
      const values = new Map<string, T>();
      for (const key of keys) {
        const result = this.#results.get(key);
        if (result) values.set(key, result.value);
      }
      return values;
    } finally {
      for (const key of keys) outer?.record(key, this.#results.get(key)?.version);
    }
  }

  async #readReplacingGarbage(keys: string[]): Promise<void> {
    const garbage = await this.#read(keys);
    const removed = await Promise.all(garbage.map(([key, read]) => this.#filling.remove(key, read)));
    await this.#read(garbage.filter((_, i) => removed[i]).map(([key]) => key));
  }

  /** Returns the hits that do not decode. */
  async #read(all: string[]): Promise<[string, pb.GetResponse][]> {
    const filling = this.#filling;
    const garbage: [string, pb.GetResponse][] = [];
    for (let start = 0; start < all.length; start += MAX_ITEMS) {
      const keys = all.slice(start, start + MAX_ITEMS);
      const reads = await this.session.batchGet({ keys, holder: 0n }, filling.sourceTime, filling.limit());
      for (const [i, read] of reads.entries()) {
        const key = keys[i] as string;
        const decoded = filling.decode(key, read);
        if (decoded) this.#results.set(key, { value: decoded.value, version: read.version });
        else if (read.found) garbage.push([key, read]);
        else this.#tokens.set(key, read.fillToken);
      }
    }
    return garbage;
  }

  async #load(missing: string[], loader: ManyLoader<T>): Promise<void> {
    const filling = this.#filling;
    const fill = new Fill(this.session, new Set(missing), filling.sourceTime);
    const loaded = await fill.run(() => loader([...missing]));
    if (typeof loaded?.has !== "function") throw new TypeError(`the loader must return a Map, got ${quote(loaded)}`);
    const items = missing
      .filter((key) => loaded.has(key))
      .map((key) => {
        const value = loaded.get(key) as T;
        return { key, value, data: filling.codec.encode(value), tags: this.#tagsOf(key) };
      });
    // Sets that start together share a message to each owner.
    await Promise.all(
      items.map(async ({ key, value, data, tags }) => {
        const token = fill.storable && this.#tokens.get(key);
        const response = token ? await filling.store(key, data, tags, token, fill) : undefined;
        this.#results.set(key, { value, version: storedVersion(response) });
      }),
    );
  }
}
