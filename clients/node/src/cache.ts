import { type Channel, ChannelCredentials, createChannel } from "nice-grpc";
import type { CacheServiceClient, Dependency } from "../gen/depcache/v1/cache.js";

/** gRPC's default of 4 MiB is less than the largest value. */
const MAX_RECEIVE_BYTES = 64 << 20;

export function dial(address: string): Channel {
  return createChannel(address, ChannelCredentials.createInsecure(), {
    "grpc.max_receive_message_length": MAX_RECEIVE_BYTES,
  });
}

export interface Entry {
  value: Buffer;
  /** 0 if the cache did not keep the value. */
  version: bigint;
}

/** A computed value and its inputs. */
export interface Fill {
  value: Buffer;
  tags?: string[];
  dependsOn?: Dependency[];
}

/**
 * Returns the cached value of `key`, or loads it and offers it to the cache,
 * which refuses it if its inputs changed in the meantime.
 */
export async function getOrLoad(
  cache: CacheServiceClient,
  key: string,
  load: () => Promise<Fill>,
): Promise<Entry> {
  const got = await cache.get({ key }, deadline());
  if (got.found) return { value: got.value, version: got.version };

  const fill = await load();
  // What was built from a refused value must stay out too. The server would
  // read version 0 as "whichever is current".
  if (fill.dependsOn?.some(({ version }) => version === 0n)) {
    return { value: fill.value, version: 0n };
  }
  const set = await cache.set({ ...fill, key, fillToken: got.fillToken }, deadline());
  return { value: fill.value, version: set.version };
}

export function deadline(): { signal: AbortSignal } {
  return { signal: AbortSignal.timeout(30_000) };
}
