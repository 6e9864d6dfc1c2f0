import type { Ticket } from "./store.js";

const MAX_TICKETS = 10_000;
/** Next gives up on a render sooner than this. */
const MAX_AGE = 60_000;

/** Carries a ticket from `get` to `set`, between which Next passes only the key. */
export class Tickets {
  readonly #tickets = new Map<string, Ticket>();

  /** Keeps the earliest, since a render that began after that read may still be running. */
  note(key: string, ticket: Ticket): void {
    if (ticket.at - (this.#tickets.get(key)?.at ?? -Infinity) < MAX_AGE) return;
    this.#tickets.delete(key);
    this.#tickets.set(key, ticket);
    if (this.#tickets.size > MAX_TICKETS) this.#tickets.delete(this.#tickets.keys().next().value as string);
  }

  get(key: string): Ticket | undefined {
    return this.#tickets.get(key);
  }

  forget(key: string): void {
    this.#tickets.delete(key);
  }
}
