// The driver for the shared suite. tests/clients/README.md has the protocol.

import { createInterface } from "node:readline";
import {
  addTags,
  CacheError,
  Client,
  type Codec,
  type GetResponse,
  Group,
  KeyRing,
  type KeySpec,
  SetMode,
  untracked,
  type Watch,
} from "../src/index.js";
import { loadSlotOf } from "../src/transport/slots.js";

// biome-ignore lint/suspicious/noExplicitAny: the suite's JSON
type Command = any;

class LoaderError extends Error {}

const clients = new Map<string, Client>();
const watches = new Map<number, Watch>();
const slotOf = loadSlotOf();
/** For each running loader, the commands that it has not taken yet. */
const inboxes = new Map<number, { commands: Command[]; wake?: () => void }>();

const codec: Codec<string> = {
  encode: (value) => Buffer.from(value),
  decode(data) {
    if (data.toString("latin1", 0, 1) === "!") throw new SyntaxError("another release wrote this");
    return data.toString();
  },
};

function emit(message: object): void {
  process.stdout.write(
    `${JSON.stringify(message, (_, value) => (typeof value === "bigint" ? String(value) : value))}\n`,
  );
}

const valueIn = (c: Command): string => c.value.repeat(c.repeat ?? 1);
const shown = (value: string | Buffer) =>
  Buffer.byteLength(value) > 1000 ? Buffer.byteLength(value) : value.toString();
const shownSet = (set: { outcome: string; version: bigint }) => ({
  outcome: set.outcome.replace("SET_OUTCOME_", ""),
  version: set.version,
});

function shownRead({ found, value, version, flags, stale, fillToken, leaseGranted }: GetResponse): object {
  return { found, value: shown(value), version, flags, stale, fill_token: fillToken, lease_granted: leaseGranted };
}

function shownError(error: unknown): object {
  const code = error instanceof CacheError ? error.code : error instanceof LoaderError ? "LOADER" : "OTHER";
  return { code, message: (error as Error).message };
}

function groupOf(group: Command): Group {
  const index: [] | [string] = "index" in group ? [group.index] : [];
  if (group.kind === "constant") return Group.constant(group.name, group.version, ...index);
  return Group[group.kind === "namespace" ? "namespace" : "standard"](group.name, ...index).delayed(
    group.max_staleness_ms ?? 0,
  );
}

function specOf(spec: Command): KeySpec {
  return { ...spec, groups: spec.groups.map(groupOf), parent: spec.parent && specOf(spec.parent) };
}

/** Plays a loader, and returns the command that ends it. */
async function load(id: number, keys: string[]): Promise<Command> {
  const inbox: { commands: Command[]; wake?: () => void } = { commands: [] };
  inboxes.set(id, inbox);
  emit({ event: "load", id, keys });
  for (;;) {
    if (inbox.commands.length === 0) {
      await new Promise<void>((resolve) => {
        inbox.wake = resolve;
      });
    }
    const command = inbox.commands.shift();
    if (command.op === "return" || command.op === "raise") {
      inboxes.delete(id);
      if (command.op === "raise") throw new LoaderError("the loader failed");
      return command;
    }
    await (command.untracked ? untracked(() => answer(command)) : answer(command));
  }
}

async function report(id: number, watch: Watch): Promise<void> {
  watches.set(id, watch);
  emit({ event: "watching", id });
  for await (const { missed, invalidations } of watch) {
    if (missed) emit({ event: "missed", id });
    for (const { kind, name, version, grace = 0 } of invalidations) {
      emit({ event: "invalidation", id, kind: kind.replace("INVALIDATION_KIND_", ""), name, version, grace_ms: grace });
    }
  }
}

function open(c: Command): void {
  const tls = c.tls && {
    caFile: c.tls.ca_file,
    certFile: c.tls.cert_file,
    keyFile: c.tls.key_file,
    serverName: c.tls.server_name,
  };
  const logger = { warn: (message: string) => emit({ event: "warning", message }) };
  const options = { timeout: c.timeout_ms, token: c.token, lease: c.lease_ms, maxWait: c.max_wait_ms, tls, logger };
  clients.set(c.client, new Client(c.address, options));
}

async function run(c: Command): Promise<unknown> {
  const client = clients.get(c.client) as Client;
  const dependsOn = c.depends_on?.map((each: Command) => ({ key: each.key, version: BigInt(each.version) }));
  const options = {
    timeout: c.timeout_ms,
    signal: c.cancel_after_ms && AbortSignal.timeout(c.cancel_after_ms),
    maxStaleness: c.max_staleness_ms,
    sourceAge: c.source_age_ms,
    lease: c.lease_ms,
    grace: c.grace_ms,
    ttl: c.ttl_ms,
    tags: c.tags,
    mode: c.mode && SetMode[c.mode as "ADD" | "REPLACE"],
    ifVersion: c.if_version && BigInt(c.if_version),
    fillToken: c.fill_token,
    flags: c.flags,
    dependsOn,
    codec,
  };
  switch (c.op) {
    case "open":
      return open(c);
    case "close":
      return client.close();
    case "get":
      return shownRead(await client.get(c.key, options));
    case "batch_get":
      return (await client.batchGet(c.keys, options)).map(shownRead);
    case "set":
      return shownSet(await client.set(c.key, valueIn(c), options));
    case "delete":
      return client.delete(c.key, options);
    case "touch":
      return client.touch(c.key, c.ttl_ms, options);
    case "increment":
      return client.increment(c.key, BigInt(c.delta), options);
    case "release_lease":
      return client.releaseLease(c.key, c.fill_token, options);
    case "extend_lease":
      return client.extendLease(c.key, c.fill_token, c.lease_ms, options);
    case "add_dependency":
      return client.addDependency(c.key, dependsOn, options);
    case "add_tag":
      return client.addTag(c.key, c.tags, options);
    case "add_tags":
      return addTags(...c.tags);
    case "invalidate_tag":
      return client.invalidateTag(c.tags, options);
    case "invalidate_namespace":
      return client.invalidateNamespace(c.namespaces, options);
    case "flush":
      return client.flush(options);
    case "get_versions": {
      const found = await client.getVersions({ tags: c.tags, namespaces: c.namespaces }, options);
      return { tags: found.tagVersions, namespaces: found.namespaceVersions };
    }
    case "query_dimension": {
      const request = { first: c.first, second: c.second, pageSize: c.page_size, pageToken: c.page_token };
      const page = await client.queryDimension(request, options);
      return { matches: page.matches, next_page_token: page.nextPageToken };
    }
    case "batch": {
      const operations = c.operations.map((each: Command) =>
        each.op === "get" ? { get: { key: each.key } } : { set: { key: each.key, value: Buffer.from(valueIn(each)) } },
      );
      return (await client.batch(operations, options)).map(({ get, set, error }) =>
        error ? { error: shownError(error) } : { ok: get ? shownRead(get) : set && shownSet(set) },
      );
    }
    case "inspect": {
      const { state, tags } = await client.inspect(c.key, options);
      return { state: state.replace("KEY_STATE_", ""), tags };
    }
    case "list_keys": {
      const request = {
        prefix: c.prefix,
        tag: c.tag,
        details: c.details,
        pageSize: c.page_size,
        pageToken: c.page_token,
      };
      const page = await client.listKeys(request, options);
      const keys = page.keys.map(({ key, size, timeLeft = 0 }) => ({
        key,
        size: Number(size),
        time_left_ms: Math.floor(timeLeft),
      }));
      return { keys, next_page_token: page.nextPageToken };
    }
    case "get_top": {
      const { hottest, largest, invalidated } = await client.getTop({ limit: c.limit }, options);
      return {
        hottest: hottest.map((rate) => rate.name),
        largest: largest.map((listed) => listed.key),
        invalidated: invalidated.map((rate) => rate.name),
      };
    }
    case "watch":
      return report(c.id, await client.watch({ prefix: c.prefix }, options));
    case "unwatch":
      return watches.get(c.watch)?.close();
    case "get_stats":
      return { server_version: (await client.getStats(options)).serverVersion };
    case "get_slots": {
      const { addresses, owners } = await client.getSlots(options);
      return { addresses, owners };
    }
    case "ring_key":
      return new KeyRing(client).build(specOf(c.spec), options);
    case "ring_invalidate":
      return new KeyRing(client).invalidate(groupOf(c.group), options);
    case "slot":
      return (await slotOf)(c.key);
    case "get_or_compute":
      return shown(await client.getOrCompute(c.key, async () => valueIn(await load(c.id, [c.key])), options));
    case "get_or_compute_many": {
      const loader = async (keys: string[]) => new Map<string, string>(Object.entries((await load(c.id, keys)).values));
      const values = await client.getOrComputeMany(c.keys, loader, options);
      return Object.fromEntries(Array.from(values, ([key, value]) => [key, shown(value)]));
    }
    default:
      throw new Error(`there is no op ${c.op}`);
  }
}

function answer(command: Command): Promise<void> {
  return run(command).then(
    (ok) => emit({ id: command.id, ok: ok ?? null }),
    (error) => emit({ id: command.id, error: shownError(error) }),
  );
}

createInterface({ input: process.stdin })
  .on("line", (line) => {
    const command = JSON.parse(line);
    const inbox = inboxes.get(command.in);
    inbox?.commands.push(command);
    if (inbox) inbox.wake?.();
    else void answer(command);
  })
  .on("close", () => process.exit());
