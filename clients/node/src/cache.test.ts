import assert from "node:assert/strict";
import { after, test } from "node:test";
import { createClient } from "nice-grpc";
import { CacheServiceDefinition } from "../gen/depcache/v1/cache.js";
import { dial, getOrLoad } from "./cache.js";

assert(process.env.DEPCACHE_SERVER, "DEPCACHE_SERVER must name a scratch server");
const channel = dial(process.env.DEPCACHE_SERVER);
const cache = createClient(CacheServiceDefinition, channel);
after(() => channel.close());

test("the largest value is read back", async () => {
  const value = Buffer.alloc(16 << 20);
  await getOrLoad(cache, "large", async () => ({ value }));
  const hit = await getOrLoad(cache, "large", () => assert.fail("a miss"));
  assert(hit.value.equals(value));
});

test("an overtaken load stays out, with what was built from it", async () => {
  const outer = await getOrLoad(cache, "outer", async () => {
    const { value, version } = await getOrLoad(cache, "inner", async () => {
      await cache.set({ key: "inner", value: Buffer.from("fresh") });
      return { value: Buffer.from("old") };
    });
    return { value, dependsOn: [{ key: "inner", version }] };
  });
  assert.equal(outer.value.toString(), "old");
  assert.equal((await cache.get({ key: "inner" })).value.toString(), "fresh");
  assert.equal((await cache.get({ key: "outer" })).found, false);
});
