// The bytes of requests. Each is encoded once, whichever messages it then travels in.

import { CacheError } from "../errors.js";
import type * as pb from "../pb.js";
import { type Rpc, rpcs } from "./rpcs.js";

export const MAX_MESSAGE_BYTES = 64 << 20;

/** Field 1 with a length: `key` in GetRequest, and `operations` in PipelineRequest. */
const FIRST_FIELD = (1 << 3) | 2;

function fieldSize(length: number): number {
  return 1 + Math.ceil((32 - Math.clz32(length | 1)) / 7) + length;
}

/** Returns where the field's content goes. */
function writeHeader(buffer: Buffer, start: number, tag: number, length: number): number {
  let at = start;
  let left = length;
  buffer[at++] = tag;
  for (; left > 127; left >>>= 7) buffer[at++] = left | 128;
  buffer[at++] = left;
  return at;
}

/** The generated encoder takes several times as long over the commonest request. */
function encodePlainGet(key: string): Buffer {
  const length = Buffer.byteLength(key);
  const data = Buffer.allocUnsafe(fieldSize(length));
  data.write(key, writeHeader(data, 0, FIRST_FIELD, length));
  return data;
}

export function encodeRequest(rpc: Rpc, request: unknown): Uint8Array {
  const get = rpc === rpcs.get && (request as pb.GetRequest);
  const data =
    get && (get.lease ?? get.maxStaleness ?? get.sourceAge) === undefined
      ? encodePlainGet(get.key)
      : rpc.request.encode(request).finish();
  if (data.length > MAX_MESSAGE_BYTES) {
    throw new CacheError(
      "RESOURCE_EXHAUSTED",
      `the request has ${data.length} bytes, and the limit is ${MAX_MESSAGE_BYTES}`,
    );
  }
  return data;
}

/** A PipelineRequest of these operations. */
export function encodeMessage(operations: readonly { rpc: Rpc; data: Uint8Array }[]): Buffer {
  let size = 0;
  for (const { data } of operations) size += fieldSize(fieldSize(data.length));
  const message = Buffer.allocUnsafe(size);
  let at = 0;
  for (const { rpc, data } of operations) {
    at = writeHeader(message, at, FIRST_FIELD, fieldSize(data.length));
    at = writeHeader(message, at, rpc.tag, data.length);
    message.set(data, at);
    at += data.length;
  }
  return message;
}
