import { randomInt } from "node:crypto";
import { CacheError, ClosedError, isUnanswered, NotSentError, OperationFailure, timedOut } from "../errors.js";
import type * as pb from "../pb.js";
import { detached, jitter, type Limit, now, rest, sleep } from "../time.js";
import { isHostAndPort } from "./address.js";
import { Call, CROWDED_OUT, MOVED } from "./call.js";
import type { Credentials } from "./channel.js";
import type { Link } from "./link.js";
import { mayRepeat, type Rpc, rpcs } from "./rpcs.js";
import { Server } from "./server.js";
import { loadSlotOf, SLOTS, type SlotOf } from "./slots.js";
import { encodeRequest } from "./wire.js";

/** With one address. Each further one adds an attempt. */
const ATTEMPTS = 3;
const PAUSE_STEP = 15;
const LONGEST_PAUSE = 250;
const RELOAD_PAUSE = 250;

/**
 * Takes each call to a server, and repeats it where that is safe: to the key's owner, or else to a given address.
 *
 * Any member answers for any key, so a wrong choice costs only time. That is why the slots load in the background.
 */
export class Router {
  closed = false;
  /** How often a server has gone down. */
  outages = 0;
  readonly links = new Set<Link>();
  readonly watches = new Set<{ end(reason: unknown): void }>();
  readonly #given: Server[];
  #current: Server;
  #members = new Map<string, Server>();
  /** For each slot. Empty until a member has hinted at a cluster. */
  #owners: (Server | undefined)[] = [];
  #slotOf: SlotOf | undefined;
  #revision = 0n;
  #reloadDue = false;
  #reloading = false;

  constructor(
    readonly addresses: readonly string[],
    readonly credentials: Credentials,
    readonly timeout: number,
    readonly warn: (message: string) => void,
  ) {
    this.#given = addresses.map((address) => new Server(this, address));
    this.#current = this.#given[randomInt(addresses.length)] as Server;
  }

  /** One of `addresses`. */
  get addressInUse(): string {
    return this.#current.address;
  }

  /** The first attempt goes to `first`, if given. Without `insist`, an invalidation gives up as early as a read. */
  async call<Request, Response>(
    rpc: Rpc<Request, Response>,
    request: Request,
    limit: Limit,
    first?: Server,
    insist = rpc.insistent,
  ): Promise<Response> {
    const data = encodeRequest(rpc, request);
    let alone = false;
    for (let attempt = 1, chosen = first; ; chosen = undefined) {
      if (this.closed) throw new ClosedError();
      limit.signal?.throwIfAborted();
      if (rpc.route === "Key") chosen = this.ownerOf((request as pb.GetRequest).key);
      const server = chosen ?? this.anyServer();
      if (server.down && !insist) throw server.refusal();
      try {
        const response = await new Promise((resolve, reject) => {
          server.link(limit.deadline).submit(new Call(rpc, request, data, limit, resolve, reject), alone);
        });
        if (response === CROWDED_OUT) {
          alone = true;
        } else if (response !== MOVED) {
          if (server.down) server.answered();
          return response as Response;
        }
      } catch (error) {
        if (!(error instanceof CacheError)) throw error;
        this.#noticeFailure(server, error);
        const passing = error.code === "UNAVAILABLE" || (insist && error.code === "RESOURCE_EXHAUSTED");
        if (!passing || !(error instanceof NotSentError || mayRepeat(rpc, request))) throw error;
        const spent = attempt >= ATTEMPTS + this.#given.length - 1 || this.anyServer().down;
        const left = limit.deadline - now();
        if ((spent && !insist) || left < PAUSE_STEP) throw error;
        await sleep(Math.min(jitter(Math.min(PAUSE_STEP * attempt++, LONGEST_PAUSE)), left / 2), limit.signal);
      }
      if (now() >= limit.deadline) throw timedOut();
    }
  }

  /** Undefined if it is unknown, or may not be reachable. */
  ownerOf(key: string): Server | undefined {
    const owner = this.#slotOf && this.#owners[this.#slotOf(key)];
    return owner?.suspected ? undefined : owner;
  }

  /** The given address in use. It is down only if all known servers are. */
  anyServer(): Server {
    if (!this.#current.down) return this.#current;
    this.#current = this.#given.find((server) => !server.down) ?? this.#current;
    return (this.#current.down && this.#healthyMember()) || this.#current;
  }

  hasOtherThan(server: Server): boolean {
    return this.#given.some((other) => other !== server && !other.down);
  }

  noticeRevision(revision: bigint): void {
    if (revision !== this.#revision) this.#reload();
  }

  close(): void {
    this.closed = true;
    for (const link of this.links) link.close(new ClosedError());
    for (const watch of this.watches) watch.end(new ClosedError());
  }

  #healthyMember(): Server | undefined {
    return [...this.#members.values()].find((server) => !server.suspected);
  }

  #noticeFailure(server: Server, error: CacheError): void {
    if (!isUnanswered(error)) return;
    const routing = this.#owners.length > 0;
    if (routing) this.#reload();
    if (error instanceof OperationFailure) return;
    if (error.code === "DEADLINE_EXCEEDED") server.timedOut();
    else if (routing) server.suspect();
    // So the many calls that fail at one server move the client once.
    if (server === this.#current) {
      this.#current = this.#given[(this.#given.indexOf(server) + 1) % this.#given.length] as Server;
    }
  }

  #reload(): void {
    this.#reloadDue = true;
    if (this.#reloading) return;
    this.#reloading = true;
    void detached(async () => {
      while (this.#reloadDue && !this.closed) {
        // Keys are forwarded meanwhile, and each forwarded key asks for the table again.
        await this.#loadSlots().catch(() => {});
        this.#reloadDue = false;
        await rest(RELOAD_PAUSE);
      }
      this.#reloading = false;
    });
  }

  async #loadSlots(): Promise<void> {
    this.#slotOf ??= await loadSlotOf();
    const given = this.anyServer();
    const source = given.suspected ? this.#healthyMember() : given;
    if (!source) return;
    const table = await this.call(rpcs.getSlots, {}, { deadline: now() + this.timeout }, source);
    const listed = table.addresses.map((address) => this.#members.get(address) ?? this.#newMember(address));
    for (const server of this.#members.values())
      server.gone = !listed.includes(server) && !this.#given.includes(server);
    this.#members = new Map(listed.flatMap((server) => (server ? [[server.address, server]] : [])));
    this.#owners = table.owners.length === SLOTS ? table.owners.map((index) => listed[index]) : [];
    this.#revision = table.revision;
  }

  #newMember(address: string): Server | undefined {
    const given = this.#given.find((server) => server.address === address);
    if (given || !isHostAndPort(address)) return given;
    const server = new Server(this, address, true);
    // Its keys are forwarded until a probe has shown that it can be reached.
    server.suspect();
    return server;
  }
}
