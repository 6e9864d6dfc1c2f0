import { LONGEST_TIMER } from "../checks.js";
import { type CacheError, ConnectionLostError, malformed, timedOut } from "../errors.js";
import { detached, now } from "../time.js";
import { type Call, MOVED } from "./call.js";
import { Channel, type Credentials } from "./channel.js";
import { MAX_SHARED_BYTES, Pipeline } from "./pipeline.js";
import { rpcs } from "./rpcs.js";

/** By then a NAT may have forgotten the connection. */
const MAX_IDLE = 30_000;
/** Each tick looks at every call. */
const SHORTEST_TICK = 5;
/** The server's deadline is later than ours, so that its reset is not taken for a broken connection. */
const DEADLINE_SLACK = 100;

/** What a link needs from its server. */
export interface Peer {
  readonly address: string;
  readonly credentials: Credentials;
  /** How long a silence is normal. */
  readonly patience: number;
  /** Whether a probe is out. */
  readonly suspected: boolean;
  suspect(): void;
  noticeRevision(slotsRevision: bigint): void;
}

interface Events {
  /** The server has answered the greeting. */
  ready?(): void;
  /** It has not, and will not. Returns the error for the calls that waited. */
  unreachable(error: CacheError): Error;
  closed?(): void;
}

/**
 * The calls on one connection, with their deadlines.
 *
 * Nothing is sent before the server has answered a greeting. So if it does not, even changes can go elsewhere.
 * One timer serves all the calls, and keeps the process alive exactly while one is waiting.
 */
export class Link {
  /** It takes no more calls. Those that were sent keep their chance of an answer. */
  retired = false;
  readonly #channel: Channel;
  #pipeline: Pipeline | undefined;
  #queued: Call[] = [];
  #queuedAlone: Call[] = [];
  readonly #sentAlone = new Set<Call>();
  #waiting = 0;
  #ready = false;
  #closed = false;
  #flushDue = false;
  #timer: NodeJS.Timeout | undefined;
  #tickAt = Infinity;
  #answers = 0;
  #heard = -1;
  #quietSince = now();
  #usedAt = now();
  #strikes = 0;

  constructor(
    private readonly peer: Peer,
    private readonly connectBy: number,
    private readonly events: Events,
  ) {
    const lost = () => this.#ready && this.retire();
    this.#channel = detached(() => new Channel(peer.address, peer.credentials, { settled: () => this.#greet(), lost }));
    this.#tickBy(connectBy);
  }

  /** Calls that are made in one turn of the event loop leave together. */
  submit(call: Call, alone: boolean): void {
    const shared = !alone && call.rpc.tag !== 0 && call.data.length <= MAX_SHARED_BYTES;
    (shared ? this.#queued : this.#queuedAlone).push(call);
    call.ended = this.#callEnded;
    if (!this.#flushDue) {
      this.#flushDue = true;
      process.nextTick(this.#flush);
      this.#usedAt = now();
      this.#tickBy(this.#usedAt + this.peer.patience);
    }
    if (this.#waiting++ === 0) {
      this.#quietSince = this.#usedAt;
      this.#timer?.ref();
    }
    this.#tickBy(call.limit.deadline);
  }

  /** One that is still connecting has had no chance to go bad, and stays. */
  retire(): void {
    if (!this.#ready) return;
    this.retired = true;
    for (const call of this.#takeUnsent()) call.resolve(MOVED);
    if (this.#waiting === 0) this.#tickBy(now() + this.peer.patience);
  }

  close(error: Error = new ConnectionLostError("the connection was closed")): void {
    if (this.#closed) return;
    this.#closed = this.retired = true;
    for (const call of this.#calls()) call.reject(error);
    clearTimeout(this.#timer);
    this.#channel.close();
    this.events.closed?.();
  }

  #greet(): void {
    this.#pipeline = new Pipeline(this.#channel, {
      answered: (slotsRevision) => {
        this.#answers++;
        if (slotsRevision) this.peer.noticeRevision(slotsRevision);
        if (!this.#ready) {
          this.#ready = true;
          this.events.ready?.();
        }
        this.#flush();
      },
      failed: (error) => {
        if (!this.#ready) return this.#break(error);
        this.retire();
        for (const call of this.#pipeline?.calls ?? []) call.reject(error);
      },
    });
    this.#tickBy(now() + this.peer.patience);
  }

  #break(error: CacheError): void {
    if (this.#closed) return;
    this.retire();
    this.close(this.#ready ? error : this.events.unreachable(error));
  }

  readonly #flush = (): void => {
    this.#flushDue = false;
    if (!this.#ready || this.#closed) return;
    this.#pipeline?.drain(this.#queued);
    if (this.#queuedAlone.length === 0) return;
    for (const call of this.#queuedAlone.splice(0)) if (!call.done) this.#sendAlone(call);
  };

  #sendAlone(call: Call): void {
    const timeout = Math.min(call.limit.deadline - now() + DEADLINE_SLACK, LONGEST_TIMER);
    this.#sentAlone.add(call);
    call.cancel = this.#channel.call(call.rpc.name, call.data, timeout, {
      message: (data) => {
        this.#answers++;
        this.#sentAlone.delete(call);
        try {
          const response = call.rpc.response.decode(data) as { slotsRevision?: bigint };
          if (response.slotsRevision) this.peer.noticeRevision(response.slotsRevision);
          call.resolve(response);
        } catch (error) {
          call.reject(malformed((error as Error).message));
        }
      },
      failure: (error) => {
        this.#sentAlone.delete(call);
        call.reject(error);
      },
    });
  }

  readonly #callEnded = (): void => {
    if (--this.#waiting > 0) return;
    this.#timer?.unref();
    this.#channel.unref();
  };

  #takeUnsent(): Call[] {
    return [...this.#queued.splice(0), ...this.#queuedAlone.splice(0)];
  }

  #calls(): Call[] {
    const sent = this.#pipeline?.calls ?? [];
    return [...this.#queued, ...this.#queuedAlone, ...this.#sentAlone, ...sent].filter((call) => !call.done);
  }

  #tickBy(when: number): void {
    if (when >= this.#tickAt || this.#closed) return;
    clearTimeout(this.#timer);
    this.#tickAt = when;
    // Timers run before sockets are read. After a blocked loop, an answer that has arrived must not time out.
    const tick = () => setImmediate(() => this.#tick());
    this.#timer = detached(setTimeout, tick, Math.min(Math.max(Math.ceil(when - now()), 1), MAX_IDLE));
    if (this.#waiting === 0) this.#timer.unref();
  }

  #tick(): void {
    if (this.#closed) return;
    const time = now();
    this.#tickAt = Infinity;
    let next = this.#ready ? Infinity : this.connectBy;
    if (time >= next) {
      this.#break(timedOut());
      return;
    }
    for (const call of this.#calls()) {
      if (call.limit.deadline <= time) call.reject(timedOut());
      else next = Math.min(next, call.limit.deadline);
    }
    // Abandoned calls would pile up while a silent server keeps the window full.
    this.#queued = this.#queued.filter((call) => !call.done);
    if (this.#waiting > 0) {
      if (this.#ready) this.#watchSilence(time);
      next = Math.min(next, time + this.peer.patience);
    } else {
      this.#channel.unref();
      if (this.retired || time - this.#usedAt >= MAX_IDLE) this.close();
      next = Math.min(next, this.#usedAt + MAX_IDLE);
    }
    this.#tickBy(Math.max(next, time + SHORTEST_TICK));
  }

  /**
   * Tells a slow call from a dead connection, and that from a silent server. It pings, and has the server probed on a
   * new connection. If only the probe is answered, this connection is dead.
   */
  #watchSilence(time: number): void {
    const heard = this.#answers + this.#channel.bytesRead;
    if (heard !== this.#heard) {
      [this.#heard, this.#quietSince, this.#strikes] = [heard, time, 0];
      return;
    }
    if (time - this.#quietSince < this.peer.patience - SHORTEST_TICK) return;
    this.#quietSince = time;
    if (this.#strikes === 0) {
      const answered = () => this.#answers++;
      this.#channel.call(rpcs.batch.name, new Uint8Array(), MAX_IDLE, { message: answered, failure() {} });
      this.peer.suspect();
    }
    this.#strikes = this.peer.suspected ? 1 : this.#strikes + 1;
    if (this.#strikes > 2) this.#break(new ConnectionLostError("the connection stopped answering"));
  }
}
