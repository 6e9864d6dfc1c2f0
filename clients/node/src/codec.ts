import { checkText, quote } from "./checks.js";

/** Turns values into stored bytes and back. */
export interface Codec<T> {
  /** Should throw for a value that `decode` would not give back as it was. */
  encode(value: T): Uint8Array;
  /** If this throws, the bytes count as a miss. */
  decode(data: Buffer): T;
}

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function survivesJson(value: unknown): boolean {
  if (typeof value === "number") return Number.isFinite(value);
  if (typeof value !== "object") return typeof value === "string" || typeof value === "boolean";
  if (value === null) return true;
  // Counting prototypes also recognises the plain objects of another realm, as under Jest.
  let depth = 0;
  for (let each = Object.getPrototypeOf(value); each; each = Object.getPrototypeOf(each)) depth++;
  return Array.isArray(value) ? depth === 2 : depth <= 1;
}

function refuseChanges(this: Record<string, unknown>, key: string, converted: unknown): unknown {
  const value = this[key];
  const absent = value === undefined && key !== "" && !Array.isArray(this);
  if (!absent && (value !== converted || !survivesJson(value))) {
    throw new TypeError(`JSON would change ${quote(value)}${key && ` at ${quote(key)}`}: convert it or pass a codec`);
  }
  return value;
}

// biome-ignore lint/suspicious/noExplicitAny: like JSON.parse, it fits whatever type the loader has.
const json: Codec<any> = {
  encode: (value) => Buffer.from(JSON.stringify(value, refuseChanges)),
  decode: (data) => JSON.parse(utf8.decode(data)),
};

const text: Codec<string> = {
  encode: (value) => Buffer.from(checkText("the value", value)),
  decode: (data) => utf8.decode(data),
};

const bytes: Codec<Buffer> = {
  encode(value) {
    if (!Buffer.isBuffer(value)) throw new TypeError(`the value must be a Buffer, got ${quote(value)}`);
    return value;
  },
  decode: (data) => data,
};

/** `json` throws for whatever would come back as another type, such as a Date, a Map or NaN. */
export const codecs = { json, text, bytes } as const;
