// Runs for each request, around a cached fetch.

import { connection } from "next/server";
import { fetchPrice } from "../../../shop.js";

export async function GET(_request, { params }) {
  await connection();
  const { id } = await params;
  const price = await fetchPrice(id, { cache: "force-cache", next: { tags: [`product:${id}`] } });
  return new Response(`<output>${price}</output>`);
}
