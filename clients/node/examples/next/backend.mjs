// Stands in for a database: GET /ID reads a price, and PUT /ID changes it.

import { createServer } from "node:http";
import { text } from "node:stream/consumers";

const prices = new Map();

createServer(async (request, response) => {
  if (request.method === "PUT") prices.set(request.url, await text(request));
  response.end(prices.get(request.url) ?? "42");
}).listen(4000, "127.0.0.1");
