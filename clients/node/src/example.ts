// Caches a page that is built from a price, then changes the price.

import { createClient } from "nice-grpc";
import { CacheServiceDefinition } from "../gen/depcache/v1/cache.js";
import { deadline, dial, type Fill, getOrLoad } from "./cache.js";

const channel = dial(process.env.DEPCACHE_SERVER || "127.0.0.1:50051");
const cache = createClient(CacheServiceDefinition, channel);
let database = "";

async function loadPrice(): Promise<Fill> {
  console.log("loading the price");
  return { value: Buffer.from(database), tags: ["supplier:7"] };
}

async function renderPage(): Promise<Fill> {
  console.log("rendering the page");
  const price = await getOrLoad(cache, "price:bolts", loadPrice);
  return {
    value: Buffer.from(`Bolts cost ${price.value}`),
    dependsOn: [{ key: "price:bolts", version: price.version }],
  };
}

try {
  for (const price of ["42", "45"]) {
    // A writer commits first and invalidates second.
    database = price;
    await cache.invalidateTag({ tags: ["supplier:7"] }, deadline());
    for (let i = 0; i < 2; i++) {
      const page = await getOrLoad(cache, "page:bolts", renderPage);
      console.log(page.value.toString());
    }
  }
} finally {
  channel.close();
}
