import { LONGEST_TIMER } from "../checks.js";
import { CacheError } from "../errors.js";
import { now } from "../time.js";
import { rpcs } from "../transport/rpcs.js";
import type { Session } from "../transport/session.js";

const SHORTEST_INTERVAL = 20;
/** For a server that has no ExtendLease. */
const UNEXTENDED_LEASE = 10_000;

/** A lease that was granted, and is extended until it is dropped or released. */
export class Lease {
  readonly #timer: NodeJS.Timeout;

  constructor(
    private readonly session: Session,
    private readonly key: string,
    private readonly fillToken: string,
  ) {
    const interval = Math.min(Math.max(session.lease / 4, SHORTEST_INTERVAL), LONGEST_TIMER);
    this.#timer = setInterval(() => void this.#extend(), interval).unref();
  }

  /** For when a Set has ended it. */
  drop(): void {
    clearInterval(this.#timer);
  }

  /** If this fails, the lease runs out by itself. */
  async release(failed: boolean): Promise<void> {
    const { session, key, fillToken } = this;
    this.drop();
    await session.call(rpcs.releaseLease, { key, fillToken, failed }, session.limit({})).catch(() => {});
  }

  async #extend(): Promise<void> {
    const { session, key, fillToken } = this;
    const request = { key, fillToken, lease: session.lease };
    try {
      const { extended } = await session.call(rpcs.extendLease, request, { deadline: now() + session.router.timeout });
      if (!extended) this.drop();
    } catch (error) {
      if (error instanceof CacheError && error.isOutage) return;
      this.drop();
      if (error instanceof CacheError && error.code === "INVALID_ARGUMENT") {
        session.lease = Math.max(session.lease, UNEXTENDED_LEASE);
      }
    }
  }
}
