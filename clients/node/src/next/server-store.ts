import { deserialize, serialize } from "node:v8";
import type { Client } from "../client.js";
import { CacheError, isUnanswered } from "../errors.js";
import type { Logger } from "../options.js";
import { detached, now } from "../time.js";
import { digest, lifetimeOf, type Outcome, type Read, type Store, type Ticket, type Write } from "./store.js";
import { Versions } from "./versions.js";

const MAX_TAGS = 256;
const MAX_TAG_BYTES = 1024;
const YEAR = 365 * 24 * 3600 * 1000;

/** What is stored. Its tags are as the server knows them. */
interface Envelope {
  data: Buffer;
  /** See Versions. */
  stamp: bigint;
  /** The item's own tags, which the server checks. */
  tags: string[];
  /** Tags that each reader checks against the stamp, because the Set could not carry or could not guard them. */
  unguarded: string[];
}

/**
 * Next's entries in depcache. Keys belong to one build, and tags to all the builds of the application.
 *
 * The work runs outside Next's async context, where reading the clock would abort a prerender.
 */
export class ServerStore implements Store {
  readonly #versions: Versions;
  /** Revalidations that are about to be sent. Next gives each to both handlers. */
  readonly #unsent = new Map<string, Promise<void>>();

  constructor(
    private readonly client: Client,
    private readonly prefix: string,
    private readonly build: () => string,
    private readonly logger: Logger = console,
  ) {
    this.#versions = new Versions(client);
  }

  async read<T>(key: string, softTags: readonly string[]): Promise<Read<T>> {
    try {
      const { hit, ...guard } = await detached(() => this.#read<T>(this.#key(key), this.#tags(softTags)));
      return { hit, ticket: { at: now(), softTags, ...guard } };
    } catch (error) {
      this.#report("a read", error);
      return { ticket: { at: now(), softTags } };
    }
  }

  write(key: string, write: Write): Promise<Outcome> {
    return detached(() => this.#write(this.#key(key), write)).catch((error) => {
      this.#report("a write", error);
      return "refused";
    });
  }

  async remove(key: string): Promise<void> {
    await detached(() => this.client.delete(this.#key(key))).catch((error) => this.#report("a removal", error));
  }

  revalidate(tags: readonly string[], durations?: { expire?: number }): Promise<void> {
    // A page's tags are joined by commas, so it has a tag with a comma only in pieces.
    const longestPiece = (tag: string) => tag.split(",").reduce((a, b) => (b.length > a.length ? b : a));
    const names = this.#tags([...tags, ...tags.map(longestPiece)]);
    const grace = durations && (lifetimeOf(durations.expire) ?? YEAR);
    const id = JSON.stringify([names, grace]);
    const send = async () => {
      await undefined;
      this.#unsent.delete(id);
      try {
        for (const version of await this.client.invalidateTag(names, { grace })) this.#versions.see(version);
      } catch (error) {
        const fate = error instanceof CacheError && error.isOutage ? "is kept until the server is back" : "failed";
        this.logger.warn(`depcache: a revalidation ${fate}: ${error}`);
      }
    };
    const sent = this.#unsent.get(id) ?? detached(send);
    this.#unsent.set(id, sent);
    return sent;
  }

  async #read<T>(
    key: string,
    softTags: string[],
  ): Promise<Pick<Read<T>, "hit"> & Pick<Ticket, "fillToken" | "replaces">> {
    const [read, soft] = await Promise.all([this.client.get(key, { maxStaleness: YEAR }), this.#versions.of(softTags)]);
    if (!read.found) return { fillToken: read.fillToken };
    const entry = decode<T>(read.value);
    if (entry) {
      const { value, stamp, tags, unguarded } = entry;
      this.#versions.see(stamp);
      const own = await this.#versions.of(unguarded);
      const holds = (version: bigint | undefined) => version !== undefined && version <= stamp;
      if (
        softTags.every((tag) => tags.includes(tag) || holds(soft.get(tag))) &&
        unguarded.every((tag) => holds(own.get(tag)))
      ) {
        const hit = { value, stale: read.stale };
        return read.stale ? { hit, fillToken: read.fillToken } : { hit, replaces: { version: read.version, tags } };
      }
    }
    // Only a miss gives a token.
    const [, again] = await this.client.batch([{ delete: { key } }, { get: { key } }]);
    return { fillToken: again?.get?.fillToken };
  }

  /**
   * A fill token guards every tag. Replacing the very version that was read guards the tags of that version, since
   * the item would have died with any of them. Without a read, nothing is guarded.
   */
  async #write(key: string, { data, tags: given, ttl, began, ticket }: Write): Promise<Outcome> {
    const { fillToken, replaces, softTags = [] } = ticket ?? {};
    if (ticket && !fillToken && !replaces) return "refused";
    const guarded = (tag: string) => Boolean(fillToken || replaces?.tags.includes(tag));
    const own = this.#tags(given);
    // Other paths share the entry, and their soft tags are checked when they read it.
    const tags = [...new Set([...own, ...this.#tags(softTags).filter(guarded)])].slice(0, MAX_TAGS);
    const unguarded = own.filter((tag, i) => i >= MAX_TAGS || !guarded(tag));
    const envelope: Envelope = { data, stamp: this.#versions.stampAt(began), tags, unguarded };
    const { stored } = await this.client.set(key, serialize(envelope), {
      tags,
      ttl,
      fillToken,
      ifVersion: replaces?.version,
    });
    if (!stored) return "refused";
    return unguarded.length > 0 ? "provisional" : "stored";
  }

  #key(key: string): string {
    return `${this.prefix}:${digest(JSON.stringify([this.build(), key]))}`;
  }

  #tags(tags: readonly string[]): string[] {
    return Array.from(new Set(tags), (tag) => {
      const name = `${this.prefix}:${tag}`;
      return Buffer.byteLength(name) <= MAX_TAG_BYTES && name.isWellFormed() ? name : `${this.prefix}#${digest(tag)}`;
    });
  }

  /** The client warns of an outage itself, and only once. */
  #report(what: string, error: unknown): void {
    if (!(error instanceof CacheError && isUnanswered(error))) this.logger.warn(`depcache: ${what} failed: ${error}`);
  }
}

/** Undefined for bytes that do not decode, as a newer Node may have written. */
function decode<T>(bytes: Buffer): (Envelope & { value: T }) | undefined {
  try {
    const envelope: Envelope = deserialize(bytes);
    return { ...envelope, value: deserialize(envelope.data) };
  } catch {
    return undefined;
  }
}
