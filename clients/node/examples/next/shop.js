import { cacheLife, cacheTag } from "next/cache";

export function fetchPrice(id, options) {
  return fetch(`${process.env.BACKEND ?? "http://127.0.0.1:4000"}/${id}`, options).then((response) => response.text());
}

export async function cachedPrice(id) {
  "use cache";
  cacheLife("days");
  cacheTag(`product:${id}`);
  return fetchPrice(id);
}

export function Price({ value }) {
  return <output>{value}</output>;
}
