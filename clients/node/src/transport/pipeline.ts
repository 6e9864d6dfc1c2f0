import { type CacheError, malformed, OperationFailure } from "../errors.js";
import * as pb from "../pb.js";
import { Call, CROWDED_OUT } from "./call.js";
import type { Channel } from "./channel.js";
import { rpcs } from "./rpcs.js";
import { encodeMessage, encodeRequest } from "./wire.js";

/** A larger request gets a gRPC call of its own. */
export const MAX_SHARED_BYTES = 1 << 20;
const MAX_OPERATIONS = 1000;
/** Messages sent and not yet answered. Calls that come meanwhile form the next one. */
const WINDOW = 2;

interface Events {
  answered(slotsRevision: bigint): void;
  failed(error: CacheError): void;
}

/** A Pipeline stream, which matches results to calls. It begins with an empty message, as a greeting. */
export class Pipeline {
  readonly #write: (message: Buffer) => void;
  readonly #sent: Call[][] = [];

  constructor(
    channel: Channel,
    private readonly events: Events,
  ) {
    this.#write = channel.openPipeline({ message: (data) => this.#receive(data), failure: events.failed });
    this.#send([]);
  }

  /** The calls that were sent and have had no answer. */
  get calls(): Call[] {
    return this.#sent.flat();
  }

  /** Takes as many calls from the queue as the window allows. */
  drain(queue: Call[]): void {
    while (queue.length > 0 && this.#sent.length < WINDOW) {
      let count = 0;
      let bytes = 0;
      for (const call of queue) {
        bytes += call.data.length;
        if (count === MAX_OPERATIONS || bytes > MAX_SHARED_BYTES) break;
        count++;
      }
      const calls = queue.splice(0, count).filter((call) => !call.done);
      if (calls.length > 0) this.#send(calls);
    }
  }

  #send(calls: Call[]): void {
    this.#sent.push(calls);
    this.#write(encodeMessage(calls));
  }

  #receive(data: Buffer): void {
    let response: pb.PipelineResponse;
    try {
      response = pb.PipelineResponse.decode(data);
      if (response.results.length !== this.#sent[0]?.length) throw new Error("the wrong number of results");
    } catch (error) {
      this.events.failed(malformed((error as Error).message));
      return;
    }
    const calls = this.#sent.shift() as Call[];
    const releases: Call[] = [];
    response.results.forEach((result, i) => {
      const call = calls[i] as Call;
      if (!call.done) settle(call, result, calls.length > 1);
      else if (result.get?.leaseGranted) releases.push(releaseOf(call, result.get));
    });
    if (releases.length > 0) this.#send(releases);
    this.events.answered(response.slotsRevision);
  }
}

function settle(call: Call, result: pb.OperationResult, shared: boolean): void {
  const response = call.rpc.field && result[call.rpc.field];
  if (response) {
    call.resolve(response);
  } else if (result.error) {
    const error = new OperationFailure(result.error);
    if (shared && error.code === "RESOURCE_EXHAUSTED") call.resolve(CROWDED_OUT);
    else call.reject(error);
  } else {
    call.reject(malformed(`no result for ${call.rpc.name}`));
  }
}

/** A lease that was granted to a caller who has left would make others wait. */
function releaseOf(call: Call, { fillToken }: pb.GetResponse): Call {
  const request = { key: (call.request as pb.GetRequest).key, fillToken, failed: false };
  const ignore = () => {};
  return new Call(
    rpcs.releaseLease,
    request,
    encodeRequest(rpcs.releaseLease, request),
    { deadline: Infinity },
    ignore,
    ignore,
  );
}
