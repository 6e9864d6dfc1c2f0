export const SLOTS = 4096;

export type SlotOf = (key: string) => number;

/**
 * Gives the function that GetSlotsResponse describes. The hash is WebAssembly, which only the clients of a cluster
 * need to load.
 */
export async function loadSlotOf(): Promise<SlotOf> {
  const { createXXHash3 } = await import("hash-wasm");
  const hasher = await createXXHash3();
  return (key) => {
    const start = key.indexOf("{") + 1;
    const end = start && key.indexOf("}", start);
    const digest = hasher
      .init()
      .update(end > start ? key.slice(start, end) : key)
      .digest("binary");
    return (((digest[6] as number) << 8) | (digest[7] as number)) % SLOTS;
  };
}
