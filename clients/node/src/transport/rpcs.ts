// What the client knows about each RPC that is no stream. A test compares it with protos/rpcs.h.

import * as pb from "../pb.js";

/** Which members of a cluster run it. */
type Route = "Key" | "Keys" | "Invalidation" | "EveryMember" | "ThisMember" | "PerOperation";
/** Whether it may be sent again when nobody knows if it has run. */
type Repeat = "Never" | "Safe" | "WithoutLease";
type Field = keyof pb.Operation;

export class Rpc<Request = unknown, Response = unknown> {
  /** The tag of its field in Operation, or 0 if it does not share Pipeline messages. */
  readonly tag: number;
  /** Tried until its deadline, even at a server that is known to be down. */
  readonly insistent: boolean;

  constructor(
    readonly name: string,
    readonly request: pb.MessageFns<Request>,
    readonly response: pb.MessageFns<Response>,
    readonly route: Route,
    readonly repeat: Repeat,
    readonly field?: Field,
  ) {
    this.insistent = route === "Invalidation" || name === "Delete";
    // An invalidation waits for the disk, and would hold up the reads behind it.
    const shared = field && route !== "Invalidation";
    this.tag = shared ? (pb.Operation.encode(pb.Operation.create({ [field]: {} })).finish()[0] ?? 0) : 0;
  }
}

// biome-ignore format: a table
export const rpcs = {
  get: new Rpc("Get", pb.GetRequest, pb.GetResponse, "Key", "WithoutLease", "get"),
  batchGet: new Rpc("BatchGet", pb.BatchGetRequest, pb.BatchGetResponse, "Keys", "Safe", "batchGet"),
  set: new Rpc("Set", pb.SetRequest, pb.SetResponse, "Key", "Never", "set"),
  delete: new Rpc("Delete", pb.DeleteRequest, pb.DeleteResponse, "Key", "Never", "delete"),
  touch: new Rpc("Touch", pb.TouchRequest, pb.TouchResponse, "Key", "Never", "touch"),
  increment: new Rpc("Increment", pb.IncrementRequest, pb.IncrementResponse, "Key", "Never", "increment"),
  releaseLease: new Rpc("ReleaseLease", pb.ReleaseLeaseRequest, pb.ReleaseLeaseResponse, "Key", "Never", "releaseLease"),
  extendLease: new Rpc("ExtendLease", pb.ExtendLeaseRequest, pb.ExtendLeaseResponse, "Key", "Safe", "extendLease"),
  addDependency: new Rpc("AddDependency", pb.AddDependencyRequest, pb.AddDependencyResponse, "Key", "Never", "addDependency"),
  addTag: new Rpc("AddTag", pb.AddTagRequest, pb.AddTagResponse, "Key", "Never", "addTag"),
  invalidateTag: new Rpc("InvalidateTag", pb.InvalidateTagRequest, pb.InvalidateTagResponse, "Invalidation", "Safe", "invalidateTag"),
  invalidateNamespace: new Rpc("InvalidateNamespace", pb.InvalidateNamespaceRequest, pb.InvalidateNamespaceResponse, "Invalidation", "Safe", "invalidateNamespace"),
  flush: new Rpc("Flush", pb.FlushRequest, pb.FlushResponse, "Invalidation", "Safe"),
  getVersions: new Rpc("GetVersions", pb.GetVersionsRequest, pb.GetVersionsResponse, "ThisMember", "Safe"),
  queryDimension: new Rpc("QueryDimension", pb.QueryDimensionRequest, pb.QueryDimensionResponse, "EveryMember", "Safe"),
  batch: new Rpc("Batch", pb.BatchRequest, pb.BatchResponse, "PerOperation", "Never"),
  inspect: new Rpc("Inspect", pb.InspectRequest, pb.InspectResponse, "Key", "Safe"),
  getStats: new Rpc("GetStats", pb.GetStatsRequest, pb.GetStatsResponse, "ThisMember", "Safe"),
  getSlots: new Rpc("GetSlots", pb.GetSlotsRequest, pb.GetSlotsResponse, "ThisMember", "Safe"),
  listKeys: new Rpc("ListKeys", pb.ListKeysRequest, pb.ListKeysResponse, "EveryMember", "Safe"),
  getTop: new Rpc("GetTop", pb.GetTopRequest, pb.GetTopResponse, "EveryMember", "Safe"),
};

/** The server's limit on the keys, names or operations of one request. */
export const MAX_ITEMS = 10_000;
export const MAX_NAME_BYTES = 1024;

export function mayRepeat(rpc: Rpc, request: unknown): boolean {
  return rpc.repeat === "WithoutLease" ? (request as pb.GetRequest).lease === undefined : rpc.repeat === "Safe";
}
