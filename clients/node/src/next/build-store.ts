import { deserialize } from "node:v8";
import { now } from "../time.js";
import type { Outcome, Read, Store, Write } from "./store.js";

const MAX_BYTES = 50 << 20;

/** Lets the pages of one worker of `next build` share their data, so that a build needs no server. */
export class BuildStore implements Store {
  readonly #entries = new Map<string, Buffer>();
  #bytes = 0;

  async read<T>(key: string, softTags: readonly string[]): Promise<Read<T>> {
    const data = this.#entries.get(key);
    return { hit: data && { value: deserialize(Buffer.from(data)), stale: false }, ticket: { at: now(), softTags } };
  }

  async write(key: string, { data }: Write): Promise<Outcome> {
    if (this.#bytes > MAX_BYTES) await this.revalidate();
    this.#entries.set(key, data);
    this.#bytes += data.length;
    return "stored";
  }

  async remove(key: string): Promise<void> {
    this.#entries.delete(key);
  }

  async revalidate(): Promise<void> {
    this.#entries.clear();
    this.#bytes = 0;
  }
}
