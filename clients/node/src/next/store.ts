// What both handlers need from a cache. No method rejects, since that would fail a render.

import { createHash } from "node:crypto";

/** What a read leaves for the write that may follow it. */
export interface Ticket {
  /** When the read ended, from performance.now(). */
  readonly at: number;
  /** The tags that the reader asked to have checked. */
  readonly softTags: readonly string[];
  /** From a miss or a stale hit. */
  readonly fillToken?: string;
  /** From a fresh hit, which has no token. */
  readonly replaces?: { version: bigint; tags: readonly string[] };
}

export interface Read<T> {
  readonly hit?: { value: T; stale: boolean } | undefined;
  readonly ticket: Ticket;
}

export interface Write {
  /** From `serialize` of node:v8. */
  readonly data: Buffer;
  readonly tags: readonly string[];
  /** In milliseconds. */
  readonly ttl: number | undefined;
  /** No later than the start of the render, from performance.now(). */
  readonly began: number;
  /** From a read before the render, if Next made one. */
  readonly ticket: Ticket | undefined;
}

/** A `provisional` entry is stored, but its readers must find out whether it raced a revalidation. */
export type Outcome = "stored" | "provisional" | "refused";

export interface Store {
  /** Misses if one of `softTags` was revalidated since the entry's render began, even if the entry lacks that tag. */
  read<T>(key: string, softTags: readonly string[]): Promise<Read<T>>;
  write(key: string, write: Write): Promise<Outcome>;
  remove(key: string): Promise<void>;
  /** With `durations`, entries may be served stale for `expire` seconds, or without end. */
  revalidate(tags: readonly string[], durations?: { expire?: number }): Promise<void>;
}

/** Next's number of seconds for "never". */
const INFINITE = 0xfffffffe;

export function lifetimeOf(expire: number | undefined): number | undefined {
  return expire === undefined || expire >= INFINITE ? undefined : expire * 1000;
}

/** UTF-16 keeps apart the strings that are not well-formed. */
export function digest(text: string): string {
  return createHash("sha256").update(text, "utf16le").digest("base64url");
}
