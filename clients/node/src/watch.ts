import { ClosedError, isOutage, malformed } from "./errors.js";
import * as pb from "./pb.js";
import { detached, jitter, type Limit, now, sleep, within } from "./time.js";
import { Channel } from "./transport/channel.js";
import type { Router } from "./transport/router.js";

const FIRST_PAUSE = 50;
const LONGEST_PAUSE = 500;
/** The least time that a new connection gets once the watch has begun, however short the client's timeout is. */
const RECONNECT = 2000;

/**
 * The invalidations since `Client.watch` resolved, in order. Read it with `for await`, in one place.
 *
 * If its connection breaks, it makes another for as long as that takes. Once it is watching again, it yields a message
 * with `missed`, as it does if the reader fell behind. It keeps the process alive until it is closed.
 */
export interface Watch extends AsyncIterable<pb.WatchResponse> {
  /** Ends the watch, and a loop that is reading it. Leaving that loop does the same. */
  close(): void;
}

/** The abort reason that is no error. */
const CLOSED = Symbol("closed");

/** It has a connection of its own, so that what a slow reader leaves unread holds up no call. */
export class Watcher implements Watch {
  readonly #request: Uint8Array;
  readonly #ending = new AbortController();
  readonly #messages = this.#follow();
  #address: string;
  #channel: Channel | undefined;
  #stream: AsyncIterator<Buffer, never> | undefined;

  private constructor(
    private readonly router: Router,
    prefix: string,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.#request = pb.WatchRequest.encode({ prefix }).finish();
    this.#address = router.addressInUse;
    router.watches.add(this);
    signal?.addEventListener("abort", this);
  }

  /** Tries each given address once, with an equal share of the time that is left. */
  static async begin(router: Router, prefix: string, { deadline, signal }: Limit): Promise<Watch> {
    if (router.closed) throw new ClosedError();
    signal?.throwIfAborted();
    const watcher = new Watcher(router, prefix, signal);
    for (let left = router.addresses.length; ; left--) {
      try {
        await watcher.#connect((deadline - now()) / left);
        return watcher;
      } catch (error) {
        if (left === 1 || !isOutage(error)) {
          watcher.close();
          throw error;
        }
        watcher.#moveOn();
      }
    }
  }

  [Symbol.asyncIterator](): AsyncIterator<pb.WatchResponse> {
    return {
      next: () => this.#messages.next(),
      // A generator's own would wait for a read that is under way.
      return: () => {
        this.close();
        return this.#messages.return();
      },
    };
  }

  close(): void {
    this.end(CLOSED);
  }

  /** The signal's listener. */
  handleEvent(): void {
    this.end(this.signal?.reason);
  }

  /** The reader gets `reason` as its error. */
  end(reason: unknown): void {
    this.#ending.abort(reason);
    this.#channel?.close();
    this.router.watches.delete(this);
    this.signal?.removeEventListener("abort", this);
  }

  async *#follow(): AsyncGenerator<pb.WatchResponse, void> {
    try {
      for (;;) yield await this.#read().catch((error) => this.#resume(error));
    } catch (error) {
      if (error !== CLOSED) throw error;
    } finally {
      this.close();
    }
  }

  async #read(): Promise<pb.WatchResponse> {
    const { signal } = this.#ending;
    signal.throwIfAborted();
    const { value } = await (this.#stream as AsyncIterator<Buffer, never>).next();
    signal.throwIfAborted();
    try {
      return pb.WatchResponse.decode(value);
    } catch (error) {
      throw malformed((error as Error).message);
    }
  }

  /** Reports the gap only once it has ended, so that whatever the reader does about it covers all of it. */
  async #resume(why: unknown): Promise<pb.WatchResponse> {
    const { signal } = this.#ending;
    signal.throwIfAborted();
    if (!isOutage(why)) throw why;
    this.router.warn(`the watch at ${this.#address} broke, and will resume: ${why.message}`);
    for (let pause = FIRST_PAUSE; ; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
      this.#moveOn();
      await sleep(jitter(pause), signal);
      try {
        await this.#connect(Math.max(this.router.timeout, RECONNECT));
        return { invalidations: [], missed: true };
      } catch (error) {
        if (!isOutage(error)) throw error;
      }
    }
  }

  /** Resolves once the server has said that the watch has begun. */
  async #connect(timeout: number): Promise<void> {
    const limit = { deadline: now() + timeout, signal: this.#ending.signal };
    limit.signal.throwIfAborted();
    const dialed = new Promise<Channel>((resolve) => {
      const settled = () => resolve(channel);
      const channel = detached(() => new Channel(this.#address, this.router.credentials, { settled, keepAlive: true }));
      this.#channel = channel;
    });
    this.#stream = (await within(dialed, limit)).listen("Watch", this.#request);
    await within(this.#read(), limit);
  }

  #moveOn(): void {
    const { addresses } = this.router;
    this.#channel?.close();
    this.#address = addresses[(addresses.indexOf(this.#address) + 1) % addresses.length] as string;
  }
}
