import type { Limit } from "../time.js";
import type { Rpc } from "./rpcs.js";

/** Not an error: the call has not run, and its link has been replaced. */
export const MOVED = Symbol("moved");
/** Not an error: the call has not run, for lack of room in a message that it shared. */
export const CROWDED_OUT = Symbol("crowded out");

/** One attempt at an RPC. It ends once, so a late answer goes to nobody. */
export class Call {
  done = false;
  /** Stops the gRPC call, if it has one of its own. */
  cancel: (() => void) | undefined;
  /** Set by the link that takes it. */
  ended: (() => void) | undefined;

  constructor(
    readonly rpc: Rpc,
    readonly request: unknown,
    readonly data: Uint8Array,
    readonly limit: Limit,
    private readonly onResult: (response: unknown) => void,
    private readonly onError: (error: unknown) => void,
  ) {
    limit.signal?.addEventListener("abort", this);
  }

  /** The signal's listener. */
  handleEvent(): void {
    this.reject(this.limit.signal?.reason);
  }

  resolve(response: unknown): void {
    if (this.#end()) this.onResult(response);
  }

  reject(error: unknown): void {
    if (!this.#end()) return;
    this.cancel?.();
    this.onError(error);
  }

  #end(): boolean {
    if (this.done) return false;
    this.done = true;
    this.limit.signal?.removeEventListener("abort", this);
    this.ended?.();
    return true;
  }
}
