import { type CacheError, ClosedError, isUnanswered, NotSentError } from "../errors.js";
import type { GetSlotsResponse } from "../pb.js";
import { detached, jitter, now, rest } from "../time.js";
import { Call } from "./call.js";
import type { Credentials } from "./channel.js";
import { Link, type Peer } from "./link.js";
import type { Router } from "./router.js";
import { rpcs } from "./rpcs.js";

// A probe and a pause together stay under the 2 s in which a return is noticed.
const PROBE = 1400;
const FIRST_PAUSE = 20;
const LONGEST_PAUSE = 400;
const LONGEST_PATIENCE = 500;
/** The most that a call spends on connecting, if it could go elsewhere. */
const CONNECT = 1000;

/**
 * Node cannot exit during a TCP handshake. So repeated probes all end on one beat, which leaves it a gap however many
 * servers are out of reach.
 */
function nextBeat(): number {
  return Math.ceil(now() / PROBE) * PROBE;
}

/**
 * One server, and whether it is worth calling. It is *suspected* while a probe is out, and *down* once calls skip it.
 *
 * A probe is a greeting on a new connection. Unlike a ping it passes through proxies, and no caller pays for it.
 */
export class Server implements Peer {
  readonly credentials: Credentials;
  readonly patience: number;
  suspected = false;
  /** The reason, while it is down. */
  down = "";
  /** It has left the cluster, so probes stop. Its links close once they are idle. */
  gone = false;
  #suspectedAt = 0;
  #probing = false;
  #link: Link | undefined;

  constructor(
    private readonly router: Router,
    readonly address: string,
    /** The address is from the table of slots, not from the user. */
    private readonly discovered = false,
  ) {
    this.credentials = router.credentials;
    this.patience = Math.min(router.timeout / 4, LONGEST_PATIENCE);
  }

  /** The link for a call with this deadline. */
  link(deadline: number): Link {
    if (this.#link && !this.#link.retired) return this.#link;
    const began = now();
    const allowed = Math.max(deadline - began, this.router.timeout);
    const connectBy = began + (this.router.hasOtherThan(this) ? Math.min(allowed / 2, CONNECT) : allowed);
    this.#link = this.#open(connectBy, (error) => {
      if (!isUnanswered(error)) return new NotSentError(error.code, error.details);
      this.#goDown(error.details);
      return new NotSentError("UNAVAILABLE", `cannot reach ${this.address}: ${error.details}`);
    });
    return this.#link;
  }

  suspect(): void {
    if (!this.suspected) this.#suspectedAt = now();
    this.suspected = true;
    if (!this.#probing) void detached(() => this.#probeUntilAnswered());
  }

  answered(): void {
    this.down = "";
    this.suspected = false;
  }

  timedOut(): void {
    this.#link?.retire();
    if (this.suspected && now() - this.#suspectedAt >= this.patience) this.#goDown("it does not answer");
    else this.suspect();
  }

  /** The error of a call that skips it. */
  refusal(): CacheError {
    return new NotSentError("UNAVAILABLE", `${this.address} is down: ${this.down}`);
  }

  noticeRevision(slotsRevision: bigint): void {
    this.router.noticeRevision(slotsRevision);
  }

  #goDown(why: string): void {
    if (!this.down) {
      this.router.warn(`${this.address} is down: ${why}`);
      this.router.outages++;
    }
    this.down = why;
    this.suspect();
  }

  #open(connectBy: number, unreachable: (error: CacheError) => Error, ready?: () => void): Link {
    if (this.router.closed) throw new ClosedError();
    const link: Link = new Link(this, connectBy, { ready, unreachable, closed: () => this.router.links.delete(link) });
    this.router.links.add(link);
    return link;
  }

  /** Even a refusal, as of a wrong token, shows that the server is there. */
  #probe(deadline: number): Promise<boolean> {
    return new Promise((resolve) => {
      const unreachable = (error: CacheError) => {
        resolve(!this.discovered && !isUnanswered(error));
        return error;
      };
      const link: Link = this.#open(deadline, unreachable, async () => {
        const fit = !this.discovered || (await this.#isMember(link));
        link.close();
        resolve(fit);
      });
    });
  }

  /** From here, a member's private address may lead to some other depcached, which no invalidation would reach. */
  #isMember(link: Link): Promise<boolean> {
    return new Promise((resolve) => {
      const listed = (table: unknown) =>
        resolve((table as Partial<GetSlotsResponse>).addresses?.includes(this.address) ?? false);
      const limit = { deadline: now() + PROBE };
      link.submit(new Call(rpcs.getSlots, {}, new Uint8Array(), limit, listed, () => resolve(false)), true);
    });
  }

  async #probeUntilAnswered(): Promise<void> {
    this.#probing = true;
    let deadline = now() + PROBE;
    for (let pause = FIRST_PAUSE; this.suspected && !this.gone && !this.router.closed; ) {
      if (await this.#probe(deadline)) {
        this.answered();
      } else {
        await rest(jitter(pause));
        pause = Math.min(2 * pause, LONGEST_PAUSE);
        deadline = nextBeat();
      }
    }
    this.#probing = false;
  }
}
