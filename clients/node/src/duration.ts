// Stands in for google.protobuf.Duration in the generated code.

import type { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import { checkDuration } from "./checks.js";

/** Milliseconds. */
export type Duration = number;

const SECONDS = 1 << 3;
const NANOS = 2 << 3;

export const Duration = {
  encode(milliseconds: Duration, writer: BinaryWriter): BinaryWriter {
    // Rounded up, because a TTL of zero would mean for ever.
    const nanos = Math.min(Math.ceil((milliseconds % 1000) * 1e6), 1e9 - 1);
    return writer
      .uint32(SECONDS)
      .int64(BigInt(Math.floor(milliseconds / 1000)))
      .uint32(NANOS)
      .int32(nanos);
  },

  decode(reader: BinaryReader, length: number): Duration {
    let milliseconds = 0;
    for (const end = reader.pos + length; reader.pos < end; ) {
      const tag = reader.uint32();
      if (tag === SECONDS) milliseconds += Number(reader.int64()) * 1000;
      else if (tag === NANOS) milliseconds += reader.int32() / 1e6;
      else reader.skip(tag & 7);
    }
    return milliseconds;
  },

  fromPartial(milliseconds: Duration): Duration {
    return checkDuration("a duration", milliseconds);
  },
};
