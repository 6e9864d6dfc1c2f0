// The load of tests/bench/rows/node_client.py. Each line of input is "SIDE CALLERS SECONDS", and gets a line of figures.

import { createInterface } from "node:readline";
import { Redis } from "ioredis";
import { Client } from "../src/index.js";

const VALUE = Buffer.alloc(100, "v");

async function main(address: string, redisPort: number): Promise<void> {
  const cache = new Client(address, { timeout: 30_000 });
  const redis = new Redis(redisPort, "127.0.0.1");
  const pipelined = new Redis(redisPort, "127.0.0.1", { enableAutoPipelining: true });
  await Promise.all([cache.set("key", VALUE), redis.set("key", VALUE)]);
  const sides: Record<string, () => Promise<Buffer | null>> = {
    depcache: async () => (await cache.get("key")).value,
    ioredis: () => redis.getBuffer("key"),
    pipelined: () => pipelined.getBuffer("key"),
  };
  for await (const line of createInterface({ input: process.stdin })) {
    const [side = "", callers, seconds] = line.split(" ");
    const get = sides[side];
    if (!get) throw new Error(`there is no side ${side}`);
    let calls = 0;
    const start = performance.now();
    const caller = async () => {
      do {
        for (let i = 0; i < 10; i++, calls++) if (!(await get())?.equals(VALUE)) throw new Error("a wrong answer");
      } while (performance.now() - start < Number(seconds) * 1000);
    };
    await Promise.all(Array.from({ length: Number(callers) }, caller));
    console.log(calls, (performance.now() - start) / 1000);
  }
  process.exit();
}

void main(String(process.argv[2]), Number(process.argv[3]));
