// Listings and watches, as far as they are peculiar to Node.

import assert from "node:assert/strict";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { after, before, test } from "node:test";
import { Client, ClosedError, type Watch, type WatchResponse } from "../src/index.js";
import { depcached, exitsByItself, PATIENCE } from "./support.js";

const server = depcached();
const options = { timeout: PATIENCE, logger: { warn() {} } };
let cache: Client;

before(async () => {
  cache = new Client((await server.start()).address, options);
});
after(() => server.stop());

async function next(watch: Watch): Promise<WatchResponse | undefined> {
  return (await watch[Symbol.asyncIterator]().next()).value;
}

test("keys goes over all the pages", async () => {
  const keys = Array.from({ length: 300 }, (_, i) => `listed:${i}`);
  await Promise.all([...keys, "other"].map((key) => cache.set(key, "v")));
  const request = { prefix: "listed:", pageSize: 2 };
  assert((await cache.listKeys(request)).nextPageToken);
  const listed = [];
  for await (const { key } of cache.keys(request)) listed.push(key);
  assert.deepEqual(listed.sort(), keys.sort());
});

test("a bare prefix is refused, and does not select everything", async () => {
  await assert.rejects(cache.keys("listed:" as never).next(), /must be an object/);
  await assert.rejects(cache.watch("listed:" as never), /must be an object/);
  await assert.rejects(cache.getTop({ limit: 1.5 }), /limit must be/);
});

test("a process lives while it watches, and exits once it leaves the loop", async () => {
  const body = `
    const watch = await cache.watch({ prefix: "exit" });
    setTimeout(() => cache.invalidateTag("exit"), 100).unref();
    for await (const { invalidations } of watch) {
      console.log(invalidations[0].name);
      break;
    }`;
  assert.equal(await exitsByItself(server.address, PATIENCE, body), "exit\n");
});

test("a waiting reader ends quietly on close, and with an error on an abort or the client's close", async () => {
  const client = new Client(server.address, options);
  const aborter = new AbortController();
  const watches = await Promise.all([client.watch(), client.watch({}, { signal: aborter.signal }), client.watch()]);
  const [closed, aborted, orphaned] = watches.map(next);
  watches[0].close();
  assert.equal(await closed, undefined);
  aborter.abort();
  await assert.rejects(aborted as Promise<unknown>, { name: "AbortError" });
  client.close();
  await assert.rejects(orphaned as Promise<unknown>, ClosedError);
  await assert.rejects(client.watch(), ClosedError);
});

test("a watch passes over an address that fails, and does not begin if all do", async (t) => {
  const rude = createServer((socket) => socket.destroy());
  await once(rude.listen(0, "127.0.0.1"), "listening");
  t.after(() => rude.close());
  const address = `127.0.0.1:${(rude.address() as AddressInfo).port}`;
  await assert.rejects(new Client(address, options).watch(), { code: "UNAVAILABLE" });
  // Each client starts at a random address.
  for (let i = 0; i < 8; i++) (await new Client([address, server.address], options).watch()).close();
});

test("a reader that falls behind holds up no call, and is told", async (t) => {
  const watch = await cache.watch({ prefix: "flood" });
  t.after(() => watch.close());
  const tags = Array.from({ length: 500 }, (_, i) => `flood ${i}`.padEnd(1000));
  for (let i = 0; i < 80; i++) await cache.invalidateTag(tags);
  let seen = 0;
  for await (const { missed, invalidations } of watch) {
    if (missed) break;
    seen += invalidations.length;
    assert(seen < 80 * tags.length, "the client kept them all in memory");
  }
});

test("a watch outlives a restart, and can be closed while the server is away", async () => {
  const [watch, abandoned] = await Promise.all([cache.watch(), cache.watch()]);
  await server.stop();
  const [gap, end] = [next(watch), next(abandoned)];
  await assert.rejects(cache.watch(), { code: "UNAVAILABLE" });
  abandoned.close();
  assert.equal(await end, undefined);
  await server.start();
  assert.deepEqual(await gap, { invalidations: [], missed: true });
  await cache.invalidateTag("after");
  assert.equal((await next(watch))?.invalidations[0]?.name, "after");
  watch.close();
});
