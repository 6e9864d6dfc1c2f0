// Usage: memjs.cjs HOST:PORT
const { Client } = require("memjs");

async function main() {
  const client = Client.create(process.argv[2], { timeout: 20, conntimeout: 20 });
  await client.set("k", "b", { expires: 60 });
  await client.append("k", "c");
  const seen = [
    String((await client.get("k")).value),
    await client.add("k", "x", {}),
    (await client.increment("n", 1, { initial: 7 })).value,
    await client.delete("k"),
    (await client.get("r.*")).value,
  ];
  console.log(JSON.stringify(seen));
  client.close();
}

main();
