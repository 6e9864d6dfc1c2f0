// Rendered for each request, around a cached function. With ?of=ID, several paths share one entry.

import { Suspense } from "react";
import { cachedPrice, Price } from "../../../shop.js";

async function Current({ params, searchParams }) {
  return <Price value={await cachedPrice((await searchParams).of ?? (await params).id)} />;
}

export default function Live(props) {
  return (
    <Suspense>
      <Current {...props} />
    </Suspense>
  );
}
