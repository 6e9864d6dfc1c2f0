// What is peculiar to Node. The shared suite in tests/clients covers the rest.

import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { runInNewContext } from "node:vm";
import { addTags, Client, ClosedError, codecs, Group, KeyRing, untracked } from "../src/index.js";
import { parseAddresses } from "../src/transport/address.js";
import { rpcs } from "../src/transport/rpcs.js";
import { depcached, eventually, exitsByItself, PACKAGE, PATIENCE, ROOT, run } from "./support.js";

const server = depcached();
let cache: Client;

before(async () => {
  cache = new Client((await server.start()).address, { timeout: PATIENCE });
});
after(() => server.stop());

function block(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

test("the table of RPCs agrees with the server's", () => {
  const rows = readFileSync(join(ROOT, "protos/rpcs.h"), "utf8").matchAll(
    /(OPERATION|CALL)\((\w+), +k\w+, +k(\w+), +k(\w+)/g,
  );
  // Pipeline and Watch have code of their own. Hold is for a near cache, which this client lacks.
  const streams = ["Pipeline", "Watch", "Hold"];
  assert.deepEqual(
    Object.values(rpcs).map((rpc) => [rpc.field ? "OPERATION" : "CALL", rpc.name, rpc.route, rpc.repeat]),
    Array.from(rows, (row) => row.slice(1)).filter(([, name = ""]) => !streams.includes(name)),
  );
});

test("a process lives while a call waits, and no longer", async () => {
  const body = `await cache.invalidateTag("t"); console.log(await cache.getOrCompute("exit", () => 7));`;
  assert.equal(await exitsByItself(server.address, PATIENCE, body), "7\n");
});

test("probes and kept invalidations do not keep a process alive", async () => {
  const body = `await cache.invalidateTag("t").catch((error) => console.log(error.isOutage));`;
  server.signal("SIGSTOP");
  try {
    assert.equal(await exitsByItself(server.address, 200, body), "true\n");
  } finally {
    server.signal("SIGCONT");
  }
});

test("import and require give the same classes", async () => {
  const program = `import("depcache").then((esm) => console.log(esm.CacheError === require("depcache").CacheError))`;
  assert.equal(await run(PACKAGE, ["node", "-e", program]), "true\n");
});

test("an answer that arrived while the event loop was blocked does not time out", async () => {
  await cache.set("blocked", "v");
  const read = cache.get("blocked", { timeout: 100 });
  await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
  block(2000);
  assert((await read).found);
});

test("a token that took longer than its margin to fetch is not used", async () => {
  const before = await cache.getStats();
  const read = cache.get("late", { sourceAge: 0, lease: PATIENCE });
  block(300);
  assert((await read).leaseGranted);
  assert((await cache.getStats()).misses - before.misses >= 2n);
});

test("keys and values of every size around the lengths of a varint come back whole", async () => {
  const sizes = [1, 122, 123, 124, 125, 126, 127, 128, 129, 1024];
  await Promise.all(sizes.map((size) => cache.set("k".repeat(size), "v".repeat(size * 128))));
  const reads = await Promise.all(sizes.map((size) => cache.get("k".repeat(size))));
  assert.deepEqual(
    reads.map((read) => read.value.length / 128),
    sizes,
  );
});

test("reads that do not fit one response together all succeed", async () => {
  await cache.set("large", Buffer.alloc(14 << 20));
  const reads = await Promise.all(Array.from({ length: 5 }, () => cache.get("large")));
  assert(reads.every((read) => read.value.length === 14 << 20));
});

test("a loader's reads are tracked through timers, Promise.all and a lazy thenable", async () => {
  await Promise.all(["a", "b"].map((key) => cache.set(key, "v")));
  const work = () => Promise.all([cache.get("a"), sleep(1).then(() => cache.get("b"))]).then(() => 1);
  // biome-ignore lint/suspicious/noThenProperty: like a query builder
  await cache.getOrCompute("tracked", (): PromiseLike<number> => ({ then: (ok, fail) => work().then(ok, fail) }));
  const { dependencies } = await cache.inspect("tracked");
  assert.deepEqual(dependencies?.listed.map((each) => each.key).sort(), ["a", "b"]);
  assert.throws(() => addTags("t"), /while a loader runs/);
});

test("a signal ends a wait with its reason, and an abandoned invalidation is still sent", async () => {
  await cache.get("held", { lease: PATIENCE });
  await assert.rejects(
    cache.getOrCompute("held", () => 1, { signal: AbortSignal.timeout(50) }),
    { name: "TimeoutError" },
  );
  await cache.set("tagged", "v", { tags: ["abandoned"] });
  await assert.rejects(cache.invalidateTag("abandoned", { signal: AbortSignal.abort() }), { name: "AbortError" });
  assert(!(await cache.get("tagged")).found);
});

test("a read does not overtake a kept invalidation that timed out on a stuck connection", async (t) => {
  const sockets: Socket[] = [];
  const relay = createServer((near) => {
    const far = connect(Number(server.address.split(":")[1]), "127.0.0.1");
    for (const socket of [near, far]) sockets.push(socket.on("error", () => {}));
    near.pipe(far).pipe(near);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  const client = new Client(`127.0.0.1:${(relay.address() as AddressInfo).port}`, { timeout: 400 });
  t.after(() => {
    client.close();
    relay.close();
    for (const socket of sockets) socket.destroy();
  });
  await client.set("overtaken", "v", { tags: ["dead"], timeout: PATIENCE });
  for (const socket of sockets) socket.unpipe();
  // Empty frames of an unknown type keep the connection from looking silent.
  const noise = setInterval(() => sockets[0]?.write(Buffer.from("000000fa0000000000", "hex")), 20);
  t.after(() => clearInterval(noise));
  await assert.rejects(client.invalidateTag("dead", { signal: AbortSignal.abort() }));
  const read = await eventually(() => client.get("overtaken", { timeout: PATIENCE }).catch(() => undefined));
  assert(!read.found);
});

test("closing rejects unfinished and later calls", async () => {
  const client = new Client(server.address);
  const unfinished = client.get("k");
  client.close();
  await assert.rejects(unfinished, ClosedError);
  await assert.rejects(
    client.getOrCompute("k", () => 1),
    ClosedError,
  );
});

test("JSON refuses what it would change, at any depth", async () => {
  for (const bad of [new Date(), new Map(), NaN, 1n, undefined, () => 1, Buffer.from("x"), new (class Row {})()]) {
    assert.throws(() => codecs.json.encode({ list: [bad] }), /JSON would change/);
    await assert.rejects(
      cache.getOrCompute("bad", () => bad),
      /JSON would change/,
    );
  }
  const good = runInNewContext(`({ list: [1.5, null, "é", {}], absent: undefined })`);
  assert.deepEqual(codecs.json.decode(Buffer.from(codecs.json.encode(good))), { list: [1.5, null, "é", {}] });
});

test("a wrong argument is refused by name", async () => {
  await assert.rejects(cache.get(undefined as never), /key must be/);
  await assert.rejects(cache.get("\ud800"), /key must be a well-formed/);
  await assert.rejects(cache.set("k", {} as never), /value must be/);
  await assert.rejects(cache.set("k", "v", { tags: "abc" as never }), /tags must be an array/);
  await assert.rejects(cache.set("k", "v", { ttl: NaN }), /ttl must be/);
  await assert.rejects(cache.set("k", "v", { mode: "ADD" as never }), /mode/);
  await assert.rejects(
    cache.getOrComputeMany(["many"], () => ({}) as never),
    /must return a Map/,
  );
  assert.throws(() => new Client(server.address, { timeout: 0 }), /timeout must be/);
  assert.throws(
    () => new Client(server.address, { token: "secret\n" }),
    (error: Error) => !error.message.includes("secret"),
  );
  assert.throws(() => parseAddresses([]), /host:port/);
  assert.deepEqual(parseAddresses(["[::1]:1, a.b:2", "a.b:2"]), ["[::1]:1", "a.b:2"]);
});

test("the address of a socket has a path that the system takes as it is", () => {
  const good = ["unix:/run/a b.sock", "unix:///run/a.sock", "unix:a.sock", `unix:${"a".repeat(103)}`];
  assert.deepEqual(parseAddresses(good), good);
  for (const bad of ["unix:", "unix://", "unix://run/a.sock", "unix:/a\nb", "unix:/a\0b"]) {
    assert.throws(() => parseAddresses(bad), /unix:PATH/);
  }
  assert.throws(() => parseAddresses(`unix:${"é".repeat(54)}`), /bytes at most/);
});

test("a value is not stored if its loader did not wait for a read", async () => {
  await cache.set("raced", "42");
  const reads: Record<string, () => Promise<unknown>> = {
    get: () => cache.get("raced"),
    batchGet: () => cache.batchGet(["raced"]),
    batch: () => cache.batch([{ get: { key: "raced" } }, { batchGet: { keys: ["raced", "raced"] } }]),
    getOrCompute: () => cache.getOrCompute("raced", () => 42),
    getOrComputeMany: () => cache.getOrComputeMany(["raced", "raced"], () => new Map()),
  };
  const isStored = async (key: string, loader: () => Promise<unknown>) => {
    await cache.getOrCompute(key, () => loader().then(() => "page"));
    return (await cache.get(key)).found;
  };
  for (const [name, read] of Object.entries(reads)) {
    const race = () => Promise.race([read(), "no price yet"]);
    assert(!(await isStored(`raced ${name}`, race)), name);
    assert(!(await isStored(`around ${name}`, () => cache.getOrCompute(`raced ${name}`, race))), name);
    assert(await isStored(`awaited ${name}`, read), name);
    assert(await isStored(`untracked ${name}`, () => untracked(race)), name);
  }
});

test("a kind of key is defined once, and an undefined index does not make users share a key", async () => {
  const ring = new KeyRing(cache);
  const report = ring.define("report", (user: number) => ({ id: "weekly", groups: [Group.standard("user", user)] }));
  const version = await ring.invalidate(Group.standard("user", 7));
  assert.equal((await ring.build(report(7))).key, `report/weekly:user=7@v${version}`);
  assert.throws(() => report(undefined as never), /an index/);
  assert.throws(() => ring.define("report", () => ({})), /defined already/);
});

test("work that outlives an inner loader reads for the outer one", async () => {
  await cache.set("late price", "42");
  await cache.getOrCompute("late page", async () => {
    let inInner = AsyncLocalStorage.snapshot();
    await cache.getOrCompute("late part", () => {
      inInner = AsyncLocalStorage.snapshot();
      return "part";
    });
    return String((await inInner(() => cache.get("late price"))).value);
  });
  assert((await cache.get("late page")).found);
  await cache.set("late price", "40");
  assert(!(await cache.get("late page")).found);
});

test("a smaller sourceAge does not replace the outer loader's", async () => {
  const compute = (key: string) => cache.getOrCompute(key, () => "v", { sourceAge: 0 });
  // An age that reaches back before the server's start would refuse the fill by itself.
  await eventually(async () => (await compute("young")) && (await cache.get("young")).found);
  await cache.getOrCompute("old outer", () => compute("young inner"), { sourceAge: 2 * 3600_000 });
  assert(!(await cache.get("young inner")).found);
});
