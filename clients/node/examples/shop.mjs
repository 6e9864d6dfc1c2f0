// Caches a price and a page that is built from it. Usage: node examples/shop.mjs [HOST:PORT]

import { Client } from "depcache";

const cache = new Client(process.argv[2]);
const database = new Map([["Widget", 42]]);

function price(product) {
  return cache.getOrCompute(`shop:price:${product}`, () => database.get(product), { tags: [`product:${product}`] });
}

// The page has no tag. It dies with the price, because its loader reads that.
function page(product) {
  return cache.getOrCompute(`shop:page:${product}`, async () => {
    console.log("rendering");
    return `<p>${product}: ${await price(product)}</p>`;
  });
}

await cache.invalidateNamespace("shop"); // Forgets an earlier run.
console.log(await page("Widget"));
console.log(await page("Widget"));

database.set("Widget", 45);
await cache.invalidateTag("product:Widget");
console.log(await page("Widget"));
