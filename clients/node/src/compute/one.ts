// getOrCompute: cache-aside with a fill token, a lease and tracked reads.

import { checkDuration, checkNames, checkText } from "../checks.js";
import { CacheError, isOutage } from "../errors.js";
import type { ComputeOptions } from "../options.js";
import type * as pb from "../pb.js";
import { jitter, now, sleep } from "../time.js";
import { rpcs } from "../transport/rpcs.js";
import type { Session } from "../transport/session.js";
import { Filling, storedVersion } from "./filling.js";
import { Lease } from "./lease.js";
import { beginReads, checkNotComputing, Fill } from "./tracking.js";

const FIRST_PAUSE = 5;
const LONGEST_PAUSE = 200;

/** A value, and its version if it is the cache's fresh one. */
export interface Computed<T> {
  value: T;
  version: bigint | undefined;
}

export async function computeOne<T>(
  session: Session,
  key: string,
  loader: () => T | PromiseLike<T>,
  options: ComputeOptions<T>,
): Promise<T> {
  checkNotComputing(session, checkText("key", key));
  const filling = new Filling(session, options);
  const tags = checkNames("tags", options.tags);
  const outer = beginReads(session, 1);
  let result: Computed<T> | undefined;
  try {
    const { read, hit } = await awaitTurn(filling, key);
    result = hit ?? (await load(filling, key, loader, tags, read));
    return result.value;
  } finally {
    outer?.record(key, result?.version);
  }
}

/** Waits a bounded time for a value, or for a read to fill. With neither, nothing can be stored. */
async function awaitTurn<T>(filling: Filling<T>, key: string): Promise<{ hit?: Computed<T>; read?: pb.GetResponse }> {
  const { session, options } = filling;
  const giveUp = now() + session.maxWait;
  let maxStaleness = checkDuration("maxStaleness", options.maxStaleness);
  let removed = false;
  for (let pause = FIRST_PAUSE; ; ) {
    let read: pb.GetResponse;
    try {
      read = await session.get(
        { key, maxStaleness, lease: session.lease, holder: 0n },
        filling.sourceTime,
        filling.limit(),
      );
    } catch (error) {
      if (isOutage(error)) return {};
      throw error;
    }
    if (read.leaseGranted) return { read };
    const decoded = filling.decode(key, read);
    if (decoded) return { hit: { value: decoded.value, version: read.stale ? undefined : read.version } };
    if (read.stale) {
      maxStaleness = undefined;
    } else if (read.found) {
      if (removed || !(await filling.remove(key, read))) return {};
      removed = true;
      continue;
    }
    if (read.fillFailed || now() >= giveUp) return { read };
    if (pause === FIRST_PAUSE && (await isReadOnly(filling, key, read))) return {};
    await sleep(Math.max(Math.min(jitter(pause), giveUp - now()), 1), options.signal);
    pause = Math.min(2 * pause, LONGEST_PAUSE);
  }
}

/**
 * A read-only token is never granted a lease, so it must not wait for one, but Get does not say why it granted none.
 * Releasing a lease that one does not hold changes nothing, and is denied only to such a token.
 */
async function isReadOnly<T>(filling: Filling<T>, key: string, { fillToken }: pb.GetResponse): Promise<boolean> {
  if (!filling.session.router.credentials.hasToken) return false;
  return filling.session.call(rpcs.releaseLease, { key, fillToken, failed: false }, filling.limit()).then(
    () => false,
    (error) => error instanceof CacheError && error.code === "PERMISSION_DENIED",
  );
}

async function load<T>(
  filling: Filling<T>,
  key: string,
  loader: () => T | PromiseLike<T>,
  tags: string[],
  read: pb.GetResponse | undefined,
): Promise<Computed<T>> {
  const lease = read?.leaseGranted ? new Lease(filling.session, key, read.fillToken) : undefined;
  const fill = new Fill(filling.session, new Set([key]), filling.sourceTime);
  let response: pb.SetResponse | undefined;
  try {
    const value = await fill.run(loader);
    // Even in an outage, so that a bad value always fails in the same way.
    const data = filling.codec.encode(value);
    if (read && fill.storable) response = await filling.store(key, data, tags, read.fillToken, fill);
    return { value, version: storedVersion(response) };
  } finally {
    // Any outcome of a Set ends the lease. A caller that gave up says nothing against the loader, and does not wait.
    if (response) lease?.drop();
    else if (filling.options.signal?.aborted) void lease?.release(false);
    else await lease?.release(true);
  }
}
