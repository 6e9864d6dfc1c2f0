import type { Client } from "../client.js";
import { now } from "../time.js";
import { MAX_ITEMS } from "../transport/rpcs.js";

const MAX_MARKS = 256;

/**
 * Dates renders by the versions of tags, which come from one growing sequence.
 *
 * A render's *stamp* is the highest version that this process had seen when it began. A tag that is invalidated later
 * gets a higher version. So may one that was invalidated earlier, unseen: that costs one miss, which raises the stamp.
 */
export class Versions {
  /** When the highest version rose, oldest first. */
  readonly #marks: { at: number; version: bigint }[] = [];
  #lookup: { tags: Set<string>; found: Promise<Map<string, bigint>> } | undefined;

  constructor(private readonly client: Client) {}

  see(version: bigint): void {
    if (version <= (this.#marks.at(-1)?.version ?? 0n)) return;
    if (this.#marks.push({ at: now(), version }) > MAX_MARKS) this.#marks.shift();
  }

  stampAt(time: number): bigint {
    return this.#marks.findLast((mark) => mark.at <= time)?.version ?? 0n;
  }

  /** The reads of one turn of the event loop share a call. None joins a call that has been sent. */
  async of(tags: readonly string[]): Promise<ReadonlyMap<string, bigint>> {
    if (tags.length === 0) return new Map();
    if (!this.#lookup || this.#lookup.tags.size + tags.length > MAX_ITEMS) {
      const wanted = new Set<string>();
      const found = new Promise((resolve) => process.nextTick(resolve)).then(() => this.#fetch(wanted));
      this.#lookup = { tags: wanted, found };
    }
    for (const tag of tags) this.#lookup.tags.add(tag);
    return this.#lookup.found;
  }

  async #fetch(wanted: Set<string>): Promise<Map<string, bigint>> {
    if (this.#lookup?.tags === wanted) this.#lookup = undefined;
    const tags = [...wanted];
    const { tagVersions } = await this.client.getVersions({ tags });
    for (const version of tagVersions) this.see(version);
    return new Map(tagVersions.map((version, i) => [tags[i] as string, version]));
  }
}
