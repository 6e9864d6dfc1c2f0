import { checkDuration, quote } from "../checks.js";
import { type Codec, codecs } from "../codec.js";
import { CacheError } from "../errors.js";
import type { ComputeOptions } from "../options.js";
import * as pb from "../pb.js";
import { type Limit, now } from "../time.js";
import { MAX_NAME_BYTES, rpcs } from "../transport/rpcs.js";
import type { Session } from "../transport/session.js";
import { type Fill, inheritedSourceTime } from "./tracking.js";

const ONE_NANOSECOND = 1e-6;

export function sourceTimeOf(sourceAge: number | undefined): number | undefined {
  return sourceAge === undefined ? undefined : now() - checkDuration("sourceAge", sourceAge);
}

/** The options of one call of getOrCompute or getOrComputeMany, and the steps that are the same for each key. */
export class Filling<T> {
  readonly codec: Codec<T>;
  readonly sourceTime: number | undefined;

  constructor(
    readonly session: Session,
    readonly options: Omit<ComputeOptions<T>, "tags">,
  ) {
    checkDuration("ttl", options.ttl);
    this.codec = options.codec ?? codecs.json;
    const times = [sourceTimeOf(options.sourceAge), inheritedSourceTime()].filter((time) => time !== undefined);
    this.sourceTime = times.length > 0 ? Math.min(...times) : undefined;
  }

  limit(): Limit {
    return this.session.limit(this.options);
  }

  /** Undefined for a miss, and for bytes that do not decode. */
  decode(key: string, read: pb.GetResponse): { value: T } | undefined {
    try {
      return read.found ? { value: this.codec.decode(read.value) } : undefined;
    } catch (error) {
      // Only the name, because a parser's message may quote the value.
      this.session.router.warn(`${quote(key)} counts as a miss, since it does not decode: ${(error as Error)?.name}`);
      return undefined;
    }
  }

  /**
   * Makes way for a fill, since a hit has no token, and says whether the server answered. A Delete could remove the good
   * value that another caller has just stored, so this rewrites only the version that was read, with no time to live.
   */
  async remove(key: string, { value, version }: pb.GetResponse): Promise<boolean> {
    const request = pb.SetRequest.create({ key, value, ifVersion: version, ttl: ONE_NANOSECOND });
    try {
      await this.session.call(rpcs.set, request, this.limit());
      return true;
    } catch (error) {
      if (error instanceof CacheError) return false;
      throw error;
    }
  }

  /** Undefined if the server gave no outcome. Only a malformed tag is an error: the caller has its value by now. */
  async store(
    key: string,
    data: Uint8Array,
    tags: string[],
    fillToken: string,
    fill: Fill,
  ): Promise<pb.SetResponse | undefined> {
    const request = pb.SetRequest.create({
      key,
      value: data as Buffer,
      ttl: this.options.ttl,
      tags: [...new Set([...tags, ...fill.tags])],
      dependsOn: Array.from(fill.versions, ([key, version]) => ({ key, version })),
      fillToken,
    });
    try {
      return await this.session.call(rpcs.set, request, this.limit());
    } catch (error) {
      if (!(error instanceof CacheError)) throw error;
      const badTag = request.tags.some((tag) => tag === "" || Buffer.byteLength(tag) > MAX_NAME_BYTES);
      if (error.code === "INVALID_ARGUMENT" && badTag) throw error;
      if (!["UNAVAILABLE", "DEADLINE_EXCEEDED", "PERMISSION_DENIED"].includes(error.code)) {
        this.session.router.warn(`${quote(key)} was not stored: ${error.message}`);
      }
      return undefined;
    }
  }
}

export function storedVersion(response: pb.SetResponse | undefined): bigint | undefined {
  return response?.outcome === pb.SetOutcome.STORED ? response.version : undefined;
}
