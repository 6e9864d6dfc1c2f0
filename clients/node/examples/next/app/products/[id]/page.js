// The whole page is cached, with the tags of the functions that it called.

import { cachedPrice, Price } from "../../../shop.js";

export function generateStaticParams() {
  return [{ id: "widget" }];
}

export default async function Product({ params }) {
  return <Price value={await cachedPrice((await params).id)} />;
}
