// The example application, built once and run as two instances.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "../../src/index.js";
import { codeBlock, Daemon, depcached, eventually, PACKAGE, PATIENCE, run } from "../support.js";

const APP = join(PACKAGE, "examples/next");
const NEXT = join(APP, "node_modules/next/dist/bin/next");
/** A cached page, a cached function and a cached fetch. */
const KINDS = ["products", "live", "quote"];

const prices = new Map<string, string>();
const reads = new Map<string, number>();
/** The next read of such an id takes its price, and then waits for the test to let it answer. */
const holds = new Map<string, (release: () => void) => void>();
const backend = createServer(async (request, response) => {
  const id = decodeURIComponent(String(request.url).slice(1));
  if (request.method === "PUT") prices.set(id, await text(request));
  else reads.set(id, (reads.get(id) ?? 0) + 1);
  const price = prices.get(id) ?? "old";
  const hold = holds.get(id) ?? ((release) => release());
  holds.delete(id);
  hold(() => response.end(price));
});

const server = depcached();
const env: Record<string, string> = { NEXT_TELEMETRY_DISABLED: "1", DEPCACHE_OPTIONS: `{"timeout": 4000}` };
const [a, b] = [instance(), instance()];
let witness: Client;

function instance(): Daemon {
  const args = [NEXT, "start", "--hostname", "127.0.0.1", "--port", "0"];
  return new Daemon(
    () => spawn("node", args, { cwd: APP, env: { ...process.env, ...env } }),
    /(127\.0\.0\.1:[1-9]\d*)\D[\s\S]*Ready/,
  );
}

before(async () => {
  await Promise.all([server.start(), once(backend.listen(0, "127.0.0.1"), "listening")]);
  env.BACKEND = `http://127.0.0.1:${(backend.address() as AddressInfo).port}`;
  env.DEPCACHE_SERVER = server.address;
  witness = new Client(server.address, { timeout: PATIENCE });
  await run(APP, ["node", NEXT, "build"], env);
  assert.equal((await witness.getStats()).misses, 0n, "a build needs no server");
  await Promise.all([a.start(), b.start()]);
});

after(async () => {
  await Promise.all([a, b, server].map((each) => each.stop()));
  backend.closeAllConnections();
  backend.close();
});

async function price(at: Daemon, path: string): Promise<string | undefined> {
  const response = await fetch(`http://${at.address}${path}`);
  const body = await response.text();
  assert.equal(response.status, 200, at.output);
  return /<output>(.*?)<\/output>/.exec(body)?.[1];
}

/** Next may answer before it has stored. This reads until the backend is left alone, and the page is a hit. */
async function warm(path: string, id: string): Promise<void> {
  await eventually(async () => {
    const [before, { sets }] = [reads.get(id), await witness.getStats()];
    await price(a, path);
    await sleep(50);
    return reads.get(id) === before && (await witness.getStats()).sets === sets;
  });
}

/** A route handler answers before its revalidation is confirmed, so this waits for the server too. */
async function revalidate(at: Daemon, what: { tag?: string; path?: string; profile?: string }): Promise<void> {
  const tags = [`next:${what.tag ?? `_N_T_${what.path}`}`];
  const version = async () => (await witness.getVersions({ tags })).tagVersions[0];
  const before = await version();
  await fetch(`http://${at.address}/revalidate`, { method: "POST", body: JSON.stringify(what) });
  await eventually(async () => (await version()) !== before);
}

/** Submits the form as a browser without JavaScript would. */
async function changePrice(at: Daemon, id: string, value: string): Promise<void> {
  const url = `http://${at.address}/edit`;
  const body = new FormData();
  body.set(String(/\$ACTION_ID_\w+/.exec(await (await fetch(url)).text())), "");
  body.set("id", id);
  body.set("price", value);
  const response = await fetch(url, { method: "POST", body, headers: { origin: `http://${at.address}` } });
  assert.equal(response.status, 200, await response.text());
}

/** Starts a request, and returns once the backend has read the price for it. */
async function startSlowly(path: string, id: string): Promise<() => Promise<string | undefined>> {
  const held = new Promise<() => void>((resolve) => holds.set(id, resolve));
  const answer = price(a, path);
  const release = await held;
  return () => {
    release();
    return answer;
  };
}

test("the page's set-up is the example's", () => {
  assert.equal(codeBlock("docs/next.md", "js"), readFileSync(join(APP, "next.config.mjs"), "utf8"));
});

for (const kind of KINDS) {
  test(`${kind}: instances share an entry, and each way to revalidate it reaches both`, async () => {
    const id = `${kind}-shared`;
    const path = `/${kind}/${id}`;
    const ways = {
      revalidateTag: () => revalidate(b, { tag: `product:${id}` }),
      revalidatePath: () => revalidate(b, { path }),
      updateTag: () => changePrice(b, id, "updateTag"),
    };
    for (const [name, way] of Object.entries(ways)) {
      await warm(path, id);
      const [cached, count] = [prices.get(id) ?? "old", reads.get(id)];
      prices.set(id, name);
      assert.deepEqual([await price(a, path), await price(b, path), reads.get(id)], [cached, cached, count]);
      await way();
      assert.deepEqual([await price(a, path), await price(b, path)], [name, name]);
    }
  });

  test(`${kind}: revalidateTag with a profile serves the old value while it renders the new one`, async () => {
    const id = `${kind}-soft`;
    await warm(`/${kind}/${id}`, id);
    prices.set(id, "new");
    await revalidate(b, { tag: `product:${id}`, profile: "max" });
    assert.equal(await price(a, `/${kind}/${id}`), "old");
    await eventually(async () => (await price(b, `/${kind}/${id}`)) === "new");
  });

  for (const by of ["tag", "path"]) {
    test(`${kind}: a render that races the revalidation of its ${by} is not stored`, async () => {
      const id = `${kind}-race-${by}`;
      const path = `/${kind}/${id}`;
      const finish = await startSlowly(path, id);
      prices.set(id, "new");
      await revalidate(b, by === "tag" ? { tag: `product:${id}` } : { path });
      const { refusedFills } = await witness.getStats();
      assert.equal(await finish(), "old");
      await eventually(async () => (await witness.getStats()).refusedFills > refusedFills);
      assert.equal(await price(b, path), "new");
    });
  }
}

test("a page that one instance rendered is a hit for the other", async () => {
  const isHit = async (at: Daemon) =>
    (await fetch(`http://${at.address}/products/whole`)).headers.get("x-nextjs-cache") === "HIT";
  await eventually(() => isHit(a));
  assert(await isHit(b));
});

test("a page that joins a function which began before a revalidation is not stored", async () => {
  const finish = await startSlowly("/live/joined", "joined");
  prices.set("joined", "new");
  await revalidate(b, { tag: "product:joined" });
  const { misses } = await witness.getStats();
  const joiner = price(a, "/products/joined");
  await eventually(async () => (await witness.getStats()).misses > misses);
  await sleep(1000);
  await Promise.all([finish(), joiner]);
  assert.equal(await price(b, "/products/joined"), "new");
});

test("revalidatePath reaches an entry that another path stored", async () => {
  await warm("/live/first?of=common", "common");
  prices.set("common", "new");
  assert.equal(await price(b, "/live/second?of=common"), "old");
  await revalidate(a, { path: "/live/second" });
  assert.equal(await price(b, "/live/second?of=common"), "new");
});

test("a key of over 2,000 characters is cached", async () => {
  const id = "k".repeat(2500);
  await warm(`/live/long?of=${id}`, id);
  prices.set(id, "new");
  assert.equal(await price(b, `/live/long?of=${id}`), "old");
});

test("a page that has grown old is replaced in the background", async () => {
  assert.equal(await price(a, "/legacy/aging"), "old");
  prices.set("aging", "new");
  await sleep(1100);
  assert.equal(await price(b, "/legacy/aging"), "old");
  await eventually(async () => (await price(a, "/legacy/aging")) === "new");
});

test("an outage fails no request, and a revalidation made during it arrives afterwards", async () => {
  for (const kind of KINDS) await warm(`/${kind}/outage`, "outage");
  await warm("/live/spared", "spared");
  prices.set("spared", "new");
  await server.stop("SIGTERM");
  await changePrice(a, "outage", "new");
  for (const kind of KINDS)
    assert.deepEqual([await price(a, `/${kind}/outage`), await price(b, `/${kind}/outage`)], ["new", "new"]);
  await server.start();
  await eventually(async () => (await price(a, "/live/spared")) === "old");
  await eventually(async () => (await price(b, "/live/spared")) === "old");
  for (const kind of KINDS) assert.equal(await price(b, `/${kind}/outage`), "new");
});

test("two builds share no entry, but do share revalidations", async () => {
  for (const kind of KINDS) await warm(`/${kind}/builds`, "builds");
  prices.set("builds", "new");
  const file = join(APP, ".next/BUILD_ID");
  const id = readFileSync(file);
  await b.stop();
  try {
    writeFileSync(file, "another-build");
    await b.start();
    for (const kind of KINDS)
      assert.deepEqual([await price(b, `/${kind}/builds`), await price(a, `/${kind}/builds`)], ["new", "old"]);
  } finally {
    writeFileSync(file, id);
  }
  await revalidate(b, { tag: "product:builds" });
  assert.equal(await price(a, "/products/builds"), "new");
});
