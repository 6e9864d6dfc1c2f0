// Waiting. Every time here is from performance.now().

import { AsyncLocalStorage } from "node:async_hooks";
import { performance } from "node:perf_hooks";
import { setTimeout as delay } from "node:timers/promises";
import { LONGEST_TIMER } from "./checks.js";
import { timedOut } from "./errors.js";

/** What ends a call early. One limit covers all its attempts. */
export interface Limit {
  readonly deadline: number;
  readonly signal?: AbortSignal | undefined;
}

export function now(): number {
  return performance.now();
}

/** Runs work outside the caller's async context, which a connection or a timer would otherwise keep alive. */
export const detached = AsyncLocalStorage.snapshot();

/** Between half of `pause` and all of it, so that callers spread out. */
export function jitter(pause: number): number {
  return pause * (0.5 + Math.random() / 2);
}

export async function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  await delay(milliseconds, undefined, { signal }).catch(() => signal?.throwIfAborted());
}

/** A pause in background work, during which the process may exit. */
export function rest(milliseconds: number): Promise<void> {
  return delay(milliseconds, undefined, { ref: false });
}

/** Waits for work that others share, and that goes on if this caller gives up. */
export function within<T>(work: Promise<T>, { deadline, signal }: Limit): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal?.reason);
    const timer = setTimeout(() => reject(timedOut()), Math.min(Math.max(deadline - now(), 1), LONGEST_TIMER));
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    });
  });
}
