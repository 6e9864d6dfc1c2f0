// The races and limits that an application cannot be steered into.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { serialize } from "node:v8";
import { Client } from "../../src/index.js";
import { ServerStore } from "../../src/next/server-store.js";
import type { Store, Ticket } from "../../src/next/store.js";
import { depcached, PATIENCE } from "../support.js";

const server = depcached();
const warnings: string[] = [];
let client: Client;
let mine: Store;
let other: Store;

before(async () => {
  client = new Client((await server.start()).address, { timeout: PATIENCE });
  const open = () => new ServerStore(client, "app", () => "build", { warn: (message) => warnings.push(message) });
  [mine, other] = [open(), open()];
});
after(() => server.stop());

function write(key: string, value: unknown, tags: string[], ticket?: Ticket, began = ticket?.at ?? 0) {
  return mine.write(key, { data: serialize(value), tags, ttl: undefined, began, ticket });
}

async function fill(key: string, value: unknown, tags: string[], softTags: string[] = []) {
  return write(key, value, tags, (await mine.read(key, softTags)).ticket);
}

async function found(key: string, softTags: string[] = []) {
  return (await mine.read(key, softTags)).hit?.value;
}

test("a render that replaces a hit is refused if it races a revalidation", async () => {
  await fill("hit", 1, ["t"]);
  assert.equal(await fill("hit", 2, ["t"]), "stored");
  const { ticket } = await mine.read("hit", []);
  await other.revalidate(["t"], { expire: 60 });
  assert.equal(await write("hit", 3, ["t"], ticket), "refused");
  assert.deepEqual((await mine.read("hit", [])).hit, { value: 2, stale: true });
});

test("a tag that a replacement adds is checked by its readers", async () => {
  await fill("grows", 1, [], ["path"]);
  assert.equal(await fill("grows", 2, ["calm"]), "provisional");
  assert.equal(await found("grows"), 2);
  const { ticket } = await mine.read("grows", []);
  await other.revalidate(["raced"]);
  await write("grows", 3, ["calm", "raced"], ticket);
  assert.equal(await found("grows"), undefined);
});

test("a write without a read is dated by the start of its render", async () => {
  const began = performance.now();
  await mine.revalidate(["unread"]);
  await write("unread", 1, ["unread"], undefined, began);
  assert.equal(await found("unread"), undefined);
  await write("unread", 2, ["unread"], undefined, performance.now());
  assert.equal(await found("unread"), 2);
});

test("an earlier revalidation of another path costs one miss", async () => {
  await other.revalidate(["/b"]);
  await fill("shared", 1, [], ["/a"]);
  assert.equal(await fill("shared", 2, [], ["/b"]), "stored");
  assert.deepEqual([await found("shared", ["/a"]), await found("shared", ["/b"])], [2, 2]);
});

test("tags count even if they are too many, too long or split at a comma", async () => {
  const many = Array.from({ length: 300 }, (_, i) => `many${i}`);
  const long = "é".repeat(600);
  for (const [tags, revalidated] of [
    [many, "many299"],
    [[long], long],
    [["/a", "b-c"], "/a,b-c"],
  ] as const) {
    await fill("odd", 1, [...tags], ["path"]);
    assert.equal(await found("odd"), 1);
    await other.revalidate([revalidated]);
    assert.equal(await found("odd"), undefined);
  }
});

test("a revalidation that both handlers pass on is sent once", async () => {
  const { tagInvalidations } = await client.getStats();
  await Promise.all([mine.revalidate(["once"]), mine.revalidate(["once"])]);
  assert.equal((await client.getStats()).tagInvalidations, tagInvalidations + 1n);
});

test("an entry that is too large is left out with a warning", async () => {
  assert.equal(await fill("large", Buffer.alloc(17 << 20), []), "refused");
  assert.match(warnings.join(), /a write failed/);
});
