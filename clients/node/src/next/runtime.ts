// The state that both handlers share in one process.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "../client.js";
import { BuildStore } from "./build-store.js";
import { Joins } from "./joins.js";
import { ServerStore } from "./server-store.js";
import type { Store } from "./store.js";

const { env } = process;
const building = env.NEXT_PHASE === "phase-production-build";
let build: string | undefined;

/** With a deployment id, Next gives all builds the same BUILD_ID. */
export function noteBuild(serverDistDir: string | undefined): void {
  if (build !== undefined || building || !serverDistDir) return;
  const read = (name: string) => readFileSync(join(serverDistDir, "..", name), "utf8");
  const { deploymentId } = JSON.parse(read("required-server-files.json")).config;
  build = JSON.stringify([read("BUILD_ID"), deploymentId, env.NEXT_DEPLOYMENT_ID]);
}

function connect(): Store {
  let options: object;
  try {
    options = JSON.parse(env.DEPCACHE_OPTIONS || "{}");
  } catch {
    throw new TypeError('DEPCACHE_OPTIONS must be JSON, like {"timeout": 500}');
  }
  const client = new Client(env.DEPCACHE_SERVER || undefined, { token: env.DEPCACHE_TOKEN, ...options });
  // Next makes the handler of pages, which notes the build, before it renders anything.
  return new ServerStore(client, env.DEPCACHE_PREFIX || "next", () => build ?? "");
}

export const store: Store = building ? new BuildStore() : connect();
export const joins = new Joins();
