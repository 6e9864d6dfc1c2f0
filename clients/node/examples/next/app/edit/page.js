import { updateTag } from "next/cache";
import { fetchPrice } from "../../shop.js";

async function changePrice(form) {
  "use server";
  await fetchPrice(form.get("id"), { method: "PUT", body: form.get("price") });
  updateTag(`product:${form.get("id")}`);
}

export default function Edit() {
  return (
    <form action={changePrice}>
      <input name="id" defaultValue="widget" />
      <input name="price" />
      <button type="submit">Change the price</button>
    </form>
  );
}
